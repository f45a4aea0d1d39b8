"""Coming in and leaving. A link's secret is traded for a cookie, and leaves the address bar.

Opening a link changes nothing at the gateway. So a chat program that fetches it for a preview
does not use it up, and a link works on as many devices as its holder has.
"""

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse
from starlette.exceptions import HTTPException

from nodes.web.pages import page
from nodes.web.team.store import Link, cookie_for
from nodes.web.team.team import Team
from nodes.web.team.visit import HOMES, ByAnyone, Visit

router = APIRouter()

_COOKIE_SECONDS = 400 * 86_400
"""The longest that browsers keep one. What ends a visit is that its link is withdrawn."""


@router.api_route("/link/{secret}", methods=["GET", "POST"])
async def open_link(request: Request, secret: str) -> Response:
    team: Team = request.app.state.access.team
    cookie = cookie_for(secret)
    if (link := team.store.link_of(cookie)) is None:
        detail = (
            "this link does not work. It may have been withdrawn, or cut short when it was "
            "copied. Ask whoever sent it for a new one"
        )
        raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})
    held = team.link_in(request.headers)
    # A manager who tries a colleague's link would lose their own. Nor may another site swap them.
    if held and held.id != link.id:
        if request.method != "POST":
            return _ask_before_switching(request, held, link)
        await Visit(request, held).form()
    response = RedirectResponse(f"../team/{HOMES[link.role]}", 303, {"Cache-Control": "no-store"})
    response.set_cookie(
        team.cookie_name,
        cookie,
        max_age=_COOKIE_SECONDS,
        secure=is_https(request, team),
        httponly=True,
        samesite="lax",  # With "strict", a link that is opened from web mail would not work.
    )
    return response


def _ask_before_switching(request: Request, held: Link, link: Link) -> Response:
    token = Visit(request, held).form_token
    return page(request, "team/switch.html", held=held, link=link, token=token)


def is_https(request: Request, team: Team) -> bool:
    """The gateway itself speaks plain HTTP, so only its address or its proxy can tell."""
    proxied = request.headers.get("x-forwarded-proto") == "https"
    return proxied or team.address.startswith("https:")


@router.get("/team/")
async def home(visit: ByAnyone) -> Response:
    return visit.go(HOMES[visit.link.role])


@router.get("/team")
async def home_without_slash(visit: ByAnyone) -> Response:
    return visit.go(f"team/{HOMES[visit.link.role]}")


@router.post("/team/leave")
async def leave(visit: ByAnyone) -> Response:
    await visit.form()
    text = "This browser has forgotten your link. Open the link again to come back."
    title = "You have signed out"
    response = page(visit.request, "message.html", title=title, text=text, way_back=False)
    response.delete_cookie(visit.team.cookie_name)
    return response
