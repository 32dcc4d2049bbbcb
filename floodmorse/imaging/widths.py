"""Estimate the width of small structures, as the scale at which most of them stand out best."""

import numpy as np

from floodmorse.imaging.filters import blur
from floodmorse.imaging.ground import in_plane
from floodmorse.imaging.peaks import among_peaks
from floodmorse.imaging.pyramid import CleanImage
from floodmorse.imaging.resampling import shrink

_FINEST, _RATIO, _OCTAVES = 0.6, 2**0.5, 5
_SURROUND = 6  # sigmas, within which the usual size of a response is taken
_CROWDED, _CROWD = 1.7, 6  # deviations of a peak in a crowd, and its least contrast in median peaks
_WINDOW = {2: 512, 3: 64}


def usual_sigma(image: CleanImage, inside: np.ndarray | None, clear: float) -> float | None:
    """Return the median scale, in pixels along X, of the peaks in scale space that exceed `clear` deviations.

    The deviation is that of the peak's own surroundings, so neither an edge nor a noisy part has a say.
    """
    boxes = image.boxes(_WINDOW[image.ndim])
    votes = [one for box in boxes for one in _votes(image, box, inside)]
    sigmas, heights, contrasts = np.concatenate([np.empty((3, 0)), *votes], axis=1)
    # In a crowd nothing is so clear, since its neighbours are part of each peak's surroundings.
    weights = np.maximum(heights - clear, 0)
    if weights.sum() <= 1:
        weights = np.where(contrasts > _CROWD * np.median(np.append(contrasts, 0)), contrasts, 0)
    return float(np.quantile(sigmas, 0.5, weights=weights, method="inverted_cdf")) if weights.any() else None


def _votes(image: CleanImage, box: tuple[slice, ...], inside: np.ndarray | None) -> list[np.ndarray]:
    """Return each scale's peaks: their sigmas, deviations and contrasts."""
    steps, workers, found = image.steps, image.workers, []
    values = blur(np.ascontiguousarray(image.values[box]), np.array([1 / steps[0], 0, 0]), workers)
    counts = np.ones(values.shape, np.float32) if inside is None else inside[box].astype(np.float32)
    for octave in range(_OCTAVES - 1):
        unit = 2 ** max(octave - 1, 0)
        if unit > 1:
            values, counts = (shrink(one, np.array([1, 2, 2]), workers) for one in (values, counts))
        sigmas = _FINEST * 2**octave * _RATIO ** np.arange(-1, 4)
        # The boxes of a coarser grid have blurred it already.
        widths = np.sqrt(sigmas**2 - (unit**2 - 1) / 12) / unit
        details = -np.diff([blur(values, in_plane(width, steps), workers) for width in widths], axis=0)
        for at in (1, 2):
            finer, own, coarser = details[at - 1 : at + 2]
            usual = 1.25 * blur(np.abs(own), in_plane(_SURROUND * widths[at], steps), workers) + 1e-5
            is_peak = among_peaks(own, (own > _CROWDED * usual) & (counts > 0.5), workers)
            rim = round(3 * widths[at])  # mirrored at a side, a body's edge makes a corner
            is_peak[:, :rim] = is_peak[:, -rim:] = is_peak[..., :rim] = is_peak[..., -rim:] = False
            is_peak &= (own > coarser) & ((own >= finer) | (octave == 0 and at == 1))
            before, middle, after = finer[is_peak], own[is_peak], coarser[is_peak]
            shifts = ((after - before) / 2 / np.maximum(2 * middle - before - after, 1e-9)).clip(-0.5, 0.5)
            found.append(np.stack([sigmas[at] * _RATIO ** (0.5 + shifts), middle / usual[is_peak], middle]))
    return found
