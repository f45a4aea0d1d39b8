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

from nodes.files.headings import OWN_HEADINGS, named_roles
from nodes.files.options import FileOptions
from nodes.files.remedies import FileError
from nodes.files.scores import is_numeric_score, is_score
from nodes.files.sheet import (
    COMMENT_MARKS,
    SKIP_BAD_ROWS,
    TOP_ROWS,
    Notes,
    Row,
    Sheet,
    filled,
    quoted,
)
from nodes.files.source import is_archive
from overlay import limits
from overlay.errors import BadInput, OverLimit

if TYPE_CHECKING:
    from _csv import Reader

# Those least likely to stand inside a cell come first, and win a tie.
_DELIMITERS = {
    "\t": "tabs",
    "::": "double colons",
    ";": "semicolons",
    "|": "bars",
    ",": "commas",
    " ": "spaces",
}
_STAND_IN = "\x1f"
"""The csv module takes a delimiter of one character, so a longer one is replaced by this."""
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\n', re.IGNORECASE)
_START = re.compile(r'(?:\s|(?:#|//).*\n)*+(\{\s*["}]|\[\s*[\[{"]|\[\s*\d+\s*,)')
_ARRAY = re.compile(r"\s*\[(?=\s*[\[{])")
_GAP = re.compile(r"(?:[\s,]|(?:#|//).*)*+")


def read_delimited(text: str, options: FileOptions, notes: Notes) -> Sheet:
    _check_line_lengths(text)
    delimiter = options.delimiter
    if hint := _EXCEL_HINT.match(text):
        delimiter, text = delimiter or hint[1], text[hint.end() - 1 :]
    # A spreadsheet may save a million blank rows under the table, which are slow to split.
    length = len(text.rstrip(f" \t\n{delimiter or ',;|'}"))
    if not length:
        raise BadInput("it is empty")
    text = text[: text.find("\n", length) + 1 or None]
    if delimiter is None and text.startswith(",".join(OWN_HEADINGS)):
        delimiter = ","
    if delimiter is None:
        lines = (line for line in _lines(text[: limits.LINE_CHARACTERS]) if line.strip())
        top = list(islice(lines, 10 * TOP_ROWS))
        top = [line for line in top if not line.startswith(("# ", "% "))][:TOP_ROWS]
        delimiter = max(_DELIMITERS, key=lambda mark: _fit(top, mark, options))
    notes.found("format", f"text separated by {_DELIMITERS.get(delimiter, repr(delimiter))}")
    if delimiter == " ":
        return Sheet(_rows(text.replace("\t", " "), delimiter, notes), delimiter)
    if '"' not in text:
        return Sheet(_unquoted_rows(text, delimiter), delimiter)
    if len(delimiter) == 1:
        return Sheet(_rows(text, delimiter, notes), delimiter)
    rows = _rows(text.replace(delimiter, _STAND_IN), _STAND_IN, notes)
    restored = ((n, [cell.replace(_STAND_IN, delimiter) for cell in cells]) for n, cells in rows)
    return Sheet(restored, delimiter)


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


def _fit(lines: list[str], delimiter: str, options: FileOptions) -> tuple[bool, bool, bool, int]:
    """How well `delimiter` makes a table of the lines. `csv.Sniffer` trips on decimal commas."""
    rows: list[list[str]] = []
    with suppress(csv.Error):
        mark = delimiter if len(delimiter) == 1 else _STAND_IN
        rows.extend(_split((line.replace(delimiter, mark) for line in lines), mark))
    records = sum(not row[0].startswith(COMMENT_MARKS) for row in rows if row)
    rows = [row for row in rows if filled(row) > 1]
    if not rows:
        return False, False, False, 0
    width, count = Counter(map(filled if delimiter == " " else len, rows)).most_common(1)[0]
    scored = sum(any(is_score(cell, options.words) for cell in row) for row in rows)
    # Spaces split any title, and any name, into words.
    headed = delimiter != " " and any(
        "service" in (named := named_roles(row)) or len(named) > 1 for row in rows
    )
    tabular = 2 * len(rows) > records
    wanted = len(options.columns) if options.columns else 3
    # Prose splits into more cells at its spaces than at its commas, but not into equally many.
    even = 3 * count > 2 * len(rows) and width >= min(wanted, 3)
    return tabular and 3 * scored >= len(rows), headed, even, min(width, wanted)


def _lines(text: str) -> Iterator[str]:
    # StringIO would take four bytes a character.
    return io.TextIOWrapper(
        io.BytesIO(text.encode(errors="surrogatepass")), "utf-8", "surrogatepass"
    )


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
            "which was not read as one; if the quote is a stray, remove it",
            cases=len(suspects),
        )


