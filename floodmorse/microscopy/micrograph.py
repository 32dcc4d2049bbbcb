"""The checked and cleaned input of a mode."""

import math
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from floodmorse.microscopy.cleaning.hot_pixels import mend_pixels
from floodmorse.microscopy.cleaning.noise import BLOCK, block_noise
from floodmorse.microscopy.cleaning.padding import find_padding
from floodmorse.microscopy.controls import Pixels
from floodmorse.microscopy.distances import spread_from
from floodmorse.microscopy.reliefs import relative_spacing
from floodmorse.runtime.properties import cached_property
from floodmorse.runtime.threads import by_pixel

Box: TypeAlias = tuple[slice, ...]

_BLOCKS = np.array([1, BLOCK, BLOCK])
_SAMPLE = 1 << 14
_GOLDEN = (math.sqrt(5) - 1) / 2
_WILD = 1e4  # values are kept within this many ranges of the rest, so that sums of float32 stay exact enough


@dataclass(frozen=True, eq=False)
class Micrograph:
    """An image in which the stain is bright, and which has no padding, faulty pixels or units.

    Its arrays have the axes Z, Y, X. A plane, or a volume with an axis of one pixel, has one slice. Lengths
    are in pixels along the X of the original, and sizes count pixels.
    """

    values: np.ndarray  #: float32, mostly from 0 to 1; outside the mask, the nearest value inside it
    inside: np.ndarray | None  #: the mask, less the padding
    padding: np.ndarray | None
    noise: np.ndarray  #: the deviation of the pixel noise, from `block_noise`
    steps: np.ndarray  #: the length of a pixel along each axis
    workers: int

    @classmethod
    def of(cls, pixels: Pixels, workers: int, *, dark: bool, mend_lines: bool) -> "Micrograph":
        """Clean an image. `dark` says that its stain is dark, and `mend_lines` that no thin line is real."""
        shape = pixels.values.shape
        steps = np.round(relative_spacing(pixels.spacing, len(shape)), 10).clip(1e-6, 1e6)
        if len(shape) == 3 and 1 in shape:
            shape, steps = tuple(np.delete(shape, shape.index(1))), np.delete(steps, shape.index(1))
        shape, steps = (1, *shape)[-3:], np.array((1.0, *steps)[-3:])

        planes = pixels.values.reshape(shape)
        inside = None if pixels.inside is None else pixels.inside.reshape(shape).copy()
        values = _normalised(planes, inside, workers, invert=dark)
        padding = find_padding(
            values if inside is None else np.where(inside, values, np.float32(np.nan)), workers
        )
        if padding is not None:
            inside = ~padding if inside is None else inside & ~padding
            values = _normalised(planes, inside, workers, invert=dark)
        if inside is not None:
            values[~inside] = 0
            spread_from(inside, values, np.ones(3), workers)
        noise = block_noise(values, inside, workers)
        return cls(
            mend_pixels(values, noise, workers, lines=mend_lines), inside, padding, noise, steps, workers
        )

    def windows(self, side: float) -> list["Micrograph"]:
        """Return the parts that lie in the `boxes` of some side."""
        boxes = self.boxes(side)
        return [self] if len(boxes) == 1 else [self.window(box) for box in boxes]

    def boxes(self, side: float) -> list[Box]:
        """Return up to three boxes of about this side, among those with most detail. One may be the whole."""
        sides = np.minimum(np.ceil(side / self.steps / _BLOCKS).astype(int) * _BLOCKS, self.shape)
        if 3 * sides.prod() >= self.values.size:
            return [(slice(None),)]
        counts = -(-np.array(self.shape) // sides)
        starts = np.minimum(np.indices(counts).reshape(3, -1).T * sides, self.shape - sides)
        starts -= starts % _BLOCKS

        def grids(array: np.ndarray) -> np.ndarray:
            """By box: a sparse grid of its pixels."""
            z, y, x = np.maximum(sides // 16, 1)
            return sliding_window_view(array, sides)[..., ::z, ::y, ::x][tuple(starts.T)].reshape(
                len(starts), -1
            )

        detail = np.abs(np.diff(grids(self.values))).mean(axis=1)
        if self.inside is not None:
            detail = detail * grids(self.inside).mean(axis=1)
        ranked = starts[np.argsort(-detail, kind="stable")]  # the very first may owe its place to debris
        chosen = (ranked[rank] for rank in (0, max(len(ranked) // 10, 1), max(len(ranked) // 3, 2)))
        return [tuple(map(slice, start, start + sides)) for start in chosen]

    def window(self, box: Box) -> "Micrograph":
        """Return one of the `boxes`, other than the whole."""
        start, stop = np.array([(part.start, part.stop) for part in box]).T
        blocks = tuple(map(slice, start // _BLOCKS, -(-stop // _BLOCKS)))
        inside = None if self.inside is None else self.inside[box].copy()
        return Micrograph(self.values[box].copy(), inside, None, self.noise[blocks], self.steps, self.workers)

    def inverted(self) -> "Micrograph":
        """Return the image as the other polarity would see it."""
        return replace(self, values=1 - self.values)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of pixels along Z, Y and X."""
        return self.values.shape

    @property
    def ndim(self) -> int:
        """2 for a plane, and 3 for a volume."""
        return 2 if self.shape[0] == 1 else 3

    @cached_property
    def extent(self) -> float:
        """The length of the longest side along Y or X."""
        return float(np.max((self.steps * self.shape)[1:]))


def scattered(values: np.ndarray, inside: np.ndarray | None) -> np.ndarray:
    """Return enough of the values in a mask to take quantiles from. They fall in step with no row length."""
    chosen = values.ravel() if inside is None else values[inside]
    if chosen.size <= _SAMPLE:
        return chosen
    turns = np.arange(_SAMPLE) * _GOLDEN
    return chosen[((np.arange(_SAMPLE) + turns % 1) * (chosen.size / _SAMPLE)).astype(np.int64)]


def _normalised(values: np.ndarray, inside: np.ndarray | None, workers: int, *, invert: bool) -> np.ndarray:
    """Map the bulk of the values onto 0 to 1. Rounding to float32 comes last, and hides their units."""

    def floats(some: np.ndarray) -> np.ndarray:
        return np.multiply(some, -0.25 if invert else 0.25, dtype=np.float64)  # no difference overflows

    sample = floats(scattered(values, inside))
    sample = np.sort(sample[np.isfinite(sample)])
    low, high = (sample[sample.size // 100], sample[-1 - sample.size // 1000]) if sample.size else (0.0, 0.0)
    if low == high:  # nearly every pixel has one value
        counted = np.isfinite(values) if inside is None else np.isfinite(values) & inside
        high = low + (np.abs(floats(values) - low).max(where=counted, initial=0) or 1)

    def convert(some: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return ((floats(some) - low) / (high - low)).clip(-_WILD, _WILD)

    return by_pixel(convert, values, workers=workers)
