"""Regions as the nodes of a graph, with sums that add up as they merge.

The hierarchy judges two basins by one pixel, their lowest pass. The modes judge them by whole walls and
whole shapes, so they need every pair that touches.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from floodmorse.runtime.compiled import as_int, helper, kernel

#: A wall: its two regions, the lower number first; its area; sums over that area of the image, of its square
#: and of the ridge filter; the image's least and greatest value on it; the chance that it is real, and the
#: mean chance that its pieces had before the last merge; and by axis, the area that leads from the first
#: region to the second, less that which leads back.
WALL = np.dtype(
    [("one", np.int32), ("other", np.int32), ("light", np.float64), ("squared", np.float64)]
    + [(name, np.float32) for name in ("area", "ridge", "lowest", "highest", "chance", "earlier")]
    + [("facing", np.float32, 3)],
    align=True,
)

_SEEN, _GONE = 1, 2  # in this round, a region has met its weakest wall, or has joined another


class RegionGraph(NamedTuple):
    """Regions numbered from 1, and the walls between them. Row 0 of a table by region is the background."""

    sums: np.ndarray  #: by region: columns that add up in a merge, of which the first is the size
    floor: np.ndarray  #: by region: the lowest value of the image
    walls: np.ndarray  #: rows of `WALL`; a chance is NaN until the wall has been judged

    def around(self, by_wall: np.ndarray) -> np.ndarray:
        """By region: the sum of a value over its walls."""
        count = len(self.sums)
        return np.bincount(self.walls["one"], by_wall, count) + np.bincount(
            self.walls["other"], by_wall, count
        )


def side_by_side(graphs: Sequence[RegionGraph]) -> RegionGraph:
    """Return one graph that holds several apart. The row 0 of each becomes a region with no walls."""
    sums, floor, walls = (np.concatenate(parts, dtype=parts[0].dtype) for parts in zip(*graphs, strict=True))
    starts = np.cumsum([0, *(len(graph.sums) for graph in graphs[:-1])])
    shifts = np.repeat(starts, [len(graph.walls) for graph in graphs])
    walls["one"] += shifts
    walls["other"] += shifts
    return RegionGraph(sums, floor, walls)


def find_walls(
    labels: np.ndarray, count: int, image: np.ndarray, ridge: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """Return the walls between `count` regions of a (Z, Y, X) image. A face takes its higher value."""
    areas = steps.prod() / steps / (steps[0] if len(labels) == 1 else 1)
    room = (4 if len(labels) == 1 else 10) * count + 16
    while True:
        slots, walls = _empty_table(room)
        found = _collect(labels.ravel(), image.ravel(), ridge.ravel(), labels.shape, areas, slots, walls)
        if found >= 0:
            return walls[:found]
        room *= 2


def touching_pairs(labels: np.ndarray, count: int) -> np.ndarray:
    """Return the (n, 2) pairs of regions that share a face."""
    flat = np.zeros(labels.shape, np.float32)
    walls = find_walls(labels, count, flat, flat, np.ones(3))
    return np.stack([walls["one"], walls["other"]], axis=1)


def merge_across(graph: RegionGraph, order: np.ndarray) -> tuple[RegionGraph, np.ndarray]:
    """Do a round of merging, across the walls in `order`. Return the new graph, and each region's new number.

    Regions join the larger neighbour that lies behind their first wall in the order. Numbers keep the order
    of each region's first member, and the walls of every region that has grown lose their chance.
    """
    target = np.arange(len(graph.sums))
    _choose(graph.walls, order, graph.sums, np.zeros(len(target), np.uint8), target)
    number = np.full(len(target), -1)
    sums, floor = np.zeros_like(graph.sums), np.full(len(target), np.inf)
    count = _pool_regions(target, graph.sums, graph.floor, number, sums, floor)
    number = number[target]
    slots, walls = _empty_table(len(graph.walls))
    found = _pool_walls(number, np.bincount(number) > 1, graph.walls, slots, walls)
    return RegionGraph(sums[:count], floor[:count], walls[:found]), number


def _empty_table(room: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a hash table that stays under half full, and the rows that it points to."""
    return np.full(2 << room.bit_length(), -1, np.int32), np.zeros(room, WALL)


