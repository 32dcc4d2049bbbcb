"""The nearest nucleus to each pixel."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from floodmorse.runtime.compiled import helper, kernel
from floodmorse.runtime.threads import over_spans

#: A pixel of a line that may be nearest to some of it: its place and label, and from where it is the nearest.
_SOURCE = np.dtype([("at", np.int64), ("square", np.float64), ("label", np.int64), ("start", np.float64)])


@dataclass(frozen=True, eq=False)
class Nearest:
    """Nuclei, and by (Z, Y, X) pixel the one that is nearest."""

    nuclei: np.ndarray  #: int32, with every label from 1 to `last`
    last: int
    steps: np.ndarray
    label: np.ndarray
    distance: np.ndarray  #: float32, in pixels along X

    @classmethod
    def of(cls, nuclei: np.ndarray, last: int, steps: np.ndarray, workers: int) -> "Nearest":
        """Measure exact Euclidean distances, an axis at a time, as Felzenszwalb and Huttenlocher do."""
        label, squares = nuclei.copy(), np.where(nuclei > 0, np.float32(0), np.float32(np.inf))
        _sweep_along_y(label, squares)
        np.square(squares * np.float32(steps[1]), out=squares)
        depth, height, width = nuclei.shape
        _spread(label.reshape(-1, width), squares.reshape(-1, width), steps[2], workers)
        if depth > 1:
            _spread(label.reshape(depth, height * width).T, squares.reshape(depth, -1).T, steps[0], workers)
        return cls(nuclei, last, steps, label, np.sqrt(squares, out=squares))

    def means(self, labels: np.ndarray, values: np.ndarray, empty: float = 0) -> np.ndarray:
        """By label: the mean of the values that go with it. Label 0, and one that has none, get `empty`."""
        counts, totals = (np.bincount(labels, weights, self.last + 1) for weights in (None, values))
        counts[0] = 0
        return np.where(counts > 0, totals / np.maximum(counts, 1), empty)

    def to_own(self, cells: np.ndarray, pixels: np.ndarray) -> np.ndarray:
        """Return how far some flat pixels are from their own cells' nuclei, which need not be nearest."""
        distances = self.distance.ravel()[pixels]
        is_stray = cells.ravel()[pixels] != self.label.ravel()[pixels]
        if is_stray.any():
            distances[is_stray] = self._surfaces.query(self._points(cells, pixels[is_stray]))[0]
        return distances

    def trim(self, cells: np.ndarray, limits: np.ndarray) -> None:
        """Erase, in place, what is farther from its own nucleus than the limit for its label."""
        cells *= self.distance <= limits.astype(np.float32)[cells]
        strays = np.flatnonzero((cells != self.label) & (cells > 0))
        flat = cells.reshape(-1)
        flat[strays[self.to_own(cells, strays) > limits[flat[strays]]]] = 0

    @cached_property
    def _surfaces(self) -> Any:
        from scipy.spatial import KDTree

        surfaces = np.flatnonzero(outlines(self.nuclei, axes=(0, 1, 2)))
        return KDTree(self._points(self.nuclei, surfaces), balanced_tree=False)

    def _points(self, labels: np.ndarray, pixels: np.ndarray) -> np.ndarray:
        """Place pixels in space, with a fourth coordinate along which their labels lie far apart."""
        places = np.column_stack(np.unravel_index(pixels, labels.shape)) * self.steps
        return np.column_stack([places, labels.ravel()[pixels] * 2 * float(self.steps @ labels.shape)])


def outlines(
    labels: np.ndarray, inside: np.ndarray | None = None, axes: tuple[int, ...] = (1, 2)
) -> np.ndarray:
    """Return the pixels of regions that have another label beside them, along some axes and within a mask."""
    differs = np.zeros(labels.shape, bool)
    for axis in axes:
        before, after = ((*[slice(None)] * axis, part) for part in (slice(-1), slice(1, None)))
        changes = labels[before] != labels[after]
        if inside is not None:
            changes &= inside[before] & inside[after]
        differs[before] |= changes
        differs[after] |= changes
    return differs & (labels > 0)


@kernel
def _sweep_along_y(labels: np.ndarray, distances: np.ndarray) -> None:
    """Find the nearest nucleus in each column, and the number of rows to it."""
    depth, height, _ = labels.shape
    for z in range(depth):
        for y in range(1, height):
            _pass_on(labels[z], distances[z], y - 1, y)
        for y in range(height - 1, 0, -1):
            _pass_on(labels[z], distances[z], y, y - 1)


@helper
def _pass_on(labels: np.ndarray, distances: np.ndarray, source: int, row: int) -> None:
    for x in range(labels.shape[1]):
        offered = distances[source, x] + np.float32(1)
        if offered < distances[row, x]:
            distances[row, x], labels[row, x] = offered, labels[source, x]


def _spread(labels: np.ndarray, squares: np.ndarray, step: float, workers: int) -> None:
    """Let each pixel of each line take the nucleus of another pixel of that line, if it is nearer."""
    length = labels.shape[1]

    def work(start: int, stop: int) -> None:
        lines = slice(start // length, stop // length)
        _lower_envelopes(labels[lines], squares[lines], float(step) ** 2, np.empty(length, _SOURCE))

    over_spans(work, labels.size, workers)


@kernel
def _lower_envelopes(labels: np.ndarray, squares: np.ndarray, weight: float, sources: np.ndarray) -> None:
    """Each pixel offers its line a parabola of squared distances. Stack those that are lowest somewhere."""
    for line in range(len(labels)):
        count = 0
        for at in range(labels.shape[1]):
            square, start = squares[line, at], -np.inf
            if square == np.inf:
                continue
            while count:
                top = sources[count - 1]
                start = ((square - top["square"]) / (weight * (at - top["at"])) + at + top["at"]) / 2
                if start > top["start"]:
                    break
                count -= 1
            new = sources[count]
            new["at"], new["square"], new["label"], new["start"] = at, square, labels[line, at], start
            count += 1
        for at in range(labels.shape[1] - 1, -1, -1):
            while count and sources[count - 1]["start"] >= at:
                count -= 1
            if count:
                top = sources[count - 1]
                squares[line, at] = top["square"] + weight * (at - top["at"]) ** 2
                labels[line, at] = top["label"]
