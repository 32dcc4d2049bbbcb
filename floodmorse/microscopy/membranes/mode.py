"""Find the cells that walls enclose."""

from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.basins.forest import Forest
from floodmorse.basins.hierarchy import Hierarchy
from floodmorse.basins.seeds import grow_seeds, read_seeds
from floodmorse.complexes.arrays import Spacing, unpack_image, warn_if_colour
from floodmorse.microscopy.controls import Border, Controls, Pixels
from floodmorse.microscopy.feature_table import Features
from floodmorse.microscopy.judge import load_judge
from floodmorse.microscopy.membranes.doubts import find_doubts
from floodmorse.microscopy.membranes.features import describe_regions
from floodmorse.microscopy.membranes.merging import FittedJudge, merge_basins
from floodmorse.microscopy.membranes.relief import find_basins
from floodmorse.microscopy.membranes.survey import survey
from floodmorse.microscopy.micrograph import Micrograph
from floodmorse.microscopy.pyramid import full_size
from floodmorse.microscopy.regions import passing, renumber
from floodmorse.microscopy.segmentation import Segmentation, region_persistence
from floodmorse.microscopy.stages import Draft
from floodmorse.runtime.checks import one_of, warn
from floodmorse.runtime.errors import ArgumentError, argument
from floodmorse.runtime.threads import count_workers

BOUNDARIES = ("bright", "dark")


