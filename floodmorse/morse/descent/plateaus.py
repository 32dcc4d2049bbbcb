"""Breadth-first search on plateaus: how far each pixel is from an exit, and which plateaus have none.

An exit is a pixel with a lower neighbour. Every other pixel is FLAT, and its `choices` are its neighbours
of equal height, so the search never looks at the heights. A flat pixel beside an exit is on the *shore*, and
the other flat pixels are *inland*.
"""

from typing import Any, NamedTuple

import numpy as np

from floodmorse.complexes.lattice import BLOCK, Lattice, shifted
from floodmorse.runtime.compiled import as_int, has_bit, helper, index_type, kernel, without_lowest_bit
from floodmorse.runtime.operations import lowest_bit, prefetch, select
from floodmorse.runtime.threads import over_spans

#: The bit of `choices` that marks a pixel with no lower neighbour. The bits under it are its neighbours.
FLAT = 1 << 15
NEIGHBOUR_BITS = FLAT - 1

#: The distance of a pixel that the search has not reached. In the end, these are the regional minima.
UNREACHED = -1

_EXIT, _SHORE = 0, 1  # their distances
_AHEAD = 16  # the search fetches from memory what it will need this many pixels later


class Distances(NamedTuple):
    """Some pixels, and the steps from each to the nearest exit of its plateau."""

    pixels: np.ndarray
    steps: np.ndarray


class _Span(NamedTuple):
    """The pixels ``start:stop`` of an image. A search in them takes no step outside."""

    offsets: np.ndarray
    choices: np.ndarray
    distance: np.ndarray
    start: int
    stop: int


NONE_KNOWN = Distances(np.empty(0, np.int64), np.empty(0, np.int64))


