"""The credibility of raters, equations 7 to 12.

A cell is one service in one period, and a vote is one rater's mean in a cell.
"""

from dataclasses import dataclass

import numpy as np

from nodes.trust.feedback import Bools, Floats, Ints
from nodes.trust.grouping import SLACK, Entries, Runs, sort_order
from nodes.trust.models.credibility.settings import Settings

INITIAL = 0.5
LEAST = 0.01


@dataclass(frozen=True, eq=False)
class Judgement:
    """A value for each rater. Distance and persistence are NaN where nothing was judged."""

    credibility: Floats
    distance: Floats
    persistence: Floats
    judged: Ints
    right: Ints


@dataclass(frozen=True, eq=False)
class _Votes:
    """Sorted by cell, then value."""

    cells: Runs
    rater: Ints
    value: Floats
    agreed: Bools
    """Whether the vote's cell is within `spread`."""

    def opinions(self, credibility: Floats, tolerance: float) -> Floats:
        """(7, 8) Each cell's M, from its majority or else its median group."""
        cells, weight = self.cells, credibility[self.rater]
        short_of_half = cells.running_sum(weight) < cells.sum(weight)[cells.index] / 2 - SLACK
        median = self.value[cells.start + cells.sum(short_of_half).astype(int)]
        used = self.agreed | (np.abs(self.value - median[cells.index]) <= tolerance + SLACK)
        return cells.mean(self.value, weight * used)


def judge(entries: Entries, raters: int, settings: Settings) -> Judgement:
    """Judge each rater by its entries in the cells that it shares with others."""
    result = Judgement(
        credibility=np.full(raters, INITIAL),
        distance=np.full(raters, np.nan),
        persistence=np.full(raters, np.nan),
        judged=np.zeros(raters, int),
        right=np.zeros(raters, int),
    )
    votes, cell = _votes(entries, settings)
    rows = np.flatnonzero(votes.cells.size[cell] > 1)
    rows = rows[sort_order(entries.rater[rows])]
    records = Runs.of(entries.rater[rows])
    who, cell, score = entries.rater[rows[records.start]], cell[rows], entries.score[rows]
    importance = (votes.cells.size[cell] - 1).astype(float)
    seasoned = settings.threshold < np.bincount(entries.rater, minlength=raters)[who] / 2
    alpha = np.where(seasoned, 0.6, 0.4)  # (12)

    for _ in range(settings.rounds):
        error = score - votes.opinions(result.credibility, settings.tolerance)[cell]
        right = np.abs(error) <= settings.tolerance + SLACK
        distance = 1 - np.sqrt(records.mean(error**2, importance))  # (9)
        persistence = _persistence(records, right, importance)
        credibility = alpha * persistence + (1 - alpha) * distance  # (11)
        result.credibility[who] = np.maximum(LEAST, credibility)
        result.distance[who], result.persistence[who] = distance, persistence
        result.judged[who], result.right[who] = records.size, records.sum(right)
    return result


def _votes(entries: Entries, settings: Settings) -> tuple[_Votes, Ints]:
    """The votes, and each entry's cell."""
    # Numbered as they occur: with a tiny period, the quotient itself overflows an integer.
    period = Runs.of(np.floor(entries.time / settings.period)).index
    order = sort_order(entries.service, period, entries.rater)
    cell = Runs.of(entries.service[order], period[order]).index
    ballots = Runs.of(cell, entries.rater[order])
    value = ballots.mean(entries.score[order])
    cells = Runs.of(cell[ballots.start])
    deviation = np.sqrt(cells.mean((value - cells.mean(value)[cells.index]) ** 2))

    by_value = np.argsort(value, kind="stable")
    by_value = by_value[sort_order(cells.index[by_value])]
    votes = _Votes(
        cells=cells,
        rater=entries.rater[order[ballots.start[by_value]]],
        value=value[by_value],
        agreed=(deviation <= settings.spread + SLACK)[cells.index],
    )
    entry_cell = np.empty_like(cell)
    entry_cell[order] = cell
    return votes, entry_cell


def _persistence(records: Runs, right: Bools, importance: Floats) -> Floats:
    """(10) A wrong entry counts for more than a right one, and a streak for more than either."""
    streak = records.repeats(right)
    step = np.where(right, np.where(streak, 0.2, 0.1), np.where(streak, 0.3, 0.2)) * importance
    good, bad = records.sum(step * right), records.sum(step * ~right)
    return (good - bad) / (good + bad)
