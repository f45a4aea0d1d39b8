"""The model contract: a fit, its answers, and its successors as entries arrive."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from nodes.scale import Scale
from nodes.trust.feedback import Feedback, Floats, Ints, overall
from nodes.trust.model import Arrivals, Estimates, Standings, View
from nodes.trust.models.adaptive import wording
from nodes.trust.models.adaptive.explanation import Explanation
from nodes.trust.models.adaptive.outlook import Late
from nodes.trust.models.adaptive.viewpoint import (
    ALARMED,
    CHANCE,
    CONFIDENCE,
    DIRECT,
    HIGH,
    INDIRECT,
    LOW,
    QUORUM,
    SCORES,
    TRUST,
    Community,
    Viewpoints,
)

_YEAR = 365 * 86_400.0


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
        rows = viewpoint.answers(np.asarray(which), view.direct_weight, self.late)
        columns = rows.T
        # Confidence halves once the whole community has been silent for as long as it spoke.
        age = max(self.end - self.start, _YEAR)
        alerts: list[str | None] = [None] * len(rows)
        for row in columns[ALARMED].nonzero()[0].tolist():
            alerts[row] = wording.alert(rows[row], Scale.shared(view.scales))
        return Estimates(
            trust=columns[TRUST],
            direct=columns[DIRECT],
            indirect=columns[INDIRECT],
            confidence=columns[CONFIDENCE] * (age / (age + max(view.at - self.end, 0))),
            risk=columns[CHANCE],
            low=columns[LOW],
            high=columns[HIGH],
            notes=wording.notes(viewpoint.everyone.assessment, self.viewpoints.community.common),
            by_criterion=rows[:, SCORES:],
            margin=columns[QUORUM].astype(int),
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
