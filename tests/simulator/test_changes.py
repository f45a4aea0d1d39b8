"""Nodes that join, leave, move and return, each at the worst moment."""

import asyncio
from dataclasses import replace

import pytest

from overlay.errors import Unavailable
from overlay.network import Network
from overlay.runtime import Timing
from simulator import clock
from tests.simulator.stories import KEY, by_nearness, grown, listing


async def filled(world, count):
    """The keys of that many new communities."""
    client, author = world.client(world.hosts), world.identity()
    records = [listing(world, author, 0, f"c{number}") for number in range(count)]
    await asyncio.gather(*map(client.put, records))
    return [record.key for record in records]


async def read(client, key=KEY):
    records, degraded = await client.read(key)
    return len(records), degraded


@pytest.mark.parametrize(("replicas", "seed"), [(1, 1), (3, 0)])
def test_a_join_in_mid_hand_over_costs_no_copy(replicas, seed):
    async def story():
        world = await grown(replicas, seed, network=Network(replicas=replicas))
        await filled(world, 400)
        await asyncio.sleep(6)
        copies_left = []
        for host in world.hosts:

            def delete(key, really=host.disk.delete):
                really(key)
                copies_left.append(sum(bool(each.disk.ids(key)) for each in world.hosts))

            host.disk.delete = delete
        await world.add()
        while not copies_left:
            await asyncio.sleep(0.002)
        await world.add()
        await asyncio.sleep(20)
        assert min(copies_left) >= replicas
        await world.close()

    clock.run(story())


@pytest.mark.parametrize("seed", range(3))
def test_newcomers_answer_with_what_a_lone_node_took(seed):
    async def story():
        world = await grown(1, seed)
        keys, first = await filled(world, 200), world.hosts[:]
        await world.add(first)
        await world.add(first)
        await asyncio.sleep(0.5)
        client = world.client(first)
        assert {await read(client, key) for key in keys[:-31:-1]} == {(1, False)}
        await world.close()

    clock.run(story())


def test_dropping_shards_does_not_degrade_the_others():
    async def story():
        world = await grown(4)
        keys = await filled(world, 400)
        client, answers = world.client(world.hosts), []
        await world.add()
        while sum(len(host.peer.store.shards) for host in world.hosts) != 1200 or not answers:
            answers += await asyncio.gather(
                *(read(client, k) for k in world.random.sample(keys, 4))
            )
        assert set(answers) == {(1, False)} and len(answers) > 40
        await world.close()

    clock.run(story())


@pytest.mark.parametrize("replicas", [1, 3])
def test_a_write_does_not_hide_that_every_replica_is_away(replicas):
    async def story():
        world = await grown(6, network=Network(replicas=replicas))
        client, author = world.client(world.hosts), world.identity()
        holders = by_nearness(world)[:replicas]
        await client.put(listing(world, author, "before"))
        await asyncio.gather(*map(world.crash, holders))
        await asyncio.sleep(15)
        await asyncio.gather(*(client.put(listing(world, author, n)) for n in range(3)))
        for _ in range(3):
            assert await read(client) == (3, True)
            await asyncio.sleep(10)
        await asyncio.gather(*map(world.start, holders))
        await asyncio.sleep(10)
        assert await read(client) == (4, False)
        await world.close()

    clock.run(story())


@pytest.mark.parametrize("how", ["crash", "leave"])
def test_replicas_replaced_in_turn_leave_no_doubt(how):
    async def story():
        world = await grown(6)
        client, author = world.client(world.hosts), world.identity()
        for number, host in enumerate(by_nearness(world)[:3]):
            await client.put(listing(world, author, number))
            await getattr(world, how)(host)
            await client.put(listing(world, author, -1 - number))
            await asyncio.sleep(12)
        assert await read(client) == (6, False)
        await world.close()

    clock.run(story())


@pytest.mark.parametrize(("how", "pause"), [("leave", 0), ("crash", 20)])
def test_a_key_whose_nodes_went_with_time_for_repair_starts_afresh(how, pause):
    async def story():
        world = await grown(6)
        for host in by_nearness(world)[:3]:
            await getattr(world, how)(host)
            await asyncio.sleep(pause)
        await asyncio.sleep(Timing().hand_over)
        client = world.client(world.live)
        await client.put(listing(world, world.identity(), 0))
        assert await read(client) == (1, False)
        await world.close()

    clock.run(story())


def test_a_newcomer_copies_a_shard_once():
    async def story():
        world = await grown(3)
        client, author = world.client(world.hosts), world.identity()
        bulky = (listing(world, author, n, description="x" * 2_000) for n in range(900))
        await asyncio.gather(*map(client.put, bulky))
        before, size = world.wires.bytes_sent, world.hosts[0].peer.store.shard(KEY).size
        newcomer = await world.add(id_=KEY)
        for number in range(20):
            await client.put(listing(world, author, number))
        await asyncio.sleep(5)
        assert newcomer.peer.store.shard(KEY).count == 920
        assert world.wires.bytes_sent - before < 1.5 * size
        await world.close()

    clock.run(story())


def test_a_leaving_node_outwaits_a_dead_successor():
    async def story():
        world = await grown(3, network=Network(replicas=1))
        await world.client(world.hosts).put(listing(world, world.identity(), 0))
        holder, successor, last = by_nearness(world)
        await world.crash(successor)
        await asyncio.sleep(0.5)
        await world.leave(holder)
        assert last.disk.ids(KEY)
        await world.close()

    clock.run(story())


def test_nodes_that_moved_from_silent_addresses_find_each_other():
    async def story():
        world = await grown(3)
        for host in world.hosts:
            await world.crash(host, dark=True)
            host.contact = replace(host.contact, address=f"new-{host.contact.address}")
        for host in world.hosts:
            await world.start(host, world.hosts)
        await asyncio.sleep(10)
        for host in world.hosts:
            assert {*host.peer.view, host.contact} == {each.contact for each in world.hosts}
        await world.close()

    clock.run(story())


def test_a_client_outlives_its_seed_and_the_replicas_it_knew():
    async def story():
        world = await grown(8)
        holders = by_nearness(world)[:3]
        client = world.client(holders[:1])
        await client.put(listing(world, world.identity(), 0))
        for host in holders:
            await world.leave(host)
        assert await read(client) == (1, False)
        await world.close()

    clock.run(story())


def test_a_clients_first_call_after_an_outage_succeeds():
    async def story(seed):
        world = await grown(3, seed)
        client, author = world.client(world.hosts), world.identity()
        await client.put(listing(world, author, 0))
        await asyncio.gather(*map(world.crash, world.hosts))
        with pytest.raises(Unavailable):
            await client.put(listing(world, author, 1))
        await asyncio.gather(*map(world.start, world.hosts))
        await asyncio.sleep(60)
        assert await read(client) == (1, False)
        await world.close()

    for seed in range(10):
        clock.run(story(seed))


def test_lookups_do_not_queue_up_behind_themselves():
    async def story():
        world = await grown(3)
        await filled(world, 600)
        world.wires.delay = (0.3, 0.31)
        await asyncio.sleep(240)
        assert len(asyncio.all_tasks()) < 3 * 600 + 200
        await world.close()

    clock.run(story())
