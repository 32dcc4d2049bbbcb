"""Turn a brightfield colour image into the amount of its nuclear stain."""

from typing import Any, TypeAlias

import numpy as np

from floodmorse.complexes.arrays import real_array
from floodmorse.imaging.padding import find_padding
from floodmorse.imaging.pyramid import scattered
from floodmorse.imaging.resampling import shrink
from floodmorse.modes.settings import Setting
from floodmorse.runtime.errors import ArgumentError, argument

Weights: TypeAlias = tuple[float, ...]

_FLARE = 1 / 64  # of the white level: light that reaches even the darkest pixel, and bounds its absorbance
_NUCLEAR, _OTHER = 92, 70  # percentiles of red absorbance: above one lie nuclei, and below the other none
_RED = 1.0, 0.0, 0.0
_CAUTION = 0.03  # keeps the weights from amplifying differences of colour that are hardly there


class StainWeights(Setting):
    """How much the absorbance of red, green and blue each count."""

    def check(self, value: Any) -> Weights:
        """Refuse anything but three numbers."""
        numbers = real_array(self.name, value)
        if numbers.shape != (3,) or not np.isfinite(numbers).all() or not numbers.any():
            raise ArgumentError(
                f"{argument(self.name)} must be three numbers for red, green and blue, not {value!r}. "
                "Leave it out to have it estimated."
            )
        return tuple(map(float, numbers))


def nuclear_stain(
    colours: np.ndarray, inside: np.ndarray | None, weights: Weights | None
) -> tuple[np.ndarray, Weights]:
    """Return a weighted sum of the three absorbances. Without `weights`, they are found from the image."""
    green = colours[..., 1].astype(np.float32)
    padding = find_padding(green.reshape((1, *green.shape)[-3:]))
    if padding is not None:
        inside = ~padding.reshape(green.shape) & (True if inside is None else inside)
    sample = scattered(green, inside)
    white = float(np.percentile(sample[np.isfinite(sample)], 99)) if np.isfinite(sample).any() else 0.0

    def absorbance(channel: int) -> np.ndarray:
        light = np.divide(colours[..., channel], white if white > 0 else 1, dtype=np.float32)
        return -np.log(light.clip(0, 1e6) + np.float32(_FLARE))

    if weights is None:
        boxes = np.array((1, 3, 3)[-green.ndim :])  # averaging takes most of the noise out of the colours
        whole = None if inside is None else shrink(inside.astype(np.float32), boxes) > 0.99
        weights = _weights(np.array([scattered(shrink(absorbance(k), boxes), whole) for k in range(3)]))
    stain = np.zeros(green.shape, np.float32)
    for channel, weight in enumerate(weights):
        stain += np.float32(weight) * absorbance(channel)
    return np.nan_to_num(stain, copy=False), weights


def _weights(absorbances: np.ndarray) -> Weights:
    """Return Fisher's discriminant between nuclei and the rest, from (3, n) pixels.

    Haematoxylin, DAB and Giemsa absorb red light, which eosin lets through. So the pixels that absorb most
    red show the nuclei's colour, and those that absorb little show the colours to ignore.
    """
    absorbances = absorbances[:, np.isfinite(absorbances).all(axis=0)].astype(np.float64)
    red = absorbances[0]
    if red.size < 20:
        return _RED
    nuclear, other = red >= np.percentile(red, _NUCLEAR), red <= np.percentile(red, _OTHER)
    stain = absorbances - np.percentile(absorbances, 5, axis=1)[:, None]
    is_brown = (stain[2] > stain[1]) & (stain[1] > stain[0]) & (stain[0] > np.median(stain[0, nuclear]) / 3)
    if is_brown.mean() > 0.005:  # nuclei may be brown or blue, and no difference of colours shows both
        return _RED
    apart = np.median(absorbances[:, nuclear], axis=1) - absorbances[:, other].mean(axis=1)
    spread = np.cov(absorbances[:, other])
    weights = np.linalg.solve(spread + (_CAUTION * np.trace(spread) + 1e-9) * np.eye(3), apart)
    if not weights.any():
        return _RED
    return tuple(np.round(weights / np.abs(weights).max(), 2).tolist())
