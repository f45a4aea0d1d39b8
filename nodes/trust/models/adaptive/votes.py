"""Votes, and what they say together. A vote is one rater's mean on one item in one period."""

from dataclasses import dataclass

import numpy as np

from nodes.trust.feedback import Bools, Floats, Ints
from nodes.trust.grouping import SLACK, Runs, ratio, totals
from nodes.trust.models.adaptive.observations import Observations

LEAST_SIGNAL = 0.1
"""At least this share of the variance of votes is taken to be real differences among services."""


@dataclass(frozen=True, eq=False)
class Votes:
    """The rows are in order of pair, and then of period."""

    opens: Bools
    """For each observation, whether a period opens with it, besides each item's first."""
    of_observation: Ints
    """For each observation, its vote."""
    counted: Floats
    """For each observation, its count, or 0 if its rater's own scores have stepped since."""
    pair: Ints
    rater: Ints
    criterion: Ints
    period: Ints
    score: Floats
    observed: Floats

    @classmethod
    def of(cls, observations: Observations, opens: Bools, own_latest: Bools) -> "Votes":
        period = np.cumsum(opens | (np.diff(observations.item, prepend=-1) > 0)) - 1
        order = observations.by_pair
        runs = Runs.of(observations.pair[order], period[order])
        vote = np.empty(len(order), np.int64)
        vote[order] = runs.index
        newest = order[runs.last]
        counted = observations.count * (own_latest == own_latest[newest][vote])
        observed = totals(vote, counted)
        return cls(
            opens=opens,
            of_observation=vote,
            counted=counted,
            pair=observations.pair[newest],
            rater=observations.rater[newest],
            criterion=observations.item[newest] % observations.criteria,
            period=period[newest],
            score=totals(vote, counted * observations.score) / observed,
            observed=observed,
        )


@dataclass(frozen=True, eq=False)
class Consensus:
    """A one-way analysis of variance of the votes, with a group for each period."""

    centre: Floats
    """For each criterion, the mean vote."""
    noise: Floats
    """For each criterion, the variance of a vote about the level of its period."""
    freedom: Floats
    """For each criterion, the degrees of freedom behind `noise`."""
    prior: Floats
    """For each criterion, the votes that its centre is worth: noise over the variance of levels."""
    residual: Floats
    """For each vote, how far it is above the level of its period."""
    expected: Floats
    """For each vote, how far above the centre the other votes of its period put the item."""
    miss: Floats
    """For each vote, how far it is above that."""
    others_mean: Floats
    """As `expected`, but not drawn to the centre. It is 0 where there are no others."""
    checked: Floats
    """For each vote, how far there are others to check it by, from 0 to 1."""

    @classmethod
    def of(cls, votes: Votes, weight: Floats, score: Floats, criteria: int) -> "Consensus":
        """From each vote's credible weight, and its score less its rater's offset."""
        criterion, period = votes.criterion, votes.period

        def by_criterion(values: Floats) -> Floats:
            return totals(criterion, weight * values, criteria)

        heard = totals(criterion, weight, criteria)
        centre = ratio(by_criterion(score), heard, 0.5)
        above = score - centre[criterion]
        size, level_sum = totals(period, weight)[period], totals(period, weight * above)[period]
        residual = above - ratio(level_sum, size, 0)

        whole = ratio(by_criterion(above**2), heard, 0) + SLACK
        freedom = by_criterion(1 - ratio(weight, size, 1))
        noise = (by_criterion(residual**2) + whole / 2) / (freedom + 1)
        prior = noise / np.maximum(whole - noise, LEAST_SIGNAL * whole)

        others, others_sum = size - weight, level_sum - weight * above
        support = others + prior[criterion]
        expected = others_sum / support
        return cls(
            centre=centre,
            noise=noise,
            freedom=freedom,
            prior=prior,
            residual=residual,
            expected=expected,
            miss=above - expected,
            others_mean=others_sum / (others + SLACK),
            checked=others / support,
        )
