"""`verify` against replicas that have been made to lie."""

import asyncio
import io
import time

import pytest

from nodes import BadInput, Unavailable
from nodes.audit import verify
from nodes.community import kinds
from overlay.records import Record, record_id
from overlay.roster import ADMISSION, ROSTER_KEY
from tests.harness import identity, settled, until


@pytest.fixture
async def client(mesh):
    await mesh.grow(3)
    for number in range(4):
        await mesh.client(f"rater {number}").rate("c", "s", 0.2)
    await settled(mesh.client(), "c", 4)
    return mesh.client()


def corrupt(node, op, change):
    honest = node.peer._operations[op].handler

    async def lying(*args):
        return change(await honest(*args))

    node.peer.provide(op, lying)


def add_to_reads(node, key, extra):
    """Each read of the shard also shows the bytes that `extra` gives."""
    honest = node.peer._operations["read"].handler

    async def lying(caller, asked, after, fresh):
        page, degraded = await honest(caller, asked, after, fresh)
        if asked == key and not after:
            page = sorted([*page, extra()], key=record_id)
        return [page, degraded]

    node.peer.provide("read", lying)


def blamed(answer):
    return {f.id: f.verdict for f in answer.verification if f.verdict != "honest"}


def entry(time_ms, tag=b"12345678"):
    return kinds.Batch.of([kinds.OwnEntry("s", time_ms, {"score": 10_000}, tag)])


def _alter(reply):
    return [[data[:-1] + bytes([data[-1] ^ 1]) for data in reply[0]], reply[1]]


@pytest.mark.parametrize(
    ("op", "change", "verdict"),
    [
        ("trust", lambda reply: reply | {"trust": 0.99}, "false"),
        ("trust", lambda reply: "nonsense", "false"),
        ("read", lambda reply: [reply[0][1:], reply[1]], "withheld"),
        ("read", lambda reply: [[], False], "withheld"),
        ("read", _alter, "forged"),
    ],
)
async def test_the_liar_is_named_and_the_answer_is_right(mesh, client, op, change, verdict):
    liar = mesh.nodes[mesh.nearest("c")[0]]
    corrupt(liar, op, change)
    answer = await client.trust("c", "s", model="mean", verify=True)
    assert (answer.trust, answer.feedback, answer.degraded) == (pytest.approx(0.2), 4, False)
    assert blamed(answer) == {liar.identity.id: verdict}


async def test_nobody_is_blamed_while_writes_land(mesh, client):
    async def write():
        writer = mesh.client("writer")
        while True:
            await writer.rate("c", "s", 0.5)

    writing = asyncio.create_task(write())
    for _ in range(5):
        ranking = await client.rank("c", model="mean", verify=True)
        assert not any(finding.is_dishonest for finding in ranking.verification)
    writing.cancel()


async def test_dead_replicas_are_not_called_liars(mesh, client):
    await mesh.stop(0)
    await mesh.stop(1)
    answer = await client.trust("c", "s", verify=True)
    assert answer.degraded and answer.feedback == 4
    assert {finding.verdict for finding in answer.verification} <= {"honest", "unreachable"}


async def test_a_forged_record_does_not_spread(mesh, client):
    liar = mesh.nodes[0]
    await mesh.stop(1)
    await mesh.stop(2)
    (mesh.folder / "1" / "records.sqlite3").unlink()
    fetched = []
    corrupt(liar, "fetch", lambda batch: fetched.append(1) or _alter([batch, None])[0])
    victim = await mesh.start(1)
    await until(lambda: len(fetched) > 3)
    assert not victim.peer.store.shards


@pytest.mark.parametrize("time_ms", [10**13, 2**62])
@pytest.mark.parametrize("body", [kinds.Retraction(bytes(8)), entry(10**13)])
async def test_a_record_from_the_future_is_left_out(mesh, client, body, time_ms):
    record, liar = await mesh.client("x")._session.sign("c", body, time_ms), mesh.nodes[0]
    add_to_reads(liar, record.key, lambda: record.data)
    answer = await client.trust("c", "s", verify=True)
    assert answer.at < time.time() + 1 and (answer.feedback, answer.degraded) == (4, False)
    # An honest node with a wrong clock can have taken it.
    assert not any(finding.is_dishonest for finding in answer.verification)


