"""One date or time, as people write it. What it leaves out or leaves open is never guessed."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, tzinfo
from functools import lru_cache

from dateutil import parser

from nodes.community.spelling import ascii_digits
from nodes.files.languages import (
    SOLAR_HIJRI,
    USUAL_LANGUAGES,
    half_of_day,
    language_name,
    months_named,
)
from nodes.files.remedies import Blank, Remedy
from nodes.files.sheet import Unsettled, quoted
from nodes.files.zones import from_local, likely_zone
from overlay.errors import BadInput

_CLOCK = re.compile(
    r"(?:T|\b)(?P<hour>\d\d?)(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?=\s*[ap]m))"
    r"(?:\s*(?P<half>[ap])\.?\s?m\b\.?)?"
    r"(?:\s*(?P<utc>Z|UTC|GMT)(?![a-z])"
    r"|\s+(?P<zone>(?-i:(?!OCT|SEPT|SAT)[A-Z]{1,4}T|MES?Z|MSK))\b)?"
    r"(?:\s*(?P<sign>[+-])(?P<hours>[01]?\d):?(?P<minutes>[0-5]\d)?(?!\d)(?: UTC| \(.*\))?)?",
    re.IGNORECASE,
)
_NUMERIC = re.compile(r"(\d{4}|\d\d?)[-/.年년] ?(\d\d?)[-/.月월] ?(\d{4}|\d\d?)[.日일]?")
_HAS_DAY = re.compile(r"\d{4}|\d[-/.]\d\d?[-/.]\d\d")
_DOTTED_CLOCK = re.compile(r"(?<=[\sT])(\d\d?)[.h](\d\d)(?:\.(\d\d))?(?![\d/]|\.\d)")
_COLON_CLOCK = re.compile(r"(?<![\d+-])\d\d?:\d\d")
_BESIDE_CLOCK = re.compile(
    r"\s(?:um|uhr|à|a las?|às|alle(?: ore)?|ore|om|uur|kl\.?|klo|o|в|ساعت|hs?)(?!\S)", re.IGNORECASE
)
"""Words for at and o'clock, which Babel does not offer."""
_WORD_AND_CLOCK = re.compile(
    r"(?P<before>[^\d\s,:]*)\s*(?P<clock>\d\d?:\d\d(?::\d\d)?)\s*(?P<after>[^\d\s,:+-]*)"
)
_ENGLISH_BESIDE_CLOCK = re.compile(r"|at|[A-Z]+|(?i:[ap]\.?m?\.?)|\W+")
_DIRECTION_MARKS = re.compile(r"[\u200e\u200f\u061c\u202a-\u202e\u2066-\u2069]")
NOT_ISO_CLOCK = re.compile(
    r"[T ]\d\d(?::?\d\d)?[.,](?!0+(?![\d.]))| \d\d-\d\d$|T\d\d-(?!0\d|1[012])\d\d$|-\d\d\+\d"
)
"""Python takes 10.30 for 10:00:00.3, 10-15 for ten o'clock in the zone -15, and a day's offset
such as +02:00 for its time."""
_DAY_BEFORE_OFFSET = re.compile(r"^\d{4}-\d\d-\d\d(?=\+\d\d:?\d\d$|Z$)")
_SOLAR_YEAR = re.compile(r"(?<![\d:.+])1[34]\d\d(?![\d:])|(?<=\d\.)1[34]\d\d(?!\d)")
_SOLAR_PERIOD = re.compile(r"(1[34]\d\d)(?:[-/](\d\d?))?")
_LAST_SOLAR_YEAR = 1700
"""A later year is Gregorian in any file, as are those of a workbook's own dates."""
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
_MONTHS_IN = {"h": 6, "q": 3, "m": 1}
EPOCH = date(1970, 1, 1)
_LONGEST = 100

month_number = parser.parserinfo().month
"""3 for March or Mar, and None for a word that is no month."""
NUMBER = re.compile(r"[+-]?\d+([.,]\d*)?")
DAY = 86_400


