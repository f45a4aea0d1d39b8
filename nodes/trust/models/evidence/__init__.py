"""`evidence`: from whom a viewer has trusted and distrusted, whether it would trust someone new.

Equation numbers in this package are those of docs/models/evidence.md.
"""

from nodes.trust.feedback import Feedback, Floats
from nodes.trust.model import Model, Params
from nodes.trust.models.evidence.fit import EvidenceFit
from nodes.trust.models.evidence.settings import PARAMETERS, Settings

__all__ = ["MODEL"]


class Evidence:
    name = "evidence"
    summary = "Learns each viewer's own trust decision from features of those it has rated."
    parameters = PARAMETERS

    def fit(self, feedback: Feedback, weights: Floats, params: Params) -> EvidenceFit:
        return EvidenceFit(feedback, weights, Settings(**params))


MODEL: Model = Evidence()
