"""DataFrames, Parquet, mappings and open files give what the same CSV file gives."""

import csv
import gzip
import io
import os
import pickle
import subprocess
import sys
from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import trustmesh
from nodes.files import FileError, FileOptions, read_table
from overlay import limits
from overlay.errors import BadInput, OverLimit
from tests.nodes.files.entries import entries, means

TEXT = (
    "Reviewer,Supplier,Date,Quality,Price,Order number,Comments\n"
    "Zoë,Acme,2024-01-31 10:30:00,4.1,3,17,Late twice\n"
    "Bob,ACME,2024-02-03 00:00:00,2,,,\n"
    "Bob,Bolt,2024-02-03 09:00:00,,1,19,\n"
)
STARS = FileOptions(scale=(1, 5))


def in_pandas(**options):
    return pd.read_csv(io.StringIO(TEXT), **options)


def in_polars(**options):
    return pl.read_csv(TEXT.encode(), **options)


def parquet(frame):
    frame.to_parquet(out := io.BytesIO())
    return io.BytesIO(out.getvalue())


FORMS = {
    "pandas": in_pandas,
    "pandas with dates": lambda: in_pandas(parse_dates=["Date"]),
    "pandas with nullable types": lambda: in_pandas(dtype_backend="numpy_nullable"),
    "pandas on Arrow": lambda: in_pandas(engine="pyarrow", dtype_backend="pyarrow"),
    "pandas with objects": lambda: in_pandas(parse_dates=["Date"]).astype(object),
    "pandas with categories": lambda: in_pandas().astype("category"),
    "pandas with float32": lambda: in_pandas(dtype={"Quality": "float32"}),
    "pandas with an index": lambda: in_pandas(index_col=["Reviewer", "Supplier"]),
    "pandas after a filter": lambda: in_pandas().set_axis([7, 3, 3]),
    "pandas with no header": lambda: in_pandas(header=None),
    "pandas with a blank row": lambda: in_pandas().reindex([0, 9, 1, 2]),
    "polars": in_polars,
    "polars with dates": lambda: in_polars(try_parse_dates=True),
    "polars with categories": lambda: in_polars().cast({pl.String: pl.Categorical}),
    "polars with NaN": lambda: in_polars().with_columns(pl.col("Quality").fill_null(np.nan)),
    "polars with decimals": lambda: in_polars().cast({"Quality": pl.Decimal(3, 1)}),
    "polars with a struct": lambda: in_polars().select(
        pl.exclude("Quality", "Price"), scores=pl.struct("Quality", "Price")
    ),
    "polars with no header": lambda: in_polars(has_header=False),
    "lazy polars": lambda: in_polars().lazy(),
    "arrow": lambda: pa.Table.from_pandas(in_pandas(parse_dates=["Date"])),
    "parquet": lambda: parquet(in_pandas(parse_dates=["Date"]).set_axis([7, 3, 4])),
    "parquet with categories": lambda: parquet(in_pandas().astype("category")),
    "records": lambda: in_pandas(parse_dates=["Date"]).to_dict("records"),
    "a generator of records": lambda: in_polars(try_parse_dates=True).iter_rows(named=True),
    "a DictReader": lambda: csv.DictReader(io.StringIO("\ufeff" + TEXT)),
    "open text": lambda: io.StringIO("\ufeff" + TEXT.replace("\n", "\r\n")),
    "open bytes": lambda: io.BytesIO(TEXT.encode("utf-16")),
    "open gzip": lambda: gzip.open(io.BytesIO(gzip.compress(TEXT.encode())), "rt"),  # noqa: SIM115
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_file(read, form):
    table, file = read_table(FORMS[form](), STARS), read(TEXT, scale=(1, 5))
    assert entries(table) == entries(file)
    assert (table.comments, table.refs) == (["Late twice", "", ""], ["17", "", "19"])
    assert (table.spellings, table.scales) == (file.spellings, file.scales)


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, pa.Table.from_pylist, list])
def test_a_time_keeps_its_zone_and_a_local_one_takes_the_given_zone(kind):
    def time_of(moment):
        frame = kind([{"service": "a", "score": 1, "time": moment}])
        return entries(read_table(frame, FileOptions(zone="Asia/Tokyo")))[0][2]

    noon = datetime(2024, 1, 31, 12, 0, 0, 250_000)
    assert time_of(noon) == "2024-01-31T03:00:00.250Z"
    assert time_of(noon.replace(tzinfo=UTC)) == "2024-01-31T12:00:00.250Z"
    assert time_of(noon.replace(tzinfo=timezone(timedelta(hours=2)))) == "2024-01-31T10:00:00.250Z"
    assert time_of(noon.date()) == "2024-01-30T15:00:00.000Z"


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, pa.Table.from_pylist, list])
def test_a_bad_value_is_named_by_its_row_and_advice_by_its_argument(kind):
    rows = [{"rater": "r", "service": f"s{i}", "score": score} for i, score in enumerate([5, 4, 0])]
    with pytest.raises(FileError) as caught:
        read_table(kind(rows), STARS)
    message = str(caught.value)
    assert message.startswith("row 2: the score '0' is outside the scale 1:5")
    assert "FileOptions(missing=['0'])" in message and "--" not in message
    assert pickle.loads(pickle.dumps(caught.value)).remedies == caught.value.remedies
    table = read_table(kind(rows), FileOptions(scale=(1, 5), skip_bad_rows=True))
    assert (len(table), table.skipped) == (2, [2])
    assert len(read_table(kind(rows), FileOptions(scale=(1, 5), missing=[0]))) == 2


