"""The ways to share work among threads."""

from threading import Barrier

import numpy as np
import pytest

from floodmorse.runtime import threads
from floodmorse.runtime.properties import cached_property


def test_two_threads_compute_the_same_property_of_two_objects_at_once():
    both = Barrier(2, timeout=30)

    class Slow:
        @cached_property
        def arrival(self):
            return both.wait()

    one, other = Slow(), Slow()
    arrivals = threads.together(lambda: one.arrival, lambda: other.arrival, workers=2)
    assert sorted(arrivals) == [0, 1]
    assert (one.arrival, other.arrival) == arrivals, "they were not kept"


@pytest.mark.parametrize("workers", [1, 3])
def test_a_formula_reaches_each_pixel_once_also_in_place(workers):
    first, second = np.random.default_rng(0).random((2, 7, 300, 101), np.float32)
    expected = 2 * first + second[::-1]
    assert threads.by_pixel(lambda a, b: 2 * a + b, first, second[::-1], workers=workers, out=first) is first
    np.testing.assert_array_equal(first, expected)
