from contextlib import suppress
from dataclasses import replace
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nodes.client.importing.batches import batches_of
from nodes.community import kinds
from nodes.community.answers import FittedModel, Request
from nodes.community.ledger import Ledger
from nodes.community.query import ModelChoice, Page, Query
from nodes.community.values import POOLED_CRITERION, normal_name, require_normal
from nodes.files import Table
from overlay.errors import BadInput
from overlay.network import Network
from overlay.records import Record
from overlay.roster import Role
from tests.fuzzing import mutate_value
from tests.harness import identity

AUTHORS = [identity(number) for number in range(3)]


def everyone(*_):
    return True


def signed(author, body, time_ms=5):
    fields = kinds.to_wire("c", body)
    return Record.sign(
        author, Network(), kinds.key_of("c", body), kinds.kind_of(body), time_ms, fields
    )


def imported(rows):
    raters, rater = np.unique([row[0] for row in rows], return_inverse=True)
    services, service = np.unique([row[1] for row in rows], return_inverse=True)
    steps = np.array([[row[2]] for row in rows], np.uint16)
    table = Table(
        raters.tolist(), services.tolist(), ["a"], rater, service, np.ones(len(rows)), steps, 0
    )
    return batches_of(table)[1][0]


def everything_in(records):
    return contents_of(Ledger(records))


def contents_of(ledger):
    snapshot = ledger.snapshot(everyone)
    fields = {
        k: v.tolist() if isinstance(v, np.ndarray) else v
        for k, v in vars(snapshot.feedback).items()
    }
    return repr(
        fields | {"profiles": [(p.rater, sorted(p.tags)) for p in snapshot.feedback.profiles]}
    ), snapshot.listings


