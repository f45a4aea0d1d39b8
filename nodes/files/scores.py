"""Scores as people write them: 4.5, 4,5, 90%, 4/5, ★★★★☆, Very good and n/a."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from nodes.community.values import NO_SCORE, PLAIN_CRITERION, SCORE_STEPS, normal_name
from nodes.files.options import UNIT_SCALE, FileOptions, Scale
from nodes.files.sheet import Column, Notes, folded, is_blank, is_error, quoted
from overlay.errors import BadInput

Steps = NDArray[np.uint16]

_NUMBER = re.compile(
    r"[+-]?(?:(?:\d+(?:[.,]\d+)*[.,]?|[.,]\d+)(?:e[+-]?\d+)?%?|nan|inf|infinity)", re.IGNORECASE
)
_STARS = re.compile(r"(?P<full>[★⭐✭✮✯]*)(?P<half>½?)(?P<empty>[☆✩]*)")
_WITH_UNIT = re.compile(
    r"(?P<number>\d{1,3}(?:[.,]\d+)?) ?(?:(?:/|of|out of) ?(?P<top>[456]|10|20|100)(?: stars)?"
    r"|points?|pts|(?P<stars>-?stars?|[*★⭐]))",
    re.IGNORECASE,
)
_TYPESET = str.maketrans("−－＋．，％", "--+.,%", "\ufe0f")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
"""Numbers with their thousands set apart, by the decimal mark that goes with them."""
_USUAL_TOPS = (1, 5, 10)
_STATED_SCALE = re.compile(r"[(\[ ](\d{1,2}) ?(?:-|–|to|\.\.) ?(\d{1,3})\b")
_LOWER_IS_BETTER = re.compile(
    r"\b(1 ?(=|is) ?best|lower is better|latency|risk|delay|(defect|error|failure|return) rate"
    r"|days|hours|minutes|seconds|ms)\b"
)

_WORD_SCALES = [
    [step.split("|") for step in scale.split(",")]
    for scale in (
        *(
            f"very {bad}|extremely {bad}|strongly {bad},{bad}|somewhat {bad},neutral|undecided"
            f"|neither {good} nor {bad}|neither {bad} nor {good},{good}|somewhat {good},"
            f"very {good}|extremely {good}|strongly {good}"
            for bad, good in (
                ("dissatisfied", "satisfied"),
                ("unsatisfied", "satisfied"),
                ("disagree", "agree"),
                ("unlikely", "likely"),
                ("unhappy", "happy"),
            )
        ),
        "very poor|very bad|terrible,poor|bad,fair|average|neutral|ok|okay|acceptable,good,"
        "very good|excellent",
        "poor,fair,good,very good,excellent",
        "terrible,poor,average,very good,excellent",
        "poor|very poor,below average,average,above average|good,excellent",
        "never,rarely|seldom,sometimes,often|usually,always",
        "no|false|n|fail,yes|true|y|pass",
    )
]
"""Each is a list of steps, worst first, and each step is the ways to say it."""
_KNOWN_WORDS = {word for scale in _WORD_SCALES for step in scale for word in step}
_NUMBERED = re.compile(r"^\d+ ?[-–=:.(] ?(?=[^\W\d])|(?<=[^\W\d])\)$| \(\d+\)$")


@dataclass(frozen=True)
class ScoreColumn:
    """A column of scores, and what they are scores of."""

    column: Column
    heading: str
    """Or what --columns calls it."""
    criterion: str
    """As it was spelled."""
    subject: str
    """In a wide sheet, the service, rater or time that the column is for; else empty."""
    scale: Scale | None
    """The scale that was given for this column by name."""

    @property
    def name(self) -> str:
        return normal_name(self.criterion, "criterion")


def is_number(cell: str) -> bool:
    """NaN and inf count, so that they are refused as scores and not skipped as text."""
    return _NUMBER.fullmatch(_tidy(cell)) is not None


def is_whole(cell: str) -> bool:
    return cell.strip().removesuffix(".0").isdecimal()


def is_numeric_score(cell: str) -> bool:
    """Whether it is a number, or one with a unit, such as 4/5, 4 stars or ★★★★☆."""
    return is_number(cell) or _with_unit(_tidy(cell)) is not None


def is_word(cell: str, words: Sequence[str] | None = None) -> bool:
    """Whether it is a step of a usual scale in words, or one of `words`."""
    return _word(cell) in _KNOWN_WORDS or _word(cell) in map(_word, words or ())


def is_score(cell: str, words: Sequence[str] | None = None) -> bool:
    return is_numeric_score(cell) or is_word(cell, words)


def holds_numbers(column: Column) -> bool:
    """Errors count, so that they are refused as scores and not skipped as text."""
    return column.mostly(lambda cell: is_numeric_score(cell) or is_error(cell))


def holds_words(column: Column, words: Sequence[str] | None) -> bool:
    """Whether half or more of its different cells are scores in words."""
    cells = [cell for cell, _ in column.commonest]
    return 2 * sum(is_word(cell, words) for cell in cells) >= len(cells) > 0


def holds_yes_or_no(column: Column) -> bool:
    return column.mostly(lambda cell: any(_word(cell) in step for step in _WORD_SCALES[-1]))


def holds_given_words(column: Column, words: Sequence[str] | None) -> bool:
    return column.mostly(lambda cell: _word(cell) in map(_word, words or ()))


def is_within(column: Column, scale: Scale) -> bool:
    return all(min(scale) <= number <= max(scale) for number in _sample_numbers(column))


def _sample_numbers(column: Column) -> list[float]:
    """The plain numbers among a column's commonest cells."""
    found = (_number(_tidy(cell).replace(",", "."), ".") for cell, _ in column.commonest)
    return [number for number in found if number is not None]


