"""The parameters of `credibility`."""

from dataclasses import dataclass

import numpy as np

from nodes.trust.feedback import Floats
from nodes.trust.model import Parameter

PARAMETERS = (
    Parameter(
        "period",
        30 * 86_400.0,
        "Raters are compared within periods of this length, and feedback fades by 1/e in one.",
        low=1e-9,
        high=1e15,
        duration=True,
    ),
    Parameter("rounds", 5, "How many times credibility is worked out anew.", low=0, high=100),
    Parameter("spread", 0.15, "The largest standard deviation at which raters count as agreed."),
    Parameter("tolerance", 0.2, "How far from the common opinion an entry is still right."),
    Parameter("enough_raters", 5.0, "Raters needed for full confidence.", low=1, high=1e9),
    Parameter("enough_feedback", 10.0, "Entries needed for full confidence.", low=1, high=1e9),
    Parameter(
        "threshold",
        5.0,
        "With over twice this many entries, a rater's persistence outweighs its distance.",
        high=1e9,
    ),
)


@dataclass(frozen=True)
class Settings:
    period: float
    rounds: int
    spread: float
    tolerance: float
    enough_raters: float
    enough_feedback: float
    threshold: float

    def decay(self, age: Floats) -> Floats:
        return np.exp(-age / self.period)
