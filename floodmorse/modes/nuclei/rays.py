"""Look at a candidate's edge, and at what lies beyond it, along rays from its centre.

The rays are those of a circle or a sphere, drawn out to the ellipse that has the candidate's moments. They
are averaged within eight sectors, so that one neighbour spoils only some of the readings.

The same ray of many candidates is read together, because those loops compile to vector code.
"""

import numpy as np

from floodmorse.imaging.moments import Shapes
from floodmorse.modes.nuclei.nodes import Nodes, Views
from floodmorse.runtime.compiled import as_int, helper, kernel
from floodmorse.runtime.operations import greater, lesser

#: What a ray shows. *Near* and *far* lie beyond the edge, and the *drop* goes across it.
_READINGS = ("radius", "core", "near", "far", "ground", "drop", "halo", "grain")

#: Of each reading, these are kept: its least, lower quartile, median and greatest over the sectors.
LEAST, LOW, MEDIAN, GREATEST = range(4)
RAYS = np.dtype([(name, np.float32, 4) for name in _READINGS])

_SECTORS, _COUNT = 8, len(_READINGS)
_ZERO, _HALF, _ONE = np.array([0, 0.5, 1], np.float32)

# Lengths along a ray, on which an ellipse has its edge at 1.
_BISECTION = tuple(np.array([0.35, 0.175, 0.0875, 0.044], np.float32))
_CORE = np.float32(0.4)  # of the way to the edge
_REACH = np.float32(0.2)  # how far "just within" and "near" are from the edge
_FAR = np.float32(2.5)  # in reaches

_LANES = 64  # candidates that are read together
_AT_CORE, _WITHIN, _NEAR, _AFAR, _OUTSIDE, _EDGE = range(6)  # the points along a ray that are looked at
_RAW_AFAR = 4  # the row of light that holds the unsmoothed image afar
_COUNTED = _COUNT  # the row of totals that holds the number of rays that count
_UNUSED = np.float32(np.inf)  # the mean of a sector in which no ray counts, so that it is sorted last

#: Some candidates, and one ray from each. The last axis of every field is the candidate.
_BUNDLE = np.dtype(
    [
        ("count", np.int64),
        ("centre", np.float32, (3, _LANES)),
        ("stretch", np.float32, (3, 3, _LANES)),
        ("ranks", np.int32, (2, _LANES)),  # where those of its basins start and stop
        ("way", np.float32, (3, _LANES)),
        ("distances", np.float32, (6, _LANES)),  # by point
        ("light", np.float32, (5, _LANES)),  # by point, and `_RAW_AFAR`
        ("pixel", np.uint32, _LANES),
        ("counts", np.float32, _LANES),  # 1 if the ray is still in the image beyond the edge, and else 0
        ("totals", np.float32, (_COUNT + 1, _LANES)),  # over a sector: by reading, and `_COUNTED`
        ("means", np.float32, (_SECTORS, _COUNT, _LANES)),
    ]
)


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
    """Return the `RAYS` of some nodes."""
    shape, flat = views.labels.shape, Views(*(array.reshape(-1) for array in views))
    directions = _IN_PLANE if shape[0] == 1 else _IN_VOLUME
    ranked = np.zeros((len(rows), _COUNT, 4), np.float32)
    _read_rays(flat, shape, nodes, shapes, rows, directions, np.zeros(1, _BUNDLE), ranked)
    return ranked.reshape(len(rows), 4 * _COUNT).view(RAYS)[:, 0]


