"""Dates and times as people write them. What a date leaves out or leaves open is never guessed."""

import re
import time
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import lru_cache
from itertools import repeat
from operator import sub

import numpy as np
from dateutil import parser
from numpy.typing import NDArray

from nodes.community.values import iso_time
from nodes.files.options import FileOptions
from nodes.files.sheet import Column, Notes, quoted
from overlay import limits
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
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_PART = r"(?:(?P<unit>[qhmw])(?P<number>\d\d?)|(?P<month>[a-z]{3,9})\.?|(?P<digits>\d\d?))"
_PERIODS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"(?P<year>(?:19|20)\d\d)(?:[-/. ]|(?=[a-z]|\d\d$)){_PART}",
        rf"{_PART}[-/., ]+(?P<year>(?:19|20)\d\d)",
        rf"(?=[a-z]){_PART}(?:[-/]| ?'|(?<=\d) )(?P<year>\d\d)",
    )
]
_GERMAN_ZONES = {"CET": "MEZ", "CEST": "MESZ"}
_YEAR = re.compile(r"\s*(199|20[0-9])[0-9]\s*")
_SHORT_MONTH = re.compile(r"[A-Za-z]{3,}[-/]\d\d")
_PERIOD_SAMPLE = 20
_MONTHS_IN = {"h": 6, "q": 3, "m": 1}
_EPOCH = date(1970, 1, 1)
_LONGEST = 100
Floats = NDArray[np.float64]

_NUMBER = re.compile(r"[+-]?\d+([.,]\d*)?")
_GROUPED = re.compile(r"\d{1,3}([,.'\s])\d{3}(\1\d{3})+([.,]\d*)?")
_ROUNDED = re.compile(r"\s*\d([.,]\d{1,5})?E\+\d\d\s*")
_DAY = 86_400
_EXCEL_1970 = 25_569
_EXCEL_1990 = 32_874
_MILLISECONDS_FROM = 5e11
"""As seconds this is the year 17,814, and as milliseconds 1985."""
_ROWS_PER_PLACEHOLDER = 1_000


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
    return not _NUMBER.fullmatch(cell.strip()) and looks_like_date(cell)


def is_period(cell: str) -> bool:
    """Whether it is a half, quarter, month or week of a year, such as Q1 2026 or March 2026."""
    with suppress(BadInput):
        return bool(_period_start(cell))
    return False


def month_number(word: str) -> int | None:
    names = enumerate(_MONTH_NAMES.split(), 1)
    return next((n for n, name in names if len(word) > 2 and name.startswith(word.lower())), None)


def _period_start(cell: str) -> date:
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
        seconds = (_day(written, order) - _EPOCH).days * _DAY + (_seconds(clock) if clock else 0)
        abbreviation = clock["zone"] if clock else None
        if not (zone or abbreviation) or (clock and (clock["utc"] or clock["sign"])):
            return seconds
        if zone and (local := _from_local(seconds, zone, abbreviation)) is not None:
            return local
        cause = f"names the zone {abbreviation}, " + (
            f"but --zone {zone} has another name at that time"
            if zone
            else "which is ambiguous; name it in full, as in --zone America/New_York"
        )
    except (ValueError, ArithmeticError):
        cause = "is not a date with a day, a month and a year, such as 2024-01-31 14:30"
        if _NUMERIC.fullmatch(_split(text)[0]):
            cause = "does not exist" + (f" with --date-order {order}" if order else "")
    raise BadInput(f"the time {quoted(text)} {cause}")


def _from_local(seconds: float, zone: tzinfo, abbreviation: str | None = None) -> float | None:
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


def _ambiguous_dates(cells: Iterable[str]) -> dict[tuple[str, str, str], str]:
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


