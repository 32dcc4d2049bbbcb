"""The shapes of regions, from sums that add up when regions merge."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from floodmorse.runtime.compiled import helper, kernel

#: Of the places of a region's pixels: zz, yy, xx, zy, zx and yx.
Covariances: TypeAlias = tuple[float, float, float, float, float, float]


class Shapes(NamedTuple):
    """By region: the ellipse or ellipsoid that has its moments."""

    size: np.ndarray
    centre: np.ndarray  #: (n, 3), in pixels
    roundness: np.ndarray  #: the size over the ellipse's: 1 for an ellipse, however long, and else less
    elongation: np.ndarray  #: the longer axis over the shorter, seen along Z
    tallness: np.ndarray  #: the extent along Z over that along Y and X; 1 on a plane
    stretch: np.ndarray  #: (n, 3, 3): the matrix that takes a ball of radius 1 to it, in pixels

    @classmethod
    def of(cls, sums: np.ndarray, steps: np.ndarray, volume: bool) -> "Shapes":
        """Describe the rows of `moments`, or sums of them."""
        count = len(sums)
        size, roundness, elongation, tallness = np.empty((4, count))
        shapes = cls(
            size, np.empty((count, 3)), roundness, elongation, tallness, np.zeros((count, 3, 3), np.float32)
        )
        _describe(sums, steps, volume, shapes)
        return shapes


@kernel
def _describe(sums: np.ndarray, steps: np.ndarray, volume: bool, shapes: Shapes) -> None:
    for row in range(len(sums)):
        shapes.size[row] = size = max(sums[row, 0], 1)
        for axis in range(3):
            shapes.centre[row, axis] = sums[row, 1 + axis] / size
        spread = covariances(sums[row])
        shapes.roundness[row] = size / ellipse_size(spread, volume)
        shapes.elongation[row] = elongation(spread, steps)
        shapes.tallness[row] = _tallness(spread, steps) if volume else 1
        _set_stretch(spread, volume, shapes.stretch[row])


@helper
def covariances(sums: np.ndarray) -> Covariances:
    """Return the covariances of a region from its row of `moments`. A pixel has a width too."""
    size = max(sums[0], 1)
    z, y, x = sums[1] / size, sums[2] / size, sums[3] / size
    return (
        sums[4] / size - z * z + 1 / 12,
        sums[5] / size - y * y + 1 / 12,
        sums[6] / size - x * x + 1 / 12,
        sums[7] / size - z * y,
        sums[8] / size - z * x,
        sums[9] / size - y * x,
    )


@helper
def ellipse_size(spread: Covariances, volume: bool) -> float:
    """Return how many pixels the ellipse or ellipsoid covers that has these covariances."""
    zz, yy, xx, zy, zx, yx = spread
    if not volume:
        return 4 * math.pi * np.sqrt(yy * xx - yx * yx)
    determinant = zz * (yy * xx - yx * yx) - zy * (zy * xx - 2 * yx * zx) - zx * zx * yy
    return 4 / 3 * math.pi * np.sqrt(5**3 * determinant)


@helper
def elongation(spread: Covariances, steps: np.ndarray) -> float:
    """Return the longer axis of the ellipse over the shorter, seen along Z."""
    yy, xx, yx = spread[1] * steps[1] ** 2, spread[2] * steps[2] ** 2, spread[5] * steps[1] * steps[2]
    middle, apart = (yy + xx) / 2, np.sqrt(((yy - xx) / 2) ** 2 + yx * yx)
    return np.sqrt((middle + apart) / max(middle - apart, 1e-12))


@helper
def _tallness(spread: Covariances, steps: np.ndarray) -> float:
    across = (spread[1] * steps[1] ** 2 + spread[2] * steps[2] ** 2) / 2
    return np.sqrt(spread[0] * steps[0] ** 2 / across)


@helper
def _set_stretch(spread: Covariances, volume: bool, matrix: np.ndarray) -> None:
    """Write Cholesky's factor of the covariances, from the last row upwards, scaled to the outline."""
    zz, yy, xx, zy, zx, yx = spread
    scale, x_by_x = np.sqrt(5.0 if volume else 4.0), np.sqrt(xx)
    y_by_x = yx / x_by_x
    y_by_y = np.sqrt(yy - y_by_x**2)
    matrix[2, 2], matrix[1, 2], matrix[1, 1] = scale * x_by_x, scale * y_by_x, scale * y_by_y
    if volume:
        z_by_x = zx / x_by_x
        z_by_y = (zy - z_by_x * y_by_x) / y_by_y
        z_by_z = np.sqrt(zz - z_by_y**2 - z_by_x**2)
        matrix[0, 2], matrix[0, 1], matrix[0, 0] = scale * z_by_x, scale * z_by_y, scale * z_by_z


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
                if not row[at]:
                    continue
                size, x, xx = size + 1, x + at, xx + at * at
                if at + 1 < width and row[at + 1] == row[at]:
                    continue
                own, of_z, of_y = sums[np.uint64(row[at])], z * size, y * size
                terms = size, of_z, of_y, x, z * of_z, y * of_y, xx, z * of_y, z * x, y * x
                for column in range(10):
                    own[column] += terms[column]
                size, x, xx = 0, 0, 0
