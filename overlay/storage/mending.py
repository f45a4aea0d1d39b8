"""Access to a database that may be damaged or out of room.

All work on the database runs in one thread. Work that meets damage has the database mended, and is
then tried again. A shard that comes out of that changed counts as having lost records, so all that
was known about it is learned again.

There are three ways in, which differ only in their use of the lock. The lock is held while the
database and the index may disagree, as between a commit and its entry in the index.

- `read` does not take the lock, so it may see records that the index does not have yet.
- `read_in_turn` takes it, and sees exactly what the index and the watchers know.
- `use` is for a caller that holds it already, as every writer must.
"""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from overlay import wire
from overlay.errors import Restarted, Unavailable
from overlay.records import Record, record_id
from overlay.runtime import Background, Runtime, now
from overlay.storage.database import Damaged, Database
from overlay.storage.index import ShardIndex
from overlay.storage.recovery import Recovery
from overlay.storage.shard import Shard
from overlay.worker import Worker

T = TypeVar("T")
log = logging.getLogger(__name__)

_ROOM_SECONDS = 2.0
"""Between looks at whether a disk that refused a write has room again."""
_MEND_SECONDS = 10.0
"""Mending reads the whole database, so after it has failed it waits at least this long."""
_REST_FACTOR = 10
"""Work on the whole database is followed by a rest of this many times as long as it took."""


@dataclass
class _Survey:
    """What a reading of the whole database found."""

    shards: dict[bytes, Shard] = field(default_factory=dict)
    mended: set[bytes] | None = field(default_factory=set)
    """The shards with a row that was put right. None if that may be true of any."""
    unfinished: Unavailable | None = None
    """What kept the mending from being finished."""


