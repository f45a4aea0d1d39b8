"""Repair when it cannot simply copy: a full shard, a full disk, a peer that misleads."""

import asyncio

import pytest

from overlay import limits
from overlay.errors import Unavailable
from overlay.records import record_id
from simulator import clock
from simulator.world import World
from tests.simulator.stories import KEY, grown, listing, retracted_ratings


def test_a_replica_at_its_limit_gets_a_tombstone_from_behind_what_does_not_fit(monkeypatch):
    async def story():
        world = await grown(2, handlers=False)
        full, other = (host.peer for host in world.hosts)
        await full.repair.close()
        author = world.identity()
        ratings, tombstone = retracted_ratings(world, author, 20)
        await full.store.add(ratings)
        listings = (listing(world, author, n) for n in range(400))
        await other.store.add([*(r for r in listings if r.id < tombstone.id), tombstone])
        monkeypatch.setattr(limits, "BATCH_BYTES", 1)
        monkeypatch.setattr(limits, "SHARD_BYTES", full.store.shard(KEY).size // 2)
        monkeypatch.setattr(limits, "SHARD_RESERVE", 1)
        with pytest.raises(Unavailable, match="at its limit"):
            await full.reconciler.pull(KEY, other.me)
        await asyncio.sleep(2)
        assert world.hosts[0].disk.ids(KEY) == {tombstone.id}
        await world.close()

    clock.run(story())


@pytest.mark.parametrize("cause", ["a full disk", "a peer that hangs", "a peer that withholds"])
def test_repair_without_progress_is_reported_until_it_goes_on(cause, caplog):
    async def hang(caller, key, ids):
        await asyncio.Event().wait()

    async def story():
        world = await grown(3, handlers=False)
        holder, behind, _ = world.hosts
        if cause == "a full disk":
            behind.disk.failing = True
        else:
            holder.peer.provide("fetch", hang if "hangs" in cause else lambda caller, key, ids: [])
        await holder.peer.store.add([listing(world, world.identity(), 0)])
        await asyncio.sleep(100)
        assert behind.peer.repair.stalled == holder.peer.repair.under_replicated == {KEY}
        assert f"repair of shard {KEY.hex()[:8]}" in caplog.text
        behind.disk.failing = False
        holder.peer.provide("fetch", holder.peer._on_fetch)
        await asyncio.sleep(80)
        assert behind.disk.ids(KEY) == holder.disk.ids(KEY)
        assert not (behind.peer.repair.stalled or holder.peer.repair.under_replicated)
        await world.close()

    clock.run(story())


@pytest.mark.parametrize("listed", ["the same", "new ones"])
def test_a_peer_that_goes_on_listing_invalid_records_is_given_up(listed):
    junk = {record_id(data): data for data in (b"not a record %d" % n for n in range(200))}

    async def list_ids(caller, key, after):
        await asyncio.sleep(1)
        return [min(id_ for id_ in junk if id_ > after or listed == "the same")]

    async def story():
        world = await grown(2, handlers=False)
        node, liar = (host.peer for host in world.hosts)
        liar.provide("poll", lambda caller, key, digests: [b"d" * 16, None, False])
        liar.provide("survey", lambda caller, key, ranges: [[None, [b"f"] * 16] for _ in ranges])
        liar.provide("list", list_ids)
        liar.provide("fetch", lambda caller, key, ids: [junk[id_] for id_ in ids])
        with pytest.raises(Unavailable):
            await asyncio.wait_for(node.reconciler.pull(KEY, liar.me), 90)
        assert not node.reconciler.is_filling(KEY)
        await world.close()

    clock.run(story())


@pytest.mark.parametrize("newcomers", ["join it", "replace it"])
def test_a_record_whose_only_row_has_a_damaged_key_reaches_new_replicas(newcomers):
    async def story():
        world = World(0, handlers=False)
        holder = await world.add(id_=bytes(byte ^ 0xFF for byte in KEY))
        author = world.identity()
        records = [listing(world, author, n) for n in range(5)]
        await holder.peer.store.add(records)
        await world.crash(holder)
        await world.start(holder)
        with holder.disk._connection() as db:
            damaged = bytes([KEY[0] ^ 1]) + KEY[1:]
            db.execute("UPDATE records SET key = ? WHERE id = ?", (damaged, records[0].id))
        for _ in range(2 if newcomers == "join it" else 3):
            await world.add()
        await asyncio.sleep(120)
        for host in world.hosts[1:]:
            assert host.disk.ids(KEY) == {record.id for record in records}
        await world.close()

    clock.run(story())
