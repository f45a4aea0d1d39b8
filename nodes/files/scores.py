"""Scores as people write them: 4.5, 4,5, 90%, 4/5, ★★★★☆, Very good and n/a."""

import math
import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from nodes.community.spelling import ascii_digits
from nodes.community.values import NO_SCORE, PLAIN_CRITERION, SCORE_STEPS, normal_name
from nodes.files.options import OTHER_COLUMNS, UNIT_SCALE, FileOptions, Scale
from nodes.files.remedies import Blank, FileError, Remedy
from nodes.files.sheet import BadCells, Column, Notes, Unsettled, folded, is_blank, is_error, quoted

Steps = NDArray[np.uint16]

_NUMBER = re.compile(
    r"[+-]?(?:(?:\d+(?:[.,]\d+)*[.,]?|[.,]\d+)(?:e[+-]?\d+)?%?|(?-i:NaN|nan|NAN)|inf|infinity)",
    re.IGNORECASE,
)
_STARS = re.compile(r"(?P<full>[★⭐✭✮✯]*)(?P<half>½?)(?P<empty>[☆✩]*)")
_WITH_UNIT = re.compile(
    r"(?P<number>\d{1,3}(?:[.,]\d+)?) ?(?:(?:/|of|out of) ?(?P<top>[456]|10|20|100)(?: stars)?"
    r"|points?|pts|(?P<stars>-?stars?|[*★⭐]))",
    re.IGNORECASE,
)
_TYPESET = str.maketrans(
    "−－＋．，％٫٬،٪", "--+.,%.,,%", "\ufe0f\u200e\u200f\u061c\u202a\u202b\u202c"
)
_SLASHED = re.compile(r"[۰-۹٠-٩]+/[۰-۹٠-٩]+")
"""Persian writes 4.5 with a slash, so in these digits it need not be four out of five."""
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
"""Numbers with their thousands set apart, by the decimal mark that goes with them."""
_USUAL_TOPS = (1, 5, 10)
_SUGGESTED_TOPS = (*_USUAL_TOPS, 100)
_MOST_PLACEHOLDERS = 2
"""More different numbers than this outside a scale do not all stand for "not rated"."""
_STATED_SCALE = re.compile(r"[(\[ ](\d{1,2}) ?(?:-|–|to|\.\.) ?(\d{1,3})\b")
_LOWER_IS_BETTER = re.compile(
    r"\b(1 ?(=|is) ?best|lower is better|latency|risk|delay|(defect|error|failure|return) rate"
    r"|days|hours|minutes|seconds|ms)\b"
)
_DURATION = re.compile(r"\b(time|duration)\b")
"""Response time may be rated in stars, but numbers beyond every usual scale are measurements."""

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
_AS_ONE_SPELLING = str.maketrans("_\u200cيك", "  یک")
"""Persian is typed with spaces or half-spaces, and with an Arabic keyboard's yeh and kaf."""
OWN_WORDS = Remedy("to list every step of your own scale, worst first", words=Blank("WORD,..."))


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
    """NaN and inf count, so that a row or a column with them is not taken for text."""
    return _NUMBER.fullmatch(_tidy(cell)) is not None


def is_whole(cell: str) -> bool:
    return cell.strip().removesuffix(".0").isdecimal()


def is_numeric_score(cell: str) -> bool:
    """Whether it is a number, or one with a unit, such as 4/5, 4 stars or ★★★★☆."""
    text = _tidy(cell)
    return bool(_NUMBER.fullmatch(text) or _with_unit(text) or _SLASHED.fullmatch(text))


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
    found = (_plain_number(cell) for cell, _ in column.commonest)
    return [number for number in found if number is not None]


def _plain_number(cell: str) -> float | None:
    return _number(_tidy(cell).replace(",", "."), ".")


def without_missing(column: Column, missing: Sequence[str | float]) -> Column:
    """With an empty cell wherever it says "not rated". The number 0 also matches 0.0."""
    if not missing:
        return column
    marks = {_missing_key(str(value)) for value in missing}
    values = ["" if _missing_key(cell) in marks else cell for cell in column.values]
    return replace(column, values=values)


def is_missing(cell: str, missing: Sequence[str | float]) -> bool:
    return any(_missing_key(cell) == _missing_key(str(value)) for value in missing)


def _missing_key(cell: str) -> str | float:
    number = _plain_number(cell)
    return folded(_tidy(cell)) if number is None else number


