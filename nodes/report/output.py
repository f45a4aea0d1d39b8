"""A report's formats, and saving one so that no file is lost."""

import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nodes.community.values import path_of
from nodes.files.ratings import Ratings, is_open_file
from nodes.files.writer import save_bytes
from nodes.report.presentation import Presentation
from nodes.report.tables import csv_file
from nodes.results import Report
from overlay.errors import BadInput

MEDIA_TYPES = {
    "html": "text/html; charset=utf-8",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "csv": "text/csv; charset=utf-8",
}


def render(report: Report, format_: str) -> bytes:
    """In one of `MEDIA_TYPES`. Only that format's library is loaded."""
    shown = Presentation(report)
    if format_ == "html":
        from nodes.report.page import page

        return page(shown)
    if format_ == "xlsx":
        from nodes.report.workbook import workbook

        return workbook(shown)
    return csv_file(shown)


@dataclass(frozen=True)
class Destination:
    """Where a report goes. It is checked before the work of making the report begins."""

    path: Path
    format: str

    @classmethod
    def of(cls, output: str | Path, source: Ratings | None = None) -> "Destination":
        """`source` is the file that the report is about, where "-" is standard input."""
        path = path_of(output)
        format_ = path.suffix.lower().removeprefix(".")
        format_ = "html" if format_ == "htm" else format_
        if format_ not in MEDIA_TYPES:
            raise BadInput(f"a report's name ends in .html, .xlsx or .csv, unlike {str(path)!r}")
        if source is not None and _is_same_file(source, path):
            raise BadInput(f"{path} is the file that is being read; give the report another name")
        return cls(path, format_)

    def save(self, report: Report) -> None:
        """A file that is there stays whole until the new one is."""
        save_bytes(self.path, render(report, self.format))


def _is_same_file(source: Ratings, path: Path) -> bool:
    file: Any = sys.stdin if isinstance(source, str) and source == "-" else source
    if not (is_open_file(file) or isinstance(file, str | os.PathLike)):
        return False
    try:
        read = os.fstat(file.fileno()) if is_open_file(file) else path_of(file).stat()
        return os.path.samestat(read, path.stat())
    except (OSError, ValueError, AttributeError):
        return False
