"""A feature's weight: how well its fuzzy-rough approximations tell trust from distrust."""

import numpy as np

from nodes.trust.feedback import Bools, Floats
from nodes.trust.models.evidence.scopes import NARROWEST

_OWA = 2 / 3
"""The share of a soft minimum or maximum of two values that goes to the extreme one."""

_DISCERNIBLE = 4
"""Values so many standard deviations apart are wholly different."""


def weight(value: Floats, trusted: Bools, trust: float, distrust: float) -> float:
    """(8) The share of the roughness that goes away for having two class centres and not one."""
    if not len(value):
        return 0.0
    unit = _DISCERNIBLE * max(float(value.std()), NARROWEST)
    apart = together = 0.0
    for side, own, other in ((trusted, trust, distrust), (~trusted, distrust, trust)):
        if side.any():
            apart += _roughness(value[side] / unit, own / unit, other / unit)
            together += _roughness(value[side] / unit, own / unit, own / unit)
    return max(1 - apart / together, 0.0) if together else 0.0


def approximations(value: Floats, own: float, other: float) -> tuple[Floats, Floats]:
    """(6) Lower and upper membership in a class, from its centre and the other class's."""
    like_own, like_other = (1 - np.minimum((value - centre) ** 2, 1) for centre in (own, other))
    return 1 - _OWA * like_other, _OWA * like_own


def _roughness(value: Floats, own: float, other: float) -> float:
    """(7) A mean, so that the rarer class counts as much as the other."""
    lower, upper = approximations(value, own, other)
    return float(-(upper * np.log2(lower)).mean())
