"""Which falls and recoveries are news to a reader.

The model finds the steps. But each fit finds them afresh, so a step that a reader knows of may come
back with other figures or another `since`, or may vanish for a while. A step therefore has no
identity of its own. Instead, each criterion of each service has the level that its reader was last
told, and there is news only when that level no longer holds.
"""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from statistics import fmean

from nodes.results import Answer, Change, Entry

CLEAR_STEP = 0.15
"""Two levels that are nearer than this share of the scale count as the same."""
_FEWEST_RATINGS = 2
"""One rating never shows that a level has returned."""

Entries = Callable[[], Awaitable[Sequence[Entry]]]
"""Gets the service's latest entries, oldest first. It costs a query, so call it sparingly."""


@dataclass(frozen=True, kw_only=True)
class Told:
    """The last change that a reader was told of, in one criterion of one service."""

    change: Change
    through: float
    """The time of the latest rating that the service had by then."""


def is_fall(change: Change) -> bool:
    return change.after < change.before


async def news_on(
    criterion: str, answer: Answer, told: Told | None, entries: Entries
) -> Change | None:
    """The fall or the recovery that the reader should now hear of, if there is one."""
    step = next((change for change in answer.changes if change.criterion == criterion), None)
    if step is not None and is_fall(step):
        return step if told is None or await _is_new_fall(step, told, entries) else None
    if told is None or not is_fall(told.change):
        return None
    fall = told.change
    if step is not None and step.since > fall.since and _is_back(step.after, fall):
        return step
    return await _quiet_recovery(fall, answer, entries)


async def _is_new_fall(fall: Change, told: Told, entries: Entries) -> bool:
    if not is_fall(told.change):
        if fall.since > told.change.since:
            return True
        # The model has taken the recovery for a blip, which it was if the ratings are low again.
        unseen = [entry for entry in await entries() if entry.time > told.through]
        level = _level(_latest(unseen, told.change), fall)
        return level is not None and not _is_back(level, fall)
    if fall.since <= told.through:
        return False  # It rests on ratings that the last notice already covered.
    if fall.after <= told.change.after - CLEAR_STEP:
        return True
    # The service may have recovered and fallen again between two checks.
    between = [entry for entry in await entries() if told.through < entry.time < fall.since]
    return _is_back(_level(_latest(between, told.change), fall), told.change)


async def _quiet_recovery(fall: Change, answer: Answer, entries: Entries) -> Change | None:
    """A recovery that the model does not list: it was gradual, or the low ratings were retracted.

    The model also drops a fall that has merely become old, so the score and the latest ratings must
    both be back.
    """
    if not _is_back(answer.by_criterion.get(fall.criterion), fall):
        return None
    latest = _latest(await entries(), fall)
    level = _level(latest, fall)
    if level is None or not _is_back(level, fall):
        return None
    return Change(
        criterion=fall.criterion,
        before=fall.after,
        after=level,
        since=latest[0].time,
        raters=len({entry.rater for entry in latest}),
    )


def _latest(entries: Sequence[Entry], change: Change) -> list[Entry]:
    """The latest ratings of the criterion: as many as there were raters behind `change`."""
    rated = [entry for entry in entries if change.criterion in entry.scores]
    return rated[-max(change.raters, _FEWEST_RATINGS) :]


def _level(entries: Sequence[Entry], change: Change) -> float | None:
    if len(entries) < _FEWEST_RATINGS:
        return None
    return fmean(entry.scores[change.criterion] for entry in entries)


def _is_back(level: float | None, fall: Change) -> bool:
    """Whether this level has made up more than half of the fall."""
    return level is not None and level > (fall.before + fall.after) / 2
