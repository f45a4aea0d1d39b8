"""What the baselines that only count feedback have in common."""

from nodes.trust.feedback import Floats, Ints
from nodes.trust.model import Standings, View

PRIOR_WEIGHT = 2.0
"""The uniform beta prior is worth one good entry and one bad."""


def certainty(evidence: Floats | Ints) -> Floats:
    """The share of an estimate that rests on feedback and not on the prior."""
    return evidence / (evidence + PRIOR_WEIGHT)


class BelievesEveryone:
    """The `raters` of a fit that does not judge raters."""

    def raters(self, view: View) -> Standings:
        return Standings(notes=["This model does not judge raters: it believes them all alike."])
