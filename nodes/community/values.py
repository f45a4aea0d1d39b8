"""Names, scores and times: how people spell them, and the one form in which they are kept."""

import math
import os
import re
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

from overlay import limits, wire
from overlay.errors import BadInput, OverLimit
from overlay.platform import date_time
from overlay.supersession import TAG_BYTES

SCORE_STEPS = 10_000
"""Scores are kept as whole numbers of ten-thousandths."""

NO_SCORE = 0xFFFF
"""Stands for a criterion that an entry leaves out."""

PLAIN_CRITERION = "score"
"""The criterion of a score given without one."""

POOLED_CRITERION = "(others)"
"""Where a community has more criteria than a record may, the least shared are averaged as this."""

Ends: TypeAlias = tuple[float, float]
"""A scale's worst score and its best."""

OTHER_CRITERIA = "*"
"""In a mapping from criteria to their scales, this stands for those that it does not name."""

LATEST_TIME_MS = 253_402_300_799_999
"""The end of the year 9999. Times run from 1970 to here."""

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_BROKEN = re.compile(r"[\ud800-\udfff]")
_PLAIN = re.compile(r"[\n -@\[-~]*")
_DURATION = re.compile(r"(\d+(?:\.\d+)?)\s*([smhd]?)")
_SECONDS = {"": 1, "s": 1, "m": 60, "h": 3_600, "d": 86_400}


def normal_name(text: str, what: str) -> str:
    """The form in which names match. `what` says whose name it is, for the error."""
    if not isinstance(text, str):
        raise BadInput(f"the {what} name must be text, not {text!r}")
    if text.isascii():
        name = text.lower().strip()
    else:
        parts = _unassigned().split(text)
        parts[::2] = map(_folded, parts[::2])
        name = "".join(parts).strip()
    if not name:
        raise BadInput(f"the {what} name is empty")
    if len(name) > limits.NAME_CHARACTERS:
        raise OverLimit(
            f"the {what} name {name[:20]!r}... has {len(name)} characters; "
            f"the limit is {limits.NAME_CHARACTERS}"
        )
    if _CONTROL.search(name):
        raise BadInput(f"the {what} name {name!r} has a control character or a broken one")
    return name


def _folded(text: str) -> str:
    # Case folding can undo NFKC, and a kept name must normalise to itself.
    name = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", text).casefold())
    return unicodedata.normalize("NFKC", name.casefold())


@cache
def _unassigned() -> re.Pattern[str]:
    """Characters that Unicode 14 lacks. They are left as they are, as Python 3.11 leaves them.

    Unicode never changes how an assigned character folds, so a name is the same in every Python.
    """
    ranges = Path(__file__).with_name("unassigned-in-unicode-14.txt").read_text("ascii")
    characters = re.sub(r"(\w+)\s*", lambda code: chr(int(code[1], 16)), ranges)
    return re.compile(f"([{characters}]+)")


def spelling_of(text: str, name: str) -> str | None:
    """`text` as it should be shown, if that is not its normal form `name`."""
    shown = text.strip()
    return shown if shown != name and len(shown) <= limits.NAME_CHARACTERS else None


def free_text(text: str | None, what: str, limit: int = limits.TEXT_CHARACTERS) -> str:
    """A comment, reply, reference or label, trimmed. Whatever shows it must keep it inert."""
    text = wire.text("" if text is None else text, what, limit).strip()
    if _BROKEN.search(text):
        raise BadInput(f"{what} has a broken character; is it in another encoding than UTF-8?")
    return text


def qualified_name(name: str, importer: str) -> str:
    """An imported rater's name, told apart from others of that name and still within the limit."""
    suffix = f"@{importer[:12]}"
    return name[: limits.NAME_CHARACTERS - len(suffix)] + suffix


def number_in(value: float | str, low: float, high: float, what: str) -> float:
    """`value` as a float in low..high."""
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if math.isnan(number):
        raise BadInput(f"{what} is {value!r}, which is not a number")
    if not low <= number <= high:
        raise BadInput(f"{what} is {value}, outside the range {low:g}..{high:g}")
    return number


def score_steps(score: float | str, criterion: str, ends: Ends = (0, 1)) -> int:
    """A score on the scale with these ends, as it is kept."""
    what = "the score" if criterion == PLAIN_CRITERION else f"the score for {criterion!r}"
    worst, best = ends
    number = number_in(score, min(ends), max(ends), what)
    return round((number - worst) / (best - worst) * SCORE_STEPS)


