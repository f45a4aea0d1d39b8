"""The route from which a report is downloaded."""

import asyncio
import re
from typing import Annotated, Literal
from urllib.parse import quote

from fastapi import APIRouter, Query, Response

from nodes.client.client import Client
from nodes.report.options import DETAILED_SERVICES
from nodes.report.output import MEDIA_TYPES, render
from nodes.web.backend import TheBackend
from nodes.web.errors import documented
from nodes.web.parameters import CommunityName, QueryParameters

router = APIRouter(prefix="/v1", tags=["asking"], responses=documented(400, 401, 403, 404, 503))

_NAME_CHARACTERS = 50
"""Of the community's name in the file's. File systems allow 255 bytes, and a character takes 4."""


class ReportParameters(QueryParameters):
    """A query's options, and the report's own."""

    format: Literal["html", "xlsx", "csv"] = "html"
    details: int = DETAILED_SERVICES
    """How many services get a trend, reasons and comments."""
    zone: str | None = None
    """The time zone of its dates, such as Europe/Berlin. Default: UTC."""


@router.get(
    "/communities/{community}/report",
    response_class=Response,
    responses={200: {"content": {media_type: {} for media_type in MEDIA_TYPES.values()}}},
)
async def report(
    backend: TheBackend, community: CommunityName, query: Annotated[ReportParameters, Query()]
) -> Response:
    """A report for people to read, as a file to save."""

    async def download(client: Client) -> Response:
        found = await client.report(
            community, details=query.details, zone=query.zone, verify=query.verify, **query.options
        )
        words = re.findall(r"\w+", found.community[:_NAME_CHARACTERS])
        name = quote(f"{'-'.join([*words, 'report'])}.{query.format}")
        return Response(
            await asyncio.to_thread(render, found, query.format),
            media_type=MEDIA_TYPES[query.format],
            headers={"Content-Disposition": f"attachment; filename*=UTF-8''{name}"},
        )

    # Like a verification, it holds a whole community in memory, so it takes one of their places.
    return await backend.call(download, verifying=True)
