"""Where the table is in a sheet: under the title and header, among comments and blank rows."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, count, islice

import numpy as np

from nodes.files import limits
from nodes.files.headings import named_roles
from nodes.files.notes import Notes, quoted
from nodes.files.roles import Roles
from nodes.files.scores import is_blank, is_number
from nodes.files.sheet import COMMENT_MARKS, TOP_ROWS, Column, Row, Sheet, filled, trimmed
from overlay.errors import BadInput, OverLimit

_ROWS_AT_ONCE = 2_000


@dataclass(frozen=True)
class Layout:
    header: list[str] | None
    columns: list[Column]


def lay_out(sheet: Sheet, roles: Roles | None, notes: Notes) -> Layout:
    """`roles` are those of --columns, if it was given."""
    top = list(islice((row for row in sheet.rows if filled(row[1])), 10 * TOP_ROWS))
    if not top:
        raise BadInput("it is empty")
    widest = max(len(cells) for _, cells in top)
    header, start = (sheet.keys, 0) if sheet.keys else _find_header(top, roles, notes)
    width = roles.width if roles else len(header or ())
    if width > limits.FILE_COLUMNS:
        raise OverLimit(f"it has {width:,} columns; the limit is {limits.FILE_COLUMNS:,}")
    if width > widest and (sheet.delimiter or not header):
        raise BadInput(
            f"--columns names {width} columns, but line {top[-1][0]} has {len(top[-1][1])}: "
            f"{_shown(top[-1][1])}. If the line is split wrongly, give the --delimiter"
        )
    rows = _Mender(sheet.delimiter, header, width)
    columns = _columns(rows.mend(chain(top[start:], sheet.rows)), width)
    for warning in rows.warnings.values():
        notes.warn(warning)
    return Layout(header, columns)


def _find_header(top: list[Row], roles: Roles | None, notes: Notes) -> tuple[list[str] | None, int]:
    """The header if there is one, and the place in `top` at which the data starts."""
    place = _named_header(top)
    if place is None and roles:
        place = _other_header(top, roles, notes)
    if place is not None:
        if place:
            notes.found("title", f"all above line {top[place][0]} is skipped")
        notes.found("header", f"line {top[place][0]}")
        first, *others = trimmed(top[place][1])
        if first.strip() in COMMENT_MARKS and len(others) == len(trimmed(top[-1][1])):
            return others, place + 1
        return [first.removeprefix("# "), *others], place + 1
    start = next((i for i, (_, cells) in enumerate(top) if not _is_title(cells)), 0)
    if not roles:
        raise BadInput(
            f"no header names the columns; line {top[start][0]} is {_shown(top[start][1])}. "
            "Give their roles in order, as in --columns rater,service,score,time"
        )
    for line, cells in top[:start]:
        if not _is_comment(cells):
            notes.warn(f"line {line} was skipped as a title: {_shown(cells)}")
    notes.found("header", "none")
    return None, start


def _named_header(top: list[Row]) -> int | None:
    """Of the rows above the data, the one that names the most roles, a service among them."""
    found = {}
    for place, (_, cells) in enumerate(top):
        if "service" in (named := named_roles(cells)):
            if not _is_comment(cells) or _heads(cells, top[place + 1 : place + 2]):
                found[place] = not _is_prose(cells, top[-1][1]), len(named), filled(cells)
        elif _is_scored(cells) and filled(cells) >= max(3, filled(top[-1][1])):
            break
    return max(found, key=found.__getitem__, default=None)


def _heads(comment: list[str], below: list[Row]) -> bool:
    """Whether a comment is the header, as in an edge list's `# from to weight`."""
    width = filled(comment) - (comment[0].strip() in COMMENT_MARKS)
    return any(filled(cells) == width and any(map(is_number, cells)) for _, cells in below)


def _is_prose(cells: list[str], data: list[str]) -> bool:
    """A title split at its spaces or commas is seldom as wide as the data."""
    return len(cells) != len(data)


