import random
from dataclasses import replace
from math import log, log2, nan
from statistics import fmean

import numpy as np
import pytest
from pytest import approx

from nodes.trust import Feedback, View, fit, get_model
from nodes.trust.grouping import Entries
from nodes.trust.model import settle
from nodes.trust.models import entropy


def settings(**params):
    return entropy.EntropyParams(**settle(get_model("entropy"), params))


def entries(rows):
    return Entries.of(Feedback.from_rows(rows), np.ones(1)).by_service()[0]


def curve(d):
    return d * (1 - log(d)) if d else 0


def between(one, other):
    """The disorder of two raters' words by service, from the sets themselves."""
    a, b = ({(s, words[s]) for s in one.keys() & other.keys()} for words in (one, other))
    return curve(1 - len(a & b) / len(a | b))


def test_h_rec_fades_earlier_words():
    rows = [("a", "s", word, time) for time, word in enumerate([1, 0, 0, 1, 1])]
    part = entropy.against_itself(entries(rows), settings(period=1))
    assert part.level == approx([nan, 1, 1 / 3, 6 / 7, 6 / 15], nan_ok=True)
    assert part.change == approx([nan, 1, -1 / 3, 5 / 7, -3 / 15], nan_ok=True)


@pytest.mark.parametrize("chunk", [5, 4_096])
def test_h_a_matches_jaccard_distances_of_sets(chunk, monkeypatch):
    monkeypatch.setattr(entropy, "_CHUNK", chunk)
    rng = random.Random(0)
    said = [{s: rng.randint(0, 1) for s in rng.sample(range(6), 4)} for _ in range(9)]
    given = entries([(f"r{r}", f"s{s}", w, 0) for r in range(9) for s, w in said[r].items()])
    part = entropy.against_others(given, settings())
    for row, (r, s) in enumerate(zip(given.rater, given.service, strict=True)):
        others = [words for i, words in enumerate(said) if i != r and s in words]
        level = fmean(between(said[r], words) for words in others)
        flipped = fmean(between(said[r] | {s: 1 - said[r][s]}, words) for words in others)
        assert (part.level[row], part.change[row]) == approx((level, level - flipped))


def test_h_a_samples_contemporaries_so_a_change_of_service_makes_no_liars():
    rows = [(f"r{i}", "s", i < 30, i) for i in range(40)]
    change = entropy.against_others(entries(rows), settings(sample=4)).change
    assert change == approx([-1] * 28 + [-0.5, 0, 0, -0.5] + [-1] * 8)


def test_h_u_holds_a_recommendation_against_the_nearest_experience():
    mine = [("me", "s", 1, 0), ("me", "s", 0, 100), ("me", "t", 1, 0), ("me", "u", 1, 0)]
    given = entries(
        [*mine, ("x", "s", 0, 90), ("x", "t", 1, 5), ("x", "u", 0, 5), ("x", "v", 0, 5)]
    )
    part = entropy.against_viewer(given, given.rater == 0)
    # Two of three agree: J = 1 − 2/4, against 1 − 1/5 had x said the opposite.
    assert part.level[given.rater == 1] == approx([curve(0.5)] * 4)
    assert part.change[given.rater == 1] == approx([curve(0.5) - curve(0.8)] * 4)


def test_h_sat_is_the_binary_entropy_of_satisfaction():
    given = entries([("me", "s", 1, 0), ("me", "s", 0, 1)])
    part, satisfied = entropy.of_satisfaction(given, given.rater == 0, settings(period=1))
    assert satisfied == approx([1, 1 / 3])
    assert part.level == approx([0, log2(3) - 2 / 3])


@pytest.mark.parametrize(
    ("threshold", "value", "classes"),
    [
        ("std", 0.5**0.5, [-1, 0, 0, 0, 1]),
        ("cv", 0.14**0.5 / 0.6, [-1, 0, 0, 0, 1]),
        ("mad", 0.6, [-1, 0, 0, 0, 1]),
        ("iqr", 1, [0, 0, 0, 0, 0]),
    ],
)
def test_thresholds(threshold, value, classes):
    changes = np.array([-1, -0.5, 0, 0.5, 1])
    assert entropy.THRESHOLDS[threshold](changes) == approx(value)
    chosen = settings(threshold=threshold, margin=1)
    assert entropy.classify(entropy.EntropyTerms(changes, changes), chosen).tolist() == classes


