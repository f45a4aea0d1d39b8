"""A node's shards: group commit off the event loop, and the deletion of what is superseded.

A record that is superseded when it arrives is not stored. One that becomes so is deleted in the
background, so readers must expect to see some for a moment.
"""

import asyncio
import logging
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import compress
from typing import Protocol, TypeVar

from overlay import limits
from overlay.errors import Busy, Unavailable
from overlay.records import Record, record_id
from overlay.runtime import Background, Runtime, remember
from overlay.storage.database import Damaged, Database
from overlay.storage.shard import Shard
from overlay.supersession import Lineage

T = TypeVar("T")
log = logging.getLogger(__name__)

_PRUNE_SECONDS = 0.5
"""Superseded records stay this long, so that a busy shard's deletions share a commit."""
_COMPACT_SECONDS = 5.0


class Watcher(Protocol):
    def added(self, record: Record) -> None:
        """The record is on disk. Called before its write is acknowledged."""

    def dropped(self, key: bytes) -> None: ...


class Store:
    """The shards that a node holds. All work on the database runs in one thread."""

    def __init__(
        self,
        database: Database,
        runtime: Runtime,
        lineage: Callable[[Record], Lineage] = Lineage.plain,
    ) -> None:
        self.lineage = lineage
        self.failed_writes = 0
        self.quarantined = 0
        """How many damaged records have been taken out of the database since the store opened."""
        self._early: dict[bytes, int] = {}
        """By id, the time of each record that was dated ahead of our clock when it was stored."""
        self.write_error: str | None = None
        """Why the latest commit failed, if it did."""
        self.shards: dict[bytes, Shard] = {}
        self.watchers: list[Watcher] = []
        self._losses = self._forgotten_losses = 0
        self._last_loss: dict[bytes, int] = {}
        self._database, self._runtime = database, runtime
        self._thread = ThreadPoolExecutor(1, "store")
        self._background = Background()
        self._lock = asyncio.Lock()
        self._queue: list[tuple[Sequence[Record], asyncio.Future[list[Record]]]] = []
        self._queued_bytes = 0
        self._resets = 0
        self._needless: dict[bytes, set[bytes]] = defaultdict(set)
        """By key, the records that are known to be superseded."""
        self._unswept: set[bytes] = set()
        """The shards with a tombstone whose records have not been looked for."""
        self._to_prune, self._to_compact = asyncio.Event(), asyncio.Event()

    async def open(self) -> None:
        def survey() -> None:
            for _, _, data in self._database.inventory():
                record = Record.parse(data)
                self._include(record, self.lineage(record))

        try:
            await self._in_thread(survey)
        except Damaged as damage:
            await self._start_over(damage, self._resets)
        self._to_prune.set()
        self._to_compact.set()
        self._background.repeat(self._prune)
        self._background.repeat(self._compact)

    async def close(self) -> None:
        async with self._lock:
            await self._background.close()
            await self._in_thread(self._database.close)
        self._thread.shutdown()

    @property
    def early_records(self) -> int:
        """How many records are dated ahead of our clock."""
        latest = self._latest_time_ms()
        return sum(time_ms > latest for time_ms in self._early.values())

    def shard(self, key: bytes) -> Shard:
        return self.shards.get(key) or Shard()

    def last_loss(self, key: bytes) -> int:
        """Changes when a shard's records go. What was learned of it before may then be false."""
        return self._last_loss.get(key, self._forgotten_losses)

    def add(self, records: Sequence[Record]) -> asyncio.Future[list[Record]]:
        """Done once they are on disk, with those that were new. Waiting writes share a commit."""
        size = sum(len(record.data) for record in records)
        if self._queued_bytes + size > limits.WRITE_QUEUE_BYTES:
            raise Busy(f"the write queue is at its limit of {limits.WRITE_QUEUE_BYTES:,} bytes")
        if not self._queue:
            self._background.start(self._commit())
        done: asyncio.Future[list[Record]] = asyncio.get_running_loop().create_future()
        self._queue.append((records, done))
        self._queued_bytes += size
        return done

    async def drop(self, key: bytes, digest: bytes) -> None:
        """Delete a shard, unless it has changed since it had this digest."""
        async with self._lock:
            if self.shard(key).digest == digest:
                self._note_loss(key)
                await self.read(lambda database: database.delete(key))
                self._forget(key)
                self._to_compact.set()

    async def read(self, query: Callable[[Database], T]) -> T:
        resets = self._resets
        try:
            return await self._in_thread(lambda: query(self._database))
        except Damaged as damage:
            self._background.start(self._start_over(damage, resets))
            raise

    async def missing(self, key: bytes, ids: Sequence[bytes]) -> list[bytes]:
        shard = self.shard(key)
        unsure = [id_ for id_ in ids if not shard.added_lately(id_)]
        if not unsure:
            return []
        # In turn, so that whatever the disk is found to hold has also reached the watchers.
        async with self._lock:
            unsure = [id_ for id_ in unsure if not self.shard(key).added_lately(id_)]
            if not unsure or self.shard(key).history_is_whole:
                return unsure
            return await self.read(lambda database: database.missing(key, unsure))

    async def lacking(self, key: bytes, records: Sequence[Lineage]) -> list[bytes]:
        """The ids of those that are neither here nor superseded."""
        missing = set(await self.missing(key, [record.id for record in records]))
        supersedes = self.shard(key).superseders.supersedes
        return [r.id for r in records if r.id in missing and not supersedes(r)]

    async def page(self, key: bytes, after: bytes) -> list[bytes]:
        return await self.read(lambda database: database.page(key, after))

    async def pages(self, key: bytes) -> AsyncIterator[list[bytes]]:
        after, loss = b"", self.last_loss(key)
        while page := await self.page(key, after):
            yield page
            after = record_id(page[-1])
        if loss != self.last_loss(key):
            raise Unavailable("the shard was handed over while it was being read")

    async def _commit(self) -> None:
        async with self._lock:
            writes, self._queue = self._queue, []
            records = [record for batch, _ in writes for record in batch]
            try:
                new = await self._insert(records)
                for batch, done in writes:
                    added = [record for record in batch if new.pop(record.id, False)]
                    if not done.done():
                        done.set_result(added)
            except Exception as error:
                self.failed_writes += len(records)
                if self.write_error != str(error):
                    log.error("records cannot be stored: %s", error)
                self.write_error = str(error)
                for _, done in writes:
                    if not done.done():
                        done.set_exception(error)
            finally:
                self._queued_bytes -= sum(len(record.data) for record in records)

    async def _insert(self, records: list[Record]) -> dict[bytes, bool]:
        """Commit those that are not superseded, and return the ids of the new ones."""
        standing = [
            (record, lineage)
            for record, lineage in zip(records, map(self.lineage, records), strict=True)
            if not self.shard(record.key).superseders.supersedes(lineage)
        ]
        inserted = await self.read(lambda database: database.insert([r for r, _ in standing]))
        new = {}
        for record, lineage in compress(standing, inserted):
            new[record.id] = True
            self._include(record, lineage)
            for watcher in self.watchers:
                watcher.added(record)
        if new:
            self.write_error = None
        if self._needless or self._unswept:
            self._to_prune.set()
        return new

    def _include(self, record: Record, lineage: Lineage) -> None:
        shard = self.shards.get(record.key) or self.shards.setdefault(record.key, Shard())
        shard.include(record.id, len(record.data))
        if record.time_ms > self._latest_time_ms():
            if not self._early:
                log.warning(
                    "record %s by key %s is dated ahead of this node's clock. It is kept, and its "
                    "entries are left out of answers until then: check both clocks",
                    record.id.hex()[:16],
                    record.author.hex(),
                )
            remember(self._early, record.id, record.time_ms, limits.TRACKED_KEYS)
        if needless := shard.superseders.add(lineage):
            self._needless[record.key].update(needless)
        if lineage.erases:
            self._unswept.add(record.key)

    def _latest_time_ms(self) -> float:
        return (self._runtime.wall_time() + limits.DATED_AHEAD_SECONDS) * 1000

    async def _prune(self) -> None:
        await self._to_prune.wait()
        await asyncio.sleep(_PRUNE_SECONDS)
        self._to_prune.clear()
        for key in sorted(self._unswept | self._needless.keys()):
            unswept = key in self._unswept
            self._unswept.discard(key)
            try:
                await self._remove_needless(key)
                if unswept:
                    await self._sweep(key)
            except Unavailable as error:
                log.debug("superseded records of %s wait for deletion: %s", key.hex()[:8], error)
                if unswept:
                    self._unswept.add(key)
                self._to_prune.set()

    async def _sweep(self, key: bytes) -> None:
        """Tombstones are rare, so the shard is read for them, and writes keep no index of tags."""

        def erased(page: list[bytes]) -> list[bytes]:
            lineages = map(self.lineage, map(Record.parse, page))
            return [each.id for each in lineages if superseders.is_erased(each)]

        shard = self.shard(key)
        superseders = shard.superseders
        async for page in self.pages(key):
            ids = await self._runtime.off_loop(partial(erased, page))
            if ids and self.shards.get(key) is shard:
                self._needless[key].update(ids)
                await self._remove_needless(key)

    async def _remove_needless(self, key: bytes) -> None:
        async with self._lock:
            if ids := sorted(self._needless.get(key, ())):
                removed = await self.read(lambda database: database.remove(key, ids))
                for id_, size in removed.items():
                    self.shards[key].exclude(id_, size)
                    self._early.pop(id_, None)
                self._needless[key].difference_update(ids)
                self._to_compact.set()
            if not self._needless.get(key):
                self._needless.pop(key, None)

    async def _compact(self) -> None:
        await self._to_compact.wait()
        self._to_compact.clear()
        try:
            await self.read(lambda database: database.compact())
        except Unavailable as error:
            log.debug("the database waits for compaction: %s", error)
            self._to_compact.set()
        await asyncio.sleep(_COMPACT_SECONDS)

    def _note_loss(self, key: bytes) -> None:
        self._losses += 1
        self._last_loss[key] = self._losses
        if len(self._last_loss) > limits.TRACKED_KEYS:
            self._last_loss, self._forgotten_losses = {}, self._losses

    def _forget(self, key: bytes) -> None:
        self._note_loss(key)
        self.shards.pop(key, None)
        self._needless.pop(key, None)
        self._unswept.discard(key)
        for watcher in self.watchers:
            watcher.dropped(key)

    async def _start_over(self, damage: Damaged, resets: int) -> None:
        async with self._lock:
            if resets != self._resets:
                return
            for key in list(self.shards):
                self._forget(key)
            moved = await self._in_thread(self._database.set_aside)
            self._resets += 1
            log.error(
                "%s. It is kept as %s; the other replicas will refill this one", damage, moved
            )

    async def _in_thread(self, work: Callable[[], T]) -> T:
        return await self._runtime.off_loop(work, self._thread)
