"""Reading the sign of an attempt from its HTTP status, or from the error that ended it."""

import errno
import socket
import ssl
from collections.abc import Collection, Iterator
from contextlib import suppress

import httpx

from nodes.balancer.verdicts import Sign
from overlay.platform import error_number
from overlay.transport.resolver import is_unknown_name

BUSY_STATUSES = (408, 429)
_DENYING_STATUSES = (401, 402, 403, 407, 451, *BUSY_STATUSES)

_EXHAUSTED = {errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.ENOBUFS}
"""This machine has run out of descriptors, memory or buffers."""
_NO_ROUTE = {errno.ENETDOWN, errno.ENETUNREACH, errno.EAFNOSUPPORT, errno.EADDRNOTAVAIL}
"""It has no link, route or address of the kind that is needed."""
_FORBIDDEN = {errno.EACCES, errno.EPERM}
"""Its firewall forbids the connection."""
_OWN_ERRORS = _EXHAUSTED | _NO_ROUTE | _FORBIDDEN

_UNKNOWN_AUTHORITY = (2, 18, 19, 20, 21)
"""OpenSSL's codes for a certificate that leads to no authority that this machine knows."""
_PROXY_COULD_NOT_CONNECT = ("500", "502", "503", "504", "Proxy Server could not connect")
"""How httpx's errors begin when an HTTP or SOCKS proxy works, but did not reach the endpoint."""


def of_status(status: int, retry_statuses: Collection[int] = ()) -> Sign:
    if status in _DENYING_STATUSES:
        return Sign.DENIED
    if status >= 500:
        return Sign.FAILED
    if status in retry_statuses:
        return Sign.LACKING
    return Sign.USABLE if status < 400 else Sign.DECLINED


def of_error(error: BaseException) -> Sign:
    """An error that is not the network's, such as a cancellation, is the caller's own."""
    errors = system_errors(error)
    if errors and all(error_number(each) in _OWN_ERRORS for each in errors):
        return Sign.OWN
    for each in causes(error):
        if isinstance(each, socket.gaierror):
            # A resolver that is cut off may also say that there is no such name.
            return Sign.SILENT if is_unknown_name(each) else Sign.OWN
        if getattr(each, "verify_code", None) in _UNKNOWN_AUTHORITY:
            return Sign.OWN
    match error:
        case httpx.ProxyError():
            return Sign.REFUSED if str(error).startswith(_PROXY_COULD_NOT_CONNECT) else Sign.OWN
        case httpx.ConnectTimeout():
            return Sign.SILENT
        case httpx.ConnectError():
            refused = not errors or any(isinstance(each, ConnectionError) for each in errors)
            return Sign.REFUSED if refused else Sign.SILENT
        case httpx.DecodingError():
            return Sign.FAILED
        case httpx.ReadTimeout() | httpx.WriteTimeout() | httpx.NetworkError():
            return Sign.BROKEN
        case httpx.RemoteProtocolError() | ssl.SSLError():
            return Sign.BROKEN
    return Sign.OWN


def hides_a_failure(error: BaseException, url: httpx.URL) -> bool:
    """Whether "no route" is only the last of several errors. This may block on DNS.

    A blocking connect tries each address of a name, and reports only how the last one failed. If
    this machine has a route to any of them, then that one was tried, and failed in another way.
    """
    errors = system_errors(error)
    if not errors or any(error_number(each) not in _NO_ROUTE for each in errors):
        return False
    with suppress(OSError):
        places = socket.getaddrinfo(url.raw_host.decode(), port_of(url), 0, socket.SOCK_STREAM)
        routed = [_has_route(family, place) for family, *_, place in places]
        return any(routed) and not routed[-1]
    return False


def _has_route(family: int, place: tuple[object, ...]) -> bool:
    """Connecting a datagram socket looks up the route, and sends nothing."""
    with suppress(OSError), socket.socket(family, socket.SOCK_DGRAM) as sock:
        sock.connect(place)
        return True
    return False


def port_of(url: httpx.URL) -> int:
    return url.port or (443 if url.scheme == "https" else 80)


def causes(error: BaseException | None) -> Iterator[BaseException]:
    """An error and all that lie behind it. HTTP libraries wrap the system's in several layers."""
    if error is not None:
        yield error
        for inner in error.exceptions if isinstance(error, BaseExceptionGroup) else ():
            yield from causes(inner)
        # Libraries cut `__cause__` to shorten a traceback, and keep the error as an argument.
        wrapped = (each for each in error.args if isinstance(each, BaseException))
        yield from causes(error.__cause__ or next(wrapped, None))


def system_errors(error: BaseException) -> list[OSError]:
    """The system's own errors behind it. Those of TLS and DNS have numbers of another kind."""
    return [
        each
        for each in causes(error)
        if isinstance(each, OSError) and each.errno and type(each).__module__ == "builtins"
    ]
