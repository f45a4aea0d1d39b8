"""Repair of a community of single signed ratings, in which every rating has its own signature."""

import asyncio
import signal
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.figures import Figure, Findings, Target, timed
from benchmarks.singles import COMMUNITY, LARGE, SMALL, single_ratings, store_on_every_node
from benchmarks.systems import cluster_of
from nodes import Client, Identity
from nodes.cluster import LocalCluster
from nodes.community import kinds
from overlay.identity import PUBLIC_KEY_BYTES, is_signed
from overlay.network import Contact
from overlay.records import PAYLOAD_AT, Record

_SIGNATURES = "checking the signatures on two threads"
_LONGEST_QUERY = "longest query during the repair"


async def repair(rounds: int, seconds: float) -> Findings:
    records, samples = single_ratings(LARGE), defaultdict(list)
    for _ in range(rounds):
        for count in SMALL, LARGE:
            for what, value in (await _measure(records[:count])).items():
                samples[what, count].append(value)
        samples[_SIGNATURES, LARGE].append(_check_signatures(records))
    figures = {
        (what, count): Figure(
            f"{what}, {count:,} ratings", "ms" if what == _LONGEST_QUERY else "s", each
        )
        for (what, count), each in samples.items()
    }

    def ratio(other: Figure, bound: float) -> Target:
        ours = figures["repair", LARGE]
        return Target(f"{ours.what} / {other.what}", ours.median / other.median, bound, False)

    targets = [ratio(figures[_SIGNATURES, LARGE], 2), ratio(figures["repair", SMALL], 12)]
    return Findings(list(figures.values()), targets)


def _check_signatures(records: list[Record]) -> float:
    """The least that a repair must do. The outcome does not change the time."""

    def check(part: list[Record]) -> None:
        for data in (record.data for record in part):
            is_signed(data[:PUBLIC_KEY_BYTES], data[PUBLIC_KEY_BYTES:PAYLOAD_AT], data[PAYLOAD_AT:])

    started = time.perf_counter()
    with ThreadPoolExecutor(2) as threads:
        list(threads.map(check, [records[::2], records[1::2]]))
    return time.perf_counter() - started


async def _measure(records: list[Record]) -> dict[str, float]:
    with cluster_of(3) as cluster:
        await store_on_every_node(cluster, records)
        async with Client(cluster.addresses(), Identity.generate()) as client:
            return await _repair(cluster, client)


async def _repair(cluster: LocalCluster, client: Client) -> dict[str, float]:
    """From the moment that an emptied replica is up until it has all, with a client asking."""
    overlay, key = client._session.overlay, kinds.community_key(COMMUNITY)
    emptied, _ = await overlay.query(key, "format")
    others = [peer for peer in (await overlay.routes.route(key)).replicas if peer != emptied]
    for peer in others:  # So that what is timed is the repair, and not their first fits.
        await overlay.ask_node(peer, "trust", COMMUNITY, {}, "s0", False)
    node = next(node for node in cluster.nodes() if node.id == emptied.id.hex())
    await asyncio.to_thread(cluster.stop, [node.node], signal.SIGKILL)
    for part in Path(node.data).glob("records.sqlite3*"):
        part.unlink()
    await asyncio.to_thread(cluster.start, [node.node])
    repair, waits = asyncio.create_task(timed(_until_fresh(client, emptied))), [0.0]
    while not repair.done():
        waits.append(await timed(client.trust(COMMUNITY, "s0")))
        await asyncio.sleep(0.1)
    return {"repair": repair.result(), _LONGEST_QUERY: 1000 * max(waits)}


async def _until_fresh(client: Client, peer: Contact) -> None:
    key = kinds.community_key(COMMUNITY)
    while (await client._session.overlay.ask_node(peer, "read", key, b"\xff" * 32, True))[1]:
        await asyncio.sleep(0.05)
