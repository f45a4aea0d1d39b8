"""Masses of belief, as three rows: trust, distrust, and ambiguity, which is "either"."""

from collections.abc import Iterable
from functools import reduce

import numpy as np

from nodes.trust.feedback import Floats
from nodes.trust.models.evidence.scopes import Scope

_IGNORANCE = np.array([[0.0], [0.0], [1.0]])


def masses(value: Floats, trust: Scope, distrust: Scope, habit: Floats, *, rising: bool) -> Floats:
    """(10) and (11): one feature's evidence. NaN where it has no value."""
    # Beyond a centre, on the side away from the other, a value is no less like its scope.
    side = 1.0 if rising else np.sign(trust.centre - distrust.centre)
    to_trust = np.maximum(side * (trust.centre - value), 0) / trust.width
    to_distrust = np.maximum(side * (value - distrust.centre), 0) / distrust.width
    low, high = np.maximum(trust.low, distrust.low), np.minimum(trust.high, distrust.high)
    breadth = trust.width + distrust.width
    to_overlap = (2 * value - low - high) / breadth
    overlap = np.maximum(high - low, 0) / breadth
    sizes = np.array([habit, 1 - habit, overlap / 2])
    similarity = sizes / (1 + np.array([to_trust, to_distrust, to_overlap]) ** 2)
    mass: Floats = similarity / similarity.sum(axis=0)
    return mass


def weighted_mean(evidence: Floats, weights: Floats) -> Floats:
    """(12) Of the masses of several features, leaving out those without a value."""
    total = np.nansum(weights[:, None, None] * evidence, axis=0)
    mean: Floats = total / total.sum(axis=0)
    return mean


def discounted(mass: Floats, reliability: float) -> Floats:
    """(13) What a source is not believed for goes to ambiguity, as does all of a missing one."""
    return np.where(np.isnan(mass), _IGNORANCE, reliability * mass + (1 - reliability) * _IGNORANCE)


def dempster(evidence: Iterable[Floats]) -> Floats:
    """(14) Dempster's rule. Sources in total conflict, where it is undefined, give ignorance."""
    agreed = reduce(_conjunction, evidence)
    total = agreed.sum(axis=0)
    return np.where(total > 0, agreed / np.where(total > 0, total, 1), _IGNORANCE)


def _conjunction(one: Floats, other: Floats) -> Floats:
    """Without the mass that falls on the empty set."""
    decided = one[:2] * other[:2] + one[:2] * other[2] + one[2] * other[:2]
    return np.vstack([decided, one[2] * other[2]])
