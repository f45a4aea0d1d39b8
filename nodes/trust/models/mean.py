"""`mean`: the plain mean of every entry, which the other models are measured against."""

import numpy as np

from nodes.trust import phrases
from nodes.trust.feedback import Feedback, Floats, Ints
from nodes.trust.grouping import Entries, ratio, totals
from nodes.trust.model import Estimates, Model, Params, View
from nodes.trust.models.baseline import BelievesEveryone
from nodes.trust.weighing import certainty


class MeanFit(BelievesEveryone):
    def __init__(self, entries: Entries, services: int) -> None:
        self._count = np.bincount(entries.service, minlength=services)
        self._mean = ratio(totals(entries.service, entries.score, services), self._count, 0.5)

    def services(self, view: View, which: Ints) -> Estimates:
        return Estimates(trust=self._mean[which], confidence=certainty(self._count[which]))

    def explain(self, view: View, service: int) -> list[str]:
        if not self._count[service]:
            return [phrases.NO_FEEDBACK]
        return [
            f"Trust {self._mean[service]:.3f} is the plain mean of "
            f"{phrases.entries(self._count[service])}.",
            "Every entry counts the same, whoever gave it and however old it is.",
        ]


class Mean:
    name = "mean"
    summary = "Baseline: the plain mean of every entry."
    parameters = ()

    def fit(self, feedback: Feedback, weights: Floats, params: Params) -> MeanFit:
        return MeanFit(Entries.of(feedback, weights), len(feedback.services))


MODEL: Model = Mean()
