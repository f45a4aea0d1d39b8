"""A node's shards: adding records with group commit, reading them, and dropping a shard.

The store also starts the upkeep that `pruning`, `compaction` and `scrubbing` describe. A record
that is superseded when it arrives is not stored.
"""

import asyncio
from collections.abc import Callable, Sequence
from functools import partial
from itertools import compress

from overlay import limits
from overlay.errors import Busy
from overlay.records import Record
from overlay.runtime import Background, Runtime
from overlay.storage.compaction import Compactor
from overlay.storage.database import Database
from overlay.storage.index import ShardIndex
from overlay.storage.mending import MendingDatabase
from overlay.storage.pruning import Pruner
from overlay.storage.scrubbing import scrub
from overlay.supersession import Lineage


class Store(ShardIndex):
    """The shards that a node holds: their index, with the records behind it.

    `verify` reads a record that was found in a damaged row or file, or raises if it is not valid.
    """

    def __init__(
        self,
        database: Database,
        runtime: Runtime,
        lineage: Callable[[Record], Lineage],
        verify: Callable[[bytes], Record],
    ) -> None:
        super().__init__(runtime, lineage)
        self.failed_writes = 0
        self._background = Background()
        self._database = MendingDatabase(
            database, self, runtime, self._background, verify, self._loaded
        )
        self.read = self._database.read
        self.page, self.pages = self._database.page, self._database.pages
        self._compactor = Compactor(self._database, self)
        self._pruner = Pruner(self._database, self, self._compactor, runtime)
        self._queue: list[tuple[Sequence[Record], asyncio.Future[list[Record]]]] = []
        self._queued_bytes = 0

    async def open(self) -> None:
        await self._database.open()
        self._background.repeat(self._pruner.run_when_due)
        self._background.repeat(self._compactor.run_when_due)
        self._background.repeat(self._find_room)
        self._background.repeat(partial(scrub, self._database, self, self._compactor))
        self._background.start(self._compactor.convert())

    async def close(self) -> None:
        async with self._database.lock:
            await self._background.close()
            await self._database.close()

    @property
    def write_error(self) -> str | None:
        """Why the latest commit failed, until one succeeds or the disk is found to have room."""
        return self._database.write_error

    @property
    def quarantined(self) -> int:
        """How many damaged records have been taken out of the database since the store opened."""
        return self._database.recovery.quarantined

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
        async with self._database.lock:
            if self.shard(key).digest == digest:
                self.note_loss(key)
                await self._database.use(lambda database: database.delete(key))
                self.replace(key, None)
                self._compactor.wipe_soon()

    async def discard(self, key: bytes, ids: Sequence[bytes]) -> None:
        """Delete records that have turned out not to be valid.

        The shard counts as having lost records, and takes again what these had superseded. This
        reads the whole database, so it is meant for rare events.
        """
        async with self._database.lock:
            await self._database.use(lambda database: database.remove(key, ids))
            await self._database.reload()

    async def missing(self, key: bytes, ids: Sequence[bytes]) -> list[bytes]:
        if all(map(self.shard(key).added_lately, ids)):
            return []
        # In turn, so that whatever the disk is found to hold has also reached the watchers.
        async with self._database.lock:
            unsure = [id_ for id_ in ids if not self.shard(key).added_lately(id_)]
            if not unsure or self.shard(key).history_is_whole:
                return unsure
        return await self._database.read_in_turn(lambda database: database.missing(key, unsure))

    async def lacking(self, key: bytes, records: Sequence[Lineage]) -> list[bytes]:
        """The ids of those that are neither here nor superseded."""
        missing = set(await self.missing(key, [record.id for record in records]))
        supersedes = self.shard(key).superseders.supersedes
        return [r.id for r in records if r.id in missing and not supersedes(r)]

    async def _commit(self) -> None:
        async with self._database.lock:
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
                self._database.note_write_error(error)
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
        inserted = await self._database.use(lambda db: db.insert([r for r, _ in standing]))
        if new := list(compress(standing, inserted)):
            self.include(new)
            self._pruner.prune_soon({record.key for record, _ in new})
            self._database.note_write()
        return {record.id: True for record, _ in new}

    async def _find_room(self) -> None:
        if await self._database.find_room():
            self._compactor.compact_soon()

    def _loaded(self) -> None:
        self._pruner.prune_soon(self.shards)
        self._compactor.wipe_soon()