@overload
def segment_membranes(
    image: ArrayLike, *, full_output: Literal[False] = ..., **settings: Any
) -> np.ndarray: ...
@overload
def segment_membranes(image: ArrayLike, *, full_output: Literal[True], **settings: Any) -> Segmentation: ...
def segment_membranes(  # type: ignore[misc]  # the overloads would otherwise repeat every setting twice
    image: ArrayLike,
    *,
    boundaries: str = "bright",
    diameter: float | None = None,
    split: float = 0.5,
    background: bool = False,
    markers: ArrayLike | None = None,
    min_size: int = 0,
    max_size: int | None = None,
    clear_border: Border = False,
    mask: ArrayLike | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    full_output: bool = False,
) -> np.ndarray | Segmentation:
    """Label the cells that walls enclose, in light or electron microscopy or in a boundary map.

    The image is smoothed, evened out, and split into basins. Each wall between them is judged against the
    interiors and the other walls near it, and by the shapes that it leaves. The least likely walls go first.
    Padding and hot pixels are set aside, and scaling or shifting the intensities does not change the result.

    Parameters
    ----------
    image : (M, N) or (P, M, N) array_like or Image
        One channel. NaN pixels count as masked, with a warning.
    boundaries : {"bright", "dark"}, optional
        Whether the walls are brighter or darker than the cells.
    diameter : float, optional
        The width of a typical cell, across its narrower way, in pixels along X.
        By default it is estimated.
    split : float, optional
        How readily to split, from 0, which never does, to 1, which keeps every wall, however low.
    background : bool, optional
        Give label 0 to the space around and between the cells.
    markers : array_like of int or bool, optional
        Seeds, as in `segment`. Each gets one cell, with its own number, whatever `split` is.
    min_size, max_size : int, optional
        Drop the cells of fewer pixels, or of more.
    clear_border : bool or "xy", optional
        Drop the cells that touch a side of the image, or its padding. "xy" spares the first and last slice.
    mask : array_like, optional
        Segment only where this is non-zero.
    spacing : sequence of float or mapping, optional
        The size of a pixel along each axis. By default an `Image`'s own.
    workers : int, optional
        The number of threads; by default, one for each core. The result does not depend on it.
    full_output : bool, optional
        Return a `Segmentation`, which also has the settings, the warnings and the hierarchy.

    Returns
    -------
    ndarray of int32 or Segmentation
        Labels from 1 in raster order. Cells meet on the crest of their wall, so only masked, padded and
        dropped pixels are 0. An image without walls is one region.

    Warns
    -----
    UserWarning
        If the result is doubtful, with the likely remedy.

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
    controls = Controls.of(diameter, split, min_size, max_size, clear_border)
    if not isinstance(background, bool | np.bool_):
        raise ArgumentError(f"{argument('background')} must be True or False, not {background!r}.")
    stage = MembranesStage(
        image, boundaries=boundaries, diameter=controls.diameter, mask=mask, spacing=spacing, workers=workers
    )
    forest = stage.basins.forest
    doubts: tuple[str, ...] = ()
    if markers is None:
        draft = stage.draft(
            split=split,
            background=background,
            min_size=min_size,
            max_size=max_size,
            clear_border=clear_border,
        )
        labels, doubts, names = draft.labels, draft.doubts(), None
        count = int(labels.max())
    else:
        labels, names = _from_seeds(forest, markers, stage.merge(controls.split, background)[0] == 0)
        count = len(names) - 1
        kept = passing(labels, count, controls, stage.micrograph.padding)
        labels *= kept[labels]
    for doubt in doubts:
        warn(doubt)
    named = labels if names is None else names[labels]
    if not full_output:
        return named
    persistence = region_persistence(forest, labels, count)
    settings = {
        "boundaries": boundaries,
        **controls.settings(stage.diameter, stage.pixels.spacing),
        "background": bool(background),
    }
    return Segmentation(
        named, settings, Hierarchy(forest), persistence if names is None else persistence[kept[1:]], doubts
    )


class MembranesStage:
    """The slow stage of `segment_membranes`: the cleaned image, the diameter and the basins."""

    walled = True

    def __init__(
        self,
        image: ArrayLike,
        *,
        boundaries: str,
        diameter: float | None,
        mask: ArrayLike | None,
        spacing: Spacing,
        workers: int | None,
    ) -> None:
        self._boundaries = one_of("boundaries", boundaries, BOUNDARIES)
        warn_if_colour(image)
        image, spacing = unpack_image(image, spacing)
        self.pixels = Pixels.of(image, mask, spacing)
        self.micrograph = micrograph = Micrograph.of(
            self.pixels, count_workers(workers), dark=boundaries == "dark", mend_lines=False
        )
        self.diameter = diameter or survey(micrograph).diameter
        width = min(self.diameter or micrograph.extent, 2 * micrograph.extent)
        self.basins = find_basins(full_size(micrograph, micrograph.workers), width, self.pixels.values.shape)

    def merge(self, split: float, background: bool) -> tuple[np.ndarray, Features]:
        """Return each basin's cell, or 0 for space, and the description of the cells."""
        forest, graph, scale = self.basins
        graph, region_of = merge_basins(
            graph, split if self.diameter else 0, FittedJudge(scale, forest.workers)
        )
        regions = describe_regions(graph, scale)
        is_cell = load_judge("space").chances(regions) < 0.5 if background else np.ones(len(graph.sums), bool)
        is_cell[0] = False
        return region_of * is_cell[region_of], regions.take(is_cell)

    def draft(
        self, *, split: float, background: bool, min_size: int, max_size: int | None, clear_border: Border
    ) -> Draft:
        """Merge the basins into cells, and filter them."""
        controls = Controls.of(None, split, min_size, max_size, clear_border)
        cell_of, cells = self.merge(controls.split, background)
        labels = self.basins.forest.paint(cell_of.astype(np.int32)).reshape(self.pixels.values.shape)
        renumber(labels, passing(labels, int(cell_of.max()), controls, self.micrograph.padding))
        return Draft(labels, lambda: find_doubts(self.micrograph, cells, self._boundaries, self.diameter))


def _from_seeds(forest: Forest, markers: ArrayLike, is_space: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a cell for each seed, numbered from 1, and the seed's own label by that number.

    `is_space` tells by basin which ones to keep out of the cells. Those that hold a seed are not.
    """
    pixels, seeds = read_seeds(markers, forest.height_map)
    names, numbers = np.unique(seeds, return_inverse=True)
    is_space[forest.labels[pixels]] = False
    space = forest.minima[is_space[1:]]
    numbers = np.concatenate([numbers + 1, np.full(space.size, -1)]).astype(np.int32)
    labels = np.maximum(grow_seeds(forest, np.concatenate([pixels, space]), numbers), 0)
    return labels.reshape(forest.height_map.shape), np.concatenate([np.zeros(1, names.dtype), names])
