"""The working grid, on which objects have the size that the features are made for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from floodmorse.imaging.filters import blur

#: Every coarser grid of the features, also those inside `blur`, has a pitch that divides this.
PITCH = 16

_SIDES = {2: 24, 3: 12}  # of a square or cube as large as the median object, in working pixels


class WorkingGrid(NamedTuple):
    """A pixel that is as near to a cube of one `unit` as those of the images learned from allow.

    Lengths in an image are counted in the pixels along X of the first of those images.
    """

    unit: float
    steps: np.ndarray  #: its length along Z, Y and X, in units; at least 1
    ndim: int

    @classmethod
    def for_objects(cls, volume: float, pixel: np.ndarray, ndim: int) -> "WorkingGrid":
        """Choose the grid for objects of this area or volume. It is never finer than the image's `pixel`."""
        unit = max(volume ** (1 / ndim) / _SIDES[ndim], pixel[-ndim:].min())
        return cls(float(unit), np.r_[np.ones(3 - ndim), np.maximum(pixel[-ndim:] / unit, 1)], ndim)

    def factors(self, pixel: np.ndarray) -> np.ndarray:
        """Return how many pixels of these lengths make one working pixel, along Z, Y and X.

        `PITCH` working pixels are a whole number of them, so a window can share the whole image's grids.
        """
        exact = (self.unit * self.steps)[-self.ndim :] / pixel[-self.ndim :]
        return np.r_[np.ones(3 - self.ndim), np.maximum(np.round(exact * PITCH), 1) / PITCH]


def covering(shape: Sequence[int], factors: np.ndarray) -> tuple[int, ...]:
    """Return the shape of a grid that covers an image with pixels that are `factors` wide."""
    return tuple(np.ceil(shape / factors).astype(int).tolist())


def resample(values: np.ndarray, factors: np.ndarray, shape: Sequence[int], workers: int = 1) -> np.ndarray:
    """Read a (Z, Y, X) array of float32 on a grid whose pixels are `factors` wide."""
    values = blur(np.ascontiguousarray(values), 0.45 * np.sqrt(np.maximum(factors**2 - 1, 0)), workers)
    for axis in np.argsort(-factors, kind="stable").tolist():  # it is kept small for as long as it can be
        last = values.shape[axis] - 1
        places = ((np.arange(shape[axis]) + 0.5) * factors[axis] - 0.5).clip(0, last)
        if not np.array_equal(places, np.arange(last + 1)):
            below = places.astype(int)
            low, high = values.take(below, axis), values.take(np.minimum(below + 1, last), axis)
            values = low + (high - low) * (places - below).astype(np.float32).reshape(-1, *[1] * (2 - axis))
    return values


def nearest(values: np.ndarray, factors: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """Read labels or a mask on a grid whose pixels are `factors` wide."""
    for axis, length in enumerate(shape):
        values = values.take(((np.arange(length) + 0.5) * factors[axis]).astype(int), axis, mode="clip")
    return values
