"""Where the table is in a sheet: its header, and the rows of data under it as columns."""

from array import array
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, count, islice

import numpy as np

from nodes.files.advice import likely_roles
from nodes.files.column_roles import TEXT_ROLES
from nodes.files.headings import could_be_header, kind_of, named_roles
from nodes.files.options import FileOptions
from nodes.files.scores import is_number, is_numeric_score, is_score, is_word
from nodes.files.sheet import (
    COMMENT_MARKS,
    TOP_ROWS,
    Column,
    Notes,
    Row,
    Sheet,
    filled,
    folded,
    is_blank,
    is_comment,
    shown,
    trimmed,
)
from overlay import limits
from overlay.errors import BadInput, OverLimit

_ROWS_AT_ONCE = 500
_TRIAL_ROWS = 20_000


def lay_out(sheet: Sheet, roles: list[str], options: FileOptions, notes: Notes) -> list[Column]:
    """`roles` are those of --columns, if it was given."""
    top = _top(sheet)
    widest = max(len(cells) for _, cells in top)
    header, start = (sheet.keys, 0) if sheet.keys else _find_header(top, roles, options, notes)
    width = len(roles or header or ())
    if width > widest and (sheet.delimiter or not header):
        raise BadInput(
            f"--columns names {width} columns, but line {top[-1][0]} has {len(top[-1][1])}: "
            f"{shown(top[-1][1])}. If the line is split wrongly, give the --delimiter"
        )
    return _RowFilter(sheet.delimiter, header, width, notes).columns(chain(top[start:], sheet.rows))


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


def _find_header(
    top: list[Row], roles: list[str], options: FileOptions, notes: Notes
) -> tuple[list[str] | None, int]:
    """The header if there is one, and the place in `top` at which the data starts."""
    first_cell = top[0][1][0]
    one_column = options.service and all(len(cells) == 1 for _, cells in top)
    if one_column and not is_score(first_cell, options.words):
        return [first_cell], 1
    place = _best_header(top, options)
    if roles and place is not None:
        cells = top[place][1]
        if "service" not in named_roles(cells) or _has_word_scores(cells, roles, options):
            place = None  # --columns needs no header, so this row may well be data.
    if roles and (place is None or len(top[place][1]) < len(roles)):
        place = other if (other := _other_header(top, roles, options)) is not None else place
    if place is not None:
        if place:
            notes.found("title", f"all above line {top[place][0]} is skipped")
        notes.found("header", f"line {top[place][0]}")
        if roles and len(named_roles(top[place][1])) < 2:
            notes.warn(f"line {top[place][0]} was skipped as a header: {shown(top[place][1])}")
        first, *others = trimmed(top[place][1])
        if first.strip() in COMMENT_MARKS and len(others) == _data_width(top[place + 1 :]):
            return others, place + 1
        return [first.removeprefix("# "), *others], place + 1
    start = next((i for i, (_, cells) in enumerate(top) if not _is_title(cells)), 0)
    if not roles:
        raise BadInput(
            f"no header names the columns; line {top[start][0]} is {shown(top[start][1])}. "
            + _advice(top[start:], options)
        )
    for line, cells in top[:start]:
        if not is_comment(cells):
            notes.warn(f"line {line} was skipped as a title: {shown(cells)}")
    notes.found("header", "none")
    return None, start


def _advice(top: list[Row], options: FileOptions) -> str:
    rows = [trimmed(cells) for _, cells in top]
    widest = max(list(filter(_is_scored, rows)) or rows, key=len)
    if len(widest) < 2 and not options.service:
        return "A row needs a service and a score; if it has both, give the --delimiter"
    if options.wide or (kind_of(rows[0][0]) in ("rater", "service") and rows[0][0].isalpha()):
        return "If that is the header, give each column a heading in words, or name it in --columns"
    return f"Give their roles in order, as in --columns {','.join(likely_roles(widest, options))}"


