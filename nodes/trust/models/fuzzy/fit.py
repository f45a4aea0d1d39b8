"""A fitted `fuzzy` model: total trust over the contexts."""

from functools import lru_cache, partial

import numpy as np

from nodes.trust import phrases
from nodes.trust.entities import entities
from nodes.trust.feedback import Feedback, Floats, Ints
from nodes.trust.grouping import Entries, ratio
from nodes.trust.model import Estimates, Standings, View
from nodes.trust.models.fuzzy import story
from nodes.trust.models.fuzzy.context import Context, Outlook
from nodes.trust.models.fuzzy.direct import Words
from nodes.trust.models.fuzzy.settings import Settings
from nodes.trust.weighing import blend

_CACHED_VIEWERS = 8

_UNCHAINED = (
    "The viewer has no experience of a service that others rated{where}, so no chain starts from "
    "it. Everyone's dealings are pooled instead, each rater weighed by its agreement with the rest."
)


class FuzzyFit:
    def __init__(self, feedback: Feedback, weights: Floats, settings: Settings) -> None:
        self._settings, self._names = settings, feedback.raters
        self._entity, _ = entities(feedback)
        self._given = np.bincount(feedback.rater, minlength=len(feedback.raters))
        self._count = np.bincount(feedback.service, minlength=len(feedback.services))
        # What an entity says of itself is no recommendation.
        feedback = feedback.select(feedback.rater != self._entity[feedback.service])
        used = np.flatnonzero((weights > 0) & ~np.isnan(feedback.scores).all(axis=0))
        self._weights = weights[used, None]
        self._contexts = [_context(feedback, criterion, settings) for criterion in used.tolist()]
        self._cached = lru_cache(_CACHED_VIEWERS)(partial(_outlooks, self._contexts))

    def services(self, view: View, which: Ints) -> Estimates:
        outlooks = self._outlooks(view)
        columns = np.array([self._in_context(view, outlook, which) for outlook in outlooks])
        trust, direct, indirect, confidence = self._over_contexts(
            columns.reshape(len(outlooks), 4 * len(which))
        ).reshape(4, len(which))
        unknown = np.isnan(trust)
        trust[unknown], confidence[unknown] = 0.5, 0
        itself = (self._entity[which] == view.viewer) & (self._count[which] > 0)
        trust[itself] = direct[itself] = confidence[itself] = 1
        return Estimates(trust, direct, indirect, confidence, notes=self._notes(outlooks))

    def raters(self, view: View) -> Standings:
        outlooks = self._outlooks(view)
        reach = np.array([outlook.reach for outlook in outlooks])
        credibility = self._over_contexts(reach.reshape(len(outlooks), len(self._names)))
        return Standings(credibility, notes=self._notes(outlooks))

    def explain(self, view: View, service: int) -> list[str]:
        if not self._count[service]:
            return [phrases.NO_FEEDBACK]
        if self._entity[service] == view.viewer:
            return ["It is the viewer, and an entity trusts itself with 1."]
        lines = []
        for context, outlook in zip(self._contexts, self._outlooks(view), strict=True):
            told = story.tell(context, outlook, view.viewer, service, self._names)
            lines += [f"{context.name}: {line}" for line in told] if self._several else told
        trust = self.services(view, np.array([service])).trust[0]
        over = ", the weighted mean over the contexts with evidence" if self._several else ""
        return [*lines, f"Total trust is {trust:.3f}{over}."]

    @property
    def _several(self) -> bool:
        return len(self._contexts) > 1

    def _outlooks(self, view: View) -> list[Outlook]:
        """All viewers without entries share one."""
        experienced = view.viewer is not None and self._given[view.viewer]
        return self._cached(view.viewer if experienced else None)

    def _in_context(self, view: View, outlook: Outlook, which: Ints) -> list[Floats]:
        """(9) Total, direct and indirect trust, and confidence."""
        direct, indirect = outlook.direct[which], outlook.indirect[which]
        formed = outlook.formed[which]
        if self._settings.union == "printed":
            trust = np.fmax(direct, indirect)
        else:
            own, others = view.direct_weight * formed, (1 - view.direct_weight) * (1 - formed)
            share = ratio(own, own + others, view.direct_weight)
            trust = np.where(np.isnan(indirect), direct, blend(direct, indirect, share))
        return [trust, direct, indirect, np.maximum(formed, outlook.support[which])]

    def _over_contexts(self, values: Floats) -> Floats:
        """(10) Each column's weighted mean over the contexts, the rows, where it is defined."""
        weights = self._weights * ~np.isnan(values)
        total = np.nansum(weights * values, axis=0)
        return np.minimum(ratio(total, weights.sum(axis=0), np.nan), 1)

    def _notes(self, outlooks: list[Outlook]) -> list[str]:
        lacking = [c.name for c, o in zip(self._contexts, outlooks, strict=True) if not o.chained]
        where = "" if len(lacking) == len(outlooks) else f" on {', '.join(lacking)}"
        return [_UNCHAINED.format(where=where)] if lacking else []


def _context(feedback: Feedback, criterion: int, settings: Settings) -> Context:
    score = feedback.scores[:, criterion]
    entries = Entries(feedback.rater, feedback.service, feedback.time, score)
    words = Words.of(entries.take(~np.isnan(score)), len(feedback.services), settings)
    return Context(feedback.criteria[criterion], words, len(feedback.raters), settings)


def _outlooks(contexts: list[Context], viewer: int | None) -> list[Outlook]:
    return [context.outlook(viewer) for context in contexts]
