"""A community's verified records in a temporary file, so that an audit's memory stays small."""

import tempfile
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeAlias

import numpy as np

from nodes.community import kinds
from overlay import limits, platform
from overlay.errors import Unavailable
from overlay.records import Record
from overlay.supersession import Lineage, Superseders

RecordSet: TypeAlias = int
"""A set of a spool's records, as a bit for each."""


class SpoolError(Unavailable):
    """This machine's temporary folder failed, which is no replica's fault."""


@contextmanager
def _naming_the_folder() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SpoolError(
            f"cannot keep the records in the temporary folder {tempfile.tempdir or ''} "
            f"({error.strerror}): make room there, or set TMPDIR to another folder"
        ) from None


class Spool:
    """Records are numbered in order of arrival."""

    def __init__(self) -> None:
        self.numbers: dict[bytes, int] = {}
        with _naming_the_folder():
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 (see `close`)
        self._ends = array("q", [0])
        self._superseding: dict[int, Lineage] = {}

    def close(self) -> None:
        self._file.close()

    @property
    def size(self) -> int:
        return self._ends[-1]

    @property
    def everything(self) -> RecordSet:
        return (1 << len(self.numbers)) - 1

    def add(self, records: list[Record]) -> None:
        data = memoryview(b"".join(record.data for record in records))
        with _naming_the_folder():
            self._file.seek(self.size)  # An earlier write may have failed halfway.
            while data:
                data = data[self._file.write(data) :]
        for record in records:
            if (lineage := kinds.lineage(record)).erases or lineage.sequence:
                self._superseding[len(self.numbers)] = lineage
            self.numbers[record.id] = len(self.numbers)
            self._ends.append(self.size + len(record.data))

    def set_of(self, ids: list[bytes]) -> RecordSet:
        bits = np.zeros(len(self.numbers), bool)
        bits[[self.numbers[id_] for id_ in ids]] = True
        return int.from_bytes(np.packbits(bits, bitorder="little").tobytes(), "little")

    def pages(self, records: RecordSet) -> Iterator[list[bytes]]:
        """The records' bytes, some at a time."""
        packed = records.to_bytes((records.bit_length() + 7) // 8, "little")
        bits = np.unpackbits(np.frombuffer(packed, np.uint8), bitorder="little")
        numbers, ends = np.flatnonzero(bits), self._ends
        page, size = [], 0
        for n in numbers.tolist():
            page.append(platform.read_at(self._file.fileno(), ends[n + 1] - ends[n], ends[n]))
            size += len(page[-1])
            if size >= limits.BATCH_BYTES:
                yield page
                page, size = [], 0
        yield page

    def superseders(self, records: RecordSet) -> Superseders:
        return Superseders(each for n, each in [*self._superseding.items()] if records >> n & 1)

    def unaccounted(self, due: RecordSet, held: RecordSet) -> int:
        """How many of `due` are neither held, nor superseded by what is."""
        if not due & ~held:
            return 0
        supersedes = self.superseders(held).supersedes
        absent = (Record.parse(data) for page in self.pages(due & ~held) for data in page)
        return sum(not supersedes(kinds.lineage(record)) for record in absent)
