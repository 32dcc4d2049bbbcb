"""Redraw the chosen candidates at full resolution.

A candidate is made of boxes, and ends where the image falls below its surroundings. Its final outline weighs
a smoothed copy of that shape against whether each pixel is above a level. A classifier puts that at some
share of the candidate's own contrast, where people would draw it.
"""

from typing import NamedTuple

import numpy as np

from floodmorse.complexes.lattice import position
from floodmorse.imaging.classifier import load_classifier
from floodmorse.imaging.filters import blur
from floodmorse.imaging.pieces import keep_largest_pieces
from floodmorse.imaging.pyramid import CleanImage
from floodmorse.modes.nuclei.candidates import Candidates
from floodmorse.modes.nuclei.choice import boxes_along
from floodmorse.runtime.compiled import helper, kernel
from floodmorse.runtime.threads import over_spans

_SMOOTHING = 1 / 28  # of the diameter
_LEEWAY = 0.07  # of the contrast: outlines match people's best a little below the classifier's level
_SOFTENED = (2, 1, 2, 1, 0)  # the axes along which a shape is smoothed, in turn
_MARGIN = 3  # boxes around a candidate that its smoothed shape reaches

#: The two boxes that a column of pixels lies between, and how near it is to the second.
_COLUMN = np.dtype([("before", np.uint32), ("after", np.uint32), ("share", np.float64)])


class _Objects(NamedTuple):
    """By chosen candidate: what the kernel needs of it."""

    spans: np.ndarray
    factors: np.ndarray
    corners: np.ndarray  #: (n, 2, 3): the first and the last of its boxes along each axis
    level: np.ndarray  #: the brightness at which its outline belongs
    gain: np.ndarray  #: the say that a unit of brightness has beside the shape
    limit: np.ndarray  #: the most say that brightness may have


def smoothed(image: CleanImage, diameter: float) -> tuple[np.ndarray, float]:
    """Return the image on which outlines are drawn, and the deviation of its Gaussian."""
    sigma = max(_SMOOTHING * diameter, 0.6)
    return blur(image.values, sigma / image.steps, image.workers), sigma


def draw_outlines(image: CleanImage, diameter: float, chosen: Candidates) -> np.ndarray:
    """Return an image in which the candidates are labelled from 1, in order. Each is in one piece."""
    features, (smooth, sigma) = chosen.features, smoothed(image, diameter)
    # Brightness says less where the nucleus is mottled, or where much noise is left at this resolution.
    noise = features["noise"] * (features["unit"] / sigma) ** (image.ndim / 2)
    say = 2.4 / (1 + 10 * features["deviation"] ** 2 + 100 * noise**2)
    objects = _Objects(
        chosen.spans,
        chosen.factors,
        np.empty((len(chosen), 2, 3), np.int64),
        chosen.ground
        + (load_classifier(__package__, "outline").chances(features) - _LEEWAY) * chosen.contrast,
        say / chosen.contrast,
        np.minimum(say / 2, 0.49).astype(float),
    )
    _find_corners(chosen.boxes, image.shape, objects)
    room = (objects.corners[:, 1] - objects.corners[:, 0] + 1 + 2 * _MARGIN).prod(axis=1).max(initial=0)
    labels, claims = np.zeros(image.shape, np.int32), np.zeros(image.shape, np.float32)

    def draw(start: int, stop: int) -> None:
        scratch, columns = np.empty((2, room), np.float32), np.empty(image.shape[2], _COLUMN)
        _draw(chosen.boxes, objects, smooth, (start, stop), scratch, columns, claims, labels)

    over_spans(draw, image.shape[1], image.workers, pixels=labels.size)
    if image.inside is not None:
        labels *= image.inside
    keep_largest_pieces(labels, len(chosen), image.workers)
    return labels


@kernel
def _find_corners(boxes: np.ndarray, shape: tuple[int, ...], objects: _Objects) -> None:
    for row in range(len(objects.spans)):
        grid = boxes_along(shape, objects.factors[row])
        first = objects.corners[row, 0]
        last = objects.corners[row, 1]
        for axis in range(3):
            first[axis], last[axis] = grid[axis], 0
        for box in boxes[objects.spans[row, 0] : objects.spans[row, 1]]:
            for axis, at in enumerate(position(grid, box)):
                first[axis], last[axis] = min(first[axis], at), max(last[axis], at)
        for axis in range(3):
            first[axis], last[axis] = max(first[axis] - _MARGIN, 0), min(last[axis] + _MARGIN, grid[axis] - 1)


