"""Measurements, and the targets that they are held to."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from statistics import median

IN_FLIGHT = 32


@dataclass(frozen=True)
class Figure:
    what: str
    unit: str
    samples: Sequence[float]

    @property
    def median(self) -> float:
        return median(self.samples)

    def __str__(self) -> str:
        low, middle, high = map(_digits, (min(self.samples), self.median, max(self.samples)))
        return f"{middle} {self.unit} ({low} to {high})"


@dataclass(frozen=True)
class Target:
    what: str
    value: float
    bound: float
    at_least: bool

    @property
    def met(self) -> bool:
        return self.value >= self.bound if self.at_least else self.value <= self.bound

    @property
    def row(self) -> tuple[str, str, str, str]:
        goal = f"{'at least' if self.at_least else 'at most'} {self.bound:g}"
        return self.what, _digits(self.value), goal, "met" if self.met else "MISSED"


@dataclass(frozen=True)
class Findings:
    figures: Sequence[Figure]
    targets: Sequence[Target]


@dataclass(frozen=True)
class Load:
    each_second: float
    p99_ms: float
    failures: int


async def load(
    request: Callable[[int], Awaitable[bool]], seconds: float, in_flight: int = IN_FLIGHT
) -> Load:
    """Keep requests in flight for a while. Each gets a number, and says whether it succeeded."""
    waits: list[float] = []
    failures = issued = 0
    started = time.perf_counter()

    async def worker() -> None:
        nonlocal failures, issued
        while (sent := time.perf_counter()) < started + seconds:
            issued += 1
            succeeded = await request(issued)
            failures += not succeeded
            waits.append(time.perf_counter() - sent)

    await asyncio.gather(*(worker() for _ in range(in_flight)))
    elapsed = time.perf_counter() - started
    return Load(
        (len(waits) - failures) / elapsed, 1000 * sorted(waits)[len(waits) * 99 // 100], failures
    )


async def timed(work: Awaitable[object]) -> float:
    started = time.perf_counter()
    await work
    return time.perf_counter() - started


def _digits(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
