"""`credibility`: raters are judged against their contemporaries, and weigh by their record.

Equation numbers in this package are those of docs/models/credibility.md.
"""

from nodes.trust.feedback import Feedback, Floats
from nodes.trust.model import Model, Params
from nodes.trust.models.credibility.fit import CredibilityFit
from nodes.trust.models.credibility.settings import PARAMETERS, Settings

__all__ = ["MODEL"]


class Credibility:
    name = "credibility"
    summary = "Weighs each rater by how closely and how steadily it agrees with its contemporaries."
    parameters = PARAMETERS

    def fit(self, feedback: Feedback, weights: Floats, params: Params) -> CredibilityFit:
        return CredibilityFit(feedback, weights, Settings(**params))


MODEL: Model = Credibility()
