"""Tokens and whole-shard reads, when the replica changes under them or is of the first release."""

import asyncio

import pytest

from nodes.community import kinds
from overlay import dispatch, limits, wire
from overlay.errors import Unavailable
from overlay.formats import FORMAT
from overlay.records import Record
from overlay.supersession import Lineage
from overlay.tokens import OwnWrites, Token
from simulator import clock
from tests.simulator.stories import KEY, grown, listing, retracted_ratings


def before_second_page(peer, event):
    """Have `event` happen once on this node, in the middle of a read of the shard."""
    events = [event]

    async def read(caller, key, after, fresh):
        if after and events:
            await events.pop()()
        return await peer._on_read(caller, key, after, fresh)

    peer.provide("read", read)


def test_a_read_is_whole_though_its_replica_loses_records_between_two_pages(monkeypatch):
    async def story():
        world = await grown(3, handlers=False)
        client, author = world.client(world.hosts), world.identity()
        records = [listing(world, author, n) for n in range(6)]
        for record in records:
            await client.put(record, kinds.lineage(record))
        await asyncio.sleep(1)
        asked, _ = await client.query(KEY, "format")
        peer = next(host.peer for host in world.hosts if host.contact == asked)
        before_second_page(peer, lambda: peer.store.drop(KEY, peer.store.shard(KEY).digest))
        monkeypatch.setattr(limits, "BATCH_BYTES", 1)
        read, degraded = await client.read(KEY)
        assert set(read) == {record.data for record in records} and not degraded
        await world.close()

    clock.run(story())


def test_a_read_has_the_tombstone_of_what_was_erased_under_it(monkeypatch):
    async def story():
        world = await grown(1, handlers=False)
        peer = world.hosts[0].peer
        ratings, tombstone = retracted_ratings(world, world.identity(), 200)
        await peer.store.add([record for record in ratings if record.id > tombstone.id])

        async def retract():
            await peer.store.add([tombstone])
            await asyncio.sleep(2)

        before_second_page(peer, retract)
        monkeypatch.setattr(limits, "BATCH_BYTES", 1)
        read, _ = await world.client(world.hosts).read(KEY)
        assert len(read) == 2
        assert kinds.standing([Record.parse(data) for data in read]) == [tombstone]
        await world.close()

    clock.run(story())


def test_a_first_release_node_must_hold_every_record_of_a_token(monkeypatch):
    async def story():
        world = await grown(1, handlers=False)
        peer, author = world.hosts[0].peer, world.identity()
        monkeypatch.setattr(dispatch, "QUERY", None)
        client = world.client(world.hosts)
        first, *rest = (listing(world, author, n) for n in range(100))
        # It may never get a record that was erased while it was away.
        (erased,), tombstone = retracted_ratings(world, author, 1)
        token = Token(KEY, tuple(map(kinds.lineage, [first, erased, tombstone, *rest])))
        await peer.store.add([tombstone, *rest])
        with pytest.raises(Unavailable, match="lacks a write"):
            await client.query(KEY, "ping", after=[token])
        await peer.store.add([first])
        assert (await client.query(KEY, "ping", after=[token]))[0] == peer.me
        await world.close()

    clock.run(story())


def test_the_tokens_of_large_purges_fit_in_a_request():
    own, labels = OwnWrites(), (bytes(32),) * limits.RECORD_NAMES
    for n in range(20):
        own.add(Lineage(n.to_bytes(32), bytes(32), erases=labels))
    assert len(wire.pack(Token(KEY, tuple(own.latest)).to_wire())) < limits.REQUEST_BYTES


def test_a_client_stays_with_the_replica_that_took_over_and_later_goes_back():
    async def story():
        world = await grown(3, handlers=False)
        world.wires.delay = (0.004, 0.006)  # So that distance never decides.
        client = world.client(world.hosts)
        await client.put(listing(world, world.identity(), 0))

        async def answering():
            return [(await client.query(KEY, "format"))[0] for _ in range(10)][-1]

        usual = await answering()
        host = next(host for host in world.hosts if host.contact == usual)
        await world.crash(host)
        stand_in = await answering()
        await world.start(host)
        await asyncio.sleep(60)
        assert await answering() == stand_in != usual
        await asyncio.sleep(600)
        assert await answering() == usual
        await world.close()

    clock.run(story())


def test_a_query_after_an_outage_does_not_share_the_failure_of_one_begun_in_it():
    async def story():
        world = await grown(3, handlers=False)
        client = world.client(world.hosts)
        world.wires.dark.update(host.contact.address for host in world.hosts)
        doomed = asyncio.ensure_future(client.query(KEY, "format"))
        await asyncio.sleep(2)
        world.wires.dark.clear()
        assert (await client.query(KEY, "format"))[1] == FORMAT
        assert isinstance(doomed.exception(), Unavailable)
        await world.close()

    clock.run(story())
