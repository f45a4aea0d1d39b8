"""Which rows at the top of a sheet are its header."""

from collections.abc import Sequence
from itertools import pairwise, zip_longest

from nodes.files.advice import for_no_header
from nodes.files.column_roles import TEXT_ROLES
from nodes.files.dates import looks_like_date
from nodes.files.grids import is_index_row
from nodes.files.headings import could_be_header, kind_of, named_roles
from nodes.files.options import FileOptions
from nodes.files.remedies import FileError
from nodes.files.scores import is_missing, is_number, is_numeric_score, is_score, is_word
from nodes.files.sheet import (
    COMMENT_MARKS,
    SKIPPED,
    Notes,
    Row,
    filled,
    folded,
    is_blank,
    is_comment,
    shown,
    trimmed,
)
from nodes.files.surveys import is_import_row, is_survey

_ROWS_COMPARED = 20
"""How many rows under a possible header show what its columns hold."""


def find_header(
    top: list[Row], roles: list[str], options: FileOptions, notes: Notes, unit: str
) -> tuple[list[list[str]], int]:
    """The header's rows, if it has any, and the place in `top` at which the data starts."""
    span = _span(top, roles, options)
    if span is None:
        return [], _start_without_header(top, roles, options, notes, unit)
    first, last = (top[place][0] for place in (span[0], span[-1]))
    if span.start:
        notes.found("title", f"all above {unit} {first} is skipped")
    notes.found("header", f"{unit} {first}" if first == last else f"{unit}s {first} to {last}")
    if len(span) > 1:
        return [trimmed(top[place][1]) for place in span], span.stop
    cells = top[span.start][1]
    if roles and len(named_roles(cells)) < 2 and options.header_rows is None:
        notes.warn(f"{unit} {first} was skipped as a header: {shown(cells)}")
    heading, *others = trimmed(cells)
    if heading.strip() in COMMENT_MARKS and len(others) == _data_width(top[span.stop :]):
        return [others], span.stop
    return [[heading.removeprefix("# "), *others]], span.stop


def continue_header(
    keys: Sequence[list[str]], top: list[Row], options: FileOptions
) -> tuple[list[list[str]], int]:
    """As `find_header`, for a format that names its columns. More of the header may follow."""
    rows = [*keys, *(cells for _, cells in top)]
    count = max(len(keys), options.header_rows or 0)
    if import_span := _qualtrics_span(rows):
        count = import_span.stop
    elif count == 1 and options.header_rows is None and _go_together(rows, 0, options):
        count = 2
    return rows[:count], count - len(keys)


def _span(top: list[Row], roles: list[str], options: FileOptions) -> range | None:
    """The places of the header's rows in `top`."""
    rows, count = [cells for _, cells in top], options.header_rows
    if count == 0:
        return None
    if import_span := _qualtrics_span(rows):
        return import_span
    place = _main_row(top, roles, options)
    found = None if place is None else range(place, place + 1)
    around = (0, 1) if place is None else (place - 1, place)
    for upper in around if count != 1 else ():
        if upper >= 0 and _go_together(rows, upper, options):
            found = range(upper, upper + 2)
    if count is None and found and len(found) > 1 and is_index_row(rows[found.stop]):
        return range(found.start, found.stop + 1)
    if count is None or (found and len(found) == count):
        return found
    return _counted_span(top, count, options)


def _qualtrics_span(rows: list[list[str]]) -> range | None:
    """Qualtrics writes the questions' codes, then their words, then a row for its own use."""
    for place, cells in enumerate(rows[1:_ROWS_COMPARED], 1):
        if is_import_row(cells):
            return range(max(place - 2, 0), place + 1)
    return None


def _counted_span(top: list[Row], count: int, options: FileOptions) -> range:
    """So many rows under the titles. A count that takes in the titles too does no harm."""
    start = next(
        (
            i
            for i, (_, cells) in enumerate(top)
            if len(trimmed(cells)) > 1 and not is_comment(cells)
        ),
        0,
    )
    stop = min(start + count, len(top))
    while stop > start + 1 and top[stop - 1][0] > count and _has_scores(top[stop - 1][1], options):
        stop -= 1
    return range(start, stop)


