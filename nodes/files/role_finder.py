"""Finding each column's role from its heading and its cells, by the tables in `role_rules`.

A heading proposes a role, and the cells must agree with it. A warning names every column that is
left out, and every role that rests on a guess. Two columns with an equal claim are refused, and
the refusal spells out the roles of all columns for each way to settle it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from nodes.files import advice, dates, headings, role_rules, scores, surveys
from nodes.files.candidates import Candidate, Candidates, Rivals
from nodes.files.column_roles import spelled_roles
from nodes.files.headings import grid_parts
from nodes.files.options import FileOptions
from nodes.files.remedies import Blank, FileError, Remedy
from nodes.files.sheet import SKIPPED, Column, Notes, listed, quoted

_MOST_CHOICES = 4
_ANY_ROLES = Blank("ROLE,...")
_ONE_SERVICE = Remedy("if the file is about one service", service=Blank("NAME"))


def find_roles(columns: Sequence[Column], options: FileOptions, notes: Notes) -> list[Column]:
    """The columns of a table that has a header, each with its role."""
    table = Candidates(columns, options, notes)
    try:
        _apply_rules(table)
    except Rivals as rivals:
        raise FileError(rivals.cause, *_for_rivals(rivals, columns, options)) from None
    _require_one_source_of_services(table, columns)
    _require_scores(table)
    if not table.is_export:
        advice.check_score_headings(_with_roles(columns, table), options, notes)
    _warn_of_skipped_columns(table)
    _warn_of_guessed_criteria(table)
    _warn_of_source(table)
    _warn_of_trial_responses(table)
    return _with_roles(columns, table)


def _apply_rules(table: Candidates) -> None:
    for exclusion in role_rules.SET_ASIDE:
        for each in table.free(lambda c: not c.declared):
            if exclusion.applies(each, table):
                _skip(each, exclusion.why)
    for rule in role_rules.ROLES:
        for each in rule.find(table) if table.wants(rule.role) else ():
            each.role = rule.role
            if rule.is_guess:
                table.notes.warn(f"the column {each} was taken as the {rule.role}")
    _choose_criteria(table)


def _choose_criteria(table: Candidates) -> None:
    for each in table.free():
        if why := role_rules.why_no_scores(each, table):
            _skip(each, why)
    for exclusion in role_rules.LAST_RESORTS:
        left = table.free()
        doubted = [each for each in left if not each.declared and exclusion.applies(each, table)]
        for each in doubted if len(doubted) < len(left) else ():
            _skip(each, exclusion.why)
    for each in table.free():
        each.role = "score"


def _skip(candidate: Candidate, why: str) -> None:
    candidate.role, candidate.why_skipped = SKIPPED, why


def _with_roles(columns: Sequence[Column], table: Candidates) -> list[Column]:
    pairs = zip(columns, table.all, strict=True)
    return [replace(column, role=each.role or SKIPPED) for column, each in pairs]


def _supposing(
    when: str, settled: Mapping[int, str], columns: Sequence[Column], options: FileOptions
) -> list[Remedy]:
    """The roles that the rules give once some places are settled, as a remedy if they would do."""
    table = Candidates(columns, options, Notes())
    for place, role in settled.items():
        table.all[place].role = role
    try:
        _apply_rules(table)
    except Rivals as rivals:
        first = {rivals.candidates[0].column.place: rivals.role}
        return _supposing(when, {**settled, **first}, columns, options)
    scored = table.having("score")
    if table.wants("service") or not scored:
        return []
    # Numbers far off the scale, such as revenue, would only be refused in their turn.
    for each in scored if any(each.could_be_scores for each in scored) else ():
        if not (each.could_be_scores or each.declared or headings.says_quality(each.heading)):
            each.role = SKIPPED
    return [Remedy(when, columns=spelled_roles(_with_roles(columns, table), options))]


def _for_rivals(rivals: Rivals, columns: Sequence[Column], options: FileOptions) -> list[Remedy]:
    remedies = []
    for each in sorted(rivals.candidates, key=lambda c: c.could_be_scores)[:_MOST_CHOICES]:
        settled = {each.column.place: rivals.role}
        remedies += _supposing(f"if {each} is the {rivals.role}", settled, columns, options)
    if rivals.role == "service" and rivals.candidates[0].could_be_scores:
        remedies.append(_ONE_SERVICE)
        if not options.wide:
            remedies.append(Remedy("if the score columns are services", wide=True))
    return remedies or [Remedy("to say what each column is", columns=_ANY_ROLES)]


def _require_one_source_of_services(table: Candidates, columns: Sequence[Column]) -> None:
    if table.wants("service"):
        cause = f"no heading in {listed(table.header)} names the service"
        raise FileError(cause, *_for_no_service(table, columns))
    for each in () if table.having("service") else table.having(SKIPPED):
        if each.kind == "service" and each.holds_names and len(each.column.commonest) > 1:
            ways = [Remedy("if they are what was rated", service=None)]
            if table.options.service is None:
                ways = [Remedy("if the score columns are criteria", wide=None)]
                if table.wants("rater") and table.options.rater is None:
                    ways.append(Remedy("if they are raters", wide="raters"))
            ways += _supposing("to leave that column out", {}, columns, table.options)
            raise FileError(f"{each} names several services", *ways)


def _for_no_service(table: Candidates, columns: Sequence[Column]) -> list[Remedy]:
    options, scored = table.options, table.having("score")
    if not options.wide and sum(bool(grid_parts(each.heading)) for each in scored) > 1:
        return [Remedy("if the names in brackets are services", wide=True), _ONE_SERVICE]
    aside = {exclusion.why for exclusion in role_rules.SET_ASIDE}
    names = [each for each in table.having(SKIPPED) if each.holds_names and each.kind != "text"]
    names = [each for each in names if each.why_skipped not in aside]
    names = [each for each in names if each.hint not in role_rules.NO_SCORES] or names
    remedies = []
    for each in names[:_MOST_CHOICES]:
        when, settled = f"if {each} is what was rated", {each.column.place: "service"}
        if len(names) == 2 and table.wants("rater") and options.rater is None:
            (other,) = (name for name in names if name is not each)
            when, settled = f"{when} by {other}", settled | {other.column.place: "rater"}
        remedies += _supposing(when, settled, columns, options)
    if len(scored) > 1 and not (options.wide or table.has_score_heading):
        remedies.append(Remedy("if the score columns are services", wide=True))
        if len(names) == 1 and table.wants("rater") and options.rater is None:
            remedies.append(Remedy("if they are raters", wide="raters"))
    remedies += [_ONE_SERVICE] if scored else []
    if not any("columns" in remedy.options for remedy in remedies):
        remedies.append(Remedy("to say what each column is", columns=_ANY_ROLES))
    return remedies


def _require_scores(table: Candidates) -> None:
    if table.having("score"):
        return
    missed = _missed(table)
    remedies = [Remedy("if one does, to say what each column is", columns=_ANY_ROLES)]
    if any(each.why_skipped == role_rules.HOLDS_FEW_WORDS for each in missed):
        remedies.insert(0, scores.OWN_WORDS)
    reasons = "".join(f"; {each}: {each.why_skipped}" for each in missed)
    raise FileError(f"none of {listed(table.header)} holds scores{reasons}", *remedies)


def _missed(table: Candidates) -> list[Candidate]:
    """The skipped columns that hold something that the entries do not."""

    def is_missed(each: Candidate) -> bool:
        if not each.column.commonest or each.heading == headings.REPEAT_HEADING:
            return False
        period = each.hint == "period" and each.column.mostly(dates.is_time)
        return not (period and table.having("time"))

    return [*filter(is_missed, table.having(SKIPPED))]


def _warn_of_skipped_columns(table: Candidates) -> None:
    missed, to_use = _missed(table), Remedy("to use it", columns=_ANY_ROLES)
    for exclusion in role_rules.SET_ASIDE:
        if aside := [each for each in missed if each.why_skipped == exclusion.why]:
            places = ", ".join(str(each.column.place + 1) for each in aside)
            which = f"each of the columns {places}" if len(aside) > 1 else f"column {places}"
            table.notes.warn(f"{which} was skipped because {exclusion.why}")
            missed = [each for each in missed if each not in aside]
    for each in missed:
        words = [scores.OWN_WORDS] if each.why_skipped == role_rules.HOLDS_FEW_WORDS else []
        table.notes.warn(
            f"column {each.column.place + 1}, {each}, was skipped because {each.why_skipped}",
            to_use,
            *words,
        )


def _warn_of_guessed_criteria(table: Candidates) -> None:
    """Periods, counts and codes are whole numbers, and so are many scores.

    No list has every heading that they can have. So a column of whole numbers is named, unless
    its heading is known to mean a quality. A word that is missing there costs only a warning.
    """
    scored = table.having("score")
    if len(scored) < 2 or table.options.wide or table.is_export:
        return
    guessed = [
        str(each)
        for each in scored
        if not (each.declared or headings.says_quality(each.heading))
        and (each.column.mostly(scores.is_whole) or each.hint or headings.is_sum(each.heading))
    ]
    if guessed:
        table.notes.remind(
            f"the numbers under {' and '.join(guessed)} were read as scores",
            Remedy("to skip periods, counts, codes or totals with -", columns=_ANY_ROLES),
        )


def _warn_of_source(table: Candidates) -> None:
    """Source is the rater in an edge list, but among reviews it is the site that they are from."""
    beginnings = {each.words[0] for each in table.having("service") if each.words}
    is_edge_list = beginnings & {*role_rules.DIRECTIONS, "service"}
    if [each.words for each in table.having("rater")] == [["source"]] and not is_edge_list:
        remedy = Remedy("if it names sites", anonymous=True)
        table.notes.warn("'source' was taken as the rater", remedy)


def _warn_of_trial_responses(table: Candidates) -> None:
    """A survey's owner tries it out before sending it, and the export holds those answers too."""
    for each in table.all if table.is_survey else ():
        if marks := surveys.trial_marks(each.column):
            table.notes.warn(
                f"{each.column.where(marks[0])}: the response is marked {quoted(marks[0])}, and "
                "was read; delete such rows if they are not real answers",
                cases=sum(rows for cell, rows in each.column.commonest if cell in marks),
            )
            return
