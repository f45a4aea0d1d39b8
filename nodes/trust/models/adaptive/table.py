"""From ballots to a table of answers: steps 4 and 5 for each item, then the criteria's weights."""

from functools import cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from nodes.trust.feedback import Floats, Ints
from nodes.trust.grouping import SLACK, ratio
from nodes.trust.models.adaptive import estimate, margin, memory
from nodes.trust.models.adaptive.assessment import Assessment
from nodes.trust.models.adaptive.ballots import Ballots
from nodes.trust.models.adaptive.estimate import Background
from nodes.trust.models.adaptive.news import Latest
from nodes.trust.models.adaptive.periods import STEP

Table: TypeAlias = NDArray[np.void]
"""A row for each service, with these fields."""

FIELDS = (
    "trust",
    "direct",
    "indirect",
    "recent",
    "reach",  # Half the width of the 90% interval.
    "low",
    "high",
    "risk",
    "margin",
    "voices",  # Of its raters.
    "votes",  # The weight that counts.
    "last_rated",
    "mean",  # Of the votes that count.
    "level",  # That, less offsets.
    "alarm",  # 1 where the latest raters disagree with the estimate of some criterion.
)
FIELDS_BY_CRITERION = (
    "by_criterion",
    "importance",  # Times the criterion's weight, its share of trust.
    "latest",  # The mean of the latest scores.
    "latest_raters",  # Who gave them, where they clearly differ from those before. Otherwise 0.
)

UNKNOWN_REACH = 0.45
"""Of a service that nobody has rated: 90% of the scale."""


@cache
def row_type(criteria: int) -> np.dtype[np.void]:
    wide = [(name, float, (criteria,)) for name in FIELDS_BY_CRITERION]
    return np.dtype([*((name, float) for name in FIELDS), *wide])


def tabulate(
    assessment: Assessment,
    services: Ints,
    ballots: Ballots,
    latest: Latest,
    background: Background,
    weights: Floats,
) -> Table:
    """The rows of these services from these of their ballots. Risk is left to the caller."""
    part, voices = assessment.part[services], ballots.sum(ballots.voice)
    support = (voices * part).sum(axis=1)

    def estimated(weight: Floats) -> tuple[Floats, Floats, Floats]:
        level = estimate.level(ballots, weight)
        drawn = estimate.shrinkage(ballots, weight, level, support, background)
        return level + drawn * (background.centre - level), level, drawn

    least = memory.least_weight(ballots, assessment.least_share)
    weight = memory.counted(ballots, least, assessment.quorum)
    score, level, drawn = estimated(weight)
    reach = estimate.reach(ballots, weight, level, drawn, background)

    credible = ballots.weight + memory.eased(ballots, least)
    newest = credible * (ballots.age == 0)
    recent = np.where(ballots.sum(newest) > 0, estimated(newest)[0], score)
    recent = np.where(np.isnan(latest.first_sign), recent, latest.first_sign)

    weighed = (voices * part * weights).sum(axis=1)
    rated = weighed > 0
    importance = voices * part / np.where(rated, weighed, np.inf)[:, None]

    def overall(by_item: Floats) -> Floats:
        mean: Floats = (importance * weights * by_item).sum(axis=1)
        return mean

    table = np.empty(len(services), row_type(ballots.shape[1]))
    table["trust"] = trust = np.where(rated, overall(score), 0.5)
    table["direct"], table["indirect"] = np.nan, np.where(rated, trust, np.nan)
    table["recent"] = np.where(rated, overall(recent), 0.5)
    together, apart = overall(reach) ** 2, overall(importance * weights * reach**2)
    squared = background.correlation * together + (1 - background.correlation) * apart
    table["reach"] = np.where(rated, np.sqrt(squared), UNKNOWN_REACH)
    table["voices"], table["votes"] = overall(voices), overall(ballots.sum(weight))
    table["mean"], table["level"] = overall(ballots.mean(weight, ballots.score)), overall(level)
    table["last_rated"] = assessment.last_rated[services][:, weights > 0].max(axis=1)
    table["by_criterion"] = np.where(voices > 0, score, np.nan)
    table["importance"], table["latest"] = importance, recent
    table["latest_raters"] = latest.raters * (weights > 0) * (voices > 0)

    lowest, highest = margin.extremes(ballots, credible, least)
    always = (least * part * weights).sum(axis=1) / weights.max()
    raters = margin.margin(trust, overall(lowest), overall(highest), always)
    raters = np.minimum(raters, assessment.judges_lacking[services])
    table["margin"] = np.minimum(raters, assessment.quorum or np.inf)
    return table


def disagreement(rows: Table | np.void) -> Floats:
    """For each criterion, how far the latest scores are from its estimate, after a clear step."""
    distance: Floats = np.where(
        rows["latest_raters"] > 0, np.abs(rows["latest"] - rows["by_criterion"]), 0
    )
    return distance


def finish(table: Table) -> Table:
    """Set the alarms and intervals, and take off what lies beyond the ends of the scale."""
    table["low"], table["high"] = table["trust"] - table["reach"], table["trust"] + table["reach"]
    table["alarm"] = (disagreement(table) > STEP + SLACK).any(axis=1)
    for name in ("trust", "direct", "indirect", "recent", "low", "high", "risk", "by_criterion"):
        table[name] = table[name].clip(0, 1)
    return table


def blend(one: Table, other: Table, share: Floats) -> Table:
    """Rows in which `other` has this share of trust. Alerts and the margin stay those of `one`."""
    mixed = one.copy()
    for name in ("trust", "recent", "reach", "risk"):
        mixed[name] = (1 - share) * one[name] + share * other[name]
    importance = (1 - share)[:, None] * one["importance"], share[:, None] * other["importance"]
    mixed["importance"] = importance[0] + importance[1]
    lean = ratio(importance[1], mixed["importance"], 0)
    first, second = one["by_criterion"], other["by_criterion"]
    first, second = (
        np.where(np.isnan(first), second, first),
        np.where(np.isnan(second), first, second),
    )
    mixed["by_criterion"] = first + lean * (second - first)
    return mixed
