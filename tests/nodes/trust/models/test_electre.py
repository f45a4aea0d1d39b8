import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from nodes.trust import Feedback, ModelError, View, fit, get_model
from nodes.trust.model import settle
from nodes.trust.models.electre import ElectreTri

PROFILES = np.array([[50, 48, 55, 55, 60], [70, 75, 80, 75, 85]], float)
VIEW = View(1_000)


def test_the_fixed_case():
    sorter = ElectreTri(PROFILES, np.ones(5), 5, 10, 30, 0.75)
    rows = np.array([[75, 67, 85, 82, 90], [28, 35, 70, 90, 95], [45, 60, 55, 68, 60]], float)
    shortfall = PROFILES - rows[:, None]
    assert_allclose(sorter.sigma(shortfall), [[1, 0.88], [0.6, 0], [1, 0.0023449]], atol=1e-7)
    assert_allclose(sorter.sigma(-shortfall), [[0, 0.92], [0, 0.6], [0.6, 1]], atol=1e-7)
    assert sorter.pessimistic(rows).tolist() == [2, 0, 1]
    assert sorter.optimistic(rows).tolist() == [2, 2, 1]


@pytest.mark.parametrize("rule", ["pessimistic", "optimistic"])
@pytest.mark.parametrize("scale", [np.ones(5), np.array([0.2, 1, 2, 0.6, 1.5])])
def test_sorts_as_the_mcda_package_does(rule, scale):
    with warnings.catch_warnings(action="ignore"):  # It misses graphviz, which only plots need.
        import mcda
        from mcda.outranking import electre
        from mcda.scales import QuantitativeScale

    rng = np.random.default_rng(0)
    rows = rng.uniform(35, 90, (40, 1)) + rng.normal(0, 10, (40, 5))
    weights = np.array([1, 2, 3, 1, 2.0])
    scales = dict.fromkeys(range(5), QuantitativeScale(-100, 200))
    oracle = electre.ElectreTri(
        mcda.PerformanceTable(rows, scales=scales),
        dict(enumerate(weights)),
        mcda.PerformanceTable(PROFILES, scales=scales, alternatives=["b1", "b2"]),
        *(dict(enumerate(threshold * scale)) for threshold in (5, 10, 30)),
        lambda_=0.7,
    )
    assigned = oracle.assign(pessimistic=rule == "pessimistic")
    found = getattr(ElectreTri(PROFILES, weights, 5 * scale, 10 * scale, 30 * scale, 0.7), rule)(
        rows
    )
    assert found.tolist() == [assigned.data[row] for row in range(40)]
    assert set(found) == {0, 1, 2}


def period(*scores, start=0, service="s"):
    return [("abcde"[i], service, score, start + i) for i, score in enumerate(scores)]


def fitted(rows, **params):
    return fit("electre", Feedback.from_rows(rows), {"batch": 5} | params)


def trust(model):
    return model.services(VIEW, np.array([0])).trust[0]


FIRST = period(0.8, 0.8, 0.8, 0.65, 0.1)


def test_one_period_by_hand():
    # M = A = 0.8, so Y = 0, 0, 0, 0.3 and 1.4: honest, undecided and dishonest.
    model = fitted(FIRST)
    raters = model.raters(VIEW)
    assert raters.credibility == approx([0.7, 0.7, 0.7, 0.5, 0.3])
    assert raters.details["leeway"] == approx([1.1, 1.1, 1.1, 1.1, 0.9])
    assert raters.reasons[3:] == ["sorted as undecided 1×", "sorted as dishonest 1×"]
    assert trust(model) == approx((2.1 * 0.8 + 0.5 * 0.65 + 0.3 * 0.1) / 2.9)
    assert "a says 0.800 at credibility 0.70" in model.explain(VIEW, 0)[2]
    assert not raters.notes


def test_a_second_period_by_hand():
    # M = 0.9 and A = 0.63, so each gap is 0.081. Over β·Cr = 0.77, 0.55 and 0.27, Y is 0.105,
    # 0.147 and 0.3.
    raters = fitted(FIRST + period(*[0.9] * 5, start=10)).raters(VIEW)
    assert raters.credibility == approx([0.98, 0.98, 0.98, 0.7, 0.3])
    assert raters.details["leeway"] == approx([1.21, 1.21, 1.21, 1.21, 0.99])


