"""Clients, endpoints and a community on a virtual clock, for the picking benchmark.

The picker, `observe`, the roll-up rows and the default model are the real ones. Only the network is
left out: observations reach the model, which is fitted anew, once a virtual second.
"""

import asyncio
import heapq
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from random import Random
from typing import Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

from nodes.balancer.observing import LATENCY, SLOW_SECONDS, SUCCESS, Observation
from nodes.balancer.picking import EXPLORE, Picker
from nodes.client import rollups
from nodes.community.kinds import OwnEntry
from nodes.community.values import SCORE_STEPS
from nodes.results import Answer, Ranking
from nodes.trust.feedback import Feedback
from nodes.trust.model import Fit, View, settle
from nodes.trust.models.adaptive import MODEL
from overlay.errors import Unavailable
from overlay.runtime import CLOCK, now

End: TypeAlias = Literal["ok", "error", "refusal", "timeout"]
"""A refusal is discarded by the caller, and a timeout cancels the call from outside."""

CRITERIA = (SUCCESS, LATENCY)
FIT_SECONDS = 1.0


class Policy(Protocol):
    """One client's way of choosing."""

    async def begin(self) -> tuple[str, Callable[[End], None]]:
        """The endpoint to call, and what to tell how the call ended."""


class RoundRobin:
    """Each in turn. With `ejection`, five failures in a row take an endpoint out, as in Envoy."""

    FAILURES, MOST_MULTIPLE = 5, 10

    def __init__(self, names: Sequence[str], random: Random, ejection: float = 0) -> None:
        self._names, self._turn, self._ejection = names, random.randrange(len(names)), ejection
        self._run, self._times = dict.fromkeys(names, 0), dict.fromkeys(names, 0)
        self._until = dict.fromkeys(names, 0.0)

    async def begin(self) -> tuple[str, Callable[[End], None]]:
        for _ in range(len(self._names) + 1):
            self._turn += 1
            name = self._names[self._turn % len(self._names)]
            if self._until[name] <= now():
                break
        return name, partial(self._end, name)

    def _end(self, name: str, end: End) -> None:
        self._run[name] = 0 if end == "ok" else self._run[name] + 1
        if self._run[name] >= self.FAILURES and self._until[name] <= now():
            self._run[name], self._times[name] = 0, min(self._times[name] + 1, self.MOST_MULTIPLE)
            self._until[name] = now() + self._ejection * self._times[name]


class DiscountedThompson:
    """Beta posteriors whose counts all fade with each call (Raj and Kalyani, 2017)."""

    def __init__(self, names: Sequence[str], random: Random, discount: float) -> None:
        self._random, self._discount = random, discount
        self._counts = {name: [0.0, 0.0] for name in names}

    async def begin(self) -> tuple[str, Callable[[End], None]]:
        draws = {n: self._random.betavariate(1 + a, 1 + b) for n, (a, b) in self._counts.items()}
        name = max(draws, key=draws.__getitem__)
        return name, partial(self._end, name)

    def _end(self, name: str, end: End) -> None:
        for counts in self._counts.values():
            counts[:] = (self._discount * each for each in counts)
        self._counts[name][end != "ok"] += 1