def test_the_weights_follow_the_amount_of_information():
    weights = entropy.entropy_weights(np.array([6.0]), np.array([1.0]))
    assert weights[:, 0] == approx([6 / 20, 6 / 20, 7 / 20, 1 / 20])


CROWD = [("a", "s", 1, 0), ("b", "s", 1, 0), ("c", "s", 1, 0), ("odd", "s", 0, 0)]


def answer(rows, viewer="", **params):
    feedback = Feedback.from_rows(rows)
    model, view = fit("entropy", feedback, params), View(0, feedback.rater_index(viewer))
    found = model.services(view, np.arange(len(feedback.services)))
    return found, model.raters(view), model.explain(view, 0)


def test_a_bad_action_is_filtered_out_and_its_rater_can_see_that():
    # Changes in H_A are −1/3 three times and +1. The survivors' H_A is 1/3, and weighs 1/3.
    found, raters, lines = answer(CROWD)
    assert found.trust == approx(0.5 + 0.5 * (3 / 5) / (1 + 1 / 9))
    assert {name: column.tolist() for name, column in raters.details.items()} == {
        "good": [1, 1, 1, 0],
        "bad": [0, 0, 0, 1],
        "insignificant": [0, 0, 0, 0],
    }
    assert "3 good, 1 bad and 0 insignificant" in lines[0]
    assert "H is 0.111 (1/H is 9.00)" in lines[1]
    assert "H_u is left out" in found.notes[0]


def test_without_the_filter_every_action_counts():
    assert answer(CROWD, filter="off")[0].trust == approx(0.5 + 0.25 * (4 / 6) / (1 + 1 / 6))


def test_a_service_that_all_agree_is_bad_is_not_trusted():
    assert answer([(rater, "s", 0, 0) for rater in "abc"])[0].trust == approx(0.2)


def test_the_viewer_outvotes_a_lying_majority_on_a_service_it_never_used():
    elsewhere = [(rater, "t", word, 0) for rater, _, word, _ in CROWD]
    rows = [*CROWD, *elsewhere, ("me", "t", 0, 0)]
    found, raters, _ = answer(rows, viewer="me")
    assert answer(rows)[0].trust[0] > 0.5 > found.trust[0]
    assert raters.details["bad"].tolist() == [2, 2, 2, 0, 0]
    assert found.direct == approx([nan, 0], nan_ok=True)
    assert not found.notes


def test_rating_again_and_again_buys_no_votes():
    once = answer(CROWD, filter="off")[0].trust[0]
    stuffed = answer(CROWD + CROWD[3:] * 200, filter="off")[0].trust[0]
    assert stuffed == approx(once, abs=0.03)


def test_a_rater_can_ask_whether_its_recommendation_was_used_and_why_not():
    assert answer(CROWD, viewer="a")[2][-1].endswith("0 insignificant. The latest is used.")
    assert answer(CROWD, viewer="odd")[2][-1].endswith(
        "0 good, 1 bad and 0 insignificant. "
        "The latest is left out, because it disagrees with other raters of the time."
    )
    changed = [("me", "s", 1, -2), ("me", "s", 1, -1), ("me", "s", 0, 0)]
    assert answer(changed, viewer="me")[2][-1].endswith("with the viewer's earlier entries.")


def test_raters_names_the_services_of_bad_actions_the_latest_first():
    rows = [("odd", f"s{i}", 0, i - 7) for i in range(7)]
    rows += [(f"{rater}{i}", f"s{i}", 1, i - 7) for i in range(7) for rater in "abc"]
    feedback = replace(Feedback.from_rows(rows), spellings={"s6": "S6"})
    reasons = fit("entropy", feedback).raters(View(0)).reasons
    assert reasons[0] == "1 good, 0 bad and 0 insignificant"
    assert reasons[-1].endswith("; bad on S6, s5, s4, s3, s2 and 2 more")
