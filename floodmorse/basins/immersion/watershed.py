"""A watershed with the signature and conventions of scikit-image's."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.basins.components import number_components
from floodmorse.basins.immersion.buckets import MOST_BUCKETS
from floodmorse.basins.immersion.compact_flood import immerse_compactly
from floodmorse.basins.immersion.flood_state import FloodState
from floodmorse.basins.immersion.footprints import (
    NOBODY,
    Zones,
    claimed,
    entries,
    footprint_steps,
    is_free,
    make_words,
    neighbour,
    owner,
    place_of,
    row_start,
)
from floodmorse.basins.immersion.priority_flood import immerse
from floodmorse.complexes.arrays import check_mask, comparable, real_array, whole_labels, with_its_mask
from floodmorse.runtime.checks import non_negative
from floodmorse.runtime.compiled import helper, index_type, kernel, read_only
from floodmorse.runtime.errors import ArgumentError, argument
from floodmorse.runtime.tables import nonzero_pixels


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
    inside = check_mask(mask, with_its_mask(image, values))
    if values.size == 0:
        return np.zeros(values.shape, np.int32)
    heights = comparable(values)
    labels = _seed_image(markers, heights, values.shape, steps, inside).ravel()
    flat_mask = read_only(np.empty(0, bool) if inside is None else inside.ravel())
    seeds = nonzero_pixels(labels)
    if inside is not None:
        seeds = seeds[flat_mask[seeds]]
    native = labels.dtype.newbyteorder("=")
    label_by_owner = np.concatenate([np.zeros(1, native), labels[seeds]], dtype=native)
    del labels

    zones, words = make_words(values.shape, steps, max(len(seeds), MOST_BUCKETS), gaps=True)
    seeds = place_of(zones, seeds) if zones.gap else seeds
    state = FloodState(
        zones, words, heights, flat_mask, seeds, label_by_owner.astype(np.int64), bool(watershed_line)
    )
    if compactness:
        immerse_compactly(state, float(compactness))
    else:
        immerse(state)
    return _labels_of_owners(zones, words, label_by_owner).reshape(values.shape)


def _labels_of_owners(zones: Zones, words: np.ndarray, label_by_owner: np.ndarray) -> np.ndarray:
    """Return the flat labels. They overwrite the words if the two have the same width."""
    dtype, size = label_by_owner.dtype, int(zones.shape.prod())
    labels = words.view(dtype)[:size] if words.itemsize == dtype.itemsize else np.empty(size, dtype)
    unsigned = f"u{dtype.itemsize}"  # so that the kernel is compiled once for each width, not for each type
    _write_labels(zones, words, label_by_owner.view(unsigned), labels.view(unsigned))
    return labels


@kernel
def _write_labels(zones: Zones, words: np.ndarray, label_by_owner: np.ndarray, labels: np.ndarray) -> None:
    width = zones.shape[-1]
    for row in range(labels.size // width):
        own, written = words[row_start(zones, row) :], labels[row * width :]
        for x in range(width):
            seed = max(owner(zones, own[x]), NOBODY)  # a pixel that is still free gives a negative owner
            written[x] = label_by_owner[np.uint64(seed)]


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
    if inside is not None:
        seeds = seeds & inside
    labels, _ = number_components(seeds.flatten(), shape, both_ways)
    return labels.reshape(shape)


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
        if not is_free(words[first]) or _has_lower_neighbour(zones, words, heights, first):
            continue
        words[first] = claimed(zones, words[first], NOBODY)  # here a claim marks a pixel as visited
        queue[0] = first
        head, tail, lowest = 0, 1, True
        while head < tail:
            pixel = queue[head]
            head += 1
            for entry in entries(zones, words[pixel]):
                other = neighbour(zones, pixel, entry)
                lowest &= not heights[other] < heights[first]
                if heights[other] == heights[first] and is_free(words[other]):
                    words[other] = claimed(zones, words[other], NOBODY)
                    queue[tail] = other
                    tail += 1
        for pixel in queue[:tail]:
            minima[pixel] = lowest and tail < heights.size
