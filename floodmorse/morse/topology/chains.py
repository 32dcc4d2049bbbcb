"""Chains over Z/2, as sorted lists in one growing array. A sum is a symmetric difference.

A chain is a place in the pool that holds its length, followed by its cells. A new chain is a *draft* at the
top of the pool, which the next draft overwrites unless it is kept. A kernel that runs out of room returns to
Python, which enlarges the pool and calls it again.
"""

import numpy as np

from floodmorse.runtime.compiled import helper

TOP = 0  #: ``pool[TOP]`` is the first free place
UNKNOWN = 0  #: in a table of chains, one that is yet to be computed
ZERO = 1  #: the empty chain
NO_ROOM = -1  #: returned instead of a chain that does not fit


def make_pool(size: int = 1 << 12) -> np.ndarray:
    """Return a pool that holds only the empty chain."""
    pool = np.empty(size + 2, np.int64)
    pool[TOP], pool[ZERO] = 2, 0
    return pool


def enlarged(pool: np.ndarray) -> np.ndarray:
    """Return the same chains in a pool twice the size."""
    larger = np.empty(2 * len(pool), np.int64)
    larger[: pool[TOP]] = pool[: pool[TOP]]
    return larger


def unpack(pool: np.ndarray, chains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the cells of some chains end to end, and where each chain starts and the last one ends."""
    lengths = pool[chains]
    starts = np.concatenate([[0], np.cumsum(lengths)])
    return pool[np.arange(starts[-1]) + np.repeat(chains + 1 - starts[:-1], lengths)], starts


@helper
def draft(pool: np.ndarray, cells: np.ndarray) -> int:
    """Write sorted cells as a chain at the top of the pool. It lasts until the next draft, unless kept."""
    top = pool[TOP]
    if top + cells.size + 1 > pool.size:
        return NO_ROOM
    pool[top] = cells.size
    for i in range(cells.size):
        pool[top + 1 + i] = cells[i]
    return top


@helper
def keep(pool: np.ndarray, chain: int) -> int:
    """Make a chain permanent if it is a draft."""
    if chain == pool[TOP]:
        pool[TOP] += pool[chain] + 1
    return chain


@helper
def last_cell(pool: np.ndarray, chain: int) -> int:
    """Return the greatest cell of a chain that is not empty."""
    return pool[chain + pool[chain]]


@helper
def add(pool: np.ndarray, total: int, term: int) -> int:
    """Return the sum of a chain, which may be the draft, and a kept one. It is one of them or a draft."""
    if total == NO_ROOM or term == ZERO:
        return total
    if total == ZERO:
        return term
    if total == term:
        return ZERO
    i, i_end = total + 1, total + 1 + pool[total]
    j, j_end = term + 1, term + 1 + pool[term]
    first = k = max(pool[TOP] + 1, i_end)  # past the draft, which may be `total`
    if first + pool[total] + pool[term] > pool.size:
        return NO_ROOM
    while i < i_end and j < j_end:  # a merge with no branch, in which a cell that both have is overwritten
        a, b = pool[np.uint64(i)], pool[np.uint64(j)]
        pool[np.uint64(k)] = min(a, b)
        i += a <= b
        j += b <= a
        k += a != b
    rest = pool[i:i_end] if i < i_end else pool[j:j_end]
    for cell in rest:
        pool[np.uint64(k)] = cell
        k += 1
    return draft(pool, pool[first:k]) if k > first else ZERO
