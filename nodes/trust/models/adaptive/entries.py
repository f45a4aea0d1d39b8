"""The feedback as this model reads it: one score an entry, grouped by service, oldest first."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nodes.trust.feedback import Bools, Feedback, Floats, Ints
from nodes.trust.grouping import Runs, totals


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


class Groups:
    """The ways in which a fit groups some entries, at least one. Too large to keep afterwards."""

    def __init__(self, entries: Entries) -> None:
        self.entries = entries
        self.services = Runs.of(entries.service)
        self.pair_order = stable_order(entries.rater)
        self.pairs = Runs.of(entries.rater[self.pair_order], entries.service[self.pair_order])
        """In `pair_order`, each rater's entries on one service."""
        self.pair = np.empty_like(self.pairs.index)
        self.pair[self.pair_order] = self.pairs.index

    @cached_property
    def share(self) -> Floats:
        """Each entry's part of its rater's one voice on its service."""
        share: Floats = (1 / self.pairs.size)[self.pair]
        return share

    @cached_property
    def evidence(self) -> Floats:
        """Each entry's weight as a test of its rater. Repeats are neither many tests nor one."""
        return np.sqrt(self.share)

    def pair_total(self, values: Floats) -> Floats:
        """For each entry, the sum over its rater's entries on its service."""
        return totals(self.pair, values)[self.pair]


def stable_order(keys: Ints) -> Ints:
    """A stable argsort of small whole numbers, several times as fast as numpy's."""
    return np.sort(keys.astype(np.int64) << 32 | np.arange(len(keys))) & 0xFFFFFFFF
