"""What a node knows of its shards without reading the database, and who is told of changes."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Protocol

from overlay import limits
from overlay.records import Record
from overlay.runtime import Runtime
from overlay.storage.shard import Shard
from overlay.supersession import Lineage

log = logging.getLogger(__name__)


class Watcher(Protocol):
    def added(self, record: Record) -> None:
        """The record is on disk. Called before its write is acknowledged."""

    def dropped(self, key: bytes) -> None:
        """The shard has lost records: all of them, or some that were damaged."""


class ShardIndex:
    """The shards by key, and a count of the times that each has lost records."""

    def __init__(self, runtime: Runtime, lineage: Callable[[Record], Lineage]) -> None:
        self.lineage = lineage
        self.shards: dict[bytes, Shard] = {}
        self.watchers: list[Watcher] = []
        self.losses = 0
        """Rises whenever any shard loses records that nothing superseded."""
        self._runtime = runtime
        self._forgotten_losses = 0
        self._last_loss: dict[bytes, int] = {}

    @property
    def early_records(self) -> int:
        """How many records are dated ahead of our clock."""
        latest = self._latest_time_ms()
        return sum(ms > latest for shard in self.shards.values() for ms in shard.early.values())

    def shard(self, key: bytes) -> Shard:
        return self.shards.get(key) or Shard()

    def last_loss(self, key: bytes) -> int:
        """Changes when a shard's records go. What was learned of it before may then be false."""
        return self._last_loss.get(key, self._forgotten_losses)

    def include(self, committed: Iterable[tuple[Record, Lineage]]) -> None:
        """Take in records that are new on disk, and tell the watchers."""
        latest = self._latest_time_ms()
        for record, lineage in committed:
            shard = self.shards.get(record.key) or self.shards.setdefault(record.key, Shard())
            _include(shard, record, lineage, latest)
            for watcher in self.watchers:
                watcher.added(record)

    def shards_of(self, records: Iterable[Record]) -> dict[bytes, Shard]:
        """The shards that these records make. This changes nothing, so any thread may call it."""
        shards: dict[bytes, Shard] = defaultdict(Shard)
        latest = self._latest_time_ms()
        for record in records:
            _include(shards[record.key], record, self.lineage(record), latest)
        return dict(shards)

    def note_loss(self, key: bytes) -> None:
        self.losses += 1
        self._last_loss[key] = self.losses
        if len(self._last_loss) > limits.TRACKED_KEYS:
            self._last_loss, self._forgotten_losses = {}, self.losses

    def replace(self, key: bytes, shard: Shard | None) -> None:
        """The shard has lost records, and this is what is left of it."""
        self.note_loss(key)
        if shard:
            self.shards[key] = shard
        else:
            self.shards.pop(key, None)
        for watcher in self.watchers:
            watcher.dropped(key)

    def _latest_time_ms(self) -> float:
        return (self._runtime.wall_time() + limits.DATED_AHEAD_SECONDS) * 1000


def _include(shard: Shard, record: Record, lineage: Lineage, latest_time_ms: float) -> None:
    if record.time_ms > latest_time_ms and not shard.early:
        log.warning(
            "record %s by key %s is dated ahead of this node's clock. It is kept, and its "
            "entries are left out of answers until then: check both clocks",
            record.id.hex()[:16],
            record.author.hex(),
        )
    shard.include(record, lineage, latest_time_ms)
