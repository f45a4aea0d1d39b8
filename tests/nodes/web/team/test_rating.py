"""The rating form and its lists."""

import asyncio
import re

import pytest


def ids_in(page):
    return re.findall(r"correct=(\w+)", page)


async def test_a_rating_sent_twice_counts_once_and_is_corrected_in_its_place(office):
    manager, ana = office.manager, await office.rater("ana")
    await asyncio.gather(*(ana.rate("acme", {"quality": 2}, comment="Dnted") for _ in range(3)))
    *_, first = entries = await manager.entries("acme")
    assert len(entries) == 3 and first["scores"] == {"quality": 0.25}
    ranking = (await manager.get("/v1/communities/suppliers/services")).json()
    assert [service["raters"] for service in ranking["services"]] == [2, 2]
    assert ranking["scales"] == {"delivery": [1, 5], "quality": [1, 5]}

    supplier = await office.supplier("acme")
    assert "no longer" not in (await supplier.submit("feedback", text="Sorry", to=first["id"])).text
    for comment, score in ("Dented", 2), ("Dented", 3), ("", 3), ("Dented", 2):
        (id_,) = ids_in(await ana.page("rate"))
        for _ in range(2):
            saved = await ana.rate("acme", {"quality": score}, comment=comment, correct=id_)
            assert "is corrected" in saved.text
        _, _, entry = await manager.entries("acme")
        assert (entry["comment"] or "", entry["score"]) == (comment, (score - 1) / 4)
        assert entry["time"] == first["time"]
    assert "an earlier rating that is no longer shown" in await ana.page("service", service="acme")

    (id_,), ben = ids_in(await ana.page("rate")), await office.rater("Ben")
    assert (await ben.submit("withdraw-rating", id=id_, anyone="1")).status_code == 404
    assert (await ben.rate("acme", {"quality": 5}, correct=id_)).status_code == 404
    assert (await ben.get("/team/rate", params={"correct": id_})).status_code == 404
    assert ids_in((await ana.submit("withdraw-rating", id=id_)).text) == []
    assert len(await manager.entries("acme")) == 2

    # The browser's back button leads to the form of the withdrawn rating.
    await ben.rate("acme", {"quality": 1}, nonce="1")
    await ben.submit("withdraw-rating", id=ids_in(await ben.page("rate"))[0])
    assert len(ids_in((await ben.rate("acme", {"quality": 1}, nonce="1")).text)) == 1
    await manager.submit("withdraw-rating", id=ids_in(await ben.page("rate"))[0], anyone="1")
    assert len(await manager.entries("acme")) == 2


async def test_a_wrong_rating_is_refused_by_name_and_what_was_typed_is_kept(office):
    ana = await office.rater("Ana")
    for service, scores, comment, cause in [
        ("acme", {}, "Kept", "at least one score"),
        ("acme", {"price": 3}, "Kept", "at least one score"),
        ("acne", {"quality": 3}, "Kept", "from the list"),
        ("acme", {"quality": 6}, "Kept", "its scale is 1 to 5"),
        ("acme", {"quality": "nan"}, "Kept", "must be a number"),
        ("acme", {"quality": 3}, "x" * 2_001, "2,?000"),
    ]:
        refused = await ana.rate(service, scores, comment=comment)
        assert refused.status_code == 400
        assert re.search(f'role="alert">.*{cause}', refused.text)
        assert f">{comment}</textarea>" in refused.text
    assert len(await office.manager.entries("acme")) == 2


async def test_every_scale_gives_back_the_score_that_was_typed(empty_office):
    manager = empty_office.manager
    typed = {(1, 5): "4", (1, 10): "2", (0, 10): "0", (6, 1): "2", (-2, 2): "-1", (0, 1): "0.35"}
    typed |= {(0, 100): "99.97", (1, 7): "6", (500, 0): "120.5"}
    for place, (worst, best) in enumerate(typed):
        new = {"new-service": "Acme", "new-criterion": f"C{place}"}
        await manager.submit("lists", **new, worst=worst, best=best)
    ana = await empty_office.rater("Ana")
    page = (await ana.rate("acme", {f"c{i}": text for i, text in enumerate(typed.values())})).text
    assert re.findall(r"</bdi> <b>([^<]+)</b>", page) == list(typed.values())
    form = await ana.page("rate", correct=ids_in(page)[0])
    filled = re.findall(r'name="score:c\d" value="([^"]+)"(?: checked| min)', form)
    assert filled == list(typed.values())
    (entry,) = await manager.entries("acme")
    expected = [(float(text) - worst) / (best - worst) for (worst, best), text in typed.items()]
    assert list(entry["scores"].values()) == pytest.approx(expected, abs=5e-5)


async def test_the_lists_decide_what_is_offered_and_a_mistake_leaves_no_trace(office):
    manager, ana, scale = office.manager, await office.rater("Ana"), {"worst": 1, "best": 5}
    await ana.rate("bolt", {"delivery": 1})
    await manager.submit("lists", **{"new-service": "Cogg\r\n\r\nDyn"}, **scale)
    shown = {"shown-service": ["acme", "bolt", "cogg", "dyn"], "shown-criterion": ["delivery"]}
    saved = await manager.submit("lists", **shown, service=["acme", "dyn"], **scale)
    assert "Bolt" in saved.text and "Cogg" not in saved.text
    page = await ana.page("rate")
    assert re.findall(r'<option value="(\w+)"', page) == ["acme", "dyn"]
    assert set(re.findall(r'name="score:(\w+)"', page)) == {"quality"}
    assert "corrected" in (await ana.rate("bolt", {"delivery": 2}, correct=ids_in(page)[0])).text
    nothing_left = await manager.submit("lists", **{"shown-criterion": "quality"}, **scale)
    assert "at least one criterion" in nothing_left.text


async def test_the_first_manager_rates_under_a_name_of_their_choice(office):
    manager = office.manager
    await office.rater("Ana")
    assert "What is your name?" in await manager.page("rate")
    assert "has a link already" in (await manager.submit("name", name="Ana")).text
    assert "If you are <bdi>Ben</bdi>" in (await manager.submit("name", name="Benn")).text
    assert "You have 2 ratings" in (await manager.submit("name", name="Ben")).text
    await manager.rate("acme", {"quality": 1})
    assert [entry["name"] for entry in await manager.entries("acme")] == ["Ana", "Ben", "Ben"]
