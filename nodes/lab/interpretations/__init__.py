"""The papers' rivals, rebuilt from the few sentences in which those papers describe them.

They are our interpretations, not their authors' equations, so they are offered in the lab only.
"""

from collections.abc import Mapping

from nodes.lab.interpretations import consensus, dmtc, rateweb
from nodes.trust import Model

INTERPRETATIONS: Mapping[str, Model] = {
    model.name: model for model in (consensus.MODEL, rateweb.MODEL, dmtc.MODEL)
}
