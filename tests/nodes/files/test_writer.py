import csv
import io
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from nodes.community.values import NO_SCORE, normal_name
from nodes.files import Table, write_csv
from overlay.errors import BadInput
from tests.nodes.files.entries import entries

AWKWARD = [
    *("=1+1", "+a", "-", "@a", "'", "'a", "''=a", "#", "# a", "% a", "a;=1", 'a;"=1', "a;'=1"),
    *("rater", "service", "time", "user", "id", "comment", "rating", "score", "response time"),
    *("observations", "ref", "repeat number", "votes", "quarter", "email", "weight", "q1 2026"),
    *("1", "007", "nan", "n/a", "{", '"', "a,b", "a b c d", "a|b|c", "\ufeffa", "sep=;", "é"),
]


def kept(text):
    try:
        return normal_name(text, "any")
    except BadInput:
        return None


names = (
    st.one_of(st.sampled_from(AWKWARD), st.text("'=;\" #a1,", max_size=5), st.text(max_size=8))
    .map(kept)
    .filter(bool)
)


@st.composite
def tables(draw):
    criteria = draw(st.lists(names, min_size=1, max_size=4, unique=True))
    raters = draw(st.lists(names, min_size=1, max_size=8, unique=True))
    services = draw(st.lists(names, min_size=1, max_size=3, unique=True))
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    steps = rng.integers(0, 10_001, (len(raters), len(criteria)), np.uint16)
    steps[1:, 1:][rng.random(steps[1:, 1:].shape) < 0.5] = NO_SCORE
    rater = np.arange(len(raters), dtype=np.int32)
    time_ms = rng.integers(0, 1_700_000_000_000, len(raters))
    return Table(raters, services, criteria, rater, rater % len(services), time_ms, steps, 0)


def written(table):
    out = io.StringIO()
    write_csv(table, out)
    return out.getvalue()


@settings(
    derandomize=True,
    deadline=None,
    max_examples=300,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(table=tables())
def test_any_table_reads_back_exactly_and_holds_no_formula(read, table):
    text = written(table)
    assert entries(read(text, scale=(0, 1))) == entries(table)
    for delimiter in ",;":
        for row in csv.reader(io.StringIO(text), delimiter=delimiter):
            assert not any(re.match(r"\s*[=+\-@]", cell) for cell in row)


texts = st.one_of(st.sampled_from(AWKWARD), st.text("'=;\" #a1,\n\t@", max_size=8)).map(str.strip)


@settings(
    derandomize=True,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(table=tables(), data=st.data())
def test_what_people_wrote_reads_back_and_holds_no_formula(read, table, data):
    twice = np.tile(np.arange(len(table)), 2)
    column = st.lists(texts, min_size=len(twice), max_size=len(twice)).filter(any)
    names = {*table.raters, *table.services[: len(table)], *table.criteria}
    table = replace(
        table,
        **{key: getattr(table, key)[twice] for key in ("rater", "service", "time_ms", "steps")},
        spellings={name: name.upper() for name in names if name.isascii() and name.islower()},
        comments=data.draw(column),
        refs=data.draw(column),
        count=np.where(twice, 1, 2**48),
        repeat=np.repeat([0, 1], len(table)),
    )
    text = written(table)
    back = read(text, scale=(0, 1))
    assert entries(back) == entries(table)
    assert (back.spellings, back.comments, back.refs) == (
        table.spellings,
        table.comments,
        table.refs,
    )
    assert (back.count.tolist(), back.repeat.tolist()) == (
        table.count.tolist(),
        table.repeat.tolist(),
    )
    for delimiter in ",;":
        for row in csv.reader(io.StringIO(text), delimiter=delimiter):
            assert not any(re.match(r"\s*[=+\-@]", cell) for cell in row)


def test_feedback_keeps_counts_and_spellings_and_numbers_its_repeats(read):
    table = read("rater,service,score,observations\nAnn,ACME,4,3\nAnn,ACME,4,7\n")
    back = Table.of(table.feedback())
    assert (back.count.tolist(), back.repeat.tolist()) == ([3, 7], [0, 1])
    assert back.spellings == {"ann": "Ann", "acme": "ACME"}
    assert "observations" not in written(replace(back, count=np.ones(2, np.int64)))


@pytest.mark.parametrize("criterion", ["votes", "quarter", "observations", "feedback", "hotel"])
def test_an_export_that_does_not_mark_a_criterion_keeps_it(read, criterion):
    text = f"rater,service,time,{criterion},speed\na,b,2024-01-31T00:00:00.000Z,1,0.5\n"
    assert read(text, scale=(0, 1)).criteria == [criterion, "speed"]


def test_the_written_form(read):
    table = read("=Ann,'t Hooft,1700000000.1234,5,\nbob,acme,0,1,2.5", "rater,service,time,a,user")
    assert written(table) == (
        "rater,service,time,a,'user\n"
        "'=Ann,''t Hooft,2023-11-14T22:13:20.123Z,1,\n"
        "bob,acme,1970-01-01T00:00:00.000Z,0.2,0.5\n"
    )
