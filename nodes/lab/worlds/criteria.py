"""A few services are rated often, on five criteria. Every rater deals once a round."""

import numpy as np
from numpy.random import Generator

from nodes.lab.dealings import Dealings, choose_liars, crowd, numbered
from nodes.lab.metrics import mean_squared_error
from nodes.lab.quality import BEHAVIOURS, Quality, in_equal_shares
from nodes.lab.run import Fitter, Run
from nodes.lab.scenario import Scenario
from nodes.lab.trace import Outcome, follow
from nodes.lab.worlds.world import World

_CRITERIA = ("availability", "performance", "price", "reliability", "response")
_ROUNDS = 200


def deal(scenario: Scenario, rng: Generator) -> Dealings:
    raters, services = scenario.raters or 50, scenario.services or 5
    entries = scenario.size(raters * _ROUNDS)
    rater = rng.permutation(raters)[np.arange(entries) % raters]
    return Dealings.honest(
        raters=crowd(raters),
        services=numbered("service", services),
        criteria=_CRITERIA,
        quality=Quality.draw(in_equal_shares(services), len(_CRITERIA), rng),
        rater=rater,
        service=rng.integers(services, size=entries),
        moment=(np.arange(entries) + 0.5) / entries,
        crooked=choose_liars(raters, scenario.liars, rng)[rater],
        gap=0.1,
        rng=rng,
    )


def measure(run: Run, fitter: Fitter) -> Outcome:
    trace = follow(run, fitter)
    measures = {"mse": mean_squared_error(trace.trust, trace.truth)}
    for behaviour, name in enumerate(BEHAVIOURS):
        these = run.dealings.quality.behaviour == behaviour
        measures[f"mse_{name}"] = mean_squared_error(trace.trust[:, these], trace.truth[:, these])
    return Outcome(trace, measures)


WORLD = World(deal, measure, "scatter", ("adaptive", "electre", "rateweb", "mean"))
