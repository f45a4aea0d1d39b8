"""A crowd says yes or no, each rater truthfully with a chance of its own, to a viewer who consumes.

The crowd's mean honesty is 1 − `Scenario.liars`.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from nodes.lab.dealings import Dealings, crowd, numbered
from nodes.lab.quality import ERRATIC, Quality, in_equal_shares
from nodes.lab.run import Fitter, Run
from nodes.lab.scenario import Scenario
from nodes.lab.trace import Consumer, Outcome, follow
from nodes.lab.worlds.world import World
from nodes.trust import Fit
from nodes.trust.feedback import Floats, Ints

ACTIONS = ("good", "bad", "insignificant")

_ROUNDS = 100
_ENTRIES_A_RATER = 10
_TOLERABLE_ERROR = 0.3


def deal(scenario: Scenario, rng: Generator) -> Dealings:
    raters, services = scenario.raters or 1_000, scenario.services or 100
    entries = scenario.size(raters * _ENTRIES_A_RATER)
    reach = min(scenario.liars, 1 - scenario.liars)
    dishonesty = rng.uniform(scenario.liars - reach, scenario.liars + reach, raters)
    rater = rng.integers(1, raters, size=entries)
    return Dealings.honest(
        raters=crowd(raters),
        services=numbered("service", services),
        quality=Quality.draw(in_equal_shares(services), 1, rng),
        rater=rater,
        service=rng.integers(services, size=entries),
        moment=rng.random(entries),
        crooked=rng.random(entries) < dishonesty[rater],
        rng=rng,
    )


def measure(run: Run, fitter: Fitter) -> Outcome:
    audience = _Audience()
    trace = follow(run, fitter, Consumer(_any_trusted, _ROUNDS), audience.hear)
    # An erratic service is as often good as bad, so no decision about it is the right one.
    clear = run.dealings.quality.behaviour != ERRATIC
    accuracy = ((trace.trust >= 0.5) == (trace.truth >= 0.5))[:, clear].mean(axis=1)
    learnt = trace.moments[1 - accuracy < _TOLERABLE_ERROR - 1e-9]
    measures = {
        "accuracy": float(accuracy.mean()),
        "final_accuracy": float(accuracy[-1]),
        "rounds_to_learn": float(learnt[0] * _ROUNDS) if len(learnt) else math.nan,
    }
    series = {"accuracy": accuracy}
    if audience.totals:
        totals = np.array(audience.totals, float)
        for action, total in zip(ACTIONS, totals.T, strict=True):
            measures[f"{action}_actions"] = float(total[-1])
            series[f"{action}_actions"] = np.diff(total, prepend=0)
    return Outcome(trace, measures, series)


def _any_trusted(trust: Floats, count: int, rng: Generator) -> Ints:
    usable = np.flatnonzero(trust >= 0.5)
    return rng.choice(usable, count) if len(usable) else rng.integers(len(trust), size=count)


class _Audience:
    """The raters, hearing how their actions were classed, where the model classes them."""

    def __init__(self) -> None:
        self.totals: list[list[float]] = []
        self._bad: Floats | Ints | int = 0

    def hear(self, run: Run, fit: Fit, moment: float, rng: Generator) -> Run:
        counts = fit.raters(run.view(moment)).details
        if not all(action in counts for action in ACTIONS):
            return run
        self.totals.append([float(counts[action].sum()) for action in ACTIONS])
        rebuked, self._bad = run.order[counts["bad"] > self._bad], counts["bad"]
        dealings = run.dealings
        dropped = dealings.crooked & (dealings.moment > moment) & np.isin(dealings.rater, rebuked)
        dropped &= rng.random(len(dropped)) < run.scenario.adapt
        said = np.where(dropped[:, None], dealings.got >= 0.5, dealings.said)
        return Run(run.scenario, replace(dealings, said=said, crooked=dealings.crooked & ~dropped))


WORLD = World(deal, measure, "invert", ("adaptive", "entropy", "ebay", "beta"), binary=True)
