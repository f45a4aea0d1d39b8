"""What earlier releases stored. Never write these fixtures again: add a new one beside them."""

import json
import shutil
from pathlib import Path

import pytest

from nodes import Refused
from tests.harness import closed_port, identity, until

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format-1"
FORMAT_2 = FORMAT_1.with_name("format-2")
FORMAT_3 = FORMAT_1.with_name("format-3")
DIGEST = "6af51191df328d9a8902c898609bae61"
"""Of the fixture's eight records, less the one that its retraction erases."""


async def assert_storage_is_whole(client):
    ranking = await client.rank("storage", model="mean")
    assert [(a.service, a.feedback) for a in ranking.services] == [("acme", 3), ("zed", 1)]
    assert [a.trust for a in ranking.services] == pytest.approx([0.7, 0.2])
    assert ranking.services[0].url == "https://acme.example"

    async def pruned():
        return (await client.status()).communities[0].digest == DIGEST

    await until(pruned)
    assert [c.community for c in (await client.communities()).communities] == ["storage"]


async def test_a_format_1_data_folder_opens_whole(mesh):
    folder = Path(shutil.copytree(FORMAT_1 / "node", mesh.folder / "old"))
    peers = folder / "peers.json"
    (remembered,) = json.loads(peers.read_text())["neighbours"].values()
    peers.write_text(peers.read_text().replace(remembered, closed_port()))
    node = await mesh.start("old")
    assert (node.identity.id, node.peer.network.name) == (identity(0).id, "fixture")
    assert [id_.hex() for id_ in node.peer.membership.partitions.lost] == [identity(1).id]
    await assert_storage_is_whole(mesh.client("ann"))
    with pytest.raises(Refused, match="revoked"):
        await mesh.client("bob").status()


async def test_a_format_1_signed_export_restores_whole(mesh):
    founder = bytes.fromhex(identity("founder").id)
    await mesh.start(0, terms={"name": "fixture", "founders": frozenset([founder])})
    client = mesh.client("founder")
    await client.admit([identity("ann").id], "rater")
    assert (await client.restore(FORMAT_1 / "storage.jsonl")).count == 8
    await assert_storage_is_whole(client)


async def assert_format_2_is_whole(ann):
    """It has a roll-up, a purge, a reply, a label that replaced another, and every detail."""
    ranking = await ann.rank("storage", model="mean")
    assert [(a.name, a.feedback) for a in ranking.services] == [
        ("mirror", 12),
        ("Acme", 1),
        ("Zed", 4),
    ]
    assert [a.trust for a in ranking.services] == pytest.approx([1, 0.8, 0.375])
    history = await ann.history("storage", "acme")
    assert [(e.name, e.comment, e.ref) for e in history.entries] == [
        ("Ann", "Fast and polite.", "order 17")
    ]
    assert [reply.text for reply in history.replies] == ["Thank you."]
    imports = (await ann.imports("storage")).imports
    assert [(each.rows, each.retracted) for each in imports] == [(2, False), (1, True)]
    assert [m.id for m in (await ann.members()).members if m.revoked] == [identity("cy").id]
    assert (await ann.status()).communities[0].digest == "b1183efcbdf195426b3581df1ef75fa9"


async def test_a_format_2_data_folder_opens_whole(mesh, caplog):
    shutil.copytree(FORMAT_2 / "node", mesh.folder / "old")
    await mesh.start("old")
    await assert_format_2_is_whole(mesh.client("ann"))
    assert not caplog.text


async def test_a_format_2_signed_export_restores_whole(mesh):
    founder = bytes.fromhex(identity("founder").id)
    await mesh.start(0, terms={"name": "fixture", "founders": frozenset([founder])})
    await mesh.client("founder").restore(FORMAT_2 / "storage.jsonl")
    await assert_format_2_is_whole(mesh.client("ann"))


async def assert_format_3_is_whole(guest):
    """It has two charters, purges from before and under them, codes, a guest and a proposal."""
    history = await guest.history("storage", "acme", model="mean", verify=True)
    assert sorted(entry.name for entry in history.entries) == sorted(
        ["Ann", identity("guest").id, identity("founder").id]
    )
    assert [(reply.text, reply.from_provider) for reply in history.replies] == [("Thanks.", True)]
    assert [finding.verdict for finding in history.verification] == ["honest"]
    members = await guest.members()
    assert (members.founders, members.guests, members.by_majority) == (
        sorted(identity(name).id for name in "bcd"),
        "rate",
        True,
    )
    assert [m.id for m in members.members if m.revoked] == [identity("cy").id]
    assert [m.id for m in members.members if m.former_founder] == [identity("founder").id]
    assert [i.state for i in (await guest.invitations()).invitations] == ["used", "withdrawn"]
    assert [p.what for p in (await guest.pending()).pending] == ["let no guests in"]
    assert (await guest.status()).communities[0].digest == "42395a486f25723453a0c49abd81eb79"


async def test_a_format_3_data_folder_opens_whole(mesh, caplog):
    shutil.copytree(FORMAT_3 / "node", mesh.folder / "old")
    await mesh.start("old")
    await assert_format_3_is_whole(mesh.client("guest"))
    assert not caplog.text


async def test_a_format_3_signed_export_restores_whole(mesh):
    founder = bytes.fromhex(identity("founder").id)
    await mesh.start(0, terms={"name": "fixture", "founders": frozenset([founder])})
    await mesh.client("d").restore(FORMAT_3 / "storage.jsonl")
    await assert_format_3_is_whole(mesh.client("guest"))
