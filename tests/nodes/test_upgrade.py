"""A cluster of the first release, upgraded one node at a time while both releases' clients work."""

import asyncio
import os
import signal
import subprocess
import sys
from contextlib import asynccontextmanager
from pathlib import Path

import pytest

from nodes import Client
from tests.harness import COMMAND, identity, settled, until

FIRST_RELEASE = "515db36"
OLD_CLIENT = """
import asyncio, select, sys
from nodes import Client, Identity

async def main():
    async with Client(sys.argv[1:], Identity.generate()) as client:
        count = 0
        while not select.select([sys.stdin], [], [], 0.05)[0]:
            await client.rate("c", "old", 1)
            count += 1
            answer = await client.trust("c", "old")
            assert answer.feedback == count or answer.degraded, (answer, count)
            print(count, flush=True)

asyncio.run(main())
"""


@pytest.fixture
def old(tmp_path):
    """The environment in which Python runs the first release."""
    command = ["git", "-C", Path(__file__).parents[2], "archive", FIRST_RELEASE, "nodes", "overlay"]
    try:
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"git does not have commit {FIRST_RELEASE}, the first release, here")
    (folder := tmp_path / "first-release").mkdir()
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return os.environ | {"PYTHONPATH": str(folder)}


class OldClient:
    """It rates and asks without a pause, and ends at its first error or stale answer."""

    def __init__(self, process):
        self.process, self.ratings = process, 0

    async def count(self):
        async for line in self.process.stdout:
            self.ratings = int(line)

    async def goes_on(self):
        target = self.ratings + 5
        await until(lambda: self.ratings >= target or self.process.returncode is not None)
        assert self.process.returncode is None


@asynccontextmanager
async def old_client(env, addresses):
    command = [sys.executable, "-P", "-c", OLD_CLIENT, *addresses]
    pipe = subprocess.PIPE
    process = await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe, env=env)
    client = OldClient(process)
    counting = asyncio.create_task(client.count())
    try:
        yield client
    finally:
        process.stdin.close()
        await counting
        await process.wait()
    assert process.returncode == 0


async def test_a_cluster_is_upgraded_one_node_at_a_time(processes, mesh, old, tmp_path):
    def run_old(*args):
        command = [*COMMAND, *map(str, args)]
        return subprocess.run(command, env=old, capture_output=True, text=True, timeout=120)

    def file_of(service):
        rows = "".join(f"r{n},{service},{n % 2},{1_600_000_000 + n}\n" for n in range(200))
        (path := tmp_path / f"{service}.csv").write_text("rater,service,score,time\n" + rows)
        return path

    async def counts(client):
        return {a.service: a.feedback for a in (await client.rank("c", model="mean")).services}

    seed = processes.launch(0, env=old).wait_until_ready().address
    for node in [processes.launch(name, "--peer", seed, env=old) for name in (1, 2)]:
        node.wait_until_ready()
    assert run_old("import", "c", file_of("first"), "--peer", seed).returncode == 0
    exported = run_old("export", "c", "--signed", "--peer", seed).stdout
    expected = {"first": 200, "new": 0, "observed": 0}

    async with Client(processes.addresses, identity("user")) as client:

        async def work(stage):
            await client.rate("c", "new", 1)
            await client.retract("c", (await client.rate("c", "new", 0)).id)
            for _ in range(10):
                with client.observe("c", "observed"):
                    pass
            assert (await client.flush(30)).waiting == 0
            await client.import_file("c", file_of(stage))
            expected.update({stage: 200, "new": expected["new"] + 1})
            expected["observed"] += 10
            assert expected.items() <= (await counts(client)).items()
            await veteran.goes_on()

        async with old_client(old, processes.addresses) as veteran:
            await work("before")
            for name in range(3):
                assert await asyncio.to_thread(processes.nodes[name].stop, signal.SIGTERM) == 0
                await work(f"without-{name}")
                await asyncio.to_thread(processes.restart, name)
                await work(f"with-{name}")
        expected["old"] = veteran.ratings
        await settled(client, "c", sum(expected.values()))
        assert await counts(client) == expected
        await until(lambda: client.rate("c", "new", 1, comment="Only new nodes take this."))

    processes.close()
    assert not [node.log for node in processes.nodes.values() if "Traceback" in node.log]
    refusal = run_old("node", "--data", processes.nodes[0].data, "--listen", "127.0.0.1:0")
    assert refusal.returncode == 1 and "format version 3" in refusal.stderr

    await mesh.start(0)
    (tmp_path / "signed.jsonl").write_text(exported)
    await mesh.client().restore(tmp_path / "signed.jsonl")
    assert await counts(mesh.client()) == {"first": 200}
