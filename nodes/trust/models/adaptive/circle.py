"""Whom a viewer trusts and distrusts."""

from dataclasses import dataclass

import numpy as np

from nodes.trust.feedback import OWN_KEY, Bools, Feedback, Floats
from nodes.trust.grouping import totals


@dataclass(frozen=True, eq=False)
class Circle:
    """Each array has a value in 0..1 for each rater."""

    members: Floats
    """1 for the viewer and the raters that it imported, and otherwise its vouch's weight."""
    friends: Floats
    """For those whom the members vouch for. A member passes on its own weight at most."""
    heard: Floats
    """What distrust leaves of a rater's voice."""
    named: Bools
    """The viewer, and those whom it has vouched for by name."""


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
        """Whether the viewer has vouched, or its imports have another key's beside them."""
        return viewer in self._givers or self._home(viewer) in self._rivals

    def _home(self, viewer: int) -> int:
        """The key that the viewer signs with, or that imported it."""
        importer = int(self._importer[viewer])
        return viewer if importer == OWN_KEY else importer

    def circle(self, viewer: int) -> Circle:
        source, target, weight = self._source, self._target, self._weight
        raters, imported = len(self._importer), self._importer != OWN_KEY

        def reaching_imports(word: Floats) -> Floats:
            """A word on an importer holds for those of its raters that have none of their own."""
            return np.where(imported & (word == 0), word[self._importer], word)

        said = totals(target[source == viewer], weight[source == viewer], raters)
        said[viewer] = 1
        home, named = self._home(viewer), said > 0

        # The raters imported by the viewer's key, or by the key that imported the viewer.
        own = (self._importer == home) & (np.arange(raters) != viewer)
        # An importer who picks some of its raters out has not adopted the rest.
        picked = (own & named).any()
        takes_sides = named.sum() > 1 or home in self._rivals
        word = reaching_imports(said)
        word[own & (said == 0)] = takes_sides and not picked
        members = np.maximum(word, 0)

        # The viewer's own word on a rater is final. On the others, its members may speak.
        passed = (
            members[source] * weight / np.maximum(totals(source, np.abs(weight), raters), 1)[source]
        )
        hearsay = reaching_imports(totals(target, passed * (source != viewer), raters))
        hearsay = np.clip(hearsay, -1, 1).round(9) * (word == 0)
        return Circle(members, np.maximum(hearsay, 0), 1 + np.minimum(word + hearsay, 0), named)
