"""Transports for httpx that pick an endpoint, observe the call, and retry on the next endpoint."""

import base64
import inspect
import math
import time
from collections.abc import AsyncIterator, Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import UTC
from email.utils import parsedate_to_datetime
from functools import partial
from typing import Protocol

import httpx

from nodes.balancer import faults
from nodes.balancer.observing import SLOW_SECONDS, Errors, Observation
from nodes.community.values import normal_name
from overlay import wire
from overlay.errors import BadInput
from overlay.runtime import now

BASE_URL = httpx.URL("http://trustmesh.invalid")
ATTEMPTS = 3
IDEMPOTENT = ("GET", "HEAD", "OPTIONS", "TRACE", "PUT", "DELETE")
"""The methods that RFC 9110 says are safe to repeat."""
LONGEST_REST_SECONDS = 300
"""The cap on Retry-After, so that one wrong header cannot take an endpoint out for days."""

_BUSY = (408, 429)
_NEVER_SENT = (httpx.ConnectError, httpx.ConnectTimeout)
_ENDPOINT_ERRORS = (
    *(httpx.ConnectTimeout, httpx.ReadTimeout, httpx.WriteTimeout),
    *(httpx.NetworkError, httpx.RemoteProtocolError),
)
_ORIGIN = "trustmesh.origin"
"""A request's extension, which httpx copies to the redirects that it follows."""
_HARMLESS_HEADERS = {
    *("host", "user-agent", "accept", "accept-encoding", "accept-language", "connection", "range"),
    *("content-type", "content-length", "content-encoding", "transfer-encoding"),
}


class _Observer(Protocol):
    def observe(
        self, community: str, service: str, *, slow: float, errors: Errors
    ) -> Observation: ...


class _BlockingClient(_Observer, Protocol):
    def pick(self, community: str, *, among: Iterable[str]) -> str: ...


class _AsyncClient(_Observer, Protocol):
    async def pick(self, community: str, *, among: Iterable[str]) -> str: ...


class _Endpoints:
    """What both transports know and decide. It does no I/O."""

    base_url = BASE_URL
    """Give this to the httpx client. Requests under it go to the endpoints."""

    def __init__(
        self,
        client: _Observer,
        community: str,
        urls: Iterable[str] | Mapping[str, str],
        attempts: int,
        repeatable: Collection[str],
        slow: float,
    ) -> None:
        self._community, self._urls = community, _named(urls)
        self._attempts = wire.whole(attempts, "attempts", low=1)
        methods = [repeatable] if isinstance(repeatable, str) else repeatable
        self._repeatable = {method.upper() for method in methods}
        self._observe = partial(client.observe, community, slow=slow, errors=_ENDPOINT_ERRORS)
        self._observe(next(iter(self._urls)))  # It checks the other arguments.
        self._resting: dict[str, tuple[float, int]] = {}
        """By endpoint: when its Retry-After ends, and the status that came with it."""

    def _ready(self, tried: Collection[str]) -> list[str]:
        if len(tried) >= self._attempts:
            return []
        untried = (name for name in self._urls if name not in tried)
        return [name for name in untried if self._resting.get(name, (-math.inf,))[0] <= now()]

    def _all_resting(self) -> httpx.Response:
        until, status = min(self._resting.copy().values())
        seconds = max(math.ceil(until - now()), 0)
        return httpx.Response(
            status, headers={"Retry-After": str(seconds)}, text="Every endpoint asks for a wait.\n"
        )


