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
        moment = _on_clock(seconds, zone).replace(fold=fold)
        if abbreviation is None or _may_be_called(moment, abbreviation):
            return moment.timestamp()
    return None


def likely_zone(seconds: float, abbreviation: str) -> str | None:
    """A much-used zone that has this abbreviation at this local time."""
    for name in _COMMON_ZONES.split():
        if is_called(_on_clock(seconds, ZoneInfo(name)), abbreviation):
            return name
    return None


def is_called(moment: datetime, abbreviation: str) -> bool:
    """Whether the abbreviation is known to stand for the moment's zone, or for its offset.

    The tz database gives many zones only an offset, though people there use an abbreviation. Such
    a zone also has the initials of its English name, as Asia/Riyadh has AST.
    """
    name = moment.tzname() or ""
    if name.isalpha():
        return abbreviation in (name, _GERMAN_ZONES.get(name))
    offsets = _offsets(moment.year).get(abbreviation, ())
    return moment.utcoffset() in offsets or abbreviation == _initials_at(moment)


def _may_be_called(moment: datetime, abbreviation: str) -> bool:
    """No list has every abbreviation, so only one that is known to be another zone's is ruled out.

    Even that may be a zone's own if it begins as the zone's name does, as MST does in Malaysia. A
    bare offset has no name, so it is the user's word for what any abbreviation means.
    """
    if (moment.tzname() or "").isalpha():
        return is_called(moment, abbreviation)
    standard = abbreviation if len(abbreviation) > 2 else f"{abbreviation[0]}ST"  # ET is EST.
    offsets = _offsets(moment.year).get(standard)
    fits = not offsets or moment.utcoffset() in offsets
    return fits or abbreviation.startswith(_initials_at(moment)[:1])


def _on_clock(seconds: float, zone: tzinfo) -> datetime:
    return datetime(1970, 1, 1, tzinfo=zone) + timedelta(seconds=seconds)


def _initials_at(moment: datetime) -> str:
    zone = moment.tzinfo
    return _initials(zone.key, bool(moment.dst())) if isinstance(zone, ZoneInfo) else ""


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
