"""The overlay on virtual time. `scripts/overlay-sim` runs many more seeds and sizes."""

import asyncio
from dataclasses import replace

import pytest

from overlay import limits
from overlay.errors import Unavailable
from overlay.records import record_id
from overlay.routing.partitions import DOUBT_SECONDS
from overlay.runtime import Timing, now
from simulator import clock, scale
from simulator.history import History
from simulator.users import User, rating
from tests.simulator.stories import KEY, grown, listing


def test_lookups_find_the_true_replicas():
    routing = scale.run(60, seed=0, lookups=200)
    assert routing.right == routing.routed_right == 1
    assert routing.hops < 3


def test_a_partition_that_outlasts_every_timer_merges():
    async def story():
        world = await grown(8)
        author, sides = world.identity(), (world.hosts[:4], world.hosts[4:])
        clients = [world.client(side) for side in sides]
        await clients[0].put(listing(world, author, "before"))
        world.wires.sides = {host.contact.address: 1 for host in sides[1]} | {"client-1:0": 1}
        await asyncio.sleep(20)
        for number, client in enumerate(clients):
            assert await client.put(listing(world, author, number)) == 3
            assert (await client.read(KEY))[1], "a read that misses the other side is degraded"
        await asyncio.sleep(DOUBT_SECONDS + 60)
        # Nor may a restart, with no seed to turn to, make the sides forget each other.
        for host in world.hosts:
            await world.crash(host)
            await world.start(host)
        await asyncio.sleep(20)
        world.wires.sides = {}
        await asyncio.sleep(40)
        for client in clients:
            records, degraded = await client.read(KEY)
            assert (len(records), degraded) == (3, False)
        assert sorted(len(host.disk.ids(KEY)) for host in world.hosts) == [0] * 5 + [3] * 3
        await world.close()

    clock.run(story())


@pytest.mark.parametrize("change", ["restart", "join"])
def test_a_node_that_starts_during_a_partition_marks_its_answers(change):
    async def story():
        world = await grown(8)
        author, near, far = world.identity(), world.hosts[:4], world.hosts[4:]
        reader, writer = world.client(near), world.client(far)
        await writer.put(listing(world, author, "before"))
        world.wires.sides = {host.contact.address: 1 for host in far} | {"client-1:0": 1}
        await asyncio.sleep(20)
        await writer.put(listing(world, author, "beyond"))
        if change == "restart":
            await asyncio.gather(*map(world.crash, near))
            await asyncio.gather(*map(world.start, near))
        else:
            near = [await world.add(near, id_=KEY)]
        for _ in range(20):
            await asyncio.sleep(0.5)
            for host in near:
                if host.contact in host.peer.view.replicas(KEY):
                    page, degraded = await reader.ask_node(host.contact, "read", KEY, b"", True)
                    assert len(page) < 2 and degraded
        await world.close()

    clock.run(story())


@pytest.mark.parametrize("rank", [0, 1, 2])
def test_a_frozen_replica_costs_a_hedge(rank):
    """On virtual time, so this measures the protocol and not the machine."""

    async def story():
        world = await grown(6)
        world.wires.delay = (0.0002, 0.0005)
        await asyncio.sleep(60)
        client, author = world.client(world.hosts), world.identity()
        await client.put(listing(world, author, "first"))
        await client.ask(KEY, "read", KEY, b"", True)
        world.wires.dark.add(world.true_replicas(KEY)[rank].address)
        waits = []
        for number in range(100):
            for call in (
                client.ask(KEY, "read", KEY, b"", True),
                client.put(listing(world, author, number)),
            ):
                started = now()
                await call
                waits.append(now() - started)
            await asyncio.sleep(0.15)
        assert max(waits) < Timing().hedge + 0.04
        assert sum(wait > Timing().hedge / 2 for wait in waits) <= 6
        await world.close()

    clock.run(story())


def test_reconciling_costs_what_the_difference_does():
    async def story():
        world = await grown(2)
        ahead, behind = (host.peer for host in world.hosts)
        await asyncio.gather(ahead.repair.close(), behind.repair.close())
        author = world.identity()
        new = [listing(world, author, number) for number in range(10)]
        # Only the records that move are verified, so the rest need no signature of their own.
        filler = (new[0].data + number.to_bytes(4) for number in range(100_000))
        common = [replace(new[0], id=record_id(data), data=data) for data in filler]
        await ahead.store.add(new + common)
        await behind.store.add(common)
        before = world.wires.bytes_sent
        await behind.reconciler.pull(KEY, ahead.me)
        assert behind.store.shard(KEY).digest == ahead.store.shard(KEY).digest
        result = world.wires.bytes_sent - before, ahead.store.shard(KEY).size
        await world.close()
        return result

    sent, size = clock.run(story())
    print(f"{sent:,} bytes sent for a shard of {size:,}")
    assert sent < size / 100


def test_a_replica_whose_clock_is_behind_does_not_leave_out_a_clients_writes():
    async def story():
        world = await grown(3)
        user = User(world, world.identity(), History())
        await user.publish("c", rating(user), user.next_time_ms())
        for host in world.hosts[1:]:
            host.runtime.skew = -86_400
        assert (await user.rank("c")).counts.total() == 1
        world.hosts[0].runtime.skew = -86_400
        with pytest.raises(Unavailable, match="check the clock"):
            await user.rank("c")
        await world.close()

    clock.run(story())


def test_a_shard_that_is_far_over_its_limit_can_be_emptied(monkeypatch):
    """The sides of a partition each fill it, and their copies are then merged."""

    async def story():
        world = await grown(3)
        user = User(world, world.identity(), History())
        ratings = [rating(user) for _ in range(30)]
        for each in ratings:
            await user.publish("c", each, user.next_time_ms())
        full = world.hosts[0].peer.store.shard(KEY).size
        monkeypatch.setattr(limits, "SHARD_BYTES", full // limits.SHARD_COPY_FACTOR)
        away = world.hosts[0]
        await world.crash(away)
        await user.retract("c", ratings[0].tags)
        await world.start(away)
        await asyncio.sleep(10)
        assert away.disk.ids(KEY) == world.hosts[1].disk.ids(KEY)
        assert away.peer.store.shard(KEY).size < full
        await world.close()

    clock.run(story())
