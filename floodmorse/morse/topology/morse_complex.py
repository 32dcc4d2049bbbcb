"""The Morse complex over Z/2: the critical cells, and d(c) = ref(boundary of c)."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from floodmorse.complexes.space import Cell
from floodmorse.morse.gradient import Gradient
from floodmorse.morse.topology.reduction import NO_PIVOT, find_pivots
from floodmorse.morse.topology.reference import Tracer
from floodmorse.runtime.checks import whole_number
from floodmorse.runtime.threads import count_shares, in_parallel

if TYPE_CHECKING:
    from scipy.sparse import csc_array


class MorseComplex:
    """A chain complex on the critical cells, with the homology of the whole complex over Z/2.

    For a sequence from L to K that is the homology of the pair (K, L). Get one from
    `MorseSequence.morse_complex`. In each dimension, cells are in rising order of value.
    """

    def __init__(self, gradient: Gradient) -> None:
        self._gradient = gradient
        dimensions = range(len(gradient.critical) + 1)
        shares = count_shares(gradient.space.size, min(gradient.workers, len(dimensions)))
        # Most of the work is in the middle dimensions, so neighbouring ones go to different threads.
        done = in_parallel(lambda i: {d: self._matrix(d) for d in dimensions[i::shares]}, range(shares))
        self._matrices = [done[d % shares][d] for d in dimensions]

    def __repr__(self) -> str:
        counts = tuple(map(len, self._gradient.critical))
        return f"<MorseComplex with {counts} cells and Betti numbers {self.betti_numbers}>"

    def _matrix(self, d: int) -> "csc_array":
        from scipy import sparse

        gradient, rows, columns = self._gradient, self.ids(d - 1), self.ids(d)
        if not (rows.size and columns.size):
            return sparse.csc_array((len(rows), len(columns)), dtype=np.int64)
        # Paths are cheapest to follow where they do not fork. Along edges that is downwards, and among the
        # top cells it is upwards.
        dual = d > 1 and d == gradient.dimension
        sources, targets = (rows, columns) if dual else (columns, rows)
        by_id = np.argsort(sources)  # in this order the search stays in the cache
        reached, starts = Tracer(gradient, dual).trace(sources[by_id], boundaries=True)
        targets_by_id = np.argsort(targets)
        target = targets_by_id[np.searchsorted(targets[targets_by_id], reached)]
        source = np.repeat(by_id, np.diff(starts))
        positions = (source, target) if dual else (target, source)
        return sparse.csc_array((np.ones(len(reached), np.int64), positions), shape=(len(rows), len(columns)))

    def ids(self, dimension: int) -> np.ndarray:
        """Return the ids of the critical cells of one dimension, in the order of the matrices."""
        critical = self._gradient.critical
        return critical[dimension].copy() if 0 <= dimension < len(critical) else np.empty(0, np.int64)

    def cells(self, dimension: int) -> list[Cell]:
        """Return the critical cells of one dimension, in the order of the matrices."""
        return self._gradient.space.cells(self.ids(dimension))

    def boundary(self, dimension: int) -> "csc_array":
        """Return the boundary matrix from one dimension to the one below.

        Parameters
        ----------
        dimension : int
            The dimension of the columns.

        Returns
        -------
        scipy.sparse.csc_array
            1 where an odd number of gradient paths lead from the boundary of a column's cell to a row's.
            Take products modulo 2.
        """
        dimension = whole_number("dimension", dimension, least=0)
        if dimension < len(self._matrices):
            return self._matrices[dimension].copy()
        return self._matrix(dimension)

    @cached_property
    def _pivots(self) -> list[np.ndarray]:
        return find_pivots(self._matrices)

    @property
    def betti_numbers(self) -> tuple[int, ...]:
        """The rank of homology over Z/2 in each dimension."""
        ranks = [int(np.count_nonzero(pivots != NO_PIVOT)) for pivots in self._pivots]
        return tuple(len(cells) - ranks[d] - ranks[d + 1] for d, cells in enumerate(self._gradient.critical))


def gradient_of(morse: MorseComplex) -> Gradient:
    """Return the gradient whose critical cells the Morse complex is made of."""
    return morse._gradient


def pivots_of(morse: MorseComplex, dimension: int) -> np.ndarray:
    """Return, for each critical cell of a dimension, the row of the cell that it kills, or `NO_PIVOT`."""
    return morse._pivots[dimension]


def matrix_of(morse: MorseComplex, dimension: int) -> "csc_array":
    """Return ``morse.boundary(dimension)`` without copying it."""
    return morse._matrices[dimension]
