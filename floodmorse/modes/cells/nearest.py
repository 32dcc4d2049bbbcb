"""The nearest nucleus to each pixel."""

from functools import partial

import numpy as np

from floodmorse.imaging.distances import spread_from
from floodmorse.runtime.compiled import kernel
from floodmorse.runtime.tables import look_up
from floodmorse.runtime.threads import by_pixel, cached_property, count_shares, in_turns

_BATCH = 1 << 14  # pixels that a thread measures at a time
_ROWS = 128  # rows along Y in which outlines are found at a time


class Nearest:
    """Nuclei, and by (Z, Y, X) pixel the one that is nearest."""

    def __init__(self, nuclei: np.ndarray, last: int, steps: np.ndarray, workers: int) -> None:
        """Measure exact Euclidean distances. `nuclei` is int32, with every label from 1 to `last`."""
        self.nuclei, self.last, self.steps, self.workers = nuclei, last, steps, workers
        self.label = nuclei.copy()
        self.distance = spread_from(nuclei > 0, self.label, steps, workers)  #: float32, in pixels along X

    def means(self, labels: np.ndarray, values: np.ndarray, empty: float = 0) -> np.ndarray:
        """By label: the mean of the values that go with it. Label 0, and one that has none, get `empty`."""
        counts, totals = np.zeros(self.last + 1, np.int64), np.zeros(self.last + 1)
        _add_up(labels.ravel(), values.astype(np.float32, copy=False).ravel(), counts, totals)
        return np.where(counts > 0, totals / np.maximum(counts, 1), empty)

    def to_own(self, cells: np.ndarray, pixels: np.ndarray, enough: np.ndarray | None = None) -> np.ndarray:
        """Return how far some flat pixels are from their own cells' nuclei, which need not be nearest.

        Where a distance is less than `enough`, any other that is less may stand for it.
        """
        distances, owners = self.distance.ravel()[pixels], cells.ravel()[pixels].astype(np.int32)
        strays = np.flatnonzero(owners != self.label.ravel()[pixels])
        found = np.zeros(len(strays), np.float32) if enough is None else enough[strays].astype(np.float32)
        surfaces, starts = self.surfaces

        def search(first: int) -> None:
            some = slice(first, first + _BATCH)
            _search_surfaces(
                surfaces, starts, self._points(pixels[strays[some]]), owners[strays[some]], found[some]
            )

        in_turns(search, range(0, len(strays), _BATCH), self.workers)
        distances[strays] = found
        return distances

    def trim(self, cells: np.ndarray, limits: np.ndarray) -> None:
        """Erase, in place, what is farther from its own nucleus than the limit for its label."""
        limits, flat = limits.astype(np.float32), cells.reshape(-1)
        apply = partial(by_pixel, workers=self.workers)
        apply(lambda own, distance: own * (distance <= limits.take(own)), cells, self.distance, out=cells)
        strays = np.flatnonzero(
            apply(lambda own, near: (own != near) & (own > 0), cells, self.label, out=np.bool)
        )
        allowed = limits[flat[strays]]
        flat[strays[self.to_own(cells, strays, allowed) > allowed]] = 0

    def entries(self, table: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """Return ``table[labels]`` for an image of labels."""
        return look_up(table, labels.ravel(), self.workers).reshape(labels.shape)

    @cached_property
    def surfaces(self) -> tuple[np.ndarray, np.ndarray]:
        """The points on the nuclei's surfaces, by rising label, and where those of each label start."""
        pixels = np.flatnonzero(outlines(self.nuclei, None, self.workers, across_planes=True))
        owners = self.nuclei.ravel()[pixels]
        order = np.argsort(owners, kind="stable")
        return self._points(pixels[order]), np.searchsorted(owners[order], np.arange(self.last + 2))

    def _points(self, pixels: np.ndarray) -> np.ndarray:
        return np.column_stack(np.unravel_index(pixels, self.nuclei.shape)) * self.steps


def outlines(
    labels: np.ndarray, inside: np.ndarray | None = None, workers: int = 1, *, across_planes: bool = False
) -> np.ndarray:
    """Return the pixels of regions that have another label beside them, within a mask."""
    differs = np.empty(labels.shape, bool)

    def mark(top: int) -> None:
        above = min(top, 1)
        near = np.s_[:, top - above : top + _ROWS + 1]
        found = _changes(labels[near], None if inside is None else inside[near], across_planes)
        differs[:, top : top + _ROWS] = found[:, above : above + _ROWS]

    in_turns(mark, range(0, labels.shape[1], _ROWS), count_shares(labels.size, workers))
    return differs


def _changes(labels: np.ndarray, inside: np.ndarray | None, across_planes: bool) -> np.ndarray:
    differs = np.zeros(labels.shape, bool)
    for axis in range(0 if across_planes else 1, 3):
        before, after = ((*[slice(None)] * axis, part) for part in (slice(-1), slice(1, None)))
        changes = labels[before] != labels[after]
        if inside is not None:
            changes &= inside[before] & inside[after]
        differs[before] |= changes
        differs[after] |= changes
    return differs & (labels > 0)


@kernel
def _add_up(labels: np.ndarray, values: np.ndarray, counts: np.ndarray, totals: np.ndarray) -> None:
    """Go a run of one label at a time, so that its total stays in a register."""
    start = 0
    while start < labels.size:
        label, stop = labels[start], start
        total = totals[label]
        while stop < labels.size and labels[np.uint64(stop)] == label:
            total += values[np.uint64(stop)]
            stop += 1
        if label:
            counts[label] += stop - start
            totals[label] = total
        start = stop


@kernel
def _search_surfaces(
    surfaces: np.ndarray, starts: np.ndarray, points: np.ndarray, owners: np.ndarray, distances: np.ndarray
) -> None:
    """Replace each distance by that from a point to its owner's surface, or by any that is found below it."""
    for row in range(len(points)):
        z, y, x = points[row]
        least, enough = np.inf, distances[row] ** 2
        for k in range(starts[owners[row]], starts[owners[row] + 1]):
            other = surfaces[np.uint64(k)]
            least = min(least, (other[0] - z) ** 2 + (other[1] - y) ** 2 + (other[2] - x) ** 2)
            if least < enough:
                break
        distances[row] = np.sqrt(least)
