"""Machines as raters: many checks from each, raw or rolled up."""

from dataclasses import replace

import numpy as np
import pytest

from nodes.trust import Feedback, View, fit
from tests.nodes.trust.models.adaptive_communities import END, START, Community, crowd

RATES = [1.0, 0.99, 0.95, 0.8, 0.5]


def checks(outcomes, prober="probe", service="api"):
    return [(prober, service, float(x), START + 60 * i) for i, x in enumerate(outcomes)]


def at_rate(rate, count=1_000, seed=0):
    """Exactly that share of passes, in a random order."""
    return np.random.default_rng(seed).permutation(np.arange(count) < round(rate * count))


def rolled(rows):
    """Feedback from rows that end in a count. Their times must differ."""
    feedback = Feedback.from_rows(row[:4] for row in rows)
    return replace(feedback, count=np.array([row[4] for row in sorted(rows, key=lambda r: r[3])]))


def ask(feedback, viewer=None):
    view = View(feedback.time[-1], viewer and feedback.rater_index(viewer))
    return fit("adaptive", feedback).services(view, np.arange(len(feedback.services)))


@pytest.mark.parametrize("viewer", [None, "probe"])
@pytest.mark.parametrize("seed", range(5))
def test_a_thousand_checks_give_the_rate_in_a_narrow_interval(viewer, seed):
    rows = [
        row
        for i, rate in enumerate(RATES)
        for row in checks(at_rate(rate, seed=seed), service=str(i))
    ]
    told = ask(Feedback.from_rows(rows), viewer)
    assert told.trust == pytest.approx(RATES, abs=0.01)
    assert told.risk == pytest.approx(1 - np.array(RATES), abs=0.02)
    assert ((told.low <= RATES) & (told.high >= RATES) & (told.high - told.low < 0.08)).all()


@pytest.mark.parametrize(
    ("rate", "tail"), [(1, [0]), (1, [0, 0]), (0.95, [1] * 60), (0.5, [1] * 8)]
)
def test_a_failure_or_a_lucky_streak_is_no_change(rate, tail):
    assert Community(checks([*at_rate(rate), *tail])).trust("api") == pytest.approx(rate, abs=0.01)


@pytest.mark.parametrize("rate", [1, 0.99, 0.95])
def test_an_outage_shows_within_five_checks_and_so_does_its_end(rate):
    down = Community(checks([*at_rate(rate), *[0] * 5]))
    assert down.trust("api") < 0.2 < 0.7 < down.ask("api").risk
    assert "got worse" in down.explain("api")
    assert Community(checks([*at_rate(rate), *[0] * 30, *[1] * 5])).trust("api") > 0.9


def test_two_failures_raise_an_alert():
    assert Community(checks([1] * 100 + [0])).ask("api").alerts == [None]
    assert "far worse" in Community(checks([1] * 100 + [0, 0])).ask("api").alerts[0]


@pytest.mark.parametrize("probers", [1, 2, 10])
@pytest.mark.parametrize("count", [500_000, 10**9])
def test_an_outage_shows_in_one_rolled_up_row(probers, count):
    year = [({"success": 1, "latency": 0.6}, count)] * 20 + [({"success": 0}, 5)]
    rows = [
        (f"p{p}", "api", scores, START + 3_600 * i + p, n)
        for i, (scores, n) in enumerate(year)
        for p in range(probers)
    ]
    assert ask(rolled(rows[:-probers])).trust == pytest.approx(0.8, abs=0.01)
    assert ask(rolled(rows)).trust < 0.05


@pytest.mark.parametrize("rate", RATES)
def test_rolled_up_checks_give_what_the_raw_ones_do(rate):
    outcomes = at_rate(rate, 2_000)
    changes = 1_800 + np.flatnonzero(np.diff(outcomes[1_800:])) + 1
    windows = np.split(outcomes, [*range(200, 1_801, 200), *changes])
    rows = [("probe", "api", w.mean(), START + i, len(w)) for i, w in enumerate(windows)]
    raw, short = ask(Feedback.from_rows(checks(outcomes))), ask(rolled(rows))
    for name in ("trust", "low", "high", "confidence"):
        assert getattr(short, name) == pytest.approx(getattr(raw, name), abs=0.005)


@pytest.mark.parametrize("service", ["acme", "new"])
def test_a_count_buys_nothing(service):
    honest = [(*row, 1) for row in crowd()]
    once, claimed = (
        ask(rolled([*honest, ("key", "bolt", 0.75, END, n), ("key", service, 0.5, END + 1, n)]))
        for n in (1, 10**9)
    )
    for name in ("trust", "confidence", "margin"):
        assert getattr(claimed, name) == pytest.approx(getattr(once, name), abs=0.005)


def test_rolled_up_checks_give_their_share_of_failures_as_the_risk():
    rows = [("probe", "api", 0.48 + i % 2 * 0.04, START + i, 50) for i in range(20)]
    assert ask(rolled(rows)).risk == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("probers", [2, 3, 6, 10])
def test_an_outage_at_one_prober_is_its_share_of_trust_and_risk(probers):
    rows = [row for p in range(probers) for row in checks([1] * 200 + [p > 0] * 30, f"p{p}")]
    told = ask(Feedback.from_rows(rows))
    assert (told.trust, told.risk) == pytest.approx((1 - 1 / probers, 1 / probers), abs=0.03)
    assert bool(told.changes[0]) == (1 / probers > 0.15)


@pytest.mark.parametrize("people", [0, 1, 3])
def test_a_prober_is_followed_in_a_community_of_people(people):
    rows = crowd() + [(f"honest-{i}", "api", 1, START) for i in range(people)]
    up, down = (Community(rows + checks([1] * 500 + [0] * n)).trust("api") for n in (0, 5))
    assert up - down > 0.6 / (people + 1)


def test_an_outage_long_ago_is_not_held_against_a_service():
    assert Community(checks([1] * 900 + [0] * 40 + [1] * 500)).trust("api") == pytest.approx(1)


@pytest.mark.parametrize("rounds", [1, 2, 10])
@pytest.mark.parametrize("probers", [10, 100])
def test_results_that_arrive_slowest_last_are_no_change(probers, rounds):
    scores = np.linspace(1, 0.2, probers)
    rows = [
        (f"p{p}", "api", score, START + 3_600 * hour + 30 * (1 - score))
        for hour in range(rounds)
        for p, score in enumerate(scores)
    ]
    told = Community(rows).ask("api")
    assert told.trust == pytest.approx(0.6, abs=0.01)
    assert (told.changes, told.alerts) == ([[]], [None])
