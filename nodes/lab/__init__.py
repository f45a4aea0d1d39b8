"""Simulated worlds and evaluation. Model, world, lie and metric are separate parts.

A world deals honestly, a lie rewrites the dealings, a model is fitted to the feedback that results,
and the world's measures set its estimates against the truth.
"""

from nodes.lab.contender import Contender, contenders
from nodes.lab.experiment import Result, compare
from nodes.lab.lies import LIES
from nodes.lab.run import Run
from nodes.lab.scenario import Scenario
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
