import asyncio
import socket
from collections import Counter
from random import Random
from statistics import NormalDist

import pytest

from nodes import BadInput, Client, NotFound, Unavailable
from nodes.client import picking
from nodes.client.picking import Belief, choose
from tests.harness import closed_port, until


def shares(beliefs, explore, draws=20_000):
    random = Random(1)
    won = Counter(choose(beliefs, explore, random) for _ in range(draws))
    return [won[i] / draws for i in range(len(beliefs))]


async def picks(client, count=200, seed=1, **options):
    random = Random(seed)
    return [await client.pick("apis", random=random, **options) for _ in range(count)]


@pytest.fixture
async def client(mesh):
    await mesh.grow(1)
    for rater in map(mesh.client, range(6)):
        await asyncio.gather(rater.rate("apis", "good", 0.9), rater.rate("apis", "bad", 0.1))
    return mesh.client(0)


def test_a_service_wins_as_often_as_it_may_be_the_best():
    chance = 1 - (NormalDist(0.5, 0.25) - NormalDist(0.8, 0.05)).cdf(0)
    assert shares([Belief(0.8, 0.05), Belief(0.5, 0.25)], 0)[1] == pytest.approx(chance, abs=0.01)


def test_a_service_known_to_be_bad_keeps_its_share_of_the_floor():
    beliefs = [Belief(0.9, 0.01), Belief(0.1, 0.01)]
    assert shares(beliefs, 0) == [1, 0]
    assert shares(beliefs, 0.1)[1] == pytest.approx(0.05, abs=0.005)


async def test_it_prefers_the_best_and_a_seed_repeats_it(client):
    chosen = await picks(client)
    assert 180 < chosen.count("good") < 200
    assert await picks(client) == chosen != await picks(client, seed=2)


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
