"""A gradient vector field on a stack, and the flooding sequence that it has."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from floodmorse.complexes.arrays import comparable
from floodmorse.complexes.complex import space_of
from floodmorse.complexes.incidence import Incidence, both_incident, dimensions, end_entry, first_entry
from floodmorse.complexes.simplices import SimplexSpace
from floodmorse.complexes.space import Space
from floodmorse.complexes.stack import Stack, filtration_of
from floodmorse.morse.matching import CRITICAL, PAIRED, UNUSED, as_steps, partner
from floodmorse.runtime.compiled import helper, kernel
from floodmorse.runtime.sorting import sort_by_rank, stable_order
from floodmorse.runtime.threads import Result, cached_property, count_shares, in_turns, over_spans

# In the search for an order, a step is not yet met, on the path that is being followed, or in the order.
_NEW, _ON_PATH, _PLACED = 0, 1, 2
_NO_STEP = -1


class Ages(NamedTuple):
    """The critical cells of one dimension, from the oldest on."""

    order: np.ndarray  #: their places in the list by id
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Gradient:
    """A gradient vector field on a stack: what equivalent sequences have in common."""

    stack: Stack
    match: np.ndarray  #: by cell id, as `matching` describes
    workers: int

    @property
    def space(self) -> Space:
        """The numbering of the cells."""
        return space_of(self.stack.complex)

    @property
    def K(self) -> Incidence:
        """How the cells fit together."""
        return self.space.incidence

    @property
    def dimension(self) -> int:
        """The dimension of the complex, or of the image."""
        return self.stack.complex.dimension if isinstance(self.space, SimplexSpace) else self.space.dimension

    def values(self, ids: np.ndarray) -> np.ndarray:
        """Return the stack's values."""
        return filtration_of(self.stack).values(ids)

    def rising(self, ids: np.ndarray) -> np.ndarray:
        """Return ids sorted stably by value."""
        return ids[stable_order(comparable(self.values(ids)))] if ids.size else ids

    @cached_property
    def critical_by_id(self) -> list[np.ndarray]:
        """By dimension: the critical cells, in the order of their ids."""

        def find(start: int, stop: int) -> np.ndarray:
            return start + np.flatnonzero(self.match[start:stop] == CRITICAL)

        ids = np.concatenate(over_spans(find, self.match.size, self.workers))
        dimension = dimensions(self.K, ids)
        return [ids[dimension == d] for d in range(self.dimension + 1)]

    @cached_property
    def ages(self) -> list[Ages]:
        """By dimension: the order of the critical cells from the oldest on, that is by value and then by id.

        Edges of one value go by their lower end first, as the passes of a hierarchy do.
        """
        by_id = self.critical_by_id

        def sort(dimension: int) -> Ages:
            ids, values = by_id[dimension], self.values(by_id[dimension])
            if not ids.size:
                return Ages(ids, values)
            keys = [values]
            if dimension == 1:
                ends = both_incident(self.K.faces, ids)
                keys.append(np.minimum(*self.values(ends.ravel()).reshape(-1, 2).T))
            order = stable_order(*map(comparable, keys))
            return Ages(order, values[order])

        return self.by_dimension(sort, range(len(by_id)))

    @cached_property
    def critical(self) -> list[np.ndarray]:
        """By dimension: the critical cells from the oldest on."""
        return [ids[ages.order] for ids, ages in zip(self.critical_by_id, self.ages, strict=True)]

    def by_dimension(self, work: Callable[[int], Result], dimensions: Sequence[int]) -> list[Result]:
        """Do some work for each dimension, on several threads if the complex is large."""
        return in_turns(work, dimensions, count_shares(4 * self.space.size, self.workers))


def flooding_order(stack: Stack, match: np.ndarray, cells: np.ndarray, workers: int = 1) -> np.ndarray:
    """Return the steps that start with `cells`, sorted stably by value: an equivalent flooding sequence."""
    cells = sort_by_rank(cells, filtration_of(stack).levels(cells, workers))
    return as_steps(space_of(stack.complex).incidence, match, cells, workers)


def faces_first(space: Space, match: np.ndarray) -> np.ndarray:
    """Return the first cell of each step of a vector field, in an order that makes it a Morse sequence."""
    count = np.count_nonzero(match > UNUSED)
    order, path = np.empty((2, count), np.int64)
    length, met_again = _place_steps(space.incidence, match, np.zeros(space.size, np.uint8), path, order)
    if met_again != _NO_STEP:
        loop = path[np.flatnonzero(path[:length] == met_again)[0] : length]
        cells = space.cells(np.append(as_steps(space.incidence, match, loop), loop[0]))
        raise ValueError(
            f"Not a gradient: the vector field has the closed path {' -> '.join(map(str, cells))}."
        )
    return order


@helper
def _unplaced_face(K: Incidence, match: np.ndarray, state: np.ndarray, cell: int, step: int) -> int:
    """Return the first cell of a step, other than `step`, that holds a face of `cell` and is yet to come."""
    for entry in range(first_entry(K.faces, cell), end_entry(K.faces, cell)):
        face = cell + K.faces.offset[entry]
        first = partner(K.faces, face, -match[face]) if match[face] <= -PAIRED else face
        if match[face] != UNUSED and first != step and state[first] != _PLACED:
            return first
    return _NO_STEP


@kernel
def _place_steps(
    K: Incidence, match: np.ndarray, state: np.ndarray, path: np.ndarray, order: np.ndarray
) -> tuple[int, int]:
    """Put each step in `order` after the steps that hold its faces, by a depth-first search.

    Return the length of `path` and the step at which it closes on itself, or `_NO_STEP` if it never does.
    """
    placed = 0
    for start in range(match.size):
        if match[start] <= UNUSED or state[start] == _PLACED:
            continue
        path[0], state[start] = start, _ON_PATH
        depth = 1
        while depth:
            step = path[depth - 1]
            needed = _unplaced_face(K, match, state, step, step)
            if needed == _NO_STEP and match[step] >= PAIRED:
                needed = _unplaced_face(K, match, state, partner(K.cofaces, step, match[step]), step)
            if needed == _NO_STEP:
                order[placed], state[step] = step, _PLACED
                placed += 1
                depth -= 1
            elif state[needed] == _NEW:
                path[depth], state[needed] = needed, _ON_PATH
                depth += 1
            else:
                return depth, needed
    return 0, _NO_STEP
