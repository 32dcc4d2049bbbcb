"""The nearest nucleus to each pixel."""

from dataclasses import dataclass

import numpy as np

from floodmorse.microscopy.distances import spread_from
from floodmorse.runtime.compiled import kernel
from floodmorse.runtime.properties import cached_property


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
        """Measure exact Euclidean distances."""
        label = nuclei.copy()
        return cls(nuclei, last, steps, label, spread_from(nuclei > 0, label, steps, workers))

    def means(self, labels: np.ndarray, values: np.ndarray, empty: float = 0) -> np.ndarray:
        """By label: the mean of the values that go with it. Label 0, and one that has none, get `empty`."""
        counts, totals = (np.bincount(labels, weights, self.last + 1) for weights in (None, values))
        counts[0] = 0
        return np.where(counts > 0, totals / np.maximum(counts, 1), empty)

    def to_own(self, cells: np.ndarray, pixels: np.ndarray, enough: np.ndarray | None = None) -> np.ndarray:
        """Return how far some flat pixels are from their own cells' nuclei, which need not be nearest.

        Where a distance is less than `enough`, any other that is less may stand for it.
        """
        distances, owners = self.distance.ravel()[pixels], cells.ravel()[pixels].astype(np.int32)
        strays = np.flatnonzero(owners != self.label.ravel()[pixels])
        if strays.size:
            found = np.zeros(len(strays), np.float32) if enough is None else enough[strays].astype(np.float32)
            _search_surfaces(*self._surfaces, self._points(pixels[strays]), owners[strays], found)
            distances[strays] = found
        return distances

    def trim(self, cells: np.ndarray, limits: np.ndarray) -> None:
        """Erase, in place, what is farther from its own nucleus than the limit for its label."""
        limits, flat = limits.astype(np.float32), cells.reshape(-1)
        cells *= self.distance <= limits[cells]
        strays = np.flatnonzero((cells != self.label) & (cells > 0))
        allowed = limits[flat[strays]]
        flat[strays[self.to_own(cells, strays, allowed) > allowed]] = 0

    @cached_property
    def _surfaces(self) -> tuple[np.ndarray, np.ndarray]:
        """The points on the nuclei's surfaces, by rising label, and where those of each label start."""
        pixels = np.flatnonzero(outlines(self.nuclei, axes=(0, 1, 2)))
        owners = self.nuclei.ravel()[pixels]
        order = np.argsort(owners, kind="stable")
        return self._points(pixels[order]), np.searchsorted(owners[order], np.arange(self.last + 2))

    def _points(self, pixels: np.ndarray) -> np.ndarray:
        return np.column_stack(np.unravel_index(pixels, self.nuclei.shape)) * self.steps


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
