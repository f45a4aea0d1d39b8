"""Camps: raters who disagree in one consistent way, as probers do by where they are."""

from dataclasses import dataclass

import numpy as np

from nodes.trust.feedback import Floats, Ints
from nodes.trust.grouping import SLACK, ratio, totals
from nodes.trust.models.adaptive.credibility import LEAST_CREDIBILITY
from nodes.trust.models.adaptive.votes import Votes

EXPLAINED = 0.15
"""Raters form camps if that predicts this share of their disagreement on held-out votes."""

HELD_OUT = 0.2
"""The share of the votes on which that is tested."""

FEWEST_VOTES = 100
"""Camps are not looked for among fewer votes that others can be compared with."""

HONEST_GAP = 0.3
"""Camps that are closer than this are both taken to be honest."""

WIDTH = 0.5
"""A viewer's camp is the raters within about so many standard deviations of it."""

RIDGE = 2.0
"""The votes' worth by which each rater's place and each period's pull are drawn toward 0."""

SWEEPS = 8
"""How often each of the two is fitted to the other."""

LEAST_DISAGREEMENT = 1e-4
"""A smaller variance among raters is no disagreement at all."""

_GOLDEN_RATIO = 2_654_435_761 / 2**32


@dataclass(frozen=True, eq=False)
class Camps:
    """The one axis along which raters disagree most."""

    side: Floats
    """For each rater, its place on the axis, in standard deviations."""
    gap: float
    """How far apart the two sides are on the services that divide them."""

    @property
    def honest(self) -> bool:
        return self.gap < HONEST_GAP

    def around(self, viewer: int) -> Floats:
        """For each rater, how near it is to the viewer, from 0 to 1."""
        distance = (self.side - self.side[viewer]) / WIDTH
        near: Floats = np.maximum(np.exp(-(distance**2) / 2), LEAST_CREDIBILITY)
        return near


def find_camps(votes: Votes, weight: Floats, raters: int) -> Camps | None:
    """Fit one factor to the residuals, residual = side of rater × pull of period, and test it."""
    rater, period = votes.rater, votes.period
    weight = weight * (np.bincount(period)[period] > 2)
    if weight.sum() < FEWEST_VOTES:
        return None
    residual = votes.score
    for group in (period, rater, period):
        residual = (
            residual - ratio(totals(group, weight * residual), totals(group, weight), 0)[group]
        )

    # Multiples of the golden ratio stand in for random numbers, which a model may not draw.
    uniform = np.arange(len(rater) + 1, dtype=np.float64) * _GOLDEN_RATIO % 1
    side: Floats = uniform[np.cumsum(np.bincount(rater, minlength=raters) > 0)] ** 2 - 1 / 3
    tested = weight * (uniform[:-1] < HELD_OUT)
    side, pull = _fit_factor(rater, period, residual, weight - tested, side)
    left = (tested * ((residual - side[rater] * pull) ** 2 + LEAST_DISAGREEMENT)).sum()
    if left >= (1 - EXPLAINED) * (tested * residual**2).sum():
        return None

    side, pull = _fit_factor(rater, period, residual, weight, side)
    place = side[rater]
    low, high = (
        (weight * place)[half].sum() / (weight[half].sum() + SLACK)
        for half in (place < 0, place > 0)
    )
    divisive_pull = np.sqrt((weight * pull**4).sum() / (weight * pull**2).sum())
    return Camps(side, round(float(divisive_pull * (high - low)), 6))


def _fit_factor(
    rater: Ints, period: Ints, residual: Floats, weight: Floats, side: Floats
) -> tuple[Floats, Floats]:
    """Alternating least squares. Returns each rater's side, and the pull on each vote."""
    weighted = weight * residual
    for _ in range(SWEEPS):
        place = side[rater]
        place = place / np.sqrt((weight * place**2).sum() / weight.sum() + SLACK)
        pull = totals(period, weighted * place) / (totals(period, weight * place**2) + RIDGE)
        pull = pull[period]
        squares = weight * pull**2
        side = totals(rater, weighted * pull, len(side)) / (
            totals(rater, squares, len(side)) + RIDGE * squares.mean() + SLACK
        )
    return side, pull
