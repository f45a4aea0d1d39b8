import time

import pytest

from nodes import BadInput, Unavailable
from nodes.community.kinds import community_key
from nodes.server.config import NodeConfig
from overlay import limits
from overlay.network import Address
from overlay.runtime import Runtime
from overlay.transport.tcp import bind
from tests.harness import closed_port, settled, until


class Skewed(Runtime):
    def __init__(self, seconds):
        super().__init__()
        self.seconds = seconds

    def wall_time(self):
        return time.time() + self.seconds


async def test_short_lived_clients_leave_no_trace(mesh):
    await mesh.grow(3)
    for number in range(30):
        async with mesh.client(f"client {number}") as client:
            await client.rate("c", "s", 1)
    for node in mesh.nodes.values():
        assert {c.id.hex() for c in node.peer.view} < {n.identity.id for n in mesh.nodes.values()}
        await until(lambda node=node: len(node.peer._setup.transport._inbound) <= 2)


async def test_a_seed_that_is_silent_and_starts_later_is_joined(mesh, caplog, monkeypatch):
    monkeypatch.setattr(limits, "HANDSHAKE_SECONDS", 1)
    with bind(Address("127.0.0.1", 0)) as silent:
        seed = Address(*silent.getsockname())
        early = await mesh.start("early", peers=[str(seed)])
        assert f"cannot join through {seed}" in caplog.text and "said nothing" in caplog.text
        with pytest.raises(Unavailable, match="no quorum"):
            await mesh.client().rate("c", "s", 1)
    await mesh.start("seed", listen=seed, peers=[])
    await until(lambda: list(early.peer.view))
    assert caplog.text.count("cannot join") <= 3


async def test_a_node_is_known_by_the_address_it_advertises(mesh):
    port = Address.parse(closed_port()).port
    await mesh.start(0)
    await mesh.start(1, listen=Address("127.0.0.1", port), advertise=Address("localhost", port))
    status = await mesh.client(peers=mesh.addresses[:1]).status()
    assert [neighbour.address for neighbour in status.leaf_set] == [f"localhost:{port}"]
    assert (await mesh.client().rate("c", "s", 1)).copies == 2


async def test_a_node_that_cannot_be_reached_drops_out(mesh):
    first = await mesh.start(0)
    await mesh.start(1, advertise=Address.parse(closed_port()))
    assert list(first.peer.view)
    await until(lambda: not list(first.peer.view))


@pytest.mark.parametrize("host", ["0.0.0.0", "::"])
def test_a_wildcard_is_never_advertised(tmp_path, host):
    with pytest.raises(BadInput, match="--advertise"):
        NodeConfig(tmp_path, listen=Address(host, 7400))


async def test_clocks_some_seconds_off_work_and_far_off_are_named(mesh, caplog):
    for name, seconds in enumerate([-40, 0, 40]):
        await mesh.start(name, runtime=Skewed(seconds))
    client = mesh.client()
    assert (await client.rate("c", "s", 1)).copies >= 2
    await settled(client, "c", 1)
    for node in mesh.nodes.values():
        answer = await client._session.overlay.ask_node(node.peer.me, "trust", "c", {}, "s", False)
        assert answer["feedback"] == 1
    far = await mesh.start("far", runtime=Skewed(3_600))
    assert not list(far.peer.view) and "clock" in caplog.text


async def test_a_root_that_the_others_shun_does_not_block_writes(mesh):
    await mesh.grow(3)
    root, addresses = mesh.nearest("c")[0], mesh.addresses
    regular = mesh.client()
    await regular.rate("c", "s", 1)
    await mesh.stop(root)
    await until(lambda: all(len(list(node.peer.view)) == 1 for node in mesh.nodes.values()))
    await mesh.start(root, listen=Address.parse(addresses[root]), runtime=Skewed(3_600))
    for client in regular, mesh.client(peers=[addresses[root], *addresses]):
        await client._session.overlay.routes.route(community_key("c"), anew=True)
        assert (await client.rate("c", "s", 1)).copies >= 2


