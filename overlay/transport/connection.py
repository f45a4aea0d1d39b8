"""The two ends of one TLS connection. Requests go from dialer to listener, many at a time.

After the handshake a request is `[number, op, args]` and its reply `[number, error code or nil,
result or message]`. A reply numbered 0 is the listener's reason for hanging up or, with no error,
word that a large request is still arriving. On a slow link pings wait behind large messages, so
the progress of those is the only sign of life.
"""

import asyncio
import logging
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import replace
from types import CoroutineType
from typing import Any, cast

from overlay import limits, wire
from overlay.errors import Busy, OverLimit, Throttled, TrustmeshError, Unreachable, from_wire
from overlay.runtime import now
from overlay.transport import Caller, Handler
from overlay.transport.handshake import Greeting, certified_key

log = logging.getLogger(__name__)
_FLUSH_BYTES = 1 << 16
_PROGRESS_SECONDS = 0.1
_LASTING_OPERATIONS = ("put", "leave")
"""These go on when their caller has gone, as a client with its majority may before the last copy
is made. All other work for a caller that has gone is dropped."""


class _Framed(asyncio.Protocol):
    """Frames over a stream. Those sent in one turn of the loop share a TLS record and a syscall."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._reader = wire.FrameReader(limits.HANDSHAKE_BYTES)
        self._stream: asyncio.Transport | None = None
        self._unsent = bytearray()
        self._paused = False
        self.closed = False
        self.last_used = now()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._stream = cast(asyncio.Transport, transport)
        if self.closed:
            self._stream.abort()

    def data_received(self, data: bytes) -> None:
        self._reader.feed(data)
        try:
            while not (self._paused or self.closed) and (frame := self._reader.take()) is not None:
                self._received(frame)
        except TrustmeshError as error:
            self.hang_up(error)

    def hang_up(self, error: TrustmeshError) -> None:
        raise NotImplementedError

    def _received(self, frame: list[Any]) -> None:
        raise NotImplementedError

    def _send(self, frame: bytes) -> None:
        if not self._unsent:
            self._loop.call_soon(self._flush)
        self._unsent += frame
        if len(self._unsent) > _FLUSH_BYTES:
            self._flush()

    def _flush(self) -> None:
        data, self._unsent = self._unsent, bytearray()
        if data and self._stream and not self._stream.is_closing():
            self._stream.write(data)


class Inbound(_Framed):
    """The listener's end."""

    def __init__(
        self,
        greeting: Greeting,
        own_key: bytes,
        handler: Handler,
        source: str,
        greeted: Callable[["Inbound"], None],
        throttled: Callable[["Inbound", Throttled], None],
    ) -> None:
        super().__init__()
        self.source, self._greeted, self._throttled = source, greeted, throttled
        self.caller: Caller | None = None
        self.gone: asyncio.Future[None] = self._loop.create_future()
        self._greeting, self._own_key, self._handler = greeting, own_key, handler
        self._working: dict[int, asyncio.Task[None]] = {}
        self._lasting: set[int] = set()
        self._dismissal: Throttled | None = None
        self._second, self._requests = 0, 0
        self._reported_at = self.last_used

    @property
    def is_working(self) -> bool:
        return bool(self._working)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._send(wire.frame(self._greeting.to_wire()))

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        arriving = len(self._reader) and self.caller and not self._paused
        if arriving and now() - self._reported_at > _PROGRESS_SECONDS:
            self._reported_at = now()
            self._send(wire.frame([0, None, None]))

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed = True
        for number, task in self._working.items():
            if number not in self._lasting:
                # After the task's first step, or its coroutine would never be closed.
                self._loop.call_soon(task.cancel)
        if not self.gone.done():
            self.gone.set_result(None)

    def pause_writing(self) -> None:
        """A caller that does not read its replies gets no more work done."""
        assert self._stream
        self._paused = True
        self._stream.pause_reading()

    def resume_writing(self) -> None:
        assert self._stream
        self._paused = False
        self._stream.resume_reading()
        self._loop.call_soon(self.data_received, b"")

    def hang_up(self, error: TrustmeshError) -> None:
        if self._stream and not self.closed:
            self._send(wire.frame([0, error.code, str(error)]))
            self._flush()
            # Not `close`, which would wait on a silent peer for TLS's goodbye.
            self._loop.call_soon(self._stream.abort)
        self.connection_lost(None)

    def dismiss(self, error: Throttled) -> None:
        """Hang up once no write is under way. Its caller would take that write to be refused."""
        self._dismissal = error
        if not self._lasting:
            self.hang_up(error)

    def cancel_work(self) -> list[asyncio.Task[None]]:
        for task in self._working.values():
            task.cancel()
        return list(self._working.values())

    def _received(self, frame: list[Any]) -> None:
        self.last_used = now()
        if self.caller is None:
            caller = self._greeting.check_hello(frame, self._own_key)
            self.caller = replace(caller, source=self.source)
            self._greeted(self)
            self._reader.limit = limits.REQUEST_BYTES
            return
        number, op, args = wire.fields(frame, "a request", 3)
        wire.whole(number, "a request's number", low=1)
        try:
            self._count_request()
            result = self._handler(self.caller, wire.text(op, "op", 32), wire.items(args, "args"))
            if isinstance(result, CoroutineType):
                self._start(number, result)
                if op in _LASTING_OPERATIONS:
                    self._lasting.add(number)
            else:
                self._send(wire.frame([number, None, result]))
        except Exception as error:
            self._fail(number, error)

    def _count_request(self) -> None:
        if (second := int(self.last_used)) != self._second:
            self._second, self._requests = second, 0
        self._requests += 1
        if self._requests > limits.REQUESTS_A_SECOND:
            raise Busy(f"over the limit of {limits.REQUESTS_A_SECOND:,} requests a second")

    def _start(self, number: int, work: Coroutine[Any, Any, Any]) -> None:
        if len(self._working) >= limits.REQUESTS_IN_FLIGHT or number in self._working:
            work.close()
            raise Busy(f"over the limit of {limits.REQUESTS_IN_FLIGHT} distinct requests in flight")
        self._working[number] = self._loop.create_task(self._finish(number, work))

    async def _finish(self, number: int, work: Coroutine[Any, Any, Any]) -> None:
        try:
            self._send(wire.frame([number, None, await work]))
        except Exception as error:
            self._fail(number, error)
        finally:
            del self._working[number]
            self._lasting.discard(number)
            if self._dismissal:
                self.dismiss(self._dismissal)

    def _fail(self, number: int, error: Exception) -> None:
        if not isinstance(error, TrustmeshError):
            log.error("a request failed", exc_info=error)
            error = TrustmeshError(f"the node failed with {type(error).__name__}; see its log")
        self._send(wire.frame([number, error.code, str(error)]))
        if isinstance(error, Throttled):
            self._throttled(self, error)


