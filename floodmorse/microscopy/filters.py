"""The few filters that the modes spend their time in, on C-ordered float32 planes and volumes.

SciPy has them all, but works a line at a time in float64, which would take longer than the rest of a mode.
Each filter here is a pass along one axis of the array seen as (before, along, after).
"""

import math
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from floodmorse.runtime.compiled import helper, kernel, lesser

Pair: TypeAlias = tuple[np.ndarray, np.ndarray]

_REACH = 3  # a Gaussian is cut off at this many deviations
_NARROWEST = 0.3  # a narrower Gaussian changes nothing
_WIDEST = 2.5  # a Gaussian of twice this width is as well sampled on a coarser grid
_TAPS = 3  # pairs of lines that are added in one pass, which is limited by loads and stores


def _around(array: np.ndarray, axis: int) -> np.ndarray:
    return array.reshape(math.prod(array.shape[:axis]), array.shape[axis], -1)


@lru_cache(maxsize=64)
def _half_gaussian(sigma: float) -> np.ndarray:
    weights = np.exp(-0.5 * (np.arange(math.ceil(_REACH * sigma) + 1) / sigma) ** 2)
    weights = np.pad(weights / (2 * weights.sum() - 1), (0, (1 - len(weights)) % _TAPS))
    return weights.astype(np.float32)