def _go_together(rows: list[list[str]], place: int, options: FileOptions) -> bool:
    """Whether this row and the next are one header, because neither would do without the other."""
    if place + 2 >= len(rows):
        return False
    upper, lower = rows[place : place + 2]
    if is_comment(upper) or (_is_scored(upper) and not could_be_header(upper)):
        return False
    if is_survey(upper):
        return not (_is_scored(lower) or any(map(looks_like_date, lower)))
    if not could_be_header(lower):
        return False
    scored: list[tuple[str, str]] = []
    others: list[tuple[str, str]] = []
    data = rows[place + 2 : place + 2 + _ROWS_COMPARED]
    for above, below, *cells in zip_longest(upper, lower, *data, fillvalue=""):
        if filled(cells):
            kind = scored if _has_scores(cells, options) else others
            kind.append((above.strip(), below.strip()))
    items = [below for _, below in scored if below]
    if len(items) < 2 or any(is_word(item, options.words) or is_blank(item) for item in items):
        return False
    return _is_grid(scored, others)


def _is_grid(scored: list[tuple[str, str]], others: list[tuple[str, str]]) -> bool:
    """Each pair is a column's upper and lower heading. `scored` are the columns of scores."""
    groups, items = ([pair[side] for pair in scored if pair[1]] for side in (0, 1))
    lower_names = [below for _, below in others if below]
    if not any(groups):
        return False
    if len({*filter(None, groups)}) == len(groups):  # No heading spans several columns.
        return bool(others) and not lower_names and all(above for above, _ in others)
    leaves_a_name_open = any(above and not below for above, below in scored + others)
    names_service = any(kind_of(name) == "service" for name in lower_names)
    return len({*items}) < len(items) or (leaves_a_name_open and not names_service)


def _main_row(top: list[Row], roles: list[str], options: FileOptions) -> int | None:
    """The place of the one row that is most like a header."""
    one_column = options.service and all(len(cells) == 1 for _, cells in top)
    if one_column and not is_score(top[0][1][0], options.words):
        return 0
    place = _best_header(top, options)
    if roles and place is not None:
        cells = top[place][1]
        if "service" not in named_roles(cells) or _has_word_scores(cells, roles, options):
            place = None  # With the roles given no header is needed, so this row may well be data.
    if roles and (place is None or len(top[place][1]) < len(roles)):
        place = other if (other := _other_header(top, roles, options)) is not None else place
    return _numbered_header(top, options) if place is None else place


def _start_without_header(
    top: list[Row], roles: list[str], options: FileOptions, notes: Notes, unit: str
) -> int:
    start = next((i for i, (_, cells) in enumerate(top) if not _is_title(cells)), 0)
    if not roles:
        rows = [trimmed(cells) for _, cells in top[start:]]
        raise FileError(
            f"no header names the columns; {unit} {top[start][0]} is {shown(top[start][1])}",
            *for_no_header(rows[0], max([*filter(_is_scored, rows)] or rows, key=len), options),
        )
    for line, cells in top[:start]:
        if not is_comment(cells):
            notes.warn(f"{unit} {line} was skipped as a title: {shown(cells)}")
    notes.found("header", "none")
    return start


