"""How deep each nucleus is: the basins of the distance to the background, and their persistence."""

import numpy as np

from floodmorse.basins.forest import Forest, grow_forest
from floodmorse.complexes.arrays import relative_spacing
from floodmorse.complexes.height_map import HeightMap
from floodmorse.imaging.filters import blur, distance_inside
from floodmorse.modes.segmentation import region_persistence
from floodmorse.runtime.threads import count_workers


def depth_basins(
    labels: np.ndarray,
    count: int,
    diameter: float | None,
    spacing: tuple[float, ...] | None,
    workers: int | None,
) -> tuple[Forest, np.ndarray]:
    """Return the basins, and at ``[label - 1]`` the persistence. It is never more than the whole depth."""
    mask, steps = labels > 0, np.round(relative_spacing(spacing, labels.ndim), 10).clip(1e-6, 1e6)
    farthest = min(2 * (diameter or 1), float(np.max((steps * labels.shape)[-2:])))
    relief = blur(distance_inside(mask, steps, farthest), 0.7 / steps)
    height_map = HeightMap.of(np.negative(relief, out=relief), "cubical", mask, spacing, copy=False)
    forest, depths = grow_forest(height_map, "maximal", count_workers(workers)), np.zeros(count + 1)
    np.maximum.at(depths, labels.ravel()[forest.minima], -forest.depths[1:])
    return forest, np.minimum(region_persistence(forest, labels, count), depths[1:])
