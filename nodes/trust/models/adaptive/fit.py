"""The model contract: one fit for everyone, and a small cache of viewers who need their own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial

import numpy as np

from nodes.trust.feedback import Feedback, Floats, Ints, overall
from nodes.trust.model import Arrivals, Estimates, Standings, View
from nodes.trust.models.adaptive.arrivals import Latest
from nodes.trust.models.adaptive.assessment import Assessment, assess, reassess
from nodes.trust.models.adaptive.circle import Vouches
from nodes.trust.models.adaptive.entries import Entries
from nodes.trust.models.adaptive.outlook import Outlook, answer
from nodes.trust.models.adaptive.standings import Records
from nodes.trust.models.adaptive.story import Story

_ASSESSMENTS_KEPT = 2
_OUTLOOKS_KEPT = 64
_YEAR = 365 * 86_400.0


class Viewpoints:
    """The community as each viewer sees it."""

    def __init__(self, feedback: Feedback, weights: Floats) -> None:
        self.names = feedback.raters
        self.weights = weights
        self.entries = Entries.of(feedback, weights)
        self._active = np.bincount(feedback.rater, minlength=len(feedback.raters)) > 0
        self._vouches = Vouches(feedback, self._active)
        self._common = assess(feedback, self.entries)
        self._common_outlook = Outlook.of(self._common, None)
        # The caches hold no reference to self, so a replaced fit is freed at once.
        personal = partial(_personal, feedback, self._vouches, self._common)
        self._assessments = assessments = lru_cache(_ASSESSMENTS_KEPT)(personal)
        self._outlooks = lru_cache(_OUTLOOKS_KEPT)(lambda who: Outlook.of(assessments(who), who))

    def assessment(self, viewer: int | None) -> Assessment:
        return self._assessments(viewer) if self._differs(viewer) else self._common

    def outlook(self, viewer: int | None) -> Outlook:
        return self._outlooks(viewer) if self._differs(viewer) else self._common_outlook

    def _differs(self, viewer: int | None) -> bool:
        return viewer is not None and (self._active[viewer] or self._vouches.matter_to(viewer))


def _personal(feedback: Feedback, vouches: Vouches, common: Assessment, viewer: int) -> Assessment:
    if vouches.matter_to(viewer):
        return assess(feedback, common.entries, vouches.circle(viewer))
    return reassess(feedback, common, viewer)


@dataclass(frozen=True, eq=False)
class AdaptiveFit:
    viewpoints: Viewpoints
    start: float
    end: float
    """The times of the community's first and last entries."""
    arrived: Mapping[int, Latest] = field(default_factory=dict)
    """By service."""

    @classmethod
    def of(cls, feedback: Feedback, weights: Floats) -> "AdaptiveFit":
        start, end = feedback.time[[0, -1]].tolist() if len(feedback) else (np.inf, -np.inf)
        return cls(Viewpoints(feedback, weights), start, end)

    def services(self, view: View, which: Ints) -> Estimates:
        outlook = self.viewpoints.outlook(view.viewer)
        found = outlook.look_up(which)
        if self.arrived:
            for row, service in enumerate(np.asarray(which).tolist()):
                if service in self.arrived:
                    self.arrived[service].count(found, row, outlook, view.viewer)
        return answer(found, view.direct_weight, self._freshness(view.at))

    def raters(self, view: View) -> Standings:
        return Records(self.viewpoints.assessment(view.viewer), view.viewer).standings()

    def explain(self, view: View, service: int) -> Sequence[str]:
        points = self.viewpoints
        story = Story(points.names, points.entries, points.assessment(view.viewer), view.viewer)
        return story.tell(service, self.services(view, np.array([service])))

    def advance(self, arrivals: Arrivals) -> "AdaptiveFit":
        entries, arrived = self.viewpoints.entries, dict(self.arrived)
        scores = overall(arrivals.scores, self.viewpoints.weights).tolist()
        for rater, service, score in zip(
            arrivals.rater.tolist(), arrivals.service.tolist(), scores, strict=True
        ):
            latest = arrived.get(service, Latest())
            if rater < len(self.viewpoints.names):
                repeat = rater in entries.rater[entries.on(service)]
                arrived[service] = latest.with_known(rater, score, repeat)
            else:
                arrived[service] = latest.with_stranger(rater, score)
        times = [self.end, *arrivals.time.tolist()]
        return AdaptiveFit(self.viewpoints, min(self.start, max(times)), max(times), arrived)

    def _freshness(self, at: float) -> float:
        """Confidence halves once the whole community has been silent for as long as it spoke."""
        history = max(self.end - self.start, _YEAR)
        return history / (history + max(at - self.end, 0))
