"""Look up and pick out the pixels of a flat image, with no second image in between."""

import numpy as np

from floodmorse.runtime.compiled import kernel
from floodmorse.runtime.threads import PIECE, over_spans


def look_up(table: np.ndarray, keys: np.ndarray, workers: int) -> np.ndarray:
    """Return ``table[keys]`` for flat keys that lie within the table."""
    found = np.empty(keys.size, table.dtype)
    over_spans(lambda a, b: _look_up(table, keys[a:b], found[a:b]), keys.size, workers)
    return found


def nonzero_pixels(values: np.ndarray) -> np.ndarray:
    """Return ``np.flatnonzero(values)`` for flat values. NumPy is quick only on a mask, here a small one."""
    starts = range(0, max(values.size, 1), PIECE)
    return np.concatenate([start + np.flatnonzero(values[start : start + PIECE] != 0) for start in starts])


@kernel
def _look_up(table: np.ndarray, keys: np.ndarray, found: np.ndarray) -> None:
    for i in range(keys.size):
        found[i] = table[np.uint64(keys[i])]
