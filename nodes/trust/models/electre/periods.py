"""Each service's entries cut into periods, with one vote for each rater in a period."""

from dataclasses import dataclass

import numpy as np

from nodes.trust.feedback import Feedback, Floats, Ints
from nodes.trust.grouping import Runs, ratio, sort_order


@dataclass(frozen=True, eq=False)
class Periods:
    """The full periods, in the order in which they filled."""

    service: Ints
    """For each period."""
    votes: Runs
    """Each period's rows of `rater` and `scores`."""
    rater: Ints
    scores: Floats
    """The rater's mean in the period on each criterion, or NaN."""

    @classmethod
    def of(cls, feedback: Feedback, scores: Floats, batch: int) -> "Periods":
        order = sort_order(feedback.service)
        closing = np.flatnonzero(Runs.of(feedback.service[order]).position() % batch == batch - 1)
        closing = closing[sort_order(order[closing])]
        rows = order[(closing[:, None] - np.arange(batch)[::-1]).ravel()]
        period = np.arange(len(rows)) // batch
        rows = rows[sort_order(period, feedback.rater[rows])]
        ballots = Runs.of(period, feedback.rater[rows])
        means = np.empty((len(ballots), scores.shape[1]))
        for criterion, column in enumerate(scores[rows].T):
            given = ballots.sum(~np.isnan(column))
            means[:, criterion] = ratio(ballots.sum(np.nan_to_num(column)), given, np.nan)
        return cls(
            service=feedback.service[order[closing]],
            votes=Runs.of(period[ballots.start]),
            rater=feedback.rater[rows[ballots.start]],
            scores=means,
        )
