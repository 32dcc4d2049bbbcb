"""Tell nuclei from their background, each at half of its own brightness."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from floodmorse.microscopy.filters import blur, dilate, enlarge, erode, shrink
from floodmorse.microscopy.segmentation import on_border
from floodmorse.microscopy.stain import Stain

# Lengths are shares of a nucleus's diameter.
_GRID = 1 / 8  # levels vary slowly, so they are worked out on a grid this coarse
_GRAIN = 1 / 12  # the smoothing on that grid, which evens out chromatin
_BACKGROUND = 1.0  # whatever holds a box that reaches this far each way is background
_SPOT = 0.12  # what does not hold a box of this reach is a spot, and does not set a nucleus's brightness
_REACH = 0.4  # an edge is within a radius of the nucleus's middle
_FINEST, _COARSEST = 1 / 50, 1 / 8  # the limits of the smoothing under the outline
_LEAST_SIGMA = 0.5  # in pixels; more would close the seams between small nuclei
_CLEAR = 20  # smooth until a typical nucleus is this many deviations of the noise high
_SIGNIFICANT = 4  # deviations of the noise
_DIMMEST = 0.12  # the lowest level of an outline, as a share of a typical nucleus; haze lies below it
_DOUBT = 0.15  # the background may be wrong by this share of how much it varies nearby
_HOLE = 0.3  # a hole under this share of a nucleus's size is a nucleolus


class Foreground(NamedTuple):
    """The nuclei of a field, not yet told apart."""

    height: np.ndarray  #: the smoothed image less its background
    level: np.ndarray  #: the height of the outline near each pixel; positive
    mask: np.ndarray
    noise: float  #: the deviation of the noise in `height`


def find_foreground(field: Stain, diameter: float) -> Foreground:
    """Return the pixels that are nearer in brightness to the nucleus beside them than to the ground."""
    factors = np.clip(_GRID * diameter // field.steps, 1, field.shape).astype(int)
    span = diameter / (factors * field.steps)  # a diameter, in coarse pixels along each axis
    coarse = blur(shrink(field.values, factors), _GRAIN * span)
    noise = max(field.noise_after(_GRAIN * diameter), 1e-6)
    background, doubt = _background(coarse, span, noise)
    coarse = coarse - background

    typical = _typical_height(coarse, noise)
    sigma = max(_LEAST_SIGMA, _FINEST * diameter)
    while sigma < _COARSEST * diameter and _CLEAR * field.noise_after(sigma) > typical:
        sigma *= 1.1
    height = field.blur(field.values, sigma) - enlarge(background, factors, field.shape)

    spot, reach = _radii(_SPOT * span), _radii(_REACH * span)
    top = blur(dilate(erode(coarse, spot), spot + reach), _GRAIN * span)
    ground = np.maximum(blur(erode(coarse, reach), _REACH / 2 * span), 0)
    lowest = np.maximum(doubt, max(_SIGNIFICANT / 2 * field.noise_after(sigma), _DIMMEST * typical))
    level = enlarge(ground + np.maximum((top - ground) / 2, lowest), factors, field.shape)

    mask = height > level
    holes = _holes(mask, _HOLE * float(field.size_of(diameter)))
    mask[holes], height[holes] = True, 2 * level[holes]  # left dark, a nucleolus would pass for a seam
    return Foreground(
        height, level, mask if field.inside is None else mask & field.inside, field.noise_after(sigma)
    )


def _radii(lengths: np.ndarray) -> np.ndarray:
    return np.round(lengths).astype(int)


def _background(values: np.ndarray, span: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the opening of the image, raised from the troughs of the noise to its middle, and its error."""
    factors = np.clip(span // 4, 1, values.shape).astype(int)
    small, span = shrink(values, factors), span / factors
    radii = _radii(_BACKGROUND * span)
    opening = _beyond_sides(dilate, erode(small, radii), radii, radii)
    opening = _beyond_sides(blur, opening, span / 2, _radii(1.5 * span))
    rest = small - opening
    bare = (rest < max(np.quantile(rest, 0.1), 0) + _SIGNIFICANT * noise).astype(np.float32)
    background = opening + blur(rest * bare, span) / (blur(bare, span) + 1e-3)
    doubt = _DOUBT * (dilate(opening, 2 * radii) - erode(opening, 2 * radii))
    return enlarge(background, factors, values.shape), enlarge(doubt, factors, values.shape)


def _beyond_sides(
    apply: Callable[[np.ndarray, np.ndarray], np.ndarray],
    values: np.ndarray,
    widths: np.ndarray,
    reach: np.ndarray,
) -> np.ndarray:
    """Filter as if slopes went on beyond the sides, where a mirror would make ridges of them."""
    margins = np.where(np.array(values.shape) > 3 * reach, reach, 0).tolist()
    padded = np.pad(values, [(margin, margin) for margin in margins], "reflect", reflect_type="odd")
    return apply(padded, widths)[tuple(slice(margin, -margin or None) for margin in margins)]


def _typical_height(heights: np.ndarray, noise: float) -> float:
    """Return the median of the brighter part of what stands clear of the noise; 1 if nothing does."""
    clear = heights[heights > (_SIGNIFICANT + 1) * noise]
    return float(np.median(clear[clear >= min(clear.mean(), clear.max())])) if clear.size else 1.0


def _holes(mask: np.ndarray, largest: float) -> np.ndarray:
    """Return the pixels of the small gaps that the mask encloses."""
    from scipy import ndimage

    gaps, count = ndimage.label(~mask)
    holes = (np.bincount(gaps.ravel()) < largest) & ~on_border(gaps, count)
    holes[0] = False
    return holes.take(gaps) if holes.any() else np.zeros_like(mask)
