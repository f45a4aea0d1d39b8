"""A 64-bit number for each row, so that sets of rows are quick to compare and small to store.

It is tabulation hashing: each cell's value is hashed with BLAKE2b, and a row's hashes are joined by
exclusive or. Two different rows get the same number with a chance of one in 2**64. The time is
joined last, so that a row from a file with no dates can be tried with several times.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from hashlib import blake2b
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nodes.community.values import NO_SCORE
from nodes.files.table import Table
from nodes.trust.feedback import Bools
from overlay.identity import Identity

Prints: TypeAlias = NDArray[np.uint64]

_PUBLIC = b""


def secret_of(identity: Identity) -> bytes:
    """The key of the hashes that only this identity can compute."""
    return blake2b(identity.private_pem(), digest_size=32, person=b"row fingerprints").digest()


@dataclass(frozen=True, eq=False)
class Rows:
    """A table, and its rows' fingerprints at five levels of detail. Each lacks the time."""

    table: Table
    secret: bytes

    def __len__(self) -> int:
        return len(self.table)

    def dated(self, prints: Prints) -> Prints:
        return prints ^ self._times

    @cached_property
    def pair(self) -> Prints:
        """Rater and service. Anyone can compute these, so they say nothing of the scores."""
        return self._names(_PUBLIC)

    @cached_property
    def entry(self) -> Prints:
        """With the scores. Rows that are equal in this and in their time count once."""
        table, prints = self.table, self._names(self.secret)
        for criterion, steps in zip(table.criteria, table.steps.T, strict=True):
            prints ^= _of_numbers(steps, f"score {criterion}", self.secret, NO_SCORE)
        for what, column, default in ("count", table.count, 1), ("repeat", table.repeat, 0):
            if column is not None:
                prints ^= _of_numbers(column, what, self.secret, default)
        return prints

    @cached_property
    def statement(self) -> Prints:
        """With the comment and the reference: all that the rater said."""
        prints = self.entry.copy()
        for what, texts in ("comment", self.table.comments), ("ref", self.table.refs):
            if texts:
                prints ^= _of_texts(texts, what, self.secret)
        return prints

    @cached_property
    def reading(self) -> Prints:
        """With the scales. The worst score is the same on 1:5 and 1:10, but its reading is not."""
        scales = {name: repr([*map(float, ends)]) for name, ends in self.table.scales.items()}
        return self.statement ^ self._of_criteria(scales, "scale")

    @cached_property
    def copy(self) -> Prints:
        """With the spellings: all that is stored, so one copy can serve for both."""
        table = self.table

        def spelled(names: Sequence[str], what: str) -> Prints:
            return _of_texts([table.spellings.get(name, "") for name in names], what, self.secret)

        prints = self.reading ^ self._of_criteria(table.spellings, "spelling")
        prints ^= spelled(table.raters, "rater's spelling")[table.rater]
        prints ^= spelled(table.services, "service's spelling")[table.service]
        return prints

    @cached_property
    def _times(self) -> Prints:
        return of_times(self.table.time_ms)

    def _of_criteria(self, texts: Mapping[str, str], what: str) -> Prints:
        """Of each criterion's text, in the rows that have a score for that criterion."""
        prints = np.zeros(len(self), np.uint64)
        for name, steps in zip(self.table.criteria, self.table.steps.T, strict=True):
            (text,) = _of_texts([texts.get(name, "")], f"{what} of {name}", self.secret)
            prints[steps != NO_SCORE] ^= text
        return prints

    def _names(self, key: bytes) -> Prints:
        table = self.table
        raters = _of_texts(table.raters, "rater", key)
        return raters[table.rater] ^ _of_texts(table.services, "service", key)[table.service]


class PrintSet:
    """A set of fingerprints, to look many up in at once."""

    def __init__(self, *parts: Prints) -> None:
        self._sorted = np.sort(np.concatenate([np.zeros(0, np.uint64), *parts]))

    def has(self, prints: Prints) -> Bools:
        if not len(self._sorted):
            return np.zeros(len(prints), bool)
        places = np.searchsorted(self._sorted, prints).clip(max=len(self._sorted) - 1)
        found: Bools = self._sorted[places] == prints
        return found


def of_times(time_ms: NDArray[np.int64]) -> Prints:
    return _of_numbers(time_ms, "time", _PUBLIC, None)


def _of_numbers(column: NDArray[Any], what: str, key: bytes, absent: int | None) -> Prints:
    values, places = np.unique(column, return_inverse=True)
    texts = ["" if value == absent else str(value) for value in values.tolist()]
    return _of_texts(texts, what, key)[places]


def _of_texts(texts: Sequence[str], what: str, key: bytes) -> Prints:
    """An empty text gives 0, so an empty cell and a missing column come to the same."""
    start = blake2b(f"{what}\0".encode(), digest_size=8, key=key)

    def digest(text: str) -> bytes:
        state = start.copy()
        state.update(text.encode())
        return state.digest()

    return np.frombuffer(b"".join(digest(text) if text else bytes(8) for text in texts), "<u8")
