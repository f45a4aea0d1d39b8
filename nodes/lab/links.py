"""Link prediction on real feedback: with an edge hidden, would its rater trust its service?

An edge is a rater and another entity that it rated, however often. The edges are dealt into folds,
and the model is fitted once for each fold, to the entries of all the others.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, runtime_checkable

import numpy as np

from nodes.lab.experiment import Spread
from nodes.lab.metrics import auc
from nodes.trust import Feedback, Fit, Model, View, fit
from nodes.trust.feedback import Bools, Floats, Ints
from nodes.trust.grouping import Runs, entities, sort_order, totals
from overlay.errors import BadInput

# Each new viewer may cost a model a pass over all the entries, so the sample shrinks as they grow.
_ENTRIES_PASSED_A_FOLD = 10_000_000
_FEWEST_CASES = 30


@runtime_checkable
class Pairwise(Protocol):
    """A fit that answers for many viewers at once."""

    def pairs(self, view: View, viewers: Ints, which: Ints) -> Floats:
        """The trust that `services` would give each of `viewers` in its one of `which`."""


@dataclass(frozen=True)
class LinkPrediction:
    """Means and deviations over the folds, leaving out those where a measure is undefined."""

    accuracy: Spread
    f1: Spread
    """Of the class "trust"."""
    balanced_accuracy: Spread
    auc: Spread
    always_trust: Spread
    """The accuracy of trusting everyone, on the same cases."""
    edges: int
    cases: int
    """How many of the edges were predicted."""


def link_prediction(
    feedback: Feedback,
    model: Model | str,
    params: Mapping[str, object] | None = None,
    *,
    folds: int = 10,
    seed: int = 0,
    threshold: float = 0.5,
    cases: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> LinkPrediction:
    """An edge is trust if its mean score is `threshold` or more; a prediction, at 0.5 or more.

    At most `cases` random edges of each fold are predicted. The default is all of them for a
    `Pairwise` fit, and for any other 10,000,000 / entries, but at least 30.
    """
    _check(folds, seed, threshold, cases)
    feedback, edge, rater, service, trusted = _edges(feedback, threshold)
    if len(trusted) < folds:
        raise BadInput(
            f"{folds} folds need as many pairs of a rater and another's service; "
            f"there are {len(trusted)}"
        )
    if trusted.all() or not trusted.any():
        side = "at least" if trusted.any() else "under"
        raise BadInput(f"no links to tell apart: every one scores {side} {threshold:g} on 0..1")
    sample = max(_ENTRIES_PASSED_A_FOLD // len(feedback), _FEWEST_CASES)
    shuffled = np.random.default_rng(seed).permutation(len(trusted))
    measures, predicted = [], 0
    for done, hidden in enumerate(np.array_split(shuffled, folds), 1):
        known = feedback.select(~np.isin(edge, hidden))
        fitted = fit(model, known, params)
        asked = hidden[: cases or (None if isinstance(fitted, Pairwise) else sample)]
        trust = _predict(fitted, View(float(known.time[-1])), rater[asked], service[asked])
        measures.append(_measures(trust, trusted[asked]))
        predicted += len(asked)
        if progress:
            progress(done, folds)
    accuracy, f1, balanced, area, always = map(_spread, zip(*measures, strict=True))
    return LinkPrediction(accuracy, f1, balanced, area, always, len(trusted), predicted)


def _check(folds: int, seed: int, threshold: float, cases: int | None) -> None:
    if folds < 2:
        raise BadInput(f"link prediction needs 2 folds or more, not {folds}")
    if seed < 0:
        raise BadInput(f"a seed is 0 or more, not {seed}")
    if not 0 < threshold < 1:
        raise BadInput(f"the threshold of trust lies between 0 and 1; {threshold:g} does not")
    if cases is not None and cases < 1:
        raise BadInput(f"link prediction needs 1 case a fold or more, not {cases}")


def _edges(feedback: Feedback, threshold: float) -> tuple[Feedback, Ints, Ints, Ints, Bools]:
    """The feedback to fit, each of its entries' edge, and each edge's rater, service and class."""
    entity, _ = entities(feedback)
    feedback = feedback.select(feedback.rater != entity[feedback.service])
    order = sort_order(feedback.service, feedback.rater)
    runs = Runs.of(feedback.service[order], feedback.rater[order])
    edge, first = np.empty(len(order), int), order[runs.start]
    edge[order] = runs.index
    score = feedback.overall(np.ones(len(feedback.criteria))) if len(order) else np.zeros(0)
    trusted = np.round(totals(edge, score, len(runs)) / runs.size, 12) >= threshold
    # Models take 0.5 as the line between good and bad. A vouch could give a hidden edge away.
    scores = np.interp(feedback.scores, (0, threshold, 1), (0, 0.5, 1))
    shown = replace(feedback, scores=scores, vouches=())
    return shown, edge, feedback.rater[first], feedback.service[first], trusted


def _predict(fitted: Fit, view: View, rater: Ints, service: Ints) -> Floats:
    if isinstance(fitted, Pairwise):
        return fitted.pairs(view, rater, service)
    trust, order = np.empty(len(rater)), sort_order(rater)
    for rows in np.split(order, Runs.of(rater[order]).start[1:]):
        trust[rows] = fitted.services(
            replace(view, viewer=int(rater[rows[0]])), service[rows]
        ).trust
    return trust


def _spread(values: Sequence[float]) -> Spread:
    return Spread.of([value for value in values if not math.isnan(value)] or [math.nan])


def _measures(trust: Floats, trusted: Bools) -> tuple[float, float, float, float, float]:
    said = trust >= 0.5
    either = said.sum() + trusted.sum()
    f1 = 2 * (said & trusted).sum() / either if either else math.nan
    # Of a yes-or-no answer, the AUC is the mean of the two classes' recalls.
    balanced = auc(said.astype(float), trusted)
    return (said == trusted).mean(), f1, balanced, auc(trust, trusted), trusted.mean()
