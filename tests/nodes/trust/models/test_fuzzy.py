import random
from itertools import combinations
from statistics import correlation

import numpy as np
import pytest
from pytest import approx
from snakes.nets import PetriNet, Place, StateGraph, Transition, Value, dot

from nodes.trust import Feedback, View, check_model, fit, get_model
from nodes.trust.grouping import Entries
from nodes.trust.model import settle
from nodes.trust.models import fuzzy

WINDOW = 30 * 86_400
PAPER = {"enough": 25, "advice_enough": 40}


class Asked:
    """A fit of these rows, asked by name."""

    def __init__(self, rows, viewer="me", direct_weight=0.5, weights=None, **params):
        self.feedback = feedback = Feedback.from_rows(rows)
        model = get_model("fuzzy")
        weights = np.ones(len(feedback.criteria)) if weights is None else np.array(weights)
        self.fit = model.fit(feedback, weights, settle(model, params))
        self.view = View(feedback.time[-1], feedback.rater_index(viewer), direct_weight)

    def __getitem__(self, service):
        return self.fit.services(self.view, np.array([self.feedback.service_index(service)]))

    def belief(self, rater):
        return self.fit.raters(self.view).credibility[self.feedback.rater_index(rater)]

    def explain(self, service):
        return "\n".join(self.fit.explain(self.view, self.feedback.service_index(service)))


def interactions(rater, service, good=0, bad=0, window=0):
    return [(rater, service, score, window * WINDOW) for score in [0.5] * good + [0.4] * bad]


def said(rater, **scores):
    return [(rater, service, score, 0) for service, score in scores.items()]


# me and ann agree on a and b; ann and bob on c; only bob knows far.
CHAIN = said("me", a=1, b=0) + said("ann", a=1, b=0, c=1) + said("bob", c=1, far=1)


def test_keeps_the_contract():
    check_model(get_model("fuzzy"))


@pytest.mark.parametrize(
    ("ageing", "now", "before", "expected"),
    [
        # Aged successes 0.7·4 + 0.21·10 = 4.9, aged failures 0.7·1 + 0.21·5 = 1.75.
        ("both", (4, 1), (10, 5), 0.5 + (4.9 - 1.1 * 1.75) / 50),
        ("printed", (4, 1), (10, 5), 0.5 + (4.9 - 1.1 * 6) / 50),
        ("both", (30, 10), (0, 0), 21 / (21 + 1.1 * 7)),
        ("printed", (20, 10), (0, 0), 14 / (14 + 1.1 * 10)),
        ("printed", (0, 25), (0, 0), 0),  # -0.05 before it is clipped.
    ],
)
def test_direct_trust(ageing, now, before, expected):
    rows = interactions("me", "s", *before) + interactions("me", "s", *now, window=1)
    found = Asked(rows, ageing=ageing, **PAPER)["s"]
    assert (found.direct[0], found.trust[0]) == approx((expected, expected))


def test_a_steady_relationship_drifts_to_distrust_only_as_printed():
    rows = [row for window in range(40) for row in interactions("me", "s", 9, 1, window)]
    assert Asked(rows)["s"].trust[0] == approx(9 / 10.1)
    assert Asked(rows, ageing="printed")["s"].trust[0] == approx(9 / (9 + 44))


def test_recommendation_trust_is_scaled_by_pearson_similarity():
    counts = {"me": [(5, 0), (3, 1), (0, 4), (1, 2)], "ann": [(2, 0), (6, 0), (1, 5), (2, 1)]}
    rows = [
        row
        for rater, each in counts.items()
        for i, outcomes in enumerate(each)
        for row in interactions(rater, f"s{i}", *outcomes)
    ]
    direct = [[0.5 + 0.7 * (p - 1.1 * q) / 50 for p, q in each] for each in counts.values()]
    plain = 0.5 + (0.6 * 3 - 1.1 * 0.6) / 80
    assert Asked(rows, similarity="off", **PAPER).belief("ann") == approx(plain)
    assert Asked(rows, **PAPER).belief("ann") == approx(plain * correlation(*direct))


def test_opposite_taste_counts_as_nothing_and_no_variance_as_agreement():
    rows = said("me", a=1, b=0, c=1) + said("liar", a=0, b=1) + said("fan", a=1, b=1, c=1)
    asked = Asked(rows, neighbours=0)
    assert asked.belief("liar") == 0
    assert asked.belief("fan") == approx((0.5 + (1.2 - 0.66) / 6) * 2 / 3)


def test_old_recommendations_count_for_less():
    old = interactions("me", "a", 1) + interactions("ann", "a", 0, 1)
    new = interactions("me", "b", 1, window=2) + interactions("ann", "b", 1, window=2)
    expected = 0.5 + (0.6 - 1.1 * 0.6 * 0.4**2) / 6
    assert Asked(old + new, similarity="off").belief("ann") == approx(expected)


