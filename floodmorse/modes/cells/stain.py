"""The second channel, measured against its own surroundings."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from floodmorse.imaging.filters import blur, dilate, erode
from floodmorse.imaging.pyramid import Box, CleanImage, Level, coarsened, full_size
from floodmorse.imaging.resampling import enlarge
from floodmorse.runtime.threads import by_pixel

_CLEAR = 4  # a signal is clear from this many deviations of the noise
_FAINTEST = 1e-3  # and, in an image with no noise, from this share of its range
_ALIKE = 0.4  # of their median: the spread of shares that bleed-through explains
_FLOOR = 0.1  # differences between values below this share of the crest count for little in the relief


class Stain(NamedTuple):
    """A channel, by (Z, Y, X) pixel."""

    height: np.ndarray  #: smoothed, and above its ground
    crest: np.ndarray  #: the greatest height within about one nucleus's diameter
    clear: np.ndarray  #: the least height that noise does not explain

    @classmethod
    def of(cls, image: CleanImage, diameter: float, widest: float) -> "Stain":
        """Measure a channel whose nuclei have some diameter. Whatever is wider than `widest` is ground."""
        whole, sigma = full_size(image, image.workers), max(diameter / 20, 0.7)
        coarse = coarsened(whole, 2.0 ** max(round(math.log2(diameter / 5)), 0))
        smooth, across = coarse.blur(coarse.values, 0.7), diameter / coarse.unit
        ground = coarse.blur(_opening(smooth, _radii(coarse, widest / 2 / coarse.unit)), across / 4)
        crest = coarse.blur(dilate(np.maximum(smooth - ground, 0), _radii(coarse, across)), across / 4)
        ground, crest = (enlarge(one, coarse.factors, image.shape, image.workers) for one in (ground, crest))
        apply = partial(by_pixel, workers=image.workers)
        height = apply(
            lambda own, under: np.maximum(own - under, 0), whole.blur(image.values, sigma), ground, out=ground
        )
        if image.padding is not None:
            height[image.padding] = 0
        clear = whole.noise(sigma)
        return cls(
            height, crest, apply(lambda noise: np.maximum(_CLEAR * noise, _FAINTEST), clear, out=clear)
        )

    def window(self, box: Box) -> "Stain":
        """Return a part of the channel."""
        return Stain(*(column[box] for column in self))

    def relief(self, workers: int = 1) -> np.ndarray:
        """Return the height's logarithm, in which a dim cell's walls and valleys equal a bright one's."""
        return by_pixel(
            lambda height, crest, clear: np.log(height + clear + _FLOOR * crest), *self, workers=workers
        )


def unmixed(stain: CleanImage, dna: CleanImage, diameter: float) -> CleanImage:
    """Take out of a channel what the nuclear dye adds to it, if that is the same share in every nucleus."""

    def edges(image: CleanImage) -> np.ndarray:
        parts = (np.ascontiguousarray(image.values[box]) for box in dna.boxes(8 * diameter))
        sigmas = max(diameter / 16, 1) / image.steps
        return np.concatenate([(blur(one, sigmas) - blur(one, 2 * sigmas)).ravel() for one in parts])

    own, nuclear = edges(stain), edges(dna)
    is_edge = nuclear > max(np.quantile(nuclear, 0.999) / 2, _FAINTEST)
    low, share, high = (
        np.quantile(own[is_edge] / nuclear[is_edge], [0.25, 0.5, 0.75]) if is_edge.any() else [0] * 3
    )
    if not 0 < high - low < _ALIKE * share:  # with no spread at all, the two are one channel
        return stain
    return replace(stain, values=stain.values - np.float32(share) * dna.values)


def _radii(level: Level, length: float) -> np.ndarray:
    return np.minimum(np.ceil(length / level.steps), np.array(level.values.shape) - 1).astype(int)


def _opening(values: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Remove what is narrower than a box. A slope along Y or X is followed up to the side of the image."""
    margins = (0, *radii[1:])
    lowest = np.pad(
        erode(values, radii), [(margin, margin) for margin in margins], "reflect", reflect_type="odd"
    )
    within = tuple(
        slice(margin, margin + length) for margin, length in zip(margins, values.shape, strict=True)
    )
    return np.minimum(dilate(lowest, radii)[within], values)
