"""Scheme 1: empty a cosimplicial complex S by contractions, and so build a Morse sequence on it.

Here S is a band of sections. A cell's boundary holds only faces of its own section, so sections never
meet, and one run on the band is a run on each of them. That lets a run go through memory in order, not in
the order of the values. Every pair that is free from the start is taken before any critical cell, and every
pair that a critical cell frees is taken before the next, so the scheme's rule holds in each section.

Each cell is removed once and queued at most twice: the time is linear in the cells and their incidences.
"""

from typing import NamedTuple

import numpy as np

from floodmorse.complexes.incidence import Incidence, dimension_of, end_entry, first_entry
from floodmorse.morse.matching import CRITICAL, PAIRED, UNUSED, pair
from floodmorse.runtime.compiled import as_int, helper, kernel, lowest_bit, several


class Scheme(NamedTuple):
    """The contractions that a scheme may use."""

    increasing: bool  #: coreductions and coperforations, which extend the sequence's left part
    decreasing: bool  #: reductions and perforations, which extend its right part


SCHEMES = {"maximal": Scheme(True, False), "minimal": Scheme(False, True), "minmax": Scheme(True, True)}

_ONLY_COREDUCTIONS, _ONLY_PAIRS = -2, -1  # the tasks of the opening sweeps
_STRETCH = 32  # cells that a sweep skips at once
_TIDY = 1 << 12  # a queue moves back to the start of its array after this many cells, to touch little memory


class Remaining(NamedTuple):
    """What is left of S, by cell id. Threads share these arrays, and each writes only to its own band."""

    band: np.ndarray  #: 0 once the cell is removed
    boundary: np.ndarray  #: its faces in S, as bits
    coboundary: np.ndarray  #: the number of its cofaces in S; empty unless the scheme is decreasing
    match: np.ndarray  #: the gradient so far. A vertex that has an entry beforehand waits for that edge.


class Choices(NamedTuple):
    """How to choose where the scheme leaves it open."""

    preferred: np.ndarray  #: cells to make critical before the others of their dimension
    order: np.ndarray  #: the order in which to try cells; empty for the order of their ids
    shuffle: int  #: 0 takes free pairs first in, first out; any other number seeds a random order


class _Queue(NamedTuple):
    cells: np.ndarray
    ends: np.ndarray  #: the head and the tail


class _Run(NamedTuple):
    scheme: Scheme
    band: int
    shuffle: int
    one_face: _Queue  #: cells that were left with one face in S
    one_coface: _Queue
    log: _Queue  #: each step's first cell: L up to the head, and R from the tail. Empty to keep none.


def _queue(size: int, tail: int = 0) -> _Queue:
    ends = np.zeros(24, np.int64)[8:10]  # on a cache line that no other thread writes
    ends[1] = tail
    return _Queue(np.empty(size, np.int64), ends)


def sequence(
    K: Incidence, S: Remaining, band: int, scheme: Scheme, choices: Choices, log: bool
) -> np.ndarray:
    """Empty one band of S. With `log`, return the first cell of each step of L and R, concatenated."""
    size = _count(S.band, band)
    queues = [_queue(size * used + 2) for used in scheme]
    run = _Run(scheme, band, choices.shuffle, queues[0], queues[1], _queue(size * log, tail=size * log))

    # Coreductions go before reductions. Mixing the two on a plateau leaves several times the critical cells.
    if scheme.increasing:
        _sweep(K, S, run, choices.order, _ONLY_COREDUCTIONS)
    if scheme.decreasing:
        _sweep(K, S, run, choices.order, _ONLY_PAIRS)
    # In this order a cell has no face left in S when its turn comes; in the reverse order, no coface.
    rising = range(K.dimension.max(initial=0) + 1)
    for dimension in rising if scheme.increasing else reversed(rising):
        if choices.preferred.size:
            _sweep(K, S, run, choices.preferred, dimension)
        _sweep(K, S, run, choices.order, dimension)

    left, right = run.log.ends
    return np.concatenate([run.log.cells[:left], run.log.cells[right:]])


@kernel
def _sweep(K: Incidence, S: Remaining, run: _Run, cells: np.ndarray, task: int) -> None:
    """Go through the cells that are still in S, and take every pair that each sets off.

    A `task` of 0 or more is a dimension: the cells that have it are made critical.
    """
    count = cells.size or S.band.size
    for first in range(0, count, _STRETCH):
        if cells.size or _has_any(S.band, first, run.band):
            for i in range(first, min(first + _STRETCH, count)):
                cell = cells[i] if cells.size else i
                if S.band[np.uint64(cell)] == run.band:
                    _visit(K, S, run, cell, task)


@helper
def _visit(K: Incidence, S: Remaining, run: _Run, cell: int, task: int) -> None:
    if task == _ONLY_COREDUCTIONS:
        _push(run.one_face, cell, _has_one_face(S, cell))
    elif task == _ONLY_PAIRS:
        _push(run.one_coface, cell, _has_one_coface(S, cell))
    elif task == dimension_of(K, cell):
        _make_critical(K, S, run, cell)

    while not (_is_empty(run.one_face) and (task == _ONLY_COREDUCTIONS or _is_empty(run.one_coface))):
        if _is_empty(run.one_face):
            _reduction(K, S, run, _pop(run.one_coface, run.shuffle))
        else:
            _coreduction(K, S, run, _pop(run.one_face, run.shuffle))
    _clear(run.one_face)
    _clear(run.one_coface)


@helper
def _has_any(bands: np.ndarray, first: int, band: int) -> bool:
    """Tell, with a few vector instructions, whether a whole stretch may hold a cell of a band."""
    if first + _STRETCH > bands.size:
        return True
    found = False
    for i in range(_STRETCH):
        found |= bands[np.uint64(first + i)] == np.uint8(band)
    return found


