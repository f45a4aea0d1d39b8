"""Which column is the rater, the service, the time, a comment and each score.

A heading proposes a role, and the cells must agree with it. Every column that is left out, and
every role that rests on the cells alone, gets a warning.
"""

import re
import shlex
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from nodes.community.values import PLAIN_CRITERION, normal_name
from nodes.files import headings, scores
from nodes.files.dates import (
    is_clock,
    is_period,
    is_written_date,
    joined,
    looks_like_date,
    month_number,
)
from nodes.files.headings import LITERAL, grid_parts, hint_of, is_bare, kind_of, stem, words_of
from nodes.files.options import OTHER_COLUMNS, FileOptions, Scale
from nodes.files.scores import ScoreColumn, is_number, is_score, sample_numbers
from nodes.files.sheet import (
    UNSAVED_FORMULA,
    Column,
    Notes,
    folded,
    is_blank,
    is_error,
    quoted,
    unescape,
)
from overlay import limits
from overlay.errors import BadInput, OverLimit

_COUNTER_ROWS = 6
"""A column that counts up for this many rows is a row number. 1 to 5 could be real scores."""
_STEADY_ROWS = 8
"""A number that stays the same for each name over this many further rows is not so by chance."""
_USUAL_TOP = 10
_OVERALL = {"overall", "overall score", "overall rating"}
"""Raters usually give these themselves, unlike a Total."""
_TARGETS = ("target", "to", "dst", "dest", "destination", "service")
_WHEN_RATED = re.compile("review|rat|submi|complet|creat|record|post|evaluat|assess")
_WHEN_CHANGED = re.compile("repl|updat|modif|edit|start")
_TWO_PARTS = re.compile(r"(.+?)\s*(?: - |[_:/(–]|\s)\s*(.+)")
_EXPORTED_TIME = re.compile(r"[-\d]+T[:\d]+\.\d{3}Z")
_NO_SCORES = {"period": "a period", "count": "a count", "code": "a code", "ref": "a reference"}


@dataclass
class Roles:
    """The index of the column that has each role."""

    width: int
    rater: int | None = None
    service: int | None = None
    time: list[int] = field(default_factory=list)
    """None, one, a date and a time of day, or a year and a part of it."""
    scores: dict[int, str] = field(default_factory=dict)
    """With the heading or the name that each was given."""
    texts: dict[int, str] = field(default_factory=dict)
    """With "comment" or "ref"."""
    count: int | None = None

    def role_of(self, place: int) -> str:
        """As --columns would spell it."""
        named = {self.rater: "rater", self.service: "service", self.count: headings.COUNT_HEADING}
        others = self.scores | self.texts | dict.fromkeys(self.time, "time")
        return named.get(place) or others.get(place, "-")


def given_roles(columns: Sequence[str], options: FileOptions) -> Roles:
    """From --columns."""
    words = [normal_name(word, "--columns role") for word in columns]
    single = ("rater", "service", headings.COUNT_HEADING)
    rater, service, count = (words.index(role) if role in words else None for role in single)
    time = [place for place, word in enumerate(words) if word == "time"]
    roles = Roles(len(words), rater, service, time, count=count)
    for place, word in enumerate(words):
        if word in ("comment", "ref"):
            roles.texts[place] = word
        elif word not in (*single, "time", "-"):
            roles.scores[place] = columns[place].strip()
    services = words.count("service") + (options.service is not None)
    services += options.wide_role == "service"
    repeated = len(time) > 2 or any(words.count(role) > 1 for role in (*single, "ref"))
    if services != 1 or repeated or not (roles.scores or roles.texts):
        raise BadInput(
            "--columns needs one service (none with --service or --wide), a score or criteria, "
            f"and no more than one rater and time, not {','.join(words)}"
        )
    if options.wide_role in words:
        raise BadInput(f"with --wide={options.wide}, --columns cannot name a {options.wide_role}")
    if not options.wide:
        _require_distinct(
            [ScoreColumn(p, h, _literal(h), None, None) for p, h in roles.scores.items()]
        )
    return roles


