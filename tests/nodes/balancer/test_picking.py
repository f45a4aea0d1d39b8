import asyncio
import math
import socket
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from random import Random

import pytest

from nodes import BadInput, BlockingClient, Client, NotFound, Unavailable
from nodes.balancer import picking
from overlay.runtime import CLOCK, now
from tests.harness import closed_port, identity, until


async def picks(client, count=200, seed=1, **options):
    random = Random(seed)
    return [await client.pick("apis", random=random, **options) for _ in range(count)]


@pytest.fixture
async def client(mesh):
    await mesh.grow(1)
    for rater in map(mesh.client, range(6)):
        await asyncio.gather(rater.rate("apis", "good", 0.9), rater.rate("apis", "bad", 0.1))
    return mesh.client(0)


async def test_it_prefers_the_best_and_a_seed_repeats_it(client):
    chosen = await picks(client)
    assert chosen.count("good") > 195
    chosen = await picks(client, explore=0.2)
    assert 10 < chosen.count("bad") < 30
    assert await picks(client, explore=0.2) == chosen != await picks(client, seed=2, explore=0.2)


async def test_a_model_without_intervals_serves_too(client):
    assert (await client.trust("apis", "good", model="ebay")).interval is None
    assert (await picks(client, model="ebay")).count("good") > 180


async def test_candidates_limit_the_choice_and_keep_their_spelling(client):
    chosen = Counter(await picks(client, among=["BAD ", "Unheard-of"]))
    assert chosen.keys() == {"BAD ", "Unheard-of"}
    assert chosen["Unheard-of"] > 150


async def test_before_any_feedback_it_needs_candidates(mesh):
    await mesh.grow(1)
    client = mesh.client()
    assert set(await picks(client, among={"a": 1, "b": 2})) == {"a", "b"}
    with pytest.raises(NotFound, match="apis"):
        await client.pick("apis")
    await client.register("apis", "first")
    assert await client.pick("apis") == "first"


async def test_picks_share_one_query_until_it_is_due(client, monkeypatch):
    asked = []

    async def rank(community):
        asked.append(community)
        return await client.rank(community)

    monkeypatch.setattr(picking, "_FRESH_SECONDS", 3_600)
    picker = picking.Picker(rank)
    await asyncio.gather(*(picker.pick("apis", None, 0, None, {}) for _ in range(50)))
    await picker.pick("APIs", None, 0, None, {})
    assert asked == ["apis"]


async def test_a_service_listed_later_is_found(client):
    await client.pick("apis")
    await client.register("apis", "new")

    async def found():
        return "new" in await picks(client, 50, explore=1)

    await until(found)


async def test_the_last_ranking_outlives_the_overlay(mesh, client, caplog):
    before = await picks(client)
    await mesh.stop(0)

    async def noticed():
        assert await picks(client) == before
        return "without a new ranking" in caplog.text

    await until(noticed)
    assert await picks(client) == before


@pytest.mark.parametrize("peers", [list, lambda: [closed_port()]])
async def test_with_no_overlay_only_candidates_can_be_picked(peers):
    async with Client(peers()) as client:
        assert set(await picks(client, among=("ab", "cd"))) == {"ab", "cd"}
        assert await client.pick("apis", among="only") == "only"
        with pytest.raises(Unavailable, match="no peer"):
            await client.pick("apis")


async def test_a_frozen_overlay_is_not_waited_for(caplog):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        async with Client(f"127.0.0.1:{silent.getsockname()[1]}") as client:
            assert set(await picks(client, among=["a", "b"])) == {"a", "b"}
            assert not caplog.text, "the query should still be under way"


@pytest.mark.parametrize("nodes_answer", [True, False])
async def test_a_first_pick_waits_for_as_long_as_the_nodes_answer(
    client, monkeypatch, nodes_answer
):
    ranking, answered = await client.rank("apis"), []

    async def distant_rank(_):
        await asyncio.sleep(0.2 if nodes_answer else 60)
        answered.append(True)
        return ranking

    monkeypatch.setattr(picking, "_PATIENCE_SECONDS", 0.02)
    picker = picking.Picker(distant_rank, Random(1), now if nodes_answer else lambda: -math.inf)
    await picker.pick("apis", ["good", "bad"], 0, None, {})
    assert bool(answered) is nodes_answer
    await picker.close()


async def test_the_client_tells_the_picker_when_a_node_was_last_heard(client):
    asked = now()
    await client.rank("apis")
    assert asked <= client._picker._heard_at() <= now()


async def test_threads_pick_at_once_from_the_same_ranking(mesh, client, monkeypatch):
    def picking_in_threads():
        with BlockingClient(mesh.addresses) as blocking, ThreadPoolExecutor(4) as threads:
            blocking.pick("apis", among=iter(["good", "bad"]))
            monkeypatch.delattr(picking.Picker, "pick")
            return Counter(threads.map(blocking.pick, ["apis"] * 200))

    monkeypatch.setattr(picking, "_FRESH_SECONDS", 3_600)
    assert (await asyncio.to_thread(picking_in_threads))["good"] > 180


