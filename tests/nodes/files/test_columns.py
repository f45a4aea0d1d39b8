import pytest

from nodes.files import FileOptions, read_table
from tests.nodes.files.entries import entries
from tests.shared_data import shared_file

DAY = "2024-01-31T00:00:00.000Z"


@pytest.mark.parametrize(
    "header",
    [
        "USER,Target,Rating,DATE",
        "from,to,weight,ts",
        "Cloud_Consumer_Name,Cloud_Service_Name,Score,Timestamp",
        "Reviewer,Supplier,Stars (1-5),Review date",
        "userId,productId,overallRating,createdAt",
        "Rated by,Vendor name,Grade,Date of review",
        "source_user,target_user,trust,rated_at",
    ],
)
def test_usual_headings(read, header):
    table = read(f"{header}\nann,acme,4,2024-01-31\n")
    assert entries(table) == [("ann", "acme", DAY, {"score": 8000})]
    assert not table.warnings


def test_criteria_that_sound_like_roles_stay_criteria(read):
    table = read(
        "Customer,Supplier,Customer service,Response time,On time,Value,Date\n"
        "ann,acme,1,2,3,4,2024-01-31\n"
    )
    scores = {"customer service": 2000, "response time": 4000, "on time": 6000, "value": 8000}
    assert entries(table) == [("ann", "acme", DAY, scores)]


def test_rival_columns_need_the_flag(refusal):
    message = refusal("buyer,reviewer,service,score\nbob,ann,acme,1\n")
    assert "'buyer' and 'reviewer'" in message and "--columns" in message


@pytest.mark.parametrize("heading", ["id", "Review ID", "#", "", "Unnamed: 0", "ticket"])
def test_a_column_of_ids_is_no_criterion(read, heading):
    rows = "".join(f"{i},ann,s{i},3\n" for i in range(6))
    table = read(f"{heading},rater,service,quality\n{rows}")
    assert table.criteria == ["quality"]
    assert "column 1" in table.warnings[0]


def test_numbers_that_may_be_ids_are_announced(read):
    table = read("rater,service,score,ticket\na,b,1,71\na,c,1,12\na,d,1,40\n", scale=(0, 100))
    assert "'ticket'" in table.warnings[0]


def test_free_text_is_skipped_and_empty_criteria_dropped(read):
    table = read("rater,service,speed,Comments,why,unused\na,b,1,5,slow,\na,c,2,,,\n")
    assert table.criteria == ["speed"]
    assert len(table.warnings) == 2
    assert read("a,b,1,\n", "rater,service,speed,unused").criteria == ["speed"]


def test_a_sheet_with_no_rater_is_one_persons(read, refusal):
    sheet = "Supplier,Quality\nacme,4\n"
    assert read(sheet).raters == ["me"]
    assert "--rater" in read(sheet).warnings[0]
    assert read(sheet, rater="Buying").raters == ["buying"]
    assert "column 1 has them" in refusal("rater,service,score\na,b,1\n", rater="c")


def test_columns_override_the_header(read):
    table = read("rater,service,score,x\nann,acme,4,text\n", "service,rater,Speed,-")
    assert (table.raters, table.services, table.criteria) == (["acme"], ["ann"], ["speed"])


def test_repeats_collapse_once_names_and_scores_are_kept(read):
    rows = "Ann,ACME,1,4\nbob,acme,1,4\n ann ,ａｃｍｅ,1.0001,4.00001\nann,acme,1,3\nann,acme,2,4\n"
    table = read(rows, "rater,service,time,score")
    assert (table.rows, table.raters, table.services) == (5, ["ann", "bob"], ["acme"])
    assert table.rater.tolist() == [0, 1, 0, 0]
    assert table.steps[:, 0].tolist() == [8000, 8000, 6000, 8000]


def test_repeats_are_found_after_a_long_run_without_any(read, refusal):
    rows = "".join(f"r{i},s,{i % 5},{1_700_000_000 + i}\n" for i in range(25_000))
    table = read(rows + rows, "rater,service,score,time")
    assert (table.rows, len(table), len(table.raters)) == (50_000, 25_000, 25_000)
    assert entries(table)[-1] == ("r24999", "s", "2023-11-15T05:09:59.000Z", {"score": 8000})
    assert "line 25001:" in refusal(rows + "r,s,1,-1\n", columns="rater,service,score,time")


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("a,b,5.1", "'5.1' is outside the scale 0:5. If 1 is the worst score and 10 the best"),
        ("a,b,-inf", "'-inf' is not a finite number"),
        ("a,b,1_0", "'1_0' is not a plain number"),
        ("a,b,4/3", "'4/3' is not a plain number"),
        ("a,b,6/5", "'6/5' is outside the scale 0:5"),
        ("a,b,180%", "outside 0% to 100%"),
        (" ,b,1", "rater name is empty"),
        ("a,,1", "service name is empty"),
        ("a,b\x1b,1", "control character"),
        ("a" * 201 + ",b,1", "the limit is 200"),
    ],
)
@pytest.mark.parametrize("line", [1, 3])
def test_a_bad_row_is_named_even_where_a_header_could_be(refusal, row, cause, line):
    rows = ["a,b,1", "c,d,2", "e,f,3"]
    rows.insert(line - 1, row)
    message = refusal("\n".join(rows), columns="rater,service,score")
    assert f"line {line}: " in message and cause in message


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        (None, "--columns rater,service"),
        ("rater,service", "a score or criteria"),
        ("rater,rater,score", "one service"),
        ("rater,service,score,time", "--columns names 4 columns"),
        ("service,a,A", "both the criterion 'a'"),
        ("service," + ",".join(f"c{i}" for i in range(33)), "the limit is 32"),
    ],
)
def test_roles_that_cannot_be(refusal, columns, cause):
    assert cause in refusal("user1,service1,1\n", columns=columns)


