"""What the perceptrons see of a pixel: the shape of the image around it, at five scales.

Arrays are float32 with the axes Z, Y, X, on the working grid, and lengths are in its units. No feature
changes much when the image is turned about Z, so a few dozen objects teach every orientation.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from floodmorse.imaging.filters import blur, dilate, erode
from floodmorse.imaging.resampling import enlarge, shrink
from floodmorse.modes.learned import enclosure
from floodmorse.modes.learned.grid import PITCH, WorkingGrid
from floodmorse.runtime.compiled import helper, kernel
from floodmorse.runtime.threads import PIECE, count_shares, in_turns

#: A stored model depends on every step from the pixels to its objects. To change one, raise this, and keep
#: the old way for the models that name an old version.
FEATURES_VERSION = 2

_SIGMAS = (0.7, 1.5, 3.0, 6.0, 12.0)
_SURROUND = 2.5  # a value is compared with a blur that is this many times as wide
_IMAGE_KNEE, _MAP_KNEE = 0.02, 0.1  # responses above these grow as their square roots


class Responses(NamedTuple):
    """Some features, kept on the coarsest grid that samples them well."""

    values: np.ndarray  #: by feature, Z, Y and X
    factors: np.ndarray  #: the working pixels in one of its pixels, along each axis


def image_features(channels: Sequence[np.ndarray], grid: WorkingGrid, workers: int = 1) -> list[Responses]:
    """Describe the normalised channels of an image."""
    found, slopes = [], []
    for channel in channels:
        derivatives = _derivatives(channel, _SIGMAS, _IMAGE_KNEE, grid, workers)
        found += [*derivatives, _between_extremes(channel, grid.steps, workers)]
        slopes.append(derivatives[0].values[1])
    # The slope of the finest slope tells rough from smooth, which is all that marks some objects.
    return found + _derivatives(np.mean(slopes, axis=0), _SIGMAS[1:4], _MAP_KNEE, grid, workers)


def context_features(maps: np.ndarray, grid: WorkingGrid, workers: int = 1) -> list[Responses]:
    """Describe the maps of the first round, so that the second can close outlines and fill objects."""
    foreground, depth, rim = maps
    found = [
        Responses(maps, np.ones(3, int)),
        *_derivatives(depth, _SIGMAS[1:], _MAP_KNEE, grid, workers),
        *_derivatives(rim, _SIGMAS[1:4], _MAP_KNEE, grid, workers),
    ]
    if grid.ndim == 2:
        found.append(Responses(enclosure.enclosure(foreground, rim), enclosure.STRIDE))
    return found


def upgraded(
    rounds: list[tuple[np.ndarray, ...]], version: int, ndim: int
) -> tuple[tuple[np.ndarray, ...], ...]:
    """Return a stored model's perceptrons for today's features. They give no weight to any that are newer."""
    if version == 1 and ndim == 2:
        first, (inputs, *deeper) = rounds
        return first, (np.insert(inputs, [-1] * enclosure.COUNT, 0, axis=1), *deeper)
    return tuple(rounds)


def strips(features: list[Responses]) -> list[slice]:
    """Part the rows along Y, so that the `table` of each stays in the processor's cache."""
    depth, height, width = features[0].values.shape[1:]
    count = PITCH * -(-PIECE // (2 * PITCH * depth * width))
    return [slice(start, min(start + count, height)) for start in range(0, height, count)]


def table(features: list[Responses], rows: slice) -> np.ndarray:
    """Return the features of one of the `strips`, by feature, Z, Y and X."""
    depth, _, width = features[0].values.shape[1:]
    parts = []
    for values, factors in features:
        pitch = int(factors[1])
        first = max(rows.start - pitch, 0)
        part = values[:, :, first // pitch : rows.stop // pitch + 1]
        if factors.max() > 1:
            shape = len(values), depth, part.shape[2] * pitch, width
            part = enlarge(np.ascontiguousarray(part), np.array([1, *factors]), shape)
        parts.append(part[:, :, rows.start - first : rows.stop - first])
    return np.concatenate(parts)


def _between_extremes(channel: np.ndarray, steps: np.ndarray, workers: int) -> Responses:
    """Give the place of a value between the nearby extremes: an outline lies halfway at any contrast."""
    smooth, found = blur(channel, 1 / steps, workers), []
    for radius in (3, 8):
        radii, sigmas = np.round(radius / steps).astype(int), radius / 2 / steps
        low, high = (blur(extreme(smooth, radii, workers), sigmas, workers) for extreme in (erode, dilate))
        span = high - low + _IMAGE_KNEE
        found += [(smooth - low) / span, np.sqrt(span)]
    return Responses(np.stack(found), np.ones(3, int))


def _derivatives(
    values: np.ndarray, sigmas: tuple[float, ...], knee: float, grid: WorkingGrid, workers: int
) -> list[Responses]:
    return in_turns(partial(_at_scale, values, knee, grid), sigmas, count_shares(8 * values.size, workers))


def _at_scale(values: np.ndarray, knee: float, grid: WorkingGrid, sigma: float) -> Responses:
    """Give five features in the plane, and in a volume two more along Z.

    Z is kept apart because a microscope blurs it more, and the specimen's top differs from its bottom.
    """
    factors = 2 ** np.log2(sigma / grid.steps / 1.4).clip(0, 3).astype(int)
    factors[0] = factors[0] if grid.ndim == 3 else 1
    coarse, widths = shrink(values, factors), (sigma / grid.steps / factors).astype(np.float32)
    smooth = blur(coarse, widths)
    found = np.empty((5 if grid.ndim == 2 else 7, *smooth.shape), np.float32)
    found[0] = smooth - blur(coarse, _SURROUND * widths)
    _in_plane(np.pad(smooth, ((0, 0), (1, 1), (1, 1)), "edge"), widths[1], widths[2], found)
    if grid.ndim == 3:
        rises = np.diff(smooth, axis=0, prepend=smooth[:1], append=smooth[-1:]) * widths[0]
        found[5], found[6] = (rises[1:] + rises[:-1]) / 2, (rises[1:] - rises[:-1]) * widths[0]
    _squash(found.reshape(-1), np.float32(knee))
    return Responses(found, factors)


@kernel
def _in_plane(padded: np.ndarray, ky: np.float32, kx: np.float32, found: np.ndarray) -> None:
    """Fill in the slope, the curvature along it, and the two principal curvatures.

    Derivatives are multiplied by `ky` and `kx`, the scale in pixels. With two loops, each is vector code.
    """
    half = np.float32(0.5)
    for z in range(found.shape[1]):
        for y in range(found.shape[2]):
            above, row, below = padded[z, y], padded[z, y + 1], padded[z, y + 2]
            slope, along, most, least = found[1, z, y], found[2, z, y], found[3, z, y], found[4, z, y]
            for x in range(slope.size):
                yy, xy, xx = _hessian(above, row, below, x, ky, kx)
                dy, dx = (below[x + 1] - above[x + 1]) * half * ky, (row[x + 2] - row[x]) * half * kx
                square = dy * dy + dx * dx
                slope[x] = np.sqrt(square)
                along[x] = (dy * dy * yy + (xy + xy) * dy * dx + dx * dx * xx) / (square + np.float32(1e-8))
            for x in range(slope.size):
                yy, xy, xx = _hessian(above, row, below, x, ky, kx)
                mean = (yy + xx) * half
                spread = np.sqrt((yy - mean) * (yy - mean) + xy * xy)
                most[x], least[x] = mean + spread, mean - spread


@helper
def _hessian(
    above: np.ndarray, row: np.ndarray, below: np.ndarray, x: int, ky: np.float32, kx: np.float32
) -> tuple[np.float32, np.float32, np.float32]:
    twice = row[x + 1] + row[x + 1]
    yy, xx = above[x + 1] + below[x + 1] - twice, row[x] + row[x + 2] - twice
    xy = (below[x + 2] - below[x] - above[x + 2] + above[x]) * np.float32(0.25)
    return yy * ky * ky, xy * ky * kx, xx * kx * kx


@kernel
def _squash(values: np.ndarray, knee: np.float32) -> None:
    """Compress strong responses, so that a faint edge and a bright one look more alike."""
    for i in range(values.size):
        values[i] /= np.sqrt(abs(values[i]) + knee)
