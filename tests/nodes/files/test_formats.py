import gzip
import io
import json
import os
import subprocess
import sys
import time
import zipfile
from datetime import datetime

import openpyxl
import pytest

from nodes.files import read_table
from overlay import limits
from overlay.errors import BadInput
from tests.nodes.files.entries import entries, means, workbook

CLEAN = "rater,service,time,quality,price\nZoë,Café Noir,2024-01-31,4.5,3\nbob,acme,2024-02-03,2,\n"
ENTRIES = [
    ("zoë", "café noir", "2024-01-31T00:00:00.000Z", {"quality": 9000, "price": 6000}),
    ("bob", "acme", "2024-02-03T00:00:00.000Z", {"quality": 4000}),
]
ROWS = [
    ["Reviewer", "Supplier", "Date", "Quality", "Price"],
    ["Zoë", "Café Noir", datetime(2024, 1, 31), 4.5, 3],
    ["bob", "acme", "3 Feb 2024", "2", None],
]
RECORDS = [
    {"user": "Zoë", "to": "Café Noir", "ts": 1706659200, "scores": {"quality": 4.5, "price": 3}},
    {"ts": 1706918400, "to": "acme", "user": "bob", "scores": {"quality": 2, "price": None}},
]
SPELLINGS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "dos end": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": CLEAN.replace("4.5", '"4,5"'),
    "full-width digits": CLEAN.replace("4.5", "４．５"),
    "excel hint": "sep=:\n" + CLEAN.replace(",", ":"),
    "padding": CLEAN.replace(",", " , "),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "no trailing delimiter": CLEAN.replace("2,\n", "2\n"),
    "title": "Supplier ratings, first quarter\nExported,2024\n\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,,,\n"),
    "blank rows at the end": CLEAN + ",,,,\n" * 5000,
    "comments": "# by us, for us\n" + CLEAN.replace("\nbob", "\n# later, more\nbob"),
    "joined files": CLEAN + "\ufeff" + CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "json lines": "// ours\n" + "\n\n".join(map(json.dumps, RECORDS)),
    "json array": json.dumps(RECORDS, indent=2),
    "xlsx": workbook(ratings=[["Our suppliers"], [], *ROWS]),
    "xlsx with notes": workbook(notes=[["Read me"]], ratings=ROWS),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_reads_as_the_clean_file(read, name):
    assert entries(read(SPELLINGS[name])) == ENTRIES


@pytest.mark.parametrize(
    "text",
    [
        "% sym weighted\n% 2 3 3\n1 2 .5\n1  3\t5 \n",
        "#made by hand\n1 2 .5\n#1 4 2\n1 3 5\n",
        "1 2 0,5\n1 3 5,0\n",
        "1;2;0,5\n1;3;5,0\n",
        "[1, 2, 0.5]\n[1, 3, 5]\n",
        "My ratings of 2024\n1,2,.5\n1,3,5\n",
        "wer,wen,Note\n1,2,.5\n1,3,5\n",
        "Ratings, by supplier\nwer,wen,Note\n1,2,.5\n1,3,5\n",
        "from to weight\n1 2 .5\n1 3 5\n",
    ],
)
def test_edge_lists(read, text):
    found = [(r, s, scores) for r, s, _, scores in entries(read(text, "rater,service,score"))]
    assert found == [("1", "2", {"score": 1000}), ("1", "3", {"score": 10000})]


@pytest.mark.parametrize("mark", [" ", "\t"])
def test_a_comment_can_be_the_header(read, mark):
    table = read("# Nodes: 3\n# " + "ToNodeId FromNodeId Sign\n1 2 5\n".replace(" ", mark))
    assert (table.raters, table.services, table.criteria) == (["2"], ["1"], ["score"])


def test_a_name_may_begin_like_a_comment(read):
    table = read("service,score\n#1 Hosting,4\nacme,3\n", rater="us")
    assert table.services == ["#1 hosting", "acme"]
    assert "line 2" in table.warnings[0]


def test_a_guessed_code_page_is_announced(read):
    assert "--encoding" in read(CLEAN.encode("cp1252")).warnings[0]


