"""Connected parts: of a graph, or of a label image's regions under any neighbourhood, in any dimension."""

import numpy as np

from floodmorse.basins.immersion.footprints import Zones, entries, make_words, neighbour
from floodmorse.runtime.compiled import index_type, kernel


def number_components(
    labels: np.ndarray, shape: tuple[int, ...], steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Number, from 1 and in raster order, the connected sets of pixels that share a label other than 0.

    `labels` is flat, and may be boolean. `steps` lead to a pixel's neighbours, and include their opposites.
    Return the flat image of those numbers, and the first pixel of each set.
    """
    parts = np.zeros(labels.size, index_type(labels.size))
    first_pixels, stack = np.empty((2, np.count_nonzero(labels)), parts.dtype)
    zones, words = make_words(shape, steps)
    count = _fill_components(zones, words, labels, stack, parts, first_pixels)
    return parts, first_pixels[:count]


def graph_components(one: np.ndarray, other: np.ndarray, count: int) -> np.ndarray:
    """Return the component of each of `count` nodes, given the two ends of each link."""
    from scipy import sparse

    graph = sparse.coo_array((np.ones(len(one), bool), (one, other)), shape=(count, count))
    return sparse.csgraph.connected_components(graph, directed=False)[1]


def first_nodes(one: np.ndarray, other: np.ndarray, count: int) -> np.ndarray:
    """Do the same, but name each component by its first node."""
    if not len(one):  # this spares the import
        return np.arange(count, dtype=np.int32)
    components = graph_components(one, other, count)
    return np.unique(components, return_index=True)[1].astype(np.int32)[components]


@kernel
def _fill_components(
    zones: Zones,
    words: np.ndarray,
    labels: np.ndarray,
    stack: np.ndarray,
    parts: np.ndarray,
    first_pixels: np.ndarray,
) -> int:
    count = 0
    for first in range(labels.size):
        label = labels[first]
        if not label or parts[first]:
            continue
        first_pixels[count] = first
        count += 1
        parts[first], stack[0] = count, first
        depth = 1
        while depth:
            depth -= 1
            pixel = stack[np.uint64(depth)]
            for entry in entries(zones, words[np.uint64(pixel)]):
                other = neighbour(zones, pixel, entry)
                if labels[other] == label and not parts[other]:
                    parts[other], stack[np.uint64(depth)] = count, other
                    depth += 1
    return count
