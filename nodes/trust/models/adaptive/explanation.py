"""Why one service has its trust. The verdict comes first, and each entry is in one group."""

from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np

from nodes.scale import Scale
from nodes.trust import phrases
from nodes.trust.feedback import Floats, Ints
from nodes.trust.grouping import SLACK, ratio
from nodes.trust.model import Estimates, View
from nodes.trust.models.adaptive.assessment import Assessment
from nodes.trust.models.adaptive.circle import Circle
from nodes.trust.models.adaptive.outlook import Reading

_NAMED = 3
_VISIBLE = 0.01
"""A smaller difference is not worth a sentence."""


class Explanation:
    """The sentences on one service, for one viewer."""

    def __init__(self, seen: Assessment, circle: Circle | None, view: View, service: int) -> None:
        self._seen, self._history, self._feedback = seen, seen.history, seen.history.feedback
        self._circle, self._view, self._service = circle, view, service
        self._rows = seen.history.on(np.array([service]))
        self._text = Scale.shared(view.scales).text

    def tell(self, told: Estimates, unbounded: Reading, late: int) -> list[str]:
        """`told` is the answer, `unbounded` the same without the circle's bound, and `late` the
        number of entries that came after the fit."""
        groups = list(self._groups())
        if late:
            groups.append(f"Counted provisionally: {phrases.entries(late)} that just arrived.")
        if not groups:
            return [phrases.NO_FEEDBACK]
        assert told.low is not None and told.high is not None and told.risk is not None
        assert told.alerts is not None and told.margin is not None and told.by_criterion is not None
        trust, low, high, centre = told.trust[0], told.low[0], told.high[0], self._seen.centre
        name = self._feedback.spelled(self._feedback.services[self._service])
        scale = Scale.shared(self._view.scales)
        verdict = f"{name} {'has trust' if scale == Scale() else 'scores'} {self._text(trust)}"
        if len(self._history.services) > 1:
            side = "better than" if low > centre else "worse than" if high < centre else ""
            verdict += (
                f", {side or 'not clearly different from'} the average here of {self._text(centre)}"
            )
        risk, margin = _percent(told.risk[0]), phrases.count(told.margin[0], "new rater")
        interval = scale.interval_text((low, high), " and ")
        return [
            f"{verdict}.",
            f"Its true score is between {interval}, with 90% probability.",
            *filter(None, told.alerts),
            *self._change(),
            *self._criteria(told.by_criterion[0], trust),
            *groups,
            *self._steps(trust, unbounded, late),
            f"The chance of a bad next score, in the worse half of the scale, is {risk}.",
            f"It would take at least {margin} to show a change.",
        ]

    def _change(self) -> Iterator[str]:
        history, votes, rows = self._history, self._seen.votes, self._rows
        if not len(rows):
            return
        vote, subject = votes.index[rows], "It"
        now, before = self._seen.counted(rows), votes.period[vote] == votes.period[vote[-1]] - 1
        if len(np.unique(history.rater[rows[before]])) < 2:
            # No level had been established, so only a rater's own scores can have changed.
            now, before = now * history.turned[rows], ~history.latest[rows]
            if not before.any():
                return
            if not history.turned[rows].all():
                subject = f"For {self._names(history.rater[rows[before]])}, it"
        then = self._seen.judgement.belief(history, rows) * history.voice[rows] * before
        then *= history.count[rows] / history.stretch_size[rows]
        scores = np.column_stack([history.score[rows], self._feedback.scores[history.source[rows]]])
        old, new = _means(scores, then), _means(scores, now)
        step = np.nan_to_num(new - old).round(6)
        if abs(step[0]) < _VISIBLE:
            return
        when = _date(history.time[rows[now > 0][0]])
        sentence = (
            f"{subject} got {'worse' if step[0] < 0 else 'better'} around "
            f"{when}, from {self._text(old[0])} to {self._text(new[0])}"
        )
        if len(step) > 2:
            most = int(np.argmax(np.abs(step[1:])))
            name, scale = self._criterion(most)
            was, became = scale.text(old[1 + most]), scale.text(new[1 + most])
            sentence += f"; {name} changed most, from {was} to {became}"
        yield f"{sentence}."

    def _criteria(self, scores: Floats, trust: float) -> Iterator[str]:
        if np.count_nonzero(~np.isnan(scores)) < 2:
            return
        worst, best = int(np.nanargmin(scores.round(6))), int(np.nanargmax(scores.round(6)))
        (weak, weak_scale), (strong, strong_scale) = self._criterion(worst), self._criterion(best)
        lowest, highest = weak_scale.text(scores[worst]), strong_scale.text(scores[best])
        if trust - scores[worst] > 5 * _VISIBLE:
            yield f"It is dragged down by {weak} ({lowest}), and does best on {strong} ({highest})."
        else:
            yield f"No criterion drags it down: the weakest is {weak} ({lowest})."

    def _groups(self) -> Iterator[str]:
        history, votes, rows = self._history, self._seen.votes, self._rows
        judgement, rater = self._seen.judgement, history.rater[rows]
        faint, doubted = history.voice[rows] < 0.5, judgement.belief(history, rows) < 0.5
        differ = "are not in your camp" if judgement.of_camp else "often differ from the others"
        # An entry belongs to the last of these groups that it fits.
        groups = (
            (rater >= 0, "Counted: {}."),
            (doubted, "Counted less: {}. These raters " + differ + "."),
            (faint, "Counted less: {}. These raters have a short record, or a vouch against them."),
            (
                faint & history.newcomer[rater],
                "Counted less: {}. These raters have no other record.",
            ),
            (rater == self._view.viewer, "Your own: {}."),
            (votes.share[rows] == 0, "Not counted: {}. The same raters score it differently now."),
            (
                ~votes.current[votes.index[rows]],
                "Not counted: {}. They are from before its score changed.",
            ),
        )
        group = np.max([place * fits for place, (fits, _) in enumerate(groups)], axis=0)
        for place in np.unique(group).tolist():
            some = rows[group == place]
            mean = self._text(np.average(history.score[some], weights=history.count[some]))
            yield groups[place][1].format(f"{self._amount(history.source[some])}, averaging {mean}")
        if self._circle is not None:
            silenced = self._circle.heard[self._feedback.rater] == 0
            left_out = np.flatnonzero(silenced & (self._feedback.service == self._service))
            if len(left_out):
                yield f"Not counted: {self._amount(left_out)}. A vouch against them silences them."

    def _steps(self, trust: float, unbounded: Reading, late: int) -> Iterator[str]:
        """From the mean of the entries that count to the trust."""
        history, rows, text = self._history, self._rows, self._text
        weight = self._seen.counted(rows) * (history.rater[rows] != self._view.viewer)
        direct, indirect, level = unbounded.direct[0], unbounded.indirect[0], unbounded.level[0]
        if weight.any() and not late:
            plain = np.average(history.score[rows], weights=history.count[rows] * (weight > 0))
            mean = np.average(history.score[rows], weights=weight)
            if abs(mean - plain) > _VISIBLE:
                yield f"With one vote a rater, the counted scores come to {text(mean)}."
            if abs(level - mean) > _VISIBLE:
                yield f"Allowing for how strict or generous these raters are gives {text(level)}."
            if abs(indirect - level) > _VISIBLE:
                yield f"Having few raters, it is drawn toward the average, to {text(indirect)}."
        if not np.isnan(direct):
            others = f"; the others say {text(indirect)}" if weight.any() else ""
            share = f"{unbounded.own_share[0]:.0%}"
            yield f"Your own experience ({text(direct)}) makes up {share} of trust{others}."
        if self._circle is not None:
            rater = history.rater[rows]
            friends = rater[(self._circle.inner + self._circle.outer)[rater] > 0]
            if abs(trust - unbounded.trust[0]) > SLACK:
                named = f" ({self._names(friends)})" if len(friends) else ""
                yield (
                    f"All raters together would give {text(unbounded.trust[0])}, but trust stays "
                    f"near what your circle of vouches says{named}."
                )
            elif len(friends := friends[friends != self._view.viewer]):
                yield f"Your circle of vouches ({self._names(friends)}) bears this out."

    def _amount(self, source: Ints) -> str:
        rater, count = self._feedback.rater[source], self._feedback.observations[source].sum()
        if (rater == self._view.viewer).all():
            return f"{phrases.entries(count)} from you"
        heads = phrases.count(len(np.unique(rater)), "rater")
        everyone = len(source) == len(self._rows) and len(np.unique(rater)) > _NAMED
        named = "" if everyone else f" ({self._names(rater)})"
        return f"{phrases.entries(count)} from {heads}{named}"

    def _names(self, rater: Ints) -> str:
        raters = np.unique(rater).tolist()
        named = ", ".join(map(self._feedback.rater_label, raters[:_NAMED]))
        return named + (" and others" if len(raters) > _NAMED else "")

    def _criterion(self, index: int) -> tuple[str, Scale]:
        name = self._feedback.spelled(self._feedback.criteria[index])
        return name, self._view.scales[index] if self._view.scales else Scale()


def _means(scores: Floats, weight: Floats) -> Floats:
    given = weight[:, None] * ~np.isnan(scores)
    return ratio((given * np.nan_to_num(scores)).sum(axis=0), given.sum(axis=0), np.nan)


def _percent(chance: float) -> str:
    return "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"about {chance:.0%}"


def _date(time: float) -> str:
    try:
        return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M} UTC".removesuffix(" 00:00 UTC")
    except (OverflowError, OSError, ValueError):
        return f"Unix time {time:.0f}"
