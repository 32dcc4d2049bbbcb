"""The steps of the cells mode, of which the slow ones are kept while a slider moves."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.complexes.arrays import Spacing, real_array, same_shape, unpack_image, warn_if_colour
from floodmorse.microscopy.cells.doubts import doubts_of_growth, doubts_of_reach
from floodmorse.microscopy.cells.growth import Growth, rim_width, room_for_cells, usual_reach
from floodmorse.microscopy.cells.kinds import MEMBRANE_FROM, share_of_walls
from floodmorse.microscopy.cells.seeds import NuclearChannel, Seeds, marked_seeds
from floodmorse.microscopy.cells.stain import Stain
from floodmorse.microscopy.controls import Border, Controls, Pixels
from floodmorse.microscopy.micrograph import Micrograph
from floodmorse.microscopy.pieces import keep_anchored_pieces
from floodmorse.microscopy.regions import passing, renumber
from floodmorse.microscopy.stages import Draft
from floodmorse.runtime.checks import non_negative, one_of
from floodmorse.runtime.errors import ArgumentError, UsageError, argument
from floodmorse.runtime.threads import count_workers

STAINS = ("auto", "cytoplasm", "membrane")


class Cells(NamedTuple):
    """Cells with the labels of their seeds, before any filter, and how they came about."""

    labels: np.ndarray
    seeds: Seeds
    relief: np.ndarray
    reach: float | None
    doubts: Callable[[], tuple[str, ...]]


class CellsStage:
    """The slow stage of `segment_cells`: the cleaned channels, the kind of stain, and the possible nuclei."""

    walled = False

    def __init__(
        self,
        image: ArrayLike | None,
        *,
        nuclei: ArrayLike | None,
        markers: ArrayLike | None = None,
        stain: str,
        reach: float | None,
        diameter: float | None,
        mask: ArrayLike | None,
        spacing: Spacing,
        workers: int | None,
    ) -> None:
        self.kind, self._reach = one_of("stain", stain, STAINS), _check_reach(reach)
        self.pixels, nuclear = _check_channels(image, nuclei, markers, mask, spacing)
        workers = count_workers(workers)
        # A straight, thin line may be a real wall in the second channel, but never a nucleus.
        self.channel = Micrograph.of(self.pixels, workers, dark=False, mend_lines=image is None)
        #: The channel in which a click finds a nucleus.
        self.micrograph = (
            self.channel if nuclear is None else Micrograph.of(nuclear, workers, dark=False, mend_lines=True)
        )
        self._source: NuclearChannel | Seeds
        if markers is None:
            self._source = NuclearChannel.of(self.micrograph, diameter)
        else:
            self._source = marked_seeds(markers, self.pixels, self.channel, diameter)
        self._stain: Stain | None = None
        self._walls: float | None = None  # the share that chose the kind of stain, unless that was given
        if image is not None and self._source.diameter is not None:
            self._read_stain(self._source.diameter, is_estimate=diameter is None)
        self.diameter = self._source.diameter

    def _read_stain(self, diameter: float, *, is_estimate: bool) -> None:
        """Tell the kind of stain unless it is given, and let walls help to find the nuclei."""

        @lru_cache(maxsize=1)
        def stain_at(width: float) -> Stain:
            return Stain.of(self.channel, width, 2 * (max(self._reach or 0, usual_reach(width)) + width))

        if self.kind == "auto":
            stain, samples = stain_at(diameter), self._source.samples(diameter)
            reliefs = [(stain.window(box).relief(), found.nearest) for box, found in samples if found.last]
            self._walls = share_of_walls(reliefs, diameter, usual_reach(diameter))
            self.kind = "membrane" if self._walls > MEMBRANE_FROM else "cytoplasm"
        if self.kind == "membrane" and isinstance(self._source, NuclearChannel):
            self._source = self._source.between_walls(diameter, stain_at, is_estimate=is_estimate)
        self._stain = stain_at(self._source.diameter or diameter)

    def grow(self, split: float, sensitivity: float) -> Cells:
        """Choose the nuclei, and grow them over the stain or, for want of one, evenly."""
        source, image = self._source, self.channel
        seeds = source if isinstance(source, Seeds) else source.seeds(split, sensitivity)
        if seeds.diameter is None or not seeds.last:
            return Cells(seeds.labels, seeds, np.zeros(image.shape, np.float32), self._reach, seeds.doubts)
        if self._stain is None:
            reach = rim_width(seeds.diameter) if self._reach is None else self._reach
            room = room_for_cells(image, seeds.nearest, reach, seeds.diameter)
            labels = seeds.nearest.label * (room | (seeds.labels > 0))
            keep_anchored_pieces(labels, seeds.labels > 0, image.workers)
            return Cells(labels, seeds, seeds.nearest.distance, reach, seeds.doubts)

        reach = usual_reach(seeds.diameter) if self._reach is None else self._reach
        growth = Growth(image, self._stain, seeds.nearest, seeds.diameter, reach)
        grown = growth.in_membranes() if self.kind == "membrane" else growth.in_cytoplasm()
        doubts = doubts_of_growth(grown, self.kind, self._walls)
        if self._reach is None:
            doubts += doubts_of_reach(grown.labels, seeds.nearest, reach)
        return Cells(grown.labels, seeds, grown.relief, reach, lambda: seeds.doubts() + doubts)

    def draft(
        self, *, split: float, sensitivity: float, min_size: int, max_size: int | None, clear_border: Border
    ) -> Draft:
        """Grow the cells, and filter them."""
        controls = Controls.of(None, split, min_size, max_size, clear_border)
        cells, shape = self.grow(controls.split, sensitivity), self.pixels.values.shape
        labels = cells.labels.reshape(shape)
        renumber(labels, passing(labels, cells.seeds.last, controls, self.channel.padding))
        return Draft(labels, cells.doubts, labels * (cells.seeds.labels.reshape(shape) > 0))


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