def settle_given_roles(
    roles: Roles,
    header: Sequence[str],
    columns: Sequence[Column],
    options: FileOptions,
    notes: Notes,
) -> None:
    """Settle the roles in --columns that depend on the file."""
    for place, role in list(roles.texts.items()):
        heading = header[place] if place < len(header) else role
        confirmed = folded(heading) != role and (
            hint_of(heading) == role or kind_of(heading) == "id"
        )
        scale = _own_scale(options, role) or options.plain_scale
        if not confirmed and columns[place].mostly(is_number) and _within(columns[place], scale):
            notes.warn(f"column {place + 1} holds scores, so {role!r} was read as a criterion")
            roles.scores[place] = roles.texts.pop(place)
    if not roles.scores:
        raise BadInput("--columns needs a score or criteria")
    for place, name in roles.scores.items():
        if options.wide and folded(name) == PLAIN_CRITERION:
            if place >= len(header):
                raise BadInput(f"column {place + 1} has no heading, so name it in --columns")
            roles.scores[place] = header[place].strip()


def likely_roles(cells: Sequence[str], options: FileOptions) -> list[str]:
    """An example of --columns that fits a row of two cells or more, in a file with no header."""
    # Of three cells or fewer, a long number is more likely an id than a time.
    dates = [
        place
        for place, cell in enumerate(cells)
        if _is_time(cell) or (len(cells) > 3 and looks_like_date(cell))
    ]
    time = dates[-1] if dates and len(cells) > 2 else None
    rest = [place for place in range(len(cells)) if place != time]
    texts = [place for place in rest if not is_score(cells[place], options.words)]
    # Numbers are taken for names only in a row that has no text, as in an edge list.
    names = [place for place in texts if cells[place].strip()] or rest[:-1]
    wanted = ["rater"] * (options.rater is None) + ["service"] * (options.service is None)
    names = names[: len(wanted)]
    scored = [place for place in rest if place not in texts + names]
    roles = {time: "time"} | dict(zip(reversed(names), reversed(wanted), strict=False))
    for number, place in enumerate(scored, 1):
        roles[place] = "score" if len(scored) == 1 else f"score{number}"
    return [roles.get(place, "-") for place in range(len(cells))]


def score_columns(roles: Roles, header: Sequence[str], options: FileOptions) -> list[ScoreColumn]:
    """Each score column's criterion and scale, and in a wide sheet its subject."""
    parts: dict[int, tuple[str, str | None]] = {}
    for place, heading in roles.scores.items():
        parts[place] = (grid_parts(heading) or ("", heading)) if options.wide else (heading, None)
    criteria = {folded(criterion) for criterion, _ in parts.values()}
    found, known = [], {OTHER_COLUMNS}
    for place, (criterion, subject) in parts.items():
        names = [roles.scores[place], *header[place : place + 1], criterion]
        lone = len(criteria) == 1 and not options.columns and kind_of(criterion) == "score"
        if not criterion or (lone and folded(criterion) != PLAIN_CRITERION):
            criterion = PLAIN_CRITERION
        names.append(_literal(criterion))
        known.update(map(folded, names))
        scale = _own_scale(options, *names)
        found.append(ScoreColumn(place, roles.scores[place], names[-1], subject, scale))
    for name in options.scales:
        if folded(name) not in known:
            listed = list(roles.scores.values())
            raise BadInput(
                f"--scale names {name!r}, which is not among the score columns, {listed}"
            )
    _require_distinct(found)
    return found


