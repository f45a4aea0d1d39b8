"""The simulated worlds, by name."""

import numpy as np

from nodes.lab.dealings import VIEWER
from nodes.lab.lies import LIES
from nodes.lab.run import Run
from nodes.lab.scenario import Scenario
from nodes.lab.worlds import market


def generate(scenario: Scenario) -> Run:
    rng = np.random.default_rng(scenario.seed)
    dealings = market.deal(scenario, rng)
    dealings = LIES[scenario.lie or "scatter"](dealings, scenario, rng)
    own = scenario.own
    service = rng.integers(len(dealings.services), size=own)
    return Run(scenario, dealings.plus(np.full(own, VIEWER), service, rng.random(own), rng))
