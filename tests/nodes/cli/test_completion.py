import os
import shlex
import subprocess

import pytest

from tests.harness import COMMAND, cli


def asking(instruction, **more):
    return os.environ | {"_TRUSTMESH_COMPLETE": instruction, **more}


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("score ", "file,"),
        ("node --data ", "dir,"),
        (
            "rank c --model e",
            "plain,electre plain,entropy plain,evidence plain,ebay plain,eigentrust",
        ),
    ],
)
def test_values_are_completed(line, offered):
    words = {"COMP_WORDS": f"trustmesh {line}", "COMP_CWORD": str(len(line.split(" ")))}
    assert cli(env=asking("bash_complete", **words)).stdout.split() == offered.split()


def test_the_documented_line_makes_bash_complete_commands_and_flags(tmp_path):
    (program := tmp_path / "trustmesh").write_text(f'#!/bin/sh\nexec {shlex.join(COMMAND)} "$@"\n')
    program.chmod(0o755)
    script = """
        eval "$(_TRUSTMESH_COMPLETE=bash_source trustmesh)"
        tab() { COMP_WORDS=("$@") COMP_CWORD=$(($# - 1)) COMPREPLY=(); _trustmesh_completion "$1"; }
        tab trustmesh ran; echo "${COMPREPLY[@]}"
        tab trustmesh rank --veri; echo "${COMPREPLY[@]}"
    """
    path = {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    said = subprocess.check_output(["bash", "-c", script], env=os.environ | path, text=True)
    assert said.split() == ["rank", "--verify"]
