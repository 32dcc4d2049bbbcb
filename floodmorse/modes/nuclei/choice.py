"""Choose candidates that do not overlap, the best first."""

from typing import TypeAlias

import numpy as np

from floodmorse.complexes.lattice import position
from floodmorse.modes.nuclei.candidates import Candidates
from floodmorse.runtime.compiled import helper, kernel
from floodmorse.runtime.operations import prefetch

Triple: TypeAlias = tuple[int, int, int]  #: along Z, Y and X

_AHEAD = 4  # the boxes of the candidate this many turns later are fetched early
_OVERLAP = 0.3  # a candidate is dropped if this share of it is taken, or twice this share of others would be


def without_overlaps(candidates: Candidates, order: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Go through the rows in `order`, and return those for which there is still room in an image."""
    finest = candidates.factors.min(axis=0, initial=2**30)  # nothing smaller needs telling apart
    labels = np.zeros(-(-np.array(shape) // finest), np.int32)
    spans, factors = candidates.spans.take(order, axis=0), candidates.factors.take(order, axis=0) // finest
    sizes, is_chosen = np.zeros(len(order) + 1, np.int64), np.zeros(len(order), bool)
    _choose(spans, factors, candidates.boxes, labels, sizes, is_chosen)
    return order[is_chosen]


@helper
def boxes_along(shape: tuple[int, ...], factors: np.ndarray) -> tuple[int, int, int]:
    """Return the shape of a level, from that of its image."""
    return -(-shape[0] // factors[0]), -(-shape[1] // factors[1]), -(-shape[2] // factors[2])


@helper
def box_corner(box: int, grid: Triple, sides: Triple) -> Triple:
    """Return the first pixel of a box, in a grid of boxes that have these sides."""
    z, y, x = position(grid, box)
    return z * sides[0], y * sides[1], x * sides[2]


@kernel
def _choose(
    spans: np.ndarray,
    factors: np.ndarray,
    boxes: np.ndarray,
    labels: np.ndarray,
    sizes: np.ndarray,
    is_chosen: np.ndarray,
) -> None:
    count = 0
    for row in range(len(spans)):
        own, sides = boxes[spans[row, 0] : spans[row, 1]], (factors[row, 0], factors[row, 1], factors[row, 2])
        prefetch(boxes, spans[min(row + _AHEAD, len(spans) - 1), 0])
        grid = boxes_along(labels.shape, factors[row])
        if _has_room(own, grid, sides, labels, sizes):
            count += 1
            is_chosen[row], sizes[count] = True, _paint(own, grid, sides, labels, count)


@helper
def _has_room(boxes: np.ndarray, grid: Triple, sides: Triple, labels: np.ndarray, sizes: np.ndarray) -> bool:
    """Look at the middle of each box, and add up what share of the candidate, and of others, overlaps."""
    depth, height, width = labels.shape
    volume, taken, covered = sides[0] * sides[1] * sides[2], 0, 0.0
    for box in boxes:
        z, y, x = box_corner(box, grid, sides)
        z, y, x = z + sides[0] // 2, y + sides[1] // 2, x + sides[2] // 2
        other = labels[
            np.uint64(min(z, depth - 1)), np.uint64(min(y, height - 1)), np.uint64(min(x, width - 1))
        ]
        if other:
            taken, covered = taken + 1, covered + volume / sizes[np.uint64(other)]
            if taken > _OVERLAP * boxes.size or covered > 2 * _OVERLAP:
                return False
    return True


@helper
def _paint(boxes: np.ndarray, grid: Triple, sides: Triple, labels: np.ndarray, label: int) -> int:
    """Label the free pixels of some boxes, and count them."""
    depth, height, width = labels.shape
    size = 0
    for box in boxes:
        z, y, x = box_corner(box, grid, sides)
        for k in range(z, min(z + sides[0], depth)):
            for j in range(y, min(y + sides[1], height)):
                for i in range(x, min(x + sides[2], width)):
                    pixel = np.uint64(k), np.uint64(j), np.uint64(i)
                    if not labels[pixel]:
                        labels[pixel] = label
                        size += 1
    return size
