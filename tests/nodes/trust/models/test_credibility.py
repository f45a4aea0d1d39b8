import json
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from nodes.trust import Feedback, View, fit, get_model
from nodes.trust.model import settle
from tests.nodes.trust.models import credibility_reference as reference
from tests.shared_data import shared_file

MODEL = get_model("credibility")
DAY = 86_400


def outputs(feedback, view, params=None, weights=None):
    """A row for each service and a row for each rater, in the reference's columns."""
    weights = np.array([weights[name] if weights else 1.0 for name in feedback.criteria])
    fitted = MODEL.fit(feedback, weights, settle(MODEL, params or {}))
    found, raters = fitted.services(view, np.arange(len(feedback.services))), fitted.raters(view)
    return (
        np.column_stack([found.trust, found.direct, found.indirect, found.confidence]),
        np.column_stack([raters.credibility, raters.details["distance"], raters.persistence]),
    )


def test_matches_the_reference_vectors():
    case = json.loads(shared_file("models/credibility.vectors.json").read_text())
    feedback = Feedback.from_rows(case["entries"])
    view = View(case["at"], feedback.rater_index(case["viewer"]))
    services, raters = outputs(feedback, view, {"period": case["period"]})
    for name, found in zip(feedback.services, services, strict=True):
        wanted = [case["services"][name][key] for key in ("trust", "direct", "indirect")]
        assert_allclose(found[:3], wanted, atol=1e-12)
    for name, found in zip(feedback.raters, raters, strict=True):
        wanted = [case["raters"][name][key] for key in ("credibility", "distance", "persistence")]
        assert_allclose(found, wanted, atol=1e-12)


def test_a_case_worked_out_from_the_equations():
    """The values come from the arithmetic in the comments, and from no implementation."""
    cells = {
        ("s", 0): {"ann": 0.9, "bob": 0.8, "eve": 0.1},
        ("s", 100): {"ann": 0.7, "me": 0.6},
        ("u", 100): {"bob": 0.2, "eve": 0.9, "me": 0.3},
        ("v", 100): {"ann": 0.9, "bob": 0.4, "me": 0.9},
    }
    rows = [(r, s, x, time) for (s, time), votes in cells.items() for r, x in votes.items()]
    params = {"period": 100, "rounds": 2, "threshold": 1}
    services, raters = outputs(Feedback.from_rows(rows), View(200, viewer=3), params)
    # Only the second cell is within `spread`. The others drop eve, eve and bob, in both rounds.
    # Round 1 has equal weights, so M = 0.85, 0.65, 0.25 and 0.9. The importances are 2, 1, 2, 2.
    #   ann and me: persistence 1, distance 1 − √((2·0.05² + 0.05²) / 5), Cr = 0.984508
    #   bob: right, right, wrong, so persistence (0.2 + 0.4 − 0.4) / 1 = 0.2;
    #        distance 1 − √((2·0.05² + 2·0.05² + 2·0.5²) / 6), and Cr = 0.403381
    #   eve: persistence −1, so Cr falls to its floor.
    # Round 2 weights by those: M = 0.870936, 0.65, 0.270936, 0.9. The same are right.
    wanted = [
        [0.988421, 0.971054, 1],
        [0.402229, 0.705572, 0.2],
        [0.01, 0.296415, -1],
        [0.988421, 0.971054, 1],
    ]
    assert_allclose(raters, wanted, atol=1e-6)
    # Service s without me, with e = exp(−1). ann's F is (0.9e + 0.7) / (e + 1) = 0.753788.
    #   Weights in (2): ann 0.2·Cr, bob 0.1·Cr·e, eve 0.2·Cr·e. So current = 0.754739.
    #   Reputation = (0.5 + Σ Cr·F) / (1 + Σ Cr) = 0.653091, and P = 0.4e + 0.3·3/5 + 0.3·4/10.
    #   Trust = (0.5e·0.6 + 0.5·indirect) / (0.5e + 0.5).
    assert_allclose(services[0], [0.672041, 0.6, 0.698543, 0.447152], atol=1e-6)


def test_feedback_outside_the_window_is_dropped_but_raters_keep_their_record():
    rows = [(rater, "s", x, 0) for rater, x in (("a", 0.1), ("b", 0.1), ("liar", 0.9))]
    feedback = Feedback.from_rows([*rows, ("a", "s", 0.9, 60 * DAY), ("liar", "s", 0, 90 * DAY)])
    fitted, which = fit(MODEL, feedback, {"window": 30 * DAY}), np.array([0, 0])
    both, one, none = (fitted.services(View(d * DAY), which) for d in (90, 91, 121))
    assert both.trust[0] > 0.75 > 0.5 > one.trust[0]
    assert (none.trust.tolist(), none.confidence.tolist()) == ([0.5, 0.5], [0, 0])
    assert not one.notes and "older than the window" in none.notes[0]
    assert fitted.explain(View(121 * DAY), 0)[0] == "Only feedback within 30 days counts."


