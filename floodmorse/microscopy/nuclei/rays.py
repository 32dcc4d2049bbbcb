"""Look at a candidate's edge, and at what lies beyond it, along rays from its centre.

The rays are those of a circle or a sphere, drawn out to the ellipse that has the candidate's moments. They
are averaged within eight sectors, so that one neighbour spoils only some of the readings.
"""

from typing import NamedTuple

import numpy as np

from floodmorse.microscopy.nuclei.nodes import Views
from floodmorse.runtime.compiled import greater, helper, kernel, lesser

_SECTORS = 8
_REACH = 0.2  # of the radius: how far "just within" and "near outside" are from the edge
_BATCH = 2048  # candidates whose rays are in the processor's cache together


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


class Rays(NamedTuple):
    """The same number of rays from each of n centres, in pixels."""

    centres: np.ndarray  #: (3, n)
    ways: np.ndarray  #: (3, rays, n)

    def read(self, array: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """Return the pixels nearest to (rays, n) points, each some multiple of its way from its centre."""
        values, places = np.empty(distances.shape, array.dtype), np.empty(distances.shape[1], np.uint32)
        _read(array.reshape(-1), array.shape, self.centres, self.ways, distances, places, values)
        return values


def read_rays(
    views: Views, ranks: np.ndarray, ranges: np.ndarray, centres: np.ndarray, stretches: np.ndarray
) -> dict[str, np.ndarray]:
    """By reading: its (4, n) least, lower quartile, median and greatest over the sectors in the image.

    A candidate holds the basins whose `ranks` lie in its column of `ranges`. Its matrix in the (3, 3, n)
    `stretches` takes a ball of radius 1 to its ellipsoid.
    """
    directions, parts = _IN_PLANE if len(views.labels) == 1 else _IN_VOLUME, []
    for start in range(0, max(len(centres), 1), _BATCH):
        batch = slice(start, start + _BATCH)
        along_z, along_y, along_x = (stretches[:, k, None, batch] * directions[:, k, None] for k in range(3))
        rays = Rays(np.ascontiguousarray(centres[batch].T, np.float32), along_z + along_y + along_x)
        edge = _edge(rays, views.labels, ranks, *ranges[:, batch])
        parts.append(_by_sector(*_readings(rays, edge, views)))
    return {name: np.concatenate([part[name] for part in parts], axis=1) for name in parts[0]}


def mottle(smooth: np.ndarray, centres: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Return the deviation of the ground around each centre. `widths` has a column for each axis.

    Among thousands of patches of mottled noise, a few look just like nuclei. This gives them away.
    """
    ways = np.multiply(_SPIRAL.T[:, :, None], widths.T[:, None], dtype=np.float32, order="C")
    rays, ones = Rays(np.ascontiguousarray(centres.T, np.float32), ways), np.ones(ways.shape[1:], np.float32)
    sums = np.sort((rays.read(smooth, ones) + rays.read(smooth, -ones)).T.copy())  # any slope cancels
    # For a sum of two normal values, the median absolute deviation is about the deviation of one.
    middle = len(_SPIRAL) // 2
    return np.sort(np.abs(sums - sums[:, [middle]]))[:, middle]


def _edge(
    rays: Rays, labels: np.ndarray, ranks: np.ndarray, first: np.ndarray, stop: np.ndarray
) -> np.ndarray:
    """Find by bisection where each ray leaves its candidate. On an ellipse, that is at 1."""
    distance = np.ones(rays.ways.shape[1:], np.float32)
    for step in np.array([0.35, 0.175, 0.0875, 0.044], np.float32):
        rank = ranks.take(rays.read(labels, distance))
        distance += 2 * step * ((first <= rank) & (rank < stop)) - step
    return distance


def _readings(rays: Rays, edge: np.ndarray, views: Views) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Return what each ray shows, and whether it counts: beyond the edge it must still be in the image."""
    pixel = 1 / np.sqrt(np.square(rays.ways).sum(axis=0))
    reach, beyond = np.maximum(pixel, _REACH), edge + pixel / 2
    afar = beyond + 2.5 * reach
    near, far = rays.read(views.smooth, edge + reach), rays.read(views.smooth, afar)
    readings = {
        "radius": edge,
        "core": rays.read(views.smooth, 0.4 * edge),
        "near": near,
        "far": far,
        "ground": np.minimum(near, far),
        "drop": rays.read(views.smooth, np.maximum(edge - reach, 0)) - near,
        "halo": near - far,
        "grain": np.abs(rays.read(views.values, afar) - far),
    }
    halves = np.array(views.labels.shape, np.float32)[:, None, None] / 2
    counts = (np.abs(rays.centres[:, None] + (0.5 - halves) + beyond * rays.ways) <= halves).all(axis=0)
    if views.inside.size:
        counts &= rays.read(views.inside, edge + pixel)
    return readings, counts


def _by_sector(readings: dict[str, np.ndarray], counts: np.ndarray) -> dict[str, np.ndarray]:
    """Average within the sectors, and rank those that have a ray which counts."""
    shape = _SECTORS, len(counts) // _SECTORS, counts.shape[1]
    weights = counts.reshape(shape).astype(np.float32)
    totals = weights.sum(axis=1)
    weights /= np.maximum(totals, 1)[:, None]
    used, last = np.count_nonzero(totals, axis=0), np.where(totals > 0, np.float32(0), np.float32(1e9))
    places = np.array([0 * used, used // 4, used // 2, np.maximum(used - 1, 0)]) * shape[2] + np.arange(
        shape[2]
    )
    ranked = {}
    for name, values in readings.items():
        means = (values.reshape(shape) * weights).sum(axis=1) + last
        _sort_columns(means)
        ranked[name] = means.take(places) * (used > 0)
    return ranked


@kernel
def _read(
    flat: np.ndarray,
    shape: tuple[int, int, int],
    centres: np.ndarray,
    ways: np.ndarray,
    distances: np.ndarray,
    places: np.ndarray,
    values: np.ndarray,
) -> None:
    """Finding all places first lets that part compile to vector code."""
    for ray in range(len(values)):
        places[:] = 0
        for axis in range(3):
            if shape[axis] > 1:
                _step_along(centres[axis], ways[axis, ray], distances[ray], shape[axis], places)
        for i in range(places.size):
            values[ray, i] = flat[places[i]]


@helper
def _step_along(
    centres: np.ndarray, ways: np.ndarray, distances: np.ndarray, length: int, places: np.ndarray
) -> None:
    """Extend some flat indices by one more axis."""
    last = np.float32(length - 1)
    for i in range(places.size):
        at = np.minimum(
            np.maximum(centres[i] + np.float32(0.5) + distances[i] * ways[i], np.float32(0)), last
        )
        places[i] = places[i] * np.uint32(length) + np.uint32(np.int32(at))


@kernel
def _sort_columns(table: np.ndarray) -> None:
    """Sort by exchanges between whole rows, which need no branch."""
    for first in range(len(table)):
        for second in range(first + 1, len(table)):
            low, high = table[first], table[second]
            for i in range(low.size):
                low[i], high[i] = lesser(low[i], high[i]), greater(low[i], high[i])
