"""The parameters of `fuzzy`, and the two formulas that both kinds of trust share."""

from dataclasses import dataclass

import numpy as np

from nodes.trust.feedback import Bools, Floats
from nodes.trust.grouping import ratio
from nodes.trust.model import Parameter

_FAINTEST = 1e-9
"""The least that age leaves of an outcome, so that the oldest still has a side."""

PARAMETERS = (
    Parameter("window", 30 * 86_400.0, "ΔT: the unit of age.", low=0.001, high=1e15, duration=True),
    Parameter("recency", 0.7, "α: the weight of the newest window of dealings.", low=0.01),
    Parameter("penalty", 1.1, "β: how many successes a failure cancels.", low=0.1, high=100),
    Parameter(
        "enough",
        1.0,
        "Co: the aged dealings at which direct trust is fully formed; the paper has 25.",
        low=0.1,
        high=10_000,
    ),
    Parameter("advice_recency", 0.6, "α for recommendations.", low=0.01),
    Parameter(
        "advice_enough", 3.0, "Co for recommendations; the paper has 40.", low=0.1, high=10_000
    ),
    Parameter(
        "similarity", "on", "Whether similarity scales recommendation trust.", choices=("on", "off")
    ),
    Parameter(
        "neighbours",
        8,
        "How many raters on either side of it a rater meets on each service. The viewer meets all.",
        high=16,
    ),
    Parameter(
        "ageing",
        "both",
        "Whether failures age as successes do, or never, as printed.",
        choices=("both", "printed"),
    ),
    Parameter(
        "union",
        "balanced",
        "Set the best chain for a service against the best chain against it, and let own "
        "experience win; or take the maximum of everything, as printed.",
        choices=("balanced", "printed"),
    ),
)


@dataclass(frozen=True)
class Settings:
    window: float
    recency: float
    penalty: float
    enough: float
    advice_recency: float
    advice_enough: float
    similarity: str
    neighbours: int
    ageing: str
    union: str

    def aged(self, success: Bools, age: Floats, recency: float) -> tuple[Floats, Floats]:
        """(1) What each outcome adds to the aged successes, and to the aged failures."""
        weight = recency * np.maximum((1 - recency) ** np.floor(age / self.window), _FAINTEST)
        failure = weight if self.ageing == "both" else 1.0
        return np.where(success, weight, 0.0), np.where(success, 0.0, failure)

    def leaning(self, good: Floats, bad: Floats, count: Floats, enough: float) -> Floats:
        """(2) as 2 · trust - 1, which keeps the precision of values close to neutral."""
        surplus = good - self.penalty * bad
        formed = ratio(surplus, good + self.penalty * bad, 0.0)
        return np.where(count <= enough, np.clip(surplus / enough, -1, 1), formed)

    def counted(self, good: Floats, bad: Floats, outcomes: Floats) -> Floats:
        """What (2) holds against Co."""
        return good + bad if self.ageing == "both" else outcomes
