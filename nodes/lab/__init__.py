"""Simulated worlds and evaluation. Model, world, lie and metric are separate parts.

A world makes honest interactions, a lie rewrites them, a model is fitted to the feedback that
results, and the world compares its estimates with the truth.
"""

from nodes.lab.experiment import Contender, Result, compare, contenders
from nodes.lab.lies import LIES
from nodes.lab.run import Run, Scenario
from nodes.lab.worlds import WORLDS, generate

__all__ = [
    "LIES",
    "WORLDS",
    "Contender",
    "Result",
    "Run",
    "Scenario",
    "compare",
    "contenders",
    "generate",
]
