"""The model contract: one assessment for everyone, and a small cache of viewers' own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial

import numpy as np

from nodes.trust.feedback import Bools, Feedback, Floats, Ints, overall
from nodes.trust.grouping import SLACK
from nodes.trust.model import Arrivals, Estimates, Standings, View
from nodes.trust.models.adaptive import wording
from nodes.trust.models.adaptive.assessment import (
    CRITERIA,
    DISSENTERS,
    MARGIN,
    REACH,
    RISK,
    WEIGHT,
    Assessment,
)
from nodes.trust.models.adaptive.circle import Circle, Vouches
from nodes.trust.models.adaptive.constants import BAND, CLOSE, FAR, LEAST_QUORUM
from nodes.trust.models.adaptive.credibility import Judgement, learn, learn_from
from nodes.trust.models.adaptive.explanation import Explanation
from nodes.trust.models.adaptive.history import History
from nodes.trust.models.adaptive.outlook import Late, Outlook, Reading
from nodes.trust.scale import Scale
from nodes.trust.weighing import certainty

_VIEWERS_KEPT = 64
_ENTRIES_KEPT = 1_000_000
_YEAR = 365 * 86_400.0


class Community:
    """Feedback with its settings, and its assessment for a viewer of whom nothing is known."""

    def __init__(self, feedback: Feedback, weights: Floats, most_quorum: int) -> None:
        self.feedback, self.weights, self._most_quorum = feedback, weights, most_quorum
        everyone = np.ones(len(feedback.raters))
        self.common = self.assess(everyone, everyone == 0)
        self.vouches = Vouches(feedback, self.common.history.breadth > 0)

    def assess(self, heard: Floats, known: Bools, most_quorum: int = 0) -> Assessment:
        most_quorum = most_quorum or self._most_quorum
        history = History(self.feedback, self.weights, heard, known)
        return Assessment(history, *learn(history, most_quorum), most_quorum)

    def sided(self, usual: Assessment, viewer: int, anchors: Bools) -> Assessment:
        """The assessment by the viewer's own camp, if the usual one does not bear it out.

        The entries of `anchors` are taken as true.
        """
        history, camps, most = usual.history, usual.camps, self._most_quorum
        if camps and _has_camp(usual, viewer):
            return Assessment(
                history,
                Judgement.trusting(camps.around(viewer), of_camp=True),
                usual.votes,
                camps,
                most,
            )
        if not _at_odds(usual, anchors):
            return usual
        own = Assessment(history, *learn_from(anchors, history, usual.votes, most), camps, most)
        return own if _miss(own, anchors) < _miss(usual, anchors) / 2 else usual

    def alone(self, viewer: int) -> Bools:
        marked: Bools = np.arange(len(self.feedback.raters)) == viewer
        return marked


def _has_camp(usual: Assessment, viewer: int) -> bool:
    return bool(usual.camps and usual.camps.mild and usual.history.breadth[viewer] > LEAST_QUORUM)


def _at_odds(usual: Assessment, anchors: Bools) -> bool:
    """Whether the anchors are further from the others than is usual, and on several services."""
    votes = usual.history.breadth[anchors].sum()
    return bool(votes >= LEAST_QUORUM and _miss(usual, anchors) > CLOSE**2 + 2 * FAR / votes)


def _miss(assessment: Assessment, anchors: Bools) -> float:
    """The mean squared distance of the anchors' votes from the others'."""
    return round(float((assessment.miss[anchors[assessment.votes.rater]] ** 2).mean()), 9)


@dataclass(frozen=True, eq=False)
class Viewpoint:
    """The community as one viewer sees it."""

    everyone: Outlook
    circle: Circle | None = None
    inner: Outlook | None = None
    """From the entries of the viewer and those it vouches for, and from nothing else."""
    outer: Outlook | None = None
    """From the entries of those whom its circle vouches for."""

    @classmethod
    def of(cls, community: Community, viewer: int) -> "Viewpoint":
        usual, anchors = community.common, community.alone(viewer)
        if not community.vouches.matter_to(viewer):
            return cls(Outlook(community.sided(usual, viewer, anchors), viewer, None))
        circle = community.vouches.circle(viewer)
        if circle.heard.min() < 1:
            usual = community.assess(circle.heard, circle.inner > 0)
        everyone = Outlook(community.sided(usual, viewer, circle.inner > 0), viewer, circle.heard)
        if np.count_nonzero(circle.inner) == 1:
            return cls(everyone, circle)
        inner, outer = (
            Outlook(
                community.assess(voice, voice > 0, most_quorum=1),
                viewer if voice[viewer] else None,
                voice,
                draw=False,
            )
            if voice.any()
            else None
            for voice in (circle.inner, circle.outer)
        )
        return cls(everyone, circle, inner, outer)

    def read(self, which: Ints, direct_weight: float, late: Mapping[int, Late]) -> Reading:
        """Trust stays within `BAND` of the circle's word, whatever anyone outside it says."""
        found = self.everyone.read(which, direct_weight, late)
        if self.inner is None:
            return found
        inner = self.inner.read(which, direct_weight, late)
        spoke = inner.rows[:, WEIGHT] > 0
        friends = spoke & (inner.rows[:, WEIGHT] > np.where(np.isnan(inner.direct), 0, 1))
        word, band = inner.trust, np.where(spoke & (friends | (direct_weight > 0)), BAND, 1)
        if self.outer is not None:
            outer = self.outer.read(which, direct_weight, late)
            word = np.where(spoke, word, outer.trust)
            band = np.where(spoke, band, BAND / np.clip(outer.rows[:, WEIGHT], SLACK, 1))
        trust = np.clip(found.trust, word - band, word + band)
        held = np.clip(found.indirect, inner.indirect - BAND, inner.indirect + BAND)
        found.indirect = np.where(friends, held, np.where(spoke, found.indirect, trust))
        # As far as the crowd is overruled, the rest of the answer is the circle's too.
        overruled = np.minimum(np.abs(trust - found.trust) / FAR, 1)[:, None] * spoke[:, None]
        for columns in (slice(REACH, RISK + 1), slice(CRITERIA, None)):
            found.rows[:, columns] += overruled * np.nan_to_num(inner.rows - found.rows)[:, columns]
        found.trust = trust
        return found


