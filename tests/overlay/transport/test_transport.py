"""A node's port, as met by callers that do not behave."""

import asyncio
from contextlib import asynccontextmanager, suppress
from random import Random

import pytest

from nodes.community import kinds
from overlay import limits, wire
from overlay.errors import BadInput, Busy, OverLimit, Refused, Unreachable
from overlay.network import Address, Contact, Network
from overlay.records import Record
from overlay.runtime import Runtime
from overlay.transport.handshake import Greeting, dialer_context
from overlay.transport.tcp import TcpTransport, bind
from tests.harness import closed_port, identity, until

MALLORY = identity("mallory")


@pytest.fixture
async def node(mesh):
    """After each test, honest traffic must still get through."""
    node = await mesh.start(0)
    yield node
    client = mesh.client("honest")
    await client.rate("after", "acme", 1)
    assert (await client.trust("after", "acme")).feedback == 1


@asynccontextmanager
async def dialer(network=None, *as_node):
    transport = TcpTransport(MALLORY, Runtime(), network, *as_node)
    try:
        yield transport
    finally:
        await transport.close()


@asynccontextmanager
async def raw(node):
    reader, writer = await asyncio.open_connection(
        *Address.parse(node.address), ssl=dialer_context()
    )

    async def receive():
        return wire.unpack(await reader.readexactly(int.from_bytes(await reader.readexactly(4))))

    try:
        yield Greeting.from_wire(await receive()), writer, receive
    finally:
        writer.transport.abort()


def listing(network, description="", time_ms=0):
    body = kinds.to_wire("c", kinds.Listing("s", "", description, False))
    return Record.sign(MALLORY, network, kinds.community_key("c"), "listing", time_ms, body).data


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (identity("victim").public_key + listing(Network())[32:], "bad signature"),
        (listing(Network(), "good").replace(b"good", b"evil"), "bad signature"),
        (listing(Network("elsewhere")), "network other than"),
        (listing(Network()) + bytes(limits.RECORD_BYTES), f"limit of {limits.RECORD_BYTES:,}"),
        (listing(Network(), time_ms=2**42), "clock"),
    ],
    ids=["forged", "altered", "replayed", "oversized", "from the future"],
)
async def test_a_bad_record_is_refused_by_name(node, data, cause):
    async with dialer() as transport:
        with pytest.raises(BadInput, match=cause):
            await transport.call(node.peer.me, "put", [data], 30)
        assert not node.peer.store.shards
        await transport.call(node.peer.me, "put", [listing(Network())], 30)


async def test_a_caller_cannot_claim_another_id(node):
    async with raw(node) as (greeting, writer, receive):
        hello = greeting.hello(MALLORY, node.identity.public_key, "127.0.0.1:1")
        hello[3] = identity("victim").public_key
        writer.write(wire.frame(hello) + wire.frame([1, "ping", []]))
        assert (await receive())[:2] == [0, "refused"]
    assert not list(node.peer.view)


async def test_a_hello_cannot_be_replayed_or_relayed(node):
    async with raw(node) as (earlier, _, _):
        replayed = earlier.hello(MALLORY, node.identity.public_key, None)
    for make in lambda _: replayed, lambda g: g.hello(MALLORY, identity("relay").public_key, None):
        async with raw(node) as (greeting, writer, receive):
            writer.write(wire.frame(make(greeting)))
            assert "bad signature" in (await receive())[2]


async def test_a_listener_cannot_claim_another_id(node):
    async with dialer() as transport:
        with pytest.raises(Unreachable, match="does not hold the key"):
            await transport.call(Contact(bytes(20), node.address), "ping", [], 30)


async def test_another_protocol_version_is_refused_by_name(node):
    async with raw(node) as (_, writer, receive):
        writer.write(wire.frame([2, "anything"]))
        assert "protocol version 2" in (await receive())[2]


@pytest.mark.parametrize(
    ("network", "cause"),
    [(Network("other"), "'other'"), (Network(replicas=5), "3 replicas, not 5")],
)
async def test_other_terms_are_refused_by_name(node, network, cause):
    async with dialer(network, bind(Address("127.0.0.1", 0)), closed_port()) as transport:
        with pytest.raises(Refused, match=cause):
            await transport.meet(node.address)


