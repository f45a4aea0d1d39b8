"""Machines in data centres rate each other, and more of them turn malicious as the run goes on.

The viewer is the first machine. It is also the scheduler, and gives each task to the most trusted.
"""

import math

import numpy as np
from numpy.random import Generator

from nodes.lab.dealings import VIEWER, Dealings, choose_liars, numbered
from nodes.lab.quality import Quality, in_equal_shares
from nodes.lab.run import Fitter, Run
from nodes.lab.scenario import Scenario
from nodes.lab.trace import Consumer, Outcome, follow
from nodes.lab.worlds.world import World
from nodes.trust.feedback import Floats, Ints
from overlay.errors import BadInput

_CENTRE = 5
_LOCAL = 0.3
_ENTRIES_A_MACHINE = 200
_TASKS = 200


def deal(scenario: Scenario, rng: Generator) -> Dealings:
    if scenario.raters:
        raise BadInput("in the cloud world the raters are the services: give only their number")
    machines = scenario.services or 50
    entries = scenario.size(machines * _ENTRIES_A_MACHINE)
    rater, moment = rng.integers(machines, size=entries), rng.random(entries)
    turns = np.where(choose_liars(machines, scenario.liars, rng), rng.random(machines), math.inf)
    centres = numbered("centre", math.ceil(machines / _CENTRE))
    names = [f"{centres[i // _CENTRE]}-machine-{i % _CENTRE + 1}" for i in range(machines)]
    return Dealings.honest(
        raters=names,
        services=names,
        quality=Quality.draw(in_equal_shares(machines), 1, rng),
        rater=rater,
        service=_partners(rater, machines, rng),
        moment=moment,
        crooked=moment > turns[rater],
        rng=rng,
    )


def measure(run: Run, fitter: Fitter) -> Outcome:
    trace = follow(run, fitter, Consumer(_most_trusted, _TASKS))
    accuracy = 1 - np.delete(np.abs(trace.trust - trace.truth), VIEWER, axis=1).mean(axis=1)
    measures = {
        "accuracy": float(accuracy.mean()),
        "final_accuracy": float(accuracy[-1]),
        "success": float((np.concatenate(trace.got) >= 0.5).mean()),
    }
    success = np.array([(got >= 0.5).mean() for got in trace.got])
    return Outcome(trace, measures, {"accuracy": accuracy, "success": success})


def _partners(rater: Ints, machines: int, rng: Generator) -> Ints:
    """Another machine for each: some within its own centre, the rest anywhere."""
    anywhere = (rater + rng.integers(1, machines, size=len(rater))) % machines
    near = rater - rater % _CENTRE + (rater + rng.integers(1, _CENTRE, size=len(rater))) % _CENTRE
    return np.where((rng.random(len(rater)) < _LOCAL) & (near < machines), near, anywhere)


def _most_trusted(trust: Floats, count: int, rng: Generator) -> Ints:
    others = np.delete(np.arange(len(trust)), VIEWER)
    return rng.choice(others[trust[others] == trust[others].max()], count)


WORLD = World(deal, measure, "invert", ("adaptive", "fuzzy", "dmtc", "mean"))
