"""What the user says about a file, where the file cannot say it itself."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from numbers import Real
from typing import TypeAlias

from overlay.errors import BadInput

DATE_ORDERS = ("dmy", "mdy", "ymd")
TIME_UNITS = ("s", "ms", "excel")
DECIMAL_MARKS = (".", ",")
WIDE_LAYOUTS = ("services", "raters", "times")

Scale: TypeAlias = tuple[float, float]
"""The worst score and the best."""
UNIT_SCALE: Scale = (0, 1)
OTHER_COLUMNS = "*"

_DELIMITER = re.compile(r'[^"\r\n]|[^\w"\r\n]+')


@dataclass(frozen=True)
class FileOptions:
    """Each field is the flag of the same name. None means: find it out from the file."""

    columns: Sequence[str] | None = None
    """A role for each column: rater, service, time, score, comment, ref, observations,
    - to skip it, or a criterion's name."""
    scale: Scale | Mapping[str, Scale] = UNIT_SCALE
    """The worst score and the best; or those by column, with "*" for all other columns."""
    date_order: str | None = None
    time_unit: str | None = None
    """What a time that is a number counts: Unix seconds, milliseconds, or a spreadsheet's days."""
    encoding: str | None = None
    delimiter: str | None = None
    """A character, or a run of marks such as ::. A space stands for any run of spaces and tabs."""
    decimal: str | None = None
    sheet: str | None = None
    rater: str | None = None
    """Who gave the ratings, in a file with no rater column."""
    wide: str | bool | None = None
    """What the score columns are: "services" (or True), "raters" or "times"."""
    words: Sequence[str] | None = None
    """Scores in words, worst first."""
    zone: str | None = None
    """The time zone of times that have none, such as Europe/Berlin or +01:00."""
    service: str | None = None
    """What was rated, in a file with no service column."""
    alias: Mapping[str, str] | None = None
    """Spellings of services and raters, each with the one that it stands for."""
    anonymous: bool = False
    """Each row is a rater of its own."""

    def __post_init__(self) -> None:
        self._check_types()
        for worst, best in self.scales.values():
            if not math.isfinite(best - worst) or worst == best:
                raise BadInput(f"--scale needs two different finite numbers, not {worst}:{best}")
        if self.wide not in (None, False, True, *WIDE_LAYOUTS):
            raise BadInput(f"--wide is services, raters or times, not {self.wide!r}")
        words = [word.strip().casefold() for word in self.words or ()]
        if self.words is not None and not ("" not in words and len(words) == len({*words}) > 1):
            raise BadInput(f"--words needs two or more different words, not {self.words!r}")
        if (self.rater is not None) + self.anonymous + (self.wide == "raters") > 1:
            raise BadInput("--rater, --anonymous and --wide=raters each say who rated; give one")
        if self.service is not None and self.wide_role == "service":
            raise BadInput("--service and --wide each say what was rated; give one")
        self.time_zone()
        if self.date_order not in (None, *DATE_ORDERS):
            raise BadInput(f"--date-order is dmy, mdy or ymd, not {self.date_order!r}")
        if self.time_unit not in (None, *TIME_UNITS):
            raise BadInput(f"--time-unit is s, ms or excel, not {self.time_unit!r}")
        if self.decimal not in (None, *DECIMAL_MARKS):
            raise BadInput(f"--decimal is a point or a comma, not {self.decimal!r}")
        if self.delimiter is not None and not _DELIMITER.fullmatch(self.delimiter):
            raise BadInput(
                f"--delimiter is one character, tab, space or marks such as ::, "
                f"not {self.delimiter!r}"
            )
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
            except (LookupError, ValueError):
                raise BadInput(f"--encoding {self.encoding!r} is not a known encoding") from None

    @property
    def scales(self) -> Mapping[str, Scale]:
        """`scale`, by column."""
        return self.scale if isinstance(self.scale, Mapping) else {OTHER_COLUMNS: self.scale}

    @property
    def plain_scale(self) -> Scale:
        """The scale of the columns that have none of their own."""
        worst, best = self.scales.get(OTHER_COLUMNS, UNIT_SCALE)
        return worst, best

    @property
    def wide_role(self) -> str | None:
        """The role that the headings of a wide sheet have: service, rater or time."""
        return "service" if self.wide is True else (self.wide or "").removesuffix("s") or None

    def time_zone(self) -> tzinfo | None:
        if self.zone is None:
            return None
        from zoneinfo import ZoneInfo

        try:
            if self.zone.startswith(("+", "-")):
                return datetime.strptime(self.zone, "%z").tzinfo
            return UTC if self.zone.upper() == "UTC" else ZoneInfo(self.zone)
        except (LookupError, ValueError, OSError):
            raise BadInput(
                f"--zone is a name such as America/New_York, or +01:00, not {self.zone!r}"
            ) from None

    def _check_types(self) -> None:
        for column, scale in self.scales.items():
            if not (isinstance(column, str) and _is_list_of(scale, Real) and len(scale) == 2):
                raise BadInput(f"scale is a pair of numbers, such as (1, 5), not {self.scale!r}")
        if self.words is not None and not _is_list_of(self.words, str):
            raise BadInput(f"words is a list of words, not {self.words!r}")
        if self.alias is not None and not isinstance(self.alias, Mapping):
            raise BadInput(f"alias maps old spellings to new ones, not {self.alias!r}")
        if not isinstance(self.anonymous, bool):
            raise BadInput(f"anonymous is True or False, not {self.anonymous!r}")
        if self.columns is not None and not _is_list_of(self.columns, str):
            raise BadInput(f"columns is a list of roles, not {self.columns!r}")
        for name in "encoding", "delimiter", "sheet", "rater", "zone", "service":
            if not isinstance(value := getattr(self, name), str | None):
                raise BadInput(f"{name} is text, not {value!r}")


def _is_list_of(value: object, kind: type) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(each, kind) for each in value)
