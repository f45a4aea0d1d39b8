"""A name with several addresses, of which only one leads to the node."""

import asyncio
import socket

import pytest

from overlay.network import Address
from overlay.transport import tcp
from tests.harness import closed_port


@pytest.mark.parametrize(("count", "good"), [(6, 0), (3, 1), (3, 2)])
async def test_a_far_address_is_not_given_up_for_dead_ones(mesh, monkeypatch, count, good):
    node, closed = Address.parse((await mesh.start(0)).address), Address.parse(closed_port())
    silent = ("127.0.0.1", 0)
    places = [node if n == good else (silent, closed)[n % 2] for n in range(count)]

    async def resolve(host, port):
        return [(socket.AF_INET, socket.SOCK_STREAM, 0, "", tuple(place)) for place in places]

    async def connected(family, place):
        await asyncio.sleep({silent: 60, node: 0.6}.get(place, 0))
        return await connect(family, place)

    connect = tcp._connected
    monkeypatch.setattr(tcp, "resolve", resolve)
    monkeypatch.setattr(tcp, "_connected", connected)
    status = await mesh.client(peers=[f"node.invalid:{node.port}"]).status()
    assert status.address == str(node)
