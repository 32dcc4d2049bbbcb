"""The local maxima of a (Z, Y, X) array."""

import numpy as np

from floodmorse.runtime.compiled import helper, kernel
from floodmorse.runtime.threads import over_spans


def among_peaks(values: np.ndarray, chosen: np.ndarray, workers: int) -> np.ndarray:
    """Clear, in place, the `chosen` pixels that have a higher neighbour, also across a corner."""
    width = values.shape[2]
    over_spans(
        lambda start, stop: _clear(values, chosen, start // width, stop // width), values.size, workers
    )
    return chosen


@kernel
def _clear(values: np.ndarray, chosen: np.ndarray, first: int, last: int) -> None:
    for row in range(first, last):
        z, y = divmod(row, values.shape[1])
        line, own = values[z, y], chosen[z, y]
        for x in range(1, line.size):  # along the row first, which is quick and leaves few
            own[x] &= line[x] >= line[x - 1]
        for x in range(line.size - 1):
            own[x] &= line[x] >= line[x + 1]
        for x in range(line.size):
            if own[x]:
                own[x] = _is_highest(values, z, y, x)


@helper
def _is_highest(values: np.ndarray, z: int, y: int, x: int) -> bool:
    depth, height, width = values.shape
    for k in range(max(z - 1, 0), min(z + 2, depth)):
        for j in range(max(y - 1, 0), min(y + 2, height)):
            for i in range(max(x - 1, 0), min(x + 2, width)):
                if values[k, j, i] > values[z, y, x]:
                    return False
    return True
