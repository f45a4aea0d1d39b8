"""Step 3: credibility. Each rater's votes y are regressed on x, what the others found.

    y = offset + slope × x + error          merit = slope² / (variance of the error + ROUNDING²)

A rater's credibility is its merit over the median rater's, to the fourth power, and at most 1. Two
standard errors of the slope are read in its favour, and a rater who is usually within `TASTE` of
the others is never discounted.
"""

from dataclasses import dataclass

import numpy as np

from nodes.trust.feedback import Bools, Floats, Ints
from nodes.trust.grouping import SLACK, quantile, ratio, totals

TASTE = 0.2
"""Honest raters may differ by this much, which is under one point on a scale of five."""

ROUNDING = 0.15
"""The error of any vote, for whole stars round by up to an eighth of the scale."""

USUAL_OFFSET = 0.15
"""The standard deviation of raters' offsets, before their votes are seen."""

MOST_OFFSET = 0.3
"""No more of a rater's difference from the others is put down to its being strict or generous."""

PRIOR_VOTES = 3.0
"""Each rater's record begins with so many votes of an ordinary rater."""

DOUBT = 2.0
"""The standard errors that are read in a rater's favour before it is discounted."""

STEEPNESS = 4.0
"""A rater with half the usual merit counts for a half to this power."""

NEWCOMERS = -1
"""Newcomers have no records, so they are judged as one rater, which comes after all the others."""

NEWCOMERS_ALLOWANCE = 5.0
"""They are many people, so they are discounted only under a fifth of the usual merit."""

LEAST_CREDIBILITY = 1e-4
"""Nobody counts for nothing, so that a service which only doubted raters know still has a mean."""


@dataclass(frozen=True, eq=False)
class Judgement:
    """Each array has a value for each rater."""

    credibility: Floats
    offset: Floats
    as_witness: Floats
    """Its credibility apart from the one service on which it differs most from the others.

    Whoever first reports a change contradicts all who came before. That must not silence it.
    """

    @classmethod
    def believing(cls, credibility: Floats) -> "Judgement":
        return cls(credibility, np.zeros(len(credibility)), credibility)


@dataclass(frozen=True, eq=False)
class Regression:
    """Each array has a value for each rater, and a last one for the newcomers."""

    votes: Floats
    """The weight of the votes that could be checked."""
    offset: Floats
    slope: Floats
    slope_error: Floats
    """The slope's standard error."""
    scatter: Floats
    """The variance of its votes about the fitted line."""
    distance: Floats
    """The mean squared distance of its votes from the others', once its offset is allowed for."""

    def merit(self, doubt: float = 0.0) -> Floats:
        """Signal over noise, with so many standard errors read in the rater's favour."""
        return (self.slope + doubt * self.slope_error) ** 2 / (self.scatter + ROUNDING**2)


def regress(
    rater: Ints, weight: Floats, x: Floats, y: Floats, above: Floats, noise: float, raters: int
) -> Regression:
    """Weighted least squares for every rater at once, drawn toward an ordinary rater's result.

    An ordinary rater has no offset and a slope of 1, and its votes scatter by `noise`. The offset
    comes from how far each vote is `above` the others' plain mean. Since x is drawn to the centre,
    it would make a whole panel look generous for having judged good services.
    """
    weighted_x, weighted_y = weight * x, weight * y
    terms = weight, weighted_x, weighted_y, weighted_x * x, weighted_x * y, weighted_y * y
    n, sum_x, sum_y, xx, xy, yy = (totals(rater, term, raters) for term in terms)
    pull = PRIOR_VOTES * terms[3].sum() / weight.sum() + SLACK
    mean_x, mean_y = ratio(sum_x, n, 0), ratio(sum_y, n, 0)
    xx, xy, yy = xx - sum_x * mean_x, xy - sum_x * mean_y, yy - sum_y * mean_y

    def variance(squares: Floats) -> Floats:
        drawn: Floats = (np.maximum(squares, 0) + PRIOR_VOTES * noise) / (n + PRIOR_VOTES)
        return drawn

    gap, gap_squares = ratio(totals(rater, weight * above, raters), n, 0), yy - 2 * xy + xx
    offset = gap * n / (n + variance(gap_squares) / USUAL_OFFSET**2 + SLACK)
    offset = np.clip(offset, -MOST_OFFSET, MOST_OFFSET)
    unexplained = n * (gap - offset) ** 2
    slope = np.maximum((xy + pull) / (xx + pull), 0)
    scatter = variance(yy - 2 * slope * xy + slope**2 * xx + unexplained)
    slope_error = np.sqrt(scatter / (xx + pull))
    return Regression(n, offset, slope, slope_error, scatter, variance(gap_squares + unexplained))


def credibility(regression: Regression, lenient: bool, believed: float = 0.5) -> Floats:
    """How far each rater counts. The best raters, the share `believed` of all, count in full.

    Raters get the benefit of the doubt only if `lenient`. That must wait until liars have left the
    consensus, for until then they are near it too.
    """
    usual = quantile(regression.merit(), np.sqrt(regression.votes), 1 - believed) + SLACK
    merit = regression.merit(DOUBT if lenient else 0) / usual
    merit[NEWCOMERS] *= NEWCOMERS_ALLOWANCE
    if lenient:
        merit = np.maximum(merit, _nearness(regression.distance))
    return _discounted(merit)


def credibility_without(regression: Regression, worst: Floats) -> Floats:
    """How far each rater counts by its nearness alone, without a vote of this squared distance."""
    votes = regression.votes + PRIOR_VOTES
    return _discounted(_nearness(np.maximum(votes * regression.distance - worst, 0) / (votes - 1)))


def _nearness(distance: Floats) -> Floats:
    """1 or more for a rater who is usually within `TASTE` of the others."""
    return TASTE**2 / (distance + SLACK)


def _discounted(merit: Floats) -> Floats:
    discounted: Floats = np.maximum(np.minimum(merit, 1) ** STEEPNESS, LEAST_CREDIBILITY)
    return discounted


def judged_as(newcomer: Bools) -> Ints:
    """For each rater, the row of the regression by which it is judged."""
    return np.where(newcomer, len(newcomer), np.arange(len(newcomer)))
