import tracemalloc
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nodes.files import FileOptions, read_table
from nodes.lab import Scenario, generate
from nodes.lab.forecast import forecast
from nodes.trust import Feedback, View, fit, get_model
from nodes.trust.check import check_model, sample_rows
from nodes.trust.check import community as sample
from nodes.trust.model import Arrivals
from tests.nodes.trust.models.adaptive_communities import (
    DAY,
    END,
    QUALITY,
    START,
    Community,
    crowd,
    inverted,
)
from tests.shared_data import shared_file

ADAPTIVE = partial(fit, "adaptive")


def market(lie, liars=0.4, entries=10_000, **more):
    return generate(Scenario("market", lie, liars, 500, entries, **more))


def error(run, fitter=ADAPTIVE):
    return np.abs(run.estimates(fitter).trust - run.truth()).mean()


def test_keeps_the_contract():
    check_model(get_model("adaptive"))


LIES = ["scatter", "badmouth", "camouflage", "turncoat", "whitewash"]


@pytest.mark.parametrize("lie", ["none", "sybil-copy", *LIES])
def test_is_right_with_a_lying_minority(lie):
    assert error(market(lie)) <= 0.03


@pytest.mark.parametrize("lie", LIES)
def test_own_experience_finds_an_honest_minority(lie):
    assert error(market(lie, 0.7, own=20)) <= 0.06


def test_the_interval_covers_the_truth_nine_times_in_ten():
    runs = [market("none"), market("scatter"), market("none", entries=2_000)]
    told = [(run.estimates(ADAPTIVE), run.truth()) for run in runs]
    assert 0.85 <= np.mean([(e.low <= truth) & (truth <= e.high) for e, truth in told]) <= 0.95


@pytest.mark.parametrize(("steps", "limit"), [(1, 0.07), (4, 0.04)], ids=["thumbs", "stars"])
def test_learns_coarse_scales_and_calibrates_risk(steps, limit):
    rng = np.random.default_rng(3)
    quality, service = rng.beta(2.5, 1.5, 60), rng.integers(60, size=5_000)
    scores = rng.binomial(steps, quality[service]) / steps
    rows = zip(
        rng.integers(200, size=5_000).astype(str), service, scores, range(5_000), strict=True
    )
    feedback = Feedback.from_rows((r, f"{s:02}", x, t) for r, s, x, t in rows)
    told = ADAPTIVE(feedback).services(View(5_000), np.arange(60))
    risk = (rng.binomial(steps, quality, (5_000, 60)) / steps < 0.5).mean(axis=0)
    assert np.abs(told.trust - quality).mean() < limit
    assert np.abs(told.risk - risk).mean() < 0.08


def test_a_slower_time_scale_changes_nothing():
    feedback = market("turncoat", entries=2_000).feedback
    drawn_out = replace(
        feedback, time=feedback.time[0] + (feedback.time - feedback.time[0]) * 2**10
    )
    fast, slow = (
        ADAPTIVE(f).services(View(f.time[-1]), np.arange(160)).trust for f in (feedback, drawn_out)
    )
    assert fast == pytest.approx(slow, abs=1e-6)


def test_a_lone_monitor_is_followed():
    rows = [("probe", "acme", 0.9 if i < 195 else 0.1, START + 60 * i) for i in range(200)]
    assert Community(rows).trust("acme") < 0.3
    assert Community(rows).ask("acme", "probe").direct == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize("score", [0, 0.1, 0.3, 0.7, 0.9, 1])
def test_a_new_community_shows_what_its_first_raters_said(score):
    rows = [(f"rater-{i}", "new", score, START + i) for i in range(3)]
    one, three = (Community(rows[:n]).ask("new") for n in (1, 3))
    assert (one.trust, three.trust) == pytest.approx((score, score))
    assert (one.confidence, three.confidence) == pytest.approx((0.25, 0.5))
    assert three.high - three.low < one.high - one.low


def test_criterion_weights_matter():
    feedback = Feedback.from_rows((str(i), "acme", {"a": 0.9, "b": 0.1}, i) for i in range(9))
    for weights, expected in (([3, 1], 0.7), ([0, 1], 0.1)):
        fitted = get_model("adaptive").fit(feedback, np.array(weights, float), {})
        assert fitted.services(View(9), np.array([0])).trust == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("viewer", [None, "p00"])
