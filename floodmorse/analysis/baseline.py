"""What a user of scikit-image would run in place of each mode, with settings from the mode's own."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from floodmorse.complexes.arrays import non_zero, relative_spacing
from floodmorse.complexes.image import Spacing
from floodmorse.complexes.lattice import footprint
from floodmorse.imaging.colour import luminance
from floodmorse.modes.objects import FILTERS, passing

#: In each of these tuples, the first value is the one that does best on most images. Lengths are shares of
#: an object's diameter, and depths are shares of the range of the smoothed image.
_THRESHOLDS = ("threshold_otsu", "threshold_li")
_NUCLEI_SIGMA, _PEAK_DISTANCES, _SPECK = 0.06, (0.3, 0.2, 0.45), 0.25
#: Tutorials give lengths in pixels, which suit some images better than any share of a diameter.
_USUAL_DISTANCES, _USUAL_SPECK, _USUAL_REACHES = (4, 7, 12, 30), 9, (3, 6)
_USUAL_SIGMAS, _USUAL_DEPTHS = (1, 2, 3, 4), (0.03, 0.2, 0.4)
_WALL_SIGMAS, _WALL_DEPTHS = (0.06, 0.03), (0.25, 0.1, 0.4)
_BODY_THRESHOLDS, _RIM = ("threshold_triangle", "threshold_li", "threshold_otsu"), 0.2
_SEEDINGS = 10  # of the settings for nuclei, with each of which cells are tried
_BLOB_THRESHOLDS = (0.2, 0.05, 0.1, 0.3, 0.4, 0.5)
_SATO_SIGMAS, _SATO_PERCENTILES = (0.45, 0.65, 0.9), (90, 80, 85, 95, 98, 99.5)
_UNKNOWN_DIAMETER = 20  # in pixels, for an image in which the mode found nothing to measure


class Baseline(NamedTuple):
    """A scikit-image recipe with one choice of settings, ready to run on an image."""

    steps: str  #: the recipe in words
    settings: dict[str, Any]
    run: Callable[[], np.ndarray]


def basins_baseline(
    relief: np.ndarray, mask: np.ndarray | None, persistence: float, complex: str
) -> Baseline:
    """Return the watershed from the minima that a persistence threshold keeps, with the same adjacency."""
    heights = relief.astype(
        np.float32 if relief.dtype == np.float16 else np.promote_types(relief.dtype, np.uint8)
    )
    if mask is not None:  # scikit-image finds minima without regard to a mask, so the outside is raised
        heights = np.where(mask, heights, heights[mask].max() if mask.any() else 0)
    near = footprint(relief.ndim, complex)
    if not persistence:
        steps = "the watershed of the same relief from its local_minima"
        return Baseline(steps, {"markers": "local_minima"}, partial(_from_minima, heights, mask, 0, near))
    # h_minima keeps a depth of h or more, and a threshold keeps what is deeper than itself.
    h = persistence if heights.dtype.kind == "f" or persistence == math.inf else math.floor(persistence) + 1
    steps = "the watershed of the same relief from its h_minima"
    return Baseline(steps, {"markers": "h_minima", "h": h}, partial(_from_minima, heights, mask, h, near))


def nuclei_baselines(
    image: np.ndarray, mask: np.ndarray | None, spacing: Spacing, settings: Mapping[str, Any]
) -> list[Baseline]:
    """Return the usual recipe for nuclei, for the settings that the mode ran with. The likeliest is first."""
    given = _Input(image, mask, spacing, settings, settings.get("objects", "bright"))
    stain = "haematoxylin by rgb2hed, " if given.image.ndim > len(given.steps) else ""
    steps = f"{stain}a Gaussian, a threshold, peak_local_max and the watershed of the distance"
    sigma = _tidy(max(_NUCLEI_SIGMA * given.diameter, 1))
    speck = int(np.prod(np.maximum(_SPECK * given.diameter / given.steps, 1)))
    lengths = [(sigma, max(round(share * given.diameter), 1), speck) for share in _PEAK_DISTANCES]
    lengths += [(len(given.steps) / 2, distance, _USUAL_SPECK) for distance in _USUAL_DISTANCES]
    choices = [
        {
            "markers": "peak_local_max",
            "sigma": sigma,
            "threshold": threshold,
            "min_distance": distance,
            "speck": speck,
        }
        for sigma, distance, speck in lengths
        for threshold in _THRESHOLDS
    ]
    return [Baseline(steps, one, partial(_nuclei, given, one)) for one in choices]


def membranes_baselines(
    image: np.ndarray, mask: np.ndarray | None, spacing: Spacing, settings: Mapping[str, Any]
) -> list[Baseline]:
    """Return the usual recipe for membranes, as `nuclei_baselines` does."""
    given = _Input(image, mask, spacing, settings, settings.get("boundaries", "bright"))
    sigmas = [_tidy(max(share * given.diameter, 1)) for share in _WALL_SIGMAS]
    pairs = [*product(sigmas, _WALL_DEPTHS), *product(_USUAL_SIGMAS, _USUAL_DEPTHS)]
    choices = [{"markers": "h_minima", "sigma": sigma, "h_of_range": depth} for sigma, depth in pairs]
    return [
        Baseline("a Gaussian, h_minima and the watershed", one, partial(_membranes, given, one))
        for one in choices
    ]


def cells_baselines(
    image: np.ndarray | None, mask: np.ndarray | None, spacing: Spacing, settings: Mapping[str, Any]
) -> list[Baseline]:
    """Return the usual recipe for cells, as `nuclei_baselines` does. The settings hold the nuclei's image."""
    dna = settings["nuclei"]
    given = _Input(dna if image is None else image, mask, spacing, settings, "bright")
    seeds = nuclei_baselines(dna, mask, spacing, {"diameter": given.diameter})[:_SEEDINGS]
    reach = settings.get("reach") or 0
    floods: list[tuple[str, str | None, float]] = [("distance", None, reach)]
    if image is not None:
        own = "stain" if settings["stain"] == "membrane" else "inverted stain"
        floods = [(own, threshold, reach) for threshold in _BODY_THRESHOLDS]
        floods.append(("distance", None, _tidy(min(_RIM * given.diameter, reach))))
        floods += product((own, "distance"), _BODY_THRESHOLDS[:1], _USUAL_REACHES)
    steps = "the recipe for nuclei, a threshold of the second channel and a watershed from those nuclei"
    choices = [
        (nuclei, nuclei.settings | {"flooded": flooded, "body_threshold": threshold, "reach": length})
        for nuclei in seeds
        for flooded, threshold, length in floods
    ]
    return [Baseline(steps, one, partial(_around_nuclei, given, nuclei.run, one)) for nuclei, one in choices]


