"""Shrink and enlarge C-ordered float32 planes and volumes by whole factors.

Each is a pass along one axis after another, with the array seen as (before, along, after). It has one kernel
for the last axis, whose lines are *rows*, and one that works *across* the others, on whole lines at a time.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import TypeAlias

import numpy as np

from floodmorse.runtime.compiled import kernel
from floodmorse.runtime.threads import over_spans

#: By pixel along an axis: the two boxes that it lies between, and how near it is to the second.
Between: TypeAlias = tuple[np.ndarray, np.ndarray, np.ndarray]


def shrink(values: np.ndarray, factors: np.ndarray, workers: int = 1) -> np.ndarray:
    """Average over boxes of `factors` pixels. The last box along an axis may be short."""
    for axis, factor in enumerate(factors.tolist()):
        if factor > 1:
            kernels = partial(_average_rows, factor), partial(_average_across, factor)
            values = _pass(values, axis, -(-values.shape[axis] // factor), *kernels, workers)
    return values


def enlarge(values: np.ndarray, factors: np.ndarray, shape: tuple[int, ...], workers: int = 1) -> np.ndarray:
    """Undo `shrink` by linear interpolation."""
    for axis in reversed(range(values.ndim)):
        if factors[axis] > 1:
            between = _between(shape[axis], int(factors[axis]))
            kernels = partial(_interpolate_rows, between), partial(_interpolate_across, between)
            values = _pass(values, axis, shape[axis], *kernels, workers)
    return values


def enlarge_at(
    values: np.ndarray, factors: np.ndarray, shape: tuple[int, ...], pixels: np.ndarray
) -> np.ndarray:
    """Return some flat pixels of what `enlarge` makes of a (Z, Y, X) array."""
    places = np.unravel_index(pixels, shape)

    def interpolate(axis: int, boxes: np.ndarray | int) -> np.ndarray:
        """Go on along this axis and the later ones. `boxes` are flat indices over the earlier ones."""
        if axis == values.ndim:
            return values.take(boxes)
        first = boxes * values.shape[axis]
        if factors[axis] == 1:
            return interpolate(axis + 1, first + places[axis])
        below, above, share = (one.take(places[axis]) for one in _between(shape[axis], int(factors[axis])))
        low, high = interpolate(axis + 1, first + below), interpolate(axis + 1, first + above)
        return low + share * (high - low)

    return interpolate(0, 0)


@lru_cache(maxsize=64)
def _between(length: int, factor: int) -> Between:
    last = (length - 1) // factor
    places = ((np.arange(length) + 0.5) / factor - 0.5).clip(0, last)
    below = places.astype(np.int64)
    return below, np.minimum(below + 1, last), (places - below).astype(np.float32)


def _pass(
    values: np.ndarray,
    axis: int,
    length: int,
    on_rows: Callable[[np.ndarray, np.ndarray], None],
    across: Callable[[np.ndarray, int, int, np.ndarray], None],
    workers: int,
) -> np.ndarray:
    """Run `on_rows` along the last axis, or `across` along any other. The result has this length there."""
    before, after = values.shape[:axis], values.shape[axis + 1 :]
    source = values.reshape(math.prod(before), values.shape[axis], -1)
    result = np.empty((len(source), length, source.shape[2]), np.float32)
    if source.shape[2] == 1:
        rows, filled = source[..., 0], result[..., 0]
        over_spans(lambda a, b: on_rows(rows[a:b], filled[a:b]), len(rows), workers, pixels=result.size)
    else:
        over_spans(lambda a, b: across(source, a, b, result), length, workers, pixels=result.size)
    return result.reshape(*before, length, *after)


@kernel
def _average_rows(factor: int, source: np.ndarray, result: np.ndarray) -> None:
    halved = source.shape[1] // 2 if factor == 2 else 0  # this common case compiles to vector code
    for row in range(len(source)):
        line, means = source[row], result[row]
        for box in range(halved):
            means[box] = (line[np.uint64(2 * box)] + line[np.uint64(2 * box + 1)]) * np.float32(0.5)
        for box in range(halved, result.shape[1]):
            start, stop = box * factor, min(box * factor + factor, source.shape[1])
            total = np.float32(0)
            for at in range(start, stop):
                total += line[np.uint64(at)]
            means[box] = total / np.float32(stop - start)


@kernel
def _average_across(factor: int, source: np.ndarray, start: int, stop: int, result: np.ndarray) -> None:
    for block in range(len(source)):
        for box in range(start, stop):
            first, last = box * factor, min(box * factor + factor, source.shape[1])
            share, total = np.float32(1) / np.float32(last - first), result[block, box]
            for i in range(total.size):
                total[i] = 0
            for at in range(first, last):
                for i in range(total.size):
                    total[i] += share * source[block, at, i]


@kernel
def _interpolate_rows(between: Between, source: np.ndarray, result: np.ndarray) -> None:
    below, above, shares = between
    for row in range(len(source)):
        for at in range(result.shape[1]):
            low, high = source[row, np.uint64(below[at])], source[row, np.uint64(above[at])]
            result[row, at] = low + shares[at] * (high - low)


@kernel
def _interpolate_across(
    between: Between, source: np.ndarray, start: int, stop: int, result: np.ndarray
) -> None:
    below, above, shares = between
    for block in range(len(source)):
        for at in range(start, stop):
            low, high, line = source[block, below[at]], source[block, above[at]], result[block, at]
            share = shares[at]
            for i in range(line.size):
                line[i] = low[i] + share * (high[i] - low[i])
