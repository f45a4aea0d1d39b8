"""A report as an xlsx workbook: a summary, and a sheet for each table. It holds no formula."""

import io
import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from textwrap import wrap
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import Cell, WriteOnlyCell
from openpyxl.formatting.rule import ColorScaleRule
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter

from nodes.report.presentation import Presentation, inert
from nodes.report.tables import Column, Table, Value, sheets
from nodes.scale import Scale

_SUMMARY_WIDTH = 85
_LINE_POINTS = 15
_MOST_LINES = 27
"""A row can be no higher than 409 points. The cell still holds the rest."""
_FILTER_WIDTH = 3
"""The room for the button in a heading."""
_WORST, _MIDDLE, _BEST, _ACCENT = "ED968A", "FFFFFF", "89CBC1", "0B756D"
_PLAIN = Font("Calibri", 11)
_TITLE = Font("Calibri", 16, bold=True)
_SUBTITLE = Font("Calibri", 12, bold=True, color=_ACCENT)
_HEADING, _HEADING_FILL = (
    Font("Calibri", 11, bold=True, color="FFFFFF"),
    PatternFill("solid", _ACCENT),
)
_LEFT, _CENTRED = (Alignment(side, "top", wrap_text=True) for side in ("left", "center"))
_CHARACTER_CODE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)")
"""Excel reads text such as _x202E_ as the character with that code, unless the _ is coded too."""


def workbook(shown: Presentation) -> bytes:
    book = Workbook(write_only=True)
    book.properties.creator = "trustmesh"
    summary = _sheet(book, "Summary")
    summary.sheet_view.showGridLines = False
    summary.column_dimensions["A"].width = _SUMMARY_WIDTH
    summary.row_dimensions[1].height = 2 * _LINE_POINTS
    for number, (text, font) in enumerate(_summary(shown), 1):
        cell = _text(summary, text)
        cell.alignment, cell.font = _LEFT, font or _PLAIN
        _append(summary, number, [cell], [_SUMMARY_WIDTH])
    for table in sheets(shown):
        _write(_sheet(book, table.title), table)
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


def _summary(shown: Presentation) -> Iterator[tuple[str, Font | None]]:
    report = shown.report
    yield f"Ratings report: {report.community}", _TITLE
    yield f"{shown.basis}. As of {shown.date(report.at)}.", None
    notes = [*shown.notes, *filter(None, [shown.coverage])]
    if len(report.raters) < report.total_raters:
        notes.append(f"The {len(report.raters):,} most active raters are listed.")
    parts = {
        "Verdict": ["".join(sentence) for sentence in shown.verdict],
        "Before you rely on it": notes,
        "How to read this": [f"{term}: {meaning}" for term, meaning in shown.guide],
    }
    for title, lines in parts.items():
        if lines:
            yield from [("", None), (title, _SUBTITLE), *((line, None) for line in lines)]


def _sheet(book: Workbook, title: str) -> Any:
    """It prints one page wide."""
    sheet = book.create_sheet(title)
    sheet.sheet_properties.pageSetUpPr.fitToPage = True
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    return sheet


def _write(sheet: Any, table: Table) -> None:
    columns, last = table.columns, max(2, len(table.rows) + 1)
    widths = [_width(column) for column in columns]
    for number, (column, width) in enumerate(zip(columns, widths, strict=True), 1):
        letter = get_column_letter(number)
        sheet.column_dimensions[letter].width = width
        if column.scale and column.shaded:
            sheet.conditional_formatting.add(f"{letter}2:{letter}{last}", _shading(column.scale))
    sheet.freeze_panes, sheet.print_title_rows = "A2", "1:1"
    sheet.auto_filter.ref = f"A1:{get_column_letter(len(columns))}{last}"
    headings = [_cell(sheet, column, column.heading) for column in columns]
    for cell in headings:
        cell.font, cell.fill = _HEADING, _HEADING_FILL
    _append(sheet, 1, headings, widths)
    for number, row in enumerate(table.rows, 2):
        _append(sheet, number, [_cell(sheet, c, c.value(row)) for c in columns], widths)


def _width(column: Column) -> int:
    """Wider where its heading has a long word, within reason."""
    word = max(map(len, column.heading.split()), default=0) + _FILTER_WIDTH
    return max(column.width, min(word, 2 * column.width))


def _append(sheet: Any, number: int, cells: Sequence[Cell], widths: Sequence[int]) -> None:
    """Not every spreadsheet program makes a row high enough for its text, so that is done here."""
    lines = [
        sum(len(wrap(line, width - 1)) or 1 for line in cell.value.split("\n"))
        for cell, width in zip(cells, widths, strict=True)
        if isinstance(cell.value, str)
    ]
    if max(lines, default=1) > 1:
        sheet.row_dimensions[number].height = _LINE_POINTS * min(max(lines), _MOST_LINES)
    sheet.append(cells)


def _shading(scale: Scale) -> Any:
    values = map(scale.value, (0, 0.5, 1))
    low, middle, high = sorted(zip(values, (_WORST, _MIDDLE, _BEST), strict=True))
    return ColorScaleRule("num", *low, "num", *middle, "num", *high)  # type: ignore[no-untyped-call]


def _cell(sheet: Any, column: Column, value: Value) -> Cell:
    cell = _text(sheet, value) if isinstance(value, str) else WriteOnlyCell(sheet, value)
    cell.alignment = _LEFT if column.holds_text else _CENTRED
    if isinstance(value, datetime):
        cell.number_format = "yyyy-mm-dd"
    elif column.scale:
        cell.number_format = f"#,##0.{'0' * column.scale.decimals}".rstrip(".")
    return cell


def _text(sheet: Any, text: str) -> Cell:
    text = _CHARACTER_CODE.sub("_x005F_", inert(text))
    cell = WriteOnlyCell(sheet, text)
    cell.data_type = "s"
    if text.lstrip().startswith(("=", "+", "-", "@")):
        cell.quotePrefix = True  # It stays text even when the reader edits the cell.
    return cell
