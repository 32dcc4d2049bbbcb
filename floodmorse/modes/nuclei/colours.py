"""Turn a brightfield colour image into the amount of its nuclear stain, and tell the colour of objects."""

from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from floodmorse.complexes.arrays import real_array
from floodmorse.imaging.filters import blur, dilate
from floodmorse.imaging.padding import find_padding
from floodmorse.imaging.pyramid import scattered
from floodmorse.imaging.resampling import shrink
from floodmorse.modes.settings import Setting
from floodmorse.runtime.errors import ArgumentError, argument

Weights: TypeAlias = tuple[float, ...]

_FLARE = 1 / 64  # of the white level: light that reaches even the darkest pixel, and bounds its absorbance
_NUCLEAR, _OTHER = 92, 70  # percentiles of red absorbance: above one lie nuclei, and below the other none
_BOX = np.array([1, 2, 2])  # a power of two, so that a chunk has the boxes of the whole
_SMOOTHING = np.array([0, 0.5, 0.5])  # in boxes
_FEATURES = "density", "rise", "red", "blue", "red_rise", "blue_rise", "blue_core"
_RED = 1.0, 0.0, 0.0
_BESIDE_BROWN = 1.0, 0.0, -0.15  # a brown nucleus still shows, and so does a blue one in brown cytoplasm
_TILE, _GLASS = 12, 0.12  # a square of so many boxes is glass if none of them absorbs this much
_CAUTION = 0.03  # keeps the weights from amplifying differences of colour that are hardly there


class StainWeights(Setting):
    """How much the absorbance of red, green and blue each count."""

    unit = "R,G,B"

    def check(self, value: Any) -> Weights:
        """Refuse anything but three numbers, which may be text."""
        with suppress(ValueError):
            value = [float(part) for part in value.split(",")] if isinstance(value, str) else value
        numbers = real_array(self.name, value)
        if numbers.shape != (3,) or not np.isfinite(numbers).all() or not numbers.any():
            raise ArgumentError(
                f"{argument(self.name)} must be three numbers for red, green and blue, not {value!r}. "
                "Leave it out to have it estimated."
            )
        return tuple(map(float, numbers))


class Section(NamedTuple):
    """A colour image as absorbances."""

    stain: np.ndarray  #: their weighted sum, by pixel
    weights: Weights
    colours: np.ndarray  #: (Z, Y, X, 3), smoothed, in boxes of 2 x 2 pixels


def read_section(colours: np.ndarray, inside: np.ndarray | None, weights: Weights | None) -> Section:
    """Take the absorbances. Without `weights`, they are found from the tissue."""
    green = colours[..., 1].astype(np.float32)
    padding = find_padding(green.reshape((1, *green.shape)[-3:]))
    if padding is not None:
        inside = ~padding.reshape(green.shape) & (True if inside is None else inside)
    sample = scattered(green, inside)
    white = float(np.percentile(sample[np.isfinite(sample)], 99)) if np.isfinite(sample).any() else 0.0

    def absorbance(channel: int) -> np.ndarray:
        light = np.divide(colours[..., channel], white if white > 0 else 1, dtype=np.float32)
        return -np.log(light.clip(0, 1e6) + np.float32(_FLARE))

    shape = (1, *green.shape)[-3:]
    boxes = np.stack(
        [blur(shrink(absorbance(k).reshape(shape), _BOX), _SMOOTHING) for k in range(3)], axis=-1
    )
    if weights is None:
        counted = _is_tissue(boxes)
        if inside is not None:
            counted &= shrink(inside.reshape(shape).astype(np.float32), _BOX) > 0.99
        weights = _weights(np.array([scattered(boxes[..., k], counted) for k in range(3)]))
    stain = np.zeros(green.shape, np.float32)
    for channel, weight in enumerate(weights):
        stain += np.float32(weight) * absorbance(channel)
    return Section(np.nan_to_num(stain, copy=False), weights, np.nan_to_num(boxes, copy=False))


def _is_tissue(boxes: np.ndarray) -> np.ndarray:
    """Tell the boxes near which something absorbs light."""
    absorbs = (boxes.max(axis=-1) > _GLASS).astype(np.float32)
    return dilate(absorbs, np.array([0, _TILE, _TILE]) // 2) > 0


def colour_features(
    colours: np.ndarray | None, centres: np.ndarray, widths: np.ndarray
) -> dict[str, np.ndarray]:
    """Describe round objects by what they absorb, and how that differs from around them. Grey ones get 0."""
    if colours is None:
        return dict.fromkeys(_FEATURES, np.zeros(len(centres), np.float32))
    core, body, around = (_on_ring(colours, centres, share * widths) for share in (0.1, 0.33, 0.8))
    own = (core + 2 * body) / 3
    excess, lean = own - around, core - body
    density, rise = (np.abs(one).sum(axis=1) + 0.03 for one in (own, excess))
    hues = [
        (one[:, k] - one[:, 1]) / total for one, total in ((own, density), (excess, rise)) for k in (0, 2)
    ]
    columns = np.log(density), np.log(rise), *hues, (lean[:, 0] - lean[:, 2]) / density
    return {name: column.astype(np.float32) for name, column in zip(_FEATURES, columns, strict=True)}


def _on_ring(colours: np.ndarray, centres: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Return the (n, 3) median absorbances on a ring around each centre."""
    turns = np.arange(8) * np.pi / 4
    ring = np.stack([0 * turns, np.sin(turns), np.cos(turns)])[:, :, None] * radii
    places = ((centres.T[:, None] + ring + 0.5) // _BOX[:, None, None]).astype(int)
    boxes = np.ravel_multi_index(tuple(places), colours.shape[:3], "clip")
    return np.sort(colours.reshape(-1, 3)[boxes], axis=0)[3:5].mean(axis=0)


def _weights(absorbances: np.ndarray) -> Weights:
    """Return Fisher's discriminant between nuclei and the rest, from (3, n) pixels.

    Haematoxylin, DAB and Giemsa absorb red light, which eosin lets through. So the pixels that absorb most
    red show the nuclei's colour, and those that absorb little show the colours to ignore.
    """
    absorbances = absorbances[:, np.isfinite(absorbances).all(axis=0)].astype(np.float64)
    red = absorbances[0]
    if red.size < 20:
        return _RED
    palest, most, high = np.percentile(red, [5, _OTHER, _NUCLEAR])
    nuclear, other = red >= high, red <= min(most, (palest + high) / 2)  # nuclei may fill the field
    stain = absorbances - np.percentile(absorbances, 5, axis=1)[:, None]
    is_brown = (stain[2] > stain[1]) & (stain[1] > stain[0]) & (stain[0] > np.median(stain[0, nuclear]) / 3)
    if is_brown.mean() > 0.005:  # nuclei may be brown or blue, and no difference of colours shows both
        return _BESIDE_BROWN
    apart = np.median(absorbances[:, nuclear], axis=1) - absorbances[:, other].mean(axis=1)
    spread = np.cov(absorbances[:, other])
    weights = np.linalg.solve(spread + (_CAUTION * np.trace(spread) + 1e-9) * np.eye(3), apart)
    if not weights.any():
        return _RED
    return tuple(np.round(weights / np.abs(weights).max(), 2).tolist())
