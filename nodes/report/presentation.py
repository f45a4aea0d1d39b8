"""A report as people read it, in any format: places, scales, the verdict and the small print."""

import re
from datetime import datetime

from nodes.report.contents import RECENT_COMMENTS
from nodes.report.scoreboard import Scoreboard
from nodes.report.verdict import verdict_on
from nodes.report.wording import Sentence, date_text, local_time
from nodes.results import ProviderReply
from nodes.scale import Scale
from nodes.trust.phrases import count
from nodes.trust.registry import DEFAULT_MODEL

_KEY_DIGITS = 8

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


class Presentation(Scoreboard):
    """All that the formats share, so that they say the same."""

    def local_time(self, time: float) -> datetime:
        return local_time(time, self.zone)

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
        weights = ((criterion.name, report.weights[criterion.key]) for criterion in self.criteria)
        if weighed := [f"{name} {weight:g}" for name, weight in weights if weight != 1]:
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
            "Got worse, improved": any(row.news for row in self.rows)
            and "The ratings on a criterion took a clear step, from the first level to the second. "
            "The score follows as far as the newer ratings outweigh the older ones.",
            "Alert": "A service has got worse, its latest ratings disagree with its score, or "
            "people have listed it at different addresses.",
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
        return verdict_on(self)
