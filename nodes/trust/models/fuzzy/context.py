"""One context, and what a viewer or the community as a whole makes of the services in it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from nodes.trust.feedback import Floats
from nodes.trust.grouping import Runs, sort_order, totals
from nodes.trust.models.fuzzy import chains
from nodes.trust.models.fuzzy.direct import Words
from nodes.trust.models.fuzzy.recommendation import (
    Links,
    neighbour_links,
    recommendation_trust,
    viewer_links,
)
from nodes.trust.models.fuzzy.settings import Settings
from nodes.trust.weighing import PRIOR_WEIGHT, certainty


@dataclass(frozen=True, eq=False)
class Outlook:
    """One context from one point of view. Values for services are NaN without evidence."""

    reach: Floats
    """For each rater, how far its word is believed."""
    direct: Floats
    formed: Floats
    indirect: Floats
    support: Floats
    """The confidence in `indirect`."""
    chained: bool
    """False where `indirect` is the community's pooled word."""


class Context:
    def __init__(self, name: str, words: Words, raters: int, settings: Settings) -> None:
        self.name, self.words = name, words
        self._raters, self._settings = raters, settings

    def outlook(self, viewer: int | None) -> Outlook:
        words = self.words
        direct, formed = np.full(words.services, np.nan), np.zeros(words.services)
        if viewer is not None:
            own = words.rater == viewer
            direct[words.service[own]] = (1 + words.leaning[own]) / 2
            formed[words.service[own]] = words.formed[own]
            near = viewer_links(words, viewer, self._settings)
            if len(near.other):
                reach = chains.widest(self._graph(viewer, near), viewer)
                return Outlook(reach, direct, formed, *self._compose(viewer, reach), chained=True)
        return Outlook(self._standing, direct, formed, *self._pool(viewer), chained=False)

    def graph(self, viewer: int) -> sparse.csr_array:
        """The links that this viewer's chains run along."""
        return self._graph(viewer, viewer_links(self.words, viewer, self._settings))

    def carried(self, viewer: int, reach: Floats, rows: slice) -> tuple[Floats, Floats]:
        """(7) How strongly each of these words arrives: for its service, and against it."""
        rater, leaning = self.words.rater[rows], self.words.leaning[rows]
        width = np.where(rater == viewer, 0, reach[rater])
        if self._settings.union == "printed":
            return np.minimum(width, (1 + leaning) / 2), np.zeros(len(rater))
        return np.clip(leaning, 0, width), np.clip(-leaning, 0, width)

    @cached_property
    def _neighbours(self) -> Links:
        return neighbour_links(self.words, self._settings)

    def _graph(self, viewer: int, near: Links) -> sparse.csr_array:
        far, limit = self._neighbours, np.ones(self._raters)
        if self._settings.union == "balanced":
            # No chain may talk the viewer into a recommender whom it has tried often enough.
            tried = near.common >= self._settings.advice_enough
            limit[near.other[tried]] = near.trust[tried]
        limit[viewer] = 0  # Its links in `near` are complete; those in `far` are a sample.
        strength = np.minimum(far.trust, np.minimum(limit[far.one], limit[far.other]))
        return chains.graph(
            np.append(near.one, far.one),
            np.append(near.other, far.other),
            np.append(near.trust, strength),
            self._raters,
        )

    def _compose(self, viewer: int, reach: Floats) -> tuple[Floats, Floats]:
        """(8) Indirect trust in each service, and the strength of its strongest chain."""
        praise, blame = np.zeros((2, self.words.services))
        for best, each in zip(
            (praise, blame), self.carried(viewer, reach, slice(None)), strict=True
        ):
            np.maximum.at(best, self.words.service, each)
        support = np.maximum(praise, blame)
        indirect = praise if self._settings.union == "printed" else (1 + praise - blame) / 2
        return np.where(support > 0, indirect, np.nan), support

    @cached_property
    def _votes(self) -> tuple[Floats, Floats]:
        """Each word's aged successes and weighted failures, from one dealing's worth at most."""
        words = self.words
        dealings = np.maximum(words.good + words.bad, 1)
        return words.good / dealings, self._settings.penalty * words.bad / dealings

    @cached_property
    def _standing(self) -> Floats:
        """Each rater's recommendation trust in the eyes of all the others together."""
        words, (good, bad) = self.words, self._votes
        good, bad = (
            totals(words.service, v, words.services)[words.service] - v for v in (good, bad)
        )
        others = np.round((good - bad) / (good + bad + PRIOR_WEIGHT), 12)
        rows = np.flatnonzero(np.diff(words.bounds)[words.service] > 1)
        rows = rows[sort_order(words.rater[rows])]
        runs = Runs.of(words.rater[rows])
        standing = np.full(self._raters, 0.5)
        standing[words.rater[rows[runs.start]]] = recommendation_trust(
            runs, others[rows], words.leaning[rows], words.time[rows], self._settings
        )
        return standing

    def _pool(self, viewer: int | None) -> tuple[Floats, Floats]:
        """(11) For want of chains: the dealings of everyone but the viewer, taken together."""
        words = self.words
        heard = words.rater != (-1 if viewer is None else viewer)
        weight = heard * self._standing[words.rater]
        good, bad = (totals(words.service, weight * v, words.services) for v in self._votes)
        pooled = (good + PRIOR_WEIGHT / 2) / (good + bad + PRIOR_WEIGHT)
        return np.where(good + bad > 0, pooled, np.nan), certainty(good + bad)