class _Exchange:
    """One request on its way through the endpoints."""

    def __init__(self, endpoints: _Endpoints, request: httpx.Request) -> None:
        self._endpoints, self._request = endpoints, request
        self._path, self._headers = request.url.raw_path, request.headers
        replayable = isinstance(request.stream, httpx.ByteStream)
        self._repeatable = replayable and request.method in endpoints._repeatable
        self._tried: list[str] = []
        self.candidates = endpoints._ready(self._tried)

    def begin(self, name: str) -> None:
        """Aim the request itself at the endpoint, so httpx ties redirects and cookies to that."""
        self._tried.append(name)
        base, request = self._endpoints._urls[name], self._request
        path, _, query = self._path.partition(b"?")
        path = base.raw_path.partition(b"?")[0].rstrip(b"/") + path
        query = b"&".join(filter(None, [base.query, query]))
        target = path + b"?" + query if query else path
        request.url = base.copy_with(userinfo=b"", raw_path=target)
        request.headers = self._headers.copy()
        if request.headers.get("Host") == BASE_URL.host:
            request.headers["Host"] = base.netloc.decode()
        if base.userinfo:
            request.headers["Authorization"] = basic_authorization(base)
        request.extensions = {**request.extensions, _ORIGIN: (base.scheme, base.netloc)}
        self.call = self._endpoints._observe(name).__enter__()

    def retries_after_error(self, error: BaseException) -> bool:
        _end(self.call, error)
        repeatable = self._repeatable and isinstance(error, _ENDPOINT_ERRORS)
        return (repeatable or isinstance(error, _NEVER_SENT)) and self._has_next()

    def retries_after(self, response: httpx.Response) -> bool:
        status = response.status_code
        if status < 400:
            self.call.answered()
            if response.is_closed:
                _end(self.call)
            else:
                response.stream = _ObservedBody(response.stream, self.call)
            return False
        if status >= 500:
            self.call.fail()
        else:  # It may be about this caller's request or quota, so it is not published.
            self.call.discard()
        _end(self.call)
        if status < 500 and status not in _BUSY:
            return False
        if seconds := retry_after(response.headers):
            self._endpoints._resting[self._tried[-1]] = now() + seconds, status
        return self._repeatable and self._has_next()

    def _has_next(self) -> bool:
        self.candidates = self._endpoints._ready(self._tried)
        return bool(self.candidates)


class Transport(_Endpoints, httpx.BaseTransport):
    """For `httpx.Client(transport=t, base_url=t.base_url)`.

    `urls` are base URLs, or a mapping from service names to them. `transport` does the sending.
    Closing this one closes that, and leaves `client` open.
    """

    def __init__(
        self,
        client: _BlockingClient,
        community: str,
        urls: Iterable[str] | Mapping[str, str],
        *,
        attempts: int = ATTEMPTS,
        repeatable: Collection[str] = IDEMPOTENT,
        slow: float = SLOW_SECONDS,
        transport: httpx.BaseTransport | None = None,
    ) -> None:
        if not hasattr(client, "pick") or inspect.iscoroutinefunction(client.pick):
            raise BadInput("Transport takes a BlockingClient, and AsyncTransport a Client")
        super().__init__(client, community, urls, attempts, repeatable, slow)
        self._client, self._inner = client, transport or httpx.HTTPTransport()

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        if request.url.host != BASE_URL.host:
            return self._inner.handle_request(_passed_through(request))
        exchange = _Exchange(self, request)
        while exchange.candidates:
            exchange.begin(self._client.pick(self._community, among=exchange.candidates))
            try:
                response = self._inner.handle_request(request)
            except BaseException as error:
                if not exchange.retries_after_error(error):
                    raise
            else:
                if not exchange.retries_after(response):
                    return response
                response.close()
        return self._all_resting()

    def close(self) -> None:
        self._inner.close()


class AsyncTransport(_Endpoints, httpx.AsyncBaseTransport):
    """`Transport` for `httpx.AsyncClient`."""

    def __init__(
        self,
        client: _AsyncClient,
        community: str,
        urls: Iterable[str] | Mapping[str, str],
        *,
        attempts: int = ATTEMPTS,
        repeatable: Collection[str] = IDEMPOTENT,
        slow: float = SLOW_SECONDS,
        transport: httpx.AsyncBaseTransport | None = None,
    ) -> None:
        if not inspect.iscoroutinefunction(getattr(client, "pick", None)):
            raise BadInput("AsyncTransport takes a Client, and Transport a BlockingClient")
        super().__init__(client, community, urls, attempts, repeatable, slow)
        self._client, self._inner = client, transport or httpx.AsyncHTTPTransport()

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        if request.url.host != BASE_URL.host:
            return await self._inner.handle_async_request(_passed_through(request))
        exchange = _Exchange(self, request)
        while exchange.candidates:
            exchange.begin(await self._client.pick(self._community, among=exchange.candidates))
            try:
                response = await self._inner.handle_async_request(request)
            except BaseException as error:
                if not exchange.retries_after_error(error):
                    raise
            else:
                if not exchange.retries_after(response):
                    return response
                await response.aclose()
        return self._all_resting()

    async def aclose(self) -> None:
        await self._inner.aclose()


