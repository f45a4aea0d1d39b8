"""Sheets as teams keep them and as forms and shops export them. A bar stands for a line break."""

import re
import shlex

import pytest

from tests.nodes.files.entries import entries, means, warned


@pytest.fixture
def refused(refusal):
    return lambda text, scale=(1, 5), **flags: refusal(
        text.replace("|", "\n"), scale=scale, **flags
    )


@pytest.mark.parametrize(
    "heading",
    [
        *("Quarter", "Fiscal month", "n", "Count", "Votes", "helpful_votes", "Number of ratings"),
        *("# of orders", "Qty", "Defects", "App version", "Tier", "Rank", "Order", "Menge"),
    ],
)
def test_a_number_that_is_no_score_is_skipped_unless_it_has_a_scale(sheet, heading):
    text = f"Reviewer,Supplier,{heading},Quality|Ann,Top,1,5|Bo,Top,1,5|Ann,Low,4,3|Bo,Low,4,3"
    table = sheet(text)
    assert means(table) == {"top": 1, "low": 0.5}
    assert warned(table, repr(heading), "skipped") and table.count is None
    assert len(sheet(text, {"*": (1, 5), heading: (4, 1)}).criteria) == 2


@pytest.mark.parametrize(
    "heading", ["Accuracy of orders", "Update frequency", "Support team", "Value for customer"]
)
def test_a_criterion_may_end_like_a_count_or_a_name(sheet, heading):
    assert sheet(f"Supplier,{heading},Price|Acme,4,3").criteria == [heading.lower(), "price"]


@pytest.mark.parametrize("heading", ["Tenure", "Halbjahr", "四半期", "Delivery attempts", "Total"])
def test_whole_numbers_under_an_unknown_heading_are_named(sheet, heading):
    text = f"Reviewer,Supplier,{heading},Quality of goods,Cleanliness|a,s,1,5,5|a,t,4,3,3"
    (warning,) = sheet(text).warnings
    assert repr(heading) in warning and "Quality" not in warning and "--columns" in warning
    assert not sheet(text, {"*": (1, 5), heading: (1, 5)}).warnings
    assert warned(sheet("user,item,stars,funny|a,b,5,1"), "'funny'")


def test_a_row_of_words_under_an_unknown_header_is_no_header(sheet):
    table = sheet("Prüfer,Lieferant,Qualität|Ann,Target,Agree|Bo,Acme Company,Disagree")
    assert means(table) == {"target": 0.75, "acme company": 0.25}


def test_yes_and_no_are_scores_only_where_nothing_else_is(sheet):
    assert means(sheet("endpoint,success|a,true|b,FALSE")) == {"a": 1, "b": 0}
    assert sheet("Supplier,Rating,Verified|a,4,yes|b,2,no").criteria == ["score"]
    late = sheet("Supplier,Rating,Late|a,5,no|b,1,yes", {"*": (1, 5), "late": (1, 0)})
    assert means(late) == {"a": 1, "b": 0}


def test_a_column_for_each_service(sheet, refused):
    text = "Respondent,Acme Company,Bolt Ltd,Target,Average|Ann,5,2,3,3.3|Bo,4,1,3,2.7|Cy,5,2,3,3.3"
    assert "--wide" in refused(text)
    assert "--wide" in refused(text.replace("Target", "Cogs"))
    table = sheet(text, wide=True)
    assert means(table) == {"acme company": 0.917, "bolt ltd": 0.167, "target": 0.5}
    assert (table.criteria, table.spellings["bolt ltd"]) == (["score"], "Bolt Ltd")


def test_the_grid_of_a_form(sheet, refused):
    text = (
        "Timestamp,Email Address,Quality [Acme],Quality [Bolt],Speed [Acme],Speed [Bolt],"
        "Years here,Comments [Bolt]|3/25/2024 10:15:00,a@example.org,5,2,4,1,3,slow|"
        "3/26/2024 11:15:00,b@example.org,5,,4,,2,|3/27/2024 09:15:00,c@example.org,5,2,4,3,1,"
    )
    assert "--wide" in refused(text)
    table = sheet(text, wide=True)
    assert (means(table), len(table.raters)) == ({"acme": 0.875, "bolt": 0.25}, 3)
    assert (table.criteria, table.comments) == (["quality", "speed"], ["", "slow", "", "", ""])


