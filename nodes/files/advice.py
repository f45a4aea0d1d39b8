"""Which options to suggest for a missing header, another layout, or cells that are refused."""

import re
from collections.abc import Sequence

from nodes.files.column_roles import having, own_scale, spelled_roles
from nodes.files.dates import is_time, looks_like_date, month_number
from nodes.files.headings import COUNT_HEADING, TOTAL_LABELS, grid_parts, kind_of
from nodes.files.options import FileOptions
from nodes.files.remedies import Blank, FileError, FileOverLimit, Remedy
from nodes.files.scores import is_number, is_numeric_score, is_score, is_whole
from nodes.files.sheet import (
    SKIP_BAD_ROWS,
    SKIPPED,
    BadCells,
    Column,
    Notes,
    folded,
    is_blank,
    is_error,
    quoted,
)
from overlay.errors import OverLimit

_TWO_PARTS = re.compile(r"(.+?)\s*(?: - |[_:/(–]|\s)\s*(.+)")


def for_no_header(first: list[str], widest: list[str], options: FileOptions) -> list[Remedy]:
    """`first` is the first row that is no title, and `widest` the widest that has scores."""
    if len(widest) < 2 and not options.service:
        return [Remedy("if each row has a service and a score", delimiter=Blank("MARK"))]
    has_values = any(is_numeric_score(cell) or looks_like_date(cell) for cell in first)
    is_in_words = not has_values and any(map(is_numeric_score, widest))
    begins_like_one = kind_of(first[0]) in ("rater", "service") and first[0].isalpha()
    if options.header_rows is None and (options.wide or begins_like_one or is_in_words):
        return [Remedy("if that is the header", header_rows=1)]
    roles = _likely_roles(widest, options)
    if options.wide or not any(role.startswith("score") for role in roles):
        return [Remedy("to say what each column is", columns=Blank("ROLE,..."))]
    return [Remedy("if these are their roles", columns=roles)]


def _likely_roles(cells: Sequence[str], options: FileOptions) -> list[str]:
    """Roles that fit a row, in a file with no header."""
    # Of three cells or fewer, a long number is more likely an id than a time.
    dates = [
        place
        for place, cell in enumerate(cells)
        if is_time(cell) or (len(cells) > 3 and looks_like_date(cell))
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
    return [roles.get(place, SKIPPED) for place in range(len(cells))]


def has_times_for_headings(columns: Sequence[Column]) -> bool:
    """Whether each score column is for a period or a date, as in Supplier, Q1 2024, Q2 2024."""
    names = _without_totals([column.heading for column in having("score", columns)])
    return len(names) > 1 and all(map(is_time, names))


def _without_totals(headings: Sequence[str]) -> list[str]:
    return [heading for heading in headings if folded(heading) not in TOTAL_LABELS]


def check_score_headings(columns: Sequence[Column], options: FileOptions, notes: Notes) -> None:
    """Refuse a sheet whose score headings show that it is not laid out as it was read."""
    names = _without_totals([column.heading for column in having("score", columns)])
    if len(names) < 2 or options.wide_role == "time":
        return
    shown = f"headings such as {quoted(names[0])} and {quoted(names[1])}"
    as_read = spelled_roles(columns, options)
    if len(names) > 2 and all(is_score(name) and not is_number(name) for name in names):
        raise FileError(
            f"{shown} are scores, so the cells seem to count ratings; "
            "give each score a row, with its count under 'observations'",
            Remedy("if they are criteria after all", columns=as_read, header_rows=1),
        )
    if options.wide and has_times_for_headings(columns):
        raise FileError(f"{shown} are times", Remedy("to read them so", wide="times"))
    if not options.wide and all(month_number(name) or is_whole(name) for name in names):
        notes.warn(
            f"{shown} were read as criteria",
            Remedy("if they are times, and each month has its year as in March 2026", wide="times"),
        )
    if options.wide and not any(map(grid_parts, names)) and (parts := _crossed(names)):
        raise FileError(
            f"{shown} seem to name a criterion too",
            *(_as_grid(columns, as_read, parts, side, options) for side in (0, 1)),
        )


def _as_grid(
    columns: Sequence[Column],
    roles: list[str],
    parts: dict[str, tuple[str, str]],
    side: int,
    options: FileOptions,
) -> Remedy:
    """`side` says which of each heading's two parts is the service."""
    roles = [*roles]
    for column in having("score", columns):
        if pair := parts.get(column.heading):
            roles[column.place] = f"{pair[1 - side]} [{pair[side]}]".replace(",", " ")
    example = next(iter(parts.values()))[side]
    return Remedy(f"if {quoted(example)} is a {options.wide_role}", columns=roles)


def _crossed(headings: Sequence[str]) -> dict[str, tuple[str, str]]:
    """Each heading's parts, if they pair all of some words with all of some others.

    A - Price, A - Speed, B - Price and B - Speed do so.
    """
    matches = {each: _TWO_PARTS.fullmatch(each[:200]) for each in headings}
    parts = {each: (match[1], match[2].rstrip(")")) for each, match in matches.items() if match}
    firsts, seconds = (len({pair[side] for pair in parts.values()}) for side in (0, 1))
    is_crossed = firsts * seconds == len(headings) == len(parts) and min(firsts, seconds) > 1
    return parts if is_crossed else {}


def refusal_of(
    bad: BadCells, columns: list[Column], header_rows: int, options: FileOptions, given: FileOptions
) -> FileError:
    """The cells' own remedies, then leaving out their rows, then leaving out their column."""
    remedies = [*bad.remedies, *([SKIP_BAD_ROWS] if bad.can_be_skipped else [])]
    if len(bad.column.values) == len(having("score", columns)) == 1:  # No score would be left.
        remedies = [remedy for remedy in remedies if "missing" not in remedy.options]
    if options.header_rows is None and bad.can_be_skipped and _begins_with_words(columns, options):
        remedies.insert(0, Remedy("if that row is part of the header", header_rows=header_rows + 1))
    if _can_do_without(bad, columns, options):
        role = bad.column.role
        gone = [bad.column.place] if role == "score" else [c.place for c in having(role, columns)]
        roles = spelled_roles(columns, options)
        implied = {"wide": options.wide} if options.wide != given.wide else {}
        without = [SKIPPED if place in gone else each for place, each in enumerate(roles)]
        remedies.append(Remedy("to leave out the column", columns=without, **implied))
    kind = FileOverLimit if isinstance(bad.error, OverLimit) else FileError
    return kind(bad.cause, *remedies)


def _begins_with_words(columns: list[Column], options: FileOptions) -> bool:
    """Whether the first row has text in place of each of several scores, as a row of units has."""
    cells = [each.values[each.codes[0]] for each in having("score", columns)]
    is_text = [not (is_blank(c) or is_error(c) or is_score(c, options.words)) for c in cells]
    return len(cells) > 1 and all(is_text)


def _can_do_without(bad: BadCells, columns: list[Column], options: FileOptions) -> bool:
    """Whether to offer leaving out the column. Times go only if nothing else would help."""
    column = bad.column
    if column.role != "score":
        is_optional = column.role in ("time", COUNT_HEADING) and having(column.role, columns)
        return bool(is_optional) and not bad.remedies
    label = options.columns[column.place] if options.columns else column.heading
    return len(having("score", columns)) > 1 and not own_scale(options, label, column.heading)
