"""ELECTRE TRI, equations 4 to 8. Higher is better on every criterion, and NaN is left out."""

from dataclasses import dataclass

import numpy as np

from nodes.trust.feedback import Bools, Floats, Ints
from nodes.trust.grouping import SLACK


@dataclass(frozen=True, eq=False)
class ElectreTri:
    profiles: Floats
    """A row for each boundary between categories, the worst first."""
    weights: Floats
    indifference: float
    preference: float
    veto: float
    cut: float

    def sigma(self, shortfall: Floats) -> Floats:
        """How credible "a is at least as good as b" is, from b − a along the last axis."""
        present = ~np.isnan(shortfall)
        shortfall, weights = np.where(present, shortfall, 0), present * self.weights
        concordance = 1 - _ramp(shortfall, self.indifference, self.preference)  # (4)
        overall = (concordance * weights).sum(axis=-1) / weights.sum(axis=-1)  # (5)
        discordance = _ramp(shortfall, self.preference, self.veto)  # (6)
        weakens = discordance > overall[..., None]
        factors = np.divide(
            1 - discordance, 1 - overall[..., None], out=np.ones(weakens.shape), where=weakens
        )
        sigma: Floats = overall * factors.prod(axis=-1)  # (7)
        return sigma

    def pessimistic(self, alternatives: Floats) -> Ints:
        """Each row's category, from 0: just above the best profile that it outranks."""
        outranks = self._holds(self.profiles - alternatives[:, None])
        category: Ints = (outranks * np.arange(1, len(self.profiles) + 1)).max(axis=1)
        return category

    def optimistic(self, alternatives: Floats) -> Ints:
        """Each row's category: just below the worst profile that is strictly preferred to it."""
        shortfall = self.profiles - alternatives[:, None]
        preferred = self._holds(-shortfall) & ~self._holds(shortfall)
        top = len(self.profiles)
        category: Ints = np.where(preferred, np.arange(top), top).min(axis=1)
        return category

    def _holds(self, shortfall: Floats) -> Bools:
        return self.sigma(shortfall) >= self.cut - SLACK  # (8)


def _ramp(values: Floats, start: float, end: float) -> Floats:
    """0 up to `start`, rising to 1 at `end`; a step where the two are equal."""
    if end - start < SLACK:
        return (values > start + SLACK).astype(float)
    return np.minimum(np.maximum((values - start) / (end - start), 0), 1)