def test_a_column_for_each_rater(sheet, refused):
    text = "Supplier,Ann,Bo,Cy,Di|Acme,5,4,5,4|Bolt,4,4,3,3|Cogs,2,1,2,2"
    assert warned(sheet(text), "--wide=raters")
    assert "--wide=raters" in refused(text, wide=True)
    table = sheet(text, wide="raters")
    assert means(table) == {"acme": 0.875, "bolt": 0.625, "cogs": 0.188}
    assert table.raters == ["ann", "bo", "cy", "di"]


@pytest.mark.parametrize("times", ["Q1 2024,Q2 2024", "2024-01-01,2024-04-01", "Jan 2024,Apr 2024"])
def test_a_column_for_each_period(sheet, times):
    text = f"Supplier,{times}|Acme,5,1"
    assert warned(sheet(text), "were read as times")
    assert [row[1:] for row in entries(sheet(text))] == [
        row[1:] for row in entries(sheet(text, wide="times"))
    ]
    found = [(time[:10], steps) for _, _, time, steps in entries(sheet(text, wide="times"))]
    assert found == [("2024-01-01", {"score": 10000}), ("2024-04-01", {"score": 0})]


def test_one_service_of_a_wide_sheet_may_have_its_own_scale(sheet):
    table = sheet("Who,Acme,Bolt|Ann,5,10", {"*": (1, 5), "bolt": (1, 10)}, wide=True)
    assert means(table) == {"acme": 1, "bolt": 1}


def test_columns_name_the_services_of_a_wide_sheet(sheet):
    table = sheet("Who,Acme,x|Ann,5,2", wide=True, columns="rater,score,Bolt")
    assert means(table) == {"acme": 1, "bolt": 0.25}


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        ("Supplier,1 star,2 stars,3 stars|Acme,1,1,2", {}, "count ratings"),
        ("Supplier,Poor,Fair,Good|Acme,1,1,2", {}, "count ratings"),
        ("Customer,Food,Service,Decor|Ann,5,4,3", {}, "--service"),
        ("Customer,Food,Service,Rating|Ann,5,4,3", {}, "--service"),
        ("Date,Country,Author,Rating|2024-01-31,US,ann,5", {}, "--service"),
        ("Who,A - Price,A - Speed,B - Price,B - Speed|Ann,5,4,2,1", {"wide": True}, "Price [A]"),
        ("Supplier,Quality|Acme,5|Bolt,2", {"service": "Acme"}, "several services"),
        ("Supplier,Quality,Price|Acme,5,#DIV/0!", {}, "cell C2 is #DIV/0!"),
        ("Supplier,Quality|Acme,|Bolt,n/a", {"columns": "service,score"}, "no score"),
        ("Supplier,Quality|Acme,5", {"scale": {"qualty": (1, 5)}}, "--scale names 'qualty'"),
        ("Supplier,Quality|Acme,Poor|Bolt,Good", {}, "several usual scales"),
        ("Supplier,Fine|a,Agree|b,Somewhat agree", {}, "no usual scale"),
        ("Supplier,Fine|a,Mala|b,Buena|c,Otra", {"words": ["Mala", "Buena"]}, "line 4"),
        ("Supplier,Rating,observations|Acme,5,0", {}, "whole number from 1"),
        ("Reviewer,Supplier,Rating|,Acme,5", {}, "--anonymous"),
        ("Supplier,Rating|a,5", {"alias": {"a": "b", "b": "a"}}, "circle"),
    ],
)
def test_what_is_unsure_is_refused(refused, text, flags, cause):
    assert cause in refused(text, **flags)


