"""Records in a temporary file, so that memory stays small while a community is worked through."""

import tempfile
from array import array
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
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
def temporary_space(folder: Path | None = None) -> Iterator[None]:
    """Names the folder in any error from a temporary file there."""
    try:
        yield
    except OSError as error:
        where = folder or f"the temporary folder {tempfile.tempdir or ''}".strip()
        raise SpoolError(
            f"cannot keep the records in {where} ({error.strerror}): make room there"
            + ("" if folder else ", or set TMPDIR to another folder")
        ) from None


def in_pages(records: Iterable[bytes]) -> Iterator[list[bytes]]:
    """Some at a time. Only the last page can be empty."""
    page, size = [], 0
    for data in records:
        page.append(data)
        size += len(data)
        if size >= limits.BATCH_BYTES:
            yield page
            page, size = [], 0
    yield page


class RecordFile:
    """Records' bytes, numbered in order of arrival. It takes 8 bytes of memory for each."""

    def __init__(self, folder: Path | None = None) -> None:
        self._folder, self._ends = folder, array("q", [0])
        with temporary_space(folder):
            self._file = tempfile.TemporaryFile(buffering=0, dir=folder)  # noqa: SIM115 (see `close`)

    def close(self) -> None:
        self._file.close()

    def __len__(self) -> int:
        return len(self._ends) - 1

    def __getitem__(self, number: int) -> bytes:
        start, end = self._ends[number], self._ends[number + 1]
        with temporary_space(self._folder):
            return platform.read_at(self._file.fileno(), end - start, start)

    @property
    def size(self) -> int:
        return self._ends[-1]

    def clear(self) -> None:
        del self._ends[1:]

    def extend(self, records: list[bytes]) -> None:
        data = memoryview(b"".join(records))
        with temporary_space(self._folder):
            self._file.seek(self.size)
            while data:
                data = data[self._file.write(data) :]
        for record in records:
            self._ends.append(self.size + len(record))

    def pages(self, numbers: Iterable[int]) -> Iterator[list[bytes]]:
        return in_pages(map(self.__getitem__, numbers))


class Spool:
    """An audit's verified records, and sets of them."""

    def __init__(self) -> None:
        self.numbers: dict[bytes, int] = {}
        self._file = RecordFile()
        self._superseding: dict[int, Lineage] = {}

    def close(self) -> None:
        self._file.close()

    @property
    def size(self) -> int:
        return self._file.size

    @property
    def everything(self) -> RecordSet:
        return (1 << len(self.numbers)) - 1

    def add(self, records: list[Record]) -> None:
        self._file.extend([record.data for record in records])
        for record in records:
            if (lineage := kinds.lineage(record)).erases or lineage.sequence:
                self._superseding[len(self.numbers)] = lineage
            self.numbers[record.id] = len(self.numbers)

    def set_of(self, ids: list[bytes]) -> RecordSet:
        bits = np.zeros(len(self.numbers), bool)
        bits[[self.numbers[id_] for id_ in ids]] = True
        return int.from_bytes(np.packbits(bits, bitorder="little").tobytes(), "little")

    def pages(self, records: RecordSet) -> Iterator[list[bytes]]:
        """The records' bytes, some at a time."""
        packed = records.to_bytes((records.bit_length() + 7) // 8, "little")
        bits = np.unpackbits(np.frombuffer(packed, np.uint8), bitorder="little")
        return self._file.pages(np.flatnonzero(bits).tolist())

    def superseders(self, records: RecordSet) -> Superseders:
        return Superseders(each for n, each in [*self._superseding.items()] if records >> n & 1)

    def unaccounted(self, due: RecordSet, held: RecordSet) -> int:
        """How many of `due` are neither held, nor superseded by what is."""
        if not due & ~held:
            return 0
        supersedes = self.superseders(held).supersedes
        absent = (Record.parse(data) for page in self.pages(due & ~held) for data in page)
        return sum(not supersedes(kinds.lineage(record)) for record in absent)