@helper
def _row_of(slots: np.ndarray, walls: np.ndarray, count: int, one: int, other: int) -> int:
    """Return the row of the wall between two regions. A new wall takes the row `count`."""
    one, other = min(one, other), max(one, other)
    # Regions that are near in the image have near numbers, and so their slots share the processor's cache.
    slot = (6 * as_int(one) + (as_int(other) * 0x9E3779B1 >> 12 & 255)) & (slots.size - 1)
    for jump in range(1, slots.size):
        if slots[slot] < 0:
            break
        if walls[slots[slot]]["one"] == one and walls[slots[slot]]["other"] == other:
            return slots[slot]
        slot = (slot + jump) & (slots.size - 1)
    slots[slot], wall = count, walls[count]
    wall["one"], wall["other"] = one, other
    wall["lowest"], wall["highest"], wall["chance"] = np.inf, -np.inf, np.nan
    return count


@kernel
def _collect(
    labels: np.ndarray,
    image: np.ndarray,
    ridge: np.ndarray,
    shape: tuple[int, ...],
    areas: np.ndarray,
    slots: np.ndarray,
    walls: np.ndarray,
) -> int:
    """Return the number of walls, or -1 if they need more room."""
    depth, height, width = shape
    count = 0
    for line in range(depth * height):
        start = line * width
        for axis in range(3):
            if (axis == 0 and line // height == depth - 1) or (axis == 1 and line % height == height - 1):
                continue
            offset, area = (height * width, width, 1)[axis], areas[axis]
            here, there = labels[start:], labels[start + offset :]
            for x in range(width - (axis == 2)):
                if here[x] == there[x] or not here[x] or not there[x]:
                    continue
                if count == len(walls):
                    return -1
                row = _row_of(slots, walls, count, here[x], there[x])
                count, wall = max(count, row + 1), walls[row]
                near, far = np.uint64(start + x), np.uint64(start + x + offset)
                light = np.float64(max(image[near], image[far]))
                wall["area"] += area
                wall["facing"][axis] += area if here[x] < there[x] else -area
                wall["light"] += area * light
                wall["squared"] += area * light * light
                wall["ridge"] += area * max(ridge[near], ridge[far])
                wall["lowest"], wall["highest"] = min(wall["lowest"], light), max(wall["highest"], light)
    return count


@kernel
def _choose(
    walls: np.ndarray, order: np.ndarray, sums: np.ndarray, state: np.ndarray, target: np.ndarray
) -> None:
    """Point regions at the neighbour that they join in this round. No region both joins and is joined."""
    for row in order:
        a, b = walls[row]["one"], walls[row]["other"]
        small, large = (a, b) if sums[a, 0] < sums[b, 0] else (b, a)
        if not state[small] and not state[large] & _GONE:
            target[small] = large
            state[small] |= _GONE
        state[small] |= _SEEN
        state[large] |= _SEEN


@kernel
def _pool_regions(
    target: np.ndarray,
    old_sums: np.ndarray,
    old_floor: np.ndarray,
    number: np.ndarray,
    sums: np.ndarray,
    floor: np.ndarray,
) -> int:
    count = 0
    for region in range(target.size):
        if number[target[region]] < 0:
            number[target[region]] = count
            count += 1
        new = number[target[region]]
        floor[new] = min(floor[new], old_floor[region])
        for column in range(sums.shape[1]):
            sums[new, column] += old_sums[region, column]
    return count


@kernel
def _pool_walls(
    number: np.ndarray, has_grown: np.ndarray, old_walls: np.ndarray, slots: np.ndarray, walls: np.ndarray
) -> int:
    count = 0
    for old_row in range(len(old_walls)):
        old = old_walls[old_row]
        one, other = number[old["one"]], number[old["other"]]
        if one == other:
            continue
        row = _row_of(slots, walls, count, one, other)
        count, wall = max(count, row + 1), walls[row]
        wall["area"] += old["area"]
        wall["earlier"] += (old["chance"] - wall["earlier"]) * old["area"] / wall["area"]
        for axis in range(3):
            wall["facing"][axis] += old["facing"][axis] if one < other else -old["facing"][axis]
        wall["light"] += old["light"]
        wall["squared"] += old["squared"]
        wall["ridge"] += old["ridge"]
        wall["lowest"] = min(wall["lowest"], old["lowest"])
        wall["highest"] = max(wall["highest"], old["highest"])
        if not has_grown[one] and not has_grown[other]:
            wall["chance"] = old["chance"]
    return count
