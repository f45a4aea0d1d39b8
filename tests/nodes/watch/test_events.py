"""Which of the model's changes are news, given what the reader was last told."""

import pytest

from nodes.results import Answer, Change, Entry
from nodes.watch.events import Told, news_on

HIGH, LOW = 0.9, 0.4


def step(before, after, since):
    return Change(criterion="c", before=before, after=after, since=since, raters=3)


FALL = Told(change=step(HIGH, LOW, since=10), through=12)
RECOVERY = Told(change=step(LOW, HIGH, since=13), through=15)
FELL = [HIGH] * 10 + [LOW] * 3
"""A rating's time is its place in such a list."""


async def news(told, listed, ratings, score):
    async def entries():
        return [
            Entry(rater=f"r{time}", time=time, score=x, scores={"c": x}, credibility=None)
            for time, x in enumerate(ratings)
        ]

    undefined = dict.fromkeys(["direct", "indirect", "confidence", "risk"])
    fields = {"by_criterion": {"c": score}, "changes": [listed] if listed else []}
    answer = Answer(service="s", trust=score, raters=3, feedback=9, **undefined, **fields)
    return await news_on("c", answer, told, entries)


@pytest.mark.parametrize(
    ("told", "listed", "ratings"),
    [
        pytest.param(None, FALL.change, FELL, id="a first fall"),
        pytest.param(FALL, RECOVERY.change, FELL + [HIGH] * 3, id="a recovery"),
        pytest.param(FALL, step(LOW, 0.1, 13), FELL + [0.1] * 3, id="a further fall"),
        pytest.param(FALL, step(HIGH, LOW, 16), FELL + [HIGH] * 3 + [LOW] * 3, id="unseen return"),
        pytest.param(RECOVERY, step(HIGH, LOW, 16), FELL + [HIGH] * 3 + [LOW] * 3, id="a relapse"),
        pytest.param(RECOVERY, FALL.change, FELL + [HIGH] * 3 + [LOW] * 9, id="it was a blip"),
    ],
)
async def test_what_is_told(told, listed, ratings):
    assert await news(told, listed, ratings, listed.after) == listed


@pytest.mark.parametrize(
    ("told", "listed", "ratings", "score"),
    [
        pytest.param(None, step(LOW, HIGH, 5), [LOW] * 5 + [HIGH] * 5, HIGH, id="a rise alone"),
        *[
            pytest.param(FALL, step(0.85, 0.35, since), FELL + [LOW] * 9, LOW, id=f"since {since}")
            for since in range(7, 18)
        ],
        pytest.param(FALL, step(LOW, 0.6, 13), FELL + [0.6] * 3, 0.6, id="a small rise"),
        pytest.param(FALL, step(0.6, LOW, 16), FELL + [0.6] * 3 + [LOW] * 3, LOW, id="and its end"),
        pytest.param(FALL, None, FELL + [LOW] * 50, LOW, id="the fall has grown old"),
        pytest.param(FALL, None, FELL, 0.8, id="a fit misses the fall, which trust lags"),
        pytest.param(FALL, None, FELL + [LOW] * 50 + [HIGH] * 3, LOW, id="three lucky ratings"),
        pytest.param(FALL, step(0.1, HIGH, 3), FELL, LOW, id="an older rise shows instead"),
        pytest.param(RECOVERY, step(LOW, HIGH, 14), FELL + [HIGH] * 6, HIGH, id="the same rise"),
        pytest.param(RECOVERY, FALL.change, FELL + [HIGH] * 6, 0.7, id="the old fall shows again"),
    ],
)
async def test_what_is_not(told, listed, ratings, score):
    assert await news(told, listed, ratings, score) is None


@pytest.mark.parametrize("ratings", [FELL + [HIGH] * 50, [HIGH] * 10], ids=["slow", "retracted"])
async def test_a_recovery_that_the_model_does_not_list(ratings):
    found = await news(FALL, None, ratings, HIGH)
    assert (found.before, found.after, found.raters) == (LOW, pytest.approx(HIGH), 3)
