"""Ordinary data with nobody lying, on which the defences against liars must do no harm."""

import numpy as np
import pytest

from tests.nodes.trust.models.adaptive_communities import (
    END,
    QUALITY,
    START,
    Community,
    crowd,
    fakes,
)


def error(community, truth):
    return np.mean([abs(community.trust(service) - value) for service, value in truth.items()])


@pytest.mark.parametrize("each", [2, 3, 5])
def test_a_few_thumbs_from_each_rater_make_no_camps(each):
    rng = np.random.default_rng(each)
    truth = {f"s{i}": rng.uniform(0.6, 0.95) for i in range(20)}
    rows = [
        (f"r{i}", service, float(rng.random() < truth[service]), rng.uniform(START, END))
        for i in range(200)
        for service in rng.choice(list(truth), each, replace=False).tolist()
    ]
    community = Community(rows)
    assert error(community, truth) < 0.1
    assert np.mean(community.fit.raters(community.view()).credibility < 0.3) < 0.05


@pytest.mark.parametrize("order", ["no times", "rater by rater", "mixed"])
def test_logs_of_passes_and_failures_give_the_rate(order):
    rng, truth = np.random.default_rng(0), {"a": 0.7, "b": 0.35, "c": 0.9}
    calls = [(f"r{i}", service) for i in range(4) for _ in range(30) for service in truth]
    counted = np.arange(len(calls))
    times = {"no times": 0 * counted, "rater by rater": counted, "mixed": rng.permutation(counted)}
    rows = [
        (rater, service, float(rng.random() < truth[service]), START + int(when))
        for (rater, service), when in zip(calls, times[order], strict=True)
    ]
    community = Community(rows)
    assert error(community, truth) < 0.1
    assert community.standing("r0")[0] > 0.8


def test_raters_who_follow_an_old_import_are_heard():
    live = crowd("live", 20, {**QUALITY, "acme": 0.2}, days=(1_000, 1_002), seed=1)
    assert Community(crowd() + live).trust("acme") < 0.3


def test_regulars_of_a_single_service_outlast_a_flood():
    rows = [row for seed in range(12) for row in crowd(quality={"acme": 0.9}, seed=seed)]
    assert Community(rows + fakes(300, "acme", 0, END, END + 60)).trust("acme") > 0.85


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


@pytest.mark.parametrize("size", [3, 5, 10, 30])
def test_a_panels_interval_covers_the_truth_nine_times_in_ten(size):
    covered = []
    for seed in range(25):
        rng = np.random.default_rng(seed)
        truth = rng.uniform(0.3, 0.7, 12)
        scores = truth + rng.normal(0, 0.06, (size, 1)) + rng.normal(0, 0.1, (size, 12))
        rows = [(f"r{r}", f"s{s:02}", x, START) for (r, s), x in np.ndenumerate(scores.clip(0, 1))]
        community = Community(rows)
        told = community.fit.services(community.view(), np.arange(12))
        covered.append((told.low <= truth) & (truth <= told.high))
    assert 0.85 <= np.mean(covered) <= 0.96
