"""The cubical and Freudenthal complexes of an image, with nothing stored per cell.

A cell is anchored at its first vertex, and its id is ``pixel << shift | kind``. The kind tells the cell's
shape: its corners within the unit cube at the anchor.
"""

from collections.abc import Iterable
from functools import cache
from itertools import combinations, pairwise, product
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from floodmorse.complexes.height_map import HeightMap
from floodmorse.complexes.incidence import Incidence, make_incidence
from floodmorse.complexes.lattice import neighbour_steps, pixel_strides
from floodmorse.complexes.space import MISSING, Cell, Space, vertices_of
from floodmorse.runtime.compiled import kernel
from floodmorse.runtime.threads import over_spans

Corner: TypeAlias = tuple[int, ...]
Shape: TypeAlias = tuple[Corner, ...]


class Corners(NamedTuple):
    """The vertices of each kind of cell, in raster order."""

    shift: int  #: how many low bits of an id hold the kind
    number: np.ndarray  #: by kind: how many corners it has
    offset: np.ndarray  #: (kind, corner): pixels from the anchor; short rows are padded with 0
    faces: np.ndarray  #: (kind, corner): as bits, the slots of the faces that have this corner
    span: np.ndarray  #: by kind: as bits, the neighbours of the anchor that are corners


@cache
def _shapes(ndim: int, complex: str) -> tuple[Shape, ...]:
    """Return the kinds of cell, by rising dimension: boxes, or chains of corners that only ever step up."""
    cube = list(product((0, 1), repeat=ndim))
    origin, *others = cube
    if complex == "cubical":
        shapes = [tuple(corner for corner in cube if _below(corner, far)) for far in cube]
    else:
        subsets = (subset for size in range(ndim + 1) for subset in combinations(others, size))
        shapes = [(origin, *chain) for chain in subsets if all(_below(*step) for step in pairwise(chain))]
    return tuple(sorted(shapes, key=len))


def _below(low: Corner, high: Corner) -> bool:
    return all(a <= b for a, b in zip(low, high, strict=True))


def _faces(shape: Shape, complex: str) -> list[Shape]:
    if len(shape) == 1:
        return []
    if complex == "freudenthal":
        return list(combinations(shape, len(shape) - 1))
    axes = np.flatnonzero(shape[-1])
    return [tuple(corner for corner in shape if corner[axis] == end) for axis in axes for end in (0, 1)]


def _anchored(corners: Iterable[Corner]) -> tuple[np.ndarray, Shape]:
    """Split sorted corners into their anchor and their shape."""
    points = np.array(list(corners))
    return points[0], tuple(map(tuple, (points - points[0]).tolist()))


