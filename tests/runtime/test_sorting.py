import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.stats import rankdata

from floodmorse.runtime.sorting import ranks, stable_order


@pytest.mark.parametrize("dtype", ["?", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"])
def test_stable_order_is_lexsort(dtype):
    rng = np.random.default_rng(0)
    if dtype[0] == "f":
        values = np.array([-np.inf, -1e30, -1.5, -0.0, 0.0, 1e-40, 1, 1 + np.finfo(dtype).eps, np.inf], dtype)
    else:
        values = np.frombuffer(rng.bytes(80), dtype) if dtype != "?" else np.array([False, True])
    first, second = rng.choice(values, (2, 500))
    assert_array_equal(stable_order(first, second), np.lexsort((second, first)))


@pytest.mark.parametrize("distinct", [1, 5, 200, 10_000])
def test_ties_in_the_first_key_are_ordered_by_the_second_however_many_there_are(distinct):
    rng = np.random.default_rng(0)
    first, second = (rng.integers(count, size=1000).astype(np.float32) for count in (distinct, 7))
    assert_array_equal(stable_order(first, second), np.lexsort((second, first)))


def test_ranks_are_dense():
    values = np.random.default_rng(0).integers(-5, 5, 100) / 3
    assert_array_equal(ranks(values), rankdata(values, "dense") - 1)
