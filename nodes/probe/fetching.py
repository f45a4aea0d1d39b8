"""One check of one URL, bounded in time, in size and in where it can be led."""

import asyncio
import os
import ssl
from contextlib import aclosing

import httpx

from nodes.probe.config import Check

_MOST_REDIRECTS = 5
_MOST_BODY_BYTES = 1 << 20
_HEADERS = {"User-Agent": "trustmesh-probe"}


async def prepare() -> ssl.SSLContext:
    """Load the certificates and httpx's backends now, and not on the first service's time."""
    tls = ssl.create_default_context()
    await httpx.AsyncClient(verify=tls, trust_env=False).aclose()
    return tls


async def fault_of(check: Check, tls: ssl.SSLContext) -> str | None:
    """Why the service is not available, or None if it is."""
    try:
        async with (
            asyncio.timeout(check.timeout),
            # A client for each check: no cookie, connection or proxy colours the next.
            httpx.AsyncClient(verify=tls, trust_env=False, timeout=None, headers=_HEADERS) as http,
        ):
            return await _follow(http, check)
    except TimeoutError:
        return f"no whole answer in {check.timeout:g} s"
    except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError) as error:
        return _cause(error)


def stays_on_host(here: httpx.URL, there: httpx.URL) -> bool:
    """Another port may be another party's, so the only move allowed is from HTTP up to HTTPS."""
    old, new = (here.scheme, here.port), (there.scheme, there.port)
    upgrade = (old, new) == (("http", None), ("https", None))
    return here.raw_host == there.raw_host and (old == new or upgrade)


async def _follow(http: httpx.AsyncClient, check: Check) -> str | None:
    request = http.build_request("GET", check.url)
    for _ in range(1 + _MOST_REDIRECTS):
        async with aclosing(await http.send(request, stream=True)) as response:
            if response.status_code in check.status:
                await _read_some(response)
                return None
        if response.next_request is None:
            return f"status {response.status_code}"
        if not stays_on_host(request.url, response.next_request.url):
            return f"status {response.status_code}, a redirect to another host or port"
        request = response.next_request
    return f"more than {_MOST_REDIRECTS} redirects"


async def _read_some(response: httpx.Response) -> None:
    # Raw, because a small compressed body can stand for an enormous one.
    async for _ in response.aiter_raw():
        if response.num_bytes_downloaded >= _MOST_BODY_BYTES:
            break


def _cause(error: BaseException) -> str:
    """httpx wraps "Connection refused" in several layers that say less."""
    inner: BaseException | None = error
    while inner:
        if isinstance(inner, ConnectionError) and inner.errno:
            return os.strerror(inner.errno)
        inner = inner.__cause__ or inner.__context__
    return str(error)[:200] or type(error).__name__
