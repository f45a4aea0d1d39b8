"""`credibility`: each rater is compared with the others of its time, and weighs by its record.

The model works in two stages.

1. Raters (equations 7 to 12). A cell is one service in one period, and a vote is one rater's mean
   score in a cell. Each cell has a majority opinion. A rater's credibility says how close its
   entries are to those opinions, and how steadily. Opinions are weighted by credibility, so the two
   are computed in turn for a few rounds. This stage does not depend on who asks.
2. Services (equations 1 to 6). Each rater's entries on a service are merged into one score.
   Indirect trust mixes the recent scores of other raters with their long-run mean. The viewer's own
   score is direct trust, and trust is a weighted mean of the two. With a `window`, this stage is
   computed for each question, from the entries inside the window.

Equation numbers are the paper's, as given in docs/models/credibility.md.
"""

from dataclasses import dataclass, fields
from functools import lru_cache, partial

import numpy as np

from nodes.trust import phrases
from nodes.trust.feedback import Bools, Feedback, Floats, Ints
from nodes.trust.grouping import (
    SLACK,
    Entries,
    Runs,
    bounds,
    locate,
    ratio,
    sort_order,
    spans,
    totals,
)
from nodes.trust.model import Estimates, Model, Parameter, Params, Standings, View
from nodes.trust.weighing import blend, direct_share

PARAMETERS = (
    Parameter(
        "period",
        30 * 86_400.0,
        "Raters are compared within periods of this length, and feedback fades by 1/e in one.",
        low=1e-9,
        high=1e15,
        duration=True,
    ),
    Parameter(
        "window",
        0.0,
        "Feedback older than this does not count for a service. 0 keeps all of it.",
        high=1e15,
        duration=True,
    ),
    Parameter("rounds", 5, "How many times credibility is worked out anew.", low=0, high=100),
    Parameter("spread", 0.15, "The largest standard deviation at which raters count as agreed."),
    Parameter("tolerance", 0.2, "How far from the common opinion an entry is still right."),
    Parameter("enough_raters", 5.0, "Raters needed for full confidence.", low=1, high=1e9),
    Parameter("enough_feedback", 10.0, "Entries needed for full confidence.", low=1, high=1e9),
    Parameter(
        "threshold",
        5.0,
        "With over twice this many entries, a rater's persistence outweighs its distance.",
        high=1e9,
    ),
)


@dataclass(frozen=True)
class CredibilityParams:
    """The values of `PARAMETERS` for one fit."""

    period: float
    window: float
    rounds: int
    spread: float
    tolerance: float
    enough_raters: float
    enough_feedback: float
    threshold: float

    def decay(self, age: Floats) -> Floats:
        return np.exp(-age / self.period)


INITIAL_CREDIBILITY = 0.5
LEAST_CREDIBILITY = 0.01
"""Above 0, so that a weighted mean is defined even where every rater is wrong."""


@dataclass(frozen=True, eq=False)
class RaterCredibility:
    """Stage 1's result for each rater. Distance and persistence are NaN if it was not judged."""

    credibility: Floats
    distance: Floats
    persistence: Floats
    judged: Ints
    right: Ints


@dataclass(frozen=True, eq=False)
class _Votes:
    """Every vote, sorted by cell and then by value."""

    cells: Runs
    rater: Ints
    value: Floats
    agreed: Bools
    """Whether the vote's cell is within `spread`."""

    def opinions(self, credibility: Floats, tolerance: float) -> Floats:
        """(7, 8) Each cell's opinion M, from all its votes or else from those near the median."""
        cells, weight = self.cells, credibility[self.rater]
        short_of_half = cells.running_sum(weight) < cells.sum(weight)[cells.index] / 2 - SLACK
        median = self.value[cells.start + cells.sum(short_of_half).astype(int)]
        used = self.agreed | (np.abs(self.value - median[cells.index]) <= tolerance + SLACK)
        return cells.mean(self.value, weight * used)