def _swallowed_row(cells: list[str], delimiter: str) -> str | None:
    """Two strays can pair up properly. Without them, the lines would each be a whole row."""
    lines = delimiter.join(cells).split("\n")
    whole = [line for line in lines if line.count(delimiter) + 1 >= len(cells)]
    return next(
        (line for line in whole[1:] if any(map(is_numeric_score, line.split(delimiter)))), None
    )


def is_json(text: str) -> bool:
    return _START.match(text) is not None


def read_json(text: str, skip_bad_rows: bool, notes: Notes) -> Sheet:
    """An object's keys are its headings. An array is a row as it stands."""
    if is_archive(text):
        raise BadInput("it holds the records of `export --signed`; use `trustmesh restore`")
    notes.found("format", "JSON")
    if text.count("{") + text.count("[") > limits.JSON_CONTAINERS:
        raise OverLimit(
            f"it has more than the limit of {limits.JSON_CONTAINERS:,} JSON objects and "
            "arrays; split it, or save it as CSV"
        )
    if skip_bad_rows and _is_one_record_a_line(text):
        text = _without_bad_lines(text, notes)
    # The records are read twice, as holding them all would take many times the file's size.
    keys: dict[str, object] = {}
    kinds = set()
    for line, record in _records(text):
        kinds.add(type(record))
        if kinds not in ({dict}, {list}):
            raise BadInput(f"line {line}: the records must be all objects or all arrays")
        if isinstance(record, dict):
            keys.update(record)
        if max(len(keys), len(record)) > limits.FILE_COLUMNS:
            raise OverLimit(f"line {line} is over the limit of {limits.FILE_COLUMNS:,} columns")
    if kinds == {list}:
        return Sheet((line, list(map(_cell, record))) for line, record in _records(text))
    rows = ((line, list(map(_cell, map(record.get, keys)))) for line, record in _records(text))
    return Sheet(rows, keys=[list(keys)])


def _is_one_record_a_line(text: str) -> bool:
    """Whether it is JSON Lines, in which a broken record does no harm to the next."""
    lines = [
        line for line in islice(_lines(text[: limits.LINE_CHARACTERS]), TOP_ROWS) if line.strip()
    ]
    return not _ARRAY.match(text) and 2 * sum(map(_is_record, lines)) >= len(lines)


def _is_record(line: str) -> bool:
    try:
        return len(line) <= limits.LINE_CHARACTERS and bool(
            isinstance(json.loads(line.rstrip(", \n"), parse_int=str), dict | list)
        )
    except (ValueError, RecursionError):
        return False


def _without_bad_lines(text: str, notes: Notes) -> str:
    """An empty line takes the place of each, so that the others keep their numbers."""
    lines = text.split("\n")
    for place, line in enumerate(lines):
        if not (_GAP.fullmatch(line) or _is_record(line)):
            notes.skip([place + 1], f"line {place + 1}: this is not valid JSON")
            lines[place] = ""
    return "\n".join(lines)


def _records(text: str) -> Iterator[tuple[int, Any]]:
    # Numbers stay as they were written: a long id would lose digits as a float.
    decoder = json.JSONDecoder(
        parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=flattened
    )
    line, counted, position, end = 1, 0, 0, len(text)
    if array := _ARRAY.match(text):
        position, end = array.end(), text.rfind("]")
        if end < 0 or text[end + 1 :].strip():
            raise BadInput("the JSON array does not end: is the file cut short?")
    # The decoder sees only a window of the text, so one huge record cannot fill the memory.
    longest, window, start = limits.LINE_CHARACTERS, "", 0
    while (gap := _GAP.match(text, position, end)) and gap.end() < end:
        line, counted = line + text.count("\n", counted, gap.end()), gap.end()
        if start + len(window) < min(counted + longest, end):
            window, start = text[counted : min(counted + 2 * longest, end)], counted
        try:
            record, length = decoder.raw_decode(window, counted - start)
        except json.JSONDecodeError as error:
            cut = error.msg.startswith("Unterminated") or error.pos + start - counted > longest / 2
            if cut and start + len(window) < end:
                raise OverLimit(
                    f"line {line}: a JSON record is longer than the limit of {longest:,} characters"
                ) from None
            remedies = [SKIP_BAD_ROWS] if _is_one_record_a_line(text) else []
            cause = f"line {line}: this is not valid JSON ({error.msg})"
            raise FileError(cause, *remedies) from None
        except RecursionError:
            raise BadInput(f"line {line}: the JSON is nested too deeply") from None
        except BadInput as error:
            raise BadInput(f"line {line}: {error}") from None
        position = start + length
        yield line, record


def flattened(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """{"scores": {"uptime": 1}} has the column uptime; {"user": {"id": 1}} has user.id."""
    record = dict(pairs)
    if len(record) == len(pairs) and dict not in map(type, record.values()):
        return record
    record = {}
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
