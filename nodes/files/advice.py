"""Which flags to suggest for a table that is not one rating a row, or has no usable header."""

import re
import shlex
from collections.abc import Sequence

from nodes.files.column_roles import having
from nodes.files.dates import is_time, looks_like_date, month_number
from nodes.files.headings import TOTAL_LABELS, grid_parts, kind_of
from nodes.files.options import FileOptions
from nodes.files.scores import is_number, is_score
from nodes.files.sheet import SKIPPED, Column, Notes, folded, quoted
from overlay.errors import BadInput

_TWO_PARTS = re.compile(r"(.+?)\s*(?: - |[_:/(–]|\s)\s*(.+)")


def likely_roles(cells: Sequence[str], options: FileOptions) -> list[str]:
    """An example of --columns that fits a row of two cells or more, in a file with no header."""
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


def for_no_service(columns: Sequence[Column], names: Sequence[int], options: FileOptions) -> str:
    """The flags that would read these columns, each with the case in which it is right.

    `names` are the places of the columns that hold names and have no role.
    """
    scored = having("score", columns)
    if not options.wide and sum(bool(grid_parts(column.heading)) for column in scored) > 1:
        return (
            "If the names in brackets are services, give --wide; "
            "if they are criteria of one service, --service NAME"
        )
    example = [column.role for column in columns]
    for column in scored:
        if len(scored) > 1 or kind_of(column.heading) != "score":
            example[column.place] = " ".join(column.heading.replace(",", " ").split())
    for place in names:
        example[place] = "service" if len(names) == 1 else "?"
    flag = f"--columns {shlex.quote(','.join(example))}"
    ways = ["If the file is about one service, give --service NAME"]
    if len(scored) > 1 and not options.wide:
        raters = "; if raters, --wide=raters" * (len(names) == 1 and not having("rater", columns))
        ways.insert(0, f"If the score columns are services, give --wide{raters}")
    if not (names and scored):
        ways.append("If a column names it, say which with --columns")
    elif len(names) == 1:
        ways.append(f"If {quoted(columns[names[0]].heading)} is what was rated, give {flag}")
    else:
        ways.append(f"If a column names it, put service, rater or - for each ? in {flag}")
    return ". ".join(ways)


def check_score_headings(headings: Sequence[str], options: FileOptions, notes: Notes) -> None:
    """Refuse a sheet whose score headings show that it is not laid out as it was read."""
    names = [heading for heading in headings if folded(heading) not in TOTAL_LABELS]
    if len(names) < 2 or options.wide_role == "time":
        return
    shown = f"headings such as {quoted(names[0])} and {quoted(names[1])}"
    if len(names) > 2 and all(is_score(name) and not is_number(name) for name in names):
        raise BadInput(
            f"{shown} are scores, so the cells seem to count ratings. Give each score a row, "
            "with its count under 'observations'; or name the criteria with --columns"
        )
    if all(map(is_time, names)):
        raise BadInput(f"{shown} are times; give --wide=times")
    if not options.wide and all(month_number(name) or is_number(name) for name in names):
        notes.warn(
            f"{shown} were read as criteria; if they are times, give --wide=times "
            "(a month needs its year, as in March 2026)"
        )
    if options.wide and not any(map(grid_parts, names)) and _are_crossed(names):
        raise BadInput(
            f"{shown} seem to name a criterion too; write them as in 'Quality [Acme]', "
            "in the file or in --columns"
        )


def _are_crossed(headings: Sequence[str]) -> bool:
    """Whether they pair each of some words with each of some others, as A - Price and B - Speed."""
    pairs = [match.groups() for each in headings if (match := _TWO_PARTS.fullmatch(each[:200]))]
    firsts, seconds = (len({pair[side] for pair in pairs}) for side in (0, 1))
    return firsts * seconds == len(headings) == len(pairs) and min(firsts, seconds) > 1
