"""Whom a viewer trusts and distrusts, along vouches."""

from dataclasses import dataclass

import numpy as np

from nodes.trust.feedback import OWN_KEY, Bools, Feedback, Floats
from nodes.trust.grouping import totals
from nodes.trust.models.adaptive.constants import PASSED_ON, ROUNDS


@dataclass(frozen=True, eq=False)
class Circle:
    """Each array has a value in 0..1 for each rater."""

    inner: Floats
    """The viewer's own vouch for it, or for its importer. The viewer has 1."""
    outer: Floats
    """What reaches it through other raters' vouches: personalised PageRank, capped at 1."""
    heard: Floats
    """What distrust leaves of its voice."""


class Vouches:
    """A community's vouches, as columns."""

    def __init__(self, feedback: Feedback, active: Bools) -> None:
        """`active` marks the raters with entries."""
        vouches = [v for v in feedback.vouches if v.weight and v.source != v.target]
        self._source = np.array([v.source for v in vouches], int)
        self._target = np.array([v.target for v in vouches], int)
        self._weight = np.array([v.weight for v in vouches], float)
        self._importer = feedback.importer
        self._givers = frozenset(self._source.tolist())
        importers = frozenset(feedback.importer[active].tolist()) - {OWN_KEY}
        self._rivals = importers if len(importers) > 1 else frozenset()

    def matter_to(self, viewer: int) -> bool:
        return viewer in self._givers or self._home(viewer) in self._rivals

    def _home(self, viewer: int) -> int:
        """The key that the viewer signs with, or that imported it."""
        importer = int(self._importer[viewer])
        return viewer if importer == OWN_KEY else importer

    def circle(self, viewer: int) -> Circle:
        source, target, weight = self._source, self._target, self._weight
        raters, imported = len(self._importer), self._importer != OWN_KEY
        said = totals(target[source == viewer], weight[source == viewer], raters)
        of_importer = np.where(imported, said[self._importer], 0)
        # Between importers, a viewer who has vouched for nobody sides with its own.
        if self._home(viewer) in self._rivals and said.max() <= 0:
            of_importer[self._importer == self._home(viewer)] = 1
        said[viewer] = 1
        word = np.where(said == 0, of_importer, said)
        heard = 1 + np.minimum(word, 0)

        passed = weight / np.maximum(totals(source, np.abs(weight), raters), 1)[source]
        passed[source == viewer] = 0
        flow = seed = np.maximum(said, 0)
        for _ in range(ROUNDS):
            received = totals(target, flow[source] * np.maximum(passed, 0), raters)
            flow = heard * np.minimum(seed + PASSED_ON * received, 1)

        # The viewer's own word on a rater is final. On the others, its circle may warn.
        warned = totals(target, flow[source] * np.maximum(-passed, 0), raters)
        warned += np.where(imported, warned[self._importer], 0)
        heard *= np.where(word == 0, np.maximum(1 - warned, 0).round(9), 1)
        return Circle(np.maximum(word, 0), flow * heard * (word == 0), heard)
