"""The nuclei that cells grow from: found in their channel, or read from markers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.basins.seeds import read_seeds
from floodmorse.complexes.height_map import HeightMap
from floodmorse.microscopy.cells.growth import ball_diameters, rim_width
from floodmorse.microscopy.cells.nearest import Nearest
from floodmorse.microscopy.cells.stain import Stain
from floodmorse.microscopy.controls import Controls, Pixels
from floodmorse.microscopy.judge import load_judge
from floodmorse.microscopy.micrograph import Box, Micrograph
from floodmorse.microscopy.moments import moments
from floodmorse.microscopy.nuclei.doubts import doubts_of_fit
from floodmorse.microscopy.nuclei.finding import find_nuclei
from floodmorse.microscopy.nuclei.search import Search
from floodmorse.microscopy.pyramid import full_size
from floodmorse.microscopy.regions import renumber

_POINT = 3  # markers that are narrower than this many pixels only say where the nuclei are
_HAZE = 0.15  # below this share of its crest, the nuclear channel shows no nucleus
_WINDOW = 12  # in diameters: the side of the boxes that stand for a large image
_DIP = 0.1  # how much higher the relief must be around a doubtful nucleus than on it
_SEAM = 2  # a thin wall stands out by about half its height, and is to darken a nucleus all the way


@dataclass(frozen=True, eq=False)
class Seeds:
    """Nuclei in a (Z, Y, X) image, with every label from 1 to `last`."""

    labels: np.ndarray
    last: int
    image: Micrograph
    diameter: float | None  #: that of a typical one, or None if nothing could be measured
    names: np.ndarray | None = None  #: by label: the number that the markers gave it
    doubts: tuple[str, ...] = ()

    @cached_property
    def nearest(self) -> Nearest:
        """The one that is nearest to each pixel."""
        return Nearest.of(self.labels, self.last, self.image.steps, self.image.workers)

    def samples(self, diameter: float) -> list[tuple[Box, "Seeds"]]:
        """Return the whole image, since its nuclei are at hand."""
        return [((slice(None),), self)]


class NuclearChannel:
    """A channel in which to find nuclei, as `segment_nuclei` does."""

    def __init__(self, image: Micrograph, controls: Controls, sensitivity: float) -> None:
        self._search = Search(image, load_judge("promise").chances, stained=False)
        self._controls, self._sensitivity = controls, sensitivity
        self.diameter = controls.diameter or self._search.vote().diameter

    @cached_property
    def seeds(self) -> Seeds:
        """The nuclei, by this channel alone."""
        return self._find(self._search, self.diameter, self._sensitivity)

    def samples(self, diameter: float) -> list[tuple[Box, Seeds]]:
        """Return a few boxes that stand for the image, each with its nuclei."""
        image = self._search.image
        boxes = image.boxes(_WINDOW * diameter)
        if len(boxes) == 1:
            return [(boxes[0], self.seeds)]
        return [
            (box, self._find(self._search.again(image.window(box)), diameter, self._sensitivity))
            for box in boxes
        ]

    def seeds_between_walls(self, diameter: float, walls_at: Callable[[float], Stain]) -> Seeds:
        """Find the nuclei with the help of a membrane stain, which `walls_at` measures for a diameter.

        A wall parts nuclei that touch, and vouches for a doubtful nucleus that it runs around.
        """
        image = self._search.image
        if self._controls.diameter is None:  # clumps have made the first estimate too large
            windows = _with_seams(image, walls_at(diameter), diameter).windows(_WINDOW * diameter)
            diameter = (
                max((self._search.again(one).vote() for one in windows), key=lambda vote: vote.votes).diameter
                or diameter
            )
        search = self._search.again(_with_seams(image, walls_at(diameter), diameter))
        sure = self._find(search, diameter, self._sensitivity)
        possible = self._find(search, diameter, min(2 * self._sensitivity, 1))
        if not possible.last:
            return sure
        kept = _lie_in_dips(possible.nearest, walls_at(diameter).relief(), rim_width(diameter))
        labels, within = possible.labels, possible.labels > 0
        kept |= possible.nearest.means(labels[within], sure.labels[within] > 0) > 0.5
        last = len(renumber(labels, kept))
        return Seeds(labels, last, image, diameter, doubts=sure.doubts if sure.last or not last else ())

    def _find(self, search: Search, diameter: float | None, sensitivity: float) -> Seeds:
        found = find_nuclei(search, diameter, self._controls.split, sensitivity)
        last = len(renumber(found.labels, np.arange(len(found.chosen) + 1) > 0))
        return Seeds(
            found.labels, last, search.image, diameter, doubts=doubts_of_fit(search, found, diameter)
        )


def _lie_in_dips(nearest: Nearest, relief: np.ndarray, width: float) -> np.ndarray:
    """By label: whether a stain is brighter in a ring around the nucleus than on it."""
    within = nearest.nuclei > 0
    ring = (nearest.distance <= width) & ~within
    return (
        nearest.means(nearest.label[ring], relief[ring])
        > nearest.means(nearest.nuclei[within], relief[within]) + _DIP
    )


def _with_seams(image: Micrograph, walls: Stain, diameter: float) -> Micrograph:
    """Darken the nuclei in proportion to their own height, so that no wall shows in the background."""
    whole = full_size(image)
    ridges = (walls.height - whole.blur(walls.height, diameter / 4)) / (walls.crest + 2 * walls.clear)
    dna = Stain.of(image, diameter, 6 * diameter)
    nuclei = np.maximum(whole.blur(dna.height, diameter / 4) - _HAZE * dna.crest, 0)
    return replace(image, values=image.values - _SEAM * ridges.clip(-1, 1) * nuclei)


def marked_seeds(markers: ArrayLike, pixels: Pixels, image: Micrograph, diameter: float | None) -> Seeds:
    """Return the markers that lie in the mask. Unless it is given, their diameter is measured."""
    blank = HeightMap.of(np.zeros(pixels.values.shape, np.uint8), "cubical", pixels.inside, None, copy=False)
    places, given = read_seeds(markers, blank)
    names, ranks = np.unique(given, return_inverse=True)
    labels = np.zeros(image.shape, np.int32)
    labels.ravel()[places] = ranks + 1
    if diameter is None and names.size:
        diameter = _typical_width(labels, len(names), image)
    return Seeds(labels, len(names), image, diameter, np.insert(names, 0, 0))


def _typical_width(labels: np.ndarray, last: int, image: Micrograph) -> float:
    """Return the width of a typical marker. That of points is taken to be half the distance between them."""
    from scipy.spatial import KDTree

    sums = moments(labels, last)[1:]
    width = float(np.median(ball_diameters(sums[:, 0], image)))
    if width < _POINT:
        centres = sums[:, 1:4] / sums[:, :1] * image.steps
        apart = np.median(KDTree(centres).query(centres, 2)[0][:, 1])
        width = max(min(float(apart), image.extent / 2) / 2, _POINT)
    return round(width, 1)
