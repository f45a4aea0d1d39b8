"""Automatic feedback stays small, and loses no count and no mean."""

import asyncio
import io
import itertools
import os
import shutil
import subprocess
import sys
import time
from contextvars import ContextVar
from random import Random

import pytest

from nodes.client import rollups
from nodes.client.rollups import Row, Stream
from nodes.community import kinds
from nodes.config import home
from overlay.network import Address
from tests.harness import Mesh, identity, until
from tests.releases import release_environment

ROUNDS = int(os.environ.get("TRUSTMESH_TEST_ROUNDS", 3))
"""Of cloning a home. Set it higher for a long sweep."""
OLD_RUN = """
import sys
from nodes import BlockingClient, Identity
with BlockingClient(sys.argv[1], Identity.open(sys.argv[2])) as c, c.observe("apis", "MirrorA"):
    pass
"""


def observe(client, count, service="a", failing=0, **options):
    for number in range(count):
        with client.observe("apis", service, **options) as call:
            if number < failing:
                call.fail()


async def totals(client, service="a"):
    answer = await client.trust("apis", service, model="mean")
    return answer.feedback, answer.by_criterion["success"]


def records_on(node):
    return node.peer.store.shard(kinds.community_key("apis")).count


def test_a_stream_keeps_every_count_and_sum_in_few_rows():
    random, stream, raw = Random(1), Stream(), []
    for send in range(700):
        new = [
            Row(1, send, (10_000 * (random.random() < 0.9),)) for _ in range(random.randint(1, 30))
        ]
        stream, raw = stream.advanced({"a": new}), raw + new
        rows = [row for series in stream.standing for row in series["a"]]
        assert len(rows) <= rollups.ROWS * (send + 1).bit_count()
    assert sum(rows[1:], rows[0]) == sum(raw[1:], raw[0])
    assert [row.time_ms for row in rows] == sorted(row.time_ms for row in rows)


def test_merging_keeps_an_outage_and_the_latest_change_apart():
    outcomes = [1] * 5_000 + [0] * 200 + [1] * 5_000 + [0] * 5
    rows = rollups.merged([Row(1, at, (10_000 * x,)) for at, x in enumerate(outcomes)])
    assert len(rows) == rollups.ROWS
    assert {row.means[0] for row in rows} == {0, 10_000}
    assert rows[-1].means == [0]


async def test_a_burst_is_counted_whole_in_a_few_bytes(mesh):
    node, client = await mesh.start(0), mesh.client()
    for _ in range(5):
        observe(client, 2_500, failing=250)
        assert (await client.flush()).dropped == 0
    assert await totals(mesh.client("other")) == (12_500, pytest.approx(0.9, abs=1e-4))
    await until(lambda: records_on(node) == 2)
    assert node.peer.store.shard(kinds.community_key("apis")).size < 2_000


async def test_an_outage_of_the_overlay_loses_no_observation(mesh):
    client = mesh.client(peers=[(await mesh.start(0)).local_address])
    address = mesh.nodes[0].address
    await mesh.stop(0)
    observe(client, 12_000, failing=3_000)
    assert (await client.flush()).waiting == 12_000
    await mesh.start(0, listen=Address.parse(address))
    assert (await client.flush()).sent == 12_000
    assert await totals(client) == (12_000, pytest.approx(0.75, abs=1e-4))


async def test_runs_from_cron_share_one_stream(mesh):
    node = await mesh.start(0)
    for run in range(16):
        async with mesh.client() as client:
            observe(client, 1, failing=run % 2)
    assert await totals(mesh.client()) == (16, pytest.approx(0.5, abs=1e-4))
    # Each run after the first writes a claim and a send, so the stream ends at number 0b11111.
    await until(lambda: records_on(node) == 5)


@pytest.mark.parametrize("sends", range(1, 20))
def test_a_claim_replaces_the_latest_record_and_changes_no_count(sends):
    stream = Stream()
    for send in range(sends):
        stream = stream.advanced({"a": [Row(1, send, (10_000,))]})
    claimed = stream.claimed()
    assert claimed.sequence - (claimed.sequence & -claimed.sequence) < stream.sequence
    assert len(claimed.standing) == claimed.sequence.bit_count()
    assert sum(map(rollups.observations_in, claimed.standing)) == sends


@pytest.mark.parametrize(("nodes", "copies"), [(1, 2), (3, 2), (3, 3), (3, 5)])
async def test_copies_of_one_home_that_send_at_once_all_count(
    mesh, tmp_path, monkeypatch, nodes, copies
):
    await mesh.grow(nodes)
    async with mesh.client() as first:
        observe(first, 1)
    original, expected, random = home(), 1, Random(copies)
    homes = ContextVar("home")
    monkeypatch.setattr(rollups, "home", homes.get)

    async def run(folder, count, sends):
        homes.set(folder)
        async with mesh.client() as client:
            await client.is_listed("apis", "a")  # So that all are connected, and start together.
            await start.wait()
            for _ in range(sends):
                observe(client, count)
                outcome = await client.flush(30)
        assert (outcome.sent, outcome.dropped) == (count * sends, 0)
        return outcome.sent

    for round_ in range(ROUNDS):
        folders = [shutil.copytree(original, tmp_path / f"{round_}-{n}") for n in range(copies)]
        start = asyncio.Barrier(copies)
        runs = (run(folder, 3**n, random.randint(1, 2)) for n, folder in enumerate(folders))
        expected += sum(await asyncio.gather(*runs))
        answer = await mesh.client("other").trust("apis", "a", model="mean")
        assert (answer.feedback, list(answer.by_criterion)) == (expected, ["latency", "success"])
        original = random.choice(folders)


