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
    is_inside,
    link_block,
    position,
    shifted,
)
from floodmorse.morse.descent.plateaus import FLAT, NEIGHBOUR_BITS, measure_plateaus, root_minima
from floodmorse.runtime.compiled import (
    as_int,
    has_bit,
    helper,
    kernel,
    lowest_bit,
    several_bits,
    without_lowest_bit,
)
from floodmorse.runtime.threads import over_spans

#: After the 3-wide box, rule 3 tries boxes of 5 pixels a side, with the pixels this far apart.
_GAPS = (1, 3, 9)

_NO_SLOPE = -1.0  # towards a neighbour that is not lower

#: A pixel's choice depends on the heights this far away, and on the plateau distances of its neighbours.
REACH = 1 + 2 * _GAPS[-1]


class Descent(NamedTuple):
    """A forest on the pixels, whose roots are the critical vertices."""

    choices: np.ndarray  #: the one neighbour that each pixel descends to, as a bit; 0 for roots and masked
    minima: np.ndarray  #: the roots, in raster order: the first pixel of each regional minimum


class _Surroundings(NamedTuple):
    """The image in which box sums are taken. For a chunk, it reaches further than the choices do."""

    lattice: Lattice
    heights: np.ndarray
    zero: float  #: sets the type of the sums: an int for integer heights, which is exact and faster
    origin: tuple[int, int, int]  #: where the first pixel of the choices lies in this image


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
        _keep_lowest(lattice, heights, start, stop, choices, np.empty(BLOCK, heights.dtype))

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
    z, y, x = (0, *origin)[-3:]
    zero = 0.0 if around.heights.dtype.kind == "f" else 0
    surroundings = _Surroundings(around.lattice, around.heights, zero, (z, y, x))

    def settle(start: int, stop: int) -> None:
        _break_ties(lattice, surroundings, distance, start, stop, choices, np.empty(BLOCK, distance.dtype))

    over_spans(settle, choices.size, workers)


@kernel
def _link(lattice: Lattice, start: int, stop: int, choices: np.ndarray) -> None:
    for first in range(start, stop, BLOCK):
        link_block(lattice, first, choices[first : min(first + BLOCK, stop)])


@helper
def _narrow(offsets: np.ndarray, key: np.ndarray, first: int, block: np.ndarray, least: np.ndarray) -> None:
    """Lower `least` to the smallest key among each pixel's choices, and drop the choices above it."""
    for k in range(offsets.size):
        skip, there = shifted(key, first + offsets[k], block.size)
        here, best, bit = block[skip:], least[skip:], np.uint16(1 << k)
        for i in range(there.size):
            new, old = there[i], best[i]
            best[i] = new if (np.uint16(here[i] & bit) != 0) & (new < old) else old
    for k in range(offsets.size):
        skip, there = shifted(key, first + offsets[k], block.size)
        here, best, bit = block[skip:], least[skip:], np.uint16(1 << k)
        for i in range(there.size):
            here[i] &= drop_unless(there[i] == best[i], bit)


@kernel
def _keep_lowest(
    lattice: Lattice, heights: np.ndarray, start: int, stop: int, choices: np.ndarray, least: np.ndarray
) -> None:
    """Keep each pixel's lowest lower neighbours. One that has none keeps its equals, and is marked FLAT."""
    for first in range(start, stop, BLOCK):
        block, own = choices[first : min(first + BLOCK, stop)], heights[first:]
        for i in range(block.size):
            least[i] = own[i]
        _narrow(lattice.offsets, heights, first, block, least)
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
                new, old = _slope(own[i], there[i], length), best[i]
                best[i] = new if has_bit(here[i], k) & (new > old) else old
        for k in range(stretch.size):
            skip, there = shifted(heights, first + lattice.offsets[k], block.size)
            here, own, best, length = block[skip:], heights[first + skip :], steepest[skip:], stretch[k]
            for i in range(there.size):
                here[i] &= drop_unless(_slope(own[i], there[i], length) == best[i], 1 << k)


