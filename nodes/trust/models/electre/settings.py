"""The parameters of `electre`."""

from dataclasses import dataclass

from nodes.trust.model import Parameter

PARAMETERS = (
    Parameter("batch", 30, "The entries on one service that fill a period.", low=5, high=100_000),
    Parameter("rule", "pessimistic", "The assignment rule.", choices=("pessimistic", "optimistic")),
    Parameter("alpha", 0.7, "α: the weight of the majority, against past reputation."),
    Parameter("reward", 0.4, "ω: the share by which an honest rater's credibility grows."),
    Parameter("penalty", 0.4, "θ: the share by which a dishonest rater's credibility shrinks."),
    Parameter("leeway_step", 0.1, "η: the share by which leeway grows or shrinks."),
    Parameter("leeway_limit", 0.4, "Ψ: the mean deviation up to which leeway grows.", high=10),
    Parameter("dishonest", 0.3, "b1: the deviation that parts dishonest from undecided.", high=10),
    Parameter("honest", 0.1, "b2: the deviation that parts undecided from honest.", high=10),
    Parameter("indifference", 0.05, "q: a difference this small does not count.", high=10),
    Parameter("preference", 0.1, "p: a difference this large counts in full.", high=10),
    Parameter("veto", 0.15, "v: a difference this large on one criterion is a veto.", high=10),
    Parameter("cut", 0.6, "λ: how credible an outranking has to be.", low=0.5),
)


@dataclass(frozen=True)
class Settings:
    batch: int
    rule: str
    alpha: float
    reward: float
    penalty: float
    leeway_step: float
    leeway_limit: float
    dishonest: float
    honest: float
    indifference: float
    preference: float
    veto: float
    cut: float
