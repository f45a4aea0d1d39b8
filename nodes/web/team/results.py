"""The ranking as colleagues see it, and the page where a manager chooses a community."""

from urllib.parse import quote

from fastapi import APIRouter, Response

from nodes.report.presentation import Presentation
from nodes.web.team.lists import lists_of
from nodes.web.team.store import Role
from nodes.web.team.visit import ByColleague, ByManager, Visit
from overlay.errors import BadInput, NotFound

router = APIRouter()

_MOST_COMMUNITIES = 100


@router.get("/team/results")
async def results_page(visit: ByColleague) -> Response:
    community = visit.community
    try:
        shown = Presentation(await visit.call(lambda deputy: deputy.report(community, details=0)))
    except NotFound:
        shown = None
    return visit.show(
        "results",
        shown=shown if shown and shown.rated else None,
        has_services=bool(shown and shown.rows) or bool((await lists_of(visit)).services),
        has_colleagues=any(
            link.role is not Role.SUPPLIER and link.community in (None, community)
            for link in visit.store.links()
            if link.id != visit.link.id
        ),
        report=f"../v1/communities/{_segment(community)}/report",
    )


def _segment(name: str) -> str:
    """Browsers resolve "." and ".." even when they are encoded. The node trims the space off."""
    return quote(f" {name}" if name in (".", "..") else name, safe="")


@router.get("/team/communities")
async def communities_page(visit: ByManager) -> Response:
    return await _show_communities(visit)


@router.post("/team/communities")
async def start_community(visit: ByManager) -> Response:
    form = await visit.form()
    try:
        return visit.go("results", community=visit.store.add_community(form.get("name", "")))
    except BadInput as error:
        return await _show_communities(visit, error)


async def _show_communities(visit: Visit, error: object = None) -> Response:
    found = await visit.call(lambda deputy: deputy.communities(top=_MOST_COMMUNITIES))
    others = [c.community for c in found.communities if c.community not in visit.communities]
    return visit.show("communities", error, others=others)