def awkward_case(rng):
    """Coarse scores land on the thresholds, and few distinct times tie or lie ages apart."""
    steps = rng.choice([2, 10, 20, 10_000])
    weights = {name: rng.choice([0.5, 1, 3]) for name in "abc"[: rng.randint(1, 3)]}
    span = rng.choice([1, 5 * DAY, 100 * DAY, 1.7e9])
    times = [round(1.7e9 - rng.random() * span, 3) for _ in range(rng.choice([1, 3, 8, 60]))]
    raters, services = rng.randint(1, 9), rng.randint(1, 4)
    rows = [
        (
            f"r{rng.randrange(raters)}",
            f"s{rng.randrange(services)}",
            {
                name: rng.randint(0, steps) / steps
                for name in rng.sample(sorted(weights), rng.randint(1, len(weights)))
            },
            rng.choice(times),
        )
        for _ in range(rng.randint(1, 70))
    ]
    options = {
        "period": [1e-9, 0.001, 0.1, 3_600, DAY, 1e15],
        "rounds": [0, 1, 2, 8],
        "spread": [0, 0.05, 0.25, 1],
        "tolerance": [0, 0.1, 0.25, 1],
        "enough_raters": [1, 3],
        "enough_feedback": [1, 40],
        "threshold": [0, 2, 2.5],
        "window": [DAY, 50 * DAY, 1e10],
    }
    params = {name: rng.choice(values) for name, values in options.items() if rng.random() < 0.4}
    return rows, weights, params


@pytest.mark.filterwarnings("error")
def test_matches_a_plain_transcription_on_awkward_inputs():
    for seed in range(600):
        rng = random.Random(seed)
        rows, weights, params = awkward_case(rng)
        feedback = Feedback.from_rows(rows, listed=["unrated"])
        viewer = rng.choice(["r0", "r1", "stranger"])
        at = feedback.time[-1] + rng.choice([0, DAY, 1e10])
        direct_weight = rng.choice([0, 0.3, 0.5, 1])
        view = View(at, feedback.rater_index(viewer), direct_weight)
        services, raters = outputs(feedback, view, params, weights)

        entries, p = reference.scored(rows, weights), reference.DEFAULTS | params
        standings = reference.raters(entries, p)
        wanted = [standings[name] for name in feedback.raters]
        assert_allclose(raters, np.array(wanted, float), atol=1e-9, err_msg=f"seed {seed}")
        wanted = [
            reference.service(entries, name, standings, p, at, viewer, direct_weight)
            for name in feedback.services
        ]
        assert_allclose(services, np.array(wanted, float), atol=1e-9, err_msg=f"seed {seed}")


def test_an_even_split_goes_to_the_lower_value():
    feedback = Feedback.from_rows([("high", "s", 0.9, 0), ("low", "s", 0.1, 0)])
    _, raters = outputs(feedback, View(0))
    assert_allclose(raters, [[0.01, 0.2, -1], [1, 1, 1]])


def test_a_viewer_far_newer_than_the_others_does_not_drown_them():
    feedback = Feedback.from_rows([("me", "s", 0.0, 1e9), ("other", "s", 0.9, 0)])
    services, _ = outputs(feedback, View(1e9, viewer=0), {"period": 1})
    priority = 0.3 / 5 + 0.3 / 10
    indirect = 0.9 * priority + (0.5 + 0.45) / 1.5 * (1 - priority)
    assert_allclose(services, [[indirect / 2, 0, indirect, priority]])


def test_explain_names_the_raters_that_carry_the_answer():
    rows = [("ann", "s", 0.9, 0), ("bob", "s", 0.9, 0), ("liar", "s", 0.1, 0), ("me", "s", 0.8, 0)]
    lines = fit(MODEL, Feedback.from_rows(rows)).explain(View(2 * DAY, viewer=3), 0)
    assert "3 raters and 3 entries, the newest 2 days old" in lines[1]
    # Worth × credibility: 0.1 × 0.98 each for ann and bob, and 0.2 × 0.01 for the liar.
    assert lines[2].startswith("ann says 0.900 and carries 49%")
    assert lines[4].startswith("liar says 0.100 and carries 1%")
    assert "own feedback, 0.800" in lines[5]


ROWS = st.lists(
    st.tuples(
        st.sampled_from("abcde"),
        st.sampled_from("xyz"),
        st.dictionaries(st.sampled_from("pq"), st.floats(0, 1), min_size=1),
        st.sampled_from([0.0, 1.0, 40.0 * DAY]) | st.floats(0, 2e9),
    ),
    min_size=1,
    max_size=30,
)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(ROWS, st.data())
def test_order_of_arrival_changes_nothing(rows, data):
    shuffled = data.draw(st.permutations(rows))
    one, other = (outputs(Feedback.from_rows(r), View(2e9, viewer=0)) for r in (rows, shuffled))
    assert_array_equal(one[0], other[0])
    assert_array_equal(one[1], other[1])


@settings(derandomize=True, deadline=None, max_examples=100)
@given(ROWS, st.floats(1e-9, 1e15), st.floats(0, 1))
def test_every_output_stays_in_range(rows, period, direct_weight):
    feedback = Feedback.from_rows(rows)
    view = View(feedback.time[-1], 0, direct_weight)
    services, raters = outputs(feedback, view, {"period": period})
    assert not np.isnan(services[:, [0, 2, 3]]).any()
    assert not ((services < 0) | (services > 1)).any()
    assert not ((raters < [0.01, 0, -1]) | (raters > 1)).any()
