"""Where chunks lie in an image, and a numbering of the pixels along their seams."""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.modes.base import Mode
from floodmorse.runtime.errors import ArgumentError
from floodmorse.runtime.sorting import rows_by_value
from floodmorse.runtime.threads import cached_property

MOST_CHUNKS = 10**6

Index: TypeAlias = tuple[int, ...]

#: By dimension, the side of a chunk of 16 million pixels, whose basins take about 250 MB to work out.
USUAL_SIDE = {2: 4096, 3: 256}

#: The same for the modes, which need more memory. A volume's chunks must be large beside their halos.
USUAL_CORE = {2: 2048, 3: 320}

#: The most pixels that are put in memory together for the sake of one region.
LARGEST_BOX = 2**27

_GROUP_SIDE = {2: 2048, 3: 192}  # by dimension


def usual_side(mode: Mode, ndim: int) -> int:
    """Return the side of a chunk that works well for a mode."""
    return (USUAL_SIDE if mode.is_plain_cut else USUAL_CORE)[ndim]


@dataclass(frozen=True)
class Box:
    """A block of pixels. *Places* are flat indices within it; *pixels* are those of the whole image."""

    low: tuple[int, ...]
    high: tuple[int, ...]
    whole: tuple[int, ...]  #: the image's shape

    @classmethod
    def around(cls, whole: tuple[int, ...]) -> "Box":
        """Return the block of a whole image."""
        return cls((0,) * len(whole), whole, whole)

    @classmethod
    def clipped(cls, low: ArrayLike, high: ArrayLike, whole: tuple[int, ...]) -> "Box":
        """Return the part of a block that lies in the image."""
        return cls(tuple(np.maximum(low, 0).tolist()), tuple(np.minimum(high, whole).tolist()), whole)

    @property
    def shape(self) -> tuple[int, ...]:
        """The block's own shape."""
        return tuple(high - low for low, high in zip(self.low, self.high, strict=True))

    @property
    def size(self) -> int:
        """The number of its pixels."""
        return math.prod(self.shape)

    @property
    def slices(self) -> tuple[slice, ...]:
        """What cuts it out of the image."""
        return tuple(map(slice, self.low, self.high))

    def meets(self, other: "Box") -> bool:
        """Tell whether two blocks share a pixel."""
        return all(map(operator.lt, self.low + other.low, other.high + self.high))

    def overlap(self, other: "Box") -> "Box":
        """Return what two blocks share. If they do not meet, it holds no pixel."""
        return Box(tuple(map(max, self.low, other.low)), tuple(map(min, self.high, other.high)), self.whole)

    def grown(self, by: int) -> "Box":
        """Return the block with its seams moved outward, or inward if `by` is negative."""
        low = tuple(max(low - by, 0) if low else 0 for low in self.low)
        high = tuple(
            min(high + by, end) if high < end else end
            for high, end in zip(self.high, self.whole, strict=True)
        )
        return Box(low, high, self.whole)

    def within(self, outer: "Box") -> tuple[slice, ...]:
        """Return the slices that cut this block out of a larger one's array."""
        return tuple(
            slice(low - origin, high - origin)
            for low, high, origin in zip(self.low, self.high, outer.low, strict=True)
        )

    def layer(self, outer: "Box", inner: "Box") -> np.ndarray:
        """Return, in raster order, the places of this block that are in `outer` but not in `inner`."""
        marked = np.zeros(self.shape, bool)
        marked[outer.within(self)] = True
        marked[inner.within(self)] = False
        return np.flatnonzero(marked)

    def coordinates(self, places: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return where places lie in the image."""
        return tuple(at + low for at, low in zip(np.unravel_index(places, self.shape), self.low, strict=True))

    def pixels(self, places: np.ndarray) -> np.ndarray:
        """Convert places to pixels."""
        return np.asarray(np.ravel_multi_index(self.coordinates(places), self.whole))

    def places(self, pixels: np.ndarray) -> np.ndarray:
        """Convert pixels to places."""
        coordinates = [
            at - low for at, low in zip(np.unravel_index(pixels, self.whole), self.low, strict=True)
        ]
        return np.asarray(np.ravel_multi_index(coordinates, self.shape))


class Boxes:
    """Many blocks, among which those that meet another are quickly found."""

    def __init__(self, boxes: Sequence[Box]) -> None:
        self._low, self._high = np.array([box.low for box in boxes]), np.array([box.high for box in boxes])

    def meeting(self, box: Box) -> list[int]:
        """Return the numbers of the blocks that share a pixel with one."""
        if not len(self._low):
            return []
        return np.flatnonzero(((self._low < box.high) & (box.low < self._high)).all(axis=1)).tolist()


def even_edges(length: int, side: int, grain: int, halo: int = 0) -> list[int]:
    """Cut a length into parts that, with their halos, are equally long and start on multiples of the grain.

    The inner parts are at most about `side` long. The first and the last have one halo, and so are longer.
    """
    room = length - 2 * halo
    count = -(-room // side)
    inner = {round(room * part / count / grain) * grain + halo for part in range(1, count)}
    return [0, *sorted(edge for edge in inner if 0 < edge < length), length]


def group_boxes(low: np.ndarray, high: np.ndarray, whole: tuple[int, ...]) -> list[tuple[np.ndarray, Box]]:
    """Gather blocks that lie near one another, given their (n, ndim) corners. A large one stays alone.

    Return the rows of each group, and the block around them.
    """
    if not len(low):
        return []
    side = _GROUP_SIDE[len(whole)]
    places = np.ravel_multi_index(tuple(low.T // side), whole)
    keys = np.where((high - low > side // 2).any(axis=1), ~np.arange(len(low)), places)
    return [
        (rows, Box.clipped(low[rows].min(axis=0), high[rows].max(axis=0), whole))
        for rows in rows_by_value(keys)
    ]


def check_chunk_count(name: str, shape: Sequence[int], sides: Sequence[int]) -> None:
    """Refuse an image whose very list of chunks would take minutes to make."""
    if (
        count := math.prod(-(-length // side) for length, side in zip(shape, sides, strict=False))
    ) > MOST_CHUNKS:
        raise ArgumentError(
            f"{name} is too large: its shape {tuple(shape)} makes {count:,} chunks, and the limit is "
            f"{MOST_CHUNKS:,}. Use larger chunks, or work on a part of it."
        )


@dataclass(frozen=True)
class Layout:
    """A grid of chunks. A *seam pixel* is one that has a neighbour in another chunk."""

    chunks: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, edges: Sequence[Sequence[int]]) -> "Layout":
        """Return the grid whose chunks start and end at these places along each axis."""
        return cls(tuple(tuple(np.diff(own).tolist()) for own in edges))

    @classmethod
    def regular(cls, shape: Sequence[int], sides: Sequence[int]) -> "Layout":
        """Return the grid in which all chunks but the last along an axis have these sides."""
        return cls.of([[*range(0, length, side), length] for length, side in zip(shape, sides, strict=True)])

    @cached_property
    def _edges(self) -> list[list[int]]:
        return [np.cumsum((0, *sizes)).tolist() for sizes in self.chunks]

    @property
    def shape(self) -> tuple[int, ...]:
        """The image's shape."""
        return tuple(edges[-1] for edges in self._edges)

    @property
    def indices(self) -> list[Index]:
        """Every chunk, in raster order."""
        return list(product(*(range(len(sizes)) for sizes in self.chunks)))

    @property
    def cores(self) -> list[Box]:
        """The pixels of every chunk, in raster order."""
        return [self.core(index) for index in self.indices]

    def core(self, index: Index) -> Box:
        """Return a chunk's own pixels."""
        low = tuple(edges[i] for edges, i in zip(self._edges, index, strict=True))
        high = tuple(edges[i + 1] for edges, i in zip(self._edges, index, strict=True))
        return Box(low, high, self.shape)

    def chunks_of(self, pixels: np.ndarray) -> np.ndarray:
        """Return the number, in raster order, of the chunk that holds each pixel."""
        coordinates = zip(self._edges, np.unravel_index(pixels, self.shape), strict=True)
        indices = [np.searchsorted(edges, at, "right") - 1 for edges, at in coordinates]
        return np.asarray(np.ravel_multi_index(indices, tuple(map(len, self.chunks))))

    @cached_property
    def _sheets(self) -> list[tuple[int, ...]]:
        """For each axis, the shape of its *sheets*: the slices on either side of each seam, stacked."""
        shape = self.shape
        return [
            (*shape[:axis], 2 * len(sizes) - 2, *shape[axis + 1 :]) for axis, sizes in enumerate(self.chunks)
        ]

    @property
    def node_count(self) -> int:
        """How many numbers `nodes` can give."""
        return sum(map(math.prod, self._sheets))

    def nodes(self, coordinates: tuple[np.ndarray, ...]) -> np.ndarray:
        """Return the *node* of each seam pixel: a number that every chunk agrees on.

        Nodes count through the sheets of one axis after another. A pixel that lies in the sheets of several
        axes gets its number from the last.
        """
        nodes, first = np.empty(len(coordinates[0]), np.int64), 0
        for axis, (edges, sheets) in enumerate(zip(self._edges, self._sheets, strict=True)):
            sheet_of = np.full(edges[-1], -1)
            beside_seams = [index for seam in edges[1:-1] for index in (seam - 1, seam)]
            sheet_of[beside_seams] = np.arange(sheets[axis])
            on = np.flatnonzero(sheet_of[coordinates[axis]] >= 0)
            if on.size:
                where = [
                    sheet_of[at[on]] if other == axis else at[on] for other, at in enumerate(coordinates)
                ]
                nodes[on] = first + np.ravel_multi_index(where, sheets)
            first += math.prod(sheets)
        return nodes
