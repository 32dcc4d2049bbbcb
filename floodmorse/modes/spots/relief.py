"""How far each pixel stands out of its ground as a spot, and the shape of that relief at its peaks."""

import math
from collections.abc import Callable

import numpy as np

from floodmorse.imaging.filters import blur, blur_at
from floodmorse.imaging.ground import Ground, in_plane
from floodmorse.imaging.pyramid import CleanImage

# In a spot's own sigmas: the blur that gathers its light, and the further one that it is compared with.
_INNER, _OUTER = 0.95, 1.6
_OBLONG = 1.6  # with this weight, nothing is left of a peak that is four times as curved across as along
_DIRECTIONS = np.array(
    [(0, math.sin(turn * math.pi / 8), math.cos(turn * math.pi / 8)) for turn in range(16)]
)


class Response:
    """An image filtered for spots of one size. Arrays have the axes Z, Y, X, and `pixels` are flat."""

    def __init__(self, image: CleanImage, sigma: float) -> None:
        self.image, self.sigma, workers = image, sigma, image.workers
        self.sigmas = _INNER * sigma / image.steps
        smooth = blur(image.values, self.sigmas, workers)
        self.ground = Ground.of(smooth, sigma, image.steps, workers)
        self.height = self.ground.whole(workers)
        np.subtract(smooth, self.height, out=self.height)  #: smoothed, over the ground
        del smooth
        # A spot of this size keeps the first share of its height when it is smoothed, and loses the second
        # to its surroundings. So its peak in `values` is its own height.
        self.kept = float(
            np.prod(np.where((self.sigmas > 0.3) & (np.array(image.shape) > 1), 1 + _INNER**2, 1)) ** -0.5
        )
        self.gain = (1 + _INNER**2 + _OUTER**2) / _OUTER**2 / self.kept
        self.values = self.height - blur(self.height, in_plane(_OUTER * sigma, image.steps), workers)
        self.values *= self.gain

    def of_one_pixel(self) -> np.ndarray:
        """Return the weights with which the pixels around a peak count."""
        reach = np.minimum(np.ceil(7 * self.sigmas), np.array(self.image.shape) - 1).astype(int)
        near = blur(np.pad(np.ones((1, 1, 1), np.float32), np.column_stack([reach, reach])), self.sigmas)
        return self.gain * (near - blur(near, in_plane(_OUTER * self.sigma, self.image.steps)))

    def merits(self, pixels: np.ndarray, peaks: np.ndarray, allowance: np.ndarray | float) -> np.ndarray:
        """Return the response `peaks` at some pixels, less what makes them more oblong than noise can.

        `allowance` is how much noise can. A peak at a side of the image counts for less, since there the
        filter sees the same noise twice.
        """
        stride, ratio, near = max(round(self.sigma / 2), 1), self.image.steps[1], self.neighbours(pixels)
        box = self.height.take([[near(0, y, x) for x in (-stride, 0, stride)] for y in (-stride, 0, stride)])
        along_y, along_x = -np.diff(box[:, 1], 2, 0)[0] / ratio**2, -np.diff(box[1], 2, 0)[0]
        twist = (box[0, 2] + box[2, 0] - box[0, 0] - box[2, 2]) / 2 / ratio
        # The difference of the principal curvatures, over their sum.
        oblong = np.hypot(along_y - along_x, twist) / np.maximum(along_y + along_x, 1e-12)
        merits = (peaks - _OBLONG * np.maximum(peaks * oblong - allowance, 0)) / self._echoes(pixels)
        return np.where(self._are_corners(pixels), 0, merits)

    def _are_corners(self, pixels: np.ndarray) -> np.ndarray:
        """Tell the peaks that an edge or a line makes with its mirror image, where it meets a side."""
        shape, reach = np.array(self.image.shape), math.ceil(3 * self.sigma)
        places = np.array(np.unravel_index(pixels, self.image.shape)).T
        rows = np.flatnonzero((np.minimum(places, shape - 1 - places)[:, 1:] < reach).any(axis=1))
        around = places[rows] + np.rint(reach * _DIRECTIONS).astype(int)[:, None]
        flat = np.ravel_multi_index(tuple(np.moveaxis(around, -1, 0)), self.image.shape, "clip")
        own, others = (self.height.take(at) + self.ground.at(at) for at in (pixels[rows], flat))
        goes_on = (others > own - 0.6 * self.height.take(pixels[rows])) & (
            (around >= 0) & (around < shape)
        ).all(-1)
        return np.isin(np.arange(len(pixels)), rows[goes_on.any(axis=0)])

    def positions(self, pixels: np.ndarray, relief: np.ndarray) -> np.ndarray:
        """Return the (axis, peak) bottoms of the parabolas through some minima of a relief."""
        near, values = self.neighbours(pixels), relief.ravel()
        before, after = (
            values.take([near(*step) for step in sign * np.eye(3, dtype=int)]) for sign in (-1, 1)
        )
        shifts = (after - before) / 2 / np.minimum(2 * values[pixels] - before - after, -1e-12)
        places = np.unravel_index(pixels, self.image.shape) + shifts.clip(-1, 1).astype(float)
        return places.clip(0, np.reshape(self.image.shape, (3, 1)) - 1)

    def neighbours(self, pixels: np.ndarray) -> Callable[..., np.ndarray]:
        """Return a function that gives the pixel at some offset from each, or else at the image's side."""
        places = np.array(np.unravel_index(pixels, shape := self.image.shape))
        return lambda *offset: np.ravel_multi_index(tuple(places + np.reshape(offset, (3, 1))), shape, "clip")

    def _echoes(self, pixels: np.ndarray) -> np.ndarray:
        """Return how many times as large the noise is as far from any side, or from any padding."""
        image, places = self.image, np.array(np.unravel_index(pixels, self.image.shape)).T
        to_side = np.minimum(places, np.array(image.shape) - 1 - places) + 0.5
        variances = np.where(np.array(image.shape) > 1, 1 + np.exp(-((to_side / self.sigmas) ** 2)), 1).prod(
            axis=1
        )
        if image.inside is not None:
            variances *= 1 + 4 * blur_at(
                (~image.inside).astype(np.float32), self.sigmas, pixels, image.workers
            )
        return np.sqrt(variances)
