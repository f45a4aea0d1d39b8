"""Giving the space of deleted records back, and wiping their bytes from the data folder."""

import asyncio
import logging
from functools import partial
from itertools import count

from overlay.errors import Unavailable
from overlay.runtime import now
from overlay.storage.database import Database
from overlay.storage.index import ShardIndex
from overlay.storage.mending import MendingDatabase, rest_after

log = logging.getLogger(__name__)

_COMPACT_SECONDS = 5.0


class Compactor:
    """Works in short steps, between which reads and writes go on."""

    def __init__(self, database: MendingDatabase, index: ShardIndex) -> None:
        self._database, self._index = database, index
        self._due = asyncio.Event()
        self._failed = False
        self._unwiped = True
        """Whether bytes of erased records may be left in the data folder."""

    def compact_soon(self) -> None:
        self._due.set()

    def wipe_soon(self) -> None:
        self._unwiped = True
        self._due.set()

    async def run_when_due(self) -> None:
        await self._due.wait()
        self._due.clear()
        unwiped, self._unwiped = self._unwiped, False
        try:
            if unwiped:
                await self.clear_quarantine()
            while await self._database.read(Database.compact):
                pass
            page = 0 if unwiped else None
            while page is not None:
                page = await self._database.read(partial(Database.wipe, first_page=page))
        except Unavailable as error:
            if not self._failed:
                log.warning("deleted records stay in the database's files for now: %s", error)
            self._failed = True
            self._unwiped |= unwiped
            self._due.set()
        else:
            self._failed = False
        await asyncio.sleep(_COMPACT_SECONDS)

    async def convert(self) -> None:
        """Rewrite the file once, if its layout does not let it shrink or be wiped."""
        for attempt in count():
            started = now()
            try:
                await self._database.read(Database.convert)
            except Unavailable as error:
                if not attempt:
                    log.warning("the database cannot shrink, and may keep erased data: %s", error)
                await asyncio.sleep(rest_after(started, _COMPACT_SECONDS))
            else:
                self._due.set()
                return

    async def clear_quarantine(self) -> None:
        """A tombstone may or may not cover a damaged row, and the row can no longer say which."""
        keep = {key for key, shard in self._index.shards.items() if not shard.superseders.erased}
        await self._database.in_thread(partial(self._database.recovery.clear_quarantine, keep))