def spots_baselines(
    image: np.ndarray, mask: np.ndarray | None, spacing: Spacing, settings: Mapping[str, Any]
) -> list[Baseline]:
    """Return `blob_log` over five sigmas around the spots' own, as `nuclei_baselines` does."""
    given = _Input(image, mask, spacing, settings, settings["objects"])
    sigmas = {"min_sigma": _tidy(given.diameter / 3.5), "max_sigma": _tidy(given.diameter / 1.5)}
    choices = [{"markers": "blob_log", **sigmas, "threshold_rel": share} for share in _BLOB_THRESHOLDS]
    return [
        Baseline("blob_log, with a disc for each blob", one, partial(_blobs, given, one)) for one in choices
    ]


def filaments_baselines(
    image: np.ndarray, mask: np.ndarray | None, spacing: Spacing, settings: Mapping[str, Any]
) -> list[Baseline]:
    """Return Sato's filter, a hysteresis threshold and a skeleton, as `nuclei_baselines` does."""
    given = _Input(image, mask, spacing, settings, settings["objects"])
    sigmas = [_tidy(share * given.diameter) for share in _SATO_SIGMAS]
    choices = [{"markers": "sato", "sigmas": sigmas, "percentile": one} for one in _SATO_PERCENTILES]
    steps = "sato, a hysteresis threshold and skeletonize"
    return [Baseline(steps, one, partial(_skeleton, given, one)) for one in choices]


