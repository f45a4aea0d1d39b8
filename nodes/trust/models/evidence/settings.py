"""The parameters of `evidence`."""

from dataclasses import dataclass

from nodes.trust.model import Parameter

PARAMETERS = (
    Parameter(
        "combination",
        "mean",
        "How the features' masses combine: their weighted mean, or Dempster's rule.",
        choices=("mean", "dempster"),
    ),
    Parameter(
        "lean",
        10.0,
        "How many of the viewer's own ratings the population's scopes count as.",
        low=0.1,
        high=1e6,
    ),
    Parameter(
        "reputation",
        "given",
        "The viewer's half of the reputation feature: the trust it has given, or has received.",
        choices=("given", "received"),
    ),
    Parameter(
        "habit",
        "on",
        "Whether masses are scaled by how often the viewer trusts. On gives the better accuracy, "
        "off finds more of the distrust.",
        choices=("on", "off"),
    ),
)


@dataclass(frozen=True)
class Settings:
    combination: str
    lean: float
    reputation: str
    habit: str
