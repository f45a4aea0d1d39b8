"""The four entropies, equations 6 to 11, and how each action changes them.

Every function takes entries sorted by service, then time. A recommendation's change is the
entropy with it, less the entropy had it said the opposite.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import entr

from nodes.trust.feedback import Bools, Floats, Ints
from nodes.trust.grouping import Entries, Runs, ratio, sort_order, spans, totals
from nodes.trust.models.entropy.settings import Settings

_CHUNK = 4_096
"""About how many entries are compared with their neighbours at a time, which bounds memory."""


@dataclass(frozen=True, eq=False)
class Part:
    """For each entry, its term of one entropy and its change to it. NaN where it has none."""

    level: Floats
    change: Floats

    @classmethod
    def undefined(cls, entries: int) -> "Part":
        return cls(np.full(entries, np.nan), np.full(entries, np.nan))


def disorder(distance: Floats) -> Floats:
    """d·(1 − ln d), which rises from 0 at full agreement to 1 at full opposition."""
    distance = distance.clip(0, 1)
    result: Floats = distance + entr(distance)
    return result


def jaccard(agreed: Floats, compared: Floats) -> Floats:
    """The distance of two sets of `compared` (service, word) pairs, `agreed` of them shared."""
    return 1 - agreed / (2 * compared - agreed)


def binary_entropy(share: Floats) -> Floats:
    """(11) In bits."""
    bits: Floats = (entr(share) + entr(1 - share)) / np.log(2)
    return bits


def against_itself(entries: Entries, settings: Settings) -> Part:
    """(6) H_Rec: the faded share of a rater's earlier words on the service that differ."""
    order = sort_order(entries.service, entries.rater)
    pairs = Runs.of(entries.service[order], entries.rater[order])
    word = entries.score[order] >= 0.5
    positive = _faded_means(word.astype(float), entries.time[order], pairs, settings)
    later = np.flatnonzero(pairs.position())
    differing = np.abs(word[later] - positive[later - 1])
    part = Part.undefined(len(order))
    part.level[order[later]] = differing
    part.change[order[later]] = 2 * differing - 1
    return part


def against_others(entries: Entries, settings: Settings) -> Part:
    """(9) H_A: each action against the `sample` words on its service that are nearest in order."""
    panel = _standing_words(entries, settings.period)
    first = np.searchsorted(entries.service[panel], entries.service, side="left")
    end = np.searchsorted(entries.service[panel], entries.service, side="right")
    size = np.minimum(end - first, settings.sample + 1)  # One more, for the action itself.
    centre = np.searchsorted(panel, np.arange(len(first)))
    start = (centre - settings.sample // 2).clip(first, end - size)

    part, word = Part.undefined(len(first)), entries.score >= 0.5
    for rows in _whole_raters(entries.rater):
        slot = np.repeat(np.arange(len(rows)), size[rows])
        other = panel[spans(start[rows], size[rows])]
        apart = entries.rater[rows][slot] != entries.rater[other]
        slot, other = slot[apart], other[apart]
        own = rows[slot]
        level, change = _compare(entries.rater[own], entries.rater[other], word[own] == word[other])
        compared = np.bincount(slot, minlength=len(rows))
        part.level[rows] = ratio(totals(slot, level, len(rows)), compared, np.nan)
        part.change[rows] = ratio(totals(slot, change, len(rows)), compared, np.nan)
    return part


def against_viewer(entries: Entries, own: Bools) -> Part:
    """(10) H_u: each rater's recommendations against the viewer's nearest experiences."""
    experience = _nearest(entries, own)
    rows = np.flatnonzero((experience >= 0) & ~own)
    agreement = 1 - np.abs((entries.score[rows] >= 0.5) - entries.score[experience[rows]])
    raters = int(entries.rater.max(initial=0)) + 1
    compared = totals(entries.rater[rows], np.ones(len(rows)), raters)
    agreed = totals(entries.rater[rows], agreement, raters)
    compared[compared == 0] = np.nan
    level = disorder(jaccard(agreed, compared))
    change = level - disorder(jaccard(compared - agreed, compared))
    return Part(level[entries.rater], change[entries.rater])


def satisfaction(entries: Entries, own: Bools, settings: Settings) -> tuple[Part, Floats]:
    """(11) H_Sat after each of the viewer's experiences, and its satisfaction Sat by then."""
    rows = np.flatnonzero(own)
    services = Runs.of(entries.service[rows])
    satisfied = _faded_means(entries.score[rows], entries.time[rows], services, settings)
    part = Part.undefined(len(own))
    part.level[rows] = level = binary_entropy(satisfied)
    later = np.flatnonzero(services.position())
    part.change[rows[later]] = level[later] - level[later - 1]
    return part, satisfied


def _faded_means(values: Floats, time: Floats, runs: Runs, settings: Settings) -> Floats:
    """The faded mean of each row and those before it in its run.

    A scan by doubling. Dividing one cumulative sum by the fading would overflow.
    """
    total, weight, position = values.copy(), np.ones(len(values)), runs.position()
    reach, rows = 1, np.flatnonzero(position)
    while len(rows):
        fade = settings.fade(time[rows] - time[rows - reach])
        total[rows] += fade * total[rows - reach]
        weight[rows] += fade * weight[rows - reach]
        reach *= 2
        rows = rows[position[rows] >= reach]
    return total / weight


def _standing_words(entries: Entries, period: float) -> Ints:
    """The rows of each rater's last entry on each service in each period."""
    cell = Runs.of(entries.service, np.floor(entries.time / period)).index
    order = sort_order(cell, entries.rater)
    return np.sort(order[Runs.of(cell[order], entries.rater[order]).last])


def _whole_raters(rater: Ints) -> list[Ints]:
    """The rows in chunks, with all of one rater's in the same chunk."""
    order = sort_order(rater)
    starts = Runs.of(rater[order]).start
    return np.split(order, starts[Runs.of(starts // _CHUNK).start[1:]])


def _compare(rater: Ints, other: Ints, agrees: Bools) -> tuple[Floats, Floats]:
    """For each comparison, the disorder between its two raters, and its own part in that."""
    _, pair = np.unique(rater.astype(np.int64) << 32 | other, return_inverse=True)
    compared = np.bincount(pair).astype(float)[pair]
    agreed = totals(pair, agrees, 0)[pair]
    level = disorder(jaccard(agreed, compared))
    return level, level - disorder(jaccard(agreed + np.where(agrees, -1.0, 1.0), compared))


def _nearest(entries: Entries, own: Bools) -> Ints:
    """For each entry, the row of the viewer's on that service that is nearest in time, or −1."""
    rows = np.flatnonzero(own)
    if not len(rows):
        return np.full(len(own), -1)
    after = np.cumsum(own)
    around = rows[np.clip([after - 1, after], 0, len(rows) - 1)]
    gap = np.abs(entries.time[around] - entries.time)
    gap[entries.service[around] != entries.service] = np.inf
    nearest = np.where(gap[0] <= gap[1], around[0], around[1])
    return np.where(np.isfinite(gap.min(axis=0)), nearest, -1)
