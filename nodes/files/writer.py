"""Exports: CSV that is safe in a spreadsheet and reads back exactly, and saving it to disk."""

import csv
import secrets
from contextlib import suppress
from pathlib import Path
from typing import TextIO

import numpy as np

from nodes.community.values import NO_SCORE, PLAIN_CRITERION, SCORE_STEPS
from nodes.files.columns import LITERAL, OWN_HEADINGS, kind_of
from nodes.files.scores import is_number
from nodes.files.sheet import escape
from nodes.files.table import Table
from overlay.errors import BadInput, Unavailable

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


def require_text_name(path: Path) -> None:
    if path.suffix.lower() in (".xlsx", ".xls", ".ods", ".gz"):
        raise BadInput(f"export writes plain text, which {path.name} would misname; use .csv")


def save_text(path: Path, text: str) -> None:
    # Without the mark, Excel reads UTF-8 as the local code page.
    data = text.encode("ascii" if text.isascii() else "utf-8-sig")
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(data)
        else:
            _replace(path.resolve(), data)
    except OSError as error:
        raise Unavailable(f"cannot write {path}: {error.strerror}") from None


def _replace(path: Path, data: bytes) -> None:
    draft = path.with_name(f".{secrets.token_hex(8)}.part")
    try:
        draft.write_bytes(data)
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()
