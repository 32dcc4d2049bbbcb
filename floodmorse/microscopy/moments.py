"""The shapes of regions, from sums that add up when regions merge."""

import math
from typing import NamedTuple

import numpy as np

from floodmorse.runtime.compiled import kernel


class Shapes(NamedTuple):
    """By region: the ellipse or ellipsoid that has its moments."""

    size: np.ndarray
    centre: np.ndarray  #: (n, 3), in pixels
    roundness: np.ndarray  #: the size over the ellipse's: 1 for an ellipse, however long, and else less
    elongation: np.ndarray  #: the longer axis over the shorter, seen along Z
    tallness: np.ndarray  #: the extent along Z over that along Y and X; 1 on a plane

    @classmethod
    def of(cls, sums: np.ndarray, steps: np.ndarray, volume: bool) -> "Shapes":
        """Describe the rows of `moments`, or sums of them."""
        size, centre, (zz, yy, xx, zy, zx, yx) = _covariances(sums)
        if volume:
            determinant = zz * (yy * xx - yx * yx) - zy * (zy * xx - 2 * yx * zx) - zx * zx * yy
            ellipse = 4 / 3 * math.pi * np.sqrt(5**3 * determinant)
        else:
            ellipse = 4 * math.pi * np.sqrt(yy * xx - yx * yx)
        zz, yy, xx, yx = zz * steps[0] ** 2, yy * steps[1] ** 2, xx * steps[2] ** 2, yx * steps[1] * steps[2]
        middle, apart = (yy + xx) / 2, np.sqrt(((yy - xx) / 2) ** 2 + yx * yx)
        return cls(
            size=size,
            centre=centre,
            roundness=size / ellipse,
            elongation=np.sqrt((middle + apart) / np.maximum(middle - apart, 1e-12)),
            tallness=np.sqrt(zz / middle) if volume else np.ones(len(size)),
        )


def stretches(sums: np.ndarray, volume: bool) -> np.ndarray:
    """Return (3, 3, n) the matrices that take a ball of radius 1 to the ellipsoids of n rows of `moments`."""
    zz, yy, xx, zy, zx, yx = _covariances(sums)[2]
    factor = np.zeros((3, 3, len(sums)))  # Cholesky's, from the last row upwards
    factor[2, 2] = np.sqrt(xx)
    factor[1, 2] = yx / factor[2, 2]
    factor[1, 1] = np.sqrt(yy - factor[1, 2] ** 2)
    if volume:
        factor[0, 2] = zx / factor[2, 2]
        factor[0, 1] = (zy - factor[0, 2] * factor[1, 2]) / factor[1, 1]
        factor[0, 0] = np.sqrt(zz - factor[0, 1] ** 2 - factor[0, 2] ** 2)
    return (factor * math.sqrt(5 if volume else 4)).astype(np.float32)


def _covariances(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray, tuple[np.ndarray, ...]]:
    """Return the sizes, the (n, 3) centres, and the covariances zz, yy, xx, zy, zx and yx."""
    size = np.maximum(sums[:, 0], 1).astype(np.float64)
    z, y, x, zz, yy, xx, zy, zx, yx = (sums[:, column] / size for column in range(1, 10))
    variances = zz - z * z + 1 / 12, yy - y * y + 1 / 12, xx - x * x + 1 / 12  # a pixel has a width too
    return size, np.stack([z, y, x], axis=1), (*variances, zy - z * y, zx - z * x, yx - y * x)


def moments(labels: np.ndarray, count: int) -> np.ndarray:
    """By label of a (Z, Y, X) image: the sums of 1, z, y, x, zz, yy, xx, zy, zx and yx. Label 0 has none."""
    sums = np.zeros((count + 1, 10), np.int64)
    _add_moments(labels, sums)
    return sums


@kernel
def _add_moments(labels: np.ndarray, sums: np.ndarray) -> None:
    """Add up each run of one label along X, and then add the run to its label."""
    depth, height, width = labels.shape
    for z in range(depth):
        for y in range(height):
            row, size, x, xx = labels[z, y], 0, 0, 0
            for at in range(width):
                size, x, xx = size + 1, x + at, xx + at * at
                if at + 1 < width and row[at + 1] == row[at]:
                    continue
                if row[at]:
                    own = sums[row[at]]
                    terms = (
                        size,
                        z * size,
                        y * size,
                        x,
                        z * z * size,
                        y * y * size,
                        xx,
                        z * y * size,
                        z * x,
                        y * x,
                    )
                    for column in range(10):
                        own[column] += terms[column]
                size, x, xx = 0, 0, 0
