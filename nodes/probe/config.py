"""The probe's TOML file: `[[check]]` tables, below any settings that they share."""

import os
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import httpx

from nodes.balancer.observing import LONGEST_SECONDS, SHORTEST_SECONDS, SLOW_SECONDS
from nodes.community.values import normal_name, number_in, parse_duration, path_of
from nodes.config import read_toml
from overlay.errors import BadInput

_NEVER_SHARED = ("service", "url")
_REQUIRED = ("community", "service", "url")
_LEAST_INTERVAL = 0.1
_TOKEN = re.compile(r"[\w!#$%&'*+.^`|~-]+", re.ASCII)
"""What HTTP allows as a method or a header's name."""
_VARIABLE = re.compile(r"\$\{([A-Za-z_]\w*)\}", re.ASCII)
_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f\x7f\ud800-\udfff]")


@dataclass(frozen=True, kw_only=True)
class Check:
    """One URL to check. Durations are in seconds. What may hold a secret is not in its repr."""

    community: str
    service: str
    url: str = field(repr=False)
    interval: float = 60.0
    timeout: float = 10.0
    slow: float = SLOW_SECONDS
    status: Collection[int] = range(200, 300)
    """The HTTP statuses that count as available."""
    method: str = "GET"
    headers: Mapping[str, str] = field(default_factory=dict, repr=False, hash=False)
    body: str | None = field(default=None, repr=False)
    contains: str | None = field(default=None, repr=False)
    """Text that the body of an available service has."""
    rollup: bool = True
    """False keeps one entry for each check."""


def read_checks(file: str | Path) -> list[Check]:
    shared = read_toml(path_of(file))
    tables = shared.pop("check", [])
    place, settings = str(file), [each.name for each in fields(Check)]
    try:
        sharable = [name for name in settings if name not in _NEVER_SHARED]
        defaults = _settings(shared, sharable, "before the first [[check]]")
        if not (tables and type(tables) is list and all(type(t) is dict for t in tables)):
            raise BadInput("give each URL a table headed [[check]], with `service` and `url`")
        checks = []
        for number, table in enumerate(tables, 1):
            place = f"{file}, check {number}"
            given = defaults | _settings(table, settings, "in a check")
            if missing := [name for name in _REQUIRED if name not in given]:
                raise BadInput(f"{missing[0]} is missing")
            if given.get("method") == "HEAD" and "contains" in given:
                raise BadInput("the answer to HEAD has no body, so `contains` cannot match")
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
        case "method":
            if not (isinstance(value, str) and _TOKEN.fullmatch(value)):
                raise BadInput('method must be one word, such as "POST"')
            return value.upper()
        case "headers":
            if not isinstance(value, dict):
                raise BadInput('headers must be a table, such as { Accept = "text/plain" }')
            return {header: _header(header, text) for header, text in value.items()}
        case "body" | "contains":
            if not isinstance(value, str):
                raise BadInput(f"{name} must be a string")
            if name == "contains" and not value:
                raise BadInput("contains is empty, so any body would match")
            return value
        case "rollup":
            if not isinstance(value, bool):
                raise BadInput("rollup must be true or false")
            return value
        case _:
            return _duration(name, value)


def _header(name: str, value: object) -> str:
    """Its value, with the environment's variables put in. No message quotes a value."""
    if not _TOKEN.fullmatch(name):
        raise BadInput("a header's name must be one word, with no colon")
    if not isinstance(value, str):
        raise BadInput(f"the header {name} must be a string")

    def variable(match: re.Match[str]) -> str:
        if not (text := os.environ.get(match[1], "").strip()):
            raise BadInput(f"the header {name} needs the environment variable {match[1]}")
        return text

    if "${" in _VARIABLE.sub("", value):
        raise BadInput(f"the header {name} has a `${{` that is not of the form ${{NAME}}")
    if _CONTROL.search(text := _VARIABLE.sub(variable, value).strip()):
        raise BadInput(f"the header {name} has a line break or another control character")
    return text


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
    except BadInput as error:
        raise BadInput(f"url cannot be used: {error}") from None
    except (httpx.InvalidURL, ValueError):  # Their messages may quote part of a password.
        raise BadInput("url cannot be used: its host or port is not valid") from None
    return str(url)
