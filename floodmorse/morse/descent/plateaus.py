"""Breadth-first search on plateaus: how far each pixel is from an exit, and which plateaus have none.

An exit is a pixel with a lower neighbour. Every other pixel is FLAT, and its `choices` are its neighbours
of equal height, so the search never looks at the heights. A flat pixel beside an exit is on the *shore*, and
the other flat pixels are *inland*.
"""

from typing import NamedTuple

import numpy as np

from floodmorse.complexes.lattice import BLOCK, Lattice, shifted
from floodmorse.runtime.compiled import (
    as_int,
    helper,
    index_type,
    kernel,
    lowest_bit,
    prefetch,
    without_lowest_bit,
)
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


NONE_KNOWN = Distances(np.empty(0, np.int64), np.empty(0, np.int64))


def measure_plateaus(
    lattice: Lattice, choices: np.ndarray, workers: int, known: Distances = NONE_KNOWN
) -> tuple[np.ndarray, np.ndarray]:
    """Return each pixel's distance, or `UNREACHED`, and the inland pixels.

    If the lattice is part of a larger image, `known` brings in the ways to exits that lie outside it.
    """
    distance = np.empty(choices.size, index_type(choices.size + int(known.steps.max(initial=0))))

    def mark(start: int, stop: int) -> np.ndarray:
        count = _mark_shores(lattice.offsets, choices, start, stop, distance, np.empty(BLOCK, np.uint16))
        pixels = np.empty(count + 1, distance.dtype)
        _list_unreached(distance, start, stop, pixels)
        return pixels[:count]

    inland = np.concatenate(over_spans(mark, choices.size, workers))
    order = np.argsort(known.steps)
    nearest_first = Distances(known.pixels[order], known.steps[order])
    _spread_from_shores(lattice.offsets, choices, inland, nearest_first, distance, np.empty_like(inland))
    return distance, inland


def root_minima(
    lattice: Lattice, choices: np.ndarray, distance: np.ndarray, inland: np.ndarray
) -> np.ndarray:
    """Return the first pixel of each plateau that no exit reached: of each regional minimum.

    The pixels of such a plateau get distance 0 and one choice each, which makes a tree rooted at that first
    pixel. `inland` is overwritten.
    """
    count = _root_minima(lattice.offsets, choices, inland, distance, np.empty_like(inland))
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
        for i in range(block.size):
            flat, shore = block[i] >= FLAT, np.uint16(block[i] & exits[i]) != 0
            steps[i] = (_SHORE if shore else UNREACHED) if flat else _EXIT
            unreached += flat & (not shore)
    return unreached


@kernel
def _list_unreached(distance: np.ndarray, start: int, stop: int, pixels: np.ndarray) -> None:
    """List the unreached pixels. Each pixel is written, and kept only if it counts, to spare a branch."""
    count, span = np.uint64(0), distance[start:stop]
    for i in range(span.size):
        pixels[count] = start + i
        count += np.uint64(span[i] == UNREACHED)


@helper
def _level_neighbours(choices: np.ndarray, pixel: int) -> int:
    return as_int(choices[pixel]) & NEIGHBOUR_BITS


@helper
def _read_queue(
    offsets: np.ndarray, choices: np.ndarray, distance: np.ndarray, queue: np.ndarray, head: int
) -> int:
    """Return the head of the queue, and prefetch for a later pixel, since a wide front crosses many rows."""
    later = as_int(queue[min(head + _AHEAD, queue.size - 1)])
    prefetch(choices, later)
    for offset in (offsets[0], 0, offsets[-1]):
        prefetch(distance, later + offset)
    return queue[head]


@kernel
def _spread_from_shores(
    offsets: np.ndarray,
    choices: np.ndarray,
    inland: np.ndarray,
    known: Distances,
    distance: np.ndarray,
    queue: np.ndarray,
) -> None:
    """Give the inland pixels their distances. Each `known` one joins when the search has come that far."""
    head = tail = 0
    for pixel in inland:
        pending, beside_shore = _level_neighbours(choices, pixel), False
        while pending:
            beside_shore |= distance[pixel + offsets[lowest_bit(pending)]] == _SHORE
            pending = without_lowest_bit(pending)
        if beside_shore:
            distance[pixel], queue[tail] = _SHORE + 1, pixel
            tail += 1
    used = 0
    while head < tail or used < known.pixels.size:
        if used < known.pixels.size and (head == tail or known.steps[used] <= distance[queue[head]] + 1):
            if distance[known.pixels[used]] == UNREACHED:
                distance[known.pixels[used]], queue[tail] = known.steps[used], known.pixels[used]
                tail += 1
            used += 1
            continue
        pixel = _read_queue(offsets, choices, distance, queue, head)
        head += 1
        pending = _level_neighbours(choices, pixel)
        while pending:
            other = pixel + offsets[lowest_bit(pending)]
            if distance[other] == UNREACHED:
                distance[other], queue[tail] = distance[pixel] + 1, other
                tail += 1
            pending = without_lowest_bit(pending)


@kernel
def _root_minima(
    offsets: np.ndarray, choices: np.ndarray, inland: np.ndarray, distance: np.ndarray, queue: np.ndarray
) -> int:
    """Span each plateau that no exit reached. Move the roots to the head of `inland`, and count them."""
    count = 0
    for root in inland:
        if distance[root] != UNREACHED:
            continue
        inland[count] = root
        count += 1
        queue[0], distance[root] = root, 0
        head, tail = 0, 1
        while head < tail:
            pixel = _read_queue(offsets, choices, distance, queue, head)
            head += 1
            pending = _level_neighbours(choices, pixel)
            # While a pixel waits in the queue, its distance holds the bit that leads back to its parent.
            choices[pixel], distance[pixel] = distance[pixel], 0
            while pending:
                k = lowest_bit(pending)
                other = pixel + offsets[k]
                if distance[other] == UNREACHED:
                    opposite = offsets.size - 1 - k
                    distance[other], queue[tail] = 1 << opposite, other
                    tail += 1
                pending = without_lowest_bit(pending)
    return count
