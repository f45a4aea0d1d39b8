"""The table in a sheet: the rows of data under its header, as columns."""

from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain, count, islice

import numpy as np

from nodes.files.grids import groups_and_headings
from nodes.files.header import continue_header, find_header
from nodes.files.options import FileOptions
from nodes.files.remedies import Blank, FileError, Remedy
from nodes.files.scores import is_number
from nodes.files.sheet import (
    COMMENT_MARKS,
    SKIP_BAD_ROWS,
    TOP_ROWS,
    Column,
    Notes,
    Origins,
    Row,
    Sheet,
    filled,
    is_comment,
    is_error,
    shown,
    trimmed,
)
from overlay import limits
from overlay.errors import BadInput, OverLimit

_ROWS_AT_ONCE = 500
_TRIAL_ROWS = 20_000


def lay_out(
    sheet: Sheet, roles: list[str], options: FileOptions, notes: Notes
) -> tuple[list[Column], list[list[str]]]:
    """The columns with their headings, and the header's rows. `roles` are those that were given."""
    top = _top(sheet)
    if sheet.keys:
        header, start = continue_header(sheet.keys, top, options)
    else:
        header, start = find_header(top, roles, options, notes, sheet.unit)
    headings = groups_and_headings(header)
    width = len(roles or headings)
    _require_width(width, top, sheet, bool(header))
    if sheet.columns:
        columns = _from_row(sheet.columns, top[start][0] if start < len(top) else None)
    else:
        rows = _RowFilter(sheet.delimiter, header, width, top[start:], options, notes)
        columns = rows.columns(chain(top[start:], sheet.rows))
    headings += [("", "")] * width
    return [
        replace(column, group=group, heading=heading)
        for column, (group, heading) in zip(columns, headings, strict=False)
    ], header


def _top(sheet: Sheet) -> list[Row]:
    """The first rows that are not blank."""
    top = []
    for line, cells in islice((row for row in sheet.rows if filled(row[1])), 10 * TOP_ROWS):
        if len(cells) > limits.FILE_COLUMNS:
            raise OverLimit(f"line {line} is over the limit of {limits.FILE_COLUMNS:,} columns")
        top.append((line, cells))
    if not top:
        raise BadInput("it is empty")
    return top


def _require_width(width: int, top: list[Row], sheet: Sheet, has_header: bool) -> None:
    """Refuse roles that are too many for the sheet. A workbook leaves out its empty columns."""
    line, cells = top[-1]
    too_many = width > max(len(cells) for _, cells in top) and (sheet.delimiter or not has_header)
    if too_many or (sheet.columns and width != len(sheet.columns)):
        remedy = Remedy("if the line is split wrongly", delimiter=Blank("MARK"))
        raise FileError(
            f"names {width} columns, but {sheet.unit} {line} has {len(cells)}: {shown(cells)}",
            *([remedy] if sheet.delimiter else []),
            option="columns",
        )


def _from_row(columns: Sequence[Column], first: int | None) -> Sequence[Column]:
    """A DataFrame's columns without the rows above `first`, and without blank rows."""
    if first is None:
        raise BadInput("it has no rows of data")
    is_data = np.zeros(len(columns[0].codes), bool)
    for column in columns:
        is_data[column.filled_rows()] = True
        if is_data.all():
            break
    is_data[:first] = False
    return (
        columns if is_data.all() else [each.without(np.flatnonzero(~is_data)) for each in columns]
    )


