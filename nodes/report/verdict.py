"""The few sentences at the top of a report: who leads, who is last, and what has changed."""

import math
from collections.abc import Iterator, Sequence

from nodes.report.scoreboard import NAMED, Row, Scoreboard
from nodes.report.wording import Name, Sentence, falls, rises
from nodes.results import Answer, Period
from nodes.trust.phrases import count

_FEW_RATERS = 3
"""The verdict warns of a leader with fewer, and compares no periods that have fewer."""
_NOTABLE = 0.1
"""The verdict passes over a difference smaller than this share of the scale."""
_STANDARD_ERRORS = 3
"""A change of this many is seldom chance, even among some tens of services."""


def verdict_on(board: Scoreboard) -> list[Sentence]:
    """News of the leader follows its place at once, however much other news there is."""
    if not board.rated:
        return [["There is no rated service to rank."]]
    leaders = [row for row in board.rated if row.place == 1]
    others = [row for row in board.rows if row.place != 1]
    return [*_leader(board), *_news(leaders), *_last(board), *_news(others), *_trends(board)]


def _leader(board: Scoreboard) -> Iterator[Sentence]:
    first, *others = (row.answer for row in board.rated)
    score = f"with {board.scale.text(first.trust)} on a scale of {board.scale}."
    tied = [row.answer for row in board.rated if row.place == 1]
    if len(tied) > 1:
        yield [*_listed(tied), f" share first place of {len(board.rated):,}, {score}"]
        return
    if others:
        yield [Name(first.name), f" ranks first of {len(board.rated):,}, {score}"]
    else:
        yield [Name(first.name), f" is the only service ranked, {score}"]
    if first.raters < _FEW_RATERS:
        yield [f"That rests on only {count(first.raters, 'rater')}."]
    if others and first.interval:
        close = [a for a in others if a.interval and a.interval[1] >= first.interval[0]]
        if close:
            yield [*_listed(close), f" {_be(close)} too close to it to tell apart."]
        elif not (falls(first) or first.alert):
            yield ["It is clearly ahead of ", Name(others[0].name), ", which comes next."]


def _last(board: Scoreboard) -> Iterator[Sentence]:
    last = [row.answer for row in board.rated if row.place == board.rated[-1].place]
    if len(last) == len(board.rated):
        return
    answer, weakest = last[0], []
    scores = {
        criterion: answer.by_criterion.get(criterion.key, 1)
        for criterion in board.scored_criteria
        if board.report.weights[criterion.key]
    }
    if len(last) == 1 and scores and answer.trust - min(scores.values()) >= _NOTABLE:
        criterion = min(scores, key=scores.__getitem__)
        weakest = ["; its weakest point is ", Name(criterion.name)]
    score = board.scale.text(answer.trust)
    yield [*_listed(last), f" {_be(last)} last, with {score}", *weakest, "."]


def _news(rows: Sequence[Row]) -> Iterator[Sentence]:
    """Falls, then other alerts, then rises. Of each kind, the best placed few are told in full."""
    fallen = [row for row in rows if row.fallen]
    risen = [row for row in rows if rises(row.answer) and not row.fallen]
    alerted = [row for row in rows if row.warnings and not row.answer.changes]
    for row in fallen[:NAMED]:
        yield from row.news
    yield from _more(fallen, "also got worse")
    for row in alerted[:NAMED]:
        yield [Name(row.answer.name), f": {' '.join(row.warnings)}"]
    yield from _more(alerted, "an alert too, which the list of alerts explains")
    for row in risen[:NAMED]:
        yield from row.news
    yield from _more(risen, "also improved")


def _more(rows: Sequence[Row], what: str) -> Iterator[Sentence]:
    if rest := [row.answer for row in rows[NAMED:]]:
        yield [*_listed(rest), f" {'has' if len(rest) == 1 else 'have'} {what}."]


def _trends(board: Scoreboard) -> Iterator[Sentence]:
    """For a model that does not look for changes: the largest moves in the plain means."""
    if board.follows_changes:
        return
    moves = [(row.answer, *ends) for row in board.detailed if (ends := _clear_move(row))]
    moves.sort(key=lambda move: -abs(move[2].score - move[1].score))
    for answer, before, after in moves[:NAMED]:
        way = 1 if after.score > before.score else -1
        steps = {
            c: way * (after.by_criterion[c.key] - before.by_criterion[c.key])
            for c in board.criteria
            if board.report.weights[c.key]
            if c.key in before.by_criterion and c.key in after.by_criterion
        }
        sentence = [
            Name(answer.name),
            f" has {'improved' if way > 0 else 'got worse'}: its mean went from "
            f"{board.scale.text(before.score)} ({before.label}) to "
            f"{board.scale.text(after.score)} ({after.label}).",
        ]
        if len(steps) > 1:
            most = max(steps, key=steps.__getitem__)
            old, new = (most.scale.text(p.by_criterion[most.key]) for p in (before, after))
            sentence += [" ", Name(most.name), f" changed most, from {old} to {new}."]
        yield sentence


def _clear_move(row: Row) -> tuple[Period, Period] | None:
    """The first and the last period that have enough raters, if their means clearly differ."""
    periods = [period for period in row.periods.values() if period.raters >= _FEW_RATERS]
    if not periods:
        return None
    before, after = periods[0], periods[-1]
    error = math.sqrt(sum((p.deviation or 0) ** 2 / p.raters for p in (before, after)))
    is_clear = abs(after.score - before.score) >= max(_NOTABLE, _STANDARD_ERRORS * error)
    return (before, after) if is_clear else None


def _listed(answers: Sequence[Answer]) -> list[str]:
    """Such as "A, B and C", or "A, B, C and 5 others"."""
    items: list[str] = [Name(answer.name) for answer in answers[:NAMED]]
    if len(answers) > NAMED:
        items.append(count(len(answers) - NAMED, "other"))
    parts = [part for item in items for part in (", ", item)][1:]
    if len(items) > 1:
        parts[-2] = " and "
    return parts


def _be(subjects: Sequence[Answer]) -> str:
    return "is" if len(subjects) == 1 else "are"
