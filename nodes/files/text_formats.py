"""Text as rows of cells: CSV, TSV, edge lists, JSON Lines and JSON arrays."""

import csv
import io
import json
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice, repeat
from typing import TYPE_CHECKING, Any

from nodes.files.columns import named_roles
from nodes.files.options import FileOptions
from nodes.files.scores import is_score
from nodes.files.sheet import COMMENT_MARKS, TOP_ROWS, Notes, Row, Sheet, filled, quoted
from nodes.files.source import is_archive
from overlay import limits
from overlay.errors import BadInput, OverLimit

if TYPE_CHECKING:
    from _csv import Reader

# Those least likely to stand inside a cell come first, and win a tie.
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\n', re.IGNORECASE)
_START = re.compile(r'(?:\s|(?:#|//).*\n)*+(\{\s*["}]|\[\s*[\[{"]|\[\s*\d+\s*,)')
_ARRAY = re.compile(r"\s*\[(?=\s*[\[{])")
_GAP = re.compile(r"(?:[\s,]|(?:#|//).*)*+")


def read_delimited(text: str, options: FileOptions, notes: Notes) -> Sheet:
    _check_line_lengths(text)
    delimiter = options.delimiter
    if hint := _EXCEL_HINT.match(text):
        delimiter, text = delimiter or hint[1], text[hint.end() - 1 :]
    if delimiter is None:
        lines = (line for line in _lines(text[: limits.LINE_CHARACTERS]) if line.strip())
        top = list(islice(lines, 10 * TOP_ROWS))
        top = [line for line in top if not line.startswith(("# ", "% "))][:TOP_ROWS]
        delimiter = max(_DELIMITERS, key=lambda mark: _fit(top, mark, options))
    notes.found("format", f"text separated by {_DELIMITERS.get(delimiter, repr(delimiter))}")
    if delimiter == " ":
        return Sheet(_rows(text.replace("\t", " "), delimiter, notes), delimiter)
    rows = _rows(text, delimiter, notes) if '"' in text else _unquoted_rows(text, delimiter)
    return Sheet(rows, delimiter)


def _check_line_lengths(text: str) -> None:
    start = 0
    while start + limits.LINE_CHARACTERS < len(text):
        end = text.rfind("\n", start, start + limits.LINE_CHARACTERS + 1)
        if end < 0:
            line = text.count("\n", 0, start) + 1
            raise OverLimit(
                f"line {line} is longer than the limit of {limits.LINE_CHARACTERS:,} characters"
            )
        start = end + 1


def _fit(lines: list[str], delimiter: str, options: FileOptions) -> tuple[bool, bool, int]:
    """How well `delimiter` makes a table of the lines. `csv.Sniffer` trips on decimal commas."""
    rows: list[list[str]] = []
    with suppress(csv.Error):
        rows.extend(_split(iter(lines), delimiter))
    rows = [row for row in rows if filled(row) > 1]
    if not rows:
        return False, False, 0
    width = Counter(map(filled, rows)).most_common(1)[0][0]
    scored = sum(any(map(is_score, row)) for row in rows)
    # Spaces split any title, and any name, into words.
    headed = delimiter != " " and any("service" in named_roles(row) for row in rows)
    tabular = 2 * len(rows) > sum(not line.startswith(COMMENT_MARKS) for line in lines)
    wanted = len(options.columns) if options.columns else 3
    return tabular and 3 * scored >= len(rows), headed, min(width, wanted)


def _lines(text: str) -> Iterator[str]:
    # StringIO would take four bytes a character.
    return io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8")


def _split(lines: Iterator[str], delimiter: str, strict: bool = False) -> "Reader":
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _unquoted_rows(text: str, delimiter: str) -> Iterator[Row]:
    """The fast way: without quotes, each line is one row."""
    lines = map(str.removesuffix, _lines(text), repeat("\n"))
    return enumerate(map(str.split, lines, repeat(delimiter)), 1)