class Viewpoints:
    """Viewpoints by viewer. Those with an assessment of their own are large, and fewer are kept."""

    def __init__(self, community: Community) -> None:
        self.community = community
        self._stranger = Viewpoint(Outlook(community.common, None, None))
        # The caches hold no reference to self, so a replaced fit is freed at once.
        self._plain = lru_cache(_VIEWERS_KEPT)(partial(_plain_viewpoint, community))
        room = min(max(_ENTRIES_KEPT // (len(community.feedback) + 1), 2), _VIEWERS_KEPT)
        self._own = lru_cache(room)(partial(Viewpoint.of, community))

    def of(self, viewer: int | None) -> Viewpoint:
        return self._stranger if viewer is None else self._plain(viewer) or self._own(viewer)


def _plain_viewpoint(community: Community, viewer: int) -> Viewpoint | None:
    """None if the viewer may need an assessment of its own."""
    usual = community.common
    if community.vouches.matter_to(viewer) or _has_camp(usual, viewer):
        return None
    if usual.history.breadth[viewer] and _at_odds(usual, community.alone(viewer)):
        return None
    return Viewpoint(Outlook(usual, viewer, None))


@dataclass(frozen=True, eq=False)
class AdaptiveFit:
    """A fit, and the entries that have arrived since."""

    viewpoints: Viewpoints
    start: float
    end: float
    """The times of the first entry and the last."""
    late: Mapping[int, Late] = field(default_factory=dict)
    """By service."""

    @classmethod
    def of(cls, feedback: Feedback, weights: Floats, most_quorum: int) -> "AdaptiveFit":
        start, end = feedback.time[[0, -1]].tolist() if len(feedback) else (np.inf, -np.inf)
        return cls(Viewpoints(Community(feedback, weights, most_quorum)), start, end)

    def services(self, view: View, which: Ints) -> Estimates:
        viewpoint = self.viewpoints.of(view.viewer)
        found = viewpoint.read(np.asarray(which), view.direct_weight, self.late)
        trust, rows = np.minimum(np.maximum(found.trust, 0), 1), found.rows
        # Confidence halves once the whole community has been silent for as long as it spoke.
        age = max(self.end - self.start, _YEAR)
        alerts: list[str | None] = [None] * len(rows)
        for row in rows[:, DISSENTERS].nonzero()[0].tolist():
            alerts[row] = wording.alert(rows[row], trust[row], Scale.shared(view.scales))
        return Estimates(
            trust=trust,
            direct=found.direct,
            indirect=found.indirect,
            confidence=certainty(rows[:, WEIGHT]) * (age / (age + max(view.at - self.end, 0))),
            risk=rows[:, RISK],
            low=np.maximum(trust - rows[:, REACH], 0),
            high=np.minimum(trust + rows[:, REACH], 1),
            notes=wording.notes(viewpoint.everyone.assessment, self.viewpoints.community.common),
            by_criterion=np.minimum(np.maximum(trust[:, None] + rows[:, CRITERIA:], 0), 1),
            margin=rows[:, MARGIN].astype(int),
            alerts=alerts,
        )

    def raters(self, view: View) -> Standings:
        viewpoint = self.viewpoints.of(view.viewer)
        return wording.standings(
            viewpoint.everyone.assessment, view.viewer, viewpoint.circle, Scale.shared(view.scales)
        )

    def explain(self, view: View, service: int) -> Sequence[str]:
        viewpoint, which = self.viewpoints.of(view.viewer), np.array([service])
        unbounded = viewpoint.everyone.read(which, view.direct_weight, self.late)
        explanation = Explanation(viewpoint.everyone.assessment, viewpoint.circle, view, service)
        late = self.late.get(service, Late()).entries
        return explanation.tell(self.services(view, which), unbounded, late)

    def advance(self, arrivals: Arrivals) -> "AdaptiveFit":
        late, community = dict(self.late), self.viewpoints.community
        scores = np.column_stack([overall(arrivals.scores, community.weights), arrivals.scores])
        for rater, service, given in zip(
            arrivals.rater.tolist(), arrivals.service.tolist(), scores, strict=True
        ):
            stranger = (
                rater >= len(community.feedback.raters)
                or not community.common.history.breadth[rater]
            )
            late[service] = late.get(service, Late()).plus(rater, given, stranger)
        end = max([self.end, *arrivals.time.tolist()])
        return replace(self, start=min(self.start, end), end=end, late=late)
