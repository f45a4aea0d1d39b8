"""Tables that are already in memory, and Parquet files, as sheets of text.

Each distinct value becomes the text that a CSV file would hold, so a DataFrame passes through the
same checks as a file. No library is imported to find out whether a value is its DataFrame: if it
is one, its library has been imported already.
"""

import csv
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date, time
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodes.files.headings import kind_of
from nodes.files.sheet import Column, Notes, Origins, Row, Sheet
from nodes.files.text_formats import flattened
from overlay import limits
from overlay.errors import BadInput, OverLimit

PARQUET = b"PAR1"
_UNNAMED = re.compile(r"^(Unnamed: \d+(_level_\d+)?|__index_level_\d+__)$|_duplicated_\d+$")
"""What pandas, Arrow and Polars write for a heading that was empty, or after one that repeats."""
_UNNAMED_INDEX = "__index_level_"
_LARGEST_EXACT_FLOAT = 2**53
_LONGEST_TIME = 30

Cells = tuple[list[str], NDArray[np.integer]]
"""A column's distinct values in order of first appearance, and each row's place among them."""


def read_frame(data: object, notes: Notes) -> Sheet:
    """A DataFrame of pandas or Polars, an Arrow table, or an iterable of mappings."""
    if _is_instance(data, "polars", "LazyFrame"):
        data = data.collect()  # type: ignore[attr-defined]
    for library, kind, read in _FRAMES:
        if _is_instance(data, library, kind):
            notes.found("format", f"a {kind} of {library}")
            return read(data)
    if not isinstance(data, Iterable) or isinstance(data, Mapping | bytes | bytearray):
        raise BadInput(
            "ratings come as a path, an open file, a DataFrame or an iterable of mappings, "
            f"not as {type(data).__name__}"
        )
    notes.found("format", "mappings")
    if isinstance(data, csv.DictReader) and _repeats_a_heading(data):
        return _from_reader(data)
    return _from_mappings(data)


def read_parquet(data: bytes, notes: Notes) -> Sheet:
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        raise BadInput(
            "it is a Parquet file, which needs an extra: pip install 'trustmesh[parquet]'"
        ) from None
    notes.found("format", "Parquet")
    try:
        file = parquet.ParquetFile(pyarrow.BufferReader(data))
        _check_shape(file.metadata.num_rows, file.metadata.num_columns)
        groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
        if sum(group.total_byte_size for group in groups) > limits.FILE_BYTES:
            raise OverLimit(
                f"it holds more than the limit of {limits.FILE_BYTES >> 20} MiB, unpacked; split it"
            )
        # Read as a dictionary, a long text that is in every row takes its room only once.
        texts = [field.name for field in file.schema_arrow if "string" in str(field.type)]
        file = parquet.ParquetFile(pyarrow.BufferReader(data), read_dictionary=texts)
        return _from_arrow(file.read(use_threads=False))
    except (BadInput, MemoryError):
        raise
    except (pyarrow.ArrowException, OSError, ValueError, LookupError, OverflowError) as error:
        raise BadInput(f"the Parquet file is damaged or cut short: {error}") from None


def _is_instance(data: object, library: str, kind: str) -> bool:
    return isinstance(data, getattr(sys.modules.get(library), kind, ()))


def _check_shape(rows: int, columns: int) -> None:
    for count, limit, what in (
        (rows, limits.FILE_LINES, "rows"),
        (columns, limits.FILE_COLUMNS, "columns"),
        (rows * columns, limits.FILE_CELLS, "cells"),
    ):
        if count > limit:
            raise OverLimit(f"it has more than the limit of {limit:,} {what}; split it")


def _sheet(keys: Sequence[list[str]], cells: Sequence[Cells]) -> Sheet:
    if not cells or not len(cells[0][1]):
        raise BadInput("it has no rows of data")
    origins = Origins.of(np.arange(len(cells[0][1]), dtype=np.int32), "row")
    columns = [
        Column(values, codes.astype(np.int32), origins, place)
        for place, (values, codes) in enumerate(cells)
    ]
    return Sheet(_rows(columns), keys=keys, columns=columns)


def _rows(columns: Sequence[Column]) -> Iterator[Row]:
    for row in range(len(columns[0].codes)):
        yield row, [column.values[column.codes[row]] for column in columns]


