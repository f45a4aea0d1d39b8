"""Each rater's latest vote on each item, which is all that the last two steps need."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodes.trust.feedback import Bools, Floats, Ints
from nodes.trust.grouping import ratio, spans, totals


@dataclass(frozen=True, eq=False)
class Ballots:
    """One row for each rater of each item, in order of item and then of time."""

    shape: tuple[int, int]
    """The numbers of services and of criteria. What is known of each item has this shape."""
    item: Ints
    rater: Ints
    age: Ints
    """How many periods of the item have opened since the vote was cast."""
    voice: Floats
    weight: Floats
    """Its voice, times its rater's credibility."""
    score: Floats
    last_score: Floats
    """That of its latest observation."""
    offset: Floats
    observed: Floats
    """The observations whose mean it is."""
    squares: Floats
    """The sum of their squared distances from that mean."""

    def sum(self, values: NDArray[Any]) -> Floats:
        """For each item."""
        return totals(self.item, values, self.shape[0] * self.shape[1]).reshape(self.shape)

    def mean(self, weight: Floats, values: Floats) -> Floats:
        """For each item, or 0 where nothing weighs."""
        return ratio(self.sum(weight * values), self.sum(weight), 0)

    def spread(self, by_item: NDArray[Any]) -> Floats:
        """For each ballot, the value of its item."""
        values: Floats = by_item.ravel()[self.item]
        return values

    def select(self, rows: Ints | Bools) -> "Ballots":
        return replace(self, **{name: column[rows] for name, column in self.columns().items()})

    def on(self, services: Ints) -> "Ballots":
        """The ballots of these services, which are numbered anew from 0."""
        criteria = self.shape[1]
        first = (services * criteria).astype(self.item.dtype)
        start, end = self.item.searchsorted(first), self.item.searchsorted(first + criteria)
        chosen = self.select(spans(start, end - start))
        shift = np.repeat(first - criteria * np.arange(len(services)), end - start)
        return replace(chosen, shape=(len(services), criteria), item=chosen.item - shift)

    def columns(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name != "shape"}
