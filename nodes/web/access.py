"""Who is calling, and whether they may: the Host header, tokens and personal links."""

import base64
import hmac
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from hashlib import sha256

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException

from nodes.client.client import Client
from nodes.server.config import host_name
from nodes.web.team.store import Link
from nodes.web.team.team import DOOR, Team, may_reach
from overlay.errors import Refused
from overlay.network import Address

NEEDS_LINK = (
    "these pages open only with a personal link. Open the one that you were sent. If it has been "
    "withdrawn, ask for a new one"
)
_HEALTH_PATHS = ("/healthz", "/readyz")
_BASIC = 'Basic realm="trustmesh", charset="UTF-8"'
"""Makes a browser ask for a login, which is how the dashboard gets a token."""


@dataclass(frozen=True)
class Caller:
    """Whoever holds a token, a link or neither. Its client signs, asks and reads its own writes."""

    client: Client
    token: str | None = field(default=None, repr=False)
    name: str | None = None
    """Of a named token. Other callers use the node's key."""
    link: Link | None = None


@dataclass(frozen=True)
class Access:
    """The gateway's rules for letting a request in."""

    anonymous: Caller
    holders: Sequence[Caller] = ()
    hosts: Collection[str] | None = None
    """The names that a Host header may give, besides loopback's. None allows any."""
    private: bool = False
    """Whether reading needs a token too."""
    team: Team | None = None
    """The holders of personal links. A gateway that has them lets nobody else read."""

    def admit(self, method: str, path: str, headers: Headers) -> Caller:
        """The caller of a request. Raises if it may not come in."""
        self._require_known_host(headers.get("host"))
        if path in _HEALTH_PATHS:
            return self.anonymous
        # The page that says that a link is needed has its styles from the dashboard's folder.
        if self.team and path.startswith((DOOR, "/dashboard/")):
            return self.anonymous
        reading = method in ("GET", "HEAD")
        scheme, _, credentials = headers.get("authorization", "").partition(" ")
        bearer = scheme.lower() == "bearer"
        offered = credentials.strip(" ").encode("latin-1") if bearer else b""
        # A browser sends its login with requests that other sites start, so it must never write.
        if scheme.lower() == "basic" and reading and self.private:
            offered = _password(credentials)
        if holder := self._holder_of(offered):
            return holder
        if self.team and not bearer:
            return _link_holder(self.team, method, path, headers)
        if self.private or self.team:
            raise _unauthorised(headers, _BASIC if reading and not bearer else "Bearer")
        # A mistyped named token must not get another rater's view. Without named tokens there is
        # only one view, and the header may be meant for a proxy's login.
        if bearer and any(holder.name for holder in self.holders):
            raise _unauthorised(headers, "Bearer")
        return self.anonymous

    def require_writer(self, caller: Caller, headers: Headers) -> None:
        if not self.holders:
            raise Refused("this gateway is read-only; start its node with --http-token-file FILE")
        if caller is self.anonymous:
            raise _unauthorised(headers, "Bearer")

    def _holder_of(self, offered: bytes) -> Caller | None:
        # Digests, so that not even a token's length shows in the time that this takes.
        digest = sha256(offered).digest()
        for holder in self.holders:
            token = (holder.token or "").encode(errors="surrogateescape")
            if token and hmac.compare_digest(digest, sha256(token).digest()):
                return holder
        return None

    def _require_known_host(self, header: str | None) -> None:
        """By DNS rebinding a web page can reach loopback, but only under its own site's name."""
        if self.hosts is None or header is None:  # Browsers always send one.
            return
        name = host_name(header)
        if name not in self.hosts and not Address(name, 0).is_loopback:
            raise Refused(
                f"this gateway does not answer to the Host {header[:100]!r}; "
                "a reverse proxy's name goes in the node's setting http_hosts"
            )


def _link_holder(team: Team, method: str, path: str, headers: Headers) -> Caller:
    if (link := team.link_in(headers)) is None:
        raise HTTPException(401, NEEDS_LINK, {"WWW-Authenticate": "Bearer"})
    if not may_reach(link, method, path):
        raise Refused("your link is not for this")
    return Caller(team.deputy, link=link)


def _unauthorised(headers: Headers, challenge: str) -> HTTPException:
    wrong = headers.get("authorization", "").lower().startswith("bearer ")
    detail = "the token is wrong" if wrong else "send the header Authorization: Bearer TOKEN"
    return HTTPException(401, detail, {"WWW-Authenticate": challenge})


def _password(credentials: str) -> bytes:
    try:
        return base64.b64decode(credentials).partition(b":")[2]
    except ValueError:
        return b""
