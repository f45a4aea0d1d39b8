"""The memory that backup and restore take, and the disk that a daily import takes."""

import asyncio
import os
import subprocess
import sys
import time
from pathlib import Path
from random import Random

from benchmarks.figures import Figure, Findings, Target, timed
from benchmarks.systems import cluster_of
from nodes import Client, Identity
from nodes.community import kinds

_COMMUNITY_RECORDS = 900, 450, 150
"""Each record is half a megabyte, so the first community is near the limit of a shard."""
_SMALL_RECORDS = 50_000
_ROWS, _DAILY_ROWS, _DAYS = 100_000, 100, 20
_START = 1_600_000_000


async def backup(rounds: int, seconds: float) -> Findings:
    """One round, on one node. The commands run as users run them, each in its own process."""
    with cluster_of(1) as cluster, cluster_of(1) as empty:
        async with Client(cluster.addresses(), Identity.generate()) as client:
            await _fill(client)
        file = cluster.folder / "backup.jsonl"
        runs = {
            "backup": _run("backup", "--output", file, "--peer", *cluster.addresses()),
            "restore": _run("restore", file, "--peer", *empty.addresses()),
        }
        figures = [Figure("the file", "MB", [file.stat().st_size / 1e6])]
    for name, (elapsed, peak) in runs.items():
        figures += [Figure(name, "s", [elapsed]), Figure(f"{name}, peak memory", "MB", [peak])]
    return Findings(
        figures, [Target(f"{n} (MB)", peak, 300, False) for n, (_, peak) in runs.items()]
    )


async def daily_import(rounds: int, seconds: float) -> Findings:
    random, sizes, times = Random(0), [], []
    lines = [
        f"r{random.randrange(5_000)},s{random.randrange(500)},{random.random():.2f},{at}\n"
        for at in range(_START, _START + _ROWS + _DAYS * _DAILY_ROWS)
    ]
    with cluster_of(1) as cluster:
        async with Client(cluster.addresses(), Identity.generate()) as client:
            for day in range(_DAYS):
                file = cluster.folder / "daily.csv"
                rows = lines[: _ROWS + day * _DAILY_ROWS]
                file.write_text("".join(["rater,service,score,time\n", *rows]), encoding="utf-8")
                times.append(await timed(client.import_file("daily", file)))
                records, _ = await client._session.overlay.read(kinds.community_key("daily"))
                sizes.append(sum(map(len, records)) / 1e6)
    figures = [
        Figure("stored on the first day", "MB", sizes[:1]),
        Figure(f"stored on day {_DAYS}", "MB", sizes[-1:]),
        Figure("the first import", "s", times[:1]),
        Figure("a later import", "s", times[1:]),
    ]
    return Findings(figures, [Target("last day / first day", sizes[-1] / sizes[0], 1.1, False)])


async def _fill(client: Client) -> None:
    random = Random(0)

    async def write(community: str, count: int, comment: str) -> None:
        entries = [
            kinds.OwnEntry("s", n, {"q": 0}, random.randbytes(kinds.TAG_BYTES), comment=comment)
            for n in range(count)
        ]
        await client._session.publish(community, kinds.Batch.of(entries), count)

    for number, records in enumerate(_COMMUNITY_RECORDS):
        for _ in range(records):
            await write(f"large {number}", 250, "x" * 2_000)
    for _ in range(_SMALL_RECORDS // 100):
        await asyncio.gather(*(write("small", 1, "") for _ in range(100)))


def _run(*args: str | Path) -> tuple[float, float]:
    """A `network` command's seconds, and its peak resident memory in megabytes.

    That is an upper bound, because Linux also counts this process's size at the fork.
    """
    started = time.perf_counter()
    command = [sys.executable, "-m", "nodes", "network", *map(str, args)]
    with subprocess.Popen(command) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed")
    return time.perf_counter() - started, usage.ru_maxrss * 1024 / 1e6
