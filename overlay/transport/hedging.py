"""Hedged calls: the nearest peer is asked first, and a dead one costs a short delay, not a timeout.

A call that is slow to return is followed by a ping. A peer that answers the ping is busy and is
waited for. One that does not is *silent*: the next peer is asked, and the silent one goes to the
back of the queue until it is heard from again.

Silence is only a reason to ask another peer as well. A peer that is needed is *given up* later,
after a time that follows its own measured round trips. Until one has been measured, it is given the
time that a first contact takes on a very long link.
"""

import asyncio
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import starmap
from math import inf
from statistics import median_low
from typing import Any, Generic, TypeVar

from overlay import limits
from overlay.errors import (
    BadInput,
    Degraded,
    Malformed,
    NotFound,
    TrustmeshError,
    UnknownOperation,
    Unreachable,
)
from overlay.network import Contact
from overlay.runtime import Timing, any_done, ignore_result, now, remember
from overlay.transport import Transport

T = TypeVar("T")

CALL_SECONDS = 30.0
ANSWER_SECONDS = 600.0
"""The longest that a node which still answers pings may take over a request."""
_PING_SECONDS = 3.0
_HEDGE_ROUND_TRIPS = 6
"""A call on a new connection takes four: for TCP, for TLS, for the greeting and for itself."""
_FIRST_CONTACT_SECONDS = 3.0
"""Those four round trips, at 750 ms each."""
_RECENT_SAMPLES = 3
"""A link counts as slower once this many pings in a row were slow."""
_TYPICAL_SAMPLES = 15
_STALL_SECONDS = 10.0
"""A peer that answers pings but not the call is joined by the next one after this long."""
_RECHECK_SECONDS = 0.5
_OUTDATED_SECONDS = 10.0
_DECLINED_SECONDS = 5.0
"""For this long, a peer that said it is degraded is asked after those that did not."""
_DECLINED_COST = 1e9
_NEAR_SECONDS = 0.01
_NEAR_FACTOR = 1.25
"""A peer within this factor of the nearest, and those seconds, counts as equally near."""
_SAMPLES = 2
"""A round trip is known after this many, as the first may include a handshake."""


@dataclass(slots=True)
class _Health:
    round_trip: float = inf
    """It falls at once and rises slowly, so it measures distance and not a moment's load."""
    samples: int = 0
    recent: tuple[float, ...] = ()
    """The latest round trips."""
    unanswered_since: float | None = None
    probed_at: float = -inf
    probe: asyncio.Future[Any] | None = None
    declined_at: float = -inf


@dataclass(slots=True)
class Replies(Generic[T]):
    """The answers and failures of a hedged call."""

    answers: list[tuple[Contact, T]] = field(default_factory=list)
    times: list[float] = field(default_factory=list)
    """When each answer had arrived."""
    failures: list[tuple[Contact, TrustmeshError]] = field(default_factory=list)

    def sole(self) -> T:
        """The answer of the one peer that was asked, or its error."""
        if not self.answers:
            raise self.failures[0][1]
        return self.answers[0][1]

    def unreachable(self) -> list[Contact]:
        return [peer for peer, error in self.failures if isinstance(error, Unreachable)]

    def causes(self) -> str:
        return "; ".join(dict.fromkeys(str(error) for _, error in self.failures))


