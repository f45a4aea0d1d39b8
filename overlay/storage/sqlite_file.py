"""The two jobs that need SQLite's file format (sqlite.org/fileformat2.html) and not SQL.

*Carving* finds rows in a file that SQLite can no longer read. It does not follow the tree, which
may be what is damaged. It looks in every page for the bytes that begin a record's payload. Before
them in the page lie the rest of the row's cell:

    ... | size of data | key | id | data: public key, signature, payload | first overflow page

In pages of 1 KiB or less, a cell can end before the payload. There it also looks for rows' headers.

*Wiping* zeroes the unused middle of the table's pages. When SQLite moves rows between pages it can
leave old copies there, even with `secure_delete`, and those outlive the deletion of the row.
SQLite's own remedy is VACUUM, which writes three times the file's size while the node's reads and
writes wait. Any writer could cause that with one retraction. Wiping reads the file once, in short
steps, and needs no free space.
"""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from overlay import limits, platform
from overlay.identity import ID_BYTES
from overlay.records import PAYLOAD_AT, RECORD_ID_BYTES, record_id
from overlay.storage.page_layout import PAGE_BYTES, SAMPLE_BYTES, PageLayout, likely_layouts

_PAYLOAD_START = re.compile(rb"(?:\x94|\xdc\0\x04|\xdd\0\0\0\x04)(?:\xc4|\xc5\0|\xc6\0\0\0)\x14")
"""In msgpack: a list of four, whose first item is 20 bytes."""
_COLUMNS_BYTES = ID_BYTES + RECORD_ID_BYTES
_PAYLOAD_IN_ROW = _COLUMNS_BYTES + PAYLOAD_AT
_LONGEST_ROW_START = 7 + _PAYLOAD_IN_ROW + 10
"""A row's header and columns, up to the end of the longest form of a payload's start."""
_ROW_HEADER = re.compile(rb"(?s)(?=((?:[\5-\7]\x34.|[\5-\7].\x4c|.\x34\x4c).[\x80-\xff]{0,2}.))")
"""Its length, two blobs' types and the data's size. One of the first three may be damaged."""
_INDEX_PAGES = (b"\x02", b"\x0a")
_TABLE_LEAF = 13
"""The first byte of such a page. Overflow and free-list pages begin with a page number."""
MOST_PAGES = (_TABLE_LEAF << 24) - 1
"""In a file of this many pages (893 GB), no page number begins as a table's leaf does."""
_LEAF_HEADER_BYTES = 8
_POINTER_BYTES = 4
_LOG_HEADER_BYTES, _FRAME_HEADER_BYTES = 32, 24


@dataclass(frozen=True, slots=True)
class Row:
    """A row as it was found. Any of its columns may be damaged."""

    key: bytes
    id: bytes
    data: bytes