def read_scores(
    scored: Sequence[ScoreColumn], options: FileOptions, delimiter: str | None, notes: Notes
) -> tuple[Steps, dict[str, Scale]]:
    """A row for each row and a column for each of `scored`; and `Table.scales`."""
    cells = [each.column for each in scored]
    mark = options.decimal or _decimal_mark(cells, delimiter)
    notes.found("scale", "{:g} is the worst score and {:g} the best".format(*options.plain_scale))
    if mark == ",":
        notes.found("decimal mark", "comma")
    worded = [column for column in cells if holds_words(column, options.words)]
    vocabulary = {_word(cell) for column in worded for cell, _ in column.commonest}
    kept, scales = [], {}
    for each in scored:
        column = each.column
        column.require_no_errors(lambda cell: not is_blank(cell))
        if column in worded:
            steps = _word_steps(each, vocabulary, options.words)
            notes.found(f"words of {each.heading!r}", ", ".join(step[0] for step in steps))
            read = column.parsed(partial(_read_word, steps=steps, scored=each))
        else:
            read = column.parsed(partial(_read_number, scored=each, mark=mark, options=options))
        for value, (step, _) in zip(column.values, read, strict=True):
            if step == NO_SCORE and value.strip():
                line = column.line_of(value)
                notes.warn(f"line {line}: {value!r} under {each.heading!r} counts as no score")
                break
        kept.append(np.array([step for step, _ in read], np.uint16)[column.codes])
        if scale := next((scale for _, scale in read if scale), None):
            scales[each] = scale
            if scale != options.plain_scale:
                notes.found(f"scale of {each.heading!r}", "{:g}:{:g}".format(*scale))
    unsure = [each for each in scales if each.column not in worded and each.scale is None]
    highest = max((n for each in unsure for n in _sample_numbers(each.column)), default=np.nan)
    for each in unsure:
        if doubt := _doubt(each, scales[each], highest, options):
            notes.warn(
                "{}; they were read from {:g}, the worst, to {:g}. ".format(doubt, *scales[each])
                + f"If that is wrong, give {_own_scale_flag(each)}"
            )
    first = {each.name: scales[each] for each in reversed(scales)}
    return np.column_stack(kept), {name: s for name, s in first.items() if s != UNIT_SCALE}


