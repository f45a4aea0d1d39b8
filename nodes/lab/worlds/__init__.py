"""The simulated worlds, by name. Any lie can be told in any of them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from nodes.lab.dealings import VIEWER
from nodes.lab.lies import LIES
from nodes.lab.run import Fitter, Run
from nodes.lab.scenario import Scenario
from nodes.lab.trace import Outcome
from nodes.lab.worlds import cloud, criteria, honesty, market
from nodes.lab.worlds.world import World
from overlay.errors import BadInput

_T = TypeVar("_T")

WORLDS: Mapping[str, World] = {
    "market": market.WORLD,
    "criteria": criteria.WORLD,
    "honesty": honesty.WORLD,
    "cloud": cloud.WORLD,
}


def generate(scenario: Scenario) -> Run:
    """One seed gives the same honest dealings under every lie, so that lies can be compared."""
    world = _named(WORLDS, scenario.world, "world")
    lie = world.lie if scenario.lie is None else scenario.lie
    rng = np.random.default_rng(scenario.seed)
    dealings = _named(LIES, lie, "lie")(world.deal(scenario, rng), scenario, rng)
    if world.binary:
        word = np.where((dealings.rater == VIEWER)[:, None], dealings.said, dealings.said >= 0.5)
        dealings = replace(dealings, said=word)
    own = scenario.own
    service = rng.integers(len(dealings.services), size=own)
    dealings = dealings.plus(np.full(own, VIEWER), service, rng.random(own), rng)
    return Run(replace(scenario, lie=lie), dealings)


def measure(run: Run, fitter: Fitter) -> Outcome:
    """Judge a model by the measures of the run's world."""
    return WORLDS[run.scenario.world].measure(run, fitter)


def _named(known: Mapping[str, _T], name: str, what: str) -> _T:
    if name not in known:
        raise BadInput(f"there is no {what} {name!r}; choose from {', '.join(known)}")
    return known[name]
