"""The requests that a node answers about communities, on top of the overlay's own.

The queries for trust are answered here. The others are in `lookups`, `holdings` and `write_rules`.
"""

import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from nodes.community import kinds
from nodes.community.answers import FittedModel, Request
from nodes.community.query import Page, Query
from nodes.community.values import normal_name
from nodes.report.contents import report_of
from nodes.report.options import ReportOptions
from nodes.results import Reply, plain
from nodes.server.community_cache import CommunityCache
from nodes.server.compute_pool import ComputePool
from nodes.server.fit_cache import Exactness, FitCache
from nodes.server.holdings import Holdings
from nodes.server.lookups import Lookups
from nodes.server.reader import CommunityReader
from nodes.server.write_rules import WriteRules
from nodes.trust.model import View
from overlay import limits
from overlay.peer import Peer
from overlay.runtime import Runtime
from overlay.transport import Caller


class Handlers:
    """Answers clients' requests about communities."""

    def __init__(
        self,
        peer: Peer,
        runtime: Runtime,
        registered_only: bool = False,
        cache_bytes: int = limits.CACHE_BYTES,
        cpu_time: Callable[[], float] = time.thread_time,
    ) -> None:
        self._peer, self._runtime = peer, runtime
        peer.quorum.reserved_kinds.add(kinds.VouchRecord.KIND)
        self._pool = ComputePool(runtime, cpu_time)
        self.cache = CommunityCache(peer.store, peer.roster, self._pool, cache_bytes)
        self.answers: Counter[str] = Counter()
        """How many answers were exact, provisional and degraded."""
        self._reader = CommunityReader(peer, self.cache)
        Lookups(peer, self._reader, self._pool)
        Holdings(peer, self.cache)
        if peer.network.founders:
            WriteRules(peer, self._reader, registered_only)
        for name in "trust", "rank", "raters", "history", "report":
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
        community, degraded = await self._reader.community(caller, name)
        # "Now" is rounded down to the second, so that a question asked again is the same question.
        request = Request(query, caller.id.hex(), self._runtime.wall_time() // 1)
        return self._marked(await community.trust(request, service), degraded, community, request)

    async def _on_rank(
        self, caller: Caller, name: str, options: object, offset: int, top: int | None
    ) -> Any:
        page, least = Page(offset, top), Query.from_wire(options).min_raters
        return await self._query(
            caller, name, options, Exactness.WHOLE, lambda a, v: a.rank(v, page, least)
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

    async def _on_report(
        self, caller: Caller, name: str, options: object, details: int, zone: str | None
    ) -> Any:
        choices, least = ReportOptions(details, zone), Query.from_wire(options).min_raters
        return await self._query(
            caller, name, options, Exactness.EXACT, lambda a, v: report_of(a, v, least, choices)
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
        community, degraded = await self._reader.community(caller, name)
        request = Request(query, caller.id.hex(), round(self._runtime.wall_time(), 3))
        reply = await community.answer(request, need, lambda a, view: plain(work(a, view)))
        return self._marked(reply, degraded, community, request)

    def _marked(
        self, reply: dict[str, Any], degraded: bool, community: FitCache, request: Request
    ) -> dict[str, Any]:
        """With what this replica knows about its own copy."""
        kind = "degraded" if degraded else "provisional" if reply["provisional"] else "exact"
        self.answers[kind] += 1
        notes, ledger = [], community.ledger
        shard = self._peer.store.shard(kinds.community_key(ledger.community))
        fill = shard.size / limits.SHARD_BYTES
        if fill >= limits.SHARD_WARNING:
            notes.append(
                f"This community's storage is {min(fill, 1):.0%} full. A full one takes no more "
                "ratings or imports, until some are retracted or purged."
            )
        if request.query.at is None and ledger.newest > request.until:
            notes.append("Entries dated ahead of this node's clock are left out until their time.")
        if degraded or notes:
            return reply | {"degraded": degraded, "notes": [*reply["notes"], *notes]}
        return reply
