"""Stable sorts for large arrays of numbers."""

import numpy as np

from floodmorse.runtime.compiled import index_type, kernel


def stable_order(*keys: np.ndarray) -> np.ndarray:
    """Return the indices that sort by the first key, then by the next, and last by position.

    This is ``np.lexsort(keys[::-1])``, several times faster: 32 bits of a key and the index are packed
    into one integer, which NumPy sorts with vector instructions.
    """
    size = len(keys[0])
    if size >= 2**32:
        return np.lexsort(keys[::-1])
    order = None
    for key in reversed(keys):
        for digit in _digits(key):
            arranged = digit if order is None else digit[order]
            if digit.itemsize <= 2:
                step = np.argsort(arranged, kind="stable")  # a radix sort
            else:
                packed = np.left_shift(arranged, 32, dtype=np.uint64)
                packed |= np.arange(size, dtype=np.uint32)
                packed.sort()
                packed &= np.uint64(0xFFFFFFFF)
                step = packed.view(np.int64)
            order = step if order is None else order[step]
    assert order is not None
    return order


def _digits(key: np.ndarray) -> list[np.ndarray]:
    """Return unsigned arrays of at most 32 bits that order as `key` does, least significant first."""
    width = key.itemsize
    sign = 1 << 8 * width - 1
    if key.dtype.kind == "f":
        bits = (key + key.dtype.type(0)).view(f"i{width}")  # adding zero turns -0.0 into 0.0
        key = bits ^ (bits >> 8 * width - 1 & sign - 1)
    if key.dtype.kind == "i":
        key = key.view(f"u{width}") ^ sign
    return [key] if width <= 4 else [key.astype(np.uint32), (key >> 32).astype(np.uint32)]


def ranks(values: np.ndarray) -> np.ndarray:
    """Return small natural numbers that have the order and ties of the flat `values`."""
    if values.dtype in (np.uint8, np.uint16):
        return values
    order = stable_order(values)
    rising = values[order]
    result = np.zeros(len(values), index_type(len(values)))
    result[order[1:]] = np.cumsum(rising[1:] != rising[:-1], dtype=result.dtype)
    return result


def sort_by_rank(items: np.ndarray, rank: np.ndarray) -> np.ndarray:
    """Return int64 `items` sorted stably by small natural numbers, in linear time."""
    result = np.empty_like(items)
    _counting_sort(items, rank, np.zeros(int(rank.max(initial=0)) + 2, np.int64), result)
    return result


@kernel
def _counting_sort(items: np.ndarray, rank: np.ndarray, start: np.ndarray, result: np.ndarray) -> None:
    for r in rank:
        start[r + 1] += 1
    for r in range(1, start.size):
        start[r] += start[r - 1]
    for i in range(items.size):
        result[start[rank[i]]] = items[i]
        start[rank[i]] += 1
