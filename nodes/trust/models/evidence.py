"""`evidence`: from whom a viewer has trusted and distrusted, predict whether it trusts someone new.

1. A pair of viewer and service has four features: activity, followers, groups and reputation. No
   feature uses the pair's own rating.
2. For each feature, the viewer has two scopes: the range of values among those it trusts, and among
   those it distrusts. Where they overlap, a value is ambiguous.
3. A feature's weight says how well it separates the two classes, by fuzzy-rough approximations.
4. A value's similarity to the scopes gives three masses of belief: trust, distrust and ambiguity.
   Arrays of masses have these three as rows.
5. The features' masses are combined, by a weighted mean or by Dempster's rule. The larger of trust
   and distrust is the decision.
6. Network-wide trust comes from the mean of the masses over viewers.

The model is by Hamidzadeh, Abdolsalami, Dahaki Toroghi and Zendehdel. Equation numbers are those of
docs/models/evidence.md.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial, reduce

import numpy as np

from nodes.trust import phrases
from nodes.trust.feedback import Bools, Feedback, Floats, Ints
from nodes.trust.grouping import Entries, bounds, entities, locate, ratio, spans, totals
from nodes.trust.model import Estimates, Model, Parameter, Params, Standings, View
from nodes.trust.weighing import PRIOR_WEIGHT, blend, certainty

PARAMETERS = (
    Parameter(
        "combination",
        "mean",
        "How the features' masses combine: their weighted mean, or Dempster's rule.",
        choices=("mean", "dempster"),
    ),
    Parameter(
        "lean",
        10.0,
        "How many of the viewer's own ratings the population's scopes count as.",
        low=0.1,
        high=1e6,
    ),
    Parameter(
        "reputation",
        "given",
        "The viewer's half of the reputation feature: the trust it has given, or has received.",
        choices=("given", "received"),
    ),
    Parameter(
        "habit",
        "on",
        "Whether masses are scaled by how often the viewer trusts. On gives the better accuracy, "
        "off finds more of the distrust.",
        choices=("on", "off"),
    ),
    Parameter(
        "perspective",
        "viewer",
        "Whose decision indirect trust is: the viewer's, or the mean over the network's raters.",
        choices=("viewer", "network"),
    ),
)


@dataclass(frozen=True)
class EvidenceParams:
    """The values of `PARAMETERS` for one fit."""

    combination: str
    lean: float
    reputation: str
    habit: str
    perspective: str


SAMPLE = 64
"""Two sets that are both larger are compared on this many members, so that hubs cost no more."""

_BATCH = 4096
_MEMBER_BITS = 32


class MemberSets:
    """A set for each entity, and the Jaccard index of many pairs of them at once."""

    def __init__(self, owner: Ints, member: Ints, entities: int) -> None:
        """Each membership is given once."""
        self._keys = np.sort(_key(owner, member))
        self._member = self._keys & ((1 << _MEMBER_BITS) - 1)
        self._start, self._size = bounds(owner, entities), np.bincount(owner, minlength=entities)

    @classmethod
    def named(cls, sets: Iterable[tuple[int, frozenset[str]]], entities: int) -> "MemberSets":
        """From each owner and the names in its set."""
        held = [(owner, name) for owner, names in sets for name in names]
        number = {name: i for i, name in enumerate(sorted({name for _, name in held}))}
        owner, member = np.array([(o, number[name]) for o, name in held], int).reshape(-1, 2).T
        return cls(owner, member, entities)

    def jaccard(self, one: Ints, other: Ints, without: Ints | None = None) -> Floats:
        """NaN where either set is empty.

        `other` is taken as if it had never held `without`, which `one` must not hold.
        """
        index = np.full(len(one), np.nan)
        pairs = np.flatnonzero((self._size[one] > 0) & (self._size[other] > 0))
        for first in range(0, len(pairs), _BATCH):
            batch = pairs[first : first + _BATCH]
            gone = None if without is None else without[batch]
            index[batch] = self._jaccard(one[batch], other[batch], gone)
        return index

    def _jaccard(self, one: Ints, other: Ints, without: Ints | None) -> Floats:
        held, gap = np.zeros(len(one), bool), np.zeros(len(one), np.int64)
        if without is not None:
            held, gap = self._find(other, without)
        ones, others = self._size[one], self._size[other] - held
        swap = others < ones
        small, large = np.where(swap, other, one), np.where(swap, one, other)
        size = np.minimum(ones, others)
        taken = np.minimum(size, SAMPLE)
        pair = np.repeat(np.arange(len(one)), taken)
        place = self._start[small][pair] + spans(0 * taken, taken) * size[pair] // taken[pair]
        place += (swap & held)[pair] & (place >= gap[pair])
        found, _ = self._find(large[pair], self._member[place])
        shared = totals(pair, found, len(one)) * ratio(size, taken, 0.0)
        return np.where(size > 0, shared / (ones + others - shared), np.nan)

    def _find(self, owner: Ints, member: Ints) -> tuple[Bools, Ints]:
        keys = _key(owner, member)
        place = np.searchsorted(self._keys, keys)
        return self._keys.take(place, mode="clip") == keys, place


def _key(owner: Ints, member: Ints) -> Ints:
    return (owner.astype(np.int64) << _MEMBER_BITS) | member


FEATURES = ("activity", "followers", "groups", "reputation")
REPUTATION = FEATURES.index("reputation")


class TrustGraph:
    """Who trusts whom: an edge for each rater and service that it rated, other than itself.

    Entities are numbered as `entities` has them, with one more, of whom nothing is known.
    """

    def __init__(self, feedback: Feedback, weights: Floats, params: EvidenceParams) -> None:
        self._params = params
        self.entity, self.stranger = entities(feedback)
        self.size = self.stranger + 1
        entries = Entries.of(feedback, weights)
        entries, pairs = entries.take(entries.rater != self.entity[entries.service]).by_pair()
        self.viewer, self.service = entries.rater[pairs.start], entries.service[pairs.start]
        # Rounded, or the last bit would decide whether a mean of exactly 0.5 is trust.
        self._rating = np.round(pairs.mean(entries.score, entries.count.astype(float)), 12)
        self.trusted = self._rating >= 0.5
        self._keys = self._key(self.viewer, self.service)

        target = self.entity[self.service]
        self.given, self.received = (
            np.bincount(e, minlength=self.size) for e in (self.viewer, target)
        )
        self._trust_given = totals(self.viewer, self.trusted, self.size)
        self._trust_received = totals(target, self.trusted, self.size)
        self._trust_in_all = int(self.trusted.sum())

        self._activity = _activity(entries.rater, feedback, self.size)
        self._followers = _followers(
            target[self.trusted], self.viewer[self.trusted], feedback, self.size
        )
        self._groups = MemberSets.named(((p.rater, p.groups) for p in feedback.profiles), self.size)
        self._tags = MemberSets.named(((p.rater, p.tags) for p in feedback.profiles), self.size)

    def rating(self, viewer: Ints, service: Ints) -> Floats:
        """Each viewer's mean score for the service, or NaN."""
        rating = np.full(len(viewer), np.nan)
        found, edge = locate(self._keys, self._key(viewer, service))
        rating[found] = self._rating[edge]
        return rating

    def habit(self, viewer: Ints) -> Floats:
        """(9) The share of its edges that each viewer trusts, leaning on the population's."""
        usual, lean = _share(self._trust_in_all, len(self.trusted), 0.5), self._params.lean
        return (self._trust_given[viewer] + lean * usual) / (self.given[viewer] + lean)

    def features(self, viewer: Ints, service: Ints) -> Floats:
        """A row for each of `FEATURES` and a column for each pair. NaN without data."""
        target = self.entity[service]
        followers = self._followers.jaccard(viewer, target, without=viewer)
        return np.array(
            [
                self._activity[target],
                np.sqrt(followers),  # (2)
                np.sqrt(self._affinity(viewer, target)),
                self._reputation(viewer, target, self.rating(viewer, service)),
            ]
        )

    def _affinity(self, viewer: Ints, target: Ints) -> Floats:
        """(3) The product for groups and tags, or the one of them that both have."""
        groups, tags = (sets.jaccard(viewer, target) for sets in (self._groups, self._tags))
        return np.where(np.isnan(groups * tags), np.fmax(groups, tags), groups * tags)

    def _reputation(self, viewer: Ints, target: Ints, own: Floats) -> Floats:
        """(4) With the pair's own rating taken out of every sum, the population's included."""
        rated, trusted = ~np.isnan(own), own >= 0.5
        usual = _share(self._trust_in_all - trusted, len(self.trusted) - rated, 0.5)
        theirs = _share(
            self._trust_received[target] - trusted, self.received[target] - rated, usual
        )
        if self._params.reputation == "given":
            mine = _share(self._trust_given[viewer] - trusted, self.given[viewer] - rated, usual)
        else:
            mine = _share(self._trust_received[viewer], self.received[viewer], usual)
        return (theirs + mine) / 2

    def _key(self, viewer: Ints, service: Ints) -> Ints:
        return service.astype(np.int64) * self.size + viewer


