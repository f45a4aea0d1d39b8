"""Credibility and leeway, updated each time a period fills: equations 1 to 3, 10 and 11."""

import numpy as np

from nodes.trust.feedback import Floats, Ints
from nodes.trust.grouping import SLACK, ratio, totals
from nodes.trust.models.electre.outranking import ElectreTri
from nodes.trust.models.electre.periods import Periods
from nodes.trust.models.electre.settings import Settings

CATEGORIES = ("dishonest", "undecided", "honest")

_BINS = 10


class Ledger:
    """Where each rater stands. A period's verdicts are the next one's weights, hence the loop."""

    def __init__(self, raters: int, services: int, weights: Floats, settings: Settings) -> None:
        self.credibility = np.full(raters, 0.5)
        self.leeway = np.ones(raters)
        self.sorted_as = np.zeros((raters, len(CATEGORIES)), int)
        self._past_sum, self._past_count = np.zeros((2, services, len(weights)))
        self._settings = settings
        self._factor = np.array([1 - settings.penalty, 1, 1 + settings.reward])
        sorter = _sorter(weights, settings)
        self._assign = sorter.optimistic if settings.rule == "optimistic" else sorter.pessimistic

    def settle(self, periods: Periods) -> None:
        votes = periods.votes
        for service, start, size in zip(periods.service, votes.start, votes.size, strict=True):
            # A rater alone would be its own majority, and could earn credibility from itself.
            if size > 1:
                rows = slice(start, start + size)
                self._close(service, periods.rater[rows], periods.scores[rows])

    def _close(self, service: int, who: Ints, scores: Floats) -> None:
        settings, credibility, leeway = self._settings, self.credibility[who], self.leeway[who]
        present = ~np.isnan(scores)
        filled, weight = np.where(present, scores, 0), present * credibility[:, None]
        majority = _majority(filled, weight)
        periods = self._past_count[service]
        past = np.where(periods > 0, ratio(self._past_sum[service], periods, 0), majority)  # (3)
        gap = settings.alpha * abs(scores - majority) + (1 - settings.alpha) * abs(scores - past)
        deviation = gap / (leeway * credibility)[:, None]  # (10)

        category = self._assign(-deviation)
        self.sorted_as[who, category] += 1
        self.credibility[who] = (credibility * self._factor[category]).clip(0.01, 1)
        limit = settings.leeway_limit * present.sum(axis=1) + SLACK
        close = deviation.sum(axis=1, where=present) <= limit
        step = np.where(close, settings.leeway_step, -settings.leeway_step)
        self.leeway[who] = (leeway * (1 + step)).clip(0.5, 2)  # (11)
        self._past_sum[service] += ratio(
            (filled * weight).sum(axis=0), weight.sum(axis=0), 0
        )  # (2)
        self._past_count[service] += present.any(axis=0)


def _majority(scores: Floats, weight: Floats) -> Floats:
    """(1) For each criterion, the mean of the bin with the most credibility; the lowest of ties."""
    criteria = scores.shape[1]
    bins = np.minimum(scores * _BINS + SLACK, _BINS - 1).astype(int)
    slots = (bins + _BINS * np.arange(criteria)).ravel()
    mass = totals(slots, weight.ravel(), _BINS * criteria).reshape(criteria, _BINS)
    best = (mass >= mass.max(axis=1, keepdims=True) - SLACK).argmax(axis=1)
    inside = (bins == best) & (weight > 0)
    return ratio((scores * inside).sum(axis=0), inside.sum(axis=0), np.nan)


def _sorter(weights: Floats, settings: Settings) -> ElectreTri:
    """Deviations are negated, since less is better. Thresholds out of order are raised to it."""
    preference = max(settings.preference, settings.indifference)
    return ElectreTri(
        profiles=-np.array([[max(settings.dishonest, settings.honest)], [settings.honest]]),
        weights=weights,
        indifference=settings.indifference,
        preference=preference,
        veto=max(settings.veto, preference),
        cut=settings.cut,
    )
