"""Answers from a file, with no network: what a community would say if it held just that file."""

import time
from pathlib import Path
from typing import Unpack

from nodes.community.answers import FittedModel, Request
from nodes.community.ledger import Snapshot
from nodes.community.model_choice import model_of
from nodes.community.query import Page, Query, QueryOptions
from nodes.community.values import normal_name
from nodes.files import FileOptions, Table, read_table
from nodes.results import Ranking, Raters, Trust
from nodes.trust.model import View


def score(
    path: str | Path,
    file_options: FileOptions | None = None,
    *,
    top: int | None = None,
    **options: Unpack[QueryOptions],
) -> Ranking:
    """Rank the services in a file."""
    page = Page(top=top)
    model, view, table = _assess(path, file_options, Query.of(**options))
    ranking = model.rank(view, page, options.get("min_raters") or 0)
    ranking.notes.extend(table.warnings)
    return ranking


def score_service(
    path: str | Path,
    service: str,
    file_options: FileOptions | None = None,
    **options: Unpack[QueryOptions],
) -> Trust:
    """One service's trust in a file, with the explanation."""
    name = normal_name(service, "service")
    model, view, table = _assess(path, file_options, Query.of(**options))
    answer = model.trust(view, name, explain=True)
    answer.notes.extend(table.warnings)
    return answer


def score_raters(
    path: str | Path,
    file_options: FileOptions | None = None,
    *,
    top: int | None = None,
    **options: Unpack[QueryOptions],
) -> Raters:
    """Judge the raters in a file."""
    page = Page(top=top)
    model, view, table = _assess(path, file_options, Query.of(**options))
    raters = model.raters(view, page)
    raters.notes.extend(table.warnings)
    return raters


def _assess(
    path: str | Path, file_options: FileOptions | None, query: Query
) -> tuple[FittedModel, View, Table]:
    model_of(query.method)  # A wrong model is reported before a long read.
    table = read_table(path, file_options or FileOptions())
    community = Path(path).name.partition(".")[0] or Path(path).name
    model = FittedModel(
        community, Snapshot(table.feedback(), {}, scales=table.scales), query.method, query.at
    )
    return model, model.view(Request(query, "", round(time.time(), 3))), table
