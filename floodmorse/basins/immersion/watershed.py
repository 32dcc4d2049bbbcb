"""A watershed with the signature and conventions of scikit-image's."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.basins.immersion.buckets import MOST_BUCKETS
from floodmorse.basins.immersion.footprints import (
    Zones,
    claimed,
    entries,
    footprint_steps,
    make_words,
    neighbour,
    owner,
)
from floodmorse.basins.immersion.priority_flood import Water, immerse
from floodmorse.complexes.arrays import check_mask, comparable, real_array, whole_labels
from floodmorse.runtime.checks import non_negative
from floodmorse.runtime.compiled import helper, index_type, kernel
from floodmorse.runtime.errors import ArgumentError, argument


def watershed(
    image: ArrayLike,
    markers: int | ArrayLike | None = None,
    connectivity: int | ArrayLike = 1,
    offset: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    compactness: float = 0,
    watershed_line: bool = False,
) -> np.ndarray:
    """Flood an image from markers, as `skimage.segmentation.watershed` does.

    Changing the import is enough. Where no values tie, the labels are the same as scikit-image 0.26 gives,
    apart from the faults that are mended here and listed in the manual.

    Parameters
    ----------
    image : array_like
        Booleans, integers or floats, in any dimension. NaN pixels count as masked, with a warning.
    markers : int or array_like of int, optional
        The seeds: an image of labels with 0 for none, or about how many to put on a regular grid. By default
        they are the regional minima. Boolean seeds are labelled by connected component.
    connectivity : int or array_like of bool, optional
        Along how many axes at once a neighbour may differ, or a footprint of the neighbours.
    offset : array_like of int, optional
        The index of the footprint's centre; by default its middle.
    mask : array_like, optional
        Label only where this is non-zero.
    compactness : float, optional
        Add this times the distance from the seed pixel to each value, for rounder regions.
    watershed_line : bool, optional
        Separate the regions by lines of 0. Seeds are never changed, even where they touch.

    Returns
    -------
    ndarray
        The labels, in the type of `markers`. Pixels that no seed reaches are 0.

    See Also
    --------
    segment : Faster, fair on plateaus, and a seed on a slope keeps its basin.

    Notes
    -----
    A pixel is queued at the greater of its own value and the level of the pixel that reached it. Ties leave
    the queue in the order that they came, and seeds come in raster order.

    Examples
    --------
    >>> watershed([0, 7, 7, 7, 7, 3], [5, 0, 0, 0, 0, -2])
    array([ 5,  5,  5, -2, -2, -2])
    """
    values = real_array("image", image)
    if values.ndim == 0:
        raise ArgumentError(
            f"{argument('image')} must have at least one dimension, but it is a single number."
        )
    steps = footprint_steps(connectivity, offset, values.ndim)
    if non_negative("compactness", compactness or 0) == np.inf:
        raise ArgumentError(
            f"{argument('compactness')} must be finite. For regions that ignore the image, pass a flat one."
        )
    inside = check_mask(mask, image if np.ma.isMaskedArray(image) else values)
    if values.size == 0:
        return np.zeros(values.shape, np.int32)
    heights = comparable(values)
    labels = _seed_image(markers, heights, values.shape, steps, inside)
    seeds = np.flatnonzero(labels != 0 if inside is None else (labels != 0) & inside)
    names = np.concatenate(
        [np.zeros(1, labels.dtype), labels.ravel()[seeds]], dtype=labels.dtype.newbyteorder("=")
    )
    del labels

    zones, words = make_words(values.shape, steps, max(len(seeds), MOST_BUCKETS))
    water = Water(zones, words, heights, seeds, names.astype(np.int64), bool(watershed_line))
    immerse(water, inside, float(compactness or 0))
    labels = (
        words.view(names.dtype) if words.itemsize == names.itemsize else np.empty(words.size, names.dtype)
    )
    _name_owners(zones, words, names.view(f"u{names.itemsize}"), labels.view(f"u{names.itemsize}"))
    return labels.reshape(values.shape)


@kernel
def _name_owners(zones: Zones, words: np.ndarray, names: np.ndarray, labels: np.ndarray) -> None:
    for pixel in range(words.size):
        labels[pixel] = names[np.uint64(max(owner(zones, words[pixel]), 0))]


def _seed_image(
    markers: Any, heights: np.ndarray, shape: tuple[int, ...], steps: np.ndarray, inside: np.ndarray | None
) -> np.ndarray:
    """Return the seeds as an image of integers."""
    if markers is not None and np.ndim(markers) == 0:
        return _grid_seeds(non_negative("markers", markers, hint="Or pass an image of seeds."), shape, inside)
    seeds = None if markers is None else whole_labels("markers", markers, shape)
    if seeds is not None and seeds.dtype != bool:
        return seeds

    both_ways = np.array(sorted({tuple(step) for step in [*steps.tolist(), *(-steps).tolist()]}), np.int64)
    if seeds is None:
        seeds = np.zeros(shape, bool)
        queue = np.empty(heights.size, index_type(heights.size))
        _mark_minima(*make_words(shape, both_ways), heights, queue, seeds.ravel())
    unnumbered = (seeds if inside is None else seeds & inside).flatten()
    labels = np.zeros(shape, index_type(heights.size))
    stack = np.empty(np.count_nonzero(unnumbered), labels.dtype)
    _number_components(*make_words(shape, both_ways), unnumbered, stack, labels.ravel())
    return labels


def _grid_seeds(count: float, shape: tuple[int, ...], inside: np.ndarray | None) -> np.ndarray:
    """Put seeds on a grid so fine that about `count` of them fall in the mask."""
    from skimage.util import regular_seeds

    if not 1 <= count < np.inf:
        raise ArgumentError(f"{argument('markers')} must be at least 1 when it is a count, not {count:g}.")
    share = 1.0 if inside is None else np.count_nonzero(inside) / inside.size
    return regular_seeds(shape, int(count / share)) if share else np.zeros(shape, int)


@helper
def _has_lower_neighbour(zones: Zones, words: np.ndarray, heights: np.ndarray, pixel: int) -> bool:
    lower = False
    for entry in entries(zones, words[np.uint64(pixel)]):
        lower |= heights[neighbour(zones, pixel, entry)] < heights[np.uint64(pixel)]
    return lower


@kernel
def _mark_minima(
    zones: Zones, words: np.ndarray, heights: np.ndarray, queue: np.ndarray, minima: np.ndarray
) -> None:
    """Mark each plateau that has no lower neighbour. As in scikit-image, the whole image is not one."""
    for first in range(heights.size):
        if words[first] < 0 or _has_lower_neighbour(zones, words, heights, first):
            continue
        words[first] = claimed(zones, words[first], 0)
        queue[0], head, tail, lowest = first, 0, 1, True
        while head < tail:
            pixel, head = queue[head], head + 1
            for entry in entries(zones, words[pixel]):
                other = neighbour(zones, pixel, entry)
                lowest &= not heights[other] < heights[first]
                if heights[other] == heights[first] and words[other] >= 0:
                    words[other] = claimed(zones, words[other], 0)
                    queue[tail], tail = other, tail + 1
        for pixel in queue[:tail]:
            minima[pixel] = lowest and tail < heights.size


@kernel
def _number_components(
    zones: Zones, words: np.ndarray, unnumbered: np.ndarray, stack: np.ndarray, labels: np.ndarray
) -> None:
    """Number the connected sets of marked pixels from 1, in raster order."""
    count = 0
    for first in range(words.size):
        if not unnumbered[first]:
            continue
        stack[0], unnumbered[first], top, count = first, False, 1, count + 1
        while top:
            pixel, top = stack[top - 1], top - 1
            labels[pixel] = count
            for entry in entries(zones, words[pixel]):
                other = neighbour(zones, pixel, entry)
                if unnumbered[other]:
                    stack[top], unnumbered[other], top = other, False, top + 1
