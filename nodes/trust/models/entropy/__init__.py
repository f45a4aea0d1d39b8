"""`entropy`: an action that raises the community's entropy is suspect, and is filtered out.

Equation numbers in this package are those of docs/models/entropy.md.
"""

from nodes.trust.feedback import Feedback, Floats
from nodes.trust.model import Model, Params
from nodes.trust.models.entropy.fit import EntropyFit
from nodes.trust.models.entropy.settings import PARAMETERS, Settings

__all__ = ["MODEL"]


class Entropy:
    name = "entropy"
    summary = "Filters out the recommendations that add disorder, then counts the rest."
    parameters = PARAMETERS

    def fit(self, feedback: Feedback, weights: Floats, params: Params) -> EntropyFit:
        return EntropyFit(feedback, weights, Settings(**params))


MODEL: Model = Entropy()
