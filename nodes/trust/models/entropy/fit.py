"""A fitted `entropy` model: one viewer's trust in services, and why."""

from functools import lru_cache

import numpy as np

from nodes.trust import phrases
from nodes.trust.feedback import Feedback, Floats, Ints
from nodes.trust.grouping import Entries, bounds, ratio
from nodes.trust.model import Estimates, Standings, View
from nodes.trust.models.entropy.actions import CLASSES
from nodes.trust.models.entropy.outlook import Environment, Outlook
from nodes.trust.models.entropy.settings import Settings
from nodes.trust.weighing import blend, direct_share

_CACHED_VIEWERS = 8

_UNCHECKED = (
    "The viewer has no experience of a service that others rated, so H_u is left out and "
    "raters are judged only against themselves and each other."
)


class EntropyFit:
    def __init__(self, feedback: Feedback, weights: Floats, settings: Settings) -> None:
        environment = Environment(Entries.of(feedback, weights), len(feedback.services), settings)
        self._settings, self._rater = settings, environment.entries.rater
        self._bounds = bounds(feedback.service, len(feedback.services))
        self._given = np.bincount(feedback.rater, minlength=len(feedback.raters))
        self._outlooks = lru_cache(_CACHED_VIEWERS)(environment.outlook)

    def services(self, view: View, which: Ints) -> Estimates:
        outlook = self._outlook(view)
        confidence, direct = outlook.confidence[which], outlook.satisfaction[which]
        indirect = 0.5 + (outlook.share[which] - 0.5) * confidence
        own = self._direct_share(view, outlook.experienced[which])
        trust = blend(direct, indirect, own)
        return Estimates(trust, direct, indirect, confidence, notes=_notes(outlook))

    def raters(self, view: View) -> Standings:
        outlook = self._outlook(view)
        counts = {
            name: np.bincount(self._rater[outlook.classes == sign], minlength=len(self._given))
            for name, sign in CLASSES.items()
        }
        reasons = [_tally(*row) for row in np.transpose(list(counts.values())).tolist()]
        credibility = ratio(counts["good"] + counts["insignificant"] / 2, self._given, 0.5)
        return Standings(credibility, reasons=reasons, details=counts, notes=_notes(outlook))

    def explain(self, view: View, service: int) -> list[str]:
        rows = slice(*self._bounds[service : service + 2])
        if rows.start == rows.stop:
            return [phrases.NO_FEEDBACK]
        outlook, found = self._outlook(view), self.services(view, np.array([service]))
        classes = outlook.classes[rows][self._rater[rows] != view.viewer]
        itself, others, viewer, satisfaction = outlook.entropies[:, service]
        entropy, direct = outlook.entropy[service], outlook.satisfaction[service]
        fate = "are filtered out" if self._settings.filter == "on" else "count all the same"
        lines = [
            "Its recommendations are "
            f"{_tally(*(int((classes == sign).sum()) for sign in CLASSES.values()))}. "
            f"Bad ones {fate}.",
            f"Entropy H is {entropy:.3f} (1/H is {f'{1 / entropy:.2f}' if entropy > 1e-9 else '∞'})"
            f", from H_Rec {itself:.3f} (raters against themselves), H_A {others:.3f} (against "
            f"each other), H_u {viewer:.3f} (against the viewer) and H_Sat {satisfaction:.3f}.",
            f"The positive share, {outlook.share[service]:.3f}, keeps "
            f"{outlook.confidence[service]:.0%} of its distance from 0.5: more votes keep more, "
            "and more entropy keeps less.",
        ]
        if not np.isnan(direct):
            own = self._direct_share(view, outlook.experienced[[service]])[0]
            lines.append(
                f"The viewer's own satisfaction, {direct:.3f}, makes up {own:.0%} of trust "
                f"{found.trust[0]:.3f}."
            )
        return lines

    def _outlook(self, view: View) -> Outlook:
        """All viewers without entries share one."""
        experienced = view.viewer is not None and self._given[view.viewer]
        return self._outlooks(view.viewer if experienced else None)

    def _direct_share(self, view: View, last: Floats) -> Floats:
        return direct_share(view.direct_weight, self._settings.fade(view.at - last))


def _notes(outlook: Outlook) -> list[str]:
    return [] if outlook.checked else [_UNCHECKED]


def _tally(good: int, bad: int, insignificant: int) -> str:
    return f"{good:,} good, {bad:,} bad and {insignificant:,} insignificant"
