"""Malik and Bouguettaya's RATEWeb, as the authors of `electre` describe it.

They say that theirs differs in how raters are judged, so periods, majority and past reputation are
as in `electre`. Here the criteria are averaged first, and credibility follows the deviation itself,
with no classes. One factor sets how fast it moves, up and down alike.
"""

import numpy as np

from nodes.lab.interpretations.verdict import Interpretation, Verdict, places
from nodes.trust import Feedback, Parameter, Params
from nodes.trust.feedback import Floats, Ints

_BINS = 10
_PARAMETERS = (
    Parameter("period", 30, "Entries on a service that are judged together.", 2, 10_000),
    Parameter("pessimism", 2.0, "How fast credibility moves.", 2, 20),
    Parameter("tolerance", 0.2, "The deviation at which credibility neither rises nor falls."),
)


def _judge(feedback: Feedback, score: Floats, params: Params) -> Verdict:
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
    return Verdict(feedback, score, credibility[feedback.rater] * latest, method, credibility)


def _periods(service: Ints, size: int) -> Ints:
    """A row of entries for each full period, in the order in which they filled."""
    order = np.argsort(service, kind="stable")
    last = np.flatnonzero(places(service)[order] % size == size - 1)
    periods: Ints = order[last[np.argsort(order[last]), None] + np.arange(1 - size, 1)]
    return periods


def _majority(said: Floats, weight: Floats) -> float:
    bins = np.minimum(said * _BINS, _BINS - 1).astype(int)
    return float(said[bins == np.bincount(bins, weight).argmax()].mean())


MODEL = Interpretation("rateweb", "An interpretation of RATEWeb.", _PARAMETERS, _judge)
