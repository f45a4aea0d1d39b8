"""What has changed lately: each item's latest clear step, and the first signs of the next."""

from dataclasses import dataclass, replace

import numpy as np

from nodes.trust.feedback import Bools, Floats
from nodes.trust.grouping import SLACK, Runs, ratio, totals
from nodes.trust.model import Step
from nodes.trust.models.adaptive.observations import Observations
from nodes.trust.models.adaptive.periods import (
    FIRST_SIGN,
    STEP,
    Cuts,
    Series,
    best_cuts,
    passes,
)
from nodes.trust.models.adaptive.votes import Votes

NEWS_RATIO = 3.0
"""A step is news until its new level has this many times the observations of the old one."""

NEWS_SECONDS = 183 * 86_400.0
"""Nor is it news once most ratings of the new level came this long after it. Where ratings come
steadily, that takes a year. Silence ages nothing, for then the step is still the latest word."""


@dataclass(frozen=True, eq=False)
class Latest:
    """For each item, the latest scores, where they clearly differ from those before."""

    raters: Floats
    """How many raters gave them, or 0 where there is no such difference."""
    first_sign: Floats
    """Their mean, if they are too few to have opened a period, and otherwise NaN."""


def steps(
    observations: Observations, series: Series, cuts: Cuts, votes: Votes
) -> dict[int, list[Step]]:
    """By service, the latest clear step of each criterion, while it is still news."""
    periods = Runs.of(observations.item, np.cumsum(cuts.opens))
    items = Runs.of(observations.item[periods.start])
    size, total = periods.sum(series.weight), periods.sum(series.weight * observations.score)
    level = ratio(total, size, 0).clip(0, 1)

    # For each item that has had a clear step: the period that the latest opened, and the last one.
    is_step = cuts.clear[periods.start] & _is_step(np.abs(level - np.roll(level, 1)))
    opened = items.max(np.where(is_step, np.arange(len(periods)), 0))
    last, opened = items.last[opened > 0], opened[opened > 0]
    first_row, last_row = periods.start[opened], periods.last[last]
    size_since = (size + items.after(size))[opened]
    before, after = level[opened - 1], (total + items.after(total))[opened] / size_since
    after = after.clip(0, 1)

    # A later, less clear step may have undone it.
    holds = _is_step(np.abs(after - before))
    holds &= _is_step(np.sign(after - before) * (level[last] - before))
    since = observations.time[first_row]
    is_news = size_since < NEWS_RATIO * size[opened - 1]
    is_news &= observations.time[(first_row + last_row) // 2] - since <= NEWS_SECONDS

    found: dict[int, list[Step]] = {}
    newest = np.sort(observations.pairs.newest)
    latest_votes = votes.score[votes.of_observation[newest]]
    start, end = newest.searchsorted(first_row), newest.searchsorted(last_row, "right")
    for i in np.flatnonzero(holds & is_news).tolist():
        old, new, said = float(before[i]), float(after[i]), latest_votes[start[i] : end[i]]
        raters = int(np.count_nonzero(np.abs(said - new) < np.abs(said - old)))
        service, criterion = divmod(int(observations.item[first_row[i]]), observations.criteria)
        found.setdefault(service, []).append(Step(criterion, old, new, float(since[i]), raters))
    return found


def _is_step(difference: Floats) -> Bools:
    return difference > STEP + SLACK


def latest(observations: Observations, series: Series, cuts: Cuts) -> Latest:
    """The newest period if a clear step opened it, or else a clear step inside that period.

    The second kind needs less than a period does, and may be inside one round of checks. But the
    scores must jump where it begins, which those of a round that arrive in order do not.
    """
    item, items = observations.item, observations.items
    rows = np.flatnonzero(series.runs.after(cuts.opens.astype(float)) == 0)
    periods = Runs.of(item[rows])
    jumps = np.append(_is_step(np.abs(np.diff(series.score))), False)
    hasty = replace(series, separable=passes(observations.time) & jumps)
    after, is_clear = best_cuts(hasty, rows, periods, FIRST_SIGN)
    signs, opened = rows[after[is_clear] + 1], rows[periods.start]

    begins = np.full(items, len(observations))
    begins[item[opened[cuts.clear[opened]]]] = opened[cuts.clear[opened]]
    begins[item[signs]] = signs
    pairs = observations.pairs
    raters = totals(pairs.item, pairs.newest >= begins[pairs.item], items)
    weight = series.weight * (np.arange(len(observations)) >= begins[item])
    mean = totals(item, weight * observations.score, items) / (
        totals(item, weight, items) + SLACK**2
    )
    first_sign = np.full(items, np.nan)
    first_sign[item[signs]] = mean[item[signs]]
    shape = -1, observations.criteria
    return Latest(raters.reshape(shape), first_sign.reshape(shape))
