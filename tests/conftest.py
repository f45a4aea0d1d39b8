import socket
from contextlib import ExitStack
from random import Random

import pytest

from nodes.balancer import picking
from tests.harness import Mesh, Processes
from tests.web_server import WebServer


@pytest.fixture(autouse=True)
def private_home(tmp_path, monkeypatch):
    """No test sees the user's key, cluster or peers."""
    monkeypatch.setenv("TRUSTMESH_HOME", str(tmp_path / "home"))
    monkeypatch.delenv("TRUSTMESH_PEERS", raising=False)
    monkeypatch.delenv("TRUSTMESH_HTTP_TOKEN", raising=False)


@pytest.fixture
async def mesh(tmp_path):
    async with Mesh(tmp_path / "mesh") as mesh:
        yield mesh


@pytest.fixture
def processes(tmp_path):
    processes = Processes(tmp_path / "nodes")
    yield processes
    processes.close()


@pytest.fixture
def serve():
    """Gives a function that starts a web server."""
    with ExitStack() as stack:
        yield lambda *args, **options: stack.enter_context(WebServer(*args, **options))


@pytest.fixture
def dns(monkeypatch):
    """Stands in for the system's resolver. It maps a name to addresses, or to an error's number."""
    names, system = {"localhost": ["127.0.0.1"], "127.0.0.1": ["127.0.0.1"]}, socket.getaddrinfo

    def look_up(host, *args, **options):
        found = names.get(host.decode() if isinstance(host, bytes) else host, socket.EAI_NONAME)
        if isinstance(found, int):
            raise socket.gaierror(found, "the test's resolver says no")
        return [place for address in found for place in system(address, *args, **options)]

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    return names


@pytest.fixture
def seeded_picks(monkeypatch):
    """For picks that are given no `random`, as the transport's are."""

    class Seeded(Random):
        def __init__(self):
            super().__init__(1)

    monkeypatch.setattr(picking, "Random", Seeded)
