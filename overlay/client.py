"""Using the overlay from outside: finding a key's replicas, writing to them and asking them."""

import asyncio
from collections.abc import AsyncIterator, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from typing import Any

from overlay import limits, wire
from overlay.errors import (
    BadInput,
    Busy,
    Moved,
    Refused,
    TrustmeshError,
    Unavailable,
    Unreachable,
)
from overlay.leases import LEASE_SECONDS
from overlay.links import Links, Outcome
from overlay.network import Contact, Network, closest, contacts_from_wire
from overlay.records import Record, record_id
from overlay.roster import ROSTER_KEY
from overlay.runtime import Background, Timing, now, remember
from overlay.transport import Transport

_PATIENCE_SECONDS = 2.0
_ANSWER_SECONDS = 600.0
"""The longest that a node which still answers pings may take over a request."""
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


class OverlayClient:
    def __init__(self, transport: Transport, seeds: Sequence[str], timing: Timing | None = None):
        self._timing = timing or Timing()
        self.links = Links(transport, self._timing)
        self._seeds = list(dict.fromkeys(seeds))
        self._network: Network | None = None
        self._ways_in: dict[bytes, Contact] = {}
        self._routes: dict[bytes, Route] = {}
        self._routing: dict[bytes, asyncio.Task[Route]] = {}
        self._meeting: asyncio.Task[tuple[Contact, Network]] | None = None
        # Under a node's limit, with room for the calls that a hedge leaves running.
        self._slots = asyncio.Semaphore(limits.REQUESTS_IN_FLIGHT // 2)
        self._background = Background()

    async def close(self) -> None:
        await self._background.close()
        await self.links.transport.close()

    async def network(self) -> Network:
        return self._network or (await self.meet())[1]

    async def meet(self) -> tuple[Contact, Network]:
        """The first of the seeds to answer, in order, each given a hedge's head start."""
        if self._meeting is None or self._meeting.done():
            self._meeting = self._background.start(self._meet())
        return await asyncio.shield(self._meeting)

    async def route(self, key: bytes, *, anew: bool = False) -> Route:
        if not anew and (route := self._routes.get(key)):
            if now() - route.found_at > self._timing.explore:
                self._reroute(key)
            return route
        return await asyncio.shield(self._reroute(key))

    async def trace(self, key: bytes) -> Route:
        """The route from a seed, without the short cuts learned since."""
        return await self._walk(key, [(await self.meet())[0]])

    async def put(self, record: Record) -> int:
        """Write to every replica, and return how many have it once a majority does."""
        key, started = record.key, now()
        async with self._slots:
            for attempt in count():
                route = await self.route(key, anew=attempt > 0)
                needed = min((await self.network()).majority, len(route.replicas))
                outcome = await self.links.hedged(
                    route.replicas,
                    lambda peer: self.links.call(peer, "put", record.data),
                    need=needed,
                    want=len(route.replicas),
                    linger=0.9,
                    patience=_PATIENCE_SECONDS,
                )
                tally = _Tally.of(outcome, route, await self.network())
                needed, agreed = tally.needed, tally.agreed
                if outcome.failures or not agreed:
                    self._suspect(key, route)
                if len(outcome.answers) >= needed:
                    while (left := tally.lease_end - now()) > 0:
                        await asyncio.sleep(left + 0.001)
                    return len(outcome.answers)
                # The first admissions are what lets a closed network's nodes find each other.
                changing = not agreed or key == ROSTER_KEY
                if not await self._worth_retrying(outcome, route, attempt, started, changing):
                    break
        raise Unavailable(
            f"no quorum: the write needs {needed} replicas and reached {len(outcome.answers)} "
            f"({outcome.causes() or 'the network has no more nodes in reach'})"
        )

    async def ask(self, key: bytes, op: str, *args: object) -> tuple[Contact, Any]:
        """The answer of the first of a key's replicas to give one, and who that was."""
        started = now()
        async with self._slots:
            for attempt in count():
                route = await self.route(key, anew=attempt > 0)
                outcome = await self.links.hedged(
                    route.replicas,
                    lambda peer: self.links.call(peer, op, *args, timeout=_ANSWER_SECONDS),
                    patience=_PATIENCE_SECONDS,
                    decisive=True,
                )
                if outcome.failures:
                    self._suspect(key, route)
                if outcome.answers:
                    return outcome.answers[0]
                if not await self._worth_retrying(outcome, route, attempt, started):
                    break
        raise Unavailable(f"no replica could answer ({outcome.causes()})")

    async def ask_node(self, peer: Contact, op: str, *args: object) -> Any:
        async with self._slots:
            return await self.links.ask(peer, op, *args, patience=1, timeout=_ANSWER_SECONDS)

    async def read(self, key: bytes) -> tuple[list[bytes], bool]:
        """A whole shard, fresh, and whether that is in doubt. The records are not yet verified."""
        records: list[bytes] = []
        degraded, after = False, b""
        while True:
            _, reply = await self.ask(key, "read", key, after, True)
            page, doubt = _read_page(reply, after)
            degraded |= doubt
            if not page:
                return records, degraded
            records += page
            after = record_id(page[-1])

    async def read_from(
        self, peer: Contact, key: bytes, fresh: bool
    ) -> AsyncIterator[tuple[list[bytes], bool]]:
        """One node's copy of a shard in batches, the last empty, and whether each is in doubt."""
        after, size = b"", 0
        # Pulls that share a commit can together pass their limit.
        while size <= limits.SHARD_COPY_FACTOR * limits.SHARD_BYTES + limits.WRITE_QUEUE_BYTES:
            page, doubt = _read_page(await self.ask_node(peer, "read", key, after, fresh), after)
            yield page, doubt
            if not page:
                return
            after, fresh, size = record_id(page[-1]), False, size + sum(map(len, page))
        raise Unavailable(f"{peer.address} sent more than a shard can hold")

    async def _worth_retrying(
        self,
        outcome: Outcome[Any],
        route: Route,
        attempt: int,
        started: float,
        changing: bool = False,
    ) -> bool:
        """Raises a refusal that will stand. Else waits a little, if the network may yet heal."""
        errors = [error for _, error in outcome.failures]
        for error in errors:
            if isinstance(error, BadInput | Refused):
                raise error
        passing = changing or any(isinstance(error, Moved | Busy) for error in errors)
        replaceable = route.stand_ins and any(isinstance(error, Unreachable) for error in errors)
        healing_time = self._timing.dead_after + 3 * self._timing.heartbeat
        if attempt > 0 and not ((passing or replaceable) and now() - started < healing_time):
            return False
        await asyncio.sleep(min(0.5, 0.05 * attempt))
        return True

    def _suspect(self, key: bytes, route: Route) -> None:
        if now() - route.found_at > _REROUTE_SECONDS:
            self._reroute(key)

    def _reroute(self, key: bytes) -> asyncio.Task[Route]:
        if key not in self._routing:
            self._routing[key] = self._background.start(self._find_route(key))
            self._routing[key].add_done_callback(lambda _: self._routing.pop(key))
        return self._routing[key]

    async def _find_route(self, key: bytes) -> Route:
        route = None
        if self._ways_in:
            with suppress(Unreachable):
                route = await self._walk(key, list(self._ways_in.values()))
        if route is None:
            route = await self.trace(key)
        if len(route.replicas) < (await self.network()).majority:
            route = await self._second_opinion(key, route)
        remember(self._routes, key, route, limits.TRACKED_KEYS)
        for contact in (*route.stand_ins, *route.replicas, *route.path):
            remember(self._ways_in, contact.id, contact, limits.REMEMBERED_PEERS)
        return route

    async def _second_opinion(self, key: bytes, route: Route) -> Route:
        """The node that knew of too few replicas may be cut off from a network that has enough."""
        asked = {contact.id for contact in (*route.path, *route.replicas)}
        others = [contact for contact in self._ways_in.values() if contact.id not in asked]
        if not others and len(self._seeds) == 1:
            return route
        with suppress(TrustmeshError, TimeoutError):
            async with asyncio.timeout(_SECOND_OPINION_HEDGES * self.links.hedge):
                second = await self._walk(key, others or [(await self._meet(asked))[0]])
                return max(route, second, key=lambda each: len(each.replicas))
        return route

    async def _walk(self, key: bytes, known: list[Contact]) -> Route:
        """Ask ever nearer nodes, as Pastry routes, until one knows of none nearer that answers."""
        replicas = (await self.network()).replicas
        place = int.from_bytes(key)
        path: list[Contact] = []
        nearest: list[Contact] = []
        while known and len(path) < _MOST_HOPS:
            outcome = await self.links.hedged(
                closest(key, known, 8 if path else len(known)),
                lambda peer: self.links.call(peer, "find", key),
                patience=0 if path else _PATIENCE_SECONDS,
            )
            if not outcome.answers:
                if path:
                    break
                refusals = [e for _, e in outcome.failures if isinstance(e, Refused)]
                raise refusals[0] if refusals else Unreachable(f"no peer ({outcome.causes()})")
            peer, reply = outcome.answers[0]
            path.append(peer)
            nearest = closest(key, {c.id: c for c in contacts_from_wire(reply)}.values(), 64)
            known = [
                contact
                for contact in nearest
                if contact.position ^ place < peer.position ^ place
                and not self.links.is_silent(contact)
            ]
        if not nearest:
            raise Unreachable(f"{path[-1].address} named no replicas")
        return Route(path, nearest[:replicas], nearest[replicas:], now())

    async def _meet(self, besides: Collection[bytes] = ()) -> tuple[Contact, Network]:
        waiting = self._seeds[::-1]
        running: list[asyncio.Task[tuple[Contact, Network]]] = []
        errors: list[TrustmeshError] = []
        while waiting or running:
            if waiting:
                running.append(self._background.start(self.links.transport.meet(waiting.pop())))
            timeout = self.links.hedge if waiting else None
            await asyncio.wait(running, timeout=timeout, return_when=asyncio.FIRST_COMPLETED)
            for task in [task for task in running if task.done()]:
                running.remove(task)
                try:
                    peer, network = task.result()
                except TrustmeshError as error:
                    errors.append(error)
                    continue
                if peer.id not in besides:
                    self._network = network
                    return peer, network
        kind = Refused if any(isinstance(error, Refused) for error in errors) else Unreachable
        raise kind(f"no peer answered: {'; '.join(map(str, errors))}")


@dataclass(frozen=True)
class _Tally:
    """What the replicas' acknowledgements of a write add up to."""

    needed: int
    agreed: bool
    """Whether they all see the replica set as we do."""
    lease_end: float
    """Until then, a replica that lacks the record may answer queries without asking for it."""

    @classmethod
    def of(cls, outcome: Outcome[Any], route: Route, network: Network) -> "_Tally":
        alone, agreed, lease_end = len(route.replicas) == 1 and bool(outcome.answers), True, 0.0
        stored = [peer.id for peer, _ in outcome.answers]
        for (_, reply), received in zip(outcome.answers, outcome.times, strict=True):
            well_formed = type(reply) is list and len(reply) == 3 and type(reply[2]) is list
            needed, ids, lease_holders = reply if well_formed else (None, None, [None])
            alone &= needed == 1
            agreed &= ids == [contact.id for contact in route.replicas]
            if any(holder not in stored for holder in lease_holders):
                lease_end = max(lease_end, received + LEASE_SECONDS)
        return cls(1 if alone else network.majority, agreed, lease_end)


def _read_page(reply: object, after: bytes) -> tuple[list[bytes], bool]:
    page, degraded = wire.fields(reply, "a page", 2)
    page = [wire.blob(data, "a record") for data in wire.items(page, "a page")]
    if page and record_id(page[-1]) <= after:
        raise Unavailable("a replica sent a shard's records out of order")
    return page, bool(degraded)