def read_scores(
    scored: Sequence[ScoreColumn], options: FileOptions, delimiter: str | None, notes: Notes
) -> tuple[Steps, dict[str, Scale]]:
    """A row for each row and a column for each of `scored`; and `Table.scales`."""
    cells = [each.column for each in scored]
    mark = options.decimal or _decimal_mark(cells, delimiter)
    notes.found("scale", "{:g} is the worst score and {:g} the best".format(*options.plain_scale))
    if mark == ",":
        notes.found("decimal mark", "comma")
    worded = [each for each in scored if holds_words(each.column, options.words)]
    numeric = [each for each in scored if each not in worded]
    vocabulary = {_word(cell) for each in worded for cell, _ in each.column.commonest}
    kept, scales = [], {}
    for each in scored:
        each.column.require_no_errors(lambda cell: not is_blank(cell))
        if each in worded:
            steps = _word_steps(each, vocabulary, options.words)
            notes.found(f"words of {quoted(each.heading)}", ", ".join(step[0] for step in steps))
            read = each.column.parsed(partial(_read_word, steps=steps, scored=each, given=options))
        else:
            read = each.column.parsed(_NumberReader(each, numeric, mark, options).read)
        _warn_of_no_score(each, [step for step, _ in read], notes)
        kept.append(np.array([step for step, _ in read], np.uint16)[each.column.codes])
        if scale := next((scale for _, scale in read if scale), None):
            scales[each] = scale
            if scale != options.plain_scale:
                notes.found(f"scale of {quoted(each.heading)}", "{:g}:{:g}".format(*scale))
    unsure = {each: scales[each] for each in numeric if each in scales and each.scale is None}
    _warn_of_doubts(unsure, options, notes)
    first = {each.name: scales[each] for each in reversed(scales)}
    return np.column_stack(kept), {name: s for name, s in first.items() if s != UNIT_SCALE}


def _warn_of_no_score(scored: ScoreColumn, steps: list[int], notes: Notes) -> None:
    for value, step in zip(scored.column.values, steps, strict=True):
        if step == NO_SCORE and value.strip():
            what = f"{quoted(value)} under {quoted(scored.heading)}"
            notes.warn(f"{scored.column.where(value)}: {what} counts as no score")
            return


def _warn_of_doubts(scales: dict[ScoreColumn, Scale], options: FileOptions, notes: Notes) -> None:
    highest = max((n for each in scales for n in _sample_numbers(each.column)), default=np.nan)
    for each, (worst, best) in scales.items():
        if doubt := _doubt(each, (worst, best), highest, options):
            own = Blank(shlex.quote(f"{each.heading}=WORST:BEST"))
            notes.warn(
                f"{doubt}; they were read from {worst:g}, the worst, to {best:g}",
                Remedy("if that is wrong", scale=own),
            )


def _doubt(scored: ScoreColumn, scale: Scale, highest: float, given: FileOptions) -> str | None:
    """Why a column may not be on the scale on which it was read."""
    where, heading = f"under {quoted(scored.heading)}", folded(scored.heading).replace("_", " ")
    if scale[0] < scale[1] and _LOWER_IS_BETTER.search(heading):
        return f"lower numbers may be better {where}"
    if "%" in _tidy("".join(scored.column.values)):
        if max(given.plain_scale) not in (1, 100) or min(given.plain_scale) != 0:
            return f"the percentages {where} do not follow the file's scale"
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


def _tidy(cell: str) -> str:
    """Without padding, the apostrophe that keeps a cell as text, or typeset signs."""
    text = cell.strip().removeprefix("'")
    if not text.isascii():
        text = text.translate(_TYPESET).strip()
        text = text if _SLASHED.fullmatch(text) else ascii_digits(text)
    return text[:-1].rstrip() + "%" if text.endswith("%") else text


def _word(cell: str) -> str:
    """Very good, VERY_GOOD and 4 - Very good are all the same word."""
    text = folded(cell[:200]).removeprefix("'").translate(_AS_ONE_SPELLING)
    return _NUMBERED.sub("", " ".join(text.split()))


