"""Tell whether a scheme could have built a given flooding sequence.

At any moment of Scheme 1, what is left of a section is a stretch of steps i to j of the finished sequence.
Two tables say whether such a stretch has a coreduction or a reduction, so nothing is replayed.
"""

import numpy as np

from floodmorse.complexes.incidence import Adjacency, end_entry, first_entry
from floodmorse.complexes.space import Space
from floodmorse.morse.matching import NO_COFACE
from floodmorse.morse.schemes.scheme import Scheme
from floodmorse.runtime.compiled import find, helper, kernel


def follows(space: Space, steps: np.ndarray, levels: np.ndarray, scheme: Scheme) -> bool:
    """Tell whether every critical cell is taken at a moment when the scheme has no pair left."""
    count, critical = len(steps), steps[:, 1] == NO_COFACE
    if not count:
        return True
    # Steps i to j have a coreduction if coreducible[i] <= j, and a reduction if reducible[j] >= i.
    coreducible = _earliest_free(space.incidence.faces, space.size, steps, levels)
    reducible = (
        count
        - 1
        - _earliest_free(space.incidence.cofaces, space.size, steps[::-1].copy(), levels[::-1])[::-1]
    )
    if not scheme.decreasing:
        return bool((coreducible[critical] == count).all())
    if not scheme.increasing:
        return bool((reducible[critical] < 0).all())
    return _interleave(critical, _section_starts(levels), coreducible, reducible)


def _section_starts(levels: np.ndarray) -> np.ndarray:
    """Return the first step of each section, and then the number of steps."""
    return np.flatnonzero(np.concatenate([[True], levels[1:] != levels[:-1], [True]]))


def _earliest_free(side: Adjacency, size: int, steps: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """For each i: the first step with a cell that has one face left in its section when i is next."""
    time = np.full(size + 1, -1)
    time[steps] = np.arange(len(steps))[:, None]  # NO_COFACE lands in the spare last place
    earliest = np.full(len(steps), len(steps))
    _paint_free(side, steps, time, _section_starts(levels), np.arange(len(steps) + 1), earliest)
    return earliest


@kernel
def _paint_free(
    side: Adjacency,
    steps: np.ndarray,
    time: np.ndarray,
    starts: np.ndarray,
    blank: np.ndarray,
    earliest: np.ndarray,
) -> None:
    """A cell has one face from when its last but one goes until its last does. `blank` skips the done."""
    for section in range(starts.size - 1):
        for step in range(starts[section], starts[section + 1]):
            for cell in steps[step]:
                if cell == NO_COFACE:
                    continue
                last = before = starts[section] - 1
                for entry in range(first_entry(side, cell), end_entry(side, cell)):
                    gone = time[cell + side.offset[entry]] if cell + side.offset[entry] >= 0 else -1
                    last, before = max(last, gone), max(before, min(last, gone))
                i = find(blank, before + 1)
                while i <= last:
                    earliest[i], blank[i] = step, i + 1
                    i = find(blank, i)


@helper
def _past_pairs(critical: np.ndarray, i: int, j: int) -> tuple[int, int]:
    while i <= j and not critical[i]:
        i += 1
    while i <= j and not critical[j]:
        j -= 1
    return i, j


@kernel
def _interleave(
    critical: np.ndarray, starts: np.ndarray, coreducible: np.ndarray, reducible: np.ndarray
) -> bool:
    """Take critical cells from either end. Greed is safe: progress at one end never blocks the other."""
    for section in range(starts.size - 1):
        i, j = _past_pairs(critical, starts[section], starts[section + 1] - 1)
        next_i = i
        while i <= j:
            if coreducible[i] <= j or reducible[j] >= i:
                return False
            next_i = _past_pairs(critical, max(next_i, i + 1), j)[0]
            if next_i > j or coreducible[next_i] > j:
                i = next_i
            else:
                j = _past_pairs(critical, i, j - 1)[1]
    return True
