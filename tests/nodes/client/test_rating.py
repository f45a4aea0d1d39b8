"""Rating on a scale of one's own, and typing mistakes: the warning, and taking one back."""

import asyncio
import math

import pytest

from nodes import BadInput, FileOptions
from nodes.community.spelling import near_names
from nodes.community.values import entry_steps
from tests.harness import cli, cli_json

SHEET = "rater,service,Quality,Delivery\nAna,Alder,5,4\nAna,Birch,2,3\nBo,Alder,4,4\nBo,Birch,3,1\n"


@pytest.fixture
async def buyer(mesh, tmp_path):
    """In a community that was imported on a scale of 1 to 5."""
    await mesh.grow(1)
    (tmp_path / "sheet.csv").write_text(SHEET)
    await mesh.client().import_file("c", tmp_path / "sheet.csv", FileOptions(scale=(1, 5)))
    return mesh.client("buyer")


@pytest.mark.parametrize(
    ("scores", "scale", "steps"),
    [
        (4, (1, 5), {"score": 7_500}),
        ("-1", [-2, 2], {"score": 2_500}),
        ({"ms": 200, "Help": 5}, {"MS": (2000, 0), "*": (1, 5)}, {"ms": 9_000, "help": 10_000}),
        ({"stars": 1, "up": 1}, {"stars": (1, 5)}, {"stars": 0, "up": 10_000}),
    ],
)
def test_scores_are_read_on_their_scale(scores, scale, steps):
    assert entry_steps(scores, scale) == steps


@pytest.mark.parametrize("scale", [(3, 3), (1, math.inf), (1, math.nan), "15", 5, (1, 2, 3), ()])
def test_a_scale_needs_two_different_ends(scale):
    with pytest.raises(BadInput, match="two different numbers"):
        entry_steps(3, scale)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        *[(typo, ["Alder"]) for typo in ("aldr", "adler", "allder", "älder", "alder ltd")],
        ("eml", ["Elm"]),
        ("cobalt", ["Cobalt Freight"]),
        ("cobaltfreight", ["Cobalt Freight"]),
        ("mirror 1", ["mirror-1"]),
        *[(new, []) for new in ("mirror-2", "birch", "fir", "dunen freight", "...")],
    ],
)
def test_near_names(typed, meant):
    assert near_names(typed, ["Alder", "Elm", "Cobalt Freight", "mirror-1"]) == meant


async def test_ratings_give_a_community_their_scale_unless_an_import_has(mesh, buyer):
    await asyncio.gather(
        *(buyer.rate("own", "a", stars, scale=(1, 5)) for stars in (4, 5)),
        buyer.rate("own", "a", 10, scale=(0, 10)),
        buyer.rate("own", "a", 0.5),
        buyer.rate("c", "Alder", {"Quality": 9}, scale=(0, 10)),
    )
    history = await buyer.history("own", "a", verify=True)
    assert sorted(entry.score for entry in history.entries) == [0.5, 0.75, 1, 1]
    assert history.scales == {"score": [1, 5]}
    assert (await buyer.rank("c")).scales == {"delivery": [1, 5], "quality": [1, 5]}
    with pytest.raises(BadInput, match=r"is 0, outside the range 1\.\.5"):
        await buyer.rate("own", "a", 0, scale=(1, 5))


async def test_a_retracted_mistake_leaves_no_trace(mesh, buyer):
    async def seen():
        reader = mesh.client("reader")
        report = await reader.report("c", at=4e9, verify=True)
        return report, await reader.rank("c", at=4e9), (await reader.communities()).communities

    before = await seen()
    mistakes = [("Aldr", {"Quality": 4}), ("Alder", {"Qualty": 40}), ("Birch", 3)]
    for service, scores in mistakes:
        receipt = await buyer.rate("c", service, scores, scale=(0, 100))
        assert await seen() != before
        await buyer.retract("c", receipt.id)
        assert await seen() == before
        assert (await buyer.preview_rating("c", service, scores, scale=(0, 100))).warnings

    await buyer.register("c", "Cedar")
    await buyer.retract("c", (await buyer.rate("c", "Cedar", 1)).id)
    await buyer.rate("c", "Aldr", {"Quality": 1})
    assert {a.service for a in (await buyer.rank("c")).services} >= {"cedar", "aldr"}


async def test_the_command_warns_of_likely_mistakes(mesh, buyer):
    async def warnings(*rating, **scale):
        return (await buyer.preview_rating("c", *rating, **scale)).warnings

    assert await warnings("ALDER", {"quality": 0.25}) == []
    assert await warnings("Cedar", {"Price": 1}, scale=(1, 5)) == []
    assert "the others here rate 'Delivery', 'Quality'" in (await warnings("Alder", 0.5))[0]
    assert "1 is read on 0 to 1, and counts as 5.00" in (await warnings("Alder", {"Quality": 1}))[0]

    rate = "rate", "--peer", mesh.addresses[0], "c"
    done = await asyncio.to_thread(cli_json, *rate, "Aldr", "Qualty=4", "--scale=1:5")
    assert done["warnings"] == [
        "'Aldr' is a new service here; did you mean 'Alder'?",
        "'Qualty' is a new criterion here; did you mean 'Quality'?",
    ]
    assert (await buyer.history("c", "aldr")).entries[0].scores == {"qualty": 0.75}
    assert "--scale=1:5" in cli(*rate, "Alder", "Quality=4", status=2).stderr


@pytest.mark.parametrize("model", ["adaptive", "credibility", "entropy", "evidence", "fuzzy"])
async def test_indirect_trust_needs_another_rater(mesh, model):
    await mesh.grow(1)
    client = mesh.client()
    await client.rate("c", "mine", 0.9)
    await client.register("c", "unrated")
    await mesh.client("other").rate("c", "theirs", 0.9)
    ranking = await client.rank("c", model=model)
    assert [a.service for a in ranking.services if a.indirect is not None] == ["theirs"]
