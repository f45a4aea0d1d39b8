"""Finding each column's role from its heading and its cells.

A heading proposes a role, and the cells must agree with it. Each role takes its column in turn,
and the columns that remain are criteria if they hold scores. A warning names every column that is
left out, and every role that rests on a guess. Two columns with an equal claim are refused.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

from nodes.files import advice, dates, headings, scores
from nodes.files.column_roles import own_scale
from nodes.files.headings import COUNT_HEADING, LITERAL, grid_parts, words_of
from nodes.files.options import UNIT_SCALE, FileOptions
from nodes.files.scores import is_number, is_within
from nodes.files.sheet import (
    SKIPPED,
    UNSAVED_FORMULA,
    Column,
    Notes,
    folded,
    is_blank,
    is_error,
    quoted,
)
from nodes.files.times import joined
from overlay.errors import BadInput

_COUNTER_ROWS = 6
"""A column that counts up for this many rows is a row number. 1 to 5 could be real scores."""
_USUAL_TOP = 10
_DIRECTIONS = ("source", "target", "from", "to", "dst", "dest", "destination", "rated")
_WHEN_RATED = re.compile("review|rat|submi|complet|creat|record|post|evaluat|assess")
_WHEN_CHANGED = re.compile("repl|updat|modif|edit|start")
_EXPORTED_TIME = re.compile(r"[-\d]+T[:\d]+\.\d{3}Z")
_NO_SCORES = {"period": "a period", "count": "a count", "code": "a code", "ref": "a reference"}


class _Candidate:
    """A column, with what its heading suggests, what its cells hold, and its role so far."""

    def __init__(self, column: Column, options: FileOptions, exported: bool) -> None:
        self.column, self.heading, self.role = column, column.heading, SKIPPED
        self.words, self.bare = words_of(self.heading), headings.is_bare(self.heading)
        self.kind, self.hint = headings.kind_of(self.heading), headings.hint_of(self.heading)
        self.names_id = bool(self.words) and self.words[-1] in headings.ID_WORDS
        self.holds_numbers = scores.holds_numbers(column)
        self.holds_scores = self.holds_numbers or scores.holds_words(column, options.words)
        self.holds_given_words = scores.holds_given_words(column, options.words)
        self.own_scale = own_scale(options, self.heading)
        self._scale = self.own_scale or options.plain_scale
        # An export by the first release does not mark criteria such as votes.
        unmarked = exported and self.kind in (None, "score") and is_within(column, UNIT_SCALE)
        marked = self.own_scale is not None or self.heading.startswith(LITERAL)
        self.declared = marked or (unmarked and self.holds_numbers)

    def __str__(self) -> str:
        return quoted(self.heading)

    @cached_property
    def holds_names(self) -> bool:
        text = self.column.mostly(lambda cell: not (is_number(cell) or dates.is_time(cell)))
        return text and not self.holds_scores

    @property
    def could_be_scores(self) -> bool:
        """Whether the cells are words of a scale, or numbers that are small or on the scale."""
        if self.names_id or self.words[-1] in ("name", "node") or self.column.mostly(is_error):
            return False
        fits = is_within(self.column, self._scale) or is_within(self.column, (0, _USUAL_TOP))
        return fits and self.holds_scores


_Test = Callable[[_Candidate], object]


class RoleFinder:
    """Gives roles to the columns of a table that has a header."""

    def __init__(self, columns: Sequence[Column], options: FileOptions, notes: Notes) -> None:
        self._options, self._notes = options, notes
        self._header = [column.heading for column in columns]
        self._exported = tuple(self._header[:3]) == headings.OWN_HEADINGS and bool(
            _EXPORTED_TIME.fullmatch(columns[2].values[0])
        )
        self._has_score_heading = any(map(headings.says_score, self._header))
        self._candidates = [_Candidate(column, options, self._exported) for column in columns]

    def find(self) -> list[Column]:
        options = self._options
        _assign("comment", self._free(self._is_comment))
        _assign("service", service := self._service())
        needs_rater = not options.anonymous and options.wide_role != "rater"
        _assign("rater", rater := self._named("rater") if needs_rater else [])
        _assign("time", self._time() if options.wide_role != "time" else [])
        if needs_rater and not rater and options.rater is None:
            _assign("rater", self._hinted_rater(service))
        _assign(COUNT_HEADING, self._free(_is_count)[:1])
        _assign("ref", self._free(_is_ref)[:1])
        skipped = self._not_scores()
        _assign("score", scored := self._free(lambda c: c not in skipped))

        columns = [replace(each.column, role=each.role) for each in self._candidates]
        if not service and options.service is None and options.wide_role != "service":
            names = self._free(lambda c: c.holds_names and c.kind != "text")
            places = [each.column.place for each in names if each.hint not in _NO_SCORES]
            ways = advice.for_no_service(columns, places, options)
            raise BadInput(f"no heading in {self._header} names the service. {ways}")
        skipped = {each: why for each, why in skipped.items() if self._is_missed(each)}
        if not scored:
            raise BadInput(
                f"none of {self._header} holds scores"
                + "".join(f"; {each}: {why}" for each, why in skipped.items())
                + ". If one does, give the roles with --columns, and scores in words with --words"
            )
        if not self._exported:
            advice.check_score_headings([each.heading for each in scored], options, self._notes)
        for each, why in skipped.items():
            self._notes.warn(
                f"column {each.column.place + 1}, {each}, was skipped because {why}; "
                "to use it, name it in --columns"
            )
        self._warn_of_guessed_criteria(scored)
        directed = any(each.words[0] in (*_DIRECTIONS, "service") for each in service if each.words)
        if rater and rater[0].words == ["source"] and not directed:
            self._notes.warn("'source' was taken as the rater; if it names sites, give --anonymous")
        return columns

    def _free(self, test: _Test) -> list[_Candidate]:
        """The columns that have no role yet and pass `test`."""
        return [each for each in self._candidates if each.role == SKIPPED and test(each)]

    @property
    def _has_time(self) -> bool:
        return any(each.role == "time" for each in self._candidates)

    def _guessed(self, found: list[_Candidate], role: str) -> list[_Candidate]:
        for each in _only(found, role):
            self._notes.warn(f"the column {each} was taken as the {role}")
        return found

    def _is_comment(self, each: _Candidate) -> bool:
        if each.heading == "comment" and self._exported:
            return True
        if each.hint != "comment" or each.kind == "id":
            return False
        if each.kind == "text":  # Comments may well say Good, or 4/5.
            return not (each.column.mostly(is_number) or each.holds_given_words)
        cells = (cell for cell, _ in each.column.commonest)
        worded = all(scores.is_score(cell, self._options.words) for cell in cells)
        return not (worded or each.holds_numbers)

    def _named(self, role: str) -> list[_Candidate]:
        """The column of names whose heading has a word for `role`, if there is one."""

        def is_criterion(each: _Candidate) -> bool:
            """As are Customer service and Acme Company, with scores under them."""
            bare = each.bare and not each.heading[-1].isdigit()
            beside_score = self._has_score_heading and len(each.words) == 2
            named = bare or beside_score or each.words[0] in _DIRECTIONS
            return not named and each.could_be_scores

        found = _best(
            self._free(lambda c: c.kind == role and not is_criterion(c)),
            lambda c: c.words[-1] == "id" or not c.holds_scores,
            lambda c: c.bare and role in c.words,
        )
        if sorted(each.names_id for each in found) == [False, True]:
            name, key = sorted(found, key=lambda each: each.names_id)
            same_stem = headings.stem(name.words) == headings.stem(key.words)
            complete = all(map(str.strip, name.column.values))
            if (same_stem or role == "rater") and complete and _one_to_one(name, key):
                return [name]
            if same_stem:
                self._notes.warn(
                    f"{key} was taken as the {role}, "
                    f"because {name} does not have one name for each id"
                )
                return [key]
        return _only(found, role)

    def _service(self) -> list[_Candidate]:
        options = self._options
        if options.service is not None or options.wide_role == "service":
            fix = "Leave out --service" if options.service else "Give --wide=raters, or no --wide"
            for each in self._free(lambda c: c.kind == "service" and c.holds_names):
                if len(each.column.commonest) > 1:
                    raise BadInput(
                        f"{each} names several services. {fix}; "
                        "or skip that column with - in --columns"
                    )
            return []
        names = self._free(lambda c: c.kind is None and c.holds_names)
        if found := self._named("service"):
            if found[0].holds_numbers and found[0].could_be_scores:
                self._doubt_service(found[0], names)
            return found
        found = self._free(lambda c: c.hint == "service" and (c.kind == "id" or c.holds_names))
        if not found and options.wide and len(names) == 1:
            found = names
        return self._guessed(_best(found, lambda c: c.holds_names), "service")

    def _doubt_service(self, service: _Candidate, names: list[_Candidate]) -> None:
        """Small numbers may be ids, or scores as in Guest, Food, Service, Cleanliness."""
        word = service.words[-1]
        fix = "If it holds scores, give --service NAME or --wide; else give the --columns"
        if names and (word == "service" or not self._has_score_heading):
            rivals = " and ".join(map(str, [service, *names]))
            raise BadInput(f"{rivals} could each be the service. {fix}")
        numeric = self._free(lambda c: c is not service and c.holds_scores and c.kind != "time")
        if "rater" in self._header or any(each.kind == "rater" for each in numeric):
            return  # Numbered raters go with numbered services.
        doubt = f"{service} names the service, but its cells look like scores. {fix}"
        among_criteria = sum(not self._why_no_scores(each) for each in numeric) > 1
        if among_criteria and (word in ("service", "target", "product") or not service.bare):
            raise BadInput(doubt)
        if not (self._has_score_heading and service.bare):
            self._notes.warn(doubt)

    def _hinted_rater(self, service: list[_Candidate]) -> list[_Candidate]:
        """A column such as Email or Name, unless it is anonymous or is each service's contact."""

        def names_raters(each: _Candidate) -> bool:
            cells = each.column.values
            if any(is_blank(cell) or folded(cell) == "anonymous" for cell in cells):
                return False
            if not service:
                return each.words != ["name"] or bool(self._options.service or self._options.wide)
            steady = len(cells) < len(each.column.codes) or not self._has_time
            return not (steady and _one_to_one(each, service[0]))

        found = self._free(lambda c: c.hint == "rater" and c.holds_names and names_raters(c))
        return self._guessed(_best(found, lambda c: "mail" in folded(c.heading))[:1], "rater")

    def _time(self) -> list[_Candidate]:
        """A date, with its time of day if that is apart; or else a period, perhaps with a year."""
        named = self._free(lambda c: c.kind == "time")
        # On time and Days are criteria, though each is one word from Time and Day.
        bare = [c for c in named if c.bare and c.words[0] not in ("on", "days", "times")]
        dated = [c for c in named if c.column.mostly(dates.looks_like_date)]
        # Dates that cannot be read must be refused, not skipped as text.
        unread = [
            c for c in named if "date" in c.words and c.column.commonest and not c.holds_scores
        ]
        if found := _when_rated(_best(dated or bare or unread, lambda c: c in bare)):
            clocks = [c for c in named if c not in found and c.column.mostly(dates.is_clock)]
            return found + clocks[:1]
        unnamed = self._free(
            lambda c: not c.kind and c.hint != "code" and c.column.mostly(dates.is_written_date)
        )
        if unnamed:
            return self._guessed(_when_rated(unnamed), "time")
        parts = self._free(lambda c: c.hint == "period")
        if periods := [c for c in parts + named if c.column.mostly(dates.is_period)]:
            return [max(periods, key=lambda c: len(c.column.values))]
        years = self._free(lambda c: c.words == ["year"])
        parts = [c for c in parts if headings.period_unit(c.heading)]
        if len(years) != 1 or len(parts) != 1:
            return []
        both = joined(years[0].column, parts[0].column)
        return years + parts if both.mostly(dates.is_period) else []

    def _not_scores(self) -> dict[_Candidate, str]:
        """The columns with no role that are no criteria either, each with the reason."""
        free = self._free(lambda _: True)
        reasons = {each: why for each in free if (why := self._why_no_scores(each))}
        wide = bool(self._options.wide)
        beside_score = self._has_score_heading and not wide
        grid = wide and any(grid_parts(c.heading) for c in free if c not in reasons)
        several_scores = beside_score and sum(each.kind == "score" for each in free) > 1

        def in_usual_words(each: _Candidate) -> bool:
            return not (each.holds_given_words or each.holds_numbers or each.kind == "score")

        # Such columns are criteria only if no other is.
        doubts: dict[str, _Test] = {
            "its formulas were never calculated (open the workbook and save it)": lambda c: (
                {*c.column.values} - {""} == {UNSAVED_FORMULA}
            ),
            "it numbers the rows": lambda c: c.kind != "score" and _counts_up(c.column),
            "it holds yes or no, beside columns of scores": lambda c: (
                in_usual_words(c) and scores.holds_yes_or_no(c.column)
            ),
            "it holds words, beside a column of scores": lambda c: (
                beside_score and in_usual_words(c)
            ),
            "it is outside the grid": lambda c: grid and not grid_parts(c.heading),
            "it sums up the others": lambda c: wide and folded(c.heading) in headings.TOTAL_LABELS,
            "it weighs the scores": lambda c: (wide or several_scores) and c.words == ["weight"],
        }
        for reason, test in doubts.items():
            left = [each for each in free if each not in reasons]
            doubted = [each for each in left if not each.declared and test(each)]
            if len(doubted) < len(left):
                reasons.update(dict.fromkeys(doubted, reason))
        return {each: reasons[each] for each in free if each in reasons}

    def _why_no_scores(self, each: _Candidate) -> str | None:
        column, kind, hint, wide = each.column, each.kind, each.hint, self._options.wide
        if each.own_scale or each.words in (["score"], ["rating"]):
            return None
        if each.holds_scores and (each.declared or (wide and grid_parts(each.heading))):
            return None
        if kind == "id":
            return "its heading suggests an id or a count" if each.heading else "it has no heading"
        if kind == "text":
            return "its heading suggests text"
        is_date = dates.looks_like_date if kind == "time" else dates.is_written_date
        if hint != "code" and column.mostly(is_date):
            return "another column is the time"
        if not each.holds_scores:
            few = len(column.commonest) <= _USUAL_TOP and not (kind or hint)
            return "it holds text" + " (scores in words need --words)" * few
        if kind == "rater" and self._options.anonymous and each.bare:
            return "of --anonymous"
        if kind in ("rater", "service") and (each.names_id or each.words[-1] == "name"):
            return "its heading suggests an id"
        if hint == "code":  # In a wide sheet, Acme Group is a service.
            no_scores = column.mostly(is_number) and (each.bare or not wide)
        else:
            no_scores = hint in _NO_SCORES and column.mostly(scores.is_whole)
        return f"its heading suggests {_NO_SCORES[hint]}" if hint and no_scores else None

    def _is_missed(self, skipped: _Candidate) -> bool:
        """Whether a skipped column holds anything that the entries do not."""
        if not skipped.column.commonest or skipped.heading == headings.REPEAT_HEADING:
            return False
        period = skipped.hint == "period" and skipped.column.mostly(dates.is_time)
        return not (period and self._has_time)

    def _warn_of_guessed_criteria(self, scored: list[_Candidate]) -> None:
        """Periods, counts and codes are whole numbers, and so are many scores.

        No list has every heading that they can have. So a column of whole numbers is named, unless
        its heading is known to mean a quality. A word that is missing there costs only a warning.
        """
        if len(scored) < 2 or self._options.wide or self._exported:
            return
        guessed = [
            str(each)
            for each in scored
            if not (each.declared or headings.says_quality(each.heading))
            and (each.column.mostly(scores.is_whole) or each.hint or headings.is_sum(each.heading))
        ]
        if guessed:
            self._notes.reminders.append(
                f"the numbers under {' and '.join(guessed)} were read as scores. If a column holds "
                "periods, counts, codes or totals, skip it with - in --columns"
            )


