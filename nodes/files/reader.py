"""From a person's file, or a DataFrame, to a checked table.

1. Whatever the format, it becomes a sheet of text cells: source, text_formats, workbook and frames.
2. The rows under the header become columns: header, layout and grids.
3. Each column gets a role, as given or from its heading and cells: column_roles and role_finder.
4. A wide sheet becomes one rating a row, and equal rows become one entry: rows.
5. Each distinct cell is parsed once: scores, times and names.

An option that fills a role, such as `wide`, `anonymous` or `service`, adds a column with that role.
When bad rows are to be skipped, the last two steps start again without them.
"""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import IO, Any, cast

import numpy as np
from numpy.typing import NDArray

from nodes.community.spelling import in_quotes
from nodes.community.values import NO_SCORE, normal_name, path_of
from nodes.files.advice import has_times_for_headings, refusal_of
from nodes.files.column_roles import (
    given_roles,
    having,
    score_columns,
    spelled_roles,
    with_given_roles,
)
from nodes.files.frames import PARQUET, read_frame, read_parquet
from nodes.files.grids import with_one_heading_each
from nodes.files.headings import COUNT_HEADING
from nodes.files.layout import lay_out
from nodes.files.names import Names, anonymous_raters, read_texts
from nodes.files.options import FileOptions
from nodes.files.ratings import Ratings, file_name, is_open_file
from nodes.files.remedies import Blank, FileError, FileOverLimit, Remedy
from nodes.files.role_finder import find_roles
from nodes.files.rows import distinct_rows, one_rating_a_row
from nodes.files.scores import ScoreColumn, is_whole, read_scores
from nodes.files.sheet import (
    SKIPPED,
    BadCells,
    Column,
    Notes,
    Sheet,
    escape,
    quoted,
)
from nodes.files.source import Content, decode, load
from nodes.files.surveys import stated_zone
from nodes.files.table import Table
from nodes.files.text_formats import is_json, read_delimited, read_json
from nodes.files.times import file_time, joined, read_times
from overlay.errors import BadInput, OverLimit

_ZIP = b"PK\x03\x04"
_LONE_RATER = "me"
_DEFAULTS = FileOptions()
_MOST_OBSERVATIONS = 1 << 48
_SKIPPED_ROWS_SHOWN = 100
_FAULTS_SHOWN = 3


def read_table(path: Ratings, options: FileOptions = _DEFAULTS) -> Table:
    """Read and check a whole table of ratings. Any fault in it is a `FileError`.

    `path` is a path, "-" for standard input, an open file, a DataFrame or an iterable of mappings.
    """
    if isinstance(path, str | os.PathLike) and path != "-":
        path = path_of(path)
    if not isinstance(options, FileOptions):
        raise BadInput(f"a file's options are a FileOptions, not {options!r}")
    name = None
    try:
        roles = given_roles(options)
        name = file_name(path)
        with suppress(MemoryError):
            return _read(path, options, roles)
        raise OverLimit("reading it passes the limit on this process's memory; split it")
    except BadInput as error:
        kind = FileOverLimit if isinstance(error, OverLimit) else FileError
        fault = error if isinstance(error, FileError) else FileError(str(error))
        raise kind(
            fault.cause, *fault.remedies, option=fault.option, source=name, wording=options.wording
        ) from None


def _read(ratings: Ratings, given: FileOptions, roles: list[str]) -> Table:
    notes, modified = Notes(given.wording), None
    if isinstance(ratings, str | os.PathLike) or is_open_file(ratings):
        content = load(cast(IO[Any], ratings), notes)
        sheet, modified = _sheet(content, given, notes), content.modified
    else:
        sheet = read_frame(ratings, notes)
    columns, header = lay_out(sheet, roles, given, notes)
    columns, options = with_one_heading_each(columns, _in_stated_zone(given, header), notes)
    if roles:
        columns = with_given_roles(columns, roles, options, notes)
    else:
        columns, options, notes = _with_found_roles(columns, options, notes)
    raters = [anonymous_raters(columns)] if options.anonymous else []
    while True:
        try:
            return _entries(columns, raters, sheet, modified, options, notes.copy())
        except BadCells as bad:
            if not (options.skip_bad_rows and bad.can_be_skipped):
                raise refusal_of(bad, columns, len(header), options, given) from None
            rows = np.flatnonzero(np.isin(columns[0].origins.rows, bad.rows()))
            if len(rows) == len(columns[0].origins):
                raise BadInput(f"{bad.cause}, and no row can be read") from None
            notes.skip([*map(columns[0].origins.number, rows)], bad.cause)
            columns, raters = ([each.without(rows) for each in kind] for kind in (columns, raters))


def _sheet(content: Content, options: FileOptions, notes: Notes) -> Sheet:
    data = content.data
    if data.startswith(_ZIP):
        from nodes.files.workbook import read_workbook  # openpyxl is slow to import.

        return read_workbook(data, options.sheet, notes)
    if data.startswith(PARQUET) and b"\0" in data:
        return read_parquet(data, notes)
    encoding = "utf-8" if content.was_text else options.encoding
    text = decode(data, encoding, options.skip_bad_rows, notes)
    if options.delimiter is None and is_json(text):
        return read_json(text, options.skip_bad_rows, notes)
    return read_delimited(text, options, notes)