async def test_a_lone_survivor_answers_degraded_and_takes_no_write(mesh):
    await mesh.grow(3)
    client = mesh.client()
    await client.rate("c", "s", 1)
    await settled(client, "c", 1)
    await mesh.stop(0)
    await mesh.stop(1)
    for _ in "before they are evicted", "and after":
        answer = await client.trust("c", "s")
        assert answer.degraded and answer.feedback == 1
        with pytest.raises(Unavailable, match="no quorum"):
            await client.rate("other", "s", 0)
        await until(lambda: not list(mesh.nodes[2].peer.view))
    await mesh.stop(2)
    await mesh.start(2, peers=[])
    with pytest.raises(Unavailable, match="no quorum"):
        await mesh.client().rate("other", "s", 0)


async def test_a_replica_that_missed_writes_counts_them_at_once(mesh):
    await mesh.grow(3)
    client = mesh.client()
    await client.rate("c", "s", 1)
    await settled(client, "c", 1)
    await mesh.stop(0)
    for _ in range(5):
        await client.rate("c", "s", 1)
    back = await mesh.start(0, peers=[])
    await back.peer.repair.close()
    answer = await client._session.overlay.ask_node(back.peer.me, "trust", "c", {}, "s", False)
    assert (answer["feedback"], answer["degraded"]) == (6, False)


async def test_shards_move_to_newcomers_and_outlive_their_author(mesh):
    await mesh.grow(3)
    communities = [f"c{number}" for number in range(8)]
    async with mesh.client("author") as author:
        for community in communities:
            await author.rate(community, "s", 1)
    await mesh.grow(7)
    for community in communities:
        assert (await mesh.client().trust(community, "s")).feedback == 1
        key, nearest = community_key(community), set(mesh.nearest(community)[:3])

        def on_just_the_nearest(key=key, nearest=nearest):
            return {name for name, n in mesh.nodes.items() if key in n.peer.store.shards} == nearest

        await until(on_just_the_nearest)


async def test_a_shard_is_kept_until_every_new_replica_has_it(mesh):
    await mesh.grow(4)
    *_, newcomer, displaced = mesh.nearest("c")
    await mesh.stop(newcomer)
    client = mesh.client()
    await client.rate("c", "s", 1)
    await settled(client, "c", 1)
    database = (await mesh.start(newcomer)).peer._setup.database
    attempts = []

    def fail(records):
        attempts.append(records)
        raise Unavailable("the disk is full")

    key = community_key("c")
    database.insert = fail
    await until(lambda: len(attempts) > 8)
    assert key in mesh.nodes[displaced].peer.store.shards
    del database.insert
    await until(lambda: key not in mesh.nodes[displaced].peer.store.shards)
    await settled(client, "c", 1)


async def test_a_write_that_reaches_one_disk_fails_and_can_be_repeated(mesh):
    await mesh.grow(3)
    client = mesh.client()
    await client.rate("c", "s", 1)

    def fail(records):
        raise Unavailable("the disk is full")

    for name in 0, 1:
        mesh.nodes[name].peer._setup.database.insert = fail
    with pytest.raises(Unavailable, match=r"disk is full.*id 00000000000000aa"):
        await client.rate("c", "s", 0, id="00000000000000aa")
    for name in 0, 1:
        del mesh.nodes[name].peer._setup.database.insert
    await client.rate("c", "s", 0, id="00000000000000aa")
    await settled(client, "c", 2)


async def test_a_damaged_replica_is_refilled(mesh, caplog):
    await mesh.grow(3)
    await mesh.client().rate("c", "s", 1)
    await mesh.stop(0)
    (mesh.folder / "0" / "records.sqlite3").write_bytes(b"damaged" * 1_000)
    await mesh.start(0, peers=[])
    await settled(mesh.client(), "c", 1)
    assert "damaged" in caplog.text


async def test_a_client_that_saw_every_node_die_uses_them_once_they_are_back(mesh):
    await mesh.grow(3)
    client, addresses = mesh.client(), mesh.addresses
    await client.rate("c", "s", 1)
    peers = [node.peer.me for node in mesh.nodes.values()]
    for name in range(3):
        await mesh.stop(name)
    with pytest.raises(Unavailable):
        await client.trust("c", "s")
    await until(lambda: all(client._session.overlay.hedger.silence(peer) > 2.5 for peer in peers))
    for name, address in enumerate(addresses):
        await mesh.start(name, listen=Address.parse(address))
    assert (await client.trust("c", "s")).feedback == 1