def read_times(column: Column, options: FileOptions, notes: Notes) -> NDArray[np.int64]:
    """Each row's time in Unix milliseconds."""
    column.require_no_errors()
    zone, first = options.time_zone(), column.values[:_PERIOD_SAMPLE]
    local = True
    if not options.time_unit and all(_YEAR.fullmatch(value) for value in column.values):
        seconds = np.array([(date(int(year), 1, 1) - _EPOCH).days * _DAY for year in column.values])
        form = "years, each taken at its start"
    elif not options.time_unit and 2 * sum(map(is_period, first)) > len(first):
        seconds = np.array([(day - _EPOCH).days * _DAY for day in column.parsed(_period_start)])
        form = "periods, each taken at its start"
        if _SHORT_MONTH.fullmatch(first[0].strip()):
            notes.warn(f"times such as {quoted(first[0])} were read as a month and a year")
    elif (numbers := _numbers(column)) is not None and (
        options.time_unit or not _all_compact(column)
    ):
        seconds = _in_seconds(numbers, options.time_unit or _unit(numbers, column, notes))
        form, local = "numbers", options.time_unit == "excel"
    else:
        seconds = _clip_placeholders(_dates(column, options, notes), column, notes)
        form, local = f"dates, {zone or 'UTC'} unless they say", False
    if zone and local:
        seconds = np.array([_from_local(s, zone) if 0 < s < 1e11 else s for s in seconds.tolist()])
    notes.found("time", f"{form}; the first is {_described(seconds[0])}")
    now = time.time()
    possible = (seconds >= 0) & (seconds <= now + limits.CLOCK_AHEAD_SECONDS)
    if not possible.all():
        place = int(np.argmin(possible))
        value = column.values[place]
        fault = _fault(seconds[place], now)
        if not zone and 0 < seconds[place] - now < _DAY:
            fault += "; if it is a local time, give its --zone"
        raise BadInput(f"line {column.line_of(value)}: the time {quoted(value)} {fault}")
    milliseconds: NDArray[np.int64] = np.rint(seconds * 1000).astype(np.int64)
    return milliseconds[column.codes]


def file_time(modified: float | None, notes: Notes) -> int:
    """The time of every row of a file without a time column, in Unix milliseconds."""
    now = time.time()
    if modified is None:
        notes.warn(
            "there is no time column and a pipe has no modification time, so the rows take the "
            "present; importing them again would add them again"
        )
        modified = now
    if not 0 <= modified <= now + limits.CLOCK_AHEAD_SECONDS:
        raise BadInput(f"it has no time column, and its modification time {_fault(modified, now)}")
    notes.found("time", f"no column; every row takes the file's time, {iso_time(modified)}")
    return round(modified * 1000)


def joined(day: Column, clock: Column, unit: str = "") -> Column:
    """One column from a date and a time of day, or from a year and a numbered `unit` of it."""
    parts = [unit * part.strip().isdecimal() + part.strip() for part in clock.values]
    places: dict[str, int] = {}
    codes = [
        places.setdefault(f"{day.values[d].removesuffix('T00:00:00')} {parts[c]}", len(places))
        for d, c in zip(day.codes.tolist(), clock.codes.tolist(), strict=True)
    ]
    return Column(list(places), np.array(codes, np.int32), day.lines, day.place)


def _fault(seconds: float, now: float) -> str:
    if not np.isfinite(seconds):
        return "is not a finite number"
    if seconds < 0:
        return "is before 1970"
    return (
        f"is more than {limits.CLOCK_AHEAD_SECONDS // 60} minutes ahead of this machine's clock, "
        f"which says {iso_time(now)}"
    )


def _described(seconds: float) -> str:
    return iso_time(seconds) if 0 <= seconds < 1e11 else "out of range"


def _numbers(column: Column) -> Floats | None:
    try:
        numbers = np.fromiter(map(float, column.values), float, len(column.values))
    except ValueError:
        if not all(_NUMBER.fullmatch(_ungrouped(value)) for value in column.values):
            return None
        numbers = np.array([float(_ungrouped(value).replace(",", ".")) for value in column.values])
    if _ROUNDED.fullmatch(value := column.values[0]):
        raise BadInput(
            f"line {column.line_of(value)}: the time {quoted(value)} was rounded by a spreadsheet; "
            "save the column with all its digits"
        )
    return numbers


def _ungrouped(cell: str) -> str:
    """1,289,241,911.5 as 1289241911.5."""
    text = cell.strip()
    return text.replace(grouped[1], "") if (grouped := _GROUPED.fullmatch(text)) else text


def _all_compact(column: Column) -> bool:
    return all(is_compact(value.strip()) for value in column.values)