def _from_pandas(frame: Any) -> Sheet:
    _check_shape(*frame.shape)
    levels = map(frame.index.get_level_values, range(frame.index.nlevels))
    index = [level for level in levels if _adds_a_column(level, frame)]
    keys = [
        [_index_heading(level, frame) * (depth == 0) for level in index]
        + [*map(_heading, frame.columns.get_level_values(depth))]
        for depth in range(frame.columns.nlevels)
    ]
    if [*frame.columns] == [*range(frame.shape[1])] and not any(keys[0][: len(index)]):
        keys = []  # These are the numbers that pandas gives to columns with no names.
    columns = index + [frame.iloc[:, place] for place in range(frame.shape[1])]
    return _sheet(keys, [*map(_pandas_cells, columns)])


def _adds_a_column(level: Any, frame: Any) -> bool:
    """Whether a level of the index does more than number the rows, or repeat a column."""
    if level.name is None:
        return level.dtype.kind not in "iu"
    return not any(
        label == level.name and level.equals(type(level)(frame.iloc[:, place]))
        for place, label in enumerate(frame.columns)
    )


def _index_heading(level: Any, frame: Any) -> str:
    """An index of times often has no name. It is the time, unless a column is."""
    if level.name is None and level.dtype.kind == "M":
        return "" if "time" in (kind_of(_heading(label)) for label in frame.columns) else "time"
    return _heading(level.name)


def _heading(label: object) -> str:
    return _UNNAMED.sub("", _text(label)).removeprefix("\ufeff")


def _pandas_cells(column: Any) -> Cells:
    try:
        codes, distinct = column.factorize(use_na_sentinel=False)
    except (TypeError, NotImplementedError):  # Lists and dicts have no hash.
        return _coded(map(_text, column))
    zoned = getattr(distinct.dtype, "tz", None) is not None
    if zoned:
        distinct = distinct.tz_convert(None)
    if isinstance(distinct.dtype, np.dtype) and distinct.dtype.kind in "iufM":
        return _array_texts(distinct.to_numpy(), zoned), codes
    return _texts(distinct.tolist()), codes


def _from_polars(frame: Any) -> Sheet:
    _check_shape(*frame.shape)
    return _named_sheet([pair for column in frame for pair in _polars_columns(column)])


def _polars_columns(column: Any) -> list[tuple[str, Cells]]:
    import polars

    if column.dtype == polars.Struct:
        members = {name: column.struct.field(name) for name in column.struct.fields}
        named = flattened([(column.name, members)]).items()
        return [pair for name, each in named for pair in _polars_columns(each.alias(name))]
    if column.dtype.is_nested() or column.dtype in (polars.Object, polars.Null):
        return [(column.name, _coded(map(_text, column.to_list())))]
    distinct = column.unique(maintain_order=True)
    places = distinct.to_frame("value").with_row_index("place")
    rows = column.to_frame("value").join(places, "value", nulls_equal=True, maintain_order="left")
    if column.dtype.is_float() or column.dtype in (polars.Datetime, polars.Date):
        zoned = getattr(column.dtype, "time_zone", None) is not None
        values = _array_texts(distinct.to_numpy(), zoned)
    else:
        values = _texts(distinct.to_list())
    return [(column.name, (values, rows["place"].to_numpy()))]


def _from_arrow(table: Any) -> Sheet:
    _check_shape(*table.shape)
    columns = zip(table.column_names, table.columns, strict=True)
    return _named_sheet(
        [pair for name, column in columns for pair in _arrow_columns(name, column.combine_chunks())]
    )


def _arrow_columns(name: str, column: Any) -> list[tuple[str, Cells]]:
    from pyarrow import BaseExtensionType, types

    if name.startswith(_UNNAMED_INDEX) and types.is_integer(column.type):
        return []  # It only numbers the rows of the DataFrame that was saved.
    if isinstance(column.type, BaseExtensionType):  # Such as a UUID, or a period of pandas.
        is_from_pandas = column.type.extension_name.startswith("pandas.")
        values = column.to_pandas() if is_from_pandas else column.to_pylist()
        return [(name, _coded(map(_text, values)))]
    if types.is_struct(column.type):
        members = dict(zip((field.name for field in column.type), column.flatten(), strict=True))
        named = flattened([(name, members)]).items()
        return [pair for member, each in named for pair in _arrow_columns(member, each)]
    if types.is_nested(column.type) or types.is_null(column.type):
        return [(name, _coded(map(_text, column.to_pylist())))]
    is_coded = types.is_dictionary(column.type)
    coded = (column.indices if is_coded else column).dictionary_encode(null_encoding="encode")
    distinct = column.dictionary.take(coded.dictionary) if is_coded else coded.dictionary
    if types.is_floating(distinct.type) or types.is_timestamp(distinct.type):
        zoned = getattr(distinct.type, "tz", None) is not None
        values = _array_texts(distinct.to_numpy(zero_copy_only=False), zoned)
    else:
        values = _texts(distinct.to_pylist())
    return [(name, (values, coded.indices.to_numpy()))]


