"""Rows that sum up the others. They are kept, for a real service can be called Total."""

from collections.abc import Sequence

from nodes.files.notes import Notes
from nodes.files.sheet import Column

_WORDS = "total totals sum average averages avg mean median overall gesamt summe moyenne promedio"
_LABELS = frozenset(
    before + word + after + mark
    for before in ("", "grand ", "sub", "sub ", "sub-", "overall ", "weighted ")
    for word in _WORDS.split()
    for after in ("", " score", " rating")
    for mark in ("", ":", ".")
)


def warn_of_totals(
    distinct: set[str], names: Sequence[str], column: Column, what: str, notes: Notes
) -> None:
    """`names` are the column's values as they are kept, and `distinct` is the set of them."""
    for place in sorted(map(names.index, distinct & _LABELS)):
        cell = column.values[place]
        notes.warn(
            f"line {column.line_of(cell)}: {cell.strip()!r} was read as a {what}; "
            "if that row sums up the others, delete it"
        )
