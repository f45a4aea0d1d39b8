"""What every format is read into: numbered rows of text, then columns, and notes for the user."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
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

# Where lists are separated by semicolons, a spreadsheet starts a new cell after each one.
_ACTIVE = r"""(?=[\s"]*[=+\-@'#%\ufeff])"""
_UNESCAPED = re.compile(f"(^|;){_ACTIVE}")
_ESCAPED = re.compile(f"(^|;)'{_ACTIVE}")


@dataclass(frozen=True)
class Sheet:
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


def filled(cells: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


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
    reading: list[tuple[str, str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def found(self, aspect: str, finding: str) -> None:
        self.reading.append((aspect, finding))

    def warn(self, warning: str) -> None:
        self.warnings.append(warning)


def quoted(text: str) -> str:
    """A piece of the file, short enough for a message."""
    return repr(text) if len(text) <= 60 else f"{text[:60]!r}..."


def escape(name: str) -> str:
    return _UNESCAPED.sub(r"\1'", name)


def unescape(cell: str) -> str:
    """Undoes `escape`. Other apostrophes, as in 't Hooft, are part of the name."""
    return _ESCAPED.sub(r"\1", cell) if "'" in cell else cell