def _best_header(top: list[Row], options: FileOptions) -> int | None:
    """Of the rows above the data, the one that names a service and the most other roles."""
    width = _data_width(top[len(top) // 2 :]) or len(trimmed(top[-1][1]))
    found, headed = {}, False
    for place, (_, cells) in enumerate(top):
        named, scored = named_roles(cells), any(is_score(cell, options.words) for cell in cells)
        if is_comment(cells):
            if "service" not in named or not _heads(cells, top[place + 1 : place + 2]):
                continue
        elif scored and headed and len(named) < 2:
            break  # It is data, even if a name in it is a word such as Target.
        if _is_scored(cells) and not named and filled(cells) >= min(width, 3):
            break
        if could_be_header(cells) and (named or not scored):
            fits = len(trimmed(cells)) == width
            found[place] = "service" in named, max(len(named), 1), fits, filled(cells)
            headed = headed or (fits and 2 * filled(cells) > width)
    return max(found, key=found.__getitem__, default=None)


def _heads(comment: list[str], below: list[Row]) -> bool:
    """Whether a comment is the header, as in an edge list's `# from to weight`."""
    widths = filled(comment), filled(comment) - (comment[0].strip() in COMMENT_MARKS)
    return any(len(trimmed(cells)) in widths and any(map(is_number, cells)) for _, cells in below)


def _data_width(rows: list[Row]) -> int:
    return max((len(trimmed(cells)) for _, cells in rows if _is_scored(cells)), default=0)


def _other_header(top: list[Row], roles: list[str], options: FileOptions) -> int | None:
    """A first row with words where scores and times belong is a header in words we don't know."""
    rows = [
        (place, cells)
        for place, (_, cells) in enumerate(top)
        if not _is_title(cells) and (len(cells) >= len(roles) or _is_scored(cells))
    ]
    if len(rows) < 2 or len(rows[0][1]) < len(roles):
        return None
    place, cells = rows[0]
    if _has_word_scores(cells, roles, options):
        return None
    for cell in _under(cells, roles, "time", *(["score"] if "score" in roles else TEXT_ROLES)):
        if is_blank(cell) or is_number(cell) or not cell.strip()[0].isalpha():
            return None
    names = [column for column, role in enumerate(roles) if role in ("rater", "service")]
    if any(other[i : i + 1] == [cells[i]] for _, other in rows[1:] for i in names):
        return None
    return place


def _under(cells: list[str], roles: list[str], *wanted: str) -> list[str]:
    return [cell for cell, role in zip(cells, roles, strict=False) if role in wanted]


def _has_word_scores(cells: list[str], roles: list[str], options: FileOptions) -> bool:
    scores = [cell for cell in _under(cells, roles, "score") if cell.strip()]
    worded = bool(scores) and all(is_word(cell, options.words) for cell in scores)
    return worded and len(named_roles(cells)) < 2 and [*map(folded, scores)] != ["average"]


def _is_scored(cells: list[str]) -> bool:
    return not is_comment(cells) and any(map(is_numeric_score, cells))


def _is_title(cells: list[str]) -> bool:
    return filled(cells) == 1 or is_comment(cells)


class _RowFilter:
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
        header = [*map(str.strip, self._header or ()), *[""] * self._width]
        return [
            Column(each.values(), np.asarray(each.codes), np.asarray(lines), place, header[place])
            for place, each in enumerate(builders)
        ]

    def _batches(self, rows: Iterator[Row], lines: "array[int]") -> Iterator[list[str]]:
        """The cells of several rows as one flat list, which spares the garbage collector."""
        width, header = self._width, self._header
        while True:
            batch: list[str] = []
            line = None
            for line, cells in islice(rows, _ROWS_AT_ONCE):
                # An empty cell, a space and the comment marks all sort before "&".
                if len(cells) != width or cells[0] < "&" or cells == header:
                    if (
                        not "".join(cells).strip()
                        or trimmed(cells) == header
                        or self._comment(line, cells)
                    ):
                        continue
                    cells = self._fitted(line, cells)
                lines.append(line)
                batch += cells
            if line is None:
                return
            yield batch

    def _comment(self, line: int, cells: list[str]) -> bool:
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
