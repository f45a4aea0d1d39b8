"""Scores as people write them: 4.5, 4,5, 90% and n/a."""

import re
from collections.abc import Mapping
from functools import partial

import numpy as np
from numpy.typing import NDArray

from nodes.community.values import NO_SCORE, PLAIN_CRITERION, SCORE_STEPS
from nodes.files.options import FileOptions
from nodes.files.sheet import Column, Notes, quoted
from overlay.errors import BadInput

_NO_ANSWER = {"", "-", "–", "—", "na", "n/a", "n.a.", "#n/a", "null", "none", r"\n"}
_NUMBER = re.compile(
    r"[+-]?(?:(?:\d+(?:[.,]\d+)*[.,]?|[.,]\d+)(?:e[+-]?\d+)?%?|nan|inf|infinity)", re.IGNORECASE
)
_DECORATED = re.compile(
    r"[★☆⭐✩✭✮✯][★☆⭐✩✭✮✯½\ufe0f ]*"
    r"|\d{1,3}(?:[.,]\d+)? ?(?:(?:/|of|out of) ?(?:[456]|10|20|100)(?: stars)?"
    r"|-?stars?|points?|pts|[*★⭐]\ufe0f?)",
    re.IGNORECASE,
)
_PERCENT_SCALES = ((0, 1), (0, 100))
_TYPESET = str.maketrans("−－＋．，％", "--+.,%")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
"""Numbers with their thousands set apart, by the decimal mark that goes with them."""


def is_blank(cell: str) -> bool:
    return cell.strip().lower() in _NO_ANSWER


def is_number(cell: str) -> bool:
    """NaN and inf count, so that they are refused as scores and not skipped as text."""
    return _NUMBER.fullmatch(_tidy(cell)) is not None


def is_decorated(cell: str) -> bool:
    """A score that is no plain number: ★★★★☆, 4 stars, or 4/5, which could as well be a date."""
    return _DECORATED.fullmatch(_tidy(cell)) is not None


def is_score(cell: str) -> bool:
    """Whether it is meant as one, readable or not."""
    return is_number(cell) or is_decorated(cell)


def read_scores(
    columns: Mapping[str, Column], options: FileOptions, delimiter: str | None, notes: Notes
) -> NDArray[np.uint16]:
    """A row for each row and a column for each criterion, as scores are kept."""
    mark = options.decimal or _decimal_mark(columns, delimiter)
    notes.found("scale", "{:g} is the worst score and {:g} the best".format(*options.scale))
    if mark == ",":
        notes.found("decimal mark", "comma")
    kept = []
    for criterion, column in columns.items():
        steps = column.parsed(partial(_steps, criterion=criterion, mark=mark, options=options))
        kept.append(np.array(steps, np.uint16)[column.codes])
        for value, step in zip(column.values, steps, strict=True):
            if step == NO_SCORE and value.strip():
                line = column.line_of(value)
                notes.warn(f"line {line}: {value!r} under {criterion!r} counts as no score")
                break
        if tuple(options.scale) not in _PERCENT_SCALES and "%" in _tidy("".join(column.values)):
            notes.warn(
                f"the percentages under {criterion!r} were read from 0%, the worst score, to "
                "100%, the best; --scale applies only to plain numbers"
            )
    table = np.column_stack(kept)
    if (unscored := (table == NO_SCORE).all(axis=1)).any():
        row = np.argmax(unscored)
        cells = ", ".join(repr(each.values[each.codes[row]]) for each in columns.values())
        raise BadInput(f"line {column.lines[row]}: the row has no score, only {cells}")
    return table


def _tidy(cell: str) -> str:
    """Without padding, the apostrophe that keeps a cell as text, or typeset signs."""
    text = cell.strip().removeprefix("'").translate(_TYPESET)
    return text[:-1].rstrip() + "%" if text.endswith("%") else text


def _decimal_mark(columns: Mapping[str, Column], delimiter: str | None) -> str | None:
    """The mark that the file's scores show, or None if they leave 1,234 open."""
    cells = [_tidy(value) for column in columns.values() for value in column.values]
    shown = [
        mark
        for mark, other in (".,", ",.")
        if any(mark in cell and not _GROUPED[other].fullmatch(cell) for cell in cells)
    ]
    if len(shown) == 1:
        return shown[0]
    return "." if not shown and delimiter != ";" and not any("," in c for c in cells) else None


def _steps(cell: str, criterion: str, mark: str | None, options: FileOptions) -> int:
    if is_blank(cell):
        return NO_SCORE
    text = _tidy(cell)
    percent = text.endswith("%")
    low, high = (0, 100) if percent else options.scale
    marks = [mark] if mark else [".", ","]
    readings = {n for each in marks if (n := _number(text.removesuffix("%"), each)) is not None}
    inside = [number for number in readings if low <= number <= high]
    if len(inside) == 1:
        return round((inside[0] - low) / (high - low) * SCORE_STEPS)
    what = f"the score {quoted(cell)}" + f" for {criterion!r}" * (criterion != PLAIN_CRITERION)
    if inside:
        raise BadInput(
            f"{what} could be {min(inside):g} or {max(inside):g}; "
            "say which with --decimal point or --decimal comma"
        )
    skip = ", or skip the column with - in --columns" * (criterion != PLAIN_CRITERION)
    if readings and percent:
        raise BadInput(f"{what} is outside 0% to 100%; correct it{skip}")
    if readings:
        raise BadInput(
            f"{what} is outside the scale {low:g}:{high:g}; "
            f"give the file's with --scale=LOW:HIGH{skip}"
        )
    if not is_number(text):
        raise BadInput(f"{what} is not a plain number; write it as in 4, 4.5 or 90%{skip}")
    hint = f" with the --decimal mark {mark!r}" if mark and re.search("[.,]", text) else ""
    raise BadInput(f"{what} is not a finite number{hint}")


def _number(text: str, mark: str) -> float | None:
    if not _NUMBER.fullmatch(text) or text[-1].isalpha() or text[-1] == "%":
        return None
    other = "," if mark == "." else "."
    if _GROUPED[mark].fullmatch(text):
        text = text.replace(other, "")
    if other in text or text.count(mark) > 1:
        return None
    return float(text.replace(mark, "."))
