"""What a client feels when one replica freezes, and how soon a killed one is replaced."""

import asyncio
import os
import signal
import time

from benchmarks.figures import Figure, Findings, Target, timed
from benchmarks.systems import NODES, cluster_of
from nodes import Client, Identity
from overlay.runtime import Timing

_COMMUNITY, _SERVICE = "healing", "service"
_WATCHED_SECONDS = 12
"""Long enough to cover the frozen node's eviction and its replacement."""


async def healing(rounds: int, seconds: float) -> Findings:
    usual, waits, repairs = [], [], []
    for number in range(rounds):
        with cluster_of(NODES) as cluster:
            pids = {node.id: node.pid for node in cluster.nodes() if node.id and node.pid}
            async with Client(cluster.addresses(), Identity.generate()) as client:
                await _longest_wait(client, 1)
                usual.append(1000 * await _longest_wait(client, seconds))
                frozen = (await client.locate(_COMMUNITY)).replicas[number % 3].id
                os.kill(pids[frozen], signal.SIGSTOP)
                waits.append(1000 * await _longest_wait(client, _WATCHED_SECONDS))
                killed = (await client.locate(_COMMUNITY)).replicas[0].id
                os.kill(pids[killed], signal.SIGKILL)
                repairs.append(await timed(_replaced(client, killed)))
    healthy = Figure("longest wait with all well", "ms", usual)
    wait = Figure("longest wait with a replica frozen", "ms", waits)
    repair = Figure("a killed replica is replaced and filled", "s", repairs)
    hedges = (wait.median - healthy.median) / 1000 / Timing().hedge
    return Findings(
        [healthy, wait, repair],
        [
            Target("wait added by the freeze / hedge delay", hedges, 1, at_least=False),
            Target("replacement (s)", repair.median, 20, at_least=False),
        ],
    )


async def _longest_wait(client: Client, seconds: float) -> float:
    """Of writes and queries, one after another. A cheap model, so that waits are the overlay's."""
    longest, end = 0.0, time.perf_counter() + seconds
    while time.perf_counter() < end:
        writing = await timed(client.rate(_COMMUNITY, _SERVICE, 1))
        asking = await timed(client.trust(_COMMUNITY, _SERVICE, model="mean"))
        longest = max(longest, writing, asking)
        await asyncio.sleep(0.02)
    return longest


async def _replaced(client: Client, killed: str) -> None:
    while True:
        replicas = (await client.locate(_COMMUNITY)).replicas
        if killed not in {r.id for r in replicas} and len({r.digest for r in replicas}) == 1:
            return
        await asyncio.sleep(0.1)
