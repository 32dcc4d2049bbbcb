"""How far each pixel stands out of its ground as a line. Arrays have the axes Z, Y, X."""

import math

import numpy as np

from floodmorse.imaging.distances import spread_from
from floodmorse.imaging.filters import blur, coarse_blur
from floodmorse.imaging.ground import Curve, Ground, noise_curve, quantiles, sample_pixels
from floodmorse.imaging.pyramid import CleanImage
from floodmorse.imaging.resampling import enlarge
from floodmorse.runtime.compiled import kernel
from floodmorse.runtime.threads import over_spans

_BLUR = 1.3  # of a line's own sigma
_WIDER = 2  # lines that are so many times as wide as the usual ones are looked for too
#: By dimension: the threshold, in the spread of the low values. Noise joins up sooner in a volume.
_SPREADS = {2: 2.6, 3: 5.2}
_FAINTEST = 0.05  # and at least this share of the brightest lines
_BEND = 0.1  # of its crest's curvature, which both sides of a line have at least
_FLANK = 1.75  # sigmas of a blurred line, at which it is most concave


class Ridges:
    """The curvature of an image across its lines, in units in which a line has its own height."""

    def __init__(self, image: CleanImage, sigma: float) -> None:
        self.image, self.sigma, workers = image, sigma, image.workers
        self._smooth = blur(image.values, sigma / image.steps, workers)
        self.ground = Ground.of(self._smooth, _WIDER * sigma, image.steps, workers)
        self.values = self._curvature(sigma)
        np.maximum(self.values, self._curvature(_WIDER * sigma), out=self.values)

    def _curvature(self, sigma: float) -> np.ndarray:
        """Return it for lines of one sigma. It is taken before enlarging, which would leave creases."""
        image = self.image
        smooth, factors = coarse_blur(image.values, _BLUR * sigma / image.steps, image.workers)
        gain = sigma**2 * (1 + _BLUR**2) ** ((image.ndim + 1) / 2)  # a line's height over its curvature
        weights = (math.sqrt(gain) / image.steps / factors).astype(np.float32)
        found, width = np.empty_like(smooth), smooth.shape[2]

        def work(start: int, stop: int) -> None:
            _curve_rows(smooth, weights, start // width, stop // width, found)

        over_spans(work, smooth.size, image.workers)
        return enlarge(found, factors, image.shape, image.workers)

    def threshold(self, inside: np.ndarray | None) -> Curve | None:
        """Return the threshold by level of the ground, from the low values, which lines do not reach."""
        pixels = sample_pixels(self.image.shape, inside)
        values, steps = self.values.take(pixels), np.diff(np.unique(self.image.values.take(pixels)))
        if not steps.size:
            return None
        least = max(_FAINTEST * np.quantile(values, 0.999), 0.5 * float(steps.min()), 1e-4)

        def height(rows: np.ndarray) -> float:
            low, high = np.diff(quantiles(values[rows], 0.05, 0.35, 0.7))
            # Debris widens the upper part. So do crowded lines, whose say is therefore bounded.
            return max(_SPREADS[self.image.ndim] * np.clip(1.6 * high - 0.7 * low, low, 2.2 * low), least)

        fewest = max((2 * self.sigma) ** self.image.ndim * len(pixels) / self.values.size, 1)
        return noise_curve(self.ground.at(pixels), np.ones(len(pixels), bool), fewest, height)

    def are_lines(self, points: np.ndarray, branches: np.ndarray, tangents: np.ndarray) -> np.ndarray:
        """By branch: whether the image bends up again on both sides of it, as beside an edge it does not.

        Each of the (n, 3) points has its branch and its tangent. In a volume, the sides are in the plane.
        """
        from scipy import ndimage

        image, counts = self.image, np.bincount(branches)
        some = (np.arange(len(points)) - counts.cumsum()[branches]) % 3 == 2  # neighbours tell the same
        points, branches, tangents = points[some], branches[some], tangents[some]
        across = np.c_[np.zeros(len(points)), -tangents[:, 2], tangents[:, 1]] + (0, 0, 1e-6)
        across /= np.linalg.norm(across, axis=1, keepdims=True) * image.steps
        smooth, is_line = self._smooth, np.zeros(len(counts), bool)
        for sigma in (self.sigma, _WIDER * self.sigma):
            reach = _FLANK * math.hypot(sigma, self.sigma)
            profile = [
                ndimage.map_coordinates(smooth, (points + at * reach * across).T, order=1, mode="nearest")
                for at in range(-2, 3)
            ]
            left, middle, right = np.diff([np.bincount(branches, one) for one in profile], 2, axis=0)
            is_line |= (middle < 0) & (np.minimum(left, right) > -_BEND * middle)
        return is_line


def depth_of(mask: np.ndarray, image: CleanImage) -> np.ndarray:
    """Return a relief for a binary mask: the distance from its outside, smoothed so that corners connect."""
    distances = spread_from(~mask, np.zeros(mask.shape, np.float32), image.steps, image.workers)
    return blur(distances.astype(np.float32), 1 / image.steps, image.workers)


@kernel
def _curve_rows(smooth: np.ndarray, weights: np.ndarray, first: int, last: int, found: np.ndarray) -> None:
    """Find the curvature across a line: a plane's greatest, and a volume's middle one."""
    depth, height, width = smooth.shape
    wz, wy, wx = weights[0], weights[1], weights[2]
    for row in range(first, last):
        z, y = divmod(row, height)
        here, before, after = smooth[z], smooth[max(z - 1, 0)], smooth[min(z + 1, depth - 1)]
        up, down = max(y - 1, 0), min(y + 1, height - 1)
        for x in range(width):
            left, right, twice = max(x - 1, 0), min(x + 1, width - 1), 2 * here[y, x]
            yy = (twice - here[up, x] - here[down, x]) * wy * wy
            xx = (twice - here[y, left] - here[y, right]) * wx * wx
            xy = (here[up, right] + here[down, left] - here[up, left] - here[down, right]) * wy * wx / 4
            if depth == 1:
                across = (yy + xx) / 2 + math.sqrt((yy - xx) ** 2 / 4 + xy * xy)
            else:
                zz = (twice - before[y, x] - after[y, x]) * wz * wz
                zy = (before[down, x] + after[up, x] - before[up, x] - after[down, x]) * wz * wy / 4
                zx = (before[y, right] + after[y, left] - before[y, left] - after[y, right]) * wz * wx / 4
                # The middle root of the characteristic polynomial, by Viete's formula.
                mean = (zz + yy + xx) / 3
                a, b, c = zz - mean, yy - mean, xx - mean
                radius = math.sqrt((a * a + b * b + c * c + 2 * (xy * xy + zy * zy + zx * zx)) / 6) + 1e-20
                determinant = a * (b * c - xy * xy) - zy * (zy * c - xy * zx) + zx * (zy * xy - b * zx)
                across = mean - 2 * radius * math.sin(
                    math.asin(min(max(determinant / 2 / radius**3, -1), 1)) / 3
                )
            found[z, y, x] = across
