"""Any order of arrival, with deletion at any moment, must leave the same records."""

from hashlib import sha256

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from overlay.errors import BadInput, Refused
from overlay.network import Network
from overlay.roster import Roster
from overlay.supersession import Lineage, Superseders
from overlay.tokens import OwnWrites, Token

ANN, BOB, FOUNDER = (bytes([n]) * 20 for n in range(3))
TAGS = [bytes([n]) * 8 for n in range(3)]


def record(author, tags=b"", sequence=0, erases=(), salt=0):
    id_ = sha256(repr((author, tags, sequence, erases, salt)).encode()).digest()
    return Lineage(id_, author, tags, sequence, tuple(erases))


def standing(records):
    superseders = Superseders(records)
    return {each for each in records if not superseders.supersedes(each)}


authors, tags = st.sampled_from([ANN, BOB, FOUNDER]), st.sampled_from(TAGS)
ordinary = st.one_of(
    st.builds(record, authors, st.lists(tags, max_size=2).map(b"".join)),
    st.builds(record, authors, tags, st.integers(1, 9), salt=st.integers(0, 1)),
    st.builds(lambda author, tag: record(author, erases=[author + tag]), authors, tags),
)


@st.composite
def shards(draw):
    records = draw(st.lists(ordinary, max_size=12))
    labels = [ANN, FOUNDER, BOB + TAGS[0], *(each.id for each in records)]
    purged = draw(st.lists(st.sampled_from(labels), max_size=2))
    return records + [record(FOUNDER, erases=[label]) for label in purged]


@settings(derandomize=True, deadline=None, max_examples=500)
@given(shards(), st.randoms(use_true_random=False))
def test_replicas_that_prune_apart_merge_to_the_same_shard(records, random):
    replicas = [set(), set(), set()]
    for each in random.sample(records * 2, 2 * len(records)):
        place = random.randrange(3)
        replicas[place] = standing(replicas[place] | {each})
    assert standing(set.union(*replicas)) == standing(records)


def test_a_stream_keeps_a_record_for_each_one_in_its_number():
    superseders, held = Superseders(), {}
    for number in range(1, 70):
        each = record(ANN, TAGS[0], number)
        held[each.id] = number
        for id_ in superseders.add(each):
            del held[id_]
        assert len(held) == number.bit_count()
    assert sorted(held.values()) == [64, 68, 69]


def test_a_record_goes_only_when_all_its_parts_have():
    pair, first, second = (
        record(ANN, TAGS[0] + TAGS[1]),
        record(ANN, erases=[ANN + TAGS[0]]),
        record(ANN, erases=[ANN + TAGS[1]]),
    )
    assert pair in standing([pair, first, record(BOB, erases=[BOB + TAGS[1]])])
    assert standing([pair, first, second]) == {first, second}


def test_only_a_founder_erases_what_others_wrote():
    roster = Roster(Network(founders=frozenset([FOUNDER])))
    roster.require_authority(record(ANN, erases=[ANN + TAGS[0]]))
    roster.require_authority(record(FOUNDER, erases=[ANN]))
    for label in BOB, ANN, BOB + TAGS[0], ANN + bytes(12):
        with pytest.raises(Refused, match="only a founder"):
            roster.require_authority(record(ANN, erases=[label]))


def test_a_token_reads_back_and_a_cut_one_is_refused():
    token = Token(bytes(20), (record(ANN, TAGS[0], 3), record(ANN, erases=[ANN + TAGS[1]])))
    assert Token.parse(str(token)) == token
    for text in str(token)[:-9], "", "t1", "t1é", 5:
        with pytest.raises(BadInput, match="not a whole token"):
            Token.parse(text)


def test_a_replica_is_asked_about_each_write_once_in_each_incarnation():
    own, (first, second) = OwnWrites(), (record(ANN, tag) for tag in TAGS[:2])
    own.add(first)
    own.note_checked(b"replica", "boot", own.count)
    own.add(second)
    assert own.unchecked(b"replica") == ("boot", (second,))
    own.forget_checks(b"replica")
    assert own.unchecked(b"replica") == (None, (second, first))
