"""The words and scales in which the terminal, the reports and the notices all give an answer.

The terminal uses this module, so it does without numpy.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from typing import TypeAlias

from nodes.community.values import LATEST_TIME_MS
from nodes.results import Answer, Change, Reply
from nodes.scale import Scale
from overlay.platform import date_time

_LAST_DAY = LATEST_TIME_MS / 1000 - 86_400
"""A later time may be in the year 10000 in some zone, which `datetime` cannot hold."""


class Name(str):
    """A name within a sentence. A page sets it apart, so that its script reorders nothing else."""


Sentence: TypeAlias = Sequence[str]


@dataclass(frozen=True)
class Criterion:
    """A criterion as it is shown. `key` is its name in answers."""

    key: str
    name: str
    scale: Scale

    @classmethod
    def of(cls, reply: Reply, key: str, answers: Iterable[Answer] = ()) -> "Criterion":
        """Its scale has decimals enough to tell the scores of these answers apart."""
        scores = (answer.by_criterion[key] for answer in answers if key in answer.by_criterion)
        scale = Scale.of(reply.scales.get(key)).for_scores(scores)
        return cls(key, reply.criterion_names.get(key, key), scale)


def trust_scale(reply: Reply, answers: Sequence[Answer] = ()) -> Scale:
    """The scale that all the community's criteria share, or else 0 to 1."""
    # A node of an earlier release names the criteria only in a ranking.
    criteria = reply.criteria or {*reply.scales, *(key for a in answers for key in a.by_criterion)}
    shared = Scale.shared(Scale.of(reply.scales.get(key)) for key in criteria)
    return shared.for_scores(answer.trust for answer in answers)


def local_time(time: float, zone: tzinfo = UTC) -> datetime:
    return date_time(min(time, _LAST_DAY), zone).replace(tzinfo=None)


def date_text(moment: datetime) -> str:
    return f"{moment.day} {moment:%b %Y}"


def falls(answer: Answer) -> list[Change]:
    """The changes for the worse, the largest first."""
    found = (change for change in answer.changes if change.after < change.before)
    return sorted(found, key=lambda change: change.after - change.before)


def rises(answer: Answer) -> list[Change]:
    """The changes for the better, the largest first."""
    found = (change for change in answer.changes if change.after > change.before)
    return sorted(found, key=lambda change: change.before - change.after)


def flag(answer: Answer) -> str | None:
    """A word or two to stand beside the service's name, if there is news of it."""
    if falls(answer):
        return "got worse"
    if rises(answer):
        return "improved"
    return "alert" if answer.alert else None


def news(answer: Answer, reply: Reply, zone: tzinfo = UTC) -> list[Sentence]:
    """A sentence on the service's falls and then one on its rises, where it has any."""
    return [
        changed(answer.name, what, changes, reply, zone)
        for what, changes in (("has got worse", falls(answer)), ("has improved", rises(answer)))
        if changes
    ]


def changed(
    service: str, what: str, changes: Sequence[Change], reply: Reply, zone: tzinfo = UTC
) -> Sentence:
    """Such as "Alder has got worse: Delivery fell from 4.8 to 1.0 (6 raters since 2 May 2026)"."""
    sentence = [Name(service), f" {what}: "]
    for change in changes:
        sentence += [*_step(change, reply, zone), "; "]
    return [*sentence[:-1], "."]


def _step(change: Change, reply: Reply, zone: tzinfo) -> Sentence:
    criterion = Criterion.of(reply, change.criterion)
    before, after = change.before, change.after
    # Where lower is better, as for a delay, the figure of a service that gets worse goes up.
    verb = "fell" if criterion.scale.value(after) < criterion.scale.value(before) else "rose"
    raters = "1 rater" if change.raters == 1 else f"{change.raters:,} raters"
    return [
        Name(criterion.name),
        f" {verb} from {criterion.scale.text(before)} to {criterion.scale.text(after)} "
        f"({raters} since {date_text(local_time(change.since, zone))})",
    ]
