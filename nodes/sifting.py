"""Finding, in columns of entries, those that are withdrawn or that repeat another."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nodes.trust.feedback import OWN_KEY, Bools, Feedback, Ints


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


def resent(
    own: Bools, rater: Ints, tag: np.typing.NDArray[Any], precedence: Callable[[Ints], list[Any]]
) -> Bools:
    """A key's own entries that come after another with the same tag."""
    later = np.zeros(len(rater), bool)
    tags, uses = np.unique(tag[own], return_counts=True)
    if (uses > 1).any():
        rows = np.flatnonzero(own & np.isin(tag, tags[uses > 1]))
        rows = rows[np.lexsort((*precedence(rows), tag[rows], rater[rows]))]
        later[rows[1:]] = (tag[rows[1:]] == tag[rows[:-1]]) & (rater[rows[1:]] == rater[rows[:-1]])
    return later


def without_reimports(feedback: Feedback) -> Feedback:
    """An imported row counts once, however many files held it. Equal rows are neighbours."""
    f = feedback
    rows = np.flatnonzero((f.time[1:] == f.time[:-1]) & (f.rater[1:] == f.rater[:-1])) + 1
    these, before = np.nan_to_num(f.scores[rows], nan=-1), np.nan_to_num(f.scores[rows - 1], nan=-1)
    repeats = (f.service[rows] == f.service[rows - 1]) & (these == before).all(axis=1)
    rows = rows[repeats & (f.importer[f.rater[rows]] != OWN_KEY)]
    if not len(rows):
        return feedback
    keep = np.ones(len(f), bool)
    keep[rows] = False
    return feedback.select(keep)
