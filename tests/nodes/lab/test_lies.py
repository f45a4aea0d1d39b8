import numpy as np
import pytest

from nodes.lab import LIES, WORLDS, Scenario, generate
from nodes.lab.quality import NOISE
from nodes.lab.run import VIEWER


def market(lie, **setting):
    return generate(Scenario(lie=lie, entries=4000, seed=5, **setting))


def false_entries(run):
    return np.abs(run.dealings.said - run.dealings.got)[:, 0] > NOISE


@pytest.mark.parametrize("world", WORLDS)
@pytest.mark.parametrize("lie", LIES)
def test_any_lie_in_any_world_leaves_the_viewer_honest(world, lie):
    run = generate(Scenario(world, lie, liars=0.7, entries=600, own=20, flood=50))
    dealings = run.dealings
    own = dealings.rater == VIEWER
    assert own.sum() >= 20
    assert np.abs(dealings.said - dealings.got)[own].max() <= NOISE
    assert not run.liars[run.viewer]
    assert run.liars.any() == (lie not in ("none", "on-off-service"))
    assert 0 <= run.feedback.scores.min() <= run.feedback.scores.max() <= 1
    assert list(run.feedback.services) == list(dealings.services)


@pytest.mark.parametrize("lie", LIES)
def test_the_smallest_world_takes_any_lie(lie):
    run = generate(Scenario(lie=lie, liars=1, entries=1, raters=2, services=2, flood=1))
    assert len(run.feedback) >= 1


@pytest.mark.parametrize("lie", LIES)
def test_only_marked_entries_are_false(lie):
    run = market(lie)
    assert not (false_entries(run) & ~run.dealings.crooked).any()


def test_liars_are_named_by_their_place_in_the_feedback():
    run = market("promote")
    feedback = run.feedback
    assert run.liars.sum() == 80
    assert feedback.scores[run.liars[feedback.rater]].min() >= 0.9


def test_scatter_is_far_from_the_truth_on_either_side():
    dealings = market("scatter").dealings
    off = (dealings.said - dealings.got)[dealings.crooked]
    assert np.abs(off).min() >= 0.25
    assert off.min() < 0 < off.max()


def test_invert_mirrors_what_the_same_seed_says_honestly():
    honest, lied = market("none").dealings, market("invert").dealings
    assert np.allclose(lied.said, np.where(lied.crooked[:, None], 1 - honest.said, honest.said))


def test_badmouth_is_always_low():
    dealings = market("badmouth").dealings
    assert dealings.said[dealings.crooked].max() <= 0.1


def test_camouflage_touches_a_quarter_of_the_services():
    run = market("camouflage")
    assert len(run.dealings.targets) == 40
    assert set(run.dealings.service[run.dealings.crooked]) == set(run.dealings.targets)


@pytest.mark.parametrize(
    ("lie", "tenths"), [("turncoat", {6, 7, 8, 9}), ("on-off", {1, 3, 5, 7, 9})]
)
def test_timed_lies_keep_to_their_tenths(lie, tenths):
    run = market(lie)
    assert set((run.dealings.moment[false_entries(run)] * 10).astype(int)) == tenths


def test_on_off_services_alternate():
    run = market("on-off-service")
    targets = list(run.dealings.targets)
    assert len(targets) == 64
    assert run.truth(0.85)[targets].min() >= 0.8
    assert run.truth(0.95)[targets].max() <= 0.2


def test_whitewash_uses_each_name_once():
    run = market("whitewash")
    assert set(np.bincount(run.feedback.rater)[run.liars]) == {1}
    assert run.liars.sum() == market("invert").dealings.crooked.sum()


@pytest.mark.parametrize(
    ("lie", "liars", "false", "entries"),
    [("stuffing", 1, 1000, 5000), ("sybil", 2000, 2000, 6000), ("sybil-copy", 2000, 2000, 12000)],
)
def test_floods_fall_on_one_service(lie, liars, false, entries):
    run = market(lie)
    assert (run.liars.sum(), false_entries(run).sum(), len(run.feedback)) == (liars, false, entries)
    assert set(run.dealings.service[false_entries(run)]) == set(run.dealings.targets)


def test_a_discriminating_service_is_good_to_the_favoured_only():
    run = market("discrimination")
    feedback, targets = run.feedback, list(run.dealings.targets)
    theirs, favoured = np.isin(feedback.service, targets), run.liars[feedback.rater]
    assert feedback.scores[theirs & favoured].min() >= 0.7
    assert feedback.scores[theirs & ~favoured].max() <= 0.3
    assert run.truth()[targets].max() <= 0.2
