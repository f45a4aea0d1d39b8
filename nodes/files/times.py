"""A column of times: which form they have, taken as a whole, and whether they can be true."""

import re
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import partial
from itertools import repeat
from operator import sub

import numpy as np
from numpy.typing import NDArray

from nodes.community.values import iso_time
from nodes.files.dates import (
    DAY,
    EPOCH,
    NOT_ISO_CLOCK,
    NUMBER,
    DateStyle,
    abbreviation_in,
    has_solar_year,
    is_clock,
    is_compact,
    is_period,
    languages_of,
    open_numbers,
    parse_date,
    period_start,
    tidy_date,
)
from nodes.files.headings import period_unit
from nodes.files.languages import SOLAR_HIJRI, USUAL_LANGUAGES
from nodes.files.options import FileOptions
from nodes.files.remedies import Blank, FileError, Remedy
from nodes.files.sheet import BadCells, Column, Notes, Unsettled, quoted
from nodes.files.zones import from_local, is_called
from nodes.trust.feedback import Floats
from overlay import limits
from overlay.errors import BadInput

_YEAR = re.compile(r"\s*(199|20[0-9])[0-9]\s*")
_SHORT_MONTH = re.compile(r"[A-Za-z]{3,}[-/]\d\d")
_PERIOD_SAMPLE = 20
_SOLAR_COMPACT = re.compile(r"(1[34]\d\d)(0[1-9]|1[0-2])([0-3]\d)")
_DIGITS_AS_NINE = str.maketrans("012345678", "9" * 9)
"""Gives a cell's shape. Unlike zeros, nines never make a fraction or an offset look harmless."""
_GROUPED = re.compile(r"\d{1,3}([,.'\s])\d{3}(\1\d{3})+([.,]\d*)?")
_ROUNDED = re.compile(r"\s*\d([.,]\d{1,5})?E\+\d\d\s*")
_EXCEL_1970 = 25_569
_DAYS_FROM_1900_TO_1904 = 1_462
_EXCEL_1990 = 32_874
_MILLISECONDS_FROM = 5e11
"""As seconds this is the year 17,814, and as milliseconds 1985."""
_ROWS_PER_PLACEHOLDER = 1_000


def read_times(
    column: Column, options: FileOptions, from_1904: bool, notes: Notes
) -> NDArray[np.int64]:
    """Each row's time in Unix milliseconds. `from_1904` is as in `Sheet`."""
    column.require_no_errors()
    column = _tidied(column, options)
    day_zero = _EXCEL_1970 - _DAYS_FROM_1900_TO_1904 * from_1904
    seconds, form = _unix_seconds(column, options, day_zero, notes)
    notes.found("time", f"{form}; the first is {_described(seconds[0])}")
    _require_possible(seconds, column, options)
    milliseconds: NDArray[np.int64] = np.rint(seconds * 1000).astype(np.int64)
    return milliseconds[column.codes]


def _tidied(column: Column, options: FileOptions) -> Column:
    values = column.values
    if not all(map(str.isascii, values)):
        values = [*map(tidy_date, values)]
    if options.calendar == "persian" and not options.time_unit:
        compact = (_SOLAR_COMPACT.fullmatch(value.strip()) for value in values)
        values = ["/".join(m.groups()) if m else v for m, v in zip(compact, values, strict=True)]
    column = replace(column, values=values)
    if options.calendar is None and column.mostly(has_solar_year):
        first = next(filter(has_solar_year, values))
        raise FileError(
            f"{column.where(first)}: the time {quoted(first)} is before 1970",
            Remedy("if the dates are Solar Hijri", calendar="persian"),
        )
    return column


def _unix_seconds(
    column: Column, options: FileOptions, day_zero: int, notes: Notes
) -> tuple[Floats, str]:
    """The time of each distinct cell, and the form that the column was found to have."""
    zone, unit, first = options.time_zone(), options.time_unit, column.values[:_PERIOD_SAMPLE]
    languages = (options.language, SOLAR_HIJRI) if options.language else USUAL_LANGUAGES
    style = DateStyle(options.date_order, zone, options.calendar == "persian", languages)
    if not unit and all(_YEAR.fullmatch(value) for value in column.values):
        starts = [date(int(year), 1, 1) for year in column.values]
        return _midnights(starts, zone), "years, each taken at its start"
    if not unit and 2 * sum(is_period(value, style) for value in first) > len(first):
        if _SHORT_MONTH.fullmatch(first[0].strip()):
            notes.warn(f"times such as {quoted(first[0])} were read as a month and a year")
        style = _in_one_language(style, [f"1 {value}" for value in column.values])
        starts = column.parsed(partial(period_start, style=style))
        return _midnights(starts, zone), "periods, each taken at its start"
    numbers = _numbers(column)
    if numbers is not None and (unit or not all(is_compact(v.strip()) for v in column.values)):
        seconds = _in_seconds(numbers, unit or _unit(numbers, column, notes), day_zero)
        return _from_zone(seconds, zone if unit == "excel" else None), "numbers"
    seconds = _clip_placeholders(_dates(column, style, unit, day_zero, notes), column, notes)
    return seconds, f"dates, {zone or 'UTC'} unless they say"


