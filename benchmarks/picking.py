"""`pick` beside a load balancer's own rules, on seeded workloads and a virtual clock.

Each rival gets, for each table, the setting that does best there on the tuning seeds. The picker's
constants were chosen on those seeds too. The figures come from other seeds.
"""

import argparse
import asyncio
import logging
from bisect import bisect
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from random import Random
from statistics import mean
from typing import TypeAlias, TypeVar

from benchmarks.picking_world import (
    Community,
    DiscountedThompson,
    End,
    Made,
    Policy,
    Request,
    RoundRobin,
    Trustmesh,
    World,
)

T = TypeVar("T")
Maker: TypeAlias = Callable[[Sequence[str], Random], Policy]
"""Makes one client's policy."""

TUNING_SEEDS, FIRST_SEED = range(5), 2_000
RIVALS: dict[str, list[Maker]] = {
    "round robin": [RoundRobin],
    "ejection": [partial(RoundRobin, ejection=s) for s in (0.3, 3, 30, 300)],
    "Thompson": [partial(DiscountedThompson, discount=d) for d in (0.9, 0.97, 0.99, 0.999, 1)],
}
UNEQUAL = {"best": 0.99, "fair": 0.9, "poor": 0.5}
LATENCY_SECONDS, TIMEOUT_SECONDS = 0.002, 1.0
SETTLING, WATCHED, OUTAGE = 500, 200, 1_000
"""In calls."""

CLIENTS, ENDPOINTS, LIFE_CALLS, CALLS_A_SECOND = 20, 10, 50, 5
SECONDS = {CLIENTS: 80, 1: 200}
"""By the number of clients at a time. In 200 s there are twenty, one after another."""
UP_SECONDS, DOWN_SECONDS = 70, 30
"""The means of exponential times, so that three endpoints in ten are down."""


def trustmesh(overlay: bool = True, liars: float = 0) -> Maker:
    """Clients that share one new community. Those that lie are spread evenly among them."""
    community, made = Community() if overlay else None, Counter[str]()

    def make(names: Sequence[str], random: Random) -> Policy:
        made["all"] += 1
        lies = made["liars"] + 1 <= liars * made["all"]
        made["liars"] += lies
        return Trustmesh(names, random, community, lies)

    return make


def play(
    make: Maker,
    seed: int,
    rates: dict[str, float],
    requests: Sequence[Request],
    outage: Callable[[str, float], End | None] = lambda name, at: None,
) -> list[Made]:
    luck, random = Random(f"world {seed}"), Random(f"clients {seed}")

    def serve(name: str, at: float) -> tuple[End, float]:
        works, seconds = luck.random() < rates[name], luck.lognormvariate(0, 0.25)
        end = outage(name, at) or ("ok" if works else "error")
        return end, TIMEOUT_SECONDS if end == "timeout" else LATENCY_SECONDS * seconds

    return asyncio.run(World(serve, lambda _: make([*rates], random)).play(requests))


def steady(calls: int, rate: float) -> list[Request]:
    return [Request(i / rate, 0) for i in range(calls)]


def failed(made: Iterable[Made]) -> float:
    return 100 * mean(not call.ok for call in made)


def settling(make: Maker, seed: int) -> float:
    """The percentage of failed calls after the first 500 of 3,000."""
    return failed(play(make, seed, UNEQUAL, steady(3_000, 100))[SETTLING:])


def outage(make: Maker, seed: int, end: End, rate: float) -> tuple[int, int]:
    """The best endpoint's calls among the 200 after it breaks, and the calls until it is back.

    It is back once it has had most of the last 100 calls.
    """
    mended = SETTLING + OUTAGE

    def broken(name: str, at: float) -> End | None:
        return end if name == "best" and SETTLING <= round(at * rate) < mended else None

    made = play(make, seed, UNEQUAL, steady(mended + OUTAGE, rate), broken)
    best = [call.endpoint == "best" for call in made]
    back = (n for n in range(100, OUTAGE) if sum(best[mended + n - 100 : mended + n]) > 50)
    return sum(best[SETTLING : SETTLING + WATCHED]), next(back, OUTAGE)


