"""Whatever a refusal advises must work on that file. These tests follow the advice as printed."""

import io
import re
import shlex
from dataclasses import replace

import click
import pytest

from nodes.cli.file_options import file_options
from nodes.files import FileError, FileOptions, read_table
from tests.nodes.files.entries import entries, means, workbook

MOST_STEPS = 6
HEAD = "Reviewer,Supplier,Quality"
GOOD = "Ana,Acme,5|Ben,Acme,4|Ana,Bolt,2"
STARS = "--scale=1:5"
ZEROS = "Reviewer,Product,Rating|a,Good,5|b,Good,5|c,Good,0|d,Good,0|a,Fair,4|b,Fair,3"
RESULT = {"acme": 0.875, "bolt": 0.25}


def dated(*times):
    return f"{HEAD},Date|" + "|".join(map(",".join, zip(GOOD.split("|"), times, strict=True)))


# Each is a file, the flags that it is first tried with, and what the first advice must lead to.
CASES = {
    "no scale": (f"{HEAD}|{GOOD}", "", RESULT),
    "zero for unrated": (ZEROS, STARS, {"good": 1, "fair": 0.625}),
    "zero for unrated, and no scale": (ZEROS, "", {"good": 1, "fair": 0.625}),
    "two placeholders": (f"{HEAD}|{GOOD}|Cy,Bolt,-1|Di,Acme,99", STARS, RESULT),
    "an odd score": (f"{HEAD}|{GOOD}|Cy,Bolt,Like", STARS, RESULT),
    "a score with a space": (f"{HEAD}|{GOOD}|Cy,Bolt,didn't try", STARS, RESULT),
    "an error for a rater": (f"{HEAD}|{GOOD}|#NAME?,Acme,1", STARS, RESULT),
    "no service in a row": (f"{HEAD}|{GOOD}|Cy,,1", STARS, RESULT),
    "no rater in a row": (f"{HEAD}|Ana,Acme,5|,Acme,4|Ana,Bolt,2", STARS, RESULT),
    "a long row": (f"{HEAD}|{GOOD}|Cy,Bolt, Inc,1", STARS, RESULT),
    "a stray line": (f"{HEAD}|{GOOD}|Exported today", STARS, RESULT),
    "a column with its own scale": (
        "Supplier,Quality,ms|Acme,5,0|Bolt,1,900",
        "",
        {"acme": 1, "bolt": 0},
    ),
    "a row of units": (
        f"{HEAD},Price|name,firm,1 to 5,1 to 5|a,Acme,5,4|a,Bolt,2,2",
        STARS,
        RESULT,
    ),
    "scores with a unit": ("item,score|a,10 points|b,1 point", "", {"a": 1, "b": 0}),
    "scores in thousands": ('item,score|a,"2,000.0"|b,500', "", {"a": 1, "b": 0.25}),
    "no header": (GOOD, "", RESULT),
    "a header of numbers": ("Supplier,1,2|Acme,5,4|Bolt,2,2", "", RESULT),
    "an unknown header": (f"Kto,Dostawca,Ocena|{GOOD}", "", None),
    "an unknown service": (f"Reviewer,Ferry,Rating|{GOOD}", "", RESULT),
    "two raters": ("Buyer,Reviewer,Supplier,Rating|a,b,Acme,4.5|a,c,Bolt,2", STARS, RESULT),
    "a criterion called Service": ("Reviewer,Hotel,Service,Food|a,Acme,5,4|a,Bolt,2,2", "", RESULT),
    "a column for each service": ("Reviewer,Acme,Bolt|a,5,2|b,4,2", "", RESULT),
    "crossed headings": (
        "Who,Acme - Price,Acme - Speed,Bolt - Price,Bolt - Speed|a,5,4,2,2",
        "--wide",
        RESULT,
    ),
    "a service too many": (f"{HEAD}|{GOOD}", "--service Acme", RESULT),
    "a rater too many": (f"{HEAD}|{GOOD}", "--rater Ana", RESULT),
    "not wide after all": ("Supplier,Price,Speed|Acme,5,4|Bolt,2,2", "--wide", RESULT),
    "periods for services": ("Supplier,Q1 2024,Q2 2024|Acme,5,4|Bolt,2,2", "--wide=raters", RESULT),
    "headings like scores": ("Supplier,Poor,Fair,Good|Acme,5,4,4.5|Bolt,2,2,2", STARS, RESULT),
    "words of two scales": ("Supplier,Quality|Acme,Poor|Bolt,Good", "", None),
    "an odd word": ("Supplier,Fine|a,Agree|b,Disagree|c,Meh", "", {"a": 0.75, "b": 0.25}),
    "thousands or decimals": ("service;score|a;1,250", "--scale 0:2000", {"a": 0.625}),
    "a slash for the point": (f"{HEAD}|a,Acme,۴/۵|a,Bolt,۲", STARS, RESULT),
    "an open order": (dated("03/04/21", "04/04/21", "05/04/21"), STARS, RESULT),
    "two orders": (dated("23/04/2021", "24/04/2021", "04/25/2021"), STARS, {"acme": 0.875}),
    "day numbers": (dated("45000", "45001", "45002"), STARS, RESULT),
    "a zone": (dated(*["2021-01-05 10:00 EST"] * 3), f"{STARS} --zone Asia/Dubai", RESULT),
    "a bad date": (dated("2021-01-05", "2021-01-06", "soon"), STARS, {"acme": 0.875}),
    "no dates at all": (dated("soon", "later", "never"), STARS, RESULT),
    "Solar Hijri": (dated("1403/05/12", "1403/02/31", "1403/06/02"), STARS, RESULT),
    "a month of two languages": (dated(*["2 listopada 2021"] * 3), STARS, RESULT),
    "a code page": (f"{HEAD}\nسارا,پارس,5\nرضا,البرز,2".encode("cp1256"), STARS, None),
    "two encodings": (f"{HEAD}\nZoë,Acme,5\n".encode() + b"J\xf6rg,Acme,1", STARS, {"acme": 1}),
    "a broken record": ('{"service": "a", "score": 1}|{"service": "b", "sc', "", {"a": 1}),
    "two sheets": (
        workbook(a=[["Item", "Score"], ["x", 1]], b=[["Item", "Score"], ["y", 1]]),
        "",
        None,
    ),
    "a side table": (
        workbook(
            a=[
                ["Customer", "Industry", "Revenue", "Score"],
                ["c1", "Retail", 120000, 10, None, "Q1", 13892.5],
                ["c2", "Energy", 50000, 1],
            ]
        ),
        "",
        {"retail": 1, "energy": 0},
    ),
}