class GridSpace(Space):
    """The cells of an image's complex."""

    bits_type, slot_type = np.uint8, np.int8

    def __init__(self, height_map: HeightMap) -> None:
        self.height_map = height_map
        self.shape = height_map.shape
        self.dimension = len(self.shape)
        self._shapes = _shapes(self.dimension, height_map.complex)
        self._strides = pixel_strides(self.shape)
        self.vertex_count = height_map.heights.size
        self.vertex_shift = (len(self._shapes) - 1).bit_length()
        self.size = self.vertex_count << self.vertex_shift
        self.incidence = self._make_incidence()
        self.corners = self._make_corners()
        steps = neighbour_steps(self.dimension, height_map.complex).tolist()
        origin = (0,) * self.dimension
        #: For each neighbour, the id of the edge to it, less the id of the vertex.
        self.edge_offsets = np.array([self._id(sorted([origin, tuple(step)])) for step in steps])

    def _id(self, corners: Iterable[Corner]) -> int:
        """Return the id of the cell that has these sorted corners, counted from pixel 0."""
        anchor, shape = _anchored(corners)
        return (int(anchor @ self._strides) << self.vertex_shift) | self._shapes.index(shape)

    def _make_incidence(self) -> Incidence:
        kinds = 1 << self.vertex_shift
        faces = [
            [self._id(face) for face in _faces(shape, self.height_map.complex)] for shape in self._shapes
        ]
        counts = np.array([len(own) for own in faces] + [0] * (kinds - len(faces)))
        ids = np.array([face for own in faces for face in own])
        dimension = counts // 2 if self.height_map.complex == "cubical" else np.maximum(counts - 1, 0)
        offsets = ids - np.repeat(np.arange(kinds), counts)
        kind_mask = kinds - 1
        return make_incidence(kind_mask, dimension, counts, ids & kind_mask, offsets)

    def _make_corners(self) -> Corners:
        steps = list(map(tuple, neighbour_steps(self.dimension, self.height_map.complex).tolist()))
        offset, faces = np.zeros((2, len(self._shapes), len(self._shapes[-1])), np.int64)
        for kind, shape in enumerate(self._shapes):
            offset[kind, : len(shape)] = np.array(shape) @ self._strides
            for slot, face in enumerate(_faces(shape, self.height_map.complex)):
                faces[kind, : len(shape)] |= np.array([corner in face for corner in shape]) << slot
        span = [sum(1 << k for k, step in enumerate(steps) if step in shape) for shape in self._shapes]
        count = np.array([len(shape) for shape in self._shapes])
        return Corners(self.vertex_shift, count, offset, faces, np.array(span))

    def members(self) -> np.ndarray:
        """Return, by id, which cells lie in the image and have all their vertices in the mask."""
        mask = self.height_map.mask
        inside = np.pad(np.ones(self.shape, bool) if mask is None else mask, (0, 1))
        members = np.zeros((*self.shape, 1 << self.vertex_shift), bool)
        for kind, shape in enumerate(self._shapes):
            windows = [tuple(map(slice, corner, np.add(corner, self.shape))) for corner in shape]
            members[..., kind] = np.logical_and.reduce([inside[window] for window in windows])
        return members.ravel()

    def ids(self, cells: Iterable[Any]) -> np.ndarray:
        """Return the id of each cell, or `MISSING`."""
        width = self.corners.offset.shape[1]
        rows = np.array([self._padded(cell, width) for cell in cells], np.int64).reshape(-1, width + 1)
        count, vertices = rows[:, 0], rows[:, 1:]
        anchor = vertices[:, 0]
        offsets = vertices - anchor[:, None]
        position = np.stack(np.unravel_index(anchor, self.shape), axis=1)
        ids = np.full(len(rows), MISSING)
        for kind, shape in enumerate(self._shapes):
            found = (count == len(shape)) & (offsets == self.corners.offset[kind]).all(axis=1)
            found &= (position + shape[-1] < self.shape).all(axis=1)
            ids[found] = (anchor[found] << self.vertex_shift) | kind
        return ids

    def _padded(self, cell: Any, width: int) -> list[int]:
        """Return a cell's number of vertices, and then the vertices padded to `width` with the first.

        Return zeros for what cannot be a cell.
        """
        vertices: Any = vertices_of(cell)
        if not 0 < len(vertices) <= width:
            return [0] * (width + 1)
        if not all(isinstance(v, Integral) and 0 <= int(v) < self.vertex_count for v in vertices):
            return [0] * (width + 1)
        padding = [min(vertices)] * (width - len(vertices))
        return [len(vertices), *sorted(vertices), *padding]

    def cells(self, ids: np.ndarray) -> list[Cell]:
        """Return the cell of each id."""
        anchors, kinds = ids >> self.vertex_shift, ids & self.incidence.faces.kind_mask
        rows, counts = anchors[:, None] + self.corners.offset[kinds], self.corners.number[kinds]
        return [tuple(row[:count]) for row, count in zip(rows.tolist(), counts.tolist(), strict=True)]

    def centres(self, ids: np.ndarray) -> np.ndarray:
        """Return the (n, ndim) barycentres of cells, in pixels."""
        within = np.array([np.mean(shape, axis=0) for shape in self._shapes])
        anchors = np.stack(np.unravel_index(ids >> self.vertex_shift, self.shape), axis=1)
        return anchors + within[ids & self.incidence.faces.kind_mask]

    def peaks(self, ids: np.ndarray, workers: int = 1) -> np.ndarray:
        """Return the pixel that gives each cell its value: the first of its highest vertices."""
        ids, pixels = np.ascontiguousarray(ids, np.int64), np.empty(len(ids), np.int64)
        heights = self.height_map.heights
        over_spans(lambda a, b: _peaks(self.corners, heights, ids[a:b], pixels[a:b]), len(ids), workers)
        return pixels

    def locate(self, ids: np.ndarray) -> dict[str, np.ndarray]:
        """Return the columns ``z``, ``y`` and ``x`` of each cell's peak."""
        return self.height_map.coordinates(self.peaks(ids))


@kernel
def _peaks(corners: Corners, heights: np.ndarray, cells: np.ndarray, pixels: np.ndarray) -> None:
    kind_mask = (1 << corners.shift) - 1
    for i in range(cells.size):
        anchor, kind = cells[i] >> corners.shift, cells[i] & kind_mask
        peak = anchor
        for offset in corners.offset[kind]:
            if heights[np.uint64(anchor + offset)] > heights[np.uint64(peak)]:
                peak = anchor + offset
        pixels[i] = peak
