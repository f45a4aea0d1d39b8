"""One busy or very large community, and what it does to the node and to other queries."""

import asyncio
import time
from collections import Counter, defaultdict
from contextlib import AsyncExitStack
from pathlib import Path

import numpy as np

from benchmarks.figures import Figure, Findings, Target, timed
from benchmarks.meters import cpu_seconds, resident_bytes
from benchmarks.systems import cluster_of
from nodes import Client, Identity
from nodes.community.kinds import community_key

_OBSERVED, _CALLS_A_SECOND, _WATCHED_SECONDS = 82_000, 100, 20
_HUGE, _CLIENTS = 5_200_000, 12
_ENDPOINTS = ("a", "b", "c")
_UNITS = {"CPU": "% of a core", "share": "%", "memory": "MB"}


async def busy(rounds: int, seconds: float) -> Findings:
    samples = defaultdict(list)
    for _ in range(rounds):
        for measure in _picking, _spread:
            for what, value in (await measure()).items():
                samples[what].append(value)
    samples |= {what: [value] for what, value in (await _huge()).items()}
    figures = [
        Figure(what, next((u for word, u in _UNITS.items() if word in what), "ms"), each)
        for what, each in samples.items()
    ]
    return Findings(figures, [Target(figures[0].what, figures[0].median, 5, at_least=False)])


async def _picking() -> dict[str, float]:
    """On one node, so that it pays for all the writes and all the queries."""
    measured = {}
    for rollup, how in (True, "rolled up"), (False, "kept one by one"):
        with cluster_of(1) as cluster:
            async with Client(cluster.addresses(), Identity.generate()) as client:
                for number in range(_OBSERVED):
                    _call(client, _ENDPOINTS[number % 3], number, rollup)
                    if number % 5_000 == 0:
                        await client.flush()
                await client.flush()
                await client.pick("apis", among=_ENDPOINTS)
                pid = cluster.nodes()[0].pid
                used, started = cpu_seconds(pid), time.perf_counter()
                for number in range(_CALLS_A_SECOND * _WATCHED_SECONDS):
                    _call(client, await client.pick("apis", among=_ENDPOINTS), number, True)
                    await asyncio.sleep(started + number / _CALLS_A_SECOND - time.perf_counter())
                share = (cpu_seconds(pid) - used) / (time.perf_counter() - started)
        measured[f"node's CPU under pick and observe, {_OBSERVED:,} earlier calls {how}"] = (
            100 * share
        )
    return measured


def _call(client: Client, name: str, number: int, rollup: bool) -> None:
    with client.observe("apis", name, rollup=rollup) as call:
        if number % 50 == 0:
            call.fail()


async def _spread() -> dict[str, float]:
    answered: Counter[bytes] = Counter()
    with cluster_of(5) as cluster:
        async with AsyncExitStack() as stack:
            clients = [Client(cluster.addresses(), Identity.generate()) for _ in range(_CLIENTS)]
            for client in clients:
                await stack.enter_async_context(client)
                await client.rate("c", "s", 1)
            for client in clients * 100:
                query = client._session.overlay.query(
                    community_key("c"), "trust", "c", {}, "s", False
                )
                answered[(await query)[0].id] += 1
    share = 100 * max(answered.values()) / answered.total()
    return {f"busiest replica's share of {_CLIENTS} clients' reads": share}


async def _huge() -> dict[str, float]:
    with cluster_of(1) as cluster:
        _write_rows(file := cluster.folder / "huge.csv")
        async with Client(cluster.addresses(), Identity.generate()) as client:
            await client.import_file("huge", file)
            await client.rate("tiny", "s", 1)
            waits = {f"first query to {_HUGE:,} entries": await timed(client.trust("huge", "0"))}
            memory = resident_bytes(cluster.nodes()[0].pid) / 1e6
            await client.trust("tiny", "s")
            waits["the next, after a tiny community's"] = await timed(client.trust("huge", "0"))
            models = "credibility", "beta", "mean", "ebay"
            heavy = asyncio.gather(*(client.rank("huge", model=model, top=1) for model in models))
            longest = 0.0
            while not heavy.done():
                await client.rate("tiny", "s", 1)
                longest = max(longest, await timed(client.trust("tiny", "s")))
                await asyncio.sleep(0.1)
            await heavy
            waits["longest tiny query beside four heavy ones"] = longest
    return {what: 1000 * wait for what, wait in waits.items()} | {"that node's memory": memory}


def _write_rows(file: Path) -> None:
    random = np.random.default_rng(0)
    rater, service = random.integers(_HUGE // 20, size=_HUGE), random.integers(5_000, size=_HUGE)
    score = service % 80 + random.integers(20, size=_HUGE)
    with file.open("w") as out:
        out.write("rater,service,time,score\n")
        rows = enumerate(zip(rater.tolist(), service.tolist(), score.tolist(), strict=True))
        out.writelines(f"r{r},{s},{1_600_000_000 + at},0.{x:02}\n" for at, (r, s, x) in rows)
