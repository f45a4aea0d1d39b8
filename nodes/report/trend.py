"""Mean scores by calendar period. They come from the entries alone, so they cost no fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo

import numpy as np

from nodes.report.wording import date_text
from nodes.results import Period
from nodes.trust.feedback import Feedback, Floats, Ints
from overlay.platform import date_time

MOST_PERIODS = 12
"""As many columns as fit a printed page."""
_STRAY_SHARE = 0.01
"""This share of the earliest entries cannot make the periods longer. Exports date some in 1970."""
_ORIGIN = datetime(1969, 12, 29)
"""A Monday, so that weeks start on Mondays."""


@dataclass(frozen=True)
class _Unit:
    """A kind of period. Its periods are numbered in order, by local time."""

    name: str
    number: Callable[[datetime], int]
    start: Callable[[int], datetime]
    label: Callable[[datetime], str]


def _fixed(name: str, length: timedelta, label: Callable[[datetime], str]) -> _Unit:
    return _Unit(name, lambda t: (t - _ORIGIN) // length, lambda n: _ORIGIN + n * length, label)


def _months(name: str, count: int, label: Callable[[datetime], str]) -> _Unit:
    def start(number: int) -> datetime:
        year, month = divmod(number * count, 12)
        return datetime(year, month + 1, 1)

    return _Unit(name, lambda t: (t.year * 12 + t.month - 1) // count, start, label)


_UNITS = (
    _fixed("hour", timedelta(hours=1), lambda t: f"{t.day} {t:%b %H:%M}"),
    _fixed("day", timedelta(days=1), date_text),
    _fixed("week", timedelta(weeks=1), date_text),
    _months("month", 1, lambda t: f"{t:%b %Y}"),
    _months("quarter", 3, lambda t: f"Q{(t.month + 2) // 3} {t.year}"),
    _months("year", 12, lambda t: str(t.year)),
)


@dataclass(frozen=True)
class Calendar:
    """The periods that a report's trends share, oldest first."""

    unit: str
    labels: Sequence[str]
    starts: Floats

    @classmethod
    def of(cls, times: Floats, zone: tzinfo) -> "Calendar":
        """The shortest periods of which a few cover these sorted times.

        Longer ones are taken where they tell as much, as for a survey that is held each quarter.
        """
        if not len(times):
            return cls(_UNITS[0].name, [], times)
        first, last = (
            date_time(time, zone).replace(tzinfo=None)
            for time in (times[int(len(times) * _STRAY_SHARE)], times[-1])
        )
        enough = [u for u in _UNITS if u.number(last) - u.number(first) < MOST_PERIODS]
        choices = [cls._used(unit, last, times, zone) for unit in enough or _UNITS[-1:]]
        return next(c for c in reversed(choices) if len(c.labels) == len(choices[0].labels))

    @classmethod
    def _used(cls, unit: _Unit, last: datetime, times: Floats, zone: tzinfo) -> "Calendar":
        """Of the latest periods, those that have entries."""
        local = [unit.start(unit.number(last) - back) for back in reversed(range(MOST_PERIODS))]
        starts = np.array([start.replace(tzinfo=zone).timestamp() for start in local])
        used = np.flatnonzero(np.diff(times.searchsorted(starts), append=len(times)))
        return cls(unit.name, [unit.label(local[i]) for i in used.tolist()], starts[used])

    def trend(self, feedback: Feedback, weights: Floats) -> list[Period]:
        """For one service's entries. A period in which it has none is left out."""
        edges = [*feedback.time.searchsorted(self.starts).tolist(), len(feedback)]
        return [
            _period(label, feedback.select(slice(start, end)), weights)
            for label, start, end in zip(self.labels, edges, edges[1:], strict=False)
            if end > start
        ]


def _period(label: str, feedback: Feedback, weights: Floats) -> Period:
    rater, count = np.unique(feedback.rater, return_inverse=True)[1], feedback.observations
    votes = _votes(rater, count, feedback.overall(weights))
    by_criterion = zip(feedback.criteria, feedback.scores.T, strict=True)
    return Period(
        label=label,
        score=float(votes.mean()),
        deviation=float(votes.std(ddof=1)) if len(votes) > 1 else None,
        raters=len(votes),
        by_criterion={
            name: float(given.mean())
            for name, scores in by_criterion
            if len(given := _votes(rater, count, scores))
        },
    )


def _votes(rater: Ints, count: Ints, scores: Floats) -> Floats:
    """The mean score of each rater that gave any."""
    weight = count * ~np.isnan(scores)
    total, size = np.bincount(rater, weight * np.nan_to_num(scores)), np.bincount(rater, weight)
    return np.asarray(total[size > 0] / size[size > 0], float)
