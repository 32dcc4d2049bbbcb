"""Every face of a list of simplices, numbered by dimension and then in lexicographic order."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from floodmorse.complexes.incidence import EVERY_CELL_A_KIND, make_incidence
from floodmorse.complexes.space import MISSING, Cell, Space, vertices_of
from floodmorse.runtime.checks import whole_number
from floodmorse.runtime.errors import ArgumentError, argument
from floodmorse.runtime.threads import cached_property

#: The default limit on the faces of a complex, each counted once for every given simplex that has it.
MAX_CELLS = 30_000_000

_MAX_VERTICES = 31  # a simplex's faces are the bits of one 32-bit integer


def _read_simplices(simplices: Any) -> tuple[list[Any], list[np.ndarray]]:
    """Return the sorted vertex labels, and the simplices as rows of vertex numbers, an array per size."""
    if isinstance(simplices, np.ndarray) and simplices.ndim == 2 and simplices.dtype.kind in "iu":
        unique, numbers = np.unique(simplices, return_inverse=True)
        return unique.tolist(), [numbers.reshape(simplices.shape)] if len(simplices) else []
    if isinstance(simplices, str) or not isinstance(simplices, Iterable):
        raise TypeError(f"Expected a list of simplices, such as [(0, 1, 2), (2, 3)], not {simplices!r}.")
    by_size = defaultdict(list)
    for simplex in map(vertices_of, simplices):
        by_size[len(simplex)].append(simplex)
    try:
        labels = sorted({v for group in by_size.values() for simplex in group for v in simplex})  # type: ignore[type-var]
    except TypeError as error:
        raise TypeError(f"Vertices must be hashable and sortable, such as all numbers: {error}.") from None
    if any(label != label for label in labels):  # only NaN differs from itself
        raise ValueError("A vertex is NaN. Give simplices of different sizes as lists, with no padding.")
    labels = [label.item() if isinstance(label, np.generic) else label for label in labels]
    number = {label: i for i, label in enumerate(labels)}
    return labels, [np.array([[number[v] for v in s] for s in group], np.int64) for group in by_size.values()]


def _check_size(groups: list[np.ndarray], max_cells: int) -> None:
    widest = max((rows.shape[1] for rows in groups), default=0)
    cells = sum(len(rows) * (2 ** rows.shape[1] - 1) for rows in groups)
    if cells > whole_number("max_cells", max_cells, least=0):
        count = f"{cells:,}" if widest < 60 else f"at least 2^{widest} - 1"
        raise ArgumentError(
            f"These simplices have {count} faces between them, past the limit of {max_cells:,} cells. "
            f"Take a smaller complex or a skeleton of it, or raise {argument('max_cells')} if memory allows."
        )
    if widest > _MAX_VERTICES:
        raise ValueError(
            f"A simplex has {widest:,} vertices, but {_MAX_VERTICES} is the most that one can have."
        )


def _distinct_rows(rows: np.ndarray, base: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct rows in lexicographic order, and the place of each row among them."""
    # A row's key has its entries as digits. Before the keys would overflow, their ranks replace them.
    key, bound = np.zeros(len(rows), np.int64), 1
    for column in rows.T:
        if bound * base >= 2**63:
            distinct, key = np.unique(key, return_inverse=True)
            bound = len(distinct)
        key, bound = key * base + column, bound * base
    distinct, place = np.unique(key, return_inverse=True)
    example = np.empty(len(distinct), np.int64)
    example[place] = np.arange(len(rows))
    return rows[example], place


