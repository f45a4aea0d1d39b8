"""The routes that ask. Each is one call of the client, and its docstring goes into OpenAPI."""

import asyncio
from dataclasses import dataclass
from typing import Annotated

from fastapi import APIRouter, Query, Response

from nodes import results
from nodes.community.model_choice import describe_models
from nodes.community.query import Page
from nodes.web.backend import TheBackend, respond
from nodes.web.errors import documented
from nodes.web.parameters import (
    CommunityName,
    ListParameters,
    Paging,
    QueryParameters,
    ServiceName,
    TrustParameters,
)

router = APIRouter(prefix="/v1", tags=["asking"], responses=documented(400, 403, 404, 503))


@dataclass(frozen=True, kw_only=True)
class CommunityPage(results.Communities):
    total: int


@dataclass(frozen=True, kw_only=True)
class Models:
    models: list[results.ModelDescription]


@router.get("/communities", response_model=CommunityPage)
async def communities(backend: TheBackend, paging: Annotated[Paging, Query()]) -> Response:
    """The network's communities, by name."""
    found = await backend.call(lambda client: client.communities())
    rows = found.communities[Page(paging.offset, paging.count).slice]
    total = len(found.communities)
    return respond(CommunityPage(communities=rows, degraded=found.degraded, total=total))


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


@router.get("/communities/{community}/replicas", response_model=results.Location)
async def locate(backend: TheBackend, community: CommunityName) -> Response:
    """A community's key, the route to it, and what each of its replicas holds, root first."""
    return respond(await backend.call(lambda client: client.locate(community)))


@router.get("/status", response_model=results.Status)
async def status(backend: TheBackend) -> Response:
    """This node, its neighbours and the communities that it holds."""
    return respond(await backend.call(lambda client: client.status()))


@router.get("/models", response_model=Models)
async def models() -> Response:
    """The trust models that this node has, and their parameters."""
    # The first call imports them all.
    return respond(Models(models=await asyncio.to_thread(describe_models)))
