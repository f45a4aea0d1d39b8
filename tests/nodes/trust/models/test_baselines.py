import random
from collections import Counter

import networkx
import numpy as np
import pytest
from pytest import approx

from nodes.trust import Feedback, View, fit


def ask(model, rows, *, at=0, viewer="", vouches=(), **params):
    feedback = Feedback.from_rows(rows, vouches=vouches)
    fitted, view = fit(model, feedback, params), View(at, feedback.rater_index(viewer))
    return fitted.services(view, np.arange(len(feedback.services))), fitted.explain(view, 0)


def scores(*values, service="s", step=0):
    return [(f"r{i}", service, value, i * step) for i, value in enumerate(values)]


def test_mean_counts_every_entry():
    found, lines = ask("mean", [("a", "s", 1, 0), ("a", "s", 1, 0), ("b", "s", 0.1, 0)])
    assert (found.trust[0], found.confidence[0]) == approx((0.7, 3 / 5))
    assert "3 entries" in lines[0]


def test_beta_counts_good_and_bad():
    found, _ = ask("beta", scores(0.9, 0.5, 0.6, 0.2))
    assert (found.trust[0], found.risk[0], found.confidence[0]) == approx((4 / 6, 2 / 6, 4 / 6))


def test_beta_interval_after_one_good_entry():
    found, _ = ask("beta", scores(1))  # Beta(2, 1) has the distribution function x².
    assert (found.low[0], found.high[0]) == approx((0.05**0.5, 0.95**0.5))


def test_beta_graded_evidence_leaves_risk_a_count():
    found, _ = ask("beta", scores(0.6, 0.7), evidence="graded", prior=0.9)
    assert (found.trust[0], found.risk[0]) == approx(((1.3 + 1.8) / 4, 0.2 / 4))


def test_beta_forgets_by_later_entries_but_not_among_simultaneous_ones():
    assert ask("beta", scores(1, 1, 0, step=1), at=2, forgetting=0.5)[0].trust == approx(
        1.75 / 3.75
    )
    assert ask("beta", scores(1, 1, 0), forgetting=0.5)[0].trust == approx(3 / 5)


def test_beta_half_life_runs_to_the_time_of_asking():
    found, lines = ask("beta", scores(1, 0, step=10), at=20, half_life=10)
    assert found.trust == approx(1.25 / 2.75)
    assert "0.25 good and 0.50 bad" in lines[0]


def test_ebay_sums_signs():
    found, lines = ask("ebay", scores(1, 0.9, 0.6, 0.5, 0.1))
    assert found.trust == approx(0.5 + 0.5 * 2 / 12)
    assert "+2: 3 positive, 1 negative and 1 neutral" in lines[0]
    assert ask("ebay", scores(0.6, 0.4, 0.39), neutral=0.1)[0].trust == approx(0.5 - 0.5 / 11)


def test_ebay_keeps_the_order_of_large_sums():
    sums = [-5_001, -5_000, -1, 1, 5_000, 5_001]
    rows = [row for i, n in enumerate(sums) for row in scores(*[n > 0] * abs(n), service=f"s{i}")]
    trust = ask("ebay", rows)[0].trust
    assert (np.diff([0, *trust, 1]) > 0).all()


@pytest.mark.parametrize("viewer", ["", "p0"])
@pytest.mark.parametrize("restart", [0.05, 0.15, 0.95])
def test_eigentrust_is_personalised_pagerank(viewer, restart):
    rng = random.Random(1)
    rows = [(f"p{rng.randrange(20)}", f"p{rng.randrange(25)}", rng.random(), 0) for _ in range(200)]
    vouches = [("p0", "p1", 0.5), ("p1", "outsider", 1.0), ("p2", "p3", -1.0)]
    local = Counter()
    for a, b, weight in [*((a, b, 1 if x >= 0.5 else -1) for a, b, x, _ in rows), *vouches]:
        local[a, b] += weight
    graph = networkx.DiGraph()
    graph.add_nodes_from(itself for pair in local for itself in pair)
    graph.add_weighted_edges_from((a, b, w) for (a, b), w in local.items() if w > 0 and a != b)
    start = {viewer: 1} if viewer else None
    wanted = networkx.pagerank(graph, 1 - restart, start, max_iter=2_000, tol=1e-14)

    feedback = Feedback.from_rows(rows, vouches=vouches)
    fitted = fit("eigentrust", feedback, {"restart": restart})
    view = View(0, feedback.rater_index(viewer))
    shares = fitted.raters(view).details["share"]
    assert shares == approx([wanted[name] for name in feedback.raters], abs=1e-10)
    ranks = np.array([wanted[name] for name in feedback.services])
    found = fitted.services(view, np.arange(len(ranks)))
    assert found.trust == approx(ranks / (ranks + ranks.mean()), abs=1e-8)
    assert bool(found.notes) == (not viewer)


def test_eigentrust_gives_an_unvouched_ring_nothing():
    rows = [("friend", "fine", 1, 0), *scores(*[1] * 50, service="scam")]
    found, lines = ask("eigentrust", rows, viewer="me", vouches=[("me", "friend", 1)])
    assert found.trust == approx([2 / 3, 0])
    assert lines[1].startswith("friend passes on 100%")


def test_eigentrust_says_when_trust_cannot_travel():
    assert "cannot travel" in ask("eigentrust", scores(1, 1), viewer="r0")[0].notes[0]