@pytest.mark.parametrize("among", [None, ["good", "bad"]])
@pytest.mark.parametrize("weights", [{"success": 5}, {"success": 5, "score": 0}])
async def test_a_weight_on_an_unused_criterion_keeps_the_ranking(client, caplog, among, weights):
    assert await picks(client, among=among, weights=weights) == await picks(client, among=among)
    assert caplog.text.count("success") == 1


async def test_each_weight_applies_once_its_criterion_has_feedback(mesh, client):
    async def rate(good, bad):
        for rater in map(mesh.client, range(6)):
            await rater.rate("apis", "good", good)
            await rater.rate("apis", "bad", bad)

    async def favours(name):
        options = {"model": "mean", "weights": {"score": 0, "success": 50}}
        return (await picks(client, among=["good", "bad"], **options)).count(name) > 170

    await rate({"price": 0.1}, {"price": 0.9})
    assert await favours("bad")
    for _ in range(4):
        await rate({"price": 0, "success": 1}, {"price": 1, "success": 0})
    await until(lambda: favours("good"))


async def test_an_unknown_viewer_is_logged(client, caplog):
    assert await client.pick("apis", among=["good"], viewer="nobody") == "good"
    assert "no rater 'nobody'" in caplog.text


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"among": []}, "empty"),
        ({"among": 3}, "list of names"),
        ({"explore": 2}, "explore"),
        ({"random": 1}, "random.Random"),
        ({"colour": 1}, "no query option"),
        ({"among": ["a"], "model": "adaptiv"}, "no model 'adaptiv'"),
        ({"among": ["a"], "params": {"perod": 1}}, "no parameter 'perod'"),
        ({"among": ["a"], "model": "credibility", "params": {"period": "soon"}}, "soon"),
    ],
)
async def test_bad_arguments_are_named(given, message):
    async with Client() as client:
        with pytest.raises(BadInput, match=message):
            await client.pick("apis", **given)


async def test_an_unchanging_ranking_is_asked_for_ever_less_often(client):
    ranking, time, asked = await client.rank("apis"), 0, []

    async def rank(community):
        asked.append(time)
        return ranking

    CLOCK.set(lambda: time)
    picker = picking.Picker(rank)
    while (time := time + 0.5) < 80:
        await picker.pick("apis", None, 0, None, {})
        await asyncio.sleep(0)
    assert asked == [0.5, 2, 4.5, 9, 17.5, 34, 50.5, 67]


async def test_a_token_is_passed_on(mesh, client):
    asked, receipt = [], await mesh.client(1).rate("apis", "good", 1)

    async def rank(community, **options):
        asked.append(options["after"])
        return await client.rank(community, **options)

    assert await picking.Picker(rank).pick("apis", None, 0, None, {"after": receipt.token})
    assert asked == [[receipt.token]]


async def test_a_flood_of_listings_draws_no_more_traffic_than_one(client):
    await asyncio.gather(*(client.register("apis", f"spam {i}") for i in range(100)))
    assert (await picks(client)).count("good") > 150


async def test_a_newcomer_avoids_what_others_saw_fail(mesh):
    await mesh.grow(1)
    for other in map(mesh.client, range(3)):
        for name in ["up", "down"] * 10:
            with other.observe("apis", name) as call:
                if name == "down":
                    call.fail()
        await other.flush()
    assert (await picks(mesh.client("new"), among=["up", "down"])).count("down") <= 2


async def test_its_own_ratings_count_at_once(client):
    assert await client.pick("apis", among=["good", "other"])
    for _ in range(4):
        await client.rate("apis", "good", {"success": 0})
        await client.rate("apis", "other", {"success": 1})
    assert (await picks(client, among=["good", "other"])).count("good") <= 2


@pytest.mark.parametrize(
    ("overlay", "end"), [(True, "raise"), (False, "fail"), (False, "discard"), (False, "cancel")]
)
def test_traffic_settles_leaves_and_returns_in_a_tight_loop(processes, overlay, end):
    rates, random, luck = {"best": 0.99, "fair": 0.9, "poor": 0.5}, Random(1), Random(2)

    def call(broken=False):
        name = client.pick("apis", among=rates, random=random)
        with suppress(OSError, asyncio.CancelledError), client.observe("apis", name) as observed:
            if not (broken and name == "best"):
                if luck.random() > rates[name]:
                    raise OSError
            elif end in ("fail", "discard"):
                getattr(observed, end)()
            else:
                raise OSError if end == "raise" else asyncio.CancelledError
        return name

    if overlay:
        processes.grow(1)
    with BlockingClient(processes.addresses or closed_port(), identity("user")) as client:
        assert [call() for _ in range(1_000)][500:].count("best") > 450
        assert [call(broken=True) for _ in range(200)].count("best") <= 12
        assert [call() for _ in range(500)][400:].count("best") > 50
