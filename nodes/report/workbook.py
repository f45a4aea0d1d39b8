"""A report as an xlsx workbook: a summary, and a sheet for each table. It holds no formula."""

import io
import math
import re
from collections.abc import Iterator
from datetime import datetime
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import Cell, WriteOnlyCell
from openpyxl.formatting.rule import ColorScaleRule
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter

from nodes.report.presentation import Presentation, inert
from nodes.report.tables import Column, Table, Value, sheets

_SUMMARY_WIDTH = 110
_LINE_POINTS = 15
_WORST, _MIDDLE, _BEST = "ED968A", "FFFFFF", "89CBC1"
_TITLE, _SUBTITLE = Font(bold=True, size=16), Font(bold=True, size=12, color="0B756D")
_HEADING, _HEADING_FILL = Font(bold=True, color="FFFFFF"), PatternFill("solid", fgColor="0B756D")
_WRAPPED = Alignment(wrap_text=True, vertical="top")
_CHARACTER_CODE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)")
"""Excel reads text such as _x202E_ as the character with that code, unless the _ is coded too."""


def workbook(shown: Presentation) -> bytes:
    book = Workbook(write_only=True)
    book.properties.creator = "trustmesh"
    summary = _sheet(book, "Summary")
    summary.sheet_view.showGridLines = False
    summary.column_dimensions["A"].width = _SUMMARY_WIDTH
    for text, font in _summary(shown):
        summary.append([_text(summary, text, font)])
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
    last = max(2, len(table.rows) + 1)
    for number, column in enumerate(table.columns, 1):
        letter = get_column_letter(number)
        # A heading's longest word must fit beside the filter's button.
        word = max(map(len, column.heading.split()), default=0) + 4
        sheet.column_dimensions[letter].width = max(column.width, min(word, 2 * column.width))
        if column.scale and column.shaded:
            sheet.conditional_formatting.add(f"{letter}2:{letter}{last}", _shading(column))
    lines = max(math.ceil(len(column.heading) / column.width) for column in table.columns)
    sheet.row_dimensions[1].height = _LINE_POINTS * (min(lines, 4) + 1)
    sheet.freeze_panes, sheet.print_title_rows = "A2", "1:1"
    sheet.auto_filter.ref = f"A1:{get_column_letter(len(table.columns))}{last}"
    headings = [_text(sheet, column.heading, _HEADING) for column in table.columns]
    for cell in headings:
        cell.fill = _HEADING_FILL
    sheet.append(headings)
    for row in table.rows:
        sheet.append([_cell(sheet, column, column.value(row)) for column in table.columns])


def _shading(column: Column) -> Any:
    assert column.scale
    values = map(column.scale.value, (0, 0.5, 1))
    low, middle, high = sorted(zip(values, (_WORST, _MIDDLE, _BEST), strict=True))
    return ColorScaleRule("num", *low, "num", *middle, "num", *high)  # type: ignore[no-untyped-call]


def _cell(sheet: Any, column: Column, value: Value) -> Cell | Value:
    if isinstance(value, str):
        return _text(sheet, value)
    if value is None or not (column.scale or isinstance(value, datetime)):
        return value
    cell = WriteOnlyCell(sheet, value)
    if column.scale:
        cell.number_format = f"#,##0.{'0' * column.scale.decimals}".rstrip(".")
    else:
        cell.number_format = "yyyy-mm-dd"
    return cell


def _text(sheet: Any, text: str, font: Font | None = None) -> Cell:
    text = _CHARACTER_CODE.sub("_x005F_", inert(text))
    cell = WriteOnlyCell(sheet, text)
    cell.data_type, cell.alignment = "s", _WRAPPED
    if text.lstrip().startswith(("=", "+", "-", "@")):
        cell.quotePrefix = True  # It stays text even when the reader edits the cell.
    if font:
        cell.font = font
    return cell
