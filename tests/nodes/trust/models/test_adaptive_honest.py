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
