"""Ports that nodes or clients cannot reach, with real sockets."""

import socket

import pytest

from nodes import Unavailable
from overlay.network import Address
from overlay.transport.tcp import TcpTransport
from tests.harness import closed_port, until


@pytest.fixture
def silent_port():
    """It takes connections and says nothing, much as a filtered port does."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield f"127.0.0.1:{listener.getsockname()[1]}"


async def test_nodes_that_nobody_can_dial_say_so(mesh, silent_port, caplog):
    await mesh.grow(3)
    healthy = mesh.addresses
    hidden = [
        await mesh.start(name, advertise=Address.parse(address))
        for name, address in (("filtered", silent_port), ("closed", closed_port()))
    ]
    await until(lambda: all(node.peer.dialling_trouble for node in hidden))
    for node in hidden:
        trouble = f"no other node can dial {node.address}"
        status = await mesh.client(peers=[node.local_address]).status()
        assert trouble in status.warnings[0] and trouble in caplog.text
    await until(lambda: all(len(list(mesh.nodes[n].peer.view)) == 2 for n in range(3)))
    # A hidden node's own gateway is a client too, and must use the others.
    for peers in healthy, [hidden[0].local_address]:
        for community in "abcdef":
            await (client := mesh.client(peers=peers)).rate(community, "s", 1)
            assert not (await client.trust(community, "s")).degraded
    assert not any(node.peer.store.shards for node in hidden)


async def test_a_client_that_reaches_one_node_names_the_others(mesh, monkeypatch):
    def dial(transport, address, expected):
        is_blocked = address in hidden and not transport._listener
        return real_dial(transport, closed if is_blocked else address, expected)

    await mesh.grow(5)
    seed, *hidden = mesh.addresses
    assert (await mesh.client().status()).unreachable == []
    real_dial, closed = TcpTransport._dial, closed_port()
    monkeypatch.setattr(TcpTransport, "_dial", dial)
    client = mesh.client(peers=[seed])
    with pytest.raises(Unavailable, match="though other nodes can") as caught:
        await client.rate("c", "s", 1)
    assert sum(address in str(caught.value) for address in hidden) >= 2
    status = await client.status()
    assert status.unreachable == sorted(hidden)
    assert all(address in status.warnings[0] for address in hidden)
