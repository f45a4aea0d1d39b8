"""What a ledger's records come to."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from nodes.community import kinds
from nodes.trust.feedback import Feedback, Ints

_MASK = (1 << 64) - 1


@dataclass(frozen=True, eq=False)
class TagIndex:
    """The times of the own entries that count, by fingerprint: 16 bytes an entry.

    Any tag may be sent again, for a failed call gives its caller the one it drew.
    """

    fingerprints: NDArray[np.uint64] = field(default_factory=lambda: np.zeros(0, np.uint64))
    time_ms: Ints = field(default_factory=lambda: np.zeros(0, np.int64))

    @staticmethod
    def fingerprint(author: bytes, tag: int = 0) -> int:
        # Python salts `hash` in each process, so nobody can aim a tag at another's fingerprint.
        return (hash(author) + tag) & _MASK

    @classmethod
    def of(cls, fingerprints: NDArray[np.uint64], time_ms: Ints) -> "TagIndex":
        order = np.argsort(fingerprints)
        return cls(fingerprints[order], time_ms[order])

    def time_of(self, fingerprint: int) -> int | None:
        place = self.fingerprints.searchsorted(np.uint64(fingerprint))
        found = place < len(self.fingerprints) and self.fingerprints[place] == fingerprint
        return int(self.time_ms[place]) if found else None


@dataclass(frozen=True)
class Snapshot:
    """What counts in a community."""

    feedback: Feedback
    listings: dict[str, kinds.Listing]
    pooled: frozenset[str] = frozenset()
    """The criteria that have no column of their own."""
    tag_index: TagIndex = field(default_factory=TagIndex)
