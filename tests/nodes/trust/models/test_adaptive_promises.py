"""The bounds on keys, the treatment of honest disagreement, and explanations that add up."""

import re

import numpy as np
import pytest

from nodes.scale import Scale
from nodes.trust import Feedback, View, fit
from nodes.trust.model import Arrivals
from tests.nodes.trust.models.adaptive_communities import (
    DAY,
    END,
    QUALITY,
    START,
    Community,
    crowd,
    fakes,
    inverted,
)


def forged(count, score=0.0):
    """Keys that copy the consensus under early dates, and then rate acme last."""
    copies = crowd("key", count, {s: q for s, q in QUALITY.items() if s != "acme"}, days=(0, 50))
    return copies + [(f"key-{i}", "acme", score, END + i) for i in range(count)]


def plain_mean(rows):
    return np.mean([score for _, service, score, _ in rows if service == "acme"])


@pytest.mark.parametrize("size", [3, 9, 40, 400])
def test_a_few_keys_move_a_service_little_more_than_they_move_the_mean(size):
    honest = crowd(size=size)
    rows = honest + forged(max(2, int(size**0.5 / 2)))
    attacked = Community(rows)
    moved = Community(honest).trust("acme") - attacked.trust("acme")
    assert moved <= 0.03 + 1.5 * (plain_mean(honest) - plain_mean(rows))
    assert "far worse than the rest" in attacked.ask("acme").alerts[0]


@pytest.mark.parametrize(("size", "margin"), [(4, 3), (40, 7), (400, 20)])
def test_the_margin_is_the_raters_that_a_change_takes(size, margin):
    honest = crowd(size=size)
    before = Community(honest).ask("acme")
    assert (before.margin, before.alerts) == ([margin], [None])
    assert Community(honest + forged(margin - 1, 0.1)).trust("acme") > 0.55
    assert Community(honest + forged(margin, 0.1)).trust("acme") < 0.2


def changed_crowd():
    """200 raters before acme got worse, and 30 after."""
    return crowd(size=200, days=(0, 80)) + crowd("later", 30, {**QUALITY, "acme": 0.1}, (80, 100))


def test_a_change_gives_a_few_keys_no_more_say():
    before, attacked = Community(changed_crowd()), Community(changed_crowd() + forged(7, 1.0))
    assert before.trust("acme") < attacked.trust("acme") < before.trust("acme") + 0.04


def test_a_flood_neither_makes_a_change_nor_undoes_one():
    for honest in (crowd(size=700), changed_crowd()):
        before = Community(honest).trust("acme")
        flooded = Community(
            honest + fakes(3_000, "acme", before < 0.5), imports={"key": ("h", "l")}
        )
        assert flooded.trust("acme") == pytest.approx(before, abs=0.05)


def test_a_parameter_lowers_the_quorum():
    feedback = Feedback.from_rows(crowd(size=100) + forged(2, 0.1))
    told = fit("adaptive", feedback, {"quorum": 2}).services(View(END + DAY), np.array([0]))
    assert told.trust < 0.2
    assert told.margin == 2


def test_one_import_cannot_make_a_change():
    rows = crowd(size=100) + forged(15)
    assert Community(rows).trust("acme") < 0.1
    assert Community(rows, imports={"stranger": "key-"}).trust("acme") > 0.75


def test_a_few_keys_move_an_advanced_fit_no_further():
    honest = crowd(size=9, days=(0, 50), quality={**QUALITY, "acme": 0.5})
    honest += crowd("later", 9, days=(50, 100))
    rows = honest + forged(2)
    community = Community(rows[:-2])
    keys = np.array([community.feedback.rater_index(f"key-{i}") for i in (0, 1)] * 50)
    late = Arrivals(keys, 0 * keys, END + 0.0 * keys, np.zeros((len(keys), 1)))
    told = community.fit.advance(late).services(community.view(), np.array([0]))
    moved = community.trust("acme") - told.trust
    assert 0 < moved <= 0.03 + 1.5 * (plain_mean(honest) - plain_mean(rows))
    assert "2 raters" in told.alerts[0]


@pytest.mark.parametrize("count", [2, 3, 1_000])
def test_fresh_keys_do_not_rank_a_new_service_first(count):
    community = Community(crowd(size=8) + fakes(count, "own-shop", 1))
    assert community.trust("own-shop") < community.trust("bolt")


@pytest.mark.parametrize("count", [10, 2_000])
@pytest.mark.parametrize("friends", [1, 5])
def test_no_number_of_keys_moves_what_a_viewers_circle_has_rated(count, friends):
    vouches = [("me", f"honest-{i}", 1) for i in range(friends)]
    before = Community(crowd(), vouches)
    for attack in (forged(count), crowd("key", count, inverted())):
        after = Community(crowd() + attack, vouches)
        for service in QUALITY:
            assert after.trust(service, "me") == pytest.approx(before.trust(service, "me"), abs=0.1)


def panel(colleague, seed):
    """Seven raters give half stars from 1 to 5. `colleague` says how the eighth gives its own."""
    rng = np.random.default_rng(seed)
    stars = rng.uniform(2.3, 4.7, 10) + rng.normal(0, 0.25, (8, 10))
    given = np.vstack([np.round(2 * stars[:7]) / 2, colleague(stars[7])]).clip(1, 5)
    return Community(
        [(f"r{r}", f"s{s}", (x - 1) / 4, START) for (r, s), x in np.ndenumerate(given)]
    )


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("colleague", "offset"), [(lambda x: np.round(2 * x) / 2 - 1, -0.22), (np.round, 0)]
)
def test_a_strict_or_coarse_colleague_is_believed(colleague, offset, seed):
    community = panel(colleague, seed)
    standings = community.fit.raters(community.view())
    assert standings.credibility.min() > 0.9
    assert standings.offset[7] == pytest.approx(offset, abs=0.07)


