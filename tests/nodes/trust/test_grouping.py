import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from nodes.trust.grouping import Runs, sort_order


def test_sort_order_is_a_stable_sort_for_keys_of_any_width():
    rng = np.random.default_rng(0)
    for top in (1, 65_536, 65_537, 2**40):
        first, second = rng.choice([0, top // 2, top - 1, top], (2, 200))
        assert_array_equal(sort_order(first, second), np.lexsort((second, first)))


def test_running_sums_do_not_inherit_the_rounding_of_earlier_runs():
    runs = Runs.of(np.arange(900_000) // 3)
    assert_allclose(runs.running_sum(np.full(900_000, 0.7))[-3:], [0.7, 1.4, 2.1], 0, 1e-14)
