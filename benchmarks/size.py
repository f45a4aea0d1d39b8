"""How import, first query, restart, repair and memory grow with a community."""

import asyncio
import csv
import signal
import sqlite3
import tempfile
import time
from collections import defaultdict
from contextlib import closing
from pathlib import Path

from benchmarks.data import write_market
from benchmarks.figures import Figure, Findings, Target, load, timed
from benchmarks.meters import resident_bytes
from benchmarks.systems import NODES, cluster_of
from nodes import Client, Identity
from nodes.cluster import LocalCluster
from nodes.community.kinds import community_key
from nodes.session import Session
from overlay.network import Contact

SMALL, MEDIUM, LARGE = 1_000, 100_000, 1_000_000
_UNITS = {"warm query": "ms", "idle node": "MB", "memory an entry": "bytes", "longest ping": "ms"}
_COMMUNITY = "large"


async def sizes(rounds: int, seconds: float) -> Findings:
    samples: dict[tuple[str, int], list[float]] = defaultdict(list)
    with tempfile.TemporaryDirectory(prefix="trustmesh-bench-") as folder:
        for entries in SMALL, MEDIUM, LARGE:
            services = write_market(file := Path(folder, "rows.csv"), entries, seed=0)
            for _ in range(rounds):
                samples["csv + executemany", entries].append(_baseline(file))
                with cluster_of(NODES) as cluster:
                    async with Client(cluster.addresses(), Identity.generate()) as client:
                        measured = await _measure(cluster, client, file, services, entries)
                for what, value in measured.items():
                    samples[what, entries].append(value)
    figures = {
        (what, entries): Figure(f"{what}, {entries:,} entries", _UNITS.get(what, "s"), each)
        for (what, entries), each in samples.items()
    }
    ratios = [
        (("import", LARGE), ("csv + executemany", LARGE), 5),
        (("warm query", LARGE), ("warm query", SMALL), 2),
        *(((what, LARGE), (what, MEDIUM), 12) for what in ("first query", "restart", "repair")),
    ]
    targets = [
        Target(
            f"{figures[a].what} / {figures[b].what}",
            figures[a].median / figures[b].median,
            bound,
            False,
        )
        for a, b, bound in ratios
    ]
    used = [key for a, b, _ in ratios for key in (a, b)] + [("longest ping", LARGE)]
    for key, bound in (("idle node", SMALL), 100), (("memory an entry", LARGE), 200):
        targets.append(Target(f"{key[0]} ({figures[key].unit})", figures[key].median, bound, False))
        used.append(key)
    return Findings([figures[key] for key in used], targets)


async def _measure(
    cluster: LocalCluster, client: Client, file: Path, services: list[str], entries: int
) -> dict[str, float]:
    idle = {node.id: resident_bytes(node.pid) for node in cluster.nodes()}
    measured = {"idle node": max(idle.values()) / 1e6}
    measured["import"] = await timed(client.import_file(_COMMUNITY, file))
    replicas = (await client._session.overlay.routes.route(community_key(_COMMUNITY))).replicas
    pings: list[float] = []
    pinging = asyncio.create_task(_ping(client._session, list(replicas), pings))
    measured["first query"] = await timed(client.trust(_COMMUNITY, services[0]))
    pinging.cancel()
    measured["longest ping"] = 1000 * max(pings, default=0)

    async def query(number: int) -> bool:
        return (await client.trust(_COMMUNITY, services[number % len(services)])).feedback > 0

    await load(query, 0.5, in_flight=1)
    measured["warm query"] = 1000 / (await load(query, 1, in_flight=1)).each_second
    grown = max(resident_bytes(node.pid) - idle[node.id] for node in cluster.nodes())
    measured["memory an entry"] = grown / entries

    last = replicas[-1]
    node = next(node for node in cluster.nodes() if node.id == last.id.hex())
    for what in "restart", "repair":
        await asyncio.to_thread(cluster.stop, [node.node], signal.SIGKILL)
        for part in Path(node.data).glob("records.sqlite3*") if what == "repair" else ():
            part.unlink()
        starting = await timed(asyncio.to_thread(cluster.start, [node.node]))
        # Until it has counted the community, which makes it catch up and load all of it first.
        counting = await timed(client._session.overlay.ask_node(last, "summary", _COMMUNITY))
        measured[what] = starting + counting
    return measured


async def _ping(session: Session, replicas: list[Contact], waits: list[float]) -> None:
    while True:
        calls = (session.overlay.hedger.call(replica, "ping") for replica in replicas)
        waits.append(await timed(asyncio.gather(*calls)))
        await asyncio.sleep(0.02)


def _baseline(file: Path) -> float:
    database = file.with_suffix(".sqlite3")
    started = time.perf_counter()
    with file.open(newline="") as rows, closing(sqlite3.connect(database)) as db, db:
        db.execute("CREATE TABLE rows (rater, service, time, score)")
        db.executemany("INSERT INTO rows VALUES (?, ?, ?, ?)", csv.reader(rows))
    elapsed = time.perf_counter() - started
    database.unlink()
    return elapsed