class RoleFinder:
    """Finds the roles from a header and the cells under it."""

    def __init__(
        self, header: Sequence[str], columns: Sequence[Column], options: FileOptions, notes: Notes
    ) -> None:
        self._header = [heading.strip() for heading in header]
        self._columns, self._options, self._notes = columns, options, notes
        self._kinds = list(map(kind_of, header))
        self._hints = list(map(hint_of, header))
        self._roles = Roles(len(header))
        self._exported = tuple(header[:3]) == headings.OWN_HEADINGS and bool(
            _EXPORTED_TIME.fullmatch(columns[2].values[0])
        )
        self._has_score_heading = any(map(headings.says_score, header))

    def find(self) -> Roles:
        roles, options = self._roles, self._options
        for place in self._free():
            if self._is_comment(place):
                roles.texts[place] = "comment"
        roles.service = self._service()
        if not options.anonymous and options.wide_role != "rater":
            roles.rater = self._named("rater")
        if options.wide_role != "time":
            roles.time = self._time()
        if roles.rater is None and options.rater is None and not options.anonymous:
            roles.rater = None if options.wide_role == "rater" else self._hinted_rater()
        roles.count = next(filter(self._is_count, self._free()), None)
        for place in list(filter(self._is_ref, self._free()))[:1]:
            roles.texts[place] = "ref"
        skipped = self._find_scores()
        if roles.service is None and options.service is None and options.wide_role != "service":
            raise BadInput(f"no heading in {self._header} names the service. {self._advice()}")
        if not roles.scores:
            raise BadInput(
                f"none of {self._header} holds scores"
                + "".join(f"; {quoted(self._header[p])}: {why}" for p, why in skipped.items())
                + ". If one does, give the roles with --columns, and scores in words with --words"
            )
        self._check_layout()
        for place, reason in skipped.items():
            self._notes.warn(
                f"column {place + 1}, {quoted(self._header[place])}, was skipped because {reason}; "
                "--columns says otherwise"
            )
        if not self._exported:
            self._warn_of_doubtful_criteria()
        return roles

    def _free(self) -> list[int]:
        roles = self._roles
        taken = {roles.rater, roles.service, roles.count, *roles.time, *roles.texts, *roles.scores}
        return [place for place in range(roles.width) if place not in taken]

    def _only(self, places: list[int], role: str) -> int | None:
        if len(places) > 1:
            rivals = " and ".join(quoted(self._header[place]) for place in places)
            raise BadInput(f"{rivals} could each be the {role}; give the roles with --columns")
        return places[0] if places else None

    def _holds_scores(self, place: int) -> bool:
        column = self._columns[place]
        return scores.holds_numbers(column) or scores.holds_words(column, self._options.words)

    def _holds_text(self, place: int) -> bool:
        return bool(self._columns[place].commonest) and not self._holds_scores(place)

    def _holds_names(self, place: int) -> bool:
        text = self._columns[place].mostly(lambda cell: not (is_number(cell) or _is_time(cell)))
        return text and not self._holds_scores(place)

    def _could_be_scores(self, place: int) -> bool:
        """Whether the cells are words of a scale, or numbers that are small or on the scale."""
        if words_of(self._header[place])[-1] in {*headings.ID_WORDS, "name", "node"}:
            return False
        column = self._columns[place]
        scale = _own_scale(self._options, self._header[place]) or self._options.plain_scale
        fits = _within(column, scale) or _within(column, (0, _USUAL_TOP))
        return fits and self._holds_scores(place) and not column.mostly(is_error)

    def _is_comment(self, place: int) -> bool:
        if self._header[place] == "comment" and self._exported:
            return True
        if self._hints[place] != "comment" or self._kinds[place] == "id":
            return False
        column = self._columns[place]
        if self._kinds[place] == "text":  # Comments may well say Good, or 4/5.
            return not column.mostly(is_number) and not scores.holds_given_words(
                column, self._options.words
            )
        worded = all(is_score(cell, self._options.words) for cell, _ in column.commonest)
        return not worded and not scores.holds_numbers(column)

    def _is_count(self, place: int) -> bool:
        if folded(self._header[place]) != headings.COUNT_HEADING:
            return False
        # Old exports have no counts, but may have a criterion of this name.
        column = self._columns[place]
        return column.mostly(is_number) and not (self._exported and _within(column, (0, 1)))

    def _is_ref(self, place: int) -> bool:
        if self._hints[place] != "ref" or _own_scale(self._options, self._header[place]):
            return False
        marked = self._kinds[place] == "id" or self._header[place].endswith("#")
        return marked or (is_bare(self._header[place]) and self._holds_names(place))

    def _named(self, role: str) -> int | None:
        """The column of names whose heading has a word for `role`."""
        header, columns = self._header, self._columns

        def is_criterion(place: int) -> bool:
            """As are Customer service and Acme Company, with scores under them."""
            words = words_of(header[place])
            bare = is_bare(header[place]) and not header[place][-1].isdigit()
            directed = words[0] in ("source", "target", "from", "to", "rated")
            beside_score = self._has_score_heading and len(words) == 2
            return not (bare or directed or beside_score) and self._could_be_scores(place)

        places = [p for p in self._free() if self._kinds[p] == role and not is_criterion(p)]
        places = _preferring(
            places, lambda p: words_of(header[p])[-1] == "id" or not self._holds_scores(p)
        )
        places = _preferring(places, lambda p: is_bare(header[p]) and role in words_of(header[p]))
        ids = [place for place in places if words_of(header[place])[-1] in headings.ID_WORDS]
        stems = {tuple(stem(words_of(header[place]))) for place in places}
        if (len(places), len(ids)) != (2, 1) or (len(stems) > 1 and role == "service"):
            return self._only(places, role)
        (name,) = {*places} - {*ids}
        complete = all(map(str.strip, columns[name].values))
        if complete and _one_to_one(columns[name], columns[ids[0]]):
            return name
        if len(stems) > 1:
            return self._only(places, role)
        self._notes.warn(
            f"{quoted(header[ids[0]])} was taken as the {role}, "
            f"because {quoted(header[name])} does not have one name for each id"
        )
        return ids[0]

    def _service(self) -> int | None:
        header, options = self._header, self._options
        if options.service is not None or options.wide_role == "service":
            fix = "Leave out --service" if options.service else "Give --wide=raters, or no --wide"
            for other in filter(self._holds_names, self._free()):
                if self._kinds[other] == "service" and len(self._columns[other].commonest) > 1:
                    raise BadInput(
                        f"{quoted(header[other])} names several services. {fix}; "
                        "or skip that column with - in --columns"
                    )
            return None
        place = self._named("service")
        names = [p for p in self._free() if self._kinds[p] is None and self._holds_names(p)]
        if place is None:
            hinted = [
                p
                for p in self._free()
                if self._hints[p] == "service" and (self._kinds[p] == "id" or self._holds_names(p))
            ]
            place = self._only(_preferring(hinted, self._holds_names), "service")
            if place is None and options.wide and len(names) == 1:
                place = names[0]
            if place is not None:
                self._notes.warn(f"the column {quoted(header[place])} was taken as the service")
        elif self._could_be_scores(place) and scores.holds_numbers(self._columns[place]):
            self._doubt_service(place, names)
        return place

    def _doubt_service(self, place: int, names: list[int]) -> None:
        """Small numbers may be ids, or scores as in Guest, Food, Service, Cleanliness."""
        heading, free = self._header[place], self._free()
        word, bare = words_of(heading)[-1], is_bare(heading)
        advice = "If it holds scores, give --service NAME or --wide; else give the --columns"
        if names and (word == "service" or not self._has_score_heading):
            rivals = " and ".join(quoted(self._header[p]) for p in (place, *names))
            raise BadInput(f"{rivals} could each be the service. {advice}")
        numeric = [p for p in free if p != place and self._holds_scores(p)]
        if "rater" in self._header or any(self._kinds[p] == "rater" for p in numeric):
            return  # Numbered raters go with numbered services.
        others = sum(not self._why_no_scores(p) for p in numeric if self._kinds[p] != "time")
        doubt = f"{quoted(heading)} names the service, but its cells look like scores. {advice}"
        if others > 1 and (word in ("service", "target", "product") or not bare):
            raise BadInput(doubt)
        if not (self._has_score_heading and bare):
            self._notes.warn(doubt)

    def _hinted_rater(self) -> int | None:
        """A column such as Email or Name, unless it is anonymous or is each service's contact."""
        roles, options = self._roles, self._options
        places = [p for p in self._free() if self._hints[p] == "rater" and self._holds_names(p)]
        for place in sorted(places, key=lambda p: "mail" not in folded(self._header[p])):
            column = self._columns[place]
            if roles.service is None:
                unsure = words_of(self._header[place]) == ["name"]
                of_service = unsure and not (options.service or options.wide)
            else:
                steady = len(column.values) < len(column.codes) or not roles.time
                of_service = steady and _one_to_one(column, self._columns[roles.service])
            unnamed = any(is_blank(cell) or folded(cell) == "anonymous" for cell in column.values)
            if not (of_service or unnamed):
                self._notes.warn(f"the column {quoted(self._header[place])} was taken as the rater")
                return place
        return None

    def _time(self) -> list[int]:
        header, columns, free = self._header, self._columns, self._free()

        def best(places: list[int]) -> int | None:
            places = _preferring(places, lambda p: not _WHEN_CHANGED.search(folded(header[p])))
            places = _preferring(places, lambda p: bool(_WHEN_RATED.search(folded(header[p]))))
            places = _preferring(places, lambda p: not columns[p].mostly(is_number))
            return self._only(places, "time")

        named = [place for place in free if self._kinds[place] == "time"]
        clocks = [place for place in named if columns[place].mostly(is_clock)]
        dated = [place for place in named if columns[place].mostly(looks_like_date)]
        # On time and Days are criteria, though each is one word from Time and Day.
        bare = [
            place
            for place in named
            if is_bare(header[place]) and words_of(header[place])[0] not in ("on", "days", "times")
        ]
        # Dates that cannot be read must be refused, not skipped as text.
        unread = [p for p in named if "date" in words_of(header[p]) and self._holds_text(p)]
        if (time := best(_preferring(dated or bare or unread, bare.__contains__))) is not None:
            return [time, *[place for place in clocks if place != time][:1]]
        unnamed = [
            place
            for place in free
            if self._kinds[place] is None
            and self._hints[place] != "code"
            and columns[place].mostly(is_written_date)
        ]
        if (time := best(unnamed)) is not None:
            self._notes.warn(
                f"the column {quoted(header[time])} holds dates, so it was taken as the time"
            )
            return [time]
        parts = [place for place in free if self._hints[place] == "period"]
        if periods := [place for place in parts + named if columns[place].mostly(is_period)]:
            return [max(periods, key=lambda place: len(columns[place].values))]
        years = [place for place in free if words_of(header[place]) == ["year"]]
        parts = [place for place in parts if period_unit(header[place])]
        if len(years) != 1 or len(parts) != 1:
            return []
        both = joined(columns[years[0]], columns[parts[0]], period_unit(header[parts[0]]))
        return years + parts if both.mostly(is_period) else []

    def _find_scores(self) -> dict[int, str]:
        """Take the free columns that hold scores, and say why each of the others does not."""
        header, columns, options = self._header, self._columns, self._options
        reasons = {place: self._why_no_scores(place) for place in self._free()}
        declared = [
            p for p in reasons if _own_scale(options, header[p]) or header[p][:1] == LITERAL
        ]

        def skip(reason: str, test: Callable[[int], object]) -> None:
            """Skip the columns that pass `test`, provided that others remain."""
            left = [place for place, why in reasons.items() if why is None]
            places = [place for place in left if place not in declared and test(place)]
            if len(places) < len(left):
                reasons.update(dict.fromkeys(places, reason))

        def in_usual_words(place: int) -> bool:
            given = scores.holds_given_words(columns[place], options.words)
            return not (
                given or self._kinds[place] == "score" or scores.holds_numbers(columns[place])
            )

        skip(
            "its formulas were never calculated (open the workbook and save it)",
            lambda p: {*columns[p].values} - {""} == {UNSAVED_FORMULA},
        )
        skip("it numbers the rows", lambda p: self._kinds[p] != "score" and _counts_up(columns[p]))
        skip(
            "it holds yes or no, beside columns of scores",
            lambda p: in_usual_words(p) and scores.holds_yes_or_no(columns[p]),
        )
        if options.wide:
            grid = [
                place for place, why in reasons.items() if not why and grid_parts(header[place])
            ]
            skip("it is outside the grid", lambda p: grid and p not in grid)
            skip(
                "it sums up or weighs the others",
                lambda p: (
                    folded(header[p]) in headings.TOTAL_LABELS or words_of(header[p]) == ["weight"]
                ),
            )
        elif self._has_score_heading:
            skip("it holds words, beside a column of scores", in_usual_words)
            if sum(self._kinds[p] == "score" for p in reasons) > 1:
                skip("it weighs the scores", lambda p: words_of(header[p]) == ["weight"])
        self._roles.scores = {place: header[place] for place, why in reasons.items() if not why}
        return {
            place: reason
            for place, reason in reasons.items()
            if reason
            and columns[place].commonest
            and header[place] != headings.REPEAT_HEADING
            and not (
                self._roles.time
                and self._hints[place] == "period"
                and columns[place].mostly(_is_time)
            )
        }

    def _why_no_scores(self, place: int) -> str | None:
        heading, column, options = self._header[place], self._columns[place], self._options
        kind, hint = self._kinds[place], self._hints[place]
        if _own_scale(options, heading) or words_of(heading) in (["score"], ["rating"]):
            return None
        if options.wide and grid_parts(heading) and self._holds_scores(place):
            return None
        if kind == "id":
            return "its heading suggests an id or a count" if heading else "it has no heading"
        if kind == "text":
            return "its heading suggests text"
        if hint != "code" and column.mostly(looks_like_date if kind == "time" else is_written_date):
            return "another column is the time"
        if not self._holds_scores(place):
            few = len(column.commonest) <= min(_USUAL_TOP, len(column.codes) / 2)
            return "it holds text" + " (scores in words need --words)" * few
        if kind == "rater" and options.anonymous and is_bare(heading):
            return "of --anonymous"
        if kind in ("rater", "service") and words_of(heading)[-1] in {*headings.ID_WORDS, "name"}:
            return "its heading suggests an id"
        # An export made before these words were known does not mark them as criteria.
        if hint not in _NO_SCORES or (self._exported and _within(column, (0, 1))):
            return None
        if headings.may_be_criterion(heading) or (
            options.wide and hint == "code" and not is_bare(heading)
        ):
            return None
        whole = column.mostly(lambda cell: cell.strip().removesuffix(".0").isdecimal())
        if whole or (hint == "code" and column.mostly(is_number)):
            return f"its heading suggests {_NO_SCORES[hint]}"
        return None

    def _advice(self) -> str:
        """The flags that would read this header, each with the case in which it is right."""
        roles = self._roles
        if not self._options.wide and sum(map(bool, map(grid_parts, roles.scores.values()))) > 1:
            return (
                "If the names in brackets are services, give --wide; "
                "if they are criteria of one service, --service NAME"
            )
        names = [p for p in self._free() if self._kinds[p] != "text" and self._holds_names(p)]
        names = [place for place in names if self._hints[place] not in _NO_SCORES]
        if len(roles.scores) == 1 and self._kinds[min(roles.scores)] == "score":
            roles.scores = dict.fromkeys(roles.scores, PLAIN_CRITERION)
        example = [
            ("service" if len(names) == 1 else "?")
            if place in names
            else " ".join(roles.role_of(place).replace(",", " ").split())
            for place in range(roles.width)
        ]
        ways = []
        if len(roles.scores) > 1 and not self._options.wide:
            ways.append(
                "If the score columns are services, give --wide"
                + "; if raters, --wide=raters" * (roles.rater is None and len(names) == 1)
            )
        if names and roles.scores:
            flag = f"--columns {shlex.quote(','.join(example))}"
            ways.append(
                f"If {quoted(self._header[names[0]])} is what was rated, give {flag}"
                if len(names) == 1
                else f"If a column names it, put service, rater or - for each ? in {flag}"
            )
        else:
            ways.append("If a column names it, say which with --columns")
        return ". ".join(["If the file is about one service, give --service NAME", *ways])

    def _check_layout(self) -> None:
        """Refuse a sheet whose score headings show that it is not laid out as it was read."""
        names = [h for h in self._roles.scores.values() if folded(h) not in headings.TOTAL_LABELS]
        if len(names) < 2 or self._exported:
            return
        shown = f"headings such as {quoted(names[0])} and {quoted(names[1])}"
        if len(names) > 2 and all(is_score(name) and not is_number(name) for name in names):
            raise BadInput(
                f"{shown} are scores, so the cells seem to count ratings. Give each score a row, "
                "with its count under 'observations'; or name the criteria with --columns"
            )
        if self._options.wide_role != "time" and all(map(_is_time, names)):
            raise BadInput(f"{shown} are times; give --wide=times")
        if not self._options.wide and all(month_number(n) or is_number(n) for n in names):
            self._notes.warn(
                f"{shown} were read as criteria; if they are times, give --wide=times "
                "(a month needs its year, as in March 2026)"
            )
        if self._options.wide and not any(map(grid_parts, names)):
            pairs = [
                match.groups() for name in names if (match := _TWO_PARTS.fullmatch(name[:200]))
            ]
            firsts, seconds = ({pair[side] for pair in pairs} for side in (0, 1))
            crossed = len(firsts) * len(seconds) == len(names) == len(pairs)
            if crossed and min(len(firsts), len(seconds)) > 1 and self._options.wide_role != "time":
                raise BadInput(
                    f"{shown} seem to name a criterion too; write them as in 'Quality [Acme]', "
                    "in the file or in --columns"
                )

    def _warn_of_doubtful_criteria(self) -> None:
        """No list of headings is complete, so name the columns that do not behave like scores."""
        roles = self._roles
        if (
            roles.rater is not None
            and words_of(self._header[roles.rater]) == ["source"]
            and (roles.service is None or words_of(self._header[roles.service])[0] not in _TARGETS)
        ):
            self._notes.warn("'source' was taken as the rater; if it names sites, give --anonymous")
        if len(roles.scores) < 2 or self._options.wide:
            return
        fixed = {
            role: [p for p in roles.scores if _is_fixed_by(self._columns[p], self._columns[owner])]
            for role, owner in (("rater", roles.rater), ("service", roles.service))
            if owner is not None
        }
        for place, heading in roles.scores.items():
            column, doubt = self._columns[place], None
            if heading[:1] == LITERAL or _own_scale(self._options, heading):
                continue
            if headings.says_score(heading):
                continue
            if self._hints[place] in (*_NO_SCORES, "service"):
                doubt = "its heading may mean a count or a code"
            elif folded(heading) in headings.TOTAL_LABELS - _OVERALL:
                doubt = "it may sum up the others"
            elif any(map(headings.says_score, roles.scores.values())):
                doubt = "another column is headed as the score"
            elif len(gaps := _gaps(column)) > 1 and min(gaps) > 0:
                doubt = "its numbers only rise, as ids do"
            for role, places in fixed.items():
                if (
                    place in places
                    and len(column.commonest) > 1
                    and len(places) < len(roles.scores)
                ):
                    doubt = f"it is always the same for each {role}"
            if doubt:
                self._notes.warn(
                    f"the column {quoted(heading)} was read as a criterion, but {doubt}; "
                    "if it holds no scores, skip it with - in --columns"
                )


