"""How a client, which has no routing table, finds a key's replicas and remembers them."""

import asyncio
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from overlay import limits
from overlay.errors import Refused, Throttled, TrustmeshError, Unreachable
from overlay.network import Contact, Network, closest, contacts_from_wire
from overlay.routing.hints import Hint, RouteHints
from overlay.runtime import Background, Timing, now, remember
from overlay.transport.hedging import Hedger

T = TypeVar("T")

PATIENCE_SECONDS = 2.0
"""The least that a client waits for a silent node that it cannot do without."""
_REROUTE_SECONDS = 1.0
_SECOND_OPINION_HEDGES = 6
_MOST_HOPS = 40


@dataclass(frozen=True)
class Route:
    path: Sequence[Contact]
    """The nodes asked, from the way in to one that holds the key."""
    replicas: Sequence[Contact]
    stand_ins: Sequence[Contact]
    found_at: float


@dataclass(frozen=True)
class _Search(Generic[T]):
    """A search for a seed or a route, which all who need it share."""

    task: asyncio.Task[T]
    started: float


class _Finds:
    """The `find` calls of one search. Those that it will probably need can be made early."""

    def __init__(self, hedger: Hedger, key: bytes) -> None:
        self._hedger, self.key = hedger, key
        self._early: dict[Contact, asyncio.Future[Any]] = {}

    def begin(self, peers: Iterable[Contact]) -> None:
        for peer in peers:
            self._early[peer] = self.call(peer)

    def call(self, peer: Contact) -> asyncio.Future[Any]:
        return self._early.pop(peer, None) or self._hedger.call(peer, "find", self.key)


