"""The persistence below which a basin is put down to noise."""

import math
from itertools import product

import numpy as np

from floodmorse.complexes.height_map import HeightMap
from floodmorse.complexes.lattice import pixel_strides

_SAMPLE = 1 << 16  # the noise is measured in at most this many places
_MEDIAN_OF_HALF_NORMAL = 0.6745
_CROWD = 20  # fewer basins than this say nothing about the distribution of their depths

# The constants below were fitted on Gaussian noise, white and smoothed by up to 3 pixels, so that the
# threshold leaves such an image as one region.

#: The threshold for white noise is this many times the depth that theory gives for its deepest basin.
_MARGIN = 1.1

#: The *typical* depth of the basins under a threshold is this quantile, which a few real basins hardly move.
_QUANTILE = 0.8

#: The typical depth of the basins of white noise, in standard deviations of that noise.
_WHITE_QUANTILE = 1.6

#: By the dimension of the image: among n basins of smoothed noise, the deepest has about the typical depth
#: times ``sqrt(2 ln n)`` times this factor.
_TAIL = {2: 1.05, 3: 1.6}


def _box_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(3 if length >= 3 else 1 for length in shape)


def noise_boxes(shape: tuple[int, ...]) -> np.ndarray:
    """Return a row of flat pixels for each of the small boxes in which an image's noise is measured."""
    box_shape = _box_shape(shape)
    offsets = np.array(list(np.ndindex(box_shape))) @ pixel_strides(shape)
    return _sample_corners(shape, box_shape)[:, None] + offsets


def noise_in_boxes(boxes: np.ndarray, shape: tuple[int, ...]) -> float:
    """Estimate the standard deviation of white noise, from the heights in some of the `noise_boxes`.

    Their second difference along all axes at once is zero on slopes, and on straight edges along an axis.
    Taking its median ignores the few places where the image has other structure.
    """
    along_axes = [(1.0, -2.0, 1.0) if side == 3 else (1.0,) for side in _box_shape(shape)]
    weights = np.array([math.prod(factors) for factors in product(*along_axes)])
    boxes = boxes.astype(np.float64)
    with np.errstate(invalid="ignore", over="ignore"):
        response = np.abs(((boxes - boxes[:, :1]) * weights).sum(axis=1))
    response = response[np.isfinite(response)]
    if not response.size:
        return 0.0
    return float(np.median(response) / np.linalg.norm(weights) / _MEDIAN_OF_HALF_NORMAL)


def pixel_noise(height_map: HeightMap) -> float:
    """Estimate the standard deviation of the white noise within an image's mask."""
    pixels, inside = noise_boxes(height_map.shape), height_map.lattice.inside
    if inside.size:
        pixels = pixels[inside[pixels].all(axis=1)]
    return noise_in_boxes(height_map.heights[pixels], height_map.shape)


def _sample_corners(shape: tuple[int, ...], box_shape: tuple[int, ...]) -> np.ndarray:
    """Return the first pixel of every box that fits in the image, or of a random sample if there are many."""
    room = [length - side + 1 for length, side in zip(shape, box_shape, strict=True)]
    count = math.prod(room)
    chosen = np.arange(count) if count <= _SAMPLE else np.random.default_rng(0).integers(count, size=_SAMPLE)
    return np.asarray(np.ravel_multi_index(np.unravel_index(chosen, room), shape))


def noise_threshold(sigma: float, shape: tuple[int, ...], persistence: np.ndarray) -> float:
    """Return about the greatest persistence that noise can reach in an image whose `pixel_noise` is `sigma`.

    White noise of deviation s digs basins down to about ``s * sqrt(2 ln n)`` in n pixels. Noise that optics
    or a filter has smoothed hides from `pixel_noise`, but shows as a crowd of shallow basins, deeper than
    the white part explains. So the threshold rises until it clears the crowd under it. Basins that stand
    apart from that crowd, and all the basins of a clean image, stay above.
    """
    depths = np.sort(persistence[np.isfinite(persistence)])
    white = _MARGIN * sigma * np.sqrt(2 * np.log(math.prod(shape)))
    threshold = white
    if len(depths) >= _CROWD:
        lowest_tenth, median = depths[len(depths) // 10], depths[len(depths) // 2]
        if 3 * lowest_tenth <= median:  # the depths pile up towards 0, as only those of noise do
            threshold = max(white, lowest_tenth)
    while count := int(np.searchsorted(depths, threshold, "right")):
        typical, explained = depths[int(_QUANTILE * (count - 1))], _WHITE_QUANTILE * sigma
        # This is sqrt(typical**2 - explained**2), in a form that cannot overflow.
        excess = np.sqrt(max(typical - explained, 0)) * np.sqrt(typical + explained)
        smooth = _TAIL[len(shape)] * excess * np.sqrt(2 * np.log(count + 1))
        if not np.hypot(white, smooth) > threshold:
            break
        threshold = np.hypot(white, smooth)
    return float(threshold)
