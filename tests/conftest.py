import pytest

from tests.harness import Mesh, Processes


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