_FRAMES = (
    ("pandas", "DataFrame", _from_pandas),
    ("polars", "DataFrame", _from_polars),
    ("pyarrow", "Table", _from_arrow),
)


def _named_sheet(columns: Sequence[tuple[str, Cells]]) -> Sheet:
    names = [name for name, _ in columns]
    # Polars numbers the columns of a file that it read without a header.
    is_numbered = all(re.fullmatch(r"column_\d+", name) for name in names)
    return _sheet([] if is_numbered else [[*map(_heading, names)]], [cells for _, cells in columns])


def _from_mappings(records: Iterable[object]) -> Sheet:
    """The keys are the headings, and a record may leave some of them out."""
    columns: dict[str, list[str]] = {}
    count = 0
    for count, record in enumerate(records, 1):
        if not isinstance(record, Mapping):
            raise BadInput(f"row {count - 1} is not a mapping, but {type(record).__name__}")
        if isinstance(record.get(None), list):
            raise BadInput(f"row {count - 1} has more cells than there are headings")
        for key, value in flattened(_pairs(record)).items():
            cells = columns.setdefault(key, [])
            cells += [""] * (count - 1 - len(cells))
            cells.append(_text(value))
        _check_shape(count, len(columns))
    padded = (cells + [""] * (count - len(cells)) for cells in columns.values())
    return _sheet([[*map(_heading, columns)]], [*map(_coded, padded)])


def _repeats_a_heading(reader: "csv.DictReader[str]") -> bool:
    headings = reader.fieldnames or ()
    return len({*headings}) < len(headings)


def _from_reader(reader: "csv.DictReader[str]") -> Sheet:
    """Its mappings would keep only the last of the columns that share a heading, or have none."""
    headings = [*map(_heading, reader.fieldnames or ())]
    places = [*map(str, range(len(headings)))]
    reader.fieldnames, given = places, reader.fieldnames
    try:
        return replace(_from_mappings(reader), keys=[headings])
    finally:
        reader.fieldnames = given


def _pairs(record: Mapping[Any, Any]) -> list[tuple[str, Any]]:
    return [
        (_text(key), flattened(_pairs(value)) if isinstance(value, Mapping) else value)
        for key, value in record.items()
    ]


def _coded(cells: Iterable[str]) -> Cells:
    places: dict[str, int] = {}
    codes = np.fromiter((places.setdefault(cell, len(places)) for cell in cells), np.int32)
    return list(places), codes


def _array_texts(values: NDArray[Any], zoned: bool) -> list[str]:
    """As `_texts`, but faster. `zoned` times are in UTC, and the others are local."""
    if values.dtype.kind == "M":
        return _time_texts(values, zoned)
    if values.dtype.kind in "iu":
        return [*map(str, values.tolist())]
    # A float32 keeps its short spelling only as long as it stays one.
    written = [*map(str, values.tolist() if values.dtype == np.float64 else values)]
    special = np.isnan(values) | (values == np.floor(values))
    for place, value in zip(
        np.flatnonzero(special).tolist(), values[special].tolist(), strict=True
    ):
        written[place] = _text(value)
    return written


def _time_texts(times: NDArray[np.datetime64], zoned: bool) -> list[str]:
    """In ISO 8601, with a fraction of a second only if some time has one."""
    unknown, seconds = np.isnat(times), times.astype("datetime64[s]")
    exact = seconds if ((times == seconds) | unknown).all() else times.astype("datetime64[us]")
    texts = exact.astype(f"U{_LONGEST_TIME}")  # This is faster than np.datetime_as_string.
    texts = np.strings.add(texts, "Z") if zoned else texts
    texts[unknown] = ""
    return list(texts.tolist())


def _texts(values: list[Any]) -> list[str]:
    return values if {*map(type, values)} == {str} else [*map(_text, values)]


def _text(value: object) -> str:
    if isinstance(value, str):
        return value
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return ""
    if isinstance(value, float | np.floating | Decimal):
        # A column of whole numbers becomes one of floats as soon as it has a gap.
        is_whole = float(value).is_integer() and abs(float(value)) <= _LARGEST_EXACT_FLOAT
        return str(int(value)) if is_whole else "" if np.isnan(float(value)) else str(value)
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, bytes):
        return value.decode(errors="surrogateescape")
    return str(value)
