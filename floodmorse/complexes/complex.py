"""Complexes as sets of cells, with the operations that the paper defines on them."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.complexes.incidence import Adjacency, dimensions, incident
from floodmorse.complexes.simplices import MAX_CELLS, SimplexSpace
from floodmorse.complexes.space import MISSING, Cell, Space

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
    _subset: np.ndarray | None  # by id; None for the whole space

    def __init__(self) -> None:
        raise TypeError("Build a SimplicialComplex or a CosimplicialComplex, or use Stack.from_image.")

    @staticmethod
    def _of(space: Space, members: np.ndarray | None = None) -> "Complex":
        """Wrap cells that are known to be locally closed, in the most telling class."""
        made = object.__new__(Complex)
        made._space, made._subset = space, members
        if isinstance(space, SimplexSpace):
            made.__class__ = SimplicialComplex if made.is_closed else CosimplicialComplex
        return made

    @cached_property
    def _members(self) -> np.ndarray:
        return self._space.members() if self._subset is None else self._subset

    @property
    def _ids(self) -> np.ndarray:
        ids = np.flatnonzero(self._members)
        return ids[np.argsort(dimensions(self._space.incidence, ids), kind="stable")]

    def _find(self, cells: Iterable[Any]) -> np.ndarray:
        """Return the id of each cell, or `MISSING` for one that is not in this complex."""
        shared = isinstance(cells, Complex) and cells._space is self._space
        ids = cells._ids if shared else self._space.ids(cells)  # type: ignore[attr-defined]
        return np.where(self._has(ids), ids, MISSING)

    def _has(self, ids: np.ndarray) -> np.ndarray:
        known = (ids >= 0) & (ids < self._space.size)
        known[known] = self._members[ids[known]]
        return known

    def _marked(self, ids: np.ndarray) -> np.ndarray:
        members = np.zeros(self._space.size, bool)
        members[ids] = True
        return members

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
        ids = self._find(cells)
        for i in np.flatnonzero(ids == MISSING)[:1]:
            raise ValueError(f"{list(cells)[i]!r} is not a cell of this complex.")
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
            raise TypeError(f"ids must be integers, not {flat.dtype}.")
        flat = flat.astype(np.int64)
        for wrong in flat[~self._has(flat)][:1]:
            raise ValueError(f"{wrong} is not the id of a cell of this complex.")
        return self._space.cells(flat)

    def __len__(self) -> int:
        return int(np.count_nonzero(self._members))

    def __iter__(self) -> Iterator[Cell]:
        ids = self._ids
        for first in range(0, len(ids), BATCH):
            yield from self._space.cells(ids[first : first + BATCH])

    def __contains__(self, cell: Any) -> bool:
        return bool(self._find([cell])[0] != MISSING)

    def __le__(self, other: "Complex") -> bool:
        return bool((other._find(self) != MISSING).all()) if isinstance(other, Complex) else NotImplemented

    def __eq__(self, other: object) -> bool:
        return len(self) == len(other) and self <= other if isinstance(other, Complex) else NotImplemented

    def __sub__(self, other: "Complex") -> "Complex":
        if not isinstance(other, Complex):
            return NotImplemented
        shared = self._find(other)
        return self._of(
            self._space, check_locally_closed(self._space, self._without(shared[shared != MISSING]))
        )

    def _without(self, ids: np.ndarray) -> np.ndarray:
        return self._members & ~self._marked(ids)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {len(self):,} cells, by dimension {self.f_vector}>"

    @cached_property
    def f_vector(self) -> tuple[int, ...]:
        """The number of cells of each dimension."""
        K = self._space.incidence
        by_kind = self._members.reshape(-1, max(len(K.dimension), 1)).sum(axis=0)[: len(K.dimension)]
        return tuple(np.trim_zeros(np.bincount(K.dimension, by_kind).astype(int), "b").tolist())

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
        return self._subset is None or not (_closure(self._space, self._members) & ~self._members).any()

    def is_open_in(self, other: "Complex") -> bool:
        """Tell whether this is a subset of `other` that holds every coface that its cells have there."""
        ids = other._find(self)
        if (ids == MISSING).any():
            return False
        return bool(
            other._marked(ids)[incident(other._space.incidence.cofaces, ids, other._members)[1]].all()
        )

    def closure(self) -> "Complex":
        """Return the smallest closed complex that holds this one: S with a line above, in the paper."""
        return self._of(self._space, _closure(self._space, self._members))

    def mouth(self) -> "Complex":
        """Return the part of the closure that lies outside this complex: S with a line below."""
        return self._of(self._space, _closure(self._space, self._members) & ~self._members)

    def _beside(self, side: Adjacency, cell: Any) -> list[Cell]:
        return sorted(self._space.cells(incident(side, self.ids([cell]), self._members)[1]))

    def boundary(self, cell: Any) -> list[Cell]:
        """Return the faces, one dimension down, that a cell has in this complex."""
        return self._beside(self._space.incidence.faces, cell)

    def coboundary(self, cell: Any) -> list[Cell]:
        """Return the cofaces, one dimension up, that a cell has in this complex."""
        return self._beside(self._space.incidence.cofaces, cell)

    def _extreme(self, side: Adjacency) -> list[Cell]:
        ids = self._ids
        return self._space.cells(np.delete(ids, incident(side, ids, self._members)[0]))

    def facets(self) -> list[Cell]:
        """Return the cells whose coboundary is empty."""
        return self._extreme(self._space.incidence.cofaces)

    def cofacets(self) -> list[Cell]:
        """Return the cells whose boundary is empty."""
        return self._extreme(self._space.incidence.faces)

    def _contraction(self, name: str, side: str, cell: Any, *partner: Any) -> "Complex":
        """Remove a cell, and its partner if it has one, provided that the partner is all of its `side`."""
        ids = self.ids([cell, *partner])
        own, *wanted = self._space.cells(ids)
        if (found := getattr(self, side)(own)) != wanted:
            raise ValueError(f"Not a {name}: the {side} of {own} is {found}, and would have to be {wanted}.")
        return self._of(self._space, self._without(ids))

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
        self._subset = check_locally_closed(space, self._marked(space.given))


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
    return _gap(space, np.isin(np.arange(space.size), space.given)) is None


def _closure(space: Space, members: np.ndarray) -> np.ndarray:
    closure, front = members.copy(), np.flatnonzero(members)
    while front.size:
        faces = incident(space.incidence.faces, front)[1]
        front = np.unique(faces[~closure[faces]])
        closure[front] = True
    return closure


def _gap(space: Space, members: np.ndarray) -> list[Cell] | None:
    """Find a member, and a coface of it that is no member but lies under one."""
    mouth = np.flatnonzero(_closure(space, members) & ~members)
    owner, faces = incident(space.incidence.faces, mouth, members)
    return space.cells(np.array([faces[0], mouth[owner[0]]])) if faces.size else None


def check_locally_closed(space: Space, members: np.ndarray) -> np.ndarray:
    """Return `members` if they make a cosimplicial complex."""
    if gap := _gap(space, members):
        raise ValueError(
            f"Not a cosimplicial complex: it has {gap[0]} and a cell that contains {gap[1]}, "
            f"so it must have {gap[1]} too."
        )
    return members