def _rows(text: str, delimiter: str, notes: Notes, strict: bool = False) -> Iterator[Row]:
    """A stray quote swallows the lines after it, so cells that span lines are quoted strictly."""
    reader = _split(_lines(text), delimiter, strict)
    line, checked = 1, False
    suspects: list[tuple[int, str]] = []
    try:
        for cells in reader:
            if reader.line_num != line and not strict:
                checked = checked or all(_rows(text, delimiter, notes, strict=True))
                if swallowed := _swallowed_row(cells, delimiter):
                    suspects.append((line, swallowed))
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise BadInput(f"line {line}: a quoted cell does not end properly ({error})") from None
    if suspects:
        line, swallowed = suspects[0]
        notes.warn(
            f"line {line}: a quoted cell runs on over what looks like a row, {quoted(swallowed)}, "
            "which was not read as one; if the quote is a stray, remove it"
            + f". {len(suspects):,} cells are like this"
            * (len(suspects) > 1)
        )


def _swallowed_row(cells: list[str], delimiter: str) -> str | None:
    """Two strays can pair up properly. Without them, the lines would each be a whole row."""
    lines = delimiter.join(cells).split("\n")
    whole = [line for line in lines if line.count(delimiter) + 1 >= len(cells)]
    return next((line for line in whole[1:] if any(map(is_score, line.split(delimiter)))), None)


def is_json(text: str) -> bool:
    return _START.match(text) is not None


def read_json(text: str, notes: Notes) -> Sheet:
    """An object's keys are its headings. An array is a row as it stands."""
    if is_archive(text):
        raise BadInput("it holds the records of `export --signed`; use `trustmesh restore`")
    notes.found("format", "JSON")
    records = list(islice(_records(text), limits.FILE_LINES + 1))
    if len(records) > limits.FILE_LINES:
        raise OverLimit(f"it has more than the limit of {limits.FILE_LINES:,} records; split it")
    for line, record in records:
        if not isinstance(record, dict | list) or type(record) is not type(records[0][1]):
            raise BadInput(f"line {line}: the records must be all objects or all arrays")
    if isinstance(records[0][1], list):
        return Sheet((line, list(map(_cell, record))) for line, record in records)
    keys = list(dict.fromkeys(key for _, record in records for key in record))
    rows = ((line, [_cell(record.get(key)) for key in keys]) for line, record in records)
    return Sheet(rows, keys=keys)


def _records(text: str) -> Iterator[tuple[int, Any]]:
    # Numbers stay as they were written: a long id would lose digits as a float.
    decoder = json.JSONDecoder(
        parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=_flattened
    )
    line, counted, position = 1, 0, 0
    if array := _ARRAY.match(text):
        if not text.rstrip().endswith("]"):
            raise BadInput("the JSON array does not end: is the file cut short?")
        position, text = array.end(), text.rstrip()[:-1]
    while (gap := _GAP.match(text, position)) and gap.end() < len(text):
        line, counted = line + text.count("\n", counted, gap.end()), gap.end()
        try:
            record, position = decoder.raw_decode(text, counted)
        except json.JSONDecodeError as error:
            raise BadInput(f"line {line}: this is not valid JSON ({error.msg})") from None
        except RecursionError:
            raise BadInput(f"line {line}: the JSON is nested too deeply") from None
        except BadInput as error:
            raise BadInput(f"line {line}: {error}") from None
        yield line, record


def _flattened(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """{"scores": {"uptime": 1}} has the column uptime; {"user": {"id": 1}} has user.id."""
    record: dict[str, Any] = {}
    for key, value in pairs:
        members = {key: value}
        if isinstance(value, dict):
            prefix = "" if key.lower() in ("score", "scores", "ratings", "criteria") else f"{key}."
            members = {prefix + name: member for name, member in value.items()}
        if repeated := members.keys() & record.keys():
            raise BadInput(f"the key {min(repeated)!r} appears twice")
        record |= members
    return record


def _cell(value: object) -> str:
    if isinstance(value, str):
        return value
    return "" if value is None else json.dumps(value)
