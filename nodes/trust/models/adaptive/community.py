"""A community's assessments: one for strangers, and those that particular viewers need."""

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from nodes.trust.feedback import Bools, Feedback, Floats
from nodes.trust.models.adaptive.assessment import Assessment, assess
from nodes.trust.models.adaptive.circle import Circle, Vouches
from nodes.trust.models.adaptive.credibility import TASTE, Judgement
from nodes.trust.models.adaptive.estimator import Estimator

LEAST_EXPERIENCE = 3.0
"""The votes that it takes for a viewer to be placed in a camp, or to overrule the majority."""

ONE_BAD_LUCK = 0.5
"""The squared distance from the others that one unlucky experience may add to a viewer's record."""

CAMP_GAIN = 2 / 3
"""A viewer gets its own camp if that leaves under this share of its disagreement with others."""

VIEWERS_KEPT = 64
ENTRIES_KEPT = 1_000_000
"""Viewers with assessments of their own are kept until those hold about so many entries."""


@dataclass(frozen=True, eq=False)
class Perspective:
    """The assessments from which one viewer's answers come."""

    everyone: Assessment
    circle: Circle | None = None
    members: Assessment | None = None
    """From the entries of the viewer's circle, and from nothing else."""
    friends: Assessment | None = None
    """From the entries of those whom its circle vouches for."""


class Community:
    """Feedback, and its assessments. They hold for any weights of the criteria."""

    def __init__(self, feedback: Feedback, quorum: int) -> None:
        everyone = np.ones(len(feedback.raters))
        self.common = _assess(feedback, everyone, everyone == 0, quorum)
        self.stranger = Perspective(self.common)
        self._vouches = Vouches(feedback, self.common.records.services > 0)
        self.viewers_kept = min(max(ENTRIES_KEPT // (len(feedback) + 1), 2), VIEWERS_KEPT)
        # The cache holds no reference to self, so a replaced fit is freed at once.
        self._own = lru_cache(self.viewers_kept)(partial(_perspective, self.common, self._vouches))

    def is_plain(self, viewer: int) -> bool:
        """Whether the strangers' assessment is sure to serve this viewer too."""
        alone = np.array([viewer])
        special = _has_camp(self.common, viewer) or _at_odds(self.common, alone)
        return not special and not self._vouches.matter_to(viewer)

    def perspective(self, viewer: int) -> Perspective:
        return self.stranger if self.is_plain(viewer) else self._own(viewer)


def _assess(feedback: Feedback, heard: Floats, known: Bools, quorum: int) -> Assessment:
    estimator = Estimator(feedback, heard, known, quorum)
    return assess(estimator, *estimator.learn())


def _perspective(common: Assessment, vouches: Vouches, viewer: int) -> Perspective:
    feedback, quorum = common.feedback, common.quorum
    alone = np.arange(len(feedback.raters)) == viewer
    if not vouches.matter_to(viewer):
        return Perspective(_sided(common, viewer, alone, alone))
    circle = vouches.circle(viewer)
    usual = (
        common if circle.heard.min() == 1 else _assess(feedback, circle.heard, circle.named, quorum)
    )
    # A faint vouch must have a faint effect, so it makes nobody an anchor.
    everyone = _sided(usual, viewer, circle.members == 1, circle.named)
    if np.count_nonzero(circle.members) == 1:
        return Perspective(everyone, circle)
    members, friends = (
        _assess(feedback, weight, known, quorum) if weight.any() else None
        for weight, known in ((circle.members, circle.named), (circle.friends, circle.friends > 0))
    )
    return Perspective(everyone, circle, members, friends)


def _sided(usual: Assessment, viewer: int, anchors: Bools, known: Bools) -> Assessment:
    """The assessment by the viewer's own camp, if the usual one does not bear its experience out.

    The entries of `anchors` are taken as true.
    """
    has_camp = _has_camp(usual, viewer)
    if not has_camp and not _at_odds(usual, anchors):
        return usual
    estimator = Estimator(usual.feedback, usual.records.heard, known, usual.quorum)
    if has_camp and usual.camps:
        judgement = Judgement.believing(usual.camps.around(viewer))
        return assess(
            estimator, judgement, estimator.divide(usual.judgement), usual.camps, of_camp=True
        )
    own = assess(
        estimator, *estimator.learn_from(anchors, usual.judgement), usual.camps, of_camp=True
    )
    return own if _miss(own, anchors) < CAMP_GAIN * _miss(usual, anchors) else usual


def _has_camp(usual: Assessment, viewer: int) -> bool:
    experienced = usual.records.checked[viewer] > LEAST_EXPERIENCE
    return bool(usual.camps and usual.camps.honest and experienced)


def _at_odds(usual: Assessment, anchors: Bools) -> bool:
    """Whether the anchors are further from the others than taste and bad luck explain."""
    votes, missed = usual.records.checked[anchors].sum(), usual.records.missed[anchors].sum()
    return bool(round(votes, 9) >= LEAST_EXPERIENCE and missed > votes * TASTE**2 + ONE_BAD_LUCK)


def _miss(assessment: Assessment, anchors: Bools) -> float:
    """The mean squared distance of the anchors' votes from the others'."""
    records = assessment.records
    return round(float(records.missed[anchors].sum() / max(records.checked[anchors].sum(), 1)), 9)