async def test_only_entries_move_the_time_and_only_a_little(mesh, client):
    session, ahead = client._session, int(time.time()) + 300
    records = [
        await session.sign("c", entry(ahead * 1000), (ahead + 60) * 1000),
        await session.sign("c", kinds.Retraction(bytes(8)), (ahead + 120) * 1000),
        await session.sign("c", entry((ahead + 3_600) * 1000, b"later..."), (ahead + 3_600) * 1000),
    ]
    await asyncio.gather(*(node.peer.store.add(records) for node in mesh.nodes.values()))
    answer = await client.trust("c", "s", verify=True)
    assert (answer.at, answer.feedback, blamed(answer)) == (ahead, 5, {})


async def test_a_replica_that_owns_to_being_cut_off_is_not_accused(mesh, client):
    def refuse(*_):
        raise Unavailable("the link is down")

    for node in mesh.nodes.values():
        for op in "poll", "survey", "fetch":
            node.peer.provide(op, refuse)
    record = await client._session.sign("c", entry(5), 5)
    await asyncio.gather(*(mesh.nodes[name].peer.store.add([record]) for name in (1, 2)))

    async def doubts():
        return not await mesh.nodes[0].peer.quorum.freshen(record.key)

    await until(doubts)
    answer = await client.trust("c", "s", verify=True)
    assert (answer.feedback, answer.degraded) == (5, False)
    assert blamed(answer) == {mesh.nodes[0].identity.id: "stale"}
    corrupt(mesh.nodes[1], "trust", refuse)
    assert (await client.trust("c", "s", verify=True)).degraded


async def test_a_liar_cannot_hide_by_swapping_records(mesh, client):
    sign, liar = mesh.client("x")._session.sign, mesh.nodes[0]
    spare = [await sign("c", kinds.Retraction(bytes([n]) * 8), 1) for n in range(9)]
    add_to_reads(liar, spare[0].key, lambda: spare.pop().data)
    corrupt(liar, "trust", lambda reply: reply | {"trust": 0.99})
    assert blamed(await client.trust("c", "s", verify=True))[liar.identity.id] == "withheld"


@pytest.mark.parametrize("signed", [False, True])
async def test_a_bad_copy_of_the_roster_is_dropped(mesh, signed):
    terms = {"founders": frozenset([bytes.fromhex(identity("founder").id)])}
    nodes = [await mesh.start(name, terms=terms) for name in range(3)]
    for address in mesh.addresses:
        admitting = mesh.client("founder", [address]).admit
        await until(lambda admit=admitting: admit([node.identity.id for node in nodes], "node"))
    await until(lambda: all(len(list(node.peer.view)) == 2 for node in nodes))
    client, outsider = mesh.client("founder"), identity("outsider")
    await client.rate("c", "s", 0.2)
    body = ["rater", [bytes.fromhex(outsider.id)]]
    forgery = Record.sign(outsider, nodes[0].peer.network, ROSTER_KEY, ADMISSION, 1, body)
    junk = forgery.data if signed else b"junk"
    add_to_reads(nodes[0], ROSTER_KEY, lambda: junk)
    assert (await client.trust("c", "s", verify=True)).feedback == 1
    assert (await client.export("c", io.StringIO())).count == 1
    assert len((await client.members()).members) == 3
    for node in nodes[1:]:
        add_to_reads(node, ROSTER_KEY, lambda: junk)
    with pytest.raises(Unavailable, match="forged roster"):
        await client.members()


async def test_rows_that_tie_may_come_in_another_order_but_not_with_other_values(mesh, client):
    for service in "abc":
        await client.rate("c", service, 0.5)
    swapper, liar = mesh.nodes[0], mesh.nodes[1]

    def reordered(*places):
        return lambda reply: reply | {"services": [reply["services"][i] for i in places]}

    corrupt(swapper, "rank", reordered(1, 0, 2, 3))
    corrupt(liar, "rank", reordered(3, 1, 2, 0))
    await settled(client, "c", 7)
    assert blamed(await client.rank("c", model="mean", verify=True)) == {liar.identity.id: "false"}


async def test_each_signature_is_checked_once_and_the_size_is_limited(client, monkeypatch):
    checked, verified = [], verify.verified
    monkeypatch.setattr(
        verify, "verified", lambda new, *rest: checked.extend(new) or verified(new, *rest)
    )
    await client.trust("c", "s", verify=True)
    assert len(checked) == 4
    client.verify_limit = 500
    with pytest.raises(BadInput, match="limit of 500 bytes"):
        await client.trust("c", "s", verify=True)
