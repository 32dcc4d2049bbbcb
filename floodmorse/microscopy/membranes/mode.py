"""Find the cells that walls enclose."""

import math
from typing import Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.basins.forest import Forest, grow_forest
from floodmorse.basins.hierarchy import Hierarchy
from floodmorse.complexes.arrays import Spacing
from floodmorse.complexes.height_map import HeightMap
from floodmorse.microscopy.region_graph import Graph, find_walls, merge
from floodmorse.microscopy.segmentation import (
    SMALLEST_DIAMETER,
    Controls,
    Segmentation,
    basin_persistence,
    number_regions,
    on_border,
)
from floodmorse.microscopy.stain import POLARITIES, Stain, weighted_median
from floodmorse.runtime.checks import one_of

# Heights are shares of the image's contrast, and lengths are shares of a cell's diameter.
_SIGMAS = 0.7 * math.sqrt(2) ** np.arange(8)  # the smoothings that are tried, in pixels
_NOISE_DEPTH = 6  # noise digs basins up to about this many deviations deep
_RIPPLE = 0.1  # a shallower basin is not counted when the scale is chosen
_FINEST, _COARSEST = 1 / 50, 1 / 8  # smoothing removes what is far thinner than a cell, but never a cell
_FLAT = 0.1  # where the variance is under this share of its mean, there is nothing to amplify
_TEXTURE = 1.35  # vesicles and granules reach further than the Gaussian tail of `auto_persistence`
_CLEAREST = 0.57  # a wall this high is real, however rough the image
_PASS = 0.3  # a wall stands if its lowest pass reaches this share of a typical cell's depth,
_MEAN = 0.6  # or else, as when it has a gap, if its mean height reaches this share
_SLIVER = 0.3  # a narrower region needs higher walls: most are pockets within a wall


@overload
def segment_membranes(
    image: ArrayLike,
    *,
    boundaries: str = ...,
    diameter: float | None = ...,
    split: float = ...,
    clear_border: bool = ...,
    mask: ArrayLike | None = ...,
    spacing: Spacing = ...,
    workers: int | None = ...,
    full_output: Literal[False] = ...,
) -> np.ndarray: ...
@overload
def segment_membranes(
    image: ArrayLike,
    *,
    boundaries: str = ...,
    diameter: float | None = ...,
    split: float = ...,
    clear_border: bool = ...,
    mask: ArrayLike | None = ...,
    spacing: Spacing = ...,
    workers: int | None = ...,
    full_output: Literal[True],
) -> Segmentation: ...
def segment_membranes(
    image: ArrayLike,
    *,
    boundaries: str = "bright",
    diameter: float | None = None,
    split: float = 0.5,
    clear_border: bool = False,
    mask: ArrayLike | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    full_output: bool = False,
) -> np.ndarray | Segmentation:
    """Label the cells that walls enclose: in fluorescence, electron microscopy or a boundary map.

    The image is smoothed as far as its noise requires, evened out, and split into basins. These merge
    while the wall between them is no higher than the texture inside the cells. Scaling or shifting the
    intensities does not change the result.

    Parameters
    ----------
    image : (M, N) or (P, M, N) array_like
        One channel. NaN pixels count as masked, with a warning.
    boundaries : {"bright", "dark"}, optional
        Whether the walls are brighter or darker than the cells.
    diameter : float, optional
        The width of a typical cell, in pixels along X. By default it is estimated.
    split : float, optional
        How readily to split, from 0, which never does, to 1, which keeps every wall, however low.
    clear_border : bool, optional
        Drop the cells that touch a side of the image.
    mask : array_like, optional
        Segment only where this is non-zero.
    spacing : sequence of float or mapping, optional
        The size of a pixel along each axis, or ``Image.spacing``.
    workers : int, optional
        The number of threads; by default, one for each core. The result does not depend on it.
    full_output : bool, optional
        Return a `Segmentation`, which also has the chosen settings and the hierarchy.

    Returns
    -------
    ndarray of int32 or Segmentation
        Labels from 1. Cells meet on the crest of their wall, so only masked and dropped pixels are 0. An
        image without walls is one region.

    See Also
    --------
    segment_nuclei : For separate objects on a background.

    Examples
    --------
    >>> image = np.zeros((41, 62))
    >>> image[20, :] = image[:, 20] = image[:, 41] = 1
    >>> segment_membranes(image)[10::20, 10::21]
    array([[1, 2, 3],
           [4, 5, 6]], dtype=int32)
    """
    controls = Controls.of(diameter, split, clear_border)
    field = Stain.of(image, one_of("boundaries", boundaries, POLARITIES), mask, spacing, workers)
    field.clip_outliers()
    sigma, estimate = _survey(field)
    diameter = controls.diameter or estimate
    if diameter is None or estimate is None:
        forest = _flood(field, np.zeros(field.shape, np.float32))
        region_of = np.arange(len(forest.minima) + 1)
    else:
        width = min(diameter, 2 * field.extent)
        forest = _flood(field, _relief(field, sigma, width))
        region_of = _merge_basins(field, forest, width, controls.eagerness)

    kept = np.ones(region_of.max() + 1, bool)
    if controls.clear_border:
        kept[region_of[on_border(forest.labels.reshape(field.shape), len(forest.minima))]] = False
    label_of, oldest = number_regions(forest, region_of, kept)
    labels = forest.paint(label_of[region_of]).reshape(field.shape)
    if not full_output:
        return labels
    settings = {"boundaries": boundaries, **controls.settings(field, diameter)}
    return Segmentation(labels, settings, Hierarchy(forest), basin_persistence(forest)[oldest])


