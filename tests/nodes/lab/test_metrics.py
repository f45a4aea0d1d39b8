import itertools
import math

import numpy as np
import pytest

from nodes.lab import metrics


def test_errors_by_hand():
    estimate, truth = np.array([0.2, 0.9]), np.array([0.5, 0.8])
    assert metrics.mean_absolute_error(estimate, truth) == pytest.approx(0.2)
    assert metrics.mean_squared_error(estimate, truth) == pytest.approx(0.05)
    assert metrics.brier(estimate, np.array([False, True])) == pytest.approx(0.025)
    assert metrics.coverage(estimate - 0.15, estimate + 0.15, truth) == 0.5


def test_auc_is_the_share_of_pairs_in_order_with_ties_as_half():
    rng = np.random.default_rng(0)
    score, happened = rng.integers(5, size=60).astype(float), rng.random(60) < 0.3
    pairs = itertools.product(score[happened], score[~happened])
    expected = np.mean([1 if a > b else 0.5 if a == b else 0 for a, b in pairs])
    assert metrics.auc(score, happened) == pytest.approx(expected)


@pytest.mark.parametrize("happened", [[], [True, True], [False, False]])
def test_auc_needs_both_kinds(happened):
    assert math.isnan(metrics.auc(np.ones(len(happened)), np.array(happened, bool)))
