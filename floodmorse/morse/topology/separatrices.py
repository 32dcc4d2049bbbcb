"""Valley lines from saddles down to minima, and ridge lines from saddles up to maxima."""

from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.complexes.arrays import real_array
from floodmorse.complexes.grid import GridSpace
from floodmorse.complexes.incidence import end_entry, first_entry
from floodmorse.complexes.space import Space
from floodmorse.complexes.stack import vertex_rows
from floodmorse.morse.matching import CRITICAL
from floodmorse.morse.topology.cancellation import cancel_pairs
from floodmorse.morse.topology.morse_complex import MorseComplex, gradient_of
from floodmorse.morse.topology.persistence import persistence_of_cells
from floodmorse.morse.topology.reference import Flow, across, ends_at, make_flow, moves_on
from floodmorse.runtime.compiled import helper, kernel
from floodmorse.runtime.errors import ArgumentError, argument

KINDS = ("ridges", "valleys")

_FROM, _TO = 0, 1  # the columns of the stack of forks: a cell, and one that a path goes on to
_NO_CELL = -1
_NO_ROOM = -1


class Separatrices:
    """The network of gradient paths from saddles to extrema. Get it from `MorseSequence.separatrices`.

    Each saddle starts a line on either side, the most persistent saddles first. A line ends at an extremum,
    at the border, or on the first cell that it shares with an earlier line, so no stretch is listed twice.
    Where more than two top cells share a face, a ridge forks, and each branch is a line.

    Attributes
    ----------
    kind : {"ridges", "valleys"}
        What the lines follow.
    saddles : (n,) ndarray of int64
        For each line, the id of the saddle that it comes from.
    persistence : (n,) ndarray of float64
        For each line, that saddle's persistence.
    """

    def __init__(self, morse: MorseComplex, kind: str, threshold: float, level: float | None) -> None:
        self.kind, self._gradient = kind, gradient_of(morse)
        top, match = self._gradient.dimension, self._gradient.match.copy()
        saddles, lengths = np.empty(0, np.int64), np.empty(0)
        if top >= 1:
            dimension = top - 1 if kind == "ridges" else 1  # of the saddles
            birth_dimension = top - 1 if kind == "ridges" else 0  # of their pairs with the extrema
            cancel_pairs(morse, birth_dimension, threshold, match)
            saddles, lengths = morse.ids(dimension), persistence_of_cells(morse, dimension)
        wanted = (lengths > threshold) & (match[saddles] == CRITICAL)
        if level is not None:
            values = self._gradient.values(saddles)
            wanted &= values >= level if kind == "ridges" else values <= level
        strong = np.flatnonzero(wanted)
        strong = strong[np.argsort(-lengths[strong], kind="stable")]
        flow = make_flow(self._gradient.K, match, dual=kind == "ridges")
        self._cells, self._starts, owner = _walk(flow, saddles[strong])
        self.saddles, self.persistence = saddles[strong][owner], lengths[strong][owner]

    def __len__(self) -> int:
        return len(self.saddles)

    def __repr__(self) -> str:
        return f"<Separatrices: {len(self):,} lines along {self.kind}>"

    def _split(self, by_cell: np.ndarray) -> list[np.ndarray]:
        return [by_cell[start:stop] for start, stop in pairwise(self._starts.tolist())]

    def paths(self) -> list[np.ndarray]:
        """Return the ids of the cells along each line, from its saddle on, in alternating dimensions."""
        return self._split(self._cells.copy())

    def polylines(self, points: ArrayLike | None = None) -> list[np.ndarray]:
        """Return each line as the barycentres of its cells.

        Parameters
        ----------
        points : (V, D) array_like, optional
            For an explicit complex, the coordinates of its vertices, one row for each as in
            `Stack.from_vertices`. An image needs none.

        Returns
        -------
        list of (n, D) ndarray
            For an image, (y, x) or (z, y, x) in pixels, as napari and `skimage.measure.find_contours` have.
        """
        space = self._gradient.space
        if isinstance(space, GridSpace) and points is None:
            return self._split(space.centres(self._cells))
        coordinates = None if points is None else real_array("points", points)
        if coordinates is None or coordinates.ndim != 2:
            raise ArgumentError(
                f"{argument('points')} must give the coordinates of the vertices, "
                "as an array with a row for each."
            )
        vertices = self._gradient.stack.complex.closure().vertices
        row = dict(zip(vertices, vertex_rows(vertices, len(coordinates), "points").tolist(), strict=True))
        cells = space.cells(self._cells)
        sizes = np.array([len(cell) for cell in cells], np.int64)
        corners = coordinates[[row[vertex] for cell in cells for vertex in cell]].astype(np.float64)
        return self._split(np.add.reduceat(corners, np.cumsum(sizes) - sizes) / sizes[:, None])

    def image(self) -> np.ndarray:
        """Return a boolean image of the lines: the highest pixel of every cell along them."""
        space = self._gradient.space
        if not isinstance(space, GridSpace):
            raise ValueError("Only a stack from an image has an image of its lines. Use polylines(points).")
        drawn = np.zeros(space.shape, bool)
        drawn.flat[space.peaks(self._cells)] = True
        return drawn


def space_of_lines(lines: Separatrices) -> Space:
    """Return the numbering of the cells that the lines run through."""
    return lines._gradient.space


def _walk(flow: Flow, saddles: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the cells of all lines end to end, where each line starts, and which saddle each comes from."""
    room = 1 << 12
    while True:
        cells, starts, owner = np.empty((3, room), np.int64)
        seen, forks = np.zeros(flow.match.size, bool), np.empty((room, 2), np.int64)
        lines = _trace_lines(flow, saddles, seen, forks, cells, starts, owner)
        if lines != _NO_ROOM:
            return cells[: starts[lines]].copy(), starts[: lines + 1].copy(), owner[:lines]
        room *= 8


@helper
def _push_onward(flow: Flow, cell: int, origin: int, forks: np.ndarray, depth: int) -> int:
    """Push each way on from a cell, but not the one back to `origin`. Return the new depth, or `_NO_ROOM`."""
    for entry in range(first_entry(flow.onward, cell), end_entry(flow.onward, cell)):
        other = cell + flow.onward.offset[entry]
        if other != origin and (moves_on(flow, other) or ends_at(flow, other)):
            if depth == len(forks):
                return _NO_ROOM
            forks[depth, _FROM], forks[depth, _TO] = cell, other
            depth += 1
    return depth


@kernel
def _trace_lines(
    flow: Flow,
    saddles: np.ndarray,
    seen: np.ndarray,
    forks: np.ndarray,
    cells: np.ndarray,
    starts: np.ndarray,
    owner: np.ndarray,
) -> int:
    """Return the number of lines, or `_NO_ROOM` if a buffer is too small."""
    count = lines = 0
    for i in range(saddles.size):
        depth = _push_onward(flow, saddles[i], _NO_CELL, forks, 0)
        continues_line = False
        while depth:
            if depth == _NO_ROOM or count + 4 > cells.size:
                return _NO_ROOM
            depth -= 1
            if not continues_line:
                starts[lines], owner[lines] = count, i
                lines += 1
                cells[count] = forks[depth, _FROM]
                count += 1
            cell = cells[count] = forks[depth, _TO]
            count += 1
            continues_line = False
            if moves_on(flow, cell) and not seen[cell]:
                seen[cell] = True
                partner = cells[count] = across(flow, cell)
                count += 1
                depth_before = depth
                depth = _push_onward(flow, partner, cell, forks, depth)
                continues_line = depth > depth_before
    starts[lines] = count
    return lines
