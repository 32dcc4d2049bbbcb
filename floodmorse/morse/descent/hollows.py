"""Rule 3 of the descent: of neighbours that are otherwise equal, choose the one in the deepest hollow.

The depth of a hollow is a *box sum*: how far, with weights, the pixels of a box lie above its middle one.
Ever wider boxes are tried, for as long as a pixel has several choices.

Pixels that are off the image, masked, or so far above or below that the sum could overflow count as level
with the middle one. So a sum does not change with an offset in intensity, and a masked margin acts as a
cropped one. A box with no such pixel is *whole*.

Where ties are common, it is quicker to sum the box of every pixel with vector code than to pick out those
that are needed. That is done first, for whole boxes. The ties that are left are broken one at a time.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from floodmorse.complexes.height_map import HeightMap
from floodmorse.complexes.lattice import BLOCK, Lattice, is_inside, narrow, position, top_of
from floodmorse.runtime.compiled import (
    as_int,
    helper,
    kernel,
    lowest_bit,
    select,
    several_bits,
    without_lowest_bit,
)
from floodmorse.runtime.threads import in_turns

#: The boxes in their order: how many pixels lie on each side of the middle one, and how far apart they are.
_BOXES = ((1, 1), (2, 1), (2, 3), (2, 9))

#: The boxes of a pixel's neighbours reach this far from it.
BOX_REACH = 1 + max(radius * gap for radius, gap in _BOXES)

_TOO_LARGE = 1e300  # a difference of heights that could make a sum overflow

#: The pixels that are treated together. With several rows, most sums serve pixels above and below them.
_STRETCH = 8 * BLOCK

#: In the time that one tie takes alone, vector code fills this many bytes with sums.
_BYTES_PER_TIE = 100

#: The pixels that a thread takes at a time. Vector code is tried only if over one in `_FEW_TIES` is tied.
_PIECE = 16 * _STRETCH
_FEW_TIES = 32


class _Surroundings(NamedTuple):
    """The image in which box sums are taken. For a chunk, it reaches further than the choices do."""

    lattice: Lattice
    heights: np.ndarray
    zero: float  #: sets the type of the sums: an int for integer heights, which is exact and faster
    origin: tuple[int, int, int]  #: where the first pixel of the choices lies in this image


class _Scratch(NamedTuple):
    """Room to treat a whole stretch at once."""

    sums: np.ndarray
    columns: np.ndarray  #: for a block of boxes: the sums down their columns. It is empty for float heights.
    places: np.ndarray  #: by neighbour: where in `sums` that neighbour of the stretch's first pixel is
    least: np.ndarray  #: by pixel: the least sum among its choices
    narrowed: np.ndarray  #: by pixel: the choices that have that sum
    zero: float  #: in the type of the sums
    top: float  #: a number that no sum reaches


def keep_deepest(
    lattice: Lattice, around: HeightMap, origin: tuple[int, ...], choices: np.ndarray, workers: int
) -> None:
    """Leave each pixel one choice: the first of those in the deepest hollow.

    The lattice lies at `origin` within `around`.
    """
    heights, (z, y, x) = around.heights, (0, *origin)[-3:]
    surroundings = _Surroundings(around.lattice, heights, 0.0 if heights.dtype.kind == "f" else 0, (z, y, x))
    has_whole_boxes = cache(lambda: _has_whole_boxes(lattice, around))

    def choose(start: int) -> None:
        piece = choices[start : start + _PIECE]
        ties = _count_ties(piece)
        tried = np.zeros(piece.size, np.uint8)  # by pixel: how many of the boxes have been tried
        if piece.size >= BLOCK and ties * _FEW_TIES > piece.size and has_whole_boxes():
            _narrow_stretches(lattice, heights, start, piece, tried, _make_scratch(lattice, heights))
        if ties:
            _break_each_tie(lattice, surroundings, start, piece, tried, np.empty(BLOCK, np.int64))

    in_turns(choose, range(0, choices.size, _PIECE), workers)


def _make_scratch(lattice: Lattice, heights: np.ndarray) -> _Scratch:
    """Return room for the sums. Those of 16-bit heights do not fit in int32, but are exact as floats."""
    kind = np.dtype(np.int32 if heights.dtype == np.uint8 else np.float64)
    return _Scratch(
        sums=np.empty(len(lattice.offsets) * _STRETCH, kind),
        columns=np.empty(0 if heights.dtype.kind == "f" else BLOCK + 2 * BOX_REACH, kind),
        places=np.empty(len(lattice.offsets), np.int64),
        least=np.empty(_STRETCH, kind),
        narrowed=np.empty(_STRETCH, np.uint16),
        zero=kind.type(0),
        top=top_of(kind),
    )


def _has_whole_boxes(lattice: Lattice, around: HeightMap) -> bool:
    """Tell whether the lattice is all of an image in which each box that fits is whole."""
    if lattice.shape != around.lattice.shape or around.mask is not None:
        return False
    heights = around.heights
    return heights.dtype.kind != "f" or float(heights.max()) - float(heights.min()) < _TOO_LARGE


@kernel
def _count_ties(choices: np.ndarray) -> int:
    return _ties_in(choices)


@helper
def _ties_in(choices: np.ndarray) -> int:
    count = 0
    for i in range(choices.size):
        count += np.uint16(without_lowest_bit(choices[i])) != 0  # in 16 bits, for vector code
    return count


@helper
def _weight(step: int) -> int:
    """Return the weight of a step along one axis. Primes make equal sums rare, and favour no direction."""
    return 17 if step == 0 else 13 if abs(step) == 1 else 7


# One tie at a time


@kernel
def _break_each_tie(
    lattice: Lattice,
    surroundings: _Surroundings,
    start: int,
    choices: np.ndarray,
    tried: np.ndarray,
    tied: np.ndarray,
) -> None:
    """Take each pixel that has several choices through the boxes that it has not tried."""
    for first in range(0, choices.size, BLOCK):
        block, count = choices[first : first + BLOCK], 0
        if not _ties_in(block):
            continue
        for i in range(block.size):  # listing the ties first saves a mispredicted branch on each
            tied[np.uint64(count)] = first + i
            count += several_bits(block[i])
        for i in tied[:count]:
            winners, box = as_int(choices[np.uint64(i)]), as_int(tried[np.uint64(i)])
            while box < len(_BOXES) and several_bits(winners):
                radius, gap = _BOXES[box]
                winners = _least_sums(surroundings, position(lattice, start + i), winners, radius, gap)
                box += 1
            choices[np.uint64(i)] = 1 << lowest_bit(winners)


@helper
def _least_sums(
    surroundings: _Surroundings, at: tuple[int, int, int], candidates: int, radius: int, gap: int
) -> int:
    """Return those of a pixel's candidate neighbours that have the least box sum."""
    origin = surroundings.origin
    z, y, x = at[0] + origin[0], at[1] + origin[1], at[2] + origin[2]
    winners, least = 0, np.inf
    while candidates:
        k = lowest_bit(candidates)
        step = surroundings.lattice.steps[np.uint64(k)]
        middle = z + step[0], y + step[1], x + step[2]
        # The compiler unrolls a loop whose length it knows.
        total = (
            _box_sum(surroundings, middle, 1, 1) if radius == 1 else _box_sum(surroundings, middle, 2, gap)
        )
        winners = select(total < least, 0, winners) | select(total <= least, 1 << k, 0)
        least = min(least, total)
        candidates = without_lowest_bit(candidates)
    return winners


