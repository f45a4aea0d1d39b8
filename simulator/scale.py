"""Routing in large networks: how often it is right, in how many hops, and at what cost."""

import asyncio
from dataclasses import dataclass
from statistics import mean

from overlay.errors import Unavailable
from overlay.runtime import Timing
from simulator import clock
from simulator.world import Host, World

_SETTLING_SECONDS = 20
_CHURN_SECONDS = 120


@dataclass(frozen=True)
class Routing:
    nodes: int
    lookups: int
    right: float
    """The share of nodes' lookups whose nearest were exactly the live replica set."""
    routed_right: float
    """The same for clients, who take the replica set from the root's view."""
    routed_majority: float
    """The share of clients' routes that had a majority of it, which is enough to write."""
    hops: float
    upkeep: float
    """Requests that a node sends each second with no client about."""


def run(nodes: int, seed: int, *, lookups: int, churn: float = 0.0) -> Routing:
    """`churn` is the share of nodes replaced each minute. They vanish without a word."""
    return clock.run(_run(World(seed, handlers=False), nodes, lookups, churn))


async def _run(world: World, nodes: int, lookups: int, churn: float) -> Routing:
    await world.add()
    while len(world.hosts) < nodes:
        joined = list(world.hosts)
        wave = range(min(nodes - len(joined), len(joined) // 2 + 1))
        hosts = await asyncio.gather(*(world.add([world.random.choice(joined)]) for _ in wave))
        for host in hosts:
            await host.peer.membership.joined.wait()
    churning = asyncio.create_task(_churn(world, nodes * churn / 60))
    await asyncio.sleep(_SETTLING_SECONDS)
    before, window = world.wires.calls.total(), Timing().explore
    await asyncio.sleep(window)
    upkeep = (world.wires.calls.total() - before) / window / nodes
    probes = []
    for _ in range(lookups):
        await asyncio.sleep((_CHURN_SECONDS if churn else 2) / lookups)
        probes.append(asyncio.create_task(_probe(world)))
    right, routed, majority, hops = zip(*await asyncio.gather(*probes), strict=True)
    churning.cancel()
    await world.close()
    return Routing(nodes, lookups, mean(right), mean(routed), mean(majority), mean(hops), upkeep)


async def _churn(world: World, each_second: float) -> None:
    while each_second:
        await asyncio.sleep(world.random.expovariate(each_second))
        await world.crash(world.random.choice(world.live), dark=True)
        await world.add()


async def _probe(world: World) -> tuple[bool, bool, bool, int]:
    key, count = world.random.randbytes(20), world.wires.network.replicas
    host = _member(world)
    found = (await host.peer.membership.lookup(key))[:count]
    right = found == world.true_replicas(key)
    client = world.client([_member(world), _member(world)])
    try:
        route = await client.routes.route(key)
    except Unavailable:
        return right, False, False, 0
    finally:
        await client.close()
    true = world.true_replicas(key)
    shared = len(set(true) & set(route.replicas))
    return right, shared == count, shared >= world.wires.network.majority, len(route.path) - 1


def _member(world: World) -> Host:
    while True:
        host = world.random.choice(world.hosts)
        if host.running and host.peer.membership.joined.is_set():
            return host
