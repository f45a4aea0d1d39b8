"""Simulated worlds and evaluation. Model, world, lie and metric are separate parts.

run = generate(Scenario("market", "turncoat", liars=0.4, seed=7, entries=10_000))
estimates = run.estimates(functools.partial(nodes.trust.fit, "beta"))
metrics.mean_absolute_error(estimates.trust, run.truth())
"""

from nodes.lab.lies import LIES
from nodes.lab.run import Run
from nodes.lab.scenario import Scenario
from nodes.lab.worlds import generate

__all__ = ["LIES", "Run", "Scenario", "generate"]