def period_unit(heading: str) -> str:
    """The letter that makes a period of a number under this heading, as Q does in 2026 Q1."""
    word = "".join(stem(words_of(heading)))
    return word[0].upper() if word in ("half", "quarter", "qtr", "month", "week") else ""


def _own_scale(options: FileOptions, *names: str) -> Scale | None:
    """The scale that was given for a column under one of its names."""
    scales = {
        folded(name): scale for name, scale in options.scales.items() if name != OTHER_COLUMNS
    }
    found = next((scales[name] for name in map(folded, names) if name in scales), None)
    return None if found is None else (found[0], found[1])


def _is_time(cell: str) -> bool:
    return is_written_date(cell) or (is_period(cell) and not cell.strip().isdecimal())


def _within(column: Column, scale: Scale) -> bool:
    return all(min(scale) <= number <= max(scale) for number in sample_numbers(column))


def _gaps(column: Column) -> list[int]:
    """From row to row, in a column of whole numbers that are all different."""
    if len(column.values) < len(column.codes):
        return []
    values = [value.strip() for value in column.values]
    if not all(value.isdecimal() and len(value) < 19 for value in values):
        return []
    return list(np.diff(list(map(int, values))))


def _counts_up(column: Column) -> bool:
    gaps = _gaps(column)
    return len(gaps) + 1 >= _COUNTER_ROWS and set(gaps) == {1}


