"""Find nuclei: separate, roughly elliptical objects on a background."""

from typing import Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.basins.forest import Forest, grow_forest
from floodmorse.basins.hierarchy import Hierarchy
from floodmorse.complexes.arrays import Spacing
from floodmorse.complexes.height_map import HeightMap
from floodmorse.microscopy.filters import distance_inside
from floodmorse.microscopy.nuclei.blobs import likely_diameters
from floodmorse.microscopy.nuclei.foreground import Foreground, find_foreground
from floodmorse.microscopy.nuclei.shapes import LIGHT, SIZE, grow, moments, roundness
from floodmorse.microscopy.region_graph import Graph, find_walls, merge
from floodmorse.microscopy.segmentation import (
    Controls,
    Segmentation,
    basin_persistence,
    number_regions,
    on_border,
)
from floodmorse.microscopy.stain import POLARITIES, Stain, weighted_median
from floodmorse.runtime.checks import one_of

# Lengths are shares of a nucleus's diameter.
_SMOOTH = 0.03  # enough to take the pixel steps out of the distance map
_SHADING = 0.15  # the depth that brightness adds to it, so that a dark seam parts nuclei without a neck
_EVIDENCE = 0.4  # what neck, seam, shape and size must add up to for a wall to stand
_BULK = 0.2  # the evidence per e-fold of size, up to that of two nuclei
_FRAGMENT = 0.5  # a narrower piece needs more evidence, in proportion to its size
_OUTLINE = 0.47  # of a nucleus's own mean brightness: people draw it just outside the half-way level
_RIM = 0.15  # how far an outline may move out to reach that level
_SPECK = 0.3  # anything narrower is debris
_PLAUSIBLE = 0.15  # the least product of contrast, width and shape, each 1 for a typical nucleus
_RAGGED = 4  # the power of the roundness in that product: at 0.85 a shape is already far from an ellipse
_SIGNIFICANT = 4  # deviations of the noise
_BLURRIEST = 20  # in pixels: a patch of light fades over more than this, and over much of its width


@overload
def segment_nuclei(
    image: ArrayLike,
    *,
    diameter: float | None = ...,
    objects: str = ...,
    split: float = ...,
    clear_border: bool = ...,
    mask: ArrayLike | None = ...,
    spacing: Spacing = ...,
    workers: int | None = ...,
    full_output: Literal[False] = ...,
) -> np.ndarray: ...
@overload
def segment_nuclei(
    image: ArrayLike,
    *,
    diameter: float | None = ...,
    objects: str = ...,
    split: float = ...,
    clear_border: bool = ...,
    mask: ArrayLike | None = ...,
    spacing: Spacing = ...,
    workers: int | None = ...,
    full_output: Literal[True],
) -> Segmentation: ...
def segment_nuclei(
    image: ArrayLike,
    *,
    diameter: float | None = None,
    objects: str = "bright",
    split: float = 0.5,
    clear_border: bool = False,
    mask: ArrayLike | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    full_output: bool = False,
) -> np.ndarray | Segmentation:
    """Label the nuclei of a plane or a volume.

    The background is subtracted, and each nucleus is outlined at about half its own brightness. The basins of
    the distance to that outline then merge, unless a neck, a dark seam or their shapes show two nuclei.
    Specks and haze are dropped. Scaling or shifting the intensities does not change the result.

    Parameters
    ----------
    image : (M, N) or (P, M, N) array_like
        One channel. NaN pixels count as masked, with a warning.
    diameter : float, optional
        The width of a typical nucleus, in pixels along X. By default it is estimated.
    objects : {"bright", "dark"}, optional
        Whether the nuclei are brighter or darker than the background.
    split : float, optional
        How readily to split nuclei that touch, from 0, which never does, to 1, which does on any evidence.
    clear_border : bool, optional
        Drop the nuclei that touch a side of the image.
    mask : array_like, optional
        Segment only where this is non-zero. It should take in some background around the nuclei.
    spacing : sequence of float or mapping, optional
        The size of a pixel along each axis, or ``Image.spacing``.
    workers : int, optional
        The number of threads; by default, one for each core. The result does not depend on it.
    full_output : bool, optional
        Return a `Segmentation`, which also has the chosen settings and the hierarchy.

    Returns
    -------
    ndarray of int32 or Segmentation
        Labels from 1, and 0 for the background. A field without nuclei is all 0.

    See Also
    --------
    segment_membranes : For cells that walls enclose.

    Examples
    --------
    Two nuclei that overlap, and a dim one:

    >>> y, x = np.mgrid[:50, :100]
    >>> left, middle, right = (np.hypot(y - 25, x - centre) < 10 for centre in (20, 37, 75))
    >>> labels = segment_nuclei(100 * (left | middle) + 30 * right)
    >>> int(labels.max()), len(set(labels[25, [20, 37, 75]]))
    (3, 3)
    """
    controls = Controls.of(diameter, split, clear_border)
    field = Stain.of(image, one_of("objects", objects, POLARITIES), mask, spacing, workers)
    field.remove_hot_pixels()
    diameter = controls.diameter
    diameters = likely_diameters(field)
    if diameters and diameter:
        diameters = [diameter]
    for diameter in diameters[:2]:  # a patch of light can outrank the nuclei, but then yields none
        width = min(diameter, 2 * field.extent)
        forest, region_of, regions, kept = _find(
            field, find_foreground(field, width), width, controls.eagerness
        )
        if kept.any():
            break
    if not diameters:
        nothing = Foreground(field.values, np.ones_like(field.values), np.zeros(field.shape, bool), 0.0)
        forest, region_of, regions, kept = _find(field, nothing, 1.0, 1.0)

    if controls.clear_border:
        kept &= ~on_border(regions, len(kept) - 1)
    label_of, oldest = number_regions(forest, region_of, kept)
    labels = label_of.take(regions)
    if not full_output:
        return labels
    persistence = np.minimum(basin_persistence(forest)[oldest], np.abs(forest.depths[oldest]))
    settings = {"objects": objects, **controls.settings(field, diameter)}
    return Segmentation(labels, settings, Hierarchy(forest), persistence)


