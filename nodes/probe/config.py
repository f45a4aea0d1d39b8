"""The probe's TOML file: `[[check]]` tables, below any settings that they share."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import httpx

from nodes.client.observing import LONGEST_SECONDS, SHORTEST_SECONDS, SLOW_SECONDS
from nodes.community.values import normal_name, number_in, parse_duration, path_of
from nodes.config import read_toml
from overlay.errors import BadInput

_SHARED = ("community", "interval", "timeout", "slow", "status")
_REQUIRED = ("community", "service", "url")
_LEAST_INTERVAL = 0.1


@dataclass(frozen=True, kw_only=True)
class Check:
    """Durations are in seconds."""

    community: str
    service: str
    url: str = field(repr=False)  # It may hold a password.
    interval: float = 60.0
    timeout: float = 10.0
    slow: float = SLOW_SECONDS
    status: Collection[int] = range(200, 300)
    """The HTTP statuses that count as available."""


def read_checks(file: str | Path) -> list[Check]:
    shared = read_toml(path_of(file))
    tables = shared.pop("check", [])
    place = str(file)
    try:
        defaults = _settings(shared, _SHARED, "before the first [[check]]")
        if not (tables and type(tables) is list and all(type(t) is dict for t in tables)):
            raise BadInput("give each URL a table headed [[check]], with `service` and `url`")
        checks = []
        for number, table in enumerate(tables, 1):
            place = f"{file}, check {number}"
            given = defaults | _settings(table, [f.name for f in fields(Check)], "in a check")
            if missing := [name for name in _REQUIRED if name not in given]:
                raise BadInput(f"{missing[0]} is missing")
            checks.append(Check(**given))
    except BadInput as error:
        raise BadInput(f"{place}: {error}") from None
    return checks


def _settings(table: Mapping[str, Any], known: Collection[str], where: str) -> dict[str, Any]:
    for name in table:
        if name not in known:
            raise BadInput(f"there is no setting {name!r} {where}; there are {', '.join(known)}")
    return {name: _value(name, value) for name, value in table.items()}


def _value(name: str, value: Any) -> object:
    match name:
        case "community" | "service":
            return normal_name(value, name)
        case "url":
            return _url(value)
        case "status":
            return _statuses(value)
        case _:
            return _duration(name, value)


def _duration(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise BadInput(f'{name} must be a number of seconds, or a string such as "5m"')
    try:
        seconds = parse_duration(value)
    except BadInput as error:
        raise BadInput(f"{name}: {error}") from None
    least = _LEAST_INTERVAL if name == "interval" else SHORTEST_SECONDS
    return number_in(seconds, least, LONGEST_SECONDS, f"{name}, in seconds,")


def _statuses(value: object) -> frozenset[int]:
    codes = value if isinstance(value, list) else [value]
    if not codes or not all(type(code) is int and 200 <= code <= 599 for code in codes):
        raise BadInput("status must be an HTTP status from 200 to 599, or a list of them")
    return frozenset(codes)


def _url(value: object) -> str:
    if not isinstance(value, str):
        raise BadInput("url must be a string")
    try:
        url = httpx.URL(value.strip())
        if url.scheme not in ("http", "https") or not url.host:
            raise BadInput("it must start with http:// or https:// and a host")
        if "%" in url.host or not 0 < (1 if url.port is None else url.port) < 65_536:
            raise BadInput("its host or port is not valid")
    except (httpx.InvalidURL, ValueError) as error:
        raise BadInput(f"url cannot be used: {error}") from None
    return str(url)
