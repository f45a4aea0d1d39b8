"""Columns of text: the names of raters and services, comments and references."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from hashlib import blake2b
from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from nodes.community.values import normal_name
from nodes.files.headings import TOTAL_LABELS
from nodes.files.sheet import NO_ANSWER, Column, Notes, quoted, unescape
from overlay import limits
from overlay.errors import BadInput

_COMPARED_NAMES = 5_000
"""More names than this were not typed by hand, and are not searched for slips."""
_TYPO_LETTERS = 7
"""Names shorter than this often differ by one letter on purpose."""
_PAIRS_SHOWN = 50
_PUNCTUATION = re.compile(
    r"(?<!\d)[\s.,'’‘`´\"“”_\-–—\u200b-\u200f]|[\s.,'’_\-–—](?!\d)|[\u0300-\u036f]"
)
_LEGAL_FORM = re.compile(r"[ ,]+(ltd|limited|inc|llc|plc|gmbh|ag|corp|co|s\.?a|b\.?v)\.?$")
_NOBODY = {"anon", "anonymous", "unknown", "guest", "a google user", "amazon customer", "(blank)"}
_NOBODY |= NO_ANSWER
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
        if len(distinct) == len(names):
            return names, column.codes
        places: dict[str, int] = {}
        merged = np.array([places.setdefault(name, len(places)) for name in names], np.int32)
        return list(places), merged[column.codes]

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
            self._notes.warn(f"--alias names {name!r}, which is not in the file")

    def _warn_of_labels(
        self, names: list[str], distinct: set[str], column: Column, what: str
    ) -> None:
        """Labels such as Total and Anonymous are kept, as a real name can be the same word."""
        subtotals = {f"{name} total" for name in names[:_COMPARED_NAMES]}
        for name in sorted(distinct & (TOTAL_LABELS | subtotals | _NOBODY)):
            advice = "if that row sums up the others, delete it"
            if name in _NOBODY:
                advice = f"all such rows count as one {what}"
                advice += "; see --anonymous" * (what == "rater")
            cell = column.values[names.index(name)]
            line = column.line_of(cell)
            self._notes.warn(f"line {line}: {cell.strip()!r} was read as a {what}; {advice}")

    def _warn_of_near_names(self, names: list[str], what: str) -> None:
        pairs = [
            f"{self.spellings.get(first, first)!r} and {self.spellings.get(second, second)!r}"
            for first, second in _near_pairs(names, typos=what == "service")
        ]
        if pairs:
            more = f"; and {len(pairs) - _PAIRS_SHOWN:,} more" * (len(pairs) > _PAIRS_SHOWN)
            self._notes.warn(
                f"these {what}s were kept apart, but look alike: {'; '.join(pairs[:_PAIRS_SHOWN])}"
                f"{more}. Join any that are one with --alias OLD=NEW"
            )


def _name_or_advice(cell: str, what: str) -> str:
    if what == "rater" and not cell.strip():
        raise BadInput("the rater name is empty; fill it in, or give --anonymous")
    return normal_name(unescape(cell), what)


def _resolved(aliases: Mapping[str, str]) -> dict[str, str]:
    """Each name that an alias mentions, with the spelling at the end of its chain."""
    steps = {normal_name(old, "--alias"): new for old, new in aliases.items()}
    for new in aliases.values():
        steps.setdefault(normal_name(new, "--alias"), new)
    resolved = {}
    for name, spelling in steps.items():
        for _ in steps:
            spelling = steps[normal_name(spelling, "--alias")]
        if steps[normal_name(spelling, "--alias")] != spelling:
            raise BadInput(f"the --alias of {name!r} leads in a circle")
        resolved[name] = spelling
    return resolved


def _near_pairs(names: list[str], typos: bool) -> Iterator[tuple[str, str]]:
    """Names that differ in punctuation, spaces, accents or legal form, or by one dropped letter."""
    alike: dict[str, list[str]] = {}
    for name in names:
        key = _PUNCTUATION.sub("", unicodedata.normalize("NFD", _LEGAL_FORM.sub("", name)))
        if not name.lstrip("-").isdecimal():
            yield from ((other, name) for other in alike.setdefault(key, [])[:_PAIRS_SHOWN])
            alike[key].append(name)
    for key, (name, *_) in alike.items():
        if typos and key.isalpha() and len(key) >= _TYPO_LETTERS:
            shorter = dict.fromkeys(key[:i] + key[i + 1 :] for i in range(len(key)))
            yield from ((alike[other][0], name) for other in shorter if other in alike)


def anonymous_raters(columns: Sequence[Column]) -> Column:
    """A rater for each row, named by a hash of the file up to and including that row.

    Adding rows at the end renames nobody, and two files share raters only until they first differ.
    """
    digest, names = blake2b(repr([each.heading for each in columns]).encode(), digest_size=8), []
    cells = [np.array([*map(str.strip, each.values)], object)[each.codes] for each in columns]
    for row in zip(*cells, strict=True):
        digest.update("\0".join(row).encode(errors="replace") + b"\n")
        names.append(f"anonymous-{digest.hexdigest()}")
    return Column(names, np.arange(len(names), dtype=np.int32), columns[0].lines, role="rater")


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
            f"line {columns[0].lines[long[0]]}: the {what} {quoted(texts[long[0]])} was cut to the "
            f"limit of {limit:,} characters",
            len(long),
        )
        texts[long] = [text[:limit].rstrip() for text in texts[long]]
    return texts if any(texts) else None
