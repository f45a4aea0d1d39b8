"""All that a community holds about one key's imports."""

from collections import defaultdict
from collections.abc import Iterator, Set
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from nodes.client.importing import notes
from nodes.client.importing.batches import table_of
from nodes.client.importing.fingerprints import Rows, secret_of
from nodes.community import kinds
from nodes.session import Session
from nodes.trust.feedback import Bools, Ints
from overlay.records import Record
from overlay.runtime import in_thread


@dataclass(eq=False)
class Part:
    """One stored record of an import."""

    record: Record
    batch: kinds.Batch
    secret: bytes

    @property
    def tag(self) -> bytes:
        return self.batch.tags

    @property
    def name(self) -> bytes:
        return self.record.id[: notes.LENDER_BYTES]

    @cached_property
    def rows(self) -> Rows:
        return Rows(table_of(self.batch), self.secret)

    def as_bits(self, chosen: Bools) -> bytes:
        return np.packbits(chosen[self._by_time]).tobytes()

    def from_bits(self, bits: bytes) -> Bools:
        chosen = np.zeros(len(self.batch), bool)
        chosen[self._by_time] = np.unpackbits(np.frombuffer(bits, np.uint8), count=len(chosen))
        return chosen

    @cached_property
    def _by_time(self) -> Ints:
        return np.argsort(np.frombuffer(self.batch.time_ms, "<i8"), kind="stable")


@dataclass(eq=False)
class Import:
    """An import that stands."""

    parts: list[Part] = field(default_factory=list)
    loans: list[notes.Loan] = field(default_factory=list)
    records: list[Record] = field(default_factory=list)
    """Those of its parts and of its notes."""


class History:
    """Use `read`. The fingerprints are by the reader's own secret."""

    def __init__(self, importer: bytes, secret: bytes, degraded: bool) -> None:
        self.importer, self.secret, self.degraded = importer, secret, degraded
        self.standing: dict[bytes, Import] = defaultdict(Import)
        self.parts: dict[bytes, Part] = {}
        """By name."""
        self.retracted: dict[bytes, int] = {}
        """By tag, the rows that its retraction says it had, or 0."""
        self.purged: set[bytes] = set()
        """The labels that founders have erased."""
        self.withdrawals: list[notes.Withdrawal] = []

    @classmethod
    async def read(cls, session: Session, community: str, importer: bytes) -> "History":
        founders = (roster := await session.roster()).founders | roster.standing.former_founders
        records, degraded = await session.written_by(community, {importer, *founders}, _is_relevant)
        history = cls(importer, secret_of(session.identity), degraded)
        await in_thread(history._take_in, records, founders)
        return history

    def is_purged(self, tag: bytes) -> bool:
        return self.importer + tag in self.purged

    def is_void(self, tag: bytes) -> bool:
        return tag in self.retracted or self.is_purged(tag)

    def add_part(self, record: Record, batch: kinds.Batch) -> None:
        part = Part(record, batch, self.secret)
        if self.parts.setdefault(part.name, part) is part:
            self.standing[part.tag].parts.append(part)

    def rows_of(self, tag: bytes) -> Iterator[tuple[Part, Bools]]:
        """Where an import's rows are stored: its own parts, and then those that it borrows from."""
        found = self.standing.get(tag, Import())
        for part in found.parts:
            yield part, np.ones(len(part.batch), bool)
        for loan in found.loans:
            for name, bits in loan.rows.items():
                if name in self.parts:  # Otherwise it was purged, or a later note replaces this.
                    yield self.parts[name], self.parts[name].from_bits(bits)

    def size_of(self, tag: bytes) -> int:
        """How many distinct entries an import has."""
        entries = [part.rows.dated(part.rows.entry)[chosen] for part, chosen in self.rows_of(tag)]
        return len(np.unique(np.concatenate(entries))) if entries else 0

    def is_undated(self, tag: bytes) -> bool:
        """A note says so only where the rows do not show it by having one time."""
        if any(loan.undated for loan in self.standing[tag].loans):
            return True
        times: set[int] = set()
        for part, chosen in self.rows_of(tag):
            column = np.frombuffer(part.batch.time_ms, "<i8")[chosen]
            if len(times := times | {column.min(), column.max()} if len(column) else times) > 1:
                return False
        return True

    def _take_in(self, records: list[Record], founders: Set[bytes]) -> None:
        replies: dict[bytes, list[tuple[Record, kinds.ReplyRecord]]] = defaultdict(list)
        for record in sorted(kinds.standing(records), key=lambda record: record.id):
            match body := kinds.reread(record)[1]:
                case kinds.Purge():
                    self.purged.update(body.labels)
                case kinds.ReplyRecord() if body.to == notes.about(self.importer):
                    replies[record.author].append((record, body))
                case _ if record.author != self.importer:
                    pass
                case kinds.Retraction():
                    rows = body.details.get("rows", 0)
                    self.retracted[body.tag] = max(rows, self.retracted.get(body.tag, 0))
                case kinds.Batch():
                    self.add_part(record, body)
                    self.standing[body.tags].records.append(record)
        for author, written in replies.items():
            self._take_notes(author, written, author in founders)

    def _take_notes(
        self, author: bytes, written: list[tuple[Record, kinds.ReplyRecord]], is_founder: bool
    ) -> None:
        for tag, note in notes.notes_in(body for _, body in written):
            if isinstance(note, notes.Loan):
                if author == self.importer:
                    self.standing[tag].loans.append(note)
            # A withdrawal is noted first, and takes effect with its tombstone.
            elif note.purged:
                if is_founder and note.label in self.purged:
                    self.withdrawals.append(note)
            elif author == self.importer and note.label[-kinds.TAG_BYTES :] in self.retracted:
                self.withdrawals.append(note)
        for record, body in written:
            if author == self.importer and body.tag in self.standing:
                self.standing[body.tag].records.append(record)


def _is_relevant(body: kinds.Body) -> bool:
    match body:
        case kinds.Batch():
            return bool(body.raters)
        case kinds.ReplyRecord():
            return body.service == notes.SERVICE
    return isinstance(body, kinds.Retraction | kinds.Purge)
