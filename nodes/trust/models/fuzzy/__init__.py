"""`fuzzy`: trust is a fuzzy relation, composed along chains of recommenders from the viewer.

Equation numbers in this package are those of docs/models/fuzzy.md.
"""

from nodes.trust.feedback import Feedback, Floats
from nodes.trust.model import Model, Params
from nodes.trust.models.fuzzy.fit import FuzzyFit
from nodes.trust.models.fuzzy.settings import PARAMETERS, Settings

__all__ = ["MODEL"]


class Fuzzy:
    name = "fuzzy"
    summary = "Follows the strongest chains of recommenders from the viewer, in each context."
    parameters = PARAMETERS

    def fit(self, feedback: Feedback, weights: Floats, params: Params) -> FuzzyFit:
        return FuzzyFit(feedback, weights, Settings(**params))


MODEL: Model = Fuzzy()
