import math

import numpy as np
import pytest

from nodes.lab import WORLDS, Scenario, compare, contenders, generate
from nodes.lab.run import VIEWER
from nodes.lab.worlds import measure
from overlay.errors import BadInput
from tests.nodes.lab.doubles import Oracle, Rebuking


def mirrored(truth):
    return 1 - truth


@pytest.mark.parametrize("world", WORLDS)
def test_a_seed_decides_the_run(world):
    first, again, other = (generate(Scenario(world, seed=s, entries=300)) for s in (1, 1, 2))
    assert np.array_equal(first.feedback.scores, again.feedback.scores)
    assert not np.array_equal(first.feedback.scores, other.feedback.scores)


@pytest.mark.parametrize(
    ("world", "shape"),
    [
        ("market", (2000, 200, 160, 1)),
        ("criteria", (10000, 50, 5, 5)),
        ("honesty", (10000, 1000, 100, 1)),
        ("cloud", (10000, 50, 50, 1)),
    ],
)
def test_default_sizes(world, shape):
    f = generate(Scenario(world)).feedback
    assert tuple(map(len, (f, f.raters, f.services, f.criteria))) == shape


def test_five_behaviours_in_equal_shares_switching_at_half_time():
    run = generate(Scenario())
    before, after = run.truth(0.5).reshape(-1, 5), run.truth(0.51).reshape(-1, 5)
    assert np.abs(before - [0.9, 0.1, 0.1, 0.9, 0.5]).max() <= 0.1
    assert np.abs(after - [0.9, 0.1, 0.9, 0.1, 0.5]).max() <= 0.1
    erratic = run.dealings.got[run.dealings.service % 5 == 4]
    assert erratic.std() == pytest.approx(math.sqrt(1 / 12), abs=0.02)


def test_market_measures():
    run = generate(Scenario(lie="sybil", steps=4))
    measures = measure(run, Oracle(run, lambda truth: truth + 0.1)).measures
    for name in ("final_error", "error_over_time", "target_error"):
        assert measures[name] == pytest.approx(0.1)
    assert math.isnan(measures["coverage"])


def test_criteria_measures_each_behaviour():
    run = generate(Scenario("criteria", entries=100, steps=4))
    measures = measure(run, Oracle(run, lambda truth: truth + np.arange(5) / 10)).measures
    expected = {"good": 0, "bad": 0.01, "improves": 0.04, "degrades": 0.09, "erratic": 0.16}
    assert measures == pytest.approx({"mse": 0.06} | {f"mse_{k}": v for k, v in expected.items()})


@pytest.mark.parametrize("liars", [0.2, 0.8])
def test_the_honesty_crowd_says_yes_or_no_with_the_mean_honesty_asked(liars):
    dealings = generate(Scenario("honesty", liars=liars)).dealings
    assert set(dealings.said.flat) == {0, 1}
    assert (dealings.said != (dealings.got >= 0.5)).mean() == pytest.approx(liars, abs=0.03)


def test_the_honesty_viewer_consumes_a_hundred_times_what_it_trusts():
    run = generate(Scenario("honesty", entries=200, steps=10))
    oracle = Oracle(run)
    outcome = measure(run, oracle)
    assert outcome.measures == {"accuracy": 1, "final_accuracy": 1, "rounds_to_learn": 10}
    used = oracle.feedback.service[oracle.feedback.rater == run.viewer]
    assert len(used) == 100
    assert run.truth()[used[60:]].min() >= 0.5
    wrong = measure(run, Oracle(run, mirrored)).measures
    assert wrong["accuracy"] == 0
    assert math.isnan(wrong["rounds_to_learn"])


@pytest.mark.parametrize(("adapt", "lying"), [(0, 0.4), (1, 0)])
def test_rebuked_raters_adapt_their_later_entries_only(adapt, lying):
    run = generate(Scenario("honesty", raters=50, entries=4000, steps=5, adapt=adapt))
    fit = Rebuking(run)
    outcome = measure(run, fit)
    assert outcome.series["bad_actions"].sum() == outcome.measures["bad_actions"] == 4100
    final = fit.feedback
    on_good = (final.service % 5 == 0) & (final.rater != run.viewer)
    early = final.time <= run.view(0.2).at
    assert (final.scores[on_good & early] == 0).mean() == pytest.approx(0.4, abs=0.1)
    assert (final.scores[on_good & ~early] == 0).mean() == pytest.approx(lying, abs=lying / 4)


def test_cloud_machines_rate_others_and_turn_malicious_over_time():
    dealings = generate(Scenario("cloud", liars=0.8)).dealings
    assert dealings.raters == dealings.services
    assert len({name.split("-machine")[0] for name in dealings.services}) == 10
    assert (dealings.rater != dealings.service).all()
    assert dealings.crooked[dealings.moment < 0.1].mean() < 0.15
    assert dealings.crooked[dealings.moment > 0.9].mean() > 0.65


def test_the_scheduler_follows_the_model():
    run = generate(Scenario("cloud", entries=100))
    right, wrong = measure(run, Oracle(run)), measure(run, Oracle(run, mirrored))
    assert right.measures["accuracy"] == 1
    assert list(right.series["success"][1:10]) == [1] * 9
    assert list(wrong.series["success"][1:10]) == [0] * 9


def test_the_scheduler_gives_itself_no_task():
    run = generate(Scenario("cloud", entries=100))
    vain = Oracle(run, lambda truth: 1.0 * (np.arange(len(truth)) == VIEWER))
    measure(run, vain)
    assert (vain.feedback.rater != vain.feedback.service).all()


def test_compare_gives_mean_and_spread_over_consecutive_seeds():
    chosen, seen = contenders(["consensus"]), []
    single = [compare(Scenario(seed=s, steps=2), chosen)[0].measures["final_error"] for s in (3, 4)]
    [both] = compare(Scenario(seed=3, steps=2), chosen, 2, lambda *step: seen.append(step))
    a, b = (spread.mean for spread in single)
    assert both.measures["final_error"].mean == pytest.approx((a + b) / 2)
    assert both.measures["final_error"].sd == pytest.approx(abs(a - b) / math.sqrt(2))
    assert seen == [(0, 4), (1, 4), (2, 4), (3, 4)]


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ({"world": "moon"}, "choose from market"),
        ({"lie": ""}, "choose from none"),
        ({"liars": math.nan}, "liars is nan"),
        ({"entries": 10**9}, "5,000,000"),
        ({"adapt": 0.5}, "only in the honesty"),
        ({"world": "cloud", "raters": 9}, "raters are the services"),
    ],
)
def test_a_bad_scenario_names_its_fault(setting, cause):
    with pytest.raises(BadInput, match=cause):
        generate(Scenario(**setting))
