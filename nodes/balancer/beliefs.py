"""Thompson sampling among services that change.

A service is in one of a few hidden *states*: down, or succeeding at one of the rates in `RATES`.
A *belief* gives each state a probability. It starts from the community's answer, and each outcome
of this process updates it by Bayes' rule. Between outcomes the service may change its state, which
is likeliest when it is down. So a few failures outweigh any record, and doubt about a service that
is not being called grows until it is tried again. This is the filter of a hidden Markov model.

To choose, draw a state for each service. Its worth is that state's rate times what a successful
call to it scores, its *quality*. Take any service whose worth is close to the highest.
"""

import math
from bisect import bisect
from collections import deque
from collections.abc import Mapping, Sequence
from itertools import accumulate
from operator import mul
from random import Random
from statistics import median_high
from typing import NamedTuple, TypeAlias

from nodes.balancer.experience import MOST_SERVICES, Experience, Outcome, Track
from nodes.balancer.observing import LATENCY
from nodes.results import Answer, Ranking
from overlay.runtime import remember

Chances: TypeAlias = Sequence[float]
"""A probability for each state."""

_STEPS = 16
RATES = (*(math.cos((i + 0.5) * math.pi / 2 / _STEPS) ** 2 for i in range(_STEPS - 1)), 0.001)
"""Best first, and spaced so that each is as hard to tell from the next. The last is *down*."""

_HEALTHY, _DOWN = 0.5, 0.15
"""How often an endpoint of which nothing is known is in one of the two best states, and down."""
_CHANGE_IN_USE = 1e-3
"""The chance of a change with each call to the service itself."""
_CHANGE_AT_REST = 1e-5
"""The same with each call to another. It sets how much traffic is spent on the worse services."""
_RECOVERY = 3e-4
"""The same for a service that is down, or that only the community has spoken of. Such a service is
tried about once in a hundred calls."""
_DOUBT = 0.005
"""The chance that the community's answer is simply wrong. It bounds what a lie can cost."""
_LEAST_DEVIATION = 0.02
_DEVIATIONS_IN_INTERVAL = 3.29
"""The width of a normal distribution's middle 90%."""
_ALERT = 0.9
"""The chance that an alert is right, and that the service has gone down or come up."""
_CLEAR_SHIFT = 0.15
"""`recent` counts as an alert when it is this far from `trust`, which follows a change slowly."""
_CLOSE = 0.025
"""Services whose worth is this near the highest share the load. It spans the two best states."""
_CAUTION = 0.05
"""Their shares are inverse to this plus their chance of failing, so that the proven get more."""
_LEADERS = 32
"""Anyone can list services, and among thousands one would always have a lucky draw."""
_QUALITIES_KEPT = 7
_RECENT = 50
"""For so many calls or picks, what the process saw for itself is the latest word on a service."""


def _scaled(weights: Sequence[float]) -> Chances:
    total = sum(weights)
    return [weight / total for weight in weights]


def _mixed(old: Chances, new: Chances, share: float) -> Chances:
    return [a + share * (b - a) for a, b in zip(old, new, strict=True)]


RATED = _scaled([math.sqrt(rate * (1 - rate)) for rate in RATES])
"""The prior for what people rate: a score anywhere in 0..1."""
_FLAKY = _scaled(RATES[2:-1])
CALLED = [_HEALTHY / 2] * 2 + [(1 - _HEALTHY - _DOWN) * each for each in _FLAKY] + [_DOWN]
"""The prior for what programs call: mostly healthy, and sometimes down."""
_IS_DOWN = [0.0] * (_STEPS - 1) + [1.0]


def aged(chances: Chances, calls: float, change: float = _CHANGE_AT_REST) -> Chances:
    """The belief after so many calls to other services."""
    if calls <= 0:
        return chances
    stays = math.exp(-change * calls)
    kept = [each * stays for each in chances]
    kept[-1] = chances[-1] * math.exp(-_RECOVERY * calls)
    changed = 1 - sum(kept)
    return [each + changed * usual for each, usual in zip(kept, CALLED, strict=True)]


