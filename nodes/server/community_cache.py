"""The communities that a node has loaded from its store: a bounded cache, kept up with writes."""

import asyncio
from collections import OrderedDict
from collections.abc import Callable
from typing import TypeVar

from nodes.community import kinds
from nodes.community.ledger import Ledger
from nodes.community.values import normal_name
from nodes.server.compute_pool import ComputePool
from nodes.server.fit_cache import FitCache
from overlay import limits
from overlay.application import Shards
from overlay.errors import NotFound, Unavailable
from overlay.records import Record
from overlay.roster import Roster
from overlay.runtime import now

T = TypeVar("T")

_MOST_WAITING_BYTES = 8 << 20
"""A community written to this much with no query between is cheaper to load again."""
_ERASING_IN_BULK = (kinds.Purge.KIND, f"{kinds.Retraction.KIND}+")
"""A purge, and the retraction of an import, which alone has details."""
_SMALL_SHARE = 1 / 8
"""Of the cache, for small communities. They and the large ones never displace each other."""
_SMALL_SIZE = 1 / 64
"""A community is small if it takes less than this share of the cache."""
_TRIM_SECONDS = 1.0


class CommunityCache:
    """The communities in memory, within about `size` bytes. The least recently used go first.

    The latest large one always stays, even if it alone is larger than that.
    """

    def __init__(self, store: Shards, roster: Roster, pool: ComputePool, size: int) -> None:
        self._size, self._trimmed_at = size, now()
        self._store, self._roster, self._pool = store, roster, pool
        self._loaded: OrderedDict[bytes, tuple[FitCache, asyncio.Task[None]]] = OrderedDict()
        self._directory: tuple[set[str], asyncio.Task[None]] | None = None

    def __len__(self) -> int:
        return len(self._loaded)

    def added(self, record: Record) -> None:
        if record.key == kinds.DIRECTORY_KEY and self._directory:
            self._directory[0].add(kinds.reread(record)[0])
        elif record.key in self._loaded:
            community, _ = self._loaded[record.key]
            community.receive(record)
            # A ledger never shrinks, so it is loaded anew when whole records may have left.
            if community.waiting_bytes > _MOST_WAITING_BYTES or record.kind in _ERASING_IN_BULK:
                del self._loaded[record.key]

    def dropped(self, key: bytes) -> None:
        self._loaded.pop(key, None)
        if key == kinds.DIRECTORY_KEY:
            self._directory = None

    async def community(self, key: bytes) -> FitCache | None:
        """With every record stored before the call. None if there is none."""
        if key not in self._store.shards:
            return None
        if key not in self._loaded:
            community = FitCache(self._roster, self._pool)
            loading = self._pool.background.start(self._load(key, community))
            self._loaded[key] = community, loading
        self._loaded.move_to_end(key)
        community, loading = self._loaded[key]
        await _finished(loading)
        await community.catch_up()
        if now() - self._trimmed_at > _TRIM_SECONDS:
            self._trim()
        return community

    async def existing(self, name: str, degraded: bool) -> FitCache:
        """The same by name, for a request that has no answer without the community."""
        if community := await self.community(key_named(name)):
            return community
        if not degraded:
            raise NotFound(f"there is no community {name!r}")
        raise Unavailable(
            f"no node in reach holds a community {name!r}, but too few of its replicas answered "
            "to be sure that there is none"
        )

    async def inspect(self, name: str, look: Callable[[Ledger], T]) -> T | None:
        """What `look` finds in the community's ledger. None if there is no such community."""
        community = await self.community(key_named(name))
        return await community.inspect(look) if community else None

    async def directory(self) -> set[str]:
        if self._directory is None:
            names: set[str] = set()
            self._directory = names, self._pool.background.start(self._read_directory(names))
        names, loading = self._directory
        await _finished(loading)
        return names

    async def _load(self, key: bytes, community: FitCache) -> None:
        try:
            async for page in self._store.pages(key):
                await community.load(page, self._store.shard(key).superseders)
        except BaseException:
            self.dropped(key)
            raise
        self._trim()

    def _trim(self) -> None:
        self._trimmed_at = now()
        sizes = {key: held.size for key, (held, _) in self._loaded.items()}
        small = [key for key, size in sizes.items() if size < _SMALL_SIZE * self._size]
        large = [key for key, size in sizes.items() if size >= _SMALL_SIZE * self._size]
        for keys, share in (small, _SMALL_SHARE), (large, 1 - _SMALL_SHARE):
            count, size = len(keys), sum(sizes[key] for key in keys)
            for key in keys[:-1]:
                if count <= limits.LOADED_COMMUNITIES and size <= share * self._size:
                    break
                del self._loaded[key]
                count, size = count - 1, size - sizes[key]

    async def _read_directory(self, names: set[str]) -> None:
        try:
            async for page in self._store.pages(kinds.DIRECTORY_KEY):
                names.update(kinds.reread(Record.parse(data))[0] for data in page)
        except BaseException:
            self.dropped(kinds.DIRECTORY_KEY)
            raise


def key_named(name: str, *_: object) -> bytes:
    """The key of the community that a request names in its first argument."""
    return kinds.community_key(normal_name(name, "community"))


async def _finished(task: asyncio.Task[None]) -> None:
    if task.done():
        task.result()
    else:
        await asyncio.shield(task)
