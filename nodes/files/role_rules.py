"""The rules that give columns their roles, in the order in which they are tried.

To teach the reader a new heading, add a word in `headings`. To teach it a new kind of evidence,
write a function here and add a row to one of the tables at the end.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from nodes.files import dates, headings, scores, surveys
from nodes.files.candidates import USUAL_TOP, Candidate, Candidates, Rivals, Test
from nodes.files.headings import COUNT_HEADING, grid_parts
from nodes.files.remedies import Blank, Remedy
from nodes.files.scores import is_number
from nodes.files.sheet import UNSAVED_FORMULA, Column, folded, is_blank
from nodes.files.times import joined

DIRECTIONS = ("source", "target", "from", "to", "dst", "dest", "destination", "rated")
NO_SCORES = {"period": "a period", "count": "a count", "code": "a code", "ref": "a reference"}
_COUNTER_ROWS = 6
"""A column that counts up for this many rows is a row number. 1 to 5 could be real scores."""
_DAY_NUMBERS = (32_874, 73_050)
"""How a spreadsheet numbers the days from 1990 to 2099."""
_WHEN_RATED = re.compile("review|rat|submi|complet|creat|record|post|evaluat|assess")
_WHEN_CHANGED = re.compile("repl|updat|modif|edit|start")


@dataclass(frozen=True)
class Rule:
    """Gives a role to the columns that `find` returns, unless an earlier rule has filled it."""

    role: str
    find: Callable[[Candidates], list[Candidate]]
    is_guess: bool = False
    """The evidence is weak, so the user is told."""


@dataclass(frozen=True)
class Exclusion:
    """A reason for which a column is no criterion."""

    why: str
    applies: Callable[[Candidate, Candidates], object]


def _comments(table: Candidates) -> list[Candidate]:
    def is_comment(each: Candidate) -> bool:
        if each.heading == "comment" and table.is_export:
            return True
        if each.hint != "comment" or each.kind == "id":
            return False
        if each.kind == "text":  # Comments may well say Good, or 4/5.
            return not (each.column.mostly(is_number) or each.holds_given_words)
        cells = (cell for cell, _ in each.column.commonest)
        worded = all(scores.is_score(cell, table.options.words) for cell in cells)
        return not (worded or each.holds_numbers)

    return table.free(is_comment)


def _named(table: Candidates, role: str) -> list[Candidate]:
    """The column of names whose heading has a word for `role`, if there is one."""

    def is_criterion(each: Candidate) -> bool:
        """As are Customer service and Acme Company, with scores under them."""
        bare = each.bare and not each.heading[-1].isdigit()
        beside_score = table.has_score_heading and len(each.words) == 2
        named = bare or beside_score or each.words[0] in DIRECTIONS
        return not named and each.could_be_scores

    found = _best(
        table.free(lambda c: c.kind == role and not is_criterion(c)),
        lambda c: c.words[-1] == "id" or not c.holds_scores,
        lambda c: c.bare and role in c.words,
    )
    if sorted(each.names_id for each in found) == [False, True]:
        name, key = sorted(found, key=lambda each: each.names_id)
        same_stem = headings.stem(name.words) == headings.stem(key.words)
        if (same_stem or role == "rater") and _is_complete(name) and _one_to_one(name, key):
            return [name]
        if same_stem:
            table.notes.warn(
                f"{key} was taken as the {role}, because {name} does not have one name for each id"
            )
            return [key]
    return _only(found, role)


def _named_service(table: Candidates) -> list[Candidate]:
    found = _named(table, "service")
    if found and found[0].holds_numbers and found[0].could_be_scores:
        _doubt_service(table, found[0])
    return found


def _doubt_service(table: Candidates, service: Candidate) -> None:
    """Small numbers may be ids, or scores as in Guest, Food, Service, Cleanliness."""
    word, names = service.words[-1], _unexplained_names(table)
    if names and (word == "service" or not table.has_score_heading):
        raise Rivals("service", [service, *names])
    numeric = table.free(lambda c: c is not service and c.holds_scores and c.kind != "time")
    if "rater" in table.header or any(each.kind == "rater" for each in numeric):
        return  # Numbered raters go with numbered services.
    doubt = f"{service} names the service, but its cells look like scores"
    among_criteria = sum(not why_no_scores(each, table) for each in numeric) > 1
    if among_criteria and (word in ("service", "target", "product") or not service.bare):
        raise Rivals("service", [service], doubt)
    if not (table.has_score_heading and service.bare):
        table.notes.warn(
            doubt,
            Remedy("if the file is about one service", service=Blank("NAME")),
            Remedy("if the score columns are services", wide=True),
        )


def _unexplained_names(table: Candidates) -> list[Candidate]:
    return table.free(lambda c: c.kind is None and c.holds_names)


def _hinted_service(table: Candidates) -> list[Candidate]:
    """A column such as Hotel or App."""
    found = table.free(lambda c: c.hint == "service" and (c.kind == "id" or c.holds_names))
    return _only(_best(found, lambda c: c.holds_names), "service")


def _only_names_of_wide_sheet(table: Candidates) -> list[Candidate]:
    names = _unexplained_names(table)
    return names if table.options.wide and len(names) == 1 else []


def _named_time(table: Candidates) -> list[Candidate]:
    """A date, with its time of day if that is apart."""
    named = table.free(lambda c: c.kind == "time")
    # On time and Days are criteria, though each is one word from Time and Day.
    bare = [c for c in named if c.bare and c.words[0] not in ("on", "days", "times")]
    dated = [c for c in named if c.column.mostly(dates.looks_like_date)]
    # Dates that cannot be read must be refused, not skipped as text.
    unread = [c for c in named if "date" in c.words and c.column.commonest and not c.holds_scores]
    day_numbers = [c for c in named if "date" in c.words and _holds_day_numbers(c)]
    found = _when_rated(_best(dated or bare or unread or day_numbers, lambda c: c in bare))
    clocks = [c for c in named if c not in found and c.column.mostly(dates.is_clock)]
    return found + clocks[:1] if found else []


def _holds_day_numbers(each: Candidate) -> bool:
    return each.holds_numbers and not each.declared and scores.is_within(each.column, _DAY_NUMBERS)


def _unnamed_dates(table: Candidates) -> list[Candidate]:
    return _when_rated(
        table.free(
            lambda c: not c.kind and c.hint != "code" and c.column.mostly(dates.is_written_date)
        )
    )


def _persian_dates(table: Candidates) -> list[Candidate]:
    """Under the Persian word for date, a long number such as 14030512 is no id."""
    headed = table.free(lambda c: c.words[:1] == ["تاریخ"] and not c.declared)
    return _when_rated([each for each in headed if each.column.mostly(dates.looks_like_date)])


def _when_rated(times: list[Candidate]) -> list[Candidate]:
    found = _best(
        times,
        # Earlier releases skipped such dates, and a file keeps the times that it had in them.
        lambda c: len(times) == 1 or not c.column.mostly(dates.is_foreign),
        lambda c: not _WHEN_CHANGED.search(folded(c.heading)),
        lambda c: _WHEN_RATED.search(folded(c.heading)),
        lambda c: not c.holds_numbers,
    )
    return _only(found, "time")


def _finest_period(table: Candidates) -> list[Candidate]:
    named = table.free(lambda c: c.hint == "period") + table.free(lambda c: c.kind == "time")
    periods = [each for each in named if each.column.mostly(dates.is_period)]
    return [max(periods, key=lambda c: len(c.column.values))] if periods else []


def _year_and_its_part(table: Candidates) -> list[Candidate]:
    years = table.free(lambda c: c.words == ["year"])
    parts = table.free(lambda c: c.hint == "period" and headings.period_unit(c.heading))
    if len(years) != 1 or len(parts) != 1:
        return []
    return years + parts if joined(years[0].column, parts[0].column).mostly(dates.is_period) else []


def _hinted_rater(table: Candidates) -> list[Candidate]:
    """A column such as Email or Name, unless it is anonymous or is each service's contact."""
    options, service = table.options, table.having("service")

    def names_raters(each: Candidate) -> bool:
        cells = each.column.values
        if any(is_blank(cell) or folded(cell) == "anonymous" for cell in cells):
            return False
        if not service:
            return each.words != ["name"] or bool(options.service or options.wide)
        steady = len(cells) < len(each.column.codes) or not table.having("time")
        return not (steady and _one_to_one(each, service[0]))

    if options.rater is not None:
        return []
    found = table.free(lambda c: c.hint == "rater" and c.holds_names and names_raters(c))
    return _best(found, lambda c: "mail" in folded(c.heading))[:1]


