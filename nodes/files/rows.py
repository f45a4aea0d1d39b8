"""From a sheet's rows to entries: one rating a row, and each rating once."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from nodes.community.deduplicate import may_repeat
from nodes.community.values import NO_SCORE
from nodes.files.column_roles import TEXT_ROLES, having
from nodes.files.headings import grid_parts
from nodes.files.options import FileOptions
from nodes.files.scores import ScoreColumn, Steps
from nodes.files.sheet import Column, Notes, Origins, folded
from nodes.files.table import occurrences
from nodes.trust.feedback import Ints
from overlay import limits
from overlay.errors import BadInput, OverLimit


def one_rating_a_row(
    columns: list[Column],
    scored: Sequence[ScoreColumn],
    cells: Steps,
    options: FileOptions,
    notes: Notes,
) -> tuple[list[Column], list[str], Steps]:
    """Drop the rows with no score, and give each subject of a wide sheet a row of its own.

    Returns the columns, which gain one for the subjects; the criteria; and the scores for each.
    """
    _report_unscored(columns[0].origins, (cells == NO_SCORE).all(axis=1), notes)
    names, keys = [each.name for each in scored], [folded(each.subject) for each in scored]
    criteria, subjects = list(dict.fromkeys(names)), list(dict.fromkeys(keys))
    if len(cells) * len(subjects) * len(criteria) > limits.FILE_CELLS:
        raise OverLimit(f"as one rating a row it is over the limit of {limits.FILE_CELLS:,} cells")
    grid = np.full((len(cells), len(subjects), len(criteria)), NO_SCORE, np.uint16)
    grid[:, [*map(subjects.index, keys)], [*map(criteria.index, names)]] = cells
    has_score = (grid != NO_SCORE).any(axis=2)
    if not options.wide and has_score.all():
        return columns, criteria, cells
    rows, subject = np.nonzero(has_score)
    columns = [column.select(rows) for column in columns]
    if options.wide_role:
        spelled = [" ".join(scored[keys.index(key)].subject.splitlines()) for key in subjects]
        about = Column(
            spelled, subject.astype(np.int32), columns[0].origins, role=options.wide_role
        )
        columns = [_own_cells(each, about) if each.role in TEXT_ROLES else each for each in columns]
        columns.append(about.select(np.arange(len(rows))))
    return columns, criteria, grid[has_score]


def _report_unscored(origins: Origins, unscored: NDArray[np.bool_], notes: Notes) -> None:
    first = origins.name(np.argmax(unscored))
    if unscored.all():
        raise BadInput(f"{first}: the row has no score, and nor has any other")
    if count := int(unscored.sum()):
        notes.warn(f"{first}: the row has no score, so it was skipped", cases=count)


def _own_cells(column: Column, subjects: Column) -> Column:
    """Comments [Acme] is empty in the rows that are not about Acme."""
    if not (parts := grid_parts(column.heading)):
        return column
    own = np.array([folded(each) == folded(parts[1]) for each in subjects.values])
    codes = np.where(own[subjects.codes], column.codes, len(column.values))
    return replace(column, values=[*column.values, ""], codes=codes)


def distinct_rows(
    columns: Sequence[Column], keys: Sequence[Ints], steps: Steps, wide: bool, notes: Notes
) -> tuple[NDArray[np.bool_], NDArray[np.int32]]:
    """Which rows are not wholly equal to an earlier one, and `Table.repeat` for those.

    `keys` are each row's rater, service and time.
    """
    kept, repeat = np.ones(len(steps), bool), np.zeros(len(steps), np.int32)
    rows = np.flatnonzero(may_repeat(*keys))
    keys, steps, timed = [key[rows] for key in keys], steps[rows], having("time", columns)
    if timed and having("rater", columns):
        _warn_of_two_scores(keys, steps, columns[0].origins.select(rows), notes)
    keys += list(steps.T)
    if not occurrences(*keys).any():
        return kept, repeat
    # In a wide sheet, the scores for other subjects also tell two rows apart.
    parsed = ("rater", "service", "time") if wide else ("rater", "service", "time", "score")
    others = [column.ids()[rows] for column in columns if column.role not in parsed]
    kept[rows] = first = occurrences(*keys, *others) == 0
    repeat[rows[first]] = occurrences(*(key[first] for key in keys))
    if merged := len(kept) - int(kept.sum()):
        advice = "" if timed else "; a time column keeps them apart"
        notes.warn(
            f"{merged:,} of {len(kept):,} rows {'repeats' if merged == 1 else 'repeat'} an "
            f"earlier one, and equal rows count once{advice}"
        )
    return kept, repeat[kept]


def _warn_of_two_scores(keys: Sequence[Ints], steps: Steps, origins: Origins, notes: Notes) -> None:
    conflicts = np.zeros(len(steps), bool)
    for scores in steps.T:
        rows = np.flatnonzero(scores != NO_SCORE)
        rated = [key[rows] for key in keys]
        conflicts[rows] |= (occurrences(*rated) > 0) & (occurrences(*rated, scores[rows]) == 0)
    if conflicts.any():
        row = np.argmax(conflicts)
        first = np.argmax(np.all([key == key[row] for key in keys], axis=0))
        notes.warn(
            f"{origins.unit}s {origins.number(first)} and {origins.number(row)} have two scores "
            "for one rater, service and time, and both count; if one corrects the other, delete "
            "the wrong one",
            cases=int(conflicts.sum()),
        )
