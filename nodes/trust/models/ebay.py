"""`ebay`: positive entries minus negative ones, as on the auction site's feedback score."""

import numpy as np

from nodes.trust import phrases
from nodes.trust.feedback import Feedback, Floats, Ints
from nodes.trust.grouping import SLACK, Entries
from nodes.trust.model import Estimates, Model, Parameter, Params, View
from nodes.trust.models.baseline import BelievesEveryone
from nodes.trust.weighing import certainty


class EbayFit(BelievesEveryone):
    def __init__(self, entries: Entries, services: int, neutral: float, scale: float) -> None:
        lean = entries.score - 0.5
        self._count = np.bincount(entries.service, minlength=services)
        self._positive = np.bincount(entries.service[lean > neutral + SLACK], minlength=services)
        self._negative = np.bincount(entries.service[lean < -neutral - SLACK], minlength=services)
        total = self._positive - self._negative
        # Unlike a logistic curve, this does not round to 1 and lose the order of large sums.
        self._trust: Floats = 0.5 + 0.5 * total / (np.abs(total) + scale)

    def services(self, view: View, which: Ints) -> Estimates:
        return Estimates(trust=self._trust[which], confidence=certainty(self._count[which]))

    def explain(self, view: View, service: int) -> list[str]:
        if not self._count[service]:
            return [phrases.NO_FEEDBACK]
        positive, negative = self._positive[service], self._negative[service]
        return [
            f"Its feedback score is {positive - negative:+,}: {positive:,} positive, "
            f"{negative:,} negative and {self._count[service] - positive - negative:,} neutral.",
            f"Trust {self._trust[service]:.3f} is that score, squeezed into 0..1.",
        ]


class Ebay:
    name = "ebay"
    summary = "Baseline: positive entries minus negative ones, squeezed into 0..1."
    parameters = (
        Parameter("neutral", 0.0, "A score within this of 0.5 counts as neutral.", high=0.5),
        Parameter("scale", 10.0, "The sum at which trust is 0.75.", low=1, high=1e6),
    )

    def fit(self, feedback: Feedback, weights: Floats, params: Params) -> EbayFit:
        return EbayFit(Entries.of(feedback, weights), len(feedback.services), **params)


MODEL: Model = Ebay()
