"""Stacks: maps on a complex that never fall from a face to a coface."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.complexes.arrays import real_array
from floodmorse.complexes.complex import (
    Complex,
    find_ids,
    make_complex,
    mark_ids,
    members_of,
    members_without,
    space_of,
)
from floodmorse.complexes.filtrations import CellValues, Filtration, MaxFiltration
from floodmorse.complexes.grid import GridSpace
from floodmorse.complexes.height_map import HeightMap
from floodmorse.complexes.image import Spacing
from floodmorse.complexes.incidence import dimensions, incident
from floodmorse.complexes.space import MISSING
from floodmorse.runtime.errors import ArgumentError, argument
from floodmorse.runtime.notebooks import summary_html


class Stack:
    """A value on each cell of a complex, that never falls from a face to a coface.

    ``stack[cell]`` is the value of a cell. Equal values stay equal: nothing is added to break ties.

    Parameters
    ----------
    complex : Complex
        A simplicial or cosimplicial complex.
    values : mapping or array_like
        ``{cell: value}`` for every cell, or the values in the order in which `complex` iterates.

    Attributes
    ----------
    complex : Complex
        The complex that the stack is on.

    Examples
    --------
    >>> from floodmorse import SimplicialComplex
    >>> F = Stack(SimplicialComplex(["ab"]), {"a": 1, "b": 3, "ab": 3})
    >>> F["ab"], list(F.section(3))
    (3, [('b',), ('a', 'b')])
    """

    complex: Complex
    _filtration: Filtration

    def __init__(self, complex: Complex, values: Mapping[Any, float] | ArrayLike) -> None:
        by_id = _cell_values(check_complex(complex), values)
        _check_rising(complex, by_id)
        self.complex, self._filtration = complex, CellValues(space_of(complex), by_id)

    @classmethod
    def from_vertices(cls, complex: Complex, values: Mapping[Any, float] | ArrayLike) -> "Stack":
        """Give each cell the greatest value of its vertices.

        Parameters
        ----------
        complex : Complex
            A simplicial or cosimplicial complex.
        values : mapping or array_like
            ``{vertex: value}``, or one value for each of ``complex.closure().vertices`` in that order. For
            a mesh with unused points, a longer array is indexed by the vertices themselves.

        Returns
        -------
        Stack
            The max-filtration.
        """
        space = space_of(check_complex(complex))
        closure = complex if complex.is_closed else complex.closure()
        ids = closure.ids()
        dimension = dimensions(space.incidence, ids)
        numbers = _vertex_values(closure.vertices, values)
        by_id = np.zeros(space.size, numbers.dtype)
        by_id[ids[dimension == 0]] = numbers
        for d in range(1, closure.dimension + 1):
            cells = ids[dimension == d]
            _, faces = incident(space.incidence.faces, cells)
            by_id[cells] = by_id[faces].reshape(len(cells), -1).max(axis=1)
        return make_stack(complex, CellValues(space, by_id), cls)

    @classmethod
    def from_image(
        cls,
        image: ArrayLike,
        *,
        complex: str = "cubical",
        mask: ArrayLike | None = None,
        spacing: Spacing = None,
    ) -> "Stack":
        """Make the pixels of an image the vertices of a complex, and give each cell its greatest value.

        The complex is implicit: the stack holds a copy of the image and nothing per cell.

        Parameters
        ----------
        image : (M, N) or (P, M, N) array_like
            Booleans, integers or floats. NaN pixels count as masked, with a warning.
        complex : {"cubical", "freudenthal"}, optional
            Squares and cubes between axis neighbours (4 or 6 of them), or the same split into simplices
            along the (1, 1[, 1]) diagonal (6 or 14 neighbours).
        mask : array_like, optional
            Keep only the cells whose vertices are all non-zero here.
        spacing : sequence of float or mapping, optional
            The size of a pixel along each axis. It steers descent in the maximal scheme.

        Returns
        -------
        Stack
            The max-filtration.

        Examples
        --------
        >>> F = Stack.from_image([[0, 5], [2, 1]])
        >>> F.complex.f_vector, F[0, 2]
        ((4, 4, 1), 2)
        """
        return image_stack(HeightMap.of(image, complex, mask, spacing, copy=True))

    def __getitem__(self, cell: Any) -> Any:
        return self._filtration.values(self.complex.ids([cell]))[0].item()

    __iter__ = None  # or else Python would iterate by asking for stack[0], stack[1] and so on

    def __repr__(self) -> str:
        if isinstance(self._filtration, MaxFiltration):
            height_map = self._filtration.space.height_map
            size = " x ".join(map(str, height_map.shape))
            masked = "" if height_map.mask is None else ", masked"
            image = f"{size} {height_map.image.dtype} image{masked}"
            return f"<Stack on the {height_map.complex} complex of a {image}>"
        return f"<Stack of {len(self.levels):,} levels on {repr(self.complex).strip('<>')}>"

    def _repr_html_(self) -> str:
        cells = self.complex.f_vector
        return summary_html(self, {"dimension": range(len(cells)), "cells": cells})

    def values(self) -> np.ndarray:
        """Return the value of every cell, in the order in which the complex iterates."""
        return self._filtration.values(self.complex.ids())

    @property
    def levels(self) -> np.ndarray:
        """The distinct values, in rising order."""
        return np.unique(self.values())

    def _where(self, compare: np.ufunc, level: float) -> Complex:
        """Return the complex of the cells for which ``compare(value, level)`` holds."""
        space = space_of(self.complex)
        chosen = self.complex.ids()[compare(self.values(), check_level(level))]
        return make_complex(space, mark_ids(space, chosen))

    def cut(self, level: float) -> Complex:
        """Return the complex of the cells whose value is at most `level`."""
        return self._where(np.less_equal, level)

    def section(self, level: float) -> Complex:
        """Return the cosimplicial complex of the cells whose value is `level`."""
        return self._where(np.equal, level)

    def is_subcomplex(self, cells: Complex | Iterable[Any]) -> bool:
        """Tell whether `cells` are a subcomplex *for this stack*.

        Parameters
        ----------
        cells : Complex or iterable of cells
            The candidate L.

        Returns
        -------
        bool
            Whether L is a subcomplex that, with any cell, holds all the cells of lower value.
        """
        K = self.complex
        ids = find_ids(K, cells)
        if (ids == MISSING).any() or missing_face(K, ids):
            return False
        inner = self._filtration.levels(ids)
        outer = self._filtration.levels(np.flatnonzero(members_without(K, ids)))
        return not (inner.size and outer.size and outer.min() < inner.max())


def make_stack(complex: Complex, filtration: Filtration, kind: type[Stack] = Stack) -> Stack:
    """Return the stack of values that are known never to fall from a face to a coface."""
    stack = object.__new__(kind)  # the constructor would read and check the values again
    stack.complex, stack._filtration = complex, filtration
    return stack


def filtration_of(stack: Stack) -> Filtration:
    """Return a stack's values by cell id."""
    return stack._filtration