class Outbound(_Framed):
    """The dialer's end. It takes calls at once, and holds them until the handshake is through."""

    def __init__(
        self, address: str, answer: Callable[[Greeting, bytes], list[Any]], reply_limit: int
    ) -> None:
        super().__init__()
        self.address = address
        self.greeted: asyncio.Future[tuple[Greeting, bytes]] = self._loop.create_future()
        self._answer, self._reply_limit = answer, reply_limit
        self._pending: dict[int, tuple[asyncio.Future[Any], float]] = {}
        self._held = bytearray()
        self._number = 0
        self._last_heard = self.last_used
        self.progressed_at = float("-inf")
        """When a large message, in either direction, was last seen to be under way."""

    @property
    def heard_at(self) -> float:
        """When anything last came from the other end, be it only the end of the TLS handshake."""
        return self._last_heard if self._stream else float("-inf")

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._last_heard = now()
        super().connection_made(transport)

    @property
    def is_working(self) -> bool:
        return bool(self._pending) or not self.greeted.done()

    def call(self, op: str, args: Sequence[object], timeout: float) -> asyncio.Future[Any]:
        future = self._loop.create_future()
        self._number += 1
        frame = wire.frame([self._number, op, args])
        backlog = len(self._held) + (self._stream.get_write_buffer_size() if self._stream else 0)
        if len(frame) > limits.REQUEST_BYTES:
            size = f"{len(frame):,} bytes is over the limit of {limits.REQUEST_BYTES:,}"
            future.set_exception(OverLimit(f"a request of {size}"))
        elif backlog > limits.UNSENT_BYTES:
            size = f"the limit of {limits.UNSENT_BYTES:,} bytes"
            future.set_exception(Busy(f"what waits to be sent to {self.address} is over {size}"))
        else:
            self.last_used = now()
            self._pending[self._number] = future, self.last_used + timeout
            if self.greeted.done():
                self._send(frame)
            else:
                self._held += frame
        return future

    def data_received(self, data: bytes) -> None:
        self._last_heard = now()
        super().data_received(data)
        if len(self._reader):
            self.progressed_at = self._last_heard

    def expire(self, moment: float) -> None:
        """Fail the calls that are past their time. Called now and then, to spare a timer each."""
        moving = moment - self.progressed_at < limits.HANDSHAKE_SECONDS
        due = moment - limits.TRANSFER_SECONDS * moving
        late = [number for number, (_, deadline) in self._pending.items() if deadline < due]
        error = Unreachable(f"{self.address} did not answer in time")
        for number in late:
            future, _ = self._pending.pop(number)
            if not future.done():
                future.set_exception(error)
        # A connection cut without a word would otherwise wait out TCP's long retries.
        if late and moment - self._last_heard > limits.HANDSHAKE_SECONDS and self.greeted.done():
            self.hang_up(error)

    def connection_lost(self, exc: Exception | None) -> None:
        self.hang_up(Unreachable(f"{self.address} closed the connection"))

    def hang_up(self, error: TrustmeshError) -> None:
        self.closed = True
        if self._stream:
            self._stream.abort()
        for future in [self.greeted, *(future for future, _ in self._pending.values())]:
            if not future.done():
                future.set_exception(error)
                future.exception()  # Its caller may have moved on.
        self._pending.clear()

    def _received(self, frame: list[Any]) -> None:
        if not self.greeted.done():
            self._greet(frame)
            return
        number, code, result = wire.fields(frame, "a reply", 3)
        error = None
        if code is not None:
            error = from_wire(
                wire.text(code, "an error code"), wire.text(result, "a message", 10_000)
            )
        if wire.whole(number, "a reply's number") == 0:
            if error:
                raise error
            self.progressed_at = self._last_heard
        future, _ = self._pending.pop(number, (None, 0))
        if future is None or future.done():
            return
        if error:
            future.set_exception(error)
        else:
            future.set_result(result)

    def _greet(self, frame: list[Any]) -> None:
        assert self._stream
        key = certified_key(self._stream.get_extra_info("ssl_object").getpeercert(True))
        greeting = Greeting.from_wire(frame)
        self._send(wire.frame(self._answer(greeting, key)) + self._held)
        self._held.clear()
        self._reader.limit = self._reply_limit
        self.greeted.set_result((greeting, key))
