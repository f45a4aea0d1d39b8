"""`beta`: the mean of a beta distribution over good and bad evidence, which may fade."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv

from nodes.trust import phrases
from nodes.trust.feedback import Feedback, Floats, Ints
from nodes.trust.grouping import Entries, totals
from nodes.trust.model import Estimates, Model, Parameter, Params, View
from nodes.trust.models.baseline import BelievesEveryone
from nodes.trust.weighing import PRIOR_WEIGHT, certainty


@dataclass(frozen=True)
class Settings:
    prior: float
    forgetting: float
    half_life: float
    evidence: str

    def fade(self, age: Floats) -> Floats:
        if not self.half_life:
            return np.ones(len(age))
        with np.errstate(over="ignore"):  # An infinite number of half-lives rightly leaves 0.
            return np.exp2(-age / self.half_life)


class BetaFit(BelievesEveryone):
    """Evidence is summed as of each service's newest entry, and fades further when asked for."""

    def __init__(self, entries: Entries, services: int, settings: Settings) -> None:
        entries, later = entries.by_service()
        self._settings = settings
        self._count = np.bincount(entries.service, minlength=services)
        self._newest = np.full(services, -np.inf)
        np.maximum.at(self._newest, entries.service, entries.time)
        weight = settings.fade(self._newest[entries.service] - entries.time)
        weight *= settings.forgetting**later
        positive = entries.score >= 0.5
        good = entries.score if settings.evidence == "graded" else positive.astype(float)
        shares = (good, 1 - good, ~positive)
        self._sums = np.array([totals(entries.service, weight * x, services) for x in shares])

    def services(self, view: View, which: Ints) -> Estimates:
        good, bad, negative = self._evidence(view, which)
        # A service that nobody has rated is neutral in every model, whatever the prior.
        prior = np.where(self._count[which] > 0, self._settings.prior, 0.5)
        a, b = good + PRIOR_WEIGHT * prior, bad + PRIOR_WEIGHT * (1 - prior)
        return Estimates(
            trust=a / (a + b),
            confidence=certainty(good + bad),
            risk=(negative + PRIOR_WEIGHT * (1 - prior)) / (a + b),
            low=betaincinv(a, b, 0.05),
            high=betaincinv(a, b, 0.95),
        )

    def explain(self, view: View, service: int) -> list[str]:
        if not self._count[service]:
            return [phrases.NO_FEEDBACK]
        which = np.array([service])
        good, bad, _ = self._evidence(view, which)[:, 0]
        return [
            f"From {phrases.entries(self._count[service])}, after any fading, the evidence is "
            f"{good:,.2f} good and {bad:,.2f} bad.",
            f"With a prior of {self._settings.prior:g} that counts as two entries, trust is "
            f"{self.services(view, which).trust[0]:.3f}.",
        ]

    def _evidence(self, view: View, which: Ints) -> Floats:
        """Three rows: good evidence, bad evidence, and negative entries."""
        return self._sums[:, which] * self._settings.fade(view.at - self._newest[which])


class Beta:
    name = "beta"
    summary = "Baseline: good against bad evidence in a beta distribution, with optional fading."
    parameters = (
        Parameter("prior", 0.5, "The trust that evidence starts from.", low=0.01, high=0.99),
        Parameter("forgetting", 1.0, "An entry's weight is multiplied by this for each later one."),
        Parameter(
            "half_life",
            0.0,
            "An entry's weight halves in this time. 0 turns that off.",
            high=1e15,
            duration=True,
        ),
        Parameter(
            "evidence",
            "binary",
            "Whether an entry is wholly good or bad, or is split between them by its score.",
            choices=("binary", "graded"),
        ),
    )

    def fit(self, feedback: Feedback, weights: Floats, params: Params) -> BetaFit:
        return BetaFit(Entries.of(feedback, weights), len(feedback.services), Settings(**params))


MODEL: Model = Beta()
