"""Observations count once, however the program forks, threads and ends."""

import multiprocessing
import subprocess
import sys
from pathlib import Path

import pytest

from nodes import BlockingClient
from tests.harness import Processes

PROGRAM = Path(__file__).with_name("ways_to_run.py")
METHODS = multiprocessing.get_all_start_methods()


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    processes = Processes(tmp_path_factory.mktemp("nodes"))
    processes.grow(1)
    yield processes.addresses[0]
    processes.close()


@pytest.mark.parametrize(
    "way",
    [
        *(f"{name} {method}" for name in ("processes", "pool") for method in METHODS),
        "threads_in_a_pool fork",
        "server",
        "late_thread",
        "exit_function",
        "asynchronous",
        "fork_during_a_look_up",
    ],
)
def test_all_forty_arrive(address, way):
    command = [sys.executable, "-W", "ignore", PROGRAM, address, way]
    done = subprocess.run(command, capture_output=True, text=True, timeout=90)
    assert (done.returncode, done.stderr) == (0, "")
    with BlockingClient(address) as client:
        answer = client.trust(way, "mirrora", model="mean")
    assert (answer.name, answer.feedback) == ("MirrorA", 40)