@helper
def _box_sum(surroundings: _Surroundings, at: tuple[int, int, int], radius: int, gap: int) -> float:
    """Sum, with weights, how far a box of pixels that are `gap` apart lies above its middle one."""
    lattice, heights, zero, _ = surroundings
    (depth, height, width), (z, y, x) = lattice.shape, at
    middle = (z * height + y) * width + x
    level, total = zero + heights[np.uint64(middle)], zero
    whole_rows = lattice.inside.size == 0 and radius * gap <= x < width - radius * gap
    planes = radius if depth > 1 else 0
    for i in range(-planes, planes + 1):
        if not 0 <= z + i * gap < depth:
            continue
        for j in range(-radius, radius + 1):
            if not 0 <= y + j * gap < height:
                continue
            row, part = middle + (i * height + j) * gap * width, zero
            for k in range(-radius, radius + 1):
                if whole_rows or (0 <= x + k * gap < width and is_inside(lattice, row + k * gap)):
                    rise = heights[np.uint64(row + k * gap)] - level
                    part += _weight(k) * (rise if abs(rise) < _TOO_LARGE else zero)
            total += _weight(i) * _weight(j) * part
    return float(total)


# Every pixel of a stretch at once


@kernel
def _narrow_stretches(
    lattice: Lattice,
    heights: np.ndarray,
    start: int,
    choices: np.ndarray,
    tried: np.ndarray,
    scratch: _Scratch,
) -> None:
    """Try one box after another on each stretch, for as long as its ties are many enough for that to pay."""
    offsets, places = lattice.offsets, scratch.places
    for first in range(0, choices.size, _STRETCH):
        stretch = choices[first : first + _STRETCH]
        # The sums of the neighbours lie end to end, and are shared as far as they overlap.
        places[0] = 0
        for k in range(1, offsets.size):
            further = offsets[k] - offsets[k - 1]  # negative only in an image that is one pixel wide
            places[k] = places[k - 1] + (further if 0 <= further < stretch.size else stretch.size)
        cost = (places[offsets.size - 1] + stretch.size) * scratch.sums.itemsize

        for box, (radius, gap) in enumerate(_BOXES):
            if _ties_in(stretch) * _BYTES_PER_TIE < cost:
                break
            summed = 0
            for k in range(offsets.size):
                sums = scratch.sums[summed : places[k] + stretch.size]
                pixel = start + first + offsets[k] + summed - places[k]
                _sum_boxes(lattice, heights, scratch, pixel, radius, gap, sums)
                summed += sums.size
            narrowed = scratch.narrowed[: stretch.size]
            for i in range(stretch.size):
                narrowed[i], scratch.least[i] = stretch[i], scratch.top
            narrow(places, scratch.sums, 0, narrowed, scratch.least, scratch.top)
            _adopt_if_whole(
                lattice, start + first, 1 + radius * gap, narrowed, stretch, tried[first:], box + 1
            )


