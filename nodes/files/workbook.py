"""Excel workbooks.

The XML is read as a stream, so that a limit stops the reading as soon as it is passed. Namespaces
are ignored, which makes Strict workbooks the same as the usual ones. openpyxl's own reader does
neither, and as a stream it shows no merged cells and no formula beside its value.
"""

import io
import posixpath
import re
import zipfile
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from datetime import date, datetime
from functools import lru_cache, partial
from itertools import chain, islice
from xml.parsers import expat

from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format
from openpyxl.utils.cell import column_index_from_string, range_boundaries
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel, from_ISO8601
from openpyxl.utils.escape import unescape

from nodes.files.headings import named_roles
from nodes.files.remedies import Blank, FileError, Remedy
from nodes.files.scores import is_score
from nodes.files.sheet import (
    TOP_ROWS,
    UNSAVED_FORMULA,
    ZERO_FORMULA,
    Notes,
    Row,
    Sheet,
    listed,
    quoted,
    trimmed,
)
from nodes.files.source import check_size
from overlay import limits
from overlay.errors import BadInput, OverLimit

# Excel's own limits on a sheet. Empty cells that only have a style may reach them.
_SHEET_ROWS = 1 << 20
_SHEET_COLUMNS = 1 << 14
_XML_DEPTH = 100
_SHEETS_OFFERED = 5
_LOCAL_DATE_FORMATS = dict.fromkeys((*range(27, 37), *range(50, 59), *range(71, 82)), "yyyy-mm-dd")
"""The built-in date and time formats of East Asia and Thailand, which openpyxl does not list."""
_LOCAL_PERCENT_FORMATS = {67: "0%", 68: "0.00%"}
_FORMAT_TOKEN = re.compile(r'"[^"]*"|\[[^]]*\]|[\\_*]?.')

Element = tuple[str, str, dict[str, str], str]
"""An XML element's parent's tag, its own tag, its attributes and its text."""


def read_workbook(data: bytes, wanted: str | None, notes: Notes) -> Sheet:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            book = _Workbook(archive)
            sheets = book.sheets(wanted)
    except (BadInput, MemoryError):
        raise
    except Exception as error:  # The zip and XML parsers have many kinds of error.
        raise BadInput(f"the workbook is damaged or cut short: {error}") from None
    name = _choose(sheets, notes)
    notes.found("format", f"xlsx, sheet {quoted(name)}")
    return Sheet(iter(sheets[name]), from_1904=book.epoch == MAC_EPOCH)


def _choose(sheets: dict[str, list[Row]], notes: Notes) -> str:
    if not sheets:
        raise BadInput("it is empty")
    if len(sheets) == 1:
        return next(iter(sheets))
    tops = {name: [cells for _, cells in rows[:TOP_ROWS]] for name, rows in sheets.items()}
    scored = [name for name, top in tops.items() if any(map(is_score, chain(*top)))]
    headed = [name for name in tops if any("service" in named_roles(row) for row in tops[name])]
    if len(headed) != 1:
        headed = [name for name in headed if name in scored] or scored
    if len(headed) != 1:
        raise FileError(f"it has several sheets, {listed(sheets)}", *_to_read(headed or sheets))
    notes.warn(
        f"of the sheets {listed(sheets)}, only {quoted(headed[0])} was read",
        Remedy("to read another", sheet=Blank("NAME")),
    )
    return headed[0]


def _to_read(sheets: Iterable[str]) -> list[Remedy]:
    return [
        Remedy(f"to read {quoted(name)}", sheet=name) for name in islice(sheets, _SHEETS_OFFERED)
    ]


