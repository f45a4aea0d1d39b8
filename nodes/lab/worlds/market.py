"""Raters deal with services at random, and rate each dealing on one scale."""

import math

import numpy as np
from numpy.random import Generator

from nodes.lab.dealings import Dealings, choose_liars, crowd, numbered
from nodes.lab.metrics import coverage, mean_absolute_error
from nodes.lab.quality import Quality, in_equal_shares
from nodes.lab.run import Fitter, Run
from nodes.lab.scenario import Scenario
from nodes.lab.trace import Outcome, follow
from nodes.lab.worlds.world import World


def deal(scenario: Scenario, rng: Generator) -> Dealings:
    raters, services = scenario.raters or 200, scenario.services or 160
    entries = scenario.size(2_000)
    rater = rng.integers(raters, size=entries)
    return Dealings.honest(
        raters=crowd(raters),
        services=numbered("service", services),
        quality=Quality.draw(in_equal_shares(services), 1, rng),
        rater=rater,
        service=rng.integers(services, size=entries),
        moment=rng.random(entries),
        crooked=choose_liars(raters, scenario.liars, rng)[rater],
        rng=rng,
    )


def measure(run: Run, fitter: Fitter) -> Outcome:
    trace = follow(run, fitter)
    trust, truth = trace.trust[-1], trace.truth[-1]
    low, high = trace.last.low, trace.last.high
    targets = np.array(run.dealings.targets, int)
    measures = {
        "final_error": mean_absolute_error(trust, truth),
        "error_over_time": mean_absolute_error(trace.trust, trace.truth),
        "target_error": mean_absolute_error(trust[targets], truth[targets]),
        "coverage": math.nan if low is None or high is None else coverage(low, high, truth),
    }
    return Outcome(trace, measures)


WORLD = World(deal, measure, "scatter", ("adaptive", "credibility", "consensus", "beta", "mean"))
