"""The ground under small structures, and how its noise depends on its brightness.

Arrays are float32 with the axes Z, Y, X. The ground is taken in each plane alone, since slices may flicker.
"""

from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from floodmorse.imaging.filters import blur, dilate, erode
from floodmorse.imaging.resampling import enlarge, enlarge_at, shrink
from floodmorse.runtime.sorting import stable_order
from floodmorse.runtime.threads import by_pixel

_BANDS = (0, 0.25, 0.5, 0.7, 0.85, 0.95, 1)  # the quantiles of the ground between which noise is measured
_SAMPLE = 200_000  # pixels
_FEWEST = 50  # independent values, from which a band's noise is known to a sixth
_ALIKE = 0.15  # neighbouring bands whose noise differs by a smaller share are one


def in_plane(length: float, steps: np.ndarray) -> np.ndarray:
    """Return a length along X in pixels along each axis, with none along Z."""
    return length / steps * (0, 1, 1)


class Ground(NamedTuple):
    """What is left of an image without its narrow bright structures, on a coarser grid."""

    values: np.ndarray
    factors: np.ndarray
    shape: tuple[int, ...]  #: of the image

    @classmethod
    def of(cls, smooth: np.ndarray, sigma: float, steps: np.ndarray, workers: int) -> "Ground":
        """Open an image that was blurred by its structures' own `sigma`. Wide bodies keep their edges."""
        sigmas = in_plane(sigma, steps)
        factors = 2 ** np.log2(np.maximum(1.6 * sigmas, 1)).astype(int)
        coarse = blur(shrink(smooth, factors, workers), 1.5 * sigmas / factors, workers)
        radii = np.round(4 * sigmas / factors).astype(int)
        opened = dilate(erode(coarse, radii, workers), radii, workers)
        return cls(blur(opened, sigmas / factors, workers), factors, smooth.shape)

    def whole(self, workers: int) -> np.ndarray:
        """Return it for each pixel."""
        return enlarge(self.values.copy(), self.factors, self.shape, workers)

    def divide(self, image: np.ndarray, curve: "Curve", workers: int) -> None:
        """Divide each pixel of an image, in place, by what a curve gives for its ground."""
        values = by_pixel(curve.at, self.values, workers=workers)
        image /= enlarge(values, self.factors, self.shape, workers)

    def at(self, pixels: np.ndarray) -> np.ndarray:
        """Return it for some flat pixels."""
        return enlarge_at(self.values, self.factors, self.shape, pixels)


class Curve(NamedTuple):
    """A quantity that depends on the ground: linear between some levels, and constant beyond them."""

    levels: np.ndarray
    values: np.ndarray

    def at(self, ground: np.ndarray) -> np.ndarray:
        """Return it for these levels of the ground."""
        if len(self.levels) == 1:
            return np.full(ground.shape, self.values[0], np.float32)
        return np.interp(ground, self.levels, self.values).astype(np.float32)


def sample_pixels(shape: tuple[int, ...], inside: np.ndarray | None) -> np.ndarray:
    """Return enough flat pixels of a mask to measure noise on, in rising order."""
    pool = None if inside is None else np.flatnonzero(inside)
    count = int(np.prod(shape)) if pool is None else len(pool)
    stride = max(count / _SAMPLE, 1)
    # Each lies at its own place within its stride, so that they fall in step with no row length.
    turns = np.arange(int(count / stride))
    chosen = ((turns + turns * 0.618034 % 1) * stride).astype(np.int64).clip(0, count - 1)
    return chosen if pool is None else pool[chosen]


def noise_curve(
    grounds: np.ndarray, is_free: np.ndarray, fewest: float, measure: Callable[[np.ndarray], float]
) -> Curve:
    """Return the noise that `measure` finds in the rows of a sample, by bands of their ground.

    Only the free rows count, which are clear of structures, and `fewest` of them make one independent value.
    """
    rows = np.flatnonzero(is_free if is_free.sum() > _FEWEST * fewest else np.ones_like(is_free))
    rows = rows[stable_order(grounds[rows])]
    grounds, bands = grounds[rows], [0]  # where each starts among the rows

    @cache
    def noise(start: int, stop: int) -> float:
        return measure(rows[start:stop])

    def are_alike(low: int, middle: int, high: int) -> bool:
        """Grounds that differ by little more than the noise do so because of it."""
        if min(middle - low, high - middle) < _FEWEST * fewest:
            return True
        lower, rise = noise(low, middle), grounds[(middle + high) // 2] - grounds[(low + middle) // 2]
        return rise < 2 * lower or abs(noise(middle, high) - lower) <= _ALIKE * lower

    for start, stop in pairwise((np.array(_BANDS[1:]) * len(rows)).astype(int).tolist()):
        if not are_alike(bands[-1], start, stop):
            bands.append(start)
    spans = list(pairwise([*bands, len(rows)]))
    return Curve(grounds[[sum(span) // 2 for span in spans]], np.array([noise(*span) for span in spans]))


def quantiles(values: np.ndarray, *shares: float) -> np.ndarray:
    """Return some quantiles. On a large sample this is several times as fast as NumPy's function."""
    return np.sort(values)[(np.array(shares) * len(values)).astype(int)].astype(float)
