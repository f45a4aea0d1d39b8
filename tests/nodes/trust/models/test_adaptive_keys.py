"""The two promises about keys, over seeded communities and attacks of every size."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from nodes.lab.attacker import Attacker, Plan
from nodes.trust import Feedback, View, fit
from nodes.trust.model import Arrivals
from nodes.trust.models.adaptive import memory
from tests.nodes.trust.models.adaptive_communities import (
    DAY,
    END,
    QUALITY,
    START,
    Community,
    crowd,
    fakes,
    forged,
    inverted,
)

ADAPTIVE = partial(fit, "adaptive")
TARGET = 0
SERVICES = 6


def random_community(rng):
    """From 3 to 300 raters, on one to three criteria. The target may have changed on the way."""
    raters, criteria = int(np.exp(rng.uniform(np.log(3), np.log(300)))), rng.integers(1, 4)
    rounds = rng.choice([1, 1, 4]) if raters < 60 else 1
    rater, service = (each.ravel() for each in np.mgrid[:raters, :SERVICES, :rounds][:2])
    moment = rng.random(len(rater))
    level = rng.uniform(0.1, 0.95, (SERVICES, criteria))[service]
    if rng.random() < 0.3:
        level[(service == TARGET) & (moment > rng.uniform(0.3, 0.95))] = rng.random(criteria)
    graded = np.clip(level + rng.normal(0, rng.choice([0.03, 0.1, 0.2]), level.shape), 0, 1)
    scores = [graded, np.round(4 * graded) / 4, 1.0 * (rng.random(level.shape) < level)][
        rng.integers(3)
    ]
    if rng.random() < 0.3:
        scores[:, 1:][rng.random(scores[:, 1:].shape) < 0.4] = np.nan
    return Feedback.arrange(
        raters=[f"rater-{i}" for i in range(raters)],
        services=[f"service-{i}" for i in range(SERVICES)],
        criteria=[f"criterion-{i}" for i in range(criteria)],
        rater=rater,
        service=service,
        time=START + moment * 100 * DAY,
        scores=scores,
    )


def ordinary_plan(rng):
    """Keys that agree with the others everywhere but on the target."""
    return Plan(
        score=rng.choice([0.0, 1.0]),
        date=rng.choice([-0.1, 0.5, 0.9, 1.0, 1.0]),
        spread=rng.random() < 0.3,
        repeats=rng.choice([1, 1, 5]),
        record=rng.choice([0, 3, 5, 5]),
    )


def with_keys(feedback, keys, plan, name):
    attacked = Attacker(partial(fit, "mean"), feedback, TARGET).forge(keys, plan)
    return replace(attacked, raters=[each.replace("attacker", name) for each in attacked.raters])


def ask(feedback):
    return ADAPTIVE(feedback).services(View(feedback.time[-1]), np.array([TARGET]))


def say_and_other_voices(feedback, is_key):
    """The keys' share of the weight behind the target's trust, and the other raters' voices."""
    assessment = ADAPTIVE(feedback).answers.community.common
    ballots, part = assessment.ballots.on(np.array([TARGET])), assessment.part[TARGET]
    weight = memory.counted(ballots, memory.least_weight(ballots, assessment.least_share), 0)
    importance, keys = ballots.sum(ballots.voice) * part, is_key[ballots.rater]
    say = (importance * ballots.mean(weight, keys)).sum() / importance.sum()
    return say, (ballots.sum(ballots.voice * ~keys) * part).sum()