@kernel
def _break_ties(
    lattice: Lattice,
    surroundings: _Surroundings,
    distance: np.ndarray,
    start: int,
    stop: int,
    choices: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Apply rule 2 to whole blocks, and rules 3 and 4 to each pixel that still has several choices."""
    farthest = _greatest_integer(scratch.itemsize)
    for first in range(start, stop, BLOCK):
        block = choices[first : min(first + BLOCK, stop)]
        ties = np.uint16(0)  # collects every choice but each pixel's first, in 16 bits for vector code
        for i in range(block.size):
            block[i] &= NEIGHBOUR_BITS
            ties = np.uint16(ties | np.uint16(without_lowest_bit(block[i])))
        if not ties:
            continue
        for i in range(block.size):
            scratch[i] = farthest
        _narrow(lattice.offsets, distance, first, block, scratch)
        count = 0
        for i in range(block.size):  # listing the ties first saves a mispredicted branch on each
            scratch[count] = i
            count += several_bits(block[i])
        for i in scratch[:count]:
            block[i] = _deepest_neighbour(surroundings, position(lattice, first + i), block[i])


@helper
def _greatest_integer(itemsize: int) -> int:
    """Return ``np.iinfo(...).max`` for a signed type. Loading a kernel that calls that imports SciPy."""
    return ~(-1 << (8 * itemsize - 1))


@helper
def _deepest_neighbour(surroundings: _Surroundings, at: tuple[int, int, int], candidates: int) -> int:
    """Return the bit of the first candidate with the least sums around it."""
    winners = _keep_deepest(surroundings, at, as_int(candidates), radius=1, gap=1)
    for gap in _GAPS:
        if several_bits(winners):
            winners = _keep_deepest(surroundings, at, winners, radius=2, gap=gap)
    return 1 << lowest_bit(winners)


@helper
def _keep_deepest(
    surroundings: _Surroundings, at: tuple[int, int, int], candidates: int, radius: int, gap: int
) -> int:
    """Return those of a pixel's candidate neighbours that have the least box sum."""
    origin = surroundings.origin
    z, y, x = at[0] + origin[0], at[1] + origin[1], at[2] + origin[2]
    winners, least = 0, np.inf
    while candidates:
        k = lowest_bit(candidates)
        step = surroundings.lattice.steps[k]
        total = _box_sum(surroundings, radius, gap, z + step[0], y + step[1], x + step[2])
        if total < least:
            winners = 0
        if total <= least:
            winners |= 1 << k
        least = min(least, total)
        candidates = without_lowest_bit(candidates)
    return winners


@helper
def _box_sum(surroundings: _Surroundings, radius: int, gap: int, z: int, y: int, x: int) -> float:
    """Sum, with weights, how far a box of pixels that are `gap` apart lies above its middle one.

    Pixels that are off the image, masked, or so far above or below that the sum could overflow count as
    level with the middle one. So the sum does not change with an offset in intensity, and a masked margin
    acts as a cropped one.
    """
    lattice, heights, zero, _ = surroundings
    depth, height, width = lattice.shape
    middle = (z * height + y) * width + x
    level, total = zero + heights[np.uint64(middle)], zero
    whole_rows = lattice.inside.size == 0 and radius * gap <= x < width - radius * gap
    for i in range(-radius, radius + 1):
        if not 0 <= z + i * gap < depth:
            continue
        for j in range(-radius, radius + 1):
            if not 0 <= y + j * gap < height:
                continue
            row, part = middle + (i * height + j) * gap * width, zero
            for k in range(-radius, radius + 1):
                if whole_rows or (0 <= x + k * gap < width and is_inside(lattice, row + k * gap)):
                    part += _weight(k) * _summable(heights[np.uint64(row + k * gap)] - level, zero)
            total += _weight(i) * _weight(j) * part
    return float(total)


@helper
def _weight(step: int) -> int:
    """Return the weight of a step along one axis. Primes make equal sums rare, and favour no direction."""
    return 17 if step == 0 else 13 if abs(step) == 1 else 7


@helper
def _summable(value: float, zero: float) -> float:
    return value if abs(value) < 1e300 else zero
