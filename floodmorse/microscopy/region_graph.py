"""Regions as the nodes of a graph, merged by what is known about them and about the walls between them.

The hierarchy judges two basins by one pixel, their lowest pass. The modes judge them by whole walls and
whole shapes, so they need every pair that touches.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from floodmorse.runtime.compiled import helper, kernel
from floodmorse.runtime.sorting import stable_order

_SEEN, _GONE = 1, 2  # in this round, a region has met its weakest wall, or has joined another


class Graph(NamedTuple):
    """Regions numbered from 1, and the walls between them. Row 0 of a table by region is the background."""

    sums: np.ndarray  #: by region: columns that add up in a merge, of which the first is the size
    floor: np.ndarray  #: by region: the lowest point of the relief
    pairs: np.ndarray  #: by wall: its two regions, the lower number first
    walls: np.ndarray  #: by wall: its area, the sum of the image over that area, and its lowest pass

    @property
    def wall_mean(self) -> np.ndarray:
        """By wall: the mean of the image on it."""
        return self.walls[:, 1] / self.walls[:, 0]


def find_walls(
    labels: np.ndarray, count: int, relief: np.ndarray, image: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return `Graph.pairs` and `Graph.walls` for `count` regions. A face has the higher of its two values."""
    shape = (1, *relief.shape)[-3:]
    areas = np.prod(steps) / np.array((1.0, *steps)[-3:])
    room = (4 if relief.ndim == 2 else 10) * count + 16
    while True:
        slots, pairs, walls = _empty_table(room)
        found = _collect(labels.ravel(), relief.ravel(), image.ravel(), shape, areas, slots, pairs, walls)
        if found >= 0:
            return pairs[:found], walls[:found]
        room *= 2


def merge(graph: Graph, strength: Callable[[Graph], np.ndarray]) -> tuple[Graph, np.ndarray]:
    """Remove walls of strength below 1, weakest first. Return what is left, and each region's new number.

    In a round, regions join the larger neighbour that lies behind their weakest wall. Then every wall is
    judged anew. Numbers keep the order of each region's first member.
    """
    region_of = np.arange(len(graph.sums))
    while len(graph.pairs):
        strengths = strength(graph)
        weak = np.flatnonzero(strengths < 1)
        if not weak.size:
            break
        target = np.arange(len(graph.sums))
        order = weak[stable_order(strengths[weak].astype(np.float32))]
        _choose(graph.pairs, order, graph.sums, np.zeros(len(target), np.uint8), target)
        graph, number = contract(graph, target)
        region_of = number[region_of]
    return graph, region_of


def contract(graph: Graph, target: np.ndarray) -> tuple[Graph, np.ndarray]:
    """Pool the regions that have the same `target`. Return the new graph, and each region's new number."""
    number = np.full(len(target), -1)
    sums, floor = np.zeros_like(graph.sums), np.full(len(target), np.inf)
    count = _pool_regions(target, graph.sums, graph.floor, number, sums, floor)
    number = number[target]
    slots, pairs, walls = _empty_table(len(graph.pairs))
    found = _pool_walls(number, graph.pairs, graph.walls, slots, pairs, walls)
    return Graph(sums[:count], floor[:count], pairs[:found], walls[:found]), number


def _empty_table(room: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a hash table that stays under half full, and the rows that it points to."""
    return np.full(2 << room.bit_length(), -1), np.empty((room, 2), np.int64), np.empty((room, 3))


@helper
def _add(
    slots: np.ndarray,
    pairs: np.ndarray,
    walls: np.ndarray,
    count: int,
    one: int,
    other: int,
    piece: tuple[float, float, float],
) -> int:
    """Add a piece to the wall between two regions, and return the number of walls."""
    a, b = min(one, other), max(one, other)
    slot = (a * 0x9E3779B1 + b * 0x85EBCA6B) >> 8 & slots.size - 1
    while slots[slot] >= 0:
        row = slots[slot]
        if pairs[row, 0] == a and pairs[row, 1] == b:
            walls[row, 0] += piece[0]
            walls[row, 1] += piece[1]
            walls[row, 2] = min(walls[row, 2], piece[2])
            return count
        slot = slot + 1 & slots.size - 1
    slots[slot] = count
    pairs[count, 0], pairs[count, 1] = a, b
    walls[count, 0], walls[count, 1], walls[count, 2] = piece
    return count + 1


@kernel
def _collect(
    labels: np.ndarray,
    relief: np.ndarray,
    image: np.ndarray,
    shape: tuple[int, ...],
    areas: np.ndarray,
    slots: np.ndarray,
    pairs: np.ndarray,
    walls: np.ndarray,
) -> int:
    """Return the number of walls, or -1 if they need more room."""
    depth, height, width = shape
    count = 0
    for row in range(depth * height):
        start = row * width
        for axis in range(3):
            if (axis == 0 and row // height == depth - 1) or (axis == 1 and row % height == height - 1):
                continue
            offset, area = (height * width, width, 1)[axis], areas[axis]
            here, there = labels[start:], labels[start + offset :]
            for x in range(width - (axis == 2)):
                if here[x] != there[x] and here[x] and there[x]:
                    if count == len(pairs):
                        return -1
                    p, q = start + x, start + x + offset
                    piece = area, area * max(image[p], image[q]), np.float64(max(relief[p], relief[q]))
                    count = _add(slots, pairs, walls, count, here[x], there[x], piece)
    return count


@kernel
def _choose(
    pairs: np.ndarray, order: np.ndarray, sums: np.ndarray, state: np.ndarray, target: np.ndarray
) -> None:
    """Point regions at the neighbour that they join in this round. No region both joins and is joined."""
    for wall in order:
        a, b = pairs[wall, 0], pairs[wall, 1]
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
    number: np.ndarray,
    old_pairs: np.ndarray,
    old_walls: np.ndarray,
    slots: np.ndarray,
    pairs: np.ndarray,
    walls: np.ndarray,
) -> int:
    count = 0
    for i in range(len(old_pairs)):
        a, b = number[old_pairs[i, 0]], number[old_pairs[i, 1]]
        if a != b and a and b:
            count = _add(
                slots, pairs, walls, count, a, b, (old_walls[i, 0], old_walls[i, 1], old_walls[i, 2])
            )
    return count