class _RowFilter:
    """Drops blank rows, comments and repeated headers, and brings other rows to one width."""

    def __init__(
        self,
        delimiter: str | None,
        header: list[list[str]],
        width: int,
        top: list[Row],
        options: FileOptions,
        notes: Notes,
    ) -> None:
        self._delimiter, self._header, self._width = delimiter, header, width
        self._top, self._skips_bad_rows, self._notes = top, options.skip_bad_rows, notes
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
        origins = Origins.of(np.asarray(lines), "line")
        return [
            Column(each.values(), np.asarray(each.codes), origins, place)
            for place, each in enumerate(builders)
        ]

    def _batches(self, rows: Iterator[Row], lines: "array[int]") -> Iterator[list[str]]:
        """The cells of several rows as one flat list, which spares the garbage collector."""
        width = self._width
        header = [cells + [""] * (width - len(cells)) for cells in self._header]
        while True:
            batch: list[str] = []
            line = None
            for line, cells in islice(rows, _ROWS_AT_ONCE):
                # An empty cell, a space and the comment marks all sort before "&".
                if len(cells) != width or cells[0] < "&" or cells in header:
                    cells = self._data(line, cells)
                    if not cells:
                        continue
                lines.append(line)
                batch += cells
            if line is None:
                return
            yield batch

    def _data(self, line: int, cells: list[str]) -> list[str]:
        """An unusual row's cells at the table's width, or none if it holds no data."""
        if (
            not "".join(cells).strip()
            or trimmed(cells) in self._header
            or self._comment(line, cells)
        ):
            return []
        missing = self._width - len(cells)
        found = f"line {line} has {len(cells)} cells where {self._width} were expected"
        if filled(cells[self._width :]):
            if not self._is_beside_table(cells):
                return self._refuse(line, f"{found}: {shown(cells)}")
            beside = shown([cell for cell in cells[self._width :] if cell.strip()])
            self._warn_once("side", f"line {line}: cells beside the table were skipped: {beside}")
        if missing > 0 and self._delimiter:
            if self._delimiter == " " or filled(cells) == 1:
                return self._refuse(line, f"{found}: {shown(cells)}")
            self._warn_once("short", f"{found}; cells missing at the end count as empty")
        cells = cells[: self._width] + [""] * missing
        return cells if filled(cells) else []

    def _is_beside_table(self, cells: list[str]) -> bool:
        """Whether the cells past the table's width are other notes, and not a row that slipped.

        A delimiter inside a cell shifts the rest of one row. But a spreadsheet saves every row at
        the same width, and a workbook has no delimiter.
        """
        heads_more = any(filled(row[self._width : self._width + 1]) for row in self._header)
        has_gap = not cells[self._width].strip()
        if self._delimiter is None:
            return not heads_more and (has_gap or bool(self._header))
        return (
            has_gap and not heads_more and len(self._top) > 1 and self._top_widths == {len(cells)}
        )

    @cached_property
    def _top_widths(self) -> set[int]:
        return {len(cells) for _, cells in self._top}

    @cached_property
    def _others_fit(self) -> bool:
        rows = (cells for _, cells in self._top if filled(cells) > 1)
        return any(len(trimmed(cells)) <= self._width for cells in rows)

    def _refuse(self, line: int, fault: str) -> list[str]:
        """Refuse the file for a row of the wrong width, or skip that row if that was asked for."""
        if not self._others_fit:
            every_column = Remedy(
                "to name every column, or - to skip it", columns=Blank("ROLE,...")
            )
            raise FileError(fault, every_column)
        if not self._skips_bad_rows:
            mend = "; quote any cell that holds the delimiter" * bool(self._delimiter)
            raise FileError(fault + mend, SKIP_BAD_ROWS)
        self._notes.skip([line], fault)
        return []

    def _comment(self, line: int, cells: list[str]) -> bool:
        """Whether a row is a comment. Where it could as well be data, the user is told."""
        if self._delimiter is None or not cells[0].lstrip().startswith(COMMENT_MARKS):
            return False
        if is_error(cells[0]) and filled(cells) > 1:
            return False
        if self._delimiter == " " or filled(cells) == 1:
            return True
        skipped = is_comment(cells)
        if not skipped or any(map(is_number, cells[1:])):
            fate = "skipped as a comment" if skipped else "read as data; a comment starts with '# '"
            self._warn_once(fate, f"line {line}, {shown(cells)}, and any like it were {fate}")
        return skipped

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