async def test_a_home_that_the_second_release_parked_in_loses_nothing(mesh, tmp_path):
    await mesh.start(0)
    (key := tmp_path / "user.key").write_bytes(identity("user").private_pem())
    command = [sys.executable, "-P", "-c", OLD_RUN, mesh.addresses[0], key]
    for round_ in 1, 2:
        environment = release_environment(2, tmp_path)
        await asyncio.to_thread(subprocess.run, command, env=environment, check=True)
        async with mesh.client() as client:
            observe(client, 1, "other")
        answers = (await mesh.client().rank("apis", model="mean")).services
        assert {a.name: a.feedback for a in answers} == {"MirrorA": round_, "other": round_}


async def test_a_service_keeps_its_spelling_from_run_to_run(mesh):
    await mesh.start(0)
    for service in "MirrorA", "MirrorB", "MirrorB", "mirrora", "MirrorB":
        async with mesh.client() as client:
            observe(client, 1, service)
        assert (await mesh.client().trust("apis", "mirrora")).name == "MirrorA"


async def test_two_processes_with_one_key_lose_nothing(mesh):
    await mesh.start(0)
    async with mesh.client() as earlier:
        observe(earlier, 1)
    one, other = mesh.client(), mesh.client()
    for _ in range(4):
        for client in one, other:
            observe(client, 3)
            await client.flush()
    assert (await totals(one))[0] == 25


async def test_a_home_restored_from_a_backup_loses_and_repeats_nothing(mesh, tmp_path):
    await mesh.start(0)
    for run in range(8):
        if run == 3:
            shutil.copytree(home(), tmp_path / "backup")
        if run == 6:
            shutil.rmtree(home())
            shutil.copytree(tmp_path / "backup", home())
        async with mesh.client() as client:
            observe(client, 10**run if run < 3 else 1)
    assert (await totals(mesh.client()))[0] == 111 + 5


async def test_a_stream_is_not_carried_into_another_network_of_the_same_name(mesh, tmp_path):
    await mesh.start(0)
    async with mesh.client() as client:
        observe(client, 5)
    async with Mesh(tmp_path / "other") as other:
        await other.start(0)
        async with other.client() as client:
            observe(client, 1)
        assert (await totals(other.client()))[0] == 1


async def test_more_services_than_a_stream_takes_go_in_another(mesh, monkeypatch):
    monkeypatch.setattr(rollups, "SERVICES", 2)
    await mesh.start(0)
    client = mesh.client()
    for _ in range(3):
        for service in "abcde":
            observe(client, 2, service)
        await client.flush()
    assert [a.feedback for a in (await client.rank("apis")).services] == [6] * 5


async def test_rolled_up_feedback_is_verified_exported_and_retracted(mesh, tmp_path):
    await mesh.grow(3)
    client = mesh.client()
    for _ in range(3):
        observe(client, 40, "Api", failing=10)
        await client.flush()
    answer = await client.trust("apis", "api", verify=True)
    assert (answer.name, answer.feedback) == ("Api", 120)
    assert not any(finding.is_dishonest for finding in answer.verification)
    await client.export("apis", tmp_path / "apis.csv")
    await client.import_file("copy", tmp_path / "apis.csv")
    copy, original = [await client.trust(name, "api", model="mean") for name in ("copy", "apis")]
    assert (copy.feedback, copy.trust) == (120, pytest.approx(original.trust))
    await client.retract("apis", (await client.history("apis", "api")).entries[0].id)
    observe(client, 2, "api")
    await client.flush()
    assert (await totals(client, "api"))[0] == 2
    await client.export("apis", out := io.StringIO(), signed=True)
    assert len(out.getvalue().splitlines()) == 3


async def test_a_restore_keeps_every_record_of_a_stream(mesh, tmp_path, monkeypatch):
    await mesh.start(0)
    client, clock = mesh.client(), itertools.count(time.time_ns(), -(10**6))
    with monkeypatch.context() as patch:  # So that the records' times do not give their order.
        patch.setattr(time, "time_ns", lambda: next(clock))
        for _ in range(15):
            observe(client, 2)
            await client.flush()
    await client.backup(file := tmp_path / "backup.jsonl")
    async with Mesh(tmp_path / "new") as new:
        node = await new.start(0)
        write, one_at_a_time = node.peer.quorum.write, asyncio.Lock()

        async def in_turn(record):
            async with one_at_a_time:
                return await write(record)

        node.peer.quorum.write = in_turn
        await new.client().restore(file)
        assert (await totals(new.client()))[0] == 30


async def test_observations_are_sent_without_a_usable_home(mesh, monkeypatch):
    await mesh.start(0)
    monkeypatch.setenv("TRUSTMESH_HOME", "/" + "x" * 300)
    async with mesh.client() as client:
        observe(client, 3)
    assert (await totals(mesh.client()))[0] == 3