@click.command()
@file_options
def parsed(file_options):
    return file_options


def from_flags(flags):
    return parsed(shlex.split(flags), standalone_mode=False)


def as_flags_advise(message, flags):
    """The flags after each piece of advice that leaves nothing for the user to fill in."""
    for verb, advice in re.findall(r", (give|leave out) (--[^;]*)", message):
        if verb == "leave out":
            yield re.sub(rf"{advice}( \w+)?", "", flags)
        elif not re.search(r"NAME|MARK|\.\.\.|HH:MM", advice):
            yield f"{flags} {advice}"


def as_python_advises(message, options):
    for name, arguments in re.findall(
        r"leave out (\w+)(?:;|$)|give FileOptions(\([^;]*\))", message
    ):
        if name:
            yield replace(options, **{name: None})
        elif "..." not in arguments:
            yield replace(options, **eval(f"dict{arguments}"))


FRONT_ENDS = {
    "shell": (lambda flags: flags, from_flags, as_flags_advise),
    "python": (
        lambda flags: replace(from_flags(flags), wording=FileOptions().wording),
        lambda options: options,
        as_python_advises,
    ),
}


@pytest.mark.parametrize("front_end", FRONT_ENDS)
@pytest.mark.parametrize("case", CASES)
def test_each_piece_of_advice_leads_to_a_table(case, front_end):
    content, flags, result = CASES[case]
    data = content if isinstance(content, bytes) else content.replace("|", "\n").encode()
    start, options_of, advised = FRONT_ENDS[front_end]

    def attempt(given):
        try:
            return read_table(io.BytesIO(data), options_of(given))
        except FileError as error:
            assert front_end == "shell" or "--" not in str(error)
            return error

    def followed(given):
        for _ in range(MOST_STEPS):
            if not isinstance(outcome := attempt(given), FileError):
                return outcome
            given = next(advised(str(outcome), given), given)
        raise outcome

    refusal = attempt(start(flags))
    assert isinstance(refusal, FileError)
    tables = [followed(given) for given in advised(str(refusal), start(flags))]
    assert len(tables) == sum(remedy.is_complete for remedy in refusal.remedies) > 0
    assert all(map(len, tables))
    assert result is None or means(tables[0]) == result


