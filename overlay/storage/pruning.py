"""Deleting the records that others have superseded."""

import asyncio
import logging
from collections.abc import Iterable
from functools import partial

from overlay.errors import Unavailable
from overlay.records import Record
from overlay.runtime import Runtime
from overlay.storage.compaction import Compactor
from overlay.storage.index import ShardIndex
from overlay.storage.mending import MendingDatabase
from overlay.storage.shard import Shard

log = logging.getLogger(__name__)

_PRUNE_SECONDS = 0.5
"""Superseded records stay this long, so that a busy shard's deletions share a commit."""


class Pruner:
    """Deletes in the background, so readers must expect to see superseded records for a moment."""

    def __init__(
        self, database: MendingDatabase, index: ShardIndex, compactor: Compactor, runtime: Runtime
    ) -> None:
        self._database, self._index = database, index
        self._compactor, self._runtime = compactor, runtime
        self._keys: set[bytes] = set()
        self._due = asyncio.Event()

    def prune_soon(self, keys: Iterable[bytes]) -> None:
        """Those of these shards that have anything to delete."""
        for key in keys:
            shard = self._index.shard(key)
            if shard.needless or shard.unswept:
                self._keys.add(key)
                self._due.set()

    async def run_when_due(self) -> None:
        await self._due.wait()
        await asyncio.sleep(_PRUNE_SECONDS)
        self._due.clear()
        keys, self._keys = sorted(self._keys), set()
        for key in keys:
            shard = self._index.shard(key)
            unswept, shard.unswept = shard.unswept, False
            try:
                await self._remove_needless(key, shard)
                if unswept:
                    await self._sweep(key, shard)
                    self._compactor.wipe_soon()
            except Unavailable as error:
                log.debug("superseded records of %s wait for deletion: %s", key.hex()[:8], error)
                shard.unswept |= unswept
                self.prune_soon([key])

    async def _sweep(self, key: bytes, shard: Shard) -> None:
        """Tombstones are rare, so the shard is read for them, and writes keep no index of tags."""

        def erased(page: list[bytes]) -> list[bytes]:
            lineages = map(self._index.lineage, map(Record.parse, page))
            return [each.id for each in lineages if shard.superseders.is_erased(each)]

        async for page in self._database.pages(key):
            shard.needless.update(await self._runtime.off_loop(partial(erased, page)))
            await self._remove_needless(key, shard)

    async def _remove_needless(self, key: bytes, shard: Shard) -> None:
        if not shard.needless:
            return
        async with self._database.lock:
            if self._index.shards.get(key) is shard:
                ids = sorted(shard.needless)
                removed = await self._database.use(lambda database: database.remove(key, ids))
                shard = self._index.shard(key)  # It is another if the database had to be mended.
                for id_, size in removed.items():
                    shard.exclude(id_, size)
                shard.needless.difference_update(ids)
                self._compactor.compact_soon()
