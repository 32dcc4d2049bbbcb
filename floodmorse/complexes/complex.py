"""Complexes as sets of cells, with the operations that the paper defines on them."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.complexes.incidence import Adjacency, dimensions, incident
from floodmorse.complexes.simplices import MAX_CELLS, SimplexSpace
from floodmorse.complexes.space import MISSING, Cell, Space
from floodmorse.runtime.errors import ArgumentError, argument
from floodmorse.runtime.threads import cached_property

#: Cells are turned into Python objects this many at a time.
BATCH = 1 << 14


class Complex:
    """A locally closed set of cells: it holds every cell that lies between two of its own.

    This is the type of an image's complex, and the base of `SimplicialComplex` and `CosimplicialComplex`.
    A complex never changes. It has ``len``, ``in``, ``==`` and ``<=`` as a set of cells does, iterates by
    rising dimension, and ``K - L`` is the cosimplicial complex of the cells of K that are not in L.

    A cell is the sorted tuple of its vertices. As an argument it may be any collection of them, such as
    the string ``"bde"``. The vertices of an image are its flat C-order indices.
    """

    _space: Space
    _subset: np.ndarray | None  # by id, which cells of the space belong to it; None if all do

    def __init__(self) -> None:
        raise TypeError("Build a SimplicialComplex or a CosimplicialComplex, or use Stack.from_image.")

    @cached_property
    def _members(self) -> np.ndarray:
        return self._space.members() if self._subset is None else self._subset

    @property
    def _ids(self) -> np.ndarray:
        ids = np.flatnonzero(self._members)
        return ids[np.argsort(dimensions(self._space.incidence, ids), kind="stable")]

    def ids(self, cells: Iterable[Any] | None = None) -> np.ndarray:
        """Convert cells to the ids that arrays such as `MorseSequence.steps` hold.

        Parameters
        ----------
        cells : iterable of cells, optional
            By default all of them, in the order of iteration.

        Returns
        -------
        ndarray of int64
            The ids. They mean something only to this complex and to those derived from it.
        """
        if cells is None:
            return self._ids
        cells = cells if isinstance(cells, Complex) else list(cells)
        ids = find_ids(self, cells)
        missing = np.flatnonzero(ids == MISSING)
        if missing.size:
            raise ValueError(f"{list(cells)[missing[0]]!r} is not a cell of this complex.")
        return ids

    def cells(self, ids: ArrayLike) -> list[Cell]:
        """Convert ids to cells.

        Parameters
        ----------
        ids : int or array_like of int
            Ids of cells of this complex.

        Returns
        -------
        list of tuple
            The sorted vertices of each.
        """
        flat = np.ravel(ids)
        if flat.size and flat.dtype.kind not in "iu":
            raise ArgumentError(f"{argument('ids')} must be integers, not {flat.dtype}.")
        flat = flat.astype(np.int64)
        unknown = flat[~has_ids(self, flat)]
        if unknown.size:
            raise ValueError(f"{unknown[0]} is not the id of a cell of this complex.")
        return self._space.cells(flat)

    def __len__(self) -> int:
        return int(np.count_nonzero(self._members))

    def __iter__(self) -> Iterator[Cell]:
        ids = self._ids
        for first in range(0, len(ids), BATCH):
            yield from self._space.cells(ids[first : first + BATCH])

    def __contains__(self, cell: Any) -> bool:
        return bool(find_ids(self, [cell])[0] != MISSING)

    def __le__(self, other: "Complex") -> bool:
        if not isinstance(other, Complex):
            return NotImplemented
        return bool((find_ids(other, self) != MISSING).all())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Complex):
            return NotImplemented
        return len(self) == len(other) and self <= other

    def __sub__(self, other: "Complex") -> "Complex":
        if not isinstance(other, Complex):
            return NotImplemented
        shared = find_ids(self, other)
        members = members_without(self, shared[shared != MISSING])
        return make_complex(self._space, check_locally_closed(self._space, members))

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {len(self):,} cells, by dimension {self.f_vector}>"

    @cached_property
    def f_vector(self) -> tuple[int, ...]:
        """The number of cells of each dimension."""
        dimension_by_kind = self._space.incidence.dimension
        if not dimension_by_kind.size:
            return ()
        count_by_kind = self._members.reshape(-1, len(dimension_by_kind)).sum(axis=0)
        counts = np.bincount(dimension_by_kind, weights=count_by_kind).astype(int)
        return tuple(np.trim_zeros(counts, "b").tolist())

    @property
    def dimension(self) -> int:
        """The greatest dimension of a cell; -1 if there is none."""
        return len(self.f_vector) - 1

    @property
    def vertices(self) -> list[Any]:
        """The vertices, in rising order."""
        return self._space.vertex_names(np.flatnonzero(self._members[self._space.vertex_ids]))

    @property
    def is_closed(self) -> bool:
        """Whether the complex holds every face of its cells, as a simplicial complex does."""
        return _is_closed(self._space, self._subset)

    def is_open_in(self, other: "Complex") -> bool:
        """Tell whether this is a subset of `other` that holds every coface that its cells have there."""
        ids = find_ids(other, self)
        if (ids == MISSING).any():
            return False
        _, cofaces = incident(other._space.incidence.cofaces, ids, other._members)
        return bool(mark_ids(other._space, ids)[cofaces].all())

    def closure(self) -> "Complex":
        """Return the smallest closed complex that holds this one: S with a line above, in the paper."""
        return make_complex(self._space, _closure(self._space, self._members))

    def mouth(self) -> "Complex":
        """Return the part of the closure that lies outside this complex: S with a line below."""
        return make_complex(self._space, _mouth(self._space, self._members))

    def _incident_cells(self, side: Adjacency, cell: Any) -> list[Cell]:
        _, others = incident(side, self.ids([cell]), self._members)
        return sorted(self._space.cells(others))

    def boundary(self, cell: Any) -> list[Cell]:
        """Return the faces, one dimension down, that a cell has in this complex."""
        return self._incident_cells(self._space.incidence.faces, cell)

    def coboundary(self, cell: Any) -> list[Cell]:
        """Return the cofaces, one dimension up, that a cell has in this complex."""
        return self._incident_cells(self._space.incidence.cofaces, cell)

    def _cells_without(self, side: Adjacency) -> list[Cell]:
        """Return the cells that have no face in this complex, or no coface, as `side` says."""
        ids = self._ids
        owners, _ = incident(side, ids, self._members)
        return self._space.cells(np.delete(ids, owners))

    def facets(self) -> list[Cell]:
        """Return the cells whose coboundary is empty."""
        return self._cells_without(self._space.incidence.cofaces)

    def cofacets(self) -> list[Cell]:
        """Return the cells whose boundary is empty."""
        return self._cells_without(self._space.incidence.faces)

    def _contraction(self, name: str, side: str, cell: Any, *partner: Any) -> "Complex":
        """Remove a cell, and its partner if it has one.

        The cell's `side`, "boundary" or "coboundary", must hold the partner and nothing else.
        """
        ids = self.ids([cell, *partner])
        own, *wanted = self._space.cells(ids)
        found = self.boundary(own) if side == "boundary" else self.coboundary(own)
        if found != wanted:
            raise ValueError(f"Not a {name}: the {side} of {own} is {found}, and would have to be {wanted}.")
        return make_complex(self._space, members_without(self, ids))

    def reduction(self, face: Any, coface: Any) -> "Complex":
        """Return the complex without a cell and its only coface. On a closed complex this is a collapse."""
        return self._contraction("reduction", "coboundary", face, coface)

    def perforation(self, cell: Any) -> "Complex":
        """Return the complex without a cell that has no coface."""
        return self._contraction("perforation", "coboundary", cell)

    def coreduction(self, face: Any, coface: Any) -> "Complex":
        """Return the complex without a cell and its only face. This is an expansion of the mouth."""
        return self._contraction("coreduction", "boundary", coface, face)

    def coperforation(self, cell: Any) -> "Complex":
        """Return the complex without a cell that has no face. This is a filling of the mouth."""
        return self._contraction("coperforation", "boundary", cell)


class CosimplicialComplex(Complex):
    """A set of simplices that holds every simplex between two of its own.

    Equivalently, it is the difference ``K - L`` of two simplicial complexes. See `Complex` for the methods.

    Parameters
    ----------
    cells : iterable of collections of vertices
        Every simplex of the complex. Vertices are any sortable, hashable labels.
    max_cells : int, optional
        The limit on the closure, as in `SimplicialComplex`.

    Examples
    --------
    >>> S = CosimplicialComplex(["d", "e", "de", "cd"])
    >>> list(S.mouth()), S.boundary("cd")
    ([('c',)], [('d',)])
    """

    def __init__(self, cells: Iterable[Any], *, max_cells: int = MAX_CELLS) -> None:
        self._space = space = SimplexSpace(cells, max_cells)
        self._subset = check_locally_closed(space, mark_ids(self._space, space.given))


class SimplicialComplex(CosimplicialComplex):
    """Some simplices and all their faces, in any dimension. See `Complex` for the methods.

    Parameters
    ----------
    facets : iterable of collections of vertices, or (n, k) array of int
        The facets, of equal size or not, or a mesh's index array. Vertices are any sortable, hashable labels.
    max_cells : int, optional
        Refuse, before building anything, facets that have more faces than this between them. A facet of
        k vertices counts for ``2**k - 1``, whatever it shares with others. The default is 30 million.

    Examples
    --------
    >>> K = SimplicialComplex(["ab", "bc", "cd", "bde"])
    >>> K.f_vector, K.coboundary("bd")
    ((5, 6, 1), [('b', 'd', 'e')])
    """

    def __init__(self, facets: Iterable[Any], *, max_cells: int = MAX_CELLS) -> None:
        self._space, self._subset = SimplexSpace(facets, max_cells), None


def is_cosimplicial(cells: Iterable[Any]) -> bool:
    """Tell whether a set of simplices holds every simplex that lies between two of its own.

    Parameters
    ----------
    cells : iterable of collections of vertices
        The simplices.

    Returns
    -------
    bool
        Whether `CosimplicialComplex` accepts them.

    Examples
    --------
    >>> is_cosimplicial(["a", "ab"]), is_cosimplicial(["a", "abc"])
    (True, False)
    """
    space = SimplexSpace(cells, MAX_CELLS)
    return _find_gap(space, mark_ids(space, space.given)) is None


# What other modules need of a complex. These are functions, so that the classes show only what users need.


def make_complex(space: Space, members: np.ndarray | None = None) -> Complex:
    """Return the complex, of the most specific class, of `members` that are known to be locally closed."""
    kind: type[Complex] = Complex
    if isinstance(space, SimplexSpace):
        kind = SimplicialComplex if _is_closed(space, members) else CosimplicialComplex
    K = object.__new__(kind)  # the constructors would read and check the cells again
    K._space, K._subset = space, members
    return K


def space_of(K: Complex) -> Space:
    """Return the numbering of cells that K shares with the complexes derived from it."""
    return K._space


def members_of(K: Complex) -> np.ndarray:
    """Return, by id, which cells of its space K has."""
    return K._members


def subset_of(K: Complex) -> np.ndarray | None:
    """Return `members_of`, or None if K is its whole space, so that an image needs no array by cell."""
    return K._subset


def members_without(K: Complex, ids: np.ndarray) -> np.ndarray:
    """Return, by id, which cells K has besides `ids`."""
    return K._members & ~mark_ids(K._space, ids)


def has_ids(K: Complex, ids: np.ndarray) -> np.ndarray:
    """Tell, for each of any integers, whether it is the id of a cell of K."""
    known = (ids >= 0) & (ids < K._space.size)
    known[known] = K._members[ids[known]]
    return known


def find_ids(K: Complex, cells: Iterable[Any]) -> np.ndarray:
    """Return the id of each cell, or `MISSING` for one that is not in K."""
    ids = cells._ids if isinstance(cells, Complex) and cells._space is K._space else K._space.ids(cells)
    return np.where(has_ids(K, ids), ids, MISSING)


def mark_ids(space: Space, ids: np.ndarray) -> np.ndarray:
    """Return a boolean array by id that is true at `ids`."""
    members = np.zeros(space.size, bool)
    members[ids] = True
    return members


def _closure(space: Space, members: np.ndarray) -> np.ndarray:
    closure, front = members.copy(), np.flatnonzero(members)
    while front.size:
        _, faces = incident(space.incidence.faces, front)
        front = np.unique(faces[~closure[faces]])
        closure[front] = True
    return closure


def _mouth(space: Space, members: np.ndarray) -> np.ndarray:
    return _closure(space, members) & ~members


def _is_closed(space: Space, members: np.ndarray | None) -> bool:
    return members is None or not _mouth(space, members).any()


def _find_gap(space: Space, members: np.ndarray) -> list[Cell] | None:
    """Return a member, and a coface of it that is missing though it lies under another member, or None."""
    mouth = np.flatnonzero(_mouth(space, members))
    owner, faces = incident(space.incidence.faces, mouth, members)
    return space.cells(np.array([faces[0], mouth[owner[0]]])) if faces.size else None


def check_locally_closed(space: Space, members: np.ndarray) -> np.ndarray:
    """Return `members` if they make a cosimplicial complex."""
    if gap := _find_gap(space, members):
        member, missing = gap
        raise ValueError(
            f"Not a cosimplicial complex: it has {member} and a cell that contains {missing}, "
            f"so it must have {missing} too."
        )
    return members
