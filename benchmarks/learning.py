"""The learned mode: what learning and segmenting cost and, on labelled sets, how F1 grows with the labels.

    python benchmarks/learning.py FOLDER ...

Each folder has `images/` and `labels/`. The first half of its images is learned from, and the rest scored.
"""

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import dask.array as da
import imageio.v3 as iio
import numpy as np
from measuring import heading, peak_bytes, row, seconds
from skimage import feature, future, measure
from sklearn.ensemble import RandomForestClassifier

import floodmorse

_IMAGES = Path(__file__).parents[1] / "images"


def _field(number: int, side: int, folder: str = "phase") -> np.ndarray:
    """Return one of the three labelled samples, or its labels, mirrored to a size."""
    pixels = iio.imread(_IMAGES / folder / f"field_{number % 3 + 1}.png")
    mirrored = np.pad(pixels, (0, side - len(pixels)), "symmetric")
    if folder == "phase":
        return mirrored
    copies = np.arange(side) // len(pixels)
    return np.where(mirrored, mirrored + 256 * (copies[:, None] * 64 + copies), 0).astype(np.int32)


def _learn(count: int, side: int = 1024) -> floodmorse.Model:
    images, labels = ([_field(at, side, folder) for at in range(3)] for folder in ("phase", "phase_labels"))
    return floodmorse.learn(images * (count // 3), labels * (count // 3))


def _cost_of_learning(count: int) -> tuple[float, float]:
    start = time.perf_counter()
    memory = peak_bytes(lambda: _learn(count))
    return time.perf_counter() - start, memory / 1e6


def learning() -> None:
    """Time learning in a new process, and segmenting beside scikit-image's trainable segmentation."""
    model = _learn(3, 400)
    heading("Learning", "images of 1024²", "s", "MB")
    for count in (3, 30):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            row(count, *pool.submit(_cost_of_learning, count).result())

    # The features and the forest are those of scikit-image's own example.
    features = partial(feature.multiscale_basic_features, edges=False, sigma_min=1, sigma_max=16)
    forest = RandomForestClassifier(n_estimators=50, n_jobs=-1, max_depth=10, max_samples=0.05)
    future.fit_segmenter(1 + (_field(0, 400, "phase_labels") > 0), features(_field(0, 400)), forest)
    # A cell on a mirror's axis has two equal halves, and rounding would decide which of them wins.
    image, large = (
        _field(0, side) + np.random.default_rng(0).integers(3, size=(side, side), dtype=np.uint16)
        for side in (1024, 3238)
    )
    segment = partial(floodmorse.segment_learned, model=model)
    ours, theirs, at_large = seconds(
        lambda: segment(image),
        lambda: future.predict_segmenter(features(image), forest),
        lambda: segment(large),
    )
    chunked = floodmorse.segment_chunked(da.from_array(large, 1024), model=model).compute()
    columns = "times as fast", "bytes a pixel", "time a pixel at ten times the size", "F1 of chunks there"
    heading("Segmenting 1024² with a model", "ms", "`predict_segmenter`, ms", *columns)
    growth, memory = (
        at_large / large.size / (ours / image.size),
        peak_bytes(lambda: segment(large)) / large.size,
    )
    row(
        1000 * ours,
        1000 * theirs,
        theirs / ours,
        memory,
        growth,
        f"{floodmorse.compare(chunked, segment(large)).f1:.4f}",
    )


def _corner(labels: np.ndarray, count: int) -> np.ndarray:
    """Return the mask of the least corner that holds the middles of so many objects."""
    middles = [region.centroid for region in measure.regionprops(labels)]
    shares = np.sort(np.max(np.divide(middles, labels.shape), axis=1))
    y, x = np.indices(labels.shape) / np.reshape(labels.shape, (2, 1, 1))
    return np.maximum(y, x) < (shares[count] if count < len(shares) else 1)


def lessons(folder: Path) -> None:
    """Print the true and the printed F1, for so many labelled objects in corners of some images."""
    paths = sorted((folder / "images").iterdir())
    pairs = [(iio.imread(path), iio.imread(folder / "labels" / path.name)) for path in paths]
    taught, others, cells = pairs[: -(len(pairs) // 2)], pairs[-(len(pairs) // 2) :], []
    images, labels = map(list, zip(*taught, strict=True))
    for count in (25, 100, 400):
        model = floodmorse.learn(
            images, labels, masks=[_corner(one, round(count / len(labels))) for one in labels]
        )
        true = np.mean([floodmorse.compare(floodmorse.segment_learned(a, model), b).f1 for a, b in others])
        cells.append(f"{true:.2f} ({model.score:.2f} on {model.objects})")
    row(folder.name, *cells)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    heading("F1 on other images, and as printed", "set", "25 objects", "100", "400")
    for name in sys.argv[1:]:
        lessons(Path(name))
