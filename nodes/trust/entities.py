"""A rater and a service with one name are one entity."""

import numpy as np

from nodes.trust.feedback import Feedback, Ints


def entities(feedback: Feedback) -> tuple[Ints, int]:
    """Each service's entity, and the number of entities. Raters keep their own indexes.

    Where several raters share a service's name, the first is the service.
    """
    raters = len(feedback.raters)
    first = {name: i for i, name in reversed(list(enumerate(feedback.raters)))}
    entity = np.array([first.get(name, -1) for name in feedback.services], int)
    apart = np.flatnonzero(entity < 0)
    entity[apart] = raters + np.arange(len(apart))
    return entity, raters + len(apart)