@pytest.mark.parametrize("weights", [[3, 1, 1], [0, 1, 0.5], [0, 0, 1]])
def test_new_weights_give_what_a_fit_with_them_gives(weights, viewer):
    feedback, weights = sample(sample_rows(criteria="abc")), np.array(weights, float)
    view, which = View(END, viewer and feedback.rater_index(viewer)), np.arange(7)
    fitted = get_model("adaptive").fit(feedback, weights, {}).services(view, which)
    reweighed = ADAPTIVE(feedback).reweighed(weights).services(view, which)
    np.testing.assert_equal(vars(reweighed), vars(fitted))
    assert not np.allclose(fitted.trust, ADAPTIVE(feedback).services(view, which).trust)


def test_indirect_trust_is_not_defined_where_nobody_else_has_rated():
    told = Community([*crowd(), ("me", "pet", 0.8, END)]).ask("pet", "me")
    assert (told.trust, told.direct) == pytest.approx((0.8, 0.8))
    assert np.isnan(told.indirect)


def test_confidence_grows_with_raters_and_says_when_age_has_lowered_it():
    community = Community([*crowd(size=56), ("honest-0", "pet", 0.8, END)])
    assert community.ask("acme").confidence > 0.9 > 0.3 > community.ask("pet").confidence
    assert community.ask("acme").notes == []
    years_later = View(END + 3_650 * DAY)
    told = community.fit.services(years_later, np.array([0]))
    assert told.confidence == pytest.approx(0.63, abs=0.02)
    assert "latest rating is old" in told.notes[0]
    assert "which lowers confidence" in " ".join(community.fit.explain(years_later, 0))


def test_raters_are_told_apart_with_reasons():
    rows = crowd() + crowd("liar", 2, inverted(), seed=1) + [("new", "pet", 0.5, END)]
    rows += crowd("turncoat", 1, days=(0, 40)) + crowd("turncoat", 1, inverted(), days=(60, 100))
    community = Community(rows)
    credibility, persistence, reason = community.standing("honest-0")
    assert (credibility > 0.9, persistence, "100%" in reason) == (True, 1, True)
    credibility, persistence, reason = community.standing("liar-0")
    assert (credibility < 0.3, persistence, "often disagrees" in reason) == (True, -1, True)
    _, persistence, reason = community.standing("new")
    assert np.isnan(persistence) and "no record" in reason
    assert community.standing("turncoat-0")[0] < 0.7


def arrive(community, fitted, rater, service, score):
    known = community.feedback.rater_index(rater) if isinstance(rater, str) else None
    index = len(community.feedback.raters) + rater if known is None else known
    columns = [index], [community.feedback.service_index(service)], [END], [[score]]
    return fitted.advance(Arrivals(*map(np.array, columns)))


def test_arrivals_count_at_once_but_stay_bounded():
    community = Community(crowd(), listed=["new"])
    fitted, before = community.fit, community.trust("acme")

    def trust(fitted, service, viewer=None):
        which = np.array([community.feedback.service_index(service)])
        return fitted.services(community.view(viewer), which).trust[0]

    flooded = stuffed = fitted
    for fake in range(1_000):
        flooded = arrive(community, flooded, fake, "acme", 0)
        stuffed = arrive(community, stuffed, "honest-0", "acme", 0)
    assert before - 0.05 < trust(flooded, "acme") < before == trust(fitted, "acme")
    once = arrive(community, fitted, "honest-0", "acme", 0)
    assert before - 1 / 20 < trust(stuffed, "acme") < trust(once, "acme") < before
    assert trust(once, "acme", "honest-0") < before - 0.1
    refitted = Community([*crowd(), ("fresh", "new", 0.9, END)]).trust("new")
    assert trust(arrive(community, fitted, 0, "new", 0.9), "new") == pytest.approx(
        refitted, abs=0.1
    )


def test_a_silenced_raters_arrival_is_not_heard():
    community = Community(crowd(), [("me", "honest-0", -1)])
    advanced = arrive(community, community.fit, "honest-0", "acme", 0)
    told = advanced.services(community.view("me"), np.array([0]))
    assert told.trust == community.trust("acme", "me")


def test_a_fit_keeps_under_two_hundred_bytes_an_entry():
    feedback = market("scatter", entries=30_000).feedback
    ADAPTIVE(feedback.select(slice(100)))
    tracemalloc.start()
    fitted = ADAPTIVE(feedback)
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert fitted and kept < 200 * len(feedback)


