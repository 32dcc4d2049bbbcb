"""The exact Euclidean distance transform, which also carries a value from the nearest source to each pixel.

It works an axis at a time, as that of Felzenszwalb and Huttenlocher does.
"""

from functools import partial

import numpy as np

from floodmorse.runtime.compiled import helper, kernel
from floodmorse.runtime.threads import by_pixel, over_spans

#: A pixel of a line that may be nearest to some of it: its place and value, and from where it is the nearest.
_SOURCE = np.dtype([("at", np.int64), ("square", np.float64), ("value", np.int64), ("start", np.float64)])


def spread_from(sources: np.ndarray, values: np.ndarray, steps: np.ndarray, workers: int) -> np.ndarray:
    """Give each pixel, in place, the value of the nearest one in a mask. Return the distances to those.

    The arrays have the axes Z, Y, X, and `values` is of any type of four bytes.
    """
    carried, squares = values.view(np.int32), np.empty(values.shape, np.float32)
    depth, height, width = values.shape
    along_y = partial(_sweep_along_y, sources, np.float32(steps[1]), carried, squares)
    over_spans(along_y, width, workers, pixels=values.size)
    _spread(carried.reshape(-1, width), squares.reshape(-1, width), steps[2], workers)
    if depth > 1:
        _spread(carried.reshape(depth, height * width).T, squares.reshape(depth, -1).T, steps[0], workers)
    return by_pixel(np.sqrt, squares, workers=workers, out=squares)


@kernel
def _sweep_along_y(
    sources: np.ndarray, step: np.float32, values: np.ndarray, squares: np.ndarray, left: int, right: int
) -> None:
    """Find the nearest source in each of some columns, and its squared distance."""
    depth, height, _ = values.shape
    for z in range(depth):
        rows = squares[z]  # until it is squared, a distance is a number of rows
        for y in range(height):
            is_source, row = sources[z, y, left:right], rows[y, left:right]
            for x in range(row.size):
                row[x] = 0 if is_source[x] else np.inf
            if y:
                _pass_on(values[z], rows, y - 1, y, left, right)
        for y in range(height - 1, -1, -1):
            if y:
                _pass_on(values[z], rows, y, y - 1, left, right)
            row = rows[y, left:right]
            for x in range(row.size):
                row[x] = (row[x] * step) * (row[x] * step)


@helper
def _pass_on(values: np.ndarray, distances: np.ndarray, source: int, row: int, left: int, right: int) -> None:
    for x in range(np.uint64(left), np.uint64(right)):
        offered = distances[source, x] + np.float32(1)
        if offered < distances[row, x]:
            distances[row, x], values[row, x] = offered, values[source, x]


def _spread(values: np.ndarray, squares: np.ndarray, step: float, workers: int) -> None:
    """Let each pixel of each line take the source of another pixel of that line, if it is nearer."""
    length = values.shape[1]

    def work(start: int, stop: int) -> None:
        lines = slice(start // length, stop // length)
        _lower_envelopes(values[lines], squares[lines], float(step) ** 2, np.empty(length, _SOURCE))

    over_spans(work, values.size, workers)


@kernel
def _lower_envelopes(values: np.ndarray, squares: np.ndarray, weight: float, sources: np.ndarray) -> None:
    """Each pixel offers its line a parabola of squared distances. Stack those that are lowest somewhere."""
    for line in range(len(values)):
        count = 0
        for at in range(values.shape[1]):
            square, start = squares[line, at], -np.inf
            if square == np.inf:
                continue
            while count:
                top = sources[count - 1]
                start = ((square - top["square"]) / (weight * (at - top["at"])) + at + top["at"]) / 2
                if start > top["start"]:
                    break
                count -= 1
            new = sources[count]
            new["at"], new["square"], new["value"], new["start"] = at, square, values[line, at], start
            count += 1
        for at in range(values.shape[1] - 1, -1, -1):
            while count and sources[count - 1]["start"] >= at:
                count -= 1
            if count:
                top = sources[count - 1]
                squares[line, at] = top["square"] + weight * (at - top["at"]) ** 2
                values[line, at] = top["value"]