def grid_of(complex: Complex) -> GridSpace:
    """Return the numbering of an image's cells, and refuse a complex that comes from no image."""
    if not isinstance(space := space_of(complex), GridSpace):
        raise ArgumentError("This needs a sequence on an image, not on an explicit complex.")
    return space


def image_stack(height_map: HeightMap) -> Stack:
    """Return the max-filtration of a checked image."""
    space = GridSpace(height_map)
    return make_stack(make_complex(space), MaxFiltration(space))


def constant_stack(complex: Complex) -> Stack:
    """Return the stack of ones, on which the F-sequences are all the Morse sequences."""
    space = space_of(check_complex(complex))
    return make_stack(complex, CellValues(space, np.ones(space.size, np.uint8)))


def check_complex(complex: Any) -> Complex:
    """Return `complex` if it is one."""
    if not isinstance(complex, Complex):
        remedy = (
            "Pass its .complex." if isinstance(complex, Stack) else "Wrap facets in SimplicialComplex(...)."
        )
        raise ArgumentError(
            f"{argument('complex')} must be a complex, not a {type(complex).__name__}. {remedy}"
        )
    return complex


def check_level(level: Any) -> float:
    """Return `level` if it is a value that a stack could have."""
    if np.ndim(level) or np.asarray(level).dtype.kind not in "biuf" or np.isnan(level):
        raise ArgumentError(f"{argument('level')} must be one number, not {level!r}.")
    return level