def _respondent(table: Candidates) -> list[Candidate]:
    """In a survey's export, the address that was invited, or else each response by itself."""
    if not table.is_survey or table.options.rater is not None:
        return []
    complete = {surveys.key_of(each.heading): each for each in table.free(_is_complete)}
    return [complete[key] for key in surveys.RESPONDENT_HEADINGS if key in complete][:1]


def _observations(table: Candidates) -> list[Candidate]:
    found = table.free(lambda c: folded(c.heading) == COUNT_HEADING and c.holds_numbers)
    return [each for each in found if not each.declared][:1]


def _reference(table: Candidates) -> list[Candidate]:
    def is_reference(each: Candidate) -> bool:
        marked = each.kind == "id" or each.heading.endswith("#")
        return marked or (each.bare and each.holds_names)

    return table.free(lambda c: c.hint == "ref" and not c.declared and is_reference(c))[:1]


def _best(candidates: list[Candidate], *preferences: Test) -> list[Candidate]:
    """Each preference in turn narrows the choice, unless no candidate meets it."""
    for test in preferences:
        candidates = list(filter(test, candidates)) or candidates
    return candidates


def _only(candidates: list[Candidate], role: str) -> list[Candidate]:
    if len(candidates) > 1:
        raise Rivals(role, candidates)
    return candidates


