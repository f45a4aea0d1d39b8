"""What one viewer is told: the others' word, weighed against its own experience."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from nodes.trust.feedback import Floats, Ints
from nodes.trust.grouping import SLACK, Runs, ratio
from nodes.trust.models.adaptive.assessment import (
    CRITERIA,
    DISSENT,
    DISSENTERS,
    LEVEL,
    PRIOR,
    REACH,
    RISK,
    SCATTER,
    WEIGHT,
    Assessment,
)
from nodes.trust.models.adaptive.constants import CLOSE, FAR, PRIOR_VOTES, SHARP
from nodes.trust.models.adaptive.history import flood_weight


@dataclass(frozen=True, eq=False)
class Late:
    """The entries on one service that came after the fit."""

    raters: Mapping[int, tuple[int, Floats]] = field(default_factory=dict)
    """By rater: their number, and their mean score overall and on each criterion."""
    strangers: tuple[int, ...] = ()
    """The latest raters without a record. They share one weight, so they can stand for all."""

    entries: int = 0
    answers: dict[tuple[int | None, float], Floats] = field(default_factory=dict)
    """Those already worked out, by viewer and direct weight."""

    def plus(self, rater: int, scores: Floats, stranger: bool) -> "Late":
        count, mean = self.raters.get(rater, (0, scores))
        step = np.nan_to_num(scores - mean) / (count + 1)
        raters = {**self.raters, rater: (count + 1, np.where(np.isnan(mean), scores, mean) + step)}
        strangers = (*self.strangers, rater) if stranger and not count else self.strangers
        if len(strangers) > SHARP:
            del raters[strangers[0]]
            strangers = strangers[1:]
        return Late(raters, strangers, self.entries + 1)


@dataclass(eq=False)
class Reading:
    """An answer for some services. `rows` are as in the table, with the viewer's own blended in."""

    trust: Floats
    direct: Floats
    indirect: Floats
    rows: Floats
    own_share: Floats
    level: Floats
    """The others' mean, before it is drawn to the centre."""


