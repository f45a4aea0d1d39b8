"""JSON Lines, and the same records as one JSON array."""

import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from nodes.files.notes import Notes
from nodes.files.sheet import Sheet
from nodes.files.source import is_archive
from overlay import limits
from overlay.errors import BadInput, OverLimit

_START = re.compile(r'(?:\s|(?:#|//).*\n)*+(\{\s*["}]|\[\s*[\[{"]|\[\s*\d+\s*,)')
_ARRAY = re.compile(r"\s*\[(?=\s*[\[{])")
_GAP = re.compile(r"(?:[\s,]|(?:#|//).*)*+")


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