def rater_credibility(entries: Entries, raters: int, params: CredibilityParams) -> RaterCredibility:
    """(7–12) Compare each rater's entries with the opinions of the cells that it shares."""
    result = RaterCredibility(
        credibility=np.full(raters, INITIAL_CREDIBILITY),
        distance=np.full(raters, np.nan),
        persistence=np.full(raters, np.nan),
        judged=np.zeros(raters, int),
        right=np.zeros(raters, int),
    )
    votes, cell = _votes(entries, params)
    rows = np.flatnonzero(votes.cells.size[cell] > 1)
    rows = rows[sort_order(entries.rater[rows])]
    by_rater = Runs.of(entries.rater[rows])
    who, cell, score = entries.rater[rows[by_rater.start]], cell[rows], entries.score[rows]
    importance = (votes.cells.size[cell] - 1).astype(float)
    experienced = params.threshold < np.bincount(entries.rater, minlength=raters)[who] / 2
    alpha = np.where(experienced, 0.6, 0.4)  # (12)

    for _ in range(params.rounds):
        error = score - votes.opinions(result.credibility, params.tolerance)[cell]
        right = np.abs(error) <= params.tolerance + SLACK
        distance = 1 - np.sqrt(by_rater.mean(error**2, importance))  # (9)
        persistence = _persistence(by_rater, right, importance)
        credibility = alpha * persistence + (1 - alpha) * distance  # (11)
        result.credibility[who] = np.maximum(LEAST_CREDIBILITY, credibility)
        result.distance[who], result.persistence[who] = distance, persistence
        result.judged[who], result.right[who] = by_rater.size, by_rater.sum(right)
    return result


def _votes(entries: Entries, params: CredibilityParams) -> tuple[_Votes, Ints]:
    """The votes, and each entry's cell."""
    # Periods are numbered as they occur, since a tiny period would overflow an integer.
    period = Runs.of(np.floor(entries.time / params.period)).index
    order = sort_order(entries.service, period, entries.rater)
    cell = Runs.of(entries.service[order], period[order]).index
    by_vote = Runs.of(cell, entries.rater[order])
    value = by_vote.mean(entries.score[order])
    cells = Runs.of(cell[by_vote.start])
    deviation = np.sqrt(cells.mean((value - cells.mean(value)[cells.index]) ** 2))

    by_value = np.argsort(value, kind="stable")
    by_value = by_value[sort_order(cells.index[by_value])]
    votes = _Votes(
        cells=cells,
        rater=entries.rater[order[by_vote.start[by_value]]],
        value=value[by_value],
        agreed=(deviation <= params.spread + SLACK)[cells.index],
    )
    entry_cell = np.empty_like(cell)
    entry_cell[order] = cell
    return votes, entry_cell


def _persistence(by_rater: Runs, right: Bools, importance: Floats) -> Floats:
    """(10) A wrong entry counts for more than a right one, and a streak for more than either."""
    streak = by_rater.repeats(right)
    step = np.where(right, np.where(streak, 0.2, 0.1), np.where(streak, 0.3, 0.2)) * importance
    good, bad = by_rater.sum(step * right), by_rater.sum(step * ~right)
    return (good - bad) / (good + bad)


@dataclass(frozen=True, eq=False)
class MergedFeedback:
    """(1, 3) One row for each rater and service that it rated, sorted by service, then rater."""

    service: Ints
    rater: Ints
    score: Floats
    worth: Floats
    credibility: Floats
    last: Floats
    """The time of the rater's last entry on the service."""
    entries: Floats
    """How many observations its entries stand for."""

    @classmethod
    def of(
        cls, entries: Entries, credibility: Floats, params: CredibilityParams
    ) -> "MergedFeedback":
        entries, pairs = entries.by_pair()
        last, rater = entries.time[pairs.last], entries.rater[pairs.start]
        positive = entries.score >= 0.5
        streak = pairs.repeats(positive)
        earned = np.where(positive, np.where(streak, 0.3, 0.1), np.where(streak, 0.4, 0.2))
        weight = entries.count * params.decay(last[pairs.index] - entries.time)
        return cls(
            service=entries.service[pairs.start],
            rater=rater,
            score=pairs.mean(entries.score, weight),
            worth=pairs.mean(earned),  # (3)
            credibility=credibility[rater],
            last=last,
            entries=pairs.sum(entries.count),
        )

    def take(self, rows: Ints) -> "MergedFeedback":
        return MergedFeedback(*(getattr(self, column.name)[rows] for column in fields(self)))

    def weights(self, params: CredibilityParams) -> Floats:
        """(2) Ages count from the service's newest row, so that not all weights can underflow."""
        services = Runs.of(self.service)
        age = services.max(self.last)[services.index] - self.last
        return self.worth * self.credibility * params.decay(age)


