"""The merge tree of an image's basins: which minimum dies at which edge.

Basins are nodes, and the edges between them are *passes*. Passes are ordered by their higher end, which is
their value, then by their lower end, and last in raster order. The saddles are the minimum spanning forest.
"""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from floodmorse.complexes.height_map import HeightMap
from floodmorse.complexes.lattice import ALL_BITS, BLOCK, Lattice, drop_unless, link_block, shifted
from floodmorse.runtime.compiled import as_int, find, has_bit, helper, join_to_elder, kernel
from floodmorse.runtime.operations import prefetch
from floodmorse.runtime.sorting import stable_order
from floodmorse.runtime.threads import over_spans

_NEIGHBOUR_BITS = 4  # the low bits of an edge's code, which say which neighbour its second end is
_RECENT = 1 << 15  # places in the hash table that remembers the lowest pass between two basins
_CAPACITY = 1 << 17  # passes that a kernel collects before it returns to Python
_BEATEN = -1  # replaces the edge of a pass when a lower one is found between the same basins
_AHEAD = 24  # a pass is fetched from memory this many passes before it is used


class Saddles(NamedTuple):
    """The edges that join two components, in rising order."""

    pixel: np.ndarray  #: the first end of the edge
    neighbour: np.ndarray  #: which neighbour of it the other end is
    basins: np.ndarray  #: (n, 2): the basin of each end
    dying: np.ndarray  #: the basin whose minimum is the younger of the two components' oldest
    height: np.ndarray  #: the height of the higher end


class Passes(NamedTuple):
    """Edges between basins."""

    edge: np.ndarray  #: as `encode_edge` writes it
    basins: np.ndarray  #: (n, 2): the basin of each end
    high: np.ndarray  #: the height of the higher end
    low: np.ndarray  #: the height of the lower end

    def take(self, rows: np.ndarray) -> "Passes":
        """Return some of the passes."""
        return Passes(*(column.take(rows, axis=0) for column in self))


def concatenate_passes(parts: Iterable[Passes]) -> Passes:
    """Return several lists of passes as one."""
    return Passes(*(np.concatenate(column) for column in zip(*parts, strict=True)))


@helper
def encode_edge(pixel: Any, neighbour: Any) -> Any:
    """Return one integer for the edge from a pixel to a neighbour. These integers sort in raster order."""
    return (pixel << _NEIGHBOUR_BITS) | neighbour


@helper
def decode_edges(edges: Any) -> tuple[Any, Any]:
    """Return the first pixel of each edge, and which neighbour of it the other is."""
    return edges >> _NEIGHBOUR_BITS, edges & ((1 << _NEIGHBOUR_BITS) - 1)


def find_saddles(height_map: HeightMap, labels: np.ndarray, minima: np.ndarray, workers: int) -> Saddles:
    """Return the saddles between flat basins, which are numbered in the raster order of their `minima`."""
    depths = height_map.heights[np.concatenate([[0], minima])]  # by basin, and there is no basin 0

    # A pass that closes a cycle within its batch is no saddle. So the threads leave only the batches' own
    # spanning forests to the last sort. Equal passes stay in raster order, since each sort is stable.
    def thin_out(start: int, stop: int) -> list[Passes]:
        batches = _batches(height_map, labels, start, stop)
        return [batch.take(spanning_forest(batch, depths)[0]) for batch in batches]

    passes = concatenate_passes(chain.from_iterable(over_spans(thin_out, labels.size, workers)))
    rows, dying = spanning_forest(passes, depths)
    pixel, neighbour = decode_edges(passes.edge[rows])
    return Saddles(pixel, neighbour, passes.basins.take(rows, axis=0), dying, passes.high[rows])


def find_passes(height_map: HeightMap, labels: np.ndarray) -> Passes:
    """Return, in raster order, passes that include the lowest between any two basins."""
    return concatenate_passes(_batches(height_map, labels, 0, labels.size))


def _batches(height_map: HeightMap, labels: np.ndarray, start: int, stop: int) -> Iterator[Passes]:
    """Yield the passes that start in a span of pixels, in batches that fit in the cache."""
    heights, lattice = height_map.heights, height_map.lattice
    room = Passes(
        edge=np.empty(_CAPACITY, np.int64),
        basins=np.empty((_CAPACITY, 2), labels.dtype),
        high=np.empty(_CAPACITY, heights.dtype),
        low=np.empty(_CAPACITY, heights.dtype),
    )
    recent, links = np.zeros(_RECENT, np.int32), np.empty(BLOCK, np.uint16)
    border, edges = np.empty(BLOCK, np.uint16), np.empty(BLOCK * lattice.offsets.size, np.uint16)
    while start < stop:
        start, count = _collect_passes(
            lattice, heights, labels, start, stop, links, border, edges, recent, room
        )
        yield room.take(np.flatnonzero(room.edge[:count] != _BEATEN))


