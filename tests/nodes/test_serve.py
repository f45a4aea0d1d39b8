"""`trustmesh serve` as a process: restarts, a lost link, and growing to three nodes."""

import json
import signal
import subprocess
from contextlib import contextmanager
from pathlib import Path

import httpx
import pytest
from click.testing import CliRunner

from nodes import Client, FileOptions, NotFound, Refused, manager_link, serve
from nodes.cli.serve import serve_command
from nodes.files.remedies import FileError
from tests.harness import COMMAND, cli_json, closed_port, settled

EXAMPLE = Path(__file__).parents[2] / "examples" / "suppliers.csv"


@contextmanager
def serving(*flags):
    command = [*COMMAND, "serve", "--json", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            yield json.loads(process.stdout.readline())
        finally:
            process.send_signal(signal.SIGTERM)
    assert process.returncode == 0


def feedback_at(link):
    """As the holder of this link sees it, or None if the link does not work."""
    with httpx.Client(trust_env=False, verify=False, timeout=60) as http:
        http.get(link)
        answer = http.get(link.partition("/link/")[0] + "/v1/communities")
    return answer.json()["communities"][0]["feedback"] if answer.is_success else None


async def test_it_keeps_its_data_and_links_and_grows_to_three_nodes(mesh, processes, tmp_path):
    sheet = tmp_path / "Suppliers.csv"
    sheet.write_bytes(EXAMPLE.read_bytes())
    flags = sheet, "--scale=1:5", "--http", closed_port()
    with serving(*flags) as first:
        assert (first["community"], first["imported"]["added"]) == ("suppliers", 84)
        with pytest.raises(Refused):
            await mesh.client("stranger", [first["peer"]]).rank("suppliers")

    sheet.touch()
    with serving(*flags) as second:
        assert second["imported"]["added"] == 0
        assert feedback_at(first["link"]) == feedback_at(second["link"]) == 84
        link = cli_json("link")["link"]
        assert [*map(feedback_at, (first["link"], second["link"], link))] == [None, None, 84]

    sheet.write_bytes(EXAMPLE.read_bytes().replace(b"Alder Freight,5,4,4", b"Alder Freight,1,4,4"))
    with serving(*flags, "--replace") as third:
        assert feedback_at(link) == 84
        async with Client(third["peer"]) as founder:
            codes = [(await founder.invite(role="node")).code for _ in range(2)]
            for node in [processes.launch(n, "--join", code) for n, code in enumerate(codes)]:
                node.wait_until_ready()
            await settled(founder, "suppliers", 84)
    async with Client(processes.addresses) as founder:
        assert (await founder.history("suppliers", "Alder Freight")).entries[0].score == 0.5


def test_urls_with_secrets_need_not_be_on_the_command_line(tmp_path):
    env = {"TRUSTMESH_NOTIFY": "http://127.0.0.1:9/secret no-scheme"}
    result = CliRunner().invoke(serve_command, [str(tmp_path / "missing.csv")], env=env)
    assert "URL 2 must start with a scheme" in str(result.exception)


def test_a_sheet_that_cannot_be_read_starts_nothing(tmp_path):
    with pytest.raises(FileError, match="outside the scale"):
        serve(EXAMPLE, FileOptions(scale=(1, 4)), data=tmp_path / "data")
    with pytest.raises(NotFound, match="no personal links"):
        manager_link(tmp_path / "data")
    assert not (tmp_path / "data").exists()
