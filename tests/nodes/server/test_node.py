"""A node's caches and fits: what they may cost, and that they never cost an entry."""

import asyncio
import threading
from contextlib import suppress
from random import Random

import pytest

from nodes import TrustmeshError
from nodes.community import kinds
from nodes.community.answers import FittedModel
from nodes.server import compute_pool, fit_cache
from overlay import limits
from overlay.records import Record
from tests.fuzzing import mutate_value
from tests.harness import settled, until


@pytest.fixture
async def client(mesh):
    await mesh.start(0)
    for number in range(3):
        await mesh.client(number).rate("c", "s", 0.9)
    await mesh.client().rate("c", "t", 0.5)
    await mesh.client().trust("c", "s")
    return mesh.client()


@pytest.fixture
def costly_fits(monkeypatch):
    monkeypatch.setattr(compute_pool, "_COSTLY_SECONDS", -1)
    monkeypatch.setattr(fit_cache, "_REFRESH_SECONDS", 1e9)


async def test_a_provisional_answer_counts_every_write(mesh, client, costly_fits, monkeypatch):
    before = await client.trust("c", "s")
    for number in 1, 7, 7:
        await mesh.client(number).rate("c", "s", 0)
    answer = await client.trust("c", "s")
    assert (answer.provisional, answer.feedback, answer.raters) == (True, 6, 4)
    assert answer.trust < before.trust
    monkeypatch.setattr(fit_cache, "_REFRESH_SECONDS", 0)

    async def exact():
        return not (await client.trust("c", "s")).provisional

    await until(exact)


@pytest.mark.parametrize(
    "write",
    [
        lambda c: c.rate("c", "new service", 1),
        lambda c: c.rate("c", "s", {"new criterion": 1}),
        lambda c: c.vouch("c", "00" * 20, -1),
        lambda c: c.register("c", "t", provider=True),
    ],
)
async def test_what_a_fit_cannot_take_in_is_refitted(client, costly_fits, write):
    await write(client)
    assert not (await client.trust("c", "s")).provisional


async def test_a_provisional_answer_counts_a_resent_entry_once(mesh, client, costly_fits):
    fitted = await client.rate("c", "s", 0)
    assert (await client.trust("c", "s", explain=True)).feedback == 4
    for _ in range(3):
        for id_, score in (fitted.id, 0), ("00" * 8, 1):
            await client.rate("c", "s", score, id=id_)
            await mesh.client(1).rate("c", "s", 1, id="00" * 8)
        answer = await client.trust("c", "s")
        assert (answer.provisional, answer.feedback) == (True, 6)
    earlier = kinds.Batch.of([kinds.OwnEntry("t", 5, {"score": 0}, bytes.fromhex(fitted.id))])
    await client._session.write("c", await client._session.sign("c", earlier, 5))
    answer = await client.trust("c", "s")
    assert (answer.provisional, answer.feedback) == (False, 5)


async def test_a_record_stored_during_a_load_is_added_once(mesh, client):
    key, node = kinds.community_key("c"), mesh.nodes[0]
    batch = kinds.Batch.of([kinds.OwnEntry("s", 5, {"score": 0}, bytes(8))])
    record = await client._session.sign("c", batch, 5)
    node.handlers.cache.dropped(key)
    _, loaded = await asyncio.gather(
        node.peer.store.add([record]), node.handlers.cache.community(key)
    )
    assert len(loaded.ledger) == 5


async def test_own_feedback_counts_at_once(mesh, client, costly_fits):
    for viewer in client, mesh.client("newcomer"):
        await viewer.rate("c", "s", 0.1)
        assert (await viewer.trust("c", "s")).direct < 0.5


async def test_a_query_for_a_given_time_is_always_exact(client, costly_fits):
    await client.rate("c", "s", 0)
    assert (await client.trust("c", "s")).provisional
    assert not (await client.trust("c", "s", at=4e9)).provisional


async def test_a_long_fit_holds_up_neither_other_communities_nor_heartbeats(mesh, monkeypatch):
    await mesh.grow(3)
    client, release, fits = mesh.client(), threading.Event(), []
    fit = FittedModel.__init__

    def held(self, name, *args):
        if name == "slow":
            fits.append(name)
            release.wait(60)
        fit(self, name, *args)

    monkeypatch.setattr(FittedModel, "__init__", held)
    await client.rate("slow", "s", 1)
    slow = asyncio.gather(*(client.trust("slow", "s") for _ in range(10)))
    try:
        await until(lambda: fits)
        await client.rate("quick", "s", 1)
        assert (await client.trust("quick", "s")).feedback == 1
        assert (await client.status()).peers == 2 and not slow.done()
    finally:
        release.set()
    assert {answer.feedback for answer in await slow} == {1}
    assert len(fits) <= 3


async def test_communities_beyond_the_cache_are_loaded_again(mesh, client, monkeypatch):
    monkeypatch.setattr(limits, "LOADED_COMMUNITIES", 2)
    for count in 1, 2:
        for name in "vwxyz":
            await client.rate(name, "s", 1)
            assert (await client.trust(name, "s")).feedback == count
    assert len(mesh.nodes[0].handlers.cache) == 2


