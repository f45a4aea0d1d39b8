"""A set for each entity, and the Jaccard index of many pairs of them at once."""

from collections.abc import Iterable

import numpy as np

from nodes.trust.feedback import Bools, Floats, Ints
from nodes.trust.grouping import bounds, ratio, spans, totals

SAMPLE = 64
"""Two sets that are both larger are compared on this many members, so that hubs cost no more."""

_BATCH = 4096
_MEMBER_BITS = 32


class Sets:
    def __init__(self, owner: Ints, member: Ints, entities: int) -> None:
        """Each membership is given once."""
        self._keys = np.sort(_key(owner, member))
        self._member = self._keys & ((1 << _MEMBER_BITS) - 1)
        self._start, self._size = bounds(owner, entities), np.bincount(owner, minlength=entities)

    @classmethod
    def named(cls, sets: Iterable[tuple[int, frozenset[str]]], entities: int) -> "Sets":
        """From each owner and the names in its set."""
        held = [(owner, name) for owner, names in sets for name in names]
        number = {name: i for i, name in enumerate(sorted({name for _, name in held}))}
        owner, member = np.array([(o, number[name]) for o, name in held], int).reshape(-1, 2).T
        return cls(owner, member, entities)

    def jaccard(self, one: Ints, other: Ints, without: Ints | None = None) -> Floats:
        """NaN where either set is empty.

        `other` is taken as if it had never held `without`, which `one` must not hold.
        """
        index = np.full(len(one), np.nan)
        pairs = np.flatnonzero((self._size[one] > 0) & (self._size[other] > 0))
        for first in range(0, len(pairs), _BATCH):
            batch = pairs[first : first + _BATCH]
            gone = None if without is None else without[batch]
            index[batch] = self._jaccard(one[batch], other[batch], gone)
        return index

    def _jaccard(self, one: Ints, other: Ints, without: Ints | None) -> Floats:
        held, gap = np.zeros(len(one), bool), np.zeros(len(one), np.int64)
        if without is not None:
            held, gap = self._find(other, without)
        ones, others = self._size[one], self._size[other] - held
        swap = others < ones
        small, large = np.where(swap, other, one), np.where(swap, one, other)
        size = np.minimum(ones, others)
        taken = np.minimum(size, SAMPLE)
        pair = np.repeat(np.arange(len(one)), taken)
        place = self._start[small][pair] + spans(0 * taken, taken) * size[pair] // taken[pair]
        place += (swap & held)[pair] & (place >= gap[pair])
        found, _ = self._find(large[pair], self._member[place])
        shared = totals(pair, found, len(one)) * ratio(size, taken, 0.0)
        return np.where(size > 0, shared / (ones + others - shared), np.nan)

    def _find(self, owner: Ints, member: Ints) -> tuple[Bools, Ints]:
        keys = _key(owner, member)
        place = np.searchsorted(self._keys, keys)
        return self._keys.take(place, mode="clip") == keys, place


def _key(owner: Ints, member: Ints) -> Ints:
    return (owner.astype(np.int64) << _MEMBER_BITS) | member
