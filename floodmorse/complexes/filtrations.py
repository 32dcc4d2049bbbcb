"""The two ways to hold a stack's values: one per cell, or one per pixel under the max-filtration."""

from typing import NamedTuple, TypeAlias

import numpy as np

from floodmorse.complexes.arrays import comparable
from floodmorse.complexes.grid import Corners, GridSpace
from floodmorse.complexes.incidence import Adjacency, end_entry, first_entry
from floodmorse.complexes.lattice import BLOCK, Lattice, link_block, shifted
from floodmorse.complexes.space import Space
from floodmorse.runtime.compiled import helper, kernel
from floodmorse.runtime.operations import greater
from floodmorse.runtime.sorting import ranks
from floodmorse.runtime.threads import cached_property, over_spans

_SAMPLE = 1 << 14  # this many values decide where one band ends and the next begins


class Sections(NamedTuple):
    """All the sections of a stack, side by side. A *band* is a run of sections that one thread takes."""

    band: np.ndarray  #: by cell: its band, from 1; 0 for a cell that is in no section
    boundary: np.ndarray  #: by cell: as bits, the slots of the faces that lie in its own section


def _band_tops(levels: np.ndarray, bands: int) -> np.ndarray:
    """Return the highest level of each band but the last, so that the bands are about equally full."""
    if not levels.size:
        return levels.copy()
    sample = np.sort(levels[np.random.default_rng(0).integers(levels.size, size=_SAMPLE)])
    return sample[np.arange(1, bands) * _SAMPLE // bands]


class CellValues:
    """A value for every cell."""

    def __init__(self, space: Space, values: np.ndarray) -> None:
        self._space, self._values = space, values

    @cached_property
    def _levels(self) -> np.ndarray:
        if not self._space.size:
            return np.empty(0, np.int64)
        return ranks(comparable(self._values)).astype(np.int64)

    def values(self, ids: np.ndarray) -> np.ndarray:
        """Return the values, in the user's type."""
        return self._values[ids]

    def levels(self, ids: np.ndarray, workers: int = 1) -> np.ndarray:
        """Return small natural numbers that have the order and ties of the values."""
        return self._levels[ids]

    def sections(self, members: np.ndarray | None, bands: int) -> Sections:
        """Split the `members`, or else the whole space, into sections."""
        space, levels = self._space, self._levels
        members = space.members() if members is None else members
        tops = _band_tops(levels[members], bands)
        band = (np.searchsorted(tops, levels) + 1).astype(np.uint8) * members
        boundary = np.zeros(space.size, space.bits_type)
        faces = space.incidence.faces
        over_spans(lambda a, b: _same_level(faces, levels, members, a, b, boundary), space.size, bands)
        return Sections(band, boundary)


@kernel
def _same_level(
    faces: Adjacency, levels: np.ndarray, members: np.ndarray, start: int, stop: int, boundary: np.ndarray
) -> None:
    """Set in each member's `boundary` the bits of the faces that are members at its own level."""
    for cell in range(start, stop):
        if members[cell]:
            first = first_entry(faces, cell)
            for entry in range(first, end_entry(faces, cell)):
                face = cell + faces.offset[entry]
                in_section = members[face] & (levels[face] == levels[cell])
                boundary[cell] |= in_section << (entry - first)


class MaxFiltration:
    """An image: the value of a cell is the greatest over its vertices."""

    def __init__(self, space: GridSpace) -> None:
        self.space = space

    @cached_property
    def _pixel_levels(self) -> np.ndarray:
        return ranks(self.space.height_map.heights)

    def values(self, ids: np.ndarray) -> np.ndarray:
        """Return the values, in the user's type."""
        return self.space.height_map.values_at(self.space.peaks(ids))

    def levels(self, ids: np.ndarray, workers: int = 1) -> np.ndarray:
        """Return small natural numbers that have the order and ties of the values."""
        return self._pixel_levels[self.space.peaks(ids, workers)]

    def sections(self, members: np.ndarray | None, bands: int) -> Sections:
        """Split the `members`, or else the whole space, into sections."""
        space = self.space
        if members is not None:
            values = np.zeros(space.size, self._pixel_levels.dtype)
            values[members] = self.levels(np.flatnonzero(members))
            return CellValues(space, values).sections(members, bands)
        heights, lattice = space.height_map.heights, space.height_map.lattice
        tops = _band_tops(heights[lattice.inside] if lattice.inside.size else heights, bands)
        sections = Sections(np.zeros(space.size, np.uint8), np.zeros(space.size, np.uint8))

        def split(start: int, stop: int) -> None:
            rows = _Rows(
                links=np.empty(BLOCK, np.uint16),
                value=np.empty(BLOCK, heights.dtype),
                band=np.empty(BLOCK, np.uint8),
                boundary=np.empty(BLOCK, np.uint8),
            )
            _split_image(lattice, space.corners, heights, tops, start, stop, rows, sections)

        over_spans(split, heights.size, bands)
        return sections


#: The values of a stack, by cell id.
Filtration: TypeAlias = CellValues | MaxFiltration


class _Rows(NamedTuple):
    """Scratch space for the cells of one kind in a block of pixels."""

    links: np.ndarray
    value: np.ndarray
    band: np.ndarray
    boundary: np.ndarray


@kernel
def _split_image(
    lattice: Lattice,
    corners: Corners,
    heights: np.ndarray,
    tops: np.ndarray,
    start: int,
    stop: int,
    rows: _Rows,
    sections: Sections,
) -> None:
    """Fill in the sections of the cells anchored at some pixels, one block and one kind at a time."""
    for first in range(start, stop, BLOCK):
        length = min(BLOCK, stop - first)
        links, band = rows.links[:length], rows.band[:length]
        link_block(lattice, first, links)
        for kind in range(corners.number.size):
            _mark_existing(lattice, corners, kind, first, links, band)
            _value_and_boundary(corners, kind, heights, first, links.size, rows)
            for top in tops:  # a cell that exists moves up one band for each top that it lies above
                for i in range(links.size):
                    band[i] += (band[i] != 0) & (rows.value[i] > top)
            for i in range(links.size):
                cell = np.uint64(((first + i) << corners.shift) | kind)
                sections.band[cell] = band[i]
                sections.boundary[cell] = rows.boundary[i] * (band[i] != 0)


@helper
def _mark_existing(
    lattice: Lattice, corners: Corners, kind: int, first: int, links: np.ndarray, exists: np.ndarray
) -> None:
    """Set `exists` to 1 where the cell of a kind has all its corners in the image and the mask, else to 0."""
    span = np.uint16(corners.span[kind])
    for i in range(links.size):
        exists[i] = np.uint16(links[i] & span) == span
    for corner in corners.offset[kind]:  # with no mask, these slices are empty
        _, inside = shifted(lattice.inside, first + corner, links.size)
        for i in range(inside.size):
            exists[i] &= inside[i]


@helper
def _value_and_boundary(
    corners: Corners, kind: int, heights: np.ndarray, first: int, length: int, rows: _Rows
) -> None:
    """Find the value of each cell of a kind, and its faces that lie in its own section.

    Those are the faces that have one of the cell's highest corners.
    """
    value, boundary, own = rows.value, rows.boundary, heights[first : first + length]
    for i in range(own.size):
        value[i], boundary[i] = own[i], 0
    for corner in range(1, corners.number[kind]):
        _, there = shifted(heights, first + corners.offset[kind, corner], length)
        for i in range(there.size):
            value[i] = greater(value[i], there[i])
    for corner in range(corners.number[kind]):
        _, there = shifted(heights, first + corners.offset[kind, corner], length)
        faces = np.uint8(corners.faces[kind, corner])
        for i in range(there.size):
            boundary[i] |= faces if there[i] == value[i] else np.uint8(0)