class Community:
    """What the nodes would hold and answer."""

    def __init__(self) -> None:
        self._rows: dict[tuple[str, str], list[rollups.Row]] = defaultdict(list)
        self._fitted: tuple[float, Feedback, Fit] | None = None

    def add(self, rater: str, service: str, steps: tuple[int, ...]) -> None:
        self._rows[rater, service].append(rollups.Row(1, round(now() * 1000), steps))

    def rank(self, viewer: str) -> Ranking:
        if not self._rows:
            raise Unavailable("nothing is rated yet")
        if self._fitted is None or now() - self._fitted[0] >= FIT_SECONDS:
            feedback = self._feedback()
            self._fitted = now(), feedback, MODEL.fit(feedback, np.ones(2), settle(MODEL, {}))
        _, feedback, fit = self._fitted
        which = np.arange(len(feedback.services))
        e = fit.services(View(now(), feedback.rater_index(viewer)), which)
        assert e.low is not None and e.high is not None and e.risk is not None
        observations = np.bincount(feedback.service, feedback.count)
        answers = [
            Answer(
                service=name,
                trust=float(e.trust[i]),
                direct=None,
                indirect=None,
                confidence=None,
                risk=float(e.risk[i]),
                raters=0,
                feedback=int(observations[i]),
                interval=[float(e.low[i]), float(e.high[i])],
                alert=e.alerts[i] if e.alerts else None,
                recent=None if e.recent is None else float(e.recent[i]),
                by_criterion={}
                if e.by_criterion is None
                else dict(zip(feedback.criteria, e.by_criterion[i].tolist(), strict=True)),
            )
            for i, name in enumerate(feedback.services)
        ]
        return Ranking(
            community="c",
            model=MODEL.name,
            at=now(),
            services=answers,
            criteria=[*CRITERIA],
            total=0,
        )

    def _feedback(self) -> Feedback:
        for each in self._rows.values():
            if len(each) > rollups.ROWS:
                each[:] = rollups.merged(each)
        raters, services = ({*names} for names in zip(*self._rows, strict=True))
        rater_at, service_at = ({n: i for i, n in enumerate(sorted(s))} for s in (raters, services))
        rows = [
            (rater_at[rater], service_at[service], row.time_ms, row.observations, *row.means)
            for (rater, service), each in self._rows.items()
            for row in each
        ]
        table = np.array(rows)
        return Feedback.arrange(
            raters=[*rater_at],
            services=[*service_at],
            criteria=CRITERIA,
            rater=table[:, 0],
            service=table[:, 1],
            time=table[:, 2] / 1000,
            count=table[:, 3],
            scores=table[:, 4:] / SCORE_STEPS,
        )


class Trustmesh:
    """`pick` and `observe` with default arguments. A liar publishes the opposite of what it saw."""

    def __init__(
        self,
        names: Sequence[str],
        random: Random,
        community: Community | None,
        lies: bool = False,
    ) -> None:
        """Without a `community` the overlay is down."""
        self._names, self._community, self._lies = names, community, lies
        self._key, self._picker = f"{random.getrandbits(64):x}", Picker(self._rank, random)

    async def begin(self) -> tuple[str, Callable[[End], None]]:
        name = await self._picker.pick("c", self._names, EXPLORE, None, {})
        settings = SLOW_SECONDS, SUCCESS, True, Exception
        call = Observation(self._send, self._picker.experience, "c", name, *settings)
        return name, partial(self._end, call.__enter__())

    @staticmethod
    def _end(call: Observation, end: End) -> None:
        if end == "refusal":
            call.discard()
        errors = {"error": ConnectionError(), "timeout": asyncio.CancelledError()}
        call.__exit__(None, errors.get(end), None)

    async def _rank(self, _: str) -> Ranking:
        if self._community is None:
            raise Unavailable("the overlay is down")
        return self._community.rank(self._key)

    def _send(self, _: str, entry: OwnEntry, __: bool) -> None:
        steps = tuple(entry.steps[name] for name in CRITERIA)
        if self._lies:
            steps = (0, 0) if any(steps) else (SCORE_STEPS, SCORE_STEPS)
        if self._community:
            self._community.add(self._key, entry.service, steps)


class Request(NamedTuple):
    """A call that a client is to make."""

    at: float
    client: int


class Made(NamedTuple):
    """A call that was made."""

    at: float
    client: int
    endpoint: str
    ok: bool


@dataclass
class World:
    """`serve` says how a call to an endpoint at some time ends, and how long it takes."""

    serve: Callable[[str, float], tuple[End, float]]
    policy_of: Callable[[int], Policy]
    _time: float = 0.0
    _ending: list[tuple[float, int, Callable[[], None]]] = field(default_factory=list)

    async def play(self, requests: Sequence[Request]) -> list[Made]:
        """Calls begin on time, whether or not earlier ones have ended."""
        clock = CLOCK.set(lambda: self._time)
        policies: dict[int, Policy] = {}
        made = []
        for number, (at, client) in enumerate(sorted(requests)):
            while self._ending and self._ending[0][0] <= at:
                self._time, _, finish = heapq.heappop(self._ending)
                finish()
            self._time = at
            if client not in policies:
                policies[client] = self.policy_of(client)
            endpoint, tell = await policies[client].begin()
            await asyncio.sleep(0)  # A refresh of the ranking runs now.
            end, seconds = self.serve(endpoint, at)
            ending: Callable[[], None] = partial(tell, end)
            heapq.heappush(self._ending, (at + seconds, number, ending))
            made.append(Made(at, client, endpoint, end == "ok"))
        CLOCK.reset(clock)
        return made
