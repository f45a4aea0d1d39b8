"""A node that cannot do its job says so, and takes it back when it can again."""

import resource

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from nodes import Client
from overlay import limits
from overlay.errors import OverLimit, Unavailable
from overlay.network import Address
from tests.harness import closed_port, identity, until


async def becomes(http, *reasons):
    async def is_so():
        response = await http.get("/readyz")
        found = response.status_code, response.json()["reasons"]
        return found == (503 if reasons else 200, list(reasons))

    await until(is_so)


async def metric(http, name, **labels):
    families = text_string_to_metric_families((await http.get("/metrics")).text)
    samples = (sample for family in families for sample in family.samples)
    return next(s.value for s in samples if (s.name, s.labels) == (f"trustmesh_{name}", labels))


async def test_a_node_is_not_ready_until_a_peer_lets_it_in(mesh, serve):
    seed = closed_port()
    await mesh.start(0, peers=[seed])
    http = await serve()
    await becomes(http, "not joined", "no write quorum")
    assert (await http.get("/healthz")).status_code == 200
    await mesh.start(1, peers=[], listen=Address.parse(seed))
    await becomes(http)
    await mesh.nodes[0].peer.leave()
    await becomes(http, "not joined")


async def test_a_node_is_not_ready_while_nobody_can_dial_it(mesh, serve):
    advertised = Address.parse(closed_port())
    await mesh.start("seed")
    await mesh.start(0, advertise=advertised)
    http = await serve()
    await becomes(http, "cannot be dialled")
    assert str(advertised) in (await http.get("/readyz")).json()["detail"]


async def test_one_lost_node_is_under_replication_and_two_are_no_quorum(mesh, serve):
    await mesh.grow(3)
    http, client = await serve(), mesh.client()
    await client.rate("shop", "a", 1)
    await mesh.stop(1)
    await until(lambda: metric(http, "under_replicated_shards"))
    await becomes(http)
    await mesh.stop(2)
    await becomes(http, "no write quorum")
    assert await metric(http, "not_ready", reason="no write quorum") == 1
    assert await metric(http, "not_ready", reason="cannot store") == 0
    await mesh.start(1)
    await becomes(http)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
async def test_a_full_disk_is_reported_until_there_is_room_with_no_further_write(processes):
    node = processes.launch(0, "--http", "127.0.0.1:0").wait_until_ready()
    http = httpx.AsyncClient(base_url=node.http, trust_env=False, timeout=60)
    async with http, Client([node.address], identity("user")) as client:
        await client.rate("shop", "a", 1)
        await becomes(http)
        usual = resource.prlimit(node.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(node.process.pid, resource.RLIMIT_FSIZE, (1, usual[1]))
        with pytest.raises(Unavailable):
            await client.rate("shop", "a", 1)
        await becomes(http, "cannot store")
        assert await metric(http, "failed_writes_total") >= 1
        assert (await http.get("/v1/communities/shop/services/a")).json()["feedback"] == 1
        resource.prlimit(node.process.pid, resource.RLIMIT_FSIZE, usual)
        await becomes(http)


async def test_a_shards_fill_and_its_refusals_are_counted(mesh, serve, monkeypatch):
    monkeypatch.setattr(limits, "SHARD_BYTES", 2_000)
    http, client = await serve(), mesh.client()
    with pytest.raises(OverLimit):
        for _ in range(100):
            await client.rate("shop", "a", 1)
    assert 0.8 < await metric(http, "shard_fill_ratio") <= 1
    assert await metric(http, "full_shard_writes_total") == 1
