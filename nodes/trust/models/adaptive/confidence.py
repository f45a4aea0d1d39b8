"""Confidence: W / (W + 3), where W is the weight of the votes that count, less what age takes."""

import numpy as np

from nodes.trust.feedback import Floats

HALF_CONFIDENT = 3.0
"""The votes at which confidence is a half."""

HALF_FRESH = 365 * 86_400.0
"""Once a service's latest rating is this many seconds old, its votes count for half."""

NOTICEABLE = 0.1
"""The reader is told where age has taken this much confidence."""


def confidence(votes: Floats, age: Floats) -> tuple[Floats, bool]:
    """For each service, from the age of its latest rating, and whether any is low from age."""
    with_prior = votes + HALF_CONFIDENT
    aged = votes / (with_prior + np.maximum(age, 0) * (HALF_CONFIDENT / HALF_FRESH))
    return aged, bool(np.count_nonzero(votes / with_prior - aged > NOTICEABLE))
