"""A column of times: which form they have, taken as a whole, and whether they can be true."""

import re
import time
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from itertools import repeat
from operator import sub

import numpy as np
from numpy.typing import NDArray

from nodes.community.values import iso_time
from nodes.files.dates import (
    DAY,
    EPOCH,
    NUMBER,
    from_local,
    is_clock,
    is_compact,
    is_period,
    open_numbers,
    parse_date,
    period_start,
)
from nodes.files.headings import period_unit
from nodes.files.options import FileOptions
from nodes.files.sheet import Column, Notes, quoted
from nodes.trust.feedback import Floats
from overlay import limits
from overlay.errors import BadInput

_YEAR = re.compile(r"\s*(199|20[0-9])[0-9]\s*")
_SHORT_MONTH = re.compile(r"[A-Za-z]{3,}[-/]\d\d")
_PERIOD_SAMPLE = 20
_GROUPED = re.compile(r"\d{1,3}([,.'\s])\d{3}(\1\d{3})+([.,]\d*)?")
_ROUNDED = re.compile(r"\s*\d([.,]\d{1,5})?E\+\d\d\s*")
_EXCEL_1970 = 25_569
_EXCEL_1990 = 32_874
_MILLISECONDS_FROM = 5e11
"""As seconds this is the year 17,814, and as milliseconds 1985."""
_ROWS_PER_PLACEHOLDER = 1_000


def read_times(column: Column, options: FileOptions, notes: Notes) -> NDArray[np.int64]:
    """Each row's time in Unix milliseconds."""
    column.require_no_errors()
    zone, first = options.time_zone(), column.values[:_PERIOD_SAMPLE]
    local = True
    if not options.time_unit and all(_YEAR.fullmatch(value) for value in column.values):
        seconds = np.array([(date(int(year), 1, 1) - EPOCH).days * DAY for year in column.values])
        form = "years, each taken at its start"
    elif not options.time_unit and 2 * sum(map(is_period, first)) > len(first):
        seconds = np.array([(day - EPOCH).days * DAY for day in column.parsed(period_start)])
        form = "periods, each taken at its start"
        if _SHORT_MONTH.fullmatch(first[0].strip()):
            notes.warn(f"times such as {quoted(first[0])} were read as a month and a year")
    elif (numbers := _numbers(column)) is not None and (
        options.time_unit or not all(is_compact(value.strip()) for value in column.values)
    ):
        seconds = _in_seconds(numbers, options.time_unit or _unit(numbers, column, notes))
        form, local = "numbers", options.time_unit == "excel"
    else:
        seconds = _clip_placeholders(_dates(column, options, notes), column, notes)
        form, local = f"dates, {zone or 'UTC'} unless they say", False
    if zone and local:
        seconds = np.array([from_local(s, zone) if 0 < s < 1e11 else s for s in seconds.tolist()])
    notes.found("time", f"{form}; the first is {_described(seconds[0])}")
    now = time.time()
    possible = (seconds >= 0) & (seconds <= now + limits.CLOCK_AHEAD_SECONDS)
    if not possible.all():
        place = int(np.argmin(possible))
        value = column.values[place]
        fault = _fault(seconds[place], now)
        if not zone and 0 < seconds[place] - now < DAY:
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


def joined(first: Column, second: Column) -> Column:
    """One column from a date and a time of day, or from a year and a numbered part of it."""
    if first.mostly(is_clock) or period_unit(first.heading):
        first, second = second, first
    unit = period_unit(second.heading)
    days = [day.removesuffix("T00:00:00") for day in first.values]
    parts = [unit * part.strip().isdecimal() + part.strip() for part in second.values]
    places: dict[str, int] = {}
    codes = [
        places.setdefault(f"{days[day]} {parts[part]}", len(places))
        for day, part in zip(first.codes.tolist(), second.codes.tolist(), strict=True)
    ]
    return Column(list(places), np.array(codes, np.int32), first.lines, first.place)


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
        if not all(NUMBER.fullmatch(_ungrouped(value)) for value in column.values):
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


def _unit(numbers: Floats, column: Column, notes: Notes) -> str:
    if numbers.min() >= _MILLISECONDS_FROM:
        notes.found("time unit", "milliseconds")
        return "ms"
    first = column.values[0]
    if numbers.min() >= _EXCEL_1990 and numbers.max() <= _EXCEL_1970 + time.time() / DAY + 1:
        raise BadInput(
            f"line {column.line_of(first)}: the time {quoted(first)} could be a spreadsheet's day "
            "number or Unix seconds; say which with --time-unit excel or --time-unit s"
        )
    if numbers.max() < 365 * DAY:
        notes.warn(f"times such as {quoted(first)} were read as Unix seconds, so all are in 1970")
    return "s"


def _in_seconds(numbers: Floats, unit: str) -> Floats:
    if unit == "excel":
        return (numbers.clip(-1e15, 1e15) - _EXCEL_1970) * DAY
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
        if NUMBER.fullmatch(text) and (options.time_unit or not is_compact(text)):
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
    if unit is None and number < 365 * DAY:
        raise BadInput(
            f"the time {quoted(text)} is a bare number among dates; "
            "write it in full, or say what it counts with --time-unit"
        )
    return float(_in_seconds(np.array(number), unit or "s"))


def _date_order(column: Column, notes: Notes) -> str | None:
    """One date such as 31/01/2024 settles the whole column."""
    dates: dict[tuple[str, str, str], str] = {}
    for cell in column.values:
        if numbers := open_numbers(cell):
            dates.setdefault(numbers, cell)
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