def any_baselines(
    image: np.ndarray, mask: np.ndarray | None, spacing: Spacing, settings: Mapping[str, Any]
) -> list[Baseline]:
    """Return the recipes for nuclei and for membranes in both polarities, for objects of no known kind."""
    if image.ndim > 2 and image.shape[-1] == 3:
        stained = nuclei_baselines(image, mask, spacing, {**settings, "objects": "stained"})
        return stained + any_baselines(luminance(image), mask, spacing, settings)
    # Objects cover less than their ground as a rule, so they draw the mean to their side of the median.
    polarities = ("bright", "dark") if np.nanmean(image) >= np.nanmedian(image) else ("dark", "bright")
    return [
        one._replace(settings=one.settings | {name: polarity})
        for name, baselines in (("objects", nuclei_baselines), ("boundaries", membranes_baselines))
        for polarity in polarities
        for one in baselines(image, mask, spacing, {**settings, name: polarity})
    ]


#: By the name that a mode gives as its `baseline`.
BASELINES: dict[str, Callable[..., list[Baseline]]] = {
    "nuclei": nuclei_baselines,
    "membranes": membranes_baselines,
    "cells": cells_baselines,
    "spots": spots_baselines,
    "filaments": filaments_baselines,
    "any": any_baselines,
}


def load_scikit_image() -> None:
    """Run each recipe on a few pixels, so that a time taken afterwards includes no import."""
    dot = np.pad([[1.0]], 3)
    for baselines in (nuclei_baselines, membranes_baselines):
        baselines(dot, None, None, {})[0].run()


def _tidy(length: float) -> float:
    return float(f"{length:.2g}")