class Outlook:
    """An assessment, with the viewer's own entries set apart from the others'."""

    def __init__(
        self, assessment: Assessment, viewer: int | None, heard: Floats | None, draw: bool = True
    ) -> None:
        """`heard` is each rater's voice, if not 1. Without `draw`, levels stay as they are."""
        self.assessment, self.viewer, self._heard, self._draw = assessment, viewer, heard, draw
        history, votes = assessment.history, assessment.votes
        self.used: Ints = np.zeros(0, int)
        """The services that the viewer has rated."""
        self._offset = 0.0 if viewer is None else assessment.judgement.offset[viewer]
        if viewer is None or not history.breadth[viewer]:
            return
        mine = np.flatnonzero(history.rater == viewer)
        runs = Runs.of(history.service[mine])
        self.used = history.service[mine[runs.start]]
        rows = history.on(self.used)
        self._others = assessment.summarise(
            rows, assessment.counted(rows) * (history.rater[rows] != viewer)
        )
        self._others[:, RISK] = assessment.table[self.used, RISK]

        # Direct trust is the viewer's last vote, in which its newest observation counts twice.
        vote = votes.index[mine[runs.last]]
        weight = votes.share[mine] * (votes.index[mine] == vote[runs.index])
        weight[runs.last] += (
            history.time[mine[runs.last]] > history.time[mine[np.maximum(runs.last - 1, 0)]]
        ) / votes.observed[vote]
        weight /= runs.total(weight)
        self._own = own = assessment.summarise(mine, weight)
        own[:, LEVEL] = np.clip(runs.sum(weight * history.score[mine]), 0, 1)
        own[:, WEIGHT] = np.where(votes.current[vote], votes.observed[vote], 0.01)
        bad = runs.sum(weight * assessment.bad[mine])
        own[:, RISK] = bad + (self._others[:, RISK] - bad) / (own[:, WEIGHT] + 1)

    def read(self, which: Ints, direct_weight: float, late: Mapping[int, Late]) -> Reading:
        rows, own = self.assessment.table[which], None
        if len(self.used):
            place = np.minimum(np.searchsorted(self.used, which), len(self.used) - 1)
            used = self.used[place] == which
            if used.any():
                rows[used] = self._others[place[used]]
                own = self._own[place] * used[:, None]
        if late:
            for row, service in enumerate(which.tolist()):
                if service in late:
                    self._count(rows[row], service, late[service])
                    if self.viewer is not None and self.viewer in late[service].raters:
                        own = np.zeros_like(rows) if own is None else own
                        _count_own(own[row], rows[row], *late[service].raters[self.viewer])

        size, level = rows[:, WEIGHT], rows[:, LEVEL]
        prior = rows[:, PRIOR] if self._draw else SLACK
        indirect = level + (size > 0) * prior / (size + prior) * (self.assessment.centre - level)
        if own is None:
            return Reading(
                indirect, np.full(len(rows), np.nan), indirect, rows, np.zeros(len(rows)), level
            )

        # The viewer is one voice among the others, unless their scores rule its own out.
        observed, direct = own[:, WEIGHT], own[:, LEVEL]
        surprise = (
            (direct - self._offset - level) ** 2 / (3**2 * rows[:, SCATTER] + CLOSE**2)
        ) ** 3 * (size > 0)
        votes = np.minimum(observed, np.maximum(observed / self.assessment.history.repeats, 1))
        odds = np.minimum(votes, PRIOR_VOTES) / (size + prior)
        odds += np.minimum(observed, PRIOR_VOTES) * surprise / (1 + surprise)
        share = ratio(direct_weight * odds, direct_weight * odds + (1 - direct_weight), 0)
        start = np.where((size > 0) | (share == 0), indirect, self.assessment.centre)
        own[:, CRITERIA:] = np.where(
            np.isnan(own[:, CRITERIA:]), rows[:, CRITERIA:], own[:, CRITERIA:]
        )
        rows = np.where(np.isnan(rows) & (observed > 0)[:, None], own, rows)
        for columns in (slice(REACH, RISK + 1), slice(CRITERIA, None)):
            rows[:, columns] += np.nan_to_num(share[:, None] * (own[:, columns] - rows[:, columns]))
        rows[:, WEIGHT] += np.minimum(observed, 1)
        trust = (1 - share) * start + share * direct
        return Reading(trust, np.where(observed > 0, direct, np.nan), indirect, rows, share, level)

    def _count(self, row: Floats, service: int, late: Late) -> None:
        """Add others' late entries to a row. Raters are judged as before; no change is found."""
        assessment, history, votes = self.assessment, self.assessment.history, self.assessment.votes
        raters = np.array([rater for rater in late.raters if rater != self.viewer], int)
        known = raters < len(history.breadth)
        if self._heard is not None:
            heard = np.where(known, self._heard[raters * known], float(self._draw))
            raters, known, heard = raters[heard > 0], known[heard > 0], heard[heard > 0]
        if not len(raters):
            return
        count = np.array([late.raters[rater][0] for rater in raters.tolist()], float)
        scores = np.array([late.raters[rater][1] for rater in raters.tolist()])
        size, support = row[WEIGHT], max(history.support[service], row[WEIGHT])

        # A new vote gains nothing from what older ones lost to time or doubt.
        weight = history.sharpness(count) * (size + 1) / (support + 1)
        weight[known] *= assessment.judgement.upheld(raters[known], np.array(support))
        if self._heard is not None:
            weight *= heard
        if late.strangers and self._draw:
            new = np.isin(raters, late.strangers)
            weight[new] *= min(flood_weight(np.array(size)) / (weight[new].sum() + SLACK), 1)
        moved = weight * (scores[:, 0] - row[LEVEL])
        added = weight.copy()
        # A rater who has a vote gains no other: its late entries join that one.
        voted, newest = history.newest(service, raters)
        vote = votes.index[newest]
        voted[voted], vote = votes.current[vote], vote[votes.current[vote]]
        weight[voted] = (
            assessment.weight[vote] * count[voted] / (count[voted] + votes.observed[vote])
        )
        moved[voted], added[voted] = weight[voted] * (scores[voted, 0] - votes.score[vote]), 0

        row[WEIGHT] += added.sum()
        far = np.abs(scores[:, 0] - row[LEVEL]) > max(FAR, 2 * np.sqrt(row[SCATTER])) + SLACK
        if size and far.all() and count.sum() > 1:
            row[DISSENTERS], row[DISSENT] = len(raters), scores[:, 0].mean()
        row[LEVEL] = np.clip(row[LEVEL] + moved.sum() / (row[WEIGHT] + SLACK), 0, 1)
        if not size:
            row[PRIOR] += assessment.thin_prior(row[WEIGHT], row[LEVEL])
        row[RISK] += (weight * ((scores[:, 0] < 0.5) - row[RISK])).sum() / (row[WEIGHT] + 1)
        _mix_criteria(row, scores[-1], weight.sum() / (row[WEIGHT] + SLACK))


def _count_own(own: Floats, others: Floats, count: int, scores: Floats) -> None:
    """Add the viewer's late entries to its row. The newest counts twice, as in a fit."""
    if not own[WEIGHT]:
        own[:] = others
        own[WEIGHT], own[CRITERIA:] = 0, np.nan
    share = (count + 1) / (own[WEIGHT] + count + 1)
    own[LEVEL] += share * (scores[0] - own[LEVEL])
    own[WEIGHT] += count
    own[RISK] += count * ((scores[0] < 0.5) - own[RISK]) / (own[WEIGHT] + 1)
    _mix_criteria(own, scores, share)


def _mix_criteria(row: Floats, scores: Floats, share: float) -> None:
    old, new = row[CRITERIA:], scores[1:] - scores[0]
    row[CRITERIA:] = np.where(np.isnan(old), new, old + share * np.nan_to_num(new - old))