def updated(chances: Chances, success: float) -> Chances:
    """The belief after one call to the service itself."""
    before = zip(_mixed(chances, CALLED, _CHANGE_IN_USE), RATES, strict=True)
    return _scaled([each * rate**success * (1 - rate) ** (1 - success) for each, rate in before])


def prior_of(answer: Answer, usual: Chances) -> tuple[Chances, float]:
    """The community's belief about a service, and its quality."""
    # A failure scores 0 on every criterion, so the highest of them is the rate of success.
    rate = max([answer.trust, *answer.by_criterion.values()])
    rate, quality = min(max(rate, 0), 1), max(answer.trust, 0) / rate if rate > 0 else 1
    if answer.interval:
        deviation = (max(answer.interval) - min(answer.interval)) / _DEVIATIONS_IN_INTERVAL
    else:
        deviation = math.sqrt(1 / 12 / (1 + max(answer.feedback, 0)))
    if usual is CALLED:
        # Even a flaky endpoint answers a few calls, so the first successes must not draw everyone.
        deviation = max(deviation, rate / (1 + max(answer.feedback, 0)))
    deviation = max(deviation, _LEAST_DEVIATION)
    likelihoods = (math.exp(-(((each - rate) / deviation) ** 2) / 2) for each in RATES)
    chances = _scaled([a * b for a, b in zip(usual, likelihoods, strict=True)])
    shift = 0 if answer.recent is None else answer.recent - answer.trust
    if usual is CALLED and (answer.alert or abs(shift) > _CLEAR_SHIFT):
        # Nodes of earlier releases give no `recent`, so their alerts do not say which way it went.
        has_fallen = rate > 0.5 if answer.recent is None else shift < 0
        chances = _mixed(chances, _IS_DOWN if has_fallen else CALLED, _ALERT)
    return _mixed(chances, usual, _DOUBT), quality


class Draw(NamedTuple):
    """A worth that a service may have now, and its chance of failing over all states."""

    worth: float
    risk: float


class Belief:
    """What is believed of one service."""

    def __init__(self, chances: Chances, quality: float = 1.0, tick: float = 0.0) -> None:
        self._chances = self._heard = chances
        self._quality, self._tick = quality, tick
        self._qualities: deque[float] = deque(maxlen=_QUALITIES_KEPT)
        self.seen = 0
        """How many of the process's outcomes it has taken in."""
        self.seen_at_pick = 0
        self.feedback = self.rated = 0
        """The community's observations and the process's own, when an answer last counted."""

    def see(self, outcome: Outcome, weights: Mapping[str, float]) -> None:
        if outcome.tick - self._tick > _RECENT and outcome.success:
            self._qualities.clear()
        self._chances = updated(self._at(outcome.tick), outcome.success)
        self._tick = max(self._tick, outcome.tick)
        self.seen += 1
        total = sum(weights.get(name, 1) for name in outcome.scores)
        if outcome.success and total:
            score = sum(weights.get(name, 1) * x for name, x in outcome.scores.items()) / total
            self._qualities.append(score / outcome.success)

    def hear(self, chances: Chances, quality: float) -> float:
        """As far as the community's belief has moved, take the service to have changed likewise."""
        gained = [max(new - old, 0) for old, new in zip(self._heard, chances, strict=True)]
        moved = sum(gained)
        if not self.seen:
            self._chances = chances
        elif moved:
            self._chances = _mixed(self._chances, _scaled(gained), moved)
        self._heard, self._quality = chances, quality
        return moved

    def draw(self, tick: float, overdue: Sequence[float], random: Random) -> Draw:
        """`overdue` has the ticks of unanswered calls, which count as failures meanwhile."""
        chances, since = self._at(overdue[0] if overdue else tick), self._tick
        for begun, until in zip(overdue, [*overdue[1:], tick], strict=False):
            chances = aged(updated(chances, 0), until - max(begun, since))
        rate = RATES[bisect(list(accumulate(chances)), random.random(), hi=_STEPS - 1)]
        risk = 1 - sum(map(mul, chances, RATES))
        # A slow service may have become fast, and one slow call may have been its first connection.
        if random.random() < _RECOVERY * (tick - since) or len(self._qualities) == 1:
            return Draw(rate, risk)
        quality = median_high(self._qualities) if self._qualities else self._quality
        return Draw(rate * quality, risk)

    def _at(self, tick: float) -> Chances:
        return aged(self._chances, tick - self._tick, _CHANGE_AT_REST if self.seen else _RECOVERY)


