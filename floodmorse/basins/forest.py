"""The basins of an image with their merge tree."""

# A cached property stands for each attribute of a `MergeTree`.
# mypy: disable-error-code="override"

from dataclasses import dataclass

import numpy as np

from floodmorse.basins.cuts import MergeTree
from floodmorse.complexes.arrays import difference
from floodmorse.complexes.height_map import HeightMap
from floodmorse.complexes.stack import image_stack
from floodmorse.morse.descent.roots import label_descent, label_match
from floodmorse.morse.descent.saddles import Saddles, find_saddles
from floodmorse.morse.descent.steepest import descend
from floodmorse.morse.schemes.sections import Flooding
from floodmorse.runtime.compiled import kernel
from floodmorse.runtime.tables import look_up
from floodmorse.runtime.threads import cached_property


@dataclass(eq=False)
class Forest(MergeTree):
    """The basins of an image in memory, numbered in the raster order of their minima."""

    height_map: HeightMap
    labels: np.ndarray  #: by flat pixel: its basin, or 0 outside the mask
    minima: np.ndarray  #: the first pixel of each basin's minimum
    workers: int

    @cached_property
    def saddles(self) -> Saddles:
        """The lowest passes that connect the basins, in rising order."""
        return find_saddles(self.height_map, self.labels, self.minima, self.workers)

    @cached_property
    def links(self) -> np.ndarray:
        """By saddle: its two basins."""
        return self.saddles.basins

    def ends_of(self, saddles: np.ndarray | slice) -> np.ndarray:
        """Return the (n, 2) pixels of some saddles."""
        first, neighbour = self.saddles.pixel[saddles], self.saddles.neighbour[saddles]
        return np.stack([first, first + self.height_map.lattice.offsets[neighbour]], axis=1)

    @cached_property
    def saddle_peaks(self) -> np.ndarray:
        """The higher pixel of each saddle."""
        ends, heights = self.ends_of(slice(None)), self.height_map.heights
        first, second = ends[:, 0], ends[:, 1]
        return np.where(heights[second] > heights[first], second, first)

    @cached_property
    def persistence(self) -> np.ndarray:
        """By saddle: its value less that of the minimum that dies there."""
        height_map, dying = self.height_map, self.saddles.dying
        if height_map.image.dtype == height_map.heights.dtype:  # the heights are the values themselves
            return difference(self.saddles.height, self.depths[dying])
        return difference(
            height_map.values_at(self.saddle_peaks), height_map.values_at(self.minima[dying - 1])
        )

    @cached_property
    def sizes(self) -> np.ndarray:
        """By basin: its number of pixels."""
        return count_pixels(self.labels, len(self.minima))

    @cached_property
    def depths(self) -> np.ndarray:
        """By basin: the height of its minimum."""
        return self.height_map.heights[np.concatenate([[0], self.minima])]

    def paint(self, by_basin: np.ndarray) -> np.ndarray:
        """Return the flat image in which each pixel has its basin's entry."""
        return look_up(by_basin, self.labels, self.workers)


def count_pixels(labels: np.ndarray, last: int) -> np.ndarray:
    """Return how often each label from 0 to `last` occurs. Unlike `np.bincount`, this makes no int64 copy."""
    sizes = np.zeros(last + 1, np.int64)
    _count(labels, sizes)
    return sizes


def grow_forest(height_map: HeightMap, scheme: str, workers: int) -> Forest:
    """Return the basins that a scheme gives: one for each regional minimum."""
    if scheme == "maximal":
        descent = descend(height_map, workers)
        labels = label_descent(height_map.lattice, descent, workers)
        return Forest(height_map, labels, descent.minima, workers)

    # The other schemes may root a basin anywhere on a plateau, even on one that has an exit. Such a basin
    # has no persistence, and is joined to its neighbour.
    rough = _gradient_basins(height_map, scheme, workers)
    region_of, oldest = rough.join(rough.persistence == 0)
    return Forest(height_map, rough.paint(region_of), rough.minima[oldest - 1], workers)


def _gradient_basins(height_map: HeightMap, scheme: str, workers: int) -> Forest:
    """Return the basins of a whole flooding, each with its first lowest pixel as its minimum."""
    stack = image_stack(height_map)
    gradient = Flooding(stack, scheme, None, workers).gradient()
    labels = label_match(gradient.space, gradient.match, workers)
    lowest = np.full(int(labels.max()) + 1, -1)
    _first_lowest(labels, height_map.heights, lowest)
    minima = lowest[1:]
    order = np.argsort(minima)
    renumbered = np.concatenate([[0], np.argsort(order) + 1]).astype(labels.dtype)
    return Forest(height_map, renumbered[labels], minima[order], workers)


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
