"""Guests: any key may read or rate, within limits that keep the members' room and speed."""

import asyncio
import shutil
import socket
from collections import Counter
from contextlib import ExitStack

import httpx
import pytest

from nodes import BadInput, Refused, Unavailable
from nodes.community import kinds
from nodes.community.answers import FittedModel
from nodes.web import gateway
from overlay import limits
from overlay.errors import Throttled
from overlay.network import Address, source_of
from tests.harness import identity, until

TERMS = {"name": "club", "founders": frozenset([bytes.fromhex(identity("founder").id)])}


async def hosting(mesh, nodes=1, **settings):
    """The founder of a network that lets guests rate, and has one rating of its own."""
    await mesh.start(0, terms=TERMS, **settings)
    founder = mesh.client("founder")
    await founder.admit([identity(name).id for name in range(nodes)], "node")
    await mesh.grow(nodes, terms=TERMS)
    await founder.guests("rate")
    await founder.register("c", "s")
    await founder.rate("c", "s", 1)
    return founder


async def feedback(client):
    return (await client.trust("c", "s", model="mean")).feedback


async def test_the_policy_says_what_a_guest_may_do(mesh, tmp_path):
    founder, guest = await hosting(mesh), mesh.client("guest")
    await guest.rate("c", "s", 0)
    await guest.retract("c", (await guest.rate("c", "s", 0)).id)
    with guest.observe("c", "mirror"):
        pass
    assert (await guest.flush()).sent == 1
    verified = await guest.trust("c", "s", model="mean", verify=True)
    assert (verified.feedback, verified.verification[0].verdict) == (2, "honest")

    (file := tmp_path / "f.csv").write_text("rater,service,score\nx,s,1\n")
    with pytest.raises(Refused, match=r"as importer.*guests may only rate"):
        await guest.import_file("c", file)
    with pytest.raises(Refused, match="a guest cannot create one"):
        await guest.rate("new", "s", 1)
    with pytest.raises(Refused, match="cannot retract"):
        await guest._write("c", kinds.Retraction(bytes(8)))
    with pytest.raises(Refused, match="a guest cannot purge"):
        await guest._write("c", kinds.Purge([bytes.fromhex(guest.identity.id) + bytes(8)]))
    with pytest.raises(Refused, match="not a founder"):
        await guest.guests("none")
    with pytest.raises(Refused, match="not a founder"):  # Before the node reads any of them.
        await guest._session.overlay.ask_node(mesh.nodes[0].peer.me, "roster", [b"no record"])
    assert not list((await mesh.start("stranger", terms=TERMS)).peer.view)

    assert "count only while" in (await founder.guests("read")).warnings[0]
    assert await feedback(guest) == 1
    with pytest.raises(Refused, match="guests may only read"):
        await guest.rate("c", "s", 0)
    await founder.guests("none")
    with pytest.raises(Refused, match="not admitted"):
        await guest.rank("c")


async def test_a_founder_shuts_out_and_purges_a_guest(mesh):
    founder = await hosting(mesh)
    for name in "revoked", "purged":
        await mesh.client(name).rate("c", "s", 0)
    await founder.revoke(identity("revoked").id)
    await founder.purge("c", identity("purged").id)
    assert await feedback(founder) == 1
    with pytest.raises(Refused, match="revoked"):
        await mesh.client("revoked").rank("c")
    with pytest.raises(BadInput, match="purged"):
        await mesh.client("purged").rate("c", "s", 0)


async def test_a_guest_cannot_register_where_only_registered_services_count(mesh):
    await hosting(mesh, registered_only=True)
    guest = mesh.client("guest")
    with pytest.raises(Refused, match="only members can register"):
        await guest.register("c", "spam")
    await guest.retract("c", (await guest.rate("c", "s", 0)).id)