def _other_header(top: list[Row], roles: Roles, notes: Notes) -> int | None:
    """A first row with words where scores and times belong is a header in words we don't know."""
    rows = [(place, cells) for place, (_, cells) in enumerate(top) if not _is_title(cells)]
    if len(rows) < 2 or len(rows[0][1]) < roles.width:
        return None
    place, cells = rows[0]
    for cell in (cells[column] for column in (*roles.time, *roles.criteria.values())):
        if is_blank(cell) or is_number(cell) or not cell.strip()[0].isalpha():
            return None
    names = [column for column in (roles.rater, roles.service) if column is not None]
    if any(other[i : i + 1] == [cells[i]] for _, other in rows[1:] for i in names):
        return None
    if not named_roles(cells):
        notes.warn(f"line {top[place][0]} was skipped as a header: {_shown(cells)}")
    return place


def _is_comment(cells: list[str]) -> bool:
    """A mark and then a space. A mark alone may begin a name, such as #1 Hosting."""
    first = cells[0].lstrip()
    return first.startswith(COMMENT_MARKS) and not first.lstrip("#%")[:1].strip()


def _is_scored(cells: list[str]) -> bool:
    return not _is_comment(cells) and any(map(is_number, cells))


def _is_title(cells: list[str]) -> bool:
    return filled(cells) == 1 or _is_comment(cells)


def _shown(cells: list[str]) -> str:
    return quoted(" | ".join(cells))


class _Mender:
    """Drops the rows that hold no data, and brings the others to one width."""

    def __init__(self, delimiter: str | None, header: list[str] | None, width: int) -> None:
        self._delimiter, self._header, self._width = delimiter, header, width
        self.warnings: dict[str, str] = {}

    def mend(self, rows: Iterable[Row]) -> Iterator[Row]:
        width, header = self._width, self._header
        for row in rows:
            cells = row[1]
            # An empty cell, a space and the comment marks all sort before "&".
            if len(cells) == width and cells[0] >= "&" and cells != header:
                yield row
            elif filled(cells) and trimmed(cells) != header and not self._is_remark(*row):
                yield row[0], self._fitted(*row)

    def _is_remark(self, line: int, cells: list[str]) -> bool:
        if not cells[0].lstrip().startswith(COMMENT_MARKS):
            return False
        if self._delimiter == " ":
            return True
        if len(cells) < self._width and filled(cells) < 3:
            return True
        if not any(map(is_number, cells[1:])):
            return _is_comment(cells) or filled(cells) == 1
        if self._delimiter is None:
            return False
        skipped = _is_comment(cells)
        fate = "skipped as a comment" if skipped else "read as data; a comment starts with '# '"
        self.warnings.setdefault(fate, f"line {line}, {_shown(cells)}, and any like it were {fate}")
        return skipped

    def _fitted(self, line: int, cells: list[str]) -> list[str]:
        missing = self._width - len(cells)
        found = f"line {line} has {len(cells)} cells where {self._width} were expected"
        if filled(cells[self._width :]):
            raise BadInput(
                f"{found}: {_shown(cells)}. Quote a cell that holds the delimiter, "
                "or name every column with --columns (- skips one)"
            )
        if missing > 0 and self._delimiter == " ":
            raise BadInput(f"{found}: {_shown(cells)}")
        if missing > 0 and self._delimiter:
            self.warnings.setdefault("short", f"{found}; cells missing at the end count as empty")
        return cells[: self._width] + [""] * missing


def _columns(rows: Iterator[Row], width: int) -> list[Column]:
    """No row outlives its turn: a million live lists would keep the garbage collector busy."""
    places: list[dict[str, int]] = [defaultdict(count().__next__) for _ in range(width)]
    codes = [array("i") for _ in range(width)]
    lines = array("i")
    while True:
        batch: list[str] = []
        for line, cells in islice(rows, _ROWS_AT_ONCE):
            lines.append(line)
            batch += cells
        if not batch:
            break
        if len(lines) * width > limits.FILE_CELLS:
            raise OverLimit(f"it has more than the limit of {limits.FILE_CELLS:,} cells; split it")
        for column in range(width):
            codes[column].fromlist(list(map(places[column].__getitem__, batch[column::width])))
    if not lines:
        raise BadInput("it has a header but no rows of data")
    return [
        Column(list(values), np.asarray(coded), np.asarray(lines))
        for values, coded in zip(places, codes, strict=True)
    ]
