"""Headers of several rows, survey exports, and sheets that hold more than ratings."""

import io

import openpyxl
import pytest

from tests.nodes.files.entries import entries, means, warned, workbook

ROWS = "|Ana,5,4,2,1|Ben,4,5,1,2|Cleo,5,5,2,2"
GRID = {"acme": 0.917, "bolt": 0.167}


@pytest.mark.parametrize(
    "flags", [{}, {"header_rows": 2}, {"wide": True}, {"header_rows": 2, "wide": True}], ids=str
)
@pytest.mark.parametrize(
    "text",
    [
        "Reviewer,Acme,,Bolt,|,Quality,Delivery,Quality,Delivery" + ROWS,
        "Reviewer,Acme,Acme,Bolt,Bolt|,Quality,Delivery,Quality,Delivery" + ROWS,
        ",Acme,,Bolt,|Reviewer,Quality,Delivery,Quality,Delivery" + ROWS,
        "Our suppliers||Reviewer,Acme,,Bolt,|,Quality,Delivery,Quality,Delivery" + ROWS,
        "Reviewer,Quality,,Delivery,|,Acme,Bolt,Acme,Bolt|Ana,5,2,4,1|Ben,4,1,5,2|Cleo,5,2,5,2",
    ],
)
def test_a_heading_over_a_group_of_columns(sheet, text, flags):
    table = sheet(text, **flags)
    assert (means(table), table.criteria) == (GRID, ["quality", "delivery"])
    assert table.raters == ["ana", "ben", "cleo"]
    assert warned(table, "'Acme' were read as services") == ("wide" not in flags)


def test_merged_headings_in_a_workbook(read):
    book = openpyxl.Workbook()
    for row in ("Reviewer,Acme,,Bolt,|,Taste,Smell,Taste,Smell" + ROWS).split("|"):
        book.active.append([cell or None for cell in row.split(",")])
    for cells in "A1:A2", "B1:C1", "D1:E1":
        book.active.merge_cells(cells)
    book.save(out := io.BytesIO())
    assert means(read(out.getvalue(), scale=(1, 5))) == GRID


@pytest.mark.parametrize(
    ("header", "count", "criteria"),
    [
        ("Reviewer,Supplier,Scores,|,,Quality,Price", None, ["quality", "price"]),
        (",,Scores,|Reviewer,Supplier,Quality,Price", None, ["quality", "price"]),
        ("Reviewer,Supplier,Quality,Price|,,(1-5),(1-5)", None, ["quality (1-5)", "price (1-5)"]),
        ("Reviewer,Supplier,Quality,Price|who,what,1 to 5,1 to 5", 2, ["quality", "price"]),
        ("Q1,Q2,Q3,Q4|Reviewer,Which supplier?,Quality,Price", 2, ["quality", "price"]),
        ("Our suppliers||Reviewer,Supplier,Quality,Price", 3, ["quality", "price"]),
        ("Reviewer,Supplier,1,2", 1, ["1", "2"]),
    ],
)
def test_a_column_of_services_under_such_a_header(sheet, header, count, criteria):
    table = sheet(f"{header}|Ana,Acme,5,4|Ben,Bolt,1,2", header_rows=count)
    assert (means(table), table.criteria) == ({"acme": 0.875, "bolt": 0.125}, criteria)


@pytest.mark.parametrize("groups", ["Q1 2023,,Q1 2024,", "2023,,2024,"])
def test_the_groups_may_be_times_or_raters(sheet, groups):
    text = "Supplier,{}|,Quality,Price,Quality,Price|Acme,5,4,3,2"
    assert [row[2][:4] for row in entries(sheet(text.format(groups)))] == ["2023", "2024"]
    assert sheet(text.format("Ana,,Ben,"), wide="raters").raters == ["ana", "ben"]


def qualtrics(questions, answers, import_row=True, emails=True):
    codes = "StartDate,EndDate,Status,Progress,Duration (in seconds),Finished,RecordedDate"
    codes += ",ResponseId,RecipientEmail," + ",".join(f"Q{i}" for i in range(len(questions)))
    labels = "Start Date,End Date,Response Type,Progress,Duration (in seconds),Finished"
    labels += ",Recorded Date,Response ID,Recipient Email," + ",".join(questions)
    ids = ['"{""ImportId"":""x"",""timeZone"":""America/Denver""}"'] * (9 + len(questions))
    rows = [
        f"2024-03-0{i} 08:00:00,2024-03-0{i} 09:00:00,0,100,6{i},1,2024-03-0{i} 09:00:01,R_{i},"
        + f"p{i}@example.org" * emails
        + f",{answer}"
        for i, answer in enumerate(answers, 1)
    ]
    return "|".join([codes, labels, *[",".join(ids)] * import_row, *rows])


