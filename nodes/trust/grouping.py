"""Group-by on sorted arrays, which is most of what a vectorised trust model does."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodes.trust.feedback import Bools, Feedback, Floats, Ints

SLACK = 1e-9
"""Allowed in a comparison with a threshold, so that the last bit of a sum never decides it."""


@dataclass(frozen=True, eq=False)
class Runs:
    """Stretches of neighbouring rows that belong together. No run is empty."""

    start: Ints
    size: Ints
    index: Ints
    """For each row, its run."""

    @classmethod
    def of(cls, *keys: NDArray[Any]) -> "Runs":
        """A new run starts wherever one of the keys changes."""
        opens = np.zeros(len(keys[0]), bool)
        opens[:1] = True
        for key in keys:
            opens[1:] |= key[1:] != key[:-1]
        start = np.flatnonzero(opens)
        return cls(start, np.diff(start, append=len(opens)), np.cumsum(opens) - 1)

    def __len__(self) -> int:
        return len(self.start)

    @property
    def last(self) -> Ints:
        """Each run's last row."""
        return self.start + self.size - 1

    def position(self) -> Ints:
        """Each row's place in its run, from 0."""
        return np.arange(len(self.index)) - self.start[self.index]

    def sum(self, values: NDArray[Any]) -> Floats:
        if len(values) < 16 * len(self):  # Quicker where runs are short.
            return totals(self.index, values, len(self))
        sums: Floats = np.add.reduceat(values, self.start, dtype=float)
        return sums

    def total(self, values: Floats) -> Floats:
        """For each row, the sum over its run."""
        return self.sum(values)[self.index]

    def after(self, values: Floats) -> Floats:
        """For each row, the sum over the later rows of its run."""
        running = np.cumsum(values)
        later: Floats = running[self.last][self.index] - running
        return later

    def mean(self, values: NDArray[Any], weights: Floats | None = None) -> Floats:
        if weights is None:
            return self.sum(values) / self.size
        return self.sum(values * weights) / self.sum(weights)

    def max(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.maximum.reduceat(values, self.start)

    def range_after(self, values: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """The least and the greatest value after each of these rows in its run.

        The values are in 0..1, and none of the rows is the last of its run.
        """
        lift, lifted = 2 * self.index, 2 * self.index[rows]
        lowest = np.minimum.accumulate((values + lift)[::-1])[::-1]
        highest = np.maximum.accumulate((values - lift)[::-1])[::-1]
        return lowest[rows + 1] - lifted, highest[rows + 1] + lifted

    def running_sum(self, values: Floats) -> Floats:
        """The sum of each row and those before it in its run."""
        # Taking each run's total off again keeps the sum small, and so its rounding error.
        steps = values.copy()
        steps[self.start[1:]] -= self.sum(values)[:-1]
        running = np.cumsum(steps)
        return running - (running[self.start] - values[self.start])[self.index]

    def repeats(self, flags: Bools) -> Bools:
        """Whether each row's flag is the same as that of the row before it in its run."""
        same = np.zeros(len(flags), bool)
        same[1:] = flags[1:] == flags[:-1]
        same[self.start] = False
        return same


@dataclass(frozen=True, eq=False)
class Entries:
    """Feedback with one score an entry."""

    rater: Ints
    service: Ints
    time: Floats
    score: Floats
    count: Ints
    """How many observations each entry stands for. Above 1, it is a roll-up of their mean score."""

    @classmethod
    def of(cls, feedback: Feedback, weights: Floats) -> "Entries":
        """Ordered by (time, service, rater, score)."""
        rater, service, time = feedback.rater, feedback.service, feedback.time
        score = feedback.overall(weights) if len(feedback) else np.zeros(0)
        count = feedback.observations
        if len(feedback.criteria) > 1:
            # Feedback breaks ties criterion by criterion, which is not the order of the means.
            ties = Runs.of(time, service, rater)
            if len(ties) < len(score):
                order = np.lexsort((score, ties.index))
                score, count = score[order], count[order]
        return cls(rater, service, time, score, count)

    def success_share(self) -> Floats:
        """1 for a score of 0.5 or more, and otherwise 0. For a roll-up, its mean score.

        A roll-up no longer has its single scores. Its mean is exactly their share of successes if
        each was 0 or 1, whereas rounding it would make 60% uptime look like 100%.
        """
        return np.where(self.count > 1, self.score, self.score >= 0.5)

    def take(self, rows: Ints | Bools) -> "Entries":
        return Entries(
            self.rater[rows],
            self.service[rows],
            self.time[rows],
            self.score[rows],
            self.count[rows],
        )

    def by_service(self) -> tuple["Entries", Ints]:
        """Sorted by service, and for each how many entries on its service are strictly later.

        Entries of one moment get the same number, so that raters' names never break the tie.
        """
        entries = self.take(sort_order(self.service))
        services, moments = Runs.of(entries.service), Runs.of(entries.service, entries.time)
        return entries, services.last[services.index] - moments.last[moments.index]

    def by_pair(self) -> tuple["Entries", Runs]:
        """Sorted by service, then rater, with a run for each such pair, oldest entry first."""
        entries = self.take(sort_order(self.service, self.rater))
        return entries, Runs.of(entries.service, entries.rater)


def sort_order(*keys: Ints) -> Ints:
    """The stable order by non-negative whole keys, the first key foremost.

    It sorts 16 bits at a time, for which numpy has a radix sort, so the cost is linear.
    """
    digits = [
        (key >> shift).astype(np.uint16)
        for key in reversed(keys)
        for shift in range(0, max(int(key.max(initial=0)).bit_length(), 1), 16)
    ]
    return np.lexsort(digits)


def totals(index: Ints, values: NDArray[Any], length: int = 0) -> Floats:
    """For each index, of at least `length`, the sum of its values."""
    return np.bincount(index, values, length).astype(float, copy=False)


def ratio(top: NDArray[Any], bottom: NDArray[Any], otherwise: float) -> Floats:
    """`top / bottom`, or `otherwise` where the bottom is 0."""
    result = np.full(top.shape, otherwise, float)
    np.divide(top, bottom, out=result, where=bottom != 0)
    return result


def quantile(values: Floats, weight: Floats, share: float = 0.5) -> float:
    """The least value that, with the smaller ones, holds this share of the weight. Of none, 0."""
    if not len(values):
        return 0.0
    order = np.argsort(values, kind="stable")
    running = np.cumsum(weight[order])
    return float(values[order][np.searchsorted(running, running[-1] * (share - SLACK))])


def kth_largest(values: Floats, k: int) -> float:
    """Or the smallest, if there are fewer than k, or 0 if there are none."""
    return float(np.sort(values)[-k:][0]) if len(values) else 0.0


def bounds(index: Ints, length: int) -> Ints:
    """Once sorted by `index`, the rows of i are `bounds[i]:bounds[i + 1]`."""
    return np.concatenate(([0], np.cumsum(np.bincount(index, minlength=length))))


def spans(start: Ints, size: Ints) -> Ints:
    """The rows `start[i]:start[i] + size[i]`, one span after another."""
    return np.repeat(start - (np.cumsum(size) - size), size) + np.arange(size.sum())


def locate(ordered: Ints, wanted: Ints) -> tuple[Bools, Ints]:
    """Which of `wanted` are in the sorted array, and where those are."""
    place = np.searchsorted(ordered, wanted)
    found = place < len(ordered)
    found[found] = ordered[place[found]] == wanted[found]
    return found, place[found]


def entities(feedback: Feedback) -> tuple[Ints, int]:
    """Each service's entity, and the number of entities. Raters keep their own indexes.

    A rater and a service with one name are one entity. Of several such raters, it is the first.
    """
    raters = len(feedback.raters)
    first = {name: i for i, name in reversed(list(enumerate(feedback.raters)))}
    entity = np.array([first.get(name, -1) for name in feedback.services], int)
    apart = np.flatnonzero(entity < 0)
    entity[apart] = raters + np.arange(len(apart))
    return entity, raters + len(apart)