async def test_garbage_is_hung_up_on(node, caplog):
    random = Random(1)
    for _ in range(20):
        reader, writer = await asyncio.open_connection(*Address.parse(node.address))
        writer.write(random.randbytes(2_000))
        with suppress(ConnectionError):
            await reader.read()
        writer.close()
        async with raw(node) as (_, writer, receive):
            writer.write(random.randbytes(2_000))
            assert (await receive())[0] == 0
    assert not caplog.text


async def test_an_oversized_frame_is_refused_before_it_is_sent(node):
    async with raw(node) as (greeting, writer, receive):
        writer.write(wire.frame(greeting.hello(MALLORY, node.identity.public_key, None)))
        writer.write((limits.REQUEST_BYTES + 1).to_bytes(4))
        assert f"{limits.REQUEST_BYTES:,}" in (await receive())[2]
    async with dialer() as transport:
        with pytest.raises(OverLimit):
            await transport.call(node.peer.me, "put", [bytes(limits.REQUEST_BYTES)], 30)


async def test_silent_sockets_do_not_shut_the_door(node, mesh, monkeypatch):
    monkeypatch.setattr(limits, "CONNECTIONS_IN", 10)
    monkeypatch.setattr(limits, "HANDSHAKE_SECONDS", 1_000)
    crowd = [await asyncio.open_connection(*Address.parse(node.address)) for _ in range(40)]
    assert (await mesh.client().rate("c", "s", 1)).copies == 1
    assert await crowd[0][0].read() == b""
    for _, writer in crowd:
        writer.close()


async def test_a_silent_socket_is_closed(node, monkeypatch):
    monkeypatch.setattr(limits, "HANDSHAKE_SECONDS", 0.5)
    async with raw(node) as (_, _, receive):
        assert "silent" in (await receive())[2]
    monkeypatch.setattr(limits, "HANDSHAKE_SECONDS", 5)


async def test_a_caller_that_never_reads_is_held_back(node, mesh):
    served = []
    node.peer.provide("big", lambda caller: served.append(1) or bytes(1 << 20))
    async with raw(node) as (greeting, writer, receive):
        writer.write(wire.frame(greeting.hello(MALLORY, node.identity.public_key, None)))
        writer.write(b"".join(wire.frame([n, "big", []]) for n in range(1, 101)))
        await until(lambda: served)
        await mesh.client().rate("c", "s", 1)
        assert len(served) < 40
        assert [(await receive())[0] for _ in range(100)] == list(range(1, 101))


async def test_requests_in_flight_and_their_rate_are_bounded(node, monkeypatch):
    release = asyncio.Event()

    async def slow(caller):
        await release.wait()

    node.peer.provide("slow", slow)
    async with dialer() as transport:
        calls = [
            transport.call(node.peer.me, "slow", [], 30) for _ in range(limits.REQUESTS_IN_FLIGHT)
        ]
        with pytest.raises(Busy, match=str(limits.REQUESTS_IN_FLIGHT)):
            await transport.call(node.peer.me, "slow", [], 30)
        release.set()
        await asyncio.gather(*calls)
        with monkeypatch.context() as patch, pytest.raises(Busy, match="10 requests a second"):
            patch.setattr(limits, "REQUESTS_A_SECOND", 10)
            await asyncio.gather(*(transport.call(node.peer.me, "ping", [], 30) for _ in range(50)))


async def test_a_port_that_accepts_and_says_nothing_is_named(monkeypatch):
    monkeypatch.setattr(limits, "HANDSHAKE_SECONDS", 0.3)
    with bind(Address("127.0.0.1", 0)) as silent:
        async with dialer() as transport:
            with pytest.raises(Unreachable, match="said nothing"):
                await transport.meet(f"127.0.0.1:{silent.getsockname()[1]}")


async def test_only_writes_go_on_when_their_caller_has_gone():
    started, dropped, finished, release = set(), set(), set(), asyncio.Event()

    async def handler(caller, op, args):
        started.add(op)
        try:
            await release.wait()
            finished.add(op)
        except asyncio.CancelledError:
            dropped.add(op)
            raise

    listener = bind(Address("127.0.0.1", 0))
    address = str(Address(*listener.getsockname()))
    server = TcpTransport(identity("server"), Runtime(), Network(), listener, address)
    server.serve(handler)
    async with dialer() as transport:
        peer, _ = await transport.meet(address)
        for op in "put", "query":
            transport.call(peer, op, [], 60)
        await until(lambda: len(started) == 2)
    await until(lambda: dropped)
    release.set()
    await until(lambda: finished)
    await server.close()
    assert (dropped, finished) == ({"query"}, {"put"})
