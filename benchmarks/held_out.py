"""Held-out ratings: how well a model predicts them, beside three simple methods.

In a panel, some raters are kept and the mean of the others is to be predicted. In dated reviews,
the past predicts the next tenth.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias

import numpy as np

from nodes.lab.forecast import TENTHS
from nodes.trust import Feedback
from nodes.trust.feedback import Bools, Floats, Ints
from nodes.trust.grouping import ratio, totals

Method: TypeAlias = Callable[[Feedback], Floats]
"""From feedback on one criterion to an estimate for each service."""

Split: TypeAlias = tuple[Feedback, Feedback]
"""What is known, and what is held out."""

_EM_ROUNDS = 40


def plain_mean(feedback: Feedback) -> Floats:
    services = len(feedback.services)
    sums = totals(feedback.service, feedback.scores[:, 0], services)
    return ratio(sums, np.bincount(feedback.service, minlength=services), 0.5)


def bayesian_average(feedback: Feedback) -> Floats:
    """Each service's mean, drawn to the overall one as far as its entries are few and noisy."""
    return _random_effects(feedback, with_raters=False)


def additive_model(feedback: Feedback) -> Floats:
    """The same, and each rater has an offset too."""
    return _random_effects(feedback, with_raters=True)


SIMPLE_METHODS: dict[str, Method] = {
    "plain mean": plain_mean,
    "Bayesian average": bayesian_average,
    "additive model": additive_model,
}


class _Effects:
    """A random effect for each service, or for each rater, fitted by expectation maximisation."""

    def __init__(self, group: Ints, groups: int, variance: float) -> None:
        self._group, self._entries = group, np.bincount(group, minlength=groups)
        self._variance = variance
        self.values: Floats = np.zeros(groups)

    @property
    def of_entries(self) -> Floats:
        return self.values[self._group]

    def update(self, residual: Floats, noise: float) -> float:
        """Fit them to what the rest of the model leaves. Returns their mean posterior variance."""
        precision = self._entries + noise / self._variance
        self.values = totals(self._group, residual + self.of_entries, len(precision)) / precision
        doubt = noise / precision
        self._variance = float((self.values**2 + doubt)[self._entries > 0].mean())
        return float(doubt[self._group].mean())


def _random_effects(feedback: Feedback, with_raters: bool) -> Floats:
    score = feedback.scores[:, 0]
    centre, noise = float(score.mean()), float(score.var()) / 3 + 1e-6
    effects = [_Effects(feedback.service, len(feedback.services), noise)]
    if with_raters:
        effects.append(_Effects(feedback.rater, len(feedback.raters), noise))

    def residual() -> Floats:
        left: Floats = score - centre - sum(each.of_entries for each in effects)
        return left

    for _ in range(_EM_ROUNDS):
        doubt = sum(each.update(residual(), noise) for each in effects)
        centre, noise = centre + float(residual().mean()), float(residual().var()) + doubt
    estimate: Floats = np.clip(centre + effects[0].values, 0, 1)
    return estimate


def by_raters(feedback: Feedback, share: float, draws: int, seed: int) -> Iterator[Split]:
    rng, raters = np.random.default_rng(seed), len(feedback.raters)
    for _ in range(draws):
        kept: Bools = (rng.permutation(raters) < round(share * raters))[feedback.rater]
        yield feedback.select(kept), feedback.select(~kept)


def by_time(feedback: Feedback) -> Iterator[Split]:
    for tenth in TENTHS:
        start, end = len(feedback) * tenth // 10, len(feedback) * (tenth + 1) // 10
        yield feedback.select(slice(start)), feedback.select(slice(start, end))


def error(method: Method, splits: Iterable[Split], least: int) -> float:
    """The root mean square error, on known services that have at least so many held-out entries."""
    misses = []
    for known, held in splits:
        services = len(known.services)
        tested = np.bincount(held.service, minlength=services) >= least
        tested &= np.bincount(known.service, minlength=services) > 0
        misses.append((method(known) - plain_mean(held))[tested])
    return float(np.sqrt(np.mean(np.concatenate(misses) ** 2)))
