"""The merge tree of an image's basins: which minimum dies at which edge.

Basins are nodes, and the edges between them are *passes*. Passes are ordered by their higher end, which is
their value, then by their lower end, and last in raster order. The saddles are the minimum spanning forest.
"""

from typing import NamedTuple

import numpy as np

from floodmorse.complexes.height_map import HeightMap
from floodmorse.complexes.lattice import BLOCK, Lattice, link_block, shifted
from floodmorse.runtime.compiled import as_int, find, helper, kernel, lowest_bit, prefetch
from floodmorse.runtime.sorting import stable_order
from floodmorse.runtime.threads import over_spans

SLOT_BITS = 4  # a pass is ``pixel << SLOT_BITS | neighbour``
_RECENT_BITS = 15
_CAPACITY = 1 << 17
_BEATEN = -1
_AHEAD = 24  # passes between fetching one from memory and using it


class Saddles(NamedTuple):
    """The edges that join two components, in rising order."""

    pixel: np.ndarray  #: the first end of the edge
    neighbour: np.ndarray  #: which neighbour of it the other end is
    basins: np.ndarray  #: (n, 2): the basin of each end
    dying: np.ndarray  #: the basin whose minimum is the younger of the two components' oldest


class Passes(NamedTuple):
    """Edges between basins."""

    edge: np.ndarray
    basins: np.ndarray  #: (n, 2)
    high: np.ndarray  #: the heights of the two ends
    low: np.ndarray

    def take(self, rows: np.ndarray) -> "Passes":
        """Return some of the passes."""
        return Passes(*(column.take(rows, axis=0) for column in self))


def find_saddles(height_map: HeightMap, labels: np.ndarray, minima: np.ndarray, workers: int) -> Saddles:
    """Return the saddles between flat basins, which are numbered in the raster order of their `minima`."""
    passes = find_passes(height_map, labels, workers)
    rows, dying = spanning_forest(passes, height_map.heights[np.concatenate([[0], minima])])
    edge = passes.edge[rows]
    return Saddles(edge >> SLOT_BITS, edge & (1 << SLOT_BITS) - 1, passes.basins.take(rows, axis=0), dying)


def find_passes(height_map: HeightMap, labels: np.ndarray, workers: int) -> Passes:
    """Return, in raster order, passes that include the lowest between any two basins."""
    heights, lattice = height_map.heights, height_map.lattice

    def collect(start: int, stop: int) -> list[Passes]:
        found = []
        room = Passes(
            np.empty(_CAPACITY, np.int64),
            np.empty((_CAPACITY, 2), labels.dtype),
            *np.empty((2, _CAPACITY), heights.dtype),
        )
        recent, (links, border) = np.zeros(1 << _RECENT_BITS, np.int32), np.empty((2, BLOCK), np.uint16)
        while start < stop:
            start, count = _collect_passes(lattice, heights, labels, start, stop, links, border, recent, room)
            kept = np.flatnonzero(room.edge[:count] != _BEATEN)
            found.append(room.take(kept))
        return found

    parts = [part for span in over_spans(collect, labels.size, workers) for part in span]
    return Passes(*map(np.concatenate, zip(*parts, strict=True)))


def spanning_forest(passes: Passes, depths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return which passes are saddles, in rising order, and the basin that dies at each."""
    order, dying = stable_order(passes.high, passes.low), np.empty(len(depths), passes.basins.dtype)
    count = _kruskal(passes.basins, order, depths, np.arange(len(depths), dtype=dying.dtype), dying)
    return order[:count], dying[:count]


@kernel
def _collect_passes(
    lattice: Lattice,
    heights: np.ndarray,
    labels: np.ndarray,
    start: int,
    stop: int,
    links: np.ndarray,
    border: np.ndarray,
    recent: np.ndarray,
    passes: Passes,
) -> tuple[int, int]:
    """List passes in raster order until `passes` is full. Return the pixel to go on from, and the count."""
    count, neighbours = 0, lattice.offsets.size
    while start < stop and count + BLOCK * neighbours <= passes.edge.size:
        block = links[: min(BLOCK, stop - start)]
        link_block(lattice, start, block)
        for i in range(block.size):
            block[i] &= np.uint16(0xFFFF << neighbours // 2)  # an edge is met from its first end only
        for k in range(neighbours // 2, neighbours):
            own, there = labels[start:], shifted(labels, start + lattice.offsets[k], block.size)[1]
            for i in range(there.size):
                block[i] &= np.uint16(0xFFFF) if there[i] != own[i] else np.uint16(~(1 << k))
        listed = 0
        for i in range(block.size):
            border[listed] = i
            listed += block[i] != 0
        for i in border[:listed]:
            left = as_int(block[i])
            while left:
                count = _offer(lattice, heights, labels, start + i, lowest_bit(left), recent, passes, count)
                left &= left - 1
        start += block.size
    return start, count


@helper
def _offer(
    lattice: Lattice,
    heights: np.ndarray,
    labels: np.ndarray,
    pixel: int,
    k: int,
    recent: np.ndarray,
    passes: Passes,
    count: int,
) -> int:
    """Append a pass unless a lower one between the same basins is remembered. Forgetting costs only time."""
    here, there = np.uint64(pixel), np.uint64(pixel + lattice.offsets[k])
    a, b = labels[here], labels[there]
    high, low = max(heights[here], heights[there]), min(heights[here], heights[there])
    bucket = np.uint64((min(a, b) & 0xFFFFFF) * 40503 + max(a, b) & recent.size - 1)
    rival = np.uint64(recent[bucket])
    c, d = passes.basins[rival, 0], passes.basins[rival, 1]
    if (recent[bucket] < count) & (min(a, b) == min(c, d)) & (max(a, b) == max(c, d)):
        if (high > passes.high[rival]) | ((high == passes.high[rival]) & (low >= passes.low[rival])):
            return count
        passes.edge[rival] = _BEATEN
    recent[bucket] = count
    passes.edge[count], passes.high[count], passes.low[count] = pixel << SLOT_BITS | k, high, low
    passes.basins[count, 0], passes.basins[count, 1] = a, b
    return count + 1


@kernel
def _kruskal(
    basins: np.ndarray, order: np.ndarray, depth: np.ndarray, elder: np.ndarray, dying: np.ndarray
) -> int:
    """Move the passes of the spanning forest to the head of `order`, and count them."""
    count = 0
    for rank in range(order.size):
        i = order[rank]
        prefetch(basins, 2 * order[min(rank + _AHEAD, order.size - 1)])
        a, b = find(elder, basins[i, 0]), find(elder, basins[i, 1])
        if a != b:
            older, younger = (a, b) if (depth[a], a) < (depth[b], b) else (b, a)
            elder[younger] = older
            order[count], dying[count] = i, younger
            count += 1
    return count
