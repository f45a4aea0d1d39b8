import asyncio
import gc
import socket
import time
from contextlib import suppress

import pytest

from nodes import BadInput, Client, Unavailable, Unconfirmed
from nodes.balancer.observing import latency_score
from nodes.client import delivery
from nodes.session import Session
from overlay.network import Address
from tests.harness import closed_port, until

FAILED = {"success": 0, "latency": 0}


@pytest.fixture
async def client(mesh):
    await mesh.grow(1)
    return mesh.client()


@pytest.fixture
def written(monkeypatch):
    """The records that were acknowledged."""
    records, write = [], Session.write

    async def counting(session, community, record):
        copies = await write(session, community, record)
        records.append(record)
        return copies

    monkeypatch.setattr(Session, "write", counting)
    return records


def observe(client, count=1, service="a", **options):
    for _ in range(count):
        with client.observe("apis", service, **options):
            pass


async def scores(client):
    await client.flush()
    return [entry.scores for entry in (await client.history("apis", "a")).entries]


def test_the_latency_score_halves_at_slow():
    assert [latency_score(seconds, 2) for seconds in (0, 2, 6)] == [1, 0.5, 0.25]


async def test_a_call_is_rated_by_how_long_it_took(client):
    async with client.observe("APIs", "A", slow=0.02) as call:
        await asyncio.sleep(0.03)
    assert call.seconds > 0.02
    expected = {"success": 1, "latency": 0.02 / (0.02 + call.seconds)}
    assert await scores(client) == [pytest.approx(expected, abs=1e-4)]


async def test_failures_pass_through_and_earn_no_latency(client):
    error = KeyError("the caller's own")
    with pytest.raises(KeyError) as plain, client.observe("apis", "a"):
        raise error
    with pytest.raises(KeyError) as awaited:
        async with client.observe("apis", "a"):
            raise error
    with client.observe("apis", "a") as call:
        call.fail()
    with pytest.raises(TimeoutError):
        async with client.observe("apis", "a"), asyncio.timeout(0):
            await asyncio.Event().wait()
    assert plain.value is awaited.value is error
    assert await scores(client) == [FAILED] * 4


async def test_cancelled_interrupted_and_discarded_calls_are_not_rated(client):
    with pytest.raises(TimeoutError):
        async with asyncio.timeout(0), client.observe("apis", "a"):
            await asyncio.Event().wait()
    with pytest.raises(KeyboardInterrupt), client.observe("apis", "a"):
        raise KeyboardInterrupt
    with pytest.raises(ValueError, match="mine"), client.observe("apis", "a") as call:
        call.discard()
        raise ValueError("mine")
    assert await client.flush() == delivery.Delivery(sent=0, waiting=0, dropped=0, error=None)


async def test_only_the_named_errors_are_the_services(client):
    for error in [OSError(28, "No space left on device")] * 5 + [ConnectionResetError()]:
        with pytest.raises(type(error)), client.observe("apis", "a", errors=ConnectionError):
            raise error
    assert await scores(client) == [FAILED]


async def test_the_latency_can_end_before_the_block(client):
    with client.observe("apis", "a") as call:
        call.answered(3)
    assert await scores(client) == [{"success": 1, "latency": 0.25}]


@pytest.mark.parametrize(("rollup", "records"), [(True, 1), (False, 3)])
async def test_they_are_sent_unasked_and_in_batches(client, written, rollup, records):
    observe(client, 1_500, rollup=rollup)
    await until(lambda: len(written) == records)
    await asyncio.to_thread(observe, client, rollup=rollup)
    await until(lambda: len(written) == records + 1)
    assert (await client.trust("apis", "a")).feedback == 1_501


async def test_closing_sends_what_waits_and_the_client_can_be_used_again(client):
    for total in 3, 6:
        observe(client, 3)
        await client.close()
        assert (await client.trust("apis", "a")).feedback == total


@pytest.mark.parametrize("rollup", [True, False])
async def test_a_lost_acknowledgement_does_not_count_twice(client, monkeypatch, rollup):
    write = Session.write

    async def unheard(*args):
        await write(*args)
        raise Unavailable("the reply was lost")

    with monkeypatch.context() as patch:
        patch.setattr(Session, "write", unheard)
        observe(client, 3, rollup=rollup)
        assert (await client.flush()).waiting == 3
    observe(client, 2, rollup=rollup)  # So that the second record differs from the first.
    assert (await client.flush()).sent == 5
    assert (await client.trust("apis", "a")).feedback == 5


