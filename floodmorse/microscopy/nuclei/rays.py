"""Look at a candidate's edge, and at what lies beyond it, along rays from its centre.

The rays are those of a circle or a sphere, drawn out to the ellipse that has the candidate's moments. They
are averaged within eight sectors, so that one neighbour spoils only some of the readings.
"""

from typing import Any, TypeAlias

import numpy as np

from floodmorse.microscopy.moments import Shapes
from floodmorse.microscopy.nuclei.nodes import Nodes, Views
from floodmorse.runtime.compiled import as_int, greater, helper, kernel, lesser

#: What a ray shows. *Near* and *far* lie beyond the edge, and the *drop* goes across it.
_READINGS = ("radius", "core", "near", "far", "ground", "drop", "halo", "grain")

#: Of each reading, these are kept: its least, lower quartile, median and greatest over the sectors.
LEAST, LOW, MEDIAN, GREATEST = range(4)
RAYS = np.dtype([(name, np.float32, 4) for name in _READINGS])

Vector: TypeAlias = tuple[np.float32, np.float32, np.float32]

_SECTORS, _COUNT = 8, len(_READINGS)
_ZERO, _HALF, _ONE = np.array([0, 0.5, 1], np.float32)

# Lengths along a ray, on which an ellipse has its edge at 1.
_BISECTION = tuple(np.array([0.35, 0.175, 0.0875, 0.044], np.float32))
_CORE = np.float32(0.4)  # of the way to the edge
_REACH = np.float32(0.2)  # how far "just within" and "near" are from the edge
_FAR = np.float32(2.5)  # in reaches


def _directions(turns: np.ndarray, rise: np.ndarray | float) -> np.ndarray:
    level = np.sqrt(1 - np.square(rise))
    ways = np.broadcast_arrays(rise, level * np.sin(2 * np.pi * turns), level * np.cos(2 * np.pi * turns))
    return np.stack(ways, axis=-1).astype(np.float32)


# In the order of their sectors. In a volume, six lie around the equator and the last two around the poles.
_IN_PLANE = _directions(np.arange(16) / 16, 0.0)
_IN_VOLUME = np.concatenate(
    [
        _directions(np.arange(18) / 18, np.tile([0.4, 0, -0.4], 6)),
        _directions(np.arange(6) / 3, np.repeat([0.9, -0.9], 3)),
    ]
)
# Twenty-four points that wind out from 1.2 to 2.7 widths, by the golden angle.
_SPIRAL = _directions(0.382 * np.arange(24), 0.0) * np.linspace(1.2, 2.7, 24, dtype=np.float32)[:, None]


def read_rays(views: Views, nodes: Nodes, shapes: Shapes, rows: np.ndarray) -> np.ndarray:
    """Return the `RAYS` of some nodes. A sector counts if one of its rays is in the image beyond the edge."""
    directions = _IN_PLANE if len(views.labels) == 1 else _IN_VOLUME
    ranked, sectors = np.zeros((len(rows), _COUNT, 4), np.float32), np.empty((_SECTORS, _COUNT), np.float32)
    ranges, centres = nodes.ranges(rows), shapes.centre[rows].astype(np.float32)
    _read_rays(views, nodes.first, ranges, centres, shapes.stretch[rows], directions, sectors, ranked)
    return ranked.reshape(len(rows), 4 * _COUNT).view(RAYS)[:, 0]


