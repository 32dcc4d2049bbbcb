"""Tell whether a scheme could have built a given flooding sequence.

At any moment of Scheme 1, what is left of a section is a stretch of steps i to j of the finished sequence.
Two tables say whether such a stretch has a coreduction or a reduction, so nothing is replayed.
"""

import numpy as np

from floodmorse.complexes.incidence import Adjacency, end_entry, first_entry
from floodmorse.complexes.space import Space
from floodmorse.morse.matching import NO_COFACE, is_critical
from floodmorse.morse.schemes.scheme import Scheme
from floodmorse.runtime.compiled import find, helper, kernel


def follows(space: Space, steps: np.ndarray, levels: np.ndarray, scheme: Scheme) -> bool:
    """Tell whether every critical cell is taken at a moment when the scheme has no pair left."""
    count, critical = len(steps), is_critical(steps)
    if not count:
        return True
    # Steps i to j have a coreduction if coreducible[i] <= j, and a reduction if reducible[j] >= i.
    coreducible = _earliest_free(space.incidence.faces, space.size, steps, levels)
    backwards = _earliest_free(space.incidence.cofaces, space.size, steps[::-1].copy(), levels[::-1])
    reducible = count - 1 - backwards[::-1]
    if not scheme.decreasing:
        return bool((coreducible[critical] == count).all())
    if not scheme.increasing:
        return bool((reducible[critical] < 0).all())
    return _can_interleave(critical, _section_starts(levels), coreducible, reducible)


def _section_starts(levels: np.ndarray) -> np.ndarray:
    """Return the first step of each section, and then the number of steps."""
    return np.flatnonzero(np.concatenate([[True], levels[1:] != levels[:-1], [True]]))


def _earliest_free(side: Adjacency, size: int, steps: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """For each step i, find the first step that has a cell with exactly one face among the steps from i on.

    Only faces in the cell's own section count. Where there is no such step, give the number of steps.
    """
    step_of = np.full(size + 1, -1)
    step_of[steps] = np.arange(len(steps))[:, None]  # NO_COFACE lands in the spare last place
    earliest = np.full(len(steps), len(steps))
    _fill_earliest(side, steps, step_of, _section_starts(levels), np.arange(len(steps) + 1), earliest)
    return earliest


@kernel
def _fill_earliest(
    side: Adjacency,
    steps: np.ndarray,
    step_of: np.ndarray,
    starts: np.ndarray,
    next_unfilled: np.ndarray,
    earliest: np.ndarray,
) -> None:
    """Write each step into the free places of `earliest` at which one of its cells has one face.

    A cell has one face from when its last face but one is removed until its last is. `next_unfilled` is a
    union-find forest that skips the places that are written already.
    """
    for section in range(starts.size - 1):
        for step in range(starts[section], starts[section + 1]):
            for cell in steps[step]:
                if cell == NO_COFACE:
                    continue
                last = last_but_one = starts[section] - 1
                for entry in range(first_entry(side, cell), end_entry(side, cell)):
                    face = cell + side.offset[entry]
                    removed = step_of[face] if face >= 0 else -1
                    last_but_one = max(last_but_one, min(last, removed))
                    last = max(last, removed)
                i = find(next_unfilled, last_but_one + 1)
                while i <= last:
                    earliest[i], next_unfilled[i] = step, i + 1
                    i = find(next_unfilled, i)


@helper
def _trim_pairs(critical: np.ndarray, i: int, j: int) -> tuple[int, int]:
    """Shorten the stretch of steps i to j until it has a critical cell at either end, or is empty."""
    while i <= j and not critical[i]:
        i += 1
    while i <= j and not critical[j]:
        j -= 1
    return i, j


@kernel
def _can_interleave(
    critical: np.ndarray, starts: np.ndarray, coreducible: np.ndarray, reducible: np.ndarray
) -> bool:
    """Tell whether each section can be emptied from both ends, by a critical cell only if no pair is free.

    The search is greedy, which is safe because progress at one end never blocks the other.
    """
    for section in range(starts.size - 1):
        i, j = _trim_pairs(critical, starts[section], starts[section + 1] - 1)
        next_i = i
        while i <= j:
            if coreducible[i] <= j or reducible[j] >= i:
                return False
            next_i, _ = _trim_pairs(critical, max(next_i, i + 1), j)
            if next_i > j or coreducible[next_i] > j:
                i = next_i
            else:
                _, j = _trim_pairs(critical, i, j - 1)
    return True
