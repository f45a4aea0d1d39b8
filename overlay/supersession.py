"""Records that replace records. A shard is the set of records that nothing in it supersedes.

There are two ways to supersede:

- A *tombstone* erases labels. A label is a key's id (all that the key wrote), a key's id and a tag
  (one part of what it wrote), or a record's id. A record with several tags goes when all have.
- A *stream* is one author's numbered records under one tag. Number n replaces the numbers after
  n - lowbit(n), as in a Fenwick tree: 4 replaces 1 to 3, and 6 replaces 5. So after n records the
  stream has one left for each 1 in the binary form of n.

The relation is transitive: whatever replaces a record also replaces all that the record replaced.
That is why a tombstone goes only with the key that it is limited to, and why a stream's record
cannot be erased by its id. So a replica may delete superseded records at any time, and any order of
arrival gives the same shard, with no clock and no consensus.
"""

from bisect import bisect_left, insort
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from overlay import limits, wire
from overlay.errors import Malformed
from overlay.identity import ID_BYTES
from overlay.records import RECORD_ID_BYTES, Record

TAG_BYTES = 8
LAST_SEQUENCE = 2**62


@dataclass(frozen=True, slots=True)
class Lineage:
    """All that supersession needs to know about a record, as the application reads its body."""

    id: bytes
    author: bytes
    tags: bytes = b""
    """`TAG_BYTES` for each part of the record. A stream's record has one: the stream's name."""
    sequence: int = 0
    """Its number in its stream, from 1. 0 if it is in none."""
    erases: tuple[bytes, ...] = ()

    @classmethod
    def plain(cls, record: Record) -> "Lineage":
        return cls(record.id, record.author)

    @property
    def erases_only_its_own(self) -> bool:
        own = (len(x) == ID_BYTES + TAG_BYTES and x.startswith(self.author) for x in self.erases)
        return all(own)

    def to_wire(self) -> list[Any]:
        return [self.id, self.author, self.tags, self.sequence, list(self.erases)]

    @classmethod
    def from_wire(cls, value: object) -> "Lineage":
        id_, author, tags, sequence, erases = wire.fields(value, "a token", 5)
        if len(wire.blob(tags, "a token's tags")) % TAG_BYTES:
            raise Malformed(f"a tag is {TAG_BYTES} bytes")
        return cls(
            wire.blob(id_, "a record's id", RECORD_ID_BYTES),
            wire.blob(author, "an author", ID_BYTES),
            tags,
            wire.whole(sequence, "a record's number", 0, LAST_SEQUENCE),
            tuple(
                wire.blob(x, "a label") for x in wire.items(erases, "labels", limits.RECORD_NAMES)
            ),
        )


class Superseders:
    """What a set of records supersedes: its tombstones' labels, and the heads of its streams."""

    def __init__(self, lineages: Iterable[Lineage] = ()) -> None:
        self.erased: set[bytes] = set()
        self.tombstones: set[bytes] = set()
        """Their ids. One that was itself erased may still be among them."""
        self._streams: dict[bytes, list[tuple[int, bytes]]] = {}
        """By author and tag, the number and id of each record that stands, in order."""
        for lineage in lineages:
            self.add(lineage)

    def supersedes(self, record: Lineage) -> bool:
        return self.is_erased(record) or (record.sequence > 0 and self._is_replaced(record))

    def has_rival(self, record: Lineage) -> bool:
        """Whether another record has this one's place in its stream, or a later one."""
        stream = self._streams.get(record.author + record.tags) if record.sequence else None
        if not stream or (record.sequence, record.id) in stream:
            return False
        return stream[-1][0] >= record.sequence

    def stream_records(self) -> list[bytes]:
        return [id_ for stream in self._streams.values() for _, id_ in stream]

    def add(self, record: Lineage) -> list[bytes]:
        """Take in a record, and return the ids of the stream records that it makes needless."""
        if record.erases:
            self.erased.update(record.erases)
            self.tombstones.add(record.id)
        if record.erases and self._streams:
            gone = {label for label in record.erases if label in self._streams}
            if keys := {label for label in record.erases if len(label) == ID_BYTES}:
                gone.update(name for name in self._streams if name[:ID_BYTES] in keys)
            return [id_ for name in sorted(gone) for _, id_ in self._streams.pop(name)]
        if not record.sequence:
            return []
        if self.supersedes(record):
            return [record.id]
        stream, n = self._streams.setdefault(record.author + record.tags, []), record.sequence
        start, end = bisect_left(stream, (n - (n & -n) + 1,)), bisect_left(stream, (n + 1,))
        replaced = [id_ for _, id_ in stream[start:end] if id_ != record.id]
        del stream[start:end]
        insort(stream, (n, record.id))
        return replaced

    def is_erased(self, record: Lineage) -> bool:
        erased, author, tags = self.erased, record.author, record.tags
        if not erased:
            return False
        if record.erases:
            return author in erased and record.erases_only_its_own
        if author in erased or (record.id in erased and not record.sequence):
            return True
        parts = range(0, len(tags), TAG_BYTES)
        return bool(tags) and all(author + tags[at : at + TAG_BYTES] in erased for at in parts)

    def _is_replaced(self, record: Lineage) -> bool:
        stream = self._streams.get(record.author + record.tags, [])
        place = bisect_left(stream, (record.sequence,))
        if place == len(stream):
            return False
        # Ranges nest or are apart, so only the next record that stands can hold this number.
        n, id_ = stream[place]
        return id_ < record.id if n == record.sequence else n - (n & -n) < record.sequence
