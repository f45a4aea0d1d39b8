"""Reading and writing people's files.

Only the options and the errors are imported at once: the rest needs numpy, which `--help`
should not wait for.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from nodes.files.options import FileOptions
from nodes.files.ratings import Ratings
from nodes.files.remedies import FileError, Remedy

if TYPE_CHECKING:
    from nodes.files.reader import read_table
    from nodes.files.table import Table
    from nodes.files.writer import write_csv

__all__ = ["FileError", "FileOptions", "Ratings", "Remedy", "Table", "read_table", "write_csv"]

_MODULES = {"Table": "table", "read_table": "reader", "write_csv": "writer"}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