class _Workbook:
    """An open xlsx archive, with the strings and number formats that its sheets share."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        # zipfile never unpacks more of a member than it declares.
        check_size(sum(member.file_size for member in archive.infolist()))
        if "[Content_Types].xml" not in archive.namelist():
            raise BadInput("it is a zip archive but not xlsx; unpack it, or save it as xlsx or CSV")
        self._archive, self._bytes, self._cells = archive, 0, 0
        self.epoch, self._recalculates = WINDOWS_EPOCH, False
        book = self._links("")["officeDocument"]
        links = self._links(book)
        self._sheets: list[tuple[str, bool, str]] = []
        for _, tag, attributes, _ in self._elements(book):
            if tag == "sheet":
                link = next(value for key, value in attributes.items() if key.endswith(":id"))
                visible = attributes.get("state", "visible") == "visible"
                self._sheets.append((attributes["name"], visible, links[link]))
            if attributes.get("date1904") in ("1", "true"):
                self.epoch = MAC_EPOCH
            self._recalculates |= attributes.get("fullCalcOnLoad") in ("1", "true")
        self._strings = list(self._shared_strings(links.get("sharedStrings")))
        self._formats = dict(enumerate(self._number_formats(links.get("styles"))))

    def sheets(self, wanted: str | None) -> dict[str, list[Row]]:
        """The rows of the sheet that is wanted, or else of each visible sheet that has any."""
        chosen = [
            (name, part)
            for name, visible, part in self._sheets
            if (visible if wanted is None else name.lower() == wanted.lower())
        ]
        if wanted is not None and not chosen:
            names = [name for name, _, _ in self._sheets]
            cause = f"{quoted(wanted)} is not among its sheets, {listed(names)}"
            raise FileError(cause, option="sheet")
        return {name: rows for name, part in chosen if (rows := self._rows(part))}

    def _rows(self, part: str) -> list[Row]:
        with self._archive.open(part) as stream:  # Counting rows is far faster than reading them.
            chunks = iter(partial(stream.read, limits.LINE_CHARACTERS), b"")
            self._count(0, sum(chunk.count(b"</row>") for chunk in chunks))
        rows: list[Row] = []
        cells: list[str] = []
        formulas = _Formulas()
        line, place, value, formula = 0, -1, "", False
        for parent, tag, attributes, text in self._elements(part):
            if tag == "v" or (tag == "t" and parent != "rPh"):
                value += text
            elif tag == "f" and parent == "c":
                formula = True
            elif tag == "c":
                place = _place(attributes, place, bool(value))
                if value or (formula and attributes.get("t") != "str"):
                    cells += [""] * (place + 1 - len(cells))
                    cells[place] = self._shown(value, attributes) if value else UNSAVED_FORMULA
                if formula:
                    formulas.add(cells, place, value)
                value, formula = "", False
            elif tag == "row" and parent == "sheetData":
                line = max(line + 1, int(float(attributes.get("r", 0))))
                self._count(len(cells), line)
                rows += [(line, cells)] if cells else []
                cells, place = [], -1
            elif tag == "mergeCell":
                self._fill_down(rows, attributes["ref"])
        if self._recalculates:
            formulas.mark_uncalculated()
        return [(line, trimmed(cells)) for line, cells in rows]

    def _fill_down(self, rows: list[Row], merged: str) -> None:
        """A cell that is merged over several rows belongs to each of them."""
        column, top, _, bottom = (bound or 0 for bound in range_boundaries(merged))
        first, end = (bisect_left(rows, (line, [])) for line in (top, bottom + 1))
        if first < end and rows[first][0] == top and 0 < column <= len(rows[first][1]):
            self._count((end - first) * column, top)
            for _, cells in rows[first + 1 : end]:
                cells += [""] * (column - len(cells))
                cells[column - 1] = rows[first][1][column - 1]

    def _count(self, cells: int, line: int) -> None:
        self._cells += cells
        if line > _SHEET_ROWS or self._cells > limits.FILE_CELLS:
            raise OverLimit(
                f"a sheet is over the limit of {_SHEET_ROWS:,} rows or {limits.FILE_CELLS:,} cells"
            )

    def _shown(self, value: str, attributes: dict[str, str]) -> str:
        """A cell as text, much as the spreadsheet shows it, but with dates in ISO 8601."""
        kind = attributes.get("t", "n")
        if kind == "s":
            return self._strings[int(value)]
        if kind == "b":
            return str(value in ("1", "true"))
        if kind == "d":
            return _text(from_ISO8601(value))  # type: ignore[no-untyped-call]
        if kind != "n":
            return unescape(value)
        number_format = self._formats.get(int(attributes.get("s") or 0), "General")
        number = int(value) if value.isdecimal() else float(value)
        try:
            return _text(_converter(number_format, self.epoch)(number))
        except (OverflowError, ValueError):
            return "#VALUE!"

    def _shared_strings(self, part: str | None) -> Iterator[str]:
        string = ""
        for parent, tag, _, text in self._elements(part):
            if tag == "t" and parent != "rPh":  # That is a guide to pronunciation.
                string += text
            elif tag == "si":
                yield unescape(string)
                string = ""

    def _number_formats(self, part: str | None) -> Iterator[str]:
        formats = dict(BUILTIN_FORMATS) | _LOCAL_DATE_FORMATS | _LOCAL_PERCENT_FORMATS
        for parent, tag, attributes, _ in self._elements(part):
            if (parent, tag) == ("numFmts", "numFmt"):
                formats[int(attributes["numFmtId"])] = attributes["formatCode"]
            elif (parent, tag) == ("cellXfs", "xf"):
                yield formats.get(int(attributes.get("numFmtId", 0)), "General")

    def _links(self, part: str) -> dict[str, str]:
        """The parts to which `part` refers, both by the link's id and by its type."""
        folder, name = posixpath.split(part)
        links = {}
        for _, tag, link, _ in self._elements(posixpath.join(folder, "_rels", f"{name}.rels")):
            if tag == "Relationship":
                target = posixpath.normpath(posixpath.join(folder, link["Target"])).lstrip("/")
                kind = posixpath.basename(link["Type"])
                links[link["Id"]] = target
                if target in self._archive.NameToInfo:
                    links[kind] = target
        return links

    def _elements(self, part: str | None) -> Iterator[Element]:
        """Each element of a part as it ends, so children come before their parent."""
        if part is None:
            return
        ended: list[Element] = []
        opened: list[tuple[str, dict[str, str]]] = [("", {})]
        texts: list[str] = []

        def start(tag: str, attributes: dict[str, str]) -> None:
            opened.append((tag.rpartition(":")[2], attributes))
            texts.clear()

        def end(_tag: str) -> None:
            tag, attributes = opened.pop()
            ended.append((opened[-1][0], tag, attributes, "".join(texts)))
            texts.clear()

        def refuse_entities(*_declaration: object) -> None:
            raise ValueError("its XML declares entities")

        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = start, end
        parser.CharacterDataHandler, parser.EntityDeclHandler = texts.append, refuse_entities
        with self._archive.open(part) as stream:
            while chunk := stream.read(limits.LINE_CHARACTERS):
                self._bytes += len(chunk)  # Many sheets may refer to one part.
                check_size(self._bytes)
                parser.Parse(_without_blank_rows(chunk))
                if len(opened) > _XML_DEPTH or (len(chunk) == limits.LINE_CHARACTERS and not ended):
                    raise OverLimit(
                        f"its XML is over the limit of {_XML_DEPTH} levels, or of "
                        f"{limits.LINE_CHARACTERS:,} characters in a cell"
                    )
                yield from ended
                ended.clear()
        parser.Parse(b"", True)
        yield from ended


