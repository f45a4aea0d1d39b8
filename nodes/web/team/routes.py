"""All the pages for link holders, put into an application."""

from fastapi import FastAPI, Request, Response
from fastapi.responses import RedirectResponse

from nodes.web.team import door, feedback, links, lists, rating, results, sheets
from nodes.web.team.visit import NoCommunityYet

MODULES = (door, feedback, links, lists, rating, results, sheets)


def add_to(app: FastAPI) -> None:
    for module in MODULES:
        app.include_router(module.router, include_in_schema=False)
    app.add_exception_handler(NoCommunityYet, _to_communities)


async def _to_communities(request: Request, error: Exception) -> Response:
    return RedirectResponse("communities", 303)