@pytest.mark.parametrize("count", [None, 2, 3])
def test_qualtrics(sheet, count):
    questions = ["Which supplier?", "Rate it - Quality", "Rate it - Delivery"]
    text = qualtrics(questions, ["Acme,5,4", "Acme,4,5", "Bolt,2,1", "Bolt,1,2"])
    table = sheet(text, header_rows=count)
    assert (means(table), table.criteria) == (
        {"acme": 0.875, "bolt": 0.125},
        ["quality", "delivery"],
    )
    assert entries(table)[0][:3] == ("p1@example.org", "acme", "2024-03-01T16:00:01.000Z")


@pytest.mark.parametrize("import_row", [True, False])
def test_an_anonymous_qualtrics_grid(sheet, import_row):
    questions = ["Rate each supplier - Acme", "Rate each supplier - Bolt"]
    table = sheet(qualtrics(questions, ["5,1", "4,2", ","], import_row, emails=False))
    assert (means(table), table.raters) == ({"acme": 0.875, "bolt": 0.125}, ["r_1", "r_2"])


@pytest.mark.parametrize("count", [None, 2])
@pytest.mark.parametrize(
    ("questions", "items", "answers", "result"),
    [
        (
            "Rate each supplier,,",
            "Acme,Bolt Company,Target",
            ["5,2,3", "4,1,3", "5,2,4"],
            {"acme": 0.917, "bolt company": 0.167, "target": 0.583},
        ),
        (
            "How good is the work?,,How fair is the price?,,Years here",
            "Acme,Bolt,Acme,Bolt,Response",
            ["5,2,4,1,3", "4,1,5,2,7"],
            {"acme": 0.875, "bolt": 0.125},
        ),
        (
            "Which supplier?,How did it go?,Any comments?",
            "Response,Response,Open-Ended Response",
            ["Acme,Very satisfied,Fine", "Bolt,Dissatisfied,"],
            {"acme": 1, "bolt": 0.25},
        ),
    ],
)
def test_surveymonkey(sheet, count, questions, items, answers, result):
    header = f"Respondent ID,Collector ID,Start Date,End Date,IP Address,{questions}|,,,,,{items}"
    rows = [
        f"1140000000{i},4001,2024-03-02 09:00:00,2024-03-02 09:01:00,,{answer}"
        for i, answer in enumerate(answers)
    ]
    table = sheet("|".join([header, *rows]), header_rows=count)
    assert (means(table), len(table.raters)) == (result, len(answers))


SIDE_TABLE = [
    ["Customer", "Industry", "Revenue", "Score", "", "", ""],
    ["c1", "Retail", "120000", "9", "", "Q1", "13892.5"],
    ["c2", "Retail", "90000", "8", "", "Q2", "20111"],
    ["c3", "Energy", "50000", "4", "", "", ""],
    ["c4", "Energy", "70000", "5", "", "", ""],
    ["", "", "", "", "", "Sum", "34003.5"],
]


@pytest.mark.parametrize("columns", ["rater,service,-,score", "rater,service,-,score,-,-,-"])
@pytest.mark.parametrize(
    "content",
    [
        workbook(ratings=[[cell or None for cell in row] for row in SIDE_TABLE]),
        "\n".join(map(",".join, SIDE_TABLE)),
    ],
    ids=["xlsx", "csv"],
)
def test_cells_beside_the_table(read, content, columns):
    assert means(read(content, columns, (0, 10))) == {"retail": 0.85, "energy": 0.45}


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [("Supplier,Average", "Acme,4.5", "Bolt,1"), ("Score,Meaning", "1,Bad", "5,Great")],
)
def test_a_side_table_with_its_own_header(sheet, header, first, second):
    text = f"Reviewer,Supplier,Score,,{header}|a,Acme,5,,{first}|b,Acme,4,,{second}|c,Bolt,1,,,"
    assert means(table := sheet(text)) == {"acme": 0.875, "bolt": 0}
    assert warned(table, "5, 6", "another table")


def test_an_empty_column_between_criteria_hides_none_of_them(sheet):
    text = "Supplier,Quality,,Price,Speed|Acme,5,,4,3|Bolt,1,,,"
    assert sheet(text).criteria == ["quality", "price", "speed"]


