"""From a person's file to a checked table.

Bytes become a sheet of text cells, whatever the format; the sheet becomes columns; each column
gets a role; and each distinct cell is parsed once.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from nodes.community.values import NO_SCORE, normal_name, path_of
from nodes.files.columns import Roles, given_roles, header_roles
from nodes.files.dates import file_time, joined, read_times
from nodes.files.layout import Layout, lay_out
from nodes.files.options import FileOptions
from nodes.files.scores import read_scores
from nodes.files.sheet import Column, Notes, Sheet, unescape
from nodes.files.source import decode, load
from nodes.files.table import Table, occurrences
from nodes.files.text_formats import is_json, read_delimited, read_json
from overlay.errors import BadInput

_ZIP = b"PK\x03\x04"
_LONE_RATER = "me"
_DEFAULTS = FileOptions()

Names = tuple[list[str], NDArray[np.int32]]
"""The distinct names, and each row's place among them."""
_TOTALS = "total totals sum average averages avg mean median overall gesamt summe moyenne promedio"
_TOTAL_LABELS = frozenset(
    before + word + after + mark
    for before in ("", "grand ", "sub", "sub ", "sub-", "overall ", "weighted ")
    for word in _TOTALS.split()
    for after in ("", " score", " rating")
    for mark in ("", ":", ".")
)


def read_table(path: str | Path, options: FileOptions = _DEFAULTS) -> Table:
    """Read and check a whole file; "-" is standard input. Any fault in it is a `BadInput`."""
    path = path if path == "-" else path_of(path)
    if not isinstance(options, FileOptions):
        raise BadInput(f"a file's options are a FileOptions, not {options!r}")
    roles = None if options.columns is None else given_roles(options.columns)
    try:
        return _read(path, options, roles)
    except BadInput as error:
        raise type(error)(f"{'standard input' if path == '-' else path}: {error}") from None


def _read(path: str | Path, options: FileOptions, roles: Roles | None) -> Table:
    notes = Notes()
    source = load(path, notes)
    sheet = _sheet(source.data, options, notes)
    layout = lay_out(sheet, roles, notes)
    columns = layout.columns
    roles = roles or header_roles(layout.header or (), columns, notes)
    _note_columns(layout, roles, notes)

    raters, rater = _raters(columns, roles, options, notes)
    services, service = _names(columns[roles.service], "service", notes)
    scored = {name: columns[place] for name, place in roles.criteria.items()}
    steps = read_scores(scored, options, sheet.delimiter, notes)
    if times := [columns[place] for place in roles.time]:
        time_ms = read_times(joined(*times) if len(times) == 2 else times[0], options, notes)
    else:
        time_ms = np.full(len(steps), file_time(source.modified, notes))

    used = (steps != NO_SCORE).any(axis=0)
    kept = occurrences(rater, service, time_ms, *steps.T) == 0
    if merged := len(kept) - int(kept.sum()):
        notes.warn(
            f"{merged:,} of {len(kept):,} rows {'repeats' if merged == 1 else 'repeat'} an earlier "
            "one, and equal rows count once" + ("" if times else "; a time column keeps them apart")
        )
    return Table(
        raters=raters,
        services=services,
        criteria=[name for name, is_used in zip(scored, used, strict=True) if is_used],
        rater=rater[kept],
        service=service[kept],
        time_ms=time_ms[kept],
        steps=np.ascontiguousarray(steps[kept][:, used]),
        rows=len(steps),
        reading=notes.reading,
        warnings=notes.warnings,
    )


def _sheet(data: bytes, options: FileOptions, notes: Notes) -> Sheet:
    if data.startswith(_ZIP):
        from nodes.files.workbook import read_workbook  # openpyxl is slow to import.

        return read_workbook(data, options.sheet, notes)
    text = decode(data, options.encoding, notes)
    if options.delimiter is None and is_json(text):
        return read_json(text, notes)
    return read_delimited(text, options, notes)


def _note_columns(layout: Layout, roles: Roles, notes: Notes) -> None:
    headings = dict(enumerate(layout.header or ()))
    for place in range(len(layout.columns)):
        heading = f"{headings[place]!r}: " if place in headings else ""
        notes.found(f"column {place + 1}", heading + roles.describe(place))


def _raters(columns: list[Column], roles: Roles, options: FileOptions, notes: Notes) -> Names:
    if roles.rater is not None:
        if options.rater is not None:
            raise BadInput(
                f"--rater is for files without raters; column {roles.rater + 1} has them"
            )
        return _names(columns[roles.rater], "rater", notes)
    if options.rater is None:
        notes.warn(
            f"there is no rater column, so every row is from one rater, {_LONE_RATER!r}; "
            "name that rater with --rater, or the column with --columns"
        )
    name = normal_name(_LONE_RATER if options.rater is None else options.rater, "rater")
    notes.found("rater", f"no column; every row is from {name!r}")
    return [name], np.zeros(len(columns[0].codes), np.int32)


def _names(column: Column, what: str, notes: Notes) -> Names:
    names = column.parsed(lambda cell: normal_name(unescape(cell), what))
    if all(name.endswith(".0") and name[:-2].isdecimal() for name in names):
        notes.warn(f"{what} names are text, so {names[0]!r} is not the same as {names[0][:-2]!r}")
    distinct = set(names)
    _warn_of_totals(distinct, names, column, what, notes)
    if len(distinct) == len(names):
        return names, column.codes
    places: dict[str, int] = {}
    merged = np.array([places.setdefault(name, len(places)) for name in names], np.int32)
    return list(places), merged[column.codes]


def _warn_of_totals(
    distinct: set[str], names: Sequence[str], column: Column, what: str, notes: Notes
) -> None:
    """Rows that seem to sum up the others are kept, as a real service can be called Total."""
    for place in sorted(map(names.index, distinct & _TOTAL_LABELS)):
        cell = column.values[place]
        notes.warn(
            f"line {column.line_of(cell)}: {cell.strip()!r} was read as a {what}; "
            "if that row sums up the others, delete it"
        )
