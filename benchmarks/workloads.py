"""The images that the benchmarks run on."""

from collections.abc import Callable
from functools import cache

import numpy as np
import skimage as ski
from scipy import ndimage as ndi


@cache
def _plane(side: int) -> np.ndarray:
    grey = ski.color.rgb2gray(ski.data.immunohistochemistry())
    mirrored = np.pad(grey, [(0, max(side - length, 0)) for length in grey.shape], mode="symmetric")
    return ndi.gaussian_filter(mirrored[:side, :side], 1.5)


@cache
def _volume(side: int) -> np.ndarray:
    smooth = ndi.gaussian_filter(np.random.default_rng(0).normal(size=(side,) * 3), 3)
    return (smooth - smooth.min()) / np.ptp(smooth)


WORKLOADS: dict[str, Callable[[], np.ndarray]] = {
    "plane-f32": lambda: ski.filters.sobel(_plane(2048)).astype(np.float32),
    "volume-f32": lambda: _volume(160).astype(np.float32),
    "plane-u8": lambda: ski.util.img_as_ubyte(_plane(2048)),
    "volume-u8": lambda: ski.util.img_as_ubyte(_volume(160)),
}
