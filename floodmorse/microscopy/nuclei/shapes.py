"""The shape and the outline of each region of a label image."""

import math

import numpy as np

from floodmorse.microscopy.stain import Stain
from floodmorse.runtime.compiled import index_type, kernel

#: The columns of `moments`. After these come the sums of z, y, x, zz, yy, xx, zy, zx and yx.
SIZE, LIGHT = 0, 1


def moments(field: Stain, labels: np.ndarray, count: int, heights: np.ndarray) -> np.ndarray:
    """By label: sums over its pixels, which add up when regions merge."""
    sums, shape = np.zeros((count + 1, 11)), (1, *field.shape)[-3:]
    _add_moments(labels.reshape(shape), heights.reshape(shape), sums)
    return sums


def roundness(field: Stain, sums: np.ndarray) -> np.ndarray:
    """Return each region's size over that of the ellipse or ellipsoid with its moments.

    That is 1 for an ellipse, however long and whatever the spacing, and less for every other shape.
    """
    size = np.maximum(sums[:, SIZE], 1)
    z, y, x, zz, yy, xx, zy, zx, yx = (sums[:, 2:] / size[:, None]).T
    zz, yy, xx = zz - z * z + 1 / 12, yy - y * y + 1 / 12, xx - x * x + 1 / 12  # a pixel has a width too
    zy, zx, yx = zy - z * y, zx - z * x, yx - y * x
    determinant = zz * (yy * xx - yx * yx) - zy * (zy * xx - 2 * yx * zx) - zx * zx * yy
    ndim = int(field.long_axes.sum())
    ball = math.pi ** (ndim / 2) / math.gamma(ndim / 2 + 1)
    return size / (ball * np.sqrt(determinant * 12 ** (3 - ndim) * (ndim + 2) ** ndim))


def grow(
    field: Stain, labels: np.ndarray, heights: np.ndarray, levels: np.ndarray, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """Extend each region in place, downhill as far as its own level but no further than `reach`.

    Return, by label, its new size and the mean slope across its outline: NaN if it has no outline.
    """
    flat, tally = labels.ravel(), np.zeros((len(levels), 3))
    inside = np.empty(0, bool) if field.inside is None else field.inside.ravel()
    queue, travelled = np.empty(flat.size, index_type(flat.size)), np.empty(flat.size, np.float32)
    shape, steps = (1, *field.shape)[-3:], np.array((1.0, *field.steps)[-3:])
    _grow(flat, heights.ravel(), inside, shape, steps, levels, reach, queue, travelled, tally)
    size, faces, drop = tally.T
    return size, drop / np.where(faces > 0, faces, np.nan)


@kernel
def _add_moments(labels: np.ndarray, heights: np.ndarray, sums: np.ndarray) -> None:
    for z in range(labels.shape[0]):
        for y in range(labels.shape[1]):
            for x in range(labels.shape[2]):
                if labels[z, y, x]:
                    own = sums[labels[z, y, x]]
                    own[LIGHT] += heights[z, y, x]
                    own[SIZE] += 1
                    for column, term in enumerate((z, y, x, z * z, y * y, x * x, z * y, z * x, y * x)):
                        own[2 + column] += term


@kernel
def _grow(
    labels: np.ndarray,
    heights: np.ndarray,
    inside: np.ndarray,
    shape: tuple[int, ...],
    steps: np.ndarray,
    levels: np.ndarray,
    reach: float,
    queue: np.ndarray,
    travelled: np.ndarray,
    tally: np.ndarray,
) -> None:
    """Search breadth first. Count in `tally` each region's pixels, outer faces, and the slope across them."""
    strides = (shape[1] * shape[2], shape[2], 1)
    head = tail = 0
    for pixel in range(labels.size):
        if labels[pixel]:
            queue[tail], travelled[tail] = pixel, 0
            tail += 1
    while head < tail:
        pixel = queue[head]
        label = labels[pixel]
        tally[label, 0] += 1
        for axis in range(3):
            for way in (-1, 1):
                other = pixel + way * strides[axis]
                if not 0 <= other < labels.size or labels[other] or (inside.size and not inside[other]):
                    continue
                if not 0 <= pixel // strides[axis] % shape[axis] + way < shape[axis]:
                    continue
                distance = travelled[head] + steps[axis]
                if levels[label] < heights[other] < heights[pixel] and distance <= reach:
                    labels[other], queue[tail], travelled[tail] = label, other, distance
                    tail += 1
                else:
                    tally[label, 1] += 1
                    tally[label, 2] += (heights[pixel] - heights[other]) / steps[axis]
        head += 1
