"""Good, bad and insignificant actions: equations 13, 14 and 16 to 27."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from nodes.trust.feedback import Floats, Ints
from nodes.trust.grouping import SLACK, ratio
from nodes.trust.models.entropy.parts import Part
from nodes.trust.models.entropy.settings import Settings

GOOD, INSIGNIFICANT, BAD = -1, 0, 1
"""The sign of the change in entropy."""

CLASSES = {"good": GOOD, "bad": BAD, "insignificant": INSIGNIFICANT}

THRESHOLDS: Mapping[str, Callable[[Floats], float]] = {
    "std": lambda changes: float(changes.std()),
    # Of the sizes: signed changes may have a mean of 0.
    "cv": lambda changes: float(np.abs(changes).std() / max(np.abs(changes).mean(), SLACK)),
    "mad": lambda changes: float(np.abs(changes - changes.mean()).mean()),
    "iqr": lambda changes: float(np.ptp(np.percentile(changes, [25, 75]))),
}


def part_weights(recommendations: Floats, experiences: Floats) -> Floats:
    """(13, 14) A row for each of H_Rec, H_A, H_u and H_Sat."""
    raw = np.array([recommendations, recommendations, recommendations + experiences, experiences])
    return ratio(raw, raw.sum(axis=0), 0)


def verdicts(part: Part, settings: Settings) -> Ints:
    """(16–27) Each action's class within one part. One that the part cannot judge is neutral."""
    judged = ~np.isnan(part.change)
    classes = np.full(len(judged), INSIGNIFICANT, np.int8)
    if judged.any():
        threshold = settings.margin * THRESHOLDS[settings.threshold](part.change[judged]) + SLACK
        classes[part.change > threshold] = BAD
        classes[part.change < -threshold] = GOOD
    return classes


def combine(by_part: Sequence[Ints], recommendations: int, experiences: int) -> Ints:
    """Each action's class: the parts vote with their weights, so the viewer outvotes the crowd."""
    weights = part_weights(np.array([float(recommendations)]), np.array([float(experiences)]))
    vote = (weights * np.array(by_part)).sum(axis=0)
    classes: Ints = np.sign(vote.round(12)).astype(np.int8)
    return classes
