"""A community of single signed ratings, the hard case for loading and verifying."""

import asyncio
import csv
import os
import signal
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import closing, suppress
from pathlib import Path
from random import Random

from benchmarks.figures import Figure, Findings, Target, timed
from benchmarks.meters import peak_bytes
from benchmarks.systems import cluster_of
from nodes import Client, Identity
from nodes.cluster import LocalCluster
from nodes.community import kinds
from overlay.network import Network
from overlay.records import Record
from overlay.storage.database import Database

SMALL, LARGE = 20_000, 200_000
COMMUNITY = "singles"
_RATERS, _SERVICES = 1_000, 200
_UNITS = {"--verify's memory": "MB"}


async def singles(rounds: int, seconds: float) -> Findings:
    records, samples = single_ratings(LARGE), defaultdict(list)
    for _ in range(rounds):
        for count in SMALL, LARGE:
            for what, value in (await _measure(records[:count])).items():
                samples[what, count].append(value)
    figures = {
        (what, count): Figure(f"{what}, {count:,} ratings", _UNITS.get(what, "s"), each)
        for (what, count), each in samples.items()
    }

    def ratio(what: str, to: str, bound: float) -> Target:
        ours, theirs = figures[what, LARGE], figures[to, LARGE]
        return Target(f"{ours.what} / {theirs.what}", ours.median / theirs.median, bound, False)

    memory = figures["--verify's memory", LARGE]
    targets = [
        ratio("first query", "first query if imported", 3),
        Target(memory.what, memory.median, 200, False),
    ]
    return Findings(list(figures.values()), targets)


def single_ratings(count: int) -> list[Record]:
    random, network, key = Random(0), Network(), kinds.community_key(COMMUNITY)
    raters = [Identity.from_seed(random.randbytes(32)) for _ in range(_RATERS)]
    records = []
    for number in range(count):
        service, time_ms = random.randrange(_SERVICES), 1_700_000_000_000 + 1_000 * number
        steps = {"score": min(10_000, service * 40 + random.randrange(2_000))}
        entry = kinds.OwnEntry(f"s{service}", time_ms, steps, random.randbytes(kinds.TAG_BYTES))
        body = kinds.to_wire(COMMUNITY, kinds.Batch.of([entry]))
        records.append(Record.sign(random.choice(raters), network, key, "feedback", time_ms, body))
    return records


async def _measure(records: list[Record]) -> dict[str, float]:
    with cluster_of(3) as cluster:
        await _fill(cluster, records)
        async with Client(cluster.addresses(), Identity.generate()) as client:
            # So that neither pays for the first import of the model's code.
            await client.rate("small", "s0", 1)
            for peer in (await client._session.overlay.routes.route(bytes(20))).replicas:
                await client._session.overlay.ask_node(peer, "trust", "small", {}, "s0", False)
            measured = {"first query": await timed(client.trust(COMMUNITY, "s0"))}
            measured["first query if imported"] = await timed(client.trust("imported", "s0"))
            if len(records) == LARGE:
                measured["--verify"], measured["--verify's memory"] = _verify(cluster)
            return measured


async def _fill(cluster: LocalCluster, records: list[Record]) -> None:
    """Gives each node the records, and the same entries as an import."""
    with (file := cluster.folder / "same.csv").open("w", newline="") as out:
        rows = csv.writer(out)
        rows.writerow(["rater", "service", "time", "score"])
        for record in records:
            (entry,) = kinds.Batch(*record.body[1:]).own_entries()
            rows.writerow(
                [record.author.hex(), entry.service, entry.time_ms / 1000, entry.scores["score"]]
            )
    async with Client(cluster.addresses(), Identity.generate()) as client:
        await client.import_file("imported", file)
    await store_on_every_node(cluster, records)


async def store_on_every_node(cluster: LocalCluster, records: list[Record]) -> None:
    """Straight into the databases, with the nodes stopped, which is far quicker than writing."""
    numbers = [node.node for node in cluster.nodes()]
    await asyncio.to_thread(cluster.stop, numbers, signal.SIGINT)
    for node in cluster.nodes():
        with closing(Database(Path(node.data, "records.sqlite3"))) as database:
            database.insert(records)
    await asyncio.to_thread(cluster.start, numbers)


def _verify(cluster: LocalCluster) -> tuple[float, float]:
    command = [sys.executable, "-m", "nodes", "trust", COMMUNITY, "s0", "--verify"]
    environment = {"TRUSTMESH_HOME": str(cluster.folder), "TRUSTMESH_PEERS": cluster.addresses()[0]}
    started, peak = time.perf_counter(), 0
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, env=os.environ | environment, stdout=quiet, stderr=quiet) as run:
        while run.poll() is None:
            with suppress(StopIteration):  # It has just ended.
                peak = peak_bytes(run.pid)
            time.sleep(0.05)
    assert run.returncode == 0
    return time.perf_counter() - started, peak / 1e6