def _word_steps(
    scored: ScoreColumn, vocabulary: set[str], given: Sequence[str] | None
) -> list[list[str]]:
    """The column's scale. Where several fit, the words in the file's other columns decide."""
    if given and holds_given_words(scored.column, given):
        return [[_word(word)] for word in given]
    spellings = {_word(cell): cell for cell, _ in scored.column.commonest}
    used = {*spellings}
    # A few cells in unknown words are bad rows. Many of them show an unknown scale.
    if not scored.column.mostly(lambda cell: not is_word(cell)):
        used &= _KNOWN_WORDS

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
    readings = {places(scale, used): scale for scale in reversed(best)}
    if len(readings) == 1:
        return best[0]
    remedies = [
        Remedy("if these are the steps", words=[min(used & {*step}, default=step[0]) for step in s])
        for s in reversed(readings.values())
    ]
    error = Unsettled(
        f"the words under {quoted(scored.heading)}, {quoted(', '.join(sorted(used)))}, fit "
        f"{'several usual scales' if best else 'no usual scale'}",
        *remedies,
        OWN_WORDS,
    )
    raise BadCells(scored.column, next(iter(spellings.values())), error, bool)


def _read_word(
    cell: str, steps: list[list[str]], scored: ScoreColumn, given: FileOptions
) -> tuple[int, Scale | None]:
    worst, best = (1, len(steps))
    if scored.scale and scored.scale[0] > scored.scale[1]:
        worst, best = best, worst
    for number, step in enumerate(steps, 1):
        if _word(cell) in step:
            return round((number - worst) / (best - worst) * SCORE_STEPS), (worst, best)
    if is_blank(cell):
        return NO_SCORE, None
    known = ",".join(step[0] for step in steps)
    raise FileError(
        f"the score {quoted(cell)} is not one of {known!r}", _not_rated([cell], given), OWN_WORDS
    )


def _not_rated(cells: Sequence[str], given: FileOptions, **more: object) -> Remedy:
    values = [cell.strip() for cell in cells]
    when = f"if {' and '.join(map(quoted, values))} mean{'s' * (len(values) == 1)} not rated"
    return Remedy(when, **more, missing=[*given.missing, *values])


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


