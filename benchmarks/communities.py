"""What many communities cost: an idle node, a first page of the list, and the network view."""

import asyncio
from collections import defaultdict

from benchmarks.figures import Figure, Findings, Target, timed
from benchmarks.meters import cpu_seconds, written_bytes
from benchmarks.systems import cluster_of
from nodes import Client, Identity

FEW, MANY = 200, 2_000
_PAGE = 50
_SETTLING_SECONDS, _IDLE_SECONDS = 10, 60
_MEASURES = {"idle CPU": ("% of a core", 2), "idle traffic": ("kB/s", 2)}
_MEASURES |= {"first page": ("ms", 3), "network view": ("ms", 3)}


async def communities(rounds: int, seconds: float) -> Findings:
    samples = defaultdict(list)
    for _ in range(rounds):
        for count in FEW, MANY:
            for what, value in (await _measure(count)).items():
                samples[what, count].append(value)
    figures = {
        (what, count): Figure(f"{what}, {count:,} communities", _MEASURES[what][0], each)
        for (what, count), each in sorted(samples.items())
    }
    targets = [
        Target(
            f"{what}, {MANY:,} / {FEW}",
            figures[what, MANY].median / figures[what, FEW].median,
            bound,
            False,
        )
        for what, (_, bound) in _MEASURES.items()
    ]
    return Findings(list(figures.values()), targets)


async def _measure(count: int) -> dict[str, float]:
    with cluster_of(4) as cluster:
        async with Client(cluster.addresses(), Identity.generate()) as client:
            for start in range(0, count, _PAGE):
                names = (f"community {number}" for number in range(start, start + _PAGE))
                await asyncio.gather(*(client.rate(name, "s", 1) for name in names))
        await asyncio.sleep(_SETTLING_SECONDS)
        pids = [node.pid for node in cluster.nodes()]
        cpu, written = sum(map(cpu_seconds, pids)), sum(map(written_bytes, pids))
        await asyncio.sleep(_IDLE_SECONDS)
        node_seconds = len(pids) * _IDLE_SECONDS
        measured = {
            "idle CPU": 100 * (sum(map(cpu_seconds, pids)) - cpu) / node_seconds,
            "idle traffic": (sum(map(written_bytes, pids)) - written) / 1000 / node_seconds,
        }
        async with Client(cluster.addresses(), Identity.generate()) as client:
            measured["first page"] = 1000 * await timed(client.communities(top=_PAGE))
            measured["network view"] = 1000 * await timed(client.status(top=_PAGE))
        return measured
