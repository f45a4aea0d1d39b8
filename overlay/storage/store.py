"""A node's shards: group commit off the event loop, deletion of what is superseded, and scrubbing.

A record that is superseded when it arrives is not stored. One that becomes so is deleted in the
background, so readers must expect to see some for a moment.

Whatever meets damage has the database mended, and is then tried again. A shard that comes out of
that changed counts as having lost records, so all that was known about it is learned again.
"""

import asyncio
import logging
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import compress, count
from typing import Protocol, TypeVar

from overlay import limits
from overlay.errors import Busy, Restarted, Unavailable
from overlay.records import Record, record_id
from overlay.runtime import Background, Runtime, now
from overlay.storage.database import Damaged, Database
from overlay.storage.recovery import Recovery
from overlay.storage.shard import Shard
from overlay.supersession import Lineage

T = TypeVar("T")
log = logging.getLogger(__name__)

_PRUNE_SECONDS = 0.5
"""Superseded records stay this long, so that a busy shard's deletions share a commit."""
_COMPACT_SECONDS = 5.0
_ROOM_SECONDS = 2.0
"""Between looks at whether a disk that refused a write has room again."""
_MEND_SECONDS = 10.0
"""Mending reads the whole database, so after it has failed it waits at least this long."""
_SCRUB_BYTES_A_SECOND = 1 << 20
_SCRUB_SHARD_SECONDS = 0.05
_SCRUB_REST_SECONDS = 30.0
_REST_FACTOR = 10
"""Work on the whole database is followed by a rest of this many times as long as it took."""


class Watcher(Protocol):
    def added(self, record: Record) -> None:
        """The record is on disk. Called before its write is acknowledged."""

    def dropped(self, key: bytes) -> None:
        """The shard has lost records: all of them, or some that were damaged."""


@dataclass
class _Survey:
    """What a reading of the whole database found."""

    shards: dict[bytes, Shard] = field(default_factory=dict)
    mended: set[bytes] | None = field(default_factory=set)
    """The shards with a row that was put right. None if that may be true of any."""
    unfinished: Unavailable | None = None
    """What kept the mending from being finished."""