class _Input:
    """An image, and what the mode was told or found out about it. Lengths are in pixels along X."""

    def __init__(
        self,
        image: np.ndarray,
        mask: np.ndarray | None,
        spacing: Spacing,
        settings: Mapping[str, Any],
        polarity: str,
    ) -> None:
        self.image, self.polarity, self.filters = image, polarity, settings
        self.mask = None if mask is None else non_zero(mask)
        in_colour = polarity == "stained" and image.ndim > 2 and image.shape[-1] == 3
        self.steps = relative_spacing(spacing, image.ndim - 1 if in_colour else image.ndim)
        self.diameter = min(settings.get("diameter") or _UNKNOWN_DIAMETER, max(image.shape))

    def smoothed(self, sigma: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the blurred image with its stain bright, and the pixels that count."""
        from skimage import color, filters

        if self.image.ndim > len(self.steps):
            stain = color.rgb2hed(self.image)[..., 0].astype(np.float32)
        else:
            stain = self.image.astype(np.float32) * (1 if self.polarity == "bright" else -1)
        finite = np.isfinite(stain)
        if not finite.all():
            stain[~finite] = np.median(stain[finite]) if finite.any() else 0
        inside = finite if self.mask is None else finite & self.mask
        return filters.gaussian(stain, tuple(sigma / self.steps), preserve_range=True), inside

    def filtered(self, labels: np.ndarray) -> np.ndarray:
        """Drop the regions that the mode was told to drop, for their size or for touching the border."""
        if not any(map(self.filters.get, (*FILTERS, "min_intensity"))):
            return labels
        return labels * passing(labels, int(labels.max()), self.filters, None)[labels]


def _from_minima(heights: np.ndarray, mask: np.ndarray | None, h: float, near: np.ndarray) -> np.ndarray:
    from scipy import ndimage
    from skimage.morphology import h_minima, local_minima
    from skimage.segmentation import watershed

    span = float(heights.max()) - float(heights.min())
    if h > span or not span:  # scikit-image would find no minimum at all
        seeds = heights == heights.min()
    else:
        seeds = h_minima(heights, h, near) if h else local_minima(heights, near)
    return watershed(heights, ndimage.label(seeds, near)[0], near, mask=mask)


def _nuclei(given: _Input, settings: Mapping[str, Any]) -> np.ndarray:
    from scipy import ndimage
    from skimage import filters
    from skimage.feature import peak_local_max
    from skimage.morphology import remove_small_objects
    from skimage.segmentation import watershed

    smooth, inside = given.smoothed(settings["sigma"])
    values = smooth[inside]
    if not values.size or values.min() == values.max():
        return np.zeros(smooth.shape, np.int32)
    foreground = ndimage.binary_fill_holes(smooth > getattr(filters, settings["threshold"])(values)) & inside
    foreground = remove_small_objects(foreground, max_size=settings["speck"])
    distance = ndimage.distance_transform_edt(foreground, given.steps)
    # min_distance counts pixels along every axis, so a box takes its place where the pixels are not cubes.
    reach = np.maximum(np.round(settings["min_distance"] / given.steps).astype(int), 1)
    peaks = peak_local_max(
        filters.gaussian(distance, tuple(1 / given.steps)),
        min_distance=int(reach.min()),
        footprint=np.ones(2 * reach + 1, bool),
        exclude_border=False,
    )
    seeds = np.zeros(smooth.shape, np.int32)
    for label, peak in enumerate(peaks, 1):
        seeds[tuple(peak)] = label
    return given.filtered(watershed(-distance, seeds, mask=foreground))


def _blobs(given: _Input, settings: Mapping[str, Any]) -> np.ndarray:
    from skimage.feature import blob_log
    from skimage.segmentation import expand_labels

    stain, inside = given.smoothed(0)
    least, most = (settings[name] / given.steps for name in ("min_sigma", "max_sigma"))
    blobs = blob_log(stain, least, most, 5, threshold=None, threshold_rel=settings["threshold_rel"])
    labels = np.zeros(stain.shape, np.int32)
    labels[tuple(blobs[:, : stain.ndim].astype(int).T)] = np.arange(1, len(blobs) + 1)
    return given.filtered(expand_labels(labels * inside, given.diameter / 2, given.steps) * inside)


def _skeleton(given: _Input, settings: Mapping[str, Any]) -> np.ndarray:
    from skimage import filters, measure
    from skimage.morphology import remove_small_objects, skeletonize

    stain, inside = given.smoothed(0)
    response = filters.sato(stain, settings["sigmas"], black_ridges=False) * inside
    low = np.percentile(response[inside], settings["percentile"]) if inside.any() else 0
    found = filters.apply_hysteresis_threshold(response, low, 1.5 * low)
    found = remove_small_objects(found, max_size=int(4 * given.diameter**2))
    return given.filtered(measure.label(skeletonize(found)))


def _membranes(given: _Input, settings: Mapping[str, Any]) -> np.ndarray:
    smooth, inside = given.smoothed(settings["sigma"])
    if not inside.any():
        return np.zeros(smooth.shape, np.int32)
    low, high = np.percentile(smooth[inside], [1, 99])
    heights = np.where(inside, smooth, smooth.max())
    near = footprint(smooth.ndim, "cubical")
    return given.filtered(_from_minima(heights, inside, settings["h_of_range"] * float(high - low), near))


def _around_nuclei(
    given: _Input, nuclei: Callable[[], np.ndarray], settings: Mapping[str, Any]
) -> np.ndarray:
    from scipy import ndimage
    from skimage import filters
    from skimage.segmentation import watershed

    seeds, (smooth, inside) = nuclei(), given.smoothed(settings["sigma"])
    if not seeds.any():
        return seeds
    distance = ndimage.distance_transform_edt(seeds == 0, given.steps)
    room = inside & (distance <= settings["reach"])
    if settings["body_threshold"]:
        threshold = getattr(filters, settings["body_threshold"])(smooth[inside])
        room &= ndimage.binary_fill_holes((smooth > threshold) | (seeds > 0))
    heights = {"distance": distance, "stain": smooth, "inverted stain": -smooth}[settings["flooded"]]
    return given.filtered(watershed(heights, seeds, mask=room))