def _in_stated_zone(options: FileOptions, header: list[list[str]]) -> FileOptions:
    if options.zone is None and (zone := stated_zone(header)):
        with suppress(FileError):
            return replace(options, zone=zone)
    return options


def _with_found_roles(
    columns: list[Column], options: FileOptions, notes: Notes
) -> tuple[list[Column], FileOptions, Notes]:
    """Where the score columns turn out to be periods, the roles are found anew for that layout."""
    found = find_roles(columns, options, first_notes := notes.copy())
    if options.wide or not has_times_for_headings(found):
        return found, options, first_notes
    shown = f"headings such as {quoted(having('score', found)[0].heading)} were read as"
    if having("time", found):
        as_times = Remedy("to read them as times", wide="times")
        first_notes.warn(f"{shown} criteria, because another column is the time", as_times)
        return found, options, first_notes
    as_criteria = Remedy("if they are criteria", columns=spelled_roles(found, options))
    notes.warn(f"{shown} times", as_criteria)
    options = replace(options, wide="times")
    return find_roles(columns, options, notes), options, notes


def _entries(
    columns: list[Column],
    anonymous: list[Column],
    sheet: Sheet,
    modified: float | None,
    options: FileOptions,
    notes: Notes,
) -> Table:
    """The table that these columns hold. `anonymous` has the raters, if each row is its own."""
    _report_skipped_rows(sheet.unit, notes)
    scored = score_columns(columns, options)
    _note_columns(columns, scored, notes)
    steps, scales = read_scores(scored, options, sheet.delimiter, notes)
    if anonymous:
        notes.found("rater", "each row is a rater of its own")
        columns = [
            replace(c, role=SKIPPED) if c.role == "rater" else c for c in columns
        ] + anonymous
    columns, criteria, steps = one_rating_a_row(columns, scored, steps, options, notes)

    if times := having("time", columns):
        column = joined(*times) if len(times) > 1 else times[0]
        time_ms = read_times(column, options, sheet.from_1904, notes)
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
        skipped=sorted(notes.skipped),
    )


def _report_skipped_rows(unit: str, notes: Notes) -> None:
    if not (count := len(notes.skipped)):
        return
    numbers = [*map(str, sorted(notes.skipped))]
    notes.found(f"skipped {unit}s", ", ".join(numbers))
    more = f" and {count - _SKIPPED_ROWS_SHOWN:,} more" * (count > _SKIPPED_ROWS_SHOWN)
    how_many = "1 row was" if count == 1 else f"{count:,} rows were"
    notes.warn(
        f"{how_many} skipped as unreadable, at {unit}{'s' * (count > 1)} "
        f"{', '.join(numbers[:_SKIPPED_ROWS_SHOWN])}{more} "
        f"({'; '.join(notes.skipped_for[:_FAULTS_SHOWN])})"
    )


def _note_columns(columns: Sequence[Column], scored: Sequence[ScoreColumn], notes: Notes) -> None:
    scores = {
        each.column.place: f"criterion {quoted(each.name)}"
        + f" for {quoted(each.subject)}" * bool(each.subject)
        for each in scored
    }
    for column in columns:
        heading = f"{in_quotes(column.heading)}: " if column.heading else ""
        role = scores.get(column.place) or column.role.replace(SKIPPED, "skipped")
        notes.found(f"column {column.place + 1}", heading + role)


def _named(role: str, columns: Sequence[Column], name: str | None, notes: Notes) -> Column:
    """The column that has this role, or else one with `name` in every row."""
    if found := having(role, columns):
        if name is not None:
            raise FileError(
                f"is for files without {role}s; column {found[0].place + 1} has them",
                Remedy("to use that column", **{role: None}),
                option=role,
            )
        return found[0]
    name, origins = _LONE_RATER if name is None else name, columns[0].origins
    notes.found(role, f"no column; every row has {in_quotes(normal_name(name, role))}")
    return Column([escape(name)], np.zeros(len(origins), np.int32), origins, role=role)


def _raters(columns: Sequence[Column], options: FileOptions, notes: Notes) -> Column:
    if options.rater is None and not having("rater", columns):
        could_be_wide = len(having("score", columns)) > 1 and not options.wide
        wide = [Remedy("if the score columns are people", wide="raters")] if could_be_wide else []
        notes.warn(
            f"there is no rater column, so every row is from one rater, {_LONE_RATER!r}",
            Remedy("if each row is from another person", anonymous=True),
            *wide,
            Remedy("to name the rater", rater=Blank("NAME")),
            Remedy("to name the column", columns=Blank("ROLE,...")),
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
            f"of {_MOST_OBSERVATIONS:,}; correct it"
        )
    return int(float(cell))
