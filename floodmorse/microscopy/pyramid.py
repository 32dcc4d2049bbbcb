"""An image at resolutions that halve, so that one procedure can meet objects of every size."""

import math
from dataclasses import dataclass, replace

import numpy as np

from floodmorse.microscopy.cleaning.noise import BLOCK
from floodmorse.microscopy.filters import blur
from floodmorse.microscopy.micrograph import Micrograph
from floodmorse.microscopy.resampling import shrink
from floodmorse.runtime.properties import cached_property

_SMALLEST_SIDE = 6  # no level has fewer pixels than this along the longer of Y and X


@dataclass(frozen=True, eq=False)
class Level:
    """The image averaged over boxes, which are as near to cubes of one `unit` as its pixels allow."""

    values: np.ndarray
    inside: np.ndarray | None
    unit: float  #: a power of two, in pixels of the image along X
    factors: np.ndarray  #: the pixels of the image in a box, along each axis
    image: Micrograph
    workers: int = 1  #: the threads that its filters take
    first_row: int = 0  #: where a strip starts in the whole level

    @cached_property
    def steps(self) -> np.ndarray:
        """The length of a box along each axis, in units."""
        return self.image.steps * self.factors / self.unit

    def blur(self, values: np.ndarray, sigma: float) -> np.ndarray:
        """Smooth by a Gaussian that is round in space, and whose deviation is in units."""
        return blur(values, sigma / self.steps, self.workers)

    def noise(self, sigma: float) -> np.ndarray:
        """Return, by pixel, the deviation of what `blur` leaves of white pixel noise."""
        widths = np.clip(2 * math.sqrt(math.pi) * sigma / self.steps, 1, self.values.shape)
        noise = self.image.noise / np.float32(math.sqrt(np.prod(widths * self.factors)))
        for axis, block in ((0, 1), (2, BLOCK), (1, BLOCK)):
            middles = (
                np.arange(self.values.shape[axis]) + (axis == 1) * self.first_row + 0.5
            ) * self.factors[axis]
            noise = noise.take((middles // block).astype(int), axis, mode="clip")
        return noise

    def at_middles(self, pixels: np.ndarray) -> np.ndarray:
        """Return, of an array that has the image's shape, the value in the middle of each box."""
        return _at_middles(pixels, self.factors)

    def strip(self, start: int, stop: int) -> "Level":
        """Return some rows along Y."""
        values = np.ascontiguousarray(self.values[:, start:stop])
        inside = None if self.inside is None else np.ascontiguousarray(self.inside[:, start:stop])
        return replace(self, values=values, inside=inside, first_row=start)


def full_size(image: Micrograph, workers: int = 1) -> Level:
    """Return the image itself as a level."""
    return Level(image.values, image.inside, 1.0, np.ones(3, int), image, workers)


def coarsened(level: Level, unit: float) -> Level:
    """Return a level of a larger unit."""
    image, values, factors = level.image, level.values, level.factors
    while (halve := (image.steps * factors * math.sqrt(2) < unit) & (np.array(values.shape) > 1)).any():
        values, factors = shrink(values, 1 + halve, level.workers), factors * (1 + halve)
    inside = None if image.inside is None else _at_middles(image.inside, factors)
    return Level(values, inside, unit, factors, image, level.workers)


def build_pyramid(image: Micrograph) -> list[Level]:
    """Return the levels, from a unit of one pixel upwards. Each takes one thread, as they share the work."""
    levels = [coarsened(full_size(image, image.workers), 1.0)]
    while 2 * levels[-1].unit * _SMALLEST_SIDE <= image.extent:
        levels.append(coarsened(levels[-1], 2 * levels[-1].unit))
    return [replace(level, workers=1) for level in levels]


def _at_middles(mask: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Return the mask's value in the middle of each box."""
    for axis, factor in enumerate(factors.tolist()):
        if factor > 1:
            length = mask.shape[axis]
            mask = mask.take(np.minimum(np.arange(0, length, factor) + factor // 2, length - 1), axis)
    return mask
