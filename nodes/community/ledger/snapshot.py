"""What a ledger's records come to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from hashlib import sha256
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodes.community import kinds
from nodes.trust.feedback import OWN_KEY, Feedback, Ints
from overlay import wire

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


class Remark(NamedTuple):
    """What a rater wrote beside an entry's scores."""

    comment: str = ""
    ref: str = ""


class Vocabulary(NamedTuple):
    """The names that a community's rankings use, each with its spelling, and their scales."""

    services: Mapping[str, str]
    criteria: Mapping[str, str]
    scales: Mapping[str, Sequence[float]]


class PostedReply(NamedTuple):
    """A reply, with its record's time and author."""

    time: float
    author: str
    body: kinds.ReplyRecord


@dataclass(frozen=True)
class Snapshot:
    """What counts in a community, and what is shown beside it."""

    feedback: Feedback
    listings: dict[str, kinds.Listing]
    pooled: frozenset[str] = frozenset()
    """The criteria that have no column of their own."""
    tag_index: TagIndex = field(default_factory=TagIndex)
    tags: NDArray[np.uint64] | None = None
    """For each entry of `feedback`."""
    remarks: Mapping[int, Remark] = field(default_factory=dict)
    """By the entry's place in `feedback`."""
    scales: Mapping[str, Sequence[float]] = field(default_factory=dict)
    """By criterion, the worst and the best score of the scale that its ratings came on."""
    other_urls: Mapping[str, list[str]] = field(default_factory=dict)
    """By service, the URLs that other keys than the first have listed."""
    replies: Mapping[str, list[PostedReply]] = field(default_factory=dict)
    """By service, oldest first."""
    providers: frozenset[tuple[str, str]] = frozenset()
    """Each key that has said that it provides a service, with the service."""
    founders: frozenset[str] = frozenset()
    confirmations: frozenset[tuple[str, str, str]] = frozenset()
    """Who has confirmed which key as speaking for which service."""
    withdrawn: frozenset[str] = frozenset()
    """The services that nobody registered, and whose ratings were all retracted.

    Most are typing mistakes. They can be asked about by name, but no list shows them.
    """

    def entry_id(self, entry: int) -> str:
        """The id that `rate` gave it. An imported entry's is a hash of what it says."""
        f, rater = self.feedback, int(self.feedback.rater[entry])
        if self.tags is not None and f.importer[rater] == OWN_KEY:
            return int(self.tags[entry]).to_bytes(kinds.TAG_BYTES, "little").hex()
        names = [f.raters[f.importer[rater]], f.raters[rater], f.services[f.service[entry]]]
        scores = [x for x in f.scores[entry].tolist() if x == x]
        said = [*names, float(f.time[entry]), scores, self.remarks.get(entry)]
        return sha256(wire.pack(said)).digest()[: kinds.TAG_BYTES].hex()