def ground_texture(smooth: np.ndarray, centres: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Return the deviation of the ground around each centre. `widths` has a column for each axis.

    Among thousands of patches of mottled noise, a few look just like nuclei. This gives them away.
    """
    sums = np.empty((len(centres), len(_SPIRAL)), np.float32)
    _add_opposites(smooth, centres.astype(np.float32) + _HALF, widths.astype(np.float32), _SPIRAL, sums)
    sums.sort()
    # For a sum of two normal values, the median absolute deviation is about the deviation of one.
    middle = len(_SPIRAL) // 2
    return np.sort(np.abs(sums - sums[:, [middle]]))[:, middle]


@kernel
def _add_opposites(
    smooth: np.ndarray, middles: np.ndarray, widths: np.ndarray, spiral: np.ndarray, sums: np.ndarray
) -> None:
    """Add the light at each point of each spiral to that at the opposite point, so that any slope cancels."""
    depth, height, width = smooth.shape
    for row in range(len(sums)):
        plane, y, x = smooth[_index(middles[row, 0], depth)], middles[row, 1], middles[row, 2]
        for k in range(len(spiral)):
            dy, dx = widths[row, 1] * spiral[k, 1], widths[row, 2] * spiral[k, 2]
            sums[row, k] = (
                plane[_index(y + dy, height), _index(x + dx, width)]
                + plane[_index(y - dy, height), _index(x - dx, width)]
            )


@helper
def _index(place: float, length: int) -> np.uint64:
    return np.uint64(min(max(int(place), 0), length - 1))


@kernel
def _read_rays(
    views: Views,
    shape: tuple[int, int, int],
    nodes: Nodes,
    shapes: Shapes,
    rows: np.ndarray,
    directions: np.ndarray,
    bundles: np.ndarray,
    ranked: np.ndarray,
) -> None:
    bundle, ranks, rays = bundles[0], nodes.first, len(directions) // _SECTORS
    for first in range(0, rows.size, _LANES):
        bundle["count"] = count = min(_LANES, rows.size - first)
        for i in range(count):
            node = np.uint64(rows[first + i])
            bundle["ranks"][0, i], bundle["ranks"][1, i] = ranks[node], ranks[node] + nodes.basins[node]
            for axis in range(3):
                bundle["centre"][axis, i] = shapes.centre[node, axis]
                for k in range(3):
                    bundle["stretch"][axis, k, i] = shapes.stretch[node, axis, k]
        for ray in range(len(directions)):
            _aim(bundle, directions[ray, 0], directions[ray, 1], directions[ray, 2])
            _find_edges(bundle, shape, views.labels, ranks)
            _look_along(bundle, shape, views)
            _add_readings(bundle)
            if (ray + 1) % rays == 0:
                _close_sector(bundle, ray // rays)
        for i in range(count):
            _keep_quantiles(bundle, i, ranked[first + i])


@helper
def _aim(bundle: np.ndarray, z: np.float32, y: np.float32, x: np.float32) -> None:
    """Draw a direction out to each candidate's ellipsoid."""
    stretch = bundle["stretch"]
    for axis in range(3):
        for i in range(bundle["count"]):
            bundle["way"][axis, i] = (
                stretch[axis, 0, i] * z + stretch[axis, 1, i] * y + stretch[axis, 2, i] * x
            )


@helper
def _locate(bundle: np.ndarray, shape: tuple[int, int, int], point: int) -> None:
    """Find the flat pixel that is nearest to one of the points along each ray."""
    pixel = bundle["pixel"]
    for i in range(bundle["count"]):
        pixel[i] = 0
    for axis in range(int(shape[0] == 1), 3):
        length, last = np.uint32(shape[axis]), np.float32(shape[axis] - 1)
        for i in range(bundle["count"]):
            at = bundle["centre"][axis, i] + _HALF + bundle["distances"][point, i] * bundle["way"][axis, i]
            at = at if at > _ZERO else _ZERO
            pixel[i] = pixel[i] * length + np.uint32(np.int32(at if at < last else last))


@helper
def _find_edges(
    bundle: np.ndarray, shape: tuple[int, int, int], labels: np.ndarray, ranks: np.ndarray
) -> None:
    """Find by bisection where each ray leaves its candidate."""
    edge, own, met = bundle["distances"][_EDGE], bundle["ranks"], bundle["pixel"]
    for i in range(bundle["count"]):
        edge[i] = 1
    for step in _BISECTION:
        _locate(bundle, shape, as_int(_EDGE))
        for i in range(bundle["count"]):
            met[i] = ranks[np.uint64(labels[met[i]])]
        for i in range(bundle["count"]):
            edge[i] += step if (own[0, i] <= np.int32(met[i])) & (np.int32(met[i]) < own[1, i]) else -step


@helper
def _look_along(bundle: np.ndarray, shape: tuple[int, int, int], views: Views) -> None:
    """Fill in the light at each point of each ray, and whether the ray counts."""
    way, distances, counts, pixel = bundle["way"], bundle["distances"], bundle["counts"], bundle["pixel"]
    for i in range(bundle["count"]):
        edge = bundle["distances"][_EDGE, i]
        step = _ONE / np.sqrt(way[0, i] ** 2 + way[1, i] ** 2 + way[2, i] ** 2)
        reach, beyond, is_in_image = greater(step, _REACH), edge + step * _HALF, True
        distances[_AT_CORE, i], distances[_WITHIN, i] = _CORE * edge, greater(edge - reach, _ZERO)
        distances[_NEAR, i], distances[_AFAR, i] = edge + reach, beyond + _FAR * reach
        distances[_OUTSIDE, i] = edge + step
        for axis in range(3):
            half = np.float32(shape[axis]) * _HALF
            is_in_image &= abs(bundle["centre"][axis, i] + (_HALF - half) + beyond * way[axis, i]) <= half
        counts[i] = is_in_image
    for point in range(_OUTSIDE):
        _locate(bundle, shape, point)
        for i in range(bundle["count"]):
            bundle["light"][point, i] = views.smooth[pixel[i]]
    for i in range(bundle["count"]):
        bundle["light"][_RAW_AFAR, i] = views.values[pixel[i]]
    if views.inside.size:
        _locate(bundle, shape, as_int(_OUTSIDE))
        for i in range(bundle["count"]):
            counts[i] *= views.inside[pixel[i]]


@helper
def _add_readings(bundle: np.ndarray) -> None:
    """Add the `_READINGS` of the rays that count to the totals of their sector."""
    light, totals = bundle["light"], bundle["totals"]
    for i in range(bundle["count"]):
        near, far, counts = light[_NEAR, i], light[_AFAR, i], bundle["counts"][i]
        drop, grain = light[_WITHIN, i] - near, abs(light[_RAW_AFAR, i] - far)
        readings = (
            bundle["distances"][_EDGE, i],
            light[_AT_CORE, i],
            near,
            far,
            lesser(near, far),
            drop,
            near - far,
            grain,
            _ONE,
        )
        for k in range(_COUNT + 1):
            totals[k, i] += counts * readings[k]


@helper
def _close_sector(bundle: np.ndarray, sector: int) -> None:
    """Sort a sector's means in among those of the sectors before it, by exchanges, which need no branch."""
    totals, means = bundle["totals"], bundle["means"]
    for k in range(_COUNT):
        for i in range(bundle["count"]):
            mean = totals[k, i] / totals[_COUNTED, i]
            means[sector, k, i], totals[k, i] = mean if totals[_COUNTED, i] else _UNUSED, 0
        for earlier in range(sector):
            for i in range(bundle["count"]):
                old, new = means[earlier, k, i], means[sector, k, i]
                means[earlier, k, i], means[sector, k, i] = lesser(old, new), greater(old, new)
    for i in range(bundle["count"]):
        totals[_COUNTED, i] = 0


@helper
def _keep_quantiles(bundle: np.ndarray, lane: int, ranked: np.ndarray) -> None:
    """Copy out one candidate's `RAYS`. They stay 0 if none of its sectors counts."""
    means, used = bundle["means"], 0
    for sector in range(_SECTORS):
        used += means[sector, 0, lane] != _UNUSED
    for k in range(_COUNT if used else 0):
        ranked[k, LEAST], ranked[k, LOW] = means[0, k, lane], means[used // 4, k, lane]
        ranked[k, MEDIAN], ranked[k, GREATEST] = means[used // 2, k, lane], means[used - 1, k, lane]