def _midnights(days: list[date], zone: tzinfo | None) -> Floats:
    return _from_zone(np.array([(day - EPOCH).days * DAY for day in days], float), zone)


def _from_zone(seconds: Floats, zone: tzinfo | None) -> Floats:
    if zone is None:
        return seconds
    return np.array([from_local(s, zone) if 0 < s < 1e11 else s for s in seconds.tolist()])


def _in_one_language(style: DateStyle, cells: Sequence[str]) -> DateStyle:
    """Keep the languages that know every month in a column, if any do.

    Listopad is November in Polish and October in Croatian, and the other months show which it is.
    """
    examples = {cell.translate(_DIGITS_AS_NINE): cell for cell in cells}.values()
    known = [found for cell in examples if (found := languages_of(cell, style.languages))]
    shared = tuple(each for each in style.languages if all(each in found for found in known))
    return replace(style, languages=shared) if shared else style


def _require_possible(seconds: Floats, column: Column, options: FileOptions) -> None:
    now = time.time()
    possible = (seconds >= 0) & (seconds <= now + limits.CLOCK_AHEAD_SECONDS)
    if possible.all():
        return
    place = int(np.argmin(possible))
    value, remedies = column.values[place], []
    if not options.zone and 0 < seconds[place] - now < DAY:
        remedies.append(Remedy("if it is a local time", zone=Blank("NAME")))
    error = FileError(f"the time {quoted(value)} {_fault(seconds[place], now)}", *remedies)
    impossible = {column.values[i] for i in np.flatnonzero(~possible).tolist()}
    raise BadCells(column, value, error, impossible.__contains__)


def file_time(modified: float | None, notes: Notes) -> int:
    """The time of every row of a file without a time column, in Unix milliseconds."""
    now = time.time()
    if modified is None:
        notes.found("time", f"no column; every row takes the present, {iso_time(now)}")
        return int(now * 1000)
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
    return Column(list(places), np.array(codes, np.int32), first.origins, first.place, role="time")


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
        fault = "was rounded by a spreadsheet; save the column with all its digits"
        raise BadCells(column, value, Unsettled(f"the time {quoted(value)} {fault}"), bool)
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
        raise FileError(
            f"{column.where(first)}: the time {quoted(first)} could be in two units",
            Remedy("if it is a spreadsheet's day number", time_unit="excel"),
            Remedy("if it is Unix seconds", time_unit="s"),
        )
    if numbers.max() < 365 * DAY:
        solar = Remedy("if they are Solar Hijri dates", calendar="persian")
        notes.warn(
            f"times such as {quoted(first)} were read as Unix seconds, so all are in 1970",
            *([solar] if _SOLAR_COMPACT.fullmatch(first.strip()) else []),
        )
    return "s"


def _in_seconds(numbers: Floats, unit: str, day_zero: int) -> Floats:
    """`day_zero` is the spreadsheet's day number of 1 January 1970."""
    if unit == "excel":
        return (numbers.clip(-1e15, 1e15) - day_zero) * DAY
    return numbers / 1000 if unit == "ms" else numbers


def _dates(
    column: Column, style: DateStyle, unit: str | None, day_zero: int, notes: Notes
) -> Floats:
    if style.zone is None:
        with suppress(ValueError, TypeError):
            return _iso_dates(column)
    style = _in_one_language(style, column.values)
    style = replace(style, order=style.order or _date_order(column, style.persian, notes))

    def parse(cell: str) -> float:
        text = tidy_date(cell)
        if not text:
            raise BadInput("the time is empty")
        if NUMBER.fullmatch(text) and (unit or not is_compact(text)):
            return _among_dates(text, unit, day_zero, style.zone)
        return parse_date(text, style)

    seconds = column.parsed(parse)
    if style.zone:
        _warn_of_abbreviations(column.values, seconds, style.zone, notes)
    return np.array(seconds, float)


def _warn_of_abbreviations(
    cells: Sequence[str], seconds: Sequence[float], zone: tzinfo, notes: Notes
) -> None:
    """Name an abbreviation that was taken for the zone's own only on the user's word."""
    places = {cell.translate(_DIGITS_AS_NINE): place for place, cell in enumerate(cells)}
    for place in places.values():
        abbreviation = abbreviation_in(cells[place])
        if not abbreviation or not 0 < seconds[place] < 1e11:
            continue
        if not is_called(datetime.fromtimestamp(seconds[place], zone), abbreviation):
            notes.warn(
                f"times such as {quoted(cells[place])} were read in {zone}, "
                f"which is not known to be called {abbreviation}",
                Remedy("if they are in another zone", zone=Blank("NAME")),
            )
            return


