"""Excel workbooks."""

import io
import re
import warnings
import zipfile
from datetime import date
from functools import lru_cache
from typing import Any

import openpyxl

from nodes.files.columns import named_roles
from nodes.files.sheet import TOP_ROWS, Notes, Row, Sheet, trimmed
from nodes.files.source import check_size
from overlay import limits
from overlay.errors import BadInput, OverLimit

_UNCALCULATED = re.compile(rb'(?<!t="str")><f[ >][^<]*</f>(<v ?/>|<v></v>)?</c>')
_STYLES = "xl/styles.xml"
_PERCENT_STYLE = re.compile(rb"""%|numFmtId=["'](9|10)["']""")
"""Formats 9 and 10 are the built-in 0% and 0.00%."""
_FORMAT_TOKEN = re.compile(r'"[^"]*"|\[[^]]*\]|[\\_*]?.')


def read_workbook(data: bytes, wanted: str | None, notes: Notes) -> Sheet:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_archive(archive, notes)
            styles = archive.read(_STYLES) if _STYLES in archive.namelist() else b""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles and extensions.
            sheets = _sheets(data, wanted, percents=bool(_PERCENT_STYLE.search(styles)))
    except BadInput:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise.
        raise BadInput(f"the workbook is damaged or cut short: {error}") from None
    name = _choose(sheets, notes)
    notes.found("format", f"xlsx, sheet {name!r}")
    return Sheet(iter(sheets[name]))


def _check_archive(archive: zipfile.ZipFile, notes: Notes) -> None:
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


def _sheets(data: bytes, wanted: str | None, percents: bool) -> dict[str, list[Row]]:
    """The rows of the sheet that is wanted, or else of each visible sheet that has any."""
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    if wanted is None:
        chosen = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    else:
        chosen = [sheet for sheet in book.worksheets if sheet.title.lower() == wanted.lower()]
        if not chosen:
            raise BadInput(f"--sheet {wanted!r} is not among its sheets, {book.sheetnames}")
    return {sheet.title: rows for sheet in chosen if (rows := _rows(sheet, percents))}


def _rows(sheet: Any, percents: bool) -> list[Row]:
    """Looking at each cell's format takes time, so it is done only if there may be `percents`."""
    sheet.reset_dimensions()  # Some programs declare too few rows, and others a million.
    rows, size = [], 0
    for line, cells in enumerate(sheet.iter_rows(values_only=not percents), 1):
        values = list(map(_as_shown, cells)) if percents else cells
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


def _as_shown(cell: Any) -> object:
    """The cell's value, but 95% where the sheet shows that."""
    if type(cell.value) in (int, float) and (factor := _percent_factor(cell.number_format)):
        return f"{cell.value * factor:.15g}%"
    return cell.value


@lru_cache(256)
def _percent_factor(number_format: str) -> int | None:
    """A bare % shows 0.95 as 95%. A quoted or escaped one is only put after the number."""
    tokens = _FORMAT_TOKEN.findall(number_format)
    if "%" in tokens:
        return 100
    return 1 if any(token.strip('"\\ ') == "%" for token in tokens) else None


def _cell(value: object) -> str:
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value)
