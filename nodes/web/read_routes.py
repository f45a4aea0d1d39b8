"""The routes that ask. Each is one call of the client, and its docstring goes into OpenAPI."""

import asyncio
from dataclasses import dataclass
from typing import Annotated

from fastapi import APIRouter, Query, Response

from nodes import results
from nodes.community.model_choice import describe_models
from nodes.web.backend import TheBackend, respond
from nodes.web.errors import documented
from nodes.web.parameters import (
    CommunityName,
    ListParameters,
    PickParameters,
    QueryParameters,
    RowLimit,
    SearchParameters,
    ServiceName,
    TrustParameters,
)

router = APIRouter(prefix="/v1", tags=["asking"], responses=documented(400, 401, 403, 404, 503))


@dataclass(frozen=True, kw_only=True)
class Models:
    models: list[results.ModelDescription]


@dataclass(frozen=True)
class Pick:
    service: str


@dataclass(frozen=True)
class Key:
    id: str
    name: str | None
    """The token's name, or null for the node's own key."""


@router.get("/communities", response_model=results.Communities)
async def communities(backend: TheBackend, query: Annotated[SearchParameters, Query()]) -> Response:
    """The network's communities, by name."""
    found = await backend.call(
        lambda client: client.communities(search=query.search, top=query.count, offset=query.offset)
    )
    return respond(found)


@router.get("/communities/{community}/services", response_model=results.Ranking)
async def rank(
    backend: TheBackend, community: CommunityName, query: Annotated[ListParameters, Query()]
) -> Response:
    """A community's services, best first, ties by name."""
    ranking = await backend.call(
        lambda client: client.rank(
            community, top=query.count, offset=query.offset, verify=query.verify, **query.options
        ),
        verifying=query.verify,
    )
    return respond(ranking)


@router.get("/communities/{community}/services/{service:path}", response_model=results.Trust)
async def trust(
    backend: TheBackend,
    community: CommunityName,
    service: ServiceName,
    query: Annotated[TrustParameters, Query()],
) -> Response:
    """How far to trust one service."""
    answer = await backend.call(
        lambda client: client.trust(
            community, service, explain=query.explain, verify=query.verify, **query.options
        ),
        verifying=query.verify,
    )
    return respond(answer)


@router.get("/communities/{community}/history/{service:path}", response_model=results.History)
async def history(
    backend: TheBackend,
    community: CommunityName,
    service: ServiceName,
    query: Annotated[QueryParameters, Query()],
) -> Response:
    """A service's trust over time, and its latest feedback."""
    answer = await backend.call(
        lambda client: client.history(community, service, verify=query.verify, **query.options),
        verifying=query.verify,
    )
    return respond(answer)


@router.get("/communities/{community}/raters", response_model=results.Raters)
async def raters(
    backend: TheBackend, community: CommunityName, query: Annotated[ListParameters, Query()]
) -> Response:
    """A community's raters, the most credible first."""
    standings = await backend.call(
        lambda client: client.raters(
            community, top=query.count, offset=query.offset, verify=query.verify, **query.options
        ),
        verifying=query.verify,
    )
    return respond(standings)


@router.get("/communities/{community}/pick", response_model=Pick)
async def pick(
    backend: TheBackend, community: CommunityName, query: Annotated[PickParameters, Query()]
) -> Response:
    """A service to use now: mostly the best, and now and then one that may be better."""
    service = await backend.call(
        lambda client: client.pick(community, among=query.among or None, **query.options)
    )
    return respond(Pick(service))


@router.get("/communities/{community}/replicas", response_model=results.Location)
async def locate(backend: TheBackend, community: CommunityName) -> Response:
    """A community's key, the route to it, and what each of its replicas holds, root first."""
    return respond(await backend.call(lambda client: client.locate(community)))


@router.get("/status", response_model=results.Status)
async def status(backend: TheBackend, limit: RowLimit = None) -> Response:
    """This node, its neighbours and the communities that it holds, the largest first."""
    return respond(await backend.call(lambda client: client.status(top=limit)))


@router.get("/id", response_model=Key)
async def key(backend: TheBackend) -> Response:
    """The key that asks and signs for this caller. A closed network must admit it."""
    return respond(Key(backend.caller.client.identity.id, backend.caller.name))


@router.get("/models", response_model=Models)
async def models() -> Response:
    """The trust models that this node has, and their parameters."""
    # The first call imports them all.
    return respond(Models(models=await asyncio.to_thread(describe_models)))
