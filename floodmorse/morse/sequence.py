"""Morse sequences: what they are made of, how they compare, and what they yield."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from operator import index
from typing import Any, TypeAlias

import numpy as np

from floodmorse.complexes.complex import BATCH, Complex, make_complex, members_of, members_without, space_of
from floodmorse.complexes.grid import GridSpace
from floodmorse.complexes.incidence import dimensions
from floodmorse.complexes.space import Cell, Space
from floodmorse.complexes.stack import Stack, check_level, constant_stack, filtration_of
from floodmorse.morse.checking import cells_to_add, read_pairs, read_steps
from floodmorse.morse.descent.roots import label_match
from floodmorse.morse.gradient import Gradient, faces_first, flooding_order
from floodmorse.morse.matching import COFACE, FACE, NO_COFACE, PAIRED, UNUSED, as_steps, is_critical
from floodmorse.morse.schemes import recognition
from floodmorse.morse.schemes.scheme import SCHEMES
from floodmorse.morse.topology.cancellation import cancel_pairs, filled_stack
from floodmorse.morse.topology.morse_complex import MorseComplex
from floodmorse.morse.topology.morse_smale import morse_smale_cells
from floodmorse.morse.topology.persistence import Persistence, partners_of_cells, persistence_of_cells
from floodmorse.morse.topology.reference import ReferenceMap
from floodmorse.morse.topology.separatrices import KINDS, Separatrices
from floodmorse.runtime.checks import non_negative, one_of, whole_number
from floodmorse.runtime.compiled import read_only
from floodmorse.runtime.errors import ArgumentError, argument
from floodmorse.runtime.notebooks import summary_html
from floodmorse.runtime.threads import cached_property, count_workers

Step: TypeAlias = tuple[Cell] | tuple[Cell, Cell]
Subcomplex: TypeAlias = Complex | Iterable[Any] | None


class MorseSequence:
    """A Morse sequence from a subcomplex L to a complex K, on a stack.

    `flood` and `morse_sequence` compute one; this constructor checks one that you give. Each step either
    fills a critical cell, ``(cell,)``, or expands by a free pair of equal value, ``(face, coface)``.
    Iterating and indexing give the steps in that form, and ``len`` counts them.

    Parameters
    ----------
    stack_or_complex : Stack or Complex
        A bare complex stands for the constant stack, which every Morse sequence is on.
    steps : iterable of steps, or (n, 2) ndarray of ids
        As iteration or `steps` gives them. A string such as ``"be"`` is a critical cell.
    start : Complex or iterable of cells, optional
        The subcomplex L. By default it is empty.

    Attributes
    ----------
    uncancelled : list of (cell, cell)
        In a result of `simplify`, the pairs that it could not cancel. Otherwise empty.

    Raises
    ------
    ValueError
        Naming the first wrong step, counted from 0, and what is wrong with it.

    Examples
    --------
    >>> from floodmorse import SimplicialComplex
    >>> W = MorseSequence(SimplicialComplex(["ab", "bc", "ac"]), ["a", ("b", "ab"), ("c", "bc"), "ac"])
    >>> W.morse_vector, W.follows("maximal"), W[1]
    ((1, 1), True, (('b',), ('a', 'b')))
    """

    # Each of these is a function until it is first needed, and from then on that function's result.
    _lazy_gradient: Gradient | Callable[[], Gradient]
    _lazy_steps: np.ndarray | Callable[[], np.ndarray]
    _plane_bars: Callable[[], np.ndarray | None] | None = None  # a way to the bars that needs no gradient
    uncancelled: list[tuple[Cell, Cell]]

    def __init__(
        self, stack_or_complex: Stack | Complex, steps: Iterable[Any], *, start: Subcomplex = None
    ) -> None:
        stack = _as_stack(stack_or_complex)
        self._lazy_steps, match = read_steps(stack, steps, cells_to_add(stack.complex, start))
        self._lazy_gradient, self.uncancelled = Gradient(stack, match, count_workers(None)), []

    @property
    def _gradient(self) -> Gradient:
        gradient = self._lazy_gradient
        if callable(gradient):
            gradient = self._lazy_gradient = gradient()
        return gradient

    @classmethod
    def from_gradient(
        cls, stack: Stack | Complex, pairs: Iterable[Any] | Mapping[Any, Any], *, start: Subcomplex = None
    ) -> "MorseSequence":
        """Return a flooding sequence that has a given gradient vector field.

        Parameters
        ----------
        stack : Stack or Complex
            What the field is on.
        pairs : iterable of (face, coface), or mapping
            The field. Every other cell is critical.
        start : Complex or iterable of cells, optional
            The subcomplex L.

        Returns
        -------
        MorseSequence
            Its `gradient` is `pairs`.

        Raises
        ------
        ValueError
            Naming a wrong pair, or a closed path.
        """
        stack = _as_stack(stack)
        match = read_pairs(stack, pairs, cells_to_add(stack.complex, start))
        order = faces_first(space_of(stack.complex), match)
        return make_sequence(
            Gradient(stack, match, count_workers(None)), flooding_order(stack, match, order), cls
        )

    # The steps

    @property
    def stack(self) -> Stack:
        """The stack that the sequence is on."""
        return self._gradient.stack

    @property
    def complex(self) -> Complex:
        """The complex K that the sequence ends with."""
        return self.stack.complex

    @property
    def steps(self) -> np.ndarray:
        """The (n, 2) ids of each step's cells, with -1 for a critical cell's coface. Built on first use."""
        steps = self._lazy_steps
        if callable(steps):
            steps = self._lazy_steps = steps()
        return read_only(steps)

    def __len__(self) -> int:
        return int(np.count_nonzero(self._gradient.match > UNUSED))

    def _as_cells(self, steps: np.ndarray) -> list[Step]:
        cells, critical = self._gradient.space.cells, is_critical(steps)
        faces, cofaces = cells(steps[:, FACE]), iter(cells(steps[~critical, COFACE]))
        return [
            (face,) if alone else (face, next(cofaces))
            for face, alone in zip(faces, critical.tolist(), strict=True)
        ]

    def __iter__(self) -> Iterator[Step]:
        for first in range(0, len(self.steps), BATCH):
            yield from self._as_cells(self.steps[first : first + BATCH])

    def __getitem__(self, which: int | slice) -> Any:
        if isinstance(which, slice):
            return self._as_cells(self.steps[which])
        return self._as_cells(self.steps[[index(which)]])[0]

    def __repr__(self) -> str:
        return f"<MorseSequence of {len(self):,} steps with Morse vector {self.morse_vector}>"

    def _repr_html_(self) -> str:
        critical = self.morse_vector
        rows = {"dimension": range(len(critical)), "cells": self.complex.f_vector, "critical cells": critical}
        return summary_html(self, rows)

    def complex_after(self, count: int) -> Complex:
        """Return K_i, the complex after the first `count` steps. K_0 is the subcomplex L."""
        if whole_number("count", count, least=0) > len(self):
            raise ArgumentError(
                f"{argument('count')} is {count}, but the sequence has only {len(self):,} steps."
            )
        later = self.steps[int(count) :]
        return make_complex(self._gradient.space, members_without(self.complex, later[later != NO_COFACE]))

    def gradient(self) -> set[tuple[Cell, Cell]]:
        """Return the gradient vector field: the set of all regular pairs ``(face, coface)``."""
        gradient = self._gradient
        pairs = as_steps(gradient.K, gradient.match, np.flatnonzero(gradient.match >= PAIRED))
        return set(_as_pairs(gradient.space, pairs))

    # The paper's classes of sequences

    @property
    def _levels(self) -> np.ndarray:
        return filtration_of(self.stack).levels(self.steps[:, FACE], self._gradient.workers)

    @cached_property
    def is_flooding(self) -> bool:
        """Whether the values of the steps never fall."""
        levels = self._levels
        return bool((levels[1:] >= levels[:-1]).all())

    def follows(self, scheme: str) -> bool:
        """Tell whether Scheme 2 can build this sequence by the "maximal", "minimal" or "minmax" rule."""
        rule = SCHEMES[one_of("scheme", scheme, SCHEMES)]
        return self.is_flooding and recognition.follows(
            self._gradient.space, self.steps.copy(), self._levels, rule
        )

    def to_flooding(self) -> "MorseSequence":
        """Return the equivalent flooding sequence that a stable sort of the steps by value gives."""
        steps = flooding_order(self.stack, self._gradient.match, self.steps[:, FACE].copy())
        return make_sequence(self._gradient, steps, type(self))

    def is_equivalent(self, other: "MorseSequence") -> bool:
        """Tell whether another sequence goes between the same complexes and has the same gradient."""
        if not isinstance(other, MorseSequence):
            raise ArgumentError(f"{argument('other')} must be a MorseSequence, not a {type(other).__name__}.")
        if self._gradient.space is other._gradient.space:
            return self.complex == other.complex and np.array_equal(
                self._gradient.match, other._gradient.match
            )
        return self.complex == other.complex and set(self) == set(other)

    # Critical cells and basins

    @property
    def morse_vector(self) -> tuple[int, ...]:
        """The number of critical cells of each dimension."""
        return tuple(map(len, self._gradient.critical_by_id))

    def _critical(self, persistence: float) -> list[np.ndarray]:
        """Return, by dimension, the critical cells of a greater persistence than this, or all for 0."""
        if non_negative("persistence", persistence) == 0:
            return self._gradient.critical_by_id
        morse = self.morse_complex()
        return [
            ids[persistence_of_cells(morse, d) > persistence] for d, ids in enumerate(self._gradient.critical)
        ]

    def critical_cells(self, persistence: float = 0) -> dict[str, np.ndarray]:
        """List the critical cells, by rising value and then dimension.

        Parameters
        ----------
        persistence : float, optional
            If above 0, list only the cells that start or end a bar longer than this.

        Returns
        -------
        dict of ndarray
            The columns ``dimension``, ``value`` and ``id``. For an image, ``y`` and ``x`` (after ``z``)
            give the cell's highest pixel; for an explicit complex, ``cell`` gives its vertices.
        """
        gradient = self._gradient
        ids = gradient.rising(np.concatenate([np.empty(0, np.int64), *self._critical(persistence)]))
        dimension = dimensions(gradient.K, ids).astype(np.int64)
        return {
            "dimension": dimension,
            "value": gradient.values(ids),
            "id": ids,
            **gradient.space.locate(ids),
        }

    def critical_image(self, persistence: float = 0) -> np.ndarray:
        """Mark the highest pixel of each critical cell of an image.

        Parameters
        ----------
        persistence : float, optional
            As in `critical_cells`.

        Returns
        -------
        ndarray of uint8
            The cell's dimension plus 1, and 0 elsewhere. Of cells that share a pixel, the lowest dimension
            shows, so that no minimum is hidden.
        """
        space = self._gradient.space
        if not isinstance(space, GridSpace):
            raise ValueError(
                "Only a stack from an image has an image of critical cells. Use critical_cells()."
            )
        marks = np.zeros(space.vertex_count, np.uint8)
        for d, ids in reversed(list(enumerate(self._critical(persistence)))):
            marks[space.peaks(ids)] = d + 1
        return marks.reshape(space.shape)

    def basins(self) -> np.ndarray:
        """Label each vertex by the critical vertex at the end of its gradient path.

        Returns
        -------
        ndarray of int32
            A label image, or a label for each of ``complex.vertices``. Basins are numbered from 1 in the
            order of their critical vertices. 0 is outside the complex, and where paths end in L.
        """
        space = self._gradient.space
        labels = label_match(space, self._gradient.match, self._gradient.workers)
        if isinstance(space, GridSpace):
            return labels.reshape(space.shape)
        return labels[members_of(self.complex)[space.vertex_ids]]

    def morse_smale(self, *, persistence: float = 0) -> np.ndarray:
        """Label the pixels of a plane that flow down to the same minimum and up to the same maximum.

        Parameters
        ----------
        persistence : float, optional
            First cancel the pairs of critical cells whose persistence is at most this.

        Returns
        -------
        ndarray of int32
            The cells of the Morse-Smale complex, from 1, and 0 outside a mask. Each lies in one basin. The
            outside of the image or of the mask counts as one more maximum.

        Examples
        --------
        >>> from floodmorse import Stack, flood
        >>> y, x = np.mgrid[:40, :40] * np.pi / 10
        >>> cells = flood(Stack.from_image(np.cos(y) + np.cos(x))).morse_smale()
        >>> len(np.unique(cells[16:25:8, 16:25:8]))  # around the peak in the middle
        4
        """
        space = self._gradient.space
        if not isinstance(space, GridSpace) or len(space.shape) != 2 or min(space.shape) < 2:
            raise ValueError("Morse-Smale cells need a 2D image. Elsewhere, use basins() and separatrices().")
        return morse_smale_cells(self.morse_complex(), space, non_negative("persistence", persistence))

    # Topology

    def reference_map(self) -> Mapping[Cell, frozenset[Cell]]:
        """Map each cell to the critical cells that an odd number of gradient paths from it lead to."""
        return ReferenceMap(self._gradient, dual=False)

    def coreference_map(self) -> Mapping[Cell, frozenset[Cell]]:
        """Map each cell to the critical cells from which an odd number of gradient paths lead to it."""
        return ReferenceMap(self._gradient, dual=True)

    @cached_property
    def _morse_complex(self) -> MorseComplex:
        return MorseComplex(self._gradient)

    def morse_complex(self) -> MorseComplex:
        """Return the Morse complex over Z/2, with its sparse ``boundary`` matrices and ``betti_numbers``."""
        return self._morse_complex

    def persistence(self) -> Persistence:
        """Return the persistence diagram of the stack's cuts, in every dimension.

        Returns
        -------
        Persistence
            Its ``bars`` are the same for every sequence on the stack.

        Examples
        --------
        >>> from floodmorse import Stack, flood
        >>> flood(Stack.from_image([[0, 5, 2]])).persistence().to_gudhi()
        [(0, (0.0, inf)), (0, (2.0, 5.0))]
        """
        return Persistence(self.morse_complex, self._plane_bars() if self._plane_bars else None)

    def simplify(self, persistence: float) -> "MorseSequence":
        """Cancel the pairs of critical cells whose persistence is at most a threshold.

        A pair is cancelled by reversing the gradient path between its cells. The new pairs join cells of
        different value, so the result is a flooding sequence *on another stack*, its ``stack``: the least
        one at or above this on which they are level. In effect the cancelled basins are filled. A
        saddle that survives inside one rises with it, so its bar gets shorter, and a second call may cancel
        it. Positions in the result still name each cell's highest pixel in the original image.

        Parameters
        ----------
        persistence : float
            The threshold. 0 cancels the pairs of equal value that a scheme may leave.

        Returns
        -------
        MorseSequence
            Its basins are `segment`'s regions at this threshold.
            Its ``uncancelled`` lists the pairs that stay because not exactly one path joins them. There are
            none in a 2D image or on a surface; in a 3D image they are pairs of an edge and a 2-cell.

        Notes
        -----
        Those pairs each need a search. On a volume of noisy plateaus that takes more than linear time.
        """
        threshold, gradient = non_negative("persistence", persistence), self._gradient
        match = gradient.match.copy()
        stuck = [cancel_pairs(self.morse_complex(), d, threshold, match) for d in range(gradient.dimension)]
        order = faces_first(gradient.space, match)
        stack = filled_stack(gradient, match, order)
        steps = flooding_order(stack, match, order)
        simple = make_sequence(Gradient(stack, match, gradient.workers), steps, type(self))
        simple.uncancelled = [pair for ids in stuck for pair in _as_pairs(gradient.space, ids)]
        return simple

    def separatrices(
        self, kind: str = "ridges", *, persistence: float = 0, level: float | None = None
    ) -> Separatrices:
        """Trace ridge lines or valley lines.

        Parameters
        ----------
        kind : {"ridges", "valleys"}, optional
            Ridges run through the top cells, from saddles up to maxima: bright filaments, and bright walls
            in 2D. Valleys run along edges, from saddles down to minima.
        persistence : float, optional
            Keep the lines of the saddles whose persistence is greater. They run on through weaker extrema.
        level : float, optional
            Keep only the ridges that stay at or above this value, or the valleys at or below it. Without it,
            lines also cross the background, from one object to the next and to the border.

        Returns
        -------
        Separatrices
            Its ``polylines()`` and ``image()`` give the lines.
        """
        kind, threshold = one_of("kind", kind, KINDS), non_negative("persistence", persistence)
        return Separatrices(
            self.morse_complex(), kind, threshold, None if level is None else check_level(level)
        )


def make_sequence(
    gradient: Gradient | Callable[[], Gradient],
    steps: np.ndarray | Callable[[], np.ndarray],
    kind: type[MorseSequence] = MorseSequence,
    plane_bars: Callable[[], np.ndarray | None] | None = None,
) -> MorseSequence:
    """Return the sequence of steps that are known to be valid. A function is called on first use."""
    sequence = object.__new__(kind)  # the constructor would check the steps again
    sequence._lazy_gradient, sequence._lazy_steps, sequence.uncancelled = gradient, steps, []
    sequence._plane_bars = plane_bars
    return sequence


def paired_cells(sequence: MorseSequence, persistence: float = 0) -> dict[str, np.ndarray]:
    """Return `critical_cells` with each one's ``persistence``, and the id of its ``partner`` or -1."""
    table, morse = sequence.critical_cells(persistence), sequence.morse_complex()
    ids, lengths, partners = (
        np.concatenate([np.empty(0, int), *(column(morse, d) for d in range(len(sequence.morse_vector)))])
        for column in (MorseComplex.ids, persistence_of_cells, partners_of_cells)
    )
    order = np.argsort(ids)
    rows = order[np.searchsorted(ids, table["id"], sorter=order)]
    return table | {"persistence": lengths[rows], "partner": partners[rows]}


def _as_stack(stack_or_complex: Stack | Complex) -> Stack:
    return stack_or_complex if isinstance(stack_or_complex, Stack) else constant_stack(stack_or_complex)


def _as_pairs(space: Space, ids: np.ndarray) -> Iterator[tuple[Cell, Cell]]:
    """Convert (n, 2) ids to pairs of cells."""
    return zip(space.cells(ids[:, FACE]), space.cells(ids[:, COFACE]), strict=True)
