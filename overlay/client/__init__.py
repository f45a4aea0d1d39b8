"""Using the overlay from outside: writing to a key's replicas and asking them.

`formats` knows which nodes are of the first release, and `reading` reads one node's whole copy.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Sequence
from dataclasses import dataclass
from functools import partial
from hashlib import sha256
from itertools import count
from typing import Any

from overlay import limits, wire
from overlay.client import reading
from overlay.client.formats import Formats
from overlay.errors import (
    BadInput,
    Busy,
    Degraded,
    Moved,
    Refused,
    Restarted,
    Unavailable,
    Unreachable,
    is_unknown_operation,
)
from overlay.network import Contact, Network
from overlay.records import Record, record_id
from overlay.replication.leases import LEASE_SECONDS
from overlay.roster import ROSTER_KEY
from overlay.routing.route_cache import PATIENCE_SECONDS, Route, RouteCache
from overlay.runtime import Background, Runtime, Timing, now, remember
from overlay.supersession import Lineage, Superseders
from overlay.tokens import OwnWrites, Token
from overlay.transport import Transport
from overlay.transport.hedging import Hedger, Replies

_ANSWER_SECONDS = 600.0
"""The longest that a node which still answers pings may take over a request."""
_ATTEMPTS = 5
_FEW_ANSWERS = 4
"""A client that asks for no more, as a command does, gains nothing by finding the nearest node."""
_FAILOVER_SECONDS = 600.0
"""How long a client stays with a replica that took over. The other would have to load and fit."""
_LAST_ID = b"\xff" * 32
"""A fresh read from here returns no record, but makes the node catch up."""


class OverlayClient:
    """Writes records to a key's replicas and puts requests to them."""

    def __init__(
        self,
        transport: Transport,
        seeds: Sequence[str],
        timing: Timing | None = None,
        runtime: Runtime | None = None,
    ):
        self._timing, self._runtime = timing or Timing(), runtime or Runtime()
        self.hedger = Hedger(transport, self._timing)
        self.routes = RouteCache(self.hedger, seeds, self._timing)
        # Under a node's limit, with room for the calls that a hedge leaves running.
        self._slots = asyncio.Semaphore(limits.REQUESTS_IN_FLIGHT // 2)
        self._salt = self._runtime.random.randbytes(16)
        self._answers = 0
        self._failovers: dict[bytes, tuple[Contact, float]] = {}
        """By key, the replica that last answered when another did not, and when that was."""
        self._own_writes: dict[bytes, OwnWrites] = {}
        self._formats = Formats(self.hedger)
        self._background = Background()

    async def close(self) -> None:
        await self._background.close()
        await self.routes.close()
        await self.hedger.transport.close()

    async def network(self) -> Network:
        return await self.routes.network()

    def own_writes(self, key: bytes) -> OwnWrites:
        return self._own_writes.get(key) or OwnWrites()

    async def format_of(self, key: bytes) -> int:
        """The newest format that the key's replicas, and the nodes next in line, all take.

        A node that does not answer is passed over, unless it is known to be older. If it is older,
        it cannot copy the shard until it is upgraded, and marks its answers degraded meanwhile.
        """
        for attempt in range(2):
            route = await self.routes.route(key, anew=attempt > 0)
            nodes = [*route.replicas, *route.stand_ins]
            if unsure := [node for node in nodes if not self._formats.is_current(node)]:
                patience = PATIENCE_SECONDS if attempt else self.hedger.hedge
                ask = partial(self._start, self.format_of_node)
                await self.hedger.hedged(unsure, ask, need=len(unsure), patience=patience)
            if self._formats.known(route.replicas):
                return min(self._formats.known(nodes))
        raise Unavailable("no quorum: no replica answers")

    async def format_of_node(self, peer: Contact) -> int:
        return await self._formats.ask(peer)

    async def put(self, record: Record, lineage: Lineage | None = None) -> int:
        """Write to every replica, and return how many have it once a majority does.

        With its `lineage`, this client's later queries are answered only from copies that have it.
        """
        key, started = record.key, now()
        async with self._slots:
            for attempt in count():
                route = await self.routes.route(key, anew=attempt > 0)
                needed = min((await self.network()).majority, len(route.replicas))
                replies = await self.hedger.hedged(
                    route.replicas,
                    lambda peer: self.hedger.call(peer, "put", record.data),
                    need=needed,
                    want=len(route.replicas),
                    linger=0.9,
                    patience=PATIENCE_SECONDS,
                )
                tally = _Tally.of(replies, route, await self.network())
                needed, agreed = tally.needed, tally.agreed
                if replies.failures or not agreed:
                    self.routes.suspect(key, route)
                if len(replies.answers) >= needed:
                    while (left := tally.lease_end - now()) > 0:
                        await asyncio.sleep(left + 0.001)
                    if lineage:
                        remember(self._own_writes, key, self.own_writes(key), limits.TRACKED_KEYS)
                        self._own_writes[key].add(lineage)
                    return len(replies.answers)
                # The first admissions are what lets a closed network's nodes find each other.
                changing = not agreed or key == ROSTER_KEY
                if not await self._worth_retrying(replies, route, attempt, started, changing):
                    break
        raise Unavailable(
            f"no quorum: the write needs {needed} replicas and reached {len(replies.answers)} "
            f"({replies.causes() or 'the network has no more nodes in reach'})"
            + (". It may still spread from there, and take effect" if replies.answers else "")
        )

    async def ask(self, key: bytes, op: str, *args: object) -> tuple[Contact, Any]:
        """The answer of the first of a key's replicas to give one, and who that was."""

        def call(strict: bool, peer: Contact) -> asyncio.Future[Any]:
            return self.hedger.call(peer, op, *args, timeout=_ANSWER_SECONDS)

        return await self._first_answer(key, call, [False])

    async def query(
        self, key: bytes, op: str, *args: object, after: Sequence[Token] = ()
    ) -> tuple[Contact, Any]:
        """The same, from a copy that holds this client's writes and those that `after` names.

        A replica that is degraded or still filling is used only if no other answers.
        """
        peer, (_, result) = await self._query_replicas(key, after, op, args)
        return peer, result

    async def ask_node(self, peer: Contact, op: str, *args: object) -> Any:
        async with self._slots:
            return await self.hedger.ask(peer, op, *args, patience=1, timeout=_ANSWER_SECONDS)

    async def read(self, key: bytes, after: Sequence[Token] = ()) -> tuple[list[bytes], bool]:
        """A whole shard, fresh, and whether that is in doubt.

        The records are not yet verified, and some may be superseded.
        """
        for attempt in count(1):
            peer, (began, reply) = await self._query_replicas(key, after, "read", (key, b"", True))
            first, degraded = reading.page_from_wire(reply, b"")
            records = {record_id(data): data for data in first}
            try:
                if first:
                    async for page, _ in self.read_from(peer, key, False, record_id(first[-1])):
                        records.update((record_id(data), data) for data in page)
                    await self._require_no_loss(peer, key, after, began)
                break
            except Unavailable:
                if attempt == _ATTEMPTS:
                    raise
        return list(records.values()), degraded

    def read_from(
        self, peer: Contact, key: bytes, fresh: bool, after: bytes = b""
    ) -> AsyncIterator[tuple[list[bytes], bool]]:
        """One node's copy of a shard in batches, and whether each is in doubt.

        It starts `after` this id. A record may come twice.
        """
        return reading.CopyReader(partial(self.ask_node, peer), peer, key).pages(fresh, after)

    async def _require_no_loss(
        self, peer: Contact, key: bytes, after: Sequence[Token], incarnation: object
    ) -> None:
        """A restart, a hand-over or damage between two pages would leave a gap in a read."""
        call = partial(self._start, self._query, key, after, "read", (key, _LAST_ID, True), False)
        async with self._slots:
            replies = await self.hedger.hedged([peer], call, patience=PATIENCE_SECONDS)
        if replies.sole()[0] != incarnation:
            raise Restarted(f"{peer.address} restarted or lost records while it was being read")

    def _query_replicas(
        self, key: bytes, after: Sequence[Token], op: str, args: Sequence[object]
    ) -> Awaitable[tuple[Contact, Any]]:
        call = partial(self._start, self._query, key, after, op, args)
        return self._first_answer(key, call, [True, False])

    async def _first_answer(
        self,
        key: bytes,
        call: Callable[[bool, Contact], asyncio.Future[Any]],
        rounds: Sequence[bool],
    ) -> tuple[Contact, Any]:
        """`rounds` says, for each pass over the replicas, whether a degraded one may decline."""
        started = now()
        async with self._slots:
            for attempt in count():
                route = await self.routes.route(key, anew=attempt > 0)
                replicas = self._in_order(key, route)
                for strict in rounds:
                    replies = await self.hedger.hedged(
                        replicas,
                        partial(call, strict),
                        patience=self.hedger.hedge if strict else PATIENCE_SECONDS,
                        decisive=True,
                    )
                    if replies.failures:
                        self.routes.suspect(key, route)
                    if replies.answers and replies.failures:
                        taken_over = replies.answers[0][0], now()
                        remember(self._failovers, key, taken_over, limits.TRACKED_KEYS)
                    if replies.answers:
                        self._answers += 1
                        if self._answers > _FEW_ANSWERS:
                            self.hedger.measure(replicas)
                        return replies.answers[0]
                    if not any(isinstance(e, Degraded | Unreachable) for _, e in replies.failures):
                        break
                if not await self._worth_retrying(replies, route, attempt, started):
                    break
        raise Unavailable(f"no replica could answer ({replies.causes()})")

    def _in_order(self, key: bytes, route: Route) -> list[Contact]:
        """Each client has an order of its own. So clients spread over the replicas, and each stays
        with the one that has its fit cached and has checked its writes."""
        current, since = self._failovers.get(key, (None, 0.0))
        first = current if current and now() - since < _FAILOVER_SECONDS else None
        return sorted(
            route.replicas, key=lambda c: (c != first, sha256(self._salt + c.id).digest())
        )

    async def _query(
        self,
        key: bytes,
        after: Sequence[Token],
        op: str,
        args: Sequence[object],
        strict: bool,
        peer: Contact,
    ) -> tuple[object, Any]:
        """The replica's incarnation, or None for a node of the first release, and its answer."""
        own = self.own_writes(key)
        after = [token for token in after if token.key in (key, ROSTER_KEY)]
        for _ in range(_ATTEMPTS):
            if self._formats.is_first_release(peer):
                named = (record for token in after if token.key == key for record in token.records)
                await self._require_by_survey(peer, key, [*own.latest, *named])
                return None, await self.hedger.call(peer, op, *args, timeout=_ANSWER_SECONDS)
            (incarnation, unchecked), written = own.unchecked(peer.id), own.count
            tokens = [t.to_wire() for t in (Token(key, unchecked), *after) if t.records]
            try:
                time_ms = int(self._runtime.wall_time() * 1000)
                request = key, tokens, incarnation, time_ms, strict, op, args
                reply = await self.hedger.call(peer, "query", *request, timeout=_ANSWER_SECONDS)
            except Restarted:
                own.forget_checks(peer.id)
            except BadInput as error:
                if not (is_unknown_operation(error) and "'query'" in str(error)):
                    raise
                self._formats.note_first_release(peer)
            else:
                incarnation, result = wire.fields(reply, "a query's answer", 2)
                own.note_checked(peer.id, incarnation, written)
                return incarnation, result
        raise Unavailable(f"{peer.address} keeps losing records")

    async def _require_by_survey(self, peer: Contact, key: bytes, records: list[Lineage]) -> None:
        """A node of the first release takes no tokens, so it must show that it has each record.

        It is asked for the narrowest range of ids around each, which spares sending the records.
        """
        superseders = Superseders(records)
        ids = sorted({record.id for record in records if not superseders.supersedes(record)})
        if ids:
            await self.hedger.call(peer, "read", key, _LAST_ID, True, timeout=_ANSWER_SECONDS)
        for start in range(0, len(ids), limits.SURVEY_RANGES):
            wanted = ids[start : start + limits.SURVEY_RANGES]
            reply = await self.hedger.call(peer, "survey", key, [id_.hex()[:-1] for id_ in wanted])
            for id_, found in zip(wanted, wire.fields(reply, "a survey", len(wanted)), strict=True):
                if id_ not in wire.items(wire.fields(found, "a range", 2)[0], "ids"):
                    raise Unavailable(f"{peer.address} lacks a write that the answer must count")

    def _start(
        self, work: Callable[..., Coroutine[Any, Any, Any]], *args: object
    ) -> asyncio.Future[Any]:
        return self._background.start(work(*args))

    async def _worth_retrying(
        self,
        replies: Replies[Any],
        route: Route,
        attempt: int,
        started: float,
        changing: bool = False,
    ) -> bool:
        """Raises a refusal that will stand. Else waits a little, if the network may yet heal."""
        errors = [error for _, error in replies.failures]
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


@dataclass(frozen=True)
class _Tally:
    """What the replicas' acknowledgements of a write add up to."""

    needed: int
    agreed: bool
    """Whether they all see the replica set as we do."""
    lease_end: float
    """Until then, a replica that lacks the record may answer queries without asking for it."""

    @classmethod
    def of(cls, replies: Replies[Any], route: Route, network: Network) -> "_Tally":
        alone, agreed, lease_end = len(route.replicas) == 1 and bool(replies.answers), True, 0.0
        stored = [peer.id for peer, _ in replies.answers]
        for (_, reply), received in zip(replies.answers, replies.times, strict=True):
            well_formed = type(reply) is list and len(reply) == 3 and type(reply[2]) is list
            needed, ids, lease_holders = reply if well_formed else (None, None, [None])
            alone &= needed == 1
            agreed &= ids == [contact.id for contact in route.replicas]
            if any(holder not in stored for holder in lease_holders):
                lease_end = max(lease_end, received + LEASE_SECONDS)
        return cls(1 if alone else network.majority, agreed, lease_end)
