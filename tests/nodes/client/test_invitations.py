"""Invitations: a code works once, expires, can be withdrawn, and is never logged."""

import asyncio
import logging
import time
from dataclasses import replace
from pathlib import Path

import pytest

from nodes import BadInput, BlockingClient, Client, Refused, Unavailable
from nodes.client.administration import upgrading
from nodes.client.administration.codes import Code
from nodes.client.administration.joining import accept
from nodes.daemon import invited
from nodes.server.config import NodeConfig
from overlay.network import Network
from overlay.roster import Role
from overlay.runtime import Runtime
from tests.harness import cli, closed_port, identity, until

TERMS = {"name": "club", "founders": frozenset([bytes.fromhex(identity("founder").id)])}


@pytest.fixture
async def founder(mesh):
    await mesh.start(0, terms=TERMS)
    return mesh.client("founder")


async def add_node(mesh, founder, name):
    joined = await accept(Code.parse((await founder.invite("node")).code), identity(name))
    await mesh.start(name, terms=TERMS, peers=joined.peers)
    await until(lambda: all(len(list(n.peer.view)) == name for n in mesh.nodes.values()))


async def states(client):
    return [each.state for each in (await client.invitations()).invitations]


async def test_a_code_admits_one_key_under_its_label_and_leaves_no_trace(mesh, founder, caplog):
    caplog.set_level(logging.DEBUG)
    invitation = await founder.invite(label="Ann Lee")
    assert invitation.code not in repr(invitation) and "first node" in invitation.warnings[0]
    async with Client(identity=identity("ann")) as ann:
        wrapped = f" {invitation.code[:70]}\n{invitation.code[70:]}\n"
        for code in wrapped, invitation.code:
            assert (await ann.join(code)).label == "Ann Lee"
        await ann.rate("c", "s", 1)
    async with Client(identity=identity("ann")) as later:
        assert [rater.name for rater in (await later.raters("c")).raters] == ["Ann Lee"]
    with pytest.raises(Refused, match="used already"):
        await mesh.client("bob").join(invitation.code)
    with pytest.raises(Refused, match="has been used"):
        await founder.withdraw(invitation.id)
    secret = Code.parse(invitation.code).secret
    stored = b"".join(f.read_bytes() for f in mesh.folder.parent.rglob("*") if f.is_file())
    assert secret not in stored and invitation.code.encode() not in stored
    assert invitation.code not in caplog.text and secret.hex() not in caplog.text
    await founder.revoke(identity("ann").id)
    assert (await founder.members()).labels == {}
    with pytest.raises(Refused, match="revoked"):
        await mesh.client("ann").join(invitation.code)


async def test_a_code_expires_by_the_nodes_clock_and_can_be_withdrawn(mesh):
    class Clock(Runtime):
        ahead = 0

        def wall_time(self):
            return time.time() + self.ahead

    await mesh.start(0, terms=TERMS, runtime=(clock := Clock()))
    founder = mesh.client("founder")
    brief, by_id, by_code, lasting = [
        await founder.invite(expires=expires) for expires in ("90s", "7d", "7d", 3600)
    ]
    await founder.withdraw(by_id.id[:16])
    await founder.withdraw(by_code.code)
    clock.ahead = 120
    for invitation, reason in (brief, "expired at"), (by_id, "withdrawn"), (by_code, "withdrawn"):
        with pytest.raises(Refused, match=reason):
            await mesh.client("ann").join(invitation.code)
    await mesh.client("ann").join(lasting.code)
    assert (await states(founder))[1:] == ["withdrawn", "withdrawn", "used"]


async def test_of_many_who_use_a_code_at_once_exactly_one_joins(mesh, founder):
    for name in 1, 2:
        await add_node(mesh, founder, name)
    code = (await founder.invite()).code
    joins = (mesh.client(f"rival {n}").join(code, save=False) for n in range(6))
    outcomes = await asyncio.gather(*joins, return_exceptions=True)
    assert sum(not isinstance(outcome, Refused) for outcome in outcomes) == 1
    assert await states(founder) == ["used"] * 3


