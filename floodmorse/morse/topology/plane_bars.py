"""The bars of a plane from two merge trees, with no gradient.

A class of dimension 0 is a pool, which dies when it meets an older one. By duality, one of dimension 1 is an
island, which is born when the water parts it from a higher one or from the outside. So the islands are the
pools of the image turned upside down.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from floodmorse.complexes.arrays import comparable, difference
from floodmorse.complexes.height_map import HeightMap
from floodmorse.complexes.lattice import DUALS, make_lattice
from floodmorse.morse.descent.plateaus import FLAT, NEIGHBOUR_BITS
from floodmorse.morse.descent.roots import label_descent
from floodmorse.morse.descent.saddles import find_saddles
from floodmorse.morse.descent.steepest import Descent, steepest_neighbours
from floodmorse.runtime.sorting import stable_order
from floodmorse.runtime.threads import by_pixel, count_shares, together


def _is_plain_plane(height_map: HeightMap) -> bool:
    """Tell whether an image is a plane with no mask, whose values are finite and of a kernel type."""
    image, heights = height_map.image, height_map.heights
    is_plain = image.ndim == 2 and height_map.mask is None and image.dtype == heights.dtype
    return is_plain and bool(np.isfinite([heights.min(), heights.max()]).all())


def plane_bars(height_map: HeightMap, workers: int) -> np.ndarray | None:
    """Return `Persistence.bars`, or None if that takes the Morse complex."""
    if not _is_plain_plane(height_map):
        return None
    each = max(workers // 2, 1)
    pools, islands = together(
        partial(_pools, height_map, each),
        partial(_islands, height_map, each),
        count_shares(4 * height_map.image.size, workers),
    )
    if pools is None or islands is None:
        return None
    return np.concatenate([[(0, height_map.heights.min(), np.inf)], pools, islands])


def _pools(height_map: HeightMap, workers: int) -> np.ndarray | None:
    return _longest_first(0, *_merges(height_map, workers))


def _islands(height_map: HeightMap, workers: int) -> np.ndarray | None:
    flip = np.negative if height_map.heights.dtype.kind == "f" else np.invert
    framed = np.pad(height_map.heights.reshape(height_map.shape), 1, constant_values=height_map.heights.max())
    flipped, dual = flip(framed, out=framed), DUALS[height_map.complex]
    lattice = make_lattice(flipped.shape, dual, None)
    upside_down = replace(
        height_map, image=flipped, heights=comparable(flipped), lattice=lattice, complex=dual
    )
    peaks, passes = _merges(upside_down, workers)
    return _longest_first(1, flip(passes[::-1]), flip(peaks[::-1]))


def _merges(height_map: HeightMap, workers: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the heights of the minima that die, and the rising heights of their saddles."""
    earlier = np.uint16((1 << len(height_map.lattice.offsets) // 2) - 1)
    later = np.uint16(NEIGHBOUR_BITS) ^ earlier

    def one_way_down(choices: np.ndarray) -> np.ndarray:
        """Any will do. On a plateau, going backwards leaves a few more minima, whose bars have no length."""
        choices = choices & (earlier | later * (choices < FLAT))
        return choices & -choices

    choices = steepest_neighbours(replace(height_map, spacing=None), workers)
    by_pixel(one_way_down, choices, workers=workers, out=choices)
    minima = np.flatnonzero(choices == 0)
    labels = label_descent(height_map.lattice, Descent(choices, minima), workers)
    saddles = find_saddles(height_map, labels, minima, workers)
    depths = height_map.heights[minima][saddles.dying - 1]
    lasts = depths < saddles.height
    return depths[lasts], saddles.height[lasts]


def _longest_first(dimension: int, births: np.ndarray, deaths: np.ndarray) -> np.ndarray | None:
    """Sort rising bars. If rounding has made unlike ones equally long, only their cells can order them."""
    lengths = difference(deaths, births)
    order = stable_order(-lengths)
    bars = np.empty((len(order), 3))
    bars[:, 0], bars[:, 1], bars[:, 2] = dimension, births[order], deaths[order]
    ties = np.flatnonzero(np.diff(lengths[order]) == 0)
    rises = np.sign(bars[ties + 1] - bars[ties])
    return bars if np.array_equal(rises[:, 1], rises[:, 2]) else None
