"""Small seeded communities for the checks."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from nodes.trust.feedback import Feedback

Row: TypeAlias = tuple[str, str, float | Mapping[str, float], float]

START = 1_700_000_000.0
UNRATED = "unrated"
VIEWER = "p00"
SILENT = "silent"
"""A rater who vouches and has no entries."""

_VOUCHES = ((VIEWER, "p01", 1.0), (VIEWER, "p11", -1.0), ("p01", "p02", 0.5), (SILENT, "p03", 1.0))


def rows(*, step: float = 21_600.0, criteria: Sequence[str] = ()) -> list[Row]:
    """Twelve raters, the last three lying, on six services, two of which are raters too.

    Entries come in pairs that share a time, `step` apart. Of `criteria`, each has a random few.
    """
    random = np.random.default_rng(0)
    quality = {"good": 0.9, "bad": 0.1, "middling": 0.5, "perfect": 1.0, "p01": 0.8, "p11": 0.2}
    services = list(quality)
    made: list[Row] = []
    for i in range(240):
        rater, service = int(random.integers(12)), services[random.integers(len(services))]
        said = quality[service] if rater < 9 else 1 - quality[service]
        scores = np.clip(said + random.uniform(-0.1, 0.1, len(criteria) + 1), 0, 1).round(2)
        kept = random.permutation(len(criteria))[: 1 + i % 3]
        score = {criteria[k]: float(scores[k]) for k in kept} or float(scores[0])
        made.append((f"p{rater:02}", service, score, START + i // 2 * step))
    return made


def community(given: Sequence[Row], *, backwards: bool = False) -> Feedback:
    """The rows, with vouches and a listed service that nobody has rated."""
    step = -1 if backwards else 1
    return Feedback.from_rows(given[::step], listed=[UNRATED], vouches=_VOUCHES[::step])
