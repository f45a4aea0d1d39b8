"""The routes that write. Each needs a token, whose key signs."""

from typing import Any, TypeVar

from fastapi import APIRouter, Depends, Request, Response
from fastapi.security import HTTPBearer
from pydantic import AliasChoices, BaseModel, ConfigDict, Field, ValidationError

from nodes.results import Receipt
from nodes.web import bodies
from nodes.web.backend import TheBackend, respond
from nodes.web.errors import documented, in_words
from nodes.web.parameters import CommunityName, EntryId
from overlay.errors import BadInput

_bearer = HTTPBearer(auto_error=False, description="A token that the node was started with.")
"""For the OpenAPI document. `Access` reads the header."""


async def _authorise(request: Request) -> None:
    request.app.state.access.require_writer(request.state.caller, request.headers)


router = APIRouter(
    prefix="/v1",
    tags=["rating"],
    responses=documented(400, 401, 403, 404, 408, 413, 503),
    dependencies=[Depends(_bearer), Depends(_authorise)],
)


class _Body(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, use_attribute_docstrings=True)


B = TypeVar("B", bound=_Body)


class Rating(_Body):
    service: str
    """Listed by this rating, if it is new."""
    scores: float | dict[str, float] = Field(validation_alias=AliasChoices("scores", "score"))
    """A score in 0..1, or one for each criterion. Also spelled `score`."""
    id: str | None = None
    """16 hex digits. Ratings with the same id count once, so a request can be repeated."""
    comment: str | None = None
    ref: str | None = None
    """An order number, a job id or the like."""


class Reply(_Body):
    service: str
    text: str
    to: str | None = None
    """The id of the entry that it answers. Default: the service's feedback in general."""


def _documented_body(kind: type[_Body]) -> dict[str, Any]:
    """FastAPI would read a declared body whole, and before the token is checked."""
    content = {"application/json": {"schema": kind.model_json_schema()}}
    return {"requestBody": {"required": True, "content": content}}


@router.post(
    "/communities/{community}/feedback",
    status_code=201,
    response_model=Receipt,
    openapi_extra=_documented_body(Rating),
)
async def rate(backend: TheBackend, community: CommunityName, request: Request) -> Response:
    """Rate a service. The token's key signs the entry, and is its rater."""
    body = await _parse(request, Rating)
    receipt = await backend.call(
        lambda client: client.rate(
            community, body.service, body.scores, id=body.id, comment=body.comment, ref=body.ref
        )
    )
    return respond(receipt, 201)


@router.post(
    "/communities/{community}/replies",
    status_code=201,
    response_model=Receipt,
    openapi_extra=_documented_body(Reply),
)
async def reply(backend: TheBackend, community: CommunityName, request: Request) -> Response:
    """As a service's provider, answer its feedback. A reply never counts in trust."""
    body = await _parse(request, Reply)
    receipt = await backend.call(
        lambda client: client.reply(community, body.service, body.text, to=body.to)
    )
    return respond(receipt, 201)


@router.delete("/communities/{community}/feedback/{id}", response_model=Receipt)
async def retract(backend: TheBackend, community: CommunityName, id: EntryId) -> Response:
    """Withdraw one of this token's entries or replies for good, and have it erased."""
    return respond(await backend.call(lambda client: client.retract(community, id)))


async def _parse(request: Request, kind: type[B]) -> B:
    try:
        return kind.model_validate_json(await bodies.whole(request))
    except ValidationError as error:
        raise BadInput(in_words(error.errors(), "field")) from None
