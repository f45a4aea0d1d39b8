"""How far estimates are from the truth. Each takes the estimates first."""

import math

import numpy as np

from nodes.trust.feedback import Bools, Floats


def mean_absolute_error(estimate: Floats, truth: Floats) -> float:
    return _mean(np.abs(estimate - truth))


def mean_squared_error(estimate: Floats, truth: Floats) -> float:
    return _mean((estimate - truth) ** 2)


def coverage(low: Floats, high: Floats, truth: Floats) -> float:
    """The share of intervals that hold the truth."""
    return _mean((low <= truth) & (truth <= high))


def brier(chance: Floats, happened: Bools) -> float:
    """The mean squared error of forecast chances. Lower is better."""
    return mean_squared_error(chance, happened.astype(float))


def auc(score: Floats, happened: Bools) -> float:
    """The chance that a case that happened outscores one that did not, a tie counting half.

    NaN unless there are cases of both kinds.
    """
    others = np.sort(score[~happened])
    if not len(others):
        return math.nan
    below = np.searchsorted(others, score[happened], side="left")
    through = np.searchsorted(others, score[happened], side="right")
    return _mean((below + through) / (2 * len(others)))


def _mean(values: Floats | Bools) -> float:
    return float(values.mean()) if values.size else math.nan
