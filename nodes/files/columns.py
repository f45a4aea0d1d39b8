"""Which column is the rater, the service, the time and each criterion."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nodes.community.values import PLAIN_CRITERION, normal_name
from nodes.files.dates import is_clock, looks_like_date
from nodes.files.scores import is_blank, is_decorated, is_number, is_score
from nodes.files.sheet import Column, Notes, filled, quoted, unescape
from overlay import limits
from overlay.errors import BadInput, OverLimit

_WORDS = {
    "rater": "rater user username userid from source src reviewer consumer customer client author"
    " buyer voter truster trustor evaluator assessor respondent member by who",
    "service": "service to target dst dest destination supplier vendor provider seller product"
    " item itemid ratee trustee rated reviewee endpoint company business contractor",
    "time": "time date timestamp datetime ts when day created updated submitted epoch unixtime",
    "score": "score rating stars grade mark value weight sign trust level vote",
    "id": "id uuid guid no nr num number index idx row line key code ref reference serial seq"
    " unnamed zip postcode phone year count",
    "text": "comment note remark description text title url email",
}
_KINDS = {word: kind for kind, words in _WORDS.items() for word in words.split()}
_QUALIFIERS = {"name", "id", "node", "no", "number", "key", "code", "at", "on", "utc", "ms"}
_WORD = re.compile(r"[^\W\d_]+")
_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")
_ASIDE = re.compile(r"\(.*?\)|\[.*?\]")
_DATE = re.compile(r"\d+[-/.]\d+[-/.]\d")
_YEAR = re.compile(r"20\d\d")

OWN_HEADINGS = ("rater", "service", "time")
"""How the header that we write begins."""

LITERAL = "'"
"""Before a heading, says that it is a criterion whatever it is called."""
_SAMPLE = 200
_COUNTER_ROWS = 6
"""A column that counts up for this many rows is a row number. 1 to 5 could be real scores."""


def words_of(heading: str) -> list[str]:
    """Cloud_Service_Name and cloudServiceName (required) are both cloud, service, name."""
    plain = _ASIDE.sub(" ", unicodedata.normalize("NFKC", heading[:300]))
    return _WORD.findall(_HUMP.sub(" ", plain).casefold())


def kind_of(heading: str) -> str | None:
    """One of rater, service, time, score, id and text; or None, as for a criterion.

    The last word that says anything decides: Service_Name is a service, Service quality is not.
    """
    if heading.lstrip().startswith(LITERAL):
        return None
    words = words_of(heading)
    if not words:
        return "id" if heading.strip() in ("", "#") else None
    telling = [word for word in words if word not in _QUALIFIERS] or words
    if telling[-1] == "rated" and words[-1] in ("at", "on"):
        return "time"
    if telling[0] == "date":
        return "time"
    kind = "service" if telling[0] == "rated" and telling[-1] == "user" else _kind(telling[-1])
    if telling[0] in ("target", "to") and kind == "rater":
        return "service"
    if kind not in ("rater", "service", "time") and _kind(words[-1]) == "id":
        return "id"
    return kind


def is_bare(heading: str) -> bool:
    """Whether it is the one word, as User or user_id are and Ease for user is not."""
    return sum(word not in _QUALIFIERS for word in words_of(heading)) <= 1


def named_roles(cells: Sequence[str]) -> set[str]:
    """The roles that a row names, if it could be a header."""
    if filled(cells) < 2 or (tuple(cells[:3]) != OWN_HEADINGS and any(map(_is_datum, cells))):
        return set()
    # Names such as user1 and service2 belong to data.
    kinds = {kind_of(cell) for cell in cells if not cell.rstrip()[-1:].isdigit()}
    return {role for role in ("rater", "service", "time", "score") if role in kinds}


def _is_datum(cell: str) -> bool:
    """A date or a number, but not a year, which may head a column."""
    text = cell.strip()
    return bool(_DATE.match(text)) or (is_number(text) and not _YEAR.fullmatch(text))


def _kind(word: str) -> str | None:
    return _KINDS.get(word) or _KINDS.get(word.removesuffix("s"))


@dataclass(frozen=True)
class Roles:
    """The index of the column that has each role."""

    width: int
    rater: int | None
    service: int
    time: Sequence[int]
    """None, one, or a date and a time of day."""
    criteria: dict[str, int]

    def describe(self, place: int) -> str:
        named = {place: f"criterion {name!r}" for name, place in self.criteria.items()}
        named |= dict.fromkeys(self.time, "time")
        if place in (self.rater, self.service):
            return "rater" if place == self.rater else "service"
        return named.get(place, "skipped")


def given_roles(columns: Sequence[str]) -> Roles:
    """From --columns."""
    words = [normal_name(word, "--columns role") for word in columns]
    rater, service, time = (
        [place for place, word in enumerate(words) if word == role]
        for role in ("rater", "service", "time")
    )
    criteria = [
        (_criterion(word), place)
        for place, word in enumerate(words)
        if word not in ("rater", "service", "time", "-")
    ]
    if len(service) != 1 or len(rater) > 1 or len(time) > 2 or not criteria:
        raise BadInput(
            "--columns needs one service, a score or criteria, and no more than one rater and "
            f"time, not {','.join(words)}"
        )
    return Roles(len(words), rater[0] if rater else None, service[0], time, _distinct(criteria))


def likely_roles(cells: Sequence[str]) -> list[str]:
    """An example of --columns that fits a row of two cells or more. It is only ever shown."""
    # Of three cells or fewer, a long number is more likely an id than a time.
    dates = [
        place
        for place, cell in enumerate(cells)
        if looks_like_date(cell) and (len(cells) > 3 or not is_number(cell))
    ]
    time = dates[-1] if dates and len(cells) > 2 else None
    rest = [place for place in range(len(cells)) if place != time]
    names = ["rater", "service"] if len(rest) > 2 else ["service"]
    scored = [place for place in rest[len(names) :] if is_score(cells[place])] or rest[-1:]
    roles = {time: "time"} | dict(zip(rest, names, strict=False))
    for number, place in enumerate(scored, 1):
        roles[place] = "score" if len(scored) == 1 else f"score{number}"
    return [roles.get(place, "-") for place in range(len(cells))]


def header_roles(header: Sequence[str], columns: Sequence[Column], notes: Notes) -> Roles:
    """From the headings, with the cells to tell Response time from Time."""
    rater, service = (_name_column(role, header, columns) for role in ("rater", "service"))
    if service is None:
        raise BadInput(f"none of {list(header)} names the service; give the roles with --columns")
    rest = [place for place in range(len(header)) if place not in (rater, service)]
    time = _time_columns(rest, header, columns, notes)
    rest = [place for place in rest if place not in time]
    scored = _score_columns(rest, header, columns, notes)
    if not scored:
        raise BadInput(
            f"none of {list(header)} holds scores, which must be plain numbers; "
            "if one does, give the roles with --columns"
        )
    _require_plain(scored, header, columns)
    criteria = [(_criterion(header[place]), place) for place in scored]
    if len(scored) == 1 and kind_of(header[scored[0]]) == "score":
        criteria = [(PLAIN_CRITERION, scored[0])]
    return Roles(len(header), rater, service, time, _distinct(criteria))


def _name_column(role: str, header: Sequence[str], columns: Sequence[Column]) -> int | None:
    places = [place for place, heading in enumerate(header) if kind_of(heading) == role]
    # Beside a column of names, one of numbers called Customer service is a criterion.
    places = _preferring(
        places, lambda p: words_of(header[p])[-1] == "id" or not _mostly(columns[p], is_number)
    )
    places = _preferring(places, lambda p: is_bare(header[p]) and role in words_of(header[p]))
    if len(places) == 1 and _could_be_scores(header[places[0]], columns[places[0]]):
        places += [
            place
            for place, column in enumerate(columns)
            if kind_of(header[place]) is None and _mostly(column, _is_name)
        ]
    return _only(places, role, header)


def _could_be_scores(heading: str, column: Column) -> bool:
    """As Service is in Hotel, Service, Cleanliness."""
    few = len(column.values) <= 11
    return words_of(heading)[-1] == "service" and few and _mostly(column, is_number)


def _is_name(cell: str) -> bool:
    return not is_number(cell) and not looks_like_date(cell)


def _time_columns(
    places: list[int], header: Sequence[str], columns: Sequence[Column], notes: Notes
) -> list[int]:
    named = [place for place in places if kind_of(header[place]) == "time"]
    clocks = [place for place in named if _mostly(columns[place], is_clock)]
    dated = [place for place in named if _mostly(columns[place], looks_like_date)]
    bare = [place for place in named if is_bare(header[place]) and _is_moment(header[place])]
    # Dates that cannot be read must be refused, not skipped as text.
    unread = [p for p in named if "date" in words_of(header[p]) and _mostly(columns[p], _is_name)]
    time = _only(_preferring(dated or bare or unread, bare.__contains__), "time", header)
    if time is not None:
        return [time, *[place for place in clocks if place != time][:1]]
    unnamed = [
        place
        for place in places
        if kind_of(header[place]) is None
        and not _mostly(columns[place], is_score)
        and _mostly(columns[place], looks_like_date)
    ]
    if (time := _only(unnamed, "time", header)) is None:
        return []
    notes.warn(f"the column {quoted(header[time])} holds dates, so it was taken as the time")
    return [time]


def _is_moment(heading: str) -> bool:
    """On time and Days are criteria, though each is one word from Time and Day."""
    return words_of(heading)[0] not in ("on", "days", "times")


def _score_columns(
    places: list[int], header: Sequence[str], columns: Sequence[Column], notes: Notes
) -> list[int]:
    reasons = {place: _not_scores(header[place], columns[place]) for place in places}
    scored = [place for place in places if reasons[place] is None]
    for place in list(scored):
        if len(scored) < 2 or kind_of(header[place]) == "score":
            continue
        gaps = _gaps(columns[place])
        if len(gaps) + 1 >= _COUNTER_ROWS and set(gaps) == {1}:
            reasons[place] = "it numbers the rows"
            scored.remove(place)
        elif len(gaps) > 1 and (min(gaps) > 0 or "score" in map(kind_of, header)):
            notes.warn(
                f"the column {quoted(header[place])} was read as a criterion, but no two of its "
                "numbers are alike; if they are ids, skip it with - in --columns"
            )
    for place, reason in reasons.items():
        if reason and not all(map(is_blank, columns[place].values)):
            notes.warn(
                f"column {place + 1}, {quoted(header[place])}, was skipped because {reason}; "
                "--columns says otherwise"
            )
    return scored


def _not_scores(heading: str, column: Column) -> str | None:
    """Why a column is no criterion, if it is none."""
    kind = kind_of(heading)
    if kind == "id":
        return "its heading suggests an id" if heading.strip() else "it has no heading"
    if words_of(heading) in (["score"], ["rating"]):
        return None
    if kind == "text":
        return "it holds text"
    return None if _mostly(column, is_score) else "it holds text, and scores are plain numbers"


def _require_plain(scored: list[int], header: Sequence[str], columns: Sequence[Column]) -> None:
    found = [
        f"column {place + 1}, {quoted(header[place])}, has {quoted(cell)}"
        for place in scored
        if (cell := next(filter(is_decorated, columns[place].values[:_SAMPLE]), None))
    ]
    if found:
        raise BadInput(
            f"scores must be plain numbers, such as 4 or 4.5, but {' and '.join(found)}; "
            "rewrite them, or skip a column with - in --columns"
        )


def _gaps(column: Column) -> list[int]:
    """From row to row, in a column of whole numbers that are all different."""
    values = [value.strip() for value in column.values]
    if len(values) < len(column.codes) or not all(v.isdecimal() and len(v) < 19 for v in values):
        return []
    return list(np.diff(list(map(int, values))))


def _mostly(column: Column, test: Callable[[str], bool]) -> bool:
    """Whether half or more of the filled cells pass, going by the commonest values."""
    counts = np.bincount(column.codes)
    common = np.argsort(-counts, kind="stable")[:_SAMPLE]
    cells = [(column.values[i], counts[i]) for i in common if not is_blank(column.values[i])]
    passed = sum(rows for value, rows in cells if test(value))
    return bool(cells) and 2 * passed >= sum(rows for _, rows in cells)


def _preferring(places: list[int], test: Callable[[int], bool]) -> list[int]:
    return list(filter(test, places)) or places


def _only(places: list[int], role: str, header: Sequence[str]) -> int | None:
    if len(places) > 1:
        rivals = " and ".join(quoted(header[place]) for place in places)
        raise BadInput(f"{rivals} could each be the {role}; give the roles with --columns")
    return places[0] if places else None


def _criterion(heading: str) -> str:
    return normal_name(unescape(heading.strip().removeprefix(LITERAL)), "criterion")


def _distinct(criteria: list[tuple[str, int]]) -> dict[str, int]:
    places: dict[str, int] = {}
    for name, place in criteria:
        if places.setdefault(name, place) != place:
            raise BadInput(
                f"columns {places[name] + 1} and {place + 1} are both the criterion {name!r}; "
                "give each its own name with --columns"
            )
    if len(places) > limits.CRITERIA:
        raise OverLimit(
            f"it has {len(places)} criteria; the limit is {limits.CRITERIA}. "
            "Skip some with - in --columns"
        )
    return places
