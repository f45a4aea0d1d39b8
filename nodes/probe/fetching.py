"""One check of one URL, bounded in time, in size and in where it can be led.

No message made here quotes the request or the response, for either may hold a secret.
"""

import asyncio
import base64
import os
import socket
import ssl
import zlib
from contextlib import aclosing, suppress
from dataclasses import dataclass
from pathlib import Path

import httpx

from nodes.balancer import signs
from nodes.balancer.bodies import is_stream
from nodes.balancer.endpoints import stays_on_host
from nodes.balancer.signs import port_of
from nodes.balancer.verdicts import Sign
from nodes.probe.config import Check
from nodes.probe.searching import MOST_BODY_BYTES, READABLE_ENCODINGS, Search
from overlay.platform import error_text
from overlay.runtime import now
from overlay.transport.resolver import is_unknown_name, resolve

_MOST_REDIRECTS = 5
_STREAM_SECONDS = 1.0
"""A body of no stated length that is still coming after this long is a healthy stream."""
_STALL_SECONDS = 1.0
"""If a timeout fires this late, the probe itself was not running."""
_HEADERS = {"User-Agent": "trustmesh-probe", "Accept": "*/*", "Accept-Encoding": "identity"}


class OwnTrouble(Exception):
    """The probe could not make a check, which says nothing about the service."""


@dataclass
class Finding:
    """What one check found."""

    fault: str | None = None
    """Why the service is not available."""
    seconds: float = 0.0
    """From connecting to the end of the answer, or to the start of a stream."""
    place: tuple[str, int] | None = None
    """The address and port last tried."""
    sign: Sign = Sign.SILENT

    silent: bool = True
    """Not even a refusal has come, from the service or from DNS."""

    @property
    def answered(self) -> bool:
        """Whether a whole HTTP answer was judged, so that the link worked throughout."""
        return self.sign in (Sign.USABLE, Sign.FAILED)


class Certificates:
    """The authorities that the probe trusts, checked as curl does on every version of Python."""

    def __init__(self) -> None:
        self.context = ssl.create_default_context()
        self.context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        self.context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        self.trouble = self._trouble()

    def _trouble(self) -> str | None:
        """OpenSSL passes over a store that it cannot read, and then trusts nobody."""
        if file := os.environ.get("SSL_CERT_FILE"):
            try:
                self.context.load_verify_locations(file)
            except OSError:
                return f"SSL_CERT_FILE is {file!r}, where no certificate can be read"
        folders = os.environ.get("SSL_CERT_DIR")
        if folders and not any(map(_has_files, folders.split(os.pathsep))):
            return f"SSL_CERT_DIR is {folders!r}, where no certificate can be read"
        default = ssl.get_default_verify_paths().capath
        if self.context.cert_store_stats()["x509"] or folders or (default and _has_files(default)):
            return None
        return "this machine has no certificate authorities; install some, or set SSL_CERT_FILE"


def _has_files(folder: str) -> bool:
    with suppress(OSError):
        return any(Path(folder).iterdir())
    return False


async def prepare() -> Certificates:
    """Load the certificates and httpx's backends now, and not on the first service's time."""
    certificates = Certificates()
    await httpx.AsyncHTTPTransport(verify=certificates.context).aclose()
    return certificates


