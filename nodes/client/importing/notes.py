"""Notes on imports: which rows an import borrows, and which rows were withdrawn.

A note travels as replies to a service that does not exist. Nodes and clients of the second release
store, copy and back up such replies and never show them, so notes need no new format. A reply also
has a tag, so an import's notes are erased with it.

A note is packed, compressed and written in base64. Each reply holds one piece of that text, after
the note's hash, the piece's number and the number of pieces. A note that lacks a piece is ignored.
"""

import base64
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nodes.client.importing.fingerprints import Prints
from nodes.community import kinds
from overlay import limits, wire

SERVICE = "(notes on imports)"
LENDER_BYTES = 8
"""A record is named by this much of its id."""
_MARK_BYTES = 6
"""Against a million withdrawn rows, a new row is taken for one of them once in 280 million."""
_PIECE_CHARACTERS = 1_700
"""A reply may be longer, but two of this length fit in one page of a node's database."""
_MOST_BYTES = 16 * limits.FILE_LINES


@dataclass(frozen=True)
class Loan:
    """The rows that an import borrows. An import may have several such notes."""

    rows: Mapping[bytes, bytes]
    """By record, a bit for each of its rows. They are in order of time, which compresses well."""
    undated: bool
    """The file had no dates."""


@dataclass(frozen=True, eq=False)
class Withdrawal:
    """The rows that stopped counting when an import was retracted or purged."""

    label: bytes
    """What the tombstone erases."""
    purged: bool
    marks: Prints
    """A retraction marks each row's reading, and a purge its pair. Both include the time."""
    undated_times: NDArray[np.int64]
    """The times that were given to rows with no date."""


Note: TypeAlias = Loan | Withdrawal


def marks_of(prints: Prints) -> Prints:
    return prints & np.uint64(256**_MARK_BYTES - 1)


def replies_for(note: Note, importer: bytes, tag: bytes) -> list[kinds.ReplyRecord]:
    text = base64.b64encode(zlib.compress(wire.pack(_to_wire(note)))).decode()
    pieces = [text[at : at + _PIECE_CHARACTERS] for at in range(0, len(text), _PIECE_CHARACTERS)]
    name = sha256(text.encode()).hexdigest()[:16]
    return [
        kinds.ReplyRecord(SERVICE, f"{name} {n} {len(pieces)} {piece}", about(importer), tag)
        for n, piece in enumerate(pieces)
    ]


def about(importer: bytes) -> bytes:
    """What a note on this key's imports has in the place of the entry that it answers."""
    return importer[: kinds.TAG_BYTES]


def notes_in(replies: Iterable[kinds.ReplyRecord]) -> Iterator[tuple[bytes, Note]]:
    """Each whole note among one author's replies, with its tag."""
    found: dict[tuple[bytes, str, int], dict[int, str]] = defaultdict(dict)
    for reply in replies:
        with suppress(ValueError):
            name, number, total, piece = reply.text.split()
            found[reply.tag, name, int(total)][int(number)] = piece
    for (tag, _, total_pieces), pieces in found.items():
        if len(pieces) == total_pieces:
            with suppress(ValueError, TypeError, zlib.error):
                packed = base64.b64decode("".join(pieces[n] for n in sorted(pieces)))
                data = zlib.decompressobj().decompress(packed, _MOST_BYTES)
                yield tag, _from_wire(wire.unpack(data))


def _to_wire(note: Note) -> list[Any]:
    if isinstance(note, Loan):
        return ["loan", [*map(list, sorted(note.rows.items()))], note.undated]
    marks = np.unique(note.marks).astype("<u8").view(np.uint8).reshape(-1, 8)[:, :_MARK_BYTES]
    # Byte by byte rather than mark by mark, because the high bytes of sorted marks compress.
    times = note.undated_times.astype("<i8").tobytes()
    return ["withdrawal", note.label, note.purged, marks.T.tobytes(), times]


def _from_wire(fields: object) -> Note:
    match fields:
        case ["loan", list(rows), bool(undated)]:
            return Loan({id_: wire.blob(bits, "rows") for id_, bits in rows}, undated)
        case ["withdrawal", bytes(label), bool(purged), bytes(packed), bytes(times)]:
            marks = np.zeros((len(packed) // _MARK_BYTES, 8), np.uint8)
            marks[:, :_MARK_BYTES] = np.frombuffer(packed, np.uint8).reshape(_MARK_BYTES, -1).T
            return Withdrawal(label, purged, marks.view("<u8").ravel(), np.frombuffer(times, "<i8"))
    raise ValueError("not a note")
