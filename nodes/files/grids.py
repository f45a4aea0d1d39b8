"""Headers of several rows, in which one heading stands over a group of columns.

    Reviewer | Acme    |          | Bolt    |
             | Quality | Delivery | Quality | Delivery

Each column gets one heading, in the form that a one-row header would have: Quality [Acme].
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, pairwise, repeat, takewhile, zip_longest
from operator import eq

from nodes.files import scores
from nodes.files.dates import is_time
from nodes.files.headings import hint_of, kind_of, named_roles, says_quality, words_of
from nodes.files.options import FileOptions
from nodes.files.remedies import Blank, Remedy
from nodes.files.sheet import Column, Notes, filled, quoted
from nodes.files.surveys import is_import_row, is_plain_answer, is_survey
from overlay import limits

_WORDS_OF_A_QUESTION = 4
_QUESTION_WORDS = ("rate", "how", "please", "score", "scores", "rating", "ratings")
_YEAR = re.compile(r"20\d\d")
_UNIT = re.compile(r"\(.*\)")
_DASH = re.compile(" [-–] ")
_ROUND_BRACKETS = str.maketrans("[]", "()")


def groups_and_headings(header: Sequence[list[str]]) -> list[tuple[str, str]]:
    """For each column, the heading above its own if there is one, and its own."""
    rows = [[cell.strip() for cell in cells] for cells in header if not is_import_row(cells)]
    if len(rows) > 1 and is_survey(rows[0]) and is_survey(rows[-1]):
        return _tidied(_questions_and_items(rows[0], rows[-1]))
    if len(rows) > 2 and is_index_row(rows[-1]):
        name = rows.pop()[0]
        rows = [[name, *cells[1:]] for cells in rows]
    if len(rows) > 2 and all(_UNIT.fullmatch(cell) for cell in rows[-1] if cell):
        rows.pop()
    if len(rows) < 2:
        return [("", cell) for cells in rows for cell in cells]
    if all(filled(cells) == len({*rows[0]}) == len(rows[-1]) for cells in rows):
        # Each row names every column, as a code and a label do, or a heading and a unit.
        best = max(rows, key=lambda cells: len(named_roles(cells)))
        return [("", cell) for cell in best]
    *upper, lowest = zip(*zip_longest(*rows, fillvalue=""), strict=True)
    groups = zip(*(_spread(cells, lowest) for cells in upper), strict=True)
    names = [" ".join(dict.fromkeys(filter(None, parts))) for parts in groups]
    return _tidied([*zip(names, lowest, strict=True)])


def is_index_row(cells: Sequence[str]) -> bool:
    """pandas saves a pivot table with the heading of its first column in a row of its own.

    The cells above that one say what the other headings are, so Supplier may stand over raters.
    """
    is_alone = filled(cells) == 1 and cells[0].replace("_", "").isalpha()
    return is_alone and kind_of(cells[0]) in ("rater", "service", "time")


def _questions_and_items(codes: Sequence[str], labels: Sequence[str]) -> list[tuple[str, str]]:
    """Qualtrics labels each column of a grid as in Rate each supplier - Acme, and codes it Q1_1.

    Either part may hold a dash too, so the question is what the labels of one grid begin with.
    """
    parts = [_DASH.split(label) for label in labels]
    keys = [
        (code.rpartition("_")[0], label[0])
        for code, label in zip(chain(codes, repeat("")), parts, strict=False)
    ]
    questions: dict[tuple[str, str], list[str]] = {}
    for key, label in zip(keys, parts, strict=True):
        if len(label) > 1:
            shared = zip(questions.get(key, label), label[:-1], strict=False)
            questions[key] = [part for part, _ in takewhile(lambda two: eq(*two), shared)]
    lengths = (
        len(questions[key]) if len(label) > 1 else 0 for key, label in zip(keys, parts, strict=True)
    )
    return [
        (" - ".join(label[:n]), " - ".join(label[n:]))
        for label, n in zip(parts, lengths, strict=True)
    ]


def _unnested(pairs: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """A question whose items are Acme - Quality, Bolt - Quality and so on holds a whole grid."""
    items: dict[str, list[list[str]]] = {}
    for group, item in pairs:
        items.setdefault(group, []).append(_DASH.split(item))
    grids = {
        group
        for group, parts in items.items()
        if group and {*map(len, parts)} == {2} and _is_every_pair(parts)
    }
    halves = (_DASH.split(item) if group in grids else [group, item] for group, item in pairs)
    return [(upper, lower) for upper, lower in halves]


def _is_every_pair(pairs: list[list[str]]) -> bool:
    firsts, seconds = (len({*side}) for side in zip(*pairs, strict=True))
    return min(firsts, seconds) > 1 and firsts * seconds == len(pairs)


def _spread(groups: Sequence[str], lowest: Sequence[str]) -> list[str]:
    """A heading that was merged over several columns is written only in the first of them."""
    spread: list[str] = []
    for place, group in enumerate(groups):
        continues = place and not group and lowest[place] and lowest[place - 1]
        spread.append(spread[-1] if continues else group)
    return spread


def _tidied(pairs: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """Without the groups that have only one column, unless that column is part of a grid."""
    pairs = _unnested(pairs)
    sizes, uses = Counter(group for group, _ in pairs), Counter(item for _, item in pairs)
    tidied = []
    for group, item in pairs:
        if not (group and item) or group == item or is_plain_answer(item):
            tidied.append(("", group or item))
        elif sizes[group] > 1 or (uses[item] > 1 and says_quality(item)):
            tidied.append((group, item))
        elif kind_of(item) or hint_of(item) or says_quality(item):
            tidied.append(("", item))
        else:
            tidied.append(("", f"{group} ({item.strip('()')})"))
    return tidied


def with_one_heading_each(
    columns: list[Column], options: FileOptions, notes: Notes
) -> tuple[list[Column], FileOptions]:
    """The columns, and the options with the wide layout that the groups show, if they show one."""
    cells = {each: scores.without_missing(each, options.missing) for each in columns if each.group}
    scored = [each for each in cells if _holds_scores(cells[each], options)]
    if not scored:
        return columns, options
    groups, items = ({getattr(each, part) for each in scored} for part in ("group", "heading"))
    layout = options.wide or _implied_layout(columns, scored, groups, items, options)
    if not layout:
        repeats = len(items) < len(scored)
        renamed = {each: f"{each.group} {each.heading}" for each in scored if repeats}
        return [replace(c, heading=renamed.get(c, c.heading)) for c in columns], options
    by_group = _groups_are_subjects(groups, items, layout == "times")
    renamed = {
        each: _grid_heading(each, by_group, len(groups))
        for each in cells
        if each in scored or (each.group in groups and by_group and _is_text(each))
    }
    if not options.wide:
        example = scored[0].group if by_group else scored[0].heading
        notes.warn(
            f"headings such as {quoted(example)} were read as {layout}",
            Remedy("if they are not, to say what each column is", columns=Blank("ROLE,...")),
        )
    columns = [replace(c, heading=renamed.get(c, c.heading)) for c in columns]
    return columns, replace(options, wide=layout)


def _holds_scores(column: Column, options: FileOptions) -> bool:
    if kind_of(column.heading) == "id" and not is_time(column.heading):
        return False
    return scores.holds_numbers(column) or scores.holds_words(column, options.words)


def _is_text(column: Column) -> bool:
    return hint_of(column.heading) in ("comment", "ref")


def _implied_layout(
    columns: list[Column],
    scored: list[Column],
    groups: set[str],
    items: set[str],
    options: FileOptions,
) -> str | None:
    if options.columns:
        return None
    if any(len(side) > 1 and all(map(_is_period, side)) for side in (groups, items)):
        return "times"
    others = [each.heading for each in columns if each not in scored]
    if options.service or any("service" in (kind_of(each), hint_of(each)) for each in others):
        return None
    only_criteria = len(groups) == 1 and _are_criteria(items, groups)
    return None if only_criteria else "services"


def _groups_are_subjects(groups: set[str], items: set[str], are_times: bool) -> bool:
    """Whether the upper headings are the services, raters or times, and the lower the criteria."""
    if are_times:
        return all(map(_is_period, groups))
    if len(groups) == 1 or all(map(_is_question, groups)):
        return _are_criteria(items, groups)
    upper, lower = (sum(map(says_quality, side)) / len(side) for side in (groups, items))
    return lower >= upper


def _are_criteria(items: set[str], questions: set[str]) -> bool:
    """Whether the items under these questions are criteria, and not what was rated.

    Fast Delivery sounds like a criterion, but not under Rate each supplier, beside Acme.
    """
    enough = all if all(map(_asks_about_several, questions)) else any
    return enough(map(says_quality, items))


def _asks_about_several(question: str) -> bool:
    """As Rate each supplier and How good are these hotels? do."""
    return any(
        (before == "each" or word.endswith("s"))
        and "service" in (kind_of(word), hint_of(word.removesuffix("s")))
        for before, word in pairwise(["", *words_of(question)])
    )


def _is_period(heading: str) -> bool:
    return is_time(heading) or _YEAR.fullmatch(heading) is not None


def _is_question(heading: str) -> bool:
    words = words_of(heading) or [""]
    return (
        heading.endswith("?") or len(words) >= _WORDS_OF_A_QUESTION or words[0] in _QUESTION_WORDS
    )


def _grid_heading(column: Column, by_group: bool, groups: int) -> str:
    criterion, subject = column.group, column.heading
    if by_group:
        criterion, subject = subject, criterion
    elif groups == 1 and _is_question(criterion):
        criterion = "score"
    return f"{criterion[: limits.NAME_CHARACTERS]} [{subject.translate(_ROUND_BRACKETS)}]"
