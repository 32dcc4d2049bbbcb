"""The relief that the membranes mode floods, and the graph of its basins."""

from functools import partial
from typing import NamedTuple

import numpy as np

from floodmorse.basins.forest import Forest, grow_forest
from floodmorse.complexes.height_map import HeightMap
from floodmorse.imaging.filters import blur_at
from floodmorse.imaging.moments import moments
from floodmorse.imaging.pyramid import Level
from floodmorse.imaging.region_graph import RegionGraph, find_walls
from floodmorse.runtime.compiled import kernel
from floodmorse.runtime.threads import by_pixel, count_shares, together

# The columns of `RegionGraph.sums`. The first ten are `moments`. Then come sums over a region's pixels; its
# faces on a side of the image; and sums over the walls that its basins had, whether or not those still stand.
LIGHT, SQUARED, RIDGE_SQUARED, CONTRAST, WIDE_CONTRAST, NOISE, GROUND, CREST, SIDES, EVER_AREA, EVER_LIGHT = (
    range(10, 21)
)

_FAINTEST = np.float32(1e-3)  # the least contrast, as a share of the image's range


class Units(NamedTuple):
    """What lengths and areas are measured by, in the units of a level."""

    steps: np.ndarray
    is_volume: bool
    diameter: float


class Basins(NamedTuple):
    """The basins of a level, for cells of some diameter."""

    forest: Forest
    graph: RegionGraph
    units: Units


def smoothing(diameter: float) -> float:
    """Return the deviation of the Gaussian. It lags the diameter, since large cells have thin walls too."""
    return max(1.3 * (diameter / 21) ** 0.7, 0.6)


def find_basins(level: Level, diameter: float, shape: tuple[int, ...] | None = None) -> Basins:
    """Smooth a level, even out its brightness and contrast, and flood it. `shape` is the forest's."""
    sigma, workers = smoothing(diameter), level.workers
    apply = partial(by_pixel, workers=workers)
    smooth = level.blur(level.values, sigma)
    relief = apply(np.subtract, smooth, level.blur(smooth, diameter / 2))
    # Averaging its logarithm keeps one bright thing from raising the contrast far around it.
    log_contrast = level.blur(apply(np.abs, relief), diameter / 4)
    apply(
        lambda own, noise: np.log(own + (noise / 2 + _FAINTEST)),
        log_contrast,
        level.noise(sigma),
        out=log_contrast,
    )
    apply(lambda own, usual: own / np.exp(usual), relief, level.blur(log_contrast, diameter / 2), out=relief)

    shape = shape or (relief.shape[1:] if len(relief) == 1 else relief.shape)
    inside = None if level.inside is None else level.inside.reshape(shape)
    height_map = HeightMap.of(relief.reshape(shape), "cubical", inside, None, copy=False)
    forest = grow_forest(height_map, "maximal", workers)

    def at_minima(values: np.ndarray, width: float) -> np.ndarray:
        return blur_at(values, width * diameter / level.steps, forest.minima, workers)

    def nearby_light(sign: int) -> np.ndarray:
        """By basin: the brightness of the walls near it or, with -1, of the interiors."""
        weights = apply(lambda own: np.square((sign * own).clip(0.01, 3)), relief)
        total = at_minima(weights, 1)
        return at_minima(apply(np.multiply, weights, smooth, out=weights), 1) / total

    surroundings = {
        CONTRAST: np.exp(at_minima(log_contrast, 0.5)),
        WIDE_CONTRAST: np.exp(at_minima(log_contrast, 2)),
    }
    del log_contrast
    surroundings |= {
        NOISE: level.noise(sigma).ravel()[forest.minima],
        GROUND: nearby_light(-1),
        CREST: nearby_light(1),
    }
    ridge = apply(np.subtract, smooth, level.blur(smooth, 2.5 * sigma))
    units = Units(level.steps, len(smooth) > 1, float(diameter))
    return Basins(forest, _graph(forest, smooth, ridge, surroundings, level.steps), units)


def _graph(
    forest: Forest,
    smooth: np.ndarray,
    ridge: np.ndarray,
    surroundings: dict[int, np.ndarray],
    steps: np.ndarray,
) -> RegionGraph:
    """Measure the basins and their walls. `surroundings` has, for some columns, a value for each basin."""
    count, labels = len(forest.minima), forest.labels.reshape(smooth.shape)
    sums, floor = np.zeros((count + 1, EVER_LIGHT + 1)), np.full(count + 1, np.inf)

    def measure_basins() -> None:
        sums[:, :LIGHT] = moments(labels, count)
        for column, values in surroundings.items():
            sums[1:, column] = values * sums[1:, 0]
        _add_light(labels, smooth, ridge, steps.prod() / steps, sums, floor)
        floor[0] = 0

    workers = count_shares(labels.size, forest.workers)
    walls, _ = together(partial(find_walls, labels, count, smooth, ridge, steps), measure_basins, workers)
    graph = RegionGraph(sums, floor, walls)
    sums[:, EVER_AREA] = graph.around(graph.walls["area"])
    sums[:, EVER_LIGHT] = graph.around(graph.walls["light"])
    return graph


@kernel
def _add_light(
    labels: np.ndarray,
    smooth: np.ndarray,
    ridge: np.ndarray,
    areas: np.ndarray,
    sums: np.ndarray,
    floor: np.ndarray,
) -> None:
    depth, height, width = labels.shape
    for z in range(depth):
        for y in range(height):
            row = labels[z, y]
            ends = (depth > 1 and (z == 0 or z == depth - 1)) * areas[0] + (
                y == 0 or y == height - 1
            ) * areas[1]
            for x in range(width):
                own, light = sums[np.uint64(row[x])], np.float64(smooth[z, y, x])
                own[LIGHT] += light
                own[SQUARED] += light * light
                own[RIDGE_SQUARED] += ridge[z, y, x] ** 2
                floor[np.uint64(row[x])] = min(floor[np.uint64(row[x])], light)
                on_side = x == 0 or x == width - 1 or not row[x - 1] or not row[x + 1]
                if ends or on_side:
                    own[SIDES] += ends + on_side * areas[2]
