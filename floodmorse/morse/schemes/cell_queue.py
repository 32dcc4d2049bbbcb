"""The queues of cells that Scheme 1 may be able to pair: first in, first out, or in a seeded random order."""

from typing import NamedTuple

import numpy as np

from floodmorse.runtime.compiled import helper

_HEAD, _TAIL = 0, 1

#: After this many cells a queue moves back to the start of its array, so that it touches little memory.
_MOVE_AFTER = 1 << 12

_PRIME, _OTHER_PRIME = 2147483647, 2147483629  # under 2**31, so that a product of two remainders fits
_INTEGERS_PER_CACHE_LINE = 8


class CellQueue(NamedTuple):
    """The cells that wait are ``cells[head:tail]``."""

    cells: np.ndarray
    ends: np.ndarray  #: the head and the tail


def make_ends(first: int, second: int) -> np.ndarray:
    """Return two counters on a cache line of their own, since threads that share a line slow each other."""
    padded = np.zeros(3 * _INTEGERS_PER_CACHE_LINE, np.int64)
    ends = padded[_INTEGERS_PER_CACHE_LINE : _INTEGERS_PER_CACHE_LINE + 2]
    ends[:] = first, second
    return ends


def make_queue(capacity: int) -> CellQueue:
    """Return an empty queue. It has spare places, because `push_if` also writes the cells that it refuses."""
    return CellQueue(np.empty(capacity + 2, np.int64), make_ends(0, 0))


@helper
def is_empty(queue: CellQueue) -> bool:
    """Tell whether no cell waits."""
    return queue.ends[_HEAD] == queue.ends[_TAIL]


@helper
def clear(queue: CellQueue) -> None:
    """Forget the cells that wait."""
    queue.ends[_HEAD] = queue.ends[_TAIL] = 0


@helper
def push_if(queue: CellQueue, cell: int, wanted: bool) -> None:
    """Queue a cell if it is wanted. Writing it in any case saves a branch that cannot be predicted."""
    tail = queue.ends[_TAIL]
    queue.cells[np.uint64(tail)] = cell
    queue.ends[_TAIL] = tail + wanted


@helper
def pop(queue: CellQueue, shuffle: int) -> int:
    """Remove and return the first cell, or a random one if the seed `shuffle` is not 0."""
    head, tail = queue.ends[_HEAD], queue.ends[_TAIL]
    cell = queue.cells[np.uint64(head)]
    if shuffle:
        drawn = head + _draw(cell, tail - head, shuffle)
        cell, queue.cells[drawn] = queue.cells[drawn], cell
    head += 1
    if head >= _MOVE_AFTER and 2 * head >= tail:
        for i in range(tail - head):
            queue.cells[i] = queue.cells[head + i]
        queue.ends[_TAIL] = tail - head
        head = 0
    queue.ends[_HEAD] = head
    return cell


@helper
def _draw(first_cell: int, length: int, seed: int) -> int:
    """Return a random place in a queue.

    It is a hash of the queue, not the next number of a generator, so that it is the same however the
    sections are shared among threads.
    """
    mixed = ((first_cell + 31 * length) % _PRIME + 1) * seed % _PRIME
    return mixed * mixed % _OTHER_PRIME % length