@dataclass(frozen=True)
class DateStyle:
    """What a column's dates leave open."""

    order: str | None = None
    """Of a date such as 03/04/2012."""
    zone: tzinfo | None = None
    """The default is UTC."""
    persian: bool = False
    """Whether dates in numbers are Solar Hijri."""
    languages: tuple[str, ...] = USUAL_LANGUAGES


_USUAL_STYLE = DateStyle()
_TRIAL_STYLES = DateStyle("dmy"), DateStyle("mdy"), DateStyle("dmy", persian=True)


def tidy_date(cell: str) -> str:
    """With the digits 0 to 9, and without padding or the marks that set the direction of text."""
    text = cell if cell.isascii() else _DIRECTION_MARKS.sub("", ascii_digits(cell))
    return text.strip().removeprefix("'")


def is_clock(cell: str) -> bool:
    """Whether it is a time of day and no more."""
    text = tidy_date(cell)
    return _CLOCK.fullmatch(text if text.isascii() else _english_half(text).strip()) is not None


def looks_like_date(cell: str) -> bool:
    """A date in any order, or a number too large to be anything but a time."""
    text = tidy_date(cell)
    if re.fullmatch(r"\d{8,}([.,]\d*)?", text):
        return True
    for style in _TRIAL_STYLES:
        try:
            parse_date(text, style)
        except Unsettled:
            return True
        except BadInput:
            continue
        return True
    return False


def has_solar_year(cell: str) -> bool:
    """Whether it is a date or a month in numbers, such as 1403/05/12, in a Solar Hijri year."""
    day = _split(cell)[0]
    in_numbers = _NUMERIC.fullmatch(day) or _SOLAR_PERIOD.fullmatch(day)
    return bool(in_numbers and _SOLAR_YEAR.search(day) and not day.isdecimal())


def languages_of(cell: str, languages: tuple[str, ...]) -> set[str]:
    """Those in which a date can be read. It is empty for a date in numbers or in English."""
    day = _split(cell)[0]
    if _NUMERIC.fullmatch(day) or _english_day(day, None) or not _may_name_month(day):
        return set()
    return {*months_named(day, languages)}


def is_foreign(cell: str) -> bool:
    """Whether it is a date that names its month in a language other than English."""
    return bool(languages_of(tidy_date(cell), USUAL_LANGUAGES))


def is_written_date(cell: str) -> bool:
    """A date that is not just a long number, which could be an id."""
    return not NUMBER.fullmatch(cell.strip()) and looks_like_date(cell)


def is_period(cell: str, style: DateStyle = _USUAL_STYLE) -> bool:
    """Whether it is a half, quarter, month or week of a year, such as Q1 2026 or March 2026."""
    try:
        period_start(cell, style)
    except BadInput as error:
        return isinstance(error, Unsettled)
    return True


def is_time(cell: str) -> bool:
    """A date or a period that is more than a number."""
    return is_written_date(cell) or (is_period(cell) and not cell.strip().isdecimal())


def period_start(cell: str, style: DateStyle = _USUAL_STYLE) -> date:
    text = tidy_date(cell)
    with suppress(ValueError):
        if start := _english_period(text):
            return start
    try:
        if style.persian and (match := _SOLAR_PERIOD.fullmatch(text)):
            return _from_solar(int(match[1]), int(match[2] or 1), 1)
        if re.fullmatch(r"\D{2,20}(1[34]|19|20)\d\d\D{0,3}", text):
            return _foreign_day(f"1 {text}", style)
    except Unsettled:
        raise
    except ValueError:
        pass
    raise BadInput(f"the time {quoted(cell)} is not a period like the others, such as Q1 2026")