@pytest.mark.parametrize(
    ("name", "encoding"), [("иван", "cp1251"), ("michał słowik", "cp1250"), ("東京都", "cp932")]
)
def test_other_code_pages_are_shown_and_asked_for(read, refusal, name, encoding):
    data = f"rater,service,score\n{name},acme,1\n".encode(encoding)
    message = refusal(data)
    assert "line 2" in message and f"says {name!r}, give --encoding {encoding}" in message
    assert read(data, encoding=encoding).raters == [name]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("rater,service,score\n", "no rows"),
        (CLEAN.encode() + b"j\xe9,acme,2024-01-01,1,1\n", "name 'j\ufffd' is not UTF-8, though"),
        (CLEAN.encode() + b"j\xe9r,acme,2024-01-01,1,1\n", "line 4 is not UTF-8, though"),
        (bytes(range(256)), "not text"),
        (b"\xd0\xcf\x11\xe0 and so on", "save it as xlsx"),
        (gzip.compress(CLEAN.encode())[:-9], "cut short"),
        (SPELLINGS["xlsx"][:-50], "cut short"),
        ('{"service": "a", "score": 1}\n{"service": "b",\n', "line 2: this is not valid JSON"),
        ('{"service": "a", "score": 1, "score": 2}', "'score' appears twice"),
        ('{"service": "a", "score": [1]}', "line 1: the score"),
        ('{"format": "trustmesh-records", "version": 1}\n"AAAA"\n"AA', "trustmesh restore"),
        ("[" * 100_000 + "]", "nested too deeply"),
        ('service,score,note\na,1,"so\nb,2,x\nc,3,"good"\n', "line 2: a quoted cell"),
        ('service,score,note\na,1,"two\nlines"\nb,9,\n', "line 4: the score '9'"),
        ("rater,service,score\na,b,1\na,b,4,5\n", "line 3 has 4 cells where 3"),
        (workbook(a=[[], *ROWS, [], ["eve", "acme", "2024-01-01", 9]]), "line 6: the score '9'"),
    ],
    ids=lambda value: value if len(value) < 35 else "",
)
def test_refusals_name_the_cause(refusal, content, cause):
    assert cause in refusal(content)


def test_the_only_sheet_with_scores_is_read(read):
    data = workbook(notes=[["Read me"]], answers=[["Respondent", "Acme", "Bolt"], ["Ann", 5, 1]])
    assert means(read(data, wide=True)) == {"acme": 1, "bolt": 0.2}


def test_rival_sheets_need_the_flag(read, refusal):
    data = workbook(old=ROWS[:2], new=ROWS)
    assert "--sheet" in refusal(data)
    assert "'old', 'new'" in refusal(data, sheet="newest")
    assert entries(read(data, sheet="New")) == ENTRIES


@pytest.mark.parametrize("scale", [(0, 1), (0, 100), (1, 5)])
@pytest.mark.parametrize(
    ("value", "number_format", "text"),
    [
        (0.95, "0%", "95%"),
        (1, "0.00%", "100%"),
        (0.07, "0.0 %;[Red]-0.0 %", "7%"),
        (0.00001, "0%", "0.001%"),
        (95, '0" %"', "95%"),
        (1, r"0\%", "1%"),
        (1, "0.0_%", "1"),
    ],
)
def test_a_cell_shown_as_a_percentage_reads_as_that_text(read, scale, value, number_format, text):
    book = openpyxl.Workbook()
    for row in ROWS[0], [], ["a", "b", datetime(2024, 1, 31), None, value]:
        book.active.append(row)
    book.active["E3"].number_format = number_format
    book.save(out := io.BytesIO())
    table = read(out.getvalue(), scale=scale)
    clean = read(f"{','.join(ROWS[0])}\na,b,2024-01-31,,{text}\n", scale=scale)
    assert (entries(table), table.warnings) == (entries(clean), clean.warnings)