@pytest.mark.parametrize("columns", ["-,service,-,ms,-,-", "-,service,-,-,-,ms"])
def test_a_header_with_percentiles(sheet, columns):
    text = "Type,Name,Request Count,Median Response Time,50%,99.9%"
    text += "|GET,/fast,30,100,100,100|GET,/slow,30,900,900,900|,Aggregated,60,500,500,500"
    table = sheet(text, (1000, 0), columns=columns)
    assert means(table) == {"/fast": 0.9, "/slow": 0.1, "aggregated": 0.5}
    assert warned(table, "line 4: 'Aggregated'", "sums up")


@pytest.mark.parametrize("label", ["Weight", "Weights:", "Weighting", "Max", "Gewichtung"])
def test_a_row_of_weights_is_named(read, label):
    rows = [["Supplier", "Quality", "Price"], [label, 5, 2], ["Acme", 5, 4]]
    assert warned(read(workbook(ratings=rows)), f"line 2: {label!r}", "weighs the others")


@pytest.mark.parametrize("rows", [8, 20, 100, 1000])
@pytest.mark.parametrize("name", ["Kindle Customer", "A TripAdvisor Member", "Nomen Nescio"])
def test_a_sites_name_for_nobody_is_named(sheet, name, rows):
    lines = [f"{name if i % 4 == 0 else f'p{i}'},s{i},4" for i in range(rows)]
    table = sheet("|".join(["Reviewer,Product,Rating", *lines]))
    can_be_told = rows > 8 or name != "Nomen Nescio"
    assert warned(table, f"{rows // 4} of {rows:,} rows", name, "--anonymous") == can_be_told


@pytest.mark.parametrize("raters", [2, 4, 6, 20])
def test_a_keen_member_of_a_team_is_not(sheet, raters):
    lines = [f"p{r},s{i},4" for r in range(raters) for i in range(10 if r else 25)]
    assert not sheet("|".join(["Reviewer,Product,Rating", *lines])).warnings


@pytest.mark.parametrize("cell", ["NaN", "nan", "<NA>"])
def test_a_missing_number_is_no_score(sheet, cell):
    table = sheet(f"Name,Supplier,Quality,Price|Nan,Acme,5,{cell}|Ben,Acme,4,4|Nan,Bolt,2,1")
    assert (means(table), table.raters) == ({"acme": 0.875, "bolt": 0.125}, ["nan", "ben"])


@pytest.mark.parametrize("flags", [{}, {"wide": True}], ids=str)
@pytest.mark.parametrize("name", ["Fast Delivery", "Acme - North", "Core Security"])
def test_any_name_may_be_an_item_of_a_grid(sheet, name, flags):
    questions = [f"Rate each supplier - {each}" for each in (name, "Bolt", "Dyn")]
    table = sheet(qualtrics(questions, ["5,1,3"]), **flags)
    assert means(table) == {name.lower(): 1, "bolt": 0, "dyn": 0.5}


def test_a_whole_grid_under_one_question(sheet):
    items = [f"{name} - {each}" for name in ("Acme", "Bolt") for each in ("Quality", "Price")]
    in_one_row = qualtrics([f"Rate them - {item}" for item in items], ["5,4,2,1"])
    in_two_rows = f"Reviewer,Rate them,,,|,{','.join(items)}|Ana,5,4,2,1"
    for text in in_one_row, in_two_rows:
        assert means(sheet(text)) == {"acme": 0.875, "bolt": 0.125}


def test_a_third_row_of_units(sheet):
    header = "Reviewer,Acme,,Bolt,|,Quality,Delivery,Quality,Delivery|" + ",(1-5)" * 4
    assert means(sheet(header + ROWS, header_rows=3)) == GRID


def test_what_qualtrics_measures_is_no_score_and_previews_are_named(sheet):
    questions = ["Which supplier?", "Quality", "Timing - Page Submit", "Q_RecaptchaScore"]
    text = qualtrics(questions, ["Acme,5,2.5,1", "Bolt,1,3.1,1"])
    table = sheet(text.replace(",0,100,62,", ",Survey Preview,100,62,"))
    assert means(table) == {"acme": 1, "bolt": 0}
    assert warned(table, "line 5", "'Survey Preview'")


@pytest.mark.parametrize("count", [None, 3])
@pytest.mark.parametrize(
    "text",
    [
        ",Quality,Quality,Price,Price|Supplier,Acme,Bolt,Acme,Bolt|Reviewer,,,,|Ana,5,2,4,1",
        "Supplier,Acme,Acme,Bolt,Bolt|,Quality,Price,Quality,Price|Reviewer,,,,|Ana,5,4,2,1",
    ],
)
def test_a_pivot_table_as_pandas_saves_it(sheet, text, count):
    table = sheet(text, header_rows=count)
    assert (means(table), table.raters) == ({"acme": 0.875, "bolt": 0.125}, ["ana"])
