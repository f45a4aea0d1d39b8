import io
import zipfile
from datetime import datetime

import openpyxl
import pytest
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

from tests.nodes.files.entries import entries, means

DAY = datetime(2024, 1, 10)
ROWS = [
    ["rater", "service", "time", "uptime"],
    ["ann", "fast", DAY, 4.95],
    ["ann", "slow", DAY, 2],
    ["bob", "fast", DAY, 4.95],
    ["bob", "slow", DAY, 2],
]
MEANS = {"fast": 0.99, "slow": 0.4}


def saved(edit=lambda book: None, replacing=(), **cells):
    """`ROWS` as a workbook, with some cells changed and then some of its XML replaced."""
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append(row)
    for name, value in cells.items():
        book.active[name] = value
    edit(book)
    book.save(plain := io.BytesIO())
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(out := io.BytesIO(), "w") as new:
        for name in old.namelist():
            text = old.read(name).decode().replace("<v></v>", "<v />")
            for before, after in replacing:
                text = text.replace(before, after)
            new.writestr(name, text, zipfile.ZIP_DEFLATED, 1)
    return out.getvalue()


def test_a_merged_cell_belongs_to_each_of_its_rows(read):
    table = read(saved(lambda book: [book.active.merge_cells(r) for r in ("A2:A3", "A4:A5")]))
    assert (table.raters, means(table)) == (["ann", "bob"], MEANS)


def test_a_strict_workbook(read):
    old, new = "http://schemas.openxmlformats.org", "http://purl.oclc.org/ooxml"
    strict = [
        (f"{old}/spreadsheetml/2006/main", f"{new}/spreadsheetml/main"),
        (f"{old}/officeDocument/2006/relationships", f"{new}/officeDocument/relationships"),
    ]
    assert entries(read(saved(replacing=strict))) == entries(read(saved()))


@pytest.mark.parametrize("setting", [{"epoch": MAC_EPOCH}, {"iso_dates": True}])
def test_other_ways_to_keep_dates(read, setting):
    data = saved(lambda book: [setattr(book, *pair) for pair in setting.items()])
    assert entries(read(data))[0][2] == "2024-01-10T00:00:00.000Z"


@pytest.mark.parametrize("epoch", [WINDOWS_EPOCH, MAC_EPOCH])
@pytest.mark.parametrize("number_format", [0, 27, 31, 57, 58, 71, 81])
def test_day_numbers_and_the_date_formats_of_other_countries(read, epoch, number_format):
    def edit(book):
        book.epoch = epoch

    data = saved(edit, [('<xf numFmtId="164"', f'<xf numFmtId="{number_format}"')])
    table = read(data, time_unit=None if number_format else "excel")
    assert entries(table)[0][2] == "2024-01-10T00:00:00.000Z"


@pytest.mark.parametrize("cell", ["A3", "B3", "C3", "D3"])
def test_an_error_is_refused_by_its_cell(refusal, cell):
    assert f"cell {cell} is #REF!" in refusal(saved(**{cell: "#REF!"}))


@pytest.mark.parametrize("value", ["<v />", "<v>0</v>"])
def test_a_formula_that_was_never_calculated_is_refused(refusal, value):
    message = refusal(saved(replacing=[("<v />", value)], D2="=99/20"))
    assert "cell D2" in message and "open the workbook" in message


def test_shared_strings_in_several_fonts(read):
    link = '<Relationship Id="s" Type="x/sharedStrings" Target="strings.xml"/></Relationships>'
    cell = '<row><c t="s"><v>0</v></c><c t="s"><v>1</v></c><c s="1"><v>45301</v></c><c><v>5</v></c>'
    changes = [("</Relationships>", link), ("</sheetData>", f"{cell}</row></sheetData>")]
    with zipfile.ZipFile(data := io.BytesIO(saved(replacing=changes)), "a") as archive:
        archive.writestr(
            "xl/strings.xml",
            "<sst><si><t>田中</t><rPh><t>タナカ</t></rPh></si>"
            "<si><r><t>A &amp;</t></r><r><t> B_x000D_</t></r></si></sst>",
        )
    assert entries(read(data.getvalue()))[-1][:3] == ("田中", "a & b", "2024-01-10T00:00:00.000Z")


def test_a_calculated_formula_may_be_zero(read):
    calculated = [("<v />", "<v>0</v>"), ('fullCalcOnLoad="1"', "")]
    assert read(saved(replacing=calculated, D2="=1-1")).steps[0, 0] == 0


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("<row>" + "<c><v>1</v></c>" * 200_000 + "</row>", "limit of 1,000 columns"),
        ("<row>" + "<c/>" * 200_000 + "</row>", "limit of 1,000 columns"),
        ('<row r="2000000"/>', "limit of 1,048,576 rows"),
        ("<row><c><v>" + "1" * 3_000_000 + "</v></c></row>", "characters in a cell"),
        ("<a>" * 500_000, "limit of 100 levels"),
    ],
    ids=["cells", "empty cells", "rows", "text", "depth"],
)
def test_an_oversized_sheet_is_refused_by_its_limit(refusal, rows, cause):
    assert cause in refusal(saved(replacing=[("</sheetData>", f"{rows}</sheetData>")]))


def test_a_row_under_many_blank_rows_is_read(read):
    blank = "".join(f'<row r="{line}">{"<c/>" * 100}</row>' for line in range(6, 9000))
    last = '<row r="9000"><c><v>7</v></c><c><v>8</v></c><c s="1"><v>45301</v></c><c><v>5</v></c>'
    table = read(saved(replacing=[("</sheetData>", f"{blank}{last}</row></sheetData>")]))
    assert means(table) == MEANS | {"8": 1}
