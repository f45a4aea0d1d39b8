"""Recognising, among a file's rows, those that were imported or withdrawn before."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from hashlib import sha256

import numpy as np
from numpy.typing import NDArray

from nodes.client.importing.batches import batches_of
from nodes.client.importing.fingerprints import Prints, PrintSet, Rows, of_times
from nodes.client.importing.history import History
from nodes.client.importing.notes import marks_of
from nodes.community import kinds
from nodes.trust.feedback import Bools


@dataclass(frozen=True, eq=False)
class Withdrawn:
    """Which of a file's rows were withdrawn, and no import has brought back."""

    purged: Bools
    retracted: Bools


def free_tag(history: History, tag: bytes) -> tuple[bytes, list[bytes]]:
    """The id for a file with this hash, and the ids that it had before.

    A retraction is for good, so going back to a file takes another id.
    """
    void = []
    while history.is_void(tag):
        void.append(tag)
        tag = sha256(tag).digest()[: kinds.TAG_BYTES]
    return tag, void


def retracted_without_words(history: History, rows: Rows) -> list[bytes]:
    """The id under which the first release imported this file, if it then retracted it.

    That release dropped comments and references, so a file that has any had another id. Later
    releases say in a retraction how many rows the import had.
    """
    if not ((rows.table.comments or rows.table.refs) and 0 in history.retracted.values()):
        return []
    tag, _ = batches_of(replace(rows.table, comments=None, refs=None))
    return [tag] if history.retracted.get(tag) == 0 else []


def with_first_times(history: History, rows: Rows) -> tuple[Rows, Bools]:
    """For a file with no dates: each row that was seen before gets the time that it had then.

    Two equal rows may be one rating or two, and only their files can tell. A file is a *version* of
    an earlier import if the two share more than half of the smaller one's rows, and a row was seen
    before if it is in such an import or was withdrawn. The second result says which of the other
    rows are equal to a row of an import that this file is no version of.
    """
    times, seen = rows.table.time_ms.copy(), np.zeros(len(rows), bool)
    own, versions, others = PrintSet(rows.entry), [], []
    for entries, first in _undated_imports(history):
        shared = own.has(entries)
        if 2 * shared.sum() > min(len(entries), len(rows)):
            versions.append((entries[shared], first[shared]))
        else:
            others.append(entries[shared])
    if versions:
        entries, first = map(np.concatenate, zip(*versions, strict=True))
        order = np.lexsort((first, entries))
        seen = PrintSet(entries).has(rows.entry)
        times[seen] = first[order][np.searchsorted(entries[order], rows.entry[seen])]
    for note in history.withdrawals:
        marks = PrintSet(note.marks)
        for time_ms, time in zip(note.undated_times, of_times(note.undated_times), strict=True):
            marked = ~seen & _marked(rows, time, marks, note.purged)
            times[marked], seen = time_ms, seen | marked
    alike = ~seen & PrintSet(*others).has(rows.entry)
    return Rows(replace(rows.table, time_ms=times), rows.secret) if seen.any() else rows, alike


def _undated_imports(history: History) -> Iterator[tuple[Prints, NDArray[np.int64]]]:
    """The entries of each, and the times that they were given."""
    for tag in [*history.standing]:
        if history.is_undated(tag) and (held := [*history.rows_of(tag)]):
            yield (
                np.concatenate([part.rows.entry[chosen] for part, chosen in held]),
                np.concatenate([part.rows.table.time_ms[chosen] for part, chosen in held]),
            )


def _marked(rows: Rows, times: Prints, marks: PrintSet, purged: bool) -> Bools:
    """Which rows have one of these marks, if they are of these times."""
    if purged:
        return marks.has(marks_of(rows.pair ^ times))
    # The first release stores no scales, so what it stored is marked by its statement alone.
    return marks.has(marks_of(rows.reading ^ times)) | marks.has(marks_of(rows.statement ^ times))


def withdrawn(history: History, rows: Rows, void: Collection[bytes]) -> Withdrawn:
    """`void` has the ids under which this very file was withdrawn, for which no note is needed."""
    if not (history.withdrawals or void):
        return Withdrawn(np.zeros(len(rows), bool), np.zeros(len(rows), bool))

    def marked(purged: bool) -> Bools:
        marks = (note.marks for note in history.withdrawals if note.purged == purged)
        return _marked(rows, of_times(rows.table.time_ms), PrintSet(*marks), purged)

    held = PrintSet(*(part.rows.dated(part.rows.statement) for part in history.parts.values()))
    absent = ~held.has(rows.dated(rows.statement))
    noted = {note.label for note in history.withdrawals if note.purged}
    unnoted = any(history.is_purged(tag) and history.importer + tag not in noted for tag in void)
    purged = absent & (marked(purged=True) | unnoted)
    return Withdrawn(purged, absent & ~purged & marked(purged=False))


def conflicts(history: History, rows: Rows, leaving: Collection[bytes]) -> int:
    """How many rows share rater, service and time with a row that is not in this file."""
    others = [part.rows for part in history.parts.values() if part.tag not in leaving]
    if not others:
        return 0
    entries = PrintSet(rows.dated(rows.entry))
    pairs = (held.dated(held.pair)[~entries.has(held.dated(held.entry))] for held in others)
    return int(PrintSet(*pairs).has(rows.dated(rows.pair)).sum())