def mottle(smooth: np.ndarray, centres: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Return the deviation of the ground around each centre. `widths` has a column for each axis.

    Among thousands of patches of mottled noise, a few look just like nuclei. This gives them away.
    """
    sums = np.empty((len(centres), len(_SPIRAL)), np.float32)
    _add_opposites(smooth, centres.astype(np.float32), widths.astype(np.float32), _SPIRAL, sums)
    sums.sort()
    # For a sum of two normal values, the median absolute deviation is about the deviation of one.
    middle = len(_SPIRAL) // 2
    return np.sort(np.abs(sums - sums[:, [middle]]))[:, middle]


@kernel
def _read_rays(
    views: Views,
    ranks: np.ndarray,
    ranges: np.ndarray,
    centres: np.ndarray,
    stretches: np.ndarray,
    directions: np.ndarray,
    sectors: np.ndarray,
    ranked: np.ndarray,
) -> None:
    """A candidate holds the basins whose `ranks` lie in its column of `ranges`."""
    rays = len(directions) // _SECTORS
    for row in range(len(centres)):
        centre, used = (centres[row, 0], centres[row, 1], centres[row, 2]), 0
        for sector in range(_SECTORS):
            totals, count = sectors[used], _ZERO
            for k in range(_COUNT):
                totals[k] = 0
            for ray in range(sector * rays, (sector + 1) * rays):
                way = _stretched(stretches[row], directions[ray])
                edge = _edge(views.labels, ranks, ranges[0, row], ranges[1, row], centre, way)
                count += _add_readings(views, centre, way, edge, totals)
            if count:
                _sort_in(sectors, used, count)
                used += 1
        for k in range(_COUNT if used else 0):
            for place, sector in enumerate((0, used // 4, used // 2, used - 1)):
                ranked[row, k, place] = sectors[np.uint64(sector), k]


@helper
def _stretched(matrix: np.ndarray, direction: np.ndarray) -> Vector:
    """Multiply by a matrix that is 0 below its diagonal."""
    z, y, x = direction[0], direction[1], direction[2]
    return (
        matrix[0, 0] * z + matrix[0, 1] * y + matrix[0, 2] * x,
        matrix[1, 1] * y + matrix[1, 2] * x,
        matrix[2, 2] * x,
    )


@helper
def _pixel(shape: tuple[int, ...], centre: Vector, way: Vector, distance: np.float32) -> tuple[Any, Any, Any]:
    """Return the pixel of an image that is nearest to the point at some distance along a ray."""
    return (
        _along(shape[0], centre[0], distance * way[0]) if shape[0] > 1 else np.uint64(0),
        _along(shape[1], centre[1], distance * way[1]),
        _along(shape[2], centre[2], distance * way[2]),
    )


@helper
def _along(length: int, centre: np.float32, shift: np.float32) -> np.uint64:
    return np.uint64(min(max(as_int(centre + _HALF + shift), 0), length - 1))


@helper
def _edge(
    labels: np.ndarray, ranks: np.ndarray, first: int, stop: int, centre: Vector, way: Vector
) -> np.float32:
    """Find by bisection where a ray leaves its candidate."""
    distance = _ONE
    for step in _BISECTION:
        rank = ranks[np.uint64(labels[_pixel(labels.shape, centre, way, distance)])]
        is_within = np.float32((first <= rank) & (rank < stop))
        distance += (step + step) * is_within - step
    return distance


@helper
def _add_readings(
    views: Views, centre: Vector, way: Vector, edge: np.float32, totals: np.ndarray
) -> np.float32:
    """Add a ray's `_READINGS` to the totals of its sector if the ray counts. Return 1 if so, and else 0."""
    smooth, shape = views.smooth, views.smooth.shape
    pixel = _ONE / np.sqrt(way[0] * way[0] + way[1] * way[1] + way[2] * way[2])
    reach, beyond = greater(pixel, _REACH), edge + pixel * _HALF
    for axis in range(3):
        half = np.float32(shape[axis]) * _HALF
        if abs(centre[axis] + (_HALF - half) + beyond * way[axis]) > half:
            return _ZERO
    if views.inside.size and not views.inside[_pixel(shape, centre, way, edge + pixel)]:
        return _ZERO

    core = smooth[_pixel(shape, centre, way, _CORE * edge)]
    within = smooth[_pixel(shape, centre, way, greater(edge - reach, _ZERO))]
    near, afar = (
        smooth[_pixel(shape, centre, way, edge + reach)],
        _pixel(shape, centre, way, beyond + _FAR * reach),
    )
    far = smooth[afar]
    readings = (
        edge,
        core,
        near,
        far,
        lesser(near, far),
        within - near,
        near - far,
        abs(views.values[afar] - far),
    )
    for k in range(_COUNT):
        totals[k] += readings[k]
    return _ONE


@helper
def _sort_in(sectors: np.ndarray, last: int, count: np.float32) -> None:
    """Turn the totals in the last row into means, and sort each into its column. Exchanges need no branch."""
    for k in range(_COUNT):
        sectors[last, k] /= count
    for row in range(last):
        for k in range(_COUNT):
            old, new = sectors[row, k], sectors[last, k]
            sectors[row, k], sectors[last, k] = lesser(old, new), greater(old, new)


@kernel
def _add_opposites(
    smooth: np.ndarray, centres: np.ndarray, widths: np.ndarray, points: np.ndarray, sums: np.ndarray
) -> None:
    """Add the image at each point around a centre to that at the opposite one, so that any slope cancels."""
    for row in range(len(centres)):
        centre = centres[row, 0], centres[row, 1], centres[row, 2]
        for k in range(len(points)):
            way = points[k, 0] * widths[row, 0], points[k, 1] * widths[row, 1], points[k, 2] * widths[row, 2]
            one, opposite = _pixel(smooth.shape, centre, way, _ONE), _pixel(smooth.shape, centre, way, -_ONE)
            sums[row, k] = smooth[one] + smooth[opposite]