def test_a_chain_is_as_strong_as_its_weakest_link():
    asked = Asked(CHAIN)
    assert (asked.belief("ann"), asked.belief("bob")) == approx((0.7, 0.6))
    found = asked["far"]
    assert (found.trust[0], found.confidence[0]) == approx((0.5 + 0.6 / 2, 0.6))
    assert not found.notes
    assert Asked(CHAIN, union="printed")["far"].trust[0] == approx(0.6)


def test_the_best_chain_against_offsets_the_best_chain_for():
    asked = Asked(CHAIN + said("ann", far=0), neighbours=0)
    assert asked["far"].trust[0] == approx(0.5 - 0.7 / 2)
    rows = CHAIN + said("cat", a=1, far=0)
    assert Asked(rows + said("ann", far=1))["far"].trust[0] == approx(0.5 + (0.7 - 0.6) / 2)


def test_enough_own_experience_wins_over_a_glowing_chain():
    rows = CHAIN + interactions("me", "s", 0, 2) + interactions("ann", "s", 9)
    assert Asked(rows)["s"].trust[0] == 0
    printed = Asked(rows, union="printed")["s"]
    assert printed.trust[0] == printed.indirect[0] > printed.direct[0] == 0
    unheeded = Asked(rows, direct_weight=0)["s"]
    assert unheeded.trust[0] == unheeded.indirect[0] > 0.5


def test_partly_formed_experience_is_blended():
    found = Asked(CHAIN)["a"]
    assert found.trust[0] == approx(0.7 * 0.85 + 0.3 * (0.5 + 0.7 / 2))
    found = Asked(CHAIN + interactions("ann", "a", 3), direct_weight=0.2, advice_enough=1.2)["a"]
    share = 0.2 * 0.7 / (0.2 * 0.7 + 0.8 * 0.3)
    assert found.trust[0] == approx(share * 0.85 + (1 - share) * 1.0)


def test_no_chain_restores_a_recommender_whom_the_viewer_has_tried():
    rows = said("me", a=1, b=0, c=1, d=1) + said("ann", d=1, e=1)
    rows += said("liar", a=0, b=1, c=0, e=1, bait=1)
    assert Asked(rows, advice_enough=4).belief("liar") > 0.5
    asked = Asked(rows, advice_enough=3)
    assert asked.belief("liar") == 0
    assert (asked["bait"].trust[0], asked["bait"].confidence[0]) == (0.5, 0)


def test_contexts_are_weighed_and_those_without_evidence_left_out():
    rows = [("me", "s", {"cost": 1, "speed": 0}, 0), ("me", "t", {"cost": 1}, 0)]
    asked = Asked(rows, weights=[3.0, 1.0])
    assert asked["s"].trust[0] == approx((3 * 0.85 + (0.5 - 0.77 / 2)) / 4)
    assert asked["t"].trust[0] == approx(0.85)
    assert Asked(rows, weights=[1.0, 0.0])["s"].trust[0] == approx(0.85)


def test_a_chain_in_one_context_carries_nothing_in_another():
    rows = [(rater, "a", {"cost": 1, "speed": s}, 0) for rater, s in (("me", 1), ("ann", 0))]
    rows += [("ann", "cheap", {"cost": 1}, 0), ("ann", "fast", {"speed": 1}, 0)]
    asked = Asked(rows)
    assert (asked["cheap"].trust[0], asked["fast"].trust[0]) == approx((0.8, 0.5))


def test_an_entity_trusts_itself_and_cannot_recommend_itself():
    asked = Asked(CHAIN + said("ann", me=0, ann=1))
    assert asked["me"].trust[0] == 1
    assert (asked["ann"].trust[0], asked["ann"].confidence[0]) == (0.5, 0)


@pytest.mark.parametrize("viewer", ["nobody", "hermit"])
def test_without_a_chain_the_community_is_pooled(viewer):
    rows = said("hermit", cave=1) + said("liar", good=0, bad=1) + said("once", new=1)
    for rater in "abcde":
        rows += said(rater, good=1, bad=0)
    asked = Asked(rows, viewer)
    assert asked.belief("liar") == 0
    honest = 5 * 0.7 * 0.7  # Five raters, believed 0.7, each with 0.7 of an aged dealing.
    expected = [(honest + 1) / (honest + 2), 1.35 / 2.35, 1 / (1.1 * honest + 2)]
    assert [asked[service].trust[0] for service in ("good", "new", "bad")] == approx(expected)
    assert "pooled" in asked["good"].notes[0]