def _is_complete(each: Candidate) -> bool:
    return all(map(str.strip, each.column.values))


def _one_to_one(first: Candidate, second: Candidate) -> bool:
    left, right = first.column.ids().tolist(), second.column.ids().tolist()
    return len({*left}) == len({*right}) == len({*zip(left, right, strict=True)})


def _is_in_side_table(each: Candidate, table: Candidates) -> bool:
    """Whether it is past an empty column, in a block that has labels and a height of its own."""
    empty = (c.column.place for c in table.all[1:] if not c.heading and not c.column.commonest)
    gap = next(empty, len(table.all))
    if each.column.place <= gap:
        return False
    block = [c for c in table.all[gap:] if c.column.commonest]
    repeats_heading = any(c.heading in table.header[:gap] for c in block)
    if len(block) < 2 or (
        not repeats_heading and (block[0].holds_scores or block[0].hint == "comment")
    ):
        return False
    main, labels, *others = (c.column.filled_rows() for c in (table.all[0], *block))
    is_one_block = (np.diff(labels) == 1).all() and all(np.array_equal(labels, o) for o in others)
    return bool(is_one_block) and len(labels) != len(main)


def _holds_other_times(each: Candidate, _table: Candidates) -> bool:
    is_date = dates.looks_like_date if each.kind == "time" else dates.is_written_date
    if "date" in each.words and _holds_day_numbers(each):
        return True
    return each.hint != "code" and each.column.mostly(is_date)


def _holds_few_words(each: Candidate, _table: Candidates) -> bool:
    few = len(each.column.commonest) <= USUAL_TOP
    return few and not (each.holds_scores or each.kind or each.hint)


def _holds_ids_of_names(each: Candidate, _table: Candidates) -> bool:
    return each.kind in ("rater", "service") and (each.names_id or each.words[-1] == "name")


def _holds_codes(each: Candidate, table: Candidates) -> bool:
    is_service = table.options.wide and not each.bare  # As Acme Group is.
    return each.hint == "code" and each.column.mostly(is_number) and not is_service


def _holds_whole(hint: str) -> Callable[[Candidate, Candidates], bool]:
    return lambda each, _: each.hint == hint and each.column.mostly(scores.is_whole)


def _holds_only_formulas(each: Candidate, _table: Candidates) -> bool:
    return {*each.column.values} - {""} == {UNSAVED_FORMULA}


def _counts_up(column: Column) -> bool:
    cells = column.values
    return len(cells) == len(column.codes) >= _COUNTER_ROWS and all(
        scores.is_whole(cell) and scores.is_whole(then) and float(then) - float(cell) == 1
        for cell, then in pairwise(cells)
    )