NAMES = st.sampled_from("abcde")
SCORES = st.sampled_from([0, 0.5, 1]) | st.floats(0, 1)
TIMES = st.sampled_from([0, START, START + 0.001, START + DAY, 4e9])


@pytest.mark.filterwarnings("error")
@settings(derandomize=True, deadline=None, max_examples=80)
@given(
    st.lists(st.tuples(NAMES, st.sampled_from(list(QUALITY)), SCORES, TIMES), min_size=1),
    st.dictionaries(st.tuples(NAMES, NAMES), st.sampled_from([-1, -0.5, 0.01, 1])),
    st.sampled_from([{}, {"a": "b"}, {"a": "b", "c": "d"}]),
)
def test_every_answer_is_in_range(rows, vouches, imports):
    vouches = [(*pair, weight) for pair, weight in vouches.items()]
    community = Community(rows, vouches, imports, listed=QUALITY)
    for viewer in (None, "a", "b"):
        told = community.fit.services(community.view(viewer), np.arange(4))
        for values in (told.trust, told.recent, told.confidence, told.risk, told.low, told.high):
            assert ((values >= 0) & (values <= 1)).all()
        assert not ((told.indirect < 0) | (told.indirect > 1)).any()
        assert ((told.low <= told.trust) & (told.trust <= told.high)).all()
        assert all(community.fit.raters(community.view(viewer)).reasons)
        assert "nan" not in " ".join(community.explain(service, viewer) for service in QUALITY)


def test_forecasts_bitcoin_otc_better_than_a_tuned_beta():
    options = FileOptions(["rater", "service", "score", "time"], (-10, 10))
    feedback = read_table(shared_file("data/bitcoin-otc.csv"), options).feedback()
    ours = forecast(ADAPTIVE, feedback)
    beta = forecast(partial(fit, "beta", params={"prior": 0.9, "half_life": 90 * DAY}), feedback)
    assert ours.auc >= 0.775
    assert ours.brier < min(beta.brier, ours.base_brier)


def test_ranks_a_file_of_newcomers():
    options = FileOptions(["rater", "a", "b", "c", "d", "service", "time"], (0, 5))
    feedback = read_table(shared_file("data/cloud-feedback.csv"), options).feedback()
    told = ADAPTIVE(feedback).services(View(feedback.time[-1]), np.arange(len(feedback.services)))
    trust = dict(zip(feedback.services, told.trust, strict=True))
    assert trust["justcloud"] > 0.8 > trust["hostgator"] > 0.6 > trust["hostmonster"]


def test_a_rater_without_entries_changes_no_bit():
    feedback = market("invert", entries=4_000).feedback
    padded = replace(
        feedback,
        raters=["", *feedback.raters],
        rater=feedback.rater + 1,
        importer=np.append(-1, 0 * feedback.importer),
    )
    one, other = (ADAPTIVE(f).services(View(END), np.arange(160)) for f in (feedback, padded))
    for name in ("trust", "risk", "low", "high"):
        assert np.array_equal(getattr(one, name), getattr(other, name))
    assert one.notes == other.notes


def test_a_criterion_that_weighs_nothing_bears_on_neither_risk_nor_confidence():
    rows = [("probe", "api", {"speed": 0.1, "up": 1}, START + i) for i in range(20)]
    feedback = Feedback.from_rows([*rows, ("probe", "api", {"up": 1}, START + 1_460 * DAY)])
    fitted = ADAPTIVE(replace(feedback, count=np.full(21, 24))).reweighed(np.array([1.0, 0]))
    told = fitted.services(View(feedback.time[-1]), np.array([0]))
    assert (told.risk, told.confidence) == pytest.approx((0.9, 1 / 16), abs=0.02)


def test_an_explanation_says_that_a_circles_old_scores_still_count():
    rows = crowd("friend", 3, days=(0, 10)) + crowd(
        size=30, quality={**QUALITY, "acme": 0.1}, days=(20, 100)
    )
    community = Community(rows, [("me", f"friend-{i}", 1) for i in range(3)])
    assert "Counted in your circle: 3 entries" in community.explain("acme", "me")


@pytest.mark.parametrize("failures", [1, 2, 20])
def test_a_viewers_own_failures_raise_its_risk_however_many_they_are(failures):
    rows = crowd(size=60) + [("me", "acme", 0, START + i * DAY) for i in range(failures)]
    community = Community(rows)
    assert community.ask("acme", "me").risk > 0.2 > community.ask("acme").risk
