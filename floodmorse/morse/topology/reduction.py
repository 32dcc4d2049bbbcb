"""The pivots of boundary matrices over Z/2, whose rows and columns run from the oldest cell to the youngest.

A pivot pairs the cell that gives birth to a class (its row) with the cell that kills it (its column).
"""

from typing import TYPE_CHECKING

import numpy as np

from floodmorse.morse.topology import chains
from floodmorse.morse.topology.chains import NO_ROOM, ZERO, add, draft, keep
from floodmorse.runtime.compiled import find, kernel

if TYPE_CHECKING:
    from scipy.sparse import csc_array

NO_PIVOT = -1


def find_pivots(matrices: list["csc_array"]) -> list[np.ndarray]:
    """Return, for the boundary matrix of each dimension, the pivot row of each column or `NO_PIVOT`."""
    found = {d: pivots for d, matrix in enumerate(matrices) if (pivots := _graph_pivots(matrix)) is not None}
    for d in reversed(range(len(matrices))):
        if d not in found:
            # A cell that kills gives no birth, and the reverse: neighbouring dimensions rule out most cells.
            rows, columns = (np.ones(count, bool) for count in matrices[d].shape)
            if d - 1 in found:
                rows = found[d - 1] == NO_PIVOT
            if d + 1 in found:
                columns[found[d + 1][found[d + 1] != NO_PIVOT]] = False
            found[d] = _reduce(matrices[d], rows, columns)
    return [found[d] for d in range(len(matrices))]


def _graph_pivots(matrix: "csc_array") -> np.ndarray | None:
    """With at most two entries in each column, or in each row, the matrix is a graph: use union-find."""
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
    """Node r + 1 stands for row r. Node 0 is older than all, and takes the loose end of a column."""
    for column in range(pivots.size):
        ends = rows[starts[column] : starts[column + 1]]
        a = find(elder, ends[0] + 1) if ends.size > 0 else 0
        b = find(elder, ends[1] + 1) if ends.size > 1 else 0
        elder[max(a, b)] = min(a, b)
        pivots[column] = max(a, b) - 1 if a != b else NO_PIVOT


def _reduce(matrix: "csc_array", rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    kept = rows[matrix.indices]
    starts = np.concatenate([[0], np.cumsum(kept)])[matrix.indptr]
    entries, todo = matrix.indices[kept].astype(np.int64), np.flatnonzero(columns)
    pool, reduced, pivots = (
        chains.make_pool(2 * len(entries)),
        np.zeros(len(rows), np.int64),
        np.full(len(columns), NO_PIVOT),
    )
    while (todo := todo[_reduce_columns(starts, entries, todo, pool, reduced, pivots) :]).size:
        pool = chains.enlarged(pool)
    return pivots


@kernel
def _reduce_columns(
    starts: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    pool: np.ndarray,
    reduced: np.ndarray,
    pivots: np.ndarray,
) -> int:
    """Add earlier columns to each until its last row is its own. Return how many were done."""
    for i in range(columns.size):
        entries = rows[starts[columns[i]] : starts[columns[i] + 1]]
        chain = draft(pool, entries) if entries.size else ZERO
        while chain != ZERO:
            if chain == NO_ROOM:
                return i
            last = pool[chain + pool[chain]]
            if not reduced[last]:
                reduced[last], pivots[columns[i]] = keep(pool, chain), last
                break
            chain = add(pool, chain, reduced[last])
    return columns.size
