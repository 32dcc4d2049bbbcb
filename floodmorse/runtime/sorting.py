"""Stable sorts for large arrays of numbers."""

import numpy as np

from floodmorse.runtime.compiled import index_type, kernel

_MOVES = 8  # an insertion sort with this many moves for each entry takes about as long as a vector sort


def stable_order(*keys: np.ndarray) -> np.ndarray:
    """Return the indices that sort by the first key, then by the next, and last by position.

    This is ``np.lexsort(keys[::-1])``, several times faster. It sorts stably by one digit after another,
    from the least significant digit of the last key on.
    """
    if len(keys[0]) >= 2**32:
        return np.lexsort(keys[::-1])
    if len(keys) == 2 and keys[1].dtype.kind == "f":
        # Where few of the first keys are equal, the second need no sort of their own.
        by_first = stable_order(keys[0])
        if _order_ties(by_first, keys[0][by_first], keys[1][by_first]):
            return by_first
    order = None
    for key in reversed(keys):
        for digit in _digits(key):
            order = _order_by_digit(digit) if order is None else order[_order_by_digit(digit[order])]
    assert order is not None
    return order


@kernel
def _order_ties(order: np.ndarray, first: np.ndarray, second: np.ndarray) -> bool:
    """Sort stably by the second keys where the first are equal, unless that takes more than linear time."""
    budget = _MOVES * order.size
    for i in range(1, order.size):
        index, key, hole = order[i], second[i], i
        while hole > 0 and first[np.uint64(hole - 1)] == first[i] and second[np.uint64(hole - 1)] > key:
            order[hole], second[hole] = order[hole - 1], second[hole - 1]
            hole -= 1
        order[hole], second[hole] = index, key
        budget -= i - hole
        if budget < 0:
            return False
    return True


def _order_by_digit(digit: np.ndarray) -> np.ndarray:
    """Return the stable order of unsigned numbers of at most 32 bits."""
    if digit.itemsize <= 2:
        return np.argsort(digit, kind="stable")  # a radix sort
    # With the index in the low half of each number, NumPy's unstable vector sort gives a stable order.
    packed = np.left_shift(digit, 32, dtype=np.uint64)
    packed |= np.arange(len(digit), dtype=np.uint32)
    packed.sort()
    packed &= np.uint64(0xFFFFFFFF)
    return packed.view(np.int64)


def _digits(key: np.ndarray) -> list[np.ndarray]:
    """Return unsigned arrays of at most 32 bits that order as `key` does, least significant first."""
    width = key.itemsize
    sign_position = 8 * width - 1
    sign_bit = 1 << sign_position
    if key.dtype.kind == "f":
        # Read as integers, floats keep their order, except that the negative ones run backwards.
        bits = (key + key.dtype.type(0)).view(f"i{width}")  # adding zero turns -0.0 into 0.0
        key = bits ^ ((bits >> sign_position) & (sign_bit - 1))  # invert the magnitude where negative
    if key.dtype.kind == "i":
        key = key.view(f"u{width}") ^ sign_bit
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


def rows_by_value(values: np.ndarray) -> list[np.ndarray]:
    """Return the rows that have each value, for the values in rising order."""
    order = np.argsort(values, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(values[order])) + 1)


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