def entry_scales(
    scores: float | Mapping[str, float], scale: Ends | Mapping[str, Ends] | None
) -> dict[str, Ends]:
    """For each criterion of a rating that `scale` covers, the ends of its scale."""
    if scale is None:
        return {}
    given = scores if isinstance(scores, Mapping) else [PLAIN_CRITERION]
    criteria = [normal_name(name, "criterion") for name in given]
    by_name = scale if isinstance(scale, Mapping) else {OTHER_CRITERIA: scale}
    scales = {normal_name(name, "criterion"): _ends(ends) for name, ends in by_name.items()}
    found = {name: scales.get(name, scales.get(OTHER_CRITERIA)) for name in criteria}
    return {name: ends for name, ends in found.items() if ends}


def _ends(scale: Any) -> Ends:
    with suppress(TypeError, ValueError, OverflowError):
        worst, best = map(float, () if isinstance(scale, str) else scale)
        if 0 < abs(best - worst) < math.inf:
            return worst, best
    raise BadInput(f"a scale is two different numbers, the worst score and the best, not {scale!r}")


def entry_steps(
    scores: float | Mapping[str, float], scale: Ends | Mapping[str, Ends] | None = None
) -> dict[str, int]:
    """A rating's scores by criterion, as they are kept. Without a scale, a score is in 0..1."""
    given = scores if isinstance(scores, Mapping) else {PLAIN_CRITERION: scores}
    scales, steps = entry_scales(scores, scale), {}
    for text, score in given.items():
        name = normal_name(text, "criterion")
        steps[name] = score_steps(score, text, scales.get(name, (0, 1)))
    if not given:
        raise BadInput("a rating needs at least one score")
    if len(steps) < len(given):
        raise BadInput("a criterion is given twice")
    if len(steps) > limits.CRITERIA:
        raise OverLimit(f"a rating has {len(steps)} criteria; the limit is {limits.CRITERIA}")
    return steps


def parse_tag(id_: str) -> bytes:
    with suppress(ValueError, TypeError):
        if len(tag := bytes.fromhex(id_)) == TAG_BYTES:
            return tag
    raise BadInput(f"{id_!r} is not an id as `rate` and `import` give, which is 16 hex digits")


def path_of(value: object) -> Path:
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(text, str) or "\0" in text:
        raise BadInput(f"a file is named by its path, not by {value!r}")
    return Path(text)


def parse_time(value: float | str | datetime) -> float:
    """Unix seconds, from Unix seconds or ISO 8601 (UTC where no zone is given)."""
    if isinstance(value, str):
        try:
            value = float(value)
        except ValueError:
            try:
                value = datetime.fromisoformat(str(value).strip())
            except ValueError:
                raise BadInput(f"the time {value!r} is neither ISO 8601 nor Unix seconds") from None
    if isinstance(value, datetime):
        value = (value if value.tzinfo else value.replace(tzinfo=UTC)).timestamp()
    return number_in(value, 0, LATEST_TIME_MS / 1000, "the time in Unix seconds")


def parse_duration(value: float | str) -> float:
    """Seconds, from seconds or a spelling such as 90m, 12h or 30d."""
    if isinstance(value, str) and (match := _DURATION.fullmatch(value.strip().lower())):
        return float(match[1]) * _SECONDS[match[2]]
    try:
        return number_in(value, 0, LATEST_TIME_MS / 1000, "the duration")
    except BadInput:
        raise BadInput(f"{value!r} is not a duration: give seconds, or 90m, 12h, 30d") from None


def iso_time(seconds: float) -> str:
    """Unix seconds as ISO 8601 in UTC, to the millisecond."""
    moment = date_time(round(seconds, 3))
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def require_normal(names: list[Any], what: str) -> list[str]:
    """Check that names from a stranger are text in the form that `normal_name` gives."""
    if not set(map(type, names)) <= {str}:
        raise BadInput(f"a {what} name is not text")
    # An import brings names by the million. Plain ones are passed in one sweep.
    joined = "\n".join(["", *names, ""])
    plain = not any(mark in joined for mark in ("\n\n", "\n ", " \n")) and _PLAIN.fullmatch(joined)
    short = max(map(len, names), default=0) <= limits.NAME_CHARACTERS
    if not (plain and short and joined.count("\n") == len(names) + 1):
        for name in names:
            if normal_name(name, what) != name:
                raise BadInput(f"the {what} name {name!r} is not in normal form")
    return names