def test_long_ids_keep_their_digits():
    ids = [2**62 + 1, 2**62 + 2]
    for frame in pd.DataFrame, pl.DataFrame:
        table = read_table(frame({"rater": ids, "service": ["a", "b"], "score": [0.5, 1]}))
        assert table.raters == [str(each) for each in ids]


def test_records_may_differ_in_their_keys_and_be_nested():
    records = [
        {"service": "a", "scores": {"speed": Decimal("0.5")}},
        {"service": "b", "scores": {"price": np.float32(0.1), "speed": None}, "tags": ["x"]},
    ]
    assert [row[3] for row in entries(read_table(records))] == [{"speed": 5000}, {"price": 1000}]


def test_a_pivot_table_has_a_header_of_two_rows():
    wide = in_pandas().drop(index=1).pivot(index="Reviewer", columns="Supplier")
    assert means(read_table(wide[["Quality", "Price"]], STARS)) == {"acme": 0.637, "bolt": 0}


def test_a_header_that_a_library_took_for_data_is_still_the_header():
    text = "Reviewer,Acme,,Bolt,\n,Quality,Price,Quality,Price\nAna,5,5,1,2\n"
    frame = pd.read_csv(io.StringIO(text))
    for ratings in frame, parquet(frame), pl.read_csv(text.encode()):
        assert means(read_table(ratings, STARS)) == {"acme": 1, "bolt": 0.125}


