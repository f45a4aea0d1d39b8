"""A fitted `credibility` model: one viewer's trust in services (6), and why."""

from functools import lru_cache, partial

import numpy as np

from nodes.trust import phrases
from nodes.trust.feedback import Feedback, Floats, Ints
from nodes.trust.grouping import Entries, bounds, locate, spans
from nodes.trust.model import Estimates, Standings, View
from nodes.trust.models.credibility.raters import judge
from nodes.trust.models.credibility.services import Crowd, Words
from nodes.trust.models.credibility.settings import Settings
from nodes.trust.weighing import blend, direct_share

_CACHED_VIEWERS = 64
_NAMED_RATERS = 5


class CredibilityFit:
    def __init__(self, feedback: Feedback, weights: Floats, settings: Settings) -> None:
        entries, services = Entries.of(feedback, weights), len(feedback.services)
        self._names = feedback.raters
        self._settings = settings
        self._judgement = judge(entries, len(feedback.raters), settings)
        self._words = words = Words.of(entries, self._judgement.credibility, settings)
        self._bounds = bounds(words.service, services)
        self._crowd = Crowd.of(words, words.service, services, settings)
        self._apart = lru_cache(_CACHED_VIEWERS)(partial(_apart, words, self._bounds, settings))

    def services(self, view: View, which: Ints) -> Estimates:
        crowd, direct, last = self._seen_by(view.viewer, which)
        priority = crowd.priority(view.at, self._settings)
        indirect = crowd.indirect(priority)
        trust = blend(direct, indirect, self._direct_share(view, last))  # (6)
        return Estimates(trust, direct, indirect, confidence=priority)

    def raters(self, view: View) -> Standings:
        judgement = self._judgement
        reasons = [
            f"{right:,} of {judged:,} judged entries agree with other raters of the time"
            if judged
            else "no entry could be compared with another rater's"
            for right, judged in zip(
                judgement.right.tolist(), judgement.judged.tolist(), strict=True
            )
        ]
        details = {"distance": judgement.distance}
        return Standings(judgement.credibility, judgement.persistence, reasons, details)

    def explain(self, view: View, service: int) -> list[str]:
        rows = np.arange(self._bounds[service], self._bounds[service + 1])
        if not len(rows):
            return [phrases.NO_FEEDBACK]
        crowd, direct, last = self._seen_by(view.viewer, np.array([service]))
        others = self._words.take(rows[self._words.rater[rows] != view.viewer])
        lines = self._explain_others(view, crowd, others)
        if np.isnan(direct[0]):
            return [*lines, "The viewer has not rated it, so trust is indirect trust."]
        return [
            *lines,
            f"The viewer's own feedback, {direct[0]:.3f}, last given "
            f"{phrases.duration(view.at - last[0])} ago, makes up "
            f"{self._direct_share(view, last)[0]:.0%} of trust, and indirect trust the rest.",
        ]

    def _seen_by(self, viewer: int | None, which: Ints) -> tuple[Crowd, Floats, Floats]:
        """The others' word on these services, the viewer's own, and the time of its last entry."""
        crowd = self._crowd.take(which)
        direct, last = np.full((2, len(which)), np.nan)
        if viewer is not None:
            own, others = self._apart(viewer)
            rated, rows = locate(own.service, which)
            if len(rows):
                crowd.put(np.flatnonzero(rated), others.take(rows))
                direct[rated], last[rated] = own.merged[rows], own.last[rows]
        return crowd, direct, last

    def _direct_share(self, view: View, last: Floats) -> Floats:
        return direct_share(view.direct_weight, self._settings.decay(view.at - last))

    def _explain_others(self, view: View, crowd: Crowd, others: Words) -> list[str]:
        if not len(others.rater):
            return ["Nobody else has rated it, so indirect trust is the neutral 0.5."]
        priority = crowd.priority(view.at, self._settings)
        weight = others.weights(self._settings)
        return [
            f"Indirect trust {crowd.indirect(priority)[0]:.3f} is {priority[0]:.0%} current "
            f"opinion ({crowd.current[0]:.3f}) and {1 - priority[0]:.0%} long-run reputation "
            f"({crowd.reputation[0]:.3f}).",
            f"That priority comes from {phrases.count(len(weight), 'rater')} and "
            f"{phrases.entries(others.entries.sum())}, the newest "
            f"{phrases.duration(view.at - crowd.newest[0])} old.",
            *(
                f"{self._names[others.rater[i]]} says {others.merged[i]:.3f} and carries "
                f"{weight[i] / weight.sum():.0%} of current opinion: credibility "
                f"{others.credibility[i]:.2f}, {phrases.entries(others.entries[i])}, the last "
                f"{phrases.duration(view.at - others.last[i])} ago."
                for i in np.argsort(-weight, kind="stable")[:_NAMED_RATERS]
            ),
        ]


def _apart(words: Words, edges: Ints, settings: Settings, viewer: int) -> tuple[Words, Crowd]:
    """The viewer's own words, and the crowd without the viewer on those same services.

    The crowd is summed afresh. Subtracting the viewer would leave only rounding error where its
    word is much the newest.
    """
    own = words.take(np.flatnonzero(words.rater == viewer))
    rows = spans(edges[own.service], edges[own.service + 1] - edges[own.service])
    others = words.take(rows[words.rater[rows] != viewer])
    slot = np.searchsorted(own.service, others.service)
    return own, Crowd.of(others, slot, len(own.service), settings)
