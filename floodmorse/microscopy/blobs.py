"""Estimate the diameter of the bright blobs in an image, from its differences of Gaussians."""

import math
from collections.abc import Iterator

import numpy as np

from floodmorse.microscopy.field import Field
from floodmorse.microscopy.filters import blur, dilate, shrink

_FIRST_SIGMA = math.sqrt(2)  # two steps under the scale of the smallest nuclei, so that theirs is a peak
_STEP = math.sqrt(2)
_SAMPLED = 2.7  # a pixel is doubled once the smoothing is this many of them wide
_SIGNIFICANT = 2.5  # times the smoothed noise; that is six deviations of the noise in a difference
_DIAMETER_PER_SIGMA = 2.8  # 2 sqrt(2), as for the Laplacian of a disc
_PREFER = 0.5
_CROWD, _LOPSIDED = 10, 1.25


def estimate_diameter(field: Field) -> float | None:
    """Return the typical diameter of the blobs, or None if the image shows only noise.

    Each scale scores the energy of its peaks, weighted by almost their volume, so that a nucleus outweighs
    the specks in it and around it. A colony or a patch of light can score higher still. So only the scales
    that beat both their neighbours compete, and with less weight for size.
    """
    scales = list(_differences(field))
    sigmas = np.array([sigma for sigma, _, _ in scales])
    energy = np.array([np.square(_peaks(field, *scale)).sum() for scale in scales])
    if not energy.any():
        return None
    score = np.log(energy + 1e-6 * energy.max()) + (field.long_axes.sum() - 0.5) * np.log(sigmas)
    score[energy == 0] = score[energy > 0].min() - 1
    summits = np.flatnonzero((score[1:-1] > score[:-2]) & (score[1:-1] >= score[2:])) + 1
    best, shift = int(score.argmax()), 0.0
    if summits.size:
        best = summits[(score - _PREFER * np.log(sigmas))[summits].argmax()]
        before, here, after = score[best - 1 : best + 2]
        shift = (before - after) / (before - 2 * here + after) / 2  # the top of the parabola through them
    return round(float(_DIAMETER_PER_SIGMA * sigmas[best] * _STEP**shift), 1)


def _differences(field: Field) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
    """Yield each scale with its difference of Gaussians, and the pixels that one of its pixels spans."""
    sigma, factors = _FIRST_SIGMA, np.ones(len(field.shape), int)
    smooth = field.blur(field.values, sigma)
    while sigma == _FIRST_SIGMA or sigma < field.extent / 3:
        halve = np.where((sigma > _SAMPLED / 2 * field.steps * factors) & (np.array(smooth.shape) > 3), 2, 1)
        smooth, factors = shrink(smooth, halve), factors * halve
        smoother = blur(smooth, sigma / (field.steps * factors))  # variances add, so this is one step
        yield sigma, smooth - smoother, factors
        smooth, sigma = smoother, sigma * _STEP


def _peaks(field: Field, sigma: float, difference: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Return the heights of the local maxima that noise does not explain."""
    found = difference == dilate(difference, np.ones_like(factors))
    found &= difference > max(_SIGNIFICANT * field.noise_after(sigma), 1e-6)
    if field.inside is not None and factors.max() == 1:
        found &= field.inside
    elif field.inside is not None:
        found &= shrink(field.inside.astype(np.float32), factors) > 0
    return difference[found].astype(np.float64)