async def test_a_full_shard_names_its_limit(client, monkeypatch):
    monkeypatch.setattr(limits, "SHARD_BYTES", 900)
    with pytest.raises(TrustmeshError, match="limit of 900 bytes"):
        await client.rate("c", "s", 1)


async def test_a_full_shard_takes_resends_and_some_retractions(mesh, client, monkeypatch):
    key, store = kinds.community_key("c"), mesh.nodes[0].peer.store
    receipts = [await client.rate("c", "s", 0) for _ in range(6)]
    monkeypatch.setattr(limits, "SHARD_BYTES", store.shard(key).size)
    assert await client._session.overlay.put(Record.parse((await store.page(key, b""))[0])) == 1
    await client.retract("c", receipts[0].id)
    assert (await client.trust("c", "s")).feedback == 8
    monkeypatch.setattr(limits, "SHARD_BYTES", store.shard(key).size // 2)
    with pytest.raises(TrustmeshError, match="at its limit"):
        await client.retract("c", receipts[1].id)


async def test_a_replica_stops_copying_an_oversized_shard(mesh, client, monkeypatch):
    await mesh.grow(3)
    await settled(client, "c", 4)
    key, source, copier = kinds.community_key("c"), mesh.nodes[0].peer, mesh.nodes[1].peer
    monkeypatch.setattr(limits, "SHARD_BYTES", 5_000)
    listing = kinds.Listing("s", "u" * 2_000, "", False)
    records = [await client._session.sign("c", listing, time_ms) for time_ms in range(6)]
    await source.store.add(records[:3])
    await until(lambda: copier.store.shard(key).size > limits.SHARD_BYTES)
    await source.store.add(records[3:])
    with pytest.raises(TrustmeshError, match="limit of 10,000 bytes"):
        await copier.reconciler.pull(key, source.me)
    assert copier.store.shard(key).size <= 10_000


async def test_fuzzed_requests_get_errors_that_name_a_cause(mesh, client, caplog):
    random, key, node = Random(1), kinds.community_key("c"), mesh.nodes[0]
    options = {
        "model": "beta",
        "params": {},
        "weights": {"score": 1},
        "at": 2e9,
        "viewer": "0" * 40,
    }
    requests = [
        *(["trust", "c", options, "s", True], ["history", "c", options, "s"]),
        *(["rank", "c", options, 0, 1], ["raters", "c", options, 0, None]),
        *(["listed", "c", "s"], ["rater", "c", "0" * 40], ["tag", "c", bytes(8)]),
        *(["entry", "c", bytes(8)], ["imports", "c"], ["authors", "c", bytes(8)]),
        *(["answerable", "c", "s", bytes(8)], ["overview", 1], ["report", "c", options, 1, "UTC"]),
        *(["summary", "c"], ["exists", "c"], ["holding", "c"], ["find", key], ["put", b"x"]),
        *(["read", key, b"", True], ["poll", key, [bytes(16)]], ["survey", key, ["a", "b0"]]),
        *(["fetch", key, [bytes(32)]], ["offer", [[key, bytes(16)]]]),
    ]
    for _ in range(3_000):
        op, *args = random.choice(requests)
        args = mutate_value(args, random)
        with suppress(TrustmeshError):
            await client._session.overlay.hedger.transport.call(node.peer.me, op, args, 30)
    assert not caplog.text
    assert (await client.trust("c", "s")).feedback == 3


async def test_a_small_community_does_not_evict_one_that_overfills_the_cache(mesh, client):
    cache = mesh.nodes[0].handlers.cache
    large = await cache.community(kinds.community_key("c"))
    large.ledger._other_bytes = 2 * limits.CACHE_BYTES
    for name in "vwxyz":
        await client.rate(name, "s", 1)
        await client.trust(name, "s")
    assert len(cache) == 6 and await cache.community(kinds.community_key("c")) is large


async def test_heavy_fits_hold_up_no_small_one_and_are_dropped_if_abandoned(
    mesh, client, monkeypatch
):
    monkeypatch.setattr(compute_pool, "_HEAVY_ENTRIES", 2)
    release, begun, fit = threading.Event(), [], FittedModel.__init__

    def held(self, name, snapshot, method, until):
        if name == "c":
            begun.append(method.model)
            release.wait(60)
        fit(self, name, snapshot, method, until)

    monkeypatch.setattr(FittedModel, "__init__", held)
    community = await mesh.nodes[0].handlers.cache.community(kinds.community_key("c"))
    leaver = mesh.client("leaver")
    models = "mean", "beta", "ebay", "eigentrust"
    asked = asyncio.gather(*(leaver.rank("c", model=m) for m in models), return_exceptions=True)
    try:
        await until(lambda: len(begun) == 2 and len(community._fitting) == 4)
        await client.rate("small", "s", 1)
        assert (await client.trust("small", "s")).feedback == 1
        asked.cancel()
        await leaver.close()
        await until(lambda: not any(fitted.waiters for fitted in community._fitting.values()))
    finally:
        release.set()
    await until(lambda: not community._fitting)
    assert len(begun) == 2
