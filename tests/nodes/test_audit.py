"""`verify` against replicas that have been made to lie."""

import asyncio

import pytest

from tests.harness import settled, until


@pytest.fixture
async def client(mesh):
    await mesh.grow(3)
    for number in range(4):
        await mesh.client(f"rater {number}").rate("c", "s", 0.2)
    await settled(mesh.client(), "c", 4)
    return mesh.client()


def corrupt(node, op, change):
    honest, count = node.peer._operations[op]

    async def lying(*args):
        return change(await honest(*args))

    node.peer._operations[op] = lying, count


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
    blamed = {f.id: f.verdict for f in answer.verification if f.verdict != "honest"}
    assert blamed == {liar.identity.id: verdict}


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
