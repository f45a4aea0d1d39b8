"""`entropy`: a recommendation that adds disorder to the community is suspect, and is left out.

The viewer's entries are experiences, and everyone else's are recommendations: yes or no. Both are
called actions. Disorder is measured by four entropies: of a rater against its own past (H_Rec), of
raters against each other (H_A), of raters against the viewer (H_u), and of the viewer's
satisfaction (H_Sat).

A recommendation's change to an entropy is that entropy with it, less the entropy had it said the
opposite. An action is bad if it raises the entropies, good if it lowers them, and otherwise
insignificant. Trust is the share of yes among the recommendations that are not bad, drawn toward
0.5 by the entropy that remains.

The model is ESTAR, by Khoshkbarchi and Shahriari. Equation numbers are the paper's, as given in
docs/models/entropy.md. The functions here take entries sorted by service, then by time.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import compress

import numpy as np
from scipy.special import entr

from nodes.trust import phrases
from nodes.trust.feedback import Bools, Feedback, Floats, Ints
from nodes.trust.grouping import SLACK, Entries, Runs, bounds, ratio, sort_order, spans, totals
from nodes.trust.model import Estimates, Model, Parameter, Params, Standings, View
from nodes.trust.weighing import blend, certainty, direct_share

PARAMETERS = (
    Parameter("fading", 0.5, "α: the share of its weight that an entry keeps after one period."),
    Parameter("period", 30 * 86_400.0, "The unit of age.", low=0.001, high=1e15, duration=True),
    Parameter(
        "threshold",
        "std",
        "The spread of the changes within which one is insignificant: standard deviation, "
        "coefficient of variation, mean absolute deviation or interquartile range.",
        choices=("std", "cv", "mad", "iqr"),
    ),
    Parameter("margin", 0.25, "The threshold is multiplied by this; the paper has 1.", high=10),
    Parameter("sample", 20, "How many others an action is compared with.", low=2, high=100),
    Parameter("filter", "on", "Whether bad actions are left out.", choices=("on", "off")),
)


@dataclass(frozen=True)
class EntropyParams:
    """The values of `PARAMETERS` for one fit."""

    fading: float
    period: float
    threshold: str
    margin: float
    sample: int
    filter: str

    def fade(self, age: Floats) -> Floats:
        return self.fading ** (age / self.period)


_CHUNK = 4_096
"""About how many entries are compared with their neighbours at a time, which bounds memory."""


@dataclass(frozen=True, eq=False)
class EntropyTerms:
    """For each entry, its term of one entropy and its change to it. NaN where it has none."""

    level: Floats
    change: Floats

    @classmethod
    def undefined(cls, entries: int) -> "EntropyTerms":
        return cls(np.full(entries, np.nan), np.full(entries, np.nan))


def disorder(distance: Floats) -> Floats:
    """d·(1 − ln d), which rises from 0 at full agreement to 1 at full opposition."""
    distance = distance.clip(0, 1)
    result: Floats = distance + entr(distance)
    return result


def jaccard(agreed: Floats, compared: Floats) -> Floats:
    """The Jaccard distance of two sets of `compared` recommendations that share `agreed`."""
    return 1 - agreed / (2 * compared - agreed)


def binary_entropy(share: Floats) -> Floats:
    """(11) In bits."""
    bits: Floats = (entr(share) + entr(1 - share)) / np.log(2)
    return bits


def against_itself(entries: Entries, params: EntropyParams) -> EntropyTerms:
    """(6) H_Rec: the faded share of a rater's earlier entries on the service that differ."""
    order = sort_order(entries.service, entries.rater)
    pairs = Runs.of(entries.service[order], entries.rater[order])
    yes = entries.score[order] >= 0.5
    positive = _faded_means(yes.astype(float), entries.time[order], pairs, params)
    later = np.flatnonzero(pairs.position())
    differing = np.abs(yes[later] - positive[later - 1])
    terms = EntropyTerms.undefined(len(order))
    terms.level[order[later]] = differing
    terms.change[order[later]] = 2 * differing - 1
    return terms