@dataclass(frozen=True, eq=False)
class IndirectTrust:
    """The parts of indirect trust in some services, from the raters other than the viewer."""

    current: Floats
    reputation: Floats
    newest: Floats
    """The time of their last entry. Without one it is minus infinity, which decays to 0."""
    support: Floats
    """The part of the priority that does not depend on the time of asking."""

    @classmethod
    def of(
        cls, merged: MergedFeedback, slot: Ints, length: int, params: CredibilityParams
    ) -> "IndirectTrust":
        """`slot` says which of the `length` services each row of `merged` is about."""
        weight, credibility = merged.weights(params), merged.credibility
        newest = np.full(length, -np.inf)
        np.maximum.at(newest, slot, merged.last)
        raters = np.bincount(slot, minlength=length) / params.enough_raters
        entries = totals(slot, merged.entries, length) / params.enough_feedback
        said = totals(slot, weight * merged.score, length)
        believed = totals(slot, credibility * merged.score, length)
        return cls(
            current=ratio(said, totals(slot, weight, length), 0.5),  # (2)
            reputation=(0.5 + believed) / (1 + totals(slot, credibility, length)),
            newest=newest,
            support=0.3 * np.minimum(1, raters) + 0.3 * np.minimum(1, entries),
        )

    def take(self, rows: Ints) -> "IndirectTrust":
        return IndirectTrust(
            self.current[rows], self.reputation[rows], self.newest[rows], self.support[rows]
        )

    def put(self, rows: Ints, other: "IndirectTrust") -> None:
        self.current[rows], self.reputation[rows] = other.current, other.reputation
        self.newest[rows], self.support[rows] = other.newest, other.support

    def priority(self, at: float, params: CredibilityParams) -> Floats:
        """(4) How much current opinion counts against long-run reputation."""
        return 0.4 * params.decay(at - self.newest) + self.support

    def indirect(self, priority: Floats) -> Floats:
        """(5) Current opinion and long-run reputation, mixed by the priority."""
        return self.current * priority + self.reputation * (1 - priority)


_CACHED_VIEWERS = 64
_NAMED_RATERS = 5

_EXPIRED = "All the feedback on {} is older than the window, which ends at the time of asking."


class ServiceTrust:
    """Stage 2 for some entries. A viewer's own rows are taken out when it first asks."""

    def __init__(
        self, entries: Entries, services: int, credibility: Floats, params: CredibilityParams
    ) -> None:
        self._merged = merged = MergedFeedback.of(entries, credibility, params)
        self._bounds = bounds(merged.service, services)
        self._indirect = IndirectTrust.of(merged, merged.service, services, params)
        self._without_viewer = lru_cache(_CACHED_VIEWERS)(
            partial(_without_viewer, merged, self._bounds, params)
        )

    def seen_by(self, viewer: int | None, which: Ints) -> tuple[IndirectTrust, Floats, Floats]:
        """For these services: indirect trust, direct trust and the viewer's last entry's time."""
        parts = self._indirect.take(which)
        direct, last = np.full((2, len(which)), np.nan)
        if viewer is not None:
            own, others = self._without_viewer(viewer)
            rated, rows = locate(own.service, which)
            if len(rows):
                parts.put(np.flatnonzero(rated), others.take(rows))
                direct[rated], last[rated] = own.score[rows], own.last[rows]
        return parts, direct, last

    def others(self, viewer: int | None, service: int) -> MergedFeedback:
        """The service's rows, without the viewer's."""
        rows = np.arange(self._bounds[service], self._bounds[service + 1])
        return self._merged.take(rows[self._merged.rater[rows] != viewer])


