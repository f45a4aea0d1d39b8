"""The parameters of `entropy`."""

from dataclasses import dataclass

from nodes.trust.feedback import Floats
from nodes.trust.model import Parameter

PARAMETERS = (
    Parameter("fading", 0.5, "α: the share of its weight that an entry keeps after one period."),
    Parameter("period", 30 * 86_400.0, "The unit of age.", low=0.001, high=1e15, duration=True),
    Parameter(
        "threshold",
        "std",
        "The spread of the changes within which one is insignificant: standard deviation, "
        "coefficient of variation, mean absolute deviation or interquartile range.",
        choices=("std", "cv", "mad", "iqr"),
    ),
    Parameter("margin", 0.25, "The threshold is multiplied by this; the paper has 1.", high=10),
    Parameter("sample", 20, "How many others an action is compared with.", low=2, high=100),
    Parameter("filter", "on", "Whether bad actions are left out.", choices=("on", "off")),
)


@dataclass(frozen=True)
class Settings:
    fading: float
    period: float
    threshold: str
    margin: float
    sample: int
    filter: str

    def fade(self, age: Floats) -> Floats:
        return self.fading ** (age / self.period)
