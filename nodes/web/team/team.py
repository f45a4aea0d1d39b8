"""A gateway's link holders: who a request comes from, and what they may reach."""

import shutil
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

from starlette.datastructures import Headers
from starlette.requests import cookie_parser

from nodes.client.deputy import Deputy
from nodes.community.values import normal_name
from nodes.web.team.store import Link, Role, TeamStore
from overlay.errors import BadInput

DOOR = "/link/"


@dataclass(frozen=True)
class Team:
    store: TeamStore
    deputy: Deputy
    """It asks and signs for all link holders, as the node's key."""
    address: str
    """Where people reach the gateway, as a URL with no final slash."""
    address_was_given: bool

    @property
    def uploads(self) -> Path:
        """The folder where sheets wait between their preview and their import."""
        return self.store.folder / "uploads"

    @property
    def cookie_name(self) -> str:
        """Browsers share cookies between the ports of a host, which may have several gateways."""
        return f"trustmesh-{self.deputy.identity.id[:8]}"

    def cookie_in(self, headers: Headers) -> str:
        return cookie_parser(headers.get("cookie", "")).get(self.cookie_name, "")

    def link_in(self, headers: Headers) -> Link | None:
        return self.store.link_of(self.cookie_in(headers))


@contextmanager
def open_team(folder: Path, deputy: Deputy, address: str, was_given: bool) -> Iterator[Team]:
    with closing(TeamStore(folder)) as store:
        team = Team(store, deputy, address, was_given)
        store.keep_address(address)
        shutil.rmtree(team.uploads, ignore_errors=True)
        try:
            yield team
        finally:
            shutil.rmtree(team.uploads, ignore_errors=True)


def is_page(path: str) -> bool:
    """Whether this is an address that the holder of a link opens in a browser."""
    return path in ("/", "/team") or path.startswith("/team/")


def may_reach(link: Link, method: str, path: str) -> bool:
    """Whatever is not allowed here is refused, so a new route is closed until it is named."""
    if is_page(path):
        return True  # Each page says which roles it is for.
    if method not in ("GET", "HEAD"):
        return False  # Other routes do not check where a request comes from.
    if link.role is Role.RATER:
        return _community_in(path) == link.community
    return link.role is Role.MANAGER


def _community_in(path: str) -> str | None:
    match path.split("/"):
        case ["", "v1", "communities", name, _, *_]:
            try:
                return normal_name(unquote(name), "community")
            except BadInput:
                return None
    return None