def _english_period(text: str) -> date | None:
    match = next(filter(None, (form.fullmatch(text) for form in _PERIODS)), None)
    if not match:
        return None
    year, unit = int(match["year"]), (match["unit"] or "m").lower()
    year += 2000 * (year < 100)
    number = int(match["number"] or match["digits"] or month_number(match["month"]) or 0)
    if unit == "w":
        return date.fromisocalendar(year, number, 1)
    return date(year, (number - 1) * _MONTHS_IN[unit] + 1, 1)


def parse_date(text: str, style: DateStyle = _USUAL_STYLE) -> float:
    """Unix seconds, from a cell that `tidy_date` has cleaned."""
    try:
        if moment := _standard_moment(text, style):
            return (
                moment if moment.tzinfo else moment.replace(tzinfo=style.zone or UTC)
            ).timestamp()
        written, clock = _split(text)
        seconds = (_day(written, style) - EPOCH).days * DAY + (_seconds(clock) if clock else 0)
        if clock and (clock["utc"] or clock["sign"]):
            return seconds
        return _in_zone(text, seconds, clock["zone"] if clock else None, style.zone)
    except Unsettled:
        raise
    except (ValueError, ArithmeticError):
        cause = "is not a date with a day, a month and a year, such as 2024-01-31 14:30"
        if _NUMERIC.fullmatch(_split(text)[0]):
            cause = "does not exist" + (f" in the order {style.order}" if style.order else "")
    raise BadInput(f"the time {quoted(text)} {cause}")


def _standard_moment(text: str, style: DateStyle) -> datetime | None:
    """A time in ISO 8601, with or without its punctuation."""
    text = _DAY_BEFORE_OFFSET.sub(r"\g<0>T00:00", text)
    if (text[4:5] == "-" or text[8:9] == "T") and not NOT_ISO_CLOCK.search(text):
        with suppress(ValueError):
            moment = datetime.fromisoformat(text)
            return None if style.persian and moment.year <= _LAST_SOLAR_YEAR else moment
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second = map(int, compact.groups("0"))
        return datetime(year, month, day, hour, minute, second)
    return None


def _in_zone(text: str, seconds: float, abbreviation: str | None, zone: tzinfo | None) -> float:
    if zone and (moment := from_local(seconds, zone, abbreviation)) is not None:
        return moment
    if not abbreviation:
        return seconds
    fault = f"but {zone} has another name at that time" if zone else "which is ambiguous"
    remedy = Remedy("to say its offset from UTC", zone=Blank("+HH:MM"))
    if likely := likely_zone(seconds, abbreviation):
        remedy = Remedy(f"if that is the time in {likely}", zone=likely)
    raise Unsettled(f"the time {quoted(text)} names the zone {abbreviation}, {fault}", remedy)


def abbreviation_in(cell: str) -> str | None:
    """The abbreviation of a zone, such as EST, if no offset beside it says what it means."""
    clock = _split(tidy_date(cell))[1]
    return clock["zone"] if clock and not clock["sign"] else None


def is_compact(cell: str) -> bool:
    """Whether it is a date such as 20240131 or 20240131143000."""
    with suppress(BadInput):
        return _COMPACT.fullmatch(cell) is not None and parse_date(cell) >= 0
    return False


def open_numbers(cell: str) -> tuple[str, str, str] | None:
    """The numbers of a date such as 03/04/2012, whose order is open as no full year begins it."""
    match = _NUMERIC.fullmatch(_split(cell.strip())[0])
    return (match[1], match[2], match[3]) if match and len(match[1]) < 4 else None


def _split(text: str) -> tuple[str, re.Match[str] | None]:
    """The day as it is written, and the time of day."""
    if len(text) > _LONGEST:
        return "", None
    if _HAS_DAY.search(text):
        text = _english_half(_with_colons(text))
    if clock := _CLOCK.search(text):
        text = _BESIDE_CLOCK.sub("", f" {text[: clock.start()]} {text[clock.end() :]}")
        text = text.strip(" ,،-\xa0")
    return text.strip(" ,\xa0").removesuffix(" at").removesuffix(" UTC"), clock


