"""The images that the benchmarks run on."""

from collections.abc import Callable
from functools import cache

import numpy as np
import skimage as ski
from scipy import ndimage as ndi

#: The side of a plane and of a volume. ``run.py --small`` lowers them.
SIDES = {"plane": 2048, "volume": 160}


def _mirrored(image: np.ndarray, side: int) -> np.ndarray:
    padded = np.pad(image, [(0, max(side - length, 0)) for length in image.shape], mode="symmetric")
    return np.ascontiguousarray(padded[:side, :side])


@cache
def _plane(side: int) -> np.ndarray:
    grey = ski.color.rgb2gray(ski.data.immunohistochemistry())
    return ndi.gaussian_filter(_mirrored(grey, side), 1.5)


@cache
def _volume(side: int) -> np.ndarray:
    smooth = ndi.gaussian_filter(np.random.default_rng(0).normal(size=(side,) * 3), 3)
    return (smooth - smooth.min()) / np.ptp(smooth)


def plane(side: int) -> np.ndarray:
    """Return the 8-bit plane, mirrored to any size."""
    return ski.util.img_as_ubyte(_plane(side))


def retina() -> np.ndarray:
    """Return an 8-bit photograph with wide plateaus."""
    grey = ski.color.rgb2gray(ski.data.retina())[200:1200, 200:1200]
    return ski.util.img_as_ubyte(ndi.gaussian_filter(_mirrored(grey, SIDES["plane"]), 1))


def _spiral(side: int) -> np.ndarray:
    """Return a flat corridor, four pixels wide, that winds to a single exit in the middle."""
    y, x = np.ogrid[-side // 2 : side // 2, -side // 2 : side // 2]
    image = np.where((np.hypot(y, x) + 8 * np.arctan2(y, x) / (2 * np.pi)) % 8 < 4, 10, 20).astype(np.uint8)
    image[side // 2, side // 2] = 0
    return image


WORST_CASES: dict[str, Callable[[int], np.ndarray]] = {
    "constant": lambda side: np.ones((side, side), np.uint8),
    "checkerboard": lambda side: (np.add.outer(np.arange(side), np.arange(side)) % 2).astype(np.uint8),
    "white noise": lambda side: np.random.default_rng(0).integers(256, size=(side, side), dtype=np.uint8),
    "spiral": _spiral,
    "ramp": lambda side: np.add.outer(*[np.arange(side, 0, -1, dtype=np.float32)] * 2),
}

WORKLOADS: dict[str, Callable[[], np.ndarray]] = {
    "plane-f32": lambda: ski.filters.sobel(_plane(SIDES["plane"])).astype(np.float32),
    "volume-f32": lambda: _volume(SIDES["volume"]).astype(np.float32),
    "plane-u8": lambda: plane(SIDES["plane"]),
    "plane-retina": retina,
    "volume-u8": lambda: ski.util.img_as_ubyte(_volume(SIDES["volume"])),
}

#: For the jobs whose cost depends on plateaus: the workloads, and a plane that is mostly plateaus.
WITH_FLAT = WORKLOADS | {"plane-flat": lambda: _mirrored(ski.data.cell(), SIDES["plane"])}


def random_seeds(shape: tuple[int, ...], count: int = 2000) -> np.ndarray:
    """Return an image with `count` single-pixel seeds."""
    markers = np.zeros(shape, np.int32)
    markers.flat[np.random.default_rng(0).choice(markers.size, count, replace=False)] = np.arange(
        1, count + 1
    )
    return markers


@cache
def blobs() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the negative distance map of random blobs, its peaks as markers, and its mask."""
    mask = ski.data.binary_blobs(SIDES["plane"], blob_size_fraction=0.03, rng=0)
    distance = ndi.distance_transform_edt(mask)
    peaks = ski.feature.peak_local_max(distance, min_distance=10)
    markers = np.zeros(mask.shape, np.int32)
    markers[tuple(peaks.T)] = np.arange(1, len(peaks) + 1)
    return -distance, markers, mask


def seeded_workloads() -> dict[str, tuple[np.ndarray, np.ndarray, np.ndarray | None]]:
    """Return each image with its markers and mask."""
    images = {name: make() for name, make in WORKLOADS.items()}
    for name in ("plane", "volume"):
        floats = images[f"{name}-f32"]
        images[f"{name}-u16"] = np.round(floats / floats.max() * 65535).astype(np.uint16)
    seeded = {name: (image, random_seeds(image.shape), None) for name, image in images.items()}
    return seeded | {"blobs": blobs()}