def _assign(role: str, candidates: list[_Candidate]) -> None:
    for each in candidates:
        each.role = role


def _best(candidates: list[_Candidate], *preferences: _Test) -> list[_Candidate]:
    """Each preference in turn narrows the choice, unless no candidate meets it."""
    for test in preferences:
        candidates = list(filter(test, candidates)) or candidates
    return candidates


def _only(candidates: list[_Candidate], role: str) -> list[_Candidate]:
    if len(candidates) > 1:
        rivals = " and ".join(map(str, candidates))
        raise BadInput(f"{rivals} could each be the {role}; give the roles with --columns")
    return candidates


def _when_rated(times: list[_Candidate]) -> list[_Candidate]:
    found = _best(
        times,
        lambda c: not _WHEN_CHANGED.search(folded(c.heading)),
        lambda c: _WHEN_RATED.search(folded(c.heading)),
        lambda c: not c.holds_numbers,
    )
    return _only(found, "time")


def _is_count(each: _Candidate) -> bool:
    return folded(each.heading) == COUNT_HEADING and each.holds_numbers and not each.declared


def _is_ref(each: _Candidate) -> bool:
    marked = each.kind == "id" or each.heading.endswith("#")
    return each.hint == "ref" and not each.declared and (marked or (each.bare and each.holds_names))


def _counts_up(column: Column) -> bool:
    cells = column.values
    return len(cells) == len(column.codes) >= _COUNTER_ROWS and all(
        scores.is_whole(cell) and scores.is_whole(then) and float(then) - float(cell) == 1
        for cell, then in pairwise(cells)
    )


def _one_to_one(first: _Candidate, second: _Candidate) -> bool:
    left, right = first.column.ids().tolist(), second.column.ids().tolist()
    return len({*left}) == len({*right}) == len({*zip(left, right, strict=True)})
