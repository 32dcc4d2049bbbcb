"""Faces and cofaces as arithmetic on cell ids: one structure for every complex.

Cells of one *kind* have their faces and cofaces at the same offsets from their own id. A grid has a
handful of kinds, told by the low bits of the id, so nothing is stored per cell. In an explicit complex each
cell is a kind of its own. Either way the same compiled code walks the complex.

On a grid an offset to a coface can lead to a negative id, or to a cell that sticks out of the image. Such a
cell is in no complex.
"""

from typing import NamedTuple

import numpy as np

from floodmorse.runtime.compiled import helper
from floodmorse.runtime.sorting import sort_by_rank

#: The `kind_mask` of an explicit complex: all bits, since each cell is a kind of its own.
EVERY_CELL_A_KIND = -1


class Adjacency(NamedTuple):
    """The faces of every kind of cell, or its cofaces. A *slot* is a place in one cell's list."""

    kind_mask: int  #: ``cell & kind_mask`` is the cell's kind
    start: np.ndarray  #: the entries of kind k are ``start[k]:start[k + 1]``
    offset: np.ndarray  #: by entry: the id of the face or coface, less the cell's own
    back: np.ndarray  #: by entry: the slot that the cell has in that face's or coface's list


class Incidence(NamedTuple):
    """How the cells of a complex fit together."""

    faces: Adjacency
    cofaces: Adjacency
    dimension: np.ndarray  #: by kind


def make_incidence(
    kind_mask: int, dimension: np.ndarray, counts: np.ndarray, face_kind: np.ndarray, face_offset: np.ndarray
) -> Incidence:
    """Derive the cofaces from the faces, which are listed kind by kind, `counts` of them for each."""
    entries = np.arange(len(face_kind))
    face_start = np.concatenate([[0], np.cumsum(counts)])
    coface_start = np.concatenate([[0], np.cumsum(np.bincount(face_kind, minlength=len(counts)))])
    mirror = sort_by_rank(entries, face_kind)  # by coface entry: the face entry for the same two cells
    face_slot = (entries - np.repeat(face_start[:-1], counts)).astype(np.int32)
    coface_slot = np.empty_like(face_slot)
    coface_slot[mirror] = entries - coface_start[face_kind[mirror]]
    return Incidence(
        faces=Adjacency(kind_mask, face_start, face_offset, coface_slot),
        cofaces=Adjacency(kind_mask, coface_start, -face_offset[mirror], face_slot[mirror]),
        dimension=dimension.astype(np.int8),
    )


def dimensions(K: Incidence, cells: np.ndarray) -> np.ndarray:
    """Return the dimension of each cell."""
    return K.dimension[cells & K.faces.kind_mask]


def incident(side: Adjacency, cells: np.ndarray, members: np.ndarray | None = None) -> tuple[np.ndarray, ...]:
    """List the faces or cofaces of `cells`, or only those among `members`.

    Return, for each, the index in `cells` of the cell that it belongs to, and its own id.
    """
    kinds = cells & side.kind_mask
    counts = side.start[kinds + 1] - side.start[kinds]
    owner = np.repeat(np.arange(len(cells)), counts)
    entry = np.arange(len(owner)) + (side.start[kinds + 1] - np.cumsum(counts))[owner]
    others = cells[owner] + side.offset[entry]
    if members is None:
        return owner, others
    keep = (others >= 0) & members[np.maximum(others, 0)]
    return owner[keep], others[keep]


def both_incident(side: Adjacency, cells: np.ndarray) -> np.ndarray:
    """Return the (n, 2) faces or cofaces of cells that each have two, in the order of their slots."""
    first = side.start[cells & side.kind_mask]
    return np.stack([cells + side.offset[first], cells + side.offset[first + 1]], axis=1)


@helper
def first_entry(side: Adjacency, cell: int) -> int:
    """Return the entry of a cell's slot 0."""
    return side.start[np.uint64(cell & side.kind_mask)]


@helper
def end_entry(side: Adjacency, cell: int) -> int:
    """Return the entry after a cell's last."""
    return side.start[np.uint64((cell & side.kind_mask) + 1)]


@helper
def dimension_of(K: Incidence, cell: int) -> int:
    """Return the dimension of one cell."""
    return K.dimension[np.uint64(cell & K.faces.kind_mask)]