def _in_usual_words(each: Candidate) -> bool:
    return not (each.holds_given_words or each.holds_numbers or each.kind == "score")


def _is_outside_grid(each: Candidate, table: Candidates) -> bool:
    has_grid = table.options.wide and table.free(lambda c: grid_parts(c.heading))
    return bool(has_grid) and not grid_parts(each.heading)


def _is_weight(each: Candidate, table: Candidates) -> bool:
    several_scores = table.has_score_heading and sum(c.kind == "score" for c in table.all) > 1
    return each.words == ["weight"] and bool(table.options.wide or several_scores)


def why_no_scores(each: Candidate, table: Candidates) -> str | None:
    """The first of `NO_CRITERIA` that applies, unless the user or the heading says it is one."""
    if each.own_scale or each.words in (["score"], ["rating"]):
        return None
    if each.holds_scores and (each.declared or (table.options.wide and grid_parts(each.heading))):
        return None
    return next((rule.why for rule in NO_CRITERIA if rule.applies(each, table)), None)


SET_ASIDE = (
    Exclusion("it is part of another table, beside the ratings", _is_in_side_table),
    Exclusion(
        "it is the survey tool's own record",
        lambda c, table: table.is_survey and surveys.is_bookkeeping(c.heading),
    ),
)
"""First, these columns are put out of the reach of every rule."""

ROLES = (
    Rule("comment", _comments),
    Rule("service", _named_service),
    Rule("service", _hinted_service, is_guess=True),
    Rule("service", _only_names_of_wide_sheet, is_guess=True),
    Rule("rater", lambda table: _named(table, "rater")),
    Rule("time", _named_time),
    Rule("time", _unnamed_dates, is_guess=True),
    Rule("time", _persian_dates),
    Rule("time", _finest_period),
    Rule("time", _year_and_its_part),
    Rule("rater", _hinted_rater, is_guess=True),
    Rule("rater", _respondent, is_guess=True),
    Rule(COUNT_HEADING, _observations),
    Rule("ref", _reference),
)
"""Then each rule takes its columns from those that the rules above it have left."""

HOLDS_FEW_WORDS = "it holds text, which is in no usual scale of words"
NO_CRITERIA = (
    Exclusion("it has no heading", lambda c, _: not c.heading),
    Exclusion("its heading suggests an id or a count", lambda c, _: c.kind == "id"),
    Exclusion("its heading suggests text", lambda c, _: c.kind == "text"),
    Exclusion("another column is the time", _holds_other_times),
    Exclusion(HOLDS_FEW_WORDS, _holds_few_words),
    Exclusion("it holds text", lambda c, _: not c.holds_scores),
    Exclusion(
        "each row is a rater of its own",
        lambda c, table: c.kind == "rater" and c.bare and table.options.anonymous,
    ),
    Exclusion("its heading suggests an id", _holds_ids_of_names),
    Exclusion("its heading suggests a code", _holds_codes),
    Exclusion("its heading suggests a period", _holds_whole("period")),
    Exclusion("its heading suggests a count", _holds_whole("count")),
    Exclusion("its heading suggests a reference", _holds_whole("ref")),
)
"""Of the columns that remain, these are never criteria."""

LAST_RESORTS = (
    Exclusion(
        "its formulas were never calculated (open the workbook and save it)", _holds_only_formulas
    ),
    Exclusion("it numbers the rows", lambda c, _: c.kind != "score" and _counts_up(c.column)),
    Exclusion(
        "it holds yes or no, beside columns of scores",
        lambda c, _: _in_usual_words(c) and scores.holds_yes_or_no(c.column),
    ),
    Exclusion(
        "it holds words, beside a column of scores",
        lambda c, table: table.has_score_heading and not table.options.wide and _in_usual_words(c),
    ),
    Exclusion("it is outside the grid", _is_outside_grid),
    Exclusion(
        "it sums up the others",
        lambda c, table: table.options.wide and folded(c.heading) in headings.TOTAL_LABELS,
    ),
    Exclusion("it weighs the scores", _is_weight),
)
"""These are criteria only if no other column is. All that is left after them is a criterion."""
