"""uvicorn as a guest on the node's event loop."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import AsyncIterator, Collection, Iterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from pathlib import Path
from typing import cast
from urllib.parse import urlsplit

import uvicorn
from uvicorn.protocols.http.h11_impl import H11Protocol

from nodes.client.client import Client
from nodes.client.deputy import Deputy
from nodes.server.config import NamedToken, host_name
from nodes.server.node import Node, local_address
from nodes.web import limits
from nodes.web.access import Access, Caller
from nodes.web.app import application
from nodes.web.team.addresses import reachable_url
from nodes.web.team.team import open_team
from overlay.identity import Identity
from overlay.network import Address, source_of
from overlay.platform import correct_media_types
from overlay.transport.tcp import bind

log = logging.getLogger(__name__)


@asynccontextmanager
async def gateway(
    node: Node,
    address: Address,
    token: str | None,
    named_tokens: Sequence[NamedToken] = (),
    hosts: Collection[str] = (),
    private: bool = False,
    *,
    origins: Collection[str] = (),
    links: Path | None = None,
    public_url: str | None = None,
) -> AsyncIterator[str]:
    """Serves until the block ends, and yields its URL. With any token it also takes feedback.

    With `links`, the folder to keep them in, it has personal links and the pages for their holders.
    `public_url` is where people reach it, if that is not `address`.
    """
    correct_media_types()
    async with AsyncExitStack() as stack:

        async def client_of(identity: Identity) -> Client:
            client = Client([node.local_address], identity)
            client.verify_limit = limits.VERIFY_BYTES
            return await stack.enter_async_context(client)

        listener = stack.enter_context(bind(address))
        # A client fails rather than miss its own write. So readers get one that never writes.
        anonymous = Caller(await client_of(node.identity))
        holders = [Caller(await client_of(node.identity), token)] if token else []
        for named in named_tokens:
            identity = Identity.open(named.key_file)
            holders.append(Caller(await client_of(identity), named.secret, named.name))
            log.info("the gateway's token %s is the rater %s", named.name, identity.id)
        bound, team = Address(*listener.getsockname()[:2]), None
        if links:
            deputy = await stack.enter_async_context(Deputy([node.local_address], node.identity))
            deputy.verify_limit = limits.VERIFY_BYTES
            reached_at = public_url or reachable_url(address._replace(port=bound.port))
            team = stack.enter_context(open_team(links, deputy, reached_at, bool(public_url)))
        known = None
        if hosts or bound.is_loopback:
            known = {*hosts, host_name(address.host), host_name(urlsplit(public_url or "").netloc)}
            known.discard("")
        config = uvicorn.Config(
            application(
                node, Access(anonymous, holders, known, private, team), origins, bool(team)
            ),
            http=_Connection,
            ws="none",
            lifespan="off",
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=limits.SHUTDOWN_SECONDS,
        )
        server = _EmbeddedServer(config)
        url = f"http://{local_address(listener)}"
        # The socket already listens, so nobody who has the URL can come too early.
        serving = asyncio.create_task(server.serve([listener]))
        try:
            yield url
        finally:
            server.should_exit = True
            await serving


class _EmbeddedServer(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Signals belong to the node."""
        yield


class _Connection(H11Protocol):
    """uvicorn keeps any number of silent connections, out of the node's own file descriptors."""

    _deadline: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        # uvicorn would log paths once its logger had any handler, and a path may be a link.
        self.access_log = False
        if len(self.connections) > limits.CONNECTIONS:
            self._one_too_many().transport.abort()
        self._restart_deadline()

    def _one_too_many(self) -> "_Connection":
        """This one, unless another address has more connections than this one's."""
        by_source = defaultdict(list)
        for each in cast("set[_Connection]", self.connections):
            if not each.transport.is_closing():
                by_source[source_of(each.client[0] if each.client else "")].append(each)
        most = max(by_source.values(), key=lambda group: (len(group), self in group))
        return self if self in most else most[0]

    def connection_lost(self, exc: Exception | None) -> None:
        if self._deadline:
            self._deadline.cancel()
        super().connection_lost(exc)

    def on_response_complete(self) -> None:
        self._restart_deadline()
        super().on_response_complete()

    def pause_writing(self) -> None:
        self._restart_deadline()
        super().pause_writing()

    def _restart_deadline(self) -> None:
        if self._deadline:
            self._deadline.cancel()
        self._deadline = self.loop.call_later(limits.STALL_SECONDS, self._drop_if_stalled)

    def _drop_if_stalled(self) -> None:
        answering = self.cycle is not None and not self.cycle.response_complete
        if self.flow.write_paused or not answering:
            self.transport.abort()
