"""Columns of text: the names of raters and services, comments and references."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from hashlib import blake2b
from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from nodes.community.spelling import alike_pairs, in_quotes
from nodes.community.values import normal_name
from nodes.files.headings import TOTAL_LABELS
from nodes.files.remedies import Blank, FileError, Remedy
from nodes.files.sheet import NO_ANSWER, Column, Notes, quoted, unescape
from overlay import limits
from overlay.errors import BadInput

_COMPARED_NAMES = 5_000
"""More names than this were not typed by hand, and are not searched for slips."""
_PAIRS_SHOWN = 50
_NOBODY = {"anon", "anonymous", "unknown", "guest", "(blank)", "[deleted]", "anonym", "anonyme"}
_NOBODY |= {"anónimo", "anônimo", "anonimo", "ناشناس", *NO_ANSWER}
_SITE_PLACEHOLDER = re.compile(
    r"(\D+ (customer|user|member|reviewer|buyer|shopper|traveller|traveler|guest|kunde)"
    r"|(cliente?|utilisateur|usuario|utente|کاربر) \D+)"
)
"""What sites call people who gave no name, as in Amazon Customer and A Google user."""
_OUTSIZE_SHARE = 0.1
_OUTSIZE_FACTOR = 4
_FEWEST_TO_COMPARE = 5
"""Among this many raters or more, one is named who has that share and that factor of the median."""
_ABOUT_OTHER_ROWS = {"aggregated", "aggregate", "min", "max", "minimum", "maximum"}
_ABOUT_OTHER_ROWS |= {"weight", "weights", "weighting", "weightage", "weight (%)", "weight %"}
_ABOUT_OTHER_ROWS |= {"importance", "gewicht", "gewichtung", "poids", "pondération", "peso", "وزن"}
_ABOUT_OTHER_ROWS |= {"criteria weight", "criteria weights", "max score", "maximum score"}
_ABOUT_OTHER_ROWS |= {"count", "std", "stdev", "std dev", "standard deviation", "summary"}
_ABOUT_OTHER_ROWS |= {"benchmark", "threshold", "جمع", "مجموع", "میانگین", *TOTAL_LABELS}
_ANONYMOUS = Remedy("to make each row a rater of its own", anonymous=True)
_UNDECODED = re.compile(r"[\udc80-\udcff]")
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")
_LINE_BREAK = re.compile(r"\r\n?|[\x0b\x85]")


class Names:
    """Reads a file's columns of names, applies its aliases, and keeps the spellings."""

    def __init__(self, aliases: Mapping[str, str], notes: Notes) -> None:
        self.spellings: dict[str, str] = {}
        self._notes = notes
        self._aliases = _resolved(aliases)
        self._unused = set(self._aliases)
        self._seen: set[str] = set()

    def read(self, column: Column, what: str) -> tuple[list[str], NDArray[np.int32]]:
        """The distinct names, and each row's place among them."""
        column.require_no_errors()
        cells = column.values
        if "'" in "".join(cells):
            cells = [*map(unescape, cells)]
        try:
            names = [*map(normal_name, cells, repeat(what))]
        except BadInput:
            names = column.parsed(partial(_name_or_advice, what=what))  # This finds the line.
        if self._aliases:
            self._unused -= {*names}
            cells = [self._aliases.get(name, cell) for name, cell in zip(names, cells, strict=True)]
            names = [*map(normal_name, cells, repeat(what))]
        distinct = set(names)
        if names != cells or what == "service":
            self.keep_spellings(names, cells)
        if all(name.endswith(".0") and name[:-2].isdecimal() for name in names):
            self._notes.warn(
                f"{what} names are text, so {names[0]!r} is not the same as {names[0][:-2]!r}"
            )
        self._warn_of_labels(names, distinct, column, what)
        if len(distinct) <= _COMPARED_NAMES:
            self._warn_of_near_names(list(dict.fromkeys(names)), what)
        codes = column.codes
        if len(distinct) < len(names):
            places: dict[str, int] = {}
            merged = np.array([places.setdefault(name, len(places)) for name in names], np.int32)
            names, codes = list(places), merged[codes]
        if what == "rater":
            self._warn_of_placeholders(names, np.bincount(codes))
        return names, codes

    def keep_spellings(self, names: Sequence[str], cells: Sequence[str]) -> None:
        """Keep the first spelling of each name that no earlier column has."""
        for name, spelled in zip(names, map(str.strip, cells), strict=True):
            if name not in self._seen:
                self._seen.add(name)
                if spelled != name and len(spelled) <= limits.NAME_CHARACTERS:
                    self.spellings[name] = spelled

    def warn_of_unused_aliases(self) -> None:
        for name in sorted(
            self._unused - {normal_name(n, "alias") for n in self._aliases.values()}
        ):
            alias = self._notes.wording({"alias": ...})
            self._notes.warn(f"{alias} names {in_quotes(name)}, which is not in the file")

    def _warn_of_labels(
        self, names: list[str], distinct: set[str], column: Column, what: str
    ) -> None:
        """Labels such as Total and Anonymous are kept, as a real name can be the same word."""
        subtotals = {f"{name} total" for name in names[:_COMPARED_NAMES]}
        labels = _ABOUT_OTHER_ROWS - ({"max", "min"} if what == "rater" else set())
        labels |= {f"{label}:" for label in labels}
        for name in sorted(distinct & (labels | subtotals | _NOBODY)):
            cell = column.values[names.index(name)]
            found = f"{column.where(cell)}: {quoted(cell.strip())} was read as a {what}"
            if name in _NOBODY:
                remedies = [_ANONYMOUS] if what == "rater" else []
                self._notes.warn(f"{found}; all such rows count as one {what}", *remedies)
            else:
                self._notes.warn(f"{found}; if that row sums up or weighs the others, delete it")

    def _warn_of_placeholders(self, names: list[str], rows: NDArray[np.intp]) -> None:
        """Name the busiest raters who may be many people, by their name or their share of rows."""
        least = np.inf
        if len(names) >= _FEWEST_TO_COMPARE:
            least = max(_OUTSIZE_SHARE * rows.sum(), _OUTSIZE_FACTOR * float(np.median(rows)))
        for place in np.argsort(-rows, kind="stable")[:_FEWEST_TO_COMPARE].tolist():
            name = names[place]
            by_name = rows[place] > np.median(rows) and _SITE_PLACEHOLDER.fullmatch(name)
            by_share = rows[place] >= least and not name.isdecimal()  # A number is an id.
            if (by_name or by_share) and name not in _NOBODY:
                self._notes.warn(
                    f"{rows[place]:,} of {rows.sum():,} rows are by {self._spelled(name)}, and "
                    "count as one rater's, though it may be a site's name for people who gave none",
                    _ANONYMOUS,
                )

    def _warn_of_near_names(self, names: list[str], what: str) -> None:
        pairs = [
            f"{self._spelled(first)} and {self._spelled(second)}"
            for first, second in alike_pairs(names, typos=what == "service")
        ]
        if pairs:
            more = f"; and {len(pairs) - _PAIRS_SHOWN:,} more" * (len(pairs) > _PAIRS_SHOWN)
            self._notes.warn(
                f"these {what}s were kept apart, but look alike: "
                f"{'; '.join(pairs[:_PAIRS_SHOWN])}{more}",
                Remedy("to join any that are one", alias=Blank("OLD=NEW")),
            )

    def _spelled(self, name: str) -> str:
        return in_quotes(self.spellings.get(name, name))


