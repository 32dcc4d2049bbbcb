"""The few filters that the modes spend their time in, on C-ordered float32 planes and volumes.

SciPy has them all, but works a line at a time in float64, which would take longer than the rest of a mode.
Here Y and X take one sweep: a row is filtered *across* its neighbours, and then *along* itself while it is
still in the processor's cache. Z takes a sweep before that, across whole planes.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from floodmorse.imaging.resampling import enlarge, enlarge_at, shrink
from floodmorse.runtime.compiled import helper, kernel
from floodmorse.runtime.operations import lesser
from floodmorse.runtime.threads import over_spans

Pair: TypeAlias = tuple[np.ndarray, np.ndarray]

_REACH = 3  # a Gaussian is cut off at this many deviations
_NARROWEST = 0.3  # a narrower Gaussian changes nothing
_WIDEST = 2.5  # a Gaussian of twice this width is as well sampled on a coarser grid
_TAPS = 3  # pairs of lines that are added in one pass, which is limited by loads and stores
_LONGEST_LOOP = 150  # beyond this radius, SciPy's running minimum is faster than trying every pixel
_NO_TAPS = np.empty(0, np.float32)


def blur(values: np.ndarray, sigmas: np.ndarray, workers: int = 1) -> np.ndarray:
    """Smooth by a Gaussian with a deviation for each axis, mirroring the edges. The cost is bounded.

    If that would change nothing, the array itself is returned.
    """
    coarse, factors = coarse_blur(values, sigmas, workers)
    return enlarge(coarse, factors, values.shape, workers)


def blur_at(values: np.ndarray, sigmas: np.ndarray, pixels: np.ndarray, workers: int = 1) -> np.ndarray:
    """Return some flat pixels of the `blur` of a (Z, Y, X) array, without making the others."""
    return enlarge_at(*coarse_blur(values, sigmas, workers), values.shape, pixels)


def erode(values: np.ndarray, radii: np.ndarray, workers: int = 1) -> np.ndarray:
    """Return the minimum over a box that reaches `radii` pixels each way."""
    radii = np.minimum(radii, np.array(values.shape) - 1)
    if radii.max() > _LONGEST_LOOP:
        from scipy import ndimage

        return ndimage.minimum_filter(values, 2 * radii + 1, mode="nearest")
    return _least_nearby(values, [np.zeros(radius, np.float32) for radius in radii.tolist()], workers)


def dilate(values: np.ndarray, radii: np.ndarray, workers: int = 1) -> np.ndarray:
    """Return the maximum over a box that reaches `radii` pixels each way."""
    result = erode(-values, radii, workers)
    return np.negative(result, out=result)


def distance_inside(mask: np.ndarray, steps: np.ndarray, limit: float, workers: int = 1) -> np.ndarray:
    """Return the Euclidean distance to the nearest pixel outside `mask`, or `limit` if that is less."""
    shifts = [
        np.arange(1, min(limit / step, length)) * step
        for step, length in zip(steps.tolist(), mask.shape, strict=True)
    ]
    costs = [np.square(lengths, dtype=np.float32) for lengths in shifts]
    squares = _least_nearby(mask * np.float32(limit**2), costs, workers)
    return np.sqrt(squares, out=squares)


def coarse_blur(values: np.ndarray, sigmas: np.ndarray, workers: int) -> tuple[np.ndarray, np.ndarray]:
    """Smooth on the coarsest grid that samples the Gaussian well. Also return that grid's factors."""
    factors, weights = [], []
    for sigma, length in zip(sigmas.tolist(), values.shape, strict=True):
        # With powers of two, a crop that starts on a multiple of one has the same coarse grid as the whole.
        factor = min(1 << max(int(sigma // _WIDEST).bit_length() - 1, 0), length)
        is_felt = sigma / factor >= _NARROWEST and length > factor
        factors.append(factor)
        weights.append(_half_gaussian(min(sigma / factor, 2 * _WIDEST - 1e-6)) if is_felt else _NO_TAPS)
    grid = np.array(factors)
    return _sweep(_convolve, shrink(values, grid, workers), weights, workers), grid


@lru_cache(maxsize=64)
def _half_gaussian(sigma: float) -> np.ndarray:
    weights = np.exp(-0.5 * (np.arange(math.ceil(_REACH * sigma) + 1) / sigma) ** 2)
    weights = np.pad(weights / (2 * weights.sum() - 1), (0, (1 - len(weights)) % _TAPS))
    return weights.astype(np.float32)


def _least_nearby(values: np.ndarray, costs: list[np.ndarray], workers: int) -> np.ndarray:
    """Along each axis, take the least of a pixel and those ``k + 1`` away, raised by ``costs[axis][k]``."""
    within = [own[: length - 1] for own, length in zip(costs, values.shape, strict=True)]
    return _sweep(_lower, values, within, workers)


def _sweep(
    on_lines: Callable[..., None], values: np.ndarray, taps: list[np.ndarray], workers: int
) -> np.ndarray:
    """Filter along each axis that has any taps, by `_convolve` or `_lower`."""

    def filtered(source: np.ndarray, across: np.ndarray, along: np.ndarray) -> np.ndarray:
        if not (across.size or along.size):
            return source
        result, (_, count, length) = np.empty(source.shape, np.float32), source.shape

        def work(start: int, stop: int) -> None:
            padded = np.full(length + 2 * along.size if along.size else 0, np.inf, np.float32)
            on_lines(across, along, padded, source, start, stop, result)

        over_spans(work, count, workers, pixels=source.size)
        return result

    shape = values.shape
    if not any(own.size for own in taps):
        return values
    if len(shape) == 3:
        values = filtered(values.reshape(1, shape[0], -1), taps[0], _NO_TAPS)
    return filtered(values.reshape(-1, *shape[-2:]), *taps[-2:]).reshape(shape)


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
def _shifts(padded: np.ndarray, margin: int, k: int) -> Pair:
    """Return a row that lies between margins, shifted by `k` each way."""
    return padded[margin - k :], padded[margin + k :]


@helper
def _scale(line: np.ndarray, weight: np.float32, result: np.ndarray) -> None:
    for i in range(result.size):
        result[i] = weight * line[i]


@helper
def _add_pairs(
    total: np.ndarray, weights: np.ndarray, k: int, first: Pair, second: Pair, third: Pair
) -> None:
    """Add three pairs of lines, by the weights from `k` on."""
    a, b, c = weights[k], weights[k + 1], weights[k + 2]
    for i in range(total.size):
        total[i] += (
            a * (first[0][i] + first[1][i])
            + b * (second[0][i] + second[1][i])
            + c * (third[0][i] + third[1][i])
        )


@kernel
def _convolve(
    across: np.ndarray,
    along: np.ndarray,
    padded: np.ndarray,
    source: np.ndarray,
    start: int,
    stop: int,
    result: np.ndarray,
) -> None:
    """Convolve some lines of each block with two sets of weights. `padded` holds a line between margins."""
    length, margin = source.shape[2], along.size
    for block in range(len(source)):
        lines = source[block]
        for at in range(start, stop):
            total = result[block, at]
            line = padded[margin : margin + length] if margin else total
            _scale(lines[at], across[0] if across.size else np.float32(1), line)
            for k in range(1, across.size, _TAPS):
                near, next_out = _pair(lines, at, k), _pair(lines, at, k + 1)
                _add_pairs(line, across, k, near, next_out, _pair(lines, at, k + 2))
            if not margin:
                continue
            for k in range(margin):
                padded[margin - 1 - k] = line[_mirrored(-1 - k, length)]
                padded[margin + length + k] = line[_mirrored(length + k, length)]
            _scale(line, along[0], total)
            for k in range(1, margin, _TAPS):
                near, next_out = _shifts(padded, margin, k), _shifts(padded, margin, k + 1)
                _add_pairs(total, along, k, near, next_out, _shifts(padded, margin, k + 2))


@kernel
def _lower(
    across: np.ndarray,
    along: np.ndarray,
    padded: np.ndarray,
    source: np.ndarray,
    start: int,
    stop: int,
    result: np.ndarray,
) -> None:
    """Lower some lines of each block to the least of the pixels near them, plus two sets of costs.

    `padded` holds a line between margins of infinity. Mirroring at the edges does no harm, since a mirrored
    line is also met at its true, smaller cost.
    """
    length, margin = source.shape[2], along.size
    for block in range(len(source)):
        lines = source[block]
        for at in range(start, stop):
            least = result[block, at]
            line = padded[margin : margin + length] if margin else least
            _scale(lines[at], np.float32(1), line)
            for k in range(1, across.size + 1, 2):
                further = min(k + 1, across.size)
                near, far = _pair(lines, at, k), _pair(lines, at, further)
                _lower_to_pairs(line, across[k - 1], near, across[further - 1], far)
            if not margin:
                continue
            _scale(line, np.float32(1), least)
            for k in range(1, margin + 1, 2):
                further = min(k + 1, margin)
                near, far = _shifts(padded, margin, k), _shifts(padded, margin, further)
                _lower_to_pairs(least, along[k - 1], near, along[further - 1], far)


@helper
def _lower_to_pairs(least: np.ndarray, cost: float, near: Pair, further_cost: float, far: Pair) -> None:
    for at in range(least.size):
        i = np.uint64(at)  # in this form, the loop compiles to vector code
        offer = lesser(lesser(near[0][i], near[1][i]) + cost, lesser(far[0][i], far[1][i]) + further_cost)
        least[i] = lesser(least[i], offer)
