"""Rule 3 of the descent: of neighbours that are otherwise equal, choose the one in the deepest hollow.

The depth of a hollow is a *box sum*: how far, with weights, the pixels of a box lie above its middle one.
Ever wider boxes are tried, for as long as a pixel has several choices.

Pixels that are off the image, masked, or so far above or below that the sum could overflow count as level
with the middle one. So a sum does not change with an offset in intensity, and a masked margin acts as a
cropped one. A box with no such pixel is *whole*.

Where ties are common, it is quicker to sum the box of every pixel with vector code than to pick out those
that are needed. That is done first, for whole boxes. The ties that are left are broken one at a time.
"""

from collections.abc import Iterator
from functools import cache
from itertools import accumulate, groupby, pairwise
from typing import Any, NamedTuple

import numpy as np

from floodmorse.complexes.height_map import HeightMap
from floodmorse.complexes.lattice import BLOCK, Lattice, is_inside, narrow, position, top_of
from floodmorse.runtime.compiled import as_int, helper, kernel, several_bits, without_lowest_bit
from floodmorse.runtime.operations import lowest_bit, select
from floodmorse.runtime.threads import count_shares, in_turns

#: The boxes in their order: how many pixels lie on each side of the middle one, and how far apart they are.
_BOXES = ((1, 1), (2, 1), (2, 3), (2, 9))

#: The boxes of a pixel's neighbours reach this far from it. So its choice depends on the heights this far
#: away, and on the plateau distances of its neighbours.
REACH = 1 + max(radius * gap for radius, gap in _BOXES)

_TOO_LARGE = 1e300  # a difference of heights that could make a sum overflow

#: The pixels that are treated together. With many rows, most sums serve pixels above and below them.
_PIECE = 1 << 17

#: In the time that one tie takes alone, vector code fills this many bytes with sums.
_BYTES_PER_TIE = 150


class _Surroundings(NamedTuple):
    """The image in which box sums are taken. For a chunk, it reaches further than the choices do."""

    lattice: Lattice
    heights: np.ndarray
    zero: float  #: sets the type of the sums: an int for integer heights, which is exact and faster
    origin: tuple[int, int, int]  #: where the first pixel of the choices lies in this image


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
        tried, is_tied = np.zeros(piece.size, np.uint8), np.empty(piece.size, bool)  # `tried` counts boxes
        places = _places_of_sums(lattice, piece.size)
        cost, ties = (places[-1] + piece.size) * _sum_type(heights).itemsize, _mark_ties(piece, is_tied)
        for box in range(len(_BOXES)):
            if piece.size < BLOCK or ties * _BYTES_PER_TIE < cost or not has_whole_boxes():
                break
            _narrow_piece(lattice, heights, start, places, box, piece, tried)
            ties = _mark_ties(piece, is_tied)
        if ties:
            _break_each_tie(lattice, surroundings, start, np.flatnonzero(is_tied), tried, piece)

    in_turns(choose, range(0, choices.size, _PIECE), count_shares(choices.size, workers))


def _has_whole_boxes(lattice: Lattice, around: HeightMap) -> bool:
    """Tell whether the lattice is all of an image in which each box that fits is whole."""
    if lattice.shape != around.lattice.shape or around.mask is not None:
        return False
    heights = around.heights
    return heights.dtype.kind != "f" or float(heights.max()) - float(heights.min()) < _TOO_LARGE


@kernel
def _mark_ties(choices: np.ndarray, is_tied: np.ndarray) -> int:
    """Mark the pixels that have several choices, and count them. Narrow types make quicker vector code."""
    count = np.int32(0)
    for i in range(choices.size):
        is_tied[i] = tied = np.uint16(without_lowest_bit(choices[i])) != 0
        count = np.int32(count + tied)
    return int(count)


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
    tied: np.ndarray,
    tried: np.ndarray,
    choices: np.ndarray,
) -> None:
    """Take each pixel that has several choices through the boxes that it has not tried."""
    for i in tied:
        winners, box = as_int(choices[np.uint64(i)]), as_int(tried[np.uint64(i)])
        while box < len(_BOXES) and several_bits(winners):
            radius, gap = _BOXES[box]
            winners = _least_sums(surroundings, position(lattice.shape, start + i), winners, radius, gap)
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


# Every pixel of a piece at once


def _sum_type(heights: np.ndarray) -> np.dtype:
    """The sums of 16-bit heights do not fit in int32, but are exact as floats."""
    return np.dtype(np.int32 if heights.dtype == np.uint8 else np.float64)


def _places_of_sums(lattice: Lattice, size: int) -> list[int]:
    """By neighbour: where its sums start. Those of all lie end to end, and are shared where they overlap."""
    gaps = (later - earlier for earlier, later in pairwise(lattice.offsets.tolist()))
    # A gap is negative only in an image that is one pixel wide.
    return list(accumulate((gap if 0 <= gap < size else size for gap in gaps), initial=0))


def _stretches(lattice: Lattice, start: int, places: list[int]) -> Iterator[tuple[int, int]]:
    """By run of neighbours that share sums: the shift from a place to its pixel, and the run's last place."""
    shifts = [start + offset - place for offset, place in zip(lattice.offsets.tolist(), places, strict=True)]
    for shift, run in groupby(zip(shifts, places, strict=True), key=lambda pair: pair[0]):
        yield shift, max(place for _, place in run)


