"""The one route that writes, and the token that opens it."""

import asyncio
import hmac
from hashlib import sha256
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from pydantic import AliasChoices, BaseModel, ConfigDict, Field, ValidationError
from starlette.requests import ClientDisconnect

from nodes.results import Receipt
from nodes.web import limits
from nodes.web.backend import TheBackend, respond
from nodes.web.errors import documented, in_words
from nodes.web.parameters import CommunityName
from overlay.errors import BadInput, Refused

router = APIRouter(
    prefix="/v1", tags=["rating"], responses=documented(400, 401, 403, 408, 413, 503)
)
_bearer = HTTPBearer(auto_error=False, description="The token that the node was started with.")


class Rating(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, use_attribute_docstrings=True)

    service: str
    """Listed by this rating, if it is new."""
    scores: float | dict[str, float] = Field(validation_alias=AliasChoices("scores", "score"))
    """A score in 0..1, or one for each criterion. Also spelled `score`."""
    id: str | None = None
    """16 hex digits. Ratings with the same id count once, so a request can be repeated."""


async def _authorise(
    request: Request, given: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]
) -> None:
    token: str | None = request.app.state.token
    if not token:
        raise Refused("this gateway is read-only; start its node with --http-token-file FILE")
    # Digests, so that not even the token's length shows. Headers were decoded as Latin-1.
    offered = sha256(given.credentials.encode("latin-1") if given else b"").digest()
    if not hmac.compare_digest(offered, sha256(token.encode(errors="surrogateescape")).digest()):
        detail = "the token is wrong" if given else "send the header Authorization: Bearer TOKEN"
        raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})


# FastAPI would read a declared body whole, and before the token is checked.
_BODY = {"required": True, "content": {"application/json": {"schema": Rating.model_json_schema()}}}


@router.post(
    "/communities/{community}/feedback",
    status_code=201,
    response_model=Receipt,
    dependencies=[Depends(_authorise)],
    openapi_extra={"requestBody": _BODY},
)
async def rate(backend: TheBackend, community: CommunityName, request: Request) -> Response:
    """Rate a service. The entry is signed by the node's key, which is its rater."""
    try:
        rating = Rating.model_validate_json(await _body(request))
    except ValidationError as error:
        raise BadInput(in_words(error.errors(), "field")) from None
    receipt = await backend.call(
        lambda client: client.rate(community, rating.service, rating.scores, id=rating.id)
    )
    return respond(receipt, 201)


async def _body(request: Request) -> bytearray:
    body = bytearray()
    try:
        async with asyncio.timeout(limits.STALL_SECONDS):
            async for chunk in request.stream():
                body += chunk
                if len(body) > limits.BODY_BYTES:
                    raise HTTPException(413, f"the body is over {limits.BODY_BYTES:,} bytes")
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(408, "the body did not arrive whole") from None
    return body
