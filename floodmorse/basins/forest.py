"""The basins of an image with their merge tree, and the ways to join them into regions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from floodmorse.complexes.arrays import difference
from floodmorse.complexes.landscape import Landscape
from floodmorse.complexes.stack import image_stack
from floodmorse.morse.descent import descend
from floodmorse.morse.roots import label_descent, label_match
from floodmorse.morse.saddles import Saddles, find_saddles
from floodmorse.morse.sections import Flooding
from floodmorse.runtime.compiled import find, kernel
from floodmorse.runtime.sorting import stable_order
from floodmorse.runtime.threads import over_spans


@dataclass(frozen=True, eq=False)
class Forest:
    """Basins numbered from 1 in the raster order of their minima. Arrays *by basin* have an entry 0 too."""

    landscape: Landscape
    labels: np.ndarray  #: flat
    minima: np.ndarray  #: the first pixel of each basin's minimum
    workers: int

    @cached_property
    def saddles(self) -> Saddles:
        """The lowest passes that connect the basins, in rising order."""
        return find_saddles(self.landscape, self.labels, self.minima, self.workers)

    @property
    def saddle_ends(self) -> np.ndarray:
        """The (n, 2) pixels of each saddle."""
        first = self.saddles.pixel
        return np.stack([first, first + self.landscape.lattice.offsets[self.saddles.neighbour]], axis=1)

    @cached_property
    def saddle_peaks(self) -> np.ndarray:
        """The higher pixel of each saddle."""
        first, second = self.saddle_ends.T
        return np.where(self.landscape.heights[second] > self.landscape.heights[first], second, first)

    @cached_property
    def persistence(self) -> np.ndarray:
        """By saddle: its value less that of the minimum that dies there."""
        values_at = self.landscape.values_at
        return difference(values_at(self.saddle_peaks), values_at(self.minima[self.saddles.dying - 1]))

    @cached_property
    def weakest_first(self) -> np.ndarray:
        """The saddles by rising persistence."""
        return stable_order(self.persistence)

    @cached_property
    def sizes(self) -> np.ndarray:
        """By basin: its number of pixels."""
        sizes = np.zeros(len(self.minima) + 1, np.int64)
        _count(self.labels, sizes)
        return sizes

    @cached_property
    def depths(self) -> np.ndarray:
        """By basin: the height of its minimum."""
        return self.landscape.heights[np.concatenate([[0], self.minima])]

    def join(self, cancelled: np.ndarray, min_size: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Join basins across the `cancelled` saddles, and then while a region is too small.

        Return the region of each basin, and the oldest basin of each region.
        """
        elder = np.arange(len(self.minima) + 1, dtype=self.labels.dtype)
        sizes = self.sizes.copy() if min_size > 1 else np.zeros(len(elder), np.int64)
        _join(self.saddles.basins, cancelled, self.depths, sizes, min_size if min_size > 1 else 0, elder)
        oldest = elder == np.arange(len(elder))
        return (np.cumsum(oldest, dtype=elder.dtype) - 1)[elder], np.flatnonzero(oldest)[1:]

    def paint(self, by_basin: np.ndarray) -> np.ndarray:
        """Return the flat image in which each pixel has its basin's entry."""
        image = np.empty(self.labels.size, by_basin.dtype)
        over_spans(lambda a, b: _paint(self.labels[a:b], by_basin, image[a:b]), image.size, self.workers)
        return image


def grow_forest(landscape: Landscape, scheme: str, workers: int) -> Forest:
    """Return the basins that a scheme gives: one for each regional minimum."""
    if scheme == "maximal":
        descent = descend(landscape, workers)
        return Forest(landscape, label_descent(landscape.lattice, descent, workers), descent.minima, workers)

    # The other schemes may root a basin anywhere on a plateau, even on one that has an exit.
    stack = image_stack(landscape)
    labels = label_match(stack.complex._space, Flooding(stack, scheme, None, workers).match(), workers)
    lowest = np.full(int(labels.max()) + 1, -1)
    _first_lowest(labels, landscape.heights, lowest)
    order = np.argsort(lowest[1:])
    number = np.concatenate([[0], np.argsort(order) + 1]).astype(labels.dtype)
    rough = Forest(landscape, number[labels], lowest[1:][order], workers)
    regions, oldest = rough.join(rough.persistence == 0)
    return Forest(landscape, rough.paint(regions), rough.minima[oldest - 1], workers)


@kernel
def _first_lowest(labels: np.ndarray, heights: np.ndarray, lowest: np.ndarray) -> None:
    for pixel in range(labels.size):
        best = lowest[labels[pixel]]
        if best < 0 or heights[pixel] < heights[best]:
            lowest[labels[pixel]] = pixel


@kernel
def _count(labels: np.ndarray, sizes: np.ndarray) -> None:
    for label in labels:
        sizes[np.uint64(label)] += 1


@kernel
def _paint(labels: np.ndarray, by_basin: np.ndarray, image: np.ndarray) -> None:
    for i in range(labels.size):
        image[i] = by_basin[np.uint64(labels[i])]


@kernel
def _join(
    basins: np.ndarray,
    cancelled: np.ndarray,
    depths: np.ndarray,
    sizes: np.ndarray,
    min_size: int,
    elder: np.ndarray,
) -> None:
    """Leave in `elder` the oldest basin of each basin's region."""
    for by_size in range(2 if min_size else 1):
        for i in range(len(basins)):
            if cancelled[i] == by_size:
                continue
            a, b = find(elder, basins[i, 0]), find(elder, basins[i, 1])
            if not by_size or min(sizes[a], sizes[b]) < min_size:
                older, younger = (a, b) if (depths[a], a) < (depths[b], b) else (b, a)
                elder[younger] = older
                sizes[older] += sizes[younger]
    for basin in range(elder.size):
        elder[basin] = find(elder, basin)
