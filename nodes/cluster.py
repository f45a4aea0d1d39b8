"""A local cluster: node processes on loopback, each with its own data folder and log."""

import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from nodes.config import home
from overlay import platform
from overlay.errors import BadInput, NotFound, Unavailable
from overlay.storage.data_folder import holder_of

MOST_NODES = 64
_START_SECONDS = 120
_STOP_SECONDS = 30


@dataclass(frozen=True)
class LocalNode:
    node: int
    running: bool
    pid: int | None
    id: str | None
    address: str | None
    http: str | None
    data: str
    log: str


class LocalCluster:
    """Nodes are numbered from 1. One is running if a process holds its folder's lock, so a
    process id is never taken from a stale file."""

    def __init__(self, folder: Path | None = None) -> None:
        self.folder = folder or home() / "cluster"
        self._children: list[subprocess.Popen[bytes]] = []

    def nodes(self) -> list[LocalNode]:
        names = (path.name.removeprefix("node-") for path in self.folder.glob("node-*"))
        return [self.node(number) for number in sorted(int(n) for n in names if n.isdigit())]

    def addresses(self) -> list[str]:
        return [node.address for node in self.nodes() if node.running and node.address]

    def node(self, number: int) -> LocalNode:
        data = self._data(number)
        if not data.is_dir():
            count = len(self.nodes())
            have = f"its nodes are 1 to {count}" if count else "run `trustmesh cluster up`"
            raise NotFound(f"the local cluster has no node {number}; {have}")
        said: dict[str, str] = {}
        with suppress(OSError, ValueError):
            said = json.loads((data / "ready.json").read_bytes())
        pid = holder_of(data)
        return LocalNode(
            number,
            pid is not None,
            pid,
            said.get("id"),
            said.get("address"),
            said.get("http"),
            str(data),
            str(data / "node.log"),
        )

    def up(self, count: int, *, port: int = 0, http: bool = False) -> None:
        """Leave just nodes 1 to `count` running, on the ports from `port` up or on any free ones.

        Any others run until they have handed their shards over.
        """
        require_signals()
        if not 1 <= count <= MOST_NODES:
            raise BadInput(f"a local cluster has 1 to {MOST_NODES} nodes, not {count}")
        for number in range(1, count + 1):
            self._data(number).mkdir(parents=True, exist_ok=True, mode=0o700)
        nodes = self.nodes()
        moving = [n.node for n in nodes if port and n.address != _address(port, n.node)]
        self.stop([*moving, 1] if http and not nodes[0].http else moving, signal.SIGINT)
        self.start([node.node for node in nodes], port=port, http=http)
        for extra in reversed(nodes[count:]):
            self.stop([extra.node])

    def start(self, numbers: Sequence[int], *, port: int = 0, http: bool = False) -> None:
        require_signals()
        stopped = [node for node in map(self.node, numbers) if not node.running]
        # The first must be up before the rest, which need an address to join through.
        first = [] if self.addresses() else stopped[:1]
        for wave in first, stopped[len(first) :]:
            seeds = self.addresses()[:3]
            launched = [(node, self._launch(node, seeds, port, http)) for node in wave]
            for node, process in launched:
                if not self._came_up(node, process) and node.address and not port:
                    # Its old port may have been taken since. Peers know it by its id.
                    process = self._launch(self.node(node.node), seeds, 0, http or bool(node.http))
                if not self._came_up(node, process):
                    last = Path(node.log).read_text("utf-8", "replace").strip().rpartition("\n")[2]
                    raise Unavailable(f"node {node.node} did not start: {last} (see {node.log})")

    def stop(self, numbers: Sequence[int], how: signal.Signals = signal.SIGTERM) -> None:
        """SIGTERM lets a node hand over first. SIGINT stops it at once."""
        require_signals()
        running = [node for node in map(self.node, numbers) if node.running]

        def all_gone() -> bool:
            return not any(self.node(node.node).running for node in running)

        for sent in how, signal.SIGKILL:
            for node in running:
                if pid := self.node(node.node).pid:
                    with suppress(ProcessLookupError):
                        os.kill(pid, sent)
                        os.kill(pid, signal.SIGCONT)
            if _until(all_gone, _STOP_SECONDS):
                break
        stopped = {node.pid for node in running}
        for child in self._children:
            if child.pid in stopped:
                child.wait()

    def down(self) -> None:
        """Stop every node, keeping its data. There is nobody left to hand over to."""
        # One that was only just launched has no lock yet by which to find it.
        locked = {node.pid for node in self.nodes()}
        for child in self._children:
            if child.pid not in locked:
                child.kill()
                child.wait()
        self.stop([node.node for node in self.nodes()], signal.SIGINT)

    def _data(self, number: int) -> Path:
        return self.folder / f"node-{number}"

    def _launch(
        self, node: LocalNode, seeds: Sequence[str], port: int, http: bool
    ) -> subprocess.Popen[bytes]:
        listen = _address(port, node.node) if port else node.address or "127.0.0.1:0"
        # -P, so that a folder called `nodes` where the user stands is not taken for ours.
        command = [sys.executable, "-P", "-m", "nodes", "node", "--json"]
        command += ["--data", node.data, "--listen", listen, *(f"--peer={seed}" for seed in seeds)]
        if node.http or (http and node.node == 1):
            command += ["--http", (node.http or "127.0.0.1:0").removeprefix("http://")]
        with Path(node.data, "ready.json").open("wb") as ready, Path(node.log).open("ab") as log:
            process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=ready,
                stderr=log,
                env={k: v for k, v in os.environ.items() if k != "TRUSTMESH_PEERS"},
                start_new_session=True,
            )
        self._children.append(process)
        return process

    def _came_up(self, node: LocalNode, process: subprocess.Popen[bytes]) -> bool:
        def ready() -> bool:
            return self.node(node.node).address is not None

        _until(lambda: ready() or process.poll() is not None, _START_SECONDS)
        return ready()


def require_signals() -> None:
    """A local cluster is controlled by signals, which Windows cannot send to another process."""
    platform.require_posix("a local cluster", "run `trustmesh serve` or `trustmesh node` instead")


def _address(first_port: int, number: int) -> str:
    return f"127.0.0.1:{first_port + number - 1}"


def _until(condition: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.02)
    return True
