"""Entries that arrive between fits. They join the ballots, but only a fit judges or cuts anew."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from nodes.trust.feedback import Floats, Ints
from nodes.trust.grouping import SLACK, Runs, ratio, sort_order
from nodes.trust.models.adaptive.assessment import Assessment
from nodes.trust.models.adaptive.ballots import Ballots
from nodes.trust.models.adaptive.news import Latest
from nodes.trust.models.adaptive.periods import STEP, WITNESSES
from nodes.trust.models.adaptive.table import Table

FAR = 2 * STEP
"""Late scores that are all further than this from an item's mean are the first sign of a change."""

LEAST_ROOM = 0.01
"""The voice that late newcomers have between them even where a service has too many already."""


@dataclass(frozen=True, eq=False)
class Late:
    """The late entries on one service, oldest first."""

    rater: Ints
    scores: Floats
    time: float
    """That of the newest."""
    rows: dict[object, Table] = field(default_factory=dict)
    """The service's answers, as they are worked out for one viewer or another."""

    def plus(self, more: "Late") -> "Late":
        rater, scores = np.append(self.rater, more.rater), np.vstack([self.scores, more.scores])
        return Late(rater, scores, max(self.time, more.time))


def late_ballots(assessment: Assessment, service: int, late: Late, outsiders: bool) -> Ballots:
    """A ballot for each late score. New keys are heard only if `outsiders` are."""
    records, judgement = assessment.records, assessment.judgement
    entry, criterion = np.nonzero(~np.isnan(late.scores))
    rater, score = late.rater[entry], late.scores[entry, criterion]
    fitted = rater < len(records.heard)
    index = np.where(fitted, rater, 0)
    voice = np.where(fitted, records.heard[index], float(outsiders))
    stranger = (~fitted | (records.services[index] == 0) | records.newcomer[index]) & outsiders
    if stranger.any():
        crowd = len(np.unique(rater[stranger]))
        voice[stranger] *= min(max(assessment.room[service], LEAST_ROOM) / crowd, 1)
    ballots = Ballots(
        shape=(1, late.scores.shape[1]),
        item=criterion,
        rater=rater,
        age=np.zeros(len(rater), int),
        voice=voice,
        weight=voice * np.where(fitted, judgement.credibility[index], 1),
        score=score,
        last_score=score,
        offset=np.where(fitted, judgement.offset[index], 0),
        observed=np.ones(len(rater)),
        squares=np.zeros(len(rater)),
    )
    return ballots.select(voice > 0)


def joined(fitted: Ballots, late: Ballots) -> Ballots:
    """One ballot for each rater and item. Late scores join a vote of the newest period, and
    replace an older one. The rater's voice stays what the fit gave it."""
    columns: dict[str, Any] = {
        name: np.append(column, getattr(late, name)) for name, column in fitted.columns().items()
    }
    order = sort_order(columns["item"], columns["rater"])
    both = replace(fitted, **columns).select(order)
    pairs = Runs.of(both.item, both.rater)
    current = both.age == both.age[pairs.last][pairs.index]
    observed = pairs.sum(both.observed * current)
    score = pairs.sum(both.observed * current * both.score) / observed
    squares = both.squares + both.observed * (both.score - score[pairs.index]) ** 2
    merged = replace(
        both.select(pairs.last),
        voice=both.voice[pairs.start],
        weight=both.weight[pairs.start],
        score=score,
        observed=observed,
        squares=pairs.sum(squares * current),
    )
    return merged.select(sort_order(merged.item, order[pairs.last]))


def first_signs(fitted: Ballots, late: Ballots, latest: Latest) -> Latest:
    """What is `latest` on one service, once its late scores are taken into account."""
    mean = fitted.mean(fitted.weight * (fitted.age == 0), fitted.score)
    near = np.abs(late.score - late.spread(mean)) <= FAR + SLACK
    size = late.sum(late.observed)
    is_sign = (late.sum(near) == 0) & (size > WITNESSES) & (fitted.sum(fitted.voice) > 0)
    if not is_sign.any():
        return latest
    criteria = late.shape[1]
    raters = np.bincount(np.unique(late.rater * criteria + late.item) % criteria, None, criteria)
    sign = ratio(late.sum(late.score), size, 0)
    return Latest(
        np.where(is_sign, raters, latest.raters), np.where(is_sign, sign, latest.first_sign)
    )


def late_risk(fitted: Ballots, late: Ballots, risk: Floats, weights: Floats) -> Floats:
    """One service's risk, moved toward the share of bad late scores as far as those weigh."""
    earlier = 1 + (fitted.weight * fitted.observed).sum()
    weight = late.weight * weights[late.item] / weights.max()
    moved: Floats = (earlier * risk + (weight * (late.score < 0.5)).sum()) / (
        earlier + weight.sum()
    )
    return moved
