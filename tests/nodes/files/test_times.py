import os
import time

import pytest

from nodes.files import read_table
from overlay.errors import BadInput
from tests.nodes.files.entries import entries


def sheet(*times):
    return "rater\tservice\tscore\ttime\n" + "".join(
        f"r{i}\ts\t1\t{moment}\n" for i, moment in enumerate(times)
    )


def times(table):
    return [moment for _, _, moment, _ in entries(table)]


DAYS = [
    "2012-03-24",
    "2012/3/24",
    "20120324",
    "24.03.2012",
    "24/3/12",
    "3/24/2012",
    "24th March 2012",
    "March 24th, 2012  ",
    "Sat, 24 Mar 2012",
    "24-Mar-12",
    "2012-03-24 0:00:00",
    "2012年3月24日",
    "3/24/2012 12:00 AM",
]
MOMENTS = [
    "1332599400",
    "1332599399.9996",
    "1332599400,0",
    "1,332,599,400",
    "1332599400000",
    "20120324143000",
    "2012-03-24T14:30:00Z",
    "2012-03-24T16:30+02:00",
    "2012-03-24 14:30:00 UTC",
    "2012-03-24 09:00:00 -0530",
    "3/24/2012 2:30 PM",
    "March 24, 2012 at 2:30 p.m.",
    "Sat, 24 Mar 2012 14:30:00 GMT",
    "Sat Mar 24 14:30:00 +0000 2012",
    "Sat Mar 24 2012 15:30:00 GMT+0100 (Central European Time)",
]


@pytest.mark.parametrize("cell", DAYS + MOMENTS)
def test_spellings(read, cell):
    clock = "00:00" if cell in DAYS else "14:30"
    assert times(read(sheet(cell))) == [f"2012-03-24T{clock}:00.000Z"]


def test_spellings_can_be_mixed(read):
    table = read(sheet("2012-03-24 14:30", "1332599400", "2012-03-24T15:30+01:00"))
    assert times(table) == ["2012-03-24T14:30:00.000Z"] * 3


def test_the_day_and_the_time_of_day_can_be_two_columns(read):
    table = read("Time,Date,service,score\n2:30 pm,24/03/2012,s,1\n")
    assert times(table) == ["2012-03-24T14:30:00.000Z"]


def test_an_ambiguous_date_needs_the_flag_or_a_neighbour(read, refusal):
    message = refusal(sheet("03/03/2012", "03/04/2012"))
    assert "line 3" in message and "'03/04/2012'" in message and "--date-order" in message
    assert times(read(sheet("03/04/2012"), date_order="dmy"))[0].startswith("2012-04-03")
    assert times(read(sheet("03/04/2012"), date_order="mdy"))[0].startswith("2012-03-04")
    assert times(read(sheet("12/03/04"), date_order="ymd"))[0].startswith("2012-03-04")
    assert times(read(sheet("03/04/2012", "03/24/2012")))[0].startswith("2012-03-04")
    assert "line 3 ('3/24/2012') the month" in refusal(sheet("24/3/2012", "3/24/2012"))
    assert "does not exist" in refusal(sheet("03/04/2012"), date_order="ymd")


def test_day_numbers_need_the_flag(read, refusal):
    assert "--time-unit" in refusal(sheet("40992.5"))
    assert times(read(sheet("40992.5"), time_unit="excel")) == ["2012-03-24T12:00:00.000Z"]
    assert times(read(sheet("40992.5"), time_unit="s")) == ["1970-01-01T11:23:12.500Z"]


def test_day_numbers_under_a_longer_heading_are_no_scores(read, refusal):
    text = "service,score,Start date,End date\na,1,40991,40992\n"
    assert "--time-unit" in refusal(text)
    assert entries(read(text, time_unit="excel"))[0][2:] == (
        "2012-03-24T00:00:00.000Z",
        {"score": 2000},
    )


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("", "empty"),
        ("yesterday", "not a date"),
        ("March 2012", "not a date"),
        ("24 March", "not a date"),
        ("14:30", "not a date"),
        ("2012", "bare number"),
        ("2012-02-30", "does not exist"),
        ("2012-03-24 25:00", "does not exist"),
        ("24 March 2012 14:30 CST", "zone CST"),
        ("December 31, 1969", "before 1970"),
        ("May 16, 0201", "before 1970"),
        ("9999-12-31", "clock"),
    ],
)
def test_bad_dates(refusal, cell, cause):
    message = refusal(sheet("2012-03-24", cell))
    assert "line 3" in message and cell in message and cause in message


