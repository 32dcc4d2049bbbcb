"""Fit the three classifiers of the nuclei mode, and store them in the package.

    python fitting/fit_nuclei.py DATA

DATA holds the `SETS`. Before the final fit, the script fits without every other image of the large sets and
without the whole of the small ones, and prints the scores on those. It takes about half an hour.
"""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from classifiers import Table, fit_classifier, save_classifier
from drawn_nuclei import draw_empty_field, draw_field
from drawn_slides import draw_slide
from joblib import Parallel, delayed
from nuclei_tables import context_tables, promise_table
from samples import Sample, crowded, deepened, read_set, recoloured, spoiled, turned, warped

import floodmorse

SMALL_SETS = ("nuclei-kromp", "nuclei-bitdepth", "nuclei-embryo-3d", "nuclei-tnbc", "particles-powder")
SETS = ("nuclei-dsb2018", "nuclei-stained-dsb2018", *SMALL_SETS)
DARK = ("nuclei-stained-dsb2018", "nuclei-tnbc")
_FALSE_COST = 9
_REPEATS = 4  # times that each image of a small set is taken, with its copies
#: How many are drawn of each kind.
DRAWN = {"plane": 1600, "volume": 300, "section": 750, "empty plane": 550, "empty volume": 50}


def with_copies(rng: np.random.Generator, sample: Sample) -> list[Sample]:
    """Return a labelled image, and altered copies of it."""
    if sample.labels.ndim == 3:
        return [turned(rng, sample)]
    if sample.dark:
        return [sample, *(recoloured(rng, warped(rng, sample, zoom=one)) for one in ((0.6, 2.2), (0.4, 1.2)))]
    copies = [sample, *(spoiled(rng, warped(rng, sample)) for _ in range(2))]
    if rng.random() < 0.5:
        packed = crowded(rng, warped(rng, sample, zoom=(0.5, 1.3)))._replace(weight=0.3)
        copies.append(spoiled(rng, packed) if rng.random() < 0.5 else packed)
    if rng.random() < 0.35:
        copies.append(deepened(rng, sample))
    return copies


def drawn(rng: np.random.Generator, kind: str) -> Sample:
    """Draw a sample of one of the kinds in `DRAWN`."""
    ndim = 3 if "volume" in kind else 2
    if "empty" in kind:
        sample = Sample(*draw_empty_field(rng, ndim), weight=1.5, false_cost=_FALSE_COST)
        return spoiled(rng, sample) if ndim == 2 and rng.random() < 0.3 else sample
    if kind == "section":
        sample = Sample(*draw_slide(rng), dark=True, weight=0.3)
    else:
        sample = Sample(*draw_field(rng, ndim), weight=0.3 if ndim == 2 else 0.8, false_cost=_FALSE_COST)
    if kind == "plane" and sample.image.dtype != bool and rng.random() < 0.15:
        sample = spoiled(rng, sample)
    return warped(rng, sample, zoom=(1, 1.2)) if ndim == 2 and rng.random() < 0.2 else sample


def each(work: Callable[[np.random.Generator, Any], Any], items: Sequence[Any], seed: int) -> list[Any]:
    """Do some work on every core, with a generator of its own for each item."""
    return Parallel(-1)(delayed(work)(np.random.default_rng([seed, k]), item) for k, item in enumerate(items))


def labelled(data: Path, name: str) -> list[Sample]:
    """Read one of the sets."""
    samples = read_set(data / name, dark=name in DARK)
    return [sample._replace(in_check=sample.in_check or name in SMALL_SETS) for sample in samples]


def all_samples(data: Path) -> list[Sample]:
    """Return the labelled images, their copies, and the drawn ones."""
    real = [
        sample for name in SETS for sample in labelled(data, name) * (_REPEATS if name in SMALL_SETS else 1)
    ]
    kinds = [kind for kind, count in DRAWN.items() for _ in range(count)]
    return [copy for copies in each(with_copies, real, 0) for copy in copies] + each(drawn, kinds, 1)


def fit_promise(samples: list[Sample]) -> None:
    """Fit the first classifier. It sees only some images, so the second learns how it does on new ones."""
    some = [sample for k, sample in enumerate(samples) if not sample.in_check and k % 7 < 3]
    save_classifier(
        "nuclei",
        "promise",
        fit_classifier(each(promise_table, some, 2), widths=(32, 16), members=2, draws=5e6),
    )


def fit_in_context(tables: list[tuple[Table, Table]], draws: float) -> None:
    """Fit the classifiers of nuclei and of their outlines."""
    nuclei, outlines = zip(*tables, strict=True)
    save_classifier("nuclei", "nucleus", fit_classifier(nuclei, widths=(64, 32), members=4, draws=draws))
    save_classifier("nuclei", "outline", fit_classifier(outlines, widths=(16,), members=2, draws=1e6))


def print_check(data: Path) -> None:
    """Score the mode on the images that the classifiers have not seen."""
    for name in SETS:
        scores = []
        for sample in (sample for sample in labelled(data, name) if sample.in_check):
            objects = "stained" if sample.in_colour else "dark" if sample.dark else "bright"
            score = floodmorse.compare(
                floodmorse.segment_nuclei(sample.image, objects=objects, spacing=sample.spacing),
                sample.labels,
            )
            scores.append((score.f1, score.mean_f1))
        print(f"{name}, {len(scores)} images left out: F1 and mean F1", np.mean(scores, axis=0).round(3))


def main() -> None:
    """Fit the classifiers."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    samples = all_samples(data)
    fit_promise(samples)
    tables = each(context_tables, samples, 3)
    fit_in_context(
        [pair for pair, sample in zip(tables, samples, strict=True) if not sample.in_check], draws=8e6
    )
    print_check(data)
    fit_in_context(tables, draws=1.6e7)


if __name__ == "__main__":
    main()
