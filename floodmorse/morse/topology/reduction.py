"""The pivots of boundary matrices over Z/2, whose rows and columns run from the oldest cell to the youngest.

A pivot pairs the cell that gives birth to a class (its row) with the cell that kills it (its column).
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from floodmorse.morse.topology import chains
from floodmorse.morse.topology.chains import NO_ROOM, UNKNOWN, ZERO, add, draft, keep, last_cell
from floodmorse.runtime.compiled import find, kernel

if TYPE_CHECKING:
    from scipy.sparse import csc_array

NO_PIVOT = -1


def complete_pivots(found: list[np.ndarray | None], matrix: Callable[[int], "csc_array"]) -> list[np.ndarray]:
    """Return, for the boundary matrix of each dimension, the pivot row of each column or `NO_PIVOT`.

    `found` has those that are known, and None for the others.
    """
    known = {d: pivots for d, pivots in enumerate(found) if pivots is not None}
    for d in reversed(range(len(found))):
        if d not in known:
            # No cell both kills a class and gives birth to one. So the pivots of the dimensions on either
            # side rule out most rows and columns.
            rows, columns = (np.ones(count, bool) for count in matrix(d).shape)
            if d - 1 in known:
                rows = known[d - 1] == NO_PIVOT
            if d + 1 in known:
                above = known[d + 1]
                columns[above[above != NO_PIVOT]] = False
            known[d] = _reduce(matrix(d), rows, columns)
    return [known[d] for d in range(len(found))]


class Graph(NamedTuple):
    """A matrix with at most two entries in each column or, if it is `dual`, in each row."""

    ends: np.ndarray  #: (n, 2): where they lie in each, counted from 1, or 0. Two equal ones cancel.
    nodes: int  #: the number of rows or, if it is dual, of columns
    dual: bool


def as_graph(matrix: "csc_array") -> Graph | None:
    """Return a matrix as a graph, if it is one."""
    dual = np.diff(matrix.indptr).max(initial=0) > 2
    if dual and np.bincount(matrix.indices).max() > 2:
        return None
    links = matrix.T.tocsc() if dual else matrix
    counts = np.diff(links.indptr)
    ends = np.zeros((len(counts), 2), np.int64)
    ends[np.arange(2) < counts[:, None]] = links.indices + 1
    return Graph(ends, links.shape[0], bool(dual))


def graph_pivots(graph: Graph) -> np.ndarray:
    """Return the pivot row of each column, by union-find."""
    ends, nodes, dual = graph
    if dual:  # flipping about the antidiagonal keeps the pivots
        ends = np.where(ends, nodes + 1 - ends, 0)[::-1].copy()
    dying = np.empty(len(ends), np.int64)
    _elder_rule(ends, np.arange(nodes + 1, dtype=ends.dtype), dying)
    if not dual:
        return dying
    paired = np.flatnonzero(dying != NO_PIVOT)
    pivots = np.full(nodes, NO_PIVOT)
    pivots[nodes - 1 - dying[paired]] = len(ends) - 1 - paired
    return pivots


@kernel
def _elder_rule(ends: np.ndarray, elder: np.ndarray, pivots: np.ndarray) -> None:
    """Join the two rows of each column. Its pivot is the younger of their components' oldest rows.

    Node r + 1 stands for row r. Node 0 is older than all, and stands in for a row that a column lacks.
    """
    for column in range(pivots.size):
        a, b = find(elder, ends[column, 0]), find(elder, ends[column, 1])
        elder[max(a, b)] = min(a, b)
        pivots[column] = max(a, b) - 1 if a != b else NO_PIVOT


def _reduce(matrix: "csc_array", rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return the pivots by column reduction, looking only at the marked rows and columns."""
    kept = rows[matrix.indices]
    starts = np.concatenate([[0], np.cumsum(kept)])[matrix.indptr]
    entries, todo = matrix.indices[kept].astype(np.int64), np.flatnonzero(columns)
    pool = chains.make_pool(2 * len(entries))
    reduced = np.zeros(len(rows), np.int64)  # by row: the reduced column that ends in it, at first UNKNOWN
    pivots = np.full(len(columns), NO_PIVOT)
    while True:
        done = _reduce_columns(starts, entries, todo, pool, reduced, pivots)
        if done == len(todo):
            return pivots
        todo, pool = todo[done:], chains.enlarged(pool)


@kernel
def _reduce_columns(
    starts: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    pool: np.ndarray,
    reduced: np.ndarray,
    pivots: np.ndarray,
) -> int:
    """Add earlier columns to each until no other ends in its last row. Return how many were done."""
    for i in range(columns.size):
        entries = rows[starts[columns[i]] : starts[columns[i] + 1]]
        chain = draft(pool, entries) if entries.size else ZERO
        while chain != ZERO:
            if chain == NO_ROOM:
                return i
            last = last_cell(pool, chain)
            if reduced[last] == UNKNOWN:
                reduced[last], pivots[columns[i]] = keep(pool, chain), last
                break
            chain = add(pool, chain, reduced[last])
    return columns.size
