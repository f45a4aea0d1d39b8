"""Recognising, among a file's rows, those that were imported or withdrawn before."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from hashlib import sha256

import numpy as np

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


def with_first_times(history: History, rows: Rows) -> Rows:
    """For a file with no dates: each row that was seen before gets the time that it had then."""
    times, seen = rows.table.time_ms.copy(), np.zeros(len(rows), bool)
    undated = {
        (part.name, chosen.tobytes()): (part.rows, chosen)
        for tag in [*history.standing]
        if history.is_undated(tag)
        for part, chosen in history.rows_of(tag)
    }
    if undated:
        entries = np.concatenate([held.entry[chosen] for held, chosen in undated.values()])
        first = np.concatenate([held.table.time_ms[chosen] for held, chosen in undated.values()])
        order = np.lexsort((first, entries))
        seen = PrintSet(entries).has(rows.entry)
        times[seen] = first[order][np.searchsorted(entries[order], rows.entry[seen])]
    for note in history.withdrawals:
        marks, prints = PrintSet(note.marks), rows.pair if note.purged else rows.statement
        for time_ms, time in zip(note.undated_times, of_times(note.undated_times), strict=True):
            marked = ~seen & marks.has(marks_of(prints ^ time))
            times[marked], seen = time_ms, seen | marked
    return Rows(replace(rows.table, time_ms=times), rows.secret) if seen.any() else rows


def withdrawn(history: History, rows: Rows, void: Collection[bytes]) -> Withdrawn:
    """`void` has the ids under which this very file was withdrawn, for which no note is needed."""
    if not (history.withdrawals or void):
        return Withdrawn(np.zeros(len(rows), bool), np.zeros(len(rows), bool))

    def marked(purged: bool, prints: Prints) -> Bools:
        marks = (note.marks for note in history.withdrawals if note.purged == purged)
        return PrintSet(*marks).has(marks_of(rows.dated(prints)))

    held = PrintSet(*(part.rows.dated(part.rows.statement) for part in history.parts.values()))
    absent = ~held.has(rows.dated(rows.statement))
    noted = {note.label for note in history.withdrawals if note.purged}
    unnoted = any(history.is_purged(tag) and history.importer + tag not in noted for tag in void)
    purged = absent & (marked(True, rows.pair) | unnoted)
    return Withdrawn(purged, absent & ~purged & marked(False, rows.statement))


def conflicts(history: History, rows: Rows, leaving: Collection[bytes]) -> int:
    """How many rows share rater, service and time with a row that is not in this file."""
    others = [part.rows for part in history.parts.values() if part.tag not in leaving]
    if not others:
        return 0
    entries = PrintSet(rows.dated(rows.entry))
    pairs = (held.dated(held.pair)[~entries.has(held.dated(held.entry))] for held in others)
    return int(PrintSet(*pairs).has(rows.dated(rows.pair)).sum())
