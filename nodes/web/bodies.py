"""Reading a request's body, within limits of size and time."""

import asyncio
from collections.abc import AsyncGenerator

from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request

from nodes.web import limits

_CUT_SHORT = "the body did not arrive whole"


async def whole(request: Request, most_bytes: int = limits.BODY_BYTES) -> bytes:
    """A small body, all of which must arrive in time."""
    try:
        async with asyncio.timeout(limits.STALL_SECONDS):
            return b"".join([chunk async for chunk in chunks(request, most_bytes)])
    except TimeoutError:
        raise HTTPException(408, _CUT_SHORT) from None


async def chunks(request: Request, most_bytes: int) -> AsyncGenerator[bytes, None]:
    """A body that may take as long as it needs, provided that it keeps arriving."""
    stream, size = request.stream(), 0
    while True:
        try:
            async with asyncio.timeout(limits.STALL_SECONDS):
                chunk = await anext(stream, None)
        except (TimeoutError, ClientDisconnect):
            raise HTTPException(408, _CUT_SHORT) from None
        if chunk is None:
            return
        size += len(chunk)
        if size > most_bytes:
            raise HTTPException(413, f"the body is over {most_bytes:,} bytes")
        yield chunk