services, tags = st.sampled_from("xyz"), st.sampled_from([bytes([n]) * 8 for n in range(4)])
steps, names = st.sampled_from([0, 5_000, 10_000]), st.sampled_from(["ann", "bob"])
entries = st.builds(
    kinds.OwnEntry,
    services,
    st.integers(0, 2),
    st.dictionaries(st.sampled_from("ab"), steps, min_size=1),
    tags,
)
bodies = st.one_of(
    st.lists(entries, min_size=1, max_size=3).map(kinds.Batch.of),
    st.lists(st.tuples(names, services, steps), min_size=1, max_size=4, unique=True).map(imported),
    st.builds(kinds.Retraction, tags),
    st.builds(kinds.Listing, services, st.sampled_from(["", "u", "v"]), st.just(""), st.booleans()),
    st.builds(kinds.VouchRecord, st.just(bytes.fromhex(AUTHORS[0].id)), names, st.integers(-1, 1)),
    st.builds(
        kinds.ProfileRecord,
        st.none(),
        st.just([]),
        st.lists(names, unique=True),
        st.just([]),
        st.none(),
    ),
)
records = st.lists(
    st.builds(signed, st.sampled_from(AUTHORS), bodies, st.integers(2, 3)), max_size=14
)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(records, st.randoms(use_true_random=False))
def test_neither_order_nor_repetition_changes_what_counts(records, random):
    for record in records:
        kinds.check(record)
    again = records + records[: len(records) // 2]
    random.shuffle(again)
    assert everything_in(again) == everything_in(records)


def test_criteria_beyond_the_limit_are_pooled():
    common = {f"common {n:02}": 10_000 for n in range(31)}
    given = [common, common, {"rare": 2_000, "rarer": 4_000}]
    batches = [
        kinds.Batch.of([kinds.OwnEntry("s", n, s, bytes([n]) * 8)]) for n, s in enumerate(given)
    ]
    feedback = Ledger(signed(AUTHORS[0], batch) for batch in batches).snapshot(everyone).feedback
    assert len(feedback.criteria) == 32
    assert feedback.scores[2, feedback.criteria.index(POOLED_CRITERION)] == 0.3


def own(scores, number=0, time_ms=1):
    return kinds.Batch.of([kinds.OwnEntry("s", time_ms, scores, bytes([number]) * 8)])


@pytest.mark.parametrize("imports", [False, True])
def test_one_key_cannot_crowd_out_shared_criteria(imports):
    records = [signed(author, own({"uptime": 1})) for author in AUTHORS[1:]]
    junk = {f"junk {n:02}": 1 for n in range(32)}
    for number in range(4):
        batch = own(junk, number)
        if imports:
            batch = replace(batch, raters=[f"fake {number}"], rater=bytes(2))
        records.append(signed(AUTHORS[0], batch))
    snapshot = Ledger(records).snapshot(everyone)
    assert "uptime" in snapshot.feedback.criteria
    for name, cause in ("junk 31", "is pooled in"), ("nope", "no feedback has"):
        with pytest.raises(BadInput, match=cause):
            FittedModel("c", snapshot, ModelChoice(weights=((name, 0),)), None)


def test_a_resent_entry_has_no_say_in_the_criteria():
    common = {f"c{n:02}": 1 for n in range(32)}
    records = [signed(AUTHORS[0], own(common)), signed(AUTHORS[0], own({"a": 1}, time_ms=2))]
    assert Ledger(records).snapshot(everyone).feedback.criteria == list(common)


def test_an_import_is_owed_each_new_row_once():
    rows = [("ann", "x", 1), ("bob", "x", 2), ("bob", "x", 3)]
    first, grown = imported(rows[:2]), imported(rows)
    ledger, author = Ledger(signed(AUTHORS[0], first, t) for t in (5, 6)), AUTHORS[0].id
    assert ledger.owed_to(bytes.fromhex(author), first.tags, everyone) == 2
    ledger.add(signed(AUTHORS[0], grown))
    owed = [ledger.owed_to(bytes.fromhex(author), b.tags, everyone) for b in (first, grown)]
    assert owed == [0, 1]


@settings(derandomize=True, deadline=None, max_examples=300)
@given(records, st.sets(st.tuples(st.sampled_from(AUTHORS), st.sampled_from(Role))), st.booleans())
def test_a_service_is_listed_just_when_it_has_a_standing(records, barred, undo):
    def allows(id_, role):
        return (id_.hex(), role) not in {(author.id, role) for author, role in barred}

    ledger = Ledger()
    for record in records:
        body = ledger.add(record)
        if undo and isinstance(body, kinds.Batch):
            ledger.add(signed(AUTHORS[0], kinds.Retraction(body.tags[:8])))
    listed = [service for service in "xyz" if ledger.is_listed(service, allows)]
    assert listed == ledger.snapshot(allows).feedback.services


def test_a_fuzzed_body_is_refused_or_can_be_answered_from():
    """One record that passed its check but broke the ledger would break its community for good."""
    random, passed = Random(1), 0
    pair = kinds.Batch.of(
        [kinds.OwnEntry("x", 1, {"a": 1}, b"t" * 8), kinds.OwnEntry("y", 2, {"b": 2}, b"u" * 8)]
    )
    samples = [
        *(pair, imported([("ann", "x", 1), ("bob", "y", 2)]), kinds.Retraction(b"t" * 8)),
        *(kinds.Listing("x", "u", "d", True), kinds.VouchRecord(bytes(20), "ann", 5)),
        kinds.ProfileRecord("ann", ["g"], ["t"], ["bob"], 3),
        kinds.Batch.of([kinds.OwnEntry("x", 1, {"a": 1}, b"v" * 8, "X", "words", "ref")]),
        replace(pair, tags=b"w" * 8, details={"sequence": 3, "count": bytes([1] + [0] * 7) * 2}),
        replace(
            imported([("ann", "x", 1)]), details={"scales": {"a": [1.0, 5.0]}, "repeat": bytes(4)}
        ),
        kinds.Retraction(b"u" * 8, {"rows": 5}),
        kinds.ReplyRecord("x", "words", b"t" * 8, b"r" * 8),
    ]
    valid = [signed(AUTHORS[0], body) for body in samples]
    for _ in range(12_000):
        record = random.choice(valid)
        record = replace(record, body=mutate_value(record.body, random))
        try:
            kinds.check(record)
        except BadInput:
            continue
        passed += 1
        model = FittedModel(
            "c", Ledger([*valid, record]).snapshot(everyone), ModelChoice("mean"), None
        )
        ranking = model.rank(model.view(Request(Query(), "", 10)), Page())
        assert all(0 <= answer.trust <= 1 for answer in ranking.services)
    assert 100 < passed < 3_000


@settings(derandomize=True, deadline=None, max_examples=500)
@given(st.text(max_size=6) | st.text(" aZ\n~İßẞǰ\u0345\u0307¨", max_size=4))
def test_a_name_is_accepted_from_a_stranger_only_in_its_normal_form(text):
    normal, accepted = None, False
    with suppress(BadInput):
        normal = normal_name(text, "service")
    with suppress(BadInput):
        accepted = require_normal(["first", text, "last"], "service")
    assert bool(accepted) == (normal == text)
    if normal:
        assert require_normal([normal], "service") == [normal]


@settings(derandomize=True, deadline=None, max_examples=200)
@given(records, st.sampled_from([None, "X"]))
def test_neither_erasure_nor_loading_in_bulk_changes_what_counts(records, spelling):
    spelled = kinds.Batch.of([kinds.OwnEntry("x", 1, {"a": 1}, b"spelling", spelling)])
    records = [*records, signed(AUTHORS[1], spelled)]
    ledger = Ledger()
    ledger.add_stored(record.data for record in kinds.standing(records))
    assert contents_of(ledger) == everything_in(records)


def test_equal_entries_have_their_ids_and_words_in_one_order():
    entries = [kinds.OwnEntry("x", 1, {"a": 1}, bytes([n]) * 8, None, f"w{n}") for n in range(3)]
    row = imported([("ann", "x", 1)])
    bodies = [kinds.Batch.of([entry]) for entry in entries] + [
        replace(row, details={"comments": [f"r{n}"], "repeat": bytes([n, 0, 0, 0])})
        for n in range(3)
    ]
    records = [signed(AUTHORS[0], body) for body in bodies]
    one, other = (Ledger(each).snapshot(everyone) for each in (records, records[::-1]))
    assert one.remarks == other.remarks
    assert [*map(one.entry_id, range(6))] == [*map(other.entry_id, range(6))]


def test_an_import_that_the_first_release_retracted_is_not_listed_before_it_is_erased():
    batch = imported([("ann", "x", 1)])
    records = [signed(AUTHORS[0], body) for body in (batch, kinds.Retraction(batch.tags))]
    author = records[0].author
    assert Ledger(records).imports(author) == Ledger(kinds.standing(records)).imports(author)


def test_a_ledgers_size_counts_its_texts():
    replies = [kinds.ReplyRecord("x", "w" * 2_000, None, bytes([n]) * 8) for n in range(50)]
    listings = [kinds.Listing(f"s{n}", "", "w" * 2_000, False) for n in range(50)]
    assert Ledger(signed(AUTHORS[0], body) for body in replies + listings).size > 200_000
