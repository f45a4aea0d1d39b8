"""How answers to queries are printed: rankings, raters, one service's trust and its history."""

from collections import Counter
from collections.abc import Sequence

from nodes.cli.output import Figure, print_json, print_table, say, warn, warn_if_degraded
from nodes.community.values import iso_time, qualified_name
from nodes.report.wording import Criterion, flag, news, trust_scale
from nodes.results import Answer, History, Ranking, Raters, Reply, Standing, Trust
from nodes.scale import Scale

_OTHER_URLS_SHOWN = 3
_NOTABLE = 0.05
"""`recent` is shown only where it is this far from `trust`."""
_THREE_DECIMALS = Scale(extra_decimals=1)


def show_history(history: History, as_json: bool) -> None:
    if _warn_and_print_json(history, as_json):
        return
    scale = trust_scale(history)
    rows = [
        (
            e.id,
            iso_time(e.time),
            e.name,
            e.score,
            Figure(scale.text(e.score)),
            e.count if e.count > 1 else None,
            e.ref,
            e.comment,
        )
        for e in history.entries
    ]
    headings = ["id", "time", "rater", "score", _on(scale), "observations", "ref", "comment"]
    _print_defined(headings, rows)
    for reply in history.replies:
        who = "the provider" if reply.from_provider else "not confirmed as the provider"
        say()
        say(f"Reply {reply.id}{f' to {reply.to}' if reply.to else ''} by {reply.name} ({who}):")
        say(f"  {reply.text}")


def _warn_and_print_json(reply: Reply, as_json: bool) -> bool:
    """Print the notes and warnings, and the JSON if it is wanted. True if the JSON was printed."""
    for note in reply.notes:
        warn(f"note: {note}")
    warn_if_degraded(reply.degraded)
    for finding in reply.verification or ():
        mark = "warning" if finding.is_dishonest else "verified"
        replica = f"replica {finding.id} at {finding.address}"
        warn(f"{mark}: {replica}: {finding.verdict}: {finding.detail}")
    if as_json:
        print_json(reply)
    return as_json


def show_list(reply: Ranking | Raters, as_json: bool) -> None:
    if _warn_and_print_json(reply, as_json):
        return
    if not reply.total:
        say(f"There are no {'services' if isinstance(reply, Ranking) else 'raters'} to show.")
    elif isinstance(reply, Ranking):
        _print_answers(reply.services, reply)
    else:
        extra = list(reply.raters[0].details) if reply.raters else []
        scale = trust_scale(reply)
        offset = f"offset {_on(scale)}".strip()
        _print_defined(
            ["rater", "credibility", "persistence", offset, "feedback", *extra, "why"],
            [
                (
                    name,
                    r.credibility,
                    r.persistence,
                    None if r.offset is None else Figure(scale.difference_text(r.offset)),
                    r.feedback,
                    *r.details.values(),
                    r.reason,
                )
                for name, r in zip(_distinct_names(reply.raters), reply.raters, strict=True)
            ],
        )
    count = len(reply.services if isinstance(reply, Ranking) else reply.raters)
    if count < reply.total:
        warn(f"The first {count:,} of {reply.total:,}; --top N shows more.")


def _distinct_names(raters: Sequence[Standing]) -> list[str]:
    uses = Counter(r.rater for r in raters)
    return [
        qualified_name(r.name, r.importer) if uses[r.rater] > 1 and r.importer else r.name
        for r in raters
    ]


def show_trust(answer: Trust, as_json: bool) -> None:
    if _warn_and_print_json(answer, as_json):
        return
    _print_answers([answer], answer)
    if len(answer.by_criterion) > 1:
        say(", ".join(_criterion(name, x, answer) for name, x in answer.by_criterion.items()))
    for line in filter(None, (answer.url, answer.description)):
        say(line)
    if answer.explanation:
        say()
        for sentence in answer.explanation:
            say(sentence)


def _criterion(key: str, score: float, reply: Reply) -> str:
    criterion = Criterion.of(reply, key)
    shown = f"{criterion.name} {criterion.scale.text(score)}"
    return shown if criterion.scale == Scale() else f"{shown} on {criterion.scale}"


def _print_answers(answers: Sequence[Answer], reply: Reply) -> None:
    """Where the community has a scale of its own, every score but `trust` is on that."""
    scale = trust_scale(reply, answers)
    unit = _THREE_DECIMALS.for_scores(answer.trust for answer in answers)

    def figure(score: float | None) -> Figure | None:
        return None if score is None else Figure((scale if _on(scale) else unit).text(score))

    def recent(answer: Answer) -> float | None:
        differs = answer.recent is not None and abs(answer.recent - answer.trust) >= _NOTABLE
        return answer.recent if differs else None

    headings = ["service", "trust", _on(scale), "90% interval", "recent"]
    headings += ["direct", "indirect", "confidence", "risk", "raters", "feedback", "news"]
    rows = [
        (
            *(a.name, Figure(unit.text(a.trust)), figure(a.trust)),
            a.interval and scale.interval_text(a.interval),
            *map(figure, (recent(a), a.direct, a.indirect)),
            *(a.confidence, a.risk, a.raters, a.feedback, flag(a)),
        )
        for a in answers
    ]
    _print_defined(headings, rows)
    for answer in answers:
        for sentence in news(answer, reply):
            warn("".join(sentence))
        if answer.alert:
            warn(f"alert: {answer.name}: {answer.alert}")
        if answer.other_urls:
            others = ", ".join(answer.other_urls[:_OTHER_URLS_SHOWN])
            warn(f"warning: {answer.name}: other keys list it at another URL: {others}")


def _on(scale: Scale) -> str:
    """The heading of a column of scores on the community's scale. Empty if it has none."""
    return "" if scale == Scale() else f"on {scale}"


def _print_defined(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Without the columns that the model leaves empty."""
    keep = [
        i
        for i in range(len(headings))
        if headings[i] and (not rows or any(r[i] is not None for r in rows))
    ]
    print_table([headings[i] for i in keep], [[row[i] for i in keep] for row in rows])