class RouteCache:
    """A client's routes by key. It finds one by asking ever nearer nodes.

    Routes are also kept in `folder`, as hints for later processes.
    """

    def __init__(
        self, hedger: Hedger, seeds: Sequence[str], timing: Timing, folder: Path | None = None
    ) -> None:
        self._hedger, self._timing = hedger, timing
        self._seeds = list(dict.fromkeys(seeds))
        self._hints = RouteHints(folder, self._seeds)
        self._seed_id = b""
        self._network: Network | None = None
        self._entry_points: dict[bytes, Contact] = {}
        self._routes: dict[bytes, Route] = {}
        self._routing: dict[bytes, _Search[Route]] = {}
        self._meeting: _Search[tuple[Contact, Network]] | None = None
        self._background = Background()

    def __contains__(self, key: bytes) -> bool:
        return key in self._routes

    async def close(self) -> None:
        await self._background.close()
        self._hints.save()

    async def network(self) -> Network:
        return self._network or (await self.meet())[1]

    async def meet(self) -> tuple[Contact, Network]:
        """The first of the seeds to answer, in order, each given a hedge's head start."""

        def meeting() -> _Search[tuple[Contact, Network]]:
            if self._meeting is None or self._meeting.task.done():
                self._meeting = _Search(self._background.start(self._meet()), now())
            return self._meeting

        return await self._result(meeting)

    async def route(self, key: bytes, *, anew: bool = False) -> Route:
        if not anew and (route := self._routes.get(key)):
            if now() - route.found_at > self._timing.explore:
                self._reroute(key)
            return route
        return await self._result(lambda: self._reroute(key))

    async def guess(self, key: bytes, *, with_stand_ins: bool = False) -> Hint | None:
        """What an earlier process found, if this one has no route yet.

        It returns once a seed has been met, with the search begun and the hint's nodes being
        dialled. A reply from one of those may be used only if the route names that node too.
        """
        if key in self._routes or (hint := self._hints.get(key)) is None:
            return None
        self._reroute(key)
        for node in hint.stand_ins if with_stand_ins else ():
            if node.id != hint.seed:
                self._hedger.ping(node)
        await self.network()
        return hint

    async def trace(self, key: bytes) -> Route:
        """The route from a seed, without the short cuts learned since."""
        return await self._walk_from_seed(_Finds(self._hedger, key))

    async def _walk_from_seed(self, finds: _Finds) -> Route:
        (seed, _), tried = await self.meet(), set[bytes]()
        while True:
            try:
                return await self._walk(finds, [seed])
            except Unreachable as error:
                # One that is leaving, or revoked, still shakes hands.
                tried.add(seed.id)
                try:
                    seed, _ = await self._meet(tried)
                except TrustmeshError:
                    raise error from None

    def suspect(self, key: bytes, route: Route) -> None:
        """The route has let a request down, so it is looked for again in the background."""
        if now() - route.found_at > _REROUTE_SECONDS:
            self._reroute(key)

    async def _result(self, current: Callable[[], _Search[T]]) -> T:
        """Of the search under way. If that began before this call and fails, the fault that it met
        may be over, so one more is made."""
        search = current()
        began_earlier = now() - search.started > self._hedger.hedge
        try:
            return await asyncio.shield(search.task)
        except Unreachable:
            if not began_earlier:
                raise
        return await asyncio.shield(current().task)

    def _reroute(self, key: bytes) -> _Search[Route]:
        if key not in self._routing:
            self._routing[key] = _Search(self._background.start(self._find_route(key)), now())
            self._routing[key].task.add_done_callback(lambda _: self._routing.pop(key))
        return self._routing[key]

    async def _find_route(self, key: bytes) -> Route:
        route, finds, known = None, _Finds(self._hedger, key), self._routes.get(key)
        if not known and (hint := self._hints.get(key)):
            finds.begin(node for node in (*hint.path, *hint.replicas) if node.id != hint.seed)
        if self._entry_points:
            with suppress(Unreachable):
                route = await self._walk(finds, list(self._entry_points.values()))
        if route is None:
            route = await self._walk_from_seed(finds)
        if len(route.replicas) < (await self.network()).majority:
            route = await self._second_opinion(finds, route)
        if not known or known.replicas != route.replicas:
            self._hints.note(key, Hint(self._seed_id, route.path, route.replicas, route.stand_ins))
        remember(self._routes, key, route, limits.TRACKED_KEYS)
        for contact in (*route.stand_ins, *route.replicas, *route.path):
            remember(self._entry_points, contact.id, contact, limits.REMEMBERED_PEERS)
        return route

    async def _second_opinion(self, finds: _Finds, route: Route) -> Route:
        """The node that knew of too few replicas may be cut off from a network that has enough."""
        asked = {contact.id for contact in (*route.path, *route.replicas)}
        others = [contact for contact in self._entry_points.values() if contact.id not in asked]
        if not others and len(self._seeds) == 1:
            return route
        with suppress(TrustmeshError, TimeoutError):
            async with asyncio.timeout(_SECOND_OPINION_HEDGES * self._hedger.hedge):
                second = await self._walk(finds, others or [(await self._meet(asked))[0]])
                return max(route, second, key=lambda each: len(each.replicas))
        return route

    async def _walk(self, finds: _Finds, known: list[Contact]) -> Route:
        """Ask ever nearer nodes, as Pastry routes, until one knows of none nearer that answers."""
        key, replicas = finds.key, (await self.network()).replicas
        place = int.from_bytes(key)
        path: list[Contact] = []
        nearest: list[Contact] = []
        while known and len(path) < _MOST_HOPS:
            replies = await self._hedger.hedged(
                closest(key, known, 8 if path else len(known)),
                finds.call,
                patience=0 if path else PATIENCE_SECONDS,
            )
            if not replies.answers:
                if path:
                    break
                refusals = [e for _, e in replies.failures if isinstance(e, Refused | Throttled)]
                raise refusals[0] if refusals else Unreachable(f"no peer ({replies.causes()})")
            peer, reply = replies.answers[0]
            path.append(peer)
            nearest = closest(key, {c.id: c for c in contacts_from_wire(reply)}.values(), 64)
            known = [
                contact
                for contact in nearest
                if contact.position ^ place < peer.position ^ place
                and not self._hedger.is_silent(contact)
            ]
            if key not in self._routes and len(path) == 1:
                # These are often the replicas, which then need no dialling when they are used.
                finds.begin(contact for contact in nearest[:replicas] if contact != peer)
        if not nearest:
            raise Unreachable(f"{path[-1].address} named no replicas")
        return Route(path, nearest[:replicas], nearest[replicas:], now())

    async def _meet(self, besides: Collection[bytes] = ()) -> tuple[Contact, Network]:
        waiting = self._seeds[::-1]
        running: list[asyncio.Task[tuple[Contact, Network]]] = []
        errors: list[TrustmeshError] = []
        while waiting or running:
            if waiting:
                running.append(self._background.start(self._hedger.transport.meet(waiting.pop())))
            timeout = self._hedger.hedge if waiting else None
            await asyncio.wait(running, timeout=timeout, return_when=asyncio.FIRST_COMPLETED)
            for task in [task for task in running if task.done()]:
                running.remove(task)
                try:
                    peer, network = task.result()
                except TrustmeshError as error:
                    errors.append(error)
                    continue
                if peer.id not in besides:
                    if network != self._network:
                        self._routes.clear()
                    self._network, self._seed_id = network, peer.id
                    return peer, network
        kind = Refused if any(isinstance(error, Refused) for error in errors) else Unreachable
        raise kind(f"no peer answered: {'; '.join(map(str, errors))}")
