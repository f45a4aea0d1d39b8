"""A community's entries in order of service, and how much voice each rater has there.

A voice is at most 1. It comes from who spoke and when, never from what was said.
"""

import numpy as np

from nodes.trust.feedback import OWN_KEY, Bools, Feedback, Floats, Ints
from nodes.trust.grouping import SLACK, Runs, bounds, locate, ratio, sort_order, spans, totals
from nodes.trust.models.adaptive.changes import latest_stretch
from nodes.trust.models.adaptive.constants import (
    ENOUGH_RATERS,
    FLOOD_FACTOR,
    FLOOD_SHARE,
    LEAST_QUORUM,
    SHARP,
)

_DAY = 86_400


class History:
    """Arrays have a value for each entry, unless they say otherwise.

    A pair is one rater on one service. A newcomer is a rater with a single pair.
    """

    def __init__(self, feedback: Feedback, weights: Floats, heard: Floats, known: Bools) -> None:
        """For each rater, `heard` scales its voice, and `known` says that it is no newcomer."""
        rows = np.flatnonzero(heard[feedback.rater] > 0)
        self.source = rows = rows[sort_order(feedback.service[rows])]
        """The entry's place in the feedback."""
        self.feedback = feedback
        self.service, self.rater = feedback.service[rows], feedback.rater[rows]
        self.time, self.count = feedback.time[rows], feedback.observations[rows].astype(np.int64)
        self.score = feedback.overall(weights)[rows] if len(rows) else np.zeros(0)
        self.services = Runs.of(self.service)
        self.bounds = bounds(self.service, len(feedback.services))

        order = sort_order(self.service, self.rater)
        pairs = Runs.of(self.service[order], self.rater[order])
        self.pair = np.empty(len(rows), np.int32)
        self.pair[order] = pairs.index
        self.repeated = order[pairs.size[pairs.index] > 1]
        """The entries of pairs that have several, pair by pair."""
        self.last = order[pairs.last]
        """For each pair, its newest entry."""
        service, rater = self.service[self.last], self.rater[self.last]
        self._keys = service.astype(np.int64) << 32 | rater
        self.latest = np.empty(len(rows), bool)
        """Whether the entry follows the last change in its pair's own scores."""
        scores = feedback.scores[rows[order]][:, weights > 0]
        self.latest[order] = latest_stretch(
            pairs.index, self.time[order], scores, self.count[order]
        )

        stretch = 2 * self.pair + self.latest
        self.turned: Bools = (totals(self.pair, ~self.latest) > 0)[self.pair]
        """Whether there was such a change."""
        self.stretch_size = totals(stretch, self.count)[stretch]
        """The observations of the entry's pair on its side of that change."""

        self.breadth = np.bincount(rater, minlength=len(heard))
        """For each rater, its number of pairs."""
        self.newcomer: Bools = (self.breadth == 1) & ~known
        """For each rater."""
        observed = totals(self.pair, self.count)
        each = np.sort(ratio(totals(rater, observed), np.bincount(rater), 0))
        self.repeats = (
            float(each[each > 0][(np.count_nonzero(each) - 1) // 2]) if len(rows) else 1.0
        )
        """The median rater's observations of a service."""
        self.admitted = self._admit(known)
        """For each pair, 1 unless it is one of a flood."""
        voice = self.admitted * heard[rater] * self.sharpness(observed)
        self.voice = voice[self.pair]
        self.support = totals(service, voice, len(feedback.services))
        """For each service, its voices."""
        self.independence = _independence(service, feedback.importer[rater], voice)
        """For each pair, how far its voice counts toward a quorum."""

        # No rater has more say in what is usual than twice that of the first beyond a few keys.
        ranked = np.sort(self.breadth[self.breadth > 0])
        most = 2 * ranked[-2 - int(np.sqrt(len(ranked)) / 2) :][:1].sum()
        self.say: Floats = np.minimum(most / np.maximum(self.breadth, 1), 1)
        """For each rater, the weight of its votes in figures for the whole community."""

    def __len__(self) -> int:
        return len(self.time)

    def on(self, services: Ints) -> Ints:
        """The entries of these services."""
        return spans(self.bounds[services], self.bounds[services + 1] - self.bounds[services])

    def newest(self, service: int, raters: Ints) -> tuple[Bools, Ints]:
        """Which of the raters have rated the service, and the newest entry of each who has."""
        found, pair = locate(self._keys, service << 32 | raters)
        return found, self.last[pair]

    def sharpness(self, observed: Floats) -> Floats:
        """Where raters usually rate a service many times, a full vote takes two thirds as many."""
        voice: Floats = np.minimum(observed / np.clip(self.repeats * 2 / 3, 1, SHARP), 1)
        return voice

    def _admit(self, known: Bools) -> Floats:
        """Each pair's voice: 1, unless it is one of a flood."""
        service, rater = self.service[self.last], self.rater[self.last]
        heads, voice = np.bincount(service), np.ones(len(service))

        # A flood on one day, of raters seen on no other. The opening day, which may be an import,
        # and the days of raters who came back say what is usual.
        days = np.floor(self.time / _DAY)
        first, last = np.full(len(known), np.inf), np.full(len(known), -np.inf)
        np.minimum.at(first, self.rater, days)
        np.maximum.at(last, self.rater, days)
        brief = ((first == last) & ~known)[rater]
        if heads.max(initial=0) > FLOOD_FACTOR * LEAST_QUORUM and brief.any():
            cells = Runs.of(self.service, days)
            cell, at = cells.index[self.last], self.service[cells.start]
            crowd, regulars = (totals(cell, x, len(cells)) for x in (brief, ~brief))
            busiest = np.zeros(len(heads))
            np.maximum.at(busiest, at, regulars + crowd * (days[cells.start] == days.min()))
            usual = FLOOD_FACTOR * max(_third_largest(busiest[heads > 0]), LEAST_QUORUM)
            others = heads[at] - totals(at, crowd * (crowd > usual))[at]
            voice[brief] = _each(crowd, usual, others, others)[cell[brief]]

        # A flood over any time: of newcomers, or of keys that praise one service and smear another.
        # Their usual number follows from that on the other services.
        for breadth, allowed in ((1, 1), (2, ENOUGH_RATERS)):
            new = ((self.breadth == breadth) & ~known)[rater]
            crowd, others = totals(service, voice * new), totals(service, voice * ~new)
            established = int(
                np.count_nonzero((self.breadth > breadth) | (known & (self.breadth > 0)))
            )
            odds = np.minimum(crowd, _third_largest(crowd)).sum() / max(established, 1)
            expected = allowed + FLOOD_FACTOR * (odds * others + max(odds - 1, 0))
            voice[new] *= _each(crowd, expected, others, established)[service[new]]
        return voice


def flood_weight(others: Floats) -> Floats:
    """What a flood of any size weighs, beside these voices."""
    return np.maximum(FLOOD_SHARE * others, 0.5 / (1 + others))


def _each(crowd: Floats, usual: Floats | float, others: Floats, judges: Floats | int) -> Floats:
    """The voice of each in a crowd. Past the usual size, the larger it is the less it weighs.

    No crowd is called a flood on the word of `judges` so few that they could be a few keys.
    """
    weight = np.maximum(usual * np.minimum(usual / (crowd + SLACK), 1) ** 4, flood_weight(others))
    enough = judges + SLACK >= np.clip(np.sqrt(crowd) / 2 + 1, LEAST_QUORUM, ENOUGH_RATERS / 2)
    return np.where(enough, np.minimum(ratio(weight, crowd, 1), 1), 1)


def _third_largest(sizes: Floats | Ints) -> float:
    """A size that floods on two services cannot raise."""
    return float(np.sort(sizes)[-3:][0]) if len(sizes) else 0.0


def _independence(service: Ints, importer: Ints, voice: Floats) -> Floats:
    """One key's imports count for a third of a quorum, unless no source has more voices there."""
    if (importer == importer[:1]).all():
        return np.ones(len(service))
    sources, source = np.unique(service.astype(np.int64) << 32 | importer + 1, return_inverse=True)
    sizes, services = totals(source, voice).round(6), Runs.of(sources >> 32)
    allowed = np.maximum(np.sqrt(services.total(sizes)) / LEAST_QUORUM, 1)
    largest = sizes == services.max(sizes)[services.index]
    share = np.where(largest, 1, allowed / np.maximum(sizes, allowed))
    return np.where(importer == OWN_KEY, 1, share[source])
