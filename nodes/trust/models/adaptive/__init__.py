"""The default model: it learns noise, time scale and who lies from the community itself.

Equation numbers in this package are those of docs/models/adaptive.md. In order of use:

    entries     the feedback, grouped by service
    circle      whom a viewer trusts, along vouches
    windows     who spoke at about the same time
    voices      how much say each rater has, before anyone asks whether it is right
    chains      forward–backward over many hidden Markov chains at once
    regimes     the hidden state of a service
    tracking    services through their regimes
    conduct     the hidden state of a rater
    learning    EM between the two
    summary     from states to trust and its interval
    risk        the chance of a bad next experience
    assessment  all of that for one community, with or without a viewer
    outlook     a viewer's own experience, and the answers
    arrivals    entries that came after the fit
    standings   raters' credibility and persistence, with reasons
    story       why a service has its trust
    fit         the model contract
"""

from collections.abc import Sequence

from nodes.trust.feedback import Feedback, Floats
from nodes.trust.model import Parameter, Params
from nodes.trust.models.adaptive.fit import AdaptiveFit

__all__ = ["MODEL"]


class Adaptive:
    name = "adaptive"
    summary = "Learns noise, change and who lies from the community; bounds fake raters. No tuning."
    parameters: Sequence[Parameter] = ()

    def fit(self, feedback: Feedback, weights: Floats, params: Params) -> AdaptiveFit:
        return AdaptiveFit.of(feedback, weights)


MODEL = Adaptive()
