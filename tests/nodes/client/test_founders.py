"""Three founders on real nodes: no one key can destroy the network, and any one can be replaced."""

import asyncio
from contextlib import suppress
from unittest.mock import AsyncMock

import pytest

from nodes import BadInput, Refused
from nodes.client.administration.codes import Code
from nodes.client.administration.joining import accept
from nodes.client.administration.purging import stored_purges
from nodes.community import kinds
from overlay.errors import Unavailable
from overlay.network import Address
from overlay.records import Record
from overlay.roster import ROSTER_KEY, acts
from tests.harness import Mesh, identity, settled, until

A, B, C, D, ANN, BOB = (identity(name).id for name in ("a", "b", "c", "d", "ann", "bob"))
TERMS = {"name": "club", "founders": frozenset(map(bytes.fromhex, (A, B, C)))}
KEY = kinds.community_key("c")


@pytest.fixture
async def founders(mesh):
    """Of three nodes, on which Ann and Bob have each rated once. There is no charter yet."""
    await mesh.start(0, terms=TERMS)
    await mesh.client("c").admit([identity(name).id for name in range(3)], "node")
    await mesh.grow(3, terms=TERMS)
    await mesh.client("c").admit([ANN, BOB], "rater")
    for name in "ann", "bob":
        await mesh.client(name).rate("c", "s", 1)
    return [mesh.client(name) for name in "abc"]


async def charter(proposer, approver, *ids, **options):
    proposal = await proposer.founders(ids, **options)
    assert (proposal.pending, proposal.approvals, proposal.needed) == (True, 1, 2)
    assert not (await approver.approve(proposal.id)).pending


async def feedback(client):
    return (await client.trust("c", "s", model="mean")).feedback


def signed(client, mesh, kind, value, *ids, time=1):
    network = next(iter(mesh.nodes.values())).peer.network
    body = [value, [bytes.fromhex(id_) for id_ in ids]]
    return Record.sign(client.identity, network, ROSTER_KEY, kind, time, body)


async def lone_acts(mesh, client):
    """What an earlier release would have let one founder do."""
    return [
        signed(client, mesh, acts.REVOCATION, None, ANN, identity(0).id),
        signed(client, mesh, acts.ADMISSION, "node", client.identity.id),
        await client._session.sign("c", kinds.Purge([bytes.fromhex(ANN)]), 1),
    ]


async def test_one_stolen_key_does_nothing_grave_and_the_others_replace_it(mesh, founders):
    a, b, thief = founders
    await charter(a, b, A, B, C)
    asked = [
        await thief.revoke([ANN, identity(0).id]),
        await thief.purge("c", ANN),
        await thief.admit(C, "node"),
        await thief.guests("rate"),
        await thief.founders([C]),
        invitation := await thief.invite("node"),
    ]
    for decision in asked:
        assert (await thief.approve(decision.id)).pending
    assert [(p.approvals, p.needed) for p in (await a.pending()).pending] == [(1, 2)] * 6
    with pytest.raises(Refused, match="waits for a majority"):
        await accept(Code.parse(invitation.code), identity("accomplice"))

    records = await lone_acts(mesh, thief)
    for record in records:
        with pytest.raises(Refused, match="majority"):
            await thief._session.overlay.put(record)
    with pytest.raises(Refused, match="one at a time"):
        await thief._session.overlay.ask_node(mesh.nodes[0].peer.me, "roster", [records[0].data])

    # Through repair: from a node with the stolen key, and from an admitted node's own disk.
    outsider = await mesh.start("c", terms=TERMS)
    await outsider.peer.store.add(records)
    hostile = mesh.nodes[2].peer._keeper
    hostile._discard_unauthorised_purges = AsyncMock()
    await mesh.nodes[2].peer.store.add(records)
    honest = [mesh.nodes[name].peer for name in (0, 1)]
    await until(lambda: all(records[0].id in peer.roster.records for peer in honest))
    await until(lambda: any(records[2].id in peer.reconciler.refused for peer in honest))
    for peer in honest:
        assert outsider.peer.me not in list(peer.view) and not peer.roster.revoked
        assert (peer.store.shard(KEY).count, peer.store.shard(KEY).superseders.erased) == (2, set())
    await mesh.stop("c")
    del hostile._discard_unauthorised_purges

    spare_code = (await thief.invite()).code
    await charter(a, b, A, B, D)
    assert (await a.members()).founders == sorted([A, B, D])
    assert (await a.pending()).pending == []
    await settled(a, "c", 2)
    for attempt in thief.admit(D, "rater"), thief.rank("c"), thief.approve(asked[0].id):
        with pytest.raises(Refused, match="not admitted"):
            await attempt
    with pytest.raises(Refused, match="lapsed"):
        await mesh.client("accomplice").join(spare_code)
    await mesh.client("d").approve((await a.revoke(C)).id)
    assert [member.id for member in (await b.members()).members if member.revoked] == [C]


