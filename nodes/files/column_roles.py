"""The roles that columns can have, as --columns gives them, and what each score column is for."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from nodes.community.values import PLAIN_CRITERION, normal_name
from nodes.files.headings import COUNT_HEADING, LITERAL, grid_parts, hint_of, kind_of
from nodes.files.options import OTHER_COLUMNS, FileOptions, Scale
from nodes.files.remedies import Blank, FileError, FileOverLimit, Remedy
from nodes.files.scores import ScoreColumn, is_number, is_within, without_missing
from nodes.files.sheet import SKIPPED, Column, Notes, folded, listed, quoted, unescape
from overlay import limits

TEXT_ROLES = ("comment", "ref")
_ROLES = ("rater", "service", "time", *TEXT_ROLES, COUNT_HEADING, SKIPPED)
"""Any other word in --columns is the name of a criterion, whose role is "score"."""


def having(role: str, columns: Iterable[Column]) -> list[Column]:
    return [column for column in columns if column.role == role]


def given_roles(options: FileOptions) -> list[str]:
    """The role of each column in --columns, checked as far as it can be without the file."""
    if options.columns is None:
        return []
    words = [normal_name(word, "role") for word in options.columns]
    roles = [word if word in _ROLES else "score" for word in words]
    services = roles.count("service") + (options.service is not None)
    services += options.wide_role == "service"
    repeated = roles.count("time") > 2 or max(map(roles.count, ("rater", "ref", COUNT_HEADING))) > 1
    if services != 1 or repeated or not {"score", *TEXT_ROLES} & {*roles}:
        raise FileError(
            "needs one service (none if another option says what was rated), a score or criteria, "
            f"and no more than one rater and time, not {','.join(words)}",
            option="columns",
        )
    if options.wide_role in roles:
        cause = f"cannot name a {options.wide_role}, as the score columns are {options.wide}"
        raise FileError(cause, option="columns")
    if not options.wide:
        scores = [place for place, role in enumerate(roles) if role == "score"]
        _require_distinct([(place, _literal(words[place]), "") for place in scores])
    return roles


def with_given_roles(
    columns: Sequence[Column], roles: Sequence[str], options: FileOptions, notes: Notes
) -> list[Column]:
    """Comment and ref are also names of criteria, so the heading and the cells say which."""
    settled = []
    for column, role in zip(columns, roles, strict=True):
        if role in TEXT_ROLES and column.mostly(is_number):
            heading = folded(column.heading) or role
            confirmed = heading != role and (hint_of(heading) == role or kind_of(heading) == "id")
            if not confirmed and is_within(column, own_scale(options, role) or options.plain_scale):
                notes.warn(
                    f"column {column.place + 1} holds scores, so {role!r} was read as a criterion"
                )
                role = "score"
        settled.append(replace(column, role=role))
    if not having("score", settled):
        raise FileError("needs a score or criteria", option="columns")
    return settled


def spelled_roles(columns: Sequence[Column], options: FileOptions) -> list[str]:
    """The value of `FileOptions.columns` that gives these columns the roles that they have."""
    if options.columns:
        return [*options.columns]
    scored = having("score", columns)

    def spelled(column: Column) -> str:
        if column.role != "score":
            return column.role
        if options.wide or (len(scored) == 1 and kind_of(column.heading) == "score"):
            return PLAIN_CRITERION
        name = " ".join(column.heading.replace(",", " ").split())
        return LITERAL * (folded(name) in _ROLES) + name

    return [*map(spelled, columns)]


def score_columns(columns: Sequence[Column], options: FileOptions) -> list[ScoreColumn]:
    """Each score column's criterion and scale, and in a wide sheet its subject."""
    labels = {column: _label(column, options) for column in having("score", columns)}
    parts = [
        (grid_parts(label) or ("", label)) if options.wide else (label, "")
        for label in labels.values()
    ]
    lone = len({folded(criterion) for criterion, _ in parts}) == 1 and not options.columns
    found, known = [], {OTHER_COLUMNS}
    for (column, label), (written, subject) in zip(labels.items(), parts, strict=True):
        criterion = _literal(written) if written else PLAIN_CRITERION
        if lone and kind_of(written) == "score" and folded(written) != PLAIN_CRITERION:
            criterion = PLAIN_CRITERION
        names = label, column.heading, written, criterion
        known.update(map(folded, names))
        cells = without_missing(column, options.missing)
        found.append(ScoreColumn(cells, label, criterion, subject, own_scale(options, *names)))
    for name in options.scales:
        if folded(name) not in known:
            raise FileError(
                f"names {quoted(name)}, which is not among the score columns, "
                f"{listed(labels.values())}",
                option="scale",
            )
    has_raters = having("rater", columns) or options.rater is not None or options.anonymous
    as_raters = [] if has_raters or options.wide else [Remedy("if they are raters", wide="raters")]
    _require_distinct([(c.column.place, c.criterion, c.subject) for c in found], *as_raters)
    return found


def own_scale(options: FileOptions, *names: str) -> Scale | None:
    """The scale that was given for a column under one of its names."""
    for name in names:
        for given, (worst, best) in options.scales.items():
            if given != OTHER_COLUMNS and folded(given) == folded(name):
                return worst, best
    return None


def _label(column: Column, options: FileOptions) -> str:
    """What --columns calls a score column, or else its heading."""
    given = options.columns[column.place].strip() if options.columns else None
    if given and not (options.wide and folded(given) == PLAIN_CRITERION):
        return given
    if given and not column.heading:
        cause = f"must name column {column.place + 1}, which has no heading"
        raise FileError(cause, option="columns")
    return column.heading


def _literal(heading: str) -> str:
    """A criterion as it is spelled, without the marks that keep it from being anything else."""
    text = unescape(heading.strip().removeprefix(LITERAL))
    return re.sub(r"\s*[\n\t]\s*", " ", text).strip()  # A heading may be wrapped in its cell.


def _require_distinct(scored: Iterable[tuple[int, str, str]], *if_too_many: Remedy) -> None:
    """`scored` has the place, the criterion and the subject of each score column."""
    places: dict[tuple[str, str], int] = {}
    for place, criterion, subject in scored:
        name = normal_name(criterion, "criterion")
        if (first := places.setdefault((name, folded(subject)), place)) != place:
            of = f" of {quoted(subject)}" if subject else ""
            raise FileError(
                f"columns {first + 1} and {place + 1} are both the criterion {quoted(name)}{of}",
                Remedy("to name each of them yourself", columns=Blank("ROLE,...")),
            )
    if (count := len({name for name, _ in places})) > limits.CRITERIA:
        raise FileOverLimit(
            f"it has {count} criteria; the limit is {limits.CRITERIA}",
            Remedy("to skip some with -", columns=Blank("ROLE,...")),
            *if_too_many,
        )
