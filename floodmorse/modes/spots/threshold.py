"""Choose the least height of a spot: from the noise of its ground, and the heights of all the peaks."""

import numpy as np

from floodmorse.imaging.filters import dilate
from floodmorse.imaging.ground import Curve, noise_curve, quantiles, sample_pixels
from floodmorse.imaging.peaks import among_peaks
from floodmorse.imaging.resampling import shrink
from floodmorse.modes.spots.relief import Response
from floodmorse.runtime.tables import nonzero_pixels

#: The threshold is taken to be so many deviations of the noise, wherever that noise is not at hand.
DEVIATIONS = 5
ALLOWANCE = 1.5  # deviations by which noise makes a peak oblong

_FALSE_SPOTS = 1e-6  # for each pixel of an empty field
_SUSPECT = 3.5  # deviations: a higher peak may be a spot, and its surroundings are no measure of the noise
_TEXTURE = 0.12  # of a body's brightness over the dark ground: the most noise that its texture adds
_FALSE_SHARE = 0.05  # of the spots in a crowd
_LADDER = np.arange(3.6, 11, 0.05)  # deviations at which the threshold may lie
_STEP, _CROWD = 1.3, 15  # peaks are counted within such a ratio of heights, and so many there are a crowd


def estimate_threshold(response: Response, inside: np.ndarray | None) -> Curve | None:
    """Return the threshold by level of the ground, or None if the image is flat."""
    pixels = sample_pixels(response.image.shape, inside)
    steps = np.diff(np.unique(response.image.values.ravel()[pixels]))
    if not steps.size:
        return None
    peaks = _peaks(response, inside)
    grounds = response.ground.at(peaks)
    noise = _noise(response, pixels, peaks, grounds, float(steps.min()))
    is_high = response.values.take(peaks) > 2 * noise.at(grounds)
    peaks, grounds = peaks[is_high], grounds[is_high]
    heights = response.merits(peaks, response.values.take(peaks), ALLOWANCE * noise.at(grounds)) / noise.at(
        grounds
    )
    area = response.values.size if inside is None else np.count_nonzero(inside)
    return Curve(
        noise.levels, noise.values * _deviations(heights, _false_peaks(response, _LADDER), int(area))
    )


def _peaks(response: Response, inside: np.ndarray | None) -> np.ndarray:
    is_peak = among_peaks(response.values, response.values > 1e-4, response.image.workers)
    return nonzero_pixels((is_peak if inside is None else is_peak & inside).ravel())


def _noise(
    response: Response, pixels: np.ndarray, peaks: np.ndarray, under: np.ndarray, step: float
) -> Curve:
    """Measure the response's deviation on its negative side, which texture widens and spots do not.

    A bright spot has a negative ring, so each round leaves out the surroundings of what the last one found.
    `step` is the least difference between two values: one or two counts are never a spot.
    """
    image, weights = response.image, response.of_one_pixel()
    values, grounds = response.values.ravel()[pixels], response.ground.at(pixels)
    heights = response.height.take(pixels)
    beside = response.neighbours(pixels)
    sides = [beside(0, 1, 0), beside(0, -1, 0), beside(0, 0, 1), beside(0, 0, -1)]
    grain = image.values.take(pixels) - image.values.take(sides).mean(axis=0)
    skewing = 1.5 * (weights**3).sum() / (weights**2).sum() ** 1.5  # from that of `grain` to the response's

    darkest = quantiles(grounds, 0.25)[0]
    calm = np.ptp(quantiles(values[grounds <= darkest], 0.16, 0.5))

    def deviation(rows: np.ndarray) -> float:
        low, middle = quantiles(values[rows], 0.16, 0.5).tolist()
        # In a crowd all is ring, and only the gaps between the spots show how calm the ground is.
        spread = min(middle - low, 2 * response.gain * float(np.ptp(quantiles(heights[rows], 0.03, 0.2))))
        own = grain[rows].astype(float)
        # Nor is a body's texture more than a share of its own brightness. The rest would be crowded spots.
        white = own.std() * np.linalg.norm(weights)
        spread = min(spread, max(calm, white) + _TEXTURE * max(grounds[rows].mean() - darkest, 0) + calm / 4)
        skew = skewing * np.clip((own * own * own).mean() / ((own * own).mean() + 1e-30) ** 1.5, 0, 5)
        # Few photons give a longer tail than a Gaussian has. This is the expansion of Cornish and Fisher.
        return max(spread * (1 + skew * (DEVIATIONS + 1) / 6), step * weights.max(), 1e-4)

    factors = np.maximum(response.sigmas, 1).astype(int)
    coarse, is_free = shrink(image.values, factors).shape, np.ones(len(pixels), bool)
    boxes = tuple(np.array(np.unravel_index(pixels, image.shape)) // factors[:, None])
    fewest = 4 * np.maximum(response.sigmas, 0.5)[-image.ndim :].prod() * len(pixels) / image.values.size
    for _ in range(2):
        noise = noise_curve(grounds, is_free, max(fewest, 1), deviation)
        suspects, near = (
            peaks[response.values.ravel()[peaks] > _SUSPECT * noise.at(under)],
            np.zeros(coarse, np.float32),
        )
        near[tuple(np.array(np.unravel_index(suspects, image.shape)) // factors[:, None])] = 1
        reach = np.round(response.sigmas * (2, 4, 4) / factors).astype(int)
        is_free = dilate(near, reach, image.workers)[boxes] == 0
    return noise_curve(grounds, is_free, max(fewest, 1), deviation)


def _false_peaks(response: Response, deviations: np.ndarray) -> np.ndarray:
    """Return how many peaks for each pixel a Gaussian field of this smoothness has above some deviations."""
    ndim = response.image.ndim
    density = np.prod(0.85 / np.maximum(response.sigmas[-ndim:], 0.7)) / (2 * np.pi) ** ((ndim + 1) / 2)
    return density * deviations ** (ndim - 1) * np.exp(-(deviations**2) / 2)


def _deviations(heights: np.ndarray, false_peaks: np.ndarray, area: int) -> float:
    """Choose among `_LADDER`, given the peaks' heights and the `_false_peaks` at each of its rungs.

    Where spots are a crowd of their own, the threshold lies at its foot: there the peaks are rarest.
    That lowers it for many dim spots, and raises it above a ground that has faint specks. Otherwise it lies
    where noise alone gives almost none.
    """
    heights = np.sort(heights)

    def above(factor: float) -> np.ndarray:
        return len(heights) - np.searchsorted(heights, factor * _LADDER)

    here = above(_STEP**-0.5) - above(_STEP**0.5)
    beyond = np.max(
        [above(_STEP**rung) - above(_STEP ** (rung + 1)) for rung in (0.5, 1.5, 2.5, 3.5)], axis=0
    )
    is_foot = (beyond >= np.maximum(here, _CROWD)) & (area * false_peaks < _FALSE_SHARE * above(1))
    if not is_foot.any():
        return float(_LADDER[(false_peaks < _FALSE_SPOTS).argmax()])
    first = _LADDER[is_foot.argmax()]
    return float(_LADDER[np.where(is_foot & (first * _STEP**1.5 > _LADDER), here, np.inf).argmin()])
