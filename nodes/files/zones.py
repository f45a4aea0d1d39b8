"""Local times, and whether an abbreviation such as EST belongs to a zone."""

from datetime import datetime, timedelta, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

_COMMON_ZONES = (
    "America/New_York America/Chicago America/Denver America/Los_Angeles Europe/London"
    " Europe/Berlin Europe/Athens Europe/Moscow Asia/Kolkata Asia/Tokyo Australia/Sydney"
    " Asia/Tehran Asia/Dubai Asia/Singapore America/Sao_Paulo"
)
"""These are only ever suggested, each for the abbreviations that it has."""
_GERMAN_ZONES = {"CET": "MEZ", "CEST": "MESZ"}


def from_local(seconds: float, zone: tzinfo, abbreviation: str | None = None) -> float | None:
    """Unix seconds from a local clock's. None if the zone's abbreviation is then another."""
    # When clocks go back an hour comes twice, and only the abbreviation tells which is meant.
    for fold in (0, 1):
        moment = (datetime(1970, 1, 1, tzinfo=zone) + timedelta(seconds=seconds)).replace(fold=fold)
        if abbreviation is None or _is_called(moment, abbreviation):
            return moment.timestamp()
    return None


def likely_zone(seconds: float, abbreviation: str) -> str | None:
    """A much-used zone that has this abbreviation at this local time."""
    zones = _COMMON_ZONES.split()
    return next((z for z in zones if from_local(seconds, ZoneInfo(z), abbreviation)), None)


def _is_called(moment: datetime, abbreviation: str) -> bool:
    """The tz database gives many zones only an offset, though people there use an abbreviation.

    Such a zone takes the initials of its English name, as Asia/Riyadh takes AST. An abbreviation
    that the database has must otherwise agree with the offset, and any other with the first
    initial, as BRT does for Brasilia. A bare offset has no initials, so it takes any other.
    """
    name = moment.tzname() or ""
    if name.isalpha():
        return abbreviation in (name, _GERMAN_ZONES.get(name))
    initials = ""
    if isinstance(moment.tzinfo, ZoneInfo):
        initials = _initials(moment.tzinfo.key, bool(moment.dst()))
    if abbreviation == initials:
        return True
    if offsets := _offsets(moment.year).get(abbreviation):
        return moment.utcoffset() in offsets
    return abbreviation.startswith(initials[:1])


@cache
def _initials(zone: str, summer: bool) -> str:
    from babel.dates import get_timezone_name

    name = get_timezone_name(
        ZoneInfo(zone), locale="en", zone_variant="daylight" if summer else "standard"
    )
    return "" if name.startswith("GMT") else "".join(word[0] for word in name.split())


@cache
def _offsets(year: int) -> dict[str, set[timedelta | None]]:
    """What each abbreviation in the tz database stands for in this year."""
    offsets: dict[str, set[timedelta | None]] = {}
    for zone in _all_zones():
        for month in 1, 7:
            moment = datetime(year, month, 15, tzinfo=zone)
            name = moment.tzname() or ""
            for spelling in name, _GERMAN_ZONES.get(name, name):
                offsets.setdefault(spelling, set()).add(moment.utcoffset())
    return offsets


@cache
def _all_zones() -> list[ZoneInfo]:
    return [ZoneInfo(key) for key in available_timezones()]
