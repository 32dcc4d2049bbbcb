"""Score the nuclei and membrane modes on labelled images, beside a scikit-image recipe.

A data set is a folder that holds ``images/`` and ``labels/``, with the same file names in both. Give such
folders, or a folder of them:

    python benchmarks/accuracy.py DATA --dark membranes-isbi2012 --series membranes-isbi2012

The modes run with their defaults, and are told only the spacing and the polarity. The recipe is run with
each of a few settings, and keeps the one that scores best on the set. Parts A and B, one to tune on and
one to check, take the images in turn; in a series, where neighbours are alike, they are its two halves.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import skimage
from scipy import ndimage

import floodmorse

MODES = ("nuclei", "membranes")


class Sample(NamedTuple):
    """An image with its reference labels."""

    name: str
    image: np.ndarray
    reference: np.ndarray
    spacing: tuple[float, ...] | None


Method = Callable[[Sample], np.ndarray]


def nuclei_recipe(sample: Sample, *, dark: bool, threshold: str, distance: int) -> np.ndarray:
    """Threshold, and flood the distance map from its peaks."""
    image = sample.image.astype(np.float32)
    steps = np.divide(sample.spacing, sample.spacing[-1]) if sample.spacing else np.ones(image.ndim)
    sigma = 1 if image.ndim == 2 else np.round(1.5 / steps, 1)
    smooth = ndimage.gaussian_filter(image.max() - image if dark else image, sigma)
    level = getattr(skimage.filters, f"threshold_{threshold}")(smooth)
    mask = skimage.morphology.remove_small_objects(ndimage.binary_fill_holes(smooth > level), max_size=9)
    depth = ndimage.distance_transform_edt(mask, None if image.ndim == 2 else steps)
    peaks = skimage.feature.peak_local_max(
        ndimage.gaussian_filter(depth, 1), min_distance=distance, exclude_border=False
    )
    seeds = np.zeros(image.shape, int)
    seeds[tuple(peaks.T)] = 1 + np.arange(len(peaks))
    return skimage.segmentation.watershed(-depth, seeds, mask=mask)


def membranes_recipe(sample: Sample, *, dark: bool, sigma: float, h: float) -> np.ndarray:
    """Smooth, and flood from the minima that are deeper than a share of the contrast."""
    image = sample.image.astype(np.float32)
    relief = ndimage.gaussian_filter(-image if dark else image, sigma)
    low, high = np.percentile(relief, [1, 99])
    seeds = skimage.measure.label(skimage.morphology.h_minima(relief, h * (high - low)))
    return skimage.segmentation.watershed(relief, seeds)


def recipes(mode: str, dark: bool) -> dict[str, Method]:
    """Return the recipe with each of its settings."""
    if mode == "nuclei":
        return {
            f"{threshold}, distance {distance}": partial(
                nuclei_recipe, dark=dark, threshold=threshold, distance=distance
            )
            for threshold, distance in product(("otsu", "li"), (7, 30))
        }
    return {
        f"sigma {sigma}, h {h}": partial(membranes_recipe, dark=dark, sigma=sigma, h=h)
        for sigma, h in product((1, 2), (0.03, 0.2, 0.4))
    }


def our_mode(sample: Sample, *, mode: str, dark: bool, workers: int | None) -> np.ndarray:
    """Run a mode with its defaults."""
    polarity = "dark" if dark else "bright"
    if mode == "nuclei":
        return floodmorse.segment_nuclei(
            sample.image, objects=polarity, spacing=sample.spacing, workers=workers
        )
    return floodmorse.segment_membranes(
        sample.image, boundaries=polarity, spacing=sample.spacing, workers=workers
    )


def rescaled(sample: Sample, factor: float) -> Sample:
    """Resample along Y and X."""
    factors = (1, factor, factor)[-sample.image.ndim :]
    image = skimage.transform.rescale(sample.image.astype(np.float32), factors, order=1)
    reference = skimage.transform.resize(sample.reference, image.shape, order=0, anti_aliasing=False)
    return Sample(sample.name, image, reference, tuple(np.divide(sample.spacing or 1, factors)))


def noisier(sample: Sample) -> Sample:
    """Add white noise of a tenth of the contrast."""
    contrast = np.ptp(np.percentile(sample.image, [0.1, 99.9]))
    return sample._replace(image=np.random.default_rng(0).normal(sample.image, contrast / 10))


def unevenly_lit(sample: Sample) -> Sample:
    """Dim the left side to 40%, and add a glow of 30% of the contrast towards the bottom."""
    height, width = sample.image.shape[-2:]
    glow = 0.3 * np.ptp(np.percentile(sample.image, [0.1, 99.9])) * np.linspace(0, 1, height)[:, None] ** 2
    return sample._replace(image=sample.image * np.linspace(0.4, 1, width) + glow)


COPIES: dict[str, Callable[[Sample], Sample]] = {
    "as given": lambda sample: sample,
    "x 0.6": partial(rescaled, factor=0.6),
    "x 1.5": partial(rescaled, factor=1.5),
    "noisier": noisier,
    "unevenly lit": unevenly_lit,
}


def read_samples(folder: Path) -> Iterator[Sample]:
    """Read a data set in the order of its file names."""
    for path in sorted((folder / "images").glob("[!.]*")):
        if not (labels := folder / "labels" / path.name).exists():
            raise SystemExit(f"{path} has no labels. Save them as {labels}.")
        image = floodmorse.read_image(path)
        spacing = None
        if image.spacing and len(image.spacing) == image.data.ndim:
            spacing = tuple(image.spacing.values())
        yield Sample(path.name, image.data, floodmorse.read_image(labels).data, spacing)


def score(method: Method, samples: list[Sample], mode: str) -> np.ndarray:
    """Return a row for each image: F1 and mean F1 for nuclei, or else the Rand score."""
    found = [floodmorse.compare(method(sample), sample.reference) for sample in samples]
    return np.array([(one.f1, one.mean_f1) if mode == "nuclei" else (one.rand,) for one in found])


def seconds(methods: list[Method], samples: list[Sample]) -> np.ndarray:
    """Return each method's time on each image: the best of two runs, taken in turn."""
    times = np.empty((len(samples), 2, len(methods)))
    for image, run, method in np.ndindex(times.shape):
        start = time.perf_counter()
        methods[method](samples[image])
        times[image, run, method] = time.perf_counter() - start
    return times.min(axis=1).T


