"""uvicorn as a guest on the node's event loop."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager

import uvicorn
from uvicorn.protocols.http.h11_impl import H11Protocol

from nodes.client.client import Client
from nodes.server.node import Node, local_address
from nodes.web import limits
from nodes.web.app import application
from overlay.network import Address
from overlay.transport.tcp import bind


@asynccontextmanager
async def gateway(node: Node, address: Address, token: str | None) -> AsyncIterator[str]:
    """Serves until the block ends, and yields its URL. With a `token` it also takes feedback."""
    with bind(address) as listener:
        url = f"http://{local_address(listener)}"
        async with Client([node.local_address], node.identity) as client:
            config = uvicorn.Config(
                application(node, client, token),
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
        if len(self.connections) > limits.CONNECTIONS:
            transport.abort()
        self._restart_deadline()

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
