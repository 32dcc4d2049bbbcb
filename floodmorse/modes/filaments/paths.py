"""From a flood to a graph of pixels: its gradient and its critical edges, pruned."""

from functools import partial
from typing import NamedTuple

import numpy as np

from floodmorse.basins.components import graph_components
from floodmorse.basins.forest import Forest
from floodmorse.complexes.height_map import HeightMap
from floodmorse.complexes.stack import grid_of, image_stack
from floodmorse.morse.descent.roots import label_descent
from floodmorse.morse.descent.steepest import descend
from floodmorse.morse.flood import flood
from floodmorse.runtime.compiled import index_type, kernel
from floodmorse.runtime.tables import nonzero_pixels
from floodmorse.runtime.threads import together


class PixelGraph(NamedTuple):
    """Some pixels of an image, and links between those that are neighbours."""

    pixels: np.ndarray  #: flat, and rising
    links: np.ndarray  #: (n, 2) places among those


def gradient_graph(height_map: HeightMap, shore: float, workers: int) -> tuple[PixelGraph, Forest]:
    """Return the gradient paths below a `shore`, with the critical edges of a flooding sequence there.

    A critical edge joins two basins, or else closes a loop. A loop counts if its hole leaves the mask.
    """
    closing, basins = together(
        partial(_closing, height_map, shore, workers),
        partial(_trees, height_map, shore, workers),
        workers if len(height_map.shape) == 2 else 1,  # a volume would need a sixth more memory
    )
    pixels, trees, forest = basins
    places = np.zeros(height_map.heights.size, index_type(len(pixels)))
    places[pixels] = np.arange(len(pixels))
    return PixelGraph(pixels, places[np.concatenate([trees, closing])].astype(np.int64)), forest


def _trees(height_map: HeightMap, shore: float, workers: int) -> tuple[np.ndarray, np.ndarray, Forest]:
    """Return the pixels, and the (n, 2) ends of the edges that lead downhill or join two basins."""
    descent = descend(height_map, workers)
    forest = Forest(height_map, label_descent(height_map.lattice, descent, workers), descent.minima, workers)
    pixels = nonzero_pixels(forest.labels)
    pixels = pixels[height_map.heights[pixels] < shore]
    moving = pixels[descent.choices[pixels] != 0]
    downhill = moving + height_map.lattice.offsets[np.log2(descent.choices[moving], dtype="f4").astype(int)]
    joining = forest.ends_of(np.flatnonzero(forest.saddles.height < shore))
    return pixels, np.concatenate([np.c_[moving, downhill], joining]), forest


def _closing(height_map: HeightMap, shore: float, workers: int) -> np.ndarray:
    """Return the (n, 2) ends of the critical edges that start a loop which never dies."""
    sequence = flood(image_stack(height_map), workers=workers)
    diagram = sequence.persistence()
    dimension, birth, death = diagram.bars.T
    edges = diagram.birth_cells[(dimension == 1) & (birth < shore) & np.isinf(death)]
    middles = grid_of(sequence.complex).centres(edges).T
    ends = (end(middles).astype(int) for end in (np.floor, np.ceil))
    return np.stack([np.ravel_multi_index(end, height_map.shape) for end in ends], 1)


def pruned(
    graph: PixelGraph, gains: np.ndarray, heights: np.ndarray, least: float, alone: float
) -> np.ndarray:
    """Return the links that are left when each twig is cut back to where its summed `gains` are greatest.

    Where twigs meet, the one that has gained most goes on, as the elder does in persistence. Another stays
    only if it has gained more than `least`. A whole tree stays if the logarithms of its `heights` add up to
    more than `alone`, so it may be bright or long.
    """
    count, (one, other) = len(graph.pixels), graph.links.T
    trees = graph_components(one, other, count)
    crests, roots = (
        np.zeros(trees.max(initial=-1) + 1, heights.dtype),
        np.zeros(trees.max(initial=-1) + 1, int),
    )
    np.maximum.at(crests, trees, heights)
    tops = np.flatnonzero(heights == crests[trees])
    np.maximum.at(roots, trees[tops], tops)
    degrees = np.bincount(graph.links.ravel(), minlength=count)
    degrees[roots] += 2  # so that no root is ever a leaf
    # The sum of a leaf's remaining neighbours is its only one.
    onward = (np.bincount(one, other, count) + np.bincount(other, one, count)).astype(np.int64)
    is_root = np.bincount(roots, minlength=count) > 0
    sums, is_kept = np.zeros((3, count)), np.ones(count, bool)
    _prune(degrees, onward, is_root, gains.astype(float), least, np.empty(count, np.int64), sums, is_kept)
    is_kept &= (np.bincount(trees, np.log(heights) * is_kept) > alone)[trees]
    return graph.links[is_kept[one] & is_kept[other]]


@kernel
def _prune(
    degrees: np.ndarray,
    onward: np.ndarray,
    is_root: np.ndarray,
    gains: np.ndarray,
    least: float,
    peeled: np.ndarray,
    sums: np.ndarray,
    is_kept: np.ndarray,
) -> None:
    """Peel the leaves off, down to the roots and the loops. Then go outwards again, and choose."""
    own, best, second = sums[0], sums[1], sums[2]  # a twig's gain, and those of the two best that it bears
    count = 0
    for start in range(degrees.size):
        leaf = start
        while degrees[leaf] == 1:
            stem, degrees[leaf], peeled[count] = onward[leaf], 0, leaf
            count += 1
            own[leaf] = gains[leaf] + best[leaf]
            best[stem], second[stem] = (
                max(best[stem], own[leaf]),
                max(second[stem], min(best[stem], own[leaf])),
            )
            degrees[stem] -= 1
            onward[stem] -= leaf
            leaf = stem
    for leaf in peeled[:count][::-1]:
        stem = onward[leaf]
        # A line goes on in one direction, and from a root in two. Nothing goes on from a loop.
        elder = (
            best[stem]
            if degrees[stem] == 0
            else second[stem]
            if is_root[stem] and degrees[stem] == 2
            else np.inf
        )
        is_kept[leaf] = is_kept[stem] and (own[leaf] > least or (own[leaf] >= elder and own[leaf] > 0))