class Carver:
    """Finds the rows in a database file and its write-ahead log. Either may be missing."""

    def __init__(self, path: Path, wanted: Callable[[bytes, bytes], bool]) -> None:
        self.read_failed = False
        """Whether the disk refused a read. Such a page is passed over."""
        self._path, self._wanted, self._layout = path, wanted, PageLayout()
        self._places: dict[int, tuple[int, int]] = {}
        """By page number, the file and offset of the version of the page that is current."""

    def rows(self) -> Iterator[Row]:
        """Those for whose key and id `wanted` is true, and maybe others. Some may come twice."""
        with ExitStack() as stack:
            files = [
                stack.enter_context(path.open("rb")).fileno() if path.exists() else None
                for path in (self._path, Path(f"{self._path}-wal"))
            ]
            starts = (b"" if file is None else self._sample(file) for file in files)
            for layout in likely_layouts(*starts):
                self._layout, self._places = layout, {}
                yield from self._rows_of(*files)

    def _rows_of(self, database: int | None, log: int | None) -> Iterator[Row]:
        doubtful: dict[tuple[int, int], None] = {}
        for file, commits in (database, self._whole_file), (log, self._commits):
            if file is None:
                continue
            for pages in commits(file):
                self._places.update((number, (file, at)) for number, at in pages)
                for _, at in pages:
                    for row in self._rows_in(self._read(file, at, self._layout.usable)):
                        if record_id(row.data) != row.id:
                            doubtful[file, at] = None
                        yield row
        # A damaged frame can pass for the end of a commit, before the rest of a long row.
        for place in doubtful:
            yield from self._rows_in(self._read(*place, self._layout.usable))

    def _sample(self, file: int) -> bytes:
        """The start of a file, in pieces, so that a read error costs only one of them."""
        places = range(0, min(SAMPLE_BYTES, os.fstat(file).st_size), PAGE_BYTES)
        return b"".join(self._read(file, at, PAGE_BYTES).ljust(PAGE_BYTES, b"\0") for at in places)

    def _whole_file(self, file: int) -> Iterator[list[tuple[int, int]]]:
        yield list(enumerate(range(0, os.fstat(file).st_size, self._layout.size), 1))

    def _commits(self, log: int) -> Iterator[list[tuple[int, int]]]:
        """The number and offset of the pages of each commit. Checksums are not looked at."""
        salts, pages = self._read(log, 16, 8), []
        step = _FRAME_HEADER_BYTES + self._layout.size
        for at in range(_LOG_HEADER_BYTES, os.fstat(log).st_size - step + 1, step):
            frame = self._read(log, at, _FRAME_HEADER_BYTES)
            # Both salts change when the log starts again. If just one differs, that is damage.
            if frame[8:12] == salts[:4] or frame[12:16] == salts[4:]:
                pages.append((int.from_bytes(frame[:4]), at + _FRAME_HEADER_BYTES))
                if any(frame[4:8]):
                    yield pages
                    pages = []

    def _rows_in(self, page: bytes) -> Iterator[Row]:
        for key_at in self._key_places(page):
            if not self._wanted(*_key_and_id(page[key_at:])):
                continue
            plain = None
            for columns in self._readings(page[key_at - 4 : key_at], page[key_at:]):
                row = Row(*_key_and_id(columns), columns[_COLUMNS_BYTES:])
                if record_id(row.data) == row.id:
                    yield row
                    break
                plain = plain or row
            else:
                if plain and _repeats_key(plain):
                    yield plain

    def _key_places(self, page: bytes) -> list[int]:
        """Where in the page a row's key may begin."""
        places = {match.start() - _PAYLOAD_IN_ROW for match in _PAYLOAD_START.finditer(page)}
        if self._layout.least_local_bytes < _LONGEST_ROW_START and page[:1] not in _INDEX_PAGES:
            for match in _ROW_HEADER.finditer(page):
                # Both the header's first byte and its last digit say where it ends.
                places.update({match.start() + page[match.start()], match.end(1)})
        return sorted(at for at in places if _LEAF_HEADER_BYTES <= at < len(page))

    def _readings(self, before: bytes, cell: bytes) -> Iterator[bytes]:
        """The columns as the cell states them, and then as they would be with one bit put right."""
        for attempt, (data_bytes, header_bytes) in enumerate(_sizes(before)):
            size = _COLUMNS_BYTES + data_bytes
            local = self._layout.local_bytes(header_bytes + size) - header_bytes
            if local == size:
                yield cell[:size]
                continue
            first = int.from_bytes(cell[local : local + _POINTER_BYTES])
            count = -((local - size) // (self._layout.usable - _POINTER_BYTES))
            for chain in [self._chain(first, count)] if attempt else self._chains(first, count):
                rest = (self._page(n, self._layout.usable)[_POINTER_BYTES:] for n in chain)
                yield b"".join([cell[:local], *rest])[:size]

    def _chains(self, first: int, count: int) -> Iterator[list[int]]:
        """The overflow pages as they are linked, and then with one bit of one link put right."""
        yield (chain := self._chain(first, count))
        for step, number in enumerate(chain):
            # Pages mostly follow each other, and a link that does is not the damaged one.
            if step == 0 or number != chain[step - 1] + 1:
                for other in (number ^ 1 << bit for bit in range(8 * _POINTER_BYTES)):
                    rest = self._chain(other, count - step)
                    if len(rest) == count - step and self._next(rest[-1]) == 0:
                        yield chain[:step] + rest

    def _chain(self, first: int, count: int) -> list[int]:
        """It ends early at a link that leads to no page."""
        chain = [first]
        while len(chain) < count and chain[-1] in self._places:
            chain.append(self._next(chain[-1]))
        return chain

    def _next(self, number: int) -> int:
        return int.from_bytes(self._page(number, _POINTER_BYTES))

    def _page(self, number: int, size: int) -> bytes:
        return self._read(*self._places[number], size) if number in self._places else b""

    def _read(self, file: int, at: int, size: int) -> bytes:
        try:
            return platform.read_at(file, size, at)
        except OSError:
            self.read_failed = True
            return b""


def _sizes(before: bytes) -> Iterator[tuple[int, int]]:
    """Sizes of the data and of the row's header, from the four bytes before the key.

    The header ends with 12 plus twice the size, in two to four digits of seven bits. All digits
    but the last have their top bit set, and the byte before them does not.
    """
    stated = 2 if before[-3] < 0x80 else 3 if before[-4] < 0x80 else 4
    for digits in stated, *({2, 3, 4} - {stated}):
        number = sum((before[-1 - n] & 0x7F) << 7 * n for n in range(digits))
        for flip in 0, *(1 << bit for bit in range(1, 7 * digits) if digits == stated):
            if 0 < (size := ((number ^ flip) - 12) // 2) <= limits.RECORD_BYTES:
                yield size, 3 + digits


def _key_and_id(columns: bytes) -> tuple[bytes, bytes]:
    return columns[:ID_BYTES], columns[ID_BYTES:_COLUMNS_BYTES]


def _repeats_key(row: Row) -> bool:
    """Other bytes can look like a row by chance, but a record's payload begins with its key."""
    start = _PAYLOAD_START.match(row.data, PAYLOAD_AT)
    again = row.data[start.end() :] if start else b""
    return sum(a == b for a, b in zip(row.key, again, strict=False)) >= ID_BYTES // 2


def wipe(file: int, first_page: int, count: int) -> bool:
    """Zero the unused middle of these pages, and say whether the file goes on after them.

    The caller holds SQLite's write lock and the log is empty, so nothing else writes to the file.
    Only bytes that no reader uses change, so a reader or a crash at any point does no harm.
    """
    wrote = False
    for at in range(first_page * PAGE_BYTES, (first_page + count) * PAGE_BYTES, PAGE_BYTES):
        page = platform.read_at(file, PAGE_BYTES, at)
        if not page:
            break
        if page[0] != _TABLE_LEAF:
            continue
        start, end = _LEAF_HEADER_BYTES + 2 * int.from_bytes(page[3:5]), int.from_bytes(page[5:7])
        if page[start:end].strip(b"\0") and end <= PAGE_BYTES:
            cells = (int.from_bytes(page[n : n + 2]) for n in range(_LEAF_HEADER_BYTES, start, 2))
            if all(cell >= end for cell in cells):  # Or the page's header is damaged.
                platform.write_at(file, bytes(end - start), at + start)
                wrote = True
    if wrote:
        os.fsync(file)
    return os.fstat(file).st_size > (first_page + count) * PAGE_BYTES