def _with_colons(text: str) -> str:
    """After a day, 10.30 and 10h30 are 10:30."""
    for clock in _DOTTED_CLOCK.finditer(text) if not _COLON_CLOCK.search(text) else ():
        if _HAS_DAY.search(text, 0, clock.start()):
            written = ":".join(filter(None, clock.groups()))
            return text[: clock.start()] + written + text[clock.end() :]
    return text


def _english_half(text: str) -> str:
    """With am or pm after the clock, in place of another language's word on either side of it."""
    if match := _WORD_AND_CLOCK.search(text):
        for side in "before", "after":
            if not _ENGLISH_BESIDE_CLOCK.fullmatch(match[side]) and (
                half := half_of_day(match[side])
            ):
                words = match.groupdict() | {side: ""}
                plain = f" {words['before']} {words['clock']} {half} {words['after']}"
                return text[: match.start()] + plain + text[match.end() :]
    return text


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
def _day(text: str, style: DateStyle) -> date:
    if match := _NUMERIC.fullmatch(text):
        order = "ymd" if len(match[1]) == 4 else style.order or ""
        parts = dict(zip(order, match.groups(), strict=True))
        return _date(parts["y"], int(parts["m"]), int(parts["d"]), style.persian)
    return _english_day(text, style.order) or _foreign_day(text, style)


def _date(written_year: str, month: int, day: int, solar: bool) -> date:
    year = int(written_year)
    if len(written_year) not in (2, 4):
        raise ValueError(written_year)
    if len(written_year) == 2:
        # Either way, the year falls in the hundred years that begin in about 1970.
        year += (1400 if year < 49 else 1300) if solar else (2000 if year < 70 else 1900)
    if solar and year <= _LAST_SOLAR_YEAR:
        return _from_solar(year, month, day)
    return date(year, month, day)


def _from_solar(year: int, month: int, day: int) -> date:
    from persiantools.jdatetime import JalaliDate

    gregorian: date = JalaliDate(year, month, day).to_gregorian()  # type: ignore[no-untyped-call]
    return gregorian


@lru_cache(maxsize=1 << 15)
def _english_day(text: str, order: str | None) -> date | None:
    if not _MONTH.search(text):
        return None
    try:
        # dateutil fills in whatever is missing from a default, so two defaults show what is.
        first, second = (
            parser.parse(text, default=default, yearfirst=order == "ymd", ignoretz=True)
            for default in (datetime(2000, 1, 1), datetime(2004, 3, 2))
        )
    except (ValueError, ArithmeticError):
        return None
    return first.date() if first == second and first.time() == datetime.min.time() else None


def _may_name_month(text: str) -> bool:
    """Whether it has a day, a year and a word. Other text is not worth loading languages for."""
    lengths = sorted(map(len, re.findall(r"\d+", text)))
    has_numbers = lengths in ([1, 2], [2, 2], [1, 4], [2, 4])
    return has_numbers and re.search(r"[^\W\d]{2}|[^\0-\x7f]", text) is not None


def _foreign_day(text: str, style: DateStyle) -> date:
    months = months_named(text, style.languages) if _may_name_month(text) else {}
    if not months:
        raise ValueError(text)
    day, year = re.findall(r"\d+", text)
    if len(day) == 4 or (style.order == "ymd" and len(year) < 4):
        day, year = year, day
    if SOLAR_HIJRI in months and (len(months) == 1 or _SOLAR_YEAR.fullmatch(year)):
        if int(year) > _LAST_SOLAR_YEAR:
            raise ValueError(text)
        return _date(year, months[SOLAR_HIJRI], int(day), solar=True)
    meanings = {month: each for each, month in reversed(months.items()) if each != SOLAR_HIJRI}
    if len(meanings) > 1:
        raise Unsettled(
            f"the month in {quoted(text)} is not the same in every language",
            *(
                Remedy(f"if it is {language_name(each)}", language=each)
                for each in meanings.values()
            ),
        )
    return _date(year, min(meanings), int(day), solar=False)
