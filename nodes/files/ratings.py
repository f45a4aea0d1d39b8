"""What a caller may give wherever a table of ratings is taken."""

import os
from collections.abc import Iterable, Mapping
from typing import IO, Any, Protocol, TypeAlias


class Frame(Protocol):
    """A DataFrame of pandas or Polars, or an Arrow table. None of those libraries is required."""

    @property
    def columns(self) -> Any: ...


Ratings: TypeAlias = str | os.PathLike[str] | IO[Any] | Frame | Iterable[Mapping[Any, Any]]
"""A path, "-" for standard input, an open file, a DataFrame or an iterable of mappings."""


def file_name(ratings: Ratings) -> str | None:
    """What to call the ratings in a message, if they are in a file that has a name."""
    if isinstance(ratings, str | os.PathLike):
        return "standard input" if ratings == "-" else os.fspath(ratings)
    name = getattr(ratings, "name", None) if is_open_file(ratings) else None
    return os.fspath(name) if isinstance(name, str | os.PathLike) else None


def is_open_file(ratings: Ratings) -> bool:
    """A pandas DataFrame with a column called read also has an attribute of that name."""
    return callable(getattr(ratings, "read", None))
