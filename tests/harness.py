"""Real nodes for tests: in this process (`Mesh`) or each in its own (`Processes`), on loopback."""

import asyncio
import inspect
import json
import signal
import socket
import subprocess
import sys
import time
from contextlib import AsyncExitStack
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from random import Random

from nodes import Client, Identity, TrustmeshError
from nodes.community.kinds import community_key
from nodes.server.config import NodeConfig
from nodes.server.node import running
from overlay.network import Address
from overlay.runtime import Runtime, Timing
from overlay.storage.data_folder import KEY_FILE

COMMAND = [sys.executable, "-P", "-m", "nodes"]
BRISK = Timing(heartbeat=0.4, dead_after=2.5, compare=0.5, explore=3)
KILL = getattr(signal, "SIGKILL", signal.SIGTERM)
"""Windows has no SIGKILL, and there SIGTERM ends a process at once."""


def identity(name):
    return Identity.from_seed(sha256(str(name).encode()).digest())


def seed_key(folder, name):
    """Fixes a node's id, and so its place on the ring."""
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / KEY_FILE).exists():
        (folder / KEY_FILE).write_bytes(identity(name).private_pem())


def closed_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return f"127.0.0.1:{listener.getsockname()[1]}"


async def until(condition, seconds=60):
    """The first true result of `condition`, which may be async, and may fail meanwhile."""
    deadline, last = time.monotonic() + seconds, None
    while time.monotonic() < deadline:
        try:
            last = condition()
            if last := await last if inspect.isawaitable(last) else last:
                return last
        except TrustmeshError as error:
            last = error
        await asyncio.sleep(0.05)
    raise AssertionError(f"still not so after {seconds} s: {last!r}")


async def settled(client, community, feedback, without=(), seconds=60):
    """Wait for three replicas with one digest and this much feedback, none of them `without`."""

    async def agreed():
        replicas = (await client.locate(community)).replicas
        held = {(replica.feedback, replica.digest) for replica in replicas}
        elsewhere = not {replica.id for replica in replicas} & set(without)
        whole = len(replicas) == 3 and len(held) == 1 and replicas[0].feedback == feedback
        return replicas if whole and elsewhere else None

    return await until(agreed, seconds)


def cli(*args, status=0, **kwargs):
    """Run the command, check its exit status, and return the finished process."""
    done = subprocess.run([*COMMAND, *map(str, args)], capture_output=True, text=True, **kwargs)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr and "a fault in trustmesh" not in done.stderr
    return done


def cli_json(*args, **kwargs):
    return json.loads(cli(*args, "--json", **kwargs).stdout)


class Mesh:
    """Nodes on this event loop, with real sockets, TLS and SQLite, and brisk timers."""

    def __init__(self, folder):
        self.folder = folder
        self.nodes = {}
        self._stacks = {}
        self._clients = AsyncExitStack()

    async def __aenter__(self):
        return self

    async def __aexit__(self, *_):
        await self._clients.aclose()
        for name in list(self.nodes):
            await self.stop(name)

    async def start(self, name, timing=BRISK, runtime=None, **settings):
        seed_key(self.folder / str(name), name)
        settings.setdefault("peers", self.addresses[:2])
        settings.setdefault("listen", Address("127.0.0.1", 0))
        config = NodeConfig(self.folder / str(name), **settings)
        stack = AsyncExitStack()
        node = await stack.enter_async_context(
            running(config, timing, runtime or Runtime(Random(str(name))))
        )
        self.nodes[name], self._stacks[name] = node, stack
        await node.peer.membership.joined.wait()
        return node

    async def grow(self, count, **settings):
        for name in range(len(self.nodes), count):
            await self.start(name, **settings)
        await until(lambda: all(len(list(n.peer.view)) == count - 1 for n in self.nodes.values()))

    async def stop(self, name):
        """Without a word to the others."""
        del self.nodes[name]
        await self._stacks.pop(name).aclose()

    @property
    def addresses(self):
        return [node.local_address for node in self.nodes.values()]

    def client(self, name="user", peers=None):
        client = Client(peers or self.addresses, identity(name))
        self._clients.push_async_callback(client.close)
        return client

    def nearest(self, community):
        """The nodes' names, from the community's root outwards."""
        key = int.from_bytes(community_key(community))
        return sorted(self.nodes, key=lambda name: self.nodes[name].peer.me.position ^ key)


@dataclass
class NodeProcess:
    name: object
    process: subprocess.Popen
    data: Path
    id: str = ""
    address: str = ""
    http: str | None = None

    @property
    def log(self):
        return (self.data / "test.log").read_text()

    def wait_until_ready(self):
        line = self.process.stdout.readline()
        assert line, self.log
        vars(self).update(json.loads(line))
        return self

    def stop(self, how=KILL):
        self.process.send_signal(how)
        self.process.stdout.close()
        return self.process.wait()


class Processes:
    """`trustmesh node` processes with default settings."""

    def __init__(self, folder):
        self.folder = folder
        self.nodes = {}

    def launch(self, name, *flags, listen="127.0.0.1:0", **popen):
        data = self.folder / str(name)
        seed_key(data, name)
        with (data / "test.log").open("a") as log:
            command = [*COMMAND, "node", "--json", "--data", data, "--listen", listen, *flags]
            process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, **popen)
        self.nodes[name] = NodeProcess(name, process, data)
        return self.nodes[name]

    def grow(self, count, *flags):
        if not self.nodes:
            self.launch(0, *flags).wait_until_ready()
        seed = self.addresses[0]
        for node in [self.launch(n, "--peer", seed, *flags) for n in range(len(self.nodes), count)]:
            node.wait_until_ready()

    def restart(self, *names):
        """On the same ports, with no --peer: they have only the peers they remember."""
        for node in [self.launch(name, listen=self.nodes[name].address) for name in names]:
            node.wait_until_ready()

    @property
    def addresses(self):
        return [n.address for n in self.nodes.values() if n.address and n.process.poll() is None]

    def by_id(self, id_):
        return next(node for node in self.nodes.values() if node.id == id_)

    def close(self):
        for node in self.nodes.values():
            node.stop()
