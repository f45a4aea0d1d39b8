import random
from dataclasses import replace
from math import log, log2, nan, sqrt
from statistics import fmean, pstdev

import numpy as np
import pytest
from pyds import MassFunction
from pytest import approx

from nodes.trust import Feedback, Profile, View, check_model, fit, get_model
from nodes.trust.model import settle
from nodes.trust.models import evidence as model
from nodes.trust.models.evidence import FEATURES, EvidenceParams, Scope, TrustGraph


def community(rows, **profiles):
    feedback = Feedback.from_rows([(*row, 0) for row in rows])
    made = [
        Profile(
            feedback.rater_index(name),
            **{key: value if key == "posts" else frozenset(value) for key, value in fields.items()},
        )
        for name, fields in profiles.items()
    ]
    return replace(feedback, profiles=made)


def network(feedback, **params):
    return TrustGraph(feedback, np.ones(1), EvidenceParams(**settle(get_model("evidence"), params)))


def features(feedback, viewer, service, **params):
    pair = np.array([[feedback.rater_index(viewer)], [feedback.service_index(service)]])
    return dict(zip(FEATURES, network(feedback, **params).features(*pair)[:, 0], strict=True))


def ask(feedback, viewer, *services, direct_weight=0.5, **params):
    view = View(0, feedback.rater_index(viewer), direct_weight)
    which = np.array([feedback.service_index(service) for service in services])
    return fit("evidence", feedback, params).services(view, which)


def columns(*rows):
    return np.array(rows, float)[:, :, None]


def traders(seed, people=14, entries=120):
    rng = random.Random(seed)
    names = [f"p{i}" for i in range(people)]
    return community([(*rng.choices(names, k=2), rng.random() ** 0.5) for _ in range(entries)])


# a is trusted by c and d; b by c and e, and by a, whose own word on b is what must not be seen.
FIVE = [
    *[("a", "b", 1), ("a", "c", 0), ("b", "c", 1), ("b", "d", 1), ("b", "b", 1)],
    *[("c", "a", 1), ("d", "a", 0.5), ("c", "b", 1), ("e", "b", 1), ("d", "b", 0)],
]


def test_keeps_the_contract():
    check_model(get_model("evidence"))


def test_features_without_profiles():
    usual = (6 + 1) / (8 + 2)
    of_b, given_by_a, of_a = (2 + 2 * usual) / 5, (0 + 2 * usual) / 3, (2 + 2 * usual) / 4
    expected = [log(1 + 2), sqrt(1 / 3), nan, (of_b + given_by_a) / 2]
    assert list(features(community(FIVE), "a", "b").values()) == approx(expected, nan_ok=True)
    printed = features(community(FIVE), "a", "b", reputation="received")
    assert printed["reputation"] == approx((of_b + of_a) / 2)


def test_profiles_take_the_place_of_what_entries_suggest():
    a = {"groups": "xy", "tags": "pqr", "followers": ["c", "outsider", "a"]}
    b = {"groups": "yz", "tags": "pq", "followers": ["a", "outsider", "d", "e"], "posts": 99}
    found = features(community(FIVE, a=a, b=b), "a", "b")
    assert found["activity"] == approx(log(100))
    assert found["followers"] == approx(sqrt(1 / 4))
    assert found["groups"] == approx(sqrt(1 / 3 * 2 / 3))
    untagged = features(community(FIVE, a=a, b={"groups": "yz"}), "a", "b")
    assert (untagged["groups"], untagged["followers"]) == approx((sqrt(1 / 3), sqrt(1 / 3)))


@pytest.mark.parametrize("sample", [2, model.SAMPLE])
@pytest.mark.parametrize("reputation", ["given", "received"])
def test_an_edge_has_the_features_it_would_have_if_it_were_not_there(
    sample, reputation, monkeypatch
):
    monkeypatch.setattr(model, "SAMPLE", sample)
    feedback = traders(0)
    whole = network(feedback, reputation=reputation)
    learnt = whole.features(whole.viewer, whole.service)
    assert not np.isnan(learnt[FEATURES.index("followers")]).all()
    for edge, (viewer, service) in enumerate(zip(whole.viewer, whole.service, strict=True)):
        rest = feedback.select((feedback.rater != viewer) | (feedback.service != service))
        blind = network(rest, reputation=reputation).features(*np.array([[viewer], [service]]))
        assert learnt[:, edge] == approx(blind[:, 0], nan_ok=True)


def test_jaccard_is_exact_for_small_sets_and_close_for_large():
    rng = random.Random(0)
    held = [frozenset(map(str, rng.sample(range(900), n))) for n in (0, 5, 60, 64, 500, 700)]
    one, other = np.indices((6, 6)).reshape(2, -1)
    found = model.MemberSets.named(enumerate(held), 6).jaccard(one, other)
    for a, b, index in zip((held[i] for i in one), (held[i] for i in other), found, strict=True):
        exact = len(a & b) / len(a | b) if a and b else nan
        assert index == approx(exact, abs=0.1 if min(len(a), len(b)) > 64 else 1e-12, nan_ok=True)