@pytest.mark.parametrize("full", ["community", "node"])
async def test_guests_leave_half_of_the_room_to_members(mesh, monkeypatch, full):
    founder, guest = await hosting(mesh), mesh.client("guest")
    rating = await guest.rate("c", "s", 0)
    store = mesh.nodes[0].peer.store
    if full == "community":
        monkeypatch.setattr(limits, "SHARD_BYTES", 2 * store.shard(kinds.community_key("c")).size)
    else:
        usage = shutil.disk_usage(mesh.folder)._replace(free=store.shard(kinds.DIRECTORY_KEY).size)
        monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(BadInput, match=f"the {full} is over the limit for guests, which is 50%"):
        await guest.rate("c", "s", 0)
    await founder.rate("c", "s", 1)
    await guest.retract("c", rating.id)
    assert await feedback(founder) == 2


@pytest.mark.parametrize(
    ("limit", "value", "words"),
    [
        ("GUEST_WRITES_A_MINUTE", 12, "12 writes a minute"),
        ("GUEST_BYTES_AN_HOUR", 1_000, "1,000 bytes of records an hour"),
        ("GUEST_REQUESTS_A_SECOND", 1, "1 requests a second"),
    ],
)
async def test_fresh_keys_at_one_address_share_its_allowance(
    mesh, monkeypatch, limit, value, words
):
    monkeypatch.setattr(limits, limit, value)
    founder, refusals = await hosting(mesh, nodes=3), []

    async def flood(worker):
        for number in range(6):
            async with mesh.client(f"guest {worker} {number}") as guest:
                try:
                    await guest.rate("c", "s", 0)
                    await guest.trust("c", "s")
                except Unavailable as error:
                    refusals.append(str(error))

    async def member():
        for _ in range(10):
            await founder.rate("c", "kept", 1)

    await asyncio.gather(member(), *map(flood, range(3)))
    assert len(refusals) >= 3
    assert all(f"guests at 127.0.0.1 are over their limit of {words}" in r for r in refusals)
    assert (await founder.trust("c", "kept")).feedback == 10


async def test_each_address_has_its_own_allowance_and_all_together_have_one_more(mesh):
    await hosting(mesh)
    gate, refused = mesh.nodes[0].peer.gate, {}
    for number in range(2 * limits.GUESTS_TOGETHER):
        try:
            gate.charge_write(f"127.0.1.{number}", limits.GUEST_BYTES_AN_HOUR)
        except Throttled as error:
            refused[number] = str(error)
    assert min(refused) == limits.GUESTS_TOGETHER and "all guests together" in refused[min(refused)]


async def test_a_guests_connections_use_up_its_requests_and_a_members_do_not(mesh, monkeypatch):
    monkeypatch.setattr(limits, "GUEST_CONNECTION_COST", 10**6)
    await hosting(mesh)
    gate, source = mesh.nodes[0].peer.gate, "127.0.0.1"
    saved = limits.GUEST_REQUESTS_A_SECOND * limits.GUEST_SAVED_SECONDS
    gate.charge_request(source, saved)
    gate.charge_request(source, -saved)
    await mesh.client("guest")._session.overlay.hedger.transport.meet(mesh.addresses[0])
    await until(lambda: gate._requests._each.wait(source, saved))
    with pytest.raises(Throttled, match=r"a new connection counts as .* again in (\d|10) s"):
        gate.charge_request(source, saved)
    assert await feedback(mesh.client("founder")) == 1


async def test_refusals_are_counted_over_all_connections_of_an_address(mesh, monkeypatch):
    monkeypatch.setattr(limits, "GUEST_REQUESTS_A_SECOND", 0.01)
    monkeypatch.setattr(limits, "GUEST_REFUSALS_A_SECOND", 4)
    founder, node = await hosting(mesh), mesh.nodes[0].peer
    transports = [mesh.client(f"guest {n}")._session.overlay.hedger.transport for n in range(20)]
    await asyncio.gather(*(transport.meet(mesh.addresses[0]) for transport in transports))
    links = [transport._pool[node.me.id] for transport in transports]
    calls = (link.call("ping", (), 60) for link in links)
    errors = await asyncio.gather(*calls, return_exceptions=True)
    assert all(isinstance(error, Throttled) for error in errors)
    await until(lambda: sum(link.closed for link in links) >= 10)
    await founder.rate("c", "s", 1)


