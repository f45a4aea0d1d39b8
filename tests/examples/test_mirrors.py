import asyncio

from examples.mirrors import main
from tests.harness import closed_port
from tests.web_server import WebServer


async def test_no_request_fails_and_the_community_hears_of_it(mesh, monkeypatch, capsys):
    await mesh.grow(1)
    monkeypatch.setenv("TRUSTMESH_PEERS", mesh.addresses[0])
    with WebServer("/503") as broken, WebServer() as good:
        await asyncio.to_thread(main, "/a", [f"http://{closed_port()}", broken.url, good.url])
    assert capsys.readouterr().out == f"100 200 from {good.url}/a\n"
    best = (await mesh.client().rank("mirrors")).services[0]
    assert (best.service, best.feedback) == (good.url.removeprefix("http://"), 100)
