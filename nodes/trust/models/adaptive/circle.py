"""Whom a viewer trusts: personalised PageRank along vouches, capped at one voice a rater (5)."""

from dataclasses import dataclass

import numpy as np

from nodes.trust.feedback import OWN_KEY, Bools, Feedback, Floats, Ints
from nodes.trust.grouping import totals

# All who stand behind one vouch then hold at most 1/7 + 1/49 + ... = 1/6 of its giver's voice.
_PASSED_ON = 1 / 7
_HOPS = 8


@dataclass(frozen=True, eq=False)
class Circle:
    """Each array has a value in 0..1 for each rater."""

    viewer: int
    flow: Floats
    """The voice that reaches it along vouches."""
    adopted: Floats
    """How far its importer is the viewer's own, or one that the viewer vouches for."""
    heard: Floats
    """What distrust leaves of its voice."""


class Vouches:
    """A community's vouches, as columns."""

    def __init__(self, feedback: Feedback, active: Bools) -> None:
        """`active` marks the raters with entries."""
        vouches = [v for v in feedback.vouches if v.weight and v.source != v.target]
        self._source: Ints = np.array([v.source for v in vouches], int)
        self._target: Ints = np.array([v.target for v in vouches], int)
        self._weight: Floats = np.array([v.weight for v in vouches], float)
        self._importer = feedback.importer
        self._givers = frozenset(self._source.tolist())
        importers = set(np.unique(feedback.importer[active]).tolist()) - {OWN_KEY}
        self._rivals = frozenset(importers if len(importers) > 1 else ())

    def matter_to(self, viewer: int) -> bool:
        return viewer in self._givers or self._home(viewer) in self._rivals

    def _home(self, viewer: int) -> int:
        """The key that the viewer signs with, or that imported it."""
        importer = int(self._importer[viewer])
        return viewer if importer == OWN_KEY else importer

    def circle(self, viewer: int) -> Circle:
        raters = len(self._importer)
        source, target, weight = self._source, self._target, self._weight
        said = totals(target[source == viewer], weight[source == viewer], raters)
        imported = self._importer != OWN_KEY
        of_importer = np.where(imported, said[self._importer], 0)
        # Between importers, a viewer who has vouched for nobody sides with its own.
        if self._home(viewer) in self._rivals and said.max() <= 0:
            of_importer[self._importer == self._home(viewer)] = 1
        said[viewer] = 1
        heard = 1 + np.minimum(np.where(said == 0, of_importer, said), 0)

        passed = weight / np.maximum(totals(source, np.abs(weight), raters), 1)[source]
        passed[source == viewer] = 0
        flow = seed = np.maximum(said, 0)
        for _ in range(_HOPS):
            received = totals(target, flow[source] * np.maximum(passed, 0), raters)
            flow = heard * np.minimum(seed + _PASSED_ON * received, 1)

        # The viewer's own word on a rater is final; on the others its circle may warn.
        warned = totals(target, flow[source] * np.maximum(-passed, 0), raters)
        warned += np.where(imported & (of_importer <= 0), warned[self._importer], 0)
        heard *= np.where(said == 0, np.maximum(1 - warned, 0), 1)
        return Circle(viewer, flow, np.maximum(of_importer, 0), heard)
