"""What the user says about a file, where the file cannot say it itself."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from numbers import Real
from typing import TypeAlias

from nodes.files.remedies import FileError, Wording, as_arguments

DATE_ORDERS = ("dmy", "mdy", "ymd")
TIME_UNITS = ("s", "ms", "excel")
DECIMAL_MARKS = (".", ",", "/")
CALENDARS = ("gregorian", "persian")
WIDE_LAYOUTS = ("services", "raters", "times")

Scale: TypeAlias = tuple[float, float]
"""The worst score and the best."""
UNIT_SCALE: Scale = (0, 1)
OTHER_COLUMNS = "*"

_CHOICES = {
    "date_order": DATE_ORDERS,
    "time_unit": TIME_UNITS,
    "decimal": DECIMAL_MARKS,
    "calendar": CALENDARS,
}
_MOST_HEADER_ROWS = 100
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
    missing: Sequence[str | float] = ()
    """The values that mean "not rated" in a column of scores."""
    skip_bad_rows: bool = False
    """Leave out the rows that cannot be read. A warning says how many, and which."""
    header_rows: int | None = None
    """How many rows the header has."""
    calendar: str | None = None
    """The calendar of dates that are written in numbers: "gregorian" or "persian"."""
    language: str | None = None
    """The language of month names, as a code such as pl."""
    wording: Wording = field(default=as_arguments, compare=False, repr=False, kw_only=True)
    """How errors and warnings write these options. It has no flag."""

    def __post_init__(self) -> None:
        self._check_types()
        self._check_values()
        self._check_names()
        self._check_conflicts()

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
            raise self._error("zone", "is a name such as America/New_York, or +01:00") from None

    def _error(self, name: str, rule: str) -> FileError:
        cause = f"{rule}, not {getattr(self, name)!r}"
        return FileError(cause, option=name, wording=self.wording)

    def _require(self, name: str, holds: object, rule: str) -> None:
        if not holds:
            raise self._error(name, rule)

    def _check_types(self) -> None:
        for column, scale in self.scales.items():
            is_pair = isinstance(column, str) and _is_list_of(scale, Real) and len(scale) == 2
            self._require("scale", is_pair, "is a pair of numbers, such as (1, 5)")
        for name, items in ("words", "words"), ("columns", "roles"):
            value = getattr(self, name)
            self._require(name, value is None or _is_list_of(value, str), f"is a list of {items}")
        self._require("missing", _is_list_of(self.missing, str, Real), "is a list of values")
        is_map = isinstance(self.alias, Mapping | None)
        self._require("alias", is_map, "maps old spellings to new ones")
        for name in "anonymous", "skip_bad_rows":
            self._require(name, isinstance(getattr(self, name), bool), "is True or False")
        for name in "encoding", "delimiter", "sheet", "rater", "zone", "service", "language":
            self._require(name, isinstance(getattr(self, name), str | None), "is text")

    def _check_values(self) -> None:
        for worst, best in self.scales.values():
            is_range = math.isfinite(best - worst) and worst != best
            self._require("scale", is_range, "needs two different finite numbers")
        is_layout = self.wide in (None, False, True, *WIDE_LAYOUTS)
        self._require("wide", is_layout, "is services, raters or times")
        for name, choices in _CHOICES.items():
            listed = f"{', '.join(map(repr, choices[:-1]))} or {choices[-1]!r}"
            self._require(name, getattr(self, name) in (None, *choices), f"is {listed}")
        if self.words is not None:
            words = [word.strip().casefold() for word in self.words]
            are_steps = "" not in words and len(words) == len({*words}) > 1
            self._require("words", are_steps, "needs two or more different words")
        if self.delimiter is not None:
            rule = "is one character, tab, space or marks such as ::"
            self._require("delimiter", _DELIMITER.fullmatch(self.delimiter), rule)
        if self.header_rows is not None:
            is_count = type(self.header_rows) is int and 0 <= self.header_rows <= _MOST_HEADER_ROWS
            self._require("header_rows", is_count, f"is a number from 0 to {_MOST_HEADER_ROWS}")

    def _check_names(self) -> None:
        """Check the names that a library must know."""
        self.time_zone()
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
            except (LookupError, ValueError):
                raise self._error("encoding", "is a known encoding, such as cp1251") from None
        if self.language is not None:
            from babel.localedata import locale_identifiers

            is_known = self.language in locale_identifiers()
            self._require("language", is_known, "is a code such as pl or pt_BR")

    def _check_conflicts(self) -> None:
        claims: dict[str, dict[str, object]] = {
            "who rated": {
                "rater": self.rater is not None,
                "anonymous": self.anonymous,
                "wide": self.wide_role == "rater",
            },
            "what was rated": {
                "service": self.service is not None,
                "wide": self.wide_role == "service",
            },
        }
        for what, given in claims.items():
            names = [self.wording({name: ...}) for name in given if given[name]]
            if len(names) > 1:
                raise FileError(f"{' and '.join(names)} each say {what}; give one")


def _is_list_of(value: object, *kinds: type) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(each, kinds) for each in value)
