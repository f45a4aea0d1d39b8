import random

import numpy as np
import pytest
from pytest import approx

from nodes.files import FileOptions, read_table
from nodes.lab import links
from nodes.lab.links import link_prediction
from nodes.trust import Estimates, Feedback, model_names
from overlay.errors import BadInput
from tests.shared_data import shared_file


class Spy:
    """A model that trusts the services named "liked", and notes what it is shown and asked."""

    name, summary, parameters = "spy", "", ()

    def __init__(self):
        self.folds = []

    def fit(self, feedback, weights, params):
        self.folds.append((feedback, []))
        return self

    def services(self, view, which):
        feedback, asked = self.folds[-1]
        asked += [(view.viewer, service) for service in which.tolist()]
        return Estimates(np.array([0.5 * (feedback.services[i] == "liked") for i in which]))


def noise(people=60, entries=3000):
    """Each edge is a coin toss, so only a leak can predict it. Many are given more than once."""
    rng, toss = random.Random(0), {}
    pairs = [(f"p{rng.randrange(people)}", f"p{rng.randrange(people)}") for _ in range(entries)]
    rows = [(*pair, toss.setdefault(pair, rng.randrange(2)), i) for i, pair in enumerate(pairs)]
    return Feedback.from_rows(rows, vouches=[(*pair, 2 * s - 1) for pair, s in toss.items()])


def pairs_of(feedback):
    return set(zip(feedback.rater.tolist(), feedback.service.tolist(), strict=True))


def test_every_edge_is_asked_once_and_hidden_whole_when_it_is():
    feedback, spy, steps = noise(), Spy(), []
    found = link_prediction(feedback, spy, progress=lambda *step: steps.append(step))
    edges = {(a, b) for a, b in pairs_of(feedback) if feedback.raters[a] != feedback.services[b]}
    assert sorted(pair for _, asked in spy.folds for pair in asked) == sorted(edges)
    for shown, asked in spy.folds:
        assert pairs_of(shown) == edges - set(asked)
        assert not shown.vouches
    assert found.edges == found.cases == len(edges) < len(pairs_of(feedback))
    assert steps == [(done, 10) for done in range(1, 11)]


@pytest.mark.parametrize("model", ["evidence", "mean"])
def test_coin_tosses_cannot_be_predicted(model):
    found = link_prediction(noise(), model)
    assert (found.accuracy.mean, found.auc.mean) == approx((0.5, 0.5), abs=0.04)


def test_measures_by_hand():
    trust, trusted = np.array([0.9, 0.5, 0.4, 0.6, 0.1]), np.array([1, 1, 1, 0, 0], bool)
    expected = (3 / 5, 2 / 3, (2 / 3 + 1 / 2) / 2, 4 / 6, 3 / 5)
    assert links._measures(trust, trusted) == approx(expected)


def test_the_threshold_sets_the_classes_and_is_what_models_see_as_a_half():
    scores = {"liked": 0.8, "middling": 0.6}
    rows = [(f"r{i}", service, score, 0) for i in range(20) for service, score in scores.items()]
    spy = Spy()
    found = link_prediction(Feedback.from_rows(rows), spy, folds=20, threshold=0.8)
    assert np.unique(spy.folds[0][0].scores).tolist() == approx([0.375, 0.5])
    # Some of these folds hold one class, and must not spoil the means.
    assert (found.accuracy.mean, found.f1.mean, found.auc.mean) == (1, 1, 1)
    assert found.always_trust.mean == 0.5


def test_the_seed_sets_the_folds():
    one, again, other = (link_prediction(noise(), "mean", seed=seed) for seed in (1, 1, 2))
    assert one == again != other


def test_only_a_model_that_answers_one_viewer_at_a_time_is_sampled(monkeypatch):
    monkeypatch.setattr(links, "_ENTRIES_PASSED_A_FOLD", 1)
    assert link_prediction(noise(), "mean").cases == 300
    assert link_prediction(noise(), "mean", cases=50).cases == 500
    found = link_prediction(noise(), "evidence")
    assert found.cases == found.edges


@pytest.mark.parametrize("model", model_names())
def test_every_model_finds_an_obvious_pattern(model):
    rows = [(f"p{a}", f"p{b}", float(b < 8), a) for a in range(12) for b in range(12)]
    assert link_prediction(Feedback.from_rows(rows), model, folds=3).auc.mean > 0.9


@pytest.mark.parametrize(
    ("scores", "options", "cause"),
    [
        ([], {}, "there are 0"),
        ([0, 1], {}, "10 folds need"),
        ([1, 0.5], {"folds": 2}, "every one scores at least 0.5"),
        ([0, 0.4], {"folds": 2}, "every one scores under 0.5"),
        ([0, 1], {"folds": 1}, "2 folds or more"),
        ([0, 1], {"seed": -1}, "a seed is 0 or more"),
        ([0, 1], {"threshold": float("nan")}, "between 0 and 1"),
        ([0, 1], {"cases": 0}, "1 case a fold"),
    ],
)
def test_bad_input_names_its_cause(scores, options, cause):
    feedback = Feedback.from_rows([("r", f"s{i}", score, 0) for i, score in enumerate(scores)])
    with pytest.raises(BadInput, match=cause):
        link_prediction(feedback, "mean", **options)


def test_evidence_reaches_its_paper_s_accuracy_on_advogato():
    options = FileOptions(columns=("rater", "service", "score"), scale=(0.6, 1))
    feedback = read_table(shared_file("data/advogato.txt"), options).feedback()
    found = link_prediction(feedback, "evidence", seed=1000)
    assert found.cases == 51_127 - 3_992
    assert found.accuracy.mean >= 0.886
