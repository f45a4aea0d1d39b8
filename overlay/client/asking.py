"""A client's way to an answer: which replica is asked, on what terms, and who is asked next.

A query is one call to one replica, with no task of its own. Whatever a failure teaches about that
replica is noted afterwards, and the next replica is asked.
"""

import asyncio
from collections.abc import Callable, Sequence
from functools import partial
from itertools import count
from typing import Any, TypeAlias

from overlay import limits, wire
from overlay.client import format1
from overlay.client.formats import FIRST_FORMAT, Formats, is_answer_of_format_2
from overlay.client.retries import Retries
from overlay.errors import Degraded, Malformed, NotFound, Restarted, Unavailable, Unreachable
from overlay.network import Contact
from overlay.roster import ROSTER_KEY
from overlay.routing.route_cache import PATIENCE_SECONDS, RouteCache
from overlay.runtime import Background, Runtime, Timing, now, remember
from overlay.supersession import Lineage
from overlay.tokens import OwnWrites, Token
from overlay.transport.hedging import ANSWER_SECONDS, Hedger, Replies

_Call: TypeAlias = Callable[[bool, Contact], asyncio.Future[Any]]
"""Asks one replica. The flag says whether a degraded one should decline."""

_FEW_ANSWERS = 4
"""A client that asks for no more, as a command does, gains nothing by finding the nearest node."""
_FAILOVER_SECONDS = 600.0
"""How long a client stays with a replica that took over. The other would have to load and fit."""