def short_lives(seed: int, at_once: int) -> list[Request]:
    """Each client makes its calls, and then one with a new key takes its place."""
    random, requests = Random(f"lives {seed}"), []
    for place in range(at_once):
        start = random.uniform(0, LIFE_CALLS / CALLS_A_SECOND)
        for i in range(int((SECONDS[at_once] - start) * CALLS_A_SECOND)):
            requests.append(Request(start + i / CALLS_A_SECOND, i // LIFE_CALLS * at_once + place))
    return requests


def sharing(make: Maker, seed: int, at_once: int) -> float:
    """The percentage of failed calls. An endpoint that is up succeeds 99% of the time."""
    random, changes = Random(f"outages {seed}"), {}
    for name in map(str, range(ENDPOINTS)):
        times = [0.0] if random.random() < DOWN_SECONDS / (UP_SECONDS + DOWN_SECONDS) else []
        while not times or times[-1] < SECONDS[at_once]:
            lasts = DOWN_SECONDS if len(times) % 2 else UP_SECONDS
            times.append((times[-1] if times else 0) + random.expovariate(1 / lasts))
        changes[name] = times

    def down(name: str, at: float) -> End | None:
        return "error" if bisect(changes[name], at) % 2 else None

    return failed(play(make, seed, dict.fromkeys(changes, 0.99), short_lives(seed, at_once), down))


def busiest(make: Maker, seed: int, clients: int) -> float:
    """Of four equal endpoints, the largest percentage that one gets of 200 calls in a row."""
    requests = [Request(i / 100, i % clients) for i in range(3_000)]
    made = play(make, seed, dict.fromkeys("abcd", 0.99), requests)
    windows = (made[i : i + WATCHED] for i in range(0, len(made), WATCHED))
    return max(max(Counter(c.endpoint for c in w).values()) for w in windows) * 100 / WATCHED


def tuned(cost: Callable[[Maker, int], float]) -> dict[str, Maker]:
    return {
        name: min(makers, key=lambda make: sum(cost(make, seed) for seed in TUNING_SEEDS))
        for name, makers in RIVALS.items()
    }


def row(
    title: str,
    measure: Callable[[Maker, int], float],
    seeds: range,
    rivals: dict[str, Maker],
    ours: Callable[[], Maker] = trustmesh,
) -> None:
    show(title, measured(measure, seeds, rivals, ours))


def measured(
    measure: Callable[[Maker, int], T],
    seeds: range,
    rivals: dict[str, Maker],
    ours: Callable[[], Maker],
) -> list[list[T]]:
    """A column for trustmesh and one for each rival, with a result for each seed."""
    columns = [[measure(ours(), seed) for seed in seeds]]
    return columns + [[measure(make, seed) for seed in seeds] for make in rivals.values()]


def show(title: str, columns: Iterable[Sequence[float]]) -> None:
    cells = (f"{mean(each):.1f} ({max(each):.1f})" for each in columns)
    print(f"{title:<48}" + "".join(f"{cell:>18}" for cell in cells), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5, help="how many seeds to report on")
    seeds = range(FIRST_SEED, FIRST_SEED + parser.parse_args().seeds)
    logging.getLogger("nodes.balancer").setLevel(logging.ERROR)
    print(f"{'mean (worst seed)':<48}" + "".join(f"{n:>18}" for n in ("trustmesh", *RIVALS)))
    row("99, 90 and 50%: % failed", settling, seeds, tuned(settling))

    # A rival must both leave and return, so each counts against what is asked of it.
    rivals = tuned(lambda make, seed: _both(*outage(make, seed, "error", 100)))
    cases: list[tuple[End, float]] = [("error", 100), ("refusal", 100), ("timeout", 100)]
    for end, rate in [*cases, ("timeout", 1_000), ("error", 0.01)]:
        # A lone client learns nothing from the overlay. At a low rate, each call would be a fit.
        ours = partial(trustmesh, overlay=rate >= 1)
        columns = measured(partial(outage, end=end, rate=rate), seeds, rivals, ours)
        for part, what in enumerate(["calls of 200", "calls until back"]):
            show(f"{end}, {rate:g} calls/s: {what}", ([r[part] for r in c] for c in columns))

    for at_once in 1, CLIENTS:
        shared = partial(sharing, at_once=at_once)
        rivals = tuned(shared)
        row(f"short-lived clients, {at_once} at a time: % failed", shared, seeds, rivals)
        row("  30% lie", shared, seeds, {}, partial(trustmesh, liars=0.3))
        row("  overlay down", shared, seeds, {}, partial(trustmesh, overlay=False))
    for clients in 1, CLIENTS:
        row(f"4 equal, {clients} clients: peak %", partial(busiest, clients=clients), seeds, rivals)


def _both(wasted: int, until_back: int) -> float:
    return wasted / 12 + until_back / 500


if __name__ == "__main__":
    main()