def test_camps_are_noted_and_averaged_and_a_viewer_gets_its_own():
    rng = np.random.default_rng(0)
    east, near_east = np.arange(40) < 26, rng.random(30) < 0.5
    truth = np.where(east[:, None] == near_east, 0.62, 0.4) + rng.uniform(-0.1, 0.1, 30)
    scores = truth + rng.normal(0, 0.05, truth.shape)
    rows = [(f"r{r:02}", f"s{s:02}", x, START) for (r, s), x in np.ndenumerate(scores)]
    community = Community([row for row in rows if rng.random() < 0.6])
    stranger, western = (
        community.fit.services(community.view(viewer), np.arange(30)) for viewer in (None, "r39")
    )
    assert "camps" in stranger.notes[0]
    assert np.abs(stranger.trust - truth.mean(axis=0)).mean() < 0.025
    assert np.abs(western.trust - truth[39]).mean() < 0.025
    assert Community(crowd(size=60)).ask("acme").notes == []


@pytest.mark.parametrize("viewer", [None, "honest-0", "me"])
def test_an_explanation_accounts_for_each_entry_once(viewer):
    rows = crowd(days=(0, 59)) + crowd(size=9, quality={"acme": 0.2}, days=(60, 90), seed=1)
    rows += crowd("liar", 2, inverted(), days=(70, 100)) + fakes(50, "acme", 1)
    community = Community(rows, [("me", "honest-1", -1), ("me", "honest-2", 1)])
    told = community.explain("acme", viewer)
    assert told.startswith(f"acme has trust {community.trust('acme', viewer):.2f}, worse than")
    assert sum(map(int, re.findall(r"(\d+) entr(?:y|ies) from", told))) == 20 + 9 + 2 + 50


def test_an_explanation_names_the_criterion_that_changed_on_the_users_scale():
    feedback = Feedback.from_rows(
        (
            f"r{i}",
            "acme",
            {"delivery": 0.75 * (quarter < 2), "price": 0.75},
            START + 90 * DAY * quarter,
        )
        for i in range(6)
        for quarter in range(4)
    )
    fitted, view = fit("adaptive", feedback), View(feedback.time[-1], scales=(Scale(1, 5),) * 2)
    told = " ".join(fitted.explain(view, 0))
    assert "got worse around 2025-06-30" in told
    assert "delivery changed most, from 4.00 to 1.00" in told
    assert "dragged down by delivery" in told
    by_criterion = fitted.services(view, np.array([0])).by_criterion
    assert by_criterion[0] == pytest.approx([0, 0.75], abs=0.02)


def test_an_earlier_change_leaves_a_large_service_most_of_its_quorum():
    worse = {**QUALITY, "acme": 0.1}
    honest = crowd(size=370, days=(0, 80)) + crowd("later", 30, worse, (80, 100))
    stray = crowd("stray", 2, {**QUALITY, "acme": 1}, (100, 100))
    assert Community(honest).ask("acme").margin == 17
    assert Community(honest + stray + forged(10, 1.0)).trust("acme") < 0.3


@pytest.mark.parametrize("seed", range(3))
def test_a_change_that_a_noisy_crowd_bears_out_is_believed(seed):
    rng = np.random.default_rng(seed)
    passed = np.append(rng.permutation(900) < 720, rng.permutation(100) < 45)
    rows = [(f"r{i}", "acme", float(x), START + i * DAY) for i, x in enumerate(passed)]
    assert Community(rows).trust("acme") == pytest.approx(0.45, abs=0.08)


def test_a_flood_gives_no_say_back_to_the_outliers_that_it_joins():
    strays = crowd("stray", 7, {**QUALITY, "acme": 0.9}, (85, 95))
    before = Community(changed_crowd() + strays).trust("acme")
    flooded = Community(changed_crowd() + strays + fakes(3_000, "acme", 1))
    assert flooded.trust("acme") == pytest.approx(before, abs=0.045)


def test_a_forged_offset_does_not_hide_an_outlier():
    others = {f"other-{i}": 0.1 + i / 40 for i in range(20)}
    honest = changed_crowd() + crowd("reviewer", 20, others)
    generous = crowd("key", 7, {service: level + 0.3 for service, level in others.items()})
    keys = [(f"key-{i}", "acme", 0.5, END + i) for i in range(7)]
    moved = Community(honest + generous + keys).trust("acme") - Community(honest).trust("acme")
    assert 0 < moved < 0.03


def test_discounted_raters_do_not_complete_a_quorum():
    honest = crowd(size=40, days=(0, 90)) + crowd("liar", 1, inverted(), (90, 99))
    margin = Community(honest).ask("acme").margin[0]
    assert Community(honest + forged(margin - 1, 0.1)).trust("acme") > 0.7


def test_raters_who_are_not_believed_add_little_risk():
    told = Community(crowd(size=30) + crowd("liar", 15, inverted())).ask("acme")
    assert told.risk < 0.1