def _share(trusted: Floats | Ints | int, edges: Ints | int, usual: Floats | float) -> Floats:
    return np.asarray((trusted + PRIOR_WEIGHT * usual) / (edges + PRIOR_WEIGHT))


def _activity(rater: Ints, feedback: Feedback, size: int) -> Floats:
    """(1) From a profile's posts, else from entries given. A service that is no rater has none."""
    posts = totals(rater, np.ones(len(rater)), size)
    for profile in feedback.profiles:
        if profile.posts is not None:
            posts[profile.rater] = profile.posts
    posts[len(feedback.raters) :] = np.nan
    return np.log1p(posts)


def _followers(trusted: Ints, truster: Ints, feedback: Feedback, size: int) -> MemberSets:
    """Those that an entity's profile names, else those that trust it."""
    listing = [profile for profile in feedback.profiles if profile.followers]
    names = sorted({name for profile in listing for name in profile.followers})
    known = (feedback.rater_index(name) for name in names)
    number = {
        name: size + i if k is None else k
        for i, (name, k) in enumerate(zip(names, known, strict=True))
    }
    listed = [(p.rater, number[name]) for p in listing for name in p.followers]
    owner, member = np.array([(o, m) for o, m in listed if o != m], int).reshape(-1, 2).T
    unlisted = ~np.isin(trusted, owner)
    return MemberSets(
        np.append(trusted[unlisted], owner), np.append(truster[unlisted], member), size
    )


