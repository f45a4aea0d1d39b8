"""One request on its way through the endpoints: its attempts, their redirects, and the verdicts.

httpx follows redirects above the transport, and sends each one down as a new request. It copies a
request's extensions to that one, so the exchange rides along in an extension and sees the whole
chain. The httpx client's own settings, hooks and cookies therefore apply as they always do.
"""

import inspect
import ssl
from collections import Counter
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from datetime import timedelta
from functools import partial
from typing import TypeAlias

import httpx

from nodes.balancer import bodies, signs
from nodes.balancer.bodies import Body
from nodes.balancer.endpoints import (
    Endpoint,
    can_follow,
    entrust,
    stays_on_host,
    target_under,
    url_at,
)
from nodes.balancer.observing import Observation
from nodes.balancer.resting import Resting
from nodes.balancer.sending import Dialling, Sender
from nodes.balancer.verdicts import Sign, Verdict, verdict
from overlay.runtime import now

Judge: TypeAlias = Callable[[httpx.Response], bool | Awaitable[bool | None] | None]

BASE_URL = httpx.URL("http://trustmesh.invalid")
MOST_JUDGED_BYTES = 16 << 20
_EXTENSION = "trustmesh.exchange"
_MOST_REDIRECTS = 10
"""For one endpoint. After 20 in all, httpx gives up without telling the transport."""
_MOST_VISITS = 2
"""A redirect may lead back once, to see whether a cookie was kept. Twice is a loop."""
_NETWORK_ERRORS = (httpx.TransportError, ssl.SSLError)
_NEVER_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError)


@dataclass(frozen=True, kw_only=True)
class Pool:
    """A transport's endpoints and settings, which all of its exchanges share."""

    base: Endpoint
    endpoints: dict[str, Endpoint]
    sender: Sender
    observe: Callable[[str], Observation]
    attempts: int
    repeatable: frozenset[str]
    retry_statuses: frozenset[int]
    judge: Judge | None
    times_body: bool
    resting: Resting = field(default_factory=Resting)

    @property
    def base_url(self) -> httpx.URL:
        """It has no query. httpx would add each path to that, and so send it to every endpoint."""
        return self.base.url.copy_with(query=None)

    def may_see_cookies(self, url: httpx.URL) -> bool:
        """httpx chooses cookies for the base URL. If an endpoint is there, they are that one's."""
        base = self.base.url
        return stays_on_host(base, url) or not any(
            stays_on_host(base, each.url) for each in self.endpoints.values()
        )

    async def handle(self, request: httpx.Request) -> httpx.Response:
        earlier: Exchange | None = request.extensions.get(_EXTENSION)
        if earlier and earlier.led_to(request):
            return await earlier.follow(request)
        target = earlier.target_of(request) if earlier else None
        if target is None and request.url.host == BASE_URL.host:
            target = request.url.raw_path
        elif target is None:
            target = target_under(self.base, request.url)
        if target is not None:
            return await Exchange(self, request, target).start(earlier)
        if not request.url.host:
            raise httpx.UnsupportedProtocol("give the httpx client base_url=transport.base_url")
        return await self.sender.send(request, None, Dialling(request.url))


@dataclass
class _Attempt:
    """The request to one endpoint, with the redirects that follow from it."""

    name: str
    endpoint: Endpoint
    call: Observation
    started: float
    seconds: float = 0.0
    """Until the headers of its latest response."""
    visits: Counter[httpx.URL] | None = None
    """The URLs that have answered with a redirect, if any has."""
    sign: Sign = Sign.OWN


