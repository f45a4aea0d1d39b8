"""Periods and votes: a service's history between changes, and each rater's mean in one."""

import itertools

import numpy as np

from nodes.trust.feedback import Bools, Floats
from nodes.trust.grouping import SLACK, Runs, ratio, totals
from nodes.trust.models.adaptive import changes
from nodes.trust.models.adaptive.constants import CLEAR, CLOSE, ENOUGH_RATERS, MOST_SPLITS
from nodes.trust.models.adaptive.history import History

_ROUNDING = 1e-6


class Votes:
    """One for each rater and period. Arrays are by vote, unless they say otherwise."""

    def __init__(self, history: History, opens: Bools) -> None:
        """`opens` marks the entries with which a service changed."""
        self.opens = opens
        period = np.cumsum(opens) + history.services.index
        # Most entries are a vote each, so only the repeated ones are grouped.
        repeated = history.repeated
        runs = Runs.of(history.pair[repeated], period[repeated])
        closes = np.ones(len(history), bool)
        closes[repeated] = False
        closes[repeated[runs.last]] = True
        self.index = np.cumsum(closes) - 1
        """For each entry, its vote."""
        self.index[repeated] = self.index[repeated[runs.last]][runs.index]
        self.last = last = np.flatnonzero(closes)
        """The vote's newest entry."""
        self.period = period[last]
        self.service, self.rater = history.service[last], history.rater[last]
        self.voice = history.voice[last]
        # A rater whose own scores have changed votes with those since.
        count = history.count * (history.latest == history.latest[last][self.index])
        self.observed = totals(self.index, count)
        self.share = count / self.observed[self.index]
        """For each entry, its part of its vote."""
        self.score = totals(self.index, self.share * history.score)
        self.current: Bools = self.period == period[history.bounds[self.service + 1] - 1]


def split(history: History, weight: Floats, offset: Floats, most_quorum: int) -> Votes:
    """The votes, once every change that a quorum bears out has been found.

    `weight` and `offset` are those of each entry's rater.
    """
    weight = weight * history.admitted[history.pair]  # A flood has no part in a change.
    # As evidence, all that a rater said between changes of its own is worth two entries at most.
    mass = weight * history.count / np.maximum(history.stretch_size / 2, 1)
    score = history.score - offset
    # Toward a quorum a rater counts in full, unless it has lost nearly all its weight.
    standing = np.minimum(ENOUGH_RATERS * weight, history.voice)
    opens = changes.candidates(history.services, history.time, score, mass)
    for passes in itertools.count():
        votes = Votes(history, opens)
        if not opens.any():
            break
        starts = opens.copy()
        starts[history.services.start] = True
        first = np.flatnonzero(starts)
        size, total, squares = (np.add.reduceat(mass * x, first) for x in (1, score, score**2))
        level = total / (size + SLACK)
        step = level - np.roll(level, 1)
        old_variance = np.roll(np.maximum(squares / (size + SLACK) - level**2, 0), 1)

        behind = np.roll(totals(votes.period, standing[votes.last]), 1)
        needed = changes.quorum(behind, history.support[history.service[first]], most_quorum)
        tested = np.flatnonzero(opens[first][votes.period])
        period, last = votes.period[tested], votes.last[tested]
        favour = (votes.score[tested] - offset[last] - (level - step)[period]) * np.sign(step)[
            period
        ]
        support = standing[last] * history.independence[history.pair[last]]
        kept = changes.without_keenest(period, favour, support, needed - 1)
        # The other supporters must be further than the old level's noise goes, and past halfway.
        # They count as at least one rater, so that discounted scraps cannot complete a quorum, and
        # as at most a quorum, since a noisy crowd falls short without its keenest.
        heads, gone = (totals(period, x, len(first)) for x in (kept, kept * favour))
        halfway = np.clip(heads, 1, needed) * np.abs(step) / 2
        enough = np.maximum(halfway, CLEAR * np.sqrt(heads * old_variance))
        fails = opens[first] & ((gone < enough + _ROUNDING) | (np.abs(step) < CLOSE + SLACK))
        if not fails.any():
            break
        if passes < MOST_SPLITS:
            # Of two failed changes in a row, the stronger may stand once the weaker is gone.
            strength = ratio(size * np.roll(size, 1) * step**2, size + np.roll(size, 1), 0).round(6)
            strength[~fails] = np.inf
            fails &= (strength < np.roll(strength, 1)) & (strength <= np.roll(strength, -1))
        opens = opens.copy()
        opens[first[fails]] = False
    return votes
