"""Changes: how they are followed, flagged and explained, in teams and in crowds."""

import re

import numpy as np
import pytest

from nodes.lab import Scenario, generate
from nodes.lab.teams import Team, flagged
from nodes.scale import Scale
from nodes.trust import Feedback, View, fit
from tests.nodes.trust.models.adaptive_communities import (
    DAY,
    START,
    Community,
    crowd,
    fakes,
    forged,
    inverted,
)


def ask(feedback, **params):
    view = View(feedback.time[-1], scales=(Scale(1, 5),) * len(feedback.criteria))
    return fit("adaptive", feedback, params).services(view, np.arange(len(feedback.services)))


@pytest.mark.parametrize(
    "team",
    [Team(6, 11, 1), Team(2, 11, 4), Team(3, 6, 1), Team(1, 12, 3), Team(12, 4, 1, noise=0.9)],
    ids=str,
)
def test_a_teams_collapse_is_flagged_and_its_steady_suppliers_are_not(team):
    told = [ask(team.feedback(seed)) for seed in range(30)]
    flags = np.array([flagged(each) for each in told])
    assert flags[:, 0].mean() >= 0.9
    assert flags[:, 1:].mean() <= 0.02
    assert np.median([each.by_criterion[0, 0] for each in told]) < 0.05


def quarters(delivery, buyers=6):
    return [
        (f"r{i}", "acme", {"delivery": score, "price": 0.75}, START + 90 * DAY * quarter)
        for quarter, score in enumerate(delivery)
        for i in range(buyers)
    ]


def test_a_change_names_its_criterion_levels_date_and_raters():
    feedback = Feedback.from_rows(quarters([0.75, 0.75, 0, 0]))
    told = ask(feedback)
    assert [vars(step) for step in told.changes[0]] == [
        {"criterion": 0, "before": 0.75, "after": 0, "since": START + 180 * DAY, "raters": 6}
    ]
    assert told.by_criterion[0] == pytest.approx([0, 0.75], abs=0.02)
    assert (told.recent, told.alerts) == (told.trust, [None])
    view = View(feedback.time[-1], scales=(Scale(1, 5),) * 2)
    said = " ".join(fit("adaptive", feedback).explain(view, 0))
    assert "Its delivery got worse around 2025-06-30, from 4.00 to 1.00, according to 6" in said
    assert "dragged down by delivery" in said


@pytest.mark.parametrize(
    ("delivery", "rise"),
    [([1] * 4 + [0] * 4, -1), ([1] * 4 + [0] * 7, None), ([1] + [0] * 3, None), ([1, 1, 0, 1], 1)],
    ids=["for a year", "not for longer", "nor once it is the usual", "a recovery"],
)
def test_a_change_is_news_for_a_while(delivery, rise):
    steps = ask(Feedback.from_rows(quarters(delivery))).changes[0]
    assert [step.after - step.before for step in steps] == ([] if rise is None else [rise])


@pytest.mark.parametrize("score", [0, 1])
def test_one_more_rating_long_after_does_not_end_the_news(score):
    late = ("other", "acme", {"delivery": score}, START + 900 * DAY)
    (step,) = ask(Feedback.from_rows([*quarters([1, 1, 0, 0]), late])).changes[0]
    assert step.after < 0.1 < 0.9 < step.before


def test_a_rating_of_one_criterion_moves_no_other():
    feedback = Team(5, 4, 0).feedback(0)
    rows = [
        (feedback.raters[r], feedback.services[s], dict(zip(feedback.criteria, x, strict=True)), t)
        for r, s, x, t in zip(
            feedback.rater, feedback.service, feedback.scores, feedback.time, strict=True
        )
    ]
    one_more = ("me", feedback.services[0], {"quality": 0.25}, feedback.time[-1] + 400 * DAY)
    view, which = View(one_more[3]), np.arange(len(feedback.services))
    before, after = (
        fit("adaptive", Feedback.from_rows(each)).services(view, which)
        for each in (rows, [*rows, one_more])
    )
    moved = np.abs(after.by_criterion - before.by_criterion)
    assert np.argwhere(moved > 0.005).tolist() == [[0, feedback.criteria.index("quality")]]
    assert after.confidence[1:] == pytest.approx(before.confidence[1:], abs=0.005)


@pytest.mark.parametrize("size", [9, 40, 400])
@pytest.mark.parametrize("witnesses", [2, 3])
def test_a_few_witnesses_show_in_recent_and_an_alert_while_trust_waits(size, witnesses):
    told = ask(Feedback.from_rows(crowd(size=size) + forged(witnesses)))
    assert told.recent[0] < 0.05
    assert told.trust[0] == pytest.approx(0.9 * (1 - witnesses / (size - witnesses)), abs=0.02)
    assert f"from {witnesses} raters, average 1.0" in told.alerts[0]
    assert told.alerts[1:] == [None] * 3


def test_a_flood_raises_an_alert_but_is_no_change():
    told = Community(crowd() + fakes(500, "acme", 0)).ask("acme")
    assert told.trust > 0.85
    assert "far worse" in told.alerts[0]
    assert told.changes == [[]]


@pytest.mark.parametrize(("later", "trust"), [(100, 0.756), (300, 0.625), (450, 0.45)])
def test_each_strangers_vote_for_a_new_level_retires_two(later, trust):
    rng = np.random.default_rng(later)
    passed = np.append(rng.permutation(900) < 720, rng.permutation(later) < 0.45 * later)
    rows = [(f"r{i}", "acme", float(x), START + i * DAY) for i, x in enumerate(passed)]
    told = Community(rows).ask("acme")
    assert (told.trust, told.recent) == pytest.approx((trust, 0.45), abs=0.03)


@pytest.mark.parametrize("quorum", [1, 2, 5])
def test_a_quorum_limits_the_raters_that_a_change_needs(quorum):
    enough, fewer = (
        ask(Feedback.from_rows(crowd(size=100) + forged(keys, 0.1)), quorum=quorum)
        for keys in (quorum, quorum - 1)
    )
    assert enough.trust[0] < 0.2 < 0.8 < fewer.trust[0]
    assert fewer.margin[0] <= quorum


def test_recent_follows_services_that_switch_on_and_off():
    run = generate(Scenario("market", "on-off-service", 0.4, 500, 10_000))
    assert (
        np.abs(run.estimates(lambda each: fit("adaptive", each)).recent - run.truth()).mean() < 0.06
    )


@pytest.mark.parametrize("viewer", [None, "honest-0", "me"])
def test_an_explanation_accounts_for_each_entry_once(viewer):
    rows = crowd(days=(0, 59)) + crowd(size=9, quality={"acme": 0.2}, days=(60, 90), seed=1)
    rows += crowd("liar", 2, inverted(), days=(70, 100)) + fakes(50, "acme", 1)
    community = Community(rows, [("me", "honest-1", -1), ("me", "honest-2", 1)])
    told = community.explain("acme", viewer)
    assert told.startswith(f"acme has trust {community.trust('acme', viewer):.2f},")
    assert sum(map(int, re.findall(r"(\d+) entr(?:y|ies) from", told))) == 20 + 9 + 2 + 50
