"""The hidden state of a service: a *regime*, the spread of honest raters' scores (8)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nodes.trust.feedback import Floats, Ints
from nodes.trust.grouping import totals

LEVELS = 20
_MIDDLES = (np.arange(LEVELS) + 0.5) / LEVELS

# Steady regimes are bells around a centre. Erratic ones lean a common shape up or down.
_CENTRES = np.linspace(0, 1, 21)
_LEANS = np.array([-12, -6, -3.5, -2, -1.2, -0.6, 0, 0.6, 1.2, 2, 3.5, 6, 12])
_STEADY = slice(len(_CENTRES))
_ERRATIC = slice(len(_CENTRES), None)
_FIRST_PRIOR = np.append(
    np.full(len(_CENTRES), 0.75 / len(_CENTRES)), np.full(len(_LEANS), 0.25 / len(_LEANS))
)
_FIRST_NOISE = 0.1
_LEAST_NOISE = 0.03
FIRST_RATE = 0.5
SLIP = 0.02
"""The share of an honest rater's scores that say nothing about the service."""


def level_of(score: Floats) -> Ints:
    """0.5 is a level's lower edge, so that every level is wholly negative or wholly not."""
    level: Ints = np.minimum((score * LEVELS + 1e-9).astype(int), LEVELS - 1)
    return level


@dataclass(frozen=True, eq=False)
class Regimes:
    """What a community's services are like."""

    value: Floats
    """The mean score at each level."""
    common: Floats
    """How often each level is given at all, which is what a score that says nothing looks like."""
    shapes: Floats
    """Which levels raters favour: a row for steady regimes and a row for erratic ones."""
    noise: float
    prior: Floats
    rate: float
    """How often a service changes in the whole of the community's history."""
    slip: float = SLIP

    @classmethod
    def first_guess(cls, score: Floats, weight: Floats) -> "Regimes":
        level = level_of(score)
        count = totals(level, weight, LEVELS)
        value = (totals(level, weight * score, LEVELS) + 1e-3 * _MIDDLES) / (count + 1e-3)
        common = (count + 1) / (count + 1).sum()
        # At first every level in use is as good as another; stars and thumbs use only a few.
        used = np.minimum(common * LEVELS * 4, 1)
        return cls(value, common, np.stack([used, used]), _FIRST_NOISE, _FIRST_PRIOR, FIRST_RATE)

    def strict(self) -> "Regimes":
        """With no erratic services, so that raters who differ cannot both be right."""
        prior = np.full(len(self.prior), 1e-40)
        prior[_STEADY] = 1 / len(_CENTRES)
        return replace(self, prior=prior, slip=0.3)

    @cached_property
    def emission(self) -> Floats:
        """A row for each regime: the chance of each level."""
        bells = np.exp(-0.5 * ((self.value - _CENTRES[:, None]) / self.noise) ** 2)
        leans = np.exp(_LEANS[:, None] * (self.value - 0.5))
        table = np.vstack([self.shapes[0] * bells, self.shapes[1] * leans])
        emission: Floats = table / table.sum(axis=1, keepdims=True)
        return emission

    @cached_property
    def likelihood(self) -> Floats:
        """(9) By regime and level: how much likelier than chance an honest rater gives it."""
        return (1 - self.slip) * self.emission / self.common + self.slip

    @cached_property
    def negative(self) -> Floats:
        negative: Floats = self.emission[:, : LEVELS // 2].sum(axis=1)
        return negative

    @cached_property
    def quality(self) -> Floats:
        return self.emission @ self.value

    @cached_property
    def variance(self) -> Floats:
        return np.maximum(self.emission @ self.value**2 - self.quality**2, _LEAST_NOISE**2)

    def learn(self, scores: Floats, draws: Floats, rate: float) -> "Regimes":
        """One EM step, from truthful `scores` by regime and level, and `draws` of each regime."""
        expected = scores.sum(axis=1, keepdims=True) * self.emission
        shapes = self.shapes * [
            (scores[family].sum(axis=0) + 5) / (expected[family].sum(axis=0) + 5)
            for family in (_STEADY, _ERRATIC)
        ]
        squares = (self.value - self.quality[_STEADY, None]) ** 2
        seen, foreseen = ((counts[_STEADY] * squares).sum() for counts in (scores, expected))
        slack = 10 * self.noise**2
        noise = self.noise * np.sqrt((seen + 10 * _FIRST_NOISE**2) / (foreseen + slack))
        prior = draws + (20 + 0.05 * draws.sum()) * _FIRST_PRIOR
        return replace(
            self,
            shapes=shapes,
            noise=float(np.clip(noise, _LEAST_NOISE, 0.3)),
            prior=prior / prior.sum(),
            rate=rate,
        )
