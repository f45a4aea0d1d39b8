"""Real nodes at separate addresses, through a real partition and back."""

import asyncio
import json
import subprocess

import pytest

from tests.deploy.namespaces import Lan, can_make_namespaces
from tests.harness import COMMAND, NodeProcess, seed_key, until

pytestmark = pytest.mark.skipif(
    not can_make_namespaces(), reason="needs iproute2 and the right to make network namespaces"
)


class Host:
    """A node, and a user at the same address who knows only that node."""

    def __init__(self, lan, side, processes, seed=None):
        self._namespace, ip = lan.add_host(side)
        self.address, data = f"{ip}:7400", processes.folder / ip
        seed_key(data, ip)
        command = self._command("node", "--data", data, "--listen", self.address)
        with (data / "test.log").open("w") as log:
            joining = ["--peer", seed.address] if seed else []
            process = subprocess.Popen(command + joining, stdout=subprocess.PIPE, stderr=log)
        self.node = processes.nodes[ip] = NodeProcess(ip, process, data)
        self.node.wait_until_ready()

    def run(self, *args):
        command = self._command(*args, "--peer", self.address)
        return json.loads(subprocess.run(command, stdout=subprocess.PIPE).stdout)

    def counts(self):
        ranking = self.run("rank", "apis")
        counts = {each["service"]: each["feedback"] for each in ranking.get("services", [])}
        return counts, ranking.get("degraded")

    def logged(self, news):
        return self.node.log.count(news)

    def _command(self, *args):
        return [*self._namespace.enter, *COMMAND, *args, "--json"]


async def slowly(condition):
    """For conditions that start a process each time they are tested."""

    async def paced():
        return condition() or await asyncio.sleep(1)

    await until(paced, seconds=90)


async def test_both_sides_of_a_cut_take_writes_and_the_network_heals(processes):
    with Lan() as lan:
        first = Host(lan, "west", processes)
        west = [first, *(Host(lan, "west", processes, first) for _ in range(2))]
        east = [Host(lan, "east", processes, first) for _ in range(2)]
        hosts = west + east
        await until(lambda: all(host.logged("is a neighbour") >= 4 for host in hosts))
        assert east[0].run("rate", "apis", "before", "0.5")["copies"] >= 2
        assert first.counts() == ({"before": 1}, False)

        lan.cut()
        for side, others in (west, east), (east, west):
            for host in side:
                await until(lambda h=host, o=others: h.logged("has stopped answering") >= len(o))
        for name, side in ("west", west), ("east", east):
            assert side[0].run("rate", "apis", name, "0.9")["copies"] >= 2
        for name, other, side in ("west", "east", west), ("east", "west", east):
            counts, degraded = side[1].counts()
            assert (counts.get(name), counts.get(other), degraded) == (1, None, True)

        lan.mend()

        def replicas_agree():
            replicas = east[0].run("locate", "apis").get("replicas", [])
            held = {(replica["feedback"], replica["digest"]) for replica in replicas}
            return len(replicas) == 3 and len(held) == 1 and replicas[0]["feedback"] == 3

        await until(lambda: all(host.logged("is a neighbour") >= 6 for host in hosts))
        await slowly(replicas_agree)
        for host in first, east[1]:
            await slowly(lambda h=host: h.counts() == ({"before": 1, "west": 1, "east": 1}, False))
            assert host.run("status")["peers"] == 4
        assert not any(host.logged("Traceback") for host in hosts)