def _doubt(scored: ScoreColumn, scale: Scale, highest: float, given: FileOptions) -> str | None:
    """Why a column may not be on the scale on which it was read."""
    where, heading = f"under {scored.heading!r}", folded(scored.heading).replace("_", " ")
    if scale[0] < scale[1] and _LOWER_IS_BETTER.search(heading):
        return f"lower numbers may be better {where}"
    if "%" in _tidy("".join(scored.column.values)):
        if max(given.plain_scale) not in (1, 100) or min(given.plain_scale) != 0:
            return f"the percentages {where} do not follow the plain --scale"
    elif scale not in (given.plain_scale, (1, 5), (0, 100)):
        return f"the scores {where} do not show their lowest step"
    stated = _STATED_SCALE.search(heading)
    if stated and max(map(float, stated.groups())) != max(scale):
        return f"the scores {where} are said to be on another scale"
    top = max(_sample_numbers(scored.column), default=np.nan)
    usual = next((each for each in _USUAL_TOPS if each >= top and each > min(scale)), np.inf)
    if not scored.subject and usual < highest and 2 * usual <= max(scale):
        return f"the scores {where} reach only {top:g}, while others reach {highest:g}"
    return None


def _own_scale_flag(scored: ScoreColumn) -> str:
    return f"--scale {scored.heading + '=WORST:BEST'!r}"


def _tidy(cell: str) -> str:
    """Without padding, the apostrophe that keeps a cell as text, or typeset signs."""
    text = cell.strip().removeprefix("'")
    if not text.isascii():
        text = text.translate(_TYPESET)
    return text[:-1].rstrip() + "%" if text.endswith("%") else text


def _word(cell: str) -> str:
    """Very good, VERY_GOOD and 4 - Very good are all the same word."""
    return _NUMBERED.sub(
        "", " ".join(folded(cell[:200]).removeprefix("'").replace("_", " ").split())
    )


def _word_steps(
    scored: ScoreColumn, vocabulary: set[str], given: Sequence[str] | None
) -> list[list[str]]:
    """The column's scale. Where several fit, the words in the file's other columns decide."""
    if given and holds_given_words(scored.column, given):
        return [[_word(word)] for word in given]
    used = {_word(cell) for cell, _ in scored.column.commonest}

    def places(scale: list[list[str]], words: set[str]) -> frozenset[tuple[str, int]]:
        return frozenset((w, place) for place, step in enumerate(scale) for w in words & {*step})

    # Two words on one step, such as Agree and Somewhat agree, show a scale with more steps.
    fitting = [
        scale
        for scale in _WORD_SCALES
        if len(found := places(scale, used)) == len(used)
        and (len(scale) == 2 or len({place for _, place in found}) == len(used))
    ]
    covered = [len({place for _, place in places(scale, vocabulary)}) for scale in fitting]
    best = [scale for scale, count in zip(fitting, covered, strict=True) if count == max(covered)]
    if len({places(scale, used) for scale in best}) != 1:
        raise BadInput(
            f"the words under {scored.heading!r}, {quoted(', '.join(sorted(used)))}, fit "
            f"{'several usual scales' if best else 'no usual scale'}; list every step, worst "
            "first, with --words, or skip the column with - in --columns"
        )
    return best[0]


def _read_word(cell: str, steps: list[list[str]], scored: ScoreColumn) -> tuple[int, Scale | None]:
    worst, best = (1, len(steps))
    if scored.scale and scored.scale[0] > scored.scale[1]:
        worst, best = best, worst
    for number, step in enumerate(steps, 1):
        if _word(cell) in step:
            return round((number - worst) / (best - worst) * SCORE_STEPS), (worst, best)
    if is_blank(cell):
        return NO_SCORE, None
    known = ",".join(step[0] for step in steps)
    raise BadInput(f"the score {quoted(cell)} is not one of {known!r}; list them all with --words")


