import os

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from overlay import limits
from overlay.errors import BadInput, OverLimit
from overlay.identity import Identity
from overlay.network import Address, Network
from overlay.records import Record
from tests.harness import identity

AUTHOR, NETWORK, KEY = identity("author"), Network(), b"k" * 20


def signed(body="hello", network=NETWORK, time_ms=1_000):
    return Record.sign(AUTHOR, network, KEY, "note", time_ms, body)


def test_a_signed_record_verifies_as_its_authors():
    record = Record.verify(signed().data, NETWORK)
    assert (record.author.hex(), record.key, record.body) == (AUTHOR.id, KEY, "hello")


def test_no_bit_can_be_changed():
    data = signed().data
    for bit in range(8 * len(data)):
        altered = (int.from_bytes(data) ^ 1 << bit).to_bytes(len(data))
        with pytest.raises(BadInput):
            Record.verify(altered, NETWORK)


@pytest.mark.parametrize("other", [Network("other"), Network(founders=frozenset([KEY]))])
def test_a_record_is_good_in_one_network(other):
    with pytest.raises(BadInput, match="bad signature"):
        Record.verify(signed(network=other).data, NETWORK)


def test_a_key_that_anyone_can_sign_for_is_refused():
    neutral_point = bytes([1]) + bytes(31)
    with pytest.raises(BadInput, match="bad signature"):
        Record.verify(neutral_point * 2 + bytes(32) + signed().data[96:], NETWORK)


def test_an_oversized_record_names_the_limit():
    with pytest.raises(OverLimit, match=f"{limits.RECORD_BYTES:,}"):
        signed(bytes(limits.RECORD_BYTES))


def test_a_time_far_ahead_names_the_clock():
    signed(time_ms=300_000).require_not_ahead(0, 300)
    with pytest.raises(BadInput, match="clock"):
        signed(time_ms=301_000).require_not_ahead(0, 300)


def test_a_key_file_is_private_and_kept(tmp_path):
    path = tmp_path / "new" / "key"
    assert Identity.open(path).id == Identity.open(path).id
    assert path.stat().st_mode & 0o777 == 0o600
    assert os.listdir(path.parent) == ["key"]  # noqa: PTH208


def test_a_damaged_key_file_is_not_replaced(tmp_path):
    (tmp_path / "key").write_text("junk")
    with pytest.raises(BadInput, match="Ed25519"):
        Identity.open(tmp_path / "key")
    assert (tmp_path / "key").read_text() == "junk"


@settings(derandomize=True, deadline=None)
@given(st.sampled_from(["localhost", "127.0.0.1", "::1"]), st.integers(0, 65_535))
def test_an_address_survives_being_written(host, port):
    assert Address.parse(str(Address(host, port))) == (host, port)


@pytest.mark.parametrize("text", ["", "host", ":1", "h:", "h:70000", "h:-1", "http://h:1", "h:²"])
def test_a_bad_address_is_named(text):
    with pytest.raises(BadInput, match="HOST:PORT"):
        Address.parse(text)