NARROWEST = 0.02
"""A scope of one value would put every other value infinitely far away."""


@dataclass(frozen=True, eq=False)
class Scope:
    """The range `centre` ± `width` of a feature's values in one class, for each of some viewers."""

    centre: Floats
    width: Floats

    @classmethod
    def single(cls, centre: float, width: float) -> "Scope":
        return cls(np.array([centre]), np.array([width]))

    @property
    def low(self) -> Floats:
        return self.centre - self.width

    @property
    def high(self) -> Floats:
        return self.centre + self.width

    def take(self, viewer: Ints) -> "Scope":
        return Scope(self.centre[viewer], self.width[viewer])

    def learn(self, value: Floats, viewer: Ints, viewers: int, lean: float) -> "Scope":
        """(5) Each viewer's mean and deviation, with this single scope counted as `lean` values."""
        count = np.bincount(viewer, minlength=viewers) + lean
        offset = value - self.centre
        shift = totals(viewer, offset, viewers) / count
        square = (totals(viewer, offset**2, viewers) + lean * self.width**2) / count
        return Scope(self.centre + shift, np.sqrt(np.maximum(square - shift**2, NARROWEST**2)))


def population_scopes(value: Floats, trusted: Bools, *, rising: bool) -> tuple[Scope, Scope]:
    """Everyone's scopes of trust and of distrust.

    Each starts from ten values, so that a young community has both. For a feature that is known
    to rise with trust they lie high and low. For another they are alike, and so say nothing.
    """
    starts = [Scope.single(0.75, 0.25), Scope.single(0.25, 0.25)]
    if not rising:
        starts = 2 * [Scope.single(value.mean(), value.std()) if len(value) else starts[0]]
    trust, distrust = (
        start.learn(value[side], np.zeros(side.sum(), int), 1, lean=10)
        for start, side in zip(starts, (trusted, ~trusted), strict=True)
    )
    return trust, distrust


_OWA = 2 / 3
"""The share of a soft minimum or maximum of two values that goes to the extreme one."""

_DISCERNIBLE = 4
"""Values so many standard deviations apart are wholly different."""


def feature_weight(value: Floats, trusted: Bools, trust: float, distrust: float) -> float:
    """(8) The share of the roughness that goes away for having two class centres and not one."""
    if not len(value):
        return 0.0
    unit = _DISCERNIBLE * max(float(value.std()), NARROWEST)
    apart = together = 0.0
    for side, own, other in ((trusted, trust, distrust), (~trusted, distrust, trust)):
        if side.any():
            apart += _roughness(value[side] / unit, own / unit, other / unit)
            together += _roughness(value[side] / unit, own / unit, own / unit)
    return max(1 - apart / together, 0.0) if together else 0.0


