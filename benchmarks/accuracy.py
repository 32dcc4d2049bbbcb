"""Score the nuclei and membranes modes on labelled images, beside scikit-image's usual recipe.

A data set is a folder that holds ``images/`` and ``labels/``, with the same file names in both:

    python benchmarks/accuracy.py DATA/nuclei-dsb2018 DATA/membranes-cornea

The modes run with their defaults, and are told only the kind of image and the spacing. The recipe is run with
each of its settings, and keeps the one that scores best on the set.
"""

import argparse
import json
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import imageio.v3 as iio
import numpy as np
import skimage
from measuring import heading, row
from scipy import ndimage

import floodmorse
from floodmorse.analysis.baseline import membranes_baselines, nuclei_baselines


class Kind(NamedTuple):
    """How a set is segmented and scored."""

    mode: str
    settings: dict[str, Any]
    score: str = "f1"  #: or "traced", which ignores the regions that lie mostly in label 0; or "rand"


MODES = {
    "nuclei": (floodmorse.segment_nuclei, nuclei_baselines),
    "membranes": (floodmorse.segment_membranes, membranes_baselines),
}
KINDS = {
    "nuclei-stained-dsb2018": Kind("nuclei", {"objects": "dark"}),
    "membranes-cornea": Kind("membranes", {"boundaries": "dark"}, "traced"),
    "membranes-zo1": Kind("membranes", {}, "traced"),
    "membranes-isbi2012": Kind("membranes", {"boundaries": "dark"}, "rand"),
    "membranes-flyem-3d": Kind("membranes", {}, "rand"),
    "membranes-ovule-3d": Kind("membranes", {}, "rand"),
    "bacteria-phase": Kind("membranes", {"background": True}),
}


class Sample(NamedTuple):
    """An image with its reference labels."""

    name: str
    image: np.ndarray
    reference: np.ndarray
    spacing: tuple[float, ...] | None

    @property
    def contrast(self) -> float:
        """The range of its values."""
        return float(np.ptp(np.percentile(self.image, [0.1, 99.9])))


def rescaled(sample: Sample, factor: float) -> Sample:
    """Resample along Y and X."""
    factors = (1, factor, factor)[-sample.image.ndim :]
    image = skimage.transform.rescale(sample.image.astype(np.float32), factors, order=1)
    reference = skimage.transform.resize(sample.reference, image.shape, order=0, anti_aliasing=False)
    return Sample(sample.name, image, reference, tuple(np.divide(sample.spacing or 1, factors)))


def noisier(sample: Sample) -> Sample:
    """Add white noise of a tenth of the contrast."""
    return sample._replace(image=np.random.default_rng(0).normal(sample.image, sample.contrast / 10))


def unevenly_lit(sample: Sample) -> Sample:
    """Dim the left side to 40%, and add a glow of 30% of the contrast towards the bottom."""
    height, width = sample.image.shape[-2:]
    glow = 0.3 * sample.contrast * np.linspace(0, 1, height)[:, None] ** 2
    return sample._replace(image=sample.image * np.linspace(0.4, 1, width) + glow)


def padded(sample: Sample) -> Sample:
    """Raise the image by its contrast, and set it in a frame of zeros."""
    margins = [(0, 0), (40, 40), (40, 40)][-sample.image.ndim :]
    image = np.pad(sample.image.astype(np.float32) + sample.contrast, margins)
    return sample._replace(image=image, reference=np.pad(sample.reference, margins))


def with_hot_pixels(sample: Sample) -> Sample:
    """Set a pair of pixels in every 5,000 to fifty times the contrast."""
    is_hot = np.random.default_rng(0).random(sample.image.shape) < 2e-4
    return sample._replace(image=sample.image + 50 * sample.contrast * ndimage.maximum_filter1d(is_hot, 2))


COPIES: dict[str, Callable[[Sample], Sample]] = {
    "x 0.6": lambda sample: rescaled(sample, 0.6),
    "x 1.5": lambda sample: rescaled(sample, 1.5),
    "noisier": noisier,
    "unevenly lit": unevenly_lit,
    "padded": padded,
    "hot pixels": with_hot_pixels,
}


