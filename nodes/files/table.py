"""A file of feedback once it has been read and checked whole."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from nodes.community.deduplicate import may_repeat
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
    spellings: Mapping[str, str] = field(default_factory=dict)
    """How a service, criterion or rater was first spelled, where that is not its name."""
    scales: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """Each criterion's worst and best score as it came in, unless they were 0 and 1."""
    comments: Sequence[str] | None = None
    """One for each entry, empty where it has none. None if no entry has one."""
    refs: Sequence[str] | None = None
    """References, such as order numbers, in the same form as `comments`."""
    count: NDArray[np.int64] | None = None
    """How many observations each entry stands for, with their mean scores. None means one each."""
    repeat: NDArray[np.int32] | None = None
    """Numbers the entries that are equal in rater, service, time and scores: 0, 1, 2 and so on.

    None means that no two are equal.
    """
    undated: bool = False
    """The file has no times, so the entries have the time at which it was saved, or was read."""
    skipped: Sequence[int] = ()
    """The numbers of the lines that `skip_bad_rows` left out. A DataFrame's rows count from 0."""

    def __len__(self) -> int:
        return len(self.time_ms)

    @classmethod
    def of(cls, feedback: Feedback) -> "Table":
        """Feedback, ready to be written to a file."""
        steps = np.nan_to_num(np.round(feedback.scores * SCORE_STEPS), nan=NO_SCORE)
        time_ms = np.round(feedback.time * 1000).astype(np.int64)
        repeat = occurrences(feedback.rater, feedback.service, time_ms, *steps.T)
        return cls(
            raters=feedback.raters,
            services=feedback.services,
            criteria=feedback.criteria,
            rater=feedback.rater.astype(np.int32),
            service=feedback.service.astype(np.int32),
            time_ms=time_ms,
            steps=steps.astype(np.uint16),
            rows=len(feedback),
            spellings=feedback.spellings,
            count=None if feedback.count is None else feedback.count.astype(np.int64),
            repeat=repeat if repeat.any() else None,
        )

    def feedback(self, importer: str = "") -> Feedback:
        """As the models would see it on a node, had the key `importer` imported it."""
        feedback = Feedback.arrange(
            raters=[*self.raters, importer],
            services=self.services,
            criteria=self.criteria,
            rater=self.rater,
            service=self.service,
            time=self.time_ms / 1000,
            scores=scores_of(self.steps),
            importer=np.append(np.full(len(self.raters), len(self.raters)), OWN_KEY),
            count=self.count,
        )
        return replace(feedback, spellings=self.spellings)


def occurrences(*columns: NDArray[np.number]) -> NDArray[np.int32]:
    """For each row of these columns of whole numbers, how many earlier rows are equal to it."""
    rows = np.flatnonzero(may_repeat(*columns))
    rows = rows[np.lexsort([column[rows] for column in columns])]
    starts_group = np.ones(len(rows), bool)
    starts_group[1:] = np.any([each[rows[1:]] != each[rows[:-1]] for each in columns], axis=0)
    places = np.arange(len(rows))
    earlier = np.zeros(len(columns[0]), np.int32)
    earlier[rows] = places - np.maximum.accumulate(places * starts_group)
    return earlier


def scores_of(steps: NDArray[np.uint16]) -> Floats:
    """Kept scores as numbers in 0..1, with NaN for those left out."""
    return np.where(steps == NO_SCORE, np.nan, steps / SCORE_STEPS)
