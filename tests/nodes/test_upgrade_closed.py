"""A closed network of each earlier release goes to format 3, while that release's client works."""

import asyncio
import signal
import subprocess

import pytest

from nodes import Client, Refused
from tests.harness import COMMAND, identity, until
from tests.releases import RELEASES, release_environment


@pytest.mark.parametrize("release", RELEASES)
async def test_format_3_waits_for_the_last_node_and_old_clients_go_on(processes, release, tmp_path):
    (home := tmp_path / "veteran").mkdir()
    (home / "identity.key").write_bytes(identity("founder").private_pem())
    old = release_environment(release, tmp_path) | {"TRUSTMESH_HOME": str(home)}

    def run_old(*args):
        peers = {"TRUSTMESH_PEERS": ",".join(processes.addresses)}
        return subprocess.run([*COMMAND, *args], env=old | peers, capture_output=True, text=True)

    async def whole():
        return (await founder.status()).peers == 1 and await founder.rate("other", "s", 1)

    flags = "--founder", identity("founder").id
    seed = processes.launch(0, *flags, env=old).wait_until_ready().address
    async with Client(seed, identity("founder")) as founder:
        await founder.admit([identity(name).id for name in (0, 1)], "node")
        processes.launch(1, *flags, "--peer", seed, env=old).wait_until_ready()
        for name in 0, 1:
            await until(whole)
            with pytest.raises(Refused, match=f"runs at .*{processes.nodes[1].address}"):
                await founder.invite()
            assert run_old("rate", "c", "s", "1").returncode == 0
            await asyncio.to_thread(processes.nodes[name].stop, signal.SIGINT)
            await asyncio.to_thread(processes.restart, name)
        await until(whole)
        assert run_old("network", "members").returncode == 0

        async with Client(identity=identity("ann")) as ann:
            await ann.join((await founder.invite()).code)
            await ann.rate("c", "s", 1)
        await founder.founders([identity("founder").id])
        assert run_old("rate", "c", "s", "1").returncode == 0
        assert '"feedback": 4' in run_old("trust", "c", "s", "--json").stdout
        refusal = run_old("trust", "c", "s", "--verify")
        assert refusal.returncode == 1 and "upgrade trustmesh" in refusal.stderr
        assert "forged" not in refusal.stderr
        await founder.backup(file := tmp_path / "backup.jsonl")
        assert "version 3" in run_old("restore", str(file)).stderr


async def test_an_old_client_is_told_to_upgrade_for_a_community_that_it_cannot_check(
    mesh, tmp_path
):
    await mesh.start(0)
    await mesh.client().rate("c", "s", 1)
    await mesh.client().confirm("c", "s", identity("provider").id)
    command = [*COMMAND, "trust", "c", "s", "--verify", "--peer", *mesh.addresses]
    old = release_environment(2, tmp_path)
    done = await asyncio.to_thread(subprocess.run, command, env=old, capture_output=True, text=True)
    assert done.returncode == 1 and "upgrade trustmesh" in done.stderr
