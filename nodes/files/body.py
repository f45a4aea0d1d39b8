"""The rows under the header, gathered into columns."""

from array import array
from collections import defaultdict
from collections.abc import Iterator
from itertools import count, islice

import numpy as np

from nodes.files.notes import Notes
from nodes.files.scores import is_number
from nodes.files.sheet import COMMENT_MARKS, Column, Row, filled, is_comment, shown, trimmed
from overlay import limits
from overlay.errors import BadInput, OverLimit

_ROWS_AT_ONCE = 500
_TRIAL_ROWS = 20_000


class Body:
    """Drops blank rows, comments and repeated headers, and brings other rows to one width."""

    def __init__(
        self, delimiter: str | None, header: list[str] | None, width: int, notes: Notes
    ) -> None:
        self._delimiter, self._header, self._width, self._notes = delimiter, header, width, notes
        self._warned: set[str] = set()

    def columns(self, rows: Iterator[Row]) -> list[Column]:
        builders = [_ColumnBuilder() for _ in range(self._width)]
        lines = array("i")
        for batch in self._batches(rows, lines):
            if len(lines) * self._width > limits.FILE_CELLS:
                raise OverLimit(f"it has more than the limit of {limits.FILE_CELLS:,} cells")
            for place, builder in enumerate(builders):
                builder.extend(batch[place :: self._width])
        if not lines:
            raise BadInput("it has no rows of data")
        return [
            Column(each.values(), np.asarray(each.codes), np.asarray(lines)) for each in builders
        ]

    def _batches(self, rows: Iterator[Row], lines: "array[int]") -> Iterator[list[str]]:
        """Cells end to end: a million live lists would keep the garbage collector busy."""
        width, header = self._width, self._header
        while True:
            batch: list[str] = []
            line = None
            for line, cells in islice(rows, _ROWS_AT_ONCE):
                # An empty cell, a space and the comment marks all sort before "&".
                if len(cells) != width or cells[0] < "&" or cells == header:
                    if not filled(cells) or trimmed(cells) == header or self._remark(line, cells):
                        continue
                    cells = self._fitted(line, cells)
                lines.append(line)
                batch += cells
            if line is None:
                return
            yield batch

    def _remark(self, line: int, cells: list[str]) -> bool:
        """Whether a row is a comment. Where it could as well be data, the user is told."""
        if self._delimiter is None or not cells[0].lstrip().startswith(COMMENT_MARKS):
            return False
        if self._delimiter == " " or filled(cells) == 1:
            return True
        skipped = is_comment(cells)
        if not skipped or any(map(is_number, cells[1:])):
            fate = "skipped as a comment" if skipped else "read as data; a comment starts with '# '"
            self._warn_once(fate, f"line {line}, {shown(cells)}, and any like it were {fate}")
        return skipped

    def _fitted(self, line: int, cells: list[str]) -> list[str]:
        missing = self._width - len(cells)
        found = f"line {line} has {len(cells)} cells where {self._width} were expected"
        if filled(cells[self._width :]):
            raise BadInput(
                f"{found}: {shown(cells)}. Quote a cell that holds the delimiter, "
                "or name every column with --columns (- skips one)"
            )
        if missing > 0 and self._delimiter:
            if self._delimiter == " " or filled(cells) == 1:
                raise BadInput(f"{found}: {shown(cells)}")
            self._warn_once("short", f"{found}; cells missing at the end count as empty")
        return cells[: self._width] + [""] * missing

    def _warn_once(self, kind: str, warning: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            self._notes.warn(warning)


class _ColumnBuilder:
    def __init__(self) -> None:
        self.codes = array("i")
        self._places: dict[str, int] = defaultdict(count().__next__)
        self._unmatched: list[str] = []

    def extend(self, cells: list[str]) -> None:
        # Looking for repeats among cells that have none, such as exact times, doubles the cost.
        if self._unmatched or len(self._places) > max(_TRIAL_ROWS, 0.99 * len(self.codes)):
            start = len(self._places) + len(self._unmatched)
            self.codes.frombytes(np.arange(start, start + len(cells), dtype=np.intc).tobytes())
            self._unmatched += cells
        else:
            self.codes.fromlist(list(map(self._places.__getitem__, cells)))

    def values(self) -> list[str]:
        return [*self._places, *self._unmatched]