async def test_a_code_used_on_both_sides_of_a_partition_waits_for_a_founder(mesh, founder):
    await add_node(mesh, founder, 1)
    code = Code.parse((await founder.invite()).code)
    for name, away in ("ann", 1), ("bob", 0):
        await mesh.stop(away)
        if name == "bob":
            await mesh.start(1, terms=TERMS, peers=[])
        await accept(replace(code, peers=[closed_port(), *mesh.addresses]), identity(name))
    await mesh.start(0, terms=TERMS)
    await until(lambda: all(n.peer.roster.standing.contested for n in mesh.nodes.values()))
    for name in "ann", "bob":
        with pytest.raises(Refused, match="same invitation"):
            await mesh.client(name).rate("c", "s", 1)
    founder = mesh.client("founder")
    assert sum(member.contested for member in (await founder.members()).members) == 2
    await founder.admit(identity("ann").id, "rater")
    await mesh.client("ann").rate("c", "s", 1)


async def test_a_code_in_the_wrong_place_is_not_spent(mesh, founder, tmp_path):
    person, node = (await founder.invite()).code, (await founder.invite("node")).code
    config = NodeConfig(tmp_path / "new")
    with pytest.raises(BadInput, match="node --join"):
        await mesh.client("ann").join(node)
    with pytest.raises(BadInput, match="not a node"):
        invited(config, person)
    with pytest.raises(BadInput, match="settings name another"):
        invited(replace(config, terms={"name": "other"}), node)
    assert invited(config, node, accepting=False).network().name == "club"
    assert await states(founder) == ["open", "open"] and not Path(config.data).exists()


async def test_a_node_starts_again_with_its_code_while_its_peers_are_down(mesh, founder):
    code = (await founder.invite("node")).code
    config = NodeConfig(mesh.folder / "1")
    config = await asyncio.to_thread(invited, config, code)
    await mesh.start(1, terms=config.terms, peers=config.peers)
    await until(lambda: list(mesh.nodes[1].peer.view))
    for name in 0, 1:
        await mesh.stop(name)
    assert invited(NodeConfig(config.data), code).network() == config.network()
    with pytest.raises(Unavailable, match="no node in the code"):
        await accept(Code.parse(code), identity("late"))


async def test_a_damaged_code_is_named_as_such_and_never_quoted(founder):
    code = (await founder.invite()).code
    typos = (code[:at] + "ab"[code[at] == "a"] + code[at + 1 :] for at in range(len(code) - 1))
    for damaged in [*(code[:size] for size in range(len(code))), *typos, None, code + "é"]:
        with pytest.raises(BadInput, match=r"cut short or mistyped|not an invitation's") as error:
            Code.parse(damaged)
        assert len(str(error.value)) < 80
    for expires in 0, "-1d", "soon", "9999d":
        with pytest.raises(BadInput):
            await founder.invite(expires=expires)


async def test_the_blocking_client_joins_too(founder):
    code = (await founder.invite()).code

    def join_and_rate():
        with BlockingClient(identity=identity("ann")) as client:
            client.join(code, save=False)
            return client.rate("c", "s", 1).copies

    assert await asyncio.to_thread(join_and_rate) == 1


async def test_format_3_waits_for_every_admitted_node(mesh, founder, monkeypatch):
    monkeypatch.setattr(upgrading, "_JOINING_SECONDS", 0.1)
    await founder.admit([identity(name).id for name in (0, "absent")], "node")
    await founder.admit(founder.identity.id, "rater", label="Not a node")
    with pytest.raises(Unavailable, match=rf"did not answer: {identity('absent').id}\. "):
        await founder.invite()
    assert not mesh.nodes[0].peer.roster.is_upgraded
    await founder.upgrade(force=True)
    await founder.invite()


@pytest.mark.parametrize("command", [["network", "init", "n", "--founder"], ["id"], []])
def test_a_code_in_the_wrong_place_is_not_quoted(command):
    code = Code(Network("club"), ["127.0.0.1:1"], Role.RATER, bytes(32)).text()
    error = cli(*command, code, status=2).stderr
    assert "<an invitation's code>" in error and code[10:40] not in error
