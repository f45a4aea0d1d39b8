"""Recommendation trust: how well two raters' words on the same services have agreed."""

from dataclasses import dataclass

import numpy as np

from nodes.trust.feedback import Floats, Ints
from nodes.trust.grouping import Runs, ratio, sort_order, spans
from nodes.trust.models.fuzzy.direct import Words
from nodes.trust.models.fuzzy.settings import Settings

_BATCH = 4096


@dataclass(frozen=True, eq=False)
class Links:
    """The relation RT, which is symmetric: a row for each two raters that were compared."""

    one: Ints
    other: Ints
    trust: Floats
    common: Ints
    """How many services they were compared on."""


def viewer_links(words: Words, viewer: int, settings: Settings) -> Links:
    """From the viewer to everyone who shares a service with it, over all that they share."""
    own = np.flatnonzero(words.rater == viewer)
    start = words.bounds[words.service[own]]
    size = words.bounds[words.service[own] + 1] - start
    mine, theirs = np.repeat(own, size), spans(start, size)
    return _links(words, mine[mine != theirs], theirs[mine != theirs], settings)


def neighbour_links(words: Words, settings: Settings) -> Links:
    """Between raters who stand near each other among a service's raters.

    All against all would cost the square of a popular service's raters. The order is the same on
    every service, so two raters who meet on one tend to meet on the others that they share.
    """
    order = sort_order(words.rater)
    rater = words.rater[order]
    # Some whole raters at a time, which keeps the scratch space small.
    cuts = np.unique(np.searchsorted(rater, rater[_BATCH::_BATCH]))
    parts = []
    for rows in np.split(order, cuts):
        size = np.minimum(words.bounds[words.service[rows] + 1] - rows - 1, settings.neighbours)
        parts.append(vars(_links(words, np.repeat(rows, size), spans(rows + 1, size), settings)))
    return Links(**{name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


def recommendation_trust(
    runs: Runs, mine: Floats, theirs: Floats, time: Floats, settings: Settings
) -> Floats:
    """(3) and (5) for each run of leanings on the same services."""
    agree = (mine >= 0) == (theirs >= 0)
    age = runs.max(time)[runs.index] - time
    good, bad = map(runs.sum, settings.aged(agree, age, settings.advice_recency))
    count = settings.counted(good, bad, runs.size.astype(float))
    trust = (1 + settings.leaning(good, bad, count, settings.advice_enough)) / 2
    if settings.similarity == "off":
        return trust
    return trust * _similarity(runs, mine, theirs, runs.mean(agree))


def _links(words: Words, first: Ints, second: Ints, settings: Settings) -> Links:
    """From pairs of rows of `words`, each pair on one service."""
    order = sort_order(words.rater[first], words.rater[second])
    first, second = first[order], second[order]
    one, other = words.rater[first], words.rater[second]
    runs = Runs.of(one, other)
    time = np.maximum(words.time[first], words.time[second])
    trust = recommendation_trust(runs, words.leaning[first], words.leaning[second], time, settings)
    return Links(one[runs.start], other[runs.start], trust, runs.size)


def _similarity(runs: Runs, mine: Floats, theirs: Floats, agreement: Floats) -> Floats:
    """(4) Pearson's correlation, or the agreement where either rater has only one outcome.

    Among successes alone, direct trust varies with count and age, which say nothing of taste.
    """
    varied = np.ones(len(runs), bool)
    for leaning in (mine, theirs):
        successes = runs.sum(leaning >= 0)
        varied &= (successes > 0) & (successes < runs.size)
    x, y = (leaning - runs.mean(leaning)[runs.index] for leaning in (mine, theirs))
    pearson = ratio(runs.sum(x * y), np.sqrt(runs.sum(x * x) * runs.sum(y * y)), 0.0)
    return np.where(varied, np.clip(pearson, 0, 1), agreement)