@pytest.mark.parametrize("seed", range(40))
def test_k_keys_have_at_most_4k_over_n_plus_k_of_the_say(seed):
    rng = np.random.default_rng(seed)
    feedback = random_community(rng)
    raters = len(feedback.raters)
    keys = int(rng.integers(1, raters // 3 + 1))
    plan = replace(
        ordinary_plan(rng),
        count=rng.choice([1, 10**9]),
        frames=True,
        contradicts=rng.choice([0, 1, 3]),
        shifts=rng.choice([-0.3, 0, 0.3]),
    )
    attacked = with_keys(feedback, keys, plan, "attacker")
    say, others = say_and_other_voices(attacked, np.char.startswith(attacked.raters, "attacker"))
    assert say <= 4 * keys / (others + keys) + 1e-9
    assert others >= (raters if np.isfinite(feedback.scores).all() else 0.75 * raters) - 1e-6


def move_by_fewer_than_the_margin(seed):
    """Half the communities are under attack already."""
    rng = np.random.default_rng(seed)
    feedback, plan = random_community(rng), ordinary_plan(rng)
    if rng.random() < 0.5:
        feedback = with_keys(
            feedback, int(rng.integers(len(feedback.raters) // 4 + 1)) + 1, plan, "a"
        )
    before = ask(feedback)
    if before.margin[0] == 1:
        return 0
    plans = plan, ordinary_plan(rng), Plan(1 - plan.score)
    after = (ask(with_keys(feedback, before.margin[0] - 1, each, "b")) for each in plans)
    return max(abs(each.trust[0] - before.trust[0]) for each in after)


def test_fewer_keys_than_the_margin_move_trust_by_at_most_015():
    moves = np.array([move_by_fewer_than_the_margin(seed) for seed in range(100)])
    assert moves.max() <= 0.15
    assert np.count_nonzero(moves) > 25, "a margin of 1 says nothing, so it must not be the rule"


@pytest.mark.parametrize("dissenters", [0, 2, 19, 20, 40])
def test_the_margin_of_400_raters_is_true_and_worth_stating(dissenters):
    honest = crowd(size=400)
    before = Community(honest + forged(dissenters)).ask("acme")
    after = Community(honest + forged(dissenters + before.margin[0] - 1)).trust("acme")
    assert before.trust - after <= 0.15
    assert before.margin >= (20 if dissenters == 0 else 3 if dissenters <= 20 else 1)


@pytest.mark.parametrize("size", [12, 40, 100])
def test_there_is_no_cliff(size):
    honest = crowd(size=size)
    trust = [Community(honest + forged(keys)).trust("acme") for keys in range(size // 2 + 3)]
    assert np.abs(np.diff(trust)).max() <= 0.9 * 4 / size
    assert trust[-1] < 0.1, "enough raters with records do make a change"


@pytest.mark.parametrize("count", [10, 2_000])
@pytest.mark.parametrize(("friends", "weight"), [(1, 1), (5, 1), (5, 0.5), (19, 1)])
def test_outsiders_move_a_viewer_by_at_most_one_over_its_circle_plus_one(count, friends, weight):
    vouches = [("me", f"honest-{i}", weight) for i in range(friends)]
    before, after = Community(crowd(), vouches), Community(crowd() + forged(count), vouches)
    assert 0 <= before.trust("acme", "me") - after.trust("acme", "me") <= 1 / (friends * weight + 1)


@pytest.mark.parametrize("weight", [0.01, 0.1, 0.5, 1])
def test_a_vouch_has_an_effect_in_line_with_its_weight(weight):
    community = Community([*crowd(), ("rival", "acme", 0, END)], [("me", "rival", weight)])
    assert community.trust("acme", "me") == pytest.approx(community.trust("acme") / (weight + 1))


def test_a_faint_vouch_is_lost_among_a_viewers_own_imports():
    rows = [*crowd(size=5), ("rival", "acme", 0, END)]
    community = Community(rows, [("key", "rival", 0.1)], imports={"key": "honest"})
    assert community.trust("acme", "key") == pytest.approx(0.9, abs=0.07)


def changed_crowd():
    """200 raters before acme got worse, and 30 after."""
    return crowd(size=200, days=(0, 80)) + crowd("later", 30, {**QUALITY, "acme": 0.1}, (80, 100))


def test_a_flood_neither_makes_a_change_nor_undoes_one():
    for honest in (crowd(size=700), changed_crowd()):
        before = Community(honest).trust("acme")
        flooded = Community(
            honest + fakes(3_000, "acme", before < 0.5), imports={"key": ("h", "l")}
        )
        assert flooded.trust("acme") == pytest.approx(before, abs=0.05)


def test_a_flood_gives_no_say_back_to_the_outliers_that_it_joins():
    strays = crowd("stray", 7, {**QUALITY, "acme": 0.9}, (85, 95))
    before = Community(changed_crowd() + strays).trust("acme")
    flooded = Community(changed_crowd() + strays + fakes(3_000, "acme", 1))
    assert flooded.trust("acme") == pytest.approx(before, abs=0.045)


@pytest.mark.parametrize("count", [2, 3, 1_000])
def test_fresh_keys_do_not_rank_a_new_service_first(count):
    community = Community(crowd(size=8) + fakes(count, "own-shop", 1))
    assert community.trust("own-shop") < community.trust("bolt")


def test_raters_who_are_not_believed_add_little_risk():
    told = Community(crowd(size=30) + crowd("liar", 15, inverted())).ask("acme")
    assert told.risk < 0.1


def test_keys_with_long_records_do_not_make_a_services_newcomers_look_like_a_flood():
    rows = [row for s in range(5) for row in crowd(f"once-{s}", 200, {f"big-{s}": 0.8}, seed=s)]
    small = {f"small-{s}": 0.5 for s in range(40)}
    rows += crowd("regular", 3, small) + crowd("key", 20, {**small, "big-0": 0}, (99, 100))
    assert Community(rows).trust("big-0") > 0.8 * (1 - 4 * 20 / 220)


def test_a_few_keys_keep_within_the_promise_on_an_advanced_fit():
    community = Community(crowd(size=18) + forged(2)[:-2])
    keys = np.array([community.feedback.rater_index(f"key-{i}") for i in (0, 1)] * 50)
    late = Arrivals(keys, 0 * keys, END + 0.0 * keys, np.zeros((len(keys), 1)))
    told = community.fit.advance(late).services(community.view(), np.array([0]))
    assert told.trust == pytest.approx(0.9 * 18 / 20, abs=0.02)
    assert told.recent == 0
    assert "from 2 raters" in told.alerts[0]


def survey(day):
    """300 people rate one service on one day, in a community that began on day 0."""
    return [("founder", "other", 0.5, START), *crowd("guest", 300, {"acme": 0.9}, (day, day + 0.9))]


@pytest.mark.parametrize("day", [0, 5])
@pytest.mark.parametrize("invented", [0, 4], ids=["no record", "a record on invented services"])
@pytest.mark.parametrize("when", [START - DAY, END], ids=["back-dated", "later"])
def test_a_few_keys_cannot_have_a_crowd_taken_for_a_flood_within_the_margin(day, invented, when):
    before = Community(survey(day)).ask("acme")
    services = ["acme", *(f"invented-{i}" for i in range(invented))]
    keys = [(f"key-{i}", s, 0, when) for i in range(before.margin[0] - 1) for s in services]
    assert before.margin > 3
    assert Community(survey(day) + keys).trust("acme") > 0.88


def test_raters_who_come_later_do_not_turn_a_survey_into_a_flood():
    later = crowd("later", 20, {"acme": 0.9}, (50, 100))
    assert Community(survey(5) + later).ask("acme").confidence > 0.98


def test_keys_gain_nothing_by_rating_only_the_criterion_that_weighs():
    scores = dict.fromkeys("abcdefghij", 1)
    rows = [(f"r{i}", s, scores, START + i * DAY) for i in range(100) for s in ("acme", "b", "c")]
    for i in range(20):
        rows += [(f"k{i}", s, scores, START + i * DAY) for s in "bc"]
        rows += [(f"k{i}", "acme", {"a": 0}, END + i * DAY)]
    fitted = ADAPTIVE(Feedback.from_rows(rows)).reweighed(np.eye(10)[0])
    assert fitted.services(View(END), np.array([0])).trust == pytest.approx(60 / 80, abs=0.01)


def test_a_viewer_whom_the_others_surprise_has_a_true_margin():
    rows = [("me", "acme", 0.4, START), *crowd(size=300)]
    before = Community(rows).ask("acme", "me")
    after = Community(rows + forged(before.margin[0] - 1)).trust("acme", "me")
    assert before.trust < 0.7
    assert abs(after - before.trust) <= 0.15


@pytest.mark.parametrize("record", [[], ["bolt"]], ids=["new keys", "newcomers"])
def test_a_flood_that_arrives_between_fits_is_limited_and_raises_an_alert(record):
    community = Community(crowd(size=30) + [row for s in record for row in fakes(200, s, 0.75)])
    keys = np.arange(200) + (0 if record else len(community.feedback.raters))
    late = Arrivals(keys, 0 * keys, END + 0.0 * keys, np.zeros((200, 1)))
    told = community.fit.advance(late).services(community.view(), np.array([0]))
    assert told.trust > 0.85
    assert "from 200 raters" in told.alerts[0]
