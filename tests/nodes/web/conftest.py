from contextlib import AsyncExitStack

import httpx
import pytest

from nodes.server.config import NodeConfig
from nodes.web import gateway
from overlay.network import Address


@pytest.fixture
async def serve(mesh):
    """Puts a gateway on a node of the mesh, and returns an HTTP client for it."""
    async with AsyncExitStack() as stack:

        async def serve(name=0, token=None, named=None, **options):
            if not mesh.nodes:
                await mesh.grow(1)
            address = Address("127.0.0.1", 0)
            config = NodeConfig(mesh.folder / str(name), http_named_tokens=named or {})
            url = await stack.enter_async_context(
                gateway(mesh.nodes[name], address, token, config.named_tokens, **options)
            )
            http = httpx.AsyncClient(base_url=url, trust_env=False, verify=False, timeout=60)
            return await stack.enter_async_context(http)

        yield serve


@pytest.fixture
def load(mesh, tmp_path):
    """Imports rows of rater, service, time and the criteria's scores."""

    async def load(community, rows, criteria=("score",)):
        lines = [("rater", "service", "time", *criteria), *rows]
        path = tmp_path / "rows.csv"
        path.write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
        await mesh.client("importer").import_file(community, path)

    return load


@pytest.fixture
def load_storage(load):
    """`steady` is the better for uptime, and `quick` for speed and overall."""
    quality = {"steady": (0.9, 0.4), "quick": (0.6, 0.9), "poor": (0.2, 0.1)}
    rows = [
        (f"rater-{n}", service, 1_700_000_000 + 86_400 * n, *scores)
        for n in range(6)
        for service, scores in quality.items()
    ]
    return lambda: load("storage", rows, ("uptime", "speed"))
