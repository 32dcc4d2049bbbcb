"""The pivots of boundary matrices over Z/2, whose rows and columns run from the oldest cell to the youngest.

A pivot pairs the cell that gives birth to a class (its row) with the cell that kills it (its column).
"""

from typing import TYPE_CHECKING

import numpy as np

from floodmorse.morse.topology import chains
from floodmorse.morse.topology.chains import NO_ROOM, UNKNOWN, ZERO, add, draft, keep, last_cell
from floodmorse.runtime.compiled import find, kernel

if TYPE_CHECKING:
    from scipy.sparse import csc_array

NO_PIVOT = -1


def find_pivots(matrices: list["csc_array"]) -> list[np.ndarray]:
    """Return, for the boundary matrix of each dimension, the pivot row of each column or `NO_PIVOT`."""
    found = {}
    for d, matrix in enumerate(matrices):
        pivots = _graph_pivots(matrix)
        if pivots is not None:
            found[d] = pivots
    for d in reversed(range(len(matrices))):
        if d not in found:
            # No cell both kills a class and gives birth to one. So the pivots of the dimensions on either
            # side rule out most rows and columns.
            rows, columns = (np.ones(count, bool) for count in matrices[d].shape)
            if d - 1 in found:
                rows = found[d - 1] == NO_PIVOT
            if d + 1 in found:
                above = found[d + 1]
                columns[above[above != NO_PIVOT]] = False
            found[d] = _reduce(matrices[d], rows, columns)
    return [found[d] for d in range(len(matrices))]


def _graph_pivots(matrix: "csc_array") -> np.ndarray | None:
    """Return the pivots by union-find if the matrix is a graph, and otherwise None.

    It is one if it has at most two entries in each column, or in each row.
    """
    rows, columns = matrix.shape
    if np.diff(matrix.indptr).max(initial=0) <= 2:
        pivots = np.empty(columns, np.int64)
        _elder_rule(
            matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), np.arange(rows + 1), pivots
        )
        return pivots
    if np.bincount(matrix.indices).max() > 2:
        return None
    dual = _graph_pivots(matrix.T[::-1, ::-1].tocsc())  # flipping about the antidiagonal keeps the pivots
    assert dual is not None
    paired = np.flatnonzero(dual != NO_PIVOT)
    pivots = np.full(columns, NO_PIVOT)
    pivots[columns - 1 - dual[paired]] = rows - 1 - paired
    return pivots


@kernel
def _elder_rule(starts: np.ndarray, rows: np.ndarray, elder: np.ndarray, pivots: np.ndarray) -> None:
    """Join the two rows of each column. Its pivot is the younger of their components' oldest rows.

    Node r + 1 stands for row r. Node 0 is older than all, and stands in for a row that a column lacks.
    """
    for column in range(pivots.size):
        ends = rows[starts[column] : starts[column + 1]]
        a = find(elder, ends[0] + 1) if ends.size > 0 else 0
        b = find(elder, ends[1] + 1) if ends.size > 1 else 0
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
