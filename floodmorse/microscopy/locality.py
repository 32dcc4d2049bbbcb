"""How much of an image decides one object: what a mode needs to know to run on windows of it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from floodmorse.microscopy.cells.growth import usual_reach
from floodmorse.microscopy.cells.mode import segment_cells
from floodmorse.microscopy.cleaning.noise import BLOCK
from floodmorse.microscopy.membranes.mode import segment_membranes
from floodmorse.microscopy.nuclei.depths import depth_basins
from floodmorse.microscopy.nuclei.mode import segment_nuclei
from floodmorse.microscopy.segmentation import Segmentation

#: The settings that a mode estimates from the whole image, unless they are given.
ESTIMATED = ("diameter", "stain_weights", "stain", "reach")


class LocalMode(NamedTuple):
    """A mode in which, once nothing is left to estimate, an object depends only on its surroundings."""

    function: Callable[..., Segmentation]
    #: By dimension: the surroundings that count, in diameters. Their say fades with distance, so a volume,
    #: where a halo costs far more, makes do with less.
    surroundings: Mapping[int, float]
    sparse: bool  #: whether a field that shows nothing has no objects, rather than being one
    grows: bool = False  #: whether its objects extend by `reach` beyond their nuclei
    #: Finds the persistence from labels alone, as `depth_basins` does. That needs far less than a window.
    persistence: Callable[..., tuple[Any, np.ndarray]] | None = None

    def halo(self, settings: Mapping[str, Any], steps: np.ndarray) -> np.ndarray:
        """Return, by axis, how many pixels a window needs around the part whose objects it is to find."""
        diameter = settings["diameter"]
        length = max(self.surroundings[len(steps)] * diameter, 2 * BLOCK)
        if self.grows:
            length += usual_reach(diameter) if settings["reach"] is None else settings["reach"]
        return np.ceil(length / steps).astype(int)


LOCAL_MODES = {
    "nuclei": LocalMode(segment_nuclei, {2: 6, 3: 1.75}, sparse=True, persistence=depth_basins),
    "membranes": LocalMode(segment_membranes, {2: 8, 3: 3}, sparse=False),
    "cells": LocalMode(segment_cells, {2: 8, 3: 2}, sparse=True, grows=True),
}


def grains(diameter: float, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return, by axis, the powers of two on whose multiples a window must start, and had best start.

    With the first it has the whole image's blocks of noise, and its boxes at each resolution. With the
    second, what is measured over several of the coarsest boxes is the same too.
    """
    coarsest = 2 ** np.maximum(np.floor(np.log2(diameter / 2)) - np.round(np.log2(steps)), 0).astype(int)
    block = np.array((1, BLOCK, BLOCK)[-len(steps) :])
    widest_blur = 2 ** np.log2(np.maximum(2 * diameter / 3 / steps, 1)).astype(int)  # the side of its boxes
    needed = np.maximum.reduce([coarsest, widest_blur, block])
    return needed, np.maximum(needed, coarsest * np.maximum(block, 2))
