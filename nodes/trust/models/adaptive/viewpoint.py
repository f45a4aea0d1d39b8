"""Each viewer's answers: from the common assessment or its camp's, bounded by its circle."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import TypeVar

import numpy as np

from nodes.trust.feedback import Bools, Feedback, Floats, Ints
from nodes.trust.grouping import SLACK
from nodes.trust.models.adaptive.assessment import (
    CRITERIA,
    DISSENT,
    DISSENTERS,
    MARGIN,
    REACH,
    RISK,
    WEIGHT,
    Assessment,
)
from nodes.trust.models.adaptive.circle import Circle, Vouches
from nodes.trust.models.adaptive.constants import BAND, CAMP_GAIN, CLOSE, FAR, LEAST_QUORUM
from nodes.trust.models.adaptive.credibility import Judgement, learn, learn_from
from nodes.trust.models.adaptive.history import History
from nodes.trust.models.adaptive.outlook import Late, Outlook, Reading
from nodes.trust.weighing import certainty

Key = TypeVar("Key")
Value = TypeVar("Value")

_VIEWERS_KEPT = 64
_WEIGHTS_KEPT = 3
_ENTRIES_KEPT = 1_000_000

# Finished answers are a table too. These columns come first, and then one for each criterion.
TRUST, DIRECT, INDIRECT, CONFIDENCE, CHANCE, LOW, HIGH, QUORUM, ALARMED, ALARM, SCORES = range(11)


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
        return own if _miss(own, anchors) < _miss(usual, anchors) * CAMP_GAIN else usual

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
    stranger: "Viewpoint | None" = None
    """If given, its answers hold for the services that the viewer has not rated."""
    _prepared: dict[float, tuple[Floats, dict[int, Floats]]] = field(default_factory=dict)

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

    def answers(self, which: Ints, direct_weight: float, late: Mapping[int, Late]) -> Floats:
        """A row for each service. This is the node's hot path, so rows are worked out once."""
        table, own = self._prepared.get(direct_weight) or self._prepare(direct_weight)
        rows = table[which]
        for row, service in enumerate(which.tolist() if own or late else ()):
            if service in late:
                rows[row] = self._advanced(service, direct_weight, late, service in own)
            elif service in own:
                rows[row] = own[service]
        return rows

    def _prepare(self, direct_weight: float) -> tuple[Floats, dict[int, Floats]]:
        """Every service's row, and apart from those the rows that differ from a stranger's."""
        if self.stranger is None:
            everything = np.arange(len(self.everyone.assessment.table))
            prepared = self._finish(everything, direct_weight, {}), dict[int, Floats]()
        else:
            used = self.everyone.used
            table, _ = self.stranger._prepared.get(0) or self.stranger._prepare(0)
            rows = self._finish(used, direct_weight, {}) if len(used) else table[:0]
            prepared = table, dict(zip(used.tolist(), rows, strict=True))
        _remember(self._prepared, direct_weight, prepared, _WEIGHTS_KEPT)
        return prepared

    def _advanced(
        self, service: int, direct_weight: float, late: Mapping[int, Late], used: bool
    ) -> Floats:
        viewer, known = self.everyone.viewer, late[service].answers
        alike = self.stranger is not None and not used and viewer not in late[service].raters
        key = (None if alike else viewer, direct_weight)
        if (row := known.get(key)) is None:
            row = self._finish(np.array([service]), direct_weight, late)[0]
            _remember(known, key, row, _VIEWERS_KEPT)
        return row

    def _finish(self, which: Ints, direct_weight: float, late: Mapping[int, Late]) -> Floats:
        found = self._read(which, direct_weight, late)
        trust, rows = found.trust, found.rows
        answers = np.empty((len(rows), SCORES + rows.shape[1] - CRITERIA))
        answers[:, TRUST], answers[:, DIRECT], answers[:, INDIRECT] = (
            trust,
            found.direct,
            found.indirect,
        )
        answers[:, CONFIDENCE], answers[:, CHANCE] = certainty(rows[:, WEIGHT]), rows[:, RISK]
        answers[:, LOW], answers[:, HIGH] = trust - rows[:, REACH], trust + rows[:, REACH]
        answers[:, SCORES:] = trust[:, None] + rows[:, CRITERIA:]
        answers = answers.clip(0, 1)
        answers[:, QUORUM], answers[:, ALARM] = rows[:, MARGIN], rows[:, DISSENT]
        # There is no alert where trust has followed the dissenters anyway.
        answers[:, ALARMED] = rows[:, DISSENTERS] * (
            np.abs(rows[:, DISSENT] - trust) > CLOSE + SLACK
        )
        return answers

    def _read(self, which: Ints, direct_weight: float, late: Mapping[int, Late]) -> Reading:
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


def _remember(cache: dict[Key, Value], key: Key, value: Value, most: int) -> None:
    if len(cache) >= most:
        cache.clear()
    cache[key] = value


class Viewpoints:
    """Viewpoints by viewer. Those with an assessment of their own are large, and fewer are kept."""

    def __init__(self, community: Community) -> None:
        self.community = community
        self._stranger = Viewpoint(Outlook(community.common, None, None))
        # The caches hold no reference to self, so a replaced fit is freed at once.
        self._plain = lru_cache(_VIEWERS_KEPT)(partial(_plain_viewpoint, community, self._stranger))
        room = min(max(_ENTRIES_KEPT // (len(community.feedback) + 1), 2), _VIEWERS_KEPT)
        self._own = lru_cache(room)(partial(Viewpoint.of, community))

    def of(self, viewer: int | None) -> Viewpoint:
        return self._stranger if viewer is None else self._plain(viewer) or self._own(viewer)


def _plain_viewpoint(community: Community, stranger: Viewpoint, viewer: int) -> Viewpoint | None:
    """None if the viewer may need an assessment of its own."""
    usual = community.common
    if community.vouches.matter_to(viewer) or _has_camp(usual, viewer):
        return None
    if usual.history.breadth[viewer] and _at_odds(usual, community.alone(viewer)):
        return None
    return Viewpoint(Outlook(usual, viewer, None), stranger=stranger)
