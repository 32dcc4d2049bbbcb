"""Find whole cells: grow each nucleus over a cytoplasm or a membrane stain."""

from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.basins.forest import grow_forest
from floodmorse.basins.hierarchy import Hierarchy
from floodmorse.complexes.arrays import Spacing
from floodmorse.complexes.height_map import HeightMap
from floodmorse.microscopy.cells.stage import CellsStage
from floodmorse.microscopy.controls import Border, Controls, fraction
from floodmorse.microscopy.regions import passing, renumber
from floodmorse.microscopy.segmentation import Segmentation, region_persistence
from floodmorse.runtime.checks import warn


@overload
def segment_cells(
    image: ArrayLike | None, *, full_output: Literal[False] = ..., **settings: Any
) -> np.ndarray: ...
@overload
def segment_cells(
    image: ArrayLike | None, *, full_output: Literal[True], **settings: Any
) -> Segmentation: ...
def segment_cells(  # type: ignore[misc]  # the overloads would otherwise repeat every setting twice
    image: ArrayLike | None,
    *,
    nuclei: ArrayLike | None = None,
    markers: ArrayLike | None = None,
    stain: str = "auto",
    reach: float | None = None,
    diameter: float | None = None,
    split: float = 0.5,
    sensitivity: float = 0.5,
    min_size: int = 0,
    max_size: int | None = None,
    clear_border: Border = False,
    mask: ArrayLike | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    full_output: bool = False,
) -> np.ndarray | Segmentation:
    """Label the whole cells of a plane or a volume, one for each nucleus.

    The nuclei seed a flood of the second channel, and each cell keeps as much as its own stain supports. One
    with no usable stain gets a rim around its nucleus. Padding and hot pixels are set aside, and scaling or
    shifting the intensities of either channel does not change the result.

    Parameters
    ----------
    image : (M, N) or (P, M, N) array_like or Image, or None
        The cytoplasm or membrane channel. With None, the nuclei grow evenly by `reach`.
    nuclei : array_like or Image, optional
        The nuclear channel, in which nuclei are bright. NaN in either channel counts as masked.
    markers : array_like of int or bool, optional
        In place of `nuclei`: nuclei that are labelled already, whose numbers the cells keep.
    stain : {"auto", "cytoplasm", "membrane"}, optional
        Whether `image` shows bright bodies or bright walls. By default the mode tells which.
    reach : float, optional
        How far a cell may extend from its nucleus, in pixels along X. The default is four diameters, or a
        fifth of one without `image`.
    diameter : float, optional
        The width of a typical nucleus, not of a cell, in pixels along X. By default it is estimated.
    split, sensitivity : float, optional
        They steer the search in `nuclei`, as in `segment_nuclei`.
    min_size, max_size : int, optional
        Drop the cells of fewer pixels, or of more, with their nuclei.
    clear_border : bool or "xy", optional
        Drop the cells that touch a side of the image, or its padding. "xy" spares the first and last slice.
    mask : array_like, optional
        Segment only where this is non-zero.
    spacing : sequence of float or mapping, optional
        The size of a pixel along each axis. By default an `Image`'s own.
    workers : int, optional
        The number of threads; by default, one for each core. The result does not depend on it.
    full_output : bool, optional
        Return a `Segmentation`, whose ``nuclei`` have the same numbers as its ``labels``.

    Returns
    -------
    ndarray of int32 or Segmentation
        Labels from 1 in raster order, or else the markers' own, and 0 for the background. Each cell holds its
        nucleus, and is connected unless its marker is not.

    Warns
    -----
    UserWarning
        If the result is doubtful, with the likely remedy.

    See Also
    --------
    measure : The intensities of each cell, its nucleus and its cytoplasm.

    Examples
    --------
    >>> y, x = np.mgrid[:60, :120]
    >>> to_centre = np.minimum(np.hypot(y - 30, x - 40), np.hypot(y - 30, x - 78))
    >>> found = segment_cells(to_centre < 20, nuclei=to_centre < 8, full_output=True)
    >>> found.labels[30, [5, 25, 40, 78]], found.nuclei[30, [5, 25, 40, 78]]
    (array([0, 1, 1, 2], dtype=int32), array([0, 0, 1, 2], dtype=int32))
    """
    controls = Controls.of(diameter, split, min_size, max_size, clear_border)
    sensitivity = fraction("sensitivity", sensitivity, "more finds dimmer nuclei")
    stage = CellsStage(
        image,
        nuclei=nuclei,
        markers=markers,
        stain=stain,
        reach=reach,
        diameter=controls.diameter,
        mask=mask,
        spacing=spacing,
        workers=workers,
    )
    cells, pixels, micrograph = stage.grow(controls.split, sensitivity), stage.pixels, stage.channel
    doubts = cells.doubts()
    for doubt in doubts:
        warn(doubt)

    labels, names = cells.labels.reshape(pixels.values.shape), cells.seeds.names
    kept = passing(labels, cells.seeds.last, controls, micrograph.padding)
    if names is None:
        rows = np.arange(1, len(renumber(labels, kept)) + 1)
        named = labels
    else:
        rows, labels = np.flatnonzero(kept), labels * kept[labels]
        named = names[labels]
    if not full_output:
        return named
    settings = {
        "stain": stage.kind,
        "reach": cells.reach,
        **controls.settings(cells.seeds.diameter, pixels.spacing),
    }
    relief = HeightMap.of(
        cells.relief.reshape(labels.shape), "cubical", labels > 0, pixels.spacing, copy=False
    )
    forest = grow_forest(relief, "maximal", micrograph.workers)
    return Segmentation(
        named,
        settings | {"sensitivity": sensitivity},
        Hierarchy(forest),
        region_persistence(forest, labels, cells.seeds.last)[rows - 1],
        doubts,
        nuclei=named * (cells.seeds.labels.reshape(labels.shape) > 0),
    )
