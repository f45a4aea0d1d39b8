"""Dates as people spell them. Nothing that a date leaves out or leaves open is guessed."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime
from functools import lru_cache

from dateutil import parser

from nodes.files.notes import quoted
from overlay.errors import BadInput

_CLOCK = re.compile(
    r"(?:T|\b)(?P<hour>\d\d?)(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?=\s*[ap]m))"
    r"(?:\s*(?P<half>[ap])\.?m\b\.?)?"
    r"(?:\s*(?:Z|UTC|GMT)(?![a-z]))?"
    r"(?:\s*(?P<sign>[+-])(?P<hours>[01]?\d):?(?P<minutes>[0-5]\d)?(?!\d)(?: UTC| \(.*\))?)?",
    re.IGNORECASE,
)
_NUMERIC = re.compile(r"(\d{4}|\d\d?)[-/.年] ?(\d\d?)[-/.月] ?(\d{4}|\d\d?)[.日]?")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:(\d\d)(\d\d)(\d\d))?")
_MONTH = re.compile("jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.IGNORECASE)
_ZONE_NAME = re.compile(r"\b[A-Z]{1,4}T\b")
_EPOCH = date(1970, 1, 1)
_LONGEST = 100


def is_clock(cell: str) -> bool:
    """Whether it is a time of day and no more."""
    return _CLOCK.fullmatch(cell.strip()) is not None


def looks_like_date(cell: str) -> bool:
    """A date in any order, or a number too large to be anything but a time."""
    text = cell.strip()
    if re.fullmatch(r"\d{8,}([.,]\d*)?", text):
        return True
    for order in ("dmy", "mdy"):
        with suppress(BadInput):
            parse_date(text, order)
            return True
    return False


def parse_date(text: str, order: str | None) -> float:
    """Unix seconds; UTC where no zone is given. `order` is needed where `open_dates` says so."""
    try:
        if text[4:5] == "-" or text[8:9] == "T":
            with suppress(ValueError):
                moment = datetime.fromisoformat(text)
                return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
        if compact := _COMPACT.fullmatch(text):
            year, month, day, hour, minute, second = map(int, compact.groups("0"))
            return datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp()
        written, clock = _split(text)
        return (_day(written, order) - _EPOCH).days * 86_400 + (_seconds(clock) if clock else 0)
    except (ValueError, ArithmeticError):
        cause = "is not a date with a day, a month and a year, such as 2024-01-31 14:30"
        if _NUMERIC.fullmatch(_split(text)[0]):
            cause = "does not exist" + (f" with --date-order {order}" if order else "")
        elif (zone := _ZONE_NAME.search(text)) and zone[0] not in ("OCT", "SEPT", "GMT", "SAT"):
            cause = f"names the zone {zone[0]}; names are ambiguous, so write it as in +01:00"
        raise BadInput(f"the time {quoted(text)} {cause}") from None


def is_compact(cell: str) -> bool:
    """Whether it is a date such as 20240131 or 20240131143000."""
    with suppress(BadInput):
        return _COMPACT.fullmatch(cell) is not None and parse_date(cell, None) >= 0
    return False


def open_dates(cells: Iterable[str]) -> dict[tuple[str, str, str], str]:
    """The numbers of each date that does not begin with its full year, and a cell that has them."""
    found: dict[tuple[str, str, str], str] = {}
    for cell in cells:
        if (match := _NUMERIC.fullmatch(_split(cell.strip())[0])) and len(match[1]) < 4:
            found.setdefault((match[1], match[2], match[3]), cell)
    return found


def _split(text: str) -> tuple[str, re.Match[str] | None]:
    """The day as it is written, and the time of day."""
    if len(text) > _LONGEST:
        return "", None
    if clock := _CLOCK.search(text):
        text = f"{text[: clock.start()]} {text[clock.end() :]}"
    return text.strip(" ,\xa0").removesuffix(" at").removesuffix(" UTC"), clock


def _seconds(clock: re.Match[str]) -> float:
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    second = float((clock["second"] or "0").replace(",", "."))
    if hour > (12 if clock["half"] else 23) or minute > 59 or second >= 61:
        raise ValueError(clock[0])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] in "pP")
    offset = 60 * int(clock["hours"] or 0) + int(clock["minutes"] or 0)
    return 60 * (60 * hour + minute + (offset if clock["sign"] == "-" else -offset)) + second


@lru_cache(maxsize=1 << 15)
def _day(text: str, order: str | None) -> date:
    if match := _NUMERIC.fullmatch(text):
        parts = dict(zip("ymd" if len(match[1]) == 4 else order or "", match.groups(), strict=True))
        year = int(parts["y"])
        if len(parts["y"]) == 1:
            raise ValueError(text)
        if len(parts["y"]) == 2:
            year += 2000 if year < 70 else 1900
        return date(year, int(parts["m"]), int(parts["d"]))
    if not _MONTH.search(text):
        raise ValueError(text)
    # dateutil fills in whatever is missing from a default, so two defaults show what is.
    first, second = (
        parser.parse(text, default=default, yearfirst=order == "ymd", ignoretz=True)
        for default in (datetime(2000, 1, 1), datetime(2004, 3, 2))
    )
    if first != second or first.time() != datetime.min.time():
        raise ValueError(text)
    return first.date()
