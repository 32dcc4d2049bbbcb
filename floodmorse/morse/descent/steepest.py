"""Descent: the vertex-edge pairs of the maximal scheme on an image.

A vertex with a lower neighbour is the only face, within its section, of the edge between them. So the two
are a coreduction, and so is each further vertex of a plateau with the edge by which it is reached. The
scheme leaves open which such edge a vertex takes. Here every pixel starts with all its neighbours as
`choices`, and keeps those that are

1. steepest, and then lowest;
2. fewest steps from the exit of their plateau;
3. in the deepest hollow, by a weighted sum over the 3-wide box around them, and then over ever wider ones;
4. first in raster order.

Only the last rule knows a direction, and it is seldom reached.
"""

from typing import NamedTuple

import numpy as np

from floodmorse.complexes.height_map import HeightMap
from floodmorse.complexes.lattice import (
    ALL_BITS,
    BLOCK,
    Lattice,
    drop_unless,
    link_block,
    narrow,
    shifted,
    top_of,
)
from floodmorse.morse.descent.hollows import keep_deepest
from floodmorse.morse.descent.plateaus import FLAT, NEIGHBOUR_BITS, measure_plateaus, root_minima
from floodmorse.runtime.compiled import has_bit, helper, kernel, without_lowest_bit
from floodmorse.runtime.operations import greater
from floodmorse.runtime.threads import over_spans

_NO_SLOPE = -1.0  # towards a neighbour that is not lower


class Descent(NamedTuple):
    """A forest on the pixels, whose roots are the critical vertices."""

    choices: np.ndarray  #: the one neighbour that each pixel descends to, as a bit; 0 for roots and masked
    minima: np.ndarray  #: the roots, in raster order: the first pixel of each regional minimum


def descend(height_map: HeightMap, workers: int) -> Descent:
    """Pair every vertex with an edge, except for one vertex in each regional minimum."""
    choices = steepest_neighbours(height_map, workers)
    distance, inland = measure_plateaus(height_map.lattice, choices, workers)
    minima = root_minima(height_map.lattice, choices, distance, inland)
    del inland
    break_ties(height_map.lattice, choices, distance, height_map, (0, 0, 0), workers)
    return Descent(choices, minima)


def steepest_neighbours(height_map: HeightMap, workers: int) -> np.ndarray:
    """Return each pixel's choices by rule 1. A pixel with no lower neighbour has its equals, and is FLAT."""
    heights, lattice, stretch = height_map.heights, height_map.lattice, height_map.stretch
    choices = np.empty(heights.size, np.uint16)

    def choose(start: int, stop: int) -> None:
        _link(lattice, start, stop, choices)
        if stretch.max() > 1:
            _keep_steepest(lattice, heights, stretch, start, stop, choices, np.empty(BLOCK))
        _keep_lowest(
            lattice, heights, top_of(heights.dtype), start, stop, choices, np.empty(BLOCK, heights.dtype)
        )

    over_spans(choose, heights.size, workers)
    return choices


def break_ties(
    lattice: Lattice,
    choices: np.ndarray,
    distance: np.ndarray,
    around: HeightMap,
    origin: tuple[int, ...],
    workers: int,
) -> None:
    """Leave each pixel one choice, by rules 2 to 4. The lattice lies at `origin` within `around`."""

    def settle(start: int, stop: int) -> None:
        farthest, scratch = top_of(distance.dtype), np.empty(BLOCK, distance.dtype)
        _keep_nearest(lattice.offsets, distance, farthest, start, stop, choices, scratch)

    over_spans(settle, choices.size, workers)
    keep_deepest(lattice, around, origin, choices, workers)


@kernel
def _link(lattice: Lattice, start: int, stop: int, choices: np.ndarray) -> None:
    for first in range(start, stop, BLOCK):
        link_block(lattice, first, choices[first : min(first + BLOCK, stop)])


@kernel
def _keep_lowest(
    lattice: Lattice,
    heights: np.ndarray,
    top: float,
    start: int,
    stop: int,
    choices: np.ndarray,
    least: np.ndarray,
) -> None:
    """Keep each pixel's lowest lower neighbours. One that has none keeps its equals, and is marked FLAT."""
    for first in range(start, stop, BLOCK):
        block, own = choices[first : min(first + BLOCK, stop)], heights[first:]
        for i in range(block.size):
            least[i] = own[i]
        narrow(lattice.offsets, heights, first, block, least, top)
        for i in range(block.size):
            block[i] |= np.uint16(FLAT if least[i] == own[i] else 0)
        if lattice.inside.size:
            inside = lattice.inside[first:]
            for i in range(block.size):
                block[i] &= drop_unless(inside[i], ALL_BITS)


@helper
def _slope(own: float, other: float, stretch: float) -> float:
    return (np.float64(own) - np.float64(other)) / stretch if other < own else _NO_SLOPE


@kernel
def _keep_steepest(
    lattice: Lattice,
    heights: np.ndarray,
    stretch: np.ndarray,
    start: int,
    stop: int,
    choices: np.ndarray,
    steepest: np.ndarray,
) -> None:
    """Of a pixel with lower neighbours, keep those with the greatest drop per unit of length."""
    for first in range(start, stop, BLOCK):
        block = choices[first : min(first + BLOCK, stop)]
        for i in range(block.size):
            steepest[i] = _NO_SLOPE
        for k in range(stretch.size):
            skip, there = shifted(heights, first + lattice.offsets[k], block.size)
            here, own, best, length = block[skip:], heights[first + skip :], steepest[skip:], stretch[k]
            for i in range(there.size):
                slope = _slope(own[i], there[i], length)
                best[i] = greater(best[i], slope if has_bit(here[i], k) else _NO_SLOPE)
        for k in range(stretch.size):
            skip, there = shifted(heights, first + lattice.offsets[k], block.size)
            here, own, best, length = block[skip:], heights[first + skip :], steepest[skip:], stretch[k]
            for i in range(there.size):
                here[i] &= drop_unless(_slope(own[i], there[i], length) == best[i], 1 << k)


@kernel
def _keep_nearest(
    offsets: np.ndarray,
    distance: np.ndarray,
    farthest: int,
    start: int,
    stop: int,
    choices: np.ndarray,
    least: np.ndarray,
) -> None:
    """Keep each pixel's choices that are fewest steps from an exit, and clear the mark FLAT."""
    for first in range(start, stop, BLOCK):
        block = choices[first : min(first + BLOCK, stop)]
        ties = np.uint16(0)  # collects every choice but each pixel's first, in 16 bits for vector code
        for i in range(block.size):
            block[i] &= NEIGHBOUR_BITS
            ties = np.uint16(ties | np.uint16(without_lowest_bit(block[i])))
        if ties:
            for i in range(block.size):
                least[i] = farthest
            narrow(offsets, distance, first, block, least, farthest)