def _find(
    field: Stain, foreground: Foreground, diameter: float, eagerness: float
) -> tuple[Forest, np.ndarray, np.ndarray, np.ndarray]:
    """Return the basins, the region of each, the image of the regions, and which of them are nuclei."""
    forest, graph = _pieces(field, foreground, diameter)
    graph, region_of = merge(graph, lambda graph: eagerness * _evidence(field, graph, diameter))
    regions = forest.paint(region_of.astype(forest.labels.dtype)).reshape(field.shape)
    brightness = _brightness(graph.sums)
    sizes, slopes = grow(field, regions, foreground.height, _OUTLINE * brightness, max(_RIM * diameter, 1.0))
    kept = _plausible(field, graph.sums, sizes, slopes, diameter)
    return forest, region_of, regions, kept & (brightness > _SIGNIFICANT * foreground.noise)


def _pieces(field: Stain, foreground: Foreground, diameter: float) -> tuple[Forest, Graph]:
    """Split the foreground into basins, of which a nucleus has one or several."""
    height, level, mask, _ = foreground
    sigma = max(_SMOOTH * diameter, 0.7)
    depth = -field.blur(distance_inside(mask, field.steps, 2 * diameter), sigma)
    relief = depth - _SHADING * diameter * (height / level)
    forest = grow_forest(
        HeightMap.of(relief, "cubical", mask, field.spacing, copy=False), "maximal", field.workers
    )
    count = len(forest.minima)
    floor = np.concatenate([[0.0], depth.ravel()[forest.minima]])
    walls = find_walls(forest.labels, count, depth, -height, field.steps)
    return forest, Graph(moments(field, forest.labels, count, height), floor, *walls)


def _brightness(sums: np.ndarray) -> np.ndarray:
    return np.maximum(sums[:, LIGHT] / np.maximum(sums[:, SIZE], 1), 1e-9)


def _evidence(field: Stain, graph: Graph, diameter: float) -> np.ndarray:
    """By wall: how sure it is that its two sides are different nuclei, with 1 for just enough."""
    one, other = graph.pairs.T
    union, sizes = graph.sums[one] + graph.sums[other], graph.sums[:, SIZE]
    neck = 1 - graph.walls[:, 2] / np.maximum(graph.floor[one], graph.floor[other])
    seam = 1 + graph.wall_mean / _brightness(union)
    apart = roundness(field, graph.sums) * sizes
    gain = (apart[one] + apart[other]) / union[:, SIZE] - roundness(field, union)
    shape = np.sign(gain) * np.sqrt(np.abs(gain))  # roundness falls with the square of a dent's depth
    bulk = _BULK * np.log(np.minimum(union[:, SIZE] / field.size_of(diameter), 2))
    whole = np.minimum(np.minimum(sizes[one], sizes[other]) / field.size_of(_FRAGMENT * diameter), 1)
    return (neck + seam + shape + bulk) * whole / _EVIDENCE


def _plausible(
    field: Stain, sums: np.ndarray, sizes: np.ndarray, slopes: np.ndarray, diameter: float
) -> np.ndarray:
    """By region: whether it is a nucleus. One may be dim, or small, or misshapen, but not all at once."""
    brightness = _brightness(sums)
    slopes = np.maximum(np.where(np.isnan(slopes), brightness, slopes), 1e-9)
    widths = (sizes / field.size_of(diameter)) ** (1 / max(field.long_axes.sum(), 1))
    candidate = (widths > _SPECK) & (brightness / slopes < np.maximum(_BLURRIEST, widths * diameter / 4))
    if not candidate.any():
        return candidate
    weights = (sizes * slopes)[candidate]
    contrast = np.minimum(*(own / weighted_median(own[candidate], weights) for own in (brightness, slopes)))
    return candidate & (
        np.minimum(contrast, 1) * np.minimum(widths, 1) * roundness(field, sums) ** _RAGGED > _PLAUSIBLE
    )
