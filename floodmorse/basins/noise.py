"""The persistence below which a basin is put down to noise."""

from itertools import product

import numpy as np

from floodmorse.complexes.height_map import HeightMap

_SAMPLE = 1 << 16
_MEDIAN_OF_HALF_NORMAL = 0.6745
_CROWD = 20  # fewer basins say nothing about a distribution

# These were fitted on Gaussian noise, white and smoothed by up to 3 pixels, so that it leaves one region.
_MARGIN = 1.1
_QUANTILE = 0.8  # the typical depth of a noise basin is this quantile, which real basins hardly move
_WHITE_QUANTILE = 1.6  # its value for white noise, in deviations
_TAIL = {2: 1.05, 3: 1.6}  # by dimension: the deepest basin of smoothed noise over that, per sqrt(2 ln n)


def pixel_noise(height_map: HeightMap) -> float:
    """Estimate the standard deviation of white noise, from the second difference along all axes at once.

    That difference is blind to slopes and to straight edges along an axis, and its median to the rest.
    """
    shape, heights, inside = height_map.shape, height_map.heights, height_map.lattice.inside
    strides = np.cumprod((1, *shape[:0:-1]))[::-1]
    taps = [[(0, 1.0), (1, -2.0), (2, 1.0)] if length >= 3 else [(0, 1.0)] for length in shape]
    offsets = np.array([strides @ [step for step, _ in box] for box in product(*taps)])
    weights = np.array([np.prod([weight for _, weight in box]) for box in product(*taps)])
    room = [length - len(own) + 1 for length, own in zip(shape, taps, strict=True)]
    count = int(np.prod(room))
    chosen = np.arange(count) if count <= _SAMPLE else np.random.default_rng(0).integers(count, size=_SAMPLE)
    pixels = np.ravel_multi_index(np.unravel_index(chosen, room), shape)[:, None] + offsets
    boxes = heights[pixels[inside[pixels].all(axis=1)] if inside.size else pixels].astype(np.float64)
    with np.errstate(invalid="ignore", over="ignore"):
        response = np.abs((boxes - boxes[:, :1]) @ weights)
    response = response[np.isfinite(response)]
    return (
        float(np.median(response) / np.linalg.norm(weights) / _MEDIAN_OF_HALF_NORMAL)
        if response.size
        else 0.0
    )


def noise_threshold(height_map: HeightMap, persistence: np.ndarray) -> float:
    """Return about the greatest persistence that the noise of an image can reach.

    White noise of deviation s digs basins down to about ``s * sqrt(2 ln n)`` in n pixels. Noise that optics
    or a filter has smoothed hides from `pixel_noise`, but shows as a crowd of shallow basins, deeper than
    the white part explains. So the threshold rises until it clears the crowd under it. Basins that stand
    apart from that crowd, and all the basins of a clean image, stay above.
    """
    depths = np.sort(persistence[np.isfinite(persistence)])
    sigma = pixel_noise(height_map)
    white = _MARGIN * sigma * np.sqrt(2 * np.log(height_map.heights.size))
    threshold = white
    if len(depths) >= _CROWD and 3 * depths[len(depths) // 10] <= depths[len(depths) // 2]:
        threshold = max(white, depths[len(depths) // 10])  # depths pile up towards 0, as only noise's do
    while count := int(np.searchsorted(depths, threshold, "right")):
        typical, explained = depths[int(_QUANTILE * (count - 1))], _WHITE_QUANTILE * sigma
        excess = np.sqrt(max(typical - explained, 0)) * np.sqrt(typical + explained)
        smooth = _TAIL[height_map.image.ndim] * excess * np.sqrt(2 * np.log(count + 1))
        if not np.hypot(white, smooth) > threshold:
            break
        threshold = np.hypot(white, smooth)
    return float(threshold)
