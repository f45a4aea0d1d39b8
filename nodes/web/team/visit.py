"""What every page starts from: the link's holder, their community, and a form that they sent."""

import hmac
import math
from collections.abc import Awaitable, Callable
from hashlib import sha256
from typing import Annotated, Any, TypeVar
from urllib.parse import parse_qsl, urlencode

from fastapi import Depends, Request, Response
from fastapi.responses import RedirectResponse
from starlette.datastructures import ImmutableMultiDict
from starlette.exceptions import HTTPException

from nodes.client.deputy import Deputy
from nodes.web import bodies, limits
from nodes.web.access import NEEDS_LINK
from nodes.web.backend import Backend
from nodes.web.pages import page
from nodes.web.team.store import Link, Role, TeamStore
from nodes.web.team.team import Team
from overlay.errors import BadInput, NotFound, Refused

T = TypeVar("T")
Form = ImmutableMultiDict[str, str]

HOMES = {Role.MANAGER: "results", Role.RATER: "rate", Role.SUPPLIER: "feedback"}


class NoCommunityYet(Exception):
    """A manager must start a community before any other page has something to show."""


class Visit:
    """One request by the holder of a link."""

    def __init__(self, request: Request, link: Link) -> None:
        self.request, self.link = request, link
        self.team: Team = request.app.state.access.team
        self.store: TeamStore = self.team.store
        self.communities = self.store.communities()
        self._backend = Backend(request)
        # Only a manager's link leaves the community open, so nobody else can name another.
        asked = request.query_params.get("community") or next(iter(self.communities), None)
        self.chosen = link.community or asked
        if self.chosen is not None and self.chosen not in self.communities:
            raise NotFound(f"there is no community {self.chosen!r} here")

    @property
    def community(self) -> str:
        if self.chosen is None:
            raise NoCommunityYet
        return self.chosen

    @property
    def manages(self) -> bool:
        return self.link.role is Role.MANAGER

    @property
    def form_token(self) -> str:
        """Goes into every form. Another site can make a browser send a form, but not with this."""
        cookie = self.team.cookie_in(self.request.headers)
        return hmac.new(cookie.encode(), b"form", sha256).hexdigest()

    async def form(self) -> Form:
        """The only way for a page to read what was sent, so none can forget the token."""
        body = await bodies.whole(self.request, limits.FORM_BYTES)
        # Browsers send each line break as two characters, though they count it as one.
        fields = parse_qsl(body.decode(errors="replace"), keep_blank_values=True)
        form = Form([(name, value.replace("\r\n", "\n")) for name, value in fields])
        self.require_own_form(form.get("token"))
        return form

    def require_own_form(self, token: object) -> None:
        elsewhere = self.request.headers.get("sec-fetch-site") in ("cross-site", "same-site")
        if elsewhere or not hmac.compare_digest(str(token).encode(), self.form_token.encode()):
            raise Refused(
                "this form came from another site, or from before you opened another link. "
                "Nothing was changed"
            )

    async def call(self, job: Callable[[Deputy], Awaitable[T]], *, heavy: bool = False) -> T:
        """A `heavy` job holds a whole file in memory, so only one runs at a time."""
        return await self._backend.call(lambda _: job(self.team.deputy), verifying=heavy)

    def url(self, page_name: str, **query: object) -> str:
        """Of another page, in this community."""
        if self.manages and self.chosen:
            query = {"community": self.chosen, **query}
        return f"{page_name}?{urlencode(query)}" if query else page_name

    def show(self, page_name: str, error: object = None, **shown: Any) -> Response:
        """With an `error`, it is the page of a form that has to be sent again."""
        shown |= {"visit": self, "error": error, "done": self.request.query_params.get("done")}
        return page(self.request, f"team/{page_name}.html", 400 if error else 200, **shown)

    def go(self, page_name: str, **query: object) -> Response:
        """After a change, so that reloading the page does not make it again."""
        return RedirectResponse(self.url(page_name, **query), 303)


def number_in_field(text: str, what: str) -> float:
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    raise BadInput(f"{what} must be a number" + f", not {text!r}" * bool(text))


def _visit_by(*roles: Role) -> Any:
    async def visit(request: Request) -> Visit:
        link = request.state.caller.link
        if link is None:
            raise HTTPException(401, NEEDS_LINK, {"WWW-Authenticate": "Bearer"})
        if link.role not in roles:
            raise Refused("your link is not for this page")
        return Visit(request, link)

    return Depends(visit)


ByManager = Annotated[Visit, _visit_by(Role.MANAGER)]
ByColleague = Annotated[Visit, _visit_by(Role.MANAGER, Role.RATER)]
BySupplier = Annotated[Visit, _visit_by(Role.SUPPLIER)]
ByManagerOrSupplier = Annotated[Visit, _visit_by(Role.MANAGER, Role.SUPPLIER)]
ByAnyone = Annotated[Visit, _visit_by(*Role)]
