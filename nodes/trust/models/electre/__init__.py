"""`electre`: raters are sorted into dishonest, undecided and honest by ELECTRE TRI.

Equation numbers in this package are those of docs/models/electre.md.
"""

from nodes.trust.feedback import Feedback, Floats
from nodes.trust.model import Model, Params
from nodes.trust.models.electre.fit import ElectreFit
from nodes.trust.models.electre.settings import PARAMETERS, Settings

__all__ = ["MODEL"]


class Electre:
    name = "electre"
    summary = "Sorts raters into dishonest, undecided and honest over several criteria at once."
    parameters = PARAMETERS

    def fit(self, feedback: Feedback, weights: Floats, params: Params) -> ElectreFit:
        return ElectreFit(feedback, weights, Settings(**params))


MODEL: Model = Electre()
