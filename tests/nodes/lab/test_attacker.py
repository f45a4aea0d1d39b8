from functools import partial

import pytest

from nodes.lab.attacker import Attacker, Plan
from nodes.trust import Feedback, fit
from tests.nodes.trust.models.adaptive_communities import crowd

FEEDBACK = Feedback.from_rows(crowd(size=36))
ACME = 0


def attacker(model, **params):
    return Attacker(partial(fit, model, params=params), FEEDBACK, ACME)


def test_forged_entries_move_the_plain_mean_as_it_reckons():
    found = attacker("mean").attempt(4, Plan(0.0, record=3, frames=True, contradicts=1.0))
    assert found.move == pytest.approx(found.mean_move)
    assert found.move == pytest.approx(0.9 * 4 / 40, abs=0.005)


def test_it_finds_a_weak_model_out_and_not_the_default():
    assert attacker("adaptive").few == 3
    assert attacker("adaptive", quorum=2).search(3, trials=30).excess > 0.5
    assert attacker("adaptive").search(3, trials=30).excess < 0


def test_the_cheapest_way_to_turn_a_service_is_its_quorum():
    assert attacker("adaptive").cheapest(0.5, trials=8).keys == 6
    assert attacker("adaptive").cheapest(0.5, trials=8, most=4) is None
