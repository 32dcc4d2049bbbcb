"""Find spots as the peaks of a relief, and outline the tops of their basins."""

from typing import Literal, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.basins.forest import grow_forest
from floodmorse.basins.hierarchy import Hierarchy
from floodmorse.complexes.height_map import HeightMap
from floodmorse.complexes.image import Spacing
from floodmorse.imaging.pieces import keep_anchored_pieces
from floodmorse.imaging.pyramid import without_single_axis
from floodmorse.imaging.widths import usual_sigma
from floodmorse.modes.base import Relief, Settings
from floodmorse.modes.frame import Frame
from floodmorse.modes.objects import FILTER_SETTINGS, Border, passing, renumber
from floodmorse.modes.segmentation import Segmentation
from floodmorse.modes.spots.relief import Response
from floodmorse.modes.spots.threshold import ALLOWANCE, DEVIATIONS, estimate_threshold
from floodmorse.modes.thresholds import (
    CONTRAST_SETTINGS,
    LEAST_SHARE,
    WIDTH_IN_SIGMAS,
    ContrastKeywords,
    ContrastMode,
    Polarity,
    share_of_threshold,
)
from floodmorse.runtime.compiled import kernel
from floodmorse.runtime.errors import Message, argument

_USUAL_SIGMA = 1.5  # for an image in which nothing stands out
_CLEAR = 4.3  # deviations, for a peak to tell the width
_SHORE, _SADDLE = 0.25, 0.15  # as shares of the threshold: where the flood ends, and what parts two spots
_TOP = 0.66  # the share of its smoothed height at which a spot has half of its own


@overload
def segment_spots(
    image: ArrayLike, *, full_output: Literal[False] = ..., **settings: Unpack[ContrastKeywords]
) -> np.ndarray: ...
@overload
def segment_spots(
    image: ArrayLike, *, full_output: Literal[True], **settings: Unpack[ContrastKeywords]
) -> Segmentation: ...
def segment_spots(
    image: ArrayLike,
    *,
    diameter: float | None = None,
    objects: Polarity = "bright",
    sensitivity: float = 0.5,
    threshold: float | str | None = None,
    min_size: int = 0,
    max_size: int | None = None,
    min_intensity: float | None = None,
    clear_border: Border = False,
    mask: ArrayLike | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    full_output: bool = False,
) -> np.ndarray | Segmentation:
    """Label the spots, foci or colonies of a plane or a volume, from 2 to about 20 pixels wide.

    Each is judged against its own ground. Touching spots are parted at their saddle, and edges, lines and hot
    pixels are no spots.

    Parameters
    ----------
    image : (M, N) or (P, M, N) array_like, or Image
        NaN counts as masked.
    diameter : float, optional
        A spot's width at half its height, in pixels along X. By default it is estimated.
    objects : {"bright", "dark"}, optional
        Whether the spots are brighter or darker than their ground.
    sensitivity : float, optional
        From 0 to 1: raise it to add dimmer spots, or lower it to drop them. 1 halves the threshold.
    threshold : float or str, optional
        The least height of a spot over its ground, in the image's units, or one for each of some levels of
        the ground, as in ``"100:12,900:30"``. By default it is estimated. To judge all the images of an
        experiment by one rule, pass on the ``settings`` of one result.
    min_size, max_size : int, optional
        Drop the spots of fewer pixels, or of more.
    min_intensity : float, optional
        Drop the spots whose mean value is lower.
    clear_border : bool or "xy", optional
        Drop the spots that touch a side of the image. "xy" spares the first and last slice.
    mask : array_like, optional
        Look for spots, and measure the noise, only where this is non-zero.
    spacing : sequence of float or mapping, optional
        The size of a pixel along each axis. By default an `Image`'s own.
    workers : int, optional
        The number of threads; by default, one for each core. The result does not depend on it.
    full_output : bool, optional
        Return a `Segmentation`. Its ``columns`` are ``peak_y`` and ``peak_x``, after ``peak_z`` in a volume,
        which are finer than a pixel, and ``contrast``, the height over the ground.

    Returns
    -------
    ndarray of int32 or Segmentation
        Labels from 1 in raster order. Each covers its spot down to about half its height.

    Examples
    --------
    >>> y, x = np.mgrid[:60, :80]
    >>> light = 20 + x + 200 * np.exp(-((y - 30.3) ** 2 + (x - 50) ** 2) / 5)
    >>> image = np.random.default_rng(0).poisson(light)
    >>> found = segment_spots(image, full_output=True)
    >>> found.columns["peak_y"].round(1), found.columns["peak_x"].round()
    (array([30.2]), array([50.]))
    """
    return SpotsMode.call(**locals())


