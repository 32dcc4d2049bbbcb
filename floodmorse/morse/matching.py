"""A gradient vector field as one small integer per cell.

``match[cell]`` is `UNUSED` for a cell outside the sequence and `CRITICAL` for a critical cell. A cell that
is paired with its coface in slot k holds ``k + 2``, and one paired with its face in slot k holds
``-(k + 2)``. So a change of sign swaps faces and cofaces, and one kernel serves a construction and its dual.
"""

import numpy as np

from floodmorse.complexes.incidence import Adjacency, Incidence, end_entry, first_entry
from floodmorse.runtime.compiled import helper, kernel
from floodmorse.runtime.threads import over_spans

UNUSED, CRITICAL, PAIRED = 0, 1, 2

#: The sign of the code of a cell that is paired with a coface, and with a face.
TO_COFACE, TO_FACE = 1, -1

#: The columns of an array of steps. A critical cell stands as a face, with `NO_COFACE` beside it.
FACE, COFACE = 0, 1
NO_COFACE = -1


def is_critical(steps: np.ndarray) -> np.ndarray:
    """Tell, for each step, whether it is a critical cell and not a pair."""
    return steps[:, COFACE] == NO_COFACE


@helper
def partner(side: Adjacency, cell: int, code: int) -> int:
    """Return the cell in the slot that a positive code stands for."""
    return cell + side.offset[np.uint64(first_entry(side, cell) + code - PAIRED)]


@helper
def face_entry(K: Incidence, face: int, coface: int) -> int:
    """Return the entry under which a coface lists a face, or -1 if it is not one."""
    for entry in range(first_entry(K.faces, coface), end_entry(K.faces, coface)):
        if coface + K.faces.offset[entry] == face:
            return entry
    return -1


@helper
def pair(side: Adjacency, sign: int, match: np.ndarray, cell: int, entry: int) -> None:
    """Pair a cell with the one at an entry of its cofaces (sign `TO_COFACE`) or faces (`TO_FACE`)."""
    match[np.uint64(cell)] = sign * (entry - first_entry(side, cell) + PAIRED)
    match[np.uint64(cell + side.offset[np.uint64(entry)])] = -sign * (side.back[np.uint64(entry)] + PAIRED)


def as_steps(K: Incidence, match: np.ndarray, cells: np.ndarray, workers: int = 1) -> np.ndarray:
    """Return the (n, 2) steps that start with these cells."""
    steps = np.empty((len(cells), 2), np.int64)
    over_spans(lambda a, b: _as_steps(K.cofaces, match, cells[a:b], steps[a:b]), len(cells), workers)
    return steps


@kernel
def _as_steps(cofaces: Adjacency, match: np.ndarray, cells: np.ndarray, steps: np.ndarray) -> None:
    for i in range(cells.size):
        cell = cells[i]
        steps[i, FACE] = cell
        steps[i, COFACE] = NO_COFACE if match[cell] == CRITICAL else partner(cofaces, cell, match[cell])
