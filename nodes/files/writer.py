"""A table as CSV that is safe in a spreadsheet and reads back exactly."""

import csv
from typing import TextIO

import numpy as np

from nodes.community.values import NO_SCORE, PLAIN_CRITERION, SCORE_STEPS
from nodes.files.escaping import escape
from nodes.files.headings import LITERAL, OWN_HEADINGS, kind_of
from nodes.files.scores import is_number
from nodes.files.table import Table

_ROWS_AT_ONCE = 50_000


def write_csv(table: Table, out: TextIO) -> None:
    """The header is rater,service,time and the criteria; scores are in 0..1."""
    raters = np.array([escape(name) for name in table.raters], object)
    services = np.array([escape(name) for name in table.services], object)
    scores = np.full(NO_SCORE + 1, "", object)
    scores[: SCORE_STEPS + 1] = [f"{step / SCORE_STEPS:g}" for step in range(SCORE_STEPS + 1)]
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow([*OWN_HEADINGS, *map(_heading, table.criteria)])
    for start in range(0, len(table), _ROWS_AT_ONCE):
        part = slice(start, start + _ROWS_AT_ONCE)
        times = np.datetime_as_string(table.time_ms[part].astype("datetime64[ms]"), timezone="UTC")
        columns = raters[table.rater[part]], services[table.service[part]], times.tolist()
        writer.writerows(zip(*columns, *scores[table.steps[part].T], strict=True))


def _heading(criterion: str) -> str:
    """Marked as a criterion wherever it could be read as anything else."""
    plain = criterion[0].isalpha() and kind_of(criterion) is None and not is_number(criterion)
    return ("" if plain or criterion == PLAIN_CRITERION else LITERAL) + escape(criterion)