def measure_plateaus(
    lattice: Lattice, choices: np.ndarray, workers: int, known: Distances = NONE_KNOWN
) -> tuple[np.ndarray, np.ndarray]:
    """Return each pixel's distance, or `UNREACHED`, and the inland pixels.

    If the lattice is part of a larger image, `known` brings in the ways to exits that lie outside it.
    """
    distance = np.empty(choices.size, index_type(choices.size + int(known.steps.max(initial=0))))
    offsets, reach = lattice.offsets, int(np.abs(lattice.offsets).max())

    def search(start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        count = _mark_shores(offsets, choices, start, stop, distance, np.empty(BLOCK, np.uint16))
        inland = np.empty(count + 1, distance.dtype)
        _list_unreached(distance, start, stop, inland)
        inland = inland[:count]
        span = _Span(offsets, choices, distance, start, stop)
        queue = np.empty(count + 1, distance.dtype)
        _spread(span, NONE_KNOWN, queue, _leave_shores(span, inland, queue))
        # Only the pixels near an end of the span can have a neighbour in another.
        ends = [start + reach if start > 0 else start, stop - reach if stop < choices.size else stop]
        first, last = np.searchsorted(inland, np.array(ends, inland.dtype))
        return inland, np.concatenate([inland[:first], inland[last:]])

    # Each thread searches its own span of the image. Then one search brings in the ways that are shorter
    # because they cross from one span to another, or leave the lattice.
    inland, seams = map(np.concatenate, zip(*over_spans(search, choices.size, workers), strict=True))
    whole, steps = _Span(offsets, choices, distance, 0, choices.size), np.empty(len(seams), np.int64)
    if len(seams):  # with one thread there are none, and this need not be compiled
        _measure_from_neighbours(whole, seams, steps)
    pixels = np.concatenate([seams[steps > 0], known.pixels], dtype=np.int64)
    steps = np.concatenate([steps[steps > 0], known.steps], dtype=np.int64)
    order = np.argsort(steps)
    _spread(whole, Distances(pixels[order], steps[order]), np.empty(len(inland) + 1, inland.dtype), 0)
    return distance, inland


def root_minima(
    lattice: Lattice, choices: np.ndarray, distance: np.ndarray, inland: np.ndarray
) -> np.ndarray:
    """Return the first pixel of each plateau that no exit reached: of each regional minimum.

    The pixels of such a plateau get distance 0 and one choice each, which makes a tree rooted at that first
    pixel. `inland` is overwritten.
    """
    whole = _Span(lattice.offsets, choices, distance, 0, choices.size)
    count = _root_minima(whole, inland, np.empty(len(inland) + 1, inland.dtype))
    return inland[:count].astype(np.int64)


@kernel
def _mark_shores(
    offsets: np.ndarray, choices: np.ndarray, start: int, stop: int, distance: np.ndarray, exits: np.ndarray
) -> int:
    """Give distance 0 to exits and 1 to the flat pixels beside them. Return how many are inland."""
    unreached = 0
    for first in range(start, stop, BLOCK):
        block, steps = choices[first : min(first + BLOCK, stop)], distance[first:]
        for i in range(block.size):
            exits[i] = 0
        for k in range(offsets.size):
            skip, there = shifted(choices, first + offsets[k], block.size)
            here, bit = exits[skip:], np.uint16(1 << k)
            for i in range(there.size):
                here[i] |= bit if there[i] < FLAT else np.uint16(0)
        count = np.int16(0)  # narrow types make quicker vector code
        for i in range(block.size):
            flat, shore = block[i] >= FLAT, np.uint16(block[i] & exits[i]) != 0
            steps[i] = np.int16((_SHORE if shore else UNREACHED) if flat else _EXIT)
            count = np.int16(count + (flat & (not shore)))
        unreached += int(count)
    return unreached


@kernel
def _list_unreached(distance: np.ndarray, start: int, stop: int, pixels: np.ndarray) -> None:
    """List the unreached pixels. Each pixel is written, and kept only if it counts, to spare a branch."""
    count, span = np.uint64(0), distance[start:stop]
    for i in range(span.size):
        pixels[count] = start + i
        count += np.uint64(span[i] == UNREACHED)


@helper
def _level_neighbour(span: _Span, pixel: int, k: int) -> np.uint64:
    """Return a flat pixel's neighbour k if that is on its plateau and in the span, or else the pixel itself.

    The searches can then treat all neighbours alike, with no branch that is hard to predict.
    """
    other = pixel + span.offsets[k]
    in_span = np.uint64(other - span.start) < np.uint64(span.stop - span.start)
    return np.uint64(select(has_bit(span.choices[np.uint64(pixel)], k) & in_span, other, pixel))


@helper
def _steps(span: _Span, pixel: Any) -> np.uint64:
    """Return a pixel's distance without its sign, so that `UNREACHED` is the greatest."""
    return np.uint64(as_int(span.distance[np.uint64(pixel)]))


@helper
def _least_around(span: _Span, pixel: int) -> int:
    """Return the least distance of a flat pixel and its neighbours on the plateau, or `UNREACHED`."""
    least = _steps(span, pixel)
    for k in range(span.offsets.size):
        least = min(least, _steps(span, _level_neighbour(span, pixel, k)))
    return as_int(least)


@kernel
def _leave_shores(span: _Span, inland: np.ndarray, queue: np.ndarray) -> int:
    """Measure and queue the inland pixels that lie beside a shore. Return how many there are."""
    count = 0
    for pixel in inland:
        queue[np.uint64(count)] = pixel
        count += _least_around(span, pixel) == _SHORE
    for pixel in queue[:count]:
        span.distance[np.uint64(pixel)] = _SHORE + 1
    return count


@kernel
def _measure_from_neighbours(span: _Span, pixels: np.ndarray, steps: np.ndarray) -> None:
    """Give each pixel one step more than the least distance around it, or 0 if all are unreached."""
    for i in range(pixels.size):
        steps[i] = _least_around(span, pixels[i]) + 1


@helper
def _read_queue(span: _Span, queue: np.ndarray, head: int, tail: int) -> int:
    """Return the head of the queue, and prefetch for a later pixel, since a wide front crosses many rows."""
    later = as_int(queue[np.uint64(min(head + _AHEAD, tail - 1))])
    prefetch(span.choices, later)
    for offset in (span.offsets[0], 0, span.offsets[np.uint64(span.offsets.size - 1)]):
        prefetch(span.distance, later + offset)
    return as_int(queue[np.uint64(head)])


@kernel
def _spread(span: _Span, known: Distances, queue: np.ndarray, tail: int) -> None:
    """Search on from ``queue[:tail]``, wherever that shortens a distance.

    The `known` pixels are in rising order of steps, and each joins when the search has come that far.
    """
    distance, head, used = span.distance, 0, 0
    while head < tail or used < known.pixels.size:
        if used < known.pixels.size and (head == tail or known.steps[used] <= distance[queue[head]] + 1):
            if np.uint64(known.steps[used]) < _steps(span, known.pixels[used]):
                distance[known.pixels[used]], queue[tail] = known.steps[used], known.pixels[used]
                tail += 1
            used += 1
            continue
        pixel = _read_queue(span, queue, head, tail)
        head += 1
        further = np.uint64(distance[np.uint64(pixel)] + 1)
        for k in range(span.offsets.size):
            other = _level_neighbour(span, pixel, k)
            if further < _steps(span, other):
                distance[other], queue[np.uint64(tail)] = further, other
                tail += 1


@kernel
def _root_minima(span: _Span, inland: np.ndarray, queue: np.ndarray) -> int:
    """Span each plateau that no exit reached. Move the roots to the head of `inland`, and count them."""
    offsets, choices, distance = span.offsets, span.choices, span.distance
    count = 0
    for root in inland:
        if distance[np.uint64(root)] != UNREACHED:
            continue
        inland[count] = root
        count += 1
        if choices[np.uint64(root)] == FLAT:  # a minimum of one pixel, as nearly all are among floats
            choices[np.uint64(root)] = distance[np.uint64(root)] = 0
            continue
        queue[0], distance[root] = root, 0
        head, tail = 0, 1
        while head < tail:
            pixel = _read_queue(span, queue, head, tail)
            head += 1
            pending = as_int(choices[pixel]) & NEIGHBOUR_BITS
            # While a pixel waits in the queue, its distance holds the bit that leads back to its parent.
            choices[pixel], distance[pixel] = distance[pixel], 0
            while pending:
                k = lowest_bit(pending)
                other = np.uint64(pixel + offsets[np.uint64(k)])
                if distance[other] == UNREACHED:
                    opposite = offsets.size - 1 - k
                    distance[other], queue[np.uint64(tail)] = 1 << opposite, other
                    tail += 1
                pending = without_lowest_bit(pending)
    return count