def approximations(value: Floats, own: float, other: float) -> tuple[Floats, Floats]:
    """(6) Lower and upper membership in a class, from its centre and the other class's."""
    like_own, like_other = (1 - np.minimum((value - centre) ** 2, 1) for centre in (own, other))
    return 1 - _OWA * like_other, _OWA * like_own


def _roughness(value: Floats, own: float, other: float) -> float:
    """(7) A mean, so that the rarer class counts as much as the other."""
    lower, upper = approximations(value, own, other)
    return float(-(upper * np.log2(lower)).mean())


_IGNORANCE = np.array([[0.0], [0.0], [1.0]])


def feature_masses(
    value: Floats, trust: Scope, distrust: Scope, habit: Floats, *, rising: bool
) -> Floats:
    """(10) and (11): one feature's evidence. NaN where it has no value."""
    # Beyond a centre, on the side away from the other, a value is no less like its scope.
    side = 1.0 if rising else np.sign(trust.centre - distrust.centre)
    to_trust = np.maximum(side * (trust.centre - value), 0) / trust.width
    to_distrust = np.maximum(side * (value - distrust.centre), 0) / distrust.width
    low, high = np.maximum(trust.low, distrust.low), np.minimum(trust.high, distrust.high)
    breadth = trust.width + distrust.width
    to_overlap = (2 * value - low - high) / breadth
    overlap = np.maximum(high - low, 0) / breadth
    sizes = np.array([habit, 1 - habit, overlap / 2])
    similarity = sizes / (1 + np.array([to_trust, to_distrust, to_overlap]) ** 2)
    mass: Floats = similarity / similarity.sum(axis=0)
    return mass


def weighted_mean(evidence: Floats, weights: Floats) -> Floats:
    """(12) Of the masses of several features, leaving out those without a value."""
    total = np.nansum(weights[:, None, None] * evidence, axis=0)
    mean: Floats = total / total.sum(axis=0)
    return mean


def discounted(mass: Floats, reliability: float) -> Floats:
    """(13) The unreliable share of a mass goes to ambiguity, as does all of a missing one."""
    return np.where(np.isnan(mass), _IGNORANCE, reliability * mass + (1 - reliability) * _IGNORANCE)


def dempster(evidence: Iterable[Floats]) -> Floats:
    """(14) Dempster's rule. Sources in total conflict, where it is undefined, give ignorance."""
    agreed = reduce(_conjunction, evidence)
    total = agreed.sum(axis=0)
    return np.where(total > 0, agreed / np.where(total > 0, total, 1), _IGNORANCE)


def _conjunction(one: Floats, other: Floats) -> Floats:
    """Without the mass that falls on the empty set."""
    decided = one[:2] * other[:2] + one[:2] * other[2] + one[2] * other[:2]
    return np.vstack([decided, one[2] * other[2]])


PANEL = 50
"""Network-wide trust is a mean over at most this many viewers. All would cost raters × services."""

_LEAST_WEIGHT = 0.01
"""Reputation weighs at least this. Every pair has one, so there is always a feature to use."""


@dataclass(frozen=True, eq=False)
class LearntFeature:
    """One feature's scopes, for each viewer, and its weight."""

    trust: Scope
    distrust: Scope
    weight: float


