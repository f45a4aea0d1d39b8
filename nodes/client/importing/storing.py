"""Making an import hold its rows, and retracting imports without taking rows from the others."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from nodes.client.importing import notes
from nodes.client.importing.batches import batches_of, subset
from nodes.client.importing.fingerprints import PrintSet, Rows
from nodes.client.importing.history import History, Part
from nodes.community import kinds
from nodes.session import Session, in_parallel
from nodes.trust.feedback import Bools
from overlay.errors import OverLimit
from overlay.records import Record
from overlay.runtime import in_thread

_RECORDS_IN_FLIGHT = 8


class Store:
    """Writes one key's imports in one community, and keeps their history up to date.

    The imports that are `leaving` are about to be retracted, so nothing is borrowed from them.
    """

    def __init__(
        self,
        session: Session,
        community: str,
        history: History,
        leaving: Collection[bytes] = (),
        has_notes: bool = True,
    ) -> None:
        self._session, self._community, self._history = session, community, history
        self._leaving, self._has_notes = set(leaving), has_notes
        self.written: list[Record] = []

    def to_store(self, tag: bytes, rows: Rows, wanted: Bools) -> tuple[Bools, dict[bytes, bytes]]:
        """Which of the wanted rows the import must store, and what it can borrow instead."""
        history, lacking, borrowed = self._history, wanted.copy(), dict[bytes, bytes]()
        if not history.parts:
            return lacking, borrowed
        copies = rows.dated(rows.copy)
        own = (
            part.rows.dated(part.rows.copy)[chosen]
            for part, chosen in history.rows_of(tag)
            if part.tag not in self._leaving
        )
        lacking &= ~PrintSet(*own).has(copies)
        sought, found = PrintSet(copies[lacking]), []
        for part in self._lenders() if lacking.any() else ():
            held = part.rows.dated(part.rows.copy)
            if (lent := sought.has(held)).any():
                borrowed[part.name] = part.as_bits(lent)
                found.append(held[lent])
        return lacking & ~PrintSet(*found).has(copies), borrowed

    async def add_batches(
        self,
        tag: bytes,
        batches: Sequence[kinds.Batch],
        sent: Callable[[int], None] = lambda _: None,
    ) -> None:
        remaining = iter(batches)

        async def send() -> None:
            for batch in remaining:
                body, newest = replace(batch, tags=tag), np.frombuffer(batch.time_ms, "<i8").max()
                record = await self._session.sign(self._community, body, int(newest))
                await self.write([record])
                self._history.add_part(record, body)
                sent(len(batch))

        await in_parallel(send, _RECORDS_IN_FLIGHT // 2)

    async def add_note(self, tag: bytes, note: notes.Note) -> None:
        replies = await in_thread(notes.replies_for, note, self._history.importer, tag)
        await self.write([await self._session.sign(self._community, r, 0) for r in replies])
        if isinstance(note, notes.Loan):
            self._history.standing[tag].loans.append(note)

    async def write(self, records: Sequence[Record]) -> None:
        remaining = iter(records)

        async def send() -> None:
            for record in remaining:
                await self._session.write(self._community, record)
                self.written.append(record)

        await in_parallel(send, min(len(records), _RECORDS_IN_FLIGHT))

    async def keep_borrowed_rows(self) -> None:
        """Give the imports that stay the rows that they borrow from those that are leaving."""
        history = self._history
        names = {part.name for part in history.parts.values() if part.tag in self._leaving}
        borrowers = [
            tag
            for tag, each in history.standing.items()
            if tag not in self._leaving and any(names & loan.rows.keys() for loan in each.loans)
        ]
        # The smallest stores them and the others borrow them, as if it had been imported first.
        for tag in await in_thread(sorted, borrowers, key=history.size_of):
            for part, chosen in [*history.rows_of(tag)]:
                if part.name in names:
                    await self._keep(tag, part, chosen)

    async def _keep(self, tag: bytes, part: Part, chosen: Bools) -> None:
        lacking, borrowed = await in_thread(self.to_store, tag, part.rows, chosen)
        try:
            if lacking.any():
                _, batches = await in_thread(batches_of, subset(part.rows.table, lacking))
                await self.add_batches(tag, batches)
            if borrowed:
                await self.add_note(tag, notes.Loan(borrowed, undated=False))
        except OverLimit as error:
            raise OverLimit(
                f"{error}. Import {tag.hex()} has some of the same rows, and there is no room to "
                "keep them for it: retract that one first"
            ) from None

    def _lenders(self) -> list[Part]:
        # A copy in doubt may hold an import that has been retracted elsewhere.
        if self._history.degraded or not self._has_notes:
            return []
        return [part for part in self._history.parts.values() if part.tag not in self._leaving]
