"""A community's scores, laid out for the estimator: one row for each score on each criterion."""

from dataclasses import dataclass

import numpy as np

from nodes.trust.feedback import Bools, Feedback, Floats, Ints
from nodes.trust.grouping import Runs, ratio, sort_order, totals


@dataclass(frozen=True, eq=False)
class Pairs:
    """One row for each rater of each item, in order of item and then of rater."""

    item: Ints
    rater: Ints
    visit: Ints
    newest: Ints
    """The row of the pair's latest observation."""
    observed: Floats
    """How many observations the rater has made of the item."""

    def __len__(self) -> int:
        return len(self.item)


@dataclass(frozen=True, eq=False)
class Visits:
    """One row for each rater of each service, in order of service and then of rater."""

    service: Ints
    rater: Ints

    def __len__(self) -> int:
        return len(self.service)


@dataclass(frozen=True, eq=False)
class Observations:
    """The rows are in order of item, and then of time.

    An item is one criterion of one service. Its index is service × criteria + criterion.
    """

    feedback: Feedback
    entry: Ints
    """The row of the feedback from which the observation comes."""
    item: Ints
    rater: Ints
    time: Floats
    score: Floats
    count: Floats
    """Above 1, the row is a roll-up, and its score is the mean of so many observations."""
    pair: Ints
    by_pair: Ints
    """The rows in order of pair, and then of time."""
    pairs: Pairs
    visits: Visits
    usual_repeats: float
    """How many times the median rater has observed an item that it rates."""

    @classmethod
    def of(cls, feedback: Feedback, included: Bools) -> "Observations":
        """`included` marks the raters whose entries are taken."""
        criteria = max(len(feedback.criteria), 1)
        entry, criterion = np.nonzero(~np.isnan(feedback.scores) & included[feedback.rater, None])
        item = feedback.service[entry].astype(np.int64) * criteria + criterion
        order = sort_order(item)
        entry, item, score = entry[order], item[order], feedback.scores[entry, criterion][order]
        rater, count = feedback.rater[entry], feedback.observations[entry].astype(float)

        by_pair, pair, newest = _group(item, rater)
        service = item[newest] // criteria
        _, visit, last_pair = _group(service, rater[newest])
        pairs = Pairs(item[newest], rater[newest], visit, newest, totals(pair, count))
        visits = Visits(service[last_pair], pairs.rater[last_pair])

        repeats = ratio(totals(pairs.rater, pairs.observed), np.bincount(pairs.rater), 0)
        usual = np.quantile(repeats[repeats > 0], 0.5, method="lower") if len(pairs) else 1
        time = feedback.time[entry]
        return cls(
            feedback, entry, item, rater, time, score, count, pair, by_pair, pairs, visits, usual
        )

    def __len__(self) -> int:
        return len(self.item)

    @property
    def criteria(self) -> int:
        return max(len(self.feedback.criteria), 1)

    @property
    def items(self) -> int:
        return len(self.feedback.services) * self.criteria

    def hidden_variance(self) -> Floats:
        """The most that the scores inside each roll-up can vary: as passes and failures do."""
        hidden: Floats = (self.count > 1) * self.score * (1 - self.score)
        return hidden


def _group(major: Ints, minor: Ints) -> tuple[Ints, Ints, Ints]:
    """The order that sorts by both keys, each row's group, and each group's last row."""
    order = sort_order(major, minor)
    groups = Runs.of(major[order], minor[order])
    index = np.empty(len(order), np.int64)
    index[order] = groups.index
    return order, index, order[groups.last]
