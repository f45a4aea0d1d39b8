"""Listing, retracting and purging imports, and noting which rows that takes out."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from hashlib import sha256

import numpy as np

from nodes.client.importing import notes
from nodes.client.importing.fingerprints import PrintSet
from nodes.client.importing.history import History, Part
from nodes.client.importing.storing import Store
from nodes.community import kinds
from nodes.results import ImportSummary, Receipt
from nodes.session import Session
from nodes.trust.phrases import count
from overlay import wire
from overlay.errors import NotFound, OverLimit
from overlay.identity import ID_BYTES
from overlay.records import RECORD_ID_BYTES, Record
from overlay.runtime import in_thread

log = logging.getLogger(__name__)


async def list_imports(session: Session, community: str) -> list[ImportSummary]:
    """A retracted import is erased, so it is listed only if its retraction gives its rows."""
    history = await History.read(session, community, bytes.fromhex(session.identity.id))
    sizes = await in_thread(lambda: {tag: history.size_of(tag) for tag in [*history.standing]})
    sizes |= {tag: rows for tag, rows in history.retracted.items() if rows}
    if not sizes and await session.ask(community, "exists") is not True:
        raise NotFound(f"there is no community {community!r}")
    return [
        ImportSummary(id=tag.hex(), rows=sizes[tag], retracted=tag in history.retracted)
        for tag in sorted(sizes, key=kinds.tag_number)
    ]


async def retract(session: Session, community: str, tag: bytes) -> Receipt:
    """Withdraw an import, or anything else that this key wrote under a tag."""
    importer = bytes.fromhex(session.identity.id)
    history = await History.read(session, community, importer)
    if tag not in history.standing:
        return await session.retract(community, tag)
    retraction = kinds.Retraction(tag, {"rows": await in_thread(history.size_of, tag)})
    store = Store(session, community, history, leaving=[tag])
    await store.keep_borrowed_rows()
    if not await session.formats.has_first_release(kinds.community_key(community)):
        await _note(store, history, history.standing[tag].parts, importer + tag, purged=False)
    return replace(await session.post(community, retraction), id=tag.hex())


async def note_purge(session: Session, community: str, label: bytes) -> list[str]:
    """As a founder, before a purge: note the imported rows that erasing this label takes out.

    Returns a warning if the purge leaves some of the import's rows, because others store them.
    A key that is purged whole can write no more, so its rows need no note.
    """
    importer, key = label[:ID_BYTES], kinds.community_key(community)
    if len(label) == RECORD_ID_BYTES:
        _, found = await session.overlay.query(key, "fetch", key, [label])
        importer = next((Record.parse(data).author for data in wire.items(found, "records")), b"")
    if not importer or importer == label:
        return []
    history = await History.read(session, community, importer)
    parts = [p for p in history.parts.values() if label in (p.record.id, importer + p.tag)]
    await _note(Store(session, community, history), history, parts, label, purged=True)
    return await in_thread(_warn_of_rows_that_stay, history, label.removeprefix(importer))


def _warn_of_rows_that_stay(history: History, tag: bytes) -> list[str]:
    own = PrintSet(*(p.rows.dated(p.rows.entry)[chosen] for p, chosen in history.rows_of(tag)))
    staying, holders = [], set()
    for part in history.parts.values() if tag in history.standing else ():
        entries = part.rows.dated(part.rows.entry)
        if part.tag != tag and (shared := own.has(entries)).any():
            staying.append(entries[shared])
            holders.add(part.tag.hex())
    if not staying:
        return []
    return [
        f"this purge leaves {count(len(np.unique(np.concatenate(staying))), 'row')} of the import, "
        "which the same key has also imported under another id. To erase them, also purge "
        + ", ".join(sorted(holders))
    ]


async def _note(
    store: Store, history: History, parts: Sequence[Part], label: bytes, purged: bool
) -> None:
    if not parts:
        return
    note = await in_thread(_withdrawal, history, parts, label, purged)
    try:
        await store.add_note(sha256(b"withdrawal" + label).digest()[: kinds.TAG_BYTES], note)
    except OverLimit as error:  # A full shard must still take the tombstone.
        log.warning("%s, so a changed copy of the file could bring these rows back", error)


def _withdrawal(
    history: History, parts: Sequence[Part], label: bytes, purged: bool
) -> notes.Withdrawal:
    """For the rows of these parts that no other part holds."""
    staying = {*history.parts.values()} - {*parts}
    held = PrintSet(*(part.rows.dated(part.rows.statement) for part in staying))
    marks, times = [], []
    for rows in (part.rows for part in parts):
        gone = ~held.has(rows.dated(rows.statement))
        marks.append(notes.marks_of(rows.dated(rows.pair if purged else rows.reading))[gone])
        times.append(rows.table.time_ms[gone])
    undated = np.unique(np.concatenate(times))
    undated = undated if history.is_undated(parts[0].tag) else undated[:0]
    return notes.Withdrawal(label, purged, np.concatenate(marks), undated)
