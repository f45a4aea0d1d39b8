"""The requests that a node answers about communities, on top of the overlay's own."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from nodes.community import kinds
from nodes.community.answers import FittedModel, Request
from nodes.community.query import Page, Query
from nodes.community.rater_names import KEY_ID, find_rater, has_entries, importer_of
from nodes.community.values import normal_name
from nodes.results import Holding, Neighbour, Reply, Status, Summary, plain
from nodes.server.community_cache import CommunityCache
from nodes.server.compute_pool import ComputePool
from nodes.server.fit_cache import Exactness, FitCache
from nodes.trust.model import View
from overlay import limits, wire
from overlay.errors import NotFound, Unavailable
from overlay.peer import Peer
from overlay.replication.repair import held_keys
from overlay.runtime import Runtime, remember
from overlay.transport import Caller

_HANDLED = (
    *("trust", "rank", "raters", "history"),
    *("summary", "listed", "rater", "tag"),
    *("directory", "exists", "holding", "status"),
)


class Handlers:
    """Answers clients' requests about communities."""

    def __init__(self, peer: Peer, runtime: Runtime) -> None:
        self._peer, self._runtime = peer, runtime
        self._pool = ComputePool()
        self.cache = CommunityCache(peer.store, peer.roster, self._pool)
        self.answers: Counter[str] = Counter()
        """How many answers were exact, provisional and degraded."""
        self._summaries: dict[bytes, tuple[tuple[bytes, int], Summary]] = {}
        for name in _HANDLED:
            peer.provide(name, getattr(self, f"_on_{name}"))

    async def close(self) -> None:
        await self._pool.close()

    async def _on_trust(
        self, caller: Caller, name: str, options: object, service: str, explain: object
    ) -> Any:
        service = normal_name(service, "service")
        if explain:
            return await self._query(
                caller, name, options, Exactness.EXACT, lambda a, view: a.trust(view, service, True)
            )
        query = Query.from_wire(options)
        self._pool.note_query()
        community, degraded = await self._fresh(name)
        # "Now" is rounded down to the second, so that a question asked again is the same question.
        request = Request(query, caller.id.hex(), self._runtime.wall_time() // 1)
        return self._marked(await community.trust(request, service), degraded)

    async def _on_rank(
        self, caller: Caller, name: str, options: object, offset: int, top: int | None
    ) -> Any:
        page = Page(offset, top)
        return await self._query(
            caller, name, options, Exactness.WHOLE, lambda a, v: a.rank(v, page)
        )

    async def _on_raters(
        self, caller: Caller, name: str, options: object, offset: int, top: int | None
    ) -> Any:
        page = Page(offset, top)
        return await self._query(
            caller, name, options, Exactness.EXACT, lambda a, v: a.raters(v, page)
        )

    async def _on_history(self, caller: Caller, name: str, options: object, service: str) -> Any:
        service = normal_name(service, "service")
        return await self._query(
            caller, name, options, Exactness.EXACT, lambda a, view: a.history(view, service)
        )

    async def _query(
        self,
        caller: Caller,
        name: str,
        options: object,
        need: Exactness,
        work: Callable[[FittedModel, View], Reply],
    ) -> dict[str, Any]:
        query = Query.from_wire(options)
        community, degraded = await self._fresh(name)
        request = Request(query, caller.id.hex(), round(self._runtime.wall_time(), 3))
        reply = await community.answer(request, need, lambda a, view: plain(work(a, view)))
        return self._marked(reply, degraded)

    def _marked(self, reply: dict[str, Any], degraded: bool) -> dict[str, Any]:
        kind = "degraded" if degraded else "provisional" if reply["provisional"] else "exact"
        self.answers[kind] += 1
        return reply | {"degraded": True} if degraded else reply

    async def _on_summary(self, caller: Caller, name: str) -> list[Any]:
        key = _key(name)
        fresh = await self._peer.quorum.freshen(key)
        return [plain(await self._summary(key)), not fresh]

    async def _on_listed(self, caller: Caller, name: str, service: str) -> bool:
        key = _key(name)
        await self._peer.quorum.freshen(key)
        community = await self.cache.community(key)
        return bool(community and await community.is_listed(normal_name(service, "service")))

    async def _on_rater(self, caller: Caller, name: str, rater: str) -> list[Any]:
        """The key, and the imported name if any, of the rater that a vouch means."""
        if KEY_ID.fullmatch(wire.text(rater, "the rater")):
            return [bytes.fromhex(rater), None]
        community, _ = await self._fresh(name)
        feedback = (await community.snapshot()).feedback
        index = find_rater(feedback, has_entries(feedback), rater, caller.id.hex())
        assert index is not None
        importer = importer_of(feedback, index)
        if importer is None:
            return [bytes.fromhex(feedback.raters[index]), None]
        return [bytes.fromhex(importer), feedback.raters[index]]

    async def _on_tag(self, caller: Caller, name: str, tag: object) -> list[Any]:
        """Of the caller's entry or import: is it here, is it retracted, and what does it add?"""
        key, mine = _key(name), (caller.id, wire.blob(tag, "a tag", kinds.TAG_BYTES))
        await self._peer.quorum.freshen(key)
        community, allows = await self.cache.community(key), self._peer.roster.allows
        if community is None:
            return [False, False, 0]
        return await community.inspect(
            lambda held: [
                held.has_tag(*mine),
                held.is_retracted(*mine),
                held.owed_to(*mine, allows),
            ]
        )

    async def _on_directory(self, caller: Caller) -> list[Any]:
        fresh = await self._peer.quorum.freshen(kinds.DIRECTORY_KEY)
        return [sorted(await self.cache.directory()), not fresh]

    def _on_exists(self, caller: Caller, name: str) -> bool:
        return _key(name) in self._peer.store.shards

    async def _on_holding(self, caller: Caller, name: str) -> Any:
        """This node's own copy, as it is."""
        return plain(await self._holding(_key(name)))

    async def _on_status(self, caller: Caller) -> Any:
        peer = self._peer
        keys = [key for key in held_keys(peer.store) if key != kinds.DIRECTORY_KEY]
        holdings = [await self._holding(key) for key in keys]
        return plain(
            Status(
                id=peer.me.id.hex(),
                address=peer.me.address,
                network=peer.network.name,
                replicas=peer.network.replicas,
                peers=sum(1 for _ in peer.view),
                leaf_set=[Neighbour(id=c.id.hex(), address=c.address) for c in peer.view.leaf_set],
                communities=sorted((h for h in holdings if h.community), key=lambda h: h.community),
            )
        )

    async def _fresh(self, name: str) -> tuple[FitCache, bool]:
        key = _key(name)
        fresh = await self._peer.quorum.freshen(key)
        community = await self.cache.community(key)
        if community:
            return community, not fresh
        if fresh:
            raise NotFound(f"there is no community {name!r}")
        raise Unavailable(
            f"no node in reach holds a community {name!r}, but too few of its replicas answered "
            "to be sure that there is none"
        )

    async def _holding(self, key: bytes) -> Holding:
        digest = self._peer.store.shard(key).digest
        summary = await self._summary(key)
        return Holding(community=summary.community, feedback=summary.feedback, digest=digest.hex())

    async def _summary(self, key: bytes) -> Summary:
        state = self._peer.store.shard(key).digest, self._peer.roster.version
        known_state, summary = self._summaries.get(key, (None, None))
        if summary and known_state == state:
            return summary
        community = await self.cache.community(key)
        if community is None:
            return Summary(community="", services=0, raters=0, feedback=0)
        feedback = (await community.snapshot()).feedback
        summary = Summary(
            community=community.ledger.community,
            services=len(feedback.services),
            raters=int(np.count_nonzero(np.bincount(feedback.rater))),
            feedback=len(feedback),
        )
        remember(self._summaries, key, (state, summary), limits.TRACKED_KEYS)
        return summary


def _key(name: str) -> bytes:
    return kinds.community_key(normal_name(name, "community"))
