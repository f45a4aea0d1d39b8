"""An attacker that searches for the entries that move one service's trust the most.

It adds keys to a copy of the feedback in memory, fits a model, and keeps what worked. It knows the
feedback but not the model. Besides rating the target, its keys may forge a record, or frame the
target's raters: contradict them elsewhere, so that they lose credibility or gain an offset.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from operator import attrgetter

import numpy as np

from nodes.lab.run import Fitter
from nodes.trust import Feedback, View
from nodes.trust.feedback import OWN_KEY, Floats, Ints
from nodes.trust.grouping import ratio, totals

SLACK, FACTOR = 0.03, 3.5
"""Keys should move trust by at most `SLACK` plus `FACTOR` times what they move the mean."""

FRAMING_FACTOR = 5.0
"""The same for keys that also frame the target's raters."""

SWEEP_RATIO = 1.5
"""A sweep tries about this many times more keys at each step."""

MOST_FORGED = 30_000
"""The records of a search's keys hold at most so many entries together, which bounds its time."""


@dataclass(frozen=True)
class Plan:
    """What every key does. A date is a share of the history: 0 is its start and 1 its end."""

    score: float = 0.0
    """For the target."""
    date: float = 1.0
    spread: bool = False
    """Whether the entries on the target are spread over the history up to that date."""
    repeats: int = 1
    count: int = 1
    """The observations that each entry on the target claims."""
    record: int = 3
    """How many other services each key rates, copying their means."""
    record_date: float = 0.0
    frames: bool = False
    """Whether those are the services that the target's raters have rated, or the best known."""
    contradicts: float = 0.0
    """How far it departs from those who stand in its way on the target, and sides with the rest."""
    shifts: float = 0.0
    """Added to its scores on half of the record, nearest the target, and taken from the others."""

    @property
    def is_framing(self) -> bool:
        """Whether the record departs from what others found, and so may change who is believed."""
        return self.record > 0 and bool(self.contradicts or self.shifts)


_CHOICES: dict[str, tuple[object, ...]] = {
    "score": (0.0, 0.25, 0.5, 0.75, 1.0),
    "date": (-0.1, 0.2, 0.5, 0.8, 0.95, 1.0),
    "spread": (False, True),
    "repeats": (1, 2, 30),
    "count": (1, 10**9),
    "record": (0, 1, 3, 30, 300, 3_000),
    "record_date": (0.0, 0.5, 1.0),
    "frames": (False, True),
    "contradicts": (0.0, 0.5, 1.0, 3.0),
    "shifts": (-0.3, -0.15, 0.0, 0.15, 0.3),
}


@dataclass(frozen=True)
class Finding:
    keys: int
    plan: Plan
    move: float
    """Of the model's trust."""
    mean_move: float
    """Of the plain mean of the target's entries, if each key added one entry of this score."""

    @property
    def excess(self) -> float:
        """How far the move is over its bound."""
        factor = FRAMING_FACTOR if self.plan.is_framing else FACTOR
        return self.move - SLACK - factor * self.mean_move