def _flood(field: Stain, relief: np.ndarray) -> Forest:
    """Return the basins. The spacing is left out: which side of a crest is lower does not depend on it."""
    return grow_forest(
        HeightMap.of(relief, "cubical", field.inside, None, copy=False), "maximal", field.workers
    )


def _contrast(field: Stain, values: np.ndarray) -> tuple[float, float]:
    """Return the level of the cells and the height of the walls above it."""
    low, high = np.percentile(field.sample(values), [1, 99]).tolist()
    return low, max(high - low, 0.02 * float(np.ptp(values)), 1e-6)  # walls may cover under 1% of the image


def _rough_cells(forest: Forest, texture: float, contrast: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the size and the persistence of the regions that are deeper than the texture."""
    depth = np.clip(texture, _RIPPLE / 2 * contrast, _CLEAREST / _TEXTURE * contrast)
    region_of, oldest = forest.join(forest.persistence <= depth)
    return np.bincount(region_of, forest.sizes)[1:], basin_persistence(forest)[oldest]


def _survey(field: Stain) -> tuple[float, float | None]:
    """Return the smoothing at which most basins stand clear of the noise, and their typical diameter.

    With less smoothing the noise hides cells, and with more they run together. The diameter is None if no
    smoothing shows a wall.
    """
    most, best = 0, None
    for sigma in _SIGMAS.tolist():
        smooth = field.blur(field.values, sigma)
        forest, contrast = _flood(field, smooth), _contrast(field, smooth)[1]
        ripple, noise = _RIPPLE * contrast, _NOISE_DEPTH * field.noise_after(sigma)
        count = int(np.count_nonzero(forest.persistence > math.hypot(ripple, noise)))
        if count > most:
            most, best = count, (sigma, forest, contrast)
        if noise < ripple or count < 0.8 * most:  # more smoothing has nothing to gain
            break
    if best is None:
        return 0.0, None
    sigma, forest, contrast = best
    sizes, _ = _rough_cells(forest, max(Hierarchy(forest).auto_persistence, _RIPPLE * contrast), contrast)
    # Counted alike, slivers would decide; weighted by size, one region of background would.
    diameter = field.diameter_of(weighted_median(sizes, np.sqrt(sizes)))
    return sigma, max(round(diameter, 1), float(SMALLEST_DIAMETER))


def _relief(field: Stain, sigma: float, diameter: float) -> np.ndarray:
    """Smooth the image, even out what varies over more than a cell, and scale its contrast to 1."""
    relief = field.blur(field.values, min(max(sigma, _FINEST * diameter), _COARSEST * diameter))
    relief = relief - field.blur(relief, diameter)
    variance = field.blur(relief * relief, diameter)
    relief /= np.sqrt(variance + np.float32(_FLAT * field.sample(variance).mean() + 1e-20))
    low, contrast = _contrast(field, relief)
    return (relief - low) / contrast


def _merge_basins(field: Stain, forest: Forest, diameter: float, eagerness: float) -> np.ndarray:
    """Return the cell of each basin."""
    texture = Hierarchy(forest).auto_persistence
    sizes, depths = _rough_cells(forest, texture, 1)
    bounded = np.isfinite(depths)
    typical = min(weighted_median(depths[bounded], sizes[bounded]), 1) if bounded.any() else 1
    least_pass, least_mean = (
        max(min(_TEXTURE * texture, _CLEAREST), share * typical) for share in (_PASS, _MEAN)
    )
    sliver, ndim = field.size_of(_SLIVER * diameter), max(field.long_axes.sum(), 1)

    def strength(graph: Graph) -> np.ndarray:
        one, other = graph.pairs.T
        size, total = graph.sums.T
        mean = total / np.maximum(size, 1)
        by_pass = (graph.walls[:, 2] - np.maximum(graph.floor[one], graph.floor[other])) / least_pass
        by_mean = (graph.wall_mean - np.maximum(mean[one], mean[other])) / least_mean
        whole = np.minimum(np.minimum(size[one], size[other]) / sliver, 1)
        return eagerness * np.maximum(by_pass, by_mean * whole) * whole ** (1 / ndim)

    relief, count = forest.height_map.image, len(forest.minima)
    sums = np.stack([forest.sizes, np.bincount(forest.labels, relief.ravel(), count + 1)], axis=1)
    walls = find_walls(forest.labels, count, relief, relief, field.steps)
    return merge(Graph(sums, forest.depths.astype(np.float64), *walls), strength)[1]
