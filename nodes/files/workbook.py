"""Excel workbooks."""

import io
import re
import warnings
import zipfile
from datetime import date
from typing import Any

import openpyxl

from nodes.files.headings import named_roles
from nodes.files.notes import Notes
from nodes.files.sheet import TOP_ROWS, Row, Sheet, trimmed
from nodes.files.source import check_size
from overlay import limits
from overlay.errors import BadInput, OverLimit

_UNCALCULATED = re.compile(rb'(?<!t="str")><f[ >][^<]*</f>(<v ?/>|<v></v>)?</c>')


def read_workbook(data: bytes, wanted: str | None, notes: Notes) -> Sheet:
    try:
        _check_archive(data, notes)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles and extensions.
            sheets = _sheets(data, wanted)
    except BadInput:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise.
        raise BadInput(f"the workbook is damaged or cut short: {error}") from None
    name = _choose(sheets, notes)
    notes.found("format", f"xlsx, sheet {name!r}")
    return Sheet(iter(sheets[name]))


def _check_archive(data: bytes, notes: Notes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # zipfile never unpacks more of a member than it declares.
        check_size(sum(member.file_size for member in archive.infolist()))
        if "[Content_Types].xml" not in archive.namelist():
            raise BadInput("it is a zip archive but not xlsx; unpack it, or save it as xlsx or CSV")
        parts = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
        if any(_UNCALCULATED.search(archive.read(name)) for name in parts):
            notes.warn(
                "the workbook has formulas that were never calculated, which read as empty cells; "
                "open it in a spreadsheet and save it"
            )


def _sheets(data: bytes, wanted: str | None) -> dict[str, list[Row]]:
    """The rows of the sheet that is wanted, or else of each visible sheet that has any."""
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    if wanted is None:
        chosen = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    else:
        chosen = [sheet for sheet in book.worksheets if sheet.title.lower() == wanted.lower()]
        if not chosen:
            raise BadInput(f"--sheet {wanted!r} is not among its sheets, {book.sheetnames}")
    return {sheet.title: rows for sheet in chosen if (rows := _rows(sheet))}


def _rows(sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # Some programs declare too few rows, and others a million.
    rows, size = [], 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        size += len(values)
        if line > limits.FILE_LINES or size > limits.FILE_CELLS:
            raise OverLimit(
                f"the sheet {sheet.title!r} is over the limit of {limits.FILE_LINES:,} rows "
                f"or {limits.FILE_CELLS:,} cells"
            )
        if values.count(None) < len(values):
            rows.append((line, trimmed(list(map(_cell, values)))))
    return rows


def _choose(sheets: dict[str, list[Row]], notes: Notes) -> str:
    if not sheets:
        raise BadInput("it is empty")
    if len(sheets) == 1:
        return next(iter(sheets))
    headed = [
        name
        for name, rows in sheets.items()
        if any("service" in named_roles(cells) for _, cells in rows[:TOP_ROWS])
    ]
    if len(headed) != 1:
        raise BadInput(f"it has several sheets; choose among {list(sheets)} with --sheet")
    notes.warn(f"of the sheets {list(sheets)}, only {headed[0]!r} was read; see --sheet")
    return headed[0]


def _cell(value: object) -> str:
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value)
