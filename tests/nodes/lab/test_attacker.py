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


def test_a_sweep_finds_a_cliff_and_the_default_has_none():
    cliff, default = attacker("adaptive", quorum=5).sweep(2), attacker("adaptive").sweep(8)
    assert sorted({found.keys for found in default}) == [2, 3, 4, 7, 10, 15, 22, 32, 48, 72]
    assert min(found.keys for found in cliff if found.excess > 0) == 7
    assert max(found.excess for found in default) < 0


def test_the_cheapest_way_to_turn_a_service_with_a_quorum_is_that_quorum():
    assert attacker("adaptive", quorum=5).cheapest(0.5, trials=2).keys == 5
    assert attacker("adaptive", quorum=5).cheapest(0.5, trials=2, most=4) is None
