"""Find whole cells: grow each nucleus over a cytoplasm or a membrane stain."""

import math
from functools import lru_cache
from typing import Any, Literal, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.basins.forest import grow_forest
from floodmorse.basins.hierarchy import Hierarchy
from floodmorse.complexes.arrays import Spacing, real_array, same_shape, unpack_image, warn_if_colour
from floodmorse.complexes.height_map import HeightMap
from floodmorse.microscopy.cells.doubts import doubts_of_growth, doubts_of_reach
from floodmorse.microscopy.cells.growth import Growth, rim_width, room_for_cells, usual_reach
from floodmorse.microscopy.cells.kinds import MEMBRANE_FROM, share_of_walls
from floodmorse.microscopy.cells.seeds import NuclearChannel, Seeds, marked_seeds
from floodmorse.microscopy.cells.stain import Stain
from floodmorse.microscopy.controls import Border, Controls, Pixels, fraction
from floodmorse.microscopy.micrograph import Micrograph
from floodmorse.microscopy.pieces import keep_anchored_pieces
from floodmorse.microscopy.regions import passing, renumber
from floodmorse.microscopy.segmentation import Segmentation, region_persistence
from floodmorse.runtime.checks import non_negative, one_of, warn
from floodmorse.runtime.errors import ArgumentError, UsageError, argument
from floodmorse.runtime.threads import count_workers

STAINS = ("auto", "cytoplasm", "membrane")


class _Cells(NamedTuple):
    """Cells with the labels of their seeds, before any filter, and how they came about."""

    labels: np.ndarray
    seeds: Seeds
    relief: np.ndarray
    stain: str
    reach: float | None
    doubts: tuple[str, ...] = ()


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
    stain, reach, workers = one_of("stain", stain, STAINS), _check_reach(reach), count_workers(workers)
    pixels, nuclear = _check_channels(image, nuclei, markers, mask, spacing)
    # A straight, thin line may be a real wall in the second channel, but never a nucleus.
    micrograph = Micrograph.of(pixels, workers, dark=False, mend_lines=image is None)

    source: NuclearChannel | Seeds
    if markers is not None:
        source = marked_seeds(markers, pixels, micrograph, controls.diameter)
    else:
        channel = (
            micrograph if nuclear is None else Micrograph.of(nuclear, workers, dark=False, mend_lines=True)
        )
        source = NuclearChannel(channel, controls, sensitivity)
    grow = _without_stain if image is None else _with_stain
    cells = grow(micrograph, source, stain, reach)
    doubts = cells.seeds.doubts + cells.doubts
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
        "stain": cells.stain,
        "reach": cells.reach,
        **controls.settings(cells.seeds.diameter, pixels.spacing),
    }
    relief = HeightMap.of(
        cells.relief.reshape(labels.shape), "cubical", labels > 0, pixels.spacing, copy=False
    )
    forest = grow_forest(relief, "maximal", workers)
    return Segmentation(
        named,
        settings | {"sensitivity": sensitivity},
        Hierarchy(forest),
        region_persistence(forest, labels, cells.seeds.last)[rows - 1],
        doubts,
        nuclei=named * (cells.seeds.labels.reshape(labels.shape) > 0),
    )


def check_one_source(nuclei: object, markers: object) -> None:
    """Refuse to go without nuclei, or with two sources of them."""
    if (nuclei is None) == (markers is None):
        raise UsageError(
            f"Cells grow from nuclei. Give either {argument('nuclei')}, their channel, or "
            f"{argument('markers')}, their labels."
        )


def _check_reach(reach: Any) -> float | None:
    if reach is None:
        return None
    hint = "It counts pixels along X, whatever the spacing."
    if (length := non_negative("reach", reach, hint=hint)) == math.inf:
        raise ArgumentError(f"{argument('reach')} must be finite. {hint}")
    return length


def _check_channels(
    image: Any, nuclei: Any, markers: Any, mask: Any, spacing: Spacing
) -> tuple[Pixels, Pixels | None]:
    """Return the first of the three arrays that is given, and the nuclear channel if that is another."""
    check_one_source(nuclei, markers)
    warn_if_colour(nuclei if image is None else image)
    image, spacing = unpack_image(image, spacing)
    name = "markers" if nuclei is None else "nuclei"
    seeds, spacing = unpack_image(markers if nuclei is None else nuclei, spacing, name)
    if (ndim := real_array(name, seeds).ndim) not in (2, 3):
        raise ArgumentError(f"{argument(name)} must be an image with 2 or 3 dimensions, but it has {ndim}.")
    if image is None:
        return Pixels.of(np.zeros(np.shape(seeds), bool) if nuclei is None else seeds, mask, spacing), None
    pixels = Pixels.of(image, mask, spacing)
    same_shape(name, seeds, pixels.values.shape)
    if nuclei is None:
        return pixels, None
    nuclear = Pixels.of(seeds, pixels.inside, spacing)
    return pixels._replace(inside=nuclear.inside), nuclear


def _seeds(source: NuclearChannel | Seeds) -> Seeds:
    return source if isinstance(source, Seeds) else source.seeds


def _without_stain(
    image: Micrograph, source: NuclearChannel | Seeds, kind: str, reach: float | None
) -> _Cells:
    """Grow the nuclei evenly, if there are any."""
    seeds = _seeds(source)
    if seeds.diameter is None or not seeds.last:
        return _Cells(seeds.labels, seeds, np.zeros(image.shape, np.float32), kind, reach)
    reach = rim_width(seeds.diameter) if reach is None else reach
    labels = seeds.nearest.label * (
        room_for_cells(image, seeds.nearest, reach, seeds.diameter) | (seeds.labels > 0)
    )
    keep_anchored_pieces(labels, seeds.labels > 0)
    return _Cells(labels, seeds, seeds.nearest.distance, kind, reach)


def _with_stain(image: Micrograph, source: NuclearChannel | Seeds, kind: str, asked: float | None) -> _Cells:
    """Tell the kind of stain unless it is given, and grow the nuclei over it."""

    @lru_cache(maxsize=1)
    def stain_at(diameter: float) -> Stain:
        return Stain.of(image, diameter, widest=2 * (max(asked or 0, usual_reach(diameter)) + diameter))

    if source.diameter is None:
        return _without_stain(image, source, kind, asked)
    diameter, walls = source.diameter, None
    if kind == "auto":
        relief = stain_at(diameter).relief()
        samples = [(relief[box], found.nearest) for box, found in source.samples(diameter) if found.last]
        walls = share_of_walls(samples, diameter, usual_reach(diameter))
        kind = "membrane" if walls > MEMBRANE_FROM else "cytoplasm"
        del relief, samples
    if kind == "membrane" and isinstance(source, NuclearChannel):
        seeds = source.seeds_between_walls(diameter, stain_at)
    else:
        seeds = _seeds(source)
    if seeds.diameter is None or not seeds.last:
        return _without_stain(image, seeds, kind, asked)

    reach = usual_reach(seeds.diameter) if asked is None else asked
    growth = Growth(image, stain_at(seeds.diameter), seeds.nearest, seeds.diameter, reach)
    grown = growth.in_membranes() if kind == "membrane" else growth.in_cytoplasm()
    doubts = doubts_of_growth(grown, kind, walls)
    if asked is None:
        doubts += doubts_of_reach(grown.labels, seeds.nearest, reach)
    return _Cells(grown.labels, seeds, grown.relief, kind, reach, doubts)
