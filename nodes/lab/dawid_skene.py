"""Dawid and Skene's method (1979), the usual way to find true labels in a crowd's answers.

Each service has one true level, and each rater a confusion matrix: the chance that it gives each
level when the truth is each level. Expectation–maximisation fits both. Trust is the expected level.
The method knows nothing of time, viewers or forged keys, so only the lab offers it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nodes.trust import Estimates, Feedback, Parameter, Params, Standings, View, phrases
from nodes.trust.feedback import Floats, Ints
from nodes.trust.grouping import Entries, ratio, totals
from nodes.trust.weighing import certainty

_SMOOTHING = 0.01
"""Added to every count, so that no answer is impossible."""


@dataclass(frozen=True, eq=False)
class DawidSkeneFit:
    levels: Floats
    chance: Floats
    """By service and level, the chance that it is the true one."""
    entries: Ints
    """For each service."""
    accuracy: Floats
    """For each rater, the share of its answers that are expected to be right."""

    def services(self, view: View, which: Ints) -> Estimates:
        trust = np.clip((self.chance[which] * self.levels).sum(axis=1), 0, 1)
        rated = self.entries[which]
        return Estimates(np.where(rated > 0, trust, 0.5), confidence=certainty(rated))

    def raters(self, view: View) -> Standings:
        return Standings(self.accuracy)

    def explain(self, view: View, service: int) -> Sequence[str]:
        if not self.entries[service]:
            return [phrases.NO_FEEDBACK]
        likeliest = self.chance[service].argmax()
        return [
            f"From {phrases.entries(self.entries[service])}, its true level is "
            f"{self.levels[likeliest]:.2f} with a chance of {self.chance[service, likeliest]:.0%}."
        ]


class DawidSkene:
    name = "dawid-skene"
    summary = (
        "Reference for crowds: a true level for each service, a confusion matrix for each rater."
    )
    parameters = (
        Parameter("levels", 5, "Scores are rounded to so many even steps.", low=2, high=21),
        Parameter("rounds", 50, "Rounds of expectation–maximisation.", low=1, high=1_000),
    )

    def fit(self, feedback: Feedback, weights: Floats, params: Params) -> DawidSkeneFit:
        entries, steps = Entries.of(feedback, weights), params["levels"] - 1
        rater, service = entries.rater.astype(np.int64), entries.service
        raters, services = len(feedback.raters), len(feedback.services)
        levels, said = np.unique(np.rint(entries.score * steps) / steps, return_inverse=True)
        size, rated = len(levels), np.bincount(service, minlength=services)
        if not size:
            return DawidSkeneFit(levels, np.zeros((services, 0)), rated, np.full(raters, np.nan))

        # Arrays of chances have a row for each true level. They start from the shares of votes.
        chance = np.array([totals(service, said == k, services) for k in range(size)])
        chance /= np.maximum(rated, 1)
        cell = rater * size + said
        for _ in range(params["rounds"]):
            prior = chance[:, rated > 0].sum(axis=1) + _SMOOTHING
            log_chance = np.empty_like(chance)
            for true, row in enumerate(chance):
                counts = (
                    totals(cell, row[service], raters * size).reshape(raters, size) + _SMOOTHING
                )
                confusion = counts / counts.sum(axis=1, keepdims=True)
                evidence = totals(service, np.log(confusion).ravel()[cell], services)
                log_chance[true] = np.log(prior[true]) + evidence
            chance = np.exp(log_chance - log_chance.max(axis=0))
            chance /= chance.sum(axis=0)
        right = totals(rater, chance[said, service], raters)
        accuracy = np.minimum(ratio(right, np.bincount(rater, minlength=raters), np.nan), 1)
        return DawidSkeneFit(levels, chance.T, rated, accuracy)


MODEL = DawidSkene()
