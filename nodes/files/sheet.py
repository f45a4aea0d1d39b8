"""What every format is read into: numbered rows of text, then columns, and notes for the user."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress, islice
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from nodes.community.spelling import in_quotes
from nodes.files.remedies import FileError, Remedy, Wording, advised, as_arguments
from overlay.errors import BadInput

T = TypeVar("T")

Row = tuple[int, list[str]]
"""The line number that people see, and the cells."""

TOP_ROWS = 100
"""How many rows are looked at to find the delimiter and the header."""

COMMENT_MARKS = ("#", "%")
SKIPPED = "-"
"""The role of a column that is not used."""

# Where lists are separated by semicolons, a spreadsheet ignores our quotes, and starts a new cell
# after each semicolon or line break.
_ACTIVE = r"""(?=[\s"]*[=+\-@'#%\ufeff])"""
_UNESCAPED = re.compile(f"(^|[;\t\n]){_ACTIVE}")
_ESCAPED = re.compile(f"(^|[;\t\n])'{_ACTIVE}")

UNSAVED_FORMULA = "#NO VALUE!"
"""Stands for a workbook's formula that was saved without its value."""
ZERO_FORMULA = "#NOT CALCULATED!"
"""Stands for one that was saved with 0 in place of its value."""
_ERROR = re.compile(r"#[A-ZÀ-ÜА-Я¡¿][A-ZÀ-ÜА-Я/0 _]+[!?]|#N/[ADB]|#NV|#Н/Д|#{3,}|Err:\d{3}")
NO_ANSWER = {"", "-", "–", "—", "na", "n/a", "n.a.", "#n/a", "null", "none", r"\n"}
NO_ANSWER |= {"not applicable", "don't know", "don’t know", "no opinion", "not rated"}
_NOT_A_NUMBER = {"NaN", "nan", "NAN", "<NA>"}
"""How programs write a missing number. Nan is a person's name."""
_SAMPLE = 200
"""How many of a column's different cells are looked at to tell what it holds."""


SKIP_BAD_ROWS = Remedy("to leave out the rows that cannot be read", skip_bad_rows=True)


@dataclass(frozen=True)
class Sheet:
    """A file's rows, whatever its format."""

    rows: Iterator[Row]
    delimiter: str | None = None
    keys: Sequence[list[str]] = ()
    """The rows of the header, where the format keeps them apart from the other rows."""
    columns: "Sequence[Column]" = ()
    """All the cells, where the format keeps them by column. `rows` is then only the top of them."""
    from_1904: bool = False
    """The workbook counts days from 1904, and not from 1900."""

    @property
    def unit(self) -> str:
        """What people call its rows."""
        return self.columns[0].origins.unit if self.columns else "line"


@dataclass(frozen=True, eq=False)
class Origins:
    """Where each row of a column came from. A row of a wide sheet gives several."""

    rows: NDArray[np.intp]
    """Each row's place among the sheet's rows of data."""
    numbers: NDArray[np.int32]
    """For each of the sheet's rows, the number that people see."""
    unit: str
    """What those numbers count: the lines of a file, or the rows of a DataFrame."""

    @classmethod
    def of(cls, numbers: NDArray[np.int32], unit: str) -> "Origins":
        return cls(np.arange(len(numbers)), numbers, unit)

    def __len__(self) -> int:
        return len(self.rows)

    def select(self, rows: NDArray[np.intp]) -> "Origins":
        return replace(self, rows=self.rows[rows])

    def number(self, row: int | np.integer) -> int:
        return int(self.numbers[self.rows[row]])

    def name(self, row: int | np.integer) -> str:
        """Such as line 5."""
        return f"{self.unit} {self.number(row)}"


@dataclass(frozen=True, eq=False)
class Column:
    """Holds each distinct cell once, and so parses it once, unless cells hardly ever repeat."""

    values: Sequence[str]
    """In order of first appearance."""
    codes: NDArray[np.int32]
    """Each row's place in `values`."""
    origins: Origins
    place: int = 0
    """Its index among the sheet's columns."""
    heading: str = ""
    role: str = SKIPPED
    group: str = ""
    """In a header of several rows, the heading above this column's own."""

    @cached_property
    def commonest(self) -> list[tuple[str, int]]:
        """A sample of the cells that are not blank, each with its number of rows."""
        counts = np.bincount(self.codes)
        common = np.argsort(-counts, kind="stable")[:_SAMPLE].tolist()
        return [(self.values[i], int(counts[i])) for i in common if not is_blank(self.values[i])]

    def mostly(self, test: Callable[[str], bool]) -> bool:
        """Whether half or more of the filled cells pass."""
        passed = sum(rows for value, rows in self.commonest if test(value))
        return 2 * passed >= sum(rows for _, rows in self.commonest) > 0

    def ids(self) -> NDArray[np.int32]:
        """A number for each row, equal where the trimmed cells are equal."""
        places: dict[str, int] = {}
        numbers = [places.setdefault(value.strip(), len(places)) for value in self.values]
        return np.array(numbers, np.int32)[self.codes]

    def filled_rows(self) -> NDArray[np.intp]:
        """The rows whose cell is not empty."""
        is_filled = np.fromiter(map(bool, map(str.strip, self.values)), bool, len(self.values))
        return np.flatnonzero(is_filled[self.codes])

    def select(self, rows: NDArray[np.intp]) -> "Column":
        """With these rows, and only the values that they hold."""
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.values)) > 0
        values = [*compress(self.values, used.tolist())]
        codes = (np.cumsum(used, dtype=np.int32) - 1)[codes]
        return replace(self, values=values, codes=codes, origins=self.origins.select(rows))

    def without(self, rows: NDArray[np.intp]) -> "Column":
        """Without these rows, and with the values in order of first appearance among the rest."""
        kept = self.select(np.delete(np.arange(len(self.codes)), rows))
        order = np.argsort(np.unique(kept.codes, return_index=True)[1])
        codes = np.argsort(order).astype(np.int32)[kept.codes]
        return replace(kept, values=[kept.values[i] for i in order.tolist()], codes=codes)

    def require_no_errors(self, matters: Callable[[str], bool] = bool) -> None:
        """Refuse cells such as #REF!, which are a spreadsheet's errors and not what was meant."""
        whole = "".join(self.values)
        suspects = self.values if "#" in whole or "Err:" in whole else ()
        errors = dict.fromkeys(each for each in suspects if is_error(each) and matters(each))
        if not errors:
            return
        first = next(iter(errors))
        if first in (UNSAVED_FORMULA, ZERO_FORMULA):
            fault = (
                f"{self._cell(first)} has a formula that was never calculated; "
                "open the workbook in a spreadsheet, recalculate it and save it"
            )
        else:
            cells = (f"{self._cell(each)} is {each.strip()}" for each in islice(errors, 3))
            fault = f"{' and '.join(cells)}; mend the formula that gave the error"
        raise BadCells(self, first, FileError(fault), errors.__contains__)

    def _cell(self, value: str) -> str:
        if self.origins.unit != "line":
            return f"the cell under {quoted(self.heading)}"
        from openpyxl.utils import get_column_letter  # openpyxl is slow to import.

        return f"cell {get_column_letter(self.place + 1)}{self.origins.number(self._row(value))}"

    def _row(self, value: str) -> int:
        return int(np.argmax(self.codes == self.values.index(value)))

    def where(self, value: str) -> str:
        """The first line that holds `value`, such as line 5."""
        return self.origins.name(self._row(value))

    def parsed(self, parse: Callable[[str], T]) -> list[T]:
        """`parse` of each distinct value. An error becomes `BadCells`."""

        def is_bad(value: str) -> bool:
            try:
                parse(value)
            except BadInput as error:
                return not isinstance(error, Unsettled)
            return False

        results: list[T] = []
        try:
            for value in self.values:
                results.append(parse(value))
        except BadInput as error:
            raise BadCells(self, value, error, is_bad) from None
        return results


