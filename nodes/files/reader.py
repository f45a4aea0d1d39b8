"""From a person's file to a checked table.

1. Bytes become a sheet of text cells, whatever the format: source, text_formats and workbook.
2. The rows under the header become columns: layout.
3. Each column gets a role, from --columns or from its heading and cells: roles and role_finder.
4. A wide sheet becomes one rating a row, and equal rows become one entry: rows.
5. Each distinct cell is parsed once: scores, times and names.

A flag that fills a role, such as --wide, --anonymous or --service, adds a column with that role.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from nodes.community.values import NO_SCORE, normal_name, path_of
from nodes.files.column_roles import given_roles, having, score_columns, with_given_roles
from nodes.files.headings import COUNT_HEADING
from nodes.files.layout import lay_out
from nodes.files.names import Names, anonymous_raters, read_texts
from nodes.files.options import FileOptions
from nodes.files.role_finder import RoleFinder
from nodes.files.rows import distinct_rows, one_rating_a_row
from nodes.files.scores import ScoreColumn, is_whole, read_scores
from nodes.files.sheet import SKIPPED, Column, Notes, Sheet, escape, quoted
from nodes.files.source import decode, load
from nodes.files.table import Table
from nodes.files.text_formats import is_json, read_delimited, read_json
from nodes.files.times import file_time, joined, read_times
from overlay.errors import BadInput, OverLimit

_ZIP = b"PK\x03\x04"
_LONE_RATER = "me"
_DEFAULTS = FileOptions()
_MOST_OBSERVATIONS = 1 << 48


def read_table(path: str | Path, options: FileOptions = _DEFAULTS) -> Table:
    """Read and check a whole file; "-" is standard input. Any fault in it is a `BadInput`."""
    path = path if path == "-" else path_of(path)
    if not isinstance(options, FileOptions):
        raise BadInput(f"a file's options are a FileOptions, not {options!r}")
    roles = given_roles(options)
    try:
        with suppress(MemoryError):
            return _read(path, options, roles)
        raise OverLimit("reading it passes the limit on this process's memory; split it")
    except BadInput as error:
        raise type(error)(f"{'standard input' if path == '-' else path}: {error}") from None


def _read(path: str | Path, options: FileOptions, roles: list[str]) -> Table:
    notes = Notes()
    data, modified = load(path, notes)
    sheet = _sheet(data, options, notes)
    columns = lay_out(sheet, roles, options, notes)
    if roles:
        columns = with_given_roles(columns, roles, options, notes)
    else:
        columns = RoleFinder(columns, options, notes).find()
    scored = score_columns(columns, options)
    _note_columns(columns, scored, notes)
    steps, scales = read_scores(scored, options, sheet.delimiter, notes)
    if options.anonymous:
        notes.found("rater", "each row is a rater of its own")
        columns = [replace(c, role=SKIPPED) if c.role == "rater" else c for c in columns]
        columns.append(anonymous_raters(columns))
    columns, criteria, steps = one_rating_a_row(columns, scored, steps, options, notes)

    if times := having("time", columns):
        time_ms = read_times(joined(*times) if len(times) > 1 else times[0], options, notes)
    else:
        time_ms = np.full(len(steps), file_time(modified, notes))
    names = Names(options.alias or {}, notes)
    services, service = names.read(_named("service", columns, options.service, notes), "service")
    raters, rater = names.read(_raters(columns, options, notes), "rater")
    names.warn_of_unused_aliases()
    names.keep_spellings([each.name for each in scored], [each.criterion for each in scored])
    comments = read_texts(having("comment", columns), notes)
    refs = read_texts(having("ref", columns), notes)
    count = _counts(columns)
    keys = rater, service, time_ms
    kept, repeat = distinct_rows(columns, keys, steps, bool(options.wide), notes)

    used = (steps != NO_SCORE).any(axis=0)
    return Table(
        raters=raters,
        services=services,
        criteria=[name for name, is_used in zip(criteria, used, strict=True) if is_used],
        rater=rater[kept],
        service=service[kept],
        time_ms=time_ms[kept],
        steps=np.ascontiguousarray(steps[kept][:, used]),
        rows=len(steps),
        reading=notes.reading,
        warnings=notes.warnings + notes.reminders,
        spellings=names.spellings,
        scales=scales,
        comments=None if comments is None else comments[kept].tolist(),
        refs=None if refs is None else refs[kept].tolist(),
        count=None if count is None else count[kept],
        repeat=repeat if repeat.any() else None,
        undated=not times,
    )


def _sheet(data: bytes, options: FileOptions, notes: Notes) -> Sheet:
    if data.startswith(_ZIP):
        from nodes.files.workbook import read_workbook  # openpyxl is slow to import.

        return read_workbook(data, options.sheet, notes)
    text = decode(data, options.encoding, notes)
    if options.delimiter is None and is_json(text):
        return read_json(text, notes)
    return read_delimited(text, options, notes)


def _note_columns(columns: Sequence[Column], scored: Sequence[ScoreColumn], notes: Notes) -> None:
    scores = {
        each.column: f"criterion {each.name!r}" + f" for {each.subject!r}" * bool(each.subject)
        for each in scored
    }
    for column in columns:
        heading = f"{column.heading!r}: " if column.heading else ""
        role = scores.get(column) or column.role.replace(SKIPPED, "skipped")
        notes.found(f"column {column.place + 1}", heading + role)


def _named(role: str, columns: Sequence[Column], name: str | None, notes: Notes) -> Column:
    """The column that has this role, or else one with `name` in every row."""
    if found := having(role, columns):
        if name is not None:
            place = found[0].place + 1
            raise BadInput(f"--{role} is for files without {role}s; column {place} has them")
        return found[0]
    name, lines = _LONE_RATER if name is None else name, columns[0].lines
    notes.found(role, f"no column; every row has {normal_name(name, role)!r}")
    return Column([escape(name)], np.zeros(len(lines), np.int32), lines)


def _raters(columns: Sequence[Column], options: FileOptions, notes: Notes) -> Column:
    if options.rater is None and not having("rater", columns):
        could_be_wide = len(having("score", columns)) > 1 and not options.wide
        wide = "if the score columns are people, --wide=raters; " if could_be_wide else ""
        notes.warn(
            f"there is no rater column, so every row is from one rater, {_LONE_RATER!r}. "
            f"If each row is from another person, give --anonymous; {wide}"
            "or name the rater with --rater, or the column with --columns"
        )
    return _named("rater", columns, options.rater, notes)


def _counts(columns: Sequence[Column]) -> NDArray[np.int64] | None:
    """How many observations each row stands for, or None if each is one."""
    for column in having(COUNT_HEADING, columns):
        counts = np.array(column.parsed(_observations), np.int64)
        if (counts != 1).any():
            return counts[column.codes]
    return None


def _observations(cell: str) -> int:
    if not (is_whole(cell) and 1 <= float(cell) <= _MOST_OBSERVATIONS):
        raise BadInput(
            f"the number of observations is {quoted(cell)}, not a whole number from 1 to the limit "
            f"of {_MOST_OBSERVATIONS:,}; correct it, or skip the column with - in --columns"
        )
    return int(float(cell))