def against_others(entries: Entries, params: EntropyParams) -> EntropyTerms:
    """(9) H_A: each action against the `sample` others on its service that are nearest in order."""
    panel = _last_in_period(entries, params.period)
    first = np.searchsorted(entries.service[panel], entries.service, side="left")
    end = np.searchsorted(entries.service[panel], entries.service, side="right")
    size = np.minimum(end - first, params.sample + 1)  # One more, for the action itself.
    centre = np.searchsorted(panel, np.arange(len(first)))
    start = (centre - params.sample // 2).clip(first, end - size)

    terms, yes = EntropyTerms.undefined(len(first)), entries.score >= 0.5
    for rows in _chunks_by_rater(entries.rater):
        slot = np.repeat(np.arange(len(rows)), size[rows])
        other = panel[spans(start[rows], size[rows])]
        apart = entries.rater[rows][slot] != entries.rater[other]
        slot, other = slot[apart], other[apart]
        own = rows[slot]
        level, change = _compare(entries.rater[own], entries.rater[other], yes[own] == yes[other])
        compared = np.bincount(slot, minlength=len(rows))
        terms.level[rows] = ratio(totals(slot, level, len(rows)), compared, np.nan)
        terms.change[rows] = ratio(totals(slot, change, len(rows)), compared, np.nan)
    return terms


def against_viewer(entries: Entries, own: Bools) -> EntropyTerms:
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
    return EntropyTerms(level[entries.rater], change[entries.rater])


def of_satisfaction(
    entries: Entries, own: Bools, params: EntropyParams
) -> tuple[EntropyTerms, Floats]:
    """(11) H_Sat after each of the viewer's experiences, and its satisfaction Sat by then."""
    rows = np.flatnonzero(own)
    services = Runs.of(entries.service[rows])
    satisfied = _faded_means(entries.score[rows], entries.time[rows], services, params)
    terms = EntropyTerms.undefined(len(own))
    terms.level[rows] = level = binary_entropy(satisfied)
    later = np.flatnonzero(services.position())
    terms.change[rows[later]] = level[later] - level[later - 1]
    return terms, satisfied


def _faded_means(values: Floats, time: Floats, runs: Runs, params: EntropyParams) -> Floats:
    """The faded mean of each row and those before it in its run.

    This is a prefix scan whose reach doubles at each step. A cumulative sum divided by the fading
    would be simpler, but overflows.
    """
    total, weight, position = values.copy(), np.ones(len(values)), runs.position()
    reach, rows = 1, np.flatnonzero(position)
    while len(rows):
        fade = params.fade(time[rows] - time[rows - reach])
        total[rows] += fade * total[rows - reach]
        weight[rows] += fade * weight[rows - reach]
        reach *= 2
        rows = rows[position[rows] >= reach]
    return total / weight


def _last_in_period(entries: Entries, period: float) -> Ints:
    """The rows of each rater's last entry on each service in each period."""
    cell = Runs.of(entries.service, np.floor(entries.time / period)).index
    order = sort_order(cell, entries.rater)
    return np.sort(order[Runs.of(cell[order], entries.rater[order]).last])


def _chunks_by_rater(rater: Ints) -> list[Ints]:
    """The rows in chunks, with all of one rater's in the same chunk."""
    order = sort_order(rater)
    starts = Runs.of(rater[order]).start
    return np.split(order, starts[Runs.of(starts // _CHUNK).start[1:]])


def _compare(rater: Ints, other: Ints, agrees: Bools) -> tuple[Floats, Floats]:
    """For each comparison, the disorder between its two raters, and its own change to that."""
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


GOOD, INSIGNIFICANT, BAD = -1, 0, 1
"""The sign of the change in entropy."""

CLASSES = {"good": GOOD, "bad": BAD, "insignificant": INSIGNIFICANT}

THRESHOLDS: Mapping[str, Callable[[Floats], float]] = {
    "std": lambda changes: float(changes.std()),
    # Of the sizes: signed changes may have a mean of 0.
    "cv": lambda changes: float(np.abs(changes).std() / max(np.abs(changes).mean(), SLACK)),
    "mad": lambda changes: float(np.abs(changes - changes.mean()).mean()),
    "iqr": lambda changes: float(np.ptp(np.percentile(changes, [25, 75]))),
}


def entropy_weights(recommendations: Floats, experiences: Floats) -> Floats:
    """(13, 14) A row for each of H_Rec, H_A, H_u and H_Sat."""
    raw = np.array([recommendations, recommendations, recommendations + experiences, experiences])
    return ratio(raw, raw.sum(axis=0), 0)


def classify(terms: EntropyTerms, params: EntropyParams) -> Ints:
    """(16–27) Each action's class by one entropy. It is insignificant where it has no term."""
    judged = ~np.isnan(terms.change)
    classes = np.full(len(judged), INSIGNIFICANT, np.int8)
    if judged.any():
        threshold = params.margin * THRESHOLDS[params.threshold](terms.change[judged]) + SLACK
        classes[terms.change > threshold] = BAD
        classes[terms.change < -threshold] = GOOD
    return classes


def combine(by_entropy: Sequence[Ints], recommendations: int, experiences: int) -> Ints:
    """Each action's class, by a weighted vote of the entropies. H_u outweighs H_A."""
    weights = entropy_weights(np.array([float(recommendations)]), np.array([float(experiences)]))
    vote = (weights * np.array(by_entropy)).sum(axis=0)
    classes: Ints = np.sign(vote.round(12)).astype(np.int8)
    return classes


@dataclass(frozen=True, eq=False)
class Assessment:
    """The community as one viewer sees it: the class of each action, and each service's score."""

    classes: Ints
    """For each entry."""
    by_entropy: Ints
    """A row for each of the four entropies, with its own class of each entry."""
    checked: bool
    """Whether any recommendation could be held against the viewer's experience."""
    entropies: Floats
    """A row for each of the four entropies. This and the later fields have a column a service."""
    entropy: Floats
    share: Floats
    """The positive share of the recommendations that are kept."""
    confidence: Floats
    satisfaction: Floats
    experienced: Floats
    """The time of the viewer's last entry."""


class Environment:
    """The entries, with the two entropies that are the same for every viewer."""

    def __init__(self, entries: Entries, services: int, params: EntropyParams) -> None:
        self.entries, _ = entries.by_service()
        self._services, self._params = services, params
        self._shared = (
            against_itself(self.entries, params),
            against_others(self.entries, params),
        )

    def assess(self, viewer: int | None) -> Assessment:
        entries, params = self.entries, self._params
        own: Bools = entries.rater == (-1 if viewer is None else viewer)
        h_u = against_viewer(entries, own)
        h_sat, satisfied = of_satisfaction(entries, own, params)
        by_entropy = [classify(p, params) for p in (*self._shared, h_u)]
        # The viewer's entries are experiences, which only H_Sat judges.
        by_entropy = [
            *(classes * ~own for classes in by_entropy),
            classify(h_sat, params),
        ]
        classes = combine(by_entropy, int((~own).sum()), int(own.sum()))
        kept = ~own & ((classes != BAD) | (params.filter == "off"))

        satisfaction, experienced = np.full((2, self._services), np.nan)
        mine = entries.take(own)
        last = Runs.of(mine.service).last
        satisfaction[mine.service[last]] = satisfied[last]
        experienced[mine.service[last]] = mine.time[last]
        entropies = np.array(
            [
                *(self._mean_level(terms, kept) for terms in (*self._shared, h_u)),
                np.nan_to_num(binary_entropy(satisfaction)),
            ]
        )
        counts = (totals(entries.service, rows, self._services) for rows in (kept, own))
        entropy = (entropy_weights(*counts) * entropies).sum(axis=0)  # (12)
        share, votes = self._positive_share(entries.take(kept))
        return Assessment(
            classes=classes,
            by_entropy=np.array(by_entropy),
            checked=not np.isnan(h_u.level).all(),
            entropies=entropies,
            entropy=entropy,
            share=share,
            confidence=certainty(votes) / (1 + entropy),
            satisfaction=satisfaction,
            experienced=experienced,
        )

    def _mean_level(self, terms: EntropyTerms, kept: Bools) -> Floats:
        rows = kept & ~np.isnan(terms.level)
        service = self.entries.service[rows]
        counted = np.bincount(service, minlength=self._services)
        return ratio(totals(service, terms.level[rows], self._services), counted, 0)

    def _positive_share(self, kept: Entries) -> tuple[Floats, Floats]:
        """Each service's share of yes, and its votes. A rater has one vote, which fades."""
        kept, pairs = kept.by_pair()
        fade, last = self._params.fade, kept.time[pairs.last]
        yes = pairs.mean(kept.score >= 0.5, fade(last[pairs.index] - kept.time))
        service = kept.service[pairs.start]
        services = Runs.of(service)
        weight = fade(services.max(last)[services.index] - last)
        votes = totals(service, weight, self._services)
        return ratio(totals(service, weight * yes, self._services), votes, 0.5), votes


_CACHED_VIEWERS = 8
_NAMED_SERVICES = 5

_DISAGREES_WITH = ("the viewer's earlier entries", "other raters of the time")
"""What it means that H_Rec, or H_A, classes a recommendation as bad."""

_UNCHECKED = (
    "The viewer has no experience of a service that others rated, so H_u is left out and "
    "raters are judged only against themselves and each other."
)


class EntropyFit:
    """Assesses the community for each viewer when it first asks."""

    def __init__(self, feedback: Feedback, weights: Floats, params: EntropyParams) -> None:
        environment = Environment(Entries.of(feedback, weights), len(feedback.services), params)
        self._params, self._rater = params, environment.entries.rater
        self._service, self._time = environment.entries.service, environment.entries.time
        self._names = [feedback.spelled(name) for name in feedback.services]
        self._bounds = bounds(feedback.service, len(feedback.services))
        self._given = np.bincount(feedback.rater, minlength=len(feedback.raters))
        self._assessments = lru_cache(_CACHED_VIEWERS)(environment.assess)

    def services(self, view: View, which: Ints) -> Estimates:
        assessment = self._assessment(view)
        confidence, direct = assessment.confidence[which], assessment.satisfaction[which]
        indirect = 0.5 + (assessment.share[which] - 0.5) * confidence
        own = self._direct_share(view, assessment.experienced[which])
        trust = blend(direct, indirect, own)
        return Estimates(trust, direct, indirect, confidence, notes=_notes(assessment))

    def raters(self, view: View) -> Standings:
        assessment = self._assessment(view)
        counts = {
            name: np.bincount(self._rater[assessment.classes == sign], minlength=len(self._given))
            for name, sign in CLASSES.items()
        }
        reasons = [_tally(*row) for row in np.transpose(list(counts.values())).tolist()]
        for rater, services in self._bad_services(assessment).items():
            more = len(services) - _NAMED_SERVICES
            named = ", ".join(self._names[service] for service in services[:_NAMED_SERVICES])
            reasons[rater] += f"; bad on {named}" + (f" and {more:,} more" if more > 0 else "")
        credibility = ratio(counts["good"] + counts["insignificant"] / 2, self._given, 0.5)
        return Standings(credibility, reasons=reasons, details=counts, notes=_notes(assessment))

    def explain(self, view: View, service: int) -> list[str]:
        rows = slice(*self._bounds[service : service + 2])
        if rows.start == rows.stop:
            return [phrases.NO_FEEDBACK]
        assessment, found = self._assessment(view), self.services(view, np.array([service]))
        classes = assessment.classes[rows][self._rater[rows] != view.viewer]
        itself, others, viewer, satisfaction = assessment.entropies[:, service]
        entropy, direct = assessment.entropy[service], assessment.satisfaction[service]
        fate = "are filtered out" if self._params.filter == "on" else "count all the same"
        lines = [
            f"Its recommendations are {_tally_classes(classes)}. Bad ones {fate}.",
            f"Entropy H is {entropy:.3f} (1/H is {f'{1 / entropy:.2f}' if entropy > 1e-9 else '∞'})"
            f", from H_Rec {itself:.3f} (raters against themselves), H_A {others:.3f} (against "
            f"each other), H_u {viewer:.3f} (against the viewer) and H_Sat {satisfaction:.3f}.",
            f"The positive share, {assessment.share[service]:.3f}, keeps "
            f"{assessment.confidence[service]:.0%} of its distance from 0.5: more votes keep more, "
            "and more entropy keeps less.",
        ]
        if not np.isnan(direct):
            own = self._direct_share(view, assessment.experienced[[service]])[0]
            lines.append(
                f"The viewer's own satisfaction, {direct:.3f}, makes up {own:.0%} of trust "
                f"{found.trust[0]:.3f}."
            )
            lines.append(self._as_recommendations(rows, view))
        return lines

    def _bad_services(self, assessment: Assessment) -> dict[int, list[int]]:
        """For each rater with bad actions, the services that they were on, the latest first."""
        rows = np.flatnonzero(assessment.classes == BAD)
        rows = rows[np.argsort(-self._time[rows], kind="stable")]
        services: dict[int, list[int]] = {}
        pairs = zip(self._rater[rows].tolist(), self._service[rows].tolist(), strict=True)
        for rater, service in dict.fromkeys(pairs):
            services.setdefault(rater, []).append(service)
        return services

    def _as_recommendations(self, rows: slice, view: View) -> str:
        """How the viewer's entries in these rows are taken by someone without any experience."""
        own = rows.start + np.flatnonzero(self._rater[rows] == view.viewer)
        public = self._assessments(None)
        fate = "is used"
        if public.classes[own[-1]] == BAD:
            shared = public.by_entropy[: len(_DISAGREES_WITH), own[-1]]
            causes = " and ".join(compress(_DISAGREES_WITH, shared == BAD))
            fate = "is left out" if self._params.filter == "on" else "is bad"
            fate += f", because it disagrees with {causes}"
        return (
            "To someone without experience, the viewer's own recommendations of it are "
            f"{_tally_classes(public.classes[own])}. The latest {fate}."
        )

    def _assessment(self, view: View) -> Assessment:
        """All viewers without entries share one assessment."""
        experienced = view.viewer is not None and self._given[view.viewer]
        return self._assessments(view.viewer if experienced else None)

    def _direct_share(self, view: View, last: Floats) -> Floats:
        return direct_share(view.direct_weight, self._params.fade(view.at - last))


def _notes(assessment: Assessment) -> list[str]:
    return [] if assessment.checked else [_UNCHECKED]


def _tally_classes(classes: Ints) -> str:
    return _tally(*(int((classes == sign).sum()) for sign in CLASSES.values()))


def _tally(good: int, bad: int, insignificant: int) -> str:
    return f"{good:,} good, {bad:,} bad and {insignificant:,} insignificant"


class Entropy:
    name = "entropy"
    summary = "Filters out the recommendations that add disorder, then counts the rest."
    parameters = PARAMETERS

    def fit(self, feedback: Feedback, weights: Floats, params: Params) -> EntropyFit:
        return EntropyFit(feedback, weights, EntropyParams(**params))


MODEL: Model = Entropy()