async def test_two_founders_replace_a_lost_key_and_all_that_it_did_stays(mesh, founders, tmp_path):
    a, b, lost = founders
    await lost.rate("c", "s", 1)
    await lost.purge("c", BOB)
    await lost.admit(ANN, "rater", label="Ann")
    await mesh.client("cy").join((await lost.invite(label="Cy")).code)
    await charter(a, b, A, B, D)
    await mesh.client("cy").rate("c", "s", 1)
    answer = await mesh.client("d").trust("c", "s", model="mean", verify=True)
    assert (answer.feedback, {f.verdict for f in answer.verification} - {"behind"}) == (
        3,
        {"honest"},
    )
    assert sorted((await a.members()).labels.values()) == ["Ann", "Cy"]

    # The same command by a second founder is an approval. A node that was away catches up.
    await mesh.stop(2)
    assert (await a.purge("c", ANN)).pending and await feedback(a) == 3
    assert not (await mesh.client("d").purge("c", ANN)).pending and await feedback(a) == 2
    await mesh.start(2, terms=TERMS)
    await settled(mesh.client("a"), "c", 2)

    await a.backup(file := tmp_path / "backup.jsonl")
    async with Mesh(tmp_path / "new") as new:
        await new.start("new", terms=TERMS)
        with pytest.raises(Refused):
            await new.client("cy").restore(file)
        later_founder = new.client("d")
        for _ in "once", "again":
            await later_founder.restore(file)
        assert await later_founder.members() == await a.members()
        assert await feedback(new.client("cy")) == 2
        assert "will refuse the one at" in (await later_founder.invite("node")).warnings[0]
    async with Mesh(tmp_path / "same keys") as same:
        for name in range(3):
            await same.start(name, terms=TERMS)
        # A node that has not fetched the whole roster yet can still stop a restore. Repeating it
        # is safe, and must end with everything restored.
        async with asyncio.timeout(60):
            while True:
                with suppress(Refused, Unavailable):
                    await same.client("d").restore(file)
                    if await feedback(same.client("d")) == 2:
                        break
                await asyncio.sleep(0.2)
    async with Mesh(tmp_path / "pair") as pair:
        await pair.start("x", terms=TERMS)
        await pair.client("a").admit([identity(name).id for name in "xy"], "node")
        await pair.start("y", terms=TERMS)
        with pytest.raises(Refused, match="would shut out nodes"):
            await pair.client("a").restore(file)


async def test_what_one_founder_did_at_a_node_that_missed_the_charter_is_undone(mesh, founders):
    a, b, _ = founders
    await a.upgrade()
    await settled(a, "c", 2)
    await mesh.stop(2)
    await charter(a, b, A, B, C)
    others = {name: mesh.nodes[name].address for name in (0, 1)}
    for name in others:
        await mesh.stop(name)
    unaware = (await mesh.start(2, terms=TERMS, peers=[])).peer
    thief = mesh.client("c")
    everyone = signed(thief, mesh, acts.REVOCATION, None, *(identity(n).id for n in range(3)))
    for record in (await lone_acts(mesh, thief))[2], everyone:
        await thief._session.overlay.ask_node(unaware.me, "put", record.data)
    await until(lambda: unaware.store.shard(KEY).count == 2)  # The purge, and Bob's rating.
    assert unaware.store.shard(KEY).superseders.erased and len(unaware.roster.revoked) == 3
    for name in others:
        await mesh.start(name, terms=TERMS, peers=[], listen=Address.parse(others[name]))
    await until(lambda: all(len(list(node.peer.view)) == 2 for node in mesh.nodes.values()))
    await settled(mesh.client("ann"), "c", 2)


