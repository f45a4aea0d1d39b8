"""The input and output of an exchange, blocking and asynchronous, behind one interface.

The exchange is written once, as a coroutine. `BlockingSender`'s methods are coroutines that never
suspend, so `run_blocking` can run an exchange to its end without an event loop.
"""

from collections.abc import Awaitable, Callable, Coroutine
from contextlib import aclosing, closing
from typing import Any, Protocol, TypeVar

import httpx

from nodes.balancer import signs
from nodes.balancer.bodies import Body
from nodes.balancer.verdicts import Sign

T = TypeVar("T")


class Dialling:
    """Follows httpx's trace of one attempt, because its errors do not say that a proxy failed."""

    def __init__(self, url: httpx.URL) -> None:
        self._url = url
        self.at_proxy = False
        """The attempt has got no further than a proxy."""

    def see(self, event: str, details: dict[str, Any]) -> None:
        if event.endswith("connect_tcp.started"):
            endpoint = self._url.raw_host.decode(), signs.port_of(self._url)
            self.at_proxy = (details["host"], details["port"]) != endpoint
        elif not self.at_proxy:
            return
        elif event in ("proxy.start_tls.started", "socks.start_tls.started"):
            self.at_proxy = False
        elif event.endswith("send_request_headers.started"):
            self.at_proxy = details["request"].method == b"CONNECT"


class Sender(Protocol):
    """What an exchange needs from the world."""

    async def pick(self, names: list[str]) -> str: ...

    async def send(
        self, request: httpx.Request, auth: httpx.Auth | None, dialling: Dialling
    ) -> httpx.Response: ...

    async def read_ahead(self, body: Body) -> None: ...

    async def close(self, response: httpx.Response) -> None: ...

    def sign_of(self, error: BaseException, url: httpx.URL) -> Sign: ...


class BlockingSender:
    def __init__(self, pick: Callable[[list[str]], str], inner: httpx.BaseTransport | None) -> None:
        self._pick, self._may_have_proxy = pick, inner is not None
        self.inner = inner or httpx.HTTPTransport()

    async def pick(self, names: list[str]) -> str:
        return self._pick(names)

    async def send(
        self, request: httpx.Request, auth: httpx.Auth | None, dialling: Dialling
    ) -> httpx.Response:
        if self._may_have_proxy:
            callers_trace = request.extensions.get("trace")

            def trace(event: str, details: dict[str, Any]) -> None:
                dialling.see(event, details)
                if callers_trace:
                    callers_trace(event, details)

            request.extensions = {**request.extensions, "trace": trace}
        if auth is None:
            return self.inner.handle_request(request)
        with closing(auth.sync_auth_flow(request)) as flow:
            request = next(flow)
            while True:
                response = self.inner.handle_request(request)
                response.request = request
                try:
                    request = flow.send(response)
                except StopIteration:
                    return response
                except BaseException:
                    response.close()
                    raise
                response.read()

    async def read_ahead(self, body: Body) -> None:
        body.read_ahead()

    async def close(self, response: httpx.Response) -> None:
        response.close()

    def sign_of(self, error: BaseException, url: httpx.URL) -> Sign:
        return Sign.REFUSED if signs.hides_a_failure(error, url) else signs.of_error(error)


class AsyncSender:
    def __init__(
        self, pick: Callable[[list[str]], Awaitable[str]], inner: httpx.AsyncBaseTransport | None
    ) -> None:
        self._pick, self._may_have_proxy = pick, inner is not None
        self.inner = inner or httpx.AsyncHTTPTransport()

    async def pick(self, names: list[str]) -> str:
        return await self._pick(names)

    async def send(
        self, request: httpx.Request, auth: httpx.Auth | None, dialling: Dialling
    ) -> httpx.Response:
        if self._may_have_proxy:
            callers_trace = request.extensions.get("trace")

            async def trace(event: str, details: dict[str, Any]) -> None:
                dialling.see(event, details)
                if callers_trace:
                    await callers_trace(event, details)

            request.extensions = {**request.extensions, "trace": trace}
        if auth is None:
            return await self.inner.handle_async_request(request)
        async with aclosing(auth.async_auth_flow(request)) as flow:
            request = await anext(flow)
            while True:
                response = await self.inner.handle_async_request(request)
                response.request = request
                try:
                    request = await flow.asend(response)
                except StopAsyncIteration:
                    return response
                except BaseException:
                    await response.aclose()
                    raise
                await response.aread()

    async def read_ahead(self, body: Body) -> None:
        await body.aread_ahead()

    async def close(self, response: httpx.Response) -> None:
        await response.aclose()

    def sign_of(self, error: BaseException, url: httpx.URL) -> Sign:
        return signs.of_error(error)


def run_blocking(work: Coroutine[Any, Any, T]) -> T:
    """The result of a coroutine that never suspends."""
    with closing(work):
        try:
            work.send(None)
        except StopIteration as done:
            result: T = done.value
            return result
    raise RuntimeError("a blocking transport cannot wait for a coroutine")
