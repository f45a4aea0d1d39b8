"""A cluster of each earlier release, upgraded one node at a time while old and new clients work."""

import asyncio
import signal
import subprocess
import sys
from contextlib import asynccontextmanager, nullcontext

import pytest

from nodes import Client, Refused
from overlay.formats import FORMAT
from tests.harness import COMMAND, Processes, identity, settled, until
from tests.releases import RELEASES, release_environment
from tests.slow_links import DistantProcesses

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
def round_trip():
    return 0


@pytest.fixture
def processes(tmp_path, round_trip):
    folder = tmp_path / "nodes"
    processes = DistantProcesses(folder, round_trip) if round_trip else Processes(folder)
    yield processes
    processes.close()


class OldClient:
    """It rates and asks without a pause, and ends at its first error or stale answer."""

    def __init__(self, process):
        self.process, self.ratings = process, 0

    async def count(self):
        async for line in self.process.stdout:
            self.ratings = int(line)

    async def goes_on(self):
        target = self.ratings + 2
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


@pytest.mark.parametrize("round_trip", [0, 0.2])
@pytest.mark.parametrize("release", RELEASES)
async def test_a_cluster_is_upgraded_one_node_at_a_time(
    processes, mesh, release, round_trip, tmp_path
):
    old = release_environment(release, tmp_path)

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

        async def rate_and_retract():
            await client.retract("c", (await client.rate("c", "new", 0)).id)

        async def observe():
            for _ in range(10):
                with client.observe("c", "observed"):
                    pass
            assert (await client.flush(30)).waiting == 0

        async def comment(must_be_refused):
            """From a client that has yet to learn each node's release."""
            async with Client(processes.addresses, identity("newcomer")) as newcomer:
                with pytest.raises(Refused) if must_be_refused else nullcontext():
                    await newcomer.rate("c", "new", 1, comment="The first release has no comments.")
                    expected["new"] += 1

        async def work(stage, old_nodes):
            await asyncio.gather(
                client.rate("c", "new", 1),
                rate_and_retract(),
                observe(),
                client.import_file("c", file_of(stage)),
                # With the last old node stopped, either outcome would be right.
                *([comment(must_be_refused=release == 1)] if old_nodes else []),
                veteran.goes_on(),
            )
            expected.update({stage: 200, "new": expected["new"] + 1})
            expected["observed"] += 10
            assert expected.items() <= (await counts(client)).items()

        async with old_client(old, processes.addresses) as veteran:
            await work("before", old_nodes=3)
            for name in range(3):
                assert await asyncio.to_thread(processes.nodes[name].stop, signal.SIGTERM) == 0
                if name == 1 or not round_trip:  # On the slow link each stage takes seconds.
                    await work(f"without-{name}", old_nodes=2 - name)
                await asyncio.to_thread(processes.restart, name)
                await work(f"with-{name}", old_nodes=2 - name)
        expected["old"] = veteran.ratings
        await settled(client, "c", sum(expected.values()))
        assert await counts(client) == expected
        await until(lambda: client.rate("c", "new", 1, comment="Only new nodes take this."))

    processes.close()
    assert not [node.log for node in processes.nodes.values() if "Traceback" in node.log]
    refusal = run_old("node", "--data", processes.nodes[0].data, "--listen", "127.0.0.1:0")
    assert refusal.returncode == 1 and f"format version {FORMAT}" in refusal.stderr

    await mesh.start(0)
    (tmp_path / "signed.jsonl").write_text(exported)
    await mesh.client().restore(tmp_path / "signed.jsonl")
    assert await counts(mesh.client()) == {"first": 200}


@pytest.mark.parametrize("release", RELEASES)
async def test_an_old_node_that_returns_does_not_answer_from_old_data(
    processes, mesh, release, tmp_path
):
    old = release_environment(release, tmp_path)
    await mesh.grow(2)
    flags = "--peer", mesh.addresses[0]
    await asyncio.to_thread(processes.launch("old", *flags, env=old).wait_until_ready)
    client = mesh.client()
    await client.rate("c", "s", 1)
    await settled(client, "c", 1)
    # Each release's default model answers differently, which is no reason to accuse its nodes.
    findings = (await client.rank("c", verify=True)).verification
    verdicts = {finding.id: finding.verdict for finding in findings}
    assert verdicts.pop(processes.nodes["old"].id) == "unchecked"
    assert [*verdicts.values()] == ["honest"] * 2
    await asyncio.to_thread(processes.nodes["old"].stop, signal.SIGTERM)
    for number, service in enumerate("sssst"):  # Neither release can read a rating with a scale.
        await mesh.client(number).rate("c", service, 5, scale=(1, 5))

    returned = processes.launch("old", *flags, listen=processes.nodes["old"].address, env=old)
    await asyncio.to_thread(returned.wait_until_ready)
    await until(lambda: all(len(list(node.peer.view)) == 2 for node in mesh.nodes.values()))
    for _ in range(12):  # Each client asks the replicas in an order of its own.
        answer = await mesh.client("reader").trust("c", "s")
        assert (answer.feedback, answer.degraded) == (5, False)
        assert (await mesh.client("reader").trust("c", "t")).feedback == 1
        saved = await mesh.client("reader").export("c", tmp_path / "c.csv")
        assert (saved.count, saved.degraded) == (6, False)
        assert (await mesh.client("reader").backup(tmp_path / "backup.jsonl")).count == 6