def test_thousands_or_decimals(read, refusal):
    text = "service;score\na;1,250\n"
    assert "--decimal" in refusal(text, scale=(0, 2000))
    assert read(text, scale=(0, 2000), decimal=".").steps[0, 0] == 6250
    assert read(text, scale=(0, 2000), decimal=",").steps[0, 0] == 6
    assert read(text + "b;0,5\n", scale=(0, 2000)).steps[0, 0] == 6
    assert read(text).steps[0, 0] == 2500


@pytest.mark.parametrize("scale", [(0, 1), (0, 100)])
def test_percentages(read, scale):
    assert read("service,uptime\na,99.5 %\n", scale=scale).steps[0, 0] == 9950


def test_a_percentage_keeps_its_own_scale_beside_other_scores(read):
    table = read("rater,service,quality,on time\na,b,4,95%\n", scale=(1, 5))
    assert table.steps.tolist() == [[7500, 9500]]
    (warning,) = table.warnings
    assert "percentages under 'on time'" in warning


@pytest.mark.parametrize("cell", ["★★★★☆", "⭐️⭐️⭐️⭐️", "4/5", "4.0/5", "4 stars", "4 out of 5"])
@pytest.mark.parametrize("scale", [(0, 1), (1, 5)])
@pytest.mark.parametrize("columns", [None, "rater,service,quality"])
def test_stars_and_fractions(read, cell, scale, columns):
    table = read(f"rater,service,Quality\na,b,{cell}\n", columns, scale)
    assert (table.steps.tolist(), table.scales) == ([[7500]], {"quality": (1, 5)})
    assert not table.warnings


def test_text_with_a_slash_is_still_skipped(read):
    assert read("rater,service,quality,hours,comment\na,b,1,24/7,4/5\n").criteria == ["quality"]


@pytest.mark.parametrize("row", ["x,Total,3", "x,Grand total:,3", "AVERAGE,all,3"])
def test_a_row_of_totals_is_kept_with_a_warning(read, row):
    table = read(f"rater,service,score\na,Total Wine,5\nb,bolt,1\n{row}\n")
    (warning,) = table.warnings
    assert len(table) == 3 and warning.startswith("line 4: ") and "sums up" in warning


@pytest.mark.parametrize(
    ("row", "columns"),
    [
        ("acme,1", "service,score"),
        ("1 2 .8", "rater,service,score"),
        ("12345678 23456789 1", "rater,service,score"),
        ("6,2,4,1289241911.7", "rater,service,score,time"),
        ("2024-01-31,acme,4", "time,service,score"),
        ("ann,acme,4,late,3,2024-01-31", "rater,service,score1,-,score2,time"),
    ],
)
def test_the_columns_that_are_suggested_fit_the_file(read, refusal, row, columns):
    assert refusal(row).endswith(f"--columns {columns}")
    assert len(read(row, columns)) == 1


@pytest.mark.parametrize(
    ("name", "options", "rows"),
    [
        ("bitcoin-otc.csv", FileOptions(["rater", "service", "score", "time"], (-10, 10)), 35_592),
        ("advogato.txt", FileOptions(["rater", "service", "score"]), 51_127),
        ("epinions-signed.txt.gz", FileOptions(scale=(-1, 1)), 841_372),
    ],
)
def test_public_edge_lists(name, options, rows):
    table = read_table(shared_file(f"data/{name}"), options)
    assert (table.rows, len(table), table.warnings) == (rows, rows, [])


def test_public_cloud_reviews():
    table = read_table(shared_file("data/cloud-feedback.csv"), FileOptions(scale=(0, 5)))
    assert (table.rows, len(table.criteria), table.services.count("bluehost")) == (6231, 4, 1)
    assert entries(table)[0][1:3] == ("backblaze", "2011-12-15T00:00:00.000Z")
    assert (table.time_ms == 0).sum() == 3
    assert "line 1963, 2811, 4020" in table.warnings[0]


@pytest.mark.parametrize(
    ("text", "columns", "line"),
    [
        ("acme,4\nTarget,n/a\nother,3\n", "service,score", 2),
        ("ann,Target,,2024-01-31\nbob,acme,1,2024-01-31\n", "rater,service,score,time", 1),
    ],
)
def test_a_bad_row_with_a_name_like_a_heading_is_no_header(read, text, columns, line):
    assert f"line {line}: the row has no score" in " ".join(read(text, columns).warnings)


def test_years_may_head_columns(read):
    assert read("Supplier,2023,2024\nacme,1,2\n").criteria == ["2023", "2024"]


def test_a_criterion_called_service_is_not_taken_for_the_service(refusal):
    message = refusal("Reviewer,Hotel,Service,Cleanliness\nann,Ritz,4,5\n")
    assert "'Service' and 'Hotel' could each be the service" in message


def test_unreadable_dates_are_not_skipped_as_text(refusal):
    assert "line 2: the time '3 xyz 2012'" in refusal("service,score,Review date\na,1,3 xyz 2012\n")
