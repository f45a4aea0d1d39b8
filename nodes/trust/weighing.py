"""How much feedback counts against the prior, and a viewer's own against that of others."""

import numpy as np

from nodes.trust.feedback import Floats, Ints

PRIOR_WEIGHT = 2.0
"""The uniform beta prior is worth one good entry and one bad."""


def certainty(evidence: Floats | Ints) -> Floats:
    """The share of an estimate that rests on feedback and not on the prior."""
    return evidence / (evidence + PRIOR_WEIGHT)


def direct_share(direct_weight: float, freshness: Floats) -> Floats:
    """The share of trust that is the viewer's own experience, which counts for less as it ages."""
    if direct_weight == 1:  # Else 0/0, once freshness has underflowed.
        return np.ones(len(freshness))
    weight = direct_weight * freshness
    return weight / (weight + (1 - direct_weight))


def blend(direct: Floats, indirect: Floats, share: Floats) -> Floats:
    """Trust, which is the indirect value where there is no direct one."""
    return np.where(np.isnan(direct), indirect, share * direct + (1 - share) * indirect)
