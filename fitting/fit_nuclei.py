"""Fit the three classifiers of the nuclei mode, and store them in the package.

    python fitting/fit_nuclei.py DATA

DATA holds the sets ``nuclei-dsb2018`` and ``nuclei-stained-dsb2018``. Before the final fit, the script fits
without every other image of each set, and prints the scores on those. It takes 10 to 20 minutes.
"""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from classifiers import Table, fit_classifier, save_classifier
from drawn_nuclei import draw_empty_field, draw_field, draw_section
from joblib import Parallel, delayed
from nuclei_tables import context_tables, promise_table
from samples import Sample, crowded, deepened, read_set, spoiled, warped

import floodmorse

SETS = {"nuclei-dsb2018": False, "nuclei-stained-dsb2018": True}  #: whether the nuclei of each are dark
#: How many are drawn of each kind.
DRAWN = {"plane": 1100, "volume": 250, "section": 300, "empty plane": 500, "empty volume": 30}


def with_copies(rng: np.random.Generator, sample: Sample) -> list[Sample]:
    """Return a labelled image, and altered copies of it."""
    if sample.dark:
        return [sample, warped(rng, sample), warped(rng, sample, zoom=(0.4, 1.2))]
    copies = [sample, *(spoiled(rng, warped(rng, sample)) for _ in range(3))]
    if rng.random() < 0.5:
        packed = crowded(rng, warped(rng, sample, zoom=(0.5, 1.3)))._replace(weight=0.3)
        copies.append(spoiled(rng, packed) if rng.random() < 0.5 else packed)
    if rng.random() < 0.5:
        copies.append(deepened(rng, sample))
    return copies


def drawn(rng: np.random.Generator, kind: str) -> Sample:
    """Draw a sample of one of the kinds in `DRAWN`."""
    ndim = 3 if "volume" in kind else 2
    if "empty" in kind:
        sample = Sample(*draw_empty_field(rng, ndim), weight=1.5)
        return spoiled(rng, sample) if ndim == 2 and rng.random() < 0.3 else sample
    if kind == "section":
        sample = Sample(*draw_section(rng), weight=0.25, is_section=True)
    else:
        sample = Sample(*draw_field(rng, ndim), weight=0.25 if ndim == 2 else 0.5)
    return warped(rng, sample, zoom=(1, 1.2)) if ndim == 2 and rng.random() < 0.2 else sample


def each(work: Callable[[np.random.Generator, Any], Any], items: Sequence[Any], seed: int) -> list[Any]:
    """Do some work on every core, with a generator of its own for each item."""
    return Parallel(-1)(delayed(work)(np.random.default_rng([seed, k]), item) for k, item in enumerate(items))


def all_samples(data: Path) -> list[Sample]:
    """Return the labelled images, their copies, and the drawn ones."""
    real = [sample for name, dark in SETS.items() for sample in read_set(data / name, dark=dark)]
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


def fit_in_context(tables: list[tuple[Table, Table]], members: int) -> None:
    """Fit the classifiers of nuclei and of their outlines."""
    nuclei, outlines = zip(*tables, strict=True)
    save_classifier("nuclei", "nucleus", fit_classifier(nuclei, widths=(48, 24), members=members, draws=8e6))
    save_classifier("nuclei", "outline", fit_classifier(outlines, widths=(16,), members=2, draws=1e6))


def print_check(data: Path) -> None:
    """Score the mode on the images that the classifiers have not seen."""
    for name, dark in SETS.items():
        scores = []
        for sample in (sample for sample in read_set(data / name, dark=dark) if sample.in_check):
            objects = "stained" if sample.in_colour else "dark" if dark else "bright"
            score = floodmorse.compare(
                floodmorse.segment_nuclei(sample.image, objects=objects), sample.labels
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
        [pair for pair, sample in zip(tables, samples, strict=True) if not sample.in_check], members=2
    )
    print_check(data)
    fit_in_context(tables, members=4)


if __name__ == "__main__":
    main()
