"""What the models make of entries with counts, and of names as people spelled them."""

from dataclasses import replace
from math import nan

import numpy as np
import pytest
from pytest import approx

from nodes.trust import Feedback, View, fit

# (rater, service, outcomes, time). The last rater's are single entries, between the roll-ups.
WINDOWS = [
    ("ann", "s", [1] * 6 + [0] * 4, 0),
    ("ann", "t", [1] * 30, 1),
    ("bob", "s", [0] * 2, 2),
    ("bob", "t", [1] * 3 + [0], 3),
    ("cat", "s", [0.8], 4),
    ("cat", "t", [0.3], 5),
]


def raw(windows, step=0):
    return Feedback.from_rows(
        (rater, service, x, time + i * step)
        for rater, service, outcomes, time in windows
        for i, x in enumerate(outcomes)
    )


def rolled_up(windows):
    feedback = Feedback.from_rows((r, s, np.mean(xs), time) for r, s, xs, time in windows)
    return replace(feedback, count=np.array([len(xs) for _, _, xs, _ in windows]))


def answers(model, feedback, viewer=None, **params):
    return fit(model, feedback, params).services(View(10, viewer), np.arange(2))


@pytest.mark.parametrize(
    ("model", "params"),
    [
        ("mean", {}),
        ("beta", {}),
        ("beta", {"evidence": "graded", "half_life": 3}),
        ("ebay", {}),
        ("eigentrust", {}),
        ("fuzzy", {"enough": 25}),
        ("fuzzy", {"ageing": "printed"}),
    ],
)
@pytest.mark.parametrize("viewer", [None, 0])
def test_rolled_up_feedback_gives_the_answer_of_the_raw_stream(model, params, viewer):
    one, other = (answers(model, make(WINDOWS), viewer, **params) for make in (raw, rolled_up))
    assert other.trust == approx(one.trust)
    assert other.confidence == approx(one.confidence)


def test_beta_forgets_within_a_roll_up_as_it_would_in_the_stream():
    windows = [("a", "s", [0] * 5, 0), ("a", "s", [1] * 3, 1), ("a", "t", [1], 2)]
    stream = answers("beta", raw(windows, step=0.01), forgetting=0.8)
    assert answers("beta", rolled_up(windows), forgetting=0.8).trust == approx(stream.trust)


@pytest.mark.parametrize("model", ["credibility", "evidence"])
def test_a_rater_s_own_mean_weighs_its_entries_by_their_counts(model):
    windows = [("a", "s", [1] * 9, 0), ("a", "s", [0], 0.001), ("b", "t", [1] * 20, 1)]
    assert answers(model, rolled_up(windows), viewer=0).direct[0] == approx(0.9)


def test_counts_stay_with_their_scores_when_tied_entries_are_reordered():
    rows = [("a", "s", {"p": 0, "q": 1, "r": 1}, 0), ("a", "s", {"p": 1, "q": 0, "r": 0}, 0)]
    feedback = replace(Feedback.from_rows(rows, listed=["t"]), count=np.array([9, 3]))
    assert answers("beta", feedback).trust[0] == approx((6 + 1 + 1) / (12 + 2))


def test_mean_by_criterion_counts_only_the_entries_that_have_it():
    rows = [("a", "s", {"cost": 1, "speed": 0.5}, 0), ("b", "s", {"cost": 0.2}, 1)]
    feedback = replace(Feedback.from_rows(rows, listed=["t"]), count=np.array([1, 3]))
    found = answers("mean", feedback).by_criterion
    assert found.ravel() == approx([0.4, 0.5, nan, nan], nan_ok=True)


@pytest.mark.parametrize("model", ["credibility", "electre", "fuzzy", "eigentrust"])
def test_explanations_name_raters_by_their_labels(model):
    rows = [("key1", "s", 1, 0), ("key2", "s", 1, 0), ("key2", "t", 1, 0)]
    feedback = replace(
        Feedback.from_rows(rows, vouches=[("key1", "key2", 1)]), labels={"key2": "Bo"}
    )
    text = " ".join(fit(model, feedback).explain(View(0, 0), 1))
    assert "Bo" in text and "key2" not in text