def missing_face(K: Complex, ids: np.ndarray) -> list[Any]:
    """Return one of `ids` and a face of it in K that is not among them, as cells, if there is one."""
    owner, faces = incident(space_of(K).incidence.faces, ids, members_without(K, ids))
    return K.cells([ids[owner[0]], faces[0]]) if faces.size else []


def _numbers(values: Any) -> np.ndarray:
    numbers = real_array("values", values)
    if numbers.ndim != 1:
        raise ArgumentError(
            f"{argument('values')} must be one number per cell or vertex, but its shape is {numbers.shape}."
        )
    if np.isnan(numbers).any():
        raise ArgumentError(
            f"{argument('values')} has a NaN, which has no order. "
            "Leave that cell out of the complex, or use inf."
        )
    return numbers.astype(numbers.dtype.newbyteorder("="))


def _cell_values(K: Complex, values: Any) -> np.ndarray:
    """Return the values by cell id, provided that they give each cell of K exactly one."""
    if isinstance(values, Mapping):
        ids, numbers = K.ids(values), _numbers(list(values.values()))
    else:
        ids, numbers = K.ids(), _numbers(values)
        if len(numbers) != len(ids):
            raise ArgumentError(
                f"The complex has {len(ids):,} cells, but {argument('values')} has {len(numbers):,}."
            )
    by_id = np.zeros(space_of(K).size, numbers.dtype)
    by_id[ids] = numbers

    omitted = np.flatnonzero(members_without(K, ids))
    if omitted.size:
        (cell,) = K.cells(omitted[0])
        raise ArgumentError(
            f"{argument('values')} has nothing for {cell}. Give every cell one, or use Stack.from_vertices."
        )
    overwritten = ids[by_id[ids] != numbers]
    if overwritten.size:
        (cell,) = K.cells(overwritten[0])
        raise ArgumentError(
            f"{argument('values')} gives {cell} two different values. The order of vertices does not count."
        )
    return by_id


def _vertex_values(vertices: list[Any], values: Any) -> np.ndarray:
    if isinstance(values, Mapping):
        omitted = [vertex for vertex in vertices if vertex not in values]
        if omitted:
            raise ArgumentError(f"{argument('values')} has nothing for the vertex {omitted[0]!r}.")
        return _numbers([values[vertex] for vertex in vertices])
    numbers = _numbers(values)
    return numbers[vertex_rows(vertices, len(numbers), "values")]


def vertex_rows(vertices: list[Any], length: int, name: str) -> np.ndarray:
    """Return each vertex's place in an array that has a row for each, or that the vertices index."""
    if length == len(vertices):
        return np.arange(length)
    if all(isinstance(vertex, int) and 0 <= vertex < length for vertex in vertices):
        return np.array(vertices, np.int64)
    raise ArgumentError(
        f"The complex has {len(vertices):,} vertices, but {argument(name)} has length {length:,}."
    )


def _check_rising(K: Complex, values: np.ndarray) -> None:
    cells = K.ids()
    owner, faces = incident(space_of(K).incidence.faces, cells, members_of(K))
    falling = np.flatnonzero(values[faces] > values[cells[owner]])
    if falling.size:
        face_id, coface_id = faces[falling[0]], cells[owner[falling[0]]]
        face, coface = K.cells([face_id, coface_id])
        raise ValueError(
            f"Not a stack: the face {face} has the value {values[face_id]}, above the "
            f"{values[coface_id]} of its coface {coface}. A value may never fall from face to coface."
        )
