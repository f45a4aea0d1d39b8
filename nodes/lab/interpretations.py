"""The models that the papers compare themselves with, rebuilt from the papers' few sentences.

They are our interpretations, not their authors' equations, so only the lab offers them. Each gives
every entry a value and a weight, and a service's trust is the weighted mean.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nodes.trust import Estimates, Feedback, Fit, Model, Parameter, Params, Standings, View
from nodes.trust.feedback import Floats, Ints
from nodes.trust.grouping import Runs, ratio, sort_order, totals


@dataclass(frozen=True)
class Interpretation:
    """A model that is defined by one function, which weighs the entries."""

    name: str
    summary: str
    parameters: Sequence[Parameter]
    weigh: Callable[[Feedback, Floats, Params], Fit]
    """Its second argument is each entry's mean score over the criteria."""

    def fit(self, feedback: Feedback, weights: Floats, params: Params) -> Fit:
        return self.weigh(feedback, feedback.overall(weights), params)


@dataclass(frozen=True, eq=False)
class WeightedMeanFit:
    """The weighted mean of other raters' entries, blended with that of the viewer's own."""

    feedback: Feedback
    value: Floats
    """For each entry, what it says."""
    weight: Floats
    """For each entry, how much it counts."""
    method: str
    credibility: Floats | None = None
    direct_weight: float | None = None
    """If set, it replaces the view's direct weight."""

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


def _consensus(feedback: Feedback, score: Floats, params: Params) -> WeightedMeanFit:
    """Noor et al.'s majority consensus: a rater is credible if it is close to the mean scores."""
    equal = np.ones(len(feedback))
    majority = means(feedback.service, score, equal, len(feedback.services))
    squares = (score - majority[feedback.service]) ** 2
    credibility = 1 - np.sqrt(means(feedback.rater, squares, equal, len(feedback.raters)))
    method = "the mean score, each rater weighed by its closeness to the services' mean scores"
    return WeightedMeanFit(feedback, score, credibility[feedback.rater], method, credibility)


_BINS = 10
_RATEWEB_PARAMETERS = (
    Parameter("period", 30, "Entries on a service that are judged together.", 2, 10_000),
    Parameter("pessimism", 2.0, "How fast credibility moves.", 2, 20),
    Parameter("tolerance", 0.2, "The deviation at which credibility neither rises nor falls."),
)


def _rateweb(feedback: Feedback, score: Floats, params: Params) -> WeightedMeanFit:
    """Malik and Bouguettaya's RATEWeb, as the authors of `electre` describe it.

    Periods, majority and past reputation are as in `electre`. The criteria are averaged first, and
    credibility follows the deviation itself, with no categories.
    """
    credibility = np.full(len(feedback.raters), 0.5)
    reputation: dict[int, float] = {}
    for entries in _periods(feedback.service, params["period"]):
        rater, said = feedback.rater[entries], score[entries]
        service, weight = int(feedback.service[entries[0]]), credibility[rater]
        majority = _majority(said, weight)
        deviation = (np.abs(said - majority) + np.abs(said - reputation.get(service, majority))) / 2
        change = np.exp(params["pessimism"] * (params["tolerance"] - deviation))
        credibility[rater] = np.clip(weight * change, 0.01, 1)
        reputation[service] = float(said @ weight / weight.sum())
    latest = places(feedback.service[::-1])[::-1] < params["period"]
    method = "the mean of the latest period's scores, weighed by agreement with majority and past"
    return WeightedMeanFit(
        feedback, score, credibility[feedback.rater] * latest, method, credibility
    )


def _periods(service: Ints, size: int) -> Ints:
    """A row of entries for each full period, in the order in which they filled."""
    order = np.argsort(service, kind="stable")
    last = np.flatnonzero(places(service)[order] % size == size - 1)
    periods: Ints = order[last[np.argsort(order[last]), None] + np.arange(1 - size, 1)]
    return periods


def _majority(said: Floats, weight: Floats) -> float:
    bins = np.minimum(said * _BINS, _BINS - 1).astype(int)
    return float(said[bins == np.bincount(bins, weight).argmax()].mean())


_DAY = 86_400.0
_MOST_HALVINGS = 100
_DMTC_PARAMETERS = (
    Parameter("recommended", 0.4, "The weight of recommendations against experience.", 0, 0.5),
    Parameter("half_life", 30 * _DAY, "How fast interactions fade.", 1, 1e12, duration=True),
)


def _dmtc(feedback: Feedback, score: Floats, params: Params) -> WeightedMeanFit:
    """Sun et al.'s DMTC, as the authors of `fuzzy` describe it.

    Trust counts successful interactions. Recommendations never weigh more than direct experience,
    and a service's later recommenders weigh less than its first, however accurate they are.
    """
    key = feedback.service.astype(np.int64) * len(feedback.raters) + feedback.rater
    _, first, pair = np.unique(key, return_index=True, return_inverse=True)
    arrival = np.argsort(first)
    rank = np.empty(len(first))
    rank[arrival] = 1 + places(feedback.service[first[arrival]])
    age = feedback.time.max(initial=0) - feedback.time
    weight = 0.5 ** np.minimum(age / params["half_life"], _MOST_HALVINGS) / rank[pair]
    method = "the faded share of successes, a service's n-th recommender weighing 1/n"
    success = (score >= 0.5).astype(float)
    return WeightedMeanFit(
        feedback, success, weight, method, direct_weight=1 - params["recommended"]
    )


INTERPRETATIONS: Mapping[str, Model] = {
    model.name: model
    for model in (
        Interpretation(
            "consensus", "An interpretation of Noor et al.'s majority consensus.", (), _consensus
        ),
        Interpretation("rateweb", "An interpretation of RATEWeb.", _RATEWEB_PARAMETERS, _rateweb),
        Interpretation("dmtc", "An interpretation of DMTC.", _DMTC_PARAMETERS, _dmtc),
    )
}
