"""What entries carry besides their scores: counts, comments, spellings and scales."""

from collections import Counter
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodes.community import kinds
from nodes.community.ledger.snapshot import Remark
from nodes.community.values import normal_name
from nodes.trust.feedback import Bools, Ints
from overlay import wire

_DEFAULTS = {"count": ("<i8", 1), "repeat": ("<i4", 0)}
"""Each optional column's type, and its value where a batch leaves it out."""


@dataclass(frozen=True, slots=True)
class _Legend:
    """How one batch of an import is to be shown."""

    row: int
    """The batch's first row in the ledger."""
    criteria: Sequence[str]
    spellings: Mapping[str, str]
    scales: Mapping[str, Sequence[float]]


class Details:
    """Kept by the ledger's row, and only for the rows that have any."""

    def __init__(self) -> None:
        self.remarks: dict[int, Remark] = {}
        self.size = 0
        """About how many bytes they take."""
        self._columns: list[tuple[str, int, bytes]] = []
        self._legends: list[_Legend] = []
        self._own_scales: list[tuple[int, Mapping[str, Sequence[float]]]] = []
        """The row and the scales of each single rating that states any."""

    def __copy__(self) -> "Details":
        twin = Details()
        vars(twin).update({name: copy(value) for name, value in vars(self).items()})
        return twin

    def add(self, first: int, batch: kinds.Batch, spellings: Mapping[str, str]) -> None:
        details, blank = batch.details, [""] * len(batch)
        self._columns += [(name, first, details[name]) for name in _DEFAULTS if name in details]
        if "comments" in details or "refs" in details:
            texts = zip(details.get("comments", blank), details.get("refs", blank), strict=True)
            self.remarks |= {first + i: Remark(*pair) for i, pair in enumerate(texts) if any(pair)}
        self.size += 2 * len(wire.pack(details))
        if batch.raters:
            self._legends.append(
                _Legend(first, batch.criteria, spellings, details.get("scales", {}))
            )
        elif "scales" in details:
            self._own_scales.append((first, details["scales"]))

    def column(self, name: str, rows: int) -> NDArray[Any] | None:
        """`count` or `repeat`, if any batch has it."""
        kind, default = _DEFAULTS[name]
        parts = [
            (first, np.frombuffer(data, kind)) for n, first, data in self._columns if n == name
        ]
        if not parts:
            return None
        column = np.full(rows, default, np.int64)
        for first, values in parts:
            column[first : first + len(values)] = values
        return column

    def remark_order(self, rows: Ints) -> Ints:
        """A key by which, of equal entries, one with a remark is kept, in any order of arrival."""
        if not self.remarks:
            return np.zeros(len(rows), np.int8)
        remarks = [self.remarks.get(row, Remark()) for row in rows.tolist()]
        place = {remark: -i for i, remark in enumerate(sorted(set(remarks)))}
        return np.array([place[remark] for remark in remarks], np.int64)

    def remarks_of(self, rows: Ints) -> dict[int, Remark]:
        """By place in `rows`."""
        places = np.flatnonzero(np.isin(rows, list(self.remarks))) if self.remarks else rows[:0]
        return {place: self.remarks[int(rows[place])] for place in places.tolist()}

    def spellings(self, valid: Bools) -> dict[str, str]:
        """Those of the imports whose rows are `valid`. Of several, the first in sorted order."""
        found: dict[str, str] = {}
        for legend in (legend for legend in self._legends if valid[legend.row]):
            for name, text in legend.spellings.items():
                found[name] = min(text, found.get(name, text))
        return found

    def scales(self, valid: Bools) -> dict[str, Sequence[float]]:
        """By criterion, the scale that all imports whose rows are `valid` give it.

        Where no import has the criterion, it is the scale that most single ratings state.
        """
        found: dict[str, set[tuple[float, ...]]] = {}
        for legend in (legend for legend in self._legends if valid[legend.row]):
            for criterion in legend.criteria:
                found.setdefault(criterion, set()).add(tuple(legend.scales.get(criterion, ())))
        agreed = {
            criterion: scales.pop() for criterion, scales in found.items() if len(scales) == 1
        }
        stated = Counter(
            (criterion, tuple(scale))
            for row, scales in self._own_scales
            if valid[row]
            for criterion, scale in scales.items()
            if criterion not in found
        )
        agreed |= dict(sorted(stated, key=lambda pair: (stated[pair], pair)))  # The last one wins.
        return {criterion: list(scale) for criterion, scale in sorted(agreed.items()) if scale}


def spellings_in(body: kinds.Batch | kinds.Listing) -> dict[str, str]:
    return {normal_name(text, "spelled"): text for text in body.details.get("spellings", ())}