def _decimal_mark(columns: Sequence[Column], delimiter: str | None) -> str | None:
    """The mark that the file's scores show, or None if they leave 1,234 open."""
    cells = [_tidy(value) for column in columns for value in column.values]
    cells = [cell for cell in cells if not cell[:1].isalpha()]
    shown = [
        mark
        for mark, other in (".,", ",.")
        if any(mark in cell and not _GROUPED[other].fullmatch(cell) for cell in cells)
    ]
    if len(shown) == 1:
        return shown[0]
    return "." if not shown and delimiter != ";" and not any("," in c for c in cells) else None


def _with_unit(text: str) -> tuple[str, int | None] | None:
    """The number in 4/5, 4 stars or ★★★★☆, and the best score if the text shows it."""
    if match := _WITH_UNIT.fullmatch(text):
        return match["number"], int(match["top"]) if match["top"] else None
    if text and (stars := _STARS.fullmatch(text.replace(" ", ""))):
        number = len(stars["full"]) + len(stars["half"]) / 2
        return f"{number:g}", len(stars[0]) if stars["full"] and stars["empty"] else None
    return None


def _number_and_scale(text: str, scored: ScoreColumn, options: FileOptions) -> tuple[str, Scale]:
    """A cell that shows its own scale keeps it, unless the given scale agrees with it."""
    scale = scored.scale or options.plain_scale
    if text.endswith("%"):
        if sorted(scale) == [0, 1] or (scored.scale and max(scale) <= 1):
            return text[:-1], (100 * scale[0], 100 * scale[1])
        return text[:-1], scale if scored.scale or scale == (100, 0) else (0, 100)
    if text[-1].isdigit() and "/" not in text and "f" not in text.lower():
        return text, scale
    number, top = _with_unit(text) or (text, None)
    if top is None and scale == UNIT_SCALE and re.search("star|[*★⭐✭✮✯]", text.lower()):
        top = 5
    if top is None or top == max(scale):
        return number, scale
    return number, (int(top <= 10), top)


def _read_number(
    cell: str, scored: ScoreColumn, mark: str | None, options: FileOptions
) -> tuple[int, Scale | None]:
    """The score as it is kept, and the scale that it was on."""
    if is_blank(cell):
        return NO_SCORE, None
    text, (worst, best) = _number_and_scale(_tidy(cell) or cell, scored, options)
    marks = [mark] if mark and text == _tidy(cell).removesuffix("%") else [".", ","]
    readings = {number for each in marks if (number := _number(text, each)) is not None}
    inside = [number for number in readings if min(worst, best) <= number <= max(worst, best)]
    if len(inside) == 1:
        return round((inside[0] - worst) / (best - worst) * SCORE_STEPS), (worst, best)
    named = folded(scored.criterion) != PLAIN_CRITERION or bool(scored.subject)
    what = f"the score {quoted(cell)}" + f" for {scored.heading!r}" * named
    if inside:
        raise BadInput(
            f"{what} could be {min(inside):g} or {max(inside):g}; "
            "say which with --decimal point or --decimal comma"
        )
    skip = ", or skip the column with - in --columns" * named
    if readings and "%" in _tidy(cell):
        raise BadInput(f"{what} is outside {worst:g}% to {best:g}%; correct it{skip}")
    if readings:
        own = f", or this column's with {_own_scale_flag(scored)}" * named
        raise BadInput(
            f"{what} is outside the scale {worst:g}:{best:g}; "
            f"give the file's with --scale=LOW:HIGH{own}{skip}"
        )
    if not is_number(text):
        raise BadInput(
            f"{what} is not a plain number; write it as in 4, 4.5 or 90%, "
            f"or list a scale of words with --words{skip}"
        )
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