async def test_a_write_under_way_is_answered_before_its_connection_is_closed(mesh, monkeypatch):
    monkeypatch.setattr(limits, "GUEST_REFUSALS_A_SECOND", 0.01)
    await hosting(mesh)
    node, guest = mesh.nodes[0], mesh.client("guest")
    await guest.rate("c", "s", 0)
    link = guest._session.overlay.hedger.transport._pool[node.peer.me.id]

    async def refused_meanwhile(caller, record):
        node.peer.gate._requests.spend(caller.source, 10**6)
        with pytest.raises(Throttled):
            await link.call("ping", (), 60)

    monkeypatch.setattr(node.handlers, "vet", refused_meanwhile)
    await guest.rate("c", "s", 0)
    await until(lambda: link.closed)


async def test_a_guest_pays_for_the_refits_that_it_starts_but_not_the_first_fit(mesh, monkeypatch):
    founder, guest = await hosting(mesh), mesh.client("guest")
    pool, fit, fits = mesh.nodes[0].handlers._pool, FittedModel.__init__, []
    monkeypatch.setattr(FittedModel, "__init__", lambda *args: fits.append(fit(*args)))
    pool.cpu_time = lambda: 100 * len(fits)
    await guest.raters("c")
    await guest.rate("c", "s", 0)
    await guest.raters("c")  # This puts it in debt, and is still answered.
    await guest.rate("c", "s", 0)
    with pytest.raises(Throttled, match="5% of a processor's time"):
        await guest.raters("c")
    assert len(fits) == 2
    assert (await founder.trust("c", "s")).feedback == 3


def test_an_ipv6_customer_is_one_source():
    assert source_of("2001:db8:1:2a01::1") == source_of("2001:db8:1:2aff::2%eth0")
    assert source_of("2001:db8:1:2a01::1") != source_of("2001:db8:1:2b01::1")
    assert source_of("::ffff:192.0.2.7") == source_of("192.0.2.7") != source_of("192.0.2.8")


async def test_the_gateways_callers_are_guests_unless_they_have_a_token(mesh, monkeypatch):
    monkeypatch.setattr(limits, "GUEST_REQUESTS_A_SECOND", 0.2)
    await hosting(mesh)
    async with (
        gateway(mesh.nodes[0], Address("127.0.0.1", 0), "secret") as url,
        httpx.AsyncClient(base_url=url, trust_env=False) as http,
    ):
        answers = [await http.get("/v1/communities") for _ in range(6)]
        refused = next(answer for answer in answers if not answer.is_success)
        assert (refused.status_code, refused.json()["error"]) == (429, "throttled")
        for headers in {"Authorization": "Bearer secret"}, {"X-Forwarded-For": "192.0.2.7"}:
            assert (await http.get("/v1/communities", headers=headers)).is_success
        assert (await http.get("/healthz")).is_success


async def test_a_full_node_closes_connections_of_the_address_that_has_the_most(mesh, monkeypatch):
    monkeypatch.setattr(limits, "CONNECTIONS_IN", 8)
    founder = await hosting(mesh)
    transport, place = mesh.nodes[0].peer._setup.transport, Address.parse(mesh.addresses[0])
    with ExitStack() as sockets:

        def connect(source):
            made = socket.create_connection(place, source_address=(source, 0))
            return sockets.enter_context(made)

        connect("127.0.0.2")  # The oldest, the idlest, and with no handshake yet.
        for _ in range(20):
            connect("127.0.0.3")
        connect("127.0.0.4")
        await until(lambda: any(link.source == "127.0.0.4" for link in transport._inbound))
        sources = Counter(link.source for link in transport._inbound)
        assert sources == {"127.0.0.1": 1, "127.0.0.2": 1, "127.0.0.3": 5, "127.0.0.4": 1}
        await founder.rate("c", "s", 1)


async def test_guests_ratings_do_not_make_every_query_wait_for_a_refit(mesh, monkeypatch):
    monkeypatch.setattr(limits, "GUEST_CPU_SHARE", 1e-9)  # So that every fit is still recent.
    founder = await hosting(mesh)
    await founder.rank("c")
    for rater, provisional, count in (mesh.client("guest"), True, 2), (founder, False, 3):
        await rater.rate("c", "s", 0.5)
        ranking = await founder.rank("c")
        assert (ranking.provisional, ranking.services[0].feedback) == (provisional, count)