class Exchange:
    """The verdicts wait until the last attempt, because each depends on how the others went."""

    def __init__(self, pool: Pool, request: httpx.Request, target: bytes) -> None:
        self._pool, self._request, self._target = pool, request, target
        replayable = isinstance(request.stream, httpx.ByteStream)
        self._repeatable = replayable and request.method in pool.repeatable
        self._attempts: list[_Attempt] = []
        self._settled = 0
        """How many of the attempts have had their verdict."""
        self._redirected = False
        self._aimed, self._aimed_at = request, request.url
        """The request that was last aimed at an endpoint, and the URL that it was given."""
        self._untried: list[str] = []

    def led_to(self, request: httpx.Request) -> bool:
        """Whether a request follows one of this exchange's redirects, or else repeats it."""
        return self._redirected and request not in (self._request, self._aimed)

    def target_of(self, request: httpx.Request) -> bytes | None:
        """The path and query of a request that is sent again, perhaps with a changed URL."""
        if request.url == self._aimed_at:
            return self._target
        targets = (target_under(each.endpoint, request.url) for each in self._attempts[::-1])
        return next((each for each in targets if each is not None), None)

    async def start(self, earlier: "Exchange | None") -> httpx.Response:
        names = self._candidates()
        if earlier and self._request.headers.get("Authorization", "").startswith("Digest "):
            # It answers the challenge of one endpoint, and no other would accept it.
            names = [name for name in names if name == earlier._attempts[-1].name] or names
        if not names:
            return self._pool.resting.answer()
        await self._begin(self._request, names)
        return await self._run(self._request)

    async def follow(self, request: httpx.Request) -> httpx.Response:
        if self._settled < len(self._attempts):
            return await self._run(request)
        return await self._send(request, Dialling(request.url))

    async def _run(self, request: httpx.Request) -> httpx.Response:
        try:
            while (response := await self._try(request)) is None:
                await self._begin(request, self._untried)
        except BaseException:
            self._settle(len(self._attempts))
            raise
        return response

    async def _begin(self, request: httpx.Request, names: list[str]) -> None:
        """Aim the caller's request at an endpoint, so httpx ties redirects and cookies to that."""
        pool, first = self._pool, self._request
        name = await pool.sender.pick(names)
        url = url_at(pool.endpoints[name], self._target)
        self._aimed, self._aimed_at = request, url
        if request is not first:  # It followed a redirect in vain, and now starts again.
            request.method, request.stream = first.method, first.stream
            request.headers = first.headers.copy()
        call = pool.observe(name).__enter__()
        self._attempts.append(_Attempt(name, pool.endpoints[name], call, now()))
        request.extensions = {**request.extensions, _EXTENSION: self}
        request.url = url

    async def _try(self, request: httpx.Request) -> httpx.Response | None:
        """Send the request. None means that the next endpoint is to be tried."""
        attempt, sender, dialling = self._attempts[-1], self._pool.sender, Dialling(request.url)
        try:
            response, body = bodies.watched(await self._send(request, dialling))
        except _NETWORK_ERRORS as error:
            if self._fails_over_after_error(error, request.url, dialling):
                return None
            raise
        attempt.seconds = now() - attempt.started
        if not response.is_error:
            attempt.call.answered(attempt.seconds)
        try:
            if response.has_redirect_location and self._may_follow(request, response):
                attempt.sign = Sign.DECLINED
                body.on_end = partial(self._redirect_ended, response, body)
                return response
            attempt.sign = await self._sign_of(request, response, body)
            if not self._fails_over_after(response):
                return self._deliver(response, body)
        except BaseException as error:
            await sender.close(response)
            broke_off = isinstance(error, _NETWORK_ERRORS)
            if broke_off and self._fails_over_after_error(error, request.url, dialling):
                return None
            raise
        await sender.close(response)
        return None

    async def _send(self, request: httpx.Request, dialling: Dialling) -> httpx.Response:
        """Send a copy, so that the caller's request never holds an endpoint's own headers."""
        extensions = {k: v for k, v in request.extensions.items() if k != _EXTENSION}
        if request.url.raw_host.endswith(b"."):  # It is for DNS alone: no certificate has one.
            extensions.setdefault("sni_hostname", request.url.raw_host[:-1].decode())
        copy = httpx.Request(
            request.method,
            request.url,
            headers=request.headers,
            stream=request.stream,
            extensions=extensions,
        )
        if isinstance(copy.stream, httpx.ByteStream):
            copy.read()
        if copy.headers.get("Host") in (BASE_URL.host, self._pool.base.url.netloc.decode()):
            copy.headers["Host"] = copy.url.netloc.decode()
        attempt = self._attempts[-1]
        has_base_cookies = "Cookie" in copy.headers and not attempt.visits
        if has_base_cookies and not self._pool.may_see_cookies(copy.url):
            del copy.headers["Cookie"]
        auth = entrust(attempt.endpoint, copy)
        return await self._pool.sender.send(copy, auth, dialling)

    def _may_follow(self, request: httpx.Request, response: httpx.Response) -> bool:
        """Count a redirect, and say whether it may still lead to an answer."""
        attempt = self._attempts[-1]
        attempt.visits = attempt.visits or Counter()
        attempt.visits[request.url] += 1
        self._redirected = True
        unwanted = response.status_code in self._pool.retry_statuses
        if unwanted or not can_follow(request.url, response.headers["Location"]):
            return False
        looping = attempt.visits[request.url] > _MOST_VISITS
        return not looping and attempt.visits.total() <= _MOST_REDIRECTS

    async def _sign_of(self, request: httpx.Request, response: httpx.Response, body: Body) -> Sign:
        pool = self._pool
        sign = signs.of_status(response.status_code, pool.retry_statuses)
        if response.has_redirect_location:
            return sign if sign is Sign.LACKING else Sign.FAILED
        # A range of an encoded file is not meant to be decoded by itself.
        encoded = sign is Sign.USABLE and response.status_code != 206
        encoded = encoded and bodies.is_encoded(response)
        if (pool.judge or encoded) and not bodies.is_stream(response):
            while not body.is_whole and body.size <= (MOST_JUDGED_BYTES if pool.judge else 0):
                await pool.sender.read_ahead(body)
            if encoded and not bodies.starts_as_encoded(response, body):
                return Sign.FAILED
        if pool.judge is None:
            return sign
        seconds = self._attempts[-1].seconds + body.seconds
        return await _judged(pool.judge, request, response, body, seconds, sign)

    def _fails_over_after(self, response: httpx.Response) -> bool:
        attempt, status = self._attempts[-1], response.status_code
        if attempt.sign is Sign.USABLE:
            return False
        busy = status >= 500 or status in signs.BUSY_STATUSES
        if busy:
            self._pool.resting.hear(attempt.name, response)
        wanted = busy or attempt.sign is Sign.FAILED or status in self._pool.retry_statuses
        return wanted and self._repeatable and self._has_next()

    def _fails_over_after_error(
        self, error: BaseException, url: httpx.URL, dialling: Dialling
    ) -> bool:
        attempt = self._attempts[-1]
        attempt.sign = self._pool.sender.sign_of(error, url)
        if dialling.at_proxy and not isinstance(error, httpx.ProxyError):
            attempt.sign = Sign.OWN if attempt.sign is Sign.OWN else Sign.SILENT
        never_sent = dialling.at_proxy or isinstance(error, _NEVER_SENT)
        if attempt.visits:
            # The endpoint has answered, so the link works, and its redirect led nowhere.
            if attempt.sign is not Sign.OWN or isinstance(error, httpx.UnsupportedProtocol):
                attempt.sign = Sign.FAILED
        elif never_sent:
            return self._has_next()
        another_may_work = never_sent or attempt.sign is not Sign.OWN
        return another_may_work and self._repeatable and self._has_next()

    def _has_next(self) -> bool:
        self._untried = self._candidates()
        return bool(self._untried)

    def _candidates(self) -> list[str]:
        pool, tried = self._pool, [attempt.name for attempt in self._attempts]
        if len(tried) >= pool.attempts:
            return []
        return [name for name in pool.endpoints if name not in tried and name not in pool.resting]

    def _deliver(self, response: httpx.Response, body: Body) -> httpx.Response:
        """A usable answer is credited only once its body has reached the caller."""
        if self._attempts[-1].sign is Sign.USABLE:
            self._settle(len(self._attempts) - 1)
            body.on_end = partial(self._body_ended, body)
        else:
            self._settle(len(self._attempts))
        return response

    def _body_ended(self, body: Body, error: BaseException | None) -> None:
        attempt = self._attempts[-1]
        if error:
            attempt.sign = signs.of_error(error)
        elif self._pool.times_body and body.is_whole:
            attempt.call.answered(attempt.seconds + body.seconds)
        elif self._pool.times_body:  # The caller stopped early, so the download has no time.
            attempt.sign = Sign.DECLINED
        self._settle(len(self._attempts))

    def _redirect_ended(
        self, response: httpx.Response, body: Body, error: BaseException | None
    ) -> None:
        """httpx sets `next_request` on a redirect that it hands to the caller as the answer."""
        if error or response.next_request:
            self._attempts[-1].sign = Sign.USABLE
            self._body_ended(body, error)
        elif not body.is_whole:  # A hook has raised. Otherwise httpx now follows the redirect.
            self._settle(len(self._attempts))

    def _settle(self, count: int) -> None:
        """Give the first `count` attempts their verdicts, unless they have them."""
        pending, self._settled = self._attempts[self._settled : count], max(count, self._settled)
        for attempt in pending:
            others = [each.sign for each in self._attempts if each is not attempt]
            outcome, call = verdict(attempt.sign, others), attempt.call
            untried = len(self._attempts) < len(self._pool.endpoints)
            if outcome is Verdict.IGNORE and untried and attempt.sign in (Sign.FAILED, Sign.BROKEN):
                # These few may really be down. If it happens twice in a row, `pick` tries the rest.
                outcome = Verdict.WITHHOLD
                if attempt.sign is Sign.FAILED:  # It did not hang while the others were tried.
                    call.answered(attempt.seconds)
            if outcome is Verdict.BLAME:
                call.fail()
            elif outcome is Verdict.WITHHOLD:
                call.discard()
            elif outcome is Verdict.IGNORE:
                call.ignore()
            call.__exit__(None, None, None)


async def _judged(
    judge: Judge,
    request: httpx.Request,
    response: httpx.Response,
    body: Body,
    seconds: float,
    by_status: Sign,
) -> Sign:
    """A judge written for whole, successful answers may raise on others. Then the status counts."""
    try:
        copy = bodies.copy_of(response, body, request)
        copy.elapsed = timedelta(seconds=seconds)
        opinion = judge(copy)
        if inspect.isawaitable(opinion):
            opinion = await opinion
    except Exception as error:
        unread = isinstance(error, httpx.ResponseNotRead)
        if unread or by_status is not Sign.USABLE:
            return by_status
        if isinstance(error, httpx.DecodingError):
            return Sign.FAILED
        raise
    if opinion is None:
        return Sign.DECLINED
    return Sign.USABLE if opinion else Sign.FAILED
