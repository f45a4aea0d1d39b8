"""The feedback as this model reads it: one score an entry, grouped by service, oldest first."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nodes.trust.feedback import Bools, Feedback, Floats, Ints


@dataclass(frozen=True, eq=False)
class Entries:
    rater: Ints
    service: Ints
    time: Floats
    score: Floats

    @classmethod
    def of(cls, feedback: Feedback, weights: Floats) -> "Entries":
        order = stable_order(feedback.service)
        return cls(
            feedback.rater[order].astype(np.int32),
            feedback.service[order].astype(np.int32),
            feedback.time[order],
            feedback.overall(weights)[order] if len(order) else np.zeros(0),
        )

    def __len__(self) -> int:
        return len(self.time)

    def select(self, which: Bools | Ints | slice) -> "Entries":
        return Entries(self.rater[which], self.service[which], self.time[which], self.score[which])

    def on(self, service: int) -> slice:
        """Where one service's entries are."""
        start, stop = np.searchsorted(self.service, np.array([service, service + 1], np.int32))
        return slice(int(start), int(stop))


@dataclass(frozen=True, eq=False)
class Runs:
    """Stretches of equal keys in a sorted column."""

    of: Ints
    """Each item's run."""
    first: Ints
    last: Ints

    @classmethod
    def along(cls, *keys: Ints | Floats) -> "Runs":
        starts = np.zeros(len(keys[0]), bool)
        starts[0] = True
        for key in keys:
            starts[1:] |= key[1:] != key[:-1]
        first = np.flatnonzero(starts)
        return cls(np.cumsum(starts) - 1, first, np.append(first[1:], len(starts)) - 1)

    def __len__(self) -> int:
        return len(self.first)

    def sum(self, values: Floats) -> Floats:
        """For each run."""
        return np.add.reduceat(values, self.first)

    def total(self, values: Floats) -> Floats:
        """For each item, the sum over its run."""
        return self.sum(values)[self.of]

    def after(self, values: Floats) -> Floats:
        """For each item, the sum over the later items of its run."""
        running = np.cumsum(values)
        later: Floats = running[self.last][self.of] - running
        return later


class Groups:
    """The ways in which a fit groups some entries, at least one. Too large to keep afterwards."""

    def __init__(self, entries: Entries) -> None:
        self.entries = entries
        self.services = Runs.along(entries.service)
        self.pair_order = stable_order(entries.rater)
        self.pairs = Runs.along(entries.rater[self.pair_order], entries.service[self.pair_order])
        """In `pair_order`, each rater's entries on one service."""
        self.pair = np.empty_like(self.pairs.of)
        self.pair[self.pair_order] = self.pairs.of

    @cached_property
    def share(self) -> Floats:
        """Each entry's part of its rater's one voice on its service."""
        share: Floats = (1 / (self.pairs.last - self.pairs.first + 1))[self.pair]
        return share

    @cached_property
    def evidence(self) -> Floats:
        """Each entry's weight as a test of its rater. Repeats are neither many tests nor one."""
        return np.sqrt(self.share)

    def pair_total(self, values: Floats) -> Floats:
        """For each entry, the sum over its rater's entries on its service."""
        return sum_by(self.pair, values)[self.pair]


def stable_order(keys: Ints) -> Ints:
    """A stable argsort of small whole numbers, several times as fast as numpy's."""
    return np.sort(keys.astype(np.int64) << 32 | np.arange(len(keys))) & 0xFFFFFFFF


def sum_by(group: Ints, values: Floats, groups: int = 0) -> Floats:
    return np.bincount(group, values, groups).astype(float, copy=False)