@helper
def _coreduction(K: Incidence, S: Remaining, run: _Run, coface: int) -> None:
    """Remove a cell with its only face, if it still has one, and that face is not waiting for another."""
    if not _has_one_face(S, coface):
        return
    entry = first_entry(K.faces, coface) + lowest_bit(S.boundary[np.uint64(coface)])
    face = coface + K.faces.offset[np.uint64(entry)]
    planned = S.match[np.uint64(face)]
    if planned == UNUSED or planned == K.faces.back[np.uint64(entry)] + PAIRED:
        pair(K.faces, -1, S.match, coface, entry)
        _append_left(run.log, face)
        S.boundary[np.uint64(coface)] = 0
        _remove(K, S, run, face)
        _remove(K, S, run, coface)


@helper
def _reduction(K: Incidence, S: Remaining, run: _Run, face: int) -> None:
    """Remove a cell with its only coface, if it still has one."""
    if not _has_one_coface(S, face):
        return
    entry = first_entry(K.cofaces, face)
    while not _is_in_coboundary(K, S, face, entry):
        entry += 1
    pair(K.cofaces, 1, S.match, face, entry)
    _prepend_right(run.log, face)
    _remove(K, S, run, face + K.cofaces.offset[np.uint64(entry)])
    _remove(K, S, run, face)


@helper
def _make_critical(K: Incidence, S: Remaining, run: _Run, cell: int) -> None:
    """Make a coperforation if the scheme has them, and else a perforation."""
    S.match[cell] = CRITICAL
    if run.scheme.increasing:
        _append_left(run.log, cell)
    else:
        _prepend_right(run.log, cell)
    _remove(K, S, run, cell)


@helper
def _remove(K: Incidence, S: Remaining, run: _Run, cell: int) -> None:
    """Take a cell out of S, and queue the cells that it leaves with one face or one coface."""
    if run.scheme.increasing:
        for entry in range(first_entry(K.cofaces, cell), end_entry(K.cofaces, cell)):
            if _is_in_coboundary(K, S, cell, entry):
                coface = cell + K.cofaces.offset[np.uint64(entry)]
                S.boundary[np.uint64(coface)] ^= 1 << K.cofaces.back[np.uint64(entry)]
                _push(run.one_face, coface, _has_one_face(S, coface))
    if run.scheme.decreasing:
        first, left = first_entry(K.faces, cell), as_int(S.boundary[np.uint64(cell)])
        while left:
            face = cell + K.faces.offset[np.uint64(first + lowest_bit(left))]
            S.coboundary[np.uint64(face)] -= 1
            _push(run.one_coface, face, _has_one_coface(S, face))
            left &= left - 1
        S.coboundary[np.uint64(cell)] = 0
    S.band[np.uint64(cell)] = S.boundary[np.uint64(cell)] = 0


@helper
def _has_one_coface(S: Remaining, cell: int) -> bool:
    return S.coboundary[np.uint64(cell)] == 1


@helper
def _has_one_face(S: Remaining, cell: int) -> bool:
    faces = as_int(S.boundary[np.uint64(cell)])
    return (faces != 0) & (not several(faces))


@helper
def _is_in_coboundary(K: Incidence, S: Remaining, cell: int, entry: int) -> bool:
    coface = cell + K.cofaces.offset[np.uint64(entry)]
    return coface >= 0 and S.boundary[np.uint64(coface)] >> K.cofaces.back[np.uint64(entry)] & 1 != 0


@helper
def _append_left(log: _Queue, cell: int) -> None:
    if log.cells.size:
        log.cells[log.ends[0]] = cell
        log.ends[0] += 1


@helper
def _prepend_right(log: _Queue, cell: int) -> None:
    if log.cells.size:
        log.ends[1] -= 1
        log.cells[log.ends[1]] = cell


@helper
def _push(queue: _Queue, cell: int, wanted: bool) -> None:
    tail = queue.ends[1]
    queue.cells[np.uint64(tail)] = cell  # writing in any case saves a branch that cannot be predicted
    queue.ends[1] = tail + wanted


@helper
def _pop(queue: _Queue, shuffle: int) -> int:
    head, tail = queue.ends[0], queue.ends[1]
    cell = queue.cells[np.uint64(head)]
    if shuffle:  # the draw is a hash of the queue, so it does not depend on the bands
        mixed = ((cell + 31 * (tail - head)) % 2147483647 + 1) * shuffle % 2147483647
        other = head + mixed * mixed % 2147483629 % (tail - head)
        cell, queue.cells[other] = queue.cells[other], cell
    head += 1
    if head >= _TIDY and 2 * head >= tail:
        for i in range(tail - head):
            queue.cells[i] = queue.cells[head + i]
        queue.ends[1], head = tail - head, 0
    queue.ends[0] = head
    return cell


@helper
def _is_empty(queue: _Queue) -> bool:
    return queue.ends[0] == queue.ends[1]


@helper
def _clear(queue: _Queue) -> None:
    queue.ends[0] = queue.ends[1] = 0


@kernel
def _count(bands: np.ndarray, band: int) -> int:
    count = 0
    for i in range(bands.size):
        count += bands[i] == band
    return count


@kernel
def count_cofaces(K: Incidence, S: Remaining, band: int) -> None:
    """Fill in the coboundary of one band."""
    for cell in range(S.band.size):
        if S.band[cell] == band:
            first, left = first_entry(K.faces, cell), as_int(S.boundary[cell])
            while left:
                S.coboundary[np.uint64(cell + K.faces.offset[np.uint64(first + lowest_bit(left))])] += 1
                left &= left - 1
