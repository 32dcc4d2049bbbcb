"""Flood the relief that the maps make, and tell how far each region of a cut is to be trusted."""

from collections.abc import Sequence

import numpy as np

from floodmorse.basins.forest import grow_forest
from floodmorse.basins.hierarchy import Hierarchy
from floodmorse.complexes.height_map import HeightMap
from floodmorse.complexes.image import Spacing
from floodmorse.imaging.pieces import fill_holes
from floodmorse.runtime.compiled import kernel

_RIM = 0.7  # the height of a rim in the relief, in which an object is 1 deep
_PINHOLE = 0.03  # of the usual area
_SMALLNESS = 0.15  # the power of its share of the usual size by which a smaller region is trusted less


def flooded(
    maps: Sequence[np.ndarray], inside: np.ndarray | None, usual_size: float, spacing: Spacing, workers: int
) -> Hierarchy:
    """Return the basins of the relief, within the foreground and its pinholes."""
    foreground, depth, rim = maps
    mask = foreground > 0.5
    fill_holes(
        mask.reshape(-1, *mask.shape[-2:]), int(_PINHOLE * usual_size ** (2 / max(mask.ndim, 2))), workers
    )
    mask = mask if inside is None else mask & inside.reshape(depth.shape)
    heights = HeightMap.of(_RIM * rim - depth, "cubical", mask, spacing, copy=False)
    return Hierarchy(grow_forest(heights, "maximal", workers))


def confidences(labels: np.ndarray, maps: Sequence[np.ndarray], usual_size: float) -> np.ndarray:
    """By label from 0: its mean foreground times its greatest depth, and less if it is smaller than usual.

    A true object reaches a depth of 1, while debris and fragments stay shallow. This takes the place of a
    fixed least size, and lets a small object through if it is clear.
    """
    sizes, foregrounds, depths = sums = np.zeros((3, labels.max() + 1))
    _add_up(labels.ravel(), maps[0].ravel(), maps[1].ravel(), sums)
    return foregrounds / sizes.clip(1) * depths * np.minimum(sizes / usual_size, 1) ** _SMALLNESS


@kernel
def _add_up(labels: np.ndarray, foreground: np.ndarray, depth: np.ndarray, sums: np.ndarray) -> None:
    for pixel, label in enumerate(labels):
        if label:
            sums[0, label] += 1
            sums[1, label] += foreground[pixel]
            sums[2, label] = max(sums[2, label], depth[pixel])