def test_another_front_end_words_the_options_itself():
    options = FileOptions(scale=(1, 5), wording=lambda given: f"the field {' and '.join(given)}")
    with pytest.raises(FileError) as caught:
        read_table(io.StringIO(ZEROS.replace("|", "\n")), options)
    assert "If '0' means not rated, give the field missing" in str(caught.value)
    assert caught.value.cause == "line 4: the score '0' is outside the scale 1:5"
    assert caught.value.remedies[0].options == {"missing": ["0"]}
    assert "the field anonymous" in read_table([{"item": "a", "score": 1}], options).warnings[0]


@pytest.mark.parametrize(
    "wrong",
    [{"missing": "0"}, {"header_rows": -1}, {"calendar": "lunar"}, {"language": "../x"}],
    ids=str,
)
def test_a_bad_option_is_named_as_an_argument(wrong):
    with pytest.raises(FileError, match=f"^{next(iter(wrong))} is "):
        FileOptions(**wrong)


def test_missing_values_match_as_numbers_and_only_among_scores(read):
    text = "rater,service,Quality,Price\n0,0,0.0,5\n1,0,4,Not Tested\n2,0,۰,not tested\n3,0,2,0\n"
    table = read(text, scale=(1, 5), missing=["0", "not tested"])
    assert [(r, s, scores) for r, s, _, scores in entries(table)] == [
        ("0", "0", {"price": 10000}),
        ("1", "0", {"quality": 7500}),
        ("3", "0", {"quality": 2500}),
    ]


@pytest.mark.parametrize("anonymous", [False, True])
def test_skipping_bad_rows_gives_the_file_without_them(read, anonymous):
    good = [f"r{i},S{i % 3},{i % 5 + 1},2024-01-{i + 1:02}" for i in range(12)]
    bad = ["x,s0,9,2024-01-01", "x,s0,Like,2024-01-01", "x,,1,2024-01-01", "x,#REF!,1,2024-01-01"]
    bad += [
        "x,Gone,1,2999-01-01",
        "x,s1,1,",
        "x,s1,1,2024-01-01,more",
        f"x,{'s' * 201},1,2024-01-01",
    ]
    mixed = [row for pair in zip(bad, good, strict=False) for row in pair] + good[len(bad) :]
    table, clean = (
        read("\n".join([f"{HEAD},Date", *rows]), skip_bad_rows=True, anonymous=anonymous)
        for rows in (mixed, good)
    )
    assert [row[anonymous:] for row in entries(table)] == [
        row[anonymous:] for row in entries(clean)
    ]
    assert (table.services, table.skipped) == (clean.services, [2, 4, 6, 8, 10, 12, 14, 16])
    assert table.spellings["s0"] == "S0" and not clean.skipped
    assert "8 rows were skipped as unreadable, at lines 2, 4, 6, 8, 10," in " ".join(table.warnings)


def test_one_record_of_a_json_line_is_skipped_alone(read):
    records = '[{"item": "a", "score": 1}, {"item": "b", "score": 9}, {"item": "c", "score": 0}]'
    assert read(records, skip_bad_rows=True).services == ["a", "c"]


@pytest.mark.parametrize(
    ("text", "options", "flag"),
    [
        (f"{HEAD}|{GOOD}|Cy,Bolt,1", {"scale": (0, 1)}, "--scale=1:5"),
        (dated("2021-01-05", "2021-01-05", "2021-01-05 10:00 EST"), {}, "--zone"),
        ("service;score|a;7|b;1,250", {"scale": (0, 2000)}, "--decimal"),
    ],
)
def test_rows_that_only_lack_an_option_are_not_skipped(refusal, text, options, flag):
    assert flag in refusal(text.replace("|", "\n"), skip_bad_rows=True, **options)


@pytest.mark.parametrize(("slowest", "scale"), [(900, "900:0"), (9, "1:10")])
def test_a_measured_time_is_offered_a_scale_on_which_less_is_better(refusal, slowest, scale):
    assert f"--scale={scale}" in refusal(f"Service,Response Time\na,7\nb,{slowest}\n")