def _name_or_advice(cell: str, what: str) -> str:
    if what == "rater" and not cell.strip():
        raise FileError("the rater name is empty; fill it in", _ANONYMOUS)
    if _UNDECODED.search(cell):
        shown = quoted(_UNDECODED.sub("\ufffd", cell))
        raise BadInput(f"the {what} name {shown} is not UTF-8, though other parts of the file are")
    return normal_name(unescape(cell), what)


def _resolved(aliases: Mapping[str, str]) -> dict[str, str]:
    """Each name that an alias mentions, with the spelling at the end of its chain."""
    steps = {normal_name(old, "alias"): new for old, new in aliases.items()}
    for new in aliases.values():
        steps.setdefault(normal_name(new, "alias"), new)
    resolved = {}
    for name, spelling in steps.items():
        for _ in steps:
            spelling = steps[normal_name(spelling, "alias")]
        if steps[normal_name(spelling, "alias")] != spelling:
            raise FileError(f"of {in_quotes(name)} leads in a circle", option="alias")
        resolved[name] = spelling
    return resolved


def anonymous_raters(columns: Sequence[Column]) -> Column:
    """A rater for each row, named by a hash of the file up to and including that row.

    Adding rows at the end renames nobody, and two files share raters only until they first differ.
    """
    digest, names = blake2b(repr([each.heading for each in columns]).encode(), digest_size=8), []
    cells = [np.array([*map(str.strip, each.values)], object)[each.codes] for each in columns]
    for row in zip(*cells, strict=True):
        digest.update("\0".join(row).encode(errors="replace") + b"\n")
        names.append(f"anonymous-{digest.hexdigest()}")
    return Column(names, np.arange(len(names), dtype=np.int32), columns[0].origins, role="rater")


def plain_text(text: str) -> str:
    """Trimmed, with plain line breaks, and with no control character but those and tabs."""
    return _CONTROL.sub(" ", _LINE_BREAK.sub("\n", text)).strip()


def read_texts(columns: Sequence[Column], notes: Notes) -> NDArray[np.object_] | None:
    """Each row's comment or ref, if any has one. Several columns become lines of one text."""
    if not columns:
        return None
    parts = [
        np.array([plain_text(unescape(cell)) for cell in column.values], object)[column.codes]
        for column in columns
    ]
    what, texts = columns[0].role, parts[0]
    if len(parts) > 1:
        texts = np.array(["\n".join(filter(None, row)) for row in zip(*parts, strict=True)], object)
    limit = limits.TEXT_CHARACTERS if what == "comment" else limits.NAME_CHARACTERS
    long = np.flatnonzero(np.fromiter(map(len, texts), int, len(texts)) > limit)
    if len(long):
        notes.warn(
            f"{columns[0].origins.name(long[0])}: the {what} {quoted(texts[long[0]])} was cut to "
            f"the limit of {limit:,} characters",
            cases=len(long),
        )
        texts[long] = [text[:limit].rstrip() for text in texts[long]]
    return texts if any(texts) else None
