"""Every failure as one kind of JSON document, under the status that fits it.

Where people with personal links ask for a page, it is a page.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from nodes.web.backend import respond
from nodes.web.pages import page, sentence
from nodes.web.team.team import DOOR, is_page
from overlay.errors import (
    BadInput,
    NotFound,
    OverLimit,
    Refused,
    Throttled,
    TrustmeshError,
    Unavailable,
)

_NO_ROUTE = "there is no such route; see /openapi.json"
_STATUSES = {BadInput: 400, Refused: 403, NotFound: 404, Throttled: 429}
_CODES = {
    401: "unauthorized",
    404: NotFound.code,
    405: "method-not-allowed",
    408: "timeout",
    413: OverLimit.code,
}
_MEANINGS = {
    400: "The request is wrong as it stands.",
    401: "The bearer token or the personal link is missing or wrong.",
    403: "The gateway is read-only or does not know the Host, or a closed network refuses the key.",
    404: "There is no such community, service, rater or entry.",
    408: "The body did not arrive in time.",
    413: "The body is too large.",
    503: "No quorum, or the gateway is busy. Trying again is safe.",
}
_TITLES = {
    401: "You need a personal link",
    403: "That is not allowed",
    404: "That is not here",
    503: "Please try again in a moment",
}


@dataclass(frozen=True)
class Problem:
    """`error` is a stable code for programs, and `detail` names the cause for people."""

    error: str
    detail: str


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """A route's failures, for the OpenAPI document."""
    known: dict[int | str, str] = {status: _MEANINGS[status] for status in statuses}
    # A default also keeps FastAPI from promising a 422 that is never sent.
    known["default"] = "Any other failure."
    return {status: {"model": Problem, "description": text} for status, text in known.items()}


def in_words(faults: Sequence[Mapping[str, Any]], what: str) -> str:
    """The first thing that pydantic found wrong with an option or a field."""
    fault = faults[0]
    names = [part for part in fault["loc"] if part not in ("query", "path")]
    if fault["type"] == "extra_forbidden":
        return f"there is no {what} {names[0]!r} here"
    return f"{names[0] if names else 'the body'}: {fault['msg']}"


def handle(app: FastAPI) -> None:
    for kind in TrustmeshError, RequestValidationError, HTTPException, Exception:
        app.add_exception_handler(kind, answer)


async def answer(request: Request, error: Exception) -> Response:
    status, problem = _classify(error)
    response = _as_page(request, status, problem) or respond(problem, status)
    if isinstance(error, HTTPException):
        response.headers.update(error.headers or {})
    if isinstance(error, Unavailable):
        response.headers["Retry-After"] = "2"
    return response


def _as_page(request: Request, status: int, problem: Problem) -> Response | None:
    path = request.scope["path"]
    if not (request.app.state.access.team and (is_page(path) or path.startswith(DOOR))):
        return None
    title = _TITLES.get(status, "That did not work")
    text = "There is no such page." if problem.detail == _NO_ROUTE else sentence(problem.detail)
    return page(request, "message.html", status, title=title, text=text, way_back=status != 401)


def _classify(error: Exception) -> tuple[int, Problem]:
    if isinstance(error, TrustmeshError):
        status = next((s for kind, s in _STATUSES.items() if isinstance(error, kind)), 503)
        return status, Problem(error.code, str(error))
    if isinstance(error, RequestValidationError):
        return 400, Problem(BadInput.code, in_words(error.errors(), "option"))
    if isinstance(error, HTTPException):
        status = error.status_code
        detail = _NO_ROUTE if status == 404 else error.detail
        return status, Problem(_CODES.get(status, TrustmeshError.code), detail)
    return 500, Problem(TrustmeshError.code, "the gateway failed; the node's log says why")
