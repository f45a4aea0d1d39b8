"""One date or time, as people write it. What it leaves out or leaves open is never guessed."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

from dateutil import parser

from nodes.files.sheet import quoted
from overlay.errors import BadInput

_CLOCK = re.compile(
    r"(?:T|\b)(?P<hour>\d\d?)(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?=\s*[ap]m))"
    r"(?:\s*(?P<half>[ap])\.?m\b\.?)?"
    r"(?:\s*(?P<utc>Z|UTC|GMT)(?![a-z])"
    r"|\s+(?P<zone>(?-i:(?!OCT|SEPT|SAT)[A-Z]{1,4}T|MES?Z|MSK))\b)?"
    r"(?:\s*(?P<sign>[+-])(?P<hours>[01]?\d):?(?P<minutes>[0-5]\d)?(?!\d)(?: UTC| \(.*\))?)?",
    re.IGNORECASE,
)
_NUMERIC = re.compile(r"(\d{4}|\d\d?)[-/.年] ?(\d\d?)[-/.月] ?(\d{4}|\d\d?)[.日]?")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:(\d\d)(\d\d)(\d\d))?")
_MONTH = re.compile("jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.IGNORECASE)
_PART = r"(?:(?P<unit>[qhmw])(?P<number>\d\d?)|(?P<month>[a-z]{3,9})\.?|(?P<digits>\d\d?))"
_PERIODS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"(?P<year>(?:19|20)\d\d)(?:[-/. ]|(?=[a-z]|\d\d$)){_PART}",
        rf"{_PART}[-/., ]+(?P<year>(?:19|20)\d\d)",
        rf"(?=[a-z]){_PART}(?:[-/]| ?'|(?<=\d) )(?P<year>\d\d)",
    )
]
_COMMON_ZONES = (
    "America/New_York America/Chicago America/Denver America/Los_Angeles Europe/London"
    " Europe/Berlin Europe/Athens Europe/Moscow Asia/Kolkata Asia/Tokyo Australia/Sydney"
)
"""These are only ever suggested, each for the abbreviations that it has."""
_GERMAN_ZONES = {"CET": "MEZ", "CEST": "MESZ"}
_MONTHS_IN = {"h": 6, "q": 3, "m": 1}
EPOCH = date(1970, 1, 1)
_LONGEST = 100

month_number = parser.parserinfo().month
"""3 for March or Mar, and None for a word that is no month."""
NUMBER = re.compile(r"[+-]?\d+([.,]\d*)?")
DAY = 86_400


def is_clock(cell: str) -> bool:
    """Whether it is a time of day and no more."""
    return _CLOCK.fullmatch(cell.strip()) is not None


def looks_like_date(cell: str) -> bool:
    """A date in any order, or a number too large to be anything but a time."""
    text = cell.strip()
    if re.fullmatch(r"\d{8,}([.,]\d*)?", text):
        return True
    if (clock := _split(text)[1]) and clock["zone"]:
        text = text[: clock.start("zone")] + text[clock.end("zone") :]
    for order in ("dmy", "mdy"):
        with suppress(BadInput):
            parse_date(text, order)
            return True
    return False


def is_written_date(cell: str) -> bool:
    """A date that is not just a long number, which could be an id."""
    return not NUMBER.fullmatch(cell.strip()) and looks_like_date(cell)


def is_period(cell: str) -> bool:
    """Whether it is a half, quarter, month or week of a year, such as Q1 2026 or March 2026."""
    with suppress(BadInput):
        return bool(period_start(cell))
    return False


def is_time(cell: str) -> bool:
    """A date or a period that is more than a number."""
    return is_written_date(cell) or (is_period(cell) and not cell.strip().isdecimal())


def period_start(cell: str) -> date:
    text = cell.strip().removeprefix("'")
    if match := next(filter(None, (form.fullmatch(text) for form in _PERIODS)), None):
        year, unit = int(match["year"]), (match["unit"] or "m").lower()
        year += 2000 * (year < 100)
        number = int(match["number"] or match["digits"] or month_number(match["month"]) or 0)
        with suppress(ValueError):
            if unit == "w":
                return date.fromisocalendar(year, number, 1)
            return date(year, (number - 1) * _MONTHS_IN[unit] + 1, 1)
    raise BadInput(f"the time {quoted(cell)} is not a period like the others, such as Q1 2026")


def parse_date(text: str, order: str | None, zone: tzinfo | None = None) -> float:
    """Unix seconds. The default zone is UTC. A date such as 03/04/2012 needs `order`."""
    try:
        if text[4:5] == "-" or text[8:9] == "T":
            with suppress(ValueError):
                moment = datetime.fromisoformat(text)
                return (moment if moment.tzinfo else moment.replace(tzinfo=zone or UTC)).timestamp()
        if compact := _COMPACT.fullmatch(text):
            year, month, day, hour, minute, second = map(int, compact.groups("0"))
            return datetime(year, month, day, hour, minute, second, tzinfo=zone or UTC).timestamp()
        written, clock = _split(text)
        seconds = (_day(written, order) - EPOCH).days * DAY + (_seconds(clock) if clock else 0)
        abbreviation = clock["zone"] if clock else None
        if not (zone or abbreviation) or (clock and (clock["utc"] or clock["sign"])):
            return seconds
        if zone and (local := from_local(seconds, zone, abbreviation)) is not None:
            return local
        zones = map(ZoneInfo, _COMMON_ZONES.split())
        fitting = next((z for z in zones if from_local(seconds, z, abbreviation)), None)
        fault = f"but --zone {zone} has another name at that time" if zone else "which is ambiguous"
        cause = f"names the zone {abbreviation}, {fault}; give " + (
            f"the zone's name, as in --zone {fitting}" if fitting else "its offset as --zone=+HH:MM"
        )
    except (ValueError, ArithmeticError):
        cause = "is not a date with a day, a month and a year, such as 2024-01-31 14:30"
        if _NUMERIC.fullmatch(_split(text)[0]):
            cause = "does not exist" + (f" with --date-order {order}" if order else "")
    raise BadInput(f"the time {quoted(text)} {cause}")


def from_local(seconds: float, zone: tzinfo, abbreviation: str | None = None) -> float | None:
    """Unix seconds from a local clock's. None if the zone's abbreviation is then another."""
    # When clocks go back an hour comes twice, and only the abbreviation tells which is meant.
    for fold in (0, 1):
        moment = (datetime(1970, 1, 1, tzinfo=zone) + timedelta(seconds=seconds)).replace(fold=fold)
        name = moment.tzname() or ""
        if abbreviation in (None, name, _GERMAN_ZONES.get(name)) or not name.isalpha():
            return moment.timestamp()
    return None


def is_compact(cell: str) -> bool:
    """Whether it is a date such as 20240131 or 20240131143000."""
    with suppress(BadInput):
        return _COMPACT.fullmatch(cell) is not None and parse_date(cell, None) >= 0
    return False


def open_numbers(cell: str) -> tuple[str, str, str] | None:
    """The numbers of a date such as 03/04/2012, whose order is open as no full year begins it."""
    match = _NUMERIC.fullmatch(_split(cell.strip())[0])
    return (match[1], match[2], match[3]) if match and len(match[1]) < 4 else None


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
