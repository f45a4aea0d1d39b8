"""Why one service has its trust. The verdict comes first, and each entry is in one group."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

import numpy as np

from nodes.scale import Scale
from nodes.trust import phrases
from nodes.trust.feedback import Floats, Ints, overall
from nodes.trust.grouping import SLACK
from nodes.trust.model import Estimates, Step, View
from nodes.trust.models.adaptive.late import Late
from nodes.trust.models.adaptive.margin import MOVE
from nodes.trust.models.adaptive.viewpoint import Viewpoint
from nodes.trust.models.adaptive.wording import DOUBTED, LOW_FROM_AGE, criterion_of

NAMED = 3
"""The most raters that a sentence names."""

VISIBLE = 0.01
"""A smaller difference is not worth a sentence."""

DRAG = 0.05
"""A criterion that is this far below trust is said to drag it down."""

FAINT = 0.5
"""An entry is said to count less if less than this part of its voice or of its vote is left."""


class Explanation:
    """The sentences on one service, for one viewer."""

    def __init__(self, viewpoint: Viewpoint, view: View, service: int) -> None:
        self._viewpoint, self._view, self._service = viewpoint, view, service
        self._seen, self._weights = viewpoint.perspective.everyone, viewpoint.everyone.weights
        self._feedback, self._scale = self._seen.feedback, Scale.shared(view.scales)
        here = np.flatnonzero(self._feedback.service == service)
        self._entries = here[self._feedback.select(here).weighing(self._weights)]

    def tell(self, told: Estimates, late: Late | None) -> list[str]:
        """`told` is the answer for this service alone, and `late` what came after the fit."""
        groups = list(self._groups())
        if late:
            arrived = phrases.entries(len(late.rater))
            groups.append(f"Counted provisionally: {arrived} that just arrived.")
        if not groups:
            return [phrases.NO_FEEDBACK]
        assert told.low is not None and told.high is not None and told.risk is not None
        assert told.alerts is not None and told.margin is not None
        assert told.by_criterion is not None and told.changes is not None
        trust, interval = told.trust[0], (told.low[0], told.high[0])
        between = self._scale.interval_text(interval, " and ")
        return [
            self._verdict(trust, *interval),
            f"Its true score is between {between}, with 90% probability.",
            *self._changes(told.changes[0]),
            *filter(None, told.alerts),
            *self._criteria(told.by_criterion[0], trust),
            *groups,
            *self._arithmetic(told, late),
            self._risk(told.risk[0], told.by_criterion[0]),
            *self._age(told),
            self._margin(int(told.margin[0])),
        ]

    def _verdict(self, trust: float, low: float, high: float) -> str:
        name, scale = self._feedback.spelled(self._feedback.services[self._service]), self._scale
        verdict = f"{name} {'has trust' if scale == Scale() else 'scores'} {scale.text(trust)}"
        if np.count_nonzero(np.isfinite(self._seen.last_rated).any(axis=1)) < 2:
            return f"{verdict}."
        centre = np.average(self._seen.background.centre, weights=self._weights)
        side = "not clearly different from"
        if low > centre or high < centre:
            side = "better than" if low > centre else "worse than"
        return f"{verdict}, {side} the average here of {scale.text(centre)}."

    def _changes(self, steps: Sequence[Step]) -> Iterator[str]:
        for step in steps:
            name, scale = criterion_of(self._feedback, self._view, step.criterion)
            subject = "It" if len(self._feedback.criteria) == 1 else f"Its {name}"
            yield (
                f"{subject} got {'worse' if step.after < step.before else 'better'} around "
                f"{_date(step.since)}, from {scale.text(step.before)} to {scale.text(step.after)}, "
                f"according to {phrases.count(step.raters, 'rater')}."
            )

    def _criteria(self, scores: Floats, trust: float) -> Iterator[str]:
        scores = np.where(self._weights > 0, scores, np.nan)
        if np.count_nonzero(~np.isnan(scores)) < 2:
            return

        def scored(criterion: np.intp) -> str:
            name, scale = criterion_of(self._feedback, self._view, int(criterion))
            return f"{name} ({scale.text(scores[criterion])})"

        worst, best = np.nanargmin(scores.round(6)), np.nanargmax(scores.round(6))
        if trust - scores[worst] > DRAG:
            yield f"It is dragged down by {scored(worst)}, and does best on {scored(best)}."
        else:
            yield f"No criterion drags it down: the weakest is {scored(worst)}."

    def _groups(self) -> Iterator[str]:
        seen, entries = self._seen, self._entries
        if not len(entries):
            return
        rater, remembered = self._feedback.rater[entries], seen.shares.remembered[entries]
        heard, voice = seen.records.heard[rater], seen.shares.voice[entries]
        differ = "are not in your camp" if seen.of_camp else "often differ from the others"
        earlier = "They are from before its score changed."
        if len(self._feedback.criteria) > 1:
            earlier = "On a criterion that has changed since, later scores replace theirs."
        members = self._viewpoint.perspective.members
        in_circle = members is not None and (members.records.heard[rater] > 0) & (
            members.shares.remembered[entries] > 0
        )
        # An entry belongs to the last of these groups that it fits.
        groups = (
            (True, "Counted", ""),
            (remembered < FAINT, "Counted less", earlier),
            (
                seen.judgement.credibility[rater] < DOUBTED,
                "Counted less",
                f"These raters {differ}.",
            ),
            (voice < FAINT * heard, "Counted less", "They come from unusually many new raters."),
            (heard < FAINT, "Counted less", "There is a vouch against these raters."),
            (rater == self._view.viewer, "Your own", ""),
            (
                remembered == 0,
                "Not counted" if len(self._weights) == 1 else "Counted less",
                earlier,
            ),
            (in_circle & (rater != self._view.viewer), "Counted in your circle", ""),
            (heard == 0, "Not counted", "A vouch against them silences them."),
        )
        told: dict[tuple[str, str], int] = {}
        group = np.zeros(len(entries), int)
        for fits, heading, reason in groups:
            group[fits] = told.setdefault((heading, reason), len(told))
        for (heading, reason), place in told.items():
            if len(some := entries[group == place]):
                amount, mean = self._amount(some), self._scale.text(self._mean(some))
                yield f"{heading}: {amount}, averaging {mean}. {reason}".strip()

    def _arithmetic(self, told: Estimates, late: Late | None) -> Iterator[str]:
        """From the plain mean of the entries to the trust."""
        assert told.direct is not None and told.indirect is not None
        viewpoint, viewer, text = self._viewpoint, self._view.viewer, self._scale.text
        services, rater = np.array([self._service]), self._feedback.rater[self._entries]
        row = viewpoint.everyone.hear(services, late).table(without=viewer)[0]
        others = self._entries[rater != viewer]
        if len(others) and not late and row["voices"]:
            if abs(row["mean"] - self._mean(others)) > VISIBLE:
                yield f"With one vote a rater, the scores that count come to {text(row['mean'])}."
            if abs(row["level"] - row["mean"]) > VISIBLE:
                level = text(row["level"])
                yield f"Allowing for how strict or generous these raters are gives {level}."
            if abs(row["trust"] - row["level"]) > VISIBLE:
                yield f"Having few raters, it is drawn toward the average, to {text(row['trust'])}."

        direct, indirect = told.direct[0], told.indirect[0]
        if circle := viewpoint.perspective.circle:
            friends = rater[((circle.members + circle.friends)[rater] > 0) & (rater != viewer)]
            if len(friends) and abs(indirect - row["trust"]) > VISIBLE:
                yield (
                    f"All raters together give {text(row['trust'])}. Your circle of vouches "
                    f"({self._names(friends)}) brings that to {text(indirect)}."
                )
            elif len(friends):
                yield f"Your circle of vouches ({self._names(friends)}) hardly changes this."
        if np.isnan(direct):
            return
        if not self._view.direct_weight:
            yield f"Your own experience ({text(direct)}) is given no weight."
        elif np.isnan(indirect):
            yield f"Your own experience ({text(direct)}) is all there is to go by."
        else:
            together = f", and together that gives {text(told.trust[0])}"
            yield (
                f"Your own experience is {text(direct)}; the others say {text(indirect)}"
                f"{together if abs(direct - indirect) > SLACK else ''}."
            )

    def _risk(self, risk: float, scores: Floats) -> str:
        """Risk is of the overall score, so it can be low beside a criterion that always fails."""
        chance = (
            f"The chance of a bad next score, in the worse half of the scale, is {_percent(risk)}"
        )
        failing = np.flatnonzero((scores < 0.5) & (self._weights > 0)).tolist()
        if len(scores) < 2 or not failing or risk >= 0.5:
            return f"{chance}."
        names = " and ".join(criterion_of(self._feedback, self._view, each)[0] for each in failing)
        return f"{chance} over all criteria together, but on {names} a bad score is to be expected."

    def _age(self, told: Estimates) -> Iterator[str]:
        if LOW_FROM_AGE in told.notes and len(self._entries):
            age = phrases.duration(self._view.at - self._feedback.time[self._entries[-1]])
            yield f"Its latest rating is {age} old, which lowers confidence."

    def _margin(self, margin: int) -> str:
        move = self._scale.difference_text(MOVE).lstrip("+-")
        if margin == 1:
            return f"A single new rater might move it by more than {move}."
        return f"Fewer than {margin:,} new raters cannot move it by more than {move}."

    def _mean(self, entries: Ints) -> float:
        score = overall(self._feedback.scores[entries], self._weights)
        return float(np.average(score, weights=self._feedback.observations[entries]))

    def _amount(self, entries: Ints) -> str:
        rater = self._feedback.rater[entries]
        amount = phrases.entries(self._feedback.observations[entries].sum())
        if (rater == self._view.viewer).all():
            return f"{amount} from you"
        heads = len(np.unique(rater))
        is_everyone = len(entries) == len(self._entries) and heads > NAMED
        named = "" if is_everyone else f" ({self._names(rater)})"
        return f"{amount} from {phrases.count(heads, 'rater')}{named}"

    def _names(self, rater: Ints) -> str:
        raters = np.unique(rater).tolist()
        named = ", ".join(map(self._feedback.rater_label, raters[:NAMED]))
        return named + (" and others" if len(raters) > NAMED else "")


def _percent(chance: float) -> str:
    return "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"about {chance:.0%}"


def _date(time: float) -> str:
    try:
        return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M} UTC".removesuffix(" 00:00 UTC")
    except (OverflowError, OSError, ValueError):
        return f"Unix time {time:.0f}"