def _narrow_piece(
    lattice: Lattice,
    heights: np.ndarray,
    start: int,
    places: list[int],
    box: int,
    piece: np.ndarray,
    tried: np.ndarray,
) -> None:
    """Try one box on each pixel of a piece whose neighbours' boxes are all whole."""
    (radius, gap), (depth, height, width) = _BOXES[box], lattice.shape
    margin = (((depth > 1) * height + 1) * width + 1) * radius * gap
    sums, done = np.empty(places[-1] + piece.size, _sum_type(heights)), 0
    for shift, place in _stretches(lattice, start, places):
        first, last = max(done, margin - shift), min(place + piece.size, heights.size - margin - shift)
        if first < last and heights.dtype.kind == "f":
            _sum_by_rows(lattice.shape, heights, first + shift, radius, gap, sums[first:last])
        elif first < last:
            columns = np.empty(BLOCK + 2 * REACH, sums.dtype)
            _sum_by_axes(lattice.shape, heights, first + shift, radius, gap, columns, sums[first:last])
        done = place + piece.size
    least, narrowed = np.empty(BLOCK, sums.dtype), np.empty(BLOCK, np.uint16)
    _keep_least(
        lattice,
        start,
        1 + radius * gap,
        np.array(places),
        sums,
        top_of(sums.dtype),
        least,
        narrowed,
        piece,
        tried,
    )


@kernel
def _sum_by_axes(
    shape: tuple[int, int, int],
    heights: np.ndarray,
    start: int,
    radius: int,
    gap: int,
    columns: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Sum the boxes from `start` on, down their columns and then along the row, exactly for integers."""
    (depth, height, width), number = shape, sums.dtype.type
    planes, side, outer = radius if depth > 1 else 0, radius * gap, number(_weight(2) if radius == 2 else 0)
    along_axis = _weight(0) + 2 * (_weight(1) + outer)
    whole_weight = number(along_axis * along_axis * (along_axis if planes else 1))
    for first in range(0, sums.size, BLOCK):
        totals, middle = sums[first : first + BLOCK], start + first
        for x in range(totals.size + 2 * side):
            columns[x] = 0
        for i in range(-planes, planes + 1):
            row, weight = middle - side + i * gap * height * width, number(_weight(i) if planes else 1)
            for x in range(totals.size + 2 * side):
                columns[x] += number(weight * _sum_line(heights, row + x, gap * width, radius, outer, number))
        for x in range(totals.size):
            level = number(whole_weight * number(heights[np.uint64(middle + x)]))
            totals[x] = _sum_line(columns, side + x, gap, radius, outer, number) - level


@helper
def _sum_line(values: np.ndarray, middle: int, stride: int, radius: int, outer: int, number: Any) -> float:
    """Sum a line with its weights, of which `outer` is that two strides from the middle.

    Each step is cast to the type `number`, since Numba would widen it to 64 bits and so halve the speed.
    """
    own = number(values[np.uint64(middle)])
    near = number(values[np.uint64(middle - stride)] + values[np.uint64(middle + stride)])
    far = number(values[np.uint64(middle - radius * stride)] + values[np.uint64(middle + radius * stride)])
    return number(number(number(_weight(0) * own) + number(_weight(1) * near)) + number(outer * far))


@kernel
def _sum_by_rows(
    shape: tuple[int, int, int], heights: np.ndarray, start: int, radius: int, gap: int, sums: np.ndarray
) -> None:
    """Sum the boxes from `start` on in the order that `_box_sum` does, so that floats are rounded alike."""
    depth, height, width = shape
    planes = radius if depth > 1 else 0
    for first in range(0, sums.size, BLOCK):
        totals, middle = sums[first : first + BLOCK], start + first
        for i in range(totals.size):
            totals[i] = 0
        for i in range(-planes, planes + 1):
            for j in range(-radius, radius + 1):
                row, weight = middle + (i * height + j) * gap * width, _weight(i) * _weight(j)
                if radius == 1:
                    _add_rows(heights, middle, row, 1, 1, weight, totals)
                else:
                    _add_rows(heights, middle, row, 2, gap, weight, totals)


@helper
def _add_rows(
    heights: np.ndarray,
    middle: int,
    row: int,
    radius: int,
    gap: int,
    weight: int,
    totals: np.ndarray,
) -> None:
    """Add one row to each of a run of boxes. The first box has these pixels as its middle and its row's."""
    for i in range(totals.size):
        level, part = np.float64(heights[np.uint64(middle + i)]), 0.0
        for k in range(-radius, radius + 1):
            part += _weight(k) * (heights[np.uint64(row + k * gap + i)] - level)
        totals[i] += weight * part


@kernel
def _keep_least(
    lattice: Lattice,
    start: int,
    reach: int,
    places: np.ndarray,
    sums: np.ndarray,
    top: float,
    least: np.ndarray,
    narrowed: np.ndarray,
    piece: np.ndarray,
    tried: np.ndarray,
) -> None:
    """Leave the pixels that lie `reach` inside the image the choices that have their least sum."""
    depth, height, width = lattice.shape
    for first in range(0, piece.size, BLOCK):
        block, boxes = piece[first : first + BLOCK], tried[first:]
        for i in range(block.size):
            narrowed[i], least[i] = block[i], top
        narrow(places, sums, first, narrowed[: block.size], least, top)
        done = 0
        while done < block.size:
            z, y, x = position(lattice.shape, start + first + done)
            if reach <= y < height - reach and (depth == 1 or reach <= z < depth - reach):
                left, right = done + max(reach - x, 0), min(done + width - reach - x, block.size)
                own, kept, counts = block[left:], narrowed[left:], boxes[left:]
                for i in range(right - left):
                    own[i] = kept[i]
                    counts[i] += 1
            done += width - x
