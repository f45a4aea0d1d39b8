"""Sending a notice: to an http(s) URL as JSON, and to any other through Apprise.

These URLs often hold a password or a token. So messages name a destination by its `label`, the
state names it by its `key`, and what the libraries would log about it is dropped.
"""

import asyncio
import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import asdict
from hashlib import sha256
from typing import Any

import httpx

from nodes.watch.notices import Notice
from overlay.errors import BadInput, Unavailable

_TIMEOUT_SECONDS = 20.0
_SCHEME = re.compile(r"([a-z][a-z0-9+]*)://", re.IGNORECASE)
_LOGGERS_OF_URLS = ("httpx", "apprise", "urllib3.connectionpool")
_handling_secrets: ContextVar[bool] = ContextVar("handling_secrets", default=False)


class Destination:
    """One URL that gets notices."""

    def __init__(self, url: str, label: str) -> None:
        self.key = sha256(url.encode(errors="surrogatepass")).hexdigest()
        self.label = label

    async def send(self, notice: Notice) -> None:
        """Raises `Unavailable`, with a reason that is safe to log, unless it was taken."""
        raise NotImplementedError


class _Webhook(Destination):
    def __init__(self, url: str, label: str) -> None:
        try:
            self._url = httpx.URL(url)
        except (httpx.InvalidURL, ValueError):
            raise BadInput(f"{label} is not a valid URL") from None
        if not self._url.host or not 0 < (self._url.port or 1) < 2**16:
            raise BadInput(f"{label} needs a host, and a port from 1 to 65535 if it has one")
        super().__init__(url, label)

    async def send(self, notice: Notice) -> None:
        try:
            with _unlogged():
                async with asyncio.timeout(_TIMEOUT_SECONDS):
                    status = await self._post(notice)
        except TimeoutError:
            raise Unavailable(f"no answer within {_TIMEOUT_SECONDS:g} s") from None
        except (httpx.HTTPError, OSError, ValueError) as error:
            # The library's own message may quote the request.
            raise Unavailable(f"the connection failed ({type(error).__name__})") from None
        if not httpx.codes.is_success(status):
            redirect = ", and redirects are not followed" * httpx.codes.is_redirect(status)
            raise Unavailable(f"it answered with status {status}{redirect}")

    async def _post(self, notice: Notice) -> int:
        """The status of the answer, whose body is left unread."""
        headers = {"Idempotency-Key": notice.id}
        async with (
            httpx.AsyncClient(timeout=None) as http,
            http.stream("POST", self._url, json=asdict(notice), headers=headers) as response,
        ):
            return response.status_code


class _AppriseService(Destination):
    def __init__(self, url: str, label: str) -> None:
        try:
            import apprise
        except ImportError:
            raise BadInput(
                f"{label} needs Apprise, which sends mail and chat messages: "
                "pip install 'trustmesh[notify]'"
            ) from None
        self._apprise: Any = apprise.Apprise(asset=apprise.AppriseAsset(async_mode=False))
        with _unlogged():
            if not self._apprise.add([url]):
                raise BadInput(f"Apprise cannot use {label}; `apprise --dry-run -v URL` says why")
        super().__init__(url, label)

    async def send(self, notice: Notice) -> None:
        with _unlogged():
            sent = await asyncio.to_thread(
                self._apprise.notify,
                body=notice.text,
                title=notice.title,
                notify_type="warning" if notice.event == "fall" else "success",
                body_format="text",
            )
        if not sent:
            raise Unavailable("Apprise could not send it; `apprise -v -b test URL` says why")


def destinations(urls: Iterable[str] | str) -> list[Destination]:
    """One for each distinct URL. Each is labelled by its place in the list and its scheme."""
    found: list[Destination] = []
    for number, url in enumerate([urls] if isinstance(urls, str) else urls, 1):
        if not (isinstance(url, str) and (match := _SCHEME.match(url.strip()))):
            raise BadInput(f"URL {number} must start with a scheme, such as https:// or mailto://")
        scheme = match[1].lower()
        kind = _Webhook if scheme in ("http", "https") else _AppriseService
        found.append(kind(url.strip(), f"URL {number} ({scheme})"))
    if not found:
        raise BadInput("give at least one URL to send notices to")
    return list({each.key: each for each in found}.values())


def check_urls(urls: Iterable[str] | str) -> None:
    """Raise `BadInput` if `watch` could not use one of these. Nothing is sent."""
    destinations(urls)


@contextmanager
def _unlogged() -> Iterator[None]:
    """Silence the libraries for this task alone, as the program may have other uses for them."""
    for name in _LOGGERS_OF_URLS:
        logging.getLogger(name).addFilter(_may_log)
    token = _handling_secrets.set(True)
    try:
        yield
    finally:
        _handling_secrets.reset(token)


def _may_log(record: logging.LogRecord) -> bool:
    return not _handling_secrets.get()