def test_the_majority_is_of_credibility_not_of_heads():
    earned = period(0.8, 0.8, 0.1, 0.3, 0.5, service="t")
    raters = fitted(earned + period(0.9, 0.9, 0.1, 0.1, 0.1, start=10)).raters(VIEW)
    assert raters.credibility == approx([0.98, 0.98, 0.18, 0.18, 0.18])


def test_credibility_and_leeway_stay_bounded():
    rows = [row for i in range(30) for row in period(0.8, 0.8, 0.8, 0.8, 0.1, start=5 * i)]
    raters = fitted(rows).raters(VIEW)
    assert raters.credibility[3:] == approx([1, 0.01])
    assert raters.details["leeway"][3:] == approx([2, 0.5])


ONE_LIE = period(*[{"p": 0.9, "q": 0.9}] * 4, {"p": 0.9, "q": 0.1})


def test_the_rules_differ_on_a_rater_who_lies_on_one_criterion():
    # Y = (0, 1.6) is incomparable with both profiles: it outranks neither, and neither outranks it.
    assert fitted(ONE_LIE).raters(VIEW).credibility[4] == approx(0.3)
    assert fitted(ONE_LIE, rule="optimistic").raters(VIEW).credibility[4] == approx(0.7)


def test_a_criterion_that_weighs_nothing_or_is_left_out_has_no_veto():
    model = get_model("electre")
    weighed = model.fit(
        Feedback.from_rows(ONE_LIE), np.array([1.0, 0]), settle(model, {"batch": 5})
    )
    assert weighed.raters(VIEW).credibility[4] == approx(0.7)
    assert fitted([*ONE_LIE[:4], ("e", "s", {"p": 0.9}, 4)]).raters(VIEW).credibility[4] == 0.7


def test_rating_again_and_again_buys_no_votes_and_no_credibility():
    model = fitted([*[("a", "s", 1, i) for i in range(13)], ("b", "s", 0, 20)])
    assert model.raters(VIEW).credibility.tolist() == [0.5, 0.5]
    assert trust(model) == 0.5


def test_says_when_no_period_has_filled():
    found = fitted(FIRST, batch=30).services(VIEW, np.array([0]))
    assert found.trust == approx(0.63)
    assert "plain mean" in found.notes[0]


def test_each_criterion_has_its_own_profiles():
    # Y = (0, 1.6), as above. It is honest only if the criterion that it is far off on allows it.
    for criterion, expected in (("q", 0.7), ("Q", 0.7), ("p", 0.3)):
        model = fitted(ONE_LIE, **{f"honest.{criterion}": 1.6})
        assert model.raters(VIEW).credibility[4] == approx(expected)
    assert fitted(ONE_LIE, **{"dishonest.q": 1.6}).raters(VIEW).credibility[4] == approx(0.5)


def test_each_criterion_has_its_own_thresholds():
    def credibility(**params):
        return fitted(ONE_LIE, **params).raters(VIEW).credibility[4]

    assert credibility(**{"indifference.q": 1.5}) == approx(0.7)
    assert credibility(**{"indifference.p": 1.5}) == approx(0.3)
    # Half the criteria agree, which is enough at λ = 0.5 unless the other one is a veto.
    assert credibility(cut=0.5, **{"veto.q": 10}) == approx(0.7)
    assert credibility(cut=0.5, veto=10, **{"veto.q": 0.15}) == approx(0.3)


def test_a_value_for_an_unknown_criterion_is_noted_and_a_bad_one_refused():
    [note] = fitted(ONE_LIE, **{"veto.prise": 1}).raters(VIEW).notes
    assert note.startswith("veto.prise is not used")
    for key, cause in (("veto.q", "veto.q is 11"), ("cut.q", "no parameter 'cut.q'")):
        with pytest.raises(ModelError, match=cause):
            fitted(ONE_LIE, **{key: 11})