class CredibilityFit:
    """Holds stage 1, and stage 2 also where there is no window."""

    def __init__(self, feedback: Feedback, weights: Floats, params: CredibilityParams) -> None:
        entries, services = Entries.of(feedback, weights), len(feedback.services)
        self._label, self._params = feedback.rater_label, params
        self._raters = rater_credibility(entries, len(feedback.raters), params)
        self._bounds = bounds(entries.service, services)
        self._merge = partial(
            ServiceTrust, services=services, credibility=self._raters.credibility, params=params
        )
        if params.window:
            self._entries, _ = entries.by_service()
        else:
            self._whole = self._merge(entries)

    def services(self, view: View, which: Ints) -> Estimates:
        parts, direct, last = self._stage_two(view, which).seen_by(view.viewer, which)
        priority = parts.priority(view.at, self._params)
        indirect = parts.indirect(priority)
        trust = blend(direct, indirect, self._direct_share(view, last))  # (6)
        rated = self._bounds[which + 1] > self._bounds[which]
        expired = int((rated & np.isinf(parts.newest) & np.isnan(direct)).sum())
        notes = [_EXPIRED.format(phrases.count(expired, "service"))] if expired else []
        return Estimates(trust, direct, indirect, confidence=priority, notes=notes)

    def raters(self, view: View) -> Standings:
        raters = self._raters
        reasons = [
            f"{right:,} of {judged:,} judged entries agree with other raters of the time"
            if judged
            else "no entry could be compared with another rater's"
            for right, judged in zip(raters.right.tolist(), raters.judged.tolist(), strict=True)
        ]
        details = {"distance": raters.distance}
        return Standings(raters.credibility, raters.persistence, reasons, details)

    def explain(self, view: View, service: int) -> list[str]:
        if self._bounds[service] == self._bounds[service + 1]:
            return [phrases.NO_FEEDBACK]
        which = np.array([service])
        stage = self._stage_two(view, which)
        parts, direct, last = stage.seen_by(view.viewer, which)
        lines = self._explain_others(view, parts, stage.others(view.viewer, service))
        if self._params.window:
            lines.insert(0, f"Only feedback within {phrases.duration(self._params.window)} counts.")
        if np.isnan(direct[0]):
            return [*lines, "The viewer has not rated it, so trust is indirect trust."]
        return [
            *lines,
            f"The viewer's own feedback, {direct[0]:.3f}, last given "
            f"{phrases.duration(view.at - last[0])} ago, makes up "
            f"{self._direct_share(view, last)[0]:.0%} of trust, and indirect trust the rest.",
        ]

    def _stage_two(self, view: View, which: Ints) -> ServiceTrust:
        """(Definition 4) The window ends at the time of asking, so it cannot be applied sooner."""
        if not self._params.window:
            return self._whole
        asked = np.unique(which)
        start, end = self._bounds[asked], self._bounds[asked + 1]
        entries = self._entries.take(spans(start, end - start))
        return self._merge(entries.take(entries.time >= view.at - self._params.window))

    def _direct_share(self, view: View, last: Floats) -> Floats:
        return direct_share(view.direct_weight, self._params.decay(view.at - last))

    def _explain_others(
        self, view: View, parts: IndirectTrust, others: MergedFeedback
    ) -> list[str]:
        if not len(others.rater):
            return ["Nobody else has rated it, so indirect trust is the neutral 0.5."]
        priority = parts.priority(view.at, self._params)
        weight = others.weights(self._params)
        return [
            f"Indirect trust {parts.indirect(priority)[0]:.3f} is {priority[0]:.0%} current "
            f"opinion ({parts.current[0]:.3f}) and {1 - priority[0]:.0%} long-run reputation "
            f"({parts.reputation[0]:.3f}).",
            f"That priority comes from {phrases.count(len(weight), 'rater')} and "
            f"{phrases.entries(others.entries.sum())}, the newest "
            f"{phrases.duration(view.at - parts.newest[0])} old.",
            *(
                f"{self._label(others.rater[i])} says {others.score[i]:.3f} and carries "
                f"{weight[i] / weight.sum():.0%} of current opinion: credibility "
                f"{others.credibility[i]:.2f}, {phrases.entries(others.entries[i])}, the last "
                f"{phrases.duration(view.at - others.last[i])} ago."
                for i in np.argsort(-weight, kind="stable")[:_NAMED_RATERS]
            ),
        ]


def _without_viewer(
    merged: MergedFeedback, edges: Ints, params: CredibilityParams, viewer: int
) -> tuple[MergedFeedback, IndirectTrust]:
    """The viewer's own rows, and the indirect trust in those services without them.

    The sums are made again. Subtracting the viewer's share would leave only rounding error where
    its entry is much the newest.
    """
    own = merged.take(np.flatnonzero(merged.rater == viewer))
    rows = spans(edges[own.service], edges[own.service + 1] - edges[own.service])
    others = merged.take(rows[merged.rater[rows] != viewer])
    slot = np.searchsorted(own.service, others.service)
    return own, IndirectTrust.of(others, slot, len(own.service), params)


class Credibility:
    name = "credibility"
    summary = "Weighs each rater by how closely and how steadily it agrees with its contemporaries."
    parameters = PARAMETERS

    def fit(self, feedback: Feedback, weights: Floats, params: Params) -> CredibilityFit:
        return CredibilityFit(feedback, weights, CredibilityParams(**params))


MODEL: Model = Credibility()
