"""Answers from a file, with no network: what a community would say if it held just that file.

Each `path` may also be an open file, a DataFrame or an iterable of mappings.
"""

import time
from pathlib import Path
from typing import Unpack

from nodes.community.answers import FittedModel, Request
from nodes.community.ledger import Snapshot
from nodes.community.ledger.snapshot import Remark
from nodes.community.model_choice import model_of
from nodes.community.query import Page, Query, QueryOptions
from nodes.community.values import normal_name
from nodes.files import FileOptions, Ratings, Table, read_table
from nodes.files.ratings import file_name
from nodes.report.contents import report_of
from nodes.report.options import DETAILED_SERVICES, ReportOptions
from nodes.report.output import Destination
from nodes.results import Ranking, Raters, Report, Trust
from nodes.trust.feedback import canonical_order, sorting
from nodes.trust.model import View


def score(
    path: Ratings,
    file_options: FileOptions | None = None,
    *,
    top: int | None = None,
    **options: Unpack[QueryOptions],
) -> Ranking:
    """Rank the services in a file, best first, with no network."""
    page = Page(top=top)
    model, view, table = _assess(path, file_options, Query.of(**options))
    ranking = model.rank(view, page, options.get("min_raters") or 0)
    ranking.notes.extend(table.warnings)
    return ranking


def score_service(
    path: Ratings,
    service: str,
    file_options: FileOptions | None = None,
    **options: Unpack[QueryOptions],
) -> Trust:
    """Say how far to trust one service in a file, and explain why."""
    name = normal_name(service, "service")
    model, view, table = _assess(path, file_options, Query.of(**options))
    answer = model.trust(view, name, explain=True)
    answer.notes.extend(table.warnings)
    return answer


def score_raters(
    path: Ratings,
    file_options: FileOptions | None = None,
    *,
    top: int | None = None,
    **options: Unpack[QueryOptions],
) -> Raters:
    """Say how far each rater in a file is believed, and why."""
    page = Page(top=top)
    model, view, table = _assess(path, file_options, Query.of(**options))
    raters = model.raters(view, page)
    raters.notes.extend(table.warnings)
    return raters


def report_file(
    path: Ratings,
    output: str | Path | None = None,
    file_options: FileOptions | None = None,
    *,
    details: int = DETAILED_SERVICES,
    **options: Unpack[QueryOptions],
) -> Report:
    """Make a report on a file, as `Client.report` does on a community.

    It is also written to `output`, if that is given. The file of ratings is never overwritten.
    """
    choices = ReportOptions(details, getattr(file_options, "zone", None))
    query = Query.of(**options)
    destination = None if output is None else Destination.of(output, source=path)
    model, view, table = _assess(path, file_options, query, with_remarks=True)
    report = report_of(model, view, query.min_raters, choices)
    report.notes.extend(table.warnings)
    if destination:
        destination.save(report)
    return report


def _assess(
    path: Ratings, file_options: FileOptions | None, query: Query, with_remarks: bool = False
) -> tuple[FittedModel, View, Table]:
    model_of(query.method)  # A wrong model is reported before a long read.
    table = read_table(path, file_options or FileOptions())
    name = Path(path if isinstance(path, str) else file_name(path) or "ratings").name
    community = name.partition(".")[0] or name
    remarks = _remarks(table) if with_remarks else {}
    snapshot = Snapshot(table.feedback(), {}, remarks=remarks, scales=table.scales)
    model = FittedModel(community, snapshot, query.method, query.at)
    return model, model.view(Request(query, "", round(time.time(), 3))), table


def _remarks(table: Table) -> dict[int, Remark]:
    """By each entry's place in `table.feedback()`, which is in the canonical order."""
    if table.comments is None and table.refs is None:
        return {}
    order = canonical_order(
        table.time_ms,
        sorting(table.services)[1][table.service],
        sorting(table.raters)[1][table.rater],
        *table.steps.T[sorting(table.criteria)[0]],
        *([] if table.count is None else [table.count]),
    )
    blank = [""] * len(table)
    comments, refs = table.comments or blank, table.refs or blank
    return {
        place: Remark(comments[row], refs[row])
        for place, row in enumerate(order.tolist())
        if comments[row] or refs[row]
    }
