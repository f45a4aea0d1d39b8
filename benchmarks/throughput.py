"""Writes, reads and reads through failures, for each system in turn."""

import os
import signal
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager
from itertools import product
from random import Random

from benchmarks import systems
from benchmarks.figures import IN_FLIGHT, Figure, Findings, Target, load
from benchmarks.meters import cpu_seconds
from benchmarks.systems import System

_SYSTEMS: dict[str, Callable[[int], AbstractAsyncContextManager[System]]] = {
    "trustmesh": systems.trustmesh,
    "kademlia": systems.kademlia,
    "OpenDHT": systems.opendht,
}
_FAILURES = {"killed": signal.SIGKILL, "frozen": signal.SIGSTOP}
_MIXED = "reads among 10% writes"
_AFTER_FAILURE_SECONDS = 2


async def queries(rounds: int, seconds: float) -> Findings:
    figures, failed = await _beside_the_floor("reads", rounds, seconds)
    return Findings(
        list(figures.values()),
        [
            _ratio(figures, "reads", "kademlia reads", IN_FLIGHT, 3.5),
            _ratio(figures, "reads", "kademlia reads", 1, 1.5),
            failed,
        ],
    )


async def writes(rounds: int, seconds: float) -> Findings:
    figures, failed = await _beside_the_floor("writes", rounds, seconds)
    return Findings(
        list(figures.values()), [_ratio(figures, "writes", "floor writes", 1, 0.65), failed]
    )


async def _beside_the_floor(
    work: str, rounds: int, seconds: float
) -> tuple[dict[str, Figure], Target]:
    """Rates and CPU time. The systems run at once and take turns, so drift meets all alike."""
    samples: dict[tuple[str, str], list[float]] = defaultdict(list)
    failures = 0
    async with systems.trustmesh(0) as ours, systems.floor(0) as floor, systems.kademlia(0) as dht:
        named = {"trustmesh": ours, "floor": floor, "kademlia": dht}
        for in_flight, _, (name, system) in product((1, IN_FLIGHT), range(rounds), named.items()):
            request = system.read if work == "reads" else system.write
            await load(request, 0.5, in_flight)
            before = time.process_time(), sum(map(cpu_seconds, system.pids))
            result = await load(request, seconds, in_flight)
            after = time.process_time(), sum(map(cpu_seconds, system.pids))
            what, done = f"{name} {work}, {in_flight} in flight", result.each_second * seconds
            samples[what, "/s"].append(result.each_second)
            for side, start, end in zip(("client's", "nodes'"), before, after, strict=True):
                samples[f"{what}: the {side} CPU", "µs"].append(1e6 * (end - start) / done)
            failures += result.failures if system is ours else 0
    figures = {what: Figure(what, unit, each) for (what, unit), each in samples.items()}
    return figures, Target("trustmesh requests that failed", failures, 0, at_least=False)


def _ratio(
    figures: dict[str, Figure], ours: str, theirs: str, in_flight: int, least: float
) -> Target:
    a, b = (figures[f"{what}, {in_flight} in flight"] for what in (f"trustmesh {ours}", theirs))
    return Target(f"{a.what} / {theirs}", a.median / b.median, least, at_least=True)


async def rates(rounds: int, seconds: float) -> Findings:
    samples: dict[str, list[float]] = defaultdict(list)
    failures = 0
    for seed in range(rounds):
        for name, start in _SYSTEMS.items():
            async with start(seed) as system:
                requests = {"reads": system.read}
                if name == "trustmesh":
                    requests[_MIXED] = _mixed(system)
                requests["writes"] = system.write
                # One at a time first, as a node that was under load lately answers provisionally.
                for in_flight, (work, request) in product((1, IN_FLIGHT), requests.items()):
                    await load(request, 1, in_flight)
                    system.provisional.clear()
                    result = await load(request, seconds, in_flight)
                    what, share = (
                        f"{name} {work}, {in_flight} in flight",
                        0.9 if work == _MIXED else 1,
                    )
                    samples[what].append(result.each_second * share)
                    if marks := system.provisional:
                        samples[f"{what}: provisional"].append(100 * marks[True] / marks.total())
                    failures += result.failures if name == "trustmesh" else 0
    figures = {
        what: Figure(what, "%" if what.endswith("provisional") else "/s", each)
        for what, each in samples.items()
    }

    targets = [
        *(_ratio(figures, work, f"OpenDHT {work}", IN_FLIGHT, 1) for work in ("writes", "reads")),
        _ratio(figures, _MIXED, "trustmesh reads", IN_FLIGHT, 0.5),
        Target("trustmesh requests that failed", failures, 0, at_least=False),
    ]
    return Findings(list(figures.values()), targets)


async def failures(rounds: int, seconds: float) -> Findings:
    figures: list[Figure] = []
    targets = []
    for how, sent in _FAILURES.items():
        p99, failed = {}, {}
        for name, start in _SYSTEMS.items():
            results = []
            for seed in range(rounds):
                async with start(seed) as system:
                    await load(system.read, 1)
                    for pid in Random(seed).sample(system.pids, systems.NODES // 4):
                        os.kill(pid, sent)
                    results.append(await load(system.read, _AFTER_FAILURE_SECONDS))
            p99[name] = Figure(f"{name} p99 read, 2 nodes {how}", "ms", [r.p99_ms for r in results])
            failed[name] = sum(result.failures for result in results)
        figures += p99.values()
        value = p99["trustmesh"].median / p99["OpenDHT"].median
        targets.append(Target(f"trustmesh p99 / OpenDHT p99, {how}", value, 0.2, at_least=False))
        targets.append(
            Target(f"trustmesh reads failed, {how}", failed["trustmesh"], 0, at_least=False)
        )
    return Findings(figures, targets)


def _mixed(system: System) -> Callable[[int], Awaitable[bool]]:
    return lambda number: system.read(number) if number % 10 else system.write(number)
