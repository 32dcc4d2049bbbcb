import heapq

import numba
import numpy as np
import pytest

from floodmorse.runtime import tied_queue


@numba.njit
def replay(queue, keys, popped):
    """Push each key, or pop where it is negative."""
    for i in range(keys.size):
        if keys[i] >= 0:
            tied_queue.push(queue, keys[i], i, -i)
        elif tied_queue.has_entries(queue):
            popped[i, 0], popped[i, 1] = tied_queue.pop(queue)


@pytest.mark.parametrize("distinct", [1, 30, 5000])  # the last are more than the hash table holds
def test_entries_leave_by_key_and_then_by_age(distinct):
    rng = np.random.default_rng(0)
    pushes = rng.random(30_000) < np.linspace(0.9, 0.1, 30_000)
    keys = np.where(pushes, rng.choice(rng.random(distinct), pushes.size), -1)
    popped, expected = np.zeros((2, keys.size, 2), np.int64)
    replay(tied_queue.make_queue(keys.size), keys, popped)
    waiting = []
    for i, key in enumerate(keys):
        if key >= 0:
            heapq.heappush(waiting, (key, i, -i))
        elif waiting:
            expected[i] = heapq.heappop(waiting)[1:]
    np.testing.assert_array_equal(popped, expected)