@pytest.mark.parametrize("heading", ["hotel", "Ferry"])
def test_advice_agrees_with_the_header(sheet, refused, heading):
    text = f"{heading},author,rating|Acme,Ann,5|Acme,Bo,4|Bolt,Ann,2|Bolt,Cy,1"
    columns = None
    if heading == "Ferry":
        (columns,) = shlex.split(re.search("--columns ([^;]*)", refused(text))[1])
    assert means(sheet(text, columns=columns)) == {"acme": 0.875, "bolt": 0.125}


def test_advice_offers_each_reading_that_the_header_leaves_open(refused):
    message = refused("Data,Dostawca,Kto,Ocena|2024-03-25,Acme,Ann,5")
    assert "time,service,rater,Ocena" in message and "time,rater,service,Ocena" in message


def test_a_file_about_one_service(sheet):
    table = sheet("Name,Food,Service|Ann,5,4", service="Luigi's")
    assert entries(table)[0][:2] == ("ann", "luigi's")
    assert table.criteria == ["food", "service"]
    assert means(sheet("Rating|5|3", service="a")) == {"a": 0.75}


def test_a_microsoft_form(sheet):
    table = sheet(
        "ID,Start time,Completion time,Email,Name,Which supplier are you rating?,Quality,"
        "Any other comments?|1,3/25/2024 10:15,3/25/2024 10:16,a@example.org,Ann,Acme,5,Fine"
    )
    row = ("a@example.org", "acme", "2024-03-25T10:16:00.000Z", {"quality": 10000})
    assert (entries(table), table.comments) == ([row], ["Fine"])


def test_a_german_scorecard(sheet):
    table = sheet("Datum;Prüfer;Lieferant;Qualität;Bemerkung|25.03.2024;Jörg;Acme;1,5;gut", (6, 1))
    assert entries(table) == [("jörg", "acme", "2024-03-25T00:00:00.000Z", {"qualität": 9000})]


def test_a_suppliers_own_address_is_no_rater(sheet):
    assert sheet("Supplier,Email,Quality|Acme,a@example.org,5|Bolt,b@example.org,2").raters == [
        "me"
    ]


def test_a_name_stands_for_its_id_unless_two_share_it(sheet):
    text = "Reviewer Name,Reviewer Id,Business Name,Business Id,Rating"
    text += "|Ann,u1,Acme,b1,5|{},u2,Bolt,b2,2"
    assert sheet(text.format("Bo")).raters == ["ann", "bo"]
    table = sheet(text.format("Ann"))
    assert (table.raters, table.services) == (["u1", "u2"], ["acme", "bolt"])


@pytest.mark.parametrize(
    "words",
    [
        "Very dissatisfied,Dissatisfied,Neutral,Satisfied,Very satisfied",
        "Strongly Disagree,Disagree,Neither agree nor disagree,Agree,Strongly Agree",
        "Poor,Fair,Good,Very good,Excellent",
        "Very poor,Poor,Fair,Good,Excellent",
        "5 - Terrible,4 - Poor,3 - Average,2 - Very good,1 - Excellent",
    ],
)
def test_usual_scales_in_words(sheet, words):
    rows = "|".join(f"r,s{i},{word}" for i, word in enumerate([*words.split(","), "Don't know"]))
    table = sheet(f"Reviewer,Supplier,Quality|{rows}", (0, 1))
    assert table.steps[:, 0].tolist() == [0, 2500, 5000, 7500, 10000]
    assert table.scales == {"quality": (1, 5)}


def test_words_of_ones_own(sheet):
    table = sheet(
        "Ann,a,None|Bo,b,Some|Cy,c,LOTS",
        columns="rater,service,score",
        words=["None", "Some", "Lots"],
    )
    assert (means(table), table.scales) == ({"a": 0, "b": 0.5, "c": 1}, {"score": (1, 3)})


def test_a_scale_for_each_column(sheet):
    text = "reviewer,supplier,overall,comfort,ms|Ann,Acme,10,5,0|Bo,Bolt,1,1,10"
    table = sheet(text, {"*": (1, 5), "Overall": (1, 10), "ms": (10, 0)})
    assert (means(table), table.warnings) == ({"acme": 1, "bolt": 0}, [])
    assert table.scales == {"overall": (1, 10), "comfort": (1, 5), "ms": (10, 0)}
    table = sheet(text, (0, 10))
    assert warned(table, "--scale comfort=") and warned(table, "lower", "--scale ms=")


