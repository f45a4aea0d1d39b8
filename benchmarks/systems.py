"""Each system behind one face: eight node processes, and a client in this process."""

import asyncio
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Sequence
from contextlib import (
    AbstractContextManager,
    ExitStack,
    asynccontextmanager,
    closing,
    contextmanager,
)
from dataclasses import dataclass, field
from pathlib import Path
from random import Random

from benchmarks.data import write_market
from benchmarks.floor import BareClient
from benchmarks.rival_node import start_kademlia, start_opendht
from nodes import Client, Identity, TrustmeshError
from nodes.cluster import LocalCluster

NODES = 8
COMMUNITIES = 16
SERVICES = 20
KEYS = COMMUNITIES * SERVICES
"""The plain DHTs get a key for each service, so that each read fetches one small value."""
_VALUE = bytes(100)


@dataclass(frozen=True)
class System:
    write: Callable[[int], Awaitable[bool]]
    read: Callable[[int], Awaitable[bool]]
    pids: Sequence[int]
    provisional: Counter[bool] = field(default_factory=Counter)
    """How many reads were so marked, and how many were not."""


@contextmanager
def cluster_of(count: int) -> Iterator[LocalCluster]:
    with tempfile.TemporaryDirectory(prefix="trustmesh-bench-") as folder:
        cluster = LocalCluster(Path(folder))
        try:
            cluster.up(count)
            yield cluster
        finally:
            cluster.down()


@asynccontextmanager
async def trustmesh(seed: int) -> AsyncIterator[System]:
    """Each community starts with 1,000 entries. One key both writes and reads, as in an app."""
    random, provisional = Random(seed), Counter[bool]()

    def target() -> tuple[str, str]:
        return f"c{random.randrange(COMMUNITIES)}", random.choice(services)

    async def write(_: int) -> bool:
        try:
            return (await client.rate(*target(), random.random())).copies >= 2
        except TrustmeshError:
            return False

    async def read(_: int) -> bool:
        try:
            answer = await client.trust(*target())
        except TrustmeshError:
            return False
        provisional[answer.provisional] += 1
        return answer.feedback > 0

    with cluster_of(NODES) as cluster:
        async with Client(cluster.addresses(), Identity.generate()) as client:
            services = write_market(file := cluster.folder / "start.csv", 1_000, seed, SERVICES)
            for number in range(COMMUNITIES):
                await client.import_file(f"c{number}", file)
                # So that every load is that of a viewer with experience, and finds its fit warm.
                await client.rate(f"c{number}", services[0], 1)
                await client.trust(f"c{number}", services[0])
            yield System(
                write, read, [node.pid for node in cluster.nodes() if node.pid], provisional
            )


@asynccontextmanager
async def floor(seed: int) -> AsyncIterator[System]:
    with bare_nodes(NODES) as (ports, pids):
        client = await BareClient.connect(ports, Random(seed))
        with closing(client):
            yield System(client.write, client.read, pids)


@asynccontextmanager
async def kademlia(seed: int) -> AsyncIterator[System]:
    random = Random(seed)

    async def write(number: int) -> bool:
        return bool(await server.set(f"written {number}", _VALUE))

    async def read(_: int) -> bool:
        return await server.get(f"key {random.randrange(KEYS)}") is not None

    with _rivals("kademlia") as (ports, pids):
        server, _ = await start_kademlia(ports)
        try:
            for number in range(KEYS):
                await server.set(f"key {number}", _VALUE)
            # Its client is a member, and would answer a third of the reads from its own memory.
            server.storage.data.clear()
            yield System(write, read, pids)
        finally:
            server.stop()


@asynccontextmanager
async def opendht(seed: int) -> AsyncIterator[System]:
    from opendht import InfoHash, Value

    random, loop = Random(seed), asyncio.get_running_loop()

    def awaited() -> tuple[asyncio.Future[bool], Callable[..., object]]:
        done: asyncio.Future[bool] = loop.create_future()
        return done, lambda ok, _nodes: loop.call_soon_threadsafe(done.set_result, bool(ok))

    async def put(key: str) -> bool:
        done, finish = awaited()
        runner.put(InfoHash.get(key), Value(_VALUE), finish)
        return await done

    async def read(_: int) -> bool:
        found: list[object] = []

        def keep(value: object) -> bool:
            found.append(value)
            return True

        done, finish = awaited()
        runner.get(InfoHash.get(f"key {random.randrange(KEYS)}"), keep, finish)
        return await done and bool(found)

    with _rivals("opendht") as (ports, pids):
        runner, _ = start_opendht(ports)
        try:
            await asyncio.sleep(3)  # It gives no sign of having met the other nodes.
            for number in range(KEYS):
                await put(f"key {number}")
            yield System(lambda number: put(f"written {number}"), read, pids)
        finally:
            runner.join()


@contextmanager
def bare_nodes(count: int) -> Iterator[tuple[list[int], list[int]]]:
    with (
        tempfile.TemporaryDirectory(prefix="trustmesh-bench-") as folder,
        _processes(count, lambda _: ["benchmarks.floor", folder]) as started,
    ):
        yield started


def _rivals(kind: str) -> AbstractContextManager[tuple[list[int], list[int]]]:
    """Each node is told of all before it, so that the network is whole from the start."""
    return _processes(NODES, lambda ports: ["benchmarks.rival_node", kind, *ports])


@contextmanager
def _processes(
    count: int, arguments: Callable[[list[str]], list[str]]
) -> Iterator[tuple[list[int], list[int]]]:
    """The ports and process ids of nodes. `arguments` is given the ports of the earlier ones."""
    ports: list[str] = []
    pids = []
    with ExitStack() as stack:
        for _ in range(count):
            command = [sys.executable, "-m", *arguments(ports)]
            node = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
            )
            stack.enter_context(node)
            stack.callback(node.kill)
            assert node.stdout
            ports.append(node.stdout.readline().strip())
            pids.append(node.pid)
        yield [int(port) for port in ports], pids
