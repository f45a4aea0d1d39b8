"""A report as people read it, in any format: places, scales, the verdict and the small print."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

from nodes.community.values import LATEST_TIME_MS
from nodes.report.contents import RECENT_COMMENTS, TIE_DECIMALS
from nodes.report.options import time_zone
from nodes.report.trend import date_text
from nodes.results import Answer, Period, ProviderReply, Report, ServiceDetails
from nodes.scale import Scale
from nodes.trust.phrases import count
from nodes.trust.registry import DEFAULT_MODEL

_NAMED = 3
"""The most services that a sentence of the verdict names."""
_FEW_RATERS = 3
"""The verdict warns of a leader with fewer, and tells of no change between periods with fewer."""
_NOTABLE = 0.1
"""The verdict passes over a difference smaller than this share of the scale."""
_STANDARD_ERRORS = 3
"""A change of this many is seldom chance, even among some tens of services."""
_KEY_DIGITS = 8
_LAST_DAY = LATEST_TIME_MS / 1000 - 86_400
"""A later time may be in the year 10000 in some zone, which `datetime` cannot hold."""

_KEY = re.compile(r"\b[0-9a-f]{40}\b")
_LINE_BREAK = re.compile(r"\r\n?|[\x0b\x0c\x85\u2028\u2029]")
_EMBEDDING = re.compile(r"[\u202a-\u202c\u2066-\u2069]")
"""Copied text often has these by accident. Left open, one reorders the text after it."""
_ACTIVE = re.compile(r"[\x00-\x08\x0e-\x1f\x7f-\x9f\u202d\u202e\ud800-\udfff\ufffe\uffff]")
"""Control characters, bidirectional overrides, and what XML cannot hold."""


def inert(text: str) -> str:
    """Other people's text, with a visible mark for each character that would act on its reader."""
    return _ACTIVE.sub("\ufffd", _EMBEDDING.sub("", _LINE_BREAK.sub("\n", text)))


def short_keys(text: str) -> str:
    """For a rater that has no name but its key's id."""
    return _KEY.sub(lambda key: f"{key[0][:_KEY_DIGITS]}…", text)


class Name(str):
    """A name within a sentence. A page sets it apart, so that its script reorders nothing else."""


Sentence = Sequence[str]


@dataclass(frozen=True)
class Criterion:
    """A criterion as it is shown. `key` is its name in answers."""

    key: str
    name: str
    scale: Scale
    weight: float


@dataclass(frozen=True)
class Row:
    """A service in the ranking. Ties share a place, and one that nobody has rated has none."""

    position: int
    place: int | None
    answer: Answer
    details: ServiceDetails | None

    @property
    def periods(self) -> dict[str, Period]:
        return {period.label: period for period in self.details.trend} if self.details else {}

    @property
    def alerts(self) -> list[str]:
        alerts = [self.answer.alert] if self.answer.alert else []
        if self.answer.other_urls:
            urls = [*filter(None, [self.answer.url]), *self.answer.other_urls]
            more = f" and {len(urls) - _NAMED:,} more" * (len(urls) > _NAMED)
            alerts.append(f"It is listed at different addresses: {', '.join(urls[:_NAMED])}{more}")
        return alerts