def spanning_forest(passes: Passes, depths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return which passes are saddles, in rising order, and the basin that dies at each."""
    order = stable_order(passes.high, passes.low)
    elder, dying = np.empty((2, len(depths)), passes.basins.dtype)
    count = _kruskal(passes.basins, order, depths, elder, dying)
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
    edges: np.ndarray,
    recent: np.ndarray,
    passes: Passes,
) -> tuple[int, int]:
    """List passes in raster order until `passes` is full. Return the pixel to go on from, and the count."""
    count, neighbours = 0, lattice.offsets.size
    while start < stop and count + BLOCK * neighbours <= passes.edge.size:
        block = links[: min(BLOCK, stop - start)]
        _link_across_basins(lattice, labels, start, block)
        for edge in edges[: _list_edges(block, neighbours, border, edges)]:
            pixel, k = decode_edges(as_int(edge))
            count = _offer(lattice, heights, labels, start + pixel, k, recent, passes, count)
        start += block.size
    return start, count


@helper
def _link_across_basins(lattice: Lattice, labels: np.ndarray, start: int, links: np.ndarray) -> None:
    """Set ``links[i]`` to the later neighbours of pixel ``start + i`` that lie in another basin."""
    neighbours = lattice.offsets.size
    first_later = neighbours // 2  # so that each edge is met once, from its first end
    link_block(lattice, start, links)
    for i in range(links.size):
        links[i] &= np.uint16(ALL_BITS << first_later & ALL_BITS)
    own = labels[start:]
    for k in range(first_later, neighbours):
        _, there = shifted(labels, start + lattice.offsets[k], links.size)
        for i in range(there.size):
            links[i] &= drop_unless(there[i] != own[i], 1 << k)


@helper
def _list_edges(links: np.ndarray, neighbours: int, border: np.ndarray, edges: np.ndarray) -> int:
    """List the links of a block as edges, in raster order. Return how many there are.

    Each pixel, and then each edge, is written and kept only if it counts, to spare a branch.
    """
    listed = count = 0
    for i in range(links.size):
        border[np.uint64(listed)] = i
        listed += links[i] != 0
    for i in border[:listed]:
        for k in range(neighbours // 2, neighbours):
            edges[np.uint64(count)] = encode_edge(i, k)
            count += has_bit(links[i], k)
    return count


@helper
def _hash_pair(a: int, b: int) -> np.uint64:
    """Return the place in the table of recent passes for two basins, whichever comes first."""
    return np.uint64(((min(a, b) & 0xFFFFFF) * 40503 + max(a, b)) & (_RECENT - 1))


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
    """Append a pass, unless a lower one between the same basins is remembered. Return the new count.

    The table forgets a pass when another pair of basins takes its place. That only leaves more to sort.
    """
    here, there = np.uint64(pixel), np.uint64(pixel + lattice.offsets[np.uint64(k)])
    a, b = labels[here], labels[there]
    high, low = max(heights[here], heights[there]), min(heights[here], heights[there])
    bucket, place = _hash_pair(a, b), np.uint64(count)
    rival = np.uint64(recent[bucket])
    c, d = passes.basins[rival, 0], passes.basins[rival, 1]
    same_basins = (min(a, b) == min(c, d)) & (max(a, b) == max(c, d))
    if (rival < place) & same_basins:  # a place beyond the count is left from an earlier batch
        if (high > passes.high[rival]) | ((high == passes.high[rival]) & (low >= passes.low[rival])):
            return count
        passes.edge[rival] = _BEATEN
    recent[bucket] = count
    passes.edge[place], passes.high[place], passes.low[place] = encode_edge(pixel, k), high, low
    passes.basins[place, 0], passes.basins[place, 1] = a, b
    return count + 1


@kernel
def _kruskal(
    basins: np.ndarray, order: np.ndarray, depth: np.ndarray, elder: np.ndarray, dying: np.ndarray
) -> int:
    """Move the passes of the spanning forest to the head of `order`, and count them."""
    for i in range(len(basins)):  # a batch has only a few of all the basins, so the others are left unset
        elder[np.uint64(basins[i, 0])], elder[np.uint64(basins[i, 1])] = basins[i, 0], basins[i, 1]
    count = 0
    for rank in range(order.size):
        i = order[rank]
        prefetch(basins, 2 * order[min(rank + _AHEAD, order.size - 1)])
        a, b = find(elder, basins[i, 0]), find(elder, basins[i, 1])
        if a != b:
            _, younger = join_to_elder(elder, depth, a, b)
            order[count], dying[count] = i, younger
            count += 1
    return count
