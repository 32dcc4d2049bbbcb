"""Tell stained nuclei from the marks that compression leaves on empty glass.

The classifiers weigh an object against the noise around it, and compression removes that noise but keeps
blotches. Absorbance has a physical scale, though, and on that scale the blotches are next to nothing.
"""

import numpy as np

from floodmorse.imaging.filters import erode
from floodmorse.imaging.resampling import shrink
from floodmorse.modes.nuclei.colours import Weights

_FAINTEST = 0.04  # the least absorbance by which a nucleus exceeds the palest place near it
_BOXES = 8  # along one diameter


def is_glass(
    labels: np.ndarray, count: int, stain: np.ndarray, weights: Weights, diameter: float, steps: np.ndarray
) -> np.ndarray:
    """By label, from 0 to `count`: whether hardly any stain sets it off. The arrays have the axes Z, Y, X."""
    sides = np.clip(2 ** np.round(np.log2(max(diameter / _BOXES, 2) / steps)), 1, stain.shape).astype(int)
    boxes = shrink(stain, sides)
    heights = boxes - erode(boxes, np.minimum(np.ceil(diameter / steps / sides), boxes.shape).astype(int))
    owners = labels[tuple(slice(None, None, side) for side in sides)]
    highest = np.full(count + 1, np.nan, np.float32)  # one that holds no box's corner is not judged
    np.fmax.at(highest, owners[owners > 0], heights[owners > 0])
    return highest < _FAINTEST * np.abs(weights).max()