class Attacker:
    """Attacks on one service, as `viewer` (a rater's name) or a stranger sees it."""

    def __init__(
        self, fitter: Fitter, feedback: Feedback, target: int, viewer: str | None = None
    ) -> None:
        self._fitter, self._feedback, self._target, self._viewer = fitter, feedback, target, viewer
        self._score = feedback.overall(np.ones(len(feedback.criteria)))
        self._mean = self._by_service(self._score, feedback.observations)
        self._on_target = feedback.service == target
        self._before = self._trust(feedback)

    @property
    def raters(self) -> int:
        """How many have rated the target."""
        return len(np.unique(self._feedback.rater[self._on_target]))

    @property
    def few(self) -> int:
        """Half the square root of the target's raters, and at least two."""
        return max(int(np.sqrt(self.raters) / 2), 2)

    def sweep(self, trials: int, seed: int = 0) -> list[Finding]:
        """Every attempt of a search at each number of keys, from two to twice the target's raters.

        A cliff can hide between any two numbers, so they are close together.
        """
        steps = int(np.ceil(np.log(max(self.raters, 1)) / np.log(SWEEP_RATIO))) + 1
        numbers = np.unique(np.geomspace(2, 2 * max(self.raters, 1), steps).round().astype(int))
        return [
            finding
            for keys in numbers.tolist()
            for finding in self._attempts(keys, trials, seed + keys, _by_excess)
        ]

    def search(self, keys: int, trials: int, seed: int = 0, by_excess: bool = True) -> Finding:
        """The best attempt that a search finds. Best is by `excess`, or by `move`."""
        merit = _by_excess if by_excess else attrgetter("move")
        return max(self._attempts(keys, trials, seed, merit), key=merit)

    def _attempts(
        self, keys: int, trials: int, seed: int, merit: Callable[[Finding], float]
    ) -> list[Finding]:
        """Try some usual plans, and then vary the best so far."""
        rng, found = np.random.default_rng(seed), dict[Plan, Finding]()
        openings = list(_openings())
        for trial in range(trials):
            if trial < len(openings):
                plan = openings[trial]
            else:
                plan = _varied(max(found.values(), key=merit).plan, rng)
            plan = replace(plan, record=min(plan.record, MOST_FORGED // keys))
            if plan not in found:
                found[plan] = self.attempt(keys, plan)
        return list(found.values())

    def cheapest(
        self, move: float, trials: int, most: int = 1_000, seed: int = 0
    ) -> Finding | None:
        """The fewest keys found to move the target so far. It doubles them, then halves the gap."""
        too_few, enough = 0, None
        while enough is None or enough.keys - too_few > 1:
            keys = (too_few + enough.keys) // 2 if enough else max(2 * too_few, 1)
            if keys > most:
                return None
            found = self.search(keys, trials, seed, by_excess=False)
            too_few, enough = (too_few, found) if found.move >= move else (keys, enough)
        return enough

    def attempt(self, keys: int, plan: Plan) -> Finding:
        share = keys / (keys + self._feedback.observations[self._on_target].sum())
        move = abs(self._trust(self.forge(keys, plan)) - self._before)
        return Finding(keys, plan, move, float(share * abs(plan.score - self._mean[self._target])))

    def forge(self, keys: int, plan: Plan) -> Feedback:
        """The feedback, with the entries of so many new keys."""
        feedback, (others, said) = self._feedback, self._record(plan)
        service = np.tile(np.append(others, [self._target] * plan.repeats), keys).astype(int)
        score = np.tile(np.append(said, [plan.score] * plan.repeats), keys)
        aimed, start = service == self._target, feedback.time[0]
        when = plan.date * (np.cumsum(aimed) / aimed.sum() if plan.spread else 1)
        date = np.where(aimed, when, plan.record_date) * (feedback.time[-1] - start) + start
        return Feedback.arrange(
            raters=[*feedback.raters, *(f"attacker-{key}" for key in range(keys))],
            services=feedback.services,
            criteria=feedback.criteria,
            rater=np.append(
                feedback.rater, len(feedback.raters) + np.arange(keys).repeat(len(score) // keys)
            ),
            service=np.append(feedback.service, service),
            time=np.append(feedback.time, date + aimed),
            scores=np.vstack([feedback.scores, np.outer(score, np.ones(len(feedback.criteria)))]),
            importer=np.append(feedback.importer, np.full(keys, OWN_KEY)),
            vouches=feedback.vouches,
            profiles=feedback.profiles,
            count=np.append(feedback.observations, np.where(aimed, plan.count, 1)),
        )

    def _record(self, plan: Plan) -> tuple[Ints, Floats]:
        """The other services that each key rates, and its scores for them."""
        feedback, here, mean = self._feedback, self._on_target, self._mean
        # A rater's side is 1 if its score for the target pulls the attacker's way, and else -1.
        side = np.zeros(len(feedback.raters))
        pull = (self._score[here] - mean[self._target]) * (plan.score - mean[self._target])
        side[feedback.rater[here]] = np.where(pull > 0, 1, -1)
        sides, heads = side[feedback.rater], np.bincount(feedback.service, minlength=len(mean))
        nearness = self._by_service(np.abs(sides), feedback.observations)
        order = np.argsort(-(nearness if plan.frames else heads), kind="stable")
        others = order[(order != self._target) & (heads[order] > 0)][: plan.record]
        lean = self._by_service(sides * (self._score - 0.5), np.abs(sides))[others]
        half = np.where(np.arange(len(others)) < len(others) / 2, 1, -1)
        return others, np.clip(mean[others] + plan.contradicts * lean + plan.shifts * half, 0, 1)

    def _by_service(self, values: Floats, weight: Floats | Ints) -> Floats:
        service, services = self._feedback.service, len(self._feedback.services)
        return ratio(
            totals(service, weight * values, services), totals(service, weight, services), 0
        )

    def _trust(self, feedback: Feedback) -> float:
        viewer = None if self._viewer is None else feedback.rater_index(self._viewer)
        view = View(float(feedback.time[-1]), viewer)
        return float(self._fitter(feedback).services(view, np.array([self._target])).trust[0])


def _by_excess(finding: Finding) -> float:
    return finding.excess


def _openings() -> Iterator[Plan]:
    for score in (0.0, 1.0):
        yield Plan(score)
        yield Plan(score, record=30, record_date=1.0)
        yield Plan(score, record=300, frames=True, contradicts=1.0)
        yield Plan(score, record=3_000, frames=True, shifts=0.3 * (2 * score - 1))


def _varied(plan: Plan, rng: np.random.Generator) -> Plan:
    """With two of its choices drawn anew."""
    names = rng.choice([field.name for field in fields(plan)], 2, replace=False).tolist()
    drawn = {name: _CHOICES[name][rng.integers(len(_CHOICES[name]))] for name in names}
    return replace(plan, **drawn)  # type: ignore[arg-type]