def test_a_viewer_s_scope_leans_on_the_population_s():
    value, viewer = np.array([0.9, 0.7, 0.8]), np.array([0, 0, 0])
    scope = Scope.single(0.5, 0.1).learn(value, viewer, 2, lean=2)
    together = [0.9, 0.7, 0.8, 0.4, 0.6]
    assert scope.centre.tolist() == approx([fmean(together), 0.5])
    assert scope.width.tolist() == approx([pstdev(together), 0.1])


def test_a_class_that_nobody_has_used_still_has_a_scope():
    value, trusted = np.array([0.8, 0.9]), np.array([True, True])
    trust, distrust = model.population_scopes(value, trusted, rising=True)
    assert (trust.centre[0], distrust.centre[0]) == approx(((1.7 + 7.5) / 12, 0.25))
    trust, distrust = model.population_scopes(value, trusted, rising=False)
    assert (trust.centre[0], distrust.centre[0]) == approx((0.85, 0.85))


def test_fuzzy_rough_weight_from_the_definitions():
    classes = {0.7: [0.9, 0.7, 0.5], 0.3: [0.2, 0.4]}
    unit = 4 * pstdev([0.9, 0.7, 0.5, 0.2, 0.4])

    def roughness(values, own, other):
        terms = []
        for x in values:
            like = [(1 - ((x - c) / unit) ** 2, member) for c, member in ((own, 1), (other, 0))]
            least, most = sorted(min(1, 1 - ir + member) for ir, member in like)
            small, large = sorted(max(0, ir + member - 1) for ir, member in like)
            terms.append(-(2 * large + small) / 3 * log2((2 * least + most) / 3))
        return fmean(terms)

    apart = sum(roughness(values, c, 1 - c) for c, values in classes.items())
    together = sum(roughness(values, c, c) for c, values in classes.items())
    value, trusted = np.array([0.9, 0.7, 0.5, 0.2, 0.4]), np.arange(5) < 3
    assert model.feature_weight(value, trusted, 0.7, 0.3) == approx(1 - apart / together)
    assert model.feature_weight(value, trusted, 0.5, 0.5) == 0


def test_masses_by_hand():
    trust, distrust = Scope.single(0.8, 0.2), Scope.single(0.4, 0.3)
    # At 0.6: 1 width from trust, 2/3 from distrust. They overlap in 0.6..0.7, a tenth of both.
    similar = np.array([0.75 / 2, 0.25 / (1 + 4 / 9), 0.1 / (1 + 0.2**2)])
    found = model.feature_masses(np.array([0.6]), trust, distrust, np.array([0.75]), rising=False)
    assert found[:, 0] == approx(similar / similar.sum())


def test_scopes_apart_leave_no_ambiguity_and_may_lie_either_way_round():
    low, high, even = Scope.single(0.2, 0.1), Scope.single(0.8, 0.1), np.array([0.5])
    found = model.feature_masses(np.array([0.1]), low, high, even, rising=False)
    assert found[:, 0] == approx([50 / 51, 1 / 51, 0])


def test_weighted_mean_leaves_out_a_missing_feature():
    evidence = columns((0.6, 0.1, 0.3), (0.2, 0.5, 0.3), (nan, nan, nan))
    assert model.weighted_mean(evidence, np.array([3, 1, 9]))[:, 0] == approx([0.5, 0.2, 0.3])