class SpotsMode(ContrastMode):
    """The relief is the response over its threshold. It is flooded once, and `sensitivity` chooses peaks."""

    name, finds, looks_for = "spots", "spots, foci and colonies", "spots"
    nouns = "spot", "spots"
    settings = (*CONTRAST_SETTINGS, *FILTER_SETTINGS)
    presets = ({}, {"objects": "dark"})
    baseline = "spots"
    bytes_per_pixel = 32

    def prepare(self, frame: Frame) -> None:
        """Filter the image, settle the threshold, flood, and outline every peak that could be a spot."""
        self.clean_up(frame)
        clean, self.diameter, self.threshold = self.clean, self.values["diameter"], self.values["threshold"]
        if self.diameter is None:
            sigma = usual_sigma(clean, self.inside, _CLEAR) or _USUAL_SIGMA
            self.diameter = max(float(f"{WIDTH_IN_SIGMAS * sigma:.2g}"), 2.0)
        response = Response(clean, min(self.diameter, clean.extent) / WIDTH_IN_SIGMAS)
        if self.threshold is None:
            self.note_threshold(estimate_threshold(response, self.inside))

        relief = np.negative(response.values, out=response.values)
        response.ground.divide(relief, self.curve(), clean.workers)
        flooded = relief < -_SHORE if self.inside is None else (relief < -_SHORE) & self.inside
        heights = HeightMap.of(
            relief.reshape(frame.shape), "cubical", flooded.reshape(frame.shape), frame.spacing, copy=False
        )
        forest = grow_forest(heights, "maximal", clean.workers)
        self._hierarchy = Hierarchy(forest)
        region_of, oldest = forest.join(forest.cancelled(_SADDLE, None), 0)
        peaks, persistence = forest.minima[oldest - 1], np.full(len(forest.minima) + 1, np.inf)
        persistence[forest.saddles.dying] = forest.persistence

        least = self.curve().at(response.ground.at(peaks))
        merits = response.merits(peaks, -relief.take(peaks) * least, least * ALLOWANCE / DEVIATIONS) / least
        is_possible = merits > LEAST_SHARE
        peaks, self._merits = peaks[is_possible], merits[is_possible]
        self._persistence = np.minimum(persistence[oldest[is_possible]], -relief.ravel()[peaks])
        numbers = np.r_[0, is_possible.cumsum() * is_possible].astype(np.int32)
        self._outline(response, forest.labels, numbers[region_of], peaks)

    def _outline(
        self, response: Response, basins: np.ndarray, spot_of: np.ndarray, peaks: np.ndarray
    ) -> None:
        """Keep the tops of the spots' basins, and their columns."""
        clean, shape = self.clean, self.frame.shape
        positions, smooth = response.positions(peaks, response.values), response.height.ravel()[peaks]
        tops, brightest = np.zeros(clean.shape, np.int32), np.full(len(peaks) + 1, -np.inf, np.float32)
        levels = np.r_[np.inf, np.minimum(_TOP * smooth, smooth)].astype(np.float32)
        _draw_tops(
            basins, spot_of, response.height.ravel(), levels, clean.values.ravel(), tops.ravel(), brightest
        )
        del response.height
        anchors = np.zeros(clean.shape, bool)
        anchors.ravel()[peaks] = True
        keep_anchored_pieces(tops, anchors, clean.workers)
        self._tops = tops.reshape(shape)

        # A spot that is wider than the filter expects has lost less of its height to it.
        contrast = np.minimum(smooth / response.kept, brightest[1:] - response.ground.at(peaks))
        places = np.zeros((len(shape), len(peaks)))
        places[without_single_axis(np.arange(len(shape)), shape)] = positions[-clean.ndim :]
        self._columns = {f"peak_{axis}": at for axis, at in zip("zyx"[-len(shape) :], places, strict=True)}
        self._columns["contrast"] = contrast.astype(float) * abs(clean.unit)

    def finish(self, settings: Settings) -> Segmentation:
        """Keep the spots that reach the threshold and pass the filters."""
        labels, is_high = (
            self._tops.copy(),
            np.r_[False, self._merits > share_of_threshold(settings["sensitivity"])],
        )
        rows = (
            renumber(labels, is_high & passing(labels, len(self._merits), settings, self.clean.padding)) - 1
        )
        none = Message(
            f"No spots were found. If there are some, raise {argument('sensitivity')}, and check "
            f"{argument('objects')} and {argument('diameter')}."
        )
        columns = {name: column[rows] for name, column in self._columns.items()}
        warnings = () if len(rows) else (none,)
        persistence = self._persistence[rows].astype(float)
        return Segmentation(
            labels, self.repeating(settings), self._hierarchy, persistence, warnings, columns=columns
        )

    def heights(self) -> tuple[np.ndarray, float]:
        """Return the peaks' merits, as shares of the threshold."""
        return self._merits, share_of_threshold(self.values["sensitivity"])

    def relief(self, frame: Frame, found: Segmentation) -> Relief:
        """Return the whole relief, with the persistence that parts two spots."""
        return Relief(found.hierarchy, _SADDLE)


@kernel
def _draw_tops(
    basins: np.ndarray,
    spot_of: np.ndarray,
    height: np.ndarray,
    levels: np.ndarray,
    values: np.ndarray,
    tops: np.ndarray,
    brightest: np.ndarray,
) -> None:
    """Give each pixel that reaches its spot's level that spot's number, and note the greatest of `values`."""
    for pixel in range(basins.size):
        spot = spot_of[np.uint64(basins[pixel])]
        if spot and height[pixel] >= levels[spot]:
            tops[pixel], brightest[spot] = spot, max(brightest[spot], values[pixel])
