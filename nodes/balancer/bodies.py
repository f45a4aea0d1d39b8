"""A response's body on its way to the caller: read ahead if need be, timed, and watched to its end.

httpx reads and decodes a body after the transport has returned, so this is where the transport
learns whether the caller really got its answer.
"""

from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import contextmanager, suppress

import httpx

from overlay.runtime import now

_STREAM_TYPES = ("text/event-stream", "application/x-ndjson", "application/jsonl")
_SAMPLE_BYTES = 4_096


def is_stream(response: httpx.Response) -> bool:
    """Whether the body is a series of events, which need not ever end."""
    kind: str = response.headers.get("Content-Type", "")
    return kind.lower().startswith(_STREAM_TYPES)


class Body(httpx.SyncByteStream, httpx.AsyncByteStream):
    """The raw bytes of a response, for either kind of httpx client."""

    def __init__(self, stream: httpx.SyncByteStream | httpx.AsyncByteStream) -> None:
        self._stream = stream
        self._parts: Iterator[bytes] | None = None
        self._async_parts: AsyncIterator[bytes] | None = None
        self.ahead: deque[bytes] = deque()
        """What has been read, and not yet given to the caller."""
        self.size = 0
        self.is_whole = False
        self.seconds = 0.0
        """The time spent waiting for the endpoint, without the caller's own between parts."""
        self.on_end: Callable[[BaseException | None], None] | None = None

    def read_ahead(self) -> None:
        """Add the next part to `ahead`, if there is one."""
        assert isinstance(self._stream, httpx.SyncByteStream)
        self._parts = self._parts or iter(self._stream)
        began = now()
        self._take(next(self._parts, None), began)

    async def aread_ahead(self) -> None:
        assert isinstance(self._stream, httpx.AsyncByteStream)
        self._async_parts = self._async_parts or aiter(self._stream)
        began = now()
        self._take(await anext(self._async_parts, None), began)

    def _take(self, part: bytes | None, began: float) -> None:
        self.seconds += now() - began
        if part is None:
            self.is_whole = True
        else:
            self.ahead.append(part)
            self.size += len(part)

    def __iter__(self) -> Iterator[bytes]:
        with self.watching():
            while self.ahead or not self.is_whole:
                if self.ahead:
                    yield self.ahead.popleft()
                else:
                    self.read_ahead()

    async def __aiter__(self) -> AsyncIterator[bytes]:
        with self.watching():
            while self.ahead or not self.is_whole:
                if self.ahead:
                    yield self.ahead.popleft()
                else:
                    await self.aread_ahead()

    def close(self) -> None:
        assert isinstance(self._stream, httpx.SyncByteStream)
        self._end(None)
        self._stream.close()

    async def aclose(self) -> None:
        assert isinstance(self._stream, httpx.AsyncByteStream)
        self._end(None)
        await self._stream.aclose()

    @contextmanager
    def watching(self) -> Iterator[None]:
        """An error in this block ends the body."""
        try:
            yield
        except GeneratorExit:
            # The garbage collector may end a generator, even while this thread holds a lock.
            raise
        except BaseException as error:
            self._end(error)
            raise

    def _end(self, error: BaseException | None) -> None:
        on_end, self.on_end = self.on_end, None
        if on_end:
            on_end(error)


class _EncodedResponse(httpx.Response):
    """A response that tells its body when it cannot be decoded."""

    body: Body

    def iter_bytes(self, chunk_size: int | None = None) -> Iterator[bytes]:
        with self.body.watching():
            yield from super().iter_bytes(chunk_size)

    async def aiter_bytes(self, chunk_size: int | None = None) -> AsyncIterator[bytes]:
        with self.body.watching():
            async for part in super().aiter_bytes(chunk_size):
                yield part


def watched(response: httpx.Response) -> tuple[httpx.Response, Body]:
    """The same response, unread, with a `Body` for its stream."""
    if response.is_closed:  # An inner transport has read and decoded it already.
        headers = response.headers.copy()
        headers.pop("Content-Encoding", None)
        response = httpx.Response(
            response.status_code,
            headers=headers,
            stream=httpx.ByteStream(response.content),
            extensions=response.extensions,
        )
    response.stream = body = Body(response.stream)
    if is_encoded(response):
        response = _EncodedResponse(
            response.status_code,
            headers=response.headers,
            stream=body,
            extensions=response.extensions,
        )
        response.body = body
    return response, body


def is_encoded(response: httpx.Response) -> bool:
    return "Content-Encoding" in response.headers


def starts_as_encoded(response: httpx.Response, body: Body) -> bool:
    """Whether what has been read ahead can be decoded as the headers claim."""

    def sample() -> Iterator[bytes]:
        yield b"".join(body.ahead)[:_SAMPLE_BYTES]
        raise EOFError  # Or the decoder would complain that the rest is missing.

    try:
        with suppress(EOFError):
            httpx.Response(response.status_code, headers=response.headers, content=sample()).read()
    except httpx.DecodingError:
        return False
    return True


class _Unread(httpx.SyncByteStream, httpx.AsyncByteStream):
    """Stands for a body that is kept for the caller, so that nobody takes it for an empty one."""

    def __iter__(self) -> Iterator[bytes]:
        raise httpx.ResponseNotRead

    def __aiter__(self) -> AsyncIterator[bytes]:
        raise httpx.ResponseNotRead


def copy_of(response: httpx.Response, body: Body, request: httpx.Request) -> httpx.Response:
    """A response for others to look at. It has content only if all of it has been read ahead."""
    copy = httpx.Response(
        response.status_code,
        headers=response.headers,
        stream=httpx.ByteStream(b"".join(body.ahead)) if body.is_whole else _Unread(),
        request=request,
        extensions=response.extensions,
    )
    if body.is_whole:
        copy.read()
    return copy