class _NumberReader:
    """Reads one column of numbers, and works out which options would read a refused cell."""

    def __init__(
        self,
        scored: ScoreColumn,
        numeric: Sequence[ScoreColumn],
        mark: str | None,
        options: FileOptions,
    ) -> None:
        self._scored, self._mark, self._options = scored, mark, options
        self._scale = scored.scale or options.plain_scale
        self._on_plain_scale = [each.column for each in numeric if each.scale is None]

    def read(self, cell: str) -> tuple[int, Scale | None]:
        """The score as it is kept, and the scale that it was on."""
        if is_blank(cell):
            return NO_SCORE, None
        written, mark = _tidy(cell) or cell, self._mark
        if mark == "/":
            written, mark = ascii_digits(written).replace("/", "."), "."
        text, (worst, best) = _number_and_scale(written, self._scored, self._options)
        marks = [mark] if mark and text == written.removesuffix("%") else [".", ","]
        readings = {number for each in marks if (number := _number(text, each)) is not None}
        inside = [number for number in readings if min(worst, best) <= number <= max(worst, best)]
        if len(inside) == 1:
            return round((inside[0] - worst) / (best - worst) * SCORE_STEPS), (worst, best)
        if inside:
            raise Unsettled(
                f"{self._the_score(cell)} could be {min(inside):g} or {max(inside):g}",
                *(Remedy(f"if it is {_number(text, each):g}", decimal=each) for each in marks),
            )
        if readings:
            raise self._outside(cell, worst, best)
        raise self._unreadable(cell, text)

    def _the_score(self, cell: str) -> str:
        scored = self._scored
        named = folded(scored.criterion) != PLAIN_CRITERION or bool(scored.subject)
        return f"the score {quoted(cell)}" + f" for {quoted(scored.heading)}" * named

    def _unreadable(self, cell: str, text: str) -> FileError:
        what, not_rated = self._the_score(cell), _not_rated([cell], self._options)
        if _SLASHED.fullmatch(text):
            slash = Remedy("if the slash is the decimal mark", decimal="/")
            return Unsettled(f"{what} could be a decimal or a fraction", slash)
        if not is_number(text):
            cause = f"{what} is not a plain number; write it as in 4, 4.5 or 90%"
            return FileError(cause, not_rated)
        if self._mark and re.search("[.,]", text):
            return FileError(f"{what} is not a finite number with the decimal mark {self._mark!r}")
        return FileError(f"{what} is not a finite number", not_rated)

    def _outside(self, cell: str, worst: float, best: float) -> FileError:
        what = self._the_score(cell)
        if "%" in _tidy(cell):
            return FileError(f"{what} is outside {worst:g}% to {best:g}%; correct it")
        cause = f"{what} is outside the scale {worst:g}:{best:g}"
        if cell not in self._strays:
            return FileError(cause)
        return (Unsettled if self._has_another_scale else FileError)(cause, *self._scale_remedies)

    @cached_property
    def _numbers(self) -> dict[str, float]:
        """The cells that are finite numbers and show no scale of their own."""
        numbers = {}
        for cell in self._scored.column.values:
            text, top = _with_unit(_tidy(cell)) or (_tidy(cell), None)
            marks = [self._mark] if self._mark in (".", ",") else [".", ","]
            readings = [n for mark in marks if (n := _number(text, mark)) is not None]
            if readings and top is None and math.isfinite(readings[0]):
                numbers[cell] = readings[0]
        return numbers

    @cached_property
    def _strays(self) -> dict[str, float]:
        """The cells that are plain numbers outside the scale."""
        low, high = sorted(self._scale)
        return {cell: n for cell, n in self._numbers.items() if not low <= n <= high}

    @cached_property
    def _has_another_scale(self) -> bool:
        """Whether the scale is at fault, and not a few cells. A 1 alone is no sign of 0 to 1."""
        inside = {number for cell, number in self._numbers.items() if cell not in self._strays}
        if self._scale == UNIT_SCALE and inside in ({0}, {1}):
            return True
        return not self._scored.column.mostly(lambda cell: cell not in self._strays)

    @cached_property
    def _scale_remedies(self) -> list[Remedy]:
        """Placeholders such as 0 and 99 come first, as a scale that took them in would mislead."""
        numbers, options = [*self._numbers.values()], self._options
        (worst, best), scale = self._rescaled(_usual_scale(numbers))
        wider = Remedy(f"if {worst:g} is the worst score and {best:g} the best", scale=scale)
        if self._scale == UNIT_SCALE and self._has_another_scale:
            rated = _usual_scale([number for number in numbers if number])
            if min(numbers) == 0 and rated[0] == 1:
                return [_not_rated(["0"], options, scale=self._rescaled(rated)[1]), wider]
            return [wider]
        strays = {number: cell for cell, number in self._strays.items()}
        are_few = len(strays) <= _MOST_PLACEHOLDERS and len(strays) < len({*numbers})
        if not (are_few and all(number.is_integer() for number in strays)):
            return [wider]
        is_far = self._scale != UNIT_SCALE and max(worst, best) > 2 * max(self._scale)
        return [_not_rated([*strays.values()], options), *([] if is_far else [wider])]

    def _rescaled(self, scale: Scale) -> tuple[Scale, Scale | dict[str, Scale]]:
        """The scale to suggest, and the whole option with it: for this column, or for the file."""
        scored, given = self._scored, dict(self._options.scales)
        others = [each for each in self._on_plain_scale if each is not scored.column]
        tops = [_usual_scale(found)[1] for each in others if (found := _sample_numbers(each))]
        if self._scale == UNIT_SCALE:  # The file's scale is that of its smallest scores.
            is_own = any(1 < top < scale[1] / 2 for top in tops)
        else:
            is_own = any(is_within(each, self._scale) for each in others) and not scored.subject
        heading = folded(scored.heading).replace("_", " ")
        is_duration = _DURATION.search(heading) and scale[1] > _SUGGESTED_TOPS[-1]
        if is_duration or _LOWER_IS_BETTER.search(heading):
            scale, is_own = (scale[1], scale[0]), bool(others)
        if not (is_own or scored.scale):
            given[OTHER_COLUMNS] = scale
            return scale, given if len(given) > 1 else scale
        if given.get(OTHER_COLUMNS) == UNIT_SCALE:
            del given[OTHER_COLUMNS]
        kept = {name: s for name, s in given.items() if folded(name) != folded(scored.heading)}
        return scale, kept | {scored.heading: scale}


def _usual_scale(numbers: Sequence[float]) -> Scale:
    """The smallest of the usual scales that holds these numbers, or else their own range."""
    finite = [*filter(math.isfinite, numbers)]
    low, high = min(finite, default=0), max(map(abs, finite), default=1)
    top = next((each for each in _SUGGESTED_TOPS if each >= high), math.ceil(high))
    return -top if low < 0 else int(low >= 1 and 1 < top <= _USUAL_TOPS[-1]), top


def _number(text: str, mark: str) -> float | None:
    if not _NUMBER.fullmatch(text) or text[-1].isalpha() or text[-1] == "%":
        return None
    other = "," if mark == "." else "."
    if _GROUPED[mark].fullmatch(text):
        text = text.replace(other, "")
    if other in text or text.count(mark) > 1:
        return None
    return float(text.replace(mark, "."))
