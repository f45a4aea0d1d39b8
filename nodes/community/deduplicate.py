"""Finding, in columns of entries, those that are withdrawn or that repeat another."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nodes.trust.feedback import Bools, Ints


def among(first: Ints, second: np.typing.NDArray[Any], pairs: set[tuple[int, int]]) -> Bools:
    """Which rows of two columns are among these pairs."""
    if not pairs:
        return np.zeros(len(first), bool)
    firsts = np.array([a for a, _ in pairs], np.int64)
    values, seconds = np.unique(np.array([b for _, b in pairs], second.dtype), return_inverse=True)
    place = np.searchsorted(values, second).clip(max=len(values) - 1)
    found = np.isin(first.astype(np.int64) * len(values) + place, firsts * len(values) + seconds)
    found &= values[place] == second
    return found


def may_repeat(*columns: np.typing.NDArray[Any]) -> Bools:
    """Every row that equals another, and hardly any more. Hashes sort faster than rows do."""
    hashes = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        hashes = (hashes + column.astype(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
    ordered = np.sort(hashes)
    return np.isin(hashes, ordered[1:][ordered[1:] == ordered[:-1]])


def repeats(
    same: Sequence[np.typing.NDArray[Any]], precedence: Sequence[np.typing.NDArray[Any]]
) -> Ints:
    """Of each group of rows equal in `same`, all but the least by each of `precedence` in turn."""
    order = np.lexsort([*same, *precedence][::-1])
    equal = np.all([column[order[1:]] == column[order[:-1]] for column in same], axis=0)
    later: Ints = order[1:][equal]
    return later