class _Formulas:
    """Programs that cannot calculate save 0 for each formula, and ask Excel to recalculate."""

    def __init__(self) -> None:
        self._zeros: list[tuple[list[str], int]] = []
        self._calculated: set[int] = set()

    def add(self, cells: list[str], place: int, value: str) -> None:
        if value == "0":
            self._zeros.append((cells, place))
        elif value:
            self._calculated.add(place)

    def mark_uncalculated(self) -> None:
        """Mark the zeros in each column where no formula has another value."""
        for cells, place in self._zeros:
            if place not in self._calculated:
                cells[place] = ZERO_FORMULA


def _place(cell: dict[str, str], previous: int, has_value: bool) -> int:
    """The index of a cell's column. A cell that does not give it follows the previous one."""
    letters = cell.get("r", "").rstrip("0123456789")
    place = column_index_from_string(letters) - 1 if letters else previous + 1
    if place >= (limits.FILE_COLUMNS if has_value else _SHEET_COLUMNS):
        raise OverLimit(f"a row is over the limit of {limits.FILE_COLUMNS:,} columns")
    return place


def _without_blank_rows(xml: bytes) -> bytes:
    """Formatting can leave a million rows of empty cells, which are slow to parse."""
    rows = xml.find(b"</row>"), xml.rfind(b"</row>")
    blank = len(xml) == limits.LINE_CHARACTERS and xml.count(b"</", *rows) == xml.count(
        b"</row>", *rows
    )
    return xml[: rows[0]] + xml[rows[1] :] if blank else xml


@lru_cache(256)
def _converter(number_format: str, epoch: datetime) -> Callable[[float], object]:
    """What a number in this format means: a date, a percentage or just the number."""
    if is_date_format(number_format):
        span = is_timedelta_format(number_format)
        return lambda number: from_excel(number, epoch, span)
    # A bare % shows 0.95 as 95%. A quoted or escaped one is only put after the number.
    tokens = _FORMAT_TOKEN.findall(number_format)
    if any(token.strip('"\\ ') == "%" for token in tokens):
        factor = 100 if "%" in tokens else 1
        return lambda number: f"{number * factor:.15g}%"
    return lambda number: number


def _text(value: object) -> str:
    if isinstance(value, date):
        return value.isoformat()
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)
