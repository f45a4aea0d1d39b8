"""Endpoints that have asked, with Retry-After, to be left alone for a while."""

import math
import time
from contextlib import suppress
from datetime import UTC
from email.utils import parsedate_to_datetime

import httpx

from overlay.runtime import now

LONGEST_REST_SECONDS = 300
"""The cap on Retry-After, so that one wrong header cannot take an endpoint out for days."""


class Resting:
    def __init__(self) -> None:
        self._until: dict[str, tuple[float, int]] = {}
        """By endpoint: when its rest ends, and the status that came with the header."""

    def __contains__(self, name: str) -> bool:
        return name in self._until and self._until[name][0] > now()

    def hear(self, name: str, response: httpx.Response) -> None:
        if seconds := retry_after(response.headers):
            self._until[name] = now() + seconds, response.status_code

    def answer(self) -> httpx.Response:
        """What the caller gets while every endpoint is resting."""
        until, status = min(self._until.copy().values())
        seconds = max(math.ceil(until - now()), 0)
        return httpx.Response(
            status, headers={"Retry-After": str(seconds)}, text="Every endpoint asks for a wait.\n"
        )


def retry_after(headers: httpx.Headers) -> float:
    """The seconds to wait, capped, or 0. A date is read by the server's own clock, if given."""
    value = headers.get("Retry-After", "").strip()
    if value.isascii() and value.replace(".", "", 1).isdigit():
        return min(float(value), LONGEST_REST_SECONDS)
    if (until := _time_of(value)) is None:
        return 0
    seconds = until - (_time_of(headers.get("Date", "")) or time.time())
    return min(max(seconds, 0), LONGEST_REST_SECONDS)


def _time_of(date: str) -> float | None:
    with suppress(ValueError, OverflowError):
        moment = parsedate_to_datetime(date)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return None
