"""Label each vertex by the critical vertex at the end of its gradient path: the reference map on vertices.

The work is done in one array. An entry is a label (0 outside the complex), or the complement ``~v`` of a
vertex further down the path. An entry only ever moves down its own path, so threads can read each other's
entries at any time.
"""

import numpy as np

from floodmorse.complexes.lattice import Lattice
from floodmorse.complexes.space import Space
from floodmorse.morse.cell_graphs import CellGraph, node_number, vertex_graph
from floodmorse.morse.descent.steepest import Descent
from floodmorse.morse.matching import CRITICAL, PAIRED, partner
from floodmorse.runtime.compiled import as_int, helper, index_type, kernel
from floodmorse.runtime.operations import select
from floodmorse.runtime.threads import over_spans

_STRETCH = 256  # vertices that are swept both ways together; in most images, part of one row


def label_descent(lattice: Lattice, descent: Descent, workers: int) -> np.ndarray:
    """Return the flat basins of a descent, numbered from 1 in the order of its minima."""
    size = descent.choices.size
    paths = np.empty(size, index_type(size))
    offset_by_choice = np.zeros(1 << lattice.offsets.size, np.int64)
    offset_by_choice[1 << np.arange(lattice.offsets.size)] = lattice.offsets
    over_spans(
        lambda start, stop: _point_downhill(offset_by_choice, descent.choices, start, stop, paths),
        size,
        workers,
    )
    return _label_paths(paths, descent.minima, workers)


def label_match(space: Space, match: np.ndarray, workers: int) -> np.ndarray:
    """Return the basins of any gradient, by vertex number. A path that leaves the sequence gives 0."""
    return label_nodes(space, vertex_graph(space), match, workers)


def label_nodes(space: Space, graph: CellGraph, match: np.ndarray, workers: int) -> np.ndarray:
    """Label each node by the critical one that its path ends at, counted from 1 in the order of their ids."""
    anchors = space.vertex_count
    paths = np.empty(anchors * graph.kinds, index_type(anchors * graph.kinds))
    over_spans(lambda start, stop: _cross_links(graph, match, start, stop, paths), anchors, workers)
    own = match[: anchors << graph.shift].reshape(anchors, 1 << graph.shift)[:, graph.first_kind :]
    return _label_paths(paths, np.flatnonzero(own[:, : graph.kinds] == CRITICAL), workers)


def _label_paths(paths: np.ndarray, roots: np.ndarray, workers: int) -> np.ndarray:
    paths[roots] = np.arange(1, len(roots) + 1)
    follow_paths(paths, workers)
    return paths.astype(index_type(len(roots)), copy=False)


def follow_paths(paths: np.ndarray, workers: int) -> None:
    """Turn every ``~v`` into the label that it leads to, in place."""
    over_spans(lambda start, stop: _follow(paths, start, stop), paths.size, workers)


@kernel
def _point_downhill(
    offset_by_choice: np.ndarray, choices: np.ndarray, start: int, stop: int, paths: np.ndarray
) -> None:
    """Start each pixel's path at the neighbour that it descends to."""
    bits, out = choices[start:stop], paths[start:stop]
    for i in range(bits.size):
        below = ~(start + i + offset_by_choice[bits[i]])
        out[i] = below if bits[i] else 0


@kernel
def _cross_links(graph: CellGraph, match: np.ndarray, start: int, stop: int, paths: np.ndarray) -> None:
    """Start each node's path at the other end of the link that it is paired with."""
    for anchor in range(start, stop):
        for kind in range(graph.first_kind, graph.first_kind + graph.kinds):
            node = (anchor << graph.shift) | kind
            code, entry = graph.sign * match[np.uint64(node)], 0
            if code >= PAIRED:
                link = partner(graph.links, node, code)
                own_slot = -graph.sign * match[np.uint64(link)] - PAIRED
                other_end = partner(graph.ends, link, (1 - own_slot) + PAIRED)
                entry = ~node_number(graph, other_end) if other_end >= 0 else 0
            paths[np.uint64(node_number(graph, node))] = entry


@kernel
def _follow(paths: np.ndarray, start: int, stop: int) -> None:
    """Jump along all paths at once, and walk the few that are left to their ends.

    The sweep up the image takes each path as far as it goes sideways and downwards. It then points just past
    its first step upwards, to a vertex that the sweep down the image has nearly always labelled already.
    """
    for end in range(stop, start, -_STRETCH):
        first = max(end - _STRETCH, start)
        for vertex in range(first, end):
            _jump(paths, vertex)
        for vertex in range(end - 1, first - 1, -1):
            _jump(paths, vertex)
    for vertex in range(start, stop):
        if _jump(paths, vertex) < 0:
            _walk(paths, vertex)


@helper
def _jump(paths: np.ndarray, vertex: int) -> int:
    """Give a vertex the entry of the one that it points to, if any, and return its entry."""
    own = as_int(paths[np.uint64(vertex)])
    entry = paths[np.uint64(select(own < 0, ~own, vertex))]
    paths[np.uint64(vertex)] = entry
    return entry


@helper
def _walk(paths: np.ndarray, vertex: int) -> None:
    """Label the whole path from a vertex."""
    entry = label = paths[vertex]
    while label < 0:
        label = paths[np.uint64(~label)]
    paths[vertex] = label
    while entry < 0:
        below = np.uint64(~entry)
        entry, paths[below] = paths[below], label
