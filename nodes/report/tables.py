"""A report as tables of plain values, for spreadsheets. CSV is all of them that fits one table."""

import csv
import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, TypeAlias

from nodes.files.sheet import escape
from nodes.report.presentation import Presentation, inert
from nodes.report.scoreboard import Row
from nodes.report.wording import Criterion
from nodes.scale import Scale

Value: TypeAlias = str | float | datetime | None

_UNIT = Scale()
_SPARE_DECIMALS = 2
"""A cell holds this many more decimals than it shows, so that sorting by it keeps the order."""
_NUMBER_WIDTH, _WORDS_WIDTH, _NAME_WIDTH, _PROSE_WIDTH = 12, 16, 28, 70


@dataclass(frozen=True)
class Column:
    """A heading, and how to get its value from a row. The width is in characters."""

    heading: str
    value: Callable[[Any], Value]
    width: int = _NUMBER_WIDTH
    scale: Scale | None = None
    """Of a column of scores."""
    shaded: bool = False

    @property
    def holds_text(self) -> bool:
        return self.width >= _WORDS_WIDTH


@dataclass(frozen=True)
class Table:
    """One sheet's columns, and the things that its rows are about."""

    title: str
    columns: Sequence[Column]
    rows: Sequence[Any]


@dataclass(frozen=True)
class _Remark:
    """A comment or a reply."""

    service: str
    time: datetime
    kind: str
    author: str
    text: str | None
    ref: str | None = None
    score: float | None = None


_SERVICE = Column("Service", lambda row: row.answer.name, _NAME_WIDTH)
_NEWS = Column("News", lambda row: row.flag, _WORDS_WIDTH)
_ALERT = Column("Alert", lambda row: "\n".join(row.alerts), _PROSE_WIDTH)


def sheets(shown: Presentation) -> list[Table]:
    """Those that have something to say, and the ranking in any case."""
    reasons = [(r.answer.name, s) for r in shown.rows if r.details for s in r.details.explanation]
    reason_columns = [
        Column("Service", lambda pair: pair[0], _NAME_WIDTH),
        Column("Reason", lambda pair: pair[1], _PROSE_WIDTH + _NAME_WIDTH),
    ]
    remarks = [remark for row in shown.detailed for remark in _remarks(shown, row)]
    others = [
        Table("Trend", [_SERVICE, *_trend(shown)], shown.detailed if _trend(shown) else []),
        Table("Alerts", [_SERVICE, _ALERT], shown.alerted),
        Table("Reasons", reason_columns, reasons),
        Table("Comments", _remark_columns(shown), remarks),
        Table("Raters", _rater_columns(shown), shown.report.raters),
    ]
    return [Table("Ranking", _ranking(shown), shown.rows), *(t for t in others if t.rows)]


def csv_file(shown: Presentation) -> bytes:
    """A row for each service."""
    columns = [
        *_ranking(shown),
        *_trend(shown),
        _ALERT,
        Column("Reasons", lambda row: row.details and " ".join(row.details.explanation)),
        Column("Comments", lambda row: " | ".join(map(_line, _remarks(shown, row)))),
    ]
    text = io.StringIO(newline="")
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_csv_cell(column.heading) for column in columns)
    writer.writerows([_csv_cell(column.value(row)) for column in columns] for row in shown.rows)
    # Without the mark, Excel reads UTF-8 as the local code page.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")


def _csv_cell(value: Value) -> Value:
    return escape(inert(value)) if isinstance(value, str) else value


