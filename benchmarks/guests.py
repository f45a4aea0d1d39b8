"""What a flood of guests from one address does to members' queries and writes.

Three node processes form a network that lets guests rate. One member asks and writes at a steady
pace, first in peace and then while another process floods the same community. The flood uses the
product's own client, with fresh keys or with keys that stay. All traffic stays on loopback, where
Linux lets the flood come from another 127.x address than the member's.
"""

import asyncio
import json
import multiprocessing
import socket
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from random import Random
from statistics import median
from typing import Any, TypeAlias
from unittest.mock import patch

from benchmarks.figures import Figure, Findings, Target, timed
from nodes import Client, Identity, TrustmeshError
from overlay.runtime import run

_COMMUNITY, _SERVICES, _RATERS, _ROWS = "shared", 20, 100, 5_000
_MEMBERS_PAUSE_SECONDS = 0.01
_QUERIES_A_WRITE = 10
_Shape: TypeAlias = tuple[str, int, int, bool]
"""A flood's address, how many keys work at once, how many pairs of calls each makes at once, and
whether a key then goes on over the same connections."""
_FLOODS: dict[str, _Shape] = {
    "32 keys at a time, each with one write and one query": ("127.0.0.2", 32, 1, False),
    "4 keys at a time, each with 50 writes and 50 queries at once": ("127.0.0.2", 4, 50, False),
    "32 keys at a time, from the member's own address": ("127.0.0.1", 32, 1, False),
    "8 keys that keep their connections, from the member's own address": ("127.0.0.1", 8, 1, True),
}


@dataclass
class _Flood:
    served: int = 0
    refusal_seconds: list[float] = field(default_factory=list)
    unexplained: list[str] = field(default_factory=list)
    """The failures that named no limit."""


async def guests(rounds: int, seconds: float) -> Findings:
    seconds *= 2  # An address starts with its allowances saved up, and both phases should show.
    samples: dict[tuple[str, str], list[float]] = defaultdict(list)
    failed_writes = unexplained = 0
    for number in range(rounds):
        for name, shape in _FLOODS.items():
            calm, busy, failed, flood = await _measure(Random(number), shape, seconds)
            failed_writes, unexplained = (
                failed_writes + failed,
                unexplained + len(flood.unexplained),
            )
            samples["a member's query, in peace", "ms"].append(1000 * calm)
            samples[f"{name}: a member's query, beside peace", "times"].append(busy / calm)
            samples[f"{name}: guests' calls served", "a second"].append(flood.served / seconds)
            refusals = flood.refusal_seconds
            samples[f"{name}: guests' calls refused", "a second"].append(len(refusals) / seconds)
            samples[f"{name}: a refusal", "ms"].append(1000 * median(refusals or [0]))
    figures = [Figure(what, unit, each) for (what, unit), each in samples.items()]
    slowdowns = [Target(f.what, f.median, 3, at_least=False) for f in figures if f.unit == "times"]
    return Findings(
        figures,
        [
            *slowdowns,
            Target("members' writes that failed", failed_writes, 0, at_least=False),
            Target("guests' failures that named no limit", unexplained, 0, at_least=False),
        ],
    )


async def _measure(
    random: Random, shape: _Shape, seconds: float
) -> tuple[float, float, int, _Flood]:
    """The member's median query in peace and in the flood, its failed writes, and the flood."""
    founder, loop = Identity.generate(), asyncio.get_running_loop()
    spawning = multiprocessing.get_context("spawn")
    with _network(founder) as (folder, nodes), ProcessPoolExecutor(1, spawning) as process:
        peers = [node["address"] for node in nodes]
        async with Client(peers, founder) as member:
            await member.admit([node["id"] for node in nodes], "node")
            while (await member.status()).peers < len(nodes) - 1:
                await asyncio.sleep(0.1)
            await member.guests("rate")
            await member.import_file(_COMMUNITY, _sheet(folder, random))
            await loop.run_in_executor(process, _flood, peers, shape, 0)  # It starts and imports.
            await _members_work(member, random, 1)
            calm, _ = await _members_work(member, random, seconds)
            flooding = loop.run_in_executor(process, _flood, peers, shape, seconds)
            busy, failed = await _members_work(member, random, seconds)
            return calm, busy, failed, await flooding


async def _members_work(member: Client, random: Random, seconds: float) -> tuple[float, int]:
    """The median time of a query, and how many writes failed."""
    waits, failed, end = list[float](), 0, time.perf_counter() + seconds
    while time.perf_counter() < end:
        service = f"s{random.randrange(_SERVICES)}"
        if len(waits) % _QUERIES_A_WRITE == 0:
            try:
                await member.rate(_COMMUNITY, service, random.random())
            except TrustmeshError:
                failed += 1
        waits.append(await timed(member.trust(_COMMUNITY, service)))
        await asyncio.sleep(_MEMBERS_PAUSE_SECONDS)
    return median(waits), failed


def _flood(peers: list[str], shape: _Shape, seconds: float) -> _Flood:
    """Runs in a process of its own."""
    (source, keys, pairs, stays), flood, random = shape, _Flood(), Random(0)

    async def call(work: Callable[[], Awaitable[object]]) -> None:
        started = time.perf_counter()
        try:
            await work()
        except TrustmeshError as error:
            if "limit" in str(error):
                flood.refusal_seconds.append(time.perf_counter() - started)
            else:
                flood.unexplained.append(str(error))
        else:
            flood.served += 1

    async def write_and_ask(guest: Client) -> None:
        writes = (partial(guest.rate, _COMMUNITY, "s0", random.random()) for _ in range(pairs))
        # Each query asks for another time, so that none can use another's fit.
        times = (time.time() - random.random() for _ in range(pairs))
        queries = (partial(guest.trust, _COMMUNITY, "s0", at=at) for at in times)
        await asyncio.gather(*map(call, writes), *map(call, queries))

    async def one_key_after_another() -> None:
        while True:
            async with Client(peers, Identity.generate()) as guest:
                await write_and_ask(guest)
                while stays:
                    await write_and_ask(guest)

    async def for_a_while() -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await asyncio.gather(*(one_key_after_another() for _ in range(keys)))

    async def connected(family: int, place: tuple[Any, ...]) -> socket.socket:
        sock = socket.create_connection(place[:2], source_address=(source, 0))
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sock.setblocking(False)
        return sock

    with patch("overlay.transport.tcp._connected", connected):
        run(for_a_while())
    return flood


@contextmanager
def _network(founder: Identity) -> Iterator[tuple[Path, list[dict[str, str]]]]:
    """A folder, and the id and address of each of three nodes that are not yet admitted."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="trustmesh-bench-")))
        nodes: list[dict[str, str]] = []
        for number in range(3):
            command = [sys.executable, "-P", "-m", "nodes", "node", "--json", "--log-level=error"]
            command += [f"--data={folder / str(number)}", "--listen=127.0.0.1:0"]
            command += [f"--founder={founder.id}", *(f"--peer={n['address']}" for n in nodes)]
            process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
            stack.callback(process.kill)
            assert process.stdout
            nodes.append(json.loads(process.stdout.readline()))
        yield folder, nodes


def _sheet(folder: Path, random: Random) -> Path:
    start = int(time.time()) - _ROWS
    rows = (
        f"r{random.randrange(_RATERS)},s{n % _SERVICES},{random.random():.2f},{start + n}\n"
        for n in range(_ROWS)
    )
    path = folder / "ratings.csv"
    path.write_text("rater,service,score,time\n" + "".join(rows), encoding="utf-8")
    return path
