"""The columns of a table while their roles are being found: what each suggests, and has so far."""

import re
from collections.abc import Callable, Sequence
from functools import cached_property

from nodes.files import dates, headings, scores
from nodes.files.column_roles import own_scale
from nodes.files.options import UNIT_SCALE, FileOptions
from nodes.files.scores import is_number, is_within
from nodes.files.sheet import Column, Notes, is_error, quoted
from nodes.files.surveys import is_survey

USUAL_TOP = 10
_EXPORTED_TIME = re.compile(r"[-\d]+T[:\d]+\.\d{3}Z")


class Candidate:
    """A column, with what its heading suggests, what its cells hold, and its role so far."""

    def __init__(self, column: Column, options: FileOptions, exported: bool) -> None:
        self.column = column = scores.without_missing(column, options.missing)
        self.heading = column.heading
        self.role: str | None = None
        self.why_skipped = ""
        self.words, self.bare = headings.words_of(self.heading), headings.is_bare(self.heading)
        self.kind, self.hint = headings.kind_of(self.heading), headings.hint_of(self.heading)
        self.names_id = bool(self.words) and self.words[-1] in headings.ID_WORDS
        self.holds_numbers = scores.holds_numbers(column)
        self.holds_scores = self.holds_numbers or scores.holds_words(column, options.words)
        self.holds_given_words = scores.holds_given_words(column, options.words)
        self.own_scale = own_scale(options, self.heading)
        self._scale = self.own_scale or options.plain_scale
        # An export by the first release does not mark criteria such as votes.
        unmarked = exported and self.kind in (None, "score") and is_within(column, UNIT_SCALE)
        marked = self.own_scale is not None or self.heading.startswith(headings.LITERAL)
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
        if self.names_id or self.words[-1:] in (["name"], ["node"]) or self.column.mostly(is_error):
            return False
        fits = is_within(self.column, self._scale) or is_within(self.column, (0, USUAL_TOP))
        return fits and self.holds_scores


Test = Callable[[Candidate], object]


class Candidates:
    """All the columns of a table that has a header."""

    def __init__(self, columns: Sequence[Column], options: FileOptions, notes: Notes) -> None:
        self.options, self.notes = options, notes
        self.header = [column.heading for column in columns]
        self.is_export = tuple(self.header[:3]) == headings.OWN_HEADINGS and bool(
            _EXPORTED_TIME.fullmatch(columns[2].values[0])
        )
        self.is_survey = is_survey(self.header)
        self.has_score_heading = any(map(headings.says_score, self.header))
        self.all = [Candidate(column, options, self.is_export) for column in columns]

    def free(self, test: Test = lambda _: True) -> list[Candidate]:
        """The columns that have no role yet and pass `test`."""
        return [each for each in self.all if each.role is None and test(each)]

    def having(self, role: str) -> list[Candidate]:
        return [each for each in self.all if each.role == role]

    def wants(self, role: str) -> bool:
        """Whether neither a column nor an option fills this role."""
        options = self.options
        given = {"service": options.service is not None, "rater": options.anonymous}
        return not (self.having(role) or given.get(role) or options.wide_role == role)


class Rivals(Exception):
    """Several columns have an equal claim to one role."""

    def __init__(self, role: str, candidates: list[Candidate], cause: str = "") -> None:
        self.role, self.candidates = role, candidates
        self.cause = cause or f"{' and '.join(map(str, candidates))} could each be the {role}"
