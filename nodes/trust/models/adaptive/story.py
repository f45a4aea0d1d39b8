"""Why a service has its trust, in plain sentences."""

from collections.abc import Iterator, Sequence

import numpy as np

from nodes.trust.feedback import Bools, Floats, Ints
from nodes.trust.grouping import totals
from nodes.trust.model import Estimates
from nodes.trust.models.adaptive.assessment import Assessment
from nodes.trust.models.adaptive.conduct import HONEST
from nodes.trust.models.adaptive.entries import Entries
from nodes.trust.models.adaptive.standings import date
from nodes.trust.models.adaptive.summary import VARIANCE, VOICES, Summary

_NAMED = 3
_ERRATIC_SPREAD = 0.2


class Story:
    def __init__(
        self, names: Sequence[str], everyone: Entries, assessment: Assessment, viewer: int | None
    ) -> None:
        self._names = names
        self._everyone = everyone
        self._assessment = assessment
        self._viewer = viewer

    def tell(self, service: int, told: Estimates) -> list[str]:
        """`told` is the answer for this service alone."""
        given = self._everyone.select(self._everyone.on(service))
        if not len(given):
            return ["Nobody has rated this service, so its trust is 0.5 with no confidence."]
        span = self._assessment.entries.on(service)
        entries = self._assessment.entries.select(span)
        sentences: list[str] = []
        if (entries.rater != self._viewer).any():
            summary = self._assessment.summarise(span, without=self._viewer)
            sentences += self._counted(entries, summary)
            sentences += self._discounted(entries, span, summary)
            sentences += self._change(entries, summary)
        if len(entries) < len(given):
            silenced = ~np.isin(given.rater, entries.rater)
            sentences.append(f"Left out {self._whose(given, silenced)}: silenced by a vouch.")
        return [*sentences, *_conclusion(told)]

    def _counted(self, entries: Entries, summary: Summary) -> Iterator[str]:
        current = (summary.current > 0) & (entries.rater != self._viewer)
        if not current.any():
            return
        time, weight = entries.time[current], summary.counted[current]
        mean = np.average(entries.score[current], weights=weight + 1e-12)
        yield (
            f"Counted {_amount(entries.rater[current])}, given from {date(time[0])} to "
            f"{date(time[-1])}. They weigh {summary.table[0, VOICES]:.1f} voices and average "
            f"{mean:.2f}; the most weight is with {self._foremost(entries.rater[current], weight)}."
        )
        if summary.table[0, VOICES] < 2:
            yield "So few voices may be wrong, which holds trust nearer to 0.5."
        if summary.table[0, VARIANCE] > _ERRATIC_SPREAD**2:
            yield "Credible raters' scores vary widely, so one more says little about a change."
        circle = self._assessment.circle
        if circle is not None:
            vouched = current & (circle.flow[entries.rater] >= 0.005)
            if vouched.any():
                yield f"Your vouches back {self._whose(entries, vouched)}."

    def _discounted(self, entries: Entries, span: slice, summary: Summary) -> Iterator[str]:
        voices, learned = self._assessment.voices.select(span), self._assessment.learned
        faint, crooked = voices.voice < 0.5, learned.conduct[HONEST, span] < 0.5
        odd = learned.agreement[span] < 0.1
        left = (summary.current > 0) & (entries.rater != self._viewer)
        repeated = np.bincount(entries.rater, left)[entries.rater] > 1
        crowded = "they came in a flood, in one sitting or from one importer"
        if self._assessment.circle is not None:
            crowded = "they are outside your circle of vouches, or came in a flood"
        for which, why in (
            (faint & (voices.record < 0.5), "raters without a record share one bounded weight"),
            (faint, f"{crowded}, and share one bounded weight"),
            (crooked, "these raters often contradict credible contemporaries"),
            (odd, "far from what credible raters said at the time"),
            (repeated, "a rater has one voice, however often it rates"),
        ):
            if (which & left).any():
                yield f"Discounted {self._whose(entries, which & left)}: {why}."
            left &= ~which

    def _change(self, entries: Entries, summary: Summary) -> Iterator[str]:
        old = summary.current < 0.5
        if not old.any():
            yield "No change of quality was found."
            return
        start = int(old.sum())
        # The score just before the change, not the mean of all that went before.
        span = self._assessment.entries.on(int(entries.service[0]))
        before = self._assessment.summarise(slice(span.start, span.start + start), self._viewer)
        was = np.average(entries.score[:start], weights=before.counted + 1e-12)
        sure = summary.unchanged[0] < 0.2
        yield (
            f"The service {'changed' if sure else 'may have changed'} around "
            f"{date(entries.time[start])}; it scored about {was:.2f} until then. The older "
            f"{_amount(entries.rater[old])} count {'little or nothing' if sure else 'less'}."
        )

    def _whose(self, entries: Entries, which: Bools) -> str:
        rater = entries.rater[which]
        named = self._foremost(rater, np.ones(len(rater)))
        return f"{_amount(rater)} ({named}) averaging {entries.score[which].mean():.2f}"

    def _foremost(self, rater: Ints, weight: Floats) -> str:
        raters, index = np.unique(rater, return_inverse=True)
        first = raters[np.argsort(-totals(index, weight).round(6), kind="stable")[:_NAMED]]
        named = ", ".join(self._names[i] for i in first.tolist())
        return named + (" and others" if len(raters) > _NAMED else "")


def _conclusion(told: Estimates) -> Iterator[str]:
    assert told.direct is not None and told.indirect is not None
    assert told.low is not None and told.high is not None and told.risk is not None
    if not np.isnan(told.direct[0]):
        yield (
            f"Your own experience says {told.direct[0]:.2f} and the others' word "
            f"{told.indirect[0]:.2f}. Yours weighs more where they differ, unless the service "
            "has changed since."
        )
    yield (
        f"Trust is {told.trust[0]:.2f}. The quality is between {told.low[0]:.2f} and "
        f"{told.high[0]:.2f} with 90% probability, and the chance that the next experience scores "
        f"under 0.5 is {told.risk[0]:.0%}."
    )


def _amount(rater: Ints) -> str:
    entries, raters = len(rater), len(np.unique(rater))
    return (
        f"{entries:,} {'entry' if entries == 1 else 'entries'} "
        f"from {raters:,} {'rater' if raters == 1 else 'raters'}"
    )
