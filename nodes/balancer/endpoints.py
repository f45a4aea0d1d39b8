"""Endpoints: their names, their URLs, and which headers may go where."""

from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import suppress
from typing import TypeAlias

import httpx

from nodes.community.values import normal_name
from overlay.errors import BadInput

Auth: TypeAlias = httpx.Auth | tuple[str, str] | Callable[[httpx.Request], httpx.Request]
Endpoints: TypeAlias = "Iterable[str | Endpoint] | Mapping[str, str | Endpoint]"

_HARMLESS_HEADERS = {
    *("host", "user-agent", "connection", "expect", "te", "cache-control", "pragma", "prefer"),
    *("accept", "accept-charset", "accept-encoding", "accept-language", "last-event-id", "range"),
    *("if-range", "if-match", "if-none-match", "if-modified-since", "if-unmodified-since"),
    *("content-type", "content-length", "content-encoding", "content-language", "content-range"),
    *("content-digest", "content-md5", "transfer-encoding", "idempotency-key"),
}
"""Standard headers that say what is asked for. Any other header may hold a key."""
_HIGHEST_PORT = 65_535


class Endpoint:
    """A base URL, with `headers` and `auth` that are sent to it alone.

    They replace the httpx client's headers of the same names. `auth` is what httpx takes: a user
    and a password, an `httpx.Auth`, or a function that changes the request.
    """

    def __init__(
        self,
        url: str | httpx.URL,
        *,
        headers: Mapping[str, str] | None = None,
        auth: Auth | None = None,
    ) -> None:
        given = _http_url(url)
        self.url = given.copy_with(userinfo=b"")
        if auth is None and given.userinfo:
            auth = given.username, given.password
        self.headers, self.auth = _checked_headers(headers), _checked_auth(auth)
        self._path = self.url.raw_path.partition(b"?")[0].rstrip(b"/")

    def __repr__(self) -> str:
        """Only the host and port, for everything else may hold a key."""
        return f"Endpoint({self.url.netloc.decode()})"


def url_at(endpoint: Endpoint, target: bytes) -> httpx.URL:
    """The URL of a path and query under the endpoint's own."""
    path, _, query = target.partition(b"?")
    query = b"&".join(filter(None, [endpoint.url.query, query]))
    return endpoint.url.copy_with(raw_path=endpoint._path + path + (b"?" + query if query else b""))


def target_under(endpoint: Endpoint, url: httpx.URL) -> bytes | None:
    """The reverse of `url_at`, or None if the URL is not under the endpoint."""
    base, (path, _, query) = endpoint.url, url.raw_path.partition(b"?")
    if (url.raw_host, url.port, url.scheme) != (base.raw_host, base.port, base.scheme):
        return None
    if not (path + b"/").startswith(endpoint._path + b"/"):
        return None
    if base.query:
        own = set(base.params.multi_items())
        others = tuple(pair for pair in url.params.multi_items() if pair not in own)
        query = str(httpx.QueryParams(others)).encode()
    return path.removeprefix(endpoint._path) + (b"?" + query if query else b"")


def entrust(endpoint: Endpoint, request: httpx.Request) -> httpx.Auth | None:
    """Leave a request with just the headers that its host may see, and return its `auth`.

    Where a redirect leads to another host, httpx drops only Authorization, and would pass on a key
    that has a header of its own.
    """
    if stays_on_host(endpoint.url, request.url):
        if endpoint.headers:
            request.headers.update(endpoint.headers)
        return endpoint.auth
    for name in set(request.headers) - _HARMLESS_HEADERS:
        del request.headers[name]
    return None


def stays_on_host(here: httpx.URL, there: httpx.URL) -> bool:
    """Another port may be another party's, so the only move allowed is from HTTP up to HTTPS."""
    old, new = (here.scheme, here.port), (there.scheme, there.port)
    upgrade = (old, new) == (("http", None), ("https", None))
    same_host = here.raw_host.removesuffix(b".") == there.raw_host.removesuffix(b".")
    return same_host and (old == new or upgrade)


def can_follow(here: httpx.URL, location: str) -> bool:
    """Whether httpx can make a request of a redirect's Location."""
    try:
        there = httpx.URL(location)
        if there.scheme and not there.host:  # httpx supplies the host, which may not fit the path.
            there = there.copy_with(host=here.host)
        return 0 <= (here.join(there).port or 0) <= _HIGHEST_PORT
    except (httpx.InvalidURL, ValueError):
        return False


def named(urls: Endpoints) -> dict[str, Endpoint]:
    """Names are published, and a path may hold a key. So a URL's name is only its host and port."""
    if isinstance(urls, Mapping):
        pairs = [(name, _endpoint(url)) for name, url in urls.items()]
    else:
        given = [urls] if isinstance(urls, str | Endpoint) else urls
        pairs = [(each.url.netloc.decode(), each) for each in map(_endpoint, given)]
    if not pairs:
        raise BadInput("give at least one base URL")
    if len({normal_name(name, "service") for name, _ in pairs}) < len(pairs):
        raise BadInput("two endpoints have one name or host; give a mapping from names to URLs")
    return dict(pairs)


def _endpoint(url: str | Endpoint) -> Endpoint:
    return url if isinstance(url, Endpoint) else Endpoint(url)


def _http_url(given: str | httpx.URL) -> httpx.URL:
    with suppress(httpx.InvalidURL, TypeError):
        url = httpx.URL(given)
        if url.scheme in ("http", "https") and url.host:
            return url
    raise BadInput("each base URL must start with http:// or https:// and a host")


def _checked_headers(given: Mapping[str, str] | None) -> httpx.Headers:
    """No message quotes a value. httpx would, when it came to send a key with a line break."""
    try:
        headers = httpx.Headers(given)
    except (AttributeError, TypeError, ValueError):
        raise BadInput("an endpoint's `headers` map names to ASCII text") from None
    for name, value in headers.multi_items():
        if value != value.strip() or not value.replace("\t", " ").isprintable():
            raise BadInput(f"the header {name!r} has a line break, or a space at one end")
    return headers


def _checked_auth(auth: Auth | None) -> httpx.Auth | None:
    match auth:
        case None | httpx.Auth():
            return auth
        case (str() | bytes() as user, str() | bytes() as password):
            return httpx.BasicAuth(user, password)
    if callable(auth):
        return _FunctionAuth(auth)
    raise BadInput(
        "an endpoint's `auth` is (user, password) or an httpx.Auth; "
        'give a bearer key as headers={"Authorization": "Bearer ..."}'
    )


class _FunctionAuth(httpx.Auth):
    """httpx has such a class too, but its older versions do not export it."""

    def __init__(self, change: Callable[[httpx.Request], httpx.Request]) -> None:
        self._change = change

    def auth_flow(self, request: httpx.Request) -> Generator[httpx.Request, httpx.Response, None]:
        yield self._change(request)
