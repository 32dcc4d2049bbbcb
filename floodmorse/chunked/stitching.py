"""The coordinator's part: join what the chunks report along their seams into whole basins."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from floodmorse.basins.components import graph_components
from floodmorse.basins.cuts import MergeTree
from floodmorse.chunked.layout import Layout
from floodmorse.chunked.pieces import ChunkSaddles, Numbering, Outflow, Piece, PlateauSurvey
from floodmorse.complexes.arrays import comparable, difference
from floodmorse.morse.descent.plateaus import UNREACHED, Distances
from floodmorse.morse.descent.roots import follow_paths
from floodmorse.morse.descent.saddles import concatenate_passes, spanning_forest
from floodmorse.runtime.compiled import index_type


class PlateauExchange:
    """Passes plateau distances between chunks until all agree. Each seam on a way out takes a round."""

    def __init__(self, pieces: list[Piece], surveys: list[PlateauSurvey]) -> None:
        layout = pieces[0].layout
        node_type, distance_type = index_type(layout.node_count), index_type(math.prod(layout.shape))
        self.pieces = list(pieces)

        # By piece: its inland seam pixels, their nodes, and the distances that it last reported for them.
        self._pixels = [survey.inland.pixels for survey in surveys]
        self._nodes = [
            layout.nodes(np.unravel_index(own, layout.shape)).astype(node_type) for own in self._pixels
        ]
        self._reported = [survey.inland.steps for survey in surveys]

        self._shortest = np.full(layout.node_count, UNREACHED, distance_type)  # by node, over all reports
        for i, steps in enumerate(self._reported):
            self.report(i, steps)

    def _unsigned(self, steps: np.ndarray) -> np.ndarray:
        """View distances as unsigned numbers, among which `UNREACHED` is the greatest."""
        return steps.astype(self._shortest.dtype, copy=False).view(f"u{self._shortest.itemsize}")

    def report(self, i: int, steps: np.ndarray) -> None:
        """Take in the distances that piece i has found."""
        self._reported[i] = steps
        shortest = self._unsigned(self._shortest)
        shortest[self._nodes[i]] = np.minimum(shortest[self._nodes[i]], self._unsigned(steps))

    def correct_pieces(self) -> list[int]:
        """Tell each piece the ways out that it has missed, and return which pieces those are."""
        behind = []
        for i, piece in enumerate(self.pieces):
            shortest = self._shortest[self._nodes[i]]
            missed = shortest != self._reported[i]
            if missed.any():
                pixels = np.concatenate([piece.known.pixels, self._pixels[i][missed]])
                told = np.isin(self._pixels[i], pixels)
                self.pieces[i] = replace(
                    piece, known=Distances(self._pixels[i][told], shortest[told].astype(np.int64))
                )
                behind.append(i)
        return behind


def number_basins(
    layout: Layout, pieces: list[Piece], outflows: list[Outflow]
) -> tuple[list[Numbering], np.ndarray]:
    """Number the basins in the raster order of their minima. Return each piece's numbers, and the depths.

    Seams may cut a minimum into *parts*, which are counted from 1 through all the pieces. `outflows` is
    emptied on the way, to free its memory.
    """
    parts_before = np.cumsum([0, *(len(outflow.minima) for outflow in outflows)])  # by piece
    first_pixels = np.concatenate([[-1], *(outflow.minima for outflow in outflows)])  # by part
    depths = np.concatenate([outflow.depths for outflow in outflows])
    part_count = len(first_pixels)

    # Follow each seam pixel, through as many chunks as it takes, to the part that it drains to.
    part_of_node = np.zeros(layout.node_count, index_type(max(layout.node_count, part_count)))
    crossings = []
    for i in reversed(range(len(pieces))):
        targets, _, _, nodes, minima = outflows.pop()
        shell = pieces[i].nodes(pieces[i].shell())
        part_of_node[shell] = np.where(targets > 0, targets + parts_before[i], targets)
        crossings.append((nodes, minima, parts_before[i]))
    follow_paths(part_of_node, workers=1)

    # Where a minimum crosses a seam, the parts on both sides are one. Each such pair is coded as one integer.
    pairs = [
        np.unique(part_of_node[nodes] * np.int64(part_count) + minima + before)
        for nodes, minima, before in crossings
    ]
    basin_of_part, first_parts = _join_parts(first_pixels, *np.divmod(np.concatenate(pairs), part_count))

    numberings = []
    for piece, (before, last) in zip(pieces, pairwise(parts_before), strict=True):
        ring = basin_of_part[part_of_node[piece.nodes(piece.ring())]]
        numberings.append(Numbering(basin_of_part[before + 1 : last + 1], *_run_lengths(ring)))
    return numberings, depths[first_parts - 1]


def _run_lengths(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the value and the length of each run of equal natural numbers."""
    starts = np.flatnonzero(np.diff(numbers, prepend=-1))
    return numbers[starts], np.diff(starts, append=len(numbers)).astype(np.int32)


def _join_parts(first_pixels: np.ndarray, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Join each part in `a` to the one in `b`. Return each part's basin, and each basin's first part."""
    minimum_of_part = graph_components(a, b, len(first_pixels))
    raster_order = np.argsort(first_pixels)
    _, first_seen = np.unique(minimum_of_part[raster_order], return_index=True)  # by minimum
    basin_of_minimum = np.argsort(np.argsort(first_seen)).astype(index_type(len(first_seen)))
    return basin_of_minimum[minimum_of_part], raster_order[np.sort(first_seen)][1:]


class StitchedTree(MergeTree):
    """The merge tree of the whole image, from the saddles of its chunks."""

    def __init__(self, minima: np.ndarray, reports: list[ChunkSaddles]) -> None:
        self.sizes = np.zeros(len(minima) + 1, np.int64)
        for report in reports:
            self.sizes[report.basins] += report.sizes
        passes = concatenate_passes(report.saddles for report in reports)
        passes = passes.take(np.argsort(passes.edge))
        # All the values are converted together, so that they stay comparable with one another.
        heights = comparable(np.concatenate([passes.high, passes.low, np.zeros(1, minima.dtype), minima]))
        high, low, depths = np.split(heights, [len(passes.edge), 2 * len(passes.edge)])
        self.depths = depths.copy()
        rows, dying = spanning_forest(passes._replace(high=high, low=low), self.depths)
        self.links, self.persistence = passes.basins[rows], difference(passes.high[rows], minima[dying - 1])
        #: By saddle: its edge, as `encode_edge` writes it, and the basin that dies there.
        self.edges, self.dying = passes.edge[rows], dying
