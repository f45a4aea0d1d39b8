"""Using the overlay from outside: writing to a key's replicas and asking them.

`formats` knows which release each node runs, `reading` reads one node's whole copy, `writing` adds
up the replies to a write, `retries` decides whether to try again, and `witness` asks one node about
others.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Sequence
from contextlib import suppress
from functools import partial
from hashlib import sha256
from itertools import count
from typing import Any

from overlay import limits, wire
from overlay.client import reading
from overlay.client.formats import Formats
from overlay.client.retries import Retries
from overlay.client.witness import ask_witness
from overlay.client.writing import Tally, may_have_stored, unconfirmed
from overlay.errors import (
    BadInput,
    Degraded,
    Restarted,
    TrustmeshError,
    Unavailable,
    Unreachable,
    is_unknown_operation,
)
from overlay.formats import fresh_to_wire
from overlay.network import Contact, Network
from overlay.records import Record, record_id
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

    @property
    def round_trip(self) -> float:
        """The typical round trip to a node, in seconds. It is 0 until one has been measured."""
        return self.hedger.round_trip

    def own_writes(self, key: bytes) -> OwnWrites:
        return self._own_writes.get(key) or OwnWrites()

    async def format_of(self, key: bytes) -> int:
        """The newest format that the key's replicas, and the nodes next in line, all take.

        The format of a majority of the replicas must be found out. A node is passed over only if
        it is down, and is not known to be older. If it is older after all, it cannot copy the
        shard until it is upgraded, and clients ask the others meanwhile.
        """
        for attempt in range(2):
            route = await self.routes.route(key, anew=attempt > 0)
            nodes = [*route.replicas, *route.stand_ins]
            await self._learn_formats(nodes, patience=0)
            if silent := self._of_unknown_format(nodes):
                self.routes.suspect(key, route)
                if (reached := await ask_witness(self.hedger, route, silent)) is None:
                    await self._learn_formats(silent, PATIENCE_SECONDS)
                for node, version in (reached or {}).items():
                    self._formats.note(node, version)
            needed = min((await self.network()).majority, len(route.replicas))
            if len(self._formats.known(route.replicas)) >= needed:
                return min(self._formats.known(nodes))
        addresses = ", ".join(node.address for node in self._of_unknown_format(route.replicas))
        raise Unavailable(f"no quorum: there is no answer from {addresses}")

    async def format_of_node(self, peer: Contact) -> int:
        return await self._formats.ask(peer)

    async def unreachable(self, nodes: Sequence[Contact]) -> list[Contact]:
        """Those of these nodes that do not answer this client's ping."""
        replies = await self.hedger.hedged(
            nodes, self.hedger.ping, need=len(nodes), patience=PATIENCE_SECONDS
        )
        return replies.unreachable()

    async def put(self, record: Record, lineage: Lineage | None = None) -> int:
        """Write to every replica, and return how many have it once a majority does.

        With its `lineage`, this client's later queries are answered only from copies that have it.
        It raises `Unconfirmed` if it fails and a replica may have the record. After any other
        error, no replica has taken the record from this call.
        """
        attempts: list[Replies[Any]] = []
        try:
            async with self._slots:
                copies = await self._put(record, attempts)
        except TrustmeshError as error:
            if any(map(may_have_stored, attempts)):
                raise unconfirmed(error) from None
            raise
        if lineage:
            key = record.key
            remember(self._own_writes, key, self.own_writes(key), limits.TRACKED_KEYS)
            self._own_writes[key].add(lineage)
        return copies

    async def _put(self, record: Record, attempts: list[Replies[Any]]) -> int:
        key, retries = record.key, Retries(self.hedger, self._timing)
        while True:
            route = await self.routes.route(key, anew=bool(attempts))
            network = await self.network()
            replies = await self.hedger.hedged(
                route.replicas,
                lambda peer: self.hedger.call(peer, "put", record.data),
                need=min(network.majority, len(route.replicas)),
                want=len(route.replicas),
                linger=0.9,
                patience=PATIENCE_SECONDS,
            )
            attempts.append(replies)
            tally = Tally.of(replies, route, network)
            if replies.failures or not tally.agreed:
                self.routes.suspect(key, route)
            if len(replies.answers) >= tally.needed:
                while (left := tally.lease_end - now()) > 0:
                    await asyncio.sleep(left + 0.001)
                return len(replies.answers)
            # The first admissions are what lets a closed network's nodes find each other.
            changing = not tally.agreed or key == ROSTER_KEY
            if not await retries.are_worthwhile(replies, route, changing):
                raise Unavailable(
                    f"no quorum: the write needs {tally.needed} replicas and reached "
                    f"{len(replies.answers)} "
                    f"({replies.causes() or 'the network has no more nodes in reach'})"
                    + retries.advice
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

        A replica that is degraded or still filling is used only if no other answers. So is one of
        the first release beside newer ones.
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
            peer, (began, reply) = await self._query_replicas(
                key, after, "read", (key, b"", fresh_to_wire(True))
            )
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
        if self._formats.is_first_release(peer) and await self._newer_replicas(key, peer):
            degraded = True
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
        retries = Retries(self.hedger, self._timing)
        async with self._slots:
            for attempt in count():
                route = await self.routes.route(key, anew=attempt > 0)
                replicas = self._in_order(key, route)
                for strict in rounds:
                    replies = await self.hedger.hedged(
                        replicas,
                        partial(call, strict),
                        patience=self.hedger.hedge if strict else PATIENCE_SECONDS,
                        hasty=strict,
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
                if not await retries.are_worthwhile(replies, route):
                    break
        raise Unavailable(f"no replica could answer ({replies.causes()}){retries.advice}")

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
                newer = await self._newer_replicas(key, peer)
                if newer and (strict or not all(map(self.hedger.is_silent, newer))):
                    raise Degraded(f"{peer.address} runs an earlier release than other replicas")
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

    async def _newer_replicas(self, key: bytes, peer: Contact) -> list[Contact]:
        """The key's replicas of a later release than this one. They may hold what it refuses."""
        replicas = (await self.routes.route(key)).replicas
        if self._of_unknown_format(replicas):
            with suppress(Unavailable):
                await self.format_of(key)
        return self._formats.newer_than(peer, replicas)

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

    def _of_unknown_format(self, nodes: Sequence[Contact]) -> list[Contact]:
        return [node for node in nodes if not self._formats.is_current(node)]

    async def _learn_formats(self, nodes: Sequence[Contact], patience: float) -> None:
        if unsure := self._of_unknown_format(nodes):
            ask = partial(self._start, self.format_of_node)
            await self.hedger.hedged(unsure, ask, need=len(unsure), patience=patience)