class Hedger:
    """Makes calls to peers, and asks the next peer when one is silent."""

    def __init__(self, transport: Transport, timing: Timing) -> None:
        self.transport = transport
        self._least_hedge = timing.hedge
        self.round_trip = 0.0
        """The typical one, over all peers. It is 0 until a peer has answered."""
        self._round_trips: deque[float] = deque(maxlen=_TYPICAL_SAMPLES)
        self._health: dict[tuple[bytes, str], _Health] = {}

    @property
    def hedge(self) -> float:
        return max(self._least_hedge, _HEDGE_ROUND_TRIPS * self.round_trip)

    def hedge_for(self, peer: Contact) -> float:
        """The hedge, or more for a peer that is further away than most."""
        recent = self._of(peer).recent
        return max(self.hedge, _HEDGE_ROUND_TRIPS * min(recent)) if recent else self.hedge

    def call(
        self, peer: Contact, op: str, *args: object, timeout: float = CALL_SECONDS
    ) -> asyncio.Future[Any]:
        future = self.transport.call(peer, op, args, timeout)
        future.add_done_callback(partial(self._note, self._of(peer), now(), op in ("ping", "find")))
        return future

    def ping(self, peer: Contact) -> asyncio.Future[Any]:
        """At most one is in flight to a peer, so callers share it and must not cancel it."""
        health = self._of(peer)
        if health.probe is None or health.probe.done():
            health.probed_at = now()
            if health.unanswered_since is None:
                health.unanswered_since = health.probed_at
            health.probe = self.call(peer, "ping", timeout=self.quick_timeout(peer))
        return health.probe

    def quick_timeout(self, peer: Contact) -> float:
        """For a call that the peer answers at once, such as a ping."""
        return max(_PING_SECONDS, self.hedge_for(peer))

    def silence(self, peer: Contact) -> float:
        """For how long the peer has left a ping unanswered, with no large message in its way."""
        since = self._of(peer).unanswered_since
        return 0.0 if since is None else now() - max(since, self.transport.progressed_at(peer))

    def is_silent(self, peer: Contact) -> bool:
        silence = self.silence(peer)
        return silence > 0 and silence > 0.4 * self.hedge_for(peer)

    def is_given_up(self, peer: Contact, patience: float, hasty: bool = False) -> bool:
        """Whether it has been silent for `patience`, and for longer than its link explains."""
        if recent := self._of(peer).recent:
            patience = max(patience, 2 * max(recent))
        elif not hasty:
            patience = max(patience, _FIRST_CONTACT_SECONDS)
        return self.silence(peer) > max(patience, 2 * self.hedge_for(peer))

    def best_first(self, peers: Sequence[Contact]) -> list[Contact]:
        """The nearest first and the silent last. Those that are about as near stay as given."""

        def cost(peer: Contact) -> float:
            health = self._of(peer)
            if health.unanswered_since is not None and self.is_silent(peer):
                if now() - health.probed_at > _OUTDATED_SECONDS:
                    # The outage may have ended since, so patience with it starts again.
                    health.unanswered_since = now() - self.hedge_for(peer)
                if now() - health.probed_at > _RECHECK_SECONDS:
                    self.ping(peer)
                return inf
            if now() - health.declined_at < _DECLINED_SECONDS:
                return _DECLINED_COST
            return health.round_trip if health.samples >= _SAMPLES else 0.0

        costs = [cost(peer) for peer in peers]
        near = min(costs, default=0.0) * _NEAR_FACTOR + _NEAR_SECONDS
        if max(costs, default=0.0) <= near:
            return list(peers)
        order = sorted(range(len(peers)), key=lambda i: max(costs[i], near))
        return [peers[i] for i in order]

    def measure(self, peers: Sequence[Contact]) -> None:
        """Ping those whose round trip is not known yet. Until it is, they count as near."""
        for peer in peers:
            if (health := self._of(peer)).samples < _SAMPLES and health.unanswered_since is None:
                self.ping(peer)

    async def hedged(
        self,
        peers: Sequence[Contact],
        ask: Callable[[Contact], asyncio.Future[T]],
        *,
        need: int = 1,
        want: int = 0,
        linger: float = 0,
        patience: float,
        hasty: bool = False,
        decisive: bool = False,
    ) -> Replies[T]:
        """Ask peers, best first, until `need` have answered or no more can.

        With `want`, ask that many at once; with `linger`, give the rest that many hedge delays,
        unless they are silent. Silent peers that are needed are given up after `patience`, or later
        on a long link. A `patience` of 0 leaves them as soon as they are silent, and `hasty` allows
        no extra time for a first contact: both are for callers that can do without the answer. With
        `decisive`, a peer's verdict that the request is wrong or its subject unknown is raised,
        and no other is asked.
        """
        replies: Replies[T] = Replies()
        waiting = self.best_first(peers)[::-1]
        running: dict[asyncio.Future[T], tuple[Contact, float]] = {}
        want, enough_at = max(need, want), None
        try:
            while len(replies.answers) < want:
                pending = sum(starmap(self._may_answer, running.values()))
                while waiting and len(replies.answers) + pending < want:
                    peer = waiting.pop()
                    running[ask(peer)] = peer, now()
                    pending += not self.is_silent(peer)
                if len(replies.answers) >= need:
                    enough_at = enough_at or now()
                    if not (linger and pending) or now() - enough_at > linger * self.hedge:
                        break
                if not pending and all(
                    self.is_given_up(peer, patience, hasty) if patience else self.silence(peer) > 0
                    for peer, _ in running.values()
                ):
                    break
                await self._wait(running)
                self._collect(running, replies, decisive)
        finally:
            for future, (peer, _) in running.items():
                future.add_done_callback(ignore_result)
                replies.failures.append((peer, Unreachable(f"{peer.address} does not answer")))
        return replies

    async def ask(
        self, peer: Contact, op: str, *args: object, patience: float, timeout: float = CALL_SECONDS
    ) -> Any:
        """One call to one peer, given up once it has been silent for `patience`."""
        replies = await self.hedged(
            [peer], lambda _: self.call(peer, op, *args, timeout=timeout), patience=patience
        )
        return replies.sole()

    def _may_answer(self, peer: Contact, asked_at: float) -> bool:
        return not self.is_silent(peer) and now() - asked_at < _STALL_SECONDS

    async def _wait(self, running: dict[asyncio.Future[T], tuple[Contact, float]]) -> None:
        """Until a call ends, or a step has passed and the peers have been pinged."""
        # Two steps find a peer silent, and leave a little of the hedge for asking the next.
        step = 0.44 * self.hedge
        while True:
            started = now()
            if await any_done(list(running), step):
                return
            # If we woke late, it is we who were slow, and the answer may be waiting to be read.
            if now() - started < 2 * step or step > 1:
                break
            step *= 2
        for peer, _ in running.values():
            self.ping(peer)

    @staticmethod
    def _collect(
        running: dict[asyncio.Future[T], tuple[Contact, float]], replies: Replies[T], decisive: bool
    ) -> None:
        for future in [future for future in running if future.done()]:
            peer, _ = running.pop(future)
            try:
                replies.answers.append((peer, future.result()))
                replies.times.append(now())
            except asyncio.CancelledError:
                replies.failures.append((peer, Unreachable("the connection was closed")))
            except TrustmeshError as error:
                verdict = isinstance(error, BadInput | NotFound)
                if decisive and verdict and not isinstance(error, Malformed | UnknownOperation):
                    raise
                replies.failures.append((peer, error))

    def _of(self, peer: Contact) -> _Health:
        # By address too: the silence at a node's old one says nothing of its new one.
        health = self._health.get(key := (peer.id, peer.address))
        if health is None:
            remember(self._health, key, health := _Health(), limits.TRACKED_KEYS)
        return health

    def _note(self, health: _Health, sent: float, quick: bool, call: asyncio.Future[Any]) -> None:
        if call.cancelled():
            return
        error = call.exception()
        if isinstance(error, Unreachable):
            if health.unanswered_since is None:
                health.unanswered_since = sent
            return
        health.unanswered_since = None
        if isinstance(error, Degraded):
            health.declined_at = now()
        if quick:
            took = now() - sent
            health.round_trip = min(took, health.round_trip * 1.05 + 1e-4)
            health.samples += 1
            health.recent = (took, *health.recent)[:_RECENT_SAMPLES]
            self._round_trips.append(health.round_trip)
            self.round_trip = median_low(self._round_trips)
        elif health.samples:
            health.round_trip = min(now() - sent, health.round_trip)