def mean(scores: np.ndarray) -> str:
    """Format the means over images."""
    return " / ".join(f"{value:.3f}" for value in scores.mean(axis=0))


def print_row(*cells: object) -> None:
    """Print a row of a Markdown table."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_head(*names: str) -> None:
    """Start a Markdown table."""
    print_row(*names)
    print("|" + "---|" * len(names))


def compare_with_recipe(folder: Path, mode: str, dark: bool, ours: Method, *, series: bool) -> str:
    """Print a set's scores and times, and return a line that names its worst images."""
    samples, candidates = list(read_samples(folder)), recipes(mode, dark)
    scores = score(ours, samples, mode)
    theirs = {name: score(recipe, samples, mode) for name, recipe in candidates.items()}
    best = max(theirs, key=lambda name: theirs[name][:, 0].mean())
    our_times, their_times = seconds([ours, candidates[best]], samples)
    parts = np.array_split(scores, 2) if series else [scores[::2], scores[1::2]]
    halves = [mean(part) if len(samples) > 1 else "-" for part in parts]
    ratios = f"{our_times.sum() / their_times.sum():.2f} ({(our_times / their_times).max():.2f})"
    print_row(folder.name, len(samples), f"{mean(theirs[best])} ({best})", mean(scores), *halves, ratios)
    worst = np.argsort(scores[:, 0])[:3]
    return f"Worst in {folder.name}: " + ", ".join(f"{samples[i].name} {scores[i, 0]:.2f}" for i in worst)


def main() -> None:
    """Print the table that the command line asks for."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folders", nargs="+", type=Path, help="data sets, or folders of them")
    parser.add_argument("--mode", choices=MODES, help="by default, the word that a set's name starts with")
    parser.add_argument(
        "--dark", action="append", default=[], metavar="SET", help="this set's nuclei or walls are dark"
    )
    parser.add_argument(
        "--series", action="append", default=[], metavar="SET", help="this set is of serial sections"
    )
    parser.add_argument(
        "--copies", action="store_true", help="score rescaled, noisier and unevenly lit copies"
    )
    parser.add_argument("--workers", type=int, help="floodmorse's threads; by default, one for each core")
    options = parser.parse_args()

    found = [path for folder in options.folders for path in (folder, *sorted(folder.glob("*")))]
    sets = {
        path.resolve(): options.mode or path.resolve().name.split("-")[0]
        for path in found
        if any(path.glob("images/[!.]*"))
    }
    if not sets:
        parser.error("No folder holds images/ and labels/. Give a data set, or a folder of data sets.")
    for folder, mode in sets.items():
        if mode not in MODES:
            parser.error(f"The name {folder.name} does not start with a mode. Give --mode.")
    for name in {*options.dark, *options.series} - {folder.name for folder in sets}:
        parser.error(f"{name} is not among the sets. Give a set's folder name.")

    if options.copies:
        print_head("set", *COPIES)
    else:
        print_head(
            "set",
            "images",
            "scikit-image (best setting)",
            "floodmorse",
            "part A",
            "part B",
            "time ratio (worst image)",
        )
    notes = ["", "Nuclei: F1 at 0.5 / mean F1. Membranes: Rand score."]
    for folder, mode in sets.items():
        dark = folder.name in options.dark
        ours = partial(our_mode, mode=mode, dark=dark, workers=options.workers)
        if options.copies:
            samples = list(read_samples(folder))
            print_row(
                folder.name, *(mean(score(ours, list(map(copy, samples)), mode)) for copy in COPIES.values())
            )
        else:
            notes.append(compare_with_recipe(folder, mode, dark, ours, series=folder.name in options.series))
    print(*notes, sep="\n")


if __name__ == "__main__":
    main()
