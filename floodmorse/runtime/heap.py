"""A priority queue for kernels, in which equal keys leave in the order that they came."""

from typing import NamedTuple

import numpy as np

from floodmorse.runtime.compiled import helper

_ENTRY = np.dtype([("key", np.float64), ("age", np.int64), ("pixel", np.int64), ("source", np.int64)])


class Heap(NamedTuple):
    """A binary heap of pixels, each with the seed pixel that it was reached from."""

    entries: np.ndarray
    counts: np.ndarray  #: the entries that it holds, and the pushes so far


def make_heap(capacity: int) -> Heap:
    """Return an empty heap."""
    return Heap(np.empty(capacity + 1, _ENTRY), np.zeros(2, np.int64))


def enlarged(heap: Heap) -> Heap:
    """Return the same heap with twice the room. A kernel that runs short returns to Python for this."""
    entries = np.empty(2 * len(heap.entries), _ENTRY)
    entries[: heap.counts[0]] = heap.entries[: heap.counts[0]]
    return Heap(entries, heap.counts)


@helper
def room(heap: Heap) -> int:
    """Return how many more entries fit."""
    return heap.entries.size - heap.counts[0]


@helper
def _rise(heap: Heap, hole: int, key: float, age: int, pixel: int, source: int) -> None:
    while hole > 0:
        parent = heap.entries[np.uint64(hole - 1 >> 1)]
        if (parent["key"] < key) | ((parent["key"] == key) & (parent["age"] < age)):
            break
        heap.entries[np.uint64(hole)] = parent
        hole = hole - 1 >> 1
    entry = heap.entries[np.uint64(hole)]
    entry["key"], entry["age"], entry["pixel"], entry["source"] = key, age, pixel, source


@helper
def push(heap: Heap, key: float, pixel: int, source: int) -> None:
    """Add an entry."""
    _rise(heap, heap.counts[0], key, heap.counts[1], pixel, source)
    heap.counts[0] += 1
    heap.counts[1] += 1


@helper
def pop(heap: Heap) -> tuple[float, int, int]:
    """Remove the oldest entry of least key, and return its key, pixel and source."""
    top = heap.entries[0]
    key, pixel, source = top["key"], top["pixel"], top["source"]
    heap.counts[0] -= 1
    size, hole = heap.counts[0], 0
    while 2 * hole + 1 < size:  # the hole sinks to a leaf, with no branch on the keys
        left, right = heap.entries[np.uint64(2 * hole + 1)], heap.entries[np.uint64(2 * hole + 2)]
        earlier = (right["key"] < left["key"]) | (
            (right["key"] == left["key"]) & (right["age"] < left["age"])
        )
        child = 2 * hole + 1 + (earlier & (2 * hole + 2 < size))
        heap.entries[np.uint64(hole)] = heap.entries[np.uint64(child)]
        hole = child
    last = heap.entries[np.uint64(size)]
    _rise(heap, hole, last["key"], last["age"], last["pixel"], last["source"])
    return key, pixel, source