def blur(values: np.ndarray, sigmas: np.ndarray) -> np.ndarray:
    """Smooth by a Gaussian with a deviation for each axis, mirroring the edges. The cost is bounded."""
    # With powers of two, a crop that starts on a multiple of one has the same coarse grid as the whole.
    factors = [
        min(1 << max(int(sigma // _WIDEST).bit_length() - 1, 0), n)
        for sigma, n in zip(sigmas.tolist(), values.shape, strict=True)
    ]
    if max(factors) > 1:
        coarse = np.array(factors)
        narrow = np.minimum(sigmas / coarse, 2 * _WIDEST - 1e-6)
        return enlarge(blur(shrink(values, coarse), narrow), coarse, values.shape)
    for axis, sigma in enumerate(sigmas.tolist()):
        if sigma >= _NARROWEST and values.shape[axis] > 1:
            weights = _half_gaussian(sigma)
            source, values = _around(values, axis), np.empty_like(values)
            if source.shape[2] == 1:
                padded = np.empty(source.shape[1] + 2 * len(weights), np.float32)
                _convolve_rows(source[..., 0], weights, padded, values.reshape(source.shape[:2]))
            else:
                _convolve_across(source, weights, _around(values, axis))
    return values


def shrink(values: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Average over boxes of `factors` pixels. The last box along an axis may be short."""
    for axis, factor in enumerate(factors.tolist()):
        if factor > 1:
            shape = list(values.shape)
            shape[axis] = -(-shape[axis] // factor)
            source, values = _around(values, axis), np.zeros(shape, np.float32)
            if source.shape[2] == 1:
                _average_rows(source[..., 0], factor, values.reshape(len(source), -1))
            else:
                _average_across(source, factor, _around(values, axis))
    return values


def enlarge(values: np.ndarray, factors: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Undo `shrink` by linear interpolation."""
    for axis in reversed(range(values.ndim)):
        if factors[axis] > 1:
            last = values.shape[axis] - 1
            places = np.minimum(np.maximum((np.arange(shape[axis]) + 0.5) / factors[axis] - 0.5, 0), last)
            below = places.astype(np.int64)
            source = _around(values, axis)
            values = np.empty((*values.shape[:axis], *shape[axis:]), np.float32)
            shares = (places - below).astype(np.float32)
            above = np.minimum(below + 1, last)
            if source.shape[2] == 1:
                _interpolate_rows(source[..., 0], below, above, shares, values.reshape(len(source), -1))
            else:
                _interpolate_across(source, below, above, shares, _around(values, axis))
    return values


def erode(values: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Return the minimum over a box that reaches `radii` pixels each way."""
    for axis, radius in enumerate(radii.tolist()):
        values = _least_along(values, axis, np.zeros(radius, np.float32))
    return values


def dilate(values: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Return the maximum over a box that reaches `radii` pixels each way."""
    result = erode(-values, radii)
    return np.negative(result, out=result)


def distance_inside(mask: np.ndarray, steps: np.ndarray, limit: float) -> np.ndarray:
    """Return the Euclidean distance to the nearest pixel outside `mask`, or `limit` if that is less."""
    squares = mask * np.float32(limit**2)
    for axis, step in enumerate(steps.tolist()):
        shifts = np.arange(1, min(limit / step, mask.shape[axis]))
        squares = _least_along(squares, axis, np.square(shifts * step, dtype=np.float32))
    return np.sqrt(squares, out=squares)


def _least_along(values: np.ndarray, axis: int, costs: np.ndarray) -> np.ndarray:
    """Return the least of each pixel and of those ``k + 1`` away along an axis, raised by ``costs[k]``."""
    costs = costs[: values.shape[axis] - 1]
    if not costs.size:
        return values
    source, result = _around(values, axis), values.copy()
    if source.shape[2] == 1:
        padded = np.full(source.shape[1] + 2 * costs.size, np.inf, np.float32)
        _lower_rows(source[..., 0], costs, padded, result.reshape(source.shape[:2]))
    else:
        _lower_across(source, costs, _around(result, axis))
    return result


@helper
def _mirrored(index: int, length: int) -> int:
    if 0 <= index < length:
        return index
    index %= 2 * length
    return min(index, 2 * length - 1 - index)


@helper
def _pair(lines: np.ndarray, at: int, k: int) -> Pair:
    """Return the lines `k` before and after one."""
    return lines[_mirrored(at - k, len(lines))], lines[_mirrored(at + k, len(lines))]


@helper
def _add_pairs(total: np.ndarray, weights: np.ndarray, first: Pair, second: Pair, third: Pair) -> None:
    a, b, c = weights[0], weights[1], weights[2]
    for i in range(total.size):
        total[i] += (
            a * (first[0][i] + first[1][i])
            + b * (second[0][i] + second[1][i])
            + c * (third[0][i] + third[1][i])
        )


@helper
def _shifts(padded: np.ndarray, margin: int, k: int) -> Pair:
    """Return a row that lies between margins, shifted by `k` each way."""
    return padded[margin - k :], padded[margin + k :]


@kernel
def _convolve_rows(source: np.ndarray, weights: np.ndarray, padded: np.ndarray, result: np.ndarray) -> None:
    length, margin = source.shape[1], weights.size
    for row in range(len(source)):
        line, middle, total = source[row], padded[margin:], result[row]
        for i in range(length):
            middle[i] = line[i]
            total[i] = weights[0] * line[i]
        for k in range(margin):
            padded[margin - 1 - k] = line[_mirrored(-1 - k, length)]
            middle[length + k] = line[_mirrored(length + k, length)]
        for k in range(1, margin, _TAPS):
            first, second, third = (
                _shifts(padded, margin, k),
                _shifts(padded, margin, k + 1),
                _shifts(padded, margin, k + 2),
            )
            _add_pairs(total, weights[k:], first, second, third)


@kernel
def _convolve_across(source: np.ndarray, weights: np.ndarray, result: np.ndarray) -> None:
    for block in range(len(source)):
        lines = source[block]
        for at in range(len(lines)):
            line, total = lines[at], result[block, at]
            for i in range(total.size):
                total[i] = weights[0] * line[i]
            for k in range(1, weights.size, _TAPS):
                _add_pairs(
                    total, weights[k:], _pair(lines, at, k), _pair(lines, at, k + 1), _pair(lines, at, k + 2)
                )


@kernel
def _average_rows(source: np.ndarray, factor: int, result: np.ndarray) -> None:
    halved = source.shape[1] // 2 if factor == 2 else 0  # this common case compiles to vector code
    for row in range(len(source)):
        line, means = source[row], result[row]
        for box in range(halved):
            means[box] = (line[np.uint64(2 * box)] + line[np.uint64(2 * box + 1)]) * np.float32(0.5)
        for box in range(halved, result.shape[1]):
            start, stop = box * factor, min(box * factor + factor, source.shape[1])
            total = np.float32(0)
            for at in range(start, stop):
                total += source[row, np.uint64(at)]
            result[row, box] = total / np.float32(stop - start)


@kernel
def _average_across(source: np.ndarray, factor: int, result: np.ndarray) -> None:
    for block in range(len(source)):
        for box in range(result.shape[1]):
            start, stop = box * factor, min(box * factor + factor, source.shape[1])
            share, total = np.float32(1) / np.float32(stop - start), result[block, box]
            for line in source[block, start:stop]:
                for i in range(total.size):
                    total[i] += share * line[i]


@kernel
def _interpolate_rows(
    source: np.ndarray, below: np.ndarray, above: np.ndarray, shares: np.ndarray, result: np.ndarray
) -> None:
    for row in range(len(source)):
        for at in range(shares.size):
            low, high = source[row, np.uint64(below[at])], source[row, np.uint64(above[at])]
            result[row, at] = low + shares[at] * (high - low)


@kernel
def _interpolate_across(
    source: np.ndarray, below: np.ndarray, above: np.ndarray, shares: np.ndarray, result: np.ndarray
) -> None:
    for block in range(len(source)):
        for at in range(shares.size):
            low, high, line = source[block, below[at]], source[block, above[at]], result[block, at]
            share = shares[at]
            for i in range(line.size):
                line[i] = low[i] + share * (high[i] - low[i])


@helper
def _lower_to_pair(least: np.ndarray, cost: float, first: np.ndarray, second: np.ndarray) -> None:
    for at in range(least.size):
        i = np.uint64(at)  # in this form, the loop compiles to vector code
        least[i] = lesser(least[i], lesser(first[i], second[i]) + cost)


@kernel
def _lower_rows(source: np.ndarray, costs: np.ndarray, padded: np.ndarray, result: np.ndarray) -> None:
    """`padded` holds a row between margins of infinity."""
    margin = costs.size
    for row in range(len(source)):
        line, middle = source[row], padded[margin:]
        for i in range(line.size):
            middle[i] = line[i]
        for k in range(1, margin + 1):
            _lower_to_pair(result[row], costs[k - 1], padded[margin - k :], padded[margin + k :])


@kernel
def _lower_across(source: np.ndarray, costs: np.ndarray, result: np.ndarray) -> None:
    last = source.shape[1] - 1
    for block in range(len(source)):
        lines = source[block]
        for at in range(last + 1):
            for k in range(1, costs.size + 1):
                _lower_to_pair(
                    result[block, at], costs[k - 1], lines[max(at - k, 0)], lines[min(at + k, last)]
                )
