"""A running node: a data folder, a socket, an overlay peer and the operations on communities."""

import socket
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, closing
from dataclasses import dataclass

from nodes.community import kinds
from nodes.server.config import NodeConfig
from nodes.server.handlers import Handlers
from overlay.identity import Identity
from overlay.network import Address, Contact
from overlay.peer import Peer, PeerSetup
from overlay.runtime import Runtime, Timing
from overlay.storage.data_folder import DataFolder
from overlay.transport.tcp import TcpTransport, bind, require_same_replicas


@dataclass(frozen=True)
class Node:
    identity: Identity
    peer: Peer
    handlers: Handlers
    local_address: str
    """Where this machine reaches the node, whatever it advertises."""

    @property
    def address(self) -> str:
        return self.peer.me.address


@asynccontextmanager
async def running(
    config: NodeConfig, timing: Timing | None = None, runtime: Runtime | None = None
) -> AsyncIterator[Node]:
    """Serves until the block ends. Call `node.peer.leave()` first to hand its shards over."""
    runtime = runtime or Runtime()
    async with AsyncExitStack() as stack:
        folder = stack.enter_context(closing(DataFolder(config.data)))
        network, identity = config.network(), folder.identity()
        kept = folder.network()
        if kept and kept.replicas != network.replicas:
            others = folder.peer_addresses() | set(config.peers)
            await require_same_replicas(identity, runtime, network, others)
        listener = stack.enter_context(bind(config.listen))
        host, port = config.advertise or (config.listen.host, 0)
        address = str(Address(host, port or listener.getsockname()[1]))
        transport = TcpTransport(identity, runtime, network, listener, address)
        peer = Peer(
            PeerSetup(
                me=Contact(bytes.fromhex(identity.id), address),
                network=network,
                transport=transport,
                database=folder.database,
                book=folder,
                runtime=runtime,
                check=kinds.check,
                lineage=kinds.lineage,
                seeds=config.peers,
                timing=timing or Timing(),
            )
        )
        if network.founders:
            transport.parties.is_member = peer.roster.is_member
            transport.parties.charge_stranger = peer.gate.charge_connection
        handlers = Handlers(
            peer, runtime, config.registered_only, config.cache_mb << 20, folder=config.data
        )
        stack.push_async_callback(peer.close)
        stack.push_async_callback(handlers.close)
        await peer.store.open()
        if kept != network:
            folder.bind_to(network)
        await peer.start(handlers)
        yield Node(identity, peer, handlers, str(local_address(listener)))


def local_address(listener: socket.socket) -> Address:
    address = Address(*listener.getsockname()[:2])
    loopback = "::1" if listener.family == socket.AF_INET6 else "127.0.0.1"
    return address._replace(host=loopback) if address.is_wildcard else address
