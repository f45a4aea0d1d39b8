"""Real `trustmesh node` processes with default settings, killed, frozen and restarted."""

import asyncio
import json
import resource
import signal
import subprocess

import pytest

from nodes import Client, Unavailable
from tests.harness import COMMAND, cli, cli_json, closed_port, identity, settled, until
from tests.shared_data import shared_file

BITCOIN = ["--columns", "rater,service,score,time", "--scale=-10:10"]


def peers(processes):
    return [f"--peer={address}" for address in processes.addresses]


async def test_real_ratings_outlive_the_root_and_then_every_node(processes):
    file = shared_file("data/bitcoin-otc.csv")
    processes.grow(5)
    first = cli_json("import", "traders", file, *BITCOIN, *peers(processes))
    again = cli_json("import", "traders", file, *BITCOIN, *peers(processes))
    assert (first["rows"], first["added"], first["duplicates"]) == (35_592, 35_592, 0)
    assert (again["id"], again["added"], again["duplicates"]) == (first["id"], 0, 35_592)

    queries = [["--at=2016-02-01"], ["--at=2013-01-01", "--model=credibility", "--viewer=35"]]
    expected = [cli_json("score", file, *BITCOIN, *query)["services"] for query in queries]
    assert sum(answer["feedback"] for answer in expected[0]) == 35_592

    def assert_rank_equals_score():
        for query, services in zip(queries, expected, strict=True):
            ranking = cli_json("rank", "traders", *query, *peers(processes))
            assert ranking["services"] == services
            assert not ranking["degraded"]

    assert_rank_equals_score()
    root = cli_json("locate", "traders", *peers(processes))["replicas"][0]
    processes.by_id(root["id"]).stop()
    assert_rank_equals_score()
    processes.close()
    processes.restart(*range(5))
    assert_rank_equals_score()


async def test_killing_the_first_three_replicas_in_turn_loses_nothing(processes):
    processes.grow(6)
    async with Client(processes.addresses, identity("user")) as client:
        await asyncio.gather(*(client.rate("c", f"s{n % 7}", n / 100) for n in range(100)))
        before = await client.rank("c", at=2e9)
        killed = []
        for replica in await settled(client, "c", 100):
            processes.by_id(replica.id).stop()
            killed.append(replica.id)
            await settled(client, "c", 100, without=killed, seconds=20)
        after = await client.rank("c", at=2e9)
        assert (after.services, after.degraded) == (before.services, False)


async def test_killing_every_node_in_mid_write_loses_nothing_acknowledged(processes):
    processes.grow(3)
    acknowledged = set()

    async def write(client, name):
        with pytest.raises(Unavailable):
            for number in range(1_000_000):
                await client.rate("c", f"{name}-{number}", 1)
                acknowledged.add(f"{name}-{number}")

    async with (
        Client(processes.addresses, identity(1)) as a,
        Client(processes.addresses, identity(2)) as b,
    ):
        writers = asyncio.gather(
            *(write(c, f"{c.identity.id}{n}") for c in (a, b) for n in range(4))
        )
        await until(lambda: len(acknowledged) > 400)
        processes.close()
        await writers
    processes.restart(0, 1, 2)
    async with Client(processes.addresses, identity(3)) as client:
        ranking = await client.rank("c", model="mean")
        assert acknowledged <= {answer.service for answer in ranking.services}


async def test_work_goes_on_with_a_replica_frozen_and_it_catches_up(processes):
    processes.grow(4)
    async with Client(processes.addresses, identity("user")) as client:
        await client.rate("c", "s", 1)
        root = processes.by_id((await settled(client, "c", 1))[0].id)
        root.process.send_signal(signal.SIGSTOP)
        for count in range(2, 30):
            assert (await client.rate("c", "s", 1)).copies >= 2
            assert (await client.trust("c", "s")).feedback == count
        await settled(client, "c", 29, without=[root.id])
        await client.rate("c", "s", 1)
        root.process.send_signal(signal.SIGCONT)
    async with Client([root.address], identity("user")) as client:
        answer = await client.trust("c", "s")
        assert answer.feedback == 30 or answer.degraded
        assert root.id in {replica.id for replica in await settled(client, "c", 30)}


async def test_sigterm_hands_over_the_only_copy(processes):
    processes.grow(3, "--replicas=1")
    async with Client(processes.addresses, identity("user")) as client:
        assert (await client.rate("c", "s", 1)).copies == 1
        holder = processes.by_id((await client.locate("c")).replicas[0].id)
        assert holder.stop(signal.SIGTERM) == 0
        assert (await client.trust("c", "s")).feedback == 1
    assert "Traceback" not in holder.log


async def test_a_full_disk_is_not_acknowledged_and_the_node_lives(processes, tmp_path):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))

    node = processes.launch(0, preexec_fn=small_disk).wait_until_ready()
    stored = 0
    async with Client([node.address], identity("user")) as client:
        with pytest.raises(Unavailable, match="storage failed"):
            for stored in range(1_000):  # noqa: B007
                await client.rate("c", "s", 1)
        assert (await client.trust("c", "s")).feedback == stored > 0
    node.stop()
    processes.restart(0)
    assert cli_json("trust", "c", "s", *peers(processes))["feedback"] == stored


def test_an_interrupted_import_can_be_run_again(processes, tmp_path):
    rows = (f"r{n % 997},s{n % 101},{n % 11 / 10},{1_600_000_000 + n}\n" for n in range(300_000))
    (file := tmp_path / "big.csv").write_text("rater,service,score,time\n" + "".join(rows))
    processes.grow(1)
    command = ["import", "big", file, *peers(processes)]
    log = processes.nodes[0].data / "records.sqlite3-wal"
    with subprocess.Popen([*COMMAND, *command]) as importing:
        asyncio.run(until(lambda: log.stat().st_size > 200_000))
        importing.kill()
    result = cli_json(*command)
    assert result["added"] < 300_000 == result["added"] + result["duplicates"]
    assert cli_json("status", *peers(processes))["communities"][0]["feedback"] == 300_000


def test_a_node_says_what_is_in_its_way(processes, tmp_path):
    processes.grow(1)
    running, fresh = processes.nodes[0], ["node", "--data", tmp_path / "new", "--listen"]
    assert "already in use" in cli(*fresh, running.address, status=1).stderr
    joining = [*fresh, "127.0.0.1:0", "--peer", running.address]
    assert "keeps 3 replicas, not 2" in cli(*joining, "--replicas=2", status=1).stderr
    assert "'other'" in cli(*joining, "--replicas=3", "--network=other", status=1).stderr
    same = ["node", "--data", running.data, "--listen", closed_port()]
    assert "in use by another node" in cli(*same, status=1).stderr
    cli("rate", "c", "s", "1", *peers(processes))
    running.stop()
    assert "holds records of network" in cli(*same, "--network=other", status=2).stderr
    assert json.loads((running.data / "network.json").read_text())["name"] == "trustmesh"