class Chooser:
    """Beliefs about a community's services, from the answers to one query and from experience."""

    def __init__(self, experience: Experience, weights: Mapping[str, float]) -> None:
        self.experience, self._weights = experience, weights
        self.answers: dict[str, Answer] = {}
        self._leaders: list[str] = []
        self._others: list[str] = []
        self._beliefs: dict[str, Belief] = {}
        self._of_calls = False
        self._picks = 0

    def hear(self, ranking: Ranking) -> bool:
        """Take a new answer. True if it brought news."""
        answers = {each.service: each for each in ranking.services}
        leaders = [each.service for each in ranking.services if each.feedback][:_LEADERS]
        others = sorted(answers.keys() - leaders)
        with self.experience.lock:  # Other threads may be choosing.
            news = answers.keys() != self.answers.keys()
            self.answers, self._leaders, self._others = answers, leaders, others
            self._of_calls = LATENCY in ranking.criteria
            for service in self._beliefs.keys() & self.answers.keys():
                news |= self._hear_of(service) > 0.5
        return news

    def choose(self, names: Sequence[str], random: Random) -> str:
        with self.experience.lock:
            self._picks += 1
            draws = [self._draw(name, random) for name in names]
        enough = max(draws).worth * (1 - _CLOSE)
        shares = [(worth >= enough) / (_CAUTION + risk) for worth, risk in draws]
        return random.choices(names, shares)[0]

    def listed(self, random: Random) -> list[str]:
        """The leading services and those in use. One stands for all others, however many."""
        with self.experience.lock:
            used = [name for name in self.experience.tracks if name in self.answers]
            one = [random.choice(self._others)] if self._others else []
            return sorted({*self._leaders, *used, *one})

    @property
    def _usual(self) -> Chances:
        return CALLED if self._of_calls or self.experience.tick else RATED

    def _draw(self, service: str, random: Random) -> Draw:
        experience, track = self.experience, self.experience.tracks.get(service)
        if track is None and not (service in self.answers and self.answers[service].feedback):
            return Belief(self._usual).draw(0, (), random)
        belief = self._belief(service, track)
        overdue = [call.tick for call in experience.overdue(track)] if track else []
        return belief.draw(experience.tick, overdue, random)

    def _belief(self, service: str, track: Track | None) -> Belief:
        belief = self._beliefs.get(service)
        if belief is None or belief.seen > (track.total if track else 0):
            belief = Belief(self._usual, tick=self.experience.tick)
            remember(self._beliefs, service, belief, 2 * MOST_SERVICES)
            self._hear_of(service)
        if track and track.total > belief.seen:
            for outcome in track.since(belief.seen):
                belief.see(outcome, self._weights)
            belief.seen, belief.seen_at_pick = track.total, self._picks
        return belief

    def _hear_of(self, service: str) -> float:
        """An answer echoes the process's outcomes, so it counts only if it is mostly others'."""
        belief, answer = self._beliefs[service], self.answers.get(service)
        track = self.experience.tracks.get(service)
        rated = track.rated if track else 0
        if answer is None or not answer.feedback:
            return 0
        own = rated - belief.rated
        if own and answer.feedback - belief.feedback <= 2 * own:
            return 0
        if belief.seen and self._picks - belief.seen_at_pick < _RECENT:
            return 0
        belief.feedback, belief.rated = answer.feedback, rated
        return belief.hear(*prior_of(answer, self._usual))
