"""The model contract: a fit, its answers, and its successors for new entries or weights."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from nodes.trust.feedback import Floats, Ints
from nodes.trust.model import Arrivals, Estimates, Standings, Step, View
from nodes.trust.models.adaptive import wording
from nodes.trust.models.adaptive.answers import Answers
from nodes.trust.models.adaptive.community import Perspective
from nodes.trust.models.adaptive.confidence import confidence
from nodes.trust.models.adaptive.explanation import Explanation
from nodes.trust.models.adaptive.late import Late


@dataclass(frozen=True, eq=False)
class AdaptiveFit:
    """A fit, and the entries that have arrived since."""

    answers: Answers
    late: Mapping[int, Late] = field(default_factory=dict)
    """By service."""

    def services(self, view: View, which: Ints) -> Estimates:
        prepared, which = self.answers.of(view), np.asarray(which)
        rows, seen = prepared.rows(which, self.late), prepared.viewpoint.perspective
        feedback, weights = seen.everyone.feedback, prepared.viewpoint.everyone.weights
        sure, aged = confidence(rows["votes"], view.at - rows["last_rated"])
        alerts: list[str | None] = [None] * len(rows)
        for place in rows["alarm"].nonzero()[0].tolist():
            alerts[place] = wording.alert(rows[place], feedback, view)
        return Estimates(
            trust=rows["trust"],
            direct=rows["direct"],
            indirect=rows["indirect"],
            recent=rows["recent"],
            confidence=sure,
            risk=rows["risk"],
            low=rows["low"],
            high=rows["high"],
            by_criterion=rows["by_criterion"][:, : len(feedback.criteria)],
            margin=rows["margin"].astype(int),
            alerts=alerts,
            changes=[_steps(seen, service, weights) for service in which.tolist()],
            notes=wording.notes(seen.everyone, aged),
        )

    def raters(self, view: View) -> Standings:
        return wording.standings(self.answers.of(view).viewpoint.perspective, view)

    def explain(self, view: View, service: int) -> Sequence[str]:
        explanation = Explanation(self.answers.of(view).viewpoint, view, service)
        return explanation.tell(self.services(view, np.array([service])), self.late.get(service))

    def advance(self, arrivals: Arrivals) -> "AdaptiveFit":
        late = dict(self.late)
        for service in set(arrivals.service.tolist()):
            here = arrivals.service == service
            more = Late(arrivals.rater[here], arrivals.scores[here], arrivals.time[here].max())
            late[service] = late[service].plus(more) if service in late else more
        return replace(self, late=late)

    def reweighed(self, weights: Floats) -> "AdaptiveFit":
        return replace(self, answers=Answers(self.answers.community, weights))


def _steps(seen: Perspective, service: int, weights: Floats) -> Sequence[Step]:
    """On each criterion that weighs, the step that the viewer's circle saw, or else everyone's."""
    steps = seen.everyone.steps.get(service, ())
    if seen.members and service in seen.members.steps:
        by_criterion = {step.criterion: step for step in (*steps, *seen.members.steps[service])}
        steps = [by_criterion[criterion] for criterion in sorted(by_criterion)]
    return [step for step in steps if weights[step.criterion]]