@pytest.mark.parametrize(
    ("cell", "cause"),
    [("nan", "finite"), ("inf", "finite"), ("-1", "before 1970"), ("1.33E+09", "rounded")],
)
def test_bad_numbers(refusal, cell, cause):
    assert cause in refusal(sheet(cell))


@pytest.mark.parametrize(
    ("cell", "day"),
    [
        *((cell, "2012-07-01") for cell in ("Q3 2012", "2012-Q3", "2012Q3", "Q3'12", "H2 2012")),
        *(
            (cell, "2012-03-01")
            for cell in ("March 2012", "Mar-12", "2012-03", "03/2012", "201203")
        ),
        ("2012-W10", "2012-03-05"),
        ("2012", "2012-01-01"),
    ],
)
def test_a_period_is_taken_at_its_start(read, cell, day):
    assert times(read(sheet(cell))) == [f"{day}T00:00:00.000Z"]


@pytest.mark.parametrize(
    ("header", "cells"),
    [("Quarter", "Q3 2012"), ("Year,Quarter", "2012,3"), ("Month,Year", "July,2012")],
)
def test_a_column_of_periods_is_the_time(read, header, cells):
    table = read(f"{header},rater,service,quality\n{cells},a,b,1\n")
    assert entries(table) == [("a", "b", "2012-07-01T00:00:00.000Z", {"quality": 2000})]


def test_a_slip_among_periods_is_named(refusal):
    assert "line 4: the time 'Q5 2012'" in refusal(sheet("Q1 2012", "Q2 2012", "Q5 2012"))


@pytest.mark.parametrize(
    ("cell", "moment"),
    [
        ("2012/02/05 10:54:08 PM EST", "2012-02-06T03:54:08"),
        ("2012-07-01 12:00", "2012-07-01T16:00:00"),
        ("1 July 2012", "2012-07-01T04:00:00"),
        ("2012-11-04 1:30 AM EDT", "2012-11-04T05:30:00"),
        ("2012-11-04 1:30 AM EST", "2012-11-04T06:30:00"),
        ("2012-07-01T12:00Z", "2012-07-01T12:00:00"),
        ("1 July 2012 12:00 GMT", "2012-07-01T12:00:00"),
        ("1341144000", "2012-07-01T12:00:00"),
    ],
)
def test_a_zone_applies_to_times_that_have_none(read, cell, moment):
    assert times(read(sheet(cell), zone="America/New_York")) == [f"{moment}.000Z"]


def test_an_abbreviation_needs_a_zone_that_has_it(refusal):
    assert "--zone" in refusal(sheet("2012/02/05 10:54:08 PM EST"))
    assert "another name" in refusal(sheet("2012/02/05 10:54:08 PM EST"), zone="Europe/Paris")


@pytest.mark.parametrize("abbreviation", ["PDT", "BST", "CEST", "MESZ", "JST"])
def test_the_zone_that_is_suggested_has_the_abbreviation(read, refusal, abbreviation):
    text = sheet(f"2012/07/05 10:54 {abbreviation}")
    assert len(read(text, zone=refusal(text).rpartition("--zone ")[2])) == 1


def test_a_clock_may_be_five_minutes_ahead(read, refusal):
    assert len(read(sheet(time.time() + 290))) == 1
    assert "clock" in refusal(sheet(time.time() + 400))


def test_one_date_in_a_thousand_may_be_before_1970(read, refusal):
    good = ["2012-03-24"] * 999
    table = read(sheet(*good, "December 31, 1969"))
    assert times(table)[-1] == "1970-01-01T00:00:00.000Z"
    assert "line 1001" in table.warnings[0]
    assert "line 1000" in refusal(sheet(*good[1:], "December 31, 1969"))


def test_without_a_column_the_time_is_the_files(tmp_path):
    path = tmp_path / "ratings.csv"
    path.write_text("rater,service,score\na,b,1\n")
    os.utime(path, (0, 1332599400))
    assert times(read_table(path)) == ["2012-03-24T14:30:00.000Z"]
    os.utime(path, (0, time.time() + 3600))
    with pytest.raises(BadInput, match=r"modification time.*clock"):
        read_table(path)
