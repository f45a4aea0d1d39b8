"""Length-prefixed msgpack frames, and the checks that make a stranger's values safe to use."""

from typing import Any

import msgpack

from overlay import limits
from overlay.errors import BadInput, Malformed, OverLimit

_HEADER_BYTES = 4


def pack(value: object) -> bytes:
    try:
        return msgpack.packb(value)
    except (ValueError, TypeError, OverflowError) as error:
        raise BadInput(f"a value cannot be sent: {error}") from None


def unpack(data: bytes | bytearray) -> Any:
    try:
        return msgpack.unpackb(data)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        raise Malformed(f"not valid msgpack: {error!r}") from None


def frame(value: object) -> bytes:
    body = pack(value)
    return len(body).to_bytes(_HEADER_BYTES) + body


class FrameReader:
    """Bytes in, frames out. A frame over `limit` is refused on its header alone."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self._buffer = bytearray()

    def __len__(self) -> int:
        return len(self._buffer)

    def feed(self, data: bytes) -> None:
        self._buffer += data

    def take(self) -> list[Any] | None:
        """The next frame, once all of it is here."""
        buffer = self._buffer
        if len(buffer) < _HEADER_BYTES:
            return None
        size = int.from_bytes(buffer[:_HEADER_BYTES])
        if size > self.limit:
            raise OverLimit(f"a frame of {size:,} bytes is over the limit of {self.limit:,}")
        end = _HEADER_BYTES + size
        if len(buffer) < end:
            return None
        body = buffer[_HEADER_BYTES:end]
        del buffer[:end]
        return items(unpack(body), "a frame")


def is_full_batch(records: list[bytes]) -> bool:
    """Whether a limit may have ended this batch before the last of the records asked for."""
    return len(records) >= limits.BATCH_ITEMS or sum(map(len, records)) >= limits.BATCH_BYTES


def items(value: object, what: str, limit: int = limits.BATCH_ITEMS) -> list[Any]:
    if type(value) is not list:
        raise Malformed(f"{what} must be a list")
    if len(value) > limit:
        raise OverLimit(f"{what} has {len(value):,} items; the limit is {limit:,}")
    return value


def fields(value: object, what: str, count: int) -> list[Any]:
    if type(value) is not list or len(value) != count:
        raise Malformed(f"{what} must be a list of {count} fields")
    return value


def blob(value: object, what: str, size: int | None = None) -> bytes:
    if type(value) is not bytes or (size is not None and len(value) != size):
        raise Malformed(f"{what} must be {'' if size is None else f'{size} '}bytes")
    return value


def text(value: object, what: str, limit: int = limits.TEXT_CHARACTERS) -> str:
    if type(value) is not str:
        raise Malformed(f"{what} must be text")
    if len(value) > limit:
        raise OverLimit(f"{what} has {len(value):,} characters; the limit is {limit:,}")
    return value


def whole(value: object, what: str, low: int = 0, high: int = 2**63 - 1) -> int:
    if type(value) is not int or not low <= value <= high:
        raise Malformed(f"{what} must be a whole number in {low}..{high}")
    return value
