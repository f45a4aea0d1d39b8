"""The way from a route to the network and back: a bounded number of calls, answered as JSON."""

import asyncio
import json
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, nullcontext
from typing import Annotated, Any, TypeVar
from weakref import WeakValueDictionary

from fastapi import Depends, Request, Response
from fastapi.responses import StreamingResponse

from nodes.client.client import Client
from nodes.web import limits
from nodes.web.access import Caller
from overlay.errors import Busy

T = TypeVar("T")

_ROWS_AT_ONCE = 500
_encode = json.JSONEncoder(default=vars, allow_nan=False, separators=(",", ":")).encode


class Capacity:
    """How many calls the gateway makes at once, for all its callers together."""

    def __init__(self) -> None:
        self.requests = _Slots(limits.REQUESTS, "requests")
        self.verifications = _Slots(limits.VERIFICATIONS, "verifications")


class Backend:
    """Makes one request's calls, with the client of its caller."""

    def __init__(self, request: Request) -> None:
        self.caller: Caller = request.state.caller
        self._capacity: Capacity = request.app.state.capacity
        self._party: str = request.state.party

    async def call(self, job: Callable[[Client], Awaitable[T]], *, verifying: bool = False) -> T:
        capacity, party = self._capacity, self._party
        verification = capacity.verifications.one(party) if verifying else nullcontext()
        async with verification, capacity.requests.one(party):
            return await job(self.caller.client)


async def _backend_of(request: Request) -> Backend:
    return Backend(request)


TheBackend = Annotated[Backend, Depends(_backend_of)]


class _Slots:
    """One party queues for at most half of them, so that others do not wait behind all it sent."""

    def __init__(self, count: int, what: str) -> None:
        self._free, self._share = asyncio.Semaphore(count), max(1, count // 2)
        self._shares: WeakValueDictionary[str, asyncio.Semaphore] = WeakValueDictionary()
        self._refusal = f"the gateway is at its limit of {what} at once, which is {count}"

    @asynccontextmanager
    async def one(self, party: str) -> AsyncIterator[None]:
        share = self._shares.setdefault(party, asyncio.Semaphore(self._share))
        async with AsyncExitStack() as held:
            try:
                async with asyncio.timeout(limits.QUEUE_SECONDS):
                    await held.enter_async_context(share)
                    await held.enter_async_context(self._free)
            except TimeoutError:
                raise Busy(self._refusal) from None
            yield


def respond(result: object, status: int = 200) -> Response:
    """A result as JSON. A long one is written in pieces, and the node runs between them."""
    fields = vars(result)
    if any(type(value) is list and len(value) > _ROWS_AT_ONCE for value in fields.values()):
        return StreamingResponse(_in_turns(_pieces(fields)), status, media_type="application/json")
    return Response(_encode(fields), status, media_type="application/json")


def _pieces(fields: dict[str, Any]) -> Iterator[str]:
    for place, (name, value) in enumerate(fields.items()):
        key = f"{',' if place else '{'}{_encode(name)}:"
        if type(value) is not list or not value:
            yield key + _encode(value)
            continue
        for start in range(0, len(value), _ROWS_AT_ONCE):
            rows = _encode(value[start : start + _ROWS_AT_ONCE])[1:-1]
            yield f",{rows}" if start else f"{key}[{rows}"
        yield "]"
    yield "}"


async def _in_turns(pieces: Iterator[str]) -> AsyncIterator[str]:
    for piece in pieces:
        yield piece
        await asyncio.sleep(0)
