"""The page where a manager makes, replaces and withdraws personal links."""

from collections.abc import Mapping
from urllib.parse import urlsplit

from fastapi import APIRouter, Response

from nodes.community.values import normal_name
from nodes.results import Standing
from nodes.server.config import host_name
from nodes.web.team.addresses import link_url
from nodes.web.team.door import is_https
from nodes.web.team.lists import lists_of
from nodes.web.team.slips import likely_slips
from nodes.web.team.store import Link, Role, cookie_for
from nodes.web.team.visit import ByManager, Form, Visit
from overlay.errors import BadInput, NotFound
from overlay.network import Address

router = APIRouter()

_MOST_RATERS = 1_000


@router.get("/team/links")
async def links_page(visit: ByManager) -> Response:
    return await _show(visit, Form())


@router.post("/team/links")
async def change_links(visit: ByManager) -> Response:
    form = await visit.form()
    try:
        if "withdraw" in form:
            visit.store.withdraw_link(_another_link(visit, form["withdraw"]))
            return visit.go("links", done="withdrawn")
        if "replace" in form:
            secret = visit.store.replace_link(_another_link(visit, form["replace"]))
        else:
            secret = await _make(visit, form)
    except BadInput as error:
        return await _show(visit, form, error)
    # No redirect, for the secret would then have to be kept, or put in an address.
    return await _show(visit, Form(), secret=secret)


async def imported_raters(visit: Visit) -> dict[str, Standing]:
    """By normal name, the people whose ratings came from a sheet or a link at this gateway."""
    try:
        found = await visit.call(lambda deputy: deputy.raters(visit.community, top=_MOST_RATERS))
    except NotFound:
        return {}
    own = visit.team.deputy.identity.id
    return dict(sorted((each.rater, each) for each in found.raters if each.importer == own))


def probably_meant(name: str, raters: Mapping[str, Standing]) -> str | None:
    """The rater whose name is closest to this one, if this one is new and any is close."""
    known = {key: each.name for key, each in raters.items()}
    return likely_slips({normal_name(name, "rater"): name}, known).get(name)


def require_no_link(visit: Visit, role: Role, name: str, besides: Link | None = None) -> None:
    """Two people with one name would be one rater, and could withdraw each other's ratings."""
    others = [link for link in _links(visit) if link.name and link != besides]
    if _holder(role, name) in {_holder(link.role, link.name) for link in others}:
        raise BadInput(
            f"{name} has a link already. If it is lost, replace it. If this is somebody else, "
            "give a name that tells them apart"
        )


def _holder(role: Role, name: str) -> tuple[str, str]:
    kind = "service" if role is Role.SUPPLIER else "rater"
    return kind, normal_name(name, kind)


def _links(visit: Visit) -> list[Link]:
    return [link for link in visit.store.links() if link.community in (None, visit.community)]


def _another_link(visit: Visit, id_: str) -> Link:
    """Not the one in use, so that a manager cannot shut everybody out."""
    for link in _links(visit):
        if link.id == id_ != visit.link.id:
            return link
    raise BadInput("that link has been replaced or withdrawn already")


async def _make(visit: Visit, form: Form) -> str:
    if form.get("role") not in list(Role):
        raise BadInput("choose what the link is for")
    role, name = Role(form["role"]), form.get("name", "").strip()
    if role is Role.SUPPLIER:
        if (service := (await lists_of(visit)).services.get(form.get("service", ""))) is None:
            raise BadInput("choose the supplier's service from the list")
        name = service.name
    require_no_link(visit, role, name)
    return visit.store.make_link(role, name, None if role is Role.MANAGER else visit.community)


async def _show(visit: Visit, form: Form, error: object = None, secret: str = "") -> Response:
    links, raters, lists = _links(visit), await imported_raters(visit), await lists_of(visit)
    holders = {_holder(link.role, link.name) for link in links if link.name}
    unlinked = {key: each for key, each in raters.items() if ("rater", key) not in holders}
    address, made = _address(visit), None
    if secret and (link := visit.store.link_of(cookie_for(secret))):
        key = _holder(link.role, link.name)[1] if link.name else ""
        made = {
            "link": link,
            "url": link_url(address, secret),
            "standing": raters.get(key),
            "meant": probably_meant(link.name, raters) if key else None,
        }
    return visit.show(
        "links",
        error,
        form=form,
        made=made,
        links=links,
        unlinked=list(unlinked.values()),
        services=[item for key, item in lists.services.items() if ("service", key) not in holders],
        only_here=_is_loopback(urlsplit(address).netloc),
    )


def _address(visit: Visit) -> str:
    """The one that the operator gave, or else one that is known to work: the manager's own."""
    team, host = visit.team, visit.request.headers.get("host", "localhost")
    if team.address_was_given or _is_loopback(host):
        return team.address
    return f"{'https' if is_https(visit.request, team) else 'http'}://{host}"


def _is_loopback(host: str) -> bool:
    return Address(host_name(host), 0).is_loopback
