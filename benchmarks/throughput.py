"""Writes, reads and reads through failures, for each of the three systems in turn."""

import os
import signal
from collections import defaultdict
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager
from itertools import product
from random import Random

from benchmarks import systems
from benchmarks.figures import IN_FLIGHT, Figure, Findings, Target, load
from benchmarks.systems import System

_SYSTEMS: dict[str, Callable[[int], AbstractAsyncContextManager[System]]] = {
    "trustmesh": systems.trustmesh,
    "kademlia": systems.kademlia,
    "OpenDHT": systems.opendht,
}
_FAILURES = {"killed": signal.SIGKILL, "frozen": signal.SIGSTOP}
_MIXED = "reads among 10% writes"
_AFTER_FAILURE_SECONDS = 2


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

    def ratio(ours: str, theirs: str, bound: float, in_flight: int = IN_FLIGHT) -> Target:
        a, b = (figures[f"{w}, {in_flight} in flight"] for w in (f"trustmesh {ours}", theirs))
        return Target(f"{a.what} / {theirs}", a.median / b.median, bound, at_least=True)

    targets = [
        *(ratio(work, f"kademlia {work}", 3) for work in ("writes", "reads")),
        *(ratio(work, f"kademlia {work}", 1, in_flight=1) for work in ("writes", "reads")),
        *(ratio(work, f"OpenDHT {work}", 1) for work in ("writes", "reads")),
        ratio(_MIXED, "trustmesh reads", 0.5),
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
