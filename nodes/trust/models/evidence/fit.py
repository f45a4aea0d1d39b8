"""A fitted `evidence` model: one viewer's trust in services, and why."""

from functools import lru_cache, partial

import numpy as np

from nodes.trust import phrases
from nodes.trust.feedback import Feedback, Floats, Ints
from nodes.trust.model import Estimates, Standings, View
from nodes.trust.models.evidence.features import FEATURES, Network
from nodes.trust.models.evidence.judge import Judge
from nodes.trust.models.evidence.scopes import Scope
from nodes.trust.models.evidence.settings import Settings
from nodes.trust.weighing import blend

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
    def __init__(self, feedback: Feedback, weights: Floats, settings: Settings) -> None:
        self._network = network = Network(feedback, weights, settings)
        self._judge, self._settings = Judge(network, settings), settings
        self._raters = len(feedback.raters)
        self._profiled = {profile.rater for profile in feedback.profiles}
        self._decisions = lru_cache(_CACHED_VIEWERS)(partial(_on_every_service, self._judge))
        self._lacks = []
        if not network.received[: self._raters].any():
            self._lacks = [_DISJOINT]
        elif not any(profile.groups or profile.tags for profile in feedback.profiles):
            self._lacks = [_NO_PROFILES]

    def services(self, view: View, which: Ints) -> Estimates:
        viewer = self._viewer(view)
        direct, indirect, confidence = self._decisions(viewer)[:, which]
        notes = self._lacks if self._network.given[viewer] else [_NO_VIEWER, *self._lacks]
        trust = _trust(direct, indirect, view.direct_weight)
        return Estimates(trust, direct, indirect, confidence, notes=tuple(notes))

    def pairs(self, view: View, viewers: Ints, which: Ints) -> Floats:
        """The trust that `services` would give each of `viewers` in its one of `which`."""
        direct, indirect, _ = self._judge.decide(viewers, which)
        return _trust(direct, indirect, view.direct_weight)

    def raters(self, view: View) -> Standings:
        return Standings(
            details={"habit": self._network.habit(np.arange(self._raters))},
            notes=["This model does not judge raters. Habit is how often each one trusts."],
        )

    def explain(self, view: View, service: int) -> list[str]:
        found = self.services(view, np.array([service]))
        direct, indirect, _ = self._decisions(self._viewer(view))[:, service]
        if np.isnan(indirect) and np.isnan(direct):
            return ["Nobody else has rated it, so its trust is the neutral 0.5."]
        if np.isnan(indirect):
            return [f"Only the viewer has rated it, with a mean score of {direct:.3f}."]
        lines = self._reasons(np.array([self._viewer(view)]), np.array([service]))
        if np.isnan(direct):
            return lines
        return [
            *lines,
            f"The viewer's own mean score, {direct:.3f}, makes up {view.direct_weight:.0%} of "
            f"trust {found.trust[0]:.3f}.",
        ]

    def _reasons(self, viewer: Ints, service: Ints) -> list[str]:
        judge, values = self._judge, self._network.features(viewer, service)
        evidence = judge.evidence(viewer, values)
        lines = [
            f"Learnt from the viewer's {phrases.count(self._network.given[viewer[0]], 'rating')} "
            f"and the population's {len(self._network.trusted):,}."
        ]
        for name, [value], lesson, mass in zip(
            FEATURES, values, judge.lessons, evidence, strict=True
        ):
            if np.isnan(value):
                lines.append(f"{name.capitalize()} has no data, and is left out.")
                continue
            trust, distrust = (_range(s.take(viewer)) for s in (lesson.trust, lesson.distrust))
            lines.append(
                f"{name.capitalize()} (weight {lesson.weight:.3f}) is {value:.3f}; the trusted lie "
                f"in {trust} and the distrusted in {distrust}. Masses: {_listed(mass)}."
            )
        rule = "weighted mean" if self._settings.combination == "mean" else "Dempster combination"
        combined = judge.combine(evidence)
        decision = "trust" if combined[0, 0] >= combined[1, 0] else "distrust"
        return [*lines, f"Their {rule} is {_listed(combined)}: the decision is to {decision}."]

    def _viewer(self, view: View) -> int:
        """All viewers of whom nothing is known share one set of decisions."""
        network, viewer = self._network, view.viewer
        if viewer is None:
            return network.stranger
        known = network.given[viewer] or network.received[viewer] or viewer in self._profiled
        return viewer if known else network.stranger


def _on_every_service(judge: Judge, viewer: int) -> Floats:
    services = len(judge.network.entity)
    return judge.decide(np.full(services, viewer), np.arange(services))


def _trust(direct: Floats, indirect: Floats, direct_weight: float) -> Floats:
    share = np.where(np.isnan(indirect), 1, direct_weight)
    return blend(direct, np.nan_to_num(indirect, nan=0.5), share)


def _range(scope: Scope) -> str:
    return f"{scope.centre[0]:.2f} ± {scope.width[0]:.2f}"


def _listed(mass: Floats) -> str:
    return "trust {:.3f}, distrust {:.3f}, ambiguity {:.3f}".format(*mass[:, 0])
