"""How many round trips a new process waits for, which is what counts on a real network."""

import asyncio
import os
import tempfile
from collections import defaultdict
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from random import Random
from unittest.mock import patch

from benchmarks.delay import distant_nodes
from benchmarks.figures import Figure, Findings, Target, timed
from benchmarks.floor import BareClient
from benchmarks.systems import NODES, bare_nodes
from nodes import Client, Identity
from overlay.replication.leases import LEASE_SECONDS

_ROUND_TRIP_SECONDS = 0.2
_ADAPTING_SECONDS = 8
"""For the nodes to measure their longer round trips."""
_CALLS: dict[str, Callable[[Client], Awaitable[object]]] = {
    "rank": lambda client: client.rank("c"),
    "rate": lambda client: client.rate("c", "s0", 0.5),
    "rate --comment": lambda client: client.rate("c", "s0", 0.5, comment="Slow today."),
    "rank --verify": lambda client: client.rank("c", verify=True),
}
_USED, _NEW = "in a home that has used the community", "in a new home"
_GOALS = {
    **{f"{name}, {_USED}": 5 for name in ("rank", "rate", "rate --comment")},
    **{f"rank --verify, {home}": 10 for home in (_USED, _NEW)},
}


async def round_trips(rounds: int, seconds: float) -> Findings:
    """A count is the time that the delay adds to a call, divided by the delay of a round trip."""
    samples: dict[str, list[float]] = defaultdict(list)
    for seed in range(rounds):
        async with distant_nodes(NODES) as (addresses, proxies):
            peer, identity = Random(seed).choice(addresses), Identity.generate()
            async with Client(peer, identity) as client:
                for number in range(20):
                    await client.rate("c", f"s{number % 5}", number / 20)
            with bare_nodes(3) as (ports, _):
                fronts = [await proxies.open(port) for port in ports]
                runs = {
                    "floor, a read": partial(_bare, fronts[:1], BareClient.read),
                    "floor, a write": partial(_bare, fronts, BareClient.write),
                }
                for name, call in _CALLS.items():
                    runs[f"{name}, {_USED}"] = partial(_as_new_process, peer, identity, call)
                    runs[f"{name}, {_NEW}"] = partial(_in_new_home, peer, identity, call)
                undelayed = {what: await _time(run) for what, run in runs.items()}
                proxies.round_trip = _ROUND_TRIP_SECONDS
                await asyncio.sleep(_ADAPTING_SECONDS)
                for what, run in runs.items():
                    samples[what].append((await _time(run) - undelayed[what]) / _ROUND_TRIP_SECONDS)
    figures = {what: Figure(what, "round trips", each) for what, each in samples.items()}
    targets = [
        Target(what, round(figures[what].median), most, at_least=False)
        for what, most in _GOALS.items()
    ]
    return Findings(list(figures.values()), targets)


async def _time(run: Callable[[], Awaitable[None]]) -> float:
    """Of a second run, with the nodes' fits made, and their leases run out."""
    await run()
    await asyncio.sleep(2 * LEASE_SECONDS)
    return await timed(run())


async def _as_new_process(
    peer: str, identity: Identity, call: Callable[[Client], Awaitable[object]]
) -> None:
    """A new client knows no more than a new process does: only what is in the home."""
    async with Client(peer, identity) as client:
        await call(client)


async def _in_new_home(
    peer: str, identity: Identity, call: Callable[[Client], Awaitable[object]]
) -> None:
    with tempfile.TemporaryDirectory() as home, patch.dict(os.environ, TRUSTMESH_HOME=home):
        await _as_new_process(peer, identity, call)


async def _bare(ports: Sequence[int], call: Callable[[BareClient], Awaitable[bool]]) -> None:
    client = await BareClient.connect(ports, Random(0))
    await call(client)
    client.close()