def test_a_row_with_no_score_is_skipped(sheet):
    table = sheet("reviewer,supplier,rating|Ann,Acme,5|Bo,,|Cy,Bolt,2")
    assert (table.rows, table.raters, means(table)) == (2, ["ann", "cy"], {"acme": 1, "bolt": 0.25})
    assert table.warnings == ["line 3: the row has no score, so it was skipped"]


def test_names_that_look_alike(sheet):
    names = ["O'Neill Ltd", "O’Neill Ltd", "Acme Ltd", "Acme Ltd.", "Acme  Ltd", "1.12", "11.2"]
    text = "Reviewer,Supplier,Quality|" + "|".join(f"r{i},{n},4" for i, n in enumerate(names))
    (warning,) = sheet(text).warnings
    assert all(repr(name) in warning for name in names[:5])
    assert "--alias" in warning and "1.12" not in warning
    aliases = {"O’Neill Ltd": "O'Neill Ltd", "Acme Ltd.": "Acme  Ltd", "acme  ltd": "ACME LTD"}
    table = sheet(text, alias=aliases)
    assert [table.spellings.get(s, s) for s in table.services] == [
        "O'Neill Ltd",
        "ACME LTD",
        *names[5:],
    ]
    assert not table.warnings
    assert warned(sheet(text, alias={"Acne": "Acme"}), "'acne'", "not in the file")


def test_the_first_spelling_is_kept(sheet):
    table = sheet("Reviewer,Supplier,On-Time|ann, ACME ,4|Ann,Acme,3|Zoë,bolt,1")
    assert table.spellings == {"acme": "ACME", "zoë": "Zoë", "on-time": "On-Time"}


def test_rows_that_differ_anywhere_are_separate(sheet):
    table = sheet("company,rating,colour|a,5,red|a,5,blue|b,5,red|a,5, red|a,5,green")
    assert (table.rows, table.repeat.tolist()) == (5, [0, 1, 0, 2])
    assert warned(table, "1 of 5 rows repeats") and warned(table, "--anonymous")


def test_anonymous_raters_are_stable_and_belong_to_their_file(sheet):
    text = "company,rating,date|a,5,2024-01-31|a,5,2024-01-31"
    table = sheet(text, anonymous=True)
    assert (len(table), len(table.raters), table.warnings) == (2, 2, [])
    assert entries(sheet(f"{text}|b,1,2024-02-01", anonymous=True))[:2] == entries(table)
    other = sheet(text.replace("date|", "date|b,1,2024-01-01|"), anonymous=True)
    assert not {*other.raters} & {*table.raters}


def test_two_scores_for_one_rater_service_and_time(sheet):
    text = "rater,service,time,price,speed|x,s,2024-01-31,1,|x,s,2024-01-31,,2"
    assert not sheet(text).warnings
    assert warned(sheet(f"{text}|x,s,2024-01-31,5,"), "lines 2 and 4", "two scores")
    assert not sheet("rater,service,a|x,s,1|x,s,2").warnings


def test_comments_and_references(sheet):
    table = sheet(
        f'Reviewer,Supplier,Rating,Order no,Review title,Review text|a,s,5,1,Good,"One|two\x1b"|'
        f"b,s,4,,,{'x' * 2001}"
    )
    assert (table.comments, table.refs) == (["Good\nOne\ntwo", "x" * 2000], ["1", ""])
    assert warned(table, "line 4", "cut to the limit of 2,000")


def test_comment_and_ref_are_criteria_where_they_hold_scores(sheet):
    columns = "rater,service,score,comment,ref"
    assert sheet("a,s,5,4,3", columns=columns).criteria == ["score", "comment", "ref"]
    table = sheet("a,s,5,fine,10045", columns=columns)
    assert (table.criteria, table.comments, table.refs) == (["score"], ["fine"], ["10045"])
