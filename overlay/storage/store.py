"""A node's shards: group commit off the event loop, and a digest of each kept in memory."""

import asyncio
import logging
from collections import OrderedDict
from collections.abc import AsyncIterator, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from hashlib import sha256
from typing import Protocol, TypeVar

from overlay import limits
from overlay.errors import Busy, Unavailable
from overlay.records import Record, record_id
from overlay.runtime import Background, Runtime, remember
from overlay.storage.database import Damaged, Database

T = TypeVar("T")
log = logging.getLogger(__name__)

DIGEST_BYTES = 16
EMPTY_DIGEST = bytes(DIGEST_BYTES)
_HISTORY = 1_024
_SUM_MODULUS = 1 << 256


class Shard:
    """What is known of a shard without reading it. Equal digests mean equal sets of records."""

    def __init__(self) -> None:
        self.count = 0
        self.size = 0
        self.digest = EMPTY_DIGEST
        self.covered: dict[bytes, bytes] = {}
        """By peer, a digest of its copy at a moment when we held all of that copy."""
        self._sum = 0
        self._history: OrderedDict[bytes, bytes] = OrderedDict()
        """The latest additions: each one's id, and the digest before it."""

    def include(self, id_: bytes, size: int) -> None:
        self._history[id_] = self.digest
        if len(self._history) > _HISTORY:
            self._history.popitem(last=False)
        self.count += 1
        self.size += size
        self._sum = (self._sum + int.from_bytes(id_)) % _SUM_MODULUS
        self.digest = sha256(self._sum.to_bytes(32) + self.count.to_bytes(8)).digest()[
            :DIGEST_BYTES
        ]

    def added_since(self, digests: Sequence[bytes]) -> list[bytes] | None:
        """The ids added since the shard last had one of these digests, if that was lately."""
        ids: list[bytes] = []
        if self.digest in digests:
            return ids
        for id_, before in reversed(self._history.items()):
            ids.append(id_)
            if before in digests:
                return ids
        return None

    def added_lately(self, id_: bytes) -> bool:
        return id_ in self._history

    def note_covered(self, peer: bytes, digest: bytes) -> None:
        remember(self.covered, peer, digest, 4 * limits.REPLICAS)


class Watcher(Protocol):
    def added(self, record: Record) -> None:
        """The record is on disk. Called before its write is acknowledged."""

    def dropped(self, key: bytes) -> None: ...


class Store:
    """The shards that a node holds. All work on the database runs in one thread."""

    def __init__(self, database: Database, runtime: Runtime) -> None:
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

    async def open(self) -> None:
        def survey() -> dict[bytes, Shard]:
            shards: dict[bytes, Shard] = {}
            for key, id_, size in self._database.inventory():
                (shards.get(key) or shards.setdefault(key, Shard())).include(id_, size)
            return shards

        try:
            self.shards = await self._in_thread(survey)
        except Damaged as damage:
            await self._start_over(damage, self._resets)

    async def close(self) -> None:
        async with self._lock:
            await self._background.close()
            await self._in_thread(self._database.close)
        self._thread.shutdown()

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
            if not unsure or self.shard(key).count <= _HISTORY:
                return unsure
            return await self.read(lambda database: database.missing(key, unsure))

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
                inserted = iter(await self.read(lambda database: database.insert(records)))
                for batch, done in writes:
                    new = [record for record in batch if self._count(record, next(inserted))]
                    if not done.done():
                        done.set_result(new)
            except Exception as error:
                log.error("%d records were not stored: %s", len(records), error)
                for _, done in writes:
                    if not done.done():
                        done.set_exception(error)
            finally:
                self._queued_bytes -= sum(len(record.data) for record in records)

    def _count(self, record: Record, inserted: bool) -> bool:
        if inserted:
            shard = self.shards.get(record.key) or self.shards.setdefault(record.key, Shard())
            shard.include(record.id, len(record.data))
            for watcher in self.watchers:
                watcher.added(record)
        return inserted

    def _note_loss(self, key: bytes) -> None:
        self._losses += 1
        self._last_loss[key] = self._losses
        if len(self._last_loss) > limits.TRACKED_KEYS:
            self._last_loss, self._forgotten_losses = {}, self._losses

    def _forget(self, key: bytes) -> None:
        self._note_loss(key)
        self.shards.pop(key, None)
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
