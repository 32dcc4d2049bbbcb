"""The reference and coreference maps, over Z/2.

For a critical cell c and a pair (s, t): ref(c) = {c}, ref(t) = 0, and ref(s) is the sum of ref over the
other faces of t. The coreference map is the same with faces and cofaces, and s and t, swapped. A scan of
the sequence gives either map on every cell; here the same rule is followed on demand and remembered, since
the Morse complex needs only the cells that gradient paths from critical cells pass through.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from floodmorse.complexes.complex import find_ids
from floodmorse.complexes.incidence import Adjacency, Incidence, end_entry, first_entry
from floodmorse.complexes.space import MISSING, Cell
from floodmorse.morse.gradient import Gradient
from floodmorse.morse.matching import CRITICAL, PAIRED, TO_COFACE, TO_FACE, partner
from floodmorse.morse.topology import chains
from floodmorse.morse.topology.chains import NO_ROOM, UNKNOWN, ZERO, add, draft, keep
from floodmorse.runtime.compiled import helper, index_type, kernel

_TOO_DEEP = -2  # like NO_ROOM, but it is the stack of the search that is too small


class Flow(NamedTuple):
    """A way to follow gradient paths: from a cell across to its partner, and onward to the next cells."""

    match: np.ndarray
    sign: int  #: `TO_COFACE` goes with the gradient, and `TO_FACE` against it
    across: Adjacency  #: the side on which a cell's partner lies
    onward: Adjacency  #: the other side


def make_flow(K: Incidence, match: np.ndarray, dual: bool) -> Flow:
    """Return the flow down the gradient, or its dual up the gradient."""
    if dual:
        return Flow(match, TO_FACE, across=K.faces, onward=K.cofaces)
    return Flow(match, TO_COFACE, across=K.cofaces, onward=K.faces)


@helper
def moves_on(flow: Flow, cell: int) -> bool:
    """Tell whether a path that comes to this cell goes further."""
    return cell >= 0 and flow.sign * flow.match[np.uint64(cell)] >= PAIRED


@helper
def ends_at(flow: Flow, cell: int) -> bool:
    """Tell whether the cell is critical."""
    return cell >= 0 and flow.match[np.uint64(cell)] == CRITICAL


@helper
def across(flow: Flow, cell: int) -> int:
    """Return the partner of a cell from which a path moves on."""
    return partner(flow.across, cell, flow.sign * flow.match[np.uint64(cell)])


class Tracer:
    """One of the two maps, on cell ids."""

    def __init__(self, gradient: Gradient, dual: bool) -> None:
        self._flow = make_flow(gradient.K, gradient.match, dual)
        self._pool, self._stack = chains.make_pool(), np.empty(1 << 12, np.int64)
        self._known: np.ndarray = np.zeros(gradient.space.size, np.int32)  # by cell: its chain, or UNKNOWN

    def trace(self, cells: np.ndarray, boundaries: bool) -> tuple[np.ndarray, np.ndarray]:
        """Map the cells, or their boundaries (coboundaries for the dual). Return what `unpack` does."""
        found, done = np.empty(len(cells), np.int64), 0
        while done < len(cells):
            done, shortage = _trace(
                self._flow, self._pool, self._known, self._stack, cells, boundaries, done, found
            )
            if shortage == _TOO_DEEP:
                self._stack = np.empty(4 * len(self._stack), np.int64)
            elif shortage == NO_ROOM:
                self._pool = chains.enlarged(self._pool)
                self._known = self._known.astype(index_type(len(self._pool)), copy=False)
        return chains.unpack(self._pool, found)


@kernel
def _trace(
    flow: Flow,
    pool: np.ndarray,
    known: np.ndarray,
    stack: np.ndarray,
    cells: np.ndarray,
    boundaries: bool,
    start: int,
    found: np.ndarray,
) -> tuple[int, int]:
    """Search depth first from each cell. Return how many are done, and which buffer is too small, if any."""
    for i in range(start, cells.size):
        stack[0], depth = cells[i], 1
        while depth:
            cell, is_source = stack[depth - 1], boundaries and depth == 1
            depth_before = depth
            if is_source or (moves_on(flow, cell) and known[cell] == UNKNOWN):
                via = cell if is_source else across(flow, cell)
                chain, depth = _sum_onward(flow, pool, known, stack, depth, via)
            elif ends_at(flow, cell) and known[cell] == UNKNOWN:
                chain = draft(pool, stack[depth - 1 : depth])  # a critical cell maps to itself
            else:
                chain = ZERO if known[cell] == UNKNOWN else known[cell]
            if chain < 0:  # NO_ROOM or _TOO_DEEP
                return i, chain
            if depth == depth_before:  # nothing was pushed, so the chain is complete
                found[i] = keep(pool, chain)
                depth -= 1
                if not is_source:
                    known[cell] = chain
    return cells.size, 0


@helper
def _sum_onward(
    flow: Flow, pool: np.ndarray, known: np.ndarray, stack: np.ndarray, depth: int, cell: int
) -> tuple[int, int]:
    """Sum the map over the cells onward of `cell`, except the one on top of the stack.

    Return the sum and the new depth. Cells whose chain is unknown are pushed, and then the sum is incomplete.
    """
    total, origin, depth_before = ZERO, stack[depth - 1], depth
    for entry in range(first_entry(flow.onward, cell), end_entry(flow.onward, cell)):
        other = cell + flow.onward.offset[np.uint64(entry)]
        if other == origin or not (moves_on(flow, other) or ends_at(flow, other)):
            continue
        if known[np.uint64(other)] == UNKNOWN:
            if depth == stack.size:
                return _TOO_DEEP, depth
            stack[depth] = other
            depth += 1
        elif depth == depth_before:
            total = add(pool, total, known[np.uint64(other)])
    return total, depth


class ReferenceMap(Mapping[Cell, frozenset[Cell]]):
    """Maps each cell of a complex to a set of critical cells of its dimension. Entries are lazy."""

    def __init__(self, gradient: Gradient, dual: bool) -> None:
        self._complex, self._tracer = gradient.stack.complex, Tracer(gradient, dual)

    def __getitem__(self, cell: Any) -> frozenset[Cell]:
        ids = find_ids(self._complex, [cell])
        if ids[0] == MISSING:
            raise KeyError(cell)
        critical, _ = self._tracer.trace(ids, boundaries=False)
        return frozenset(self._complex.cells(critical))

    def __iter__(self) -> Iterator[Cell]:
        return iter(self._complex)

    def __len__(self) -> int:
        return len(self._complex)