class Classifier:
    """Learns scopes and weights from the graph, and decides for any viewer and service."""

    def __init__(self, graph: TrustGraph, params: EvidenceParams) -> None:
        self.graph, self._params = graph, params
        values = graph.features(graph.viewer, graph.service)
        self.learnt = [self._learn(row, i == REPUTATION) for i, row in enumerate(values)]
        self.weights = np.array([feature.weight for feature in self.learnt])

    def evidence(self, viewer: Ints, values: Floats) -> Floats:
        """Masses by feature, kind and pair."""
        plain = np.full(len(viewer), 0.5)
        habit = self.graph.habit(viewer) if self._params.habit == "on" else plain
        return np.array(
            [
                feature_masses(
                    row,
                    each.trust.take(viewer),
                    each.distrust.take(viewer),
                    habit,
                    rising=i == REPUTATION,
                )
                for i, (row, each) in enumerate(zip(values, self.learnt, strict=True))
            ]
        )

    def combine(self, evidence: Floats) -> Floats:
        if self._params.combination == "mean":
            return weighted_mean(evidence, self.weights)
        return dempster(map(discounted, evidence, self.weights / self.weights.max()))

    def decide(self, viewer: Ints, service: Ints) -> Floats:
        """(15) Rows of direct trust, indirect trust and confidence."""
        graph = self.graph
        if self._params.perspective == "network":
            trust, distrust, ambiguity = self._network_wide[:, service]
        else:
            trust, distrust, ambiguity = self._masses(viewer, service)
        direct, raters = graph.rating(viewer, service), graph.received[graph.entity[service]]
        indirect = np.where(raters > ~np.isnan(direct), trust / (trust + distrust), np.nan)
        return np.array([direct, indirect, (1 - ambiguity) * certainty(raters)])

    def network_wide(self, service: Ints) -> Floats:
        """(16, 17) Rows of belief in trust, belief in distrust, and the viewers' mean ambiguity."""
        graph = self.graph
        total, viewers = np.zeros((3, len(service))), np.zeros(len(service))
        for viewer in self.panel.tolist():
            other = graph.entity[service] != viewer
            total += other * self._masses(np.full(len(service), viewer), service)
            viewers += other
        # Only the service itself may be on the panel. Then nothing speaks for either side.
        trust, distrust, ambiguity = np.where(viewers > 0, total / np.maximum(viewers, 1), 1 / 3)
        confidence = 1 - ambiguity
        return np.array([confidence * (1 - distrust), confidence * (1 - trust), ambiguity])

    @cached_property
    def panel(self) -> Ints:
        """The viewers behind network-wide trust: all who have rated, or an even sample of them."""
        rated = np.flatnonzero(self.graph.given)
        size = min(len(rated), PANEL)
        return rated[np.arange(size) * len(rated) // max(size, 1)]

    @cached_property
    def _network_wide(self) -> Floats:
        return self.network_wide(np.arange(len(self.graph.entity)))

    def _masses(self, viewer: Ints, service: Ints) -> Floats:
        return self.combine(self.evidence(viewer, self.graph.features(viewer, service)))

    def _learn(self, value: Floats, rising: bool) -> LearntFeature:
        graph, known = self.graph, ~np.isnan(value)
        value, viewer, trusted = value[known], graph.viewer[known], graph.trusted[known]
        usual = population_scopes(value, trusted, rising=rising)
        trust, distrust = (
            scope.learn(value[side], viewer[side], graph.size, self._params.lean)
            for scope, side in zip(usual, (trusted, ~trusted), strict=True)
        )
        found = feature_weight(value, trusted, usual[0].centre[0], usual[1].centre[0])
        return LearntFeature(trust, distrust, max(found, _LEAST_WEIGHT) if rising else found)


_CACHED_VIEWERS = 8

_NO_VIEWER = "The viewer has rated nobody, so the population's scopes decide, as an average viewer."
_NO_PROFILES = (
    "No profile has groups or tags, so that feature is left out. Without a profile, entries given "
    "stand for posts and trusting raters for followers."
)
_DISJOINT = (
    "No rated service is also a rater, so services have no activity or groups, and the decision "
    "rests on reputation."
)


class EvidenceFit:
    """Decides on every service for each viewer when it first asks."""

    def __init__(self, feedback: Feedback, weights: Floats, params: EvidenceParams) -> None:
        self._graph = graph = TrustGraph(feedback, weights, params)
        self._classifier, self._params = Classifier(graph, params), params
        self._raters = len(feedback.raters)
        self._profiled = {profile.rater for profile in feedback.profiles}
        self._decisions = lru_cache(_CACHED_VIEWERS)(partial(_on_every_service, self._classifier))
        self._notes = []
        if not graph.received[: self._raters].any():
            self._notes = [_DISJOINT]
        elif not any(profile.groups or profile.tags for profile in feedback.profiles):
            self._notes = [_NO_PROFILES]

    def services(self, view: View, which: Ints) -> Estimates:
        viewer = self._viewer(view)
        direct, indirect, confidence = self._decisions(viewer)[:, which]
        has_scopes = self._graph.given[viewer] or self._params.perspective == "network"
        notes = self._notes if has_scopes else [_NO_VIEWER, *self._notes]
        trust = _trust(direct, indirect, view.direct_weight)
        return Estimates(trust, direct, indirect, confidence, notes=tuple(notes))

    def pairs(self, view: View, viewers: Ints, which: Ints) -> Floats:
        """The trust that `services` would give each of `viewers` in its one of `which`."""
        direct, indirect, _ = self._classifier.decide(viewers, which)
        return _trust(direct, indirect, view.direct_weight)

    def raters(self, view: View) -> Standings:
        return Standings(
            details={"habit": self._graph.habit(np.arange(self._raters))},
            notes=["This model does not judge raters. Habit is how often each one trusts."],
        )

    def explain(self, view: View, service: int) -> list[str]:
        found = self.services(view, np.array([service]))
        direct, indirect, _ = self._decisions(self._viewer(view))[:, service]
        if np.isnan(indirect) and np.isnan(direct):
            return ["Nobody else has rated it, so its trust is the neutral 0.5."]
        if np.isnan(indirect):
            return [f"Only the viewer has rated it, with a mean score of {direct:.3f}."]
        which = np.array([service])
        lines = [self._network_reason(which)]
        if self._params.perspective == "viewer":
            lines = self._reasons(np.array([self._viewer(view)]), which) + lines
        if np.isnan(direct):
            return lines
        return [
            *lines,
            f"The viewer's own mean score, {direct:.3f}, makes up {view.direct_weight:.0%} of "
            f"trust {found.trust[0]:.3f}.",
        ]

    def _reasons(self, viewer: Ints, service: Ints) -> list[str]:
        classifier, values = self._classifier, self._graph.features(viewer, service)
        evidence = classifier.evidence(viewer, values)
        lines = [
            f"Learnt from the viewer's {phrases.count(self._graph.given[viewer[0]], 'rating')} "
            f"and the population's {len(self._graph.trusted):,}."
        ]
        for name, [value], feature, mass in zip(
            FEATURES, values, classifier.learnt, evidence, strict=True
        ):
            if np.isnan(value):
                lines.append(f"{name.capitalize()} has no data, and is left out.")
                continue
            trust, distrust = (_range(s.take(viewer)) for s in (feature.trust, feature.distrust))
            lines.append(
                f"{name.capitalize()} (weight {feature.weight:.3f}) is {value:.3f}; the trusted "
                f"lie in {trust} and the distrusted in {distrust}. Masses: {_listed(mass)}."
            )
        rule = "weighted mean" if self._params.combination == "mean" else "Dempster combination"
        combined = classifier.combine(evidence)
        decision = "trust" if combined[0, 0] >= combined[1, 0] else "distrust"
        return [*lines, f"Their {rule} is {_listed(combined)}: the decision is to {decision}."]

    def _network_reason(self, service: Ints) -> str:
        trust, distrust, mean_ambiguity = self._classifier.network_wide(service)[:, 0]
        beliefs = {"trusted": trust, "distrusted": distrust, "ambiguous": 1 - trust - distrust}
        return (
            f"Network-wide, over {phrases.count(len(self._classifier.panel), 'viewer')}, it is "
            f"{max(beliefs, key=beliefs.__getitem__)}: belief in trust {trust:.3f}, in distrust "
            f"{distrust:.3f}, at confidence {1 - mean_ambiguity:.3f}."
        )

    def _viewer(self, view: View) -> int:
        """All viewers of whom nothing is known share one set of decisions."""
        graph, viewer = self._graph, view.viewer
        if viewer is None:
            return graph.stranger
        known = graph.given[viewer] or graph.received[viewer] or viewer in self._profiled
        return viewer if known else graph.stranger


def _on_every_service(classifier: Classifier, viewer: int) -> Floats:
    services = len(classifier.graph.entity)
    return classifier.decide(np.full(services, viewer), np.arange(services))


def _trust(direct: Floats, indirect: Floats, direct_weight: float) -> Floats:
    share = np.where(np.isnan(indirect), 1, direct_weight)
    return blend(direct, np.nan_to_num(indirect, nan=0.5), share)


def _range(scope: Scope) -> str:
    return f"{scope.centre[0]:.2f} ± {scope.width[0]:.2f}"


def _listed(mass: Floats) -> str:
    return "trust {:.3f}, distrust {:.3f}, ambiguity {:.3f}".format(*mass[:, 0])


class Evidence:
    name = "evidence"
    summary = "Learns each viewer's own trust decision from features of those it has rated."
    parameters = PARAMETERS

    def fit(self, feedback: Feedback, weights: Floats, params: Params) -> EvidenceFit:
        return EvidenceFit(feedback, weights, EvidenceParams(**params))


MODEL: Model = Evidence()
