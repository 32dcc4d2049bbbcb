"""The checked input of a mode: a field of view, with its units and polarity taken out."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.complexes.arrays import (
    Spacing,
    check_image,
    check_mask,
    check_spacing,
    unpack_image,
    warn_if_colour,
)
from floodmorse.microscopy.filters import blur
from floodmorse.microscopy.reliefs import relative_spacing
from floodmorse.runtime.compiled import kernel
from floodmorse.runtime.threads import count_workers

POLARITIES = ("bright", "dark")

_SAMPLE = 1 << 14
_WILD = 1000  # a value this many ranges away from the rest would use up the digits of a float32
_HOT = 5  # deviations of the noise
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class Stain:
    """An image in which the stain is bright. Lengths are in pixels along X, and sizes count pixels."""

    values: np.ndarray  #: float32 from 0 to 1; outside the mask, the nearest value inside it
    inside: np.ndarray | None
    steps: np.ndarray  #: the length of a pixel along each axis
    spacing: tuple[float, ...] | None
    workers: int

    @classmethod
    def of(
        cls, image: ArrayLike, polarity: str, mask: ArrayLike | None, spacing: Spacing, workers: int | None
    ) -> "Stain":
        """Check the arguments."""
        warn_if_colour(image)
        image, spacing = unpack_image(image, spacing)
        values = check_image(image)
        sizes, threads = check_spacing(spacing, values.ndim), count_workers(workers)
        inside = check_mask(mask, image if np.ma.isMaskedArray(image) else values)
        stain = _normalised(_filled(values, inside), invert=polarity == "dark")
        steps = np.round(relative_spacing(sizes, values.ndim), 10).clip(1e-6, 1e6)
        return cls(stain, None if inside is None else inside.copy(), steps, sizes, threads)

    @property
    def shape(self) -> tuple[int, ...]:
        """The image's shape."""
        return self.values.shape

    @cached_property
    def long_axes(self) -> np.ndarray:
        """By axis: whether it has more than one pixel. A volume of one slice is treated as a plane."""
        return np.array(self.shape) > 1

    @cached_property
    def extent(self) -> float:
        """The length of the longest side."""
        return float(np.max(self.steps * self.shape, where=self.long_axes, initial=1))

    @property
    def _planes(self) -> np.ndarray:
        """The values as a volume, with the axes of one pixel moved to the front."""
        return self.values.reshape((1, 1, 1, *self.values.squeeze().shape)[-3:])

    @cached_property
    def _sampled(self) -> np.ndarray:
        if self.inside is None or not self.inside.any():
            return _scattered(self.values.size)
        pixels = np.flatnonzero(self.inside)
        return pixels[_scattered(pixels.size)]

    def sample(self, values: np.ndarray) -> np.ndarray:
        """Return enough of the pixels in the mask to take quantiles from."""
        return values.ravel()[self._sampled]

    @cached_property
    def noise(self) -> float:
        """The deviation of the pixel noise, from second differences across Y and X, which slopes do not move.

        A median would be zero where most pixels are black, so this is a root mean square. The largest
        hundredth is capped, as it comes from edges and hot pixels.
        """
        flat, (_, height, width) = self.values.ravel(), self._planes.shape
        first = self._sampled[self._sampled < flat.size - 2 * width - 2]
        if min(height, width) < 3 or not first.size:
            return 0.0
        rows = [
            flat[at] - 2 * flat[at + 1] + flat[at + 2] for at in (first, first + width, first + 2 * width)
        ]
        squares = np.square(rows[0] - 2 * rows[1] + rows[2], dtype=np.float64)
        rank = 99 * squares.size // 100
        return math.sqrt(np.minimum(squares, np.partition(squares, rank)[rank]).mean()) / 6

    def noise_gain(self, sigma: float) -> float:
        """Return the share of white noise that `blur` leaves."""
        width = 2 * math.sqrt(math.pi) * sigma
        return (
            math.prod(
                min(max(width / step, 1), length)
                for step, length in zip(self.steps.tolist(), self.shape, strict=True)
            )
            ** -0.5
        )

    def noise_after(self, sigma: float) -> float:
        """Return what `blur` leaves of the pixel noise."""
        return self.noise * self.noise_gain(sigma)

    def remove_hot_pixels(self) -> None:
        """Lower each pixel that towers over its neighbours to their highest. `noise` stays as it was."""
        _lower_spikes(self._planes, _HOT * self.noise)

    def clip_outliers(self) -> None:
        """Keep the values within one range of the bulk of them."""
        low, high = np.quantile(self.sample(self.values), [0.001, 0.999]).tolist()
        if low < high:
            self.values.clip(2 * low - high, 2 * high - low, out=self.values)

    def blur(self, values: np.ndarray, sigma: float) -> np.ndarray:
        """Smooth by a Gaussian that is round in space."""
        return blur(values, sigma / self.steps)

    def size_of(self, diameter: Any) -> np.ndarray:
        """Return the size of a ball, of which a thin stack holds only a slab."""
        side = math.sqrt(math.pi / 4) if self.long_axes.sum() < 3 else math.cbrt(math.pi / 6)
        return np.clip(np.multiply.outer(diameter, side / self.steps), 1, self.shape).prod(axis=-1)

    def diameter_of(self, size: float) -> float:
        """Undo `size_of`."""
        diameters = np.geomspace(1, 2 * self.extent, 200)
        sizes, first = np.unique(self.size_of(diameters), return_index=True)
        return float(np.interp(size, sizes, diameters[first]))


def weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    """Return the value that has half of the weight on each side."""
    order = np.argsort(values, kind="stable")
    below = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(below, below[-1] / 2)]])


def _scattered(size: int) -> np.ndarray:
    """Return rising indices that cover ``range(size)`` evenly, and fall in step with no row length."""
    if size <= _SAMPLE:
        return np.arange(size)
    turns = np.arange(_SAMPLE) * _GOLDEN
    return ((np.arange(_SAMPLE) + turns - np.floor(turns)) * (size / _SAMPLE)).astype(np.int64)


def _filled(values: np.ndarray, inside: np.ndarray | None) -> np.ndarray:
    """Give each pixel outside the mask the nearest value inside, so that what it hides has no effect."""
    if inside is None or inside.all():
        return values
    if not inside.any():
        return np.zeros(values.shape, np.uint8)
    from scipy import ndimage

    return values[tuple(ndimage.distance_transform_edt(~inside, return_distances=False, return_indices=True))]


def _normalised(values: np.ndarray, *, invert: bool) -> np.ndarray:
    """Map the values onto 0 to 1. Rounding to float32 comes last, and hides how they were scaled."""
    floats = values.astype(np.float64, order="C")
    floats *= -0.25 if invert else 0.25  # so that no difference overflows
    low, high = float(floats.min()), float(floats.max())
    if math.isinf(low) or math.isinf(high):
        finite = floats[np.isfinite(floats)]
        low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
        if low == high:
            floats, low, high = np.sign(floats - low), -1.0, 1.0
        floats.clip(low, high, out=floats)
    if values.itemsize > 2 or values.dtype.kind == "f":
        sample = np.sort(floats.ravel()[_scattered(floats.size)])
        least, most = float(sample[sample.size // 1000]), float(sample[-1 - sample.size // 1000])
        if high - low > 2**16 * (most - least) > 0:
            low, high = max(low, least - _WILD * (most - least)), min(high, most + _WILD * (most - least))
            floats.clip(low, high, out=floats)
    floats -= low
    floats /= (high - low) or 1
    return floats.astype(np.float32)


@kernel
def _lower_spikes(values: np.ndarray, margin: float) -> None:
    height, width = values.shape[1:]
    for plane in values:
        for y in range(height if min(height, width) > 1 else 0):
            above, row, below = plane[abs(y - 1)], plane[y], plane[y + 1 if y + 1 < height else y - 1]
            for x in range(width):
                if row[x] - above[x] > margin:
                    highest = max(above[x], below[x], row[abs(x - 1)], row[x + 1 if x + 1 < width else x - 1])
                    if row[x] - highest > margin:
                        row[x] = highest
