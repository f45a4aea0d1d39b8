import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.harness import cli_json

SCRIPT = Path(__file__).parents[2] / "examples" / "curl.sh"


@pytest.mark.skipif(not all(map(shutil.which, ["curl", "jq"])), reason="needs curl and jq")
def test_it_picks_rates_reads_back_and_retracts(processes, tmp_path):
    (tokens := tmp_path / "tokens.toml").write_text('script = "sesame"')
    flags = "--http", "127.0.0.1:0", "--http-named-tokens", tokens, "--http-private"
    node = processes.launch(0, *flags).wait_until_ready()

    def run(token):
        settings = {"GATEWAY": node.http, "TOKEN": token, "no_proxy": "*"}
        return subprocess.run(
            ["sh", SCRIPT], env=os.environ | settings, capture_output=True, text=True
        )

    done = run("sesame")
    story = r"picked (north|south)\n\1 has feedback: 1\nretracted [0-9a-f]{16}\n"
    assert re.fullmatch(story, done.stdout), done.stderr
    picked = done.stdout.split()[1]
    assert cli_json("trust", "mirrors", picked, "--peer", node.address)["feedback"] == 0
    refused = run("wrong")
    assert (refused.returncode != 0, refused.stdout, "401" in refused.stderr) == (True, "", True)
    assert "sesame" not in node.log
