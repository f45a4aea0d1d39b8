import math

import numpy as np
import pytest

from nodes.lab import contenders
from nodes.lab.interpretations import INTERPRETATIONS
from nodes.trust import Feedback, ModelError, View, get_model
from nodes.trust.check import check_model

DAY = 86_400


def fitted(model, rows):
    return contenders([model])[0](Feedback.from_rows(rows))


def trust(fit, viewer=None):
    return fit.services(View(100 * DAY, viewer), np.array([0])).trust[0]


@pytest.mark.parametrize("name", INTERPRETATIONS)
def test_each_keeps_the_contract_and_stays_in_the_lab(name):
    check_model(INTERPRETATIONS[name])
    assert contenders([name])[0].label == f"{name} (interpretation)"
    with pytest.raises(ModelError):
        get_model(name)


def test_consensus_by_hand():
    # The mean is 0.6, so the raters are off by 0.3, 0.3 and 0.6.
    fit = fitted("consensus", [("a", "s", 0.9, 0), ("b", "s", 0.9, 1), ("c", "s", 0.0, 2)])
    assert fit.raters(View(2)).credibility == pytest.approx([0.7, 0.7, 0.4])
    assert trust(fit) == pytest.approx(1.26 / 1.8)


def test_rateweb_by_hand():
    # One full period with majority 0.9; the fourth entry then pushes the first out.
    rows = [("a", "s", 0.9, 0), ("b", "s", 0.9, 1), ("c", "s", 0.1, 2), ("d", "s", 0.5, 3)]
    fit = fitted("rateweb:period=3", rows)
    up, down = 0.5 * math.exp(2 * 0.2), 0.5 * math.exp(2 * (0.2 - 0.8))
    assert fit.raters(View(3)).credibility == pytest.approx([up, up, down, 0.5])
    assert trust(fit) == pytest.approx((0.9 * up + 0.1 * down + 0.25) / (up + down + 0.5))


def test_dmtc_by_hand():
    # In order of arrival: z, faded to a half; b, the second recommender; a, the third.
    rows = [("z", "s", 0.9, 0), ("b", "s", 0.1, 30 * DAY), ("a", "s", 0.6, 30 * DAY + 0.001)]
    fit = fitted("dmtc", rows)
    assert trust(fit) == pytest.approx((1 / 2 + 1 / 3) / (1 / 2 + 1 / 2 + 1 / 3))
    assert trust(fit, viewer=0) == pytest.approx(0.6 * 1 + 0.4 * 0.5)
