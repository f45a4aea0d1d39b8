"""Long links, filtered ports and leases, on virtual time."""

import asyncio
from dataclasses import replace

import pytest

from nodes.client import administration
from overlay.errors import (
    BadInput,
    OverLimit,
    Refused,
    Superseded,
    Unavailable,
    Unconfirmed,
    UnknownOperation,
)
from overlay.network import Network
from overlay.roster import Role
from overlay.runtime import now
from simulator import clock
from simulator.history import History
from simulator.mutations import MUTATIONS
from simulator.users import User, rating
from simulator.world import World
from tests.harness import identity
from tests.simulator.stories import KEY, by_nearness, grown, listing

ROUND_TRIPS = [0, 0.02, 0.05, 0.1, 0.2, 0.35, 0.6]
LOOPBACK = (0.0001, 0.0003)


def new_user(world):
    return User(world, world.identity(), History(), "user:0")


def commented(user):
    return replace(rating(user), details={"comments": ["The first release has no comments."]})


def unknown(op):
    def answer(caller, *args):
        raise UnknownOperation.named(op)

    return answer


async def stretched(count, round_trip, far):
    """`far` picks, from the nodes in order of nearness, those that the round trip leads to."""
    world = await grown(count)
    world.wires.delay = LOOPBACK
    hosts = by_nearness(world)[far] if far else []
    world.wires.distance = {host.contact.address: round_trip / 2 for host in hosts}
    if not far:
        world.wires.delay = tuple(round_trip / 2 + each for each in LOOPBACK)
    await asyncio.sleep(10)
    return world


@pytest.mark.parametrize("witnesses", ["new", "second release"])
@pytest.mark.parametrize("far", [None, slice(2, 3)], ids=["all far", "only the old node far"])
def test_an_old_node_is_noticed_on_a_link_of_any_length(far, witnesses):
    async def story(round_trip):
        world = await stretched(3, round_trip, far)
        for host in world.hosts if witnesses == "second release" else by_nearness(world)[2:]:
            host.peer.provide("reach", lambda caller, ids: unknown("reach")(caller))
        by_nearness(world)[2].peer.provide("format", lambda caller: unknown("format")(caller))
        user = new_user(world)
        with pytest.raises(Refused, match="upgrade"):
            await user.publish("c", commented(user), user.next_time_ms())
        await asyncio.sleep(10)
        assert not any(host.disk.ids(KEY) for host in world.hosts)
        await world.close()

    for round_trip in ROUND_TRIPS:
        clock.run(story(round_trip))


@pytest.mark.parametrize("far", [None, slice(0, 1), slice(1, 3)], ids=["all", "one", "two"])
def test_a_new_client_writes_and_gets_unmarked_answers_on_a_link_of_any_length(far):
    async def story(round_trip):
        world = await stretched(5, round_trip / (2 if far == slice(1, 3) else 1), far)
        for count in range(1, 5):
            user = new_user(world)
            await user.publish("c", commented(user), user.next_time_ms())
            answer = await new_user(world).rank("c")
            assert (answer.counts.total(), answer.degraded) == (count, False), round_trip
        assert all(len(list(host.peer.view)) == 4 for host in world.hosts)
        await world.close()

    for round_trip in ROUND_TRIPS:
        clock.run(story(round_trip))


@pytest.mark.parametrize("round_trip", [0, 0.6])
@pytest.mark.parametrize("count", [1, 2, 4])
def test_nodes_that_nobody_can_dial_say_so_and_put_no_answer_in_doubt(count, round_trip):
    async def story():
        world = await stretched(3, round_trip, None)
        # Nearer to the key than any other node, so they would be its replicas.
        hidden = [await world.add_undialable(KEY[:-1] + bytes([n])) for n in range(count)]
        await asyncio.sleep(5 + 40 * round_trip)
        assert all(host.contact.address in host.peer.dialling_trouble for host in hidden)
        assert not any(host.peer.dialling_trouble for host in world.hosts)
        user = new_user(world)
        assert (await user.publish("c", rating(user), user.next_time_ms()))[1] >= 2
        assert not (await user.rank("c")).degraded

        await world.crash(world.hosts[0])
        await world.start(world.hosts[0])
        await asyncio.sleep(5 + 40 * round_trip)
        assert not any([(await new_user(world).rank("c")).degraded for _ in range(6)])

        world.wires.filtered.clear()
        await asyncio.sleep(20 + 40 * round_trip)
        assert not any(host.peer.dialling_trouble for host in hidden)
        assert sum(bool(host.disk.ids(KEY)) for host in hidden) == min(count, 3)
        await world.close()

    clock.run(story())


