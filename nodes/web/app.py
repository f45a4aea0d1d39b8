"""The application: its routes put together, and what holds for every request."""

import time
from collections.abc import Collection
from importlib.metadata import version
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.responses import FileResponse, HTMLResponse, RedirectResponse
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from nodes.server.node import Node
from nodes.web import (
    api_page,
    errors,
    monitoring,
    parties,
    read_routes,
    report_routes,
    write_routes,
)
from nodes.web.access import Access
from nodes.web.backend import Capacity
from nodes.web.team import routes as team_routes
from nodes.web.team.store import Role
from overlay.errors import Refused, Throttled

_DASHBOARD = Path(__file__).with_name("dashboard")

_HEADERS = {
    b"content-security-policy": b"default-src 'none'; script-src 'self'; style-src 'self'; "
    b"img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'self'; "
    b"frame-ancestors 'none'; require-trusted-types-for 'script'",
    b"x-content-type-options": b"nosniff",
    b"x-frame-options": b"DENY",
    b"x-dns-prefetch-control": b"off",
    b"referrer-policy": b"no-referrer",
    b"cross-origin-resource-policy": b"same-origin",
    b"cache-control": b"no-cache",
}

_DESCRIPTION = """\
Which service should I use, and why? Any node answers for any community, with the JSON that the
`trustmesh` commands print. The gateway asks and signs as a named token's key, or as its node's.

Percent-encode names in paths, `/` and `%` included.
"""


def application(
    node: Node, access: Access, origins: Collection[str] = (), team_pages: bool = False
) -> ASGIApp:
    """Scripts on the pages of `origins` may call it, with a token but never with a cookie."""
    app = FastAPI(
        title="trustmesh",
        version=version("trustmesh"),
        description=_DESCRIPTION,
        # FastAPI's own documentation pages load their scripts from a CDN.
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    metrics = monitoring.Metrics(node)
    app.state.node, app.state.metrics = node, metrics
    app.state.access, app.state.capacity = access, Capacity()
    app.add_middleware(_Guard, access=access)
    errors.handle(app)
    for router in read_routes.router, report_routes.router, write_routes.router, monitoring.router:
        app.include_router(router)
    app.include_router(api_page.router)
    if team_pages:
        team_routes.add_to(app)
    app.add_api_route("/", dashboard, include_in_schema=False)
    app.mount("/dashboard", StaticFiles(directory=_DASHBOARD))
    return _Middleware(_open_to(origins, app) if origins else app, metrics)


def _open_to(origins: Collection[str], app: ASGIApp) -> ASGIApp:
    return CORSMiddleware(
        app,
        allow_origins=list(origins),
        allow_methods=["GET", "HEAD", "POST", "DELETE"],
        allow_headers=["Authorization", "Content-Type"],
        expose_headers=["Content-Disposition", "Retry-After"],
    )


async def dashboard(request: Request) -> Response:
    link, index = request.state.caller.link, _DASHBOARD / "index.html"
    if link is None:
        return FileResponse(index)
    if link.role is not Role.MANAGER:
        return RedirectResponse("team/", 303)
    way_back = '<a href="team/">Team</a>'
    return HTMLResponse(index.read_text(encoding="utf-8").replace("<!-- team -->", way_back))


class _Guard:
    """Ahead of all routes, so that none can forget to check who is calling."""

    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app, self._access = app, access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request, app = Request(scope), self._app
        try:
            request.state.caller = self._access.admit(
                request.method, scope["path"], request.headers
            )
            request.state.party = parties.admit(request)
        except (HTTPException, Refused, Throttled) as error:
            app = await errors.answer(request, error)
        await app(scope, receive, send)


class _Middleware:
    """Outside the whole application, so that even a failure has its headers and is counted."""

    def __init__(self, app: ASGIApp, metrics: monitoring.Metrics) -> None:
        self._app, self._metrics = app, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started, status = time.perf_counter(), 500

        async def send_with_headers(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                own = dict(message["headers"])
                missing = [header for header in _HEADERS.items() if header[0] not in own]
                message["headers"] = [*message["headers"], *missing]
            await send(message)

        # Routed as it was sent, for once it is decoded a name's slash looks like any other.
        scope = {**scope, "path": scope["raw_path"].decode("ascii")}
        if scope["method"] == "HEAD":  # The server knows from its own scope to send no body.
            scope["method"] = "GET"
        try:
            await self._app(scope, receive, send_with_headers)
        finally:
            route = getattr(scope.get("route"), "name", None) or "other"
            self._metrics.count_request(route, status, time.perf_counter() - started)