def _ranking(shown: Presentation) -> list[Column]:
    scale = shown.scale

    def trust(row: Row) -> float | None:
        return row.answer.trust if row.place else None

    def end(heading: str, side: int) -> Column:
        return _scores(heading, scale, lambda row: row.place and _end(row, side))

    def criterion(c: Criterion) -> Column:
        heading = c.name if c.scale == scale else f"{c.name} ({c.scale})"
        return _scores(heading, c.scale, lambda row: row.answer.by_criterion.get(c.key), True)

    low, high = (1, 0) if scale.is_reversed else (0, 1)
    return [
        Column("Rank", lambda row: row.place, width=7),
        _SERVICE,
        _scores(f"Score ({scale})", scale, trust, shaded=True),
        end("90% interval from", low),
        end("90% interval to", high),
        *map(criterion, shown.scored_criteria),
        Column("Raters", lambda row: row.answer.raters),
        Column("Ratings", lambda row: row.answer.feedback),
        _scores("Trust", _UNIT.for_scores(row.answer.trust for row in shown.rated), trust),
        *([_NEWS] if any(row.flag for row in shown.rows) else []),
    ]


def _end(row: Row, side: int) -> float | None:
    return row.answer.interval[side] if row.answer.interval else None


def _trend(shown: Presentation) -> list[Column]:
    def mean(label: str) -> Column:
        def score(row: Row) -> float | None:
            return period.score if (period := row.periods.get(label)) else None

        return _scores(f"Mean, {label}", shown.scale, score, shaded=True)

    periods = shown.report.periods
    return list(map(mean, periods)) if len(periods) > 1 else []


def _remarks(shown: Presentation, row: Row) -> Iterator[_Remark]:
    """Each comment, followed by the replies to it, and then the other replies."""
    if row.details is None:
        return
    name, replies = row.answer.name, row.details.replies
    ids = {entry.id for entry in row.details.entries}
    for entry in row.details.entries:
        time = shown.local_time(entry.time)
        yield _Remark(name, time, "Comment", entry.name, entry.comment, entry.ref, entry.score)
        for reply in (reply for reply in replies if reply.to == entry.id):
            time, author = shown.local_time(reply.time), shown.author(reply)
            yield _Remark(name, time, "Reply to the above", author, reply.text)
    for reply in (reply for reply in replies if reply.to not in ids):
        yield _Remark(name, shown.local_time(reply.time), "Reply", shown.author(reply), reply.text)


def _line(remark: _Remark) -> str:
    """The text is quoted, so that it cannot pass for a further comment or a reply."""
    ref = f", ref. {_quoted(remark.ref)}" if remark.ref else ""
    said = _quoted(remark.text or "")
    return f"{remark.kind}, {remark.time:%Y-%m-%d}, {remark.author}{ref}: {said}"


def _quoted(text: str) -> str:
    return "“" + text.replace("“", '"').replace("”", '"') + "”"


def _remark_columns(shown: Presentation) -> list[Column]:
    return [
        Column("Service", lambda remark: remark.service, _NAME_WIDTH),
        Column("Date", lambda remark: remark.time),
        Column("Kind", lambda remark: remark.kind, _WORDS_WIDTH),
        Column("By", lambda remark: remark.author, _WORDS_WIDTH),
        _scores("Score", shown.scale, lambda remark: remark.score),
        Column("Reference", lambda remark: remark.ref, _WORDS_WIDTH),
        Column("Text", lambda remark: remark.text, _PROSE_WIDTH),
    ]


def _rater_columns(shown: Presentation) -> list[Column]:
    differences = Scale(0, shown.scale.best - shown.scale.worst)
    return [
        Column("Rater", lambda rater: rater.name, _NAME_WIDTH),
        Column("Ratings", lambda rater: rater.feedback),
        _scores("Credibility", _UNIT, lambda rater: rater.credibility),
        _scores("Offset", differences, lambda rater: rater.offset),
        Column("Why", lambda rater: rater.reason, _PROSE_WIDTH),
    ]


def _scores(
    heading: str, scale: Scale, score: Callable[[Any], float | None], shaded: bool = False
) -> Column:
    decimals = scale.decimals + _SPARE_DECIMALS

    def value(row: Any) -> float | None:
        found = score(row)
        return None if found is None else round(scale.value(found), decimals)

    return Column(heading, value, scale=scale, shaded=shaded)