@pytest.mark.parametrize(("nodes", "reached"), [(3, 0), (5, 1), (5, 4), (12, 2), (12, 11)])
def test_a_client_that_reaches_one_node_is_soon_told_which_it_cannot_reach(nodes, reached):
    async def story():
        world = await stretched(nodes, 0, None)
        hosts = by_nearness(world)
        hidden = [host.contact.address for host in hosts if host is not hosts[reached]]
        world.wires.firewalled = {("client-0:0", address) for address in hidden}
        client = world.client([hosts[reached]])
        for most_seconds in 5, 1.5:
            started = now()
            with pytest.raises(Unavailable, match="though other nodes can") as caught:
                await client.put(listing(world, world.identity(), 0))
            assert now() - started < most_seconds
            assert all(address in str(caught.value) for address in hidden[:2])
        await world.close()

    clock.run(story())


@pytest.mark.parametrize("told", range(3))
def test_a_closed_network_forms_whichever_node_gets_the_first_admissions(told):
    """Over long links the founder's client may well meet another node before the seed."""

    async def story():
        founder = identity("founder")
        world = World(0, Network(founders=frozenset([bytes.fromhex(founder.id)])))
        seed = await world.add()
        for _ in range(2):
            await world.add([seed])
        session = User(world, founder, History())
        world.wires.slow = {h.contact.address: 0.2 for h in world.hosts if h != world.hosts[told]}
        ids = [host.contact.id.hex() for host in world.hosts]
        await administration.admit(session, ids, Role.NODE, None)
        await asyncio.sleep(20)
        assert [len(list(host.peer.view)) for host in world.hosts] == [2, 2, 2]
        await world.close()

    clock.run(story())


def test_a_failed_write_says_whether_it_may_still_spread():
    def refuse(caller, data):
        raise BadInput("not here")

    async def story():
        world = await grown(3)
        client, author = world.client(world.hosts), world.identity()
        for host in world.hosts[:2]:
            host.peer.provide("put", refuse)
        with pytest.raises(Unconfirmed, match=r"not here.*may still spread") as caught:
            await client.put(spreading := listing(world, author, 0))
        assert isinstance(caught.value.refusal, BadInput)
        assert not isinstance(caught.value, BadInput)
        world.hosts[2].peer.provide("put", refuse)
        with pytest.raises(BadInput, match=r"^not here$"):
            await client.put(listing(world, author, 1))
        await asyncio.sleep(10)
        assert all(host.disk.ids(KEY) == {spreading.id} for host in world.hosts)
        await world.close()

    clock.run(story())


@pytest.mark.parametrize("kind", [BadInput, OverLimit, Refused, Superseded])
def test_a_refusal_keeps_its_kind_beside_a_machine_that_is_switched_off(kind):
    def refuse(caller, data):
        raise kind("not here")

    async def story():
        world = await grown(3)
        client, author = world.client(world.hosts), world.identity()
        await client.put(listing(world, author, 0))
        for host in world.hosts[:2]:
            host.peer.provide("put", refuse)
        world.wires.dark.add(world.hosts[2].contact.address)
        with pytest.raises(kind, match=r"not here.*may still spread") as caught:
            await client.put(listing(world, author, 1))
        assert isinstance(caught.value, Unconfirmed) and caught.value.code == kind.code
        assert type(caught.value.refusal) is kind
        await world.close()

    clock.run(story())


async def writes_missed_under_a_lease():
    """One replica never gets a write from the writer, and is asked just before and just after."""
    world = await stretched(3, 0, None)
    holder, author = world.hosts[0].contact, world.identity()
    writer, reader = world.client(world.hosts[1:]), world.client(world.hosts)
    world.wires.firewalled = {("client-0:0", holder.address)}
    await writer.put(listing(world, author, "first"))
    await asyncio.sleep(1)
    missed = 0
    for number in range(10):
        await reader.ask_node(holder, "read", KEY, b"", True)
        polls = world.wires.calls["poll"]
        await reader.ask_node(holder, "read", KEY, b"", True)
        assert world.wires.calls["poll"] == polls, "the lease spares the second read a poll"
        await writer.put(record := listing(world, author, number))
        page, degraded = await reader.ask_node(holder, "read", KEY, b"", True)
        missed += record.data not in page and not degraded
        await asyncio.sleep(0.2)
    await world.close()
    return missed


def test_a_writer_waits_for_the_lease_of_a_replica_that_lacks_its_write():
    assert clock.run(writes_missed_under_a_lease()) == 0
    with MUTATIONS["leases"]():
        assert clock.run(writes_missed_under_a_lease()) > 0
