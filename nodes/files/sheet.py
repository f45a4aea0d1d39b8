"""What every format is read into: numbered rows of text, then columns, and notes for the user."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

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
_SAMPLE = 200
"""How many of a column's different cells are looked at to tell what it holds."""


@dataclass(frozen=True)
class Sheet:
    """A file's rows, whatever its format."""

    rows: Iterator[Row]
    delimiter: str | None = None
    keys: list[str] | None = None
    """The columns' names, where the format keeps them apart from the rows."""


@dataclass(frozen=True, eq=False)
class Column:
    """Holds each distinct cell once, and so parses it once, unless cells hardly ever repeat."""

    values: Sequence[str]
    """In order of first appearance."""
    codes: NDArray[np.int32]
    """Each row's place in `values`."""
    lines: NDArray[np.int32]
    place: int = 0
    """Its index among the sheet's columns."""
    heading: str = ""
    role: str = SKIPPED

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

    def select(self, rows: NDArray[np.intp]) -> "Column":
        """With these rows, and only the values that they hold."""
        used, codes = np.unique(self.codes[rows], return_inverse=True)
        values = [self.values[i] for i in used.tolist()]
        return replace(self, values=values, codes=codes.astype(np.int32), lines=self.lines[rows])

    def require_no_errors(self, matters: Callable[[str], bool] = bool) -> None:
        """Refuse cells such as #REF!, which are a spreadsheet's errors and not what was meant."""
        whole = "".join(self.values)
        suspects = self.values if "#" in whole or "Err:" in whole else ()
        errors = list(dict.fromkeys(each for each in suspects if is_error(each) and matters(each)))
        if not errors:
            return
        from openpyxl.utils import get_column_letter  # openpyxl is slow to import.

        letters, line = get_column_letter(self.place + 1), self.line_of(errors[0])
        if errors[0] in (UNSAVED_FORMULA, ZERO_FORMULA):
            raise BadInput(
                f"line {line}: cell {letters}{line} has a formula that was never calculated; "
                "open the workbook in a spreadsheet, recalculate it and save it"
            )
        cells = " and ".join(f"cell {letters}{self.line_of(e)} is {e.strip()}" for e in errors[:3])
        raise BadInput(f"line {line}: {cells}; mend the formula that gave the error")

    def line_of(self, value: str) -> int:
        """The first line that holds `value`."""
        return int(self.lines[np.argmax(self.codes == self.values.index(value))])

    def parsed(self, parse: Callable[[str], T]) -> list[T]:
        """`parse` of each distinct value. An error gains the line."""
        results: list[T] = []
        try:
            for value in self.values:
                results.append(parse(value))
        except BadInput as error:
            raise type(error)(f"line {self.line_of(value)}: {error}") from None
        return results


def is_blank(cell: str) -> bool:
    return cell.strip().lower() in NO_ANSWER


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

    reading: list[tuple[str, str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    reminders: list[str] = field(default_factory=list)
    """Warnings that need no action in most files. They follow the others."""

    def found(self, aspect: str, finding: str) -> None:
        self.reading.append((aspect, finding))

    def warn(self, warning: str, cases: int = 1) -> None:
        """`warning` is about the first of this many `cases`."""
        self.warnings.append(warning + f" ({cases:,} such cases in all)" * (cases > 1))


def quoted(text: str) -> str:
    """A piece of the file, short enough for a message."""
    return repr(text) if len(text) <= 60 else f"{text[:60]!r}..."


def escape(name: str) -> str:
    """With the apostrophe that keeps text from being a formula in a spreadsheet."""
    return _UNESCAPED.sub(r"\1'", name)


def unescape(cell: str) -> str:
    """Undoes `escape`. Other apostrophes, as in 't Hooft, are part of the name."""
    return _ESCAPED.sub(r"\1", cell) if "'" in cell else cell
