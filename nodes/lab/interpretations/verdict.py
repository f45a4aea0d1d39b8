"""What the three interpretations share: a weighted mean of entries, blended with the viewer's."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nodes.trust import Estimates, Feedback, Fit, Parameter, Params, Standings, View
from nodes.trust.feedback import Floats, Ints
from nodes.trust.grouping import Runs, ratio, sort_order, totals


@dataclass(frozen=True)
class Interpretation:
    name: str
    summary: str
    parameters: Sequence[Parameter]
    judge: Callable[[Feedback, Floats, Params], Fit]
    """Is given each entry's score over all criteria."""

    def fit(self, feedback: Feedback, weights: Floats, params: Params) -> Fit:
        return self.judge(feedback, feedback.overall(weights), params)


@dataclass(frozen=True, eq=False)
class Verdict:
    feedback: Feedback
    value: Floats
    """For each entry, what it says."""
    weight: Floats
    """For each entry, how much it counts."""
    method: str
    credibility: Floats | None = None
    direct_weight: float | None = None
    """Where the model fixes it, whatever the view asks."""

    def services(self, view: View, which: Ints) -> Estimates:
        own = self.feedback.rater == (-1 if view.viewer is None else view.viewer)
        direct = self._means(self.weight * own)[which]
        others = self._means(self.weight * ~own)[which]
        indirect = np.nan_to_num(others, nan=0.5)
        share = view.direct_weight if self.direct_weight is None else self.direct_weight
        trust = np.where(np.isnan(direct), indirect, share * direct + (1 - share) * indirect)
        evidence = totals(self.feedback.service, self.weight, len(self.feedback.services))[which]
        return Estimates(trust, direct, indirect, confidence=evidence / (evidence + 1))

    def raters(self, view: View) -> Standings:
        return Standings(self.credibility)

    def explain(self, view: View, service: int) -> Sequence[str]:
        counted = np.count_nonzero(self.weight[self.feedback.service == service])
        return [f"An interpretation: {self.method}.", f"Entries counted: {counted:,}."]

    def _means(self, weight: Floats) -> Floats:
        return means(self.feedback.service, self.value, weight, len(self.feedback.services))


def means(group: Ints, value: Floats, weight: Floats, groups: int) -> Floats:
    """Each group's weighted mean, or NaN where nothing weighs."""
    return ratio(totals(group, weight * value, groups), totals(group, weight, groups), np.nan)


def places(group: Ints) -> Ints:
    """How many earlier members of its group each has."""
    order = sort_order(group)
    place = np.empty(len(group), int)
    place[order] = Runs.of(group[order]).position()
    return place