def _is_fixed_by(column: Column, names: Column) -> bool:
    last = np.zeros(len(names.values), np.int32)
    last[names.codes] = column.codes
    enough = len(names.codes) - len(names.values) >= _STEADY_ROWS
    return enough and bool((last[names.codes] == column.codes).all())


def _one_to_one(first: Column, second: Column) -> bool:
    left, right = first.ids().tolist(), second.ids().tolist()
    return len({*left}) == len({*right}) == len({*zip(left, right, strict=True)})


def _preferring(places: list[int], test: Callable[[int], bool]) -> list[int]:
    return list(filter(test, places)) or places


def _literal(heading: str) -> str:
    """A criterion as it is spelled, without the marks that keep it from being anything else."""
    text = unescape(heading.strip().removeprefix(LITERAL))
    return re.sub(r"\s*[\n\t]\s*", " ", text).strip()  # A heading may be wrapped in its cell.


def _require_distinct(scored: Iterable[ScoreColumn]) -> None:
    places: dict[tuple[str, str], int] = {}
    for each in scored:
        name = normal_name(each.criterion, "criterion")
        first = places.setdefault((name, folded(each.subject or "")), each.place)
        if first != each.place:
            of = f" of {each.subject!r}" if each.subject else ""
            raise BadInput(
                f"columns {first + 1} and {each.place + 1} are both the criterion {name!r}{of}; "
                "give each its own name with --columns"
            )
    if (count := len({name for name, _ in places})) > limits.CRITERIA:
        raise OverLimit(
            f"it has {count} criteria; the limit is {limits.CRITERIA}. "
            "Skip some with - in --columns; or if they are services or raters, see --wide"
        )
