"""Where a feature's values lie among those a viewer trusts, and among those it distrusts."""

from dataclasses import dataclass

import numpy as np

from nodes.trust.feedback import Bools, Floats, Ints
from nodes.trust.grouping import totals

NARROWEST = 0.02
"""A scope of one value would put every other value infinitely far away."""


@dataclass(frozen=True, eq=False)
class Scope:
    """The range `centre` ± `width`, for each of some viewers."""

    centre: Floats
    width: Floats

    @classmethod
    def single(cls, centre: float, width: float) -> "Scope":
        return cls(np.array([centre]), np.array([width]))

    @property
    def low(self) -> Floats:
        return self.centre - self.width

    @property
    def high(self) -> Floats:
        return self.centre + self.width

    def take(self, viewer: Ints) -> "Scope":
        return Scope(self.centre[viewer], self.width[viewer])

    def learn(self, value: Floats, viewer: Ints, viewers: int, lean: float) -> "Scope":
        """(5) Each viewer's mean and deviation, with this single scope counted as `lean` values."""
        count = np.bincount(viewer, minlength=viewers) + lean
        offset = value - self.centre
        shift = totals(viewer, offset, viewers) / count
        square = (totals(viewer, offset**2, viewers) + lean * self.width**2) / count
        return Scope(self.centre + shift, np.sqrt(np.maximum(square - shift**2, NARROWEST**2)))


def population(value: Floats, trusted: Bools, *, rising: bool) -> tuple[Scope, Scope]:
    """Everyone's scopes of trust and of distrust.

    Each starts from ten values, so that a young community has both. For a feature that is known
    to rise with trust they lie high and low. For another they are alike, and so say nothing.
    """
    starts = [Scope.single(0.75, 0.25), Scope.single(0.25, 0.25)]
    if not rising:
        starts = 2 * [Scope.single(value.mean(), value.std()) if len(value) else starts[0]]
    trust, distrust = (
        start.learn(value[side], np.zeros(side.sum(), int), 1, lean=10)
        for start, side in zip(starts, (trusted, ~trusted), strict=True)
    )
    return trust, distrust