def _spacing(path: Path) -> dict[str, float] | None:
    with warnings.catch_warnings(action="ignore"):  # of colours, which are not read here
        return floodmorse.read_image(path).spacing


def read_samples(folder: Path, step: int) -> Iterator[Sample]:
    """Read a data set in the order of its file names. Colour images keep their colours."""
    for path in sorted((folder / "images").glob("[!.]*"))[::step]:
        if not (labels := folder / "labels" / path.name).exists():
            raise SystemExit(f"{path} has no labels. Save them as {labels}.")
        reference, spacing = floodmorse.read_image(labels).data, _spacing(path)
        steps = tuple(spacing.values()) if spacing and len(spacing) == reference.ndim else None
        yield Sample(path.name, iio.imread(path), reference, steps)


def segment(sample: Sample, kind: Kind) -> floodmorse.Segmentation:
    """Run a set's mode. Its warnings are counted, not shown."""
    colour = {"objects": "stained"} if sample.image.ndim > sample.reference.ndim else {}
    with warnings.catch_warnings(action="ignore"):
        return MODES[kind.mode][0](
            sample.image, **kind.settings | colour, spacing=sample.spacing, full_output=True
        )


def score(labels: np.ndarray, sample: Sample, kind: Kind) -> tuple[float, ...]:
    """Return F1 and mean F1, or else the Rand score."""
    if kind.score == "traced":
        flat = labels.ravel()
        labels = labels * (2 * np.bincount(flat, sample.reference.ravel() > 0) > np.bincount(flat))[labels]
    found = floodmorse.compare(labels, sample.reference)
    return (found.rand,) if kind.score == "rand" else (found.f1, found.mean_f1)


def mean(scores: Any) -> str:
    """Format the means over images."""
    return " / ".join(f"{value:.3f}" for value in np.mean(scores, axis=0))


def beside_recipe(name: str, samples: list[Sample], kind: Kind) -> None:
    """Print a set's scores, how often a warning came with poor and with good results, and its worst image."""
    ours, theirs, warned = [], [], []
    for sample in samples:
        found = segment(sample, kind)
        recipes = MODES[kind.mode][1](sample.image, None, sample.spacing, found.settings)
        ours.append(score(found.labels, sample, kind))
        theirs.append([score(recipe.run(), sample, kind) for recipe in recipes])
        warned.append(bool(found.warnings))
    first, by_setting = np.array(ours)[:, 0], np.swapaxes(theirs, 0, 1)
    best = by_setting[by_setting[..., 0].mean(axis=1).argmax()]
    counts = [f"{np.sum(warned, where=group)} of {group.sum()}" for group in (first < 0.5, first > 0.8)]
    worst = f"{samples[first.argmin()].name[:12]} ({first.min():.2f})"
    row(name, len(samples), mean(best), mean(ours), *counts, worst)


def main() -> None:
    """Print the table that the command line asks for."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folders", nargs="+", type=Path, help="data sets")
    parser.add_argument("--mode", choices=MODES, default="nuclei", help="for a set of your own")
    parser.add_argument("--settings", type=json.loads, default={}, help="""such as '{"objects": "dark"}'""")
    parser.add_argument("--step", type=int, default=1, help="take only every so many images")
    parser.add_argument("--copies", action="store_true", help="score altered copies of grey images")
    options = parser.parse_args()

    if options.copies:
        heading("Altered copies", "set", "as given", *COPIES)
    else:
        heading(
            "Scores", "set", "images", "scikit-image", "floodmorse", "warned under 0.5", "over 0.8", "worst"
        )
    for folder in options.folders:
        name, samples = folder.resolve().name, list(read_samples(folder, options.step))
        if not samples:
            parser.error(f"{folder} has no images/. Give the folder of a data set.")
        kind = KINDS.get(name, Kind(options.mode, options.settings))
        if options.copies:
            versions = [samples, *(list(map(alter, samples)) for alter in COPIES.values())]
            row(
                name,
                *(mean([score(segment(one, kind).labels, one, kind)[:1] for one in all]) for all in versions),
            )
        else:
            beside_recipe(name, samples, kind)


if __name__ == "__main__":
    main()