async def test_a_charter_is_approved_only_if_it_changes_nothing_else(mesh, founders):
    a, b, thief = founders
    stale = await a.founders([A, B, C])
    await b.revoke(BOB)
    with pytest.raises(Refused, match="would undo"):
        await b.approve(stale.id)
    await charter(a, b, A, B, C)
    assert await feedback(a) == 1

    in_force, hidden = mesh.nodes[0].peer.roster.standing.charter, (await lone_acts(mesh, thief))[0]
    trojan = signed(thief, mesh, acts.PROPOSAL, [in_force, acts.CHARTER, [hidden.id]], A, B, C)
    await thief._session.overlay.put(trojan)
    with pytest.raises(Refused, match="would give effect"):
        await a.approve(trojan.id.hex())

    second_thoughts = await a.revoke(ANN)
    with pytest.raises(Refused, match="only the founder who made"):
        await b.withdraw(second_thoughts.id)
    await a.withdraw(second_thoughts.id)
    with pytest.raises(Refused, match="withdrawn"):
        await thief._session.overlay.put(
            signed(thief, mesh, acts.APPROVAL, None, second_thoughts.id)
        )

    await thief.admit(identity("accomplice").id, "importer")
    await charter(a, b, A, B, D, disown=True)
    assert identity("accomplice").id not in [member.id for member in (await a.members()).members]


async def test_a_sole_founder_hands_over_and_cannot_come_back(mesh):
    await mesh.start(0, terms={"name": "club", "founders": frozenset([bytes.fromhex(A)])})
    a, b = mesh.client("a"), mesh.client("b")
    with pytest.raises(BadInput, match="number of founders"):
        await a.founders([])
    proposal = await a.founders([B, C, D])
    assert (proposal.approvals, proposal.needed) == (1, 3)
    with pytest.raises(Refused, match="as rater"):
        await b.rate("c", "s", 1)
    assert (await b.approve((await b.pending()).pending[0].id)).pending
    assert not (await mesh.client("c").approve(proposal.id[:16])).pending
    await b.admit(A, "rater")
    with pytest.raises(Refused, match="not a founder"):
        await a._session.overlay.put(signed(a, mesh, acts.PROPOSAL, [b"", acts.CHARTER, []], A))
    # The last approval may come from the founder whom it removes.
    assert not (await b.approve((await mesh.client("c").founders([C])).id)).pending


@pytest.fixture
async def chartered(mesh):
    """The three founders of one node, who act by majority."""
    await mesh.start(0, terms=TERMS)
    a, b, c = (mesh.client(name) for name in "abc")
    await charter(a, b, A, B, C)
    return a, b, c


async def test_a_back_dated_proposal_cannot_swallow_a_change_of_policy(mesh, chartered):
    a, b, thief = chartered
    forgotten = await a.guests("read")
    await b.approve((await a.guests("rate")).id)
    in_force = mesh.nodes[0].peer.roster.standing.charter
    decoy = signed(thief, mesh, acts.PROPOSAL, [in_force, acts.GUESTS, "none"])
    await thief._session.overlay.put(decoy)
    with pytest.raises(Refused, match="older than the guests' policy"):
        await b.approve(forgotten.id)
    await b.approve((await a.guests("none")).id)
    assert ((await a.members()).guests, (await a.pending()).pending) == ("none", [])


async def test_a_founder_cannot_stop_its_removal_by_proposing_and_withdrawing_it(chartered):
    a, b, thief = chartered
    decoy = await thief.founders([A, B, D])
    removal = await a.founders([A, B, D])
    await thief.withdraw(decoy.id)
    assert not (await b.approve(removal.id)).pending
    assert (await a.members()).founders == sorted([A, B, D])


async def test_a_removed_founder_leaves_no_code_for_a_node_and_no_hidden_label(mesh, chartered):
    a, b, leaver = chartered
    invitation = await leaver.invite("node")
    await a.approve(invitation.id)
    await b._session.overlay.put(signed(b, mesh, acts.APPROVAL, None, invitation.id))
    await a.admit(ANN, "rater", label="Ann")
    await leaver._session.overlay.put(signed(leaver, mesh, acts.INVITATION, ["rater", 0], ANN))
    await charter(a, b, A, B, D)
    with pytest.raises(Refused, match="lapsed"):
        await accept(Code.parse(invitation.code), identity("accomplice"))
    assert (await a.members()).labels == {ANN: "Ann"}


async def test_a_label_cannot_pass_a_node_off_as_a_rater(chartered):
    a, _, thief = chartered
    await thief.admit(node := identity(0).id, "rater", label="A spammer")
    await thief.revoke(node)
    assert (await a.pending()).pending[0].what == f"revoke the node {node} ('A spammer')"


async def test_a_members_own_purges_do_not_swell_the_first_charter(mesh, founders):
    await mesh.client("ann")._write("c", kinds.Purge([bytes.fromhex(ANN) + bytes(8)]))
    await founders[0].purge("c", BOB)
    assert [purge.author.hex() for purge in await stored_purges(founders[0]._session)] == [A]