def _best_header(top: list[Row], options: FileOptions) -> int | None:
    """Of the rows above the data, the one that names a service and the most other roles."""
    width = _data_width(top[len(top) // 2 :]) or len(trimmed(top[-1][1]))
    found, headed = {}, False
    for place, (_, cells) in enumerate(top):
        named, scored = named_roles(cells), _has_scores(cells, options)
        if is_comment(cells):
            if "service" not in named or not _heads(cells, top[place + 1 : place + 2]):
                continue
        elif scored and headed and len(named) < 2:
            break  # It is data, even if a name in it is a word such as Target.
        if _is_scored(cells) and not named and filled(cells) >= min(width, 3):
            break
        if could_be_header(cells) and (named or not scored):
            fits = len(trimmed(cells)) == width
            found[place] = "service" in named, max(len(named), 1), fits, filled(cells)
            headed = headed or (fits and 2 * filled(cells) > width)
    return max(found, key=found.__getitem__, default=None)


def _heads(comment: list[str], below: list[Row]) -> bool:
    """Whether a comment is the header, as in an edge list's `# from to weight`."""
    widths = filled(comment), filled(comment) - (comment[0].strip() in COMMENT_MARKS)
    return any(len(trimmed(cells)) in widths and any(map(is_number, cells)) for _, cells in below)


def _other_header(top: list[Row], roles: list[str], options: FileOptions) -> int | None:
    """A first row with words where scores and times belong is a header in words we don't know."""
    width = max(place for place, role in enumerate(roles, 1) if role != SKIPPED)
    rows = [
        (place, cells)
        for place, (_, cells) in enumerate(top)
        if not _is_title(cells) and (len(cells) >= width or _is_scored(cells))
    ]
    if len(rows) < 2 or len(rows[0][1]) < width:
        return None
    place, cells = rows[0]
    if _has_word_scores(cells, roles, options):
        return None
    for cell in _under(cells, roles, "time", *(["score"] if "score" in roles else TEXT_ROLES)):
        if not _is_heading(cell, options):
            return None
    names = [column for column, role in enumerate(roles) if role in ("rater", "service")]
    if any(other[i : i + 1] == [cells[i]] for _, other in rows[1:] for i in names):
        return None
    return place


def _numbered_header(top: list[Row], options: FileOptions) -> int | None:
    """A header with a rising run of numbers in it, such as a load test's 50%, 95% and 99%.

    It differs from the rows under it in two columns or more, where they hold plain numbers.
    """
    rows = [(place, cells) for place, (_, cells) in enumerate(top) if not _is_title(cells)]
    if len(rows) < 2:
        return None
    (place, header), below = rows[0], [cells for _, cells in rows[1:_ROWS_COMPARED]]
    try:
        numbers = [float(cell.strip().removesuffix("%")) for cell in header if is_number(cell)]
    except ValueError:
        return None
    contrasts = sum(
        _is_heading(heading, options) or heading.strip().endswith("%")
        for heading, *cells in zip(header, *below, strict=False)
        if filled(cells) and all(is_blank(c) or (is_number(c) and "%" not in c) for c in cells)
    )
    is_rising = bool(numbers) and all(a < b for a, b in pairwise(numbers))
    return place if is_rising and contrasts >= 2 else None


def _is_heading(cell: str, options: FileOptions) -> bool:
    """Whether it is in words, and is not a way to say that there is no score."""
    if is_blank(cell) or is_number(cell) or is_missing(cell, options.missing):
        return False
    return cell.strip()[0].isalpha()


def _under(cells: list[str], roles: list[str], *wanted: str) -> list[str]:
    return [cell for cell, role in zip(cells, roles, strict=False) if role in wanted]


def _has_scores(cells: list[str], options: FileOptions) -> bool:
    return any(is_score(cell, options.words) for cell in cells)


def _has_word_scores(cells: list[str], roles: list[str], options: FileOptions) -> bool:
    scores = [cell for cell in _under(cells, roles, "score") if cell.strip()]
    worded = bool(scores) and all(is_word(cell, options.words) for cell in scores)
    return worded and len(named_roles(cells)) < 2 and [*map(folded, scores)] != ["average"]


def _is_scored(cells: list[str]) -> bool:
    return not is_comment(cells) and any(map(is_numeric_score, cells))


def _is_title(cells: list[str]) -> bool:
    return filled(cells) == 1 or is_comment(cells)


def _data_width(rows: list[Row]) -> int:
    return max((len(trimmed(cells)) for _, cells in rows if _is_scored(cells)), default=0)