class _ObservedBody(httpx.SyncByteStream, httpx.AsyncByteStream):
    """A response's body. The observation ends with it, so a body that breaks off is a failure."""

    def __init__(
        self, stream: httpx.SyncByteStream | httpx.AsyncByteStream, call: Observation
    ) -> None:
        self._stream = stream
        self._call: Observation | None = call

    def __iter__(self) -> Iterator[bytes]:
        assert isinstance(self._stream, httpx.SyncByteStream)
        try:
            yield from self._stream
        except BaseException as error:
            self._finish(error)
            raise

    async def __aiter__(self) -> AsyncIterator[bytes]:
        assert isinstance(self._stream, httpx.AsyncByteStream)
        try:
            async for part in self._stream:
                yield part
        except BaseException as error:
            self._finish(error)
            raise

    def close(self) -> None:
        assert isinstance(self._stream, httpx.SyncByteStream)
        self._finish(None)
        self._stream.close()

    async def aclose(self) -> None:
        assert isinstance(self._stream, httpx.AsyncByteStream)
        self._finish(None)
        await self._stream.aclose()

    def _finish(self, error: BaseException | None) -> None:
        # The garbage collector may end a generator, even while this thread holds a lock.
        if self._call and not isinstance(error, GeneratorExit):
            call, self._call = self._call, None
            _end(call, error)


def retry_after(headers: httpx.Headers) -> float:
    """The seconds to wait, capped, or 0. A date is read by the server's own clock, if given."""
    value = headers.get("Retry-After", "").strip()
    if value.isascii() and value.replace(".", "", 1).isdigit():
        return min(float(value), LONGEST_REST_SECONDS)
    if (until := _time_of(value)) is None:
        return 0
    seconds = until - (_time_of(headers.get("Date", "")) or time.time())
    return min(max(seconds, 0), LONGEST_REST_SECONDS)


def basic_authorization(url: httpx.URL) -> str:
    """The header for the user and password in a URL."""
    return "Basic " + base64.b64encode(f"{url.username}:{url.password}".encode()).decode()


def _time_of(date: str) -> float | None:
    with suppress(ValueError, OverflowError):
        moment = parsedate_to_datetime(date)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return None


def _end(call: Observation, error: BaseException | None = None) -> None:
    if error and faults.is_own(error):
        call.discard()
    call.__exit__(None, error, None)


def _passed_through(request: httpx.Request) -> httpx.Request:
    """On a redirect to another host httpx drops only Authorization, and not a key's own header."""
    if not request.url.host:
        raise httpx.UnsupportedProtocol("give the httpx client base_url=transport.base_url")
    origin = request.url.scheme, request.url.netloc
    if request.extensions.get(_ORIGIN, origin) != origin:
        for name in set(request.headers) - _HARMLESS_HEADERS:
            del request.headers[name]
    return request


def _named(urls: Iterable[str] | Mapping[str, str]) -> dict[str, httpx.URL]:
    """Names are published, and a path may hold a key. So a URL's name is only its host and port."""
    if isinstance(urls, Mapping):
        pairs = [(name, _base(url)) for name, url in urls.items()]
    else:
        bases = map(_base, [urls] if isinstance(urls, str) else urls)
        pairs = [(base.netloc.decode(), base) for base in bases]
    if not pairs:
        raise BadInput("give at least one base URL")
    if len({normal_name(name, "service") for name, _ in pairs}) < len(pairs):
        raise BadInput("two endpoints have one name or host; give a mapping from names to URLs")
    return dict(pairs)


def _base(url: str) -> httpx.URL:
    with suppress(httpx.InvalidURL, TypeError):
        base = httpx.URL(url)
        if base.scheme in ("http", "https") and base.host:
            return base
    raise BadInput("each base URL must start with http:// or https:// and a host")