class Asker:
    """Puts requests to the replicas of keys, and knows the writes that their answers must count."""

    def __init__(
        self,
        hedger: Hedger,
        routes: RouteCache,
        formats: Formats,
        background: Background,
        timing: Timing,
        runtime: Runtime,
    ) -> None:
        self._hedger, self._routes, self._formats = hedger, routes, formats
        self._background, self._timing, self._runtime = background, timing, runtime
        self._rotation = runtime.random.getrandbits(32)
        self._direction = runtime.random.choice((1, -1))
        self._answers = 0
        self._failovers: dict[bytes, tuple[Contact, float]] = {}
        """By key, the replica that last answered when another did not, and when that was."""
        self._own_writes: dict[bytes, OwnWrites] = {}
        self._no_writes = OwnWrites()

    def own_writes(self, key: bytes) -> OwnWrites:
        return self._own_writes.get(key, self._no_writes)

    def note_write(self, key: bytes, lineage: Lineage) -> None:
        own = self._own_writes.get(key) or OwnWrites()
        own.add(lineage)
        remember(self._own_writes, key, own, limits.TRACKED_KEYS)

    async def ask(self, key: bytes, op: str, args: Sequence[object]) -> tuple[Contact, Any]:
        """The answer of the first replica to give one, and who that was."""

        def call(strict: bool, peer: Contact) -> asyncio.Future[Any]:
            return self._hedger.call(peer, op, *args, timeout=ANSWER_SECONDS)

        return await self._first_answer(key, call, strict_first=False)

    async def query(
        self, key: bytes, op: str, args: Sequence[object], after: Sequence[Token]
    ) -> tuple[Contact, object, Any]:
        """Who answered, its incarnation (None in format 1), and its answer."""
        own = self.own_writes(key)
        written, call = own.count, partial(self._send, key, op, args, after)
        try:
            peer, reply = await self._first_answer(key, call, strict_first=True)
            ask_again = is_answer_of_format_2(reply) and await self._formats.are_mixed(key)
        except NotFound:
            if not (ask_again := await self._formats.are_mixed(key)):
                raise
        if ask_again:  # Now that the formats are known, the newer replicas come first.
            peer, reply = await self._first_answer(key, call, strict_first=True)
        incarnation, result = _unwrap(peer, reply)
        if written and incarnation is not None:
            own.note_checked(peer.id, incarnation, written)
        return peer, incarnation, result

    async def incarnation_of(self, peer: Contact, key: bytes, after: Sequence[Token]) -> object:
        """It changes when the replica restarts, or loses records of this shard."""
        call = partial(self._send, key, "ping", (), after, False)
        replies = await self._hedger.hedged([peer], call, patience=PATIENCE_SECONDS)
        self._learn(key, replies)
        return _unwrap(peer, replies.sole())[0]

    def _send(
        self,
        key: bytes,
        op: str,
        args: Sequence[object],
        after: Sequence[Token],
        strict: bool,
        peer: Contact,
    ) -> asyncio.Future[Any]:
        if self._formats.is_earlier_release(peer):
            return self._background.start(self._ask_earlier(key, op, args, after, strict, peer))
        return self._call_query(key, op, args, after, strict, peer)

    async def _ask_earlier(
        self,
        key: bytes,
        op: str,
        args: Sequence[object],
        after: Sequence[Token],
        strict: bool,
        peer: Contact,
    ) -> Any:
        """Newer replicas may hold records that this one refuses, so it is the last resort."""
        newer = await self._formats.newer_replicas(key, peer)
        if newer and (strict or not all(map(self._hedger.is_silent, newer))):
            raise Degraded(f"{peer.address} runs an earlier release than other replicas")
        if not self._formats.is_first_release(peer):
            return await self._call_query(key, op, args, after, strict, peer)
        named = (record for token in after if token.key == key for record in token.records)
        due = [*self.own_writes(key).latest, *named]
        return await format1.query(self._hedger, peer, key, due, op, args)

    def _call_query(
        self,
        key: bytes,
        op: str,
        args: Sequence[object],
        after: Sequence[Token],
        strict: bool,
        peer: Contact,
    ) -> asyncio.Future[Any]:
        incarnation, unchecked = self.own_writes(key).unchecked(peer.id)
        tokens = [token.to_wire() for token in after if token.key in (key, ROSTER_KEY)]
        if unchecked:
            tokens.append(Token(key, unchecked).to_wire())
        terms = key, tokens, incarnation, int(self._runtime.wall_time() * 1000), strict
        return self._hedger.call(peer, "query", *terms, op, args, timeout=ANSWER_SECONDS)

    async def _first_answer(
        self, key: bytes, call: _Call, strict_first: bool
    ) -> tuple[Contact, Any]:
        """With `strict_first`, degraded replicas decline in a first pass over the replicas."""
        if key not in self._routes:
            call = await self._begin_early(key, call, strict_first)
        retries = Retries(self._hedger, self._timing)
        for attempt in count():
            route = await self._routes.route(key, anew=attempt > 0)
            replicas, strict = self._in_order(key, route.replicas), strict_first
            while True:
                replies = await self._hedger.hedged(
                    replicas,
                    partial(call, strict),
                    patience=self._hedger.hedge if strict else PATIENCE_SECONDS,
                    hasty=strict,
                    decisive=True,
                )
                if replies.failures:
                    self._routes.suspect(key, route)
                    self._learn(key, replies)
                if replies.answers:
                    self._answers += 1
                    if self._answers > _FEW_ANSWERS:
                        self._hedger.measure(replicas)
                    return replies.answers[0]
                errors = [error for _, error in replies.failures]
                if any(map(format1.lacks_query, errors)):
                    continue
                if not (strict and any(isinstance(e, Degraded | Unreachable) for e in errors)):
                    break
                strict = False
            if not await retries.are_worthwhile(replies, route):
                break
        raise Unavailable(f"no replica could answer ({replies.causes()}){retries.advice}")

    async def _begin_early(self, key: bytes, call: _Call, strict: bool) -> _Call:
        """Ask the replica that a hint names, while the route is being found.

        The result is `call`, except that it gives this reply the first time that it is to ask the
        same replica in the same way.
        """
        hint = await self._routes.guess(key)
        likely = self._in_order(key, hint.replicas)[:1] if hint else []
        begun = {(strict, peer): call(strict, peer) for peer in likely}
        return lambda strict, peer: begun.pop((strict, peer), None) or call(strict, peer)

    def _learn(self, key: bytes, replies: Replies[Any]) -> None:
        for peer, error in replies.failures:
            if isinstance(error, Restarted):
                self.own_writes(key).forget_checks(peer.id)
            elif format1.lacks_query(error):
                self._formats.note(peer, FIRST_FORMAT)
        if replies.failures and replies.answers:
            remember(self._failovers, key, (replies.answers[0][0], now()), limits.TRACKED_KEYS)

    def _in_order(self, key: bytes, replicas: Sequence[Contact]) -> list[Contact]:
        """Each client has an order of its own. So clients spread over the replicas, and each
        stays with the one that has its fit cached and has checked its writes."""
        replicas = replicas[:: self._direction]
        current, since = self._failovers.get(key, (None, 0.0))
        if current and current in replicas and now() - since < _FAILOVER_SECONDS:
            start = replicas.index(current)
        else:
            start = (self._rotation ^ key[-1]) % max(1, len(replicas))
        return [*replicas[start:], *replicas[:start]]


def _unwrap(peer: Contact, reply: object) -> list[Any]:
    try:
        return wire.fields(reply, "a query's answer", 2)
    except Malformed as error:
        raise Unavailable(f"{peer.address} sent a malformed reply: {error}") from None