def _unit(numbers: Floats, column: Column, notes: Notes) -> str:
    if numbers.min() >= _MILLISECONDS_FROM:
        notes.found("time unit", "milliseconds")
        return "ms"
    first = column.values[0]
    if numbers.min() >= _EXCEL_1990 and numbers.max() <= _EXCEL_1970 + time.time() / _DAY + 1:
        raise BadInput(
            f"line {column.line_of(first)}: the time {quoted(first)} could be a spreadsheet's day "
            "number or Unix seconds; say which with --time-unit excel or --time-unit s"
        )
    if numbers.max() < 365 * _DAY:
        notes.warn(f"times such as {quoted(first)} were read as Unix seconds, so all are in 1970")
    return "s"


def _in_seconds(numbers: Floats, unit: str) -> Floats:
    if unit == "excel":
        return (numbers.clip(-1e15, 1e15) - _EXCEL_1970) * _DAY
    return numbers / 1000 if unit == "ms" else numbers


def _dates(column: Column, options: FileOptions, notes: Notes) -> Floats:
    zone = options.time_zone()
    if zone is None:
        with suppress(ValueError, TypeError):
            return _iso_dates(column)
    order = options.date_order or _date_order(column, notes)

    def parse(cell: str) -> float:
        text = cell.strip().removeprefix("'")
        if not text:
            raise BadInput("the time is empty")
        if _NUMBER.fullmatch(text) and (options.time_unit or not is_compact(text)):
            return _among_dates(text, options.time_unit)
        return parse_date(text, order, zone)

    return np.array(column.parsed(parse), float)


def _iso_dates(column: Column) -> Floats:
    """The fast way, for a column that is all ISO 8601, and all with zones or all without."""
    zoned = datetime.fromisoformat(column.values[0]).tzinfo
    epoch = datetime(1970, 1, 1, tzinfo=UTC if zoned else None)
    spans = map(sub, map(datetime.fromisoformat, column.values), repeat(epoch))
    seconds = np.fromiter(map(timedelta.total_seconds, spans), float, len(column.values))
    if seconds.min() < 0:
        raise ValueError("some Unix times pass for ISO dates in the 1700s")
    return seconds


def _among_dates(text: str, unit: str | None) -> float:
    number = float(text.replace(",", "."))
    if unit is None and number < 365 * _DAY:
        raise BadInput(
            f"the time {quoted(text)} is a bare number among dates; "
            "write it in full, or say what it counts with --time-unit"
        )
    return float(_in_seconds(np.array(number), unit or "s"))


def _date_order(column: Column, notes: Notes) -> str | None:
    """One date such as 31/01/2024 settles the whole column."""
    dates = _ambiguous_dates(column.values)
    if not dates:
        return None
    shown: dict[str, str] = {}
    for (first, second, _), cell in dates.items():
        if max(int(first), int(second)) > 12:
            shown.setdefault("dmy" if int(first) > 12 else "mdy", cell)
    if len(shown) == 2:
        day_first, month_first = (
            f"line {column.line_of(cell)} ({quoted(cell)})" for cell in (shown["dmy"], shown["mdy"])
        )
        raise BadInput(
            f"{day_first} puts the day first, and {month_first} the month; "
            "mend one, or give the --date-order"
        )
    unsettled = [cell for (first, second, _), cell in dates.items() if int(first) != int(second)]
    if not shown and unsettled:
        raise BadInput(
            f"line {column.line_of(unsettled[0])}: the date {quoted(unsettled[0])} is ambiguous: "
            "the day or the month could be first; give --date-order dmy or --date-order mdy"
        )
    order, example = next(iter(shown.items()), ("dmy", next(iter(dates.values()))))
    notes.found("date order", f"{order}, as in {quoted(example)}")
    if all(len(year) < 4 for _, _, year in dates):
        notes.warn(f"dates such as {quoted(example)} were read with --date-order {order}")
    return order


def _clip_placeholders(seconds: Floats, column: Column, notes: Notes) -> Floats:
    """Large real files hold a few dates such as December 31, 1969, a website's way to say none.

    Their scores are good, so they are kept as the oldest of all. More than a few is a fault.
    """
    lines = column.lines[(seconds < 0)[column.codes]]
    if not 0 < len(lines) <= len(column.lines) / _ROWS_PER_PLACEHOLDER:
        return seconds
    listed = ", ".join(map(str, lines[:10])) + ", ..." * (len(lines) > 10)
    example = column.values[int(np.argmax(seconds < 0))]
    notes.warn(
        f"dates before 1970, such as {quoted(example)}, were kept "
        f"as 1970-01-01, the earliest time there is: {len(lines)} in all, at line {listed}"
    )
    return seconds.clip(min=0)
