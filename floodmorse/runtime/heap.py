"""A priority queue for kernels, in which equal keys leave in the order that they came."""

from typing import NamedTuple

import numpy as np

from floodmorse.runtime.compiled import helper

_ENTRY = np.dtype([("key", np.float64), ("age", np.int64), ("pixel", np.int64), ("source", np.int64)])
_SIZE, _PUSHES = 0, 1


class Heap(NamedTuple):
    """A binary heap of pixels, each with the seed pixel that it was reached from."""

    entries: np.ndarray
    counts: np.ndarray  #: how many entries it holds, and how many were ever pushed, which is the next age


def make_heap(capacity: int) -> Heap:
    """Return an empty heap."""
    return Heap(np.empty(capacity + 1, _ENTRY), np.zeros(2, np.int64))


def enlarged(heap: Heap) -> Heap:
    """Return the same heap with twice the room. A kernel that runs short returns to Python for this."""
    entries = np.empty(2 * len(heap.entries), _ENTRY)
    entries[: heap.counts[_SIZE]] = heap.entries[: heap.counts[_SIZE]]
    return Heap(entries, heap.counts)


@helper
def room(heap: Heap) -> int:
    """Return how many more entries fit."""
    return heap.entries.size - heap.counts[_SIZE]


@helper
def has_entries(heap: Heap) -> bool:
    """Tell whether anything is left to pop."""
    return heap.counts[_SIZE] != 0


@helper
def least_key(heap: Heap) -> float:
    """Return the key that `pop` would."""
    return heap.entries[0]["key"]


@helper
def _leaves_before(key: float, age: int, other_key: float, other_age: int) -> bool:
    return (key < other_key) | ((key == other_key) & (age < other_age))


@helper
def _rise(heap: Heap, hole: int, key: float, age: int, pixel: int, source: int) -> None:
    """Move a free place up the heap until an entry belongs there, and write the entry."""
    while hole > 0:
        above = (hole - 1) >> 1
        parent = heap.entries[np.uint64(above)]
        if _leaves_before(parent["key"], parent["age"], key, age):
            break
        heap.entries[np.uint64(hole)] = parent
        hole = above
    entry = heap.entries[np.uint64(hole)]
    entry["key"], entry["age"], entry["pixel"], entry["source"] = key, age, pixel, source


@helper
def _earlier_child(heap: Heap, parent: int, size: int) -> int:
    """Return the place of the child that leaves first.

    This has no branch on the keys. With a call of `_leaves_before` here, the heap is a fifth slower.
    """
    first = 2 * parent + 1
    left, right = heap.entries[np.uint64(first)], heap.entries[np.uint64(first + 1)]
    is_less, is_equal = right["key"] < left["key"], right["key"] == left["key"]
    right_is_earlier = is_less | (is_equal & (right["age"] < left["age"]))
    return first + (right_is_earlier & (first + 1 < size))


@helper
def push(heap: Heap, key: float, pixel: int, source: int) -> None:
    """Add an entry."""
    _rise(heap, heap.counts[_SIZE], key, heap.counts[_PUSHES], pixel, source)
    heap.counts[_SIZE] += 1
    heap.counts[_PUSHES] += 1


@helper
def pop(heap: Heap) -> tuple[float, int, int]:
    """Remove the oldest entry of least key, and return its key, pixel and source."""
    top = heap.entries[0]
    key, pixel, source = top["key"], top["pixel"], top["source"]
    heap.counts[_SIZE] -= 1
    size, hole = heap.counts[_SIZE], 0
    while 2 * hole + 1 < size:  # the place of the top sinks to a leaf, and the last entry rises from there
        child = _earlier_child(heap, hole, size)
        heap.entries[np.uint64(hole)] = heap.entries[np.uint64(child)]
        hole = child
    last = heap.entries[np.uint64(size)]
    _rise(heap, hole, last["key"], last["age"], last["pixel"], last["source"])
    return key, pixel, source
