"""`trustmesh serve`: a network of one node, with pages for a team that uses no terminal.

The network is closed, and the user's own key is its founder. So nobody else on the machine can
read it, and its founder can later admit more nodes without changing anything that is stored.
"""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, closing, suppress
from dataclasses import dataclass, field
from pathlib import Path

from nodes import daemon
from nodes.client.client import Client
from nodes.client.deputy import Deputy
from nodes.community.values import normal_name, path_of
from nodes.config import home, own_identity
from nodes.files import FileOptions, Table, read_table
from nodes.results import Imported
from nodes.server.config import NodeConfig, public_url
from nodes.server.node import Node
from nodes.watch import check_urls, watch
from nodes.web.team import store as team_store
from nodes.web.team.addresses import link_url
from nodes.web.team.sheets import count_sheet
from nodes.web.team.store import TeamStore
from overlay.errors import NotFound, Refused, Unavailable
from overlay.network import Address
from overlay.roster import Role
from overlay.runtime import Background
from overlay.storage.data_folder import read_network

DEFAULT_HTTP = "127.0.0.1:8400"
_ANY_PORT = "127.0.0.1:0"
_WATCH_SECONDS = 5
_LABEL = "someone with a personal link"
"""Reports show it as the author of the suppliers' replies, which the node's key signs."""


@dataclass(frozen=True, kw_only=True)
class Serving:
    """What `serve` says once it is ready."""

    link: str = field(repr=False)
    """The manager's. It is a secret."""
    http: str
    """Where people reach the pages."""
    peer: str
    """Where commands and other nodes reach the node."""
    data: str
    community: str | None
    imported: Imported | None


def serve(
    file: str | Path | None = None,
    file_options: FileOptions | None = None,
    *,
    community: str | None = None,
    replace: bool = False,
    http: str = DEFAULT_HTTP,
    url: str | None = None,
    data: str | Path | None = None,
    listen: str = _ANY_PORT,
    notify: Sequence[str] = (),
    ready: Callable[[Serving], object] | None = None,
) -> None:
    """Serve a team's pages from one node, until SIGINT or SIGTERM. Call it on the main thread.

    The `file` is imported into `community`, which is by default named after it. With `replace`,
    it replaces the files of the same name that `serve` was given before. The manager's link is
    then printed, or given to the function `ready`. The URLs in `notify` get notices for every
    community, as from `watch`. The other arguments are the flags of `trustmesh serve`.
    """
    folder, sheet = _folder(data), None
    urls = [notify] if isinstance(notify, str) else list(notify)
    if urls:
        check_urls(urls)
    if file is not None:
        table = read_table(file, file_options or FileOptions())
        sheet = _SheetFile(path_of(file).name, table, replace)
        community = community or sheet.community
    if community is not None:
        normal_name(community, "community")
    # A folder keeps the network that it was started in.
    terms = {} if read_network(folder) else {"founders": frozenset({_own_id()})}
    config = NodeConfig(
        folder,
        listen=Address.parse(listen),
        terms=terms,
        http=Address.parse(http),
        http_links=True,
        http_url=None if url is None else public_url(url),
        log_level="warning",
    )

    @asynccontextmanager
    async def companion(node: Node) -> AsyncIterator[None]:
        await _admit(node)
        async with Deputy([node.local_address], node.identity) as deputy:
            with closing(TeamStore(folder)) as store:
                key = None if community is None else store.add_community(community)
                imported = await sheet.count(store, deputy, key) if sheet and key else None
                address = store.address or ""
                link = link_url(address, store.machine_link(replace=False))
                (ready or _print_link)(
                    Serving(
                        link=link,
                        http=address,
                        peer=node.address,
                        data=str(folder),
                        community=key,
                        imported=imported,
                    )
                )
            async with _watching(deputy, urls, folder / "watch"):
                yield

    daemon.serve(config, lambda _: None, companion)


def manager_link(data: str | Path | None = None) -> str:
    """Make a new manager's link for the gateway with this data folder, which may be running.

    The links that this call or `serve` gave before stop working. Those that were made in a
    browser go on working.
    """
    folder = _folder(data)
    if (folder / team_store.FILE).is_file():
        with closing(TeamStore(folder)) as store:
            if store.address:
                return link_url(store.address, store.machine_link(replace=True))
    raise NotFound(
        f"{folder} has no personal links: it has been used neither by `trustmesh serve` nor by "
        "`trustmesh node --http-links`"
    )


@dataclass(frozen=True)
class _SheetFile:
    name: str
    table: Table
    replaces: bool

    @property
    def community(self) -> str:
        return "ratings" if self.name == "-" else Path(self.name.removesuffix(".gz")).stem

    async def count(self, store: TeamStore, deputy: Deputy, community: str) -> Imported:
        """It never replaces an upload, or each restart would undo a manager's correction."""
        earlier = [
            sheet.id
            for sheet in store.sheets(community)
            if self.replaces and sheet.from_machine and sheet.name == self.name
        ]
        return await count_sheet(
            store, deputy, community, self.name, self.table, earlier, from_machine=True
        )


def _print_link(serving: Serving) -> None:
    print(serving.link, flush=True)


def _folder(data: str | Path | None) -> Path:
    return home() / "serve" if data is None else path_of(data).absolute()


def _own_id() -> bytes:
    return bytes.fromhex(own_identity().id)


async def _admit(node: Node) -> None:
    """As the founder, let the node hold records and write for the people at its gateway."""
    for role in Role.NODE, Role.IMPORTER:
        if not node.peer.roster.allows(node.peer.me.id, role):
            async with Client([node.local_address]) as founder:
                with suppress(Refused):
                    await founder.admit([node.identity.id], role, label=_LABEL)
            # If this user is no founder, the error says what a founder must do.
            node.peer.roster.require(node.peer.me.id, role)


@asynccontextmanager
async def _watching(client: Client, urls: Sequence[str], state: Path) -> AsyncIterator[None]:
    """Watch every community, also those that managers start later."""
    background, watched = Background(), set[str]()

    async def find_communities() -> None:
        while True:
            with suppress(Unavailable):
                found = {each.community for each in (await client.communities()).communities}
                for name in found - watched:
                    background.start(watch(client, name, urls, every=_WATCH_SECONDS, state=state))
                watched.update(found)
            await asyncio.sleep(_WATCH_SECONDS)

    if urls:
        background.start(find_communities())
    try:
        yield
    finally:
        await background.close()
