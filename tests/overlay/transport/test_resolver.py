"""Names in DNS. The system's resolver is replaced, so no real look-up is made."""

import socket
import threading
from collections import Counter

import pytest

from overlay import limits
from overlay.errors import BadInput, Unavailable, Unreachable
from overlay.network import Address
from overlay.runtime import Runtime, run
from overlay.transport.tcp import TcpTransport, bind
from tests.harness import Mesh, closed_port, identity, until


@pytest.fixture
def lookups(monkeypatch):
    """Counts the look-ups of each name. What a name does is in its first word."""
    numeric, counts, over = socket.getaddrinfo, Counter(), threading.Event()

    def getaddrinfo(host, port, *args, **kwargs):
        if host == "127.0.0.1":
            return numeric(host, port, *args, **kwargs)
        counts[host] += 1
        if host.startswith("hung"):
            over.wait()
        if host.startswith(("hung", "failing")):
            raise socket.gaierror(socket.EAI_AGAIN, "Temporary failure in name resolution")
        if host.startswith("unknown"):
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        ports = [Address.parse(closed_port()).port, port] if host.startswith("double") else [port]
        return [(socket.AF_INET, socket.SOCK_STREAM, 6, "", ("127.0.0.1", p)) for p in ports]

    monkeypatch.setattr(socket, "getaddrinfo", getaddrinfo)
    yield counts
    over.set()


def test_names_that_hang_do_not_keep_a_node_from_its_healthy_seed(tmp_path, lookups):
    async def join():
        async with Mesh(tmp_path) as mesh:
            port = Address.parse((await mesh.start(0)).address).port
            seeds = [f"{name}.invalid:{port}" for name in (*(f"hung{n}" for n in range(40)), "ok")]
            assert list((await mesh.start(1, peers=seeds)).peer.view)

    run(join())


async def test_a_name_that_hangs_takes_one_thread_and_is_blamed(mesh, lookups, monkeypatch):
    monkeypatch.setattr(limits, "HANDSHAKE_SECONDS", 0.05)
    transport = TcpTransport(identity("user"), Runtime())
    for _ in range(3):
        with pytest.raises(Unreachable, match="no answer from DNS"):
            await transport.meet("hung.invalid:7400")
    await transport.close()
    assert await until(lambda: lookups) == {"hung.invalid": 1}


async def test_a_name_whose_first_address_refuses_is_reached_by_its_second(mesh, lookups):
    node = await mesh.start(0)
    client = mesh.client(peers=[f"double.invalid:{Address.parse(node.address).port}"])
    assert (await client.status()).id == node.identity.id


def test_only_a_name_that_does_not_exist_is_bad_input(lookups):
    with pytest.raises(BadInput, match="not known"):
        bind(Address("unknown.invalid", 0))
    with pytest.raises(Unavailable, match="DNS failed for now"):
        bind(Address("failing.invalid", 0))