class SimplexSpace(Space):
    """The closure of some simplices, as one array of vertex numbers per dimension."""

    vertex_shift = 0
    bits_type, slot_type = np.uint32, np.int32

    def __init__(self, simplices: Any, max_cells: int) -> None:
        self.labels, groups = _read_simplices(simplices)
        _check_size(groups, max_cells)
        given = {rows.shape[1] - 1: self._sorted(rows) for rows in groups}
        self.vertex_count = len(self.labels)
        self.dimension = max(given, default=-1)

        # From the top down, the simplices of a dimension are the faces of those above, and the given ones.
        # These lists are by dimension, and a *place* is a row of that dimension's array.
        self.rows: list[np.ndarray] = []
        face_places: list[np.ndarray] = []
        given_places: list[np.ndarray] = []
        below = np.empty((0, self.dimension + 1), np.int32)
        for d in range(self.dimension, -1, -1):
            rows, place = _distinct_rows(np.concatenate([below, given.get(d, below[:0])]), self.vertex_count)
            self.rows.insert(0, rows)
            face_places.insert(0, place[: len(below)])
            given_places.insert(0, place[len(below) :])
            # Face k lacks vertex k.
            others = np.array([np.delete(np.arange(d + 1), k) for k in range(d + 1)])
            below = rows[:, others].reshape(len(rows) * (d + 1), d)

        sizes = np.array([len(rows) for rows in self.rows], np.int64)
        self.first = np.concatenate([[0], np.cumsum(sizes)])  #: the first id of each dimension
        self.size = int(self.first[-1])
        self.given = self._ids_at(given_places)  #: the ids of the simplices that were listed
        dimension = np.repeat(np.arange(len(sizes)), sizes)
        counts, face_ids = np.where(dimension > 0, dimension + 1, 0), self._ids_at(face_places)
        offsets = face_ids - np.repeat(np.arange(self.size), counts)
        self.incidence = make_incidence(EVERY_CELL_A_KIND, dimension, counts, face_ids, offsets)

    def _sorted(self, rows: np.ndarray) -> np.ndarray:
        if rows.shape[1] == 0:
            raise ValueError("A simplex is empty. Each needs at least one vertex.")
        rows = np.sort(rows, axis=1).astype(np.int32)
        degenerate = rows[(rows[:, 1:] == rows[:, :-1]).any(axis=1)]
        if len(degenerate):
            simplex = tuple(self.labels[v] for v in degenerate[0])
            raise ValueError(f"The simplex {simplex} repeats a vertex. Remove degenerate simplices first.")
        return rows

    def _ids_at(self, places: list[np.ndarray]) -> np.ndarray:
        """Turn the places within each dimension into one array of ids."""
        return np.concatenate([np.empty(0, np.int64), *(self.first[d] + own for d, own in enumerate(places))])

    def members(self) -> np.ndarray:
        """Return, by id, which cells exist: all do."""
        return np.ones(self.size, bool)

    @cached_property
    def _number_of_label(self) -> dict[Hashable, int]:
        return {label: i for i, label in enumerate(self.labels)}

    @cached_property
    def _keys(self) -> list[np.ndarray]:
        """By dimension, a rising key for each simplex: its last face's id, and then its last vertex."""
        faces, keys = self.incidence.faces, [np.arange(self.vertex_count)]
        for d in range(1, self.dimension + 1):
            ids = np.arange(self.first[d], self.first[d + 1])
            last_face = ids + faces.offset[faces.start[ids] + d]
            keys.append(last_face * self.vertex_count + self.rows[d][:, -1])
        return keys

    def _vertex_numbers(self, cell: Any) -> Sequence[int]:
        """Return the sorted numbers of a cell's vertices, or none if one of them is unknown."""
        try:
            if isinstance(cell, str) and cell in self._number_of_label:
                return [self._number_of_label[cell]]
            return sorted(self._number_of_label[v] for v in vertices_of(cell))
        except (KeyError, TypeError):
            return []

    def ids(self, cells: Iterable[Any]) -> np.ndarray:
        """Return the id of each cell, or `MISSING`."""
        numbered = [self._vertex_numbers(cell) for cell in cells]
        sizes = np.array([len(numbers) for numbers in numbered], np.int64)
        ids = np.full(len(numbered), MISSING)
        for d in range(self.dimension + 1):
            which = np.flatnonzero(sizes == d + 1)
            rows = np.array([numbered[i] for i in which], np.int64).reshape(-1, d + 1)
            # Look up the first two vertices as an edge, that edge and the third as a triangle, and so on.
            prefix, found = rows[:, 0], np.ones(len(rows), bool)
            for k in range(1, d + 1):
                key = prefix * self.vertex_count + rows[:, k]
                place = np.minimum(np.searchsorted(self._keys[k], key), len(self._keys[k]) - 1)
                found &= self._keys[k][place] == key
                prefix = self.first[k] + place
            ids[which[found]] = prefix[found]
        return ids

    def cells(self, ids: np.ndarray) -> list[Cell]:
        """Return the cell of each id."""
        dimension = self.incidence.dimension[ids]
        cells: list[Cell] = [()] * len(ids)
        for d in np.unique(dimension):
            which = np.flatnonzero(dimension == d)
            for i, row in zip(which.tolist(), self.rows[d][ids[which] - self.first[d]].tolist(), strict=True):
                cells[i] = tuple([self.labels[number] for number in row])
        return cells

    def vertex_names(self, numbers: np.ndarray) -> list[Any]:
        """Return the labels that the vertices were given."""
        return [self.labels[number] for number in numbers.tolist()]

    def locate(self, ids: np.ndarray) -> dict[str, np.ndarray]:
        """Return the column ``cell``."""
        return {"cell": np.fromiter(self.cells(ids), object, len(ids))}
