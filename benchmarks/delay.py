"""Loopback made slow: proxies that give every connection the round trip of a real network."""

import asyncio
import tempfile
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import partial
from pathlib import Path

from nodes.server.config import NodeConfig
from nodes.server.node import running
from overlay.network import Address
from overlay.runtime import Background

_HOST = "127.0.0.1"


class Proxies:
    """Proxies on loopback, which all delay what passes by the current `round_trip`, in seconds.

    A new connection loses one more round trip, as it would to TCP's handshake.
    """

    def __init__(self) -> None:
        self.round_trip = 0.0
        self.targets: dict[int, int] = {}
        """By a proxy's port, the port that it passes connections on to."""
        self._servers: list[asyncio.Server] = []
        self._background = Background()

    async def open(self, target: int = 0) -> int:
        """The port of a new proxy. Its target may be set later."""
        server = await asyncio.start_server(self._accept, _HOST, 0)
        self._servers.append(server)
        port: int = server.sockets[0].getsockname()[1]
        self.targets[port] = target
        return port

    async def close(self) -> None:
        for server in self._servers:
            server.close()
        await self._background.close()

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._background.start(self._relay(reader, writer))

    async def _relay(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        target = self.targets[writer.get_extra_info("sockname")[1]]
        async with AsyncExitStack() as stack:
            stack.callback(writer.close)
            await asyncio.sleep(self.round_trip)
            with suppress(OSError):
                far_reader, far_writer = await asyncio.open_connection(_HOST, target)
                stack.callback(far_writer.close)
                await asyncio.gather(
                    self._carry(reader, far_writer), self._carry(far_reader, writer)
                )

    async def _carry(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        under_way: asyncio.Queue[tuple[float, bytes]] = asyncio.Queue()

        async def take() -> None:
            with suppress(OSError):
                while data := await reader.read(1 << 16):
                    under_way.put_nowait((time.monotonic() + self.round_trip / 2, data))
            under_way.put_nowait((0.0, b""))

        self._background.start(take())
        while True:
            due, data = await under_way.get()
            await asyncio.sleep(due - time.monotonic())
            if not data or writer.is_closing():
                return writer.close()
            writer.write(data)


@asynccontextmanager
async def distant_nodes(count: int) -> AsyncIterator[tuple[list[str], Proxies]]:
    """Nodes in this process, which clients and the other nodes reach only through proxies."""
    proxies, addresses = Proxies(), list[str]()
    async with AsyncExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="trustmesh-bench-")))
        stack.push_async_callback(proxies.close)
        config = partial(NodeConfig, listen=Address(_HOST, 0))
        for number in range(count):
            front = Address(_HOST, await proxies.open())
            settings = config(folder / str(number), advertise=front, peers=addresses[:1])
            node = await stack.enter_async_context(running(settings))
            proxies.targets[front.port] = Address.parse(node.local_address).port
            await node.peer.membership.joined.wait()
            addresses.append(node.address)
        yield addresses, proxies
