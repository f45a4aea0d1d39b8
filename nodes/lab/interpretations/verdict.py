"""What the three interpretations share: a weighted mean of entries, blended with the viewer's."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nodes.trust import Estimates, Feedback, Fit, Parameter, Params, Standings, View
from nodes.trust.feedback import Floats, Ints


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
        return Estimates(trust, direct, indirect)

    def raters(self, view: View) -> Standings:
        return Standings(self.credibility)

    def explain(self, view: View, service: int) -> Sequence[str]:
        counted = np.count_nonzero(self.weight[self.feedback.service == service])
        return [f"An interpretation: {self.method}.", f"Entries counted: {counted:,}."]

    def _means(self, weight: Floats) -> Floats:
        return means(self.feedback.service, self.value, weight, len(self.feedback.services))


def means(group: Ints, value: Floats, weight: Floats, groups: int) -> Floats:
    """Each group's weighted mean, or NaN where nothing weighs."""
    total = np.bincount(group, weight, groups)
    mean = np.full(groups, np.nan)
    np.divide(np.bincount(group, weight * value, groups), total, out=mean, where=total > 0)
    return mean


def places(group: Ints) -> Ints:
    """How many earlier members of its group each has."""
    order = np.argsort(group, kind="stable")
    place = np.empty(len(group), int)
    place[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return place
