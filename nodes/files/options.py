"""What the user says about a file, where the file cannot say it itself."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

from overlay.errors import BadInput

DATE_ORDERS = ("dmy", "mdy", "ymd")
TIME_UNITS = ("s", "ms", "excel")
DECIMAL_MARKS = (".", ",")


@dataclass(frozen=True)
class FileOptions:
    """Each field is the flag of the same name. None means: find it out from the file."""

    columns: Sequence[str] | None = None
    """A role for each column: rater, service, time, score, - to skip, or a criterion's name."""
    scale: tuple[float, float] = (0, 1)
    """The worst score and the best."""
    date_order: str | None = None
    time_unit: str | None = None
    """What a time that is a number counts: Unix seconds, milliseconds, or a spreadsheet's days."""
    encoding: str | None = None
    delimiter: str | None = None
    """One character. A space stands for any run of spaces and tabs."""
    decimal: str | None = None
    sheet: str | None = None
    rater: str | None = None
    """Who gave the ratings, in a file with no rater column."""

    def __post_init__(self) -> None:
        self._check_types()
        low, high = self.scale
        if not (math.isfinite(high - low) and low < high):
            raise BadInput(f"--scale needs finite numbers with LOW under HIGH, not {low}:{high}")
        if self.date_order not in (None, *DATE_ORDERS):
            raise BadInput(f"--date-order is dmy, mdy or ymd, not {self.date_order!r}")
        if self.time_unit not in (None, *TIME_UNITS):
            raise BadInput(f"--time-unit is s, ms or excel, not {self.time_unit!r}")
        if self.decimal not in (None, *DECIMAL_MARKS):
            raise BadInput(f"--decimal is a point or a comma, not {self.decimal!r}")
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise BadInput(f"--delimiter is one character, tab or space, not {self.delimiter!r}")
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
            except (LookupError, ValueError):
                raise BadInput(f"--encoding {self.encoding!r} is not a known encoding") from None

    def _check_types(self) -> None:
        if not (_is_list_of(self.scale, Real) and len(self.scale) == 2):
            raise BadInput(f"scale is a pair of numbers, such as (1, 5), not {self.scale!r}")
        if self.columns is not None and not _is_list_of(self.columns, str):
            raise BadInput(f"columns is a list of roles, not {self.columns!r}")
        for name in "encoding", "delimiter", "sheet", "rater":
            if not isinstance(value := getattr(self, name), str | None):
                raise BadInput(f"{name} is text, not {value!r}")


def _is_list_of(value: object, kind: type) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(each, kind) for each in value)