def test_a_thousand_entries_are_one_vote_in_the_pool():
    assert Asked(interactions("fan", "s", 1000), "nobody")["s"].trust[0] == approx(1.5 / 2.5)


def test_explain_shows_the_winning_chain_and_the_firing_sequence():
    asked = Asked(CHAIN)
    assert "speaks for it with strength 0.600: me → ann → bob." in asked.explain("far")
    assert "fires T1 T4 T3 T6 T3 T5 T7," in asked.explain("far")
    assert "speaks against it with strength 0.700: me → ann." in asked.explain("b")
    assert "fires T1 T2 T4 T3 T5 T7," in asked.explain("b")


@pytest.mark.parametrize("seed", range(40))
def test_widest_path_is_the_union_of_every_max_min_power(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 13))
    one, other = np.array(list(combinations(range(n), 2))).T
    strength = rng.integers(1, 7, len(one)) / 6 * (rng.random(len(one)) < 0.3)
    relation = np.zeros((n, n))
    relation[one, other] = relation[other, one] = strength
    union = power = relation
    for _ in range(n):
        power = np.minimum(power[:, :, None], relation[None]).max(axis=1)
        union = np.maximum(union, power)
    np.fill_diagonal(union, 1)
    links = fuzzy.rater_graph(one, other, strength, n)
    for source in range(n):
        assert fuzzy.widest(links, source).tolist() == union[source].tolist()
    for target in np.flatnonzero(union[0])[1:]:
        chain = [0, *fuzzy.shortest_chain(links, 0, target, union[0, target])]
        assert relation[chain[:-1], chain[1:]].min() == union[0, target]


def neighbour_links(rows, **params):
    feedback, settings = (
        Feedback.from_rows(rows),
        fuzzy.FuzzyParams(**settle(get_model("fuzzy"), params)),
    )
    words = fuzzy.DirectTrust.of(Entries.of(feedback, np.ones(1)), len(feedback.services), settings)
    links = fuzzy.neighbour_links(words, settings)
    return sorted(zip(links.one.tolist(), links.other.tolist(), links.trust.tolist(), strict=True))


def test_links_grow_with_the_raters_of_a_service_and_not_their_square():
    rows = [(f"r{i}", "popular", 1, 0) for i in range(2000)]
    assert len(neighbour_links(rows, neighbours=3)) == 1999 + 1998 + 1997


def test_batches_split_no_link(monkeypatch):
    rng = random.Random(0)
    rows = [(f"r{rng.randrange(9)}", f"s{rng.randrange(20)}", rng.random(), 0) for _ in range(150)]
    whole = neighbour_links(rows)
    monkeypatch.setattr(fuzzy, "_BATCH", 7)
    assert neighbour_links(rows) == whole
    assert len(whole) == 36


def test_a_community_of_agreeing_pairs_is_crossed_end_to_end():
    rows = [(f"r{i:03}", f"s{j:03}", 1, 0) for i in range(300) for j in (i, i + 1)]
    feedback = Feedback.from_rows(rows)
    assert fit("fuzzy", feedback).raters(View(0, 0)).credibility[1:] == approx(0.6)


def in_snakes(transitions):
    petri = PetriNet("fuzzy")
    for place in fuzzy.INITIAL_MARKING.union(*(t.takes | t.gives for t in transitions)):
        petri.add_place(Place(place, [dot] * (place in fuzzy.INITIAL_MARKING)))
    for i, transition in enumerate(transitions):
        name = f"{transition.name}#{i}"
        petri.add_transition(Transition(name))
        for place in transition.takes:
            petri.add_input(place, name, Value(dot))
        for place in transition.gives:
            petri.add_output(place, name, Value(dot))
    return petri


@pytest.mark.parametrize("direct", [False, True])
@pytest.mark.parametrize("recommenders", [0, 1, 2, 5])
def test_the_net_is_safe_and_every_run_ends_in_p9(direct, recommenders):
    transitions = fuzzy.petri_net(direct, recommenders)
    states = StateGraph(in_snakes(transitions))
    markings, steps = {}, {}
    for state in states:
        markings[state] = {place: len(held) for place, held in states.net.get_marking().items()}
        steps[state] = [(after, fired.name[:2]) for after, fired, _ in states.successors()]
        assert set(markings[state].values()) == {1}

    def runs(state, path):
        assert state not in path, "a run that never ends"
        if not steps[state]:
            assert markings[state] == {"P9": 1}
            yield []
        for after, name in steps[state]:
            yield from ([name, *rest] for rest in runs(after, {*path, state}))

    every = list(runs(0, set()))
    assert fuzzy.firing_sequence(transitions) in every
    assert {len(run) for run in every} == {len(transitions)}
