"""The earlier releases, taken from git so that tests can run their nodes and clients."""

import os
import subprocess
from pathlib import Path

import pytest

RELEASES = {1: "515db36", 2: "10858fa"}
"""The commit of each release, by the format that it writes."""


def release_environment(number, folder):
    """The environment in which `python -P` runs this release, which is unpacked under `folder`."""
    commit, root = RELEASES[number], folder / f"release-{number}"
    if not root.exists():
        command = ["git", "-C", Path(__file__).parents[1], "archive", commit, "nodes", "overlay"]
        try:
            archive = subprocess.run(command, capture_output=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError):
            pytest.skip(f"git does not have commit {commit}, release {number}, here")
        root.mkdir(parents=True)
        subprocess.run(["tar", "-x", "-C", root], input=archive, check=True)
    return os.environ | {"PYTHONPATH": str(root)}
