"""Breadth-first search on plateaus: how far each pixel is from an exit, and which plateaus have none.

An exit is a pixel with a lower neighbour. Every other pixel is FLAT, and its `choices` are its neighbours
of equal height, so the search never looks at the heights.
"""

import numpy as np

from floodmorse.complexes.lattice import BLOCK, Lattice, shifted
from floodmorse.runtime.compiled import helper, kernel, lowest_bit
from floodmorse.runtime.threads import over_spans

FLAT = 1 << 15

_UNREACHED = -1


def measure_plateaus(lattice: Lattice, choices: np.ndarray, distance: np.ndarray, workers: int) -> np.ndarray:
    """Fill in `distance`, and return the first pixel of each regional minimum.

    The pixels of a regional minimum get distance 0, and one choice each: a tree rooted at the first.
    """

    def mark(start: int, stop: int) -> np.ndarray:
        count = _mark_shores(lattice.offsets, choices, start, stop, distance, np.empty(BLOCK, np.uint16))
        pixels = np.empty(count + 1, distance.dtype)
        _list_unreached(distance, start, stop, pixels)
        return pixels[:count]

    inland = np.concatenate(over_spans(mark, choices.size, workers))
    queue = np.empty_like(inland)
    _spread_from_shores(lattice.offsets, choices, inland, distance, queue)
    return inland[: _root_minima(lattice.offsets, choices, inland, distance, queue)].astype(np.int64)


@kernel
def _mark_shores(
    offsets: np.ndarray, choices: np.ndarray, start: int, stop: int, distance: np.ndarray, exits: np.ndarray
) -> int:
    """Give distance 0 to exits and 1 to the flat pixels beside them. Count the rest."""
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
            steps[i] = (1 if shore else _UNREACHED) if flat else 0
            unreached += flat & (not shore)
    return unreached


@kernel
def _list_unreached(distance: np.ndarray, start: int, stop: int, pixels: np.ndarray) -> None:
    count, span = np.uint64(0), distance[start:stop]
    for i in range(span.size):
        pixels[count] = start + i
        count += np.uint64(span[i] == _UNREACHED)


@helper
def _equals(choices: np.ndarray, pixel: int) -> int:
    return np.int64(choices[pixel]) & FLAT - 1  # type: ignore[return-value]


@kernel
def _spread_from_shores(
    offsets: np.ndarray, choices: np.ndarray, inland: np.ndarray, distance: np.ndarray, queue: np.ndarray
) -> None:
    head = tail = 0
    for pixel in inland:
        left, beside_shore = _equals(choices, pixel), False
        while left:
            beside_shore |= distance[pixel + offsets[lowest_bit(left)]] == 1
            left &= left - 1
        if beside_shore:
            distance[pixel], queue[tail] = 2, pixel
            tail += 1
    while head < tail:
        pixel = queue[head]
        head += 1
        left = _equals(choices, pixel)
        while left:
            other = pixel + offsets[lowest_bit(left)]
            if distance[other] == _UNREACHED:
                distance[other], queue[tail] = distance[pixel] + 1, other
                tail += 1
            left &= left - 1


@kernel
def _root_minima(
    offsets: np.ndarray, choices: np.ndarray, inland: np.ndarray, distance: np.ndarray, queue: np.ndarray
) -> int:
    """Span each plateau that no exit reached. Move the roots to the head of `inland`, and count them."""
    count = 0
    for root in inland:
        if distance[root] != _UNREACHED:
            continue
        inland[count] = root
        count += 1
        head, tail, queue[0] = 0, 1, root
        distance[root] = 0
        while head < tail:
            pixel = queue[head]
            head += 1
            left = _equals(choices, pixel)
            # While a pixel waits in the queue, its distance holds the bit that leads back to its parent.
            choices[pixel], distance[pixel] = distance[pixel], 0
            while left:
                k = lowest_bit(left)
                other = pixel + offsets[k]
                if distance[other] == _UNREACHED:
                    distance[other], queue[tail] = 1 << (offsets.size - 1 - k), other
                    tail += 1
                left &= left - 1
    return count
