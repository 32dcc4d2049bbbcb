"""A priority queue for kernels whose keys often tie. Equal keys leave in the order that they came.

Entries of one key wait in a linked list, and only the lists are in a heap, so most entries never pass through
it. A hash table remembers the newest list of each key. If it forgets one, that key gets another list, which
leaves the heap after the first because it is younger.
"""

from typing import NamedTuple

import numpy as np

from floodmorse.runtime import heap
from floodmorse.runtime.compiled import helper

_NODE = np.dtype([("pixel", np.int64), ("source", np.int64), ("next", np.int64)])
_LIST = np.dtype([("key", np.float64), ("last", np.int64)])
_NO_NODE = -1
_HASH_BITS = 11
_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)  # times 2**64; multiplying by it mixes all bits into the top
_SIZE, _SPARE, _NEVER_USED = range(3)  # the entries of `TiedQueue.counts`


class TiedQueue(NamedTuple):
    """Pixels, each with the seed that it was reached from."""

    lists: heap.Heap  #: in place of a pixel, each entry has the first node of its list
    newest: np.ndarray  #: by hash: a key and the last node of its newest list. The key is NaN for none.
    nodes: np.ndarray
    counts: np.ndarray  #: how many nodes wait, the first of a list of spare ones, and the first never used


def make_queue(capacity: int) -> TiedQueue:
    """Return an empty queue."""
    newest = np.full(2 << _HASH_BITS, np.nan).view(_LIST)
    return TiedQueue(heap.make_heap(capacity), newest, np.empty(capacity, _NODE), np.array([0, _NO_NODE, 0]))


def enlarged(queue: TiedQueue) -> TiedQueue:
    """Return the same queue with twice the room. A kernel that runs short returns to Python for this."""
    nodes = np.empty(2 * len(queue.nodes), _NODE)
    nodes[: len(queue.nodes)] = queue.nodes
    return TiedQueue(heap.enlarged(queue.lists), queue.newest, nodes, queue.counts)


@helper
def room(queue: TiedQueue) -> int:
    """Return how many more entries fit."""
    return queue.nodes.size - queue.counts[_SIZE]


@helper
def has_entries(queue: TiedQueue) -> bool:
    """Tell whether anything is left to pop."""
    return queue.counts[_SIZE] != 0


@helper
def _hash(key: float) -> np.uint64:
    return (np.float64(key).view(np.uint64) * _GOLDEN_RATIO) >> np.uint64(64 - _HASH_BITS)


@helper
def push(queue: TiedQueue, key: float, pixel: int, source: int) -> None:
    """Add an entry."""
    place = queue.counts[_SPARE]
    if place == _NO_NODE:
        place = queue.counts[_NEVER_USED]
        queue.counts[_NEVER_USED] += 1
    else:
        queue.counts[_SPARE] = queue.nodes[np.uint64(place)]["next"]
    queue.counts[_SIZE] += 1
    node, newest = queue.nodes[np.uint64(place)], queue.newest[_hash(key)]
    node["pixel"], node["source"], node["next"] = pixel, source, _NO_NODE
    if newest["key"] == key:
        queue.nodes[np.uint64(newest["last"])]["next"] = place
    else:
        heap.push(queue.lists, key, place, 0)
    newest["key"], newest["last"] = key, place


@helper
def pop(queue: TiedQueue) -> tuple[int, int]:
    """Remove the oldest entry of least key, and return its pixel and source."""
    first_list = queue.lists.entries[0]
    place = first_list["pixel"]
    node = queue.nodes[np.uint64(place)]
    if node["next"] != _NO_NODE:
        first_list["pixel"] = node["next"]
    else:
        newest = queue.newest[_hash(heap.pop(queue.lists)[0])]
        if newest["last"] == place:
            newest["key"] = np.nan
    node["next"], queue.counts[_SPARE] = queue.counts[_SPARE], place
    queue.counts[_SIZE] -= 1
    return node["pixel"], node["source"]
