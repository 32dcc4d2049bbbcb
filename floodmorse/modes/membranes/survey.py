"""Estimate the diameter of the cells, by segmenting a few windows of the image at each resolution."""

from typing import NamedTuple

import numpy as np

from floodmorse.imaging.classifier import load_classifier
from floodmorse.imaging.pyramid import CleanImage, coarsened, full_size
from floodmorse.imaging.region_graph import side_by_side
from floodmorse.modes.membranes.features import describe_regions
from floodmorse.modes.membranes.merging import WallClassifier, merge_basins
from floodmorse.modes.membranes.relief import find_basins
from floodmorse.modes.objects import SMALLEST_DIAMETER
from floodmorse.runtime.threads import count_shares, in_turns

_WINDOW = {2: 128, 3: 40}  # by dimension: the side of a window, in units


def trials(image: CleanImage) -> list[tuple[float, float]]:
    """Return the units of the levels to try, each with the diameter to assume there, in that unit."""
    units = 2.0 ** np.arange(max(np.log2(image.extent / 16), 0.5))
    return [(1, 6), *((unit, 16) for unit in units.tolist())]


class Survey(NamedTuple):
    """The result at one resolution."""

    diameter: float | None  #: None if it shows no wall
    cover: float  #: about the share of the image that good cells cover


def survey(image: CleanImage) -> Survey:
    """Return the diameter at the resolution at which good cells cover most of the image."""
    workers = count_shares(image.values.size // 2, image.workers)
    found = in_turns(lambda trial: _try(image, *trial), trials(image), workers)
    covers, diameters = np.array([one.cover for one in found]), np.array([one.diameter or 1 for one in found])
    # A clump of small cells can pass for a large cell, so the small get the benefit of the doubt. But too
    # fine a resolution cuts up a tissue's larger cells, so among similar results the cover alone decides.
    best = (covers / diameters**0.9).argmax()
    return found[np.where(diameters <= 2 * diameters[best], covers, 0).argmax()]


def _try(image: CleanImage, unit: float, assumed: float) -> Survey:
    windows = image.windows(_WINDOW[image.ndim] * unit)
    widths, narrow, sureness = _cells(windows, unit, assumed)
    room = sum(window.values.size for window in windows) * image.steps[-image.ndim :].prod()
    cover = sureness * (widths / 1.15) ** image.ndim / room
    if not cover.any():
        return Survey(None, 0.0)
    return Survey(max(round(typical_width(narrow, cover), 1), SMALLEST_DIAMETER), float(cover.sum()))


def typical_width(widths: np.ndarray, weights: np.ndarray) -> float:
    """Return the width that has half of the weight on each side."""
    order = np.argsort(widths)
    return float(widths[order][np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)])


def _cells(windows: list[CleanImage], unit: float, diameter: float) -> np.ndarray:
    """Return each region's mean and narrower width in pixels, and how surely it is a whole cell."""
    basins = [find_basins(coarsened(full_size(window), unit), diameter) for window in windows]
    # With one graph for all the windows, each round of merging is run only once.
    graph, units = side_by_side([one.graph for one in basins]), basins[0].units
    features = describe_regions(merge_basins(graph, 0.5, units, WallClassifier(units))[0], units)
    widths = features["width"] * diameter * unit
    sureness = load_classifier(__package__, "cell").chances(features) ** 2 * (1 - features["on_side"]) ** 3
    return np.stack([widths, widths / np.sqrt(features["elongation"]), sureness])[
        :, features["neighbours"] > 0
    ]
