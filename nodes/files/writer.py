"""Exports: CSV that is safe in a spreadsheet and reads back exactly, and saving it to disk."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import TextIO

import numpy as np

from nodes.community.values import NO_SCORE, PLAIN_CRITERION, SCORE_STEPS
from nodes.files.headings import (
    COUNT_HEADING,
    LITERAL,
    OWN_HEADINGS,
    REPEAT_HEADING,
    hint_of,
    kind_of,
)
from nodes.files.names import plain_text
from nodes.files.scores import is_number
from nodes.files.sheet import escape
from nodes.files.table import Table
from overlay import platform
from overlay.errors import BadInput, Unavailable

_ROWS_AT_ONCE = 50_000


def write_csv(table: Table, out: TextIO) -> None:
    """The header is rater,service,time and the criteria, with scores in 0..1.

    Counts, comments, references and the numbers of repeats follow, if the table has any.
    """
    raters, services = (
        np.array([escape(table.spellings.get(name, name)) for name in names], object)
        for names in (table.raters, table.services)
    )
    scores = np.full(NO_SCORE + 1, "", object)
    scores[: SCORE_STEPS + 1] = [f"{step / SCORE_STEPS:g}" for step in range(SCORE_STEPS + 1)]
    extras: dict[str, Sequence[object]] = {}
    if table.count is not None and (table.count != 1).any():
        extras[COUNT_HEADING] = table.count.tolist()
    for heading, texts in ("comment", table.comments), ("ref", table.refs):
        if texts is not None and any(texts):
            extras[heading] = [escape(plain_text(text)) for text in texts]
    if table.repeat is not None:
        extras[REPEAT_HEADING] = table.repeat.tolist()
    writer = csv.writer(out, lineterminator="\n")
    criteria = [_heading(table.spellings.get(name, name)) for name in table.criteria]
    writer.writerow([*OWN_HEADINGS, *criteria, *extras])
    for start in range(0, len(table), _ROWS_AT_ONCE):
        part = slice(start, start + _ROWS_AT_ONCE)
        times = np.datetime_as_string(table.time_ms[part].astype("datetime64[ms]"), timezone="UTC")
        columns = raters[table.rater[part]], services[table.service[part]], times.tolist()
        rest = (extra[part] for extra in extras.values())
        writer.writerows(zip(*columns, *scores[table.steps[part].T], *rest, strict=True))


def _heading(criterion: str) -> str:
    """Marked as a criterion wherever it could be read as anything else."""
    says_more = kind_of(criterion) or hint_of(criterion) or is_number(criterion)
    plain = criterion[0].isalpha() and not says_more
    return ("" if plain or criterion.lower() == PLAIN_CRITERION else LITERAL) + escape(criterion)


def require_text_name(path: Path) -> None:
    if path.suffix.lower() in (".xlsx", ".xls", ".ods", ".gz"):
        raise BadInput(f"export writes plain text, which {path.name} would misname; use .csv")


def save_bytes(path: Path, data: bytes) -> None:
    """An earlier file at `path` stays whole until the new one is."""
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(data)
        else:
            _replace(path.resolve(), data)
    except OSError as error:
        raise Unavailable(f"cannot write {path}: {error.strerror}") from None


def _replace(path: Path, data: bytes) -> None:
    with platform.draft_beside(path) as draft:
        draft.write_bytes(data)
        platform.replace(draft, path)