def test_dempster_by_hand():
    combined = model.dempster(columns((0.6, 0.1, 0.3), (0.2, 0.5, 0.3)))
    assert combined[:, 0] == approx([0.529412, 0.338235, 0.132353], abs=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_dempster_with_discounts_agrees_with_py_dempster_shafer(seed):
    rng = np.random.default_rng(seed)
    sources, reliability = rng.dirichlet(np.ones(3), 4), rng.random(4)
    first, *rest = (
        MassFunction({"t": r * t, "d": r * d, "td": 1 - r * (t + d)})
        for (t, d, _), r in zip(sources, reliability, strict=True)
    )
    theirs = first.combine_conjunctive(rest)
    ours = model.dempster(map(model.discounted, columns(*sources), reliability))
    assert ours[:, 0] == approx([theirs["t"], theirs["d"], theirs["td"]])


def test_total_conflict_is_ignorance():
    assert model.dempster(columns((1, 0, 0), (0, 1, 0)))[:, 0].tolist() == [0, 0, 1]


@pytest.mark.parametrize("combination", ["mean", "dempster"])
def test_groups_decide_where_profiles_show_that_they_matter(combination):
    people = [f"{camp}{i}" for camp in "xy" for i in range(8)]
    rows = [(a, b, a[0] == b[0]) for a in people for b in people if a != b]
    rows = [row for row in rows if row[:2] not in (("x0", "x1"), ("x0", "y1"))]
    # The same followers for all, so that only the groups tell the camps apart.
    profiles = {name: {"groups": name[0], "followers": ["fan"]} for name in people}
    found = ask(community(rows, **profiles), "x0", "x1", "y1", combination=combination)
    assert found.trust[0] > 0.75 > 0.25 > found.trust[1]
    assert not found.notes


def market():
    """Service k pleases k of ten raters."""
    return [(f"r{i}", f"s{k:02}", i < k) for i in range(10) for k in range(11)]


@pytest.mark.parametrize("combination", ["mean", "dempster"])
def test_without_a_viewer_or_peers_services_rank_by_reputation(combination):
    feedback = community(market())
    found = ask(feedback, "nobody", *feedback.services, combination=combination)
    assert (np.diff(found.trust) > 0).all()
    assert found.trust[0] < 0.5 < found.trust[-1]
    assert "has rated nobody" in found.notes[0]
    assert "No rated service is also a rater" in found.notes[1]


def test_where_nobody_distrusts_more_praise_still_ranks_higher():
    feedback = community([(f"r{i}", f"s{k}", 1) for k in range(1, 6) for i in range(k)])
    trust = ask(feedback, "nobody", *feedback.services).trust
    assert (np.diff(trust) > 0).all()
    assert trust[0] > 0.5


def test_a_strict_viewer_distrusts_what_a_lenient_one_trusts():
    feedback = community(market() + [(f"other{i}", "new", i % 2) for i in range(6)])
    assert ask(feedback, "r9", "new").trust[0] < 0.5 < ask(feedback, "r0", "new").trust[0]


def test_own_experience_is_blended_in():
    found = ask(community(market()), "r9", "s09", direct_weight=0.25)
    assert (found.direct[0], found.trust[0]) == approx((0, 0.75 * found.indirect[0]))
    alone = ask(community([*market(), ("r0", "mine", 0.3)]), "r0", "mine", direct_weight=0)
    assert alone.trust[0] == 0.3


def test_missing_profiles_are_noted():
    [note] = ask(community(FIVE), "a", "b").notes
    assert note.startswith("No profile has groups or tags")


def test_pairs_agree_with_services():
    feedback = traders(1, people=30)
    fitted, which = fit("evidence", feedback), np.arange(len(feedback.services))
    viewers, services = np.indices((len(feedback.raters), len(which)))
    together = fitted.pairs(View(0), viewers.ravel(), services.ravel()).reshape(viewers.shape)
    for viewer, row in enumerate(together):
        assert row == approx(fitted.services(View(0, viewer), which).trust)


def test_explain_gives_each_feature_and_the_decision():
    feedback = community(FIVE)
    view, service = View(0, feedback.rater_index("a")), feedback.service_index("b")
    text = "\n".join(fit("evidence", feedback).explain(view, service))
    assert "is 0.577; the trusted lie in" in text
    assert "Groups has no data" in text
    assert "the decision is to trust." in text
    assert "own mean score, 1.000, makes up 50%" in text


def test_network_wide_trust_is_the_mean_of_every_other_viewer_s_masses():
    feedback = traders(2)
    graph = network(feedback)
    classifier = model.Classifier(graph, EvidenceParams(**settle(get_model("evidence"), {})))
    for service, name in enumerate(feedback.services):
        viewers = np.array([i for i, rater in enumerate(feedback.raters) if rater != name])
        values = graph.features(viewers, np.full(len(viewers), service))
        t, d, ambiguity = classifier.combine(classifier.evidence(viewers, values)).mean(axis=1)
        belief, disbelief = (1 - ambiguity) * (1 - d), (1 - ambiguity) * (1 - t)
        for viewer in ("nobody", "p3"):
            found = ask(feedback, viewer, name, perspective="network")
            assert found.indirect[0] == approx(belief / (belief + disbelief))
    [*_, line] = fit("evidence", feedback).explain(View(0), service)
    assert (
        f"trust {belief:.3f}, in distrust {disbelief:.3f}, at confidence {1 - ambiguity:.3f}"
        in line
    )


def test_a_panel_of_viewers_stands_for_a_large_network(monkeypatch):
    feedback = traders(3, people=150, entries=1500)
    sampled = ask(feedback, "nobody", *feedback.services, perspective="network").trust
    monkeypatch.setattr(model, "PANEL", 150)
    exact = ask(feedback, "nobody", *feedback.services, perspective="network").trust
    assert 0 < np.abs(sampled - exact).max() < 0.03
