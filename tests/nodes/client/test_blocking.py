import inspect
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from nodes import BadInput, BlockingClient, Client, NotFound, Unavailable

FORKING_AND_FORGETFUL = """
import os, sys
from nodes import BlockingClient

client = BlockingClient(sys.argv[1])
client.rate("apis", "a", 1)
with client.observe("apis", "a"):
    pass
if child := os.fork():
    assert os.waitpid(child, 0)[1] == 0
    client.rate("apis", "a", 1)
with client.observe("apis", "a"):
    pass
"""


@pytest.fixture
def client(processes):
    processes.grow(1)
    with BlockingClient(processes.addresses) as client:
        yield client


def test_it_has_every_call_of_the_client():
    def calls(kind):
        return {n: inspect.signature(getattr(kind, n)) for n in dir(kind) if n[0] != "_"}

    assert calls(BlockingClient) == calls(Client)


def test_threads_share_it(client):
    def work(_):
        for _ in range(10):
            with client.observe("apis", client.pick("apis", among=["a", "b"])):
                assert client.rate("apis", "c", 0.5).copies == 1

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(work, range(8)))
    assert client.flush().sent == 80
    assert sum(answer.feedback for answer in client.rank("apis").services) == 160
    with pytest.raises(NotFound, match="nobody"):
        client.trust("apis", "nobody")


def test_a_callback_that_would_deadlock_is_refused(client, tmp_path):
    (file := tmp_path / "ratings.csv").write_text("rater,service,score\nann,a,1\n")
    with pytest.raises(BadInput, match="callback"):
        client.import_file("apis", file, progress=lambda *_: client.status())


def test_observations_count_once_across_a_fork_and_an_exit_without_close(client, processes):
    command = [sys.executable, "-W", "ignore", "-c", FORKING_AND_FORGETFUL, *processes.addresses]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, "")
    assert client.trust("apis", "a").feedback == 5


def test_closing_ends_its_thread_and_the_calls_under_way():
    threads = set(threading.enumerate())
    with socket.create_server(("127.0.0.1", 0)) as silent, ThreadPoolExecutor(1) as pool:
        client = BlockingClient(f"127.0.0.1:{silent.getsockname()[1]}")
        call = pool.submit(client.status)
        with silent.accept()[0]:
            client.close()
        assert isinstance(call.exception(), Unavailable)
    client.close()
    with client.observe("apis", "a"), pytest.raises(Unavailable, match="closed"):
        client.status()
    assert set(threading.enumerate()) <= threads
