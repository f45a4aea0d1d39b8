"""One run: a network under load meets a seeded series of faults, heals, and is checked.

Each seed draws its own subset of the faults and features. This is swarm testing (Groce and others,
2012): a fault that is always present can hide another, as restarts hide a stale cache.
"""

import asyncio
import gc
import logging
from collections import Counter
from collections.abc import Awaitable, Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from unittest.mock import patch

from overlay import limits
from overlay.errors import TrustmeshError
from overlay.identity import Identity, is_signed
from overlay.network import Network
from overlay.roster import Role
from overlay.runtime import Background, now
from simulator import checks, clock
from simulator.history import History, Tally, Violation
from simulator.jobs import clones
from simulator.mutations import MUTATIONS
from simulator.nemesis import FAULTS, GENTLE, Nemesis
from simulator.workload import Workload
from simulator.world import World

_FEATURES = {
    "retractions": 0.7,
    "roll-ups": 0.6,
    "closed network": 0.3,
    "small shards": 0.2,
    "many communities": 0.1,
    "gentle": 0.15,
    "long links": 0.35,
    "cloned homes": 0.3,
    "imports": 0.3,
    "revocations": 0.7,
}
"""With the share of seeds that have each. Only a closed network has revocations."""
_CHARTERED = 0.5
"""The share of closed networks in which the founders act by majority, and none revokes alone."""
_LONGEST_ROUND_TRIP = 0.6
_JOB_ATTEMPTS = 30
_FAULT_SECONDS = 40
_HEALING_SECONDS = 120
_SMALL_SHARD_BYTES = 4_000
"""About twenty ratings, which the users write in half a run."""
_MANY_COMMUNITIES = 200


@dataclass(frozen=True)
class Plan:
    """What a seed has drawn."""

    nodes: int
    features: tuple[str, ...]
    faults: tuple[str, ...]
    round_trip: float = 0.0
    """Between the parties that are furthest apart, if the links are long."""

    @classmethod
    def of(cls, seed: int) -> "Plan":
        random = Random(f"plan {seed}")
        features = [name for name, share in _FEATURES.items() if random.random() < share]
        if "revocations" in features and "closed network" not in features:
            features.remove("revocations")
        # Drawn apart, so that it changes nothing else that a seed draws.
        if "closed network" in features and Random(f"charters {seed}").random() < _CHARTERED:
            features = [*(name for name in features if name != "revocations"), "charters"]
        faults = random.sample(GENTLE if "gentle" in features else FAULTS, random.randint(2, 8))
        if "revocations" in features and "gentle" not in features:
            faults.append("retire")
        # A third of the long links have the longest round trip, where faults are most likely.
        round_trip = round(min(1, random.uniform(0, 1.5)) * _LONGEST_ROUND_TRIP, 3)
        nodes = random.randint(4, 7)
        return cls(nodes, (*features,), (*faults,), round_trip * ("long links" in features))


@dataclass(frozen=True)
class Report:
    """What came of a run."""

    violations: list[Violation]
    counts: Counter[Tally]


def run(seed: int, plan: Plan | None = None, without: Collection[str] = ()) -> Report:
    """`without` names mechanisms in `MUTATIONS` to take out of the product for this run."""
    plan, history = plan or Plan.of(seed), History()
    with ExitStack() as stack:
        stack.enter_context(_logged_errors(history.violations))
        stack.enter_context(patch("secrets.token_bytes", Random(f"tags {seed}").randbytes))
        stack.enter_context(patch("overlay.records.is_signed", cache(is_signed)))
        home = Path(stack.enter_context(TemporaryDirectory()))
        stack.enter_context(patch("nodes.client.rollups.home", partial(clones.HOME.get, home)))
        if "small shards" in plan.features:
            stack.enter_context(patch.object(limits, "SHARD_BYTES", _SMALL_SHARD_BYTES))
        for name in without:
            stack.enter_context(MUTATIONS[name]())
        try:
            clock.run(_run(seed, plan, history))
        except TrustmeshError as error:
            history.violations.append(Violation("refused", f"the run could not go on: {error}"))
        gc.collect()  # A task whose exception nobody took is logged only when it is collected.
    return Report(history.violations, history.counts)


async def _run(seed: int, plan: Plan, history: History) -> None:
    founder = Identity.from_seed(Random(f"founder {seed}").randbytes(32))
    founders = [bytes.fromhex(founder.id)] if "closed network" in plan.features else []
    world = World(seed, Network(founders=frozenset(founders)))
    world.longest_round_trip = plan.round_trip
    workload = await _set_up(world, plan, history, founder)
    nemesis, watching = Nemesis(world, workload, history), Background()
    watching.start(checks.watch_repair(world, history))
    workload.start(plan.features)
    gentle, end = "gentle" in plan.features, now() + _FAULT_SECONDS
    while now() < end:
        await nemesis.strike(plan.faults, gentle=gentle)
    await nemesis.recover()
    await asyncio.sleep(3)
    await workload.stop()
    await watching.close()
    history.violations += workload.unmarked_stale if gentle else []
    found = await _check_when_healed(world, history, workload)
    history.violations += found
    destroyed = (w.destroyed for key in history.shards for w in history.acknowledged(key))
    history.counts[Tally.DESTROYED] = sum(destroyed)
    await world.close()


async def _set_up(world: World, plan: Plan, history: History, founder: Identity) -> Workload:
    for _ in range(plan.nodes):
        await world.add()
    workload = Workload(world, history, founder)
    await workload.admit([host.contact.id for host in world.hosts], Role.NODE)
    await asyncio.sleep(3 + 20 * plan.round_trip)
    await workload.admit([user.id for user in workload.users], Role.RATER)
    await workload.add_jobs(plan.features)
    if "many communities" in plan.features:
        await workload.preload(_MANY_COMMUNITIES)
    return workload


async def _check_when_healed(world: World, history: History, workload: Workload) -> list[Violation]:
    end = now() + _HEALING_SECONDS
    await workload.sender.flush(_HEALING_SECONDS / 4)
    for job in workload.jobs:
        await _persistently(job.finish)
    while found := [*checks.check_disks(world, history), *checks.check_dialling(world, history)]:
        if now() > end:
            return found
        await asyncio.sleep(4)
    found += await checks.check_answers(world, history, workload)
    found += await checks.check_observations(history, workload, workload.founder)
    for job in workload.jobs:
        try:
            found += await job.check()
        except TrustmeshError as error:
            found.append(Violation("refused", f"{type(job).__name__}: {error}"))
    return found


async def _persistently(work: Callable[[], Awaitable[None]]) -> None:
    """The network is whole, but may not have healed yet."""
    for _ in range(_JOB_ATTEMPTS):
        with suppress(TrustmeshError):
            await work()
            return
        await asyncio.sleep(1)


@contextmanager
def _logged_errors(violations: list[Violation]) -> Iterator[None]:
    """An exception that upkeep logs and survives is still a bug."""

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.exc_info:
                violations.append(Violation("error", self.format(record)))

    logging.getLogger().addHandler(collector := Collector())
    try:
        yield
    finally:
        logging.getLogger().removeHandler(collector)
