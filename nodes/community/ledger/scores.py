"""Entries' scores: kept a cell each, for a community may have any number of criteria."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from nodes.community.values import POOLED_CRITERION, SCORE_STEPS
from nodes.trust.feedback import Bools, Floats, Ints, sorting
from overlay import limits


@dataclass(frozen=True, eq=False)
class Scores:
    names: Sequence[str]
    entries: int
    entry: Ints
    criterion: Ints
    steps: NDArray[np.uint16]

    def select(self, which: Bools) -> "Scores":
        """Those of some entries, which are numbered anew."""
        if which.all():
            return self
        given = which[self.entry]
        return replace(
            self,
            entries=int(which.sum()),
            entry=(np.cumsum(which) - 1)[self.entry[given]],
            criterion=self.criterion[given],
            steps=self.steps[given],
        )

    def sort_keys(self) -> list[Ints]:
        """Columns that are equal just where entries' scores are, in any order of arrival."""
        code = sorting(self.names)[1][self.criterion].astype(np.int64) << 16 | self.steps
        order = np.lexsort((code, self.entry))
        entry, counts = self.entry[order], np.bincount(self.entry, minlength=self.entries)
        keys = np.full((counts.max(initial=0), self.entries), -1, np.int64)
        keys[np.arange(len(entry)) - (np.cumsum(counts) - counts)[entry], entry] = code[order]
        return list(keys)

    def pooled(self, author: Ints, rater: Ints) -> frozenset[str]:
        """The criteria to average as one, given each entry's author and rater.

        Those of the fewest keys go first, for one key can write any number of entries and import
        any number of raters.
        """
        used = self._used()
        if len(used) <= limits.CRITERIA:
            return frozenset()
        authors, raters = self._users(author), self._users(rater)
        used.sort(key=lambda i: (-authors[i], -raters[i], self.names[i]))
        return frozenset(self.names[i] for i in used[limits.CRITERIA - 1 :])

    def table(self, pooled: frozenset[str]) -> tuple[list[str], Floats]:
        """The criteria in use, by name, and a column of scores for each."""
        labels = {
            i: POOLED_CRITERION if self.names[i] in pooled else self.names[i] for i in self._used()
        }
        criteria = sorted(set(labels.values()))
        place = np.zeros(len(self.names), np.int64)
        place[list(labels)] = [criteria.index(label) for label in labels.values()]
        cell = self.entry.astype(np.int64) * len(criteria) + place[self.criterion]
        size = self.entries * len(criteria)
        with np.errstate(invalid="ignore"):
            mean = np.bincount(cell, self.steps, size) / np.bincount(cell, minlength=size)
        return criteria, (np.round(mean) / SCORE_STEPS).reshape(self.entries, len(criteria))

    def _used(self) -> list[int]:
        return list(np.flatnonzero(np.bincount(self.criterion)).tolist())

    def _users(self, user: Ints) -> list[int]:
        """For each criterion, how many of these have used it."""
        pairs = np.sort(self.criterion.astype(np.int64) << 32 | user[self.entry])
        return list(np.bincount(pairs[np.diff(pairs, prepend=-1) > 0] >> 32).tolist())
