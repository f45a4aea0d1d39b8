"""Transports for httpx that pick an endpoint, observe the call, and retry on the next endpoint."""

import inspect
from collections.abc import Collection, Iterable
from functools import partial
from typing import Literal, Protocol

import httpx

from nodes.balancer.endpoints import Endpoint, Endpoints, named
from nodes.balancer.exchange import BASE_URL, Judge, Pool
from nodes.balancer.observing import SLOW_SECONDS, Observation
from nodes.balancer.sending import AsyncSender, BlockingSender, Sender, run_blocking
from overlay import wire
from overlay.errors import BadInput

ATTEMPTS = 3
IDEMPOTENT = ("GET", "HEAD", "OPTIONS", "TRACE", "PUT", "DELETE")
"""The methods that RFC 9110 says are safe to repeat."""


class _Observer(Protocol):
    def observe(self, community: str, service: str, *, slow: float) -> Observation: ...


class _BlockingClient(_Observer, Protocol):
    def pick(self, community: str, *, among: Iterable[str]) -> str: ...


class _AsyncClient(_Observer, Protocol):
    async def pick(self, community: str, *, among: Iterable[str]) -> str: ...


class Transport(httpx.BaseTransport):
    """For `httpx.Client(transport=t, base_url=t.base_url)`.

    `urls` are base URLs or `Endpoint`s, or a mapping from service names to them. Requests under
    `base_url` go to them. `transport` does the sending. Closing this one closes that, and leaves
    `client` open.

    `judge` says of a response whether it is usable: True, False, or None for no verdict.
    `retry_statuses` are more statuses on which the next endpoint is tried. Latency is `timed` to
    the "headers", or to the end of the "body".
    """

    base_url = BASE_URL
    """Give this to the httpx client."""

    def __init__(
        self,
        client: _BlockingClient,
        community: str,
        urls: Endpoints,
        *,
        attempts: int = ATTEMPTS,
        repeatable: Collection[str] = IDEMPOTENT,
        slow: float = SLOW_SECONDS,
        transport: httpx.BaseTransport | None = None,
        judge: Judge | None = None,
        retry_statuses: Collection[int] = (),
        timed: Literal["headers", "body"] = "headers",
        base_url: str | httpx.URL = BASE_URL,
    ) -> None:
        if not hasattr(client, "pick") or inspect.iscoroutinefunction(client.pick):
            raise BadInput("Transport takes a BlockingClient, and AsyncTransport a Client")
        if inspect.iscoroutinefunction(judge):
            raise BadInput("only AsyncTransport can wait for a `judge` that is async")
        self._sender = BlockingSender(lambda names: client.pick(community, among=names), transport)
        settings = attempts, repeatable, slow, judge, retry_statuses, timed, base_url
        self._pool = _pool(client, community, urls, self._sender, *settings)
        self.base_url = self._pool.base_url

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        return run_blocking(self._pool.handle(request))

    def close(self) -> None:
        self._sender.inner.close()


class AsyncTransport(httpx.AsyncBaseTransport):
    """`Transport` for `httpx.AsyncClient`."""

    base_url = BASE_URL
    """Give this to the httpx client."""

    def __init__(
        self,
        client: _AsyncClient,
        community: str,
        urls: Endpoints,
        *,
        attempts: int = ATTEMPTS,
        repeatable: Collection[str] = IDEMPOTENT,
        slow: float = SLOW_SECONDS,
        transport: httpx.AsyncBaseTransport | None = None,
        judge: Judge | None = None,
        retry_statuses: Collection[int] = (),
        timed: Literal["headers", "body"] = "headers",
        base_url: str | httpx.URL = BASE_URL,
    ) -> None:
        if not inspect.iscoroutinefunction(getattr(client, "pick", None)):
            raise BadInput("AsyncTransport takes a Client, and Transport a BlockingClient")
        self._sender = AsyncSender(lambda names: client.pick(community, among=names), transport)
        settings = attempts, repeatable, slow, judge, retry_statuses, timed, base_url
        self._pool = _pool(client, community, urls, self._sender, *settings)
        self.base_url = self._pool.base_url

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        return await self._pool.handle(request)

    async def aclose(self) -> None:
        await self._sender.inner.aclose()


def _pool(
    client: _Observer,
    community: str,
    urls: Endpoints,
    sender: Sender,
    attempts: int,
    repeatable: Collection[str],
    slow: float,
    judge: Judge | None,
    retry_statuses: Collection[int],
    timed: str,
    base_url: str | httpx.URL,
) -> Pool:
    """Check the arguments that both transports take."""
    endpoints, observe = named(urls), partial(client.observe, community, slow=slow)
    observe(next(iter(endpoints)))  # It checks the community and `slow`.
    if not (judge is None or callable(judge)):
        raise BadInput("`judge` is a function from a response to True, False or None")
    if timed not in ("headers", "body"):
        raise BadInput(f'`timed` is "headers" or "body", not {timed!r}')
    methods = [repeatable] if isinstance(repeatable, str) else repeatable
    return Pool(
        base=Endpoint(base_url),
        endpoints=endpoints,
        sender=sender,
        observe=observe,
        attempts=wire.whole(attempts, "attempts", low=1),
        repeatable=frozenset(method.upper() for method in methods),
        retry_statuses=_statuses(retry_statuses),
        judge=judge,
        times_body=timed == "body",
    )


def _statuses(given: Collection[int]) -> frozenset[int]:
    statuses = list(given) if isinstance(given, Iterable) else [given]
    if not all(isinstance(status, int) and 200 <= status <= 599 for status in statuses):
        raise BadInput(f"`retry_statuses` are HTTP statuses, such as {{404}}, not {given!r}")
    return frozenset(statuses)