@kernel
def _draw(
    boxes: np.ndarray,
    objects: _Objects,
    smooth: np.ndarray,
    rows: tuple[int, int],
    scratch: np.ndarray,
    columns: np.ndarray,
    claims: np.ndarray,
    labels: np.ndarray,
) -> None:
    """Give each pixel of some rows along Y to the candidate with the strongest claim above 0."""
    for row in range(len(objects.spans)):
        factors, first, last = objects.factors[row], objects.corners[row, 0], objects.corners[row, 1]
        top, bottom = max(first[1] * factors[1], rows[0]), min((last[1] + 1) * factors[1], rows[1])
        if top >= bottom:
            continue
        sides = last[0] - first[0] + 1, last[1] - first[1] + 1, last[2] - first[2] + 1
        shape, spare, size = scratch[0], scratch[1], sides[0] * sides[1] * sides[2]
        for i in range(size):
            shape[i] = 0
        grid = boxes_along(labels.shape, factors)
        for place in range(objects.spans[row, 0], objects.spans[row, 1]):
            z, y, x = position(grid, boxes[np.uint64(place)])
            shape[np.uint64(((z - first[0]) * sides[1] + y - first[1]) * sides[2] + x - first[2])] = 1
        for axis in _SOFTENED:
            if sides[axis] > 1:
                _soften(shape, size, sides[axis], (sides[1] * sides[2], sides[2], 1)[axis], spare)

        left, right = first[2] * factors[2], min((last[2] + 1) * factors[2], labels.shape[2])
        for x in range(left, right):
            column = columns[x]
            column["before"], column["after"], column["share"] = _between(x, factors[2], first[2], sides[2])
        level, gain, limit = objects.level[row], objects.gain[row], objects.limit[row]
        for z in range(first[0] * factors[0], min((last[0] + 1) * factors[0], labels.shape[0])):
            along_z = _between(z, factors[0], first[0], sides[0])
            for y in range(top, bottom):
                _interpolate_row(shape, sides, along_z, _between(y, factors[1], first[1], sides[1]), spare)
                light, best, owners = smooth[z, y], claims[z, y], labels[z, y]
                for x in range(np.uint64(left), np.uint64(right)):
                    before, after = spare[columns[x]["before"]], spare[columns[x]["after"]]
                    inside = before + columns[x]["share"] * (after - before)
                    if inside > 0.02:
                        claim = inside - 0.5 + min(max(gain * (light[x] - level), -limit), limit)
                        if claim > best[x]:
                            best[x], owners[x] = claim, row + 1


@helper
def _soften(values: np.ndarray, size: int, length: int, stride: int, spare: np.ndarray) -> None:
    """Smooth ``values[:size]`` by the weights 1, 2, 1 along the axis that has this length and stride."""
    for i in range(size):
        spare[i] = values[i]
    for start in range(0, size, length * stride):
        end = start + length * stride
        for i in range(start, end):
            before, after = i - stride if i - stride >= start else i, i + stride if i + stride < end else i
            own = spare[np.uint64(i)]
            values[np.uint64(i)] = (
                spare[np.uint64(before)] + spare[np.uint64(after)] + own + own
            ) * np.float32(0.25)


@helper
def _between(pixel: int, factor: int, first: int, count: int) -> tuple[int, int, float]:
    """Return the two of `count` boxes that a pixel lies between, and how near it is to the second."""
    place = min(max((pixel + 0.5) * (1 / factor) - 0.5 - first, 0.0), count - 1.0)
    return int(place), min(int(place) + 1, count - 1), place - int(place)


@helper
def _interpolate_row(
    values: np.ndarray,
    sides: tuple[int, int, int],
    along_z: tuple[int, int, float],
    along_y: tuple[int, int, float],
    row: np.ndarray,
) -> None:
    for x in range(sides[2]):
        row[x] = 0
    for z, z_share in ((along_z[0], 1 - along_z[2]), (along_z[1], along_z[2])):
        above, below = (z * sides[1] + along_y[0]) * sides[2], (z * sides[1] + along_y[1]) * sides[2]
        of_above, of_below = np.float32(z_share * (1 - along_y[2])), np.float32(z_share * along_y[2])
        for x in range(sides[2] if z_share else 0):
            row[x] += of_above * values[np.uint64(above + x)] + of_below * values[np.uint64(below + x)]