@pytest.mark.parametrize("mark", ",\t; ")
@pytest.mark.parametrize("rows", ['a,x,4,"late\nb,y,2,fine\nc,z,3,5"', 'a,x,4,"late\nb,y,2,5"'])
def test_rows_between_stray_quotes_are_announced(read, rows, mark):
    text = f"rater,service,score,note\n{rows}\nd,w,3,ok\n".replace(",", mark)
    (warning,) = read(text, "rater,service,score,-", delimiter=mark).warnings
    assert warning.startswith("line 2: a quoted cell runs on")


def test_a_note_of_several_lines_is_no_stray(read):
    assert not read('a,x,4,"late,\nby 2 days, again"\n', "rater,service,score,-").warnings
    assert not read('"late\nagain",a,x,4\n', "-,rater,service,score").warnings


def test_formulas_without_values_are_announced(read):
    table = read(workbook(a=[ROWS[0], [*ROWS[1][:4], "=1+2"]]))
    assert "never calculated" in table.warnings[0]


def test_packed_files_are_held_to_the_limit_unpacked(refusal, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 1 << 20)
    large = b"a,b,1\n" * 200_000
    archive = io.BytesIO(SPELLINGS["xlsx"])
    with zipfile.ZipFile(archive, "a", zipfile.ZIP_DEFLATED) as members:
        members.writestr("xl/sharedStrings2.xml", large)
    for data in (large, gzip.compress(large), archive.getvalue()):
        assert "limit of 1 MiB" in refusal(data)


def test_an_endless_line_is_refused(refusal):
    assert "line 2 is longer than the limit" in refusal("service,score\n" + "," * (2 << 20))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{"service": "a", "score": [' + "[]," * 1_000_000 + "1]}", "longer than the limit"),
        ('{"service": "' + "a" * 3_000_000 + '", "score": 1}', "longer than the limit"),
        ("[" + "{}," * 5_000_000 + "{}]", "limit of 5,000,000 JSON objects"),
        ("".join(f'{{"k{i}": 1}}\n' for i in range(2000)), "limit of 1,000 columns"),
    ],
    ids=["long list", "long text", "many records", "many keys"],
)
def test_oversized_json_is_refused_by_its_limit(refusal, content, cause):
    assert cause in refusal(gzip.compress(content.encode(), 1))


def test_json_on_one_line_may_be_longer_than_a_record(read):
    records = [{"service": f"s{i}", "score": 1, "x": "y" * 1000} for i in range(4000)]
    assert len(read(json.dumps(records))) == 4000


@pytest.mark.parametrize("quote", ["", '"'])
@pytest.mark.parametrize("delimiter", [None, "::"])
def test_a_delimiter_of_two_marks(read, delimiter, quote):
    text = f"7::{quote}101{quote}::5::1400000000\n8::101::4::1400000100\n7::102::1::1400000200\n"
    table = read(text, "rater,service,score,time", (1, 5), delimiter=delimiter)
    assert means(table) == {"101": 0.875, "102": 0}


def test_prose_is_not_split_at_its_spaces(read):
    text = (
        "line,writer,review,rating,wifi\nAcme,Ann,It left 3 hours late,4,\n"
        "Acme,Bo,Seat 9 did not go back at all,2,\nBolt,Cy,Fine on 2 of 3 trips this year,5,\n"
        "Bolt,Di,We got 2 free bags,4,3\n"
    )
    assert len(read(text, "service,rater,-,score,wifi")) == 4


def test_a_missing_file_is_bad_input(tmp_path):
    with pytest.raises(BadInput, match=r"absent.*No such file"):
        read_table(tmp_path / "absent")


def test_standard_input_has_a_time_only_if_it_is_a_file(tmp_path):
    script = "from nodes.files import *; t = read_table('-'); print(t.time_ms[0], *t.warnings)"
    path = tmp_path / "ratings.gz"
    path.write_bytes(gzip.compress(b"rater,service,score\na,b,1\n"))
    os.utime(path, (0, 1_700_000_000.25))
    command = [sys.executable, "-c", script]
    with path.open() as file:
        assert subprocess.check_output(command, stdin=file).split() == [b"1700000000250"]
    before = time.time() * 1000
    assert int(subprocess.check_output(command, input=path.read_bytes())) >= before
