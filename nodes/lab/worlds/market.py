"""Raters deal with services at random, and rate each dealing on one scale."""

from numpy.random import Generator

from nodes.lab.dealings import Dealings, choose_liars, crowd, numbered
from nodes.lab.quality import Quality, in_equal_shares
from nodes.lab.scenario import Scenario


def deal(scenario: Scenario, rng: Generator) -> Dealings:
    raters, services = scenario.raters or 200, scenario.services or 160
    entries = scenario.entries or 2_000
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