@helper
def _sum_boxes(
    lattice: Lattice,
    heights: np.ndarray,
    scratch: _Scratch,
    pixel: int,
    radius: int,
    gap: int,
    sums: np.ndarray,
) -> None:
    """Give the whole boxes from `pixel` on a sum that orders them as `_box_sum` does. Others get any number."""
    depth, height, width = lattice.shape
    planes = radius if depth > 1 else 0
    margin = ((planes * height + radius) * width + radius) * gap
    first, last = max(pixel, margin), min(pixel + sums.size, heights.size - margin)
    for middle in range(first, last, BLOCK):
        totals = sums[middle - pixel : min(middle + BLOCK, last) - pixel]
        if scratch.columns.size:
            _sum_by_axes(lattice, heights, scratch, middle, radius, gap, totals)
        else:
            _sum_by_rows(lattice, heights, scratch.zero, middle, radius, gap, totals)


@helper
def _sum_by_axes(
    lattice: Lattice,
    heights: np.ndarray,
    scratch: _Scratch,
    middle: int,
    radius: int,
    gap: int,
    totals: np.ndarray,
) -> None:
    """Sum down the columns, and then along the row. That is quicker, but exact for integers only."""
    depth, height, width = lattice.shape
    planes, side = radius if depth > 1 else 0, radius * gap
    columns, outer = scratch.columns[: totals.size + 2 * side], _weight(2) if radius == 2 else 0
    along_axis, across_planes = _weight(0) + 2 * (_weight(1) + outer), 0
    for x in range(columns.size):
        columns[x] = 0
    for i in range(-planes, planes + 1):
        row, weight = middle - side + i * gap * height * width, _weight(i) if planes else 1
        across_planes += weight
        for x in range(columns.size):
            columns[x] += weight * _sum_line(heights, row + x, gap * width, radius, outer)
    for x in range(totals.size):
        level = across_planes * along_axis * along_axis * heights[np.uint64(middle + x)]
        totals[x] = _sum_line(columns, side + x, gap, radius, outer) - level


@helper
def _sum_line(values: np.ndarray, middle: int, stride: int, radius: int, outer: int) -> float:
    """Sum the values of a line with their weights. `outer` is the weight of those two strides away."""
    near = values[np.uint64(middle - stride)] + values[np.uint64(middle + stride)]
    far = values[np.uint64(middle - radius * stride)] + values[np.uint64(middle + radius * stride)]
    return _weight(0) * values[np.uint64(middle)] + _weight(1) * near + outer * far


@helper
def _sum_by_rows(
    lattice: Lattice, heights: np.ndarray, zero: float, middle: int, radius: int, gap: int, totals: np.ndarray
) -> None:
    """Add in the order that `_box_sum` does, so that floats are rounded alike."""
    depth, height, width = lattice.shape
    planes = radius if depth > 1 else 0
    for i in range(totals.size):
        totals[i] = 0
    for i in range(-planes, planes + 1):
        for j in range(-radius, radius + 1):
            row, weight = middle + (i * height + j) * gap * width, _weight(i) * _weight(j)
            if radius == 1:
                _add_rows(heights, zero, middle, row, 1, 1, weight, totals)
            else:
                _add_rows(heights, zero, middle, row, 2, gap, weight, totals)


@helper
def _add_rows(
    heights: np.ndarray,
    zero: float,
    middle: int,
    row: int,
    radius: int,
    gap: int,
    weight: int,
    totals: np.ndarray,
) -> None:
    """Add one row to each of a run of boxes. The first box has these pixels as its middle and its row's."""
    for i in range(totals.size):
        level, part = zero + heights[np.uint64(middle + i)], zero
        for k in range(-radius, radius + 1):
            part += _weight(k) * (heights[np.uint64(row + k * gap + i)] - level)
        totals[i] += weight * part


@helper
def _adopt_if_whole(
    lattice: Lattice,
    start: int,
    reach: int,
    narrowed: np.ndarray,
    stretch: np.ndarray,
    tried: np.ndarray,
    boxes: int,
) -> None:
    """Give the pixels that lie `reach` inside the image their narrowed choices, and count their `boxes`."""
    depth, height, width = lattice.shape
    done = 0
    while done < stretch.size:
        z, y, x = position(lattice, start + done)
        if reach <= y < height - reach and (depth == 1 or reach <= z < depth - reach):
            for i in range(done + max(reach - x, 0), min(done + width - reach - x, stretch.size)):
                stretch[np.uint64(i)], tried[np.uint64(i)] = narrowed[np.uint64(i)], boxes
        done += width - x