def _iso_dates(column: Column) -> Floats:
    """The fast way, for a column that is all ISO 8601, and all with zones or all without."""
    zoned = datetime.fromisoformat(column.values[0]).tzinfo
    epoch = datetime(1970, 1, 1, tzinfo=UTC if zoned else None)
    spans = map(sub, map(datetime.fromisoformat, column.values), repeat(epoch))
    seconds = np.fromiter(map(timedelta.total_seconds, spans), float, len(column.values))
    if seconds.min() < 0:
        raise ValueError("some Unix times pass for ISO dates in the 1700s")
    shapes = {*"\n".join(column.values).translate(_DIGITS_AS_NINE).split("\n")}
    if any(map(NOT_ISO_CLOCK.search, shapes)):
        raise ValueError("some clocks are not as ISO 8601 has them")
    return seconds


def _among_dates(text: str, unit: str | None, day_zero: int, zone: tzinfo | None) -> float:
    number = float(text.replace(",", "."))
    if unit is None and number < 365 * DAY:
        days = Remedy("if it is a spreadsheet's day number", time_unit="excel")
        is_day = _EXCEL_1990 <= number <= day_zero + time.time() / DAY
        raise FileError(
            f"the time {quoted(text)} is a bare number among dates; write it in full",
            *([days] if is_day else []),
        )
    seconds = _in_seconds(np.array([number]), unit or "s", day_zero)
    return float(_from_zone(seconds, zone if unit == "excel" else None)[0])


def _date_order(column: Column, persian: bool, notes: Notes) -> str | None:
    """One date such as 31/01/2024 settles the whole column."""
    dates: dict[tuple[str, str, str], str] = {}
    for cell in column.values:
        if numbers := open_numbers(cell):
            dates.setdefault(numbers, cell)
    if not dates:
        return None
    has_short_years = all(len(year) < 4 for _, _, year in dates)
    if persian and has_short_years:  # Solar Hijri dates are written with the year first.
        notes.warn(
            f"dates such as {quoted(next(iter(dates.values())))} were read in the order ymd",
            Remedy("if the day is first", date_order="dmy"),
        )
        return "ymd"
    shown: dict[str, str] = {}
    for (first, second, _), cell in dates.items():
        if max(int(first), int(second)) > 12:
            shown.setdefault("dmy" if int(first) > 12 else "mdy", cell)
    if len(shown) == 2:
        day_first, month_first = (
            f"{column.where(cell)} ({quoted(cell)})" for cell in (shown["dmy"], shown["mdy"])
        )
        raise FileError(
            f"{day_first} puts the day first, and {month_first} the month; mend one",
            Remedy("to keep only days that come first", date_order="dmy", skip_bad_rows=True),
            Remedy("to keep only months that come first", date_order="mdy", skip_bad_rows=True),
        )
    year_first = Remedy("if the year is first", date_order="ymd")
    unsettled = [cell for (first, second, _), cell in dates.items() if int(first) != int(second)]
    if not shown and unsettled:
        raise FileError(
            f"{column.where(unsettled[0])}: the date {quoted(unsettled[0])} is ambiguous",
            Remedy("if the day is first", date_order="dmy"),
            Remedy("if the month is first", date_order="mdy"),
            *([year_first] if has_short_years else []),
        )
    order, example = next(iter(shown.items()), ("dmy", next(iter(dates.values()))))
    notes.found("date order", f"{order}, as in {quoted(example)}")
    if has_short_years:
        notes.warn(
            f"dates such as {quoted(example)} were read in the order {order}",
            year_first,
        )
    return order


def _clip_placeholders(seconds: Floats, column: Column, notes: Notes) -> Floats:
    """Large real files hold a few dates such as December 31, 1969, a website's way to say none.

    Their scores are good, so they are kept as the oldest of all. More than a few is a fault.
    """
    rows = np.flatnonzero((seconds < 0)[column.codes])
    if not 0 < len(rows) <= len(column.codes) / _ROWS_PER_PLACEHOLDER:
        return seconds
    origins = column.origins
    listed = ", ".join(str(origins.number(row)) for row in rows[:10]) + ", ..." * (len(rows) > 10)
    example = column.values[int(np.argmax(seconds < 0))]
    notes.warn(
        f"dates before 1970, such as {quoted(example)}, were kept "
        f"as 1970-01-01, the earliest time there is: {len(rows)} in all, at {origins.unit} {listed}"
    )
    return seconds.clip(min=0)
