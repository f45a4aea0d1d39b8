"""The size of a damaged SQLite file's pages, and how many bytes at the end of each are reserved.

The file's header states both, but it may be what is damaged. The pages of the index show them too,
because a page's cells and free blocks fill it exactly up to the reserved bytes.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

PAGE_BYTES = 4_096
"""In the files that a node writes. A copy made with other tools may have any size."""
SAMPLE_BYTES = 1 << 20
"""The start of a database has the index's root page, and the start of a log has some leaf."""
_PAGE_SIZES = [1 << bits for bits in range(9, 17)]
_MOST_RESERVED = 255
_INDEX_PAGE = re.compile(rb"[\x02\x0a]")
_INDEX_LEAF = 10
_INDEX_ENTRY = b"\x04\x34\x4c"
"""How an entry's header begins: its own length, a blob of 20 bytes and a blob of 32."""
_PAGE_ALIGNMENT = 8
"""In a database and in its log alike, every page starts at a multiple of this."""


@dataclass(frozen=True)
class PageLayout:
    size: int = PAGE_BYTES
    usable: int = PAGE_BYTES
    """The size, less the reserved bytes."""

    @property
    def least_local_bytes(self) -> int:
        return (self.usable - 12) * 32 // 255 - 23

    def local_bytes(self, row_bytes: int) -> int:
        """How much of a row is in its cell. The rest is in overflow pages."""
        most, least = self.usable - 35, self.least_local_bytes
        if row_bytes <= most:
            return row_bytes
        filling = least + (row_bytes - least) % (self.usable - 4)
        return filling if filling <= most else least


def likely_layouts(database: bytes, log: bytes) -> list[PageLayout]:
    """From the starts of the two files. There are two if the header and the index disagree."""
    shown = Counter([*_shown_layouts(database), *_shown_layouts(log)])
    layouts = [shown.most_common(1)[0][0] if shown else PageLayout()]
    size = int.from_bytes(database[16:18])
    size = _PAGE_SIZES[-1] if size == 1 else size
    if size in _PAGE_SIZES and len(database) > 20:
        layouts.append(PageLayout(size, size - database[20]))
    return list(dict.fromkeys(layouts))


def _shown_layouts(sample: bytes) -> Iterator[PageLayout]:
    view = memoryview(sample)
    for match in _INDEX_PAGE.finditer(sample[::_PAGE_ALIGNMENT]):
        usable = _usable_bytes(view[match.start() * _PAGE_ALIGNMENT :])
        for size in _PAGE_SIZES:
            if size - _MOST_RESERVED <= usable <= size:
                yield PageLayout(size, usable)


def _usable_bytes(page: memoryview) -> int:
    """Those of a sound page of the index, or 0 if these bytes do not begin with one."""

    def number(at: int) -> int:
        return int.from_bytes(page[at : at + 2])

    # A cell is a child's page number, except in a leaf, then the entry's length and the entry.
    header_bytes, child_bytes = (8, 0) if page[0] == _INDEX_LEAF else (12, 4)
    free_block, cells, usable = number(1), number(3), number(5)
    if not cells:
        return 0
    for index in range(cells):
        at = number(header_bytes + 2 * index) + child_bytes
        if page[at + 1 : at + 4] != _INDEX_ENTRY:
            return 0
        usable += child_bytes + 1 + page[at]
    while free_block:
        usable += number(free_block + 2)
        if 0 < number(free_block) <= free_block:
            return 0
        free_block = number(free_block)
    return usable + page[7]  # The bytes in gaps too small to be free blocks.
