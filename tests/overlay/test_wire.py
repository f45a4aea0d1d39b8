from contextlib import suppress
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from overlay import wire
from overlay.errors import BadInput, OverLimit, Refused
from overlay.network import Network
from overlay.records import Record
from overlay.transport.handshake import Greeting
from tests.fuzzing import mutate_bytes, mutate_value
from tests.harness import identity

values = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.text() | st.binary(),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(), inner, max_size=4),
)


def frames_in(chunks, limit=1 << 20):
    reader, frames = wire.FrameReader(limit), []
    for chunk in chunks:
        reader.feed(chunk)
        while (frame := reader.take()) is not None:
            frames.append(frame)
    return frames


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.lists(values, max_size=3), max_size=4), st.integers(1, 50))
def test_frames_come_out_whole_however_the_stream_is_cut(frames, size):
    stream = b"".join(map(wire.frame, frames))
    assert frames_in(stream[at : at + size] for at in range(0, len(stream), size)) == frames


def test_a_frame_over_the_limit_is_refused_on_its_header():
    with pytest.raises(OverLimit, match="limit of 100"):
        frames_in([(101).to_bytes(4)], limit=100)


@pytest.mark.parametrize("body", [b"\x91" * 5_000, b"\xdd\xff\xff\xff\xff", b"\x81\x90\x01", b""])
def test_hostile_msgpack_is_bad_input(body):
    with pytest.raises(BadInput):
        frames_in([len(body).to_bytes(4) + body])


def test_fuzzed_frames_are_read_or_refused():
    random, refused = Random(1), 0
    stream = wire.frame([1, "put", [b"x" * 30, {"a": 1.5}]]) * 2
    for _ in range(20_000):
        try:
            frames_in([mutate_bytes(stream, random)])
        except BadInput:
            refused += 1
    assert 5_000 < refused < 20_000


def test_no_fuzzed_record_verifies():
    random, network = Random(2), Network()
    data = Record.sign(identity(1), network, bytes(20), "note", 5, ["a", {"b": b"c"}]).data
    accepted = set()
    for _ in range(5_000):
        with suppress(BadInput):
            accepted.add(Record.verify(mutate_bytes(data, random), network).data)
    assert accepted <= {data}


def test_no_fuzzed_hello_proves_another_id():
    random, dialer, listener = Random(3), identity("dialer"), identity("listener").public_key
    greeting = Greeting(Network(), "127.0.0.1:1", 0, bytes(32))
    hello, ids = greeting.hello(dialer, listener, "127.0.0.1:2"), set()
    for _ in range(3_000):
        with suppress(BadInput, Refused):
            Greeting.from_wire(mutate_value(greeting.to_wire(), random))
        with suppress(BadInput, Refused):
            ids.add(greeting.check_hello(mutate_value(hello, random), listener).id.hex())
    assert ids == {dialer.id}