class Store:
    """The shards that a node holds. All work on the database runs in one thread.

    `verify` reads a record that was found in a damaged row or file, or raises if it is not valid.
    """

    def __init__(
        self,
        database: Database,
        runtime: Runtime,
        lineage: Callable[[Record], Lineage],
        verify: Callable[[bytes], Record],
    ) -> None:
        self.lineage = lineage
        self.failed_writes = 0
        self.write_error: str | None = None
        """Why the latest commit failed, until one succeeds or the disk is found to have room."""
        self.shards: dict[bytes, Shard] = {}
        self.watchers: list[Watcher] = []
        self.losses = 0
        """Rises whenever any shard loses records that nothing superseded."""
        self._forgotten_losses = 0
        self._last_loss: dict[bytes, int] = {}
        self._database, self._runtime = database, runtime
        self._recovery = Recovery(database, verify)
        self._thread = ThreadPoolExecutor(1, "store")
        self._background = Background()
        self._lock = asyncio.Lock()
        self._queue: list[tuple[Sequence[Record], asyncio.Future[list[Record]]]] = []
        self._queued_bytes = 0
        self._mends = 0
        self._mend_again_at: float | None = None
        """Set while a mending is unfinished."""
        self._prunable: set[bytes] = set()
        self._compaction_failed = False
        self._unwiped = True
        """Whether bytes of erased records may be left in the data folder."""
        self._to_prune, self._to_compact = asyncio.Event(), asyncio.Event()
        self._to_find_room = asyncio.Event()

    async def open(self) -> None:
        await self._in_thread(self._recovery.copy_log)
        await self._load(suspect=False)
        try:
            await self._use(Database.mark_format)
        except Unavailable as error:
            self._note_write_error(error)
        for step in self._prune, self._compact, self._find_room, self._scrub:
            self._background.repeat(step)
        self._background.start(self._convert())

    async def close(self) -> None:
        async with self._lock:
            await self._background.close()
            await self._in_thread(self._database.close)
        self._thread.shutdown()

    @property
    def early_records(self) -> int:
        """How many records are dated ahead of our clock."""
        latest = self._latest_time_ms()
        return sum(ms > latest for shard in self.shards.values() for ms in shard.early.values())

    @property
    def quarantined(self) -> int:
        """How many damaged records have been taken out of the database since the store opened."""
        return self._recovery.quarantined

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
                await self._use(lambda database: database.delete(key))
                self._replace(key, None)
                self._wipe_soon()

    async def read(self, query: Callable[[Database], T]) -> T:
        mends = self._mends
        try:
            return await self._in_thread(lambda: query(self._database))
        except Damaged as damage:
            await self._mended(damage, mends)
        return await self._in_thread(lambda: query(self._database))

    async def missing(self, key: bytes, ids: Sequence[bytes]) -> list[bytes]:
        if all(map(self.shard(key).added_lately, ids)):
            return []
        # In turn, so that whatever the disk is found to hold has also reached the watchers.
        async with self._lock:
            unsure = [id_ for id_ in ids if not self.shard(key).added_lately(id_)]
            if not unsure or self.shard(key).history_is_whole:
                return unsure
        return await self._read_in_turn(lambda database: database.missing(key, unsure))

    async def lacking(self, key: bytes, records: Sequence[Lineage]) -> list[bytes]:
        """The ids of those that are neither here nor superseded."""
        missing = set(await self.missing(key, [record.id for record in records]))
        supersedes = self.shard(key).superseders.supersedes
        return [r.id for r in records if r.id in missing and not supersedes(r)]

    async def page(self, key: bytes, after: bytes) -> list[bytes]:
        loss = self.last_loss(key)
        page = await self.read(lambda database: database.page(key, after))
        if not page and key in self.shards:
            # A row whose key is damaged is on no page of its shard.
            await self._read_in_turn(lambda db: db.require_count(key, self.shard(key).count))
        self._require_no_loss(key, loss)
        return page

    async def pages(self, key: bytes) -> AsyncIterator[list[bytes]]:
        after, loss = b"", self.last_loss(key)
        while page := await self.page(key, after):
            yield page
            after = record_id(page[-1])
        self._require_no_loss(key, loss)

    def _require_no_loss(self, key: bytes, loss: int) -> None:
        if loss != self.last_loss(key):
            raise Restarted("the shard was handed over or mended while it was being read")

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
                self._note_write_error(error)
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
        inserted = await self._use(lambda database: database.insert([r for r, _ in standing]))
        new, latest = {}, self._latest_time_ms()
        for record, lineage in compress(standing, inserted):
            new[record.id] = True
            shard = self.shards.get(record.key) or self.shards.setdefault(record.key, Shard())
            _include(shard, record, lineage, latest)
            self._prune_soon(record.key, shard)
            for watcher in self.watchers:
                watcher.added(record)
        if new and self._mend_again_at is None:
            self.write_error = None
        return new

    def _latest_time_ms(self) -> float:
        return (self._runtime.wall_time() + limits.DATED_AHEAD_SECONDS) * 1000

    def _note_write_error(self, error: Exception) -> None:
        if self.write_error != str(error):
            log.error("records cannot be stored: %s", error)
        self.write_error = str(error)
        self._to_find_room.set()

    async def _find_room(self) -> None:
        """A node that is passed over for its full disk may get no write to show that it is well."""
        await self._to_find_room.wait()
        await asyncio.sleep(_ROOM_SECONDS)
        async with self._lock:
            with suppress(Unavailable):
                await self._use(lambda database: database.check_room())
                self._to_compact.set()
                if self._mend_again_at is not None:
                    await self._mend(Damaged(self.write_error))
                if self._mend_again_at is None:
                    log.info("records can be stored again")
                    self.write_error = None
                    self._to_find_room.clear()

    def _prune_soon(self, key: bytes, shard: Shard) -> None:
        if shard.needless or shard.unswept:
            self._prunable.add(key)
            self._to_prune.set()

    async def _prune(self) -> None:
        await self._to_prune.wait()
        await asyncio.sleep(_PRUNE_SECONDS)
        self._to_prune.clear()
        keys, self._prunable = sorted(self._prunable), set()
        for key in keys:
            shard = self.shard(key)
            unswept, shard.unswept = shard.unswept, False
            try:
                await self._remove_needless(key, shard)
                if unswept:
                    await self._sweep(key, shard)
                    self._wipe_soon()
            except Unavailable as error:
                log.debug("superseded records of %s wait for deletion: %s", key.hex()[:8], error)
                shard.unswept |= unswept
                self._prune_soon(key, self.shard(key))

    async def _sweep(self, key: bytes, shard: Shard) -> None:
        """Tombstones are rare, so the shard is read for them, and writes keep no index of tags."""

        def erased(page: list[bytes]) -> list[bytes]:
            lineages = map(self.lineage, map(Record.parse, page))
            return [each.id for each in lineages if shard.superseders.is_erased(each)]

        async for page in self.pages(key):
            shard.needless.update(await self._runtime.off_loop(partial(erased, page)))
            await self._remove_needless(key, shard)

    async def _remove_needless(self, key: bytes, shard: Shard) -> None:
        if not shard.needless:
            return
        async with self._lock:
            if self.shards.get(key) is shard:
                ids = sorted(shard.needless)
                removed = await self._use(lambda database: database.remove(key, ids))
                shard = self.shard(key)  # It is another one if the database had to be mended.
                for id_, size in removed.items():
                    shard.exclude(id_, size)
                shard.needless.difference_update(ids)
                self._to_compact.set()

    def _wipe_soon(self) -> None:
        self._unwiped = True
        self._to_compact.set()

    async def _compact(self) -> None:
        await self._to_compact.wait()
        self._to_compact.clear()
        unwiped, self._unwiped = self._unwiped, False
        try:
            if unwiped:
                await self._clear_quarantine()
            while await self.read(Database.compact):
                pass
            page = 0 if unwiped else None
            while page is not None:
                page = await self.read(partial(Database.wipe, first_page=page))
        except Unavailable as error:
            if not self._compaction_failed:
                log.warning("deleted records stay in the database's files for now: %s", error)
            self._compaction_failed = True
            self._unwiped |= unwiped
            self._to_compact.set()
        else:
            self._compaction_failed = False
        await asyncio.sleep(_COMPACT_SECONDS)

    async def _convert(self) -> None:
        for attempt in count():
            started = now()
            try:
                await self.read(Database.convert)
            except Unavailable as error:
                if not attempt:
                    log.warning("the database cannot shrink, and may keep erased data: %s", error)
                await asyncio.sleep(_rest(started, _COMPACT_SECONDS))
            else:
                self._to_compact.set()
                return

    async def _clear_quarantine(self) -> None:
        """A tombstone may or may not cover a damaged row, and the row can no longer say which."""
        keep = {key for key, shard in self.shards.items() if not shard.superseders.erased}
        await self._in_thread(partial(self._recovery.clear_quarantine, keep))

    async def _scrub(self) -> None:
        """Read every record, slowly, so that damage is found while other copies are still sound."""
        await asyncio.sleep(_SCRUB_REST_SECONDS)
        started = now()
        await self._clear_quarantine()
        with suppress(Unavailable):
            await self.read(Database.forget_cached_pages)
            if await self._in_thread(self._recovery.has_expired_file):
                await self._mended(Damaged("a file in quarantine is due"), self._mends)
        for key in list(self.shards):
            with suppress(Unavailable):
                async for page in self.pages(key):
                    await asyncio.sleep(sum(map(len, page)) / _SCRUB_BYTES_A_SECOND)
            await asyncio.sleep(_SCRUB_SHARD_SECONDS)
        await asyncio.sleep(_rest(started, _SCRUB_REST_SECONDS) - _SCRUB_REST_SECONDS)

    async def _read_in_turn(self, query: Callable[[Database], T]) -> T:
        """Like `read`, at a moment when `shards` and the watchers agree with the database."""
        mends = self._mends
        try:
            async with self._lock:
                return await self._in_thread(lambda: query(self._database))
        except Damaged as damage:
            await self._mended(damage, mends)
        async with self._lock:
            return await self._in_thread(lambda: query(self._database))

    async def _use(self, work: Callable[[Database], T]) -> T:
        """Like `read`, for a caller that holds the lock."""
        try:
            return await self._in_thread(lambda: work(self._database))
        except Damaged as damage:
            await self._mend(damage)
        return await self._in_thread(lambda: work(self._database))

    async def _mended(self, damage: Damaged, mends: int) -> None:
        """Readers that meet the same damage share one mending, which outlives any that leaves."""

        async def mend_in_turn() -> None:
            async with self._lock:
                if mends == self._mends:
                    await self._mend(damage)

        await asyncio.shield(self._background.start(mend_in_turn()))

    async def _mend(self, damage: Damaged) -> None:
        if self._mend_again_at is not None and now() < self._mend_again_at:
            raise damage
        started = now()
        try:
            await self._load(suspect=True)
        except Unavailable as error:
            self._note_failed_mending(error, started)
            raise
        self._mends += 1

    def _note_failed_mending(self, error: Unavailable, started: float) -> None:
        self._mend_again_at = now() + _rest(started, _MEND_SECONDS)
        self._note_write_error(error)

    async def _load(self, suspect: bool) -> None:
        """Learn the shards from the database, and mend it on the way if it needs that."""
        started = now()
        found = await self._in_thread(self._survey)
        if not suspect:  # The store is opening, so there is nobody to tell.
            self.shards.update(found.shards)
        for key in sorted(self.shards.keys() | found.shards.keys()):
            shard = found.shards.get(key)
            # A row that was put right may have been missed by a reader, or by a deletion.
            mended = suspect and (found.mended is None or key in found.mended)
            if mended or not shard or shard.digest != self.shard(key).digest:
                self._replace(key, shard)
            self._prune_soon(key, self.shard(key))
        self._mend_again_at = None
        if found.unfinished:
            self._note_failed_mending(found.unfinished, started)
        self._wipe_soon()

    def _survey(self) -> _Survey:
        """All other work waits for this, so it reads a second time only if records were gained."""
        found = _Survey()
        try:
            found.shards = self._read_shards()
        except Damaged as damage:
            self._recovery.set_aside(damage)
            found.mended = None
        try:
            if found.mended is not None and self._database.damaged_rows:
                found.mended = self._recovery.mend()
            if not self._recovery.salvage() and found.mended == set():
                return found
        except Unavailable as error:  # With no room to write, what is sound is still served.
            found.unfinished = error
        try:
            found.shards = self._read_shards()
        except Damaged as damage:
            raise found.unfinished or damage from None
        return found

    def _read_shards(self) -> dict[bytes, Shard]:
        shards: dict[bytes, Shard] = defaultdict(Shard)
        latest = self._latest_time_ms()
        with closing(self._database.inventory()) as records:
            for record in records:
                _include(shards[record.key], record, self.lineage(record), latest)
        return dict(shards)

    def _note_loss(self, key: bytes) -> None:
        self.losses += 1
        self._last_loss[key] = self.losses
        if len(self._last_loss) > limits.TRACKED_KEYS:
            self._last_loss, self._forgotten_losses = {}, self.losses

    def _replace(self, key: bytes, shard: Shard | None) -> None:
        self._note_loss(key)
        if shard:
            self.shards[key] = shard
        else:
            self.shards.pop(key, None)
        for watcher in self.watchers:
            watcher.dropped(key)

    async def _in_thread(self, work: Callable[[], T]) -> T:
        return await self._runtime.off_loop(work, self._thread)


def _rest(started: float, least: float) -> float:
    return max(least, _REST_FACTOR * (now() - started))


def _include(shard: Shard, record: Record, lineage: Lineage, latest_time_ms: float) -> None:
    if record.time_ms > latest_time_ms and not shard.early:
        log.warning(
            "record %s by key %s is dated ahead of this node's clock. It is kept, and its "
            "entries are left out of answers until then: check both clocks",
            record.id.hex()[:16],
            record.author.hex(),
        )
    shard.include(record, lineage, latest_time_ms)
