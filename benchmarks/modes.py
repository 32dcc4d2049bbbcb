"""The nuclei and membranes modes beside scikit-image's recipes, and at ten times the size."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import skimage as ski
import tifffile
from measuring import heading, peak_bytes, row, seconds
from scipy import ndimage as ndi

import floodmorse
from floodmorse.analysis.baseline import membranes_baselines, nuclei_baselines

_SIDE, _LARGE_SIDE = 2048, 6476


def _mirrored(image: np.ndarray, side: int) -> np.ndarray:
    return np.pad(image, [(0, side - length) for length in image.shape], "symmetric")


def _nuclei(side: int, factor: float = 1) -> np.ndarray:
    sample = tifffile.imread(Path(__file__).parents[1] / "images" / "nuclei.tif")
    return _mirrored(ski.transform.rescale(sample, factor, preserve_range=True).astype(np.uint16), side)


def _tissue(side: int, pitch: int) -> np.ndarray:
    """Return the noisy walls of Voronoi cells around a shaken grid."""
    rng, centres = np.random.default_rng(0), np.zeros((1024, 1024), np.int32)
    places = np.indices((1024 // pitch,) * 2).reshape(2, -1)
    centres[tuple((pitch * (places + rng.uniform(0.2, 0.8, places.shape))).astype(int))] = 1 + np.arange(
        places.shape[1]
    )
    walls = ski.segmentation.find_boundaries(ski.segmentation.expand_labels(centres, 2 * pitch))
    return _mirrored(rng.normal(100 + 200 * ndi.gaussian_filter(1.0 * walls, 1), 10).astype(np.uint16), side)


WORKLOADS: dict[str, tuple[Callable[[int], np.ndarray], Callable, Callable]] = {
    "nuclei, 12 px wide": (lambda side: _nuclei(side, 0.5), floodmorse.segment_nuclei, nuclei_baselines),
    "nuclei, 24 px wide": (_nuclei, floodmorse.segment_nuclei, nuclei_baselines),
    "nuclei, 48 px wide": (lambda side: _nuclei(side, 2), floodmorse.segment_nuclei, nuclei_baselines),
    "membranes, 32 px cells": (
        lambda side: _tissue(side, 32),
        floodmorse.segment_membranes,
        membranes_baselines,
    ),
    "membranes, 64 px cells": (
        lambda side: _tissue(side, 64),
        floodmorse.segment_membranes,
        membranes_baselines,
    ),
}


def modes() -> None:
    """Time each mode, with nothing given, beside the recipe that is set from its diameter."""
    columns = "ms", "recipe, ms", "times as fast", "bytes a pixel", "time a pixel at ten times the size"
    heading("The modes", "workload", *columns)
    for name, workload in WORKLOADS.items():
        _measure(name, *workload)


def _measure(name: str, make: Callable[[int], np.ndarray], mode: Callable, baselines: Callable) -> None:
    image, large = make(_SIDE), make(_LARGE_SIDE)
    recipe = baselines(image, None, None, mode(image, full_output=True).settings)[0]
    ours, theirs, at_large = seconds(lambda: mode(image), recipe.run, lambda: mode(large))
    growth = at_large / large.size / (ours / image.size)
    # After the large image the allocator holds on to far more, so memory is measured in a new process.
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        memory = pool.submit(_bytes_a_pixel, name).result()
    row(name, 1000 * ours, 1000 * theirs, theirs / ours, memory, growth)


def _bytes_a_pixel(name: str) -> float:
    make, mode, _ = WORKLOADS[name]
    image = make(_SIDE)
    mode(image)
    return peak_bytes(lambda: mode(image)) / image.size
