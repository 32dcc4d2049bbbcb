"""A numbering of cells. A complex is a subset of a space, and shares it with its cuts and sections."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from floodmorse.complexes.incidence import Incidence

#: To a user, a cell is the sorted tuple of its vertices.
Cell: TypeAlias = tuple[Any, ...]

#: The id of a cell that a space does not have.
MISSING = -1


class Space(ABC):
    """Cells numbered from 0 to ``size - 1``. The id of vertex number v is ``v << vertex_shift``."""

    incidence: Incidence
    size: int
    dimension: int
    vertex_count: int
    vertex_shift: int
    bits_type: type[np.unsignedinteger]  #: has a bit for each face of a cell
    slot_type: type[np.signedinteger]  #: can count the cofaces of a cell

    @abstractmethod
    def members(self) -> np.ndarray:
        """Return, by id, which cells exist."""

    @abstractmethod
    def ids(self, cells: Iterable[Any]) -> np.ndarray:
        """Return the id of each cell, or `MISSING`."""

    @abstractmethod
    def cells(self, ids: np.ndarray) -> list[Cell]:
        """Return the cell of each id."""

    @abstractmethod
    def locate(self, ids: np.ndarray) -> dict[str, np.ndarray]:
        """Return the columns of a table that tell a user where the cells are."""

    def vertex_names(self, numbers: np.ndarray) -> list[Any]:
        """Return what users call the vertices that have these numbers."""
        return numbers.tolist()

    @property
    def vertex_ids(self) -> slice:
        """Where the vertices are in an array by id."""
        return slice(0, self.vertex_count << self.vertex_shift, 1 << self.vertex_shift)


def vertices_of(cell: Any) -> Sequence[Hashable]:
    """Read a cell as users write it: any collection of vertices, such as ``"abc"``, or one bare vertex."""
    if isinstance(cell, tuple | list):
        return cell
    if isinstance(cell, np.ndarray):
        return cell.ravel().tolist()
    return tuple(cell) if isinstance(cell, Iterable) else (cell,)
