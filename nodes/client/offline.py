"""Answers from a file, with no network: what a community would say if it held just that file."""

import time
from pathlib import Path
from typing import Unpack

from nodes.assessment import Asking, Assessment
from nodes.files import FileOptions, Table, read_table
from nodes.ledger import Contents
from nodes.methods import model_of
from nodes.query import Page, Query, QueryOptions
from nodes.results import Ranking, Raters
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
    assessment, view, table = _assess(path, file_options, Query.of(**options))
    ranking = assessment.rank(view, page)
    ranking.notes.extend(table.warnings)
    return ranking


def score_raters(
    path: str | Path,
    file_options: FileOptions | None = None,
    *,
    top: int | None = None,
    **options: Unpack[QueryOptions],
) -> Raters:
    """Judge the raters in a file."""
    page = Page(top=top)
    assessment, view, table = _assess(path, file_options, Query.of(**options))
    raters = assessment.raters(view, page)
    raters.notes.extend(table.warnings)
    return raters


def _assess(
    path: str | Path, file_options: FileOptions | None, query: Query
) -> tuple[Assessment, View, Table]:
    model_of(query.method)  # A wrong model is reported before a long read.
    table = read_table(path, file_options or FileOptions())
    community = Path(path).name.partition(".")[0] or Path(path).name
    assessment = Assessment(community, Contents(table.feedback(), {}), query.method, query.at)
    return assessment, assessment.view(Asking(query, "", round(time.time(), 3))), table