class Unsettled(FileError):
    """A cell that an option would read. Its row is never skipped, as the row is not at fault."""


class BadCells(Exception):
    """Some cells of a column cannot be read. The reader skips their rows, or refuses the file."""

    def __init__(
        self, column: Column, first: str, error: BadInput, is_bad: Callable[[str], bool]
    ) -> None:
        self.column, self.error, self._is_bad = column, error, is_bad
        cause = error.cause if isinstance(error, FileError) else str(error)
        self.cause = f"{column.where(first)}: {cause}"
        self.remedies = error.remedies if isinstance(error, FileError) else ()

    @property
    def can_be_skipped(self) -> bool:
        """Whether the rows are at fault, and a sample shows that others would be left."""
        values = self.column.values
        sample = values[:: 1 + len(values) // _SAMPLE]
        return not (isinstance(self.error, Unsettled) or all(map(self._is_bad, sample)))

    def rows(self) -> NDArray[np.intp]:
        """The sheet's rows that hold such cells."""
        bad = np.fromiter(map(self._is_bad, self.column.values), bool)
        return np.unique(self.column.origins.rows[bad[self.column.codes]])


def is_blank(cell: str) -> bool:
    text = cell.strip()
    return text.lower() in NO_ANSWER or text in _NOT_A_NUMBER


def is_error(cell: str) -> bool:
    return _ERROR.fullmatch(cell.strip()) is not None


def folded(text: str) -> str:
    """For comparing headings and words, which unlike names may be empty or long."""
    return unicodedata.normalize("NFKC", text).casefold().strip()


def filled(cells: Sequence[str]) -> int:
    return len(cells) - [*map(str.strip, cells)].count("")


def trimmed(cells: list[str]) -> list[str]:
    """Without the empty cells at the end."""
    end = len(cells)
    while end and not cells[end - 1].strip():
        end -= 1
    return cells[:end]


def is_comment(cells: list[str]) -> bool:
    """A mark and then a space. A mark alone may begin a name, such as #1 Hosting."""
    first = cells[0].lstrip()
    return first.startswith(COMMENT_MARKS) and not first.lstrip("#%")[:1].strip()


def shown(cells: list[str]) -> str:
    return quoted(" | ".join(cells))


@dataclass
class Notes:
    """What the steps of reading found out, for `Table.reading` and `Table.warnings`."""

    wording: Wording = as_arguments
    reading: list[tuple[str, str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    reminders: list[str] = field(default_factory=list)
    """Warnings that need no action in most files. They follow the others."""
    skipped: list[int] = field(default_factory=list)
    """The numbers of the lines that were left out because they could not be read."""
    skipped_for: list[str] = field(default_factory=list)
    """An example of each kind of fault in those lines."""

    def found(self, aspect: str, finding: str) -> None:
        self.reading.append((aspect, finding))

    def warn(self, warning: str, *remedies: Remedy, cases: int = 1) -> None:
        """`warning` is about the first of this many `cases`."""
        warning += f" ({cases:,} such cases in all)" * (cases > 1)
        self.warnings.append(advised(warning, remedies, self.wording))

    def remind(self, warning: str, *remedies: Remedy) -> None:
        self.reminders.append(advised(warning, remedies, self.wording))

    def skip(self, lines: Sequence[int], example: str) -> None:
        self.skipped += lines
        self.skipped_for.append(example)

    def copy(self) -> "Notes":
        lists = {name: [*value] for name, value in vars(self).items() if isinstance(value, list)}
        return Notes(self.wording, **lists)


def quoted(text: str) -> str:
    """A piece of the file, short enough for a message."""
    return in_quotes(text) if len(text) <= 60 else f"{in_quotes(text[:60])}..."


def listed(texts: Iterable[str]) -> str:
    return f"[{', '.join(map(quoted, texts))}]"


def escape(name: str) -> str:
    """With the apostrophe that keeps text from being a formula in a spreadsheet."""
    return _UNESCAPED.sub(r"\1'", name)


def unescape(cell: str) -> str:
    """Undoes `escape`. Other apostrophes, as in 't Hooft, are part of the name."""
    return _ESCAPED.sub(r"\1", cell) if "'" in cell else cell
