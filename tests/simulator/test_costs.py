"""What upkeep and reads cost, counted in messages, and that the savings lose nothing."""

import asyncio
from collections import Counter

import pytest

from overlay.replication.leases import RELIED_ON_SECONDS
from simulator import clock
from simulator.disk import Disk
from tests.simulator.stories import KEY, by_nearness, grown, listing


async def holding(count):
    """Four nodes at rest with that many communities, and the keys of those."""
    world = await grown(4)
    author = world.identity()
    records = [listing(world, author, 0, f"c{number}") for number in range(count)]
    for host in world.hosts:
        await host.peer.store.add(
            [r for r in records if host.contact in world.true_replicas(r.key)]
        )
    await asyncio.sleep(15)
    return world, [record.key for record in records]


def test_idle_traffic_does_not_grow_with_the_communities():
    async def idle_bytes(count):
        world, _ = await holding(count)
        before = world.wires.bytes_sent
        await asyncio.sleep(60)
        assert not any(host.peer.repair.under_replicated for host in world.hosts)
        sent = world.wires.bytes_sent - before
        await world.close()
        return sent

    assert clock.run(idle_bytes(1_000)) < 1.2 * clock.run(idle_bytes(100))


@pytest.mark.parametrize("release", [1, 2])
def test_a_node_that_is_back_empty_before_anyone_missed_it_is_refilled(release):
    async def story():
        world, keys = await holding(20)
        host = world.hosts[0]
        for _ in range(2):
            await world.crash(host)
            host.disk = Disk()
            await world.start(host, world.hosts)
            if release == 1:
                del host.peer._operations["incarnation"]
            await asyncio.sleep(8)
            mine = {key for key in keys if host.contact in world.true_replicas(key)}
            assert mine and host.peer.store.shards.keys() == mine
        await world.close()

    clock.run(story())


@pytest.mark.parametrize("far", [0, 1])
def test_clients_spread_over_the_near_replicas_and_each_stays_with_one(far):
    async def replicas_used(client):
        used = [(await client.query(KEY, "format"))[0] for _ in range(20)]
        return set(used[10:])

    async def story():
        world = await grown(5)
        world.wires.delay = (0.004, 0.006)  # Round trips fall on both sides of 10 ms.
        replicas = [host.contact for host in by_nearness(world)[:3]]
        world.wires.slow = {contact.address: 0.012 for contact in replicas[:far]}
        await world.client(world.hosts).put(listing(world, world.identity(), 0))
        used = await asyncio.gather(*(replicas_used(world.client(world.hosts)) for _ in range(36)))
        assert all(len(each) == 1 for each in used)
        shares = Counter(each.pop() for each in used)
        assert shares.keys() == set(replicas[far:]) and min(shares.values()) >= 5
        await world.close()

    clock.run(story())


@pytest.mark.parametrize("one_way", [0.002, 0.02, 0.2])
def test_queries_that_arrive_within_a_lease_share_one_poll(one_way):
    async def story():
        world = await grown(3, handlers=False)
        world.wires.delay = (one_way, one_way)
        await world.client(world.hosts).put(listing(world, world.identity(), 0))
        await asyncio.sleep(60)
        peer, polls = world.hosts[0].peer, []
        await peer.freshen(KEY)
        await asyncio.sleep(1)
        poll = peer.reconciler.poll
        peer.reconciler.poll = lambda *args: polls.append(args) or poll(*args)

        async def query_at(moment):
            await asyncio.sleep(moment)
            return await peer.freshen(KEY)

        moments = [n * RELIED_ON_SECONDS / 20 for n in (*range(20), *range(21, 40))]
        assert all(await asyncio.gather(*map(query_at, moments)))
        assert len(polls) == 2
        await world.close()

    clock.run(story())
