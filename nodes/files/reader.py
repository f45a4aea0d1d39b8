"""From a person's file to a checked table.

Bytes become a sheet of text cells, whatever the format. The sheet becomes columns, and each column
gets a role. A wide sheet is turned into one rating a row. Each distinct cell is parsed once.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from nodes.community.values import NO_SCORE, normal_name, path_of
from nodes.files.columns import (
    RoleFinder,
    Roles,
    given_roles,
    period_unit,
    score_columns,
    settle_given_roles,
)
from nodes.files.dates import file_time, joined, read_times
from nodes.files.headings import grid_parts
from nodes.files.layout import lay_out
from nodes.files.names import Names, anonymous_raters, read_texts
from nodes.files.options import UNIT_SCALE, FileOptions, Scale
from nodes.files.scores import ScoreColumn, read_scores
from nodes.files.sheet import Column, Notes, Sheet, escape, folded, quoted
from nodes.files.source import decode, load
from nodes.files.table import Table, may_repeat, occurrences
from nodes.files.text_formats import is_json, read_delimited, read_json
from nodes.trust.feedback import Ints
from overlay import limits
from overlay.errors import BadInput, OverLimit

_ZIP = b"PK\x03\x04"
_LONE_RATER = "me"
_DEFAULTS = FileOptions()
_MOST_OBSERVATIONS = 1 << 48

Steps = NDArray[np.uint16]


def read_table(path: str | Path, options: FileOptions = _DEFAULTS) -> Table:
    """Read and check a whole file; "-" is standard input. Any fault in it is a `BadInput`."""
    path = path if path == "-" else path_of(path)
    if not isinstance(options, FileOptions):
        raise BadInput(f"a file's options are a FileOptions, not {options!r}")
    roles = None if options.columns is None else given_roles(options.columns, options)
    try:
        with suppress(MemoryError):
            return _read(path, options, roles)
        raise OverLimit("reading it passes the limit on this process's memory; split it")
    except BadInput as error:
        raise type(error)(f"{'standard input' if path == '-' else path}: {error}") from None


def _read(path: str | Path, options: FileOptions, roles: Roles | None) -> Table:
    notes = Notes()
    source = load(path, notes)
    sheet = _sheet(source.data, options, notes)
    layout = lay_out(sheet, roles, options, notes)
    header, columns = layout.header or [], layout.columns
    if roles:
        settle_given_roles(roles, header, columns, options, notes)
    else:
        roles = RoleFinder(header, columns, options, notes).find()
    scored = score_columns(roles, header, options)
    _note_columns(header, roles, scored, notes)
    steps, scales = read_scores(scored, columns, options, sheet.delimiter, notes)

    entries = _Entries(header, columns, roles, options, notes)
    criteria, steps = entries.one_rating_a_row(scored, steps)
    time_ms = entries.times(source.modified)
    names = Names(options.alias or {}, notes)
    services, service = names.read(entries.services(), "service")
    raters, rater = names.read(entries.raters(), "rater")
    names.warn_of_unused_aliases()
    names.keep_spellings(
        [normal_name(c.criterion, "criterion") for c in scored], [c.criterion for c in scored]
    )
    comments, refs, count = entries.texts("comment"), entries.texts("ref"), entries.counts()
    kept, repeat = entries.distinct(rater, service, time_ms, steps)

    used = (steps != NO_SCORE).any(axis=0)
    criteria = [name for name, is_used in zip(criteria, used, strict=True) if is_used]
    return Table(
        raters=raters,
        services=services,
        criteria=criteria,
        rater=rater[kept],
        service=service[kept],
        time_ms=time_ms[kept],
        steps=np.ascontiguousarray(steps[kept][:, used]),
        rows=len(steps),
        reading=notes.reading,
        warnings=notes.warnings,
        spellings=names.spellings,
        scales=_criterion_scales(scored, scales, criteria),
        comments=None if comments is None else comments[kept].tolist(),
        refs=None if refs is None else refs[kept].tolist(),
        count=None if count is None else count[kept],
        repeat=repeat if repeat.any() else None,
    )


def _sheet(data: bytes, options: FileOptions, notes: Notes) -> Sheet:
    if data.startswith(_ZIP):
        from nodes.files.workbook import read_workbook  # openpyxl is slow to import.

        return read_workbook(data, options.sheet, notes)
    text = decode(data, options.encoding, notes)
    if options.delimiter is None and is_json(text):
        return read_json(text, notes)
    return read_delimited(text, options, notes)


def _note_columns(
    header: Sequence[str], roles: Roles, scored: Sequence[ScoreColumn], notes: Notes
) -> None:
    scores = {
        each.place: f"criterion {folded(each.criterion)!r}"
        + (f" for {each.subject!r}" if each.subject else "")
        for each in scored
    }
    for place in range(roles.width):
        heading = f"{header[place]!r}: " if place < len(header) else ""
        role = scores.get(place) or roles.role_of(place).replace("-", "skipped")
        notes.found(f"column {place + 1}", heading + role)


def _criterion_scales(
    scored: Sequence[ScoreColumn], scales: Sequence[Scale | None], criteria: Sequence[str]
) -> dict[str, Scale]:
    found: dict[str, Scale] = {}
    for each, scale in zip(scored, scales, strict=True):
        if scale:
            found.setdefault(normal_name(each.criterion, "criterion"), scale)
    return {name: found[name] for name in criteria if found[name] != UNIT_SCALE}


class _Entries:
    """A sheet's columns once they have roles, from which each part of the entries is read."""

    def __init__(
        self,
        header: list[str],
        columns: list[Column],
        roles: Roles,
        options: FileOptions,
        notes: Notes,
    ) -> None:
        self._header, self._columns, self._roles = header, list(columns), replace(roles)
        self._options, self._notes = options, notes
        self._subjects: Column | None = None
        if options.anonymous:
            self._roles.rater = len(columns)
            self._columns.append(anonymous_raters(header, columns))
            notes.found("rater", "each row is a rater of its own")

    def one_rating_a_row(
        self, scored: Sequence[ScoreColumn], cells: Steps
    ) -> tuple[list[str], Steps]:
        """Drop the rows with no score, and give each subject of a wide sheet a row of its own.

        Returns the criteria, and the scores with a column for each.
        """
        self._report_unscored(np.flatnonzero((cells == NO_SCORE).all(axis=1)))
        names = [normal_name(each.criterion, "criterion") for each in scored]
        criteria = list(dict.fromkeys(names))
        keys = [folded(each.subject or "") for each in scored]
        subjects = list(dict.fromkeys(keys))
        if len(cells) * len(subjects) * len(criteria) > limits.FILE_CELLS:
            raise OverLimit(
                f"as one rating a row it is over the limit of {limits.FILE_CELLS:,} cells"
            )
        grid = np.full((len(cells), len(subjects), len(criteria)), NO_SCORE, np.uint16)
        grid[:, [*map(subjects.index, keys)], [*map(criteria.index, names)]] = cells
        has_score = (grid != NO_SCORE).any(axis=2)
        if not self._options.wide and has_score.all():
            return criteria, cells
        rows, subject = np.nonzero(has_score)
        self._columns = [column.select(rows) for column in self._columns]
        if self._options.wide:
            spelled = [scored[keys.index(key)].subject or "" for key in subjects]
            wrapped = [" ".join(each.splitlines()) for each in spelled]
            column = Column(wrapped, subject.astype(np.int32), self._columns[0].lines)
            self._subjects = column.select(np.arange(len(rows)))
        return criteria, grid[has_score]

    def _report_unscored(self, rows: Ints) -> None:
        lines = self._columns[0].lines
        if len(rows) == len(lines):
            raise BadInput(f"line {lines[0]}: the row has no score, and nor has any other")
        if len(rows):
            self._notes.warn(
                f"line {lines[rows[0]]}: the row has no score, so it was skipped"
                + f"; {len(rows):,} such rows were skipped in all" * (len(rows) > 1)
            )

    def _column(self, role: str, place: int | None) -> Column | None:
        if self._options.wide_role == role:
            return self._subjects
        return None if place is None else self._columns[place]

    def _constant(self, name: str, what: str) -> Column:
        self._notes.found(what, f"no column; every row has {normal_name(name, what)!r}")
        lines = self._columns[0].lines
        return Column([escape(name)], np.zeros(len(lines), np.int32), lines)

    def services(self) -> Column:
        column = self._column("service", self._roles.service)
        return column or self._constant(self._options.service or "", "service")

    def raters(self) -> Column:
        roles, given = self._roles, self._options.rater
        if column := self._column("rater", roles.rater):
            if given is not None:
                raise BadInput(
                    f"--rater is for files without raters; column {column.place + 1} has them"
                )
            return column
        if given is None:
            self._notes.warn(
                f"there is no rater column, so every row is from one rater, {_LONE_RATER!r}. "
                "If each row is from another person, give --anonymous; "
                + "if the score columns are people, --wide=raters; "
                * (len(roles.scores) > 1 and not self._options.wide)
                + "or name the rater with --rater, or the column with --columns"
            )
        return self._constant(_LONE_RATER if given is None else given, "rater")

    def times(self, modified: float | None) -> NDArray[np.int64]:
        """Each row's time in Unix milliseconds."""
        places = self._roles.time
        column = self._column("time", places[0] if places else None)
        if column is None:
            if self._options.anonymous and modified is not None:
                self._notes.warn(
                    "there is no time column, so the rows take the time at which the file was "
                    "saved; once it is saved again, import it with --replace"
                )
            return np.full(len(self._columns[0].codes), file_time(modified, self._notes))
        if len(places) == 2:
            unit = period_unit("".join(self._header[places[1] : places[1] + 1]))
            column = joined(column, self._columns[places[1]], unit)
        return read_times(column, self._options, self._notes)

    def texts(self, role: str) -> NDArray[np.object_] | None:
        """Each row's comment or ref, or None if no row has one."""
        columns = [self._own_cells(p) for p, each in self._roles.texts.items() if each == role]
        texts = read_texts(columns, role, self._notes) if columns else None
        return texts if texts is not None and any(texts) else None

    def _own_cells(self, place: int) -> Column:
        """In a wide sheet, Comments [Acme] is empty in the entries that are not about Acme."""
        column, subjects = self._columns[place], self._subjects
        parts = grid_parts("".join(self._header[place : place + 1]))
        if not (subjects and parts):
            return column
        own = np.array([folded(each) == folded(parts[1]) for each in subjects.values])
        codes = np.where(own[subjects.codes], column.codes, len(column.values))
        return replace(column, values=[*column.values, ""], codes=codes)

    def counts(self) -> NDArray[np.int64] | None:
        if self._roles.count is None:
            return None
        column = self._columns[self._roles.count]
        counts = np.array(column.parsed(_observations), np.int64)
        return counts[column.codes] if (counts != 1).any() else None

    def distinct(
        self, rater: Ints, service: Ints, time_ms: Ints, steps: Steps
    ) -> tuple[NDArray[np.bool_], NDArray[np.int32]]:
        """Which rows are not wholly equal to an earlier one, and `Table.repeat` for those."""
        roles, wide = self._roles, self._options.wide_role
        kept, repeat = np.ones(len(rater), bool), np.zeros(len(rater), np.int32)
        rows = may_repeat(rater, service, time_ms)
        keys, steps = [rater[rows], service[rows], time_ms[rows]], steps[rows]
        timed = bool(roles.time) or wide == "time"
        if timed and (roles.rater is not None or wide == "rater"):
            self._warn_of_two_scores(keys, steps, self._columns[0].lines[rows])
        keys += list(steps.T)
        if not occurrences(*keys).any():
            return kept, repeat
        parsed = {roles.rater, roles.service, *roles.time, *(() if wide else roles.scores)}
        others = [each.ids()[rows] for p, each in enumerate(self._columns) if p not in parsed]
        kept[rows] = first = occurrences(*keys, *others) == 0
        repeat[rows[first]] = occurrences(*(key[first] for key in keys))
        if merged := len(kept) - int(kept.sum()):
            self._notes.warn(
                f"{merged:,} of {len(kept):,} rows {'repeats' if merged == 1 else 'repeat'} an "
                "earlier one, and equal rows count once"
                + "; a time column keeps them apart"
                * (not timed)
            )
        return kept, repeat[kept]

    def _warn_of_two_scores(self, keys: Sequence[Ints], steps: Steps, lines: Ints) -> None:
        conflicts = np.zeros(len(steps), bool)
        for scores in steps.T:
            rows = np.flatnonzero(scores != NO_SCORE)
            rated = [key[rows] for key in keys]
            conflicts[rows] |= (occurrences(*rated) > 0) & (occurrences(*rated, scores[rows]) == 0)
        if conflicts.any():
            row = np.argmax(conflicts)
            first = np.argmax(np.all([key == key[row] for key in keys], axis=0))
            self._notes.warn(
                f"lines {lines[first]} and {lines[row]} have two scores for one rater, service and "
                "time, and both count; if one corrects the other, delete the wrong one"
                + f". {conflicts.sum():,} rows are like this"
                * int(conflicts.sum() > 1)
            )


def _observations(cell: str) -> int:
    text = cell.strip().removesuffix(".0")
    if not (text.isdecimal() and len(text) < 20 and 1 <= int(text) <= _MOST_OBSERVATIONS):
        raise BadInput(
            f"the number of observations is {quoted(cell)}, not a whole number from 1 to the limit "
            f"of {_MOST_OBSERVATIONS:,}; correct it, or skip the column with - in --columns"
        )
    return int(text)
