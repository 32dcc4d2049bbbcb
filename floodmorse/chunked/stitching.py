"""The coordinator's part: join what the chunks report along their seams into whole basins."""

from dataclasses import replace

import numpy as np

from floodmorse.basins.cuts import MergeTree
from floodmorse.chunked.layout import Layout
from floodmorse.chunked.pieces import Meeting, Names, Outflow, Piece, Survey
from floodmorse.complexes.arrays import comparable, difference
from floodmorse.morse.descent.plateaus import UNREACHED, Distances
from floodmorse.morse.descent.roots import follow_paths
from floodmorse.morse.descent.saddles import Passes, spanning_forest
from floodmorse.runtime.compiled import index_type


class PlateauExchange:
    """Passes plateau distances between chunks until all agree. Each seam on a way out takes a round."""

    def __init__(self, pieces: list[Piece], surveys: list[Survey]) -> None:
        self.pieces, self._beliefs = list(pieces), [survey.inland.steps for survey in surveys]
        kind = index_type(pieces[0].layout.node_count)
        whole = pieces[0].layout.shape
        self._pixels = [survey.inland.pixels for survey in surveys]
        self._nodes = [
            pieces[0].layout.nodes(np.unravel_index(own, whole)).astype(kind) for own in self._pixels
        ]
        # As unsigned, UNREACHED is the longest distance of all.
        self._shortest = np.full(
            pieces[0].layout.node_count, UNREACHED, index_type(np.prod(whole, dtype=object))
        )
        for i in range(len(pieces)):
            self.report(i, self._beliefs[i])

    def _unsigned(self, steps: np.ndarray) -> np.ndarray:
        return steps.astype(self._shortest.dtype, copy=False).view(f"u{self._shortest.itemsize}")

    def report(self, i: int, steps: np.ndarray) -> None:
        """Take in the distances that piece i has found."""
        shortest, self._beliefs[i] = self._unsigned(self._shortest), steps
        shortest[self._nodes[i]] = np.minimum(shortest[self._nodes[i]], self._unsigned(steps))

    def mistaken(self) -> list[int]:
        """Tell each piece the ways out that it has missed, and return which pieces those are."""
        behind = []
        for i, piece in enumerate(self.pieces):
            shortest = self._shortest[self._nodes[i]]
            if (missed := shortest != self._beliefs[i]).any():
                pixels = np.concatenate([piece.known.pixels, self._pixels[i][missed]])
                told = np.isin(self._pixels[i], pixels)
                self.pieces[i] = replace(
                    piece, known=Distances(self._pixels[i][told], shortest[told].astype(np.int64))
                )
                behind.append(i)
        return behind


def name_basins(
    layout: Layout, pieces: list[Piece], outflows: list[Outflow]
) -> tuple[list[Names], np.ndarray]:
    """Number the basins as their minima come. Return each piece's names, and the minima's values.

    `outflows` is emptied on the way, to free its memory.
    """
    firsts = np.cumsum([0, *(len(outflow.minima) for outflow in outflows)])
    pixels = np.concatenate([[-1], *(outflow.minima for outflow in outflows)])  # by part of a minimum, from 1
    depths = np.concatenate([outflow.depths for outflow in outflows])
    paths = np.zeros(layout.node_count, index_type(max(layout.node_count, len(pixels))))
    crossings = []
    for i in reversed(range(len(pieces))):
        targets, _, _, crossing = outflows.pop()
        paths[pieces[i].nodes(pieces[i].shell())] = np.where(targets > 0, targets + firsts[i], targets)
        crossings.append((crossing, firsts[i]))
    follow_paths(paths, 1)

    joined = [
        np.unique(paths[own[:, 0]] * np.int64(len(pixels)) + own[:, 1] + first) for own, first in crossings
    ]
    basin_of, leaders = _join_parts(pixels, *np.divmod(np.concatenate(joined), len(pixels)))
    names = []
    for piece, first, end in zip(pieces, firsts[:-1], firsts[1:], strict=True):
        ring = basin_of[paths[piece.nodes(piece.ring())]]
        starts = np.flatnonzero(np.diff(ring, prepend=-1))
        names.append(
            Names(
                basin_of[first + 1 : end + 1],
                ring[starts],
                np.diff(starts, append=len(ring)).astype(np.int32),
            )
        )
    return names, depths[leaders - 1]


def _join_parts(pixels: np.ndarray, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Join the parts of minima that seams have cut. Return each part's basin, and each basin's first part."""
    from scipy import sparse

    graph = sparse.coo_array((np.ones(len(a), bool), (a, b)), shape=(len(pixels),) * 2)
    minimum_of = sparse.csgraph.connected_components(graph, directed=False)[1]
    order = np.argsort(pixels)
    first = np.unique(minimum_of[order], return_index=True)[1]
    return np.argsort(np.argsort(first)).astype(index_type(len(first)))[minimum_of], order[np.sort(first)][1:]


class StitchedTree(MergeTree):
    """The merge tree of the whole image, from the saddles of its chunks."""

    def __init__(self, minima: np.ndarray, meetings: list[Meeting]) -> None:
        self._sizes = np.zeros(len(minima) + 1, np.int64)
        for meeting in meetings:
            self._sizes[meeting.basins] += meeting.sizes
        passes = Passes(*map(np.concatenate, zip(*(meeting.saddles for meeting in meetings), strict=True)))
        passes = passes.take(np.argsort(passes.edge))
        heights = comparable(np.concatenate([passes.high, passes.low, np.zeros(1, minima.dtype), minima]))
        high, low, depths = np.split(heights, [len(passes.edge), 2 * len(passes.edge)])
        self._depths = depths.copy()
        rows, dying = spanning_forest(passes._replace(high=high, low=low), self._depths)
        self._links, self._persistence = passes.basins[rows], difference(passes.high[rows], minima[dying - 1])

    @property
    def links(self) -> np.ndarray:
        """By saddle: its two basins."""
        return self._links

    @property
    def persistence(self) -> np.ndarray:
        """By saddle: its value less that of the minimum that dies there."""
        return self._persistence

    @property
    def depths(self) -> np.ndarray:
        """By basin: the height of its minimum."""
        return self._depths

    @property
    def sizes(self) -> np.ndarray:
        """By basin: its number of pixels."""
        return self._sizes
