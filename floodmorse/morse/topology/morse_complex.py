"""The Morse complex over Z/2: the critical cells, and d(c) = ref(boundary of c)."""

from typing import TYPE_CHECKING

import numpy as np

from floodmorse.complexes.grid import GridSpace
from floodmorse.complexes.incidence import both_incident
from floodmorse.complexes.space import Cell
from floodmorse.morse.cell_graphs import dual_graph, node_number, vertex_graph
from floodmorse.morse.descent.roots import label_nodes
from floodmorse.morse.gradient import Gradient
from floodmorse.morse.topology.reduction import NO_PIVOT, Graph, as_graph, complete_pivots, graph_pivots
from floodmorse.morse.topology.reference import Tracer
from floodmorse.runtime.checks import whole_number
from floodmorse.runtime.compiled import index_type
from floodmorse.runtime.threads import cached_property

if TYPE_CHECKING:
    from scipy.sparse import csc_array


class MorseComplex:
    """A chain complex on the critical cells, with the homology of the whole complex over Z/2.

    For a sequence from L to K that is the homology of the pair (K, L). Get one from
    `MorseSequence.morse_complex`. In each dimension, cells are in rising order of value.
    """

    def __init__(self, gradient: Gradient) -> None:
        self._gradient = gradient
        self._matrices: dict[int, csc_array] = {}  # by dimension, as they are needed

    def __repr__(self) -> str:
        counts = tuple(map(len, self._gradient.critical))
        return f"<MorseComplex with {counts} cells and Betti numbers {self.betti_numbers}>"

    def _count(self, dimension: int) -> int:
        critical = self._gradient.critical_by_id
        return len(critical[dimension]) if 0 <= dimension < len(critical) else 0

    def _matrix(self, d: int) -> "csc_array":
        from scipy import sparse

        if d not in self._matrices:
            shape = self._count(d - 1), self._count(d)
            rows, columns = self._entries(d) if all(shape) else np.empty((2, 0), np.int64)
            self._matrices[d] = sparse.csc_array((np.ones(len(rows), np.int64), (rows, columns)), shape=shape)
        return self._matrices[d]

    def _entries(self, d: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows and columns of the ones in a boundary matrix."""
        gradient = self._gradient
        # Paths are cheapest to follow where they do not fork. Along edges that is downwards, and among the
        # top cells it is upwards.
        dual = d > 1 and d == gradient.dimension
        start, end = (d - 1, d) if dual else (d, d - 1)
        tracer = Tracer(gradient, dual)
        reached, starts = tracer.trace(gradient.critical_by_id[start], boundaries=True)
        target = self._places(end)[np.searchsorted(gradient.critical_by_id[end], reached)]
        source = np.repeat(self._places(start), np.diff(starts))
        return (source, target) if dual else (target, source)

    def _places(self, dimension: int) -> np.ndarray:
        """Return the row or column of each critical cell, in the order of their ids."""
        order = self._gradient.ages[dimension].order
        places = np.empty(len(order), index_type(len(order)))
        places[order] = np.arange(len(order), dtype=places.dtype)
        return places

    def _graph(self, d: int) -> Graph | None:
        """Return a boundary matrix as a graph, if it is one.

        Where paths cannot fork, the matrix is not needed: a link joins the basins of its two ends.
        """
        gradient, space = self._gradient, self._gradient.space
        if d == 1:
            graph, links, nodes = vertex_graph(space), 1, 0
        elif d == gradient.dimension and isinstance(space, GridSpace):
            graph, links, nodes = dual_graph(space), d - 1, d
        else:
            return as_graph(self._matrix(d))
        basins = label_nodes(space, graph, gradient.match, max(gradient.workers // 2, 1))
        cells = both_incident(graph.ends, gradient.critical_by_id[links])
        labels = np.where(cells < 0, 0, basins.take(node_number(graph, cells), mode="clip"))
        ends = np.insert(self._places(nodes) + 1, 0, 0)[labels]
        return Graph(ends.take(gradient.ages[links].order, axis=0), self._count(nodes), dual=d > 1)

    def _pivots_of_graph(self, d: int) -> np.ndarray | None:
        if not (self._count(d - 1) and self._count(d)):
            return np.full(self._count(d), NO_PIVOT)
        graph = self._graph(d)
        return None if graph is None else graph_pivots(graph)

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
        return self._matrix(dimension).copy()

    @cached_property
    def _pivots(self) -> list[np.ndarray]:
        gradient = self._gradient
        found = gradient.by_dimension(self._pivots_of_graph, range(len(gradient.ages) + 1))
        return complete_pivots(found, self._matrix)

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
    return morse._matrix(dimension)