@pytest.mark.parametrize("rollup", [True, False])
async def test_what_a_replica_may_have_is_never_called_dropped(client, monkeypatch, rollup):
    monkeypatch.setattr(delivery, "MOST_WAITING", 3)
    monkeypatch.setattr(delivery, "_GATHER_SECONDS", 600)  # So that only a flush sends.
    write = Session.write

    async def taken_by_one(*args):
        await write(*args)
        raise Unconfirmed("one replica took it", BadInput("the others refused it"))

    async def refused(*_):
        raise BadInput("that replica is down, and the others refuse it")

    for stand_in in taken_by_one, refused:
        with monkeypatch.context() as patch:
            patch.setattr(Session, "write", stand_in)
            observe(client, 3, rollup=rollup)
            outcome = await client.flush()
        assert outcome.waiting >= (await client.trust("apis", "a")).feedback == 3
    outcome = await client.flush()
    assert (outcome.sent, outcome.waiting) == ((await client.trust("apis", "a")).feedback, 0)
    assert outcome.sent + outcome.dropped == 6


async def test_the_newest_outlast_an_outage_and_keep_their_times(mesh, monkeypatch, caplog):
    monkeypatch.setattr(delivery, "MOST_WAITING", 5)
    monkeypatch.setattr(delivery, "_RETRY_SECONDS", 0.05)
    address = closed_port()
    client = mesh.client(peers=[address])
    observe(client, 4, "old", rollup=False)
    observe(client, 5, rollup=False)
    observed_by = time.time()
    for _ in range(2):
        totals = await client.flush()
        assert (totals.sent, totals.waiting, totals.dropped) == (0, 5, 4)
    assert caplog.text.count("no peer answered") == 1
    await mesh.start(0, listen=Address.parse(address))
    history = await until(lambda: client.history("apis", "a"))
    assert [entry.time <= observed_by for entry in history.entries] == [True] * 5
    assert not await client.is_listed("apis", "old")


async def test_what_is_refused_for_good_does_not_hold_up_the_rest(client, monkeypatch):
    ahead = time.time_ns() + 3_600 * 10**9
    with monkeypatch.context() as patch:
        patch.setattr(time, "time_ns", lambda: ahead)
        observe(client)
    refused = await client.flush()
    assert (refused.dropped, refused.waiting) == (1, 0)
    assert "clock" in refused.error
    observe(client)
    assert await client.flush() == delivery.Delivery(sent=1, waiting=0, dropped=1, error=None)


@pytest.mark.parametrize("peers", ["", "not an address"])
async def test_having_no_peer_never_reaches_the_caller(peers, monkeypatch, caplog):
    monkeypatch.setenv("TRUSTMESH_PEERS", peers)
    async with Client() as client:
        observe(client)
    assert "not reaching the overlay" in caplog.text


async def test_closing_gives_up_on_a_frozen_overlay(monkeypatch, caplog):
    monkeypatch.setattr(delivery, "FLUSH_SECONDS", 0.05)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        async with Client(f"127.0.0.1:{silent.getsockname()[1]}") as client:
            observe(client, 2)
            assert (await client.flush(0.05)).error == "the overlay did not answer in 0.05 s"
    assert caplog.messages == ["observations left unsent: 2"]


async def test_a_call_that_ends_after_the_client_is_closed_is_unharmed(client, written):
    with suppress(KeyError), client.observe("apis", "a"):
        await client.close()
        raise KeyError
    assert (await client.flush()).sent == len(written) == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"service": " "}, "empty"),
        ({"slow": 0}, "slow"),
        ({"criterion": "Latency"}, "latency"),
        ({"errors": [OSError]}, "exception class"),
    ],
)
def test_bad_arguments_are_named_before_the_call(options, message):
    with pytest.raises(BadInput, match=message):
        observe(Client(), **options)


@pytest.mark.parametrize("rollup", [True, False])
async def test_a_flush_that_is_cancelled_at_once_leaves_no_warning(client, rollup, recwarn):
    observe(client, rollup=rollup)
    flushing = asyncio.create_task(client.flush())
    await asyncio.sleep(0)
    flushing.cancel()
    await asyncio.wait([flushing])
    del flushing
    assert (await client.flush()).sent == 1
    gc.collect()
    assert not [each for each in recwarn if "never awaited" in str(each.message)]
