"""Closed networks."""

from itertools import permutations

import pytest

from nodes import BadInput, Refused
from nodes.community.kinds import Listing, community_key
from overlay.network import Address, Network
from overlay.records import Record
from overlay.roster import ADMISSION, REVOCATION, ROSTER_KEY, Role, Roster
from tests.harness import identity, settled, until

FOUNDER = identity("founder")
TERMS = {"name": "club", "founders": frozenset([bytes.fromhex(FOUNDER.id)])}


@pytest.fixture
async def founder(mesh):
    await mesh.start(0, terms=TERMS)
    founder = mesh.client("founder")
    await founder.admit([identity(name).id for name in range(4)], "node")
    await mesh.grow(4, terms=TERMS)
    await founder.admit([identity("ann").id, identity("bob").id], "rater")
    return founder


def test_a_revocation_wins_in_any_order():
    network, key = Network(**TERMS), bytes(20)
    bodies = [(ADMISSION, "rater"), (REVOCATION, None), (ADMISSION, "importer")]
    records = [
        Record.sign(FOUNDER, network, ROSTER_KEY, kind, time, [role, [key]])
        for time, (kind, role) in enumerate(bodies)
    ]
    assert Roster(network, records[::2]).allows(key, Role.IMPORTER)
    assert not any(Roster(network, order).allows(key) for order in permutations(records))


async def test_an_outsider_can_neither_join_nor_write_nor_read(mesh, founder, caplog):
    await mesh.client("ann").rate("c", "s", 1)
    outsider, members = mesh.client("outsider"), list(mesh.nodes.values())
    for call in outsider.rate("c", "s", 0), outsider.rank("c"), outsider.status():
        with pytest.raises(Refused, match="not admitted"):
            await call
    for op, *args in ("read", ROSTER_KEY, b"", False), ("find", ROSTER_KEY), ("ping",):
        with pytest.raises(Refused):
            await outsider._session.overlay.ask_node(members[0].peer.me, op, *args)
    stranger = await mesh.start("stranger", terms=TERMS)
    assert "not admitted as node" in caplog.text
    assert f"admit --role node {stranger.identity.id}`" in caplog.text
    assert all(len(list(node.peer.view)) == 3 for node in members)
    assert not stranger.peer.store.shards
    await founder.admit([stranger.identity.id], "node")
    await until(lambda: len(list(stranger.peer.view)) == 4)


async def test_roles_are_kept_apart(mesh, founder, tmp_path):
    (file := tmp_path / "f.csv").write_text("rater,service,score\nx,s,1\n")
    ann = mesh.client("ann")
    with pytest.raises(Refused, match=f"as importer.*admit --role importer {ann.identity.id}`"):
        await ann.import_file("c", file)
    with pytest.raises(Refused, match="as rater"):
        await mesh.client(0).rate("c", "s", 1)
    with pytest.raises(Refused, match="not a founder"):
        await ann.admit([identity("outsider").id], "rater")
    smuggled = await mesh.client("outsider")._session.sign("c", Listing("s", "", "", False), 0)
    with pytest.raises(Refused, match="as importer"):
        await ann._session.overlay.put(smuggled)
    with pytest.raises(BadInput, match="founder cannot be revoked"):
        await founder.revoke([FOUNDER.id])
    await founder.admit([ann.identity.id], "importer")
    assert (await ann.import_file("c", file)).added == 1


async def test_a_node_refuses_an_admission_by_a_member(mesh, founder):
    ann = mesh.client("ann")
    body = ["node", [bytes(20)]]
    record = Record.sign(ann.identity, Network(**TERMS), ROSTER_KEY, ADMISSION, 0, body)
    with pytest.raises(Refused, match="not a founder"):
        await ann._session.overlay.put(record)


async def test_a_revoked_rater_stops_counting_everywhere(mesh, founder):
    ann, bob = mesh.client("ann"), mesh.client("bob")
    await ann.rate("c", "s", 0.9)
    await bob.rate("c", "s", 0.1)
    assert (await founder.trust("c", "s", model="mean")).trust == pytest.approx(0.5)
    away = mesh.nearest("c")[0]
    await mesh.stop(away)
    await founder.revoke([bob.identity.id])
    assert (await founder.trust("c", "s", model="mean")).trust == pytest.approx(0.9)
    with pytest.raises(Refused, match="revoked"):
        await bob.rate("c", "s", 0)
    await mesh.start(away, peers=[])
    await settled(mesh.client("ann"), "c", 1)
    answer = await mesh.client("ann").trust("c", "s", model="mean", verify=True)
    assert answer.feedback == 1
    assert {finding.verdict for finding in answer.verification} == {"honest"}
    assert [m.id for m in (await founder.members()).members if m.revoked] == [bob.identity.id]


async def test_a_revoked_node_is_replaced(mesh, founder):
    await founder.rate("c", "s", 1)
    root = mesh.nodes[mesh.nearest("c")[0]]
    await founder.revoke([root.identity.id])
    peers = [address for address in mesh.addresses if address != root.address]
    await settled(mesh.client("ann", peers), "c", 1, without=[root.identity.id])


@pytest.mark.parametrize("away", [False, True])
async def test_revoked_nodes_do_not_carry_on_as_a_network_of_their_own(mesh, founder, away):
    names = mesh.nearest("c")
    addresses = [mesh.nodes[name].address for name in names]
    ann = mesh.client("ann", addresses)
    await ann.rate("c", "s", 1)
    await settled(ann, "c", 1)
    for name in names[:2] * away:
        await mesh.stop(name)
    await mesh.client("founder", addresses[2:]).revoke([identity(n).id for n in names[:2]])
    for name, address in zip(names[:2] * away, addresses, strict=False):
        await mesh.start(name, listen=Address.parse(address))
    revoked = [mesh.nodes[name].peer for name in names[:2]]
    await until(lambda: all(peer.me.id in peer.roster.revoked for peer in revoked))

    for client in ann, mesh.client("bob", addresses):
        await client.rate("c", "s", 1)
    assert (await mesh.client("ann", addresses[2:]).trust("c", "s")).feedback == 3
    assert {peer.store.shard(community_key("c")).count for peer in revoked} == {1}
