"""One run: a network under load meets a seeded series of faults, heals, and is checked."""

import asyncio
import logging
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from random import Random

from overlay.routing.partitions import KnownPeers
from simulator import clock
from simulator.workload import Violation, Workload
from simulator.world import Disk, Host, World

_CLIENTS = 4
_FAULT_SECONDS = 150
_HEALING_SECONDS = 120
_MOST_SKEW = 120


@dataclass(frozen=True)
class Report:
    violations: list[Violation]
    counts: Counter[str]


class Nemesis:
    """Each public method is a fault, or the end of one."""

    def __init__(self, world: World, workload: Workload) -> None:
        self._world, self._workload, self._random = world, workload, world.random

    async def strike(self, *, gentle: bool) -> None:
        """Gentle faults come one at a time, with time to recover, and never split the network."""
        if gentle:
            faults = [self.crash, self.leave, self.destroy, self.join, self.fill_disk, self.skew]
        else:
            faults = [self.crash, self.crash, self.restart, self.restart, self.leave, self.destroy]
            faults += [self.join, self.partition, self.heal, self.lose_packets]
            faults += [self.fill_disk, self.skew, self.blackout]
        fault = self._random.choice(faults)
        self._workload.counts[f"fault: {fault.__name__}"] += 1
        await fault()
        await asyncio.sleep(
            self._random.uniform(1, 15) if gentle else self._random.expovariate(0.25)
        )
        if gentle:
            await self.recover()
            await asyncio.sleep(8)

    async def recover(self) -> None:
        await self.heal()
        while len(self._world.live) < len(self._world.hosts):
            await self.restart()

    async def crash(self) -> None:
        if host := self._victim():
            await self._world.crash(host, dark=self._random.random() < 0.5)

    async def blackout(self) -> None:
        await asyncio.gather(*map(self._world.crash, self._world.live))
        await asyncio.sleep(self._random.uniform(0, 5))
        while len(self._world.live) < len(self._world.hosts) - 1:
            await self.restart()

    async def restart(self) -> None:
        if stopped := [host for host in self._world.hosts if not host.running]:
            host = self._random.choice(stopped)
            others = [other for other in self._world.hosts if other is not host]
            # One with a disk finds its way back alone.
            await self._world.start(host, others if host.disk.load() == KnownPeers() else [])

    async def leave(self) -> None:
        if host := self._victim():
            await self._world.leave(host)

    async def destroy(self) -> None:
        if host := self._victim():
            await self._world.crash(host, dark=True)
            self._workload.before_destroying(host)
            host.disk = Disk()

    async def join(self) -> None:
        for _ in range(self._random.randint(1, 3)):
            await self._world.add(self._random.sample(self._world.hosts, 2))

    async def partition(self) -> None:
        addresses = [host.contact.address for host in self._world.hosts]
        addresses += [f"client-{number}:0" for number in range(_CLIENTS)]
        count = self._random.choice([2, 2, 3])
        self._world.wires.sides = {address: self._random.randrange(count) for address in addresses}

    async def lose_packets(self) -> None:
        self._world.wires.loss = self._random.uniform(0.01, 0.2)

    async def fill_disk(self) -> None:
        if host := self._victim():
            host.disk.failing = True

    async def skew(self) -> None:
        self._random.choice(self._world.hosts).runtime.skew = (
            self._random.uniform(-1, 1) * _MOST_SKEW
        )

    async def heal(self) -> None:
        self._world.wires.sides, self._world.wires.loss = {}, 0.0
        for host in self._world.live:
            host.disk.failing = False

    def _victim(self) -> Host | None:
        live = self._world.live
        return self._random.choice(live) if len(live) > 2 else None


def run(seed: int, *, gentle: bool = False, repair: bool = True) -> Report:
    with _logged_errors() as errors:
        report = clock.run(_run(World(seed, repair=repair), gentle))
    return Report(report.violations + errors, report.counts)


async def _run(world: World, gentle: bool) -> Report:
    for _ in range(world.random.randint(5, 20)):
        await world.add()
    await asyncio.sleep(5)
    workload = Workload(world)
    load = []
    for number in range(_CLIENTS):
        client, random = world.client(world.live), Random(world.random.getrandbits(64))
        job = (
            workload.write(client, world.identity(), random)
            if number % 2
            else workload.read(client, random)
        )
        load.append(asyncio.create_task(job))
    nemesis, loop = Nemesis(world, workload), asyncio.get_running_loop()
    while loop.time() < _FAULT_SECONDS:
        await nemesis.strike(gentle=gentle)
    await nemesis.recover()
    await asyncio.sleep(10)
    for task in load:
        if not task.cancel():
            task.result()
    await asyncio.sleep(_HEALING_SECONDS)
    violations = workload.check() + (workload.stale if gentle else [])
    workload.counts["stale reads"] = len(workload.stale)
    workload.counts["messages"] = world.wires.calls.total()
    await world.close()
    return Report(violations, workload.counts)


@contextmanager
def _logged_errors() -> Iterator[list[Violation]]:
    """An exception that upkeep logs and survives is still a bug."""
    errors: list[Violation] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.exc_info:
                errors.append(Violation("error", self.format(record)))

    logging.getLogger().addHandler(collector := Collector())
    try:
        yield errors
    finally:
        logging.getLogger().removeHandler(collector)
