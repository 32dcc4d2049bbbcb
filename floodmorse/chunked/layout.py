"""Where chunks lie in an image, and a numbering of the pixels along their seams."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import TypeAlias

import numpy as np

Index: TypeAlias = tuple[int, ...]


@dataclass(frozen=True)
class Box:
    """A block of pixels. *Places* are flat indices within it; *pixels* are those of the whole image."""

    low: tuple[int, ...]
    high: tuple[int, ...]
    whole: tuple[int, ...]  #: the image's shape

    @property
    def shape(self) -> tuple[int, ...]:
        """The block's own shape."""
        return tuple(high - low for low, high in zip(self.low, self.high, strict=True))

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


@dataclass(frozen=True)
class Layout:
    """A grid of chunks. A *seam pixel* is one that has a neighbour in another chunk."""

    chunks: tuple[tuple[int, ...], ...]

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

    def core(self, index: Index) -> Box:
        """Return a chunk's own pixels."""
        low = tuple(edges[i] for edges, i in zip(self._edges, index, strict=True))
        high = tuple(edges[i + 1] for edges, i in zip(self._edges, index, strict=True))
        return Box(low, high, self.shape)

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
