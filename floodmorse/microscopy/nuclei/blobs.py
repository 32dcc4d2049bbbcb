"""Estimate the diameter of the bright blobs in an image, from its differences of Gaussians."""

import math
from collections.abc import Iterator

import numpy as np

from floodmorse.microscopy.filters import blur, dilate, shrink
from floodmorse.microscopy.stain import Stain

_STEP = math.sqrt(2)
_FIRST_SIGMA = _STEP  # two steps under the scale of the smallest nuclei, so that theirs can be a summit
_DIAMETER_PER_SIGMA = 2.8  # 2 sqrt(2), as for the Laplacian of a disc
_SAMPLED = (
    2.7  # the grid is halved once the smoothing spans this many of its pixels; the first time, half as many
)
_SIGNIFICANT = 6  # deviations of the noise in a difference
_NOISE_GAIN = 0.41  # a difference keeps this share of the white noise in its first Gaussian
_HOPELESS = 0.05  # a summit with less than this share of the best rank is not offered
_GRAINIEST = 4.1  # optics and resampling correlate noise over no more than this sigma, in pixels


def likely_diameters(field: Stain) -> list[float]:
    """Return the diameters at which blobs stand out, the likeliest first; none if there is only noise.

    Each scale scores the energy of its peaks times almost their volume. The summits of that score are the
    nuclei, but also specks and foci below them and colonies and patches of light above. Those can be far
    brighter, so the summits are ranked by plain height, and a lone peak counts for half.
    """
    sigmas, peaks = zip(*_peaks(field), strict=True)
    energy = np.array([heights @ heights for heights in peaks])
    if not energy.any():
        return []
    volume = np.array(sigmas) ** (field.long_axes.sum() - 0.5)
    score = np.log(np.maximum(energy * volume, (energy * volume)[energy > 0].min() / 2))
    summits = np.flatnonzero((score[1:-1] > score[:-2]) & (score[1:-1] >= score[2:])) + 1
    if not summits.size:
        return [round(_DIAMETER_PER_SIGMA * sigmas[score.argmax()], 1)]

    ranked = []
    for summit in summits:
        count = energy[summit] ** 2 / (peaks[summit] ** 4).sum()  # of the peaks that matter
        rank = math.sqrt(energy[summit] * count) * count / (count + 1) * volume[summit]
        before, here, after = score[summit - 1 : summit + 2].tolist()
        shift = (before - after) / (before - 2 * here + after) / 2  # the top of the parabola through them
        ranked.append((rank, round(_DIAMETER_PER_SIGMA * sigmas[summit] * _STEP**shift, 1)))
    ranked.sort(reverse=True)
    return [diameter for rank, diameter in ranked if rank >= _HOPELESS * ranked[0][0]]


def _peaks(field: Stain) -> Iterator[tuple[float, np.ndarray]]:
    """Yield each scale with the heights of the local maxima that noise does not explain."""
    sigma, factors = _FIRST_SIGMA, np.ones(len(field.shape), int)
    smooth = field.blur(field.values, sigma)
    inside = None if field.inside is None else field.inside.astype(np.float32)
    noise = field.noise
    while sigma == _FIRST_SIGMA or sigma < field.extent / 3:
        wide = sigma / field.steps > np.where(factors == 1, _SAMPLED / 2, _SAMPLED * factors)
        halve = np.where(wide & (np.array(smooth.shape) > 3), 2, 1)
        smooth, factors = shrink(smooth, halve), factors * halve
        sigmas = sigma / (field.steps * factors)
        smoother = blur(smooth, sigmas)  # variances add, so this is one step
        difference = smooth - smoother
        found = difference == dilate(difference, np.ones_like(factors))
        if inside is not None:
            inside = shrink(inside, halve)
            found &= inside > 0
        gain = _NOISE_GAIN * field.noise_gain(sigma)
        if sigma < _GRAINIEST:
            noise = max(
                noise, _gaussian_part(difference if inside is None else difference[inside > 0]) / gain
            )
        least = max(_SIGNIFICANT * gain * noise, 1e-6)
        heights = _blob_heights(difference, np.flatnonzero(found & (difference > least)), sigmas)
        yield sigma, heights[heights > least]
        smooth, sigma = smoother, sigma * _STEP


def _blob_heights(values: np.ndarray, peaks: np.ndarray, sigmas: np.ndarray) -> np.ndarray:
    """Return the height of each peak, less the more it is a ridge: a fibre, or the rim of a larger nucleus.

    A peak at a side of the image is half mirror image, so it keeps half of its energy.
    """
    heights = values.ravel()[peaks].astype(np.float64)
    sigmas, values = sigmas[np.array(values.shape) > 1], values.squeeze()
    if values.ndim < 2 or not peaks.size:
        return heights
    places, last = np.array(np.unravel_index(peaks, values.shape)), np.array(values.shape)[:, None] - 1
    sides = (np.minimum(places, last - places) + 0.5 < sigmas[:, None]).sum(axis=0)
    rows, columns = np.minimum(np.maximum(places[-2:, None] + [[-1], [0], [1]], 0), last[-2:, None])
    box = values[(*places[:-2], rows[:, None], columns)].astype(np.float64)
    yy, xx = 2 * heights - box[0, 1] - box[2, 1], 2 * heights - box[1, 0] - box[1, 2]
    yx = (box[0, 0] + box[2, 2] - box[0, 2] - box[2, 0]) / 4
    return heights * 2 * np.sqrt(np.maximum(yy * xx - yx * yx, 0) / 2**sides) / np.maximum(yy + xx, 1e-30)


def _gaussian_part(values: np.ndarray) -> float:
    """Return the deviation of values that are distributed like noise, and otherwise 0.

    Nuclei skew the distribution if they are sparse, and flatten it if they are packed.
    """
    sample = values.ravel()[:: values.size // 20_000 | 1].astype(np.float64)
    squares = sample * sample
    if sample.size < 500 or not (variance := squares.mean()):
        return 0.0
    skew, kurtosis = (squares * sample).mean() / variance**1.5, (squares * squares).mean() / variance**2
    return math.sqrt(variance) if skew < 0.15 and 2.7 < kurtosis < 3.7 else 0.0
