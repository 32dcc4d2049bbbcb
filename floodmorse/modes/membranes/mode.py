"""Find the cells that walls enclose."""

from functools import partial
from typing import ClassVar, Literal, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.basins.forest import Forest
from floodmorse.basins.hierarchy import Hierarchy
from floodmorse.basins.points import Markers
from floodmorse.basins.seeds import grow_seeds, read_seeds
from floodmorse.complexes.image import Spacing
from floodmorse.imaging.classifier import Features, load_classifier
from floodmorse.imaging.pyramid import CleanImage, full_size
from floodmorse.modes.base import Settings
from floodmorse.modes.frame import Frame
from floodmorse.modes.membranes.features import describe_regions
from floodmorse.modes.membranes.merging import WallClassifier, merge_basins
from floodmorse.modes.membranes.relief import find_basins
from floodmorse.modes.membranes.survey import survey
from floodmorse.modes.membranes.warnings import find_warnings
from floodmorse.modes.objects import (
    DIAMETER,
    FILTER_SETTINGS,
    SPLIT,
    Border,
    Keywords,
    ObjectsMode,
    passing,
    renumber,
)
from floodmorse.modes.segmentation import Segmentation, region_persistence
from floodmorse.modes.settings import MARKERS, Choice, Switch
from floodmorse.runtime.threads import count_workers

_FINE = 13  # in pixels: the diameter under which a cell shows no organelle


class MembranesKeywords(Keywords, total=False):
    """The keywords of `segment_membranes`."""

    boundaries: str
    diameter: float | None
    background: bool
    markers: Markers | None


@overload
def segment_membranes(
    image: ArrayLike, *, full_output: Literal[False] = ..., **settings: Unpack[MembranesKeywords]
) -> np.ndarray: ...
@overload
def segment_membranes(
    image: ArrayLike, *, full_output: Literal[True], **settings: Unpack[MembranesKeywords]
) -> Segmentation: ...
def segment_membranes(
    image: ArrayLike,
    *,
    boundaries: str = "bright",
    diameter: float | None = None,
    split: float = 0.5,
    background: bool = False,
    markers: Markers | None = None,
    min_size: int = 0,
    max_size: int | None = None,
    min_intensity: float | None = None,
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
    markers : array_like of int or bool, or table, optional
        Seeds, as in `segment`. Each gets one cell, with its own number, whatever `split` is.
    min_size, max_size : int, optional
        Drop the cells of fewer pixels, or of more.
    min_intensity : float, optional
        Drop the objects whose mean value is lower.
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
    return MembranesMode.call(**locals())


class MembranesMode(ObjectsMode):
    """The basins and their walls are measured once. The live settings decide which walls go."""

    name, finds, looks_for = "membranes", "cells that walls enclose", "walls"
    nouns = "cell", "cells"
    settings = (
        DIAMETER,
        SPLIT,
        Switch("background", "Give label 0 to the space around the cells.", label="Background", live=True),
        MARKERS,
        *FILTER_SETTINGS,
        Choice(
            "boundaries",
            "The membranes are bright (default) or dark.",
            options=("bright", "dark"),
            default="bright",
            label="Walls are",
        ),
    )
    presets = ({}, {"background": True}, {"boundaries": "dark"}, {"boundaries": "dark", "background": True})
    baseline = "membranes"
    bytes_per_pixel = 88  # for cells 6 pixels wide; those of 16 or more take half
    surroundings: ClassVar = {2: 8, 3: 3}
    of_specimen = ("diameter",)
    walled = True

    def prepare(self, frame: Frame) -> None:
        """Clean the image, estimate the diameter, and flood the relief."""
        workers, dark = count_workers(self.workers), self.values["boundaries"] == "dark"
        self.clean = clean = CleanImage.of(
            frame.image, frame.inside, frame.spacing, workers, dark=dark, mend_lines=False
        )
        self.diameter = self.values["diameter"] or survey(clean).diameter
        width = min(self.diameter or clean.extent, 2 * clean.extent)
        self._basins = find_basins(full_size(clean, workers), width, frame.shape)

    def finish(self, settings: Settings) -> Segmentation:
        """Merge the basins into cells, or give a cell to each seed, and filter them."""
        forest, chosen = self._basins.forest, self.chosen(settings, ("boundaries",), ("background",))
        cell_of, cells = self._merge(settings["split"], settings["background"])
        if settings["markers"] is None:
            labels = forest.paint(cell_of.astype(np.int32)).reshape(self.frame.shape)
            count = len(renumber(labels, passing(labels, int(cell_of.max()), settings, self.clean.padding)))
            warnings = partial(find_warnings, self.clean, cells, settings["boundaries"], self.diameter)
            persistence = partial(region_persistence, forest, labels, count)
            return Segmentation(labels, chosen, Hierarchy(forest), persistence, warnings)

        labels, names = _from_seeds(forest, settings["markers"], cell_of == 0)
        kept = passing(labels, len(names) - 1, settings, self.clean.padding)
        return Segmentation(
            (names * kept)[labels],
            chosen,
            Hierarchy(forest),
            lambda: region_persistence(forest, labels, len(names) - 1)[kept[1:]],
        )

    def _merge(self, split: float, background: bool) -> tuple[np.ndarray, Features]:
        """Return each basin's cell, or 0 for space, and the description of the cells."""
        forest, graph, units = self._basins
        graph, region_of = merge_basins(
            graph,
            split if self.diameter else 0,
            units,
            WallClassifier(units, forest.workers, units.diameter < _FINE),
        )
        regions, is_cell = describe_regions(graph, units), np.ones(len(graph.sums), bool)
        if background:
            is_cell = load_classifier(__package__, "space").chances(regions) < 0.5
        is_cell[0] = False
        return region_of * is_cell[region_of], regions.take(is_cell)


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