@pytest.mark.parametrize(
    ("ratings", "cause"),
    [
        (None, "not as NoneType"),
        (b"a.csv", "not as bytes"),
        ({"service": ["a"], "score": [1]}, "not as dict"),
        ([("a", 1)], "row 0 is not a mapping"),
        ([], "no rows"),
        (pd.DataFrame(columns=["service", "score"]), "no rows"),
        (pl.DataFrame(), "no rows"),
        (pd.DataFrame({"service": ["a", None], "score": [1, 1]}), "row 1: the service name is"),
        (pd.DataFrame({"service": ["a"], "score": [np.inf]}), "not a finite number"),
        (pd.DataFrame({"service": "a", "score": 1, "time": [pd.NaT]}), "time is empty"),
        (csv.DictReader(["service,score", "a,1,2"]), "more cells than there are headings"),
        (io.TextIOWrapper(io.BytesIO(b"service,score\n\xe9,1"), "utf-8"), "mode 'rb'"),
        (io.BytesIO(b"PAR1\0\0\0\0cut short"), "Parquet file is damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_name_the_cause(ratings, cause):
    with pytest.raises(BadInput, match=cause):
        read_table(ratings)


def test_frames_are_held_to_the_limits_of_files(monkeypatch):
    monkeypatch.setattr(limits, "FILE_LINES", 2)
    endless = iter(lambda: {"service": "a", "score": 1}, None)
    for ratings in in_pandas(), in_polars(), parquet(in_pandas()), endless:
        with pytest.raises(OverLimit, match="limit of 2 rows"):
            read_table(ratings)


def test_parquet_names_its_extra(monkeypatch):
    file = parquet(in_pandas())
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(BadInput, match=r"trustmesh\[parquet\]"):
        read_table(file)


def test_an_open_file_has_its_name_and_time_and_stays_open(tmp_path):
    (path := tmp_path / "votes.csv").write_text("rater,service,score\na,b,1\n")
    os.utime(path, (0, 1_700_000_000))
    with path.open() as file:
        assert read_table(file).time_ms.tolist() == [1_700_000_000_000]
        file.seek(0)
        assert trustmesh.score(file).community == "votes"
        with pytest.raises(BadInput, match="is the file that is being read"):
            trustmesh.report_file(file, path)
    with pytest.raises(BadInput, match=r"votes\.csv: it cannot be read.*closed"):
        read_table(file)


def test_a_frame_is_scored_reported_and_given_back(tmp_path):
    frame = in_pandas()
    ranking = trustmesh.score(frame, STARS)
    found = ranking.to_pandas()
    assert found["name"].tolist() == ["Acme", "Bolt"]
    best = ranking.services[0]
    assert found.loc[0, ["trust", "low", "high"]].tolist() == [best.trust, *best.interval]
    assert found.loc[0, "by_criterion.price"] == best.by_criterion["price"]
    assert trustmesh.score(frame, STARS, min_raters=9).to_pandas().empty
    assert trustmesh.score_service(in_polars(), "bolt", STARS).raters == 1
    assert trustmesh.score_raters(frame, STARS).total == 2
    trustmesh.report_file(frame, output := tmp_path / "report.html", STARS)
    assert "Late twice" in output.read_text(encoding="utf-8")
    assert frame.equals(in_pandas())


def test_a_plain_file_loads_no_library_that_it_does_not_need():
    script = (
        "import io, sys, trustmesh.files as f;"
        f"f.read_table(io.StringIO({TEXT!a}), f.FileOptions(scale=(1, 5)));"
        "print({'pandas', 'polars', 'pyarrow', 'babel', 'persiantools'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", script]).strip() == b"set()"


def test_a_dict_reader_keeps_columns_that_share_a_heading():
    text = "Reviewer,Acme,,Bolt,\n,Quality,Delivery,Quality,Delivery\nAna,5,4,2,1\n"
    reader = csv.DictReader(io.StringIO(text))
    assert means(read_table(reader, STARS)) == {"acme": 0.875, "bolt": 0.125}
    assert reader.fieldnames == ["Reviewer", "Acme", "", "Bolt", ""]


@pytest.mark.parametrize(
    "reshaped",
    [
        lambda frame: frame.set_index("Date").rename_axis(None),
        lambda frame: frame.set_index(["Supplier", "Date"], drop=False),
        lambda frame: parquet(frame.set_axis([7, 2, 5])),
        lambda frame: parquet(frame.assign(Date=frame.Date.dt.to_period("min"))),
    ],
    ids=["unnamed times", "repeated columns", "saved row numbers", "saved periods"],
)
def test_an_index_or_a_type_of_pandas_changes_nothing(reshaped):
    frame = in_pandas(parse_dates=["Date"])
    table, plain = read_table(reshaped(frame), STARS), read_table(frame, STARS)
    assert (entries(table), table.warnings) == (entries(plain), plain.warnings)
