"""The requests that a node answers about communities, on top of the overlay's own."""

import time
from collections import Counter
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from nodes.community import kinds
from nodes.community.answers import FittedModel, Request
from nodes.community.ledger import Ledger
from nodes.community.query import Page, Query
from nodes.community.rater_names import KEY_ID, find_rater, has_entries, importer_of
from nodes.community.values import normal_name
from nodes.report.contents import report_of
from nodes.report.options import ReportOptions
from nodes.results import Holding, Neighbour, Reply, Status, Summary, plain
from nodes.server.community_cache import CommunityCache
from nodes.server.compute_pool import ComputePool
from nodes.server.fit_cache import Exactness, FitCache
from nodes.trust.model import View
from overlay import limits, wire
from overlay.errors import BadInput, NotFound, Refused, Unavailable
from overlay.peer import Peer
from overlay.records import Record
from overlay.replication.repair import held_keys
from overlay.runtime import Runtime, remember
from overlay.transport import Caller

T = TypeVar("T")

_HANDLED = (
    *("trust", "rank", "raters", "history", "report"),
    *("summary", "listed", "rater", "tag", "entry", "imports", "authors", "answerable"),
    *("directory", "exists", "holding", "status", "overview"),
)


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
        self._peer, self._runtime, self._registered_only = peer, runtime, registered_only
        if peer.network.founders:
            peer.vet = self._vet
        peer.quorum.reserved_kinds.add(kinds.VouchRecord.KIND)
        self._pool = ComputePool(runtime, cpu_time)
        self.cache = CommunityCache(peer.store, peer.roster, self._pool, cache_bytes)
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
        community, degraded = await self._fresh(caller, name)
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
        community, degraded = await self._fresh(caller, name)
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
        fill = (
            self._peer.store.shard(kinds.community_key(ledger.community)).size / limits.SHARD_BYTES
        )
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

    async def _on_summary(self, caller: Caller, name: str) -> list[Any]:
        key = _key(name)
        fresh = await self._peer.freshen(caller, key)
        return [plain(await self._summary(key)), not fresh]

    async def _on_listed(self, caller: Caller, name: str, service: str) -> bool:
        key = _key(name)
        await self._peer.freshen(caller, key)
        community = await self.cache.community(key)
        return bool(community and await community.is_listed(normal_name(service, "service")))

    async def _on_rater(self, caller: Caller, name: str, rater: str) -> list[Any]:
        """The key, and the imported name if any, of the rater that a vouch means."""
        if KEY_ID.fullmatch(wire.text(rater, "the rater")):
            return [bytes.fromhex(rater), None]
        community, _ = await self._fresh(caller, name)
        feedback = (await community.snapshot()).feedback
        index = find_rater(feedback, has_entries(feedback), rater, caller.id.hex())
        assert index is not None
        importer = importer_of(feedback, index)
        if importer is None:
            return [bytes.fromhex(feedback.raters[index]), None]
        return [bytes.fromhex(importer), feedback.raters[index]]

    async def _on_tag(self, caller: Caller, name: str, tag: object) -> list[Any]:
        """Of the caller's entry or import: is it here, is it retracted, and what does it add?"""
        mine, allows = (
            (caller.id, wire.blob(tag, "a tag", kinds.TAG_BYTES)),
            self._peer.roster.allows,
        )
        held = await self._inspect(
            caller, name, lambda ledger: (ledger.has_tag(*mine), ledger.owed_to(*mine, allows))
        )
        found, adds = held or (False, 0)
        return [
            found,
            b"".join(mine) in self._peer.store.shard(_key(name)).superseders.erased,
            adds,
        ]

    async def _on_entry(self, caller: Caller, name: str, tag: object) -> list[Any]:
        """Of the caller's tag: what its entry says, and how many rows contradict its import."""
        mine = caller.id, wire.blob(tag, "a tag", kinds.TAG_BYTES)

        def look(ledger: Ledger) -> list[Any]:
            entry = ledger.own_entry(*mine)
            said = entry and [entry.service, entry.spelling, entry.steps, entry.comment, entry.ref]
            return [said, ledger.conflicts(*mine, self._peer.roster.allows)]

        return await self._inspect(caller, name, look) or [None, 0]

    async def _on_imports(self, caller: Caller, name: str) -> Any:
        community, _ = await self._fresh(caller, name)
        found = await community.inspect(lambda ledger: ledger.imports(caller.id))
        return [{"id": tag.hex(), "rows": rows, "retracted": gone} for tag, rows, gone in found]

    async def _on_answerable(self, caller: Caller, name: str, service: str, to: object) -> None:
        """Raises unless a reply to this service, or to this entry on it, would be shown."""
        community, _ = await self._fresh(caller, name)
        snapshot, service = await community.snapshot(), normal_name(service, "service")
        if (index := snapshot.feedback.service_index(service)) is None:
            raise NotFound(f"community {name!r} has no service {service!r}")
        if to is not None:
            id_ = wire.blob(to, "an entry's id", kinds.TAG_BYTES).hex()
            rows = np.flatnonzero(snapshot.feedback.service == index)[::-1].tolist()
            if not await self._pool.run(lambda: id_ in map(snapshot.entry_id, rows), len(rows)):
                raise NotFound(f"service {service!r} has no entry {id_}")

    async def _on_authors(self, caller: Caller, name: str, tag: object) -> list[bytes]:
        wanted = wire.blob(tag, "a tag", kinds.TAG_BYTES)
        return await self._inspect(caller, name, lambda ledger: ledger.authors_of(wanted)) or []

    async def _inspect(self, caller: Caller, name: str, look: Callable[[Ledger], T]) -> T | None:
        await self._peer.freshen(caller, key := _key(name))
        community = await self.cache.community(key)
        return await community.inspect(look) if community else None

    async def _vet(self, caller: Caller, record: Record) -> None:
        """A closed network's rules for writes. Its nodes are trusted, so they can keep them."""
        roster, (name, body) = self._peer.roster, kinds.reread(record)
        if isinstance(body, kinds.Listing) and caller.id not in roster.network.founders:
            if await self._inspect(
                caller, name, lambda held: held.would_displace(record, body, roster.allows)
            ):
                raise Refused(
                    f"another key listed {body.service!r} before this listing arrived, and an "
                    "earlier date cannot displace that"
                )
        elif isinstance(body, kinds.Batch) and self._registered_only:
            unknown = await self._inspect(
                caller,
                name,
                lambda held: [s for s in body.services if not held.is_registered(s, roster.allows)],
            )
            if unknown != []:
                service = (unknown or body.services)[0]
                raise BadInput(
                    f"this network takes ratings only of registered services, and {service!r} is "
                    "not one: run `trustmesh register` first"
                )

    async def _on_directory(self, caller: Caller) -> list[Any]:
        fresh = await self._peer.freshen(caller, kinds.DIRECTORY_KEY)
        return [sorted(await self.cache.directory()), not fresh]

    def _on_exists(self, caller: Caller, name: str) -> bool:
        return _key(name) in self._peer.store.shards

    async def _on_holding(self, caller: Caller, name: str) -> Any:
        """This node's own copy, as it is."""
        return plain(await self._holding(_key(name)))

    async def _on_status(self, caller: Caller) -> Any:
        return await self._on_overview(caller, None)

    async def _on_overview(self, caller: Caller, top: int | None) -> Any:
        """The status, with only the `top` largest communities."""
        peer = self._peer
        keys = [key for key in held_keys(peer.store) if key != kinds.DIRECTORY_KEY]
        keys.sort(key=lambda key: -peer.store.shards[key].size)
        holdings = [await self._holding(key) for key in keys[Page(top=top).slice]]
        return plain(
            Status(
                id=peer.me.id.hex(),
                address=peer.me.address,
                network=peer.network.name,
                replicas=peer.network.replicas,
                peers=sum(1 for _ in peer.view),
                leaf_set=[Neighbour(id=c.id.hex(), address=c.address) for c in peer.view.leaf_set],
                communities=sorted((h for h in holdings if h.community), key=lambda h: h.community),
                total=len(keys),
            )
        )

    async def _fresh(self, caller: Caller, name: str) -> tuple[FitCache, bool]:
        key = _key(name)
        fresh = await self._peer.freshen(caller, key)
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
            feedback=int(min(feedback.observations.sum(dtype=float), 2**53)),
        )
        remember(self._summaries, key, (state, summary), limits.TRACKED_KEYS)
        return summary


def _key(name: str) -> bytes:
    return kinds.community_key(normal_name(name, "community"))
