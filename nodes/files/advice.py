"""Which options to suggest for a table that is not one rating a row, or has no usable header."""

import re
from collections.abc import Sequence

from nodes.files.column_roles import having, spelled_roles
from nodes.files.dates import is_time, looks_like_date, month_number
from nodes.files.headings import TOTAL_LABELS, grid_parts, kind_of
from nodes.files.options import FileOptions
from nodes.files.remedies import Blank, FileError, Remedy
from nodes.files.scores import is_number, is_score
from nodes.files.sheet import SKIPPED, Column, Notes, folded, quoted

_TWO_PARTS = re.compile(r"(.+?)\s*(?: - |[_:/(–]|\s)\s*(.+)")


def for_no_header(first: list[str], widest: list[str], options: FileOptions) -> list[Remedy]:
    """`first` is the first row that is no title, and `widest` the widest that has scores."""
    if len(widest) < 2 and not options.service:
        return [Remedy("if each row has a service and a score", delimiter=Blank("MARK"))]
    begins_like_one = kind_of(first[0]) in ("rater", "service") and first[0].isalpha()
    if options.header_rows is None and (options.wide or begins_like_one):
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
    if not options.wide and all(month_number(name) or is_number(name) for name in names):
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
