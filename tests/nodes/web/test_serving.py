import asyncio
import signal
from contextlib import closing

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from nodes import Client, Unavailable
from nodes.web import gateway, limits
from overlay.network import Address
from tests.harness import until


async def connect(http):
    return await asyncio.open_connection(http.base_url.host, http.base_url.port)


def test_a_node_process_serves_quietly_and_keeps_its_signals(processes):
    node = processes.launch(0, "--http", "127.0.0.1:0").wait_until_ready()
    with httpx.Client(base_url=node.http, trust_env=False) as http:
        assert http.get("/healthz").json() == {"status": "ok", "id": node.id, "peers": 0}
        assert node.stop(signal.SIGTERM) == 0
    assert "leaving" in node.log
    assert "healthz" not in node.log


async def test_a_port_in_use_is_named(mesh):
    node = await mesh.start(0)
    with pytest.raises(Unavailable, match=f"{node.local_address}: the port is already in use"):
        async with gateway(node, Address.parse(node.local_address), None):
            pass


async def test_a_leaving_node_is_not_healthy(mesh, serve):
    http = await serve()
    await mesh.nodes[0].peer.leave()
    response = await http.get("/healthz")
    assert (response.status_code, response.json()["status"]) == (503, "leaving")


async def test_every_response_has_the_protective_headers(serve):
    http = await serve()
    for path in "/", "/dashboard/main.js", "/v1/status", "/nothing":
        headers = (await http.get(path)).headers
        assert headers["content-security-policy"].startswith("default-src 'none'")
        assert headers["x-content-type-options"] == "nosniff"


async def test_metrics_count_and_take_no_label_from_a_request(mesh, serve):
    http = await serve()
    await mesh.client().rate("storage", "acme", 1)
    for path in ["/v1/communities/storage/services/acme"] * 2 + ["/odd-1", "/odd-2"]:
        await http.get(path)
    await http.get("/v1/communities/odd-3/raters")
    text = (await http.get("/metrics")).text
    values = {
        (sample.name.removeprefix("trustmesh_"), *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }
    expected = {
        ("peers",): 0,
        ("shards",): 2,
        ("records",): 2,
        ("answers_total", "exact"): 2,
        ("answers_total", "degraded"): 0,
        ("http_requests_total", "trust", "200"): 2,
        ("http_requests_total", "raters", "404"): 1,
        ("http_requests_total", "other", "404"): 2,
        ("http_request_duration_seconds_count", "trust"): 2,
    }
    assert {key: values[key] for key in expected} == expected
    assert values["stored_bytes",] > 2 * 64
    assert "odd-" not in text


async def test_a_full_gateway_refuses_and_stays_healthy(serve, monkeypatch):
    monkeypatch.setattr(limits, "REQUESTS", 1)
    monkeypatch.setattr(limits, "QUEUE_SECONDS", 0.05)
    entered, released, status = asyncio.Event(), asyncio.Event(), Client.status

    async def held_up(client, **options):
        entered.set()
        await released.wait()
        return await status(client, **options)

    monkeypatch.setattr(Client, "status", held_up)
    http = await serve()
    first = asyncio.create_task(http.get("/v1/status"))
    await entered.wait()
    refused = await http.get("/v1/communities")
    assert (refused.status_code, refused.json()["error"]) == (503, "busy")
    assert (await http.get("/healthz")).status_code == 200
    released.set()
    assert (await first).status_code == 200
    assert (await http.get("/v1/communities")).status_code == 200


async def test_stalled_visitors_are_dropped(serve, monkeypatch):
    monkeypatch.setattr(limits, "STALL_SECONDS", 0.3)
    http = await serve(token="t")
    post = b"POST /v1/communities/a/feedback HTTP/1.1\r\n"
    post += b"Host: localhost\r\nAuthorization: Bearer t\r\n"
    for sent, answer in (b"", b""), (post, b""), (post + b"Content-Length: 9\r\n\r\n{", b"408"):
        reader, writer = await connect(http)
        with closing(writer):
            writer.write(sent)
            assert (await asyncio.wait_for(reader.read(), 30))[9:12] == answer


async def test_connections_over_the_limit_are_closed(serve, monkeypatch):
    monkeypatch.setattr(limits, "CONNECTIONS", 1)
    http = await serve()
    _, occupant = await connect(http)
    with closing(occupant), pytest.raises(httpx.TransportError):
        await http.get("/healthz")

    async def served():
        try:
            return (await http.get("/healthz")).is_success
        except httpx.TransportError:
            return False

    await until(served)
