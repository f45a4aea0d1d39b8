"""A file of feedback once it has been read and checked whole."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nodes.community.values import NO_SCORE, SCORE_STEPS
from nodes.trust.feedback import OWN_KEY, Feedback, Floats


@dataclass(frozen=True, eq=False)
class Table:
    """A file's distinct entries, in the file's order, with names and values as they are kept."""

    raters: Sequence[str]
    services: Sequence[str]
    criteria: Sequence[str]
    rater: NDArray[np.int32]
    service: NDArray[np.int32]
    time_ms: NDArray[np.int64]
    steps: NDArray[np.uint16]
    """A row for each entry and a column for each criterion: ten-thousandths, or `NO_SCORE`."""
    rows: int
    """How many data rows the file had, repeated ones included."""
    reading: Sequence[tuple[str, str]] = ()
    """How the file was understood, as (aspect, finding): format, encoding, columns and so on."""
    warnings: Sequence[str] = ()
    """What the user should hear even without asking."""

    def __len__(self) -> int:
        return len(self.time_ms)

    @classmethod
    def of(cls, feedback: Feedback) -> "Table":
        """Feedback, ready to be written to a file."""
        steps = np.nan_to_num(np.round(feedback.scores * SCORE_STEPS), nan=NO_SCORE)
        return cls(
            raters=feedback.raters,
            services=feedback.services,
            criteria=feedback.criteria,
            rater=feedback.rater.astype(np.int32),
            service=feedback.service.astype(np.int32),
            time_ms=np.round(feedback.time * 1000).astype(np.int64),
            steps=steps.astype(np.uint16),
            rows=len(feedback),
        )

    def feedback(self, importer: str = "") -> Feedback:
        """As the models would see it on a node, had the key `importer` imported it."""
        return Feedback.arrange(
            raters=[*self.raters, importer],
            services=self.services,
            criteria=self.criteria,
            rater=self.rater,
            service=self.service,
            time=self.time_ms / 1000,
            scores=scores_of(self.steps),
            importer=np.append(np.full(len(self.raters), len(self.raters)), OWN_KEY),
        )


def scores_of(steps: NDArray[np.uint16]) -> Floats:
    """Kept scores as numbers in 0..1, with NaN for those left out."""
    return np.where(steps == NO_SCORE, np.nan, steps / SCORE_STEPS)