class MendingDatabase:
    """A database, kept in step with its index and mended when it is found damaged.

    `verify` reads a record that was found in a damaged row or file, or raises if it is not valid.
    `loaded` is called each time that the index has been learned from the database.
    """

    def __init__(
        self,
        database: Database,
        index: ShardIndex,
        runtime: Runtime,
        background: Background,
        verify: Callable[[bytes], Record],
        loaded: Callable[[], None],
    ) -> None:
        self.lock = asyncio.Lock()
        self.recovery = Recovery(database, verify)
        self.mends = 0
        self.write_error: str | None = None
        """Why the latest commit failed, until one succeeds or the disk is found to have room."""
        self._database, self._index, self._runtime = database, index, runtime
        self._background, self._loaded = background, loaded
        self._thread = Worker("store")
        self._mend_again_at: float | None = None
        """Set while a mending is unfinished."""
        self._to_find_room = asyncio.Event()

    async def open(self) -> None:
        await self.in_thread(self.recovery.copy_log)
        await self._load(suspect=False)
        try:
            await self.use(Database.mark_format)
        except Unavailable as error:
            self.note_write_error(error)

    async def close(self) -> None:
        await self.in_thread(self._database.close)
        self._thread.close()

    async def read(self, query: Callable[[Database], T]) -> T:
        mends = self.mends
        try:
            return await self._run(query)
        except Damaged as damage:
            await self.mend_once(damage, mends)
        return await self._run(query)

    async def read_in_turn(self, query: Callable[[Database], T]) -> T:
        mends = self.mends
        try:
            async with self.lock:
                return await self._run(query)
        except Damaged as damage:
            await self.mend_once(damage, mends)
        async with self.lock:
            return await self._run(query)

    async def use(self, work: Callable[[Database], T]) -> T:
        try:
            return await self._run(work)
        except Damaged as damage:
            await self._mend(damage)
        return await self._run(work)

    def in_thread(self, work: Callable[[], T]) -> Awaitable[T]:
        return self._runtime.off_loop(work, self._thread)

    async def page(self, key: bytes, after: bytes) -> list[bytes]:
        """One batch of a shard's records, in order of id."""
        index, loss = self._index, self._index.last_loss(key)
        page = await self.read(lambda database: database.page(key, after))
        if not wire.is_full_batch(page) and key in index.shards:
            # A row whose key is damaged is on no page of its shard.
            await self.read_in_turn(lambda db: db.require_count(key, index.shard(key).count))
        self._require_no_loss(key, loss)
        return page

    async def pages(self, key: bytes) -> AsyncIterator[list[bytes]]:
        after, loss = b"", self._index.last_loss(key)
        while page := await self.page(key, after):
            yield page
            if not wire.is_full_batch(page):
                break
            after = record_id(page[-1])
        self._require_no_loss(key, loss)

    async def reload(self) -> None:
        """Learn the index from the database again. The caller holds the lock."""
        await self._load(suspect=True)

    def note_write(self) -> None:
        """A commit has succeeded."""
        if self._mend_again_at is None:
            self.write_error = None

    def note_write_error(self, error: Exception) -> None:
        if self.write_error != str(error):
            log.error("records cannot be stored: %s", error)
        self.write_error = str(error)
        self._to_find_room.set()

    async def find_room(self) -> bool:
        """Wait for a write to fail, and then see whether the disk has room again.

        A node that is passed over for its full disk may get no write to show that it is well.
        """
        await self._to_find_room.wait()
        await asyncio.sleep(_ROOM_SECONDS)
        async with self.lock:
            try:
                await self.use(lambda database: database.check_room())
            except Unavailable:
                return False
            if self._mend_again_at is not None:
                with suppress(Unavailable):
                    await self._mend(Damaged(self.write_error))
            if self._mend_again_at is None:
                log.info("records can be stored again")
                self.write_error = None
                self._to_find_room.clear()
        return True

    async def mend_once(self, damage: Damaged, mends: int) -> None:
        """Mend the database, unless that has been done since `self.mends` had this value.

        So readers that meet the same damage share one mending, which outlives any that leaves.
        """

        async def mend_in_turn() -> None:
            async with self.lock:
                if mends == self.mends:
                    await self._mend(damage)

        await asyncio.shield(self._background.start(mend_in_turn()))

    def _run(self, work: Callable[[Database], T]) -> Awaitable[T]:
        return self.in_thread(partial(work, self._database))

    def _require_no_loss(self, key: bytes, loss: int) -> None:
        if loss != self._index.last_loss(key):
            raise Restarted("the shard was handed over or mended while it was being read")

    async def _mend(self, damage: Damaged) -> None:
        if self._mend_again_at is not None and now() < self._mend_again_at:
            raise damage
        started = now()
        try:
            await self._load(suspect=True)
        except Unavailable as error:
            self._note_failed_mending(error, started)
            raise
        self.mends += 1

    def _note_failed_mending(self, error: Unavailable, started: float) -> None:
        self._mend_again_at = now() + rest_after(started, _MEND_SECONDS)
        self.note_write_error(error)

    async def _load(self, suspect: bool) -> None:
        """Learn the shards from the database, and mend it on the way if it needs that."""
        index, started = self._index, now()
        found = await self.in_thread(self._survey)
        if not suspect:  # The store is opening, so there is nobody to tell.
            index.shards.update(found.shards)
        for key in sorted(index.shards.keys() | found.shards.keys()):
            shard = found.shards.get(key)
            # A row that was put right may have been missed by a reader, or by a deletion.
            mended = suspect and (found.mended is None or key in found.mended)
            if mended or not shard or shard.digest != index.shard(key).digest:
                index.replace(key, shard)
        self._mend_again_at = None
        if found.unfinished:
            self._note_failed_mending(found.unfinished, started)
        self._loaded()

    def _survey(self) -> _Survey:
        """All other work waits for this, so it reads a second time only if records were gained."""
        found = _Survey()
        try:
            found.shards = self._read_shards()
        except Damaged as damage:
            self.recovery.set_aside(damage)
            found.mended = None
        try:
            if found.mended is not None and self._database.damaged_rows:
                found.mended = self.recovery.mend()
            if not self.recovery.salvage() and found.mended == set():
                return found
        except Unavailable as error:  # With no room to write, what is sound is still served.
            found.unfinished = error
        try:
            found.shards = self._read_shards()
        except Damaged as damage:
            raise found.unfinished or damage from None
        return found

    def _read_shards(self) -> dict[bytes, Shard]:
        with closing(self._database.inventory()) as records:
            return self._index.shards_of(records)


def rest_after(started: float, least: float) -> float:
    """How long to rest after work on the whole database that began at `started`."""
    return max(least, _REST_FACTOR * (now() - started))