class Presentation:
    """All that the formats share, so that they say the same."""

    def __init__(self, report: Report) -> None:
        self.report = report
        self.criteria = [
            Criterion(
                key,
                report.criterion_names.get(key, key),
                Scale.of(report.scales.get(key)),
                report.weights[key],
            )
            for key in report.criteria
        ]
        self.scale = Scale.shared(criterion.scale for criterion in self.criteria)
        self.rows = list(_rows(report))
        self.rated = [row for row in self.rows if row.place]
        self.detailed = [row for row in self.rows if row.details]
        self.alerted = [row for row in self.rows if row.alerts]
        self._zone = time_zone(report.zone)

    @cached_property
    def scored_criteria(self) -> list[Criterion]:
        """Those that get a column. A lone one would repeat the score, and some models give none."""
        scored = {key for row in self.rated for key in row.answer.by_criterion}
        return [c for c in self.criteria if c.key in scored and len(self.criteria) > 1]

    def local_time(self, time: float) -> datetime:
        return datetime.fromtimestamp(min(time, _LAST_DAY), self._zone).replace(tzinfo=None)

    def date(self, time: float) -> str:
        return date_text(self.local_time(time))

    @property
    def basis(self) -> str:
        """What the report rests on."""
        report = self.report
        if report.span is None:
            return "No ratings"
        dates = " to ".join(dict.fromkeys(map(self.date, report.span)))
        return (
            f"{count(report.feedback, 'rating')} by {count(report.total_raters, 'rater')}, {dates}"
        )

    @property
    def notes(self) -> list[str]:
        """What the reader should know before relying on the figures."""
        report, notes = self.report, []
        if report.degraded:
            notes.append("Too few replicas answered, so the latest ratings may be missing.")
        notes += [
            f"The replica at {finding.address} is not to be trusted: {finding.detail}."
            for finding in report.verification or ()
            if finding.is_dishonest
        ]
        if report.left_out:
            notes.append(
                f"Left out for having too few raters: {count(report.left_out, 'service')}."
            )
        if report.viewer:
            viewer = short_keys(report.viewer)
            notes.append(f"This is the view of {viewer}, whose own ratings may count for more.")
        if weighed := [f"{c.name} {c.weight:g}" for c in self.criteria if c.weight != 1]:
            others = "; the others weigh 1" * (len(weighed) < len(self.criteria))
            notes.append(f"Weights: {', '.join(weighed)}{others}.")
        return [*notes, *(note[:1].upper() + note[1:] for note in report.notes)]

    @property
    def coverage(self) -> str:
        """Which services have details."""
        if len(self.detailed) == len(self.rows):
            return ""
        first = next(i for i, row in enumerate(self.rows) if not row.details)
        alerted = len(self.detailed) - first
        return (
            f"Trends, reasons and comments are given for the first {first:,} of {len(self.rows):,} "
            f"services{f', and for {alerted:,} more with an alert' * bool(alerted)}."
        )

    @property
    def guide(self) -> list[tuple[str, str]]:
        """How to read the report, term by term."""
        report, mixed = self.report, len({criterion.scale for criterion in self.criteria}) > 1
        score = (
            f"What the {report.model} model makes of all the ratings, on a scale of {self.scale}."
        )
        if mixed:
            score += (
                " The criteria have different scales, so 0 stands for the worst and 1 the best."
            )
        elif self.scale != Scale():
            score += " Trust is the same figure on a scale of 0 (the worst) to 1 (the best)."
        if report.model != DEFAULT_MODEL:
            score += " It need not be near the plain mean, and the reasons give figures in 0 to 1."
        terms = {
            "Score": score,
            "90% interval": any(row.answer.interval for row in self.rated)
            and "Where the service's true quality probably lies. Where two intervals overlap, the "
            "order of those services is in doubt.",
            "Trend": len(report.periods) > 1
            and f"The plain mean in each {report.period}, with one vote for each rater. Unlike the "
            "score, it makes no allowance for who rated.",
            "Alert": "The latest raters disagree with the score, but are too few to confirm a "
            "change; or people have listed the service at different addresses.",
            "Credibility": any(rater.credibility is not None for rater in report.raters)
            and "How far the model believes a rater, from 0 to 1.",
            "Offset": any(rater.offset is not None for rater in report.raters)
            and "How much higher or lower than the others a rater scores the same services.",
            "Comments": any(d.entries or d.replies for d in report.details)
            and f"The latest {RECENT_COMMENTS} on each service, and any that a reply answers. "
            "Comments and replies never count in a score.",
        }
        return [(term, meaning) for term, meaning in terms.items() if meaning]

    @staticmethod
    def author(reply: ProviderReply) -> str:
        """The standing comes first, where no label can imitate it."""
        standing = "The provider" if reply.from_provider else "Not confirmed as the provider"
        return f"{standing} ({short_keys(reply.name)})"

    @property
    def verdict(self) -> list[Sentence]:
        if not self.rated:
            return [["There is no rated service to rank."]]
        return [*self._leader(), *self._last(), *self._changes(), *self._alerts()]

    def _leader(self) -> Iterator[Sentence]:
        first, *others = (row.answer for row in self.rated)
        score = f"with {self.scale.text(first.trust)} on a scale of {self.scale}."
        tied = [row.answer for row in self.rated if row.place == 1]
        if not others:
            yield [Name(first.name), f" is the only service ranked, {score}"]
        elif len(tied) > 1:
            yield [*_listed(tied), f" share first place of {len(self.rated):,}, {score}"]
        else:
            yield [Name(first.name), f" ranks first of {len(self.rated):,}, {score}"]
        if first.raters < _FEW_RATERS and len(tied) == 1:
            yield [f"That rests on only {count(first.raters, 'rater')}."]
        if others and first.interval and len(tied) == 1:
            close = [a for a in others if a.interval and a.interval[1] >= first.interval[0]]
            if close:
                yield [*_listed(close), f" {_be(close)} too close to it to tell apart."]
            else:
                yield ["It is clearly ahead of ", Name(others[0].name), ", which comes next."]

    def _last(self) -> Iterator[Sentence]:
        last = [row.answer for row in self.rated if row.place == self.rated[-1].place]
        if len(last) == len(self.rated):
            return
        answer, weakest = last[0], []
        scores = {c: answer.by_criterion.get(c.key, 1) for c in self.scored_criteria if c.weight}
        if len(last) == 1 and scores and answer.trust - min(scores.values()) >= _NOTABLE:
            criterion = min(scores, key=scores.__getitem__)
            weakest = ["; its weakest point is ", Name(criterion.name)]
        score = self.scale.text(answer.trust)
        yield [*_listed(last), f" {_be(last)} last, with {score}", *weakest, "."]

    def _changes(self) -> Iterator[Sentence]:
        """The largest, from a service's first period to its latest."""
        trends = [(row.answer, row.details.trend) for row in self.rows if row.details]
        changes = [(a, t[0], t[-1]) for a, t in trends if t and _is_change(t[0], t[-1])]
        changes.sort(key=lambda change: -abs(change[2].score - change[1].score))
        for answer, before, after in changes[:_NAMED]:
            way = 1 if after.score > before.score else -1
            steps = {
                c: way * (after.by_criterion[c.key] - before.by_criterion[c.key])
                for c in self.criteria
                if c.weight and c.key in before.by_criterion and c.key in after.by_criterion
            }
            sentence = [
                Name(answer.name),
                f" has {'improved' if way > 0 else 'got worse'}: its mean went from "
                f"{self.scale.text(before.score)} ({before.label}) to "
                f"{self.scale.text(after.score)} ({after.label}).",
            ]
            if len(steps) > 1:
                most = max(steps, key=steps.__getitem__)
                old, new = (most.scale.text(p.by_criterion[most.key]) for p in (before, after))
                sentence += [" ", Name(most.name), f" changed most, from {old} to {new}."]
            yield sentence

    def _alerts(self) -> Iterator[Sentence]:
        if alerted := [row.answer for row in self.alerted]:
            yield [*_listed(alerted), f" {'has' if len(alerted) == 1 else 'have'} an alert."]


def _rows(report: Report) -> Iterator[Row]:
    details = {each.service: each for each in report.details}
    places: dict[float, int] = {}
    for position, answer in enumerate(report.services, 1):
        place = places.setdefault(round(answer.trust, TIE_DECIMALS), position)
        yield Row(position, place if answer.feedback else None, answer, details.get(answer.service))


def _is_change(before: Period, after: Period) -> bool:
    if min(before.raters, after.raters) < _FEW_RATERS:
        return False
    error = math.sqrt(sum((p.deviation or 0) ** 2 / p.raters for p in (before, after)))
    return abs(after.score - before.score) >= max(_NOTABLE, _STANDARD_ERRORS * error)


def _listed(answers: Sequence[Answer]) -> list[str]:
    """Such as "A, B and C", or "A, B, C and 5 others"."""
    items: list[str] = [Name(answer.name) for answer in answers[:_NAMED]]
    if len(answers) > _NAMED:
        items.append(count(len(answers) - _NAMED, "other"))
    parts = [part for item in items for part in (", ", item)][1:]
    if len(items) > 1:
        parts[-2] = " and "
    return parts


def _be(subjects: Sequence[Answer]) -> str:
    return "is" if len(subjects) == 1 else "are"