class Fetch:
    """One check under way. It has connections of its own, and no cookies or proxy."""

    def __init__(self, check: Check, certificates: Certificates) -> None:
        self._check, self._certificates = check, certificates
        self._http = httpx.AsyncHTTPTransport(verify=certificates.context)
        self.finding = Finding()
        """It is filled in as the check goes."""
        self._started = now()
        self._deadline = self._started + check.timeout
        self._ended: float | None = None
        self._streaming = False
        """The answer is an event stream, which is healthy unless it breaks off."""

    async def run(self) -> Finding:
        """Make the check, or raise `OwnTrouble`."""
        finding = self.finding
        try:
            async with self._http, asyncio.timeout(self._check.timeout) as self._timeout:
                finding.fault = await self._follow()
                finding.sign = Sign.FAILED if finding.fault else Sign.USABLE
        except TimeoutError:
            self._timed_out()
        except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError, zlib.error) as error:
            self._failed(error)
        finding.seconds = (self._ended or now()) - self._started
        return finding

    def _timed_out(self) -> None:
        finding = self.finding
        if self._streaming:
            finding.sign = Sign.USABLE
        elif now() > self._deadline + _STALL_SECONDS:
            raise OwnTrouble("the probe was suspended or starved of processor time")
        else:
            what = "no whole answer" if finding.place else "no answer from DNS"
            finding.fault = f"{what} in {self._check.timeout:g} s"

    def _failed(self, error: Exception) -> None:
        if isinstance(error, httpx.LocalProtocolError):
            raise OwnTrouble("its method, headers and body do not make a valid request") from None
        unreadable = isinstance(error, httpx.InvalidURL | ValueError | zlib.error)
        sign = Sign.FAILED if unreadable and self.finding.place else signs.of_error(error)
        if sign is Sign.OWN:
            raise OwnTrouble(_cause(error))
        try:  # Without a free descriptor, the system's resolver says that there is no such name.
            socket.socket().close()
        except OSError as own:
            raise OwnTrouble(_cause(own)) from None
        self.finding.fault, self.finding.sign = _cause(error), sign
        self.finding.silent = sign is Sign.SILENT and not is_unknown_name(error)

    async def _follow(self) -> str | None:
        check, url = self._check, httpx.URL(self._check.url)
        method, body, headers = check.method, check.body, httpx.Headers(_HEADERS)
        if url.userinfo:
            credentials = f"{url.username}:{url.password}".encode()
            headers["Authorization"] = f"Basic {base64.b64encode(credentials).decode()}"
        headers.update({name.encode(): value.encode() for name, value in check.headers.items()})
        found = await resolve(url.raw_host.decode(), port_of(url))
        addresses = list(dict.fromkeys(str(place[4][0]) for place in found))
        self._started = now()
        for _ in range(1 + _MOST_REDIRECTS):
            request = httpx.Request(method, url, headers=headers, content=body)
            async with aclosing(await self._send(request, addresses)) as response:
                status = response.status_code
                if status in check.status:
                    return await self._judge_body(response)
            if not response.has_redirect_location:
                return f"status {status}"
            here, url = url, url.join(response.headers["Location"])
            if not stays_on_host(here, url):
                return f"status {status}, a redirect to another host or port"
            if (status == 303 and method != "HEAD") or (status < 303 and method == "POST"):
                method, body = "GET", None
        return f"more than {_MOST_REDIRECTS} redirects"

    async def _send(self, request: httpx.Request, addresses: list[str]) -> httpx.Response:
        """To the first address that takes a connection. Those that do not are struck out."""
        url, errors = request.url, list[Exception]()
        if url.scheme == "https" and self._certificates.trouble:
            raise OwnTrouble(self._certificates.trouble)
        while addresses:
            began, self.finding.place = now(), (addresses[0], port_of(url))
            patience = (self._deadline - began) / len(addresses) if addresses[1:] else None
            request.url = url.copy_with(host=addresses[0])
            request.extensions = {
                # A final dot is for DNS alone: no certificate has one.
                "sni_hostname": url.raw_host.decode().removesuffix("."),
                "timeout": {"connect": patience},
            }
            try:
                return await self._http.handle_async_request(request)
            except (httpx.ConnectError, httpx.ConnectTimeout) as error:
                errors.append(error)
            del addresses[0]
            self._started += now() - began if addresses else 0
        # An address that this machine has no route to says nothing about the others.
        telling = [each for each in errors if signs.of_error(each) is not Sign.OWN]
        raise (telling or errors)[-1]

    async def _judge_body(self, response: httpx.Response) -> str | None:
        if self._check.contains is not None:
            found = await _contains(response, self._check.contains)
            return None if found else "the body lacks the text in `contains`"
        began, unbounded = now(), "Content-Length" not in response.headers
        if is_stream(response):
            # Silence between events is normal, so it is only watched for a moment.
            self._streaming, self._ended = True, began
            wait = min(_STREAM_SECONDS, self._deadline - began)
            if not self._timeout.expired():
                self._timeout.reschedule(asyncio.get_running_loop().time() + wait)
        first_part, long_enough = None, min(_STREAM_SECONDS, (self._deadline - began) / 2)
        # Raw, because a small compressed body can stand for an enormous one.
        async for _ in response.aiter_raw():
            first_part = first_part or now()
            still_coming = unbounded and now() - first_part >= long_enough
            if still_coming or response.num_bytes_downloaded >= MOST_BODY_BYTES:
                self._ended = began if unbounded else None
                return None
        self._ended = now()
        return None


async def _contains(response: httpx.Response, text: str) -> bool:
    """Whether the text is in the first part of the body. Reading stops where it is found."""
    encoding = response.headers.get("Content-Encoding", "identity").lower()
    if encoding not in READABLE_ENCODINGS:
        raise OwnTrouble("the body has an encoding that the probe cannot read")
    search = Search(text, encoding, response.charset_encoding)
    async for part in response.aiter_raw():
        if search.finds_in(part):
            return True
        if search.is_over:
            break
    return False


def _cause(error: BaseException) -> str:
    for each in signs.causes(error):
        if isinstance(each, ssl.SSLCertVerificationError):
            return f"SSL: {each.verify_message}"
        if isinstance(each, ssl.SSLError):
            return f"SSL: {getattr(each, 'reason', None) or 'the connection broke off'}"
        if isinstance(each, socket.gaierror):
            return f"DNS: {each.strerror}"
    if errors := signs.system_errors(error):
        return error_text(errors[0])
    return f"no valid HTTP answer ({type(error).__name__})"
