"""Reading a community for a caller: first the replica catches up, and then the cache."""

from collections.abc import Callable
from typing import TypeVar

from nodes.community import kinds
from nodes.community.ledger import Ledger
from nodes.community.values import normal_name
from nodes.server.community_cache import CommunityCache
from nodes.server.fit_cache import FitCache
from overlay.errors import NotFound, Unavailable
from overlay.peer import Peer
from overlay.transport import Caller

T = TypeVar("T")


class CommunityReader:
    """Gives a community with every acknowledged write that is within this node's reach."""

    def __init__(self, peer: Peer, cache: CommunityCache) -> None:
        self._peer, self._cache = peer, cache

    async def find(self, caller: Caller, name: str) -> tuple[FitCache | None, bool]:
        """The community if this node holds it, and whether the copy is degraded."""
        key = key_named(name)
        fresh = await self._peer.freshen(caller, key)
        return await self._cache.community(key), not fresh

    async def community(self, caller: Caller, name: str) -> tuple[FitCache, bool]:
        """The same, for a request that has no answer without the community."""
        community, degraded = await self.find(caller, name)
        if community:
            return community, degraded
        if not degraded:
            raise NotFound(f"there is no community {name!r}")
        raise Unavailable(
            f"no node in reach holds a community {name!r}, but too few of its replicas answered "
            "to be sure that there is none"
        )

    async def inspect(self, caller: Caller, name: str, look: Callable[[Ledger], T]) -> T | None:
        """What `look` finds in the community's ledger. None if there is no such community."""
        community, _ = await self.find(caller, name)
        return await community.inspect(look) if community else None


def key_named(name: str) -> bytes:
    """The key of a community whose name a caller gave."""
    return kinds.community_key(normal_name(name, "community"))
