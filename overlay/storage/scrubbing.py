"""Reading every record, slowly, so that damage is found while other copies are still sound."""

import asyncio
from contextlib import suppress

from overlay.errors import Unavailable
from overlay.runtime import now
from overlay.storage.compaction import Compactor
from overlay.storage.database import Damaged, Database
from overlay.storage.index import ShardIndex
from overlay.storage.mending import MendingDatabase, rest_after

_BYTES_A_SECOND = 1 << 20
_SHARD_SECONDS = 0.05
_REST_SECONDS = 30.0


async def scrub(database: MendingDatabase, index: ShardIndex, compactor: Compactor) -> None:
    """One pass over the database, with the rests before and after it."""
    await asyncio.sleep(_REST_SECONDS)
    started = now()
    await compactor.clear_quarantine()
    with suppress(Unavailable):
        await database.read(Database.forget_cached_pages)
        if await database.in_thread(database.recovery.has_expired_file):
            await database.mend_once(Damaged("a file in quarantine is due"), database.mends)
    for key in list(index.shards):
        with suppress(Unavailable):
            async for page in database.pages(key):
                await asyncio.sleep(sum(map(len, page)) / _BYTES_A_SECOND)
        await asyncio.sleep(_SHARD_SECONDS)
    await asyncio.sleep(rest_after(started, _REST_SECONDS) - _REST_SECONDS)
