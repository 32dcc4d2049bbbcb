"""Fit the two judges of the nuclei mode, and store them in the package.

    python fitting/fit_nuclei.py DATA

DATA holds the sets ``nuclei-dsb2018`` and ``nuclei-stained-dsb2018``. Before the final fit, the script fits
without every other image of each set, and prints the scores on those. It takes about ten minutes.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numba
import numpy as np
from drawn_nuclei import draw_empty_field, draw_field
from samples import Sample, deepened, read_set, relit, rescaled
from trees import Table, fit_judge, save_judge

import floodmorse
from floodmorse.microscopy.controls import Pixels
from floodmorse.microscopy.judge import load_judge
from floodmorse.microscopy.micrograph import Micrograph
from floodmorse.microscopy.nuclei.candidates import Candidates
from floodmorse.microscopy.nuclei.choice import box_corner
from floodmorse.microscopy.nuclei.colours import stained_pixels
from floodmorse.microscopy.nuclei.context import in_context
from floodmorse.microscopy.nuclei.search import Search

SETS = {"nuclei-dsb2018": False, "nuclei-stained-dsb2018": True}  #: whether the nuclei of each are dark
DRAWN_PLANES, DRAWN_VOLUMES = 1400, 240


def all_samples(data: Path) -> Iterator[Sample]:
    """Yield the labelled images, an altered copy of each, and the drawn fields."""
    rng = np.random.default_rng(0)
    for name, dark in SETS.items():
        for sample in read_set(data / name, dark=dark):
            yield sample
            yield rescaled(rng, sample) if dark else relit(rng, rescaled(rng, sample))
            if not dark and rng.random() < 0.4:
                yield deepened(rng, sample)
    for seed in range(DRAWN_PLANES + DRAWN_VOLUMES):
        is_plane, is_empty = seed < DRAWN_PLANES, seed % 13 == 0
        draw = draw_empty_field if is_empty else draw_field
        image, labels, spacing = draw(np.random.default_rng(seed), 2 if is_plane else 3)
        yield Sample(image, labels, spacing, weight=0.2 if is_plane and not is_empty else 0.5)


def start_search(sample: Sample) -> Search:
    """Clean an image as the mode does."""
    if sample.in_colour:
        pixels, dark = stained_pixels(sample.image, None, None, None)[0], False
    else:
        pixels, dark = Pixels(sample.image, None, sample.spacing), sample.dark
    image = Micrograph.of(pixels, 1, dark=dark, mend_lines=True)
    return Search(image, lambda features: load_judge("promise").chances(features), stained=sample.in_colour)


def true_diameter(sample: Sample) -> float | None:
    """Return the median width of the nuclei, each in its largest section."""
    planes = sample.labels.reshape(-1, *sample.labels.shape[-2:])
    areas = np.max([np.bincount(plane.ravel(), minlength=planes.max() + 1)[1:] for plane in planes], axis=0)
    return float(np.median(2 * np.sqrt(areas[areas > 0] / np.pi))) if areas.any() else None


@numba.njit
def _overlaps(spans: np.ndarray, factors: np.ndarray, boxes: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """By candidate: its intersection over union with the nucleus that it covers most."""
    sizes, overlaps = np.bincount(labels.ravel()), np.zeros(len(spans))
    for row in range(len(spans) if sizes.size > 1 else 0):
        shared, (deep, high, wide) = np.zeros_like(sizes), factors[row]
        for box in boxes[spans[row, 0] : spans[row, 1]]:
            z, y, x = box_corner(box, factors[row], labels.shape)
            for label in labels[z : z + deep, y : y + high, x : x + wide].flat:
                shared[label] += 1
        best = 1 + shared[1:].argmax()
        overlaps[row] = shared[best] / (shared.sum() + sizes[best] - shared[best])
    return overlaps


def labelled(candidates: Candidates, sample: Sample, shape: tuple[int, ...]) -> Table:
    """Add a target that rises with the overlap, and a weight. A crowded image weighs only a bit more."""
    overlaps = _overlaps(candidates.spans, candidates.factors, candidates.boxes, sample.labels.reshape(shape))
    weight = np.full(len(candidates), sample.weight / np.sqrt(10 + sample.labels.max()))
    least = 0.42 if shape[0] == 1 else 0.34  # an equally good outline overlaps less in a volume
    return candidates.features | {"target": np.clip((overlaps - least) / 0.33, 0, 1), "weight": weight}


def promise_table(rng: np.random.Generator, sample: Sample) -> Table:
    """Return a draw from all of an image's candidates, in which the many poor ones are few but weigh more."""
    search, diameter = start_search(sample), true_diameter(sample) or 10
    layers = [
        layer
        for number, layer in enumerate(search.layers)
        if number == 0 or layer.level.unit > 1 or layer.serves(diameter)
    ]
    found = Candidates.joined([Candidates.on(*layer, stained=sample.in_colour) for layer in layers])
    table = labelled(found, sample, search.image.shape)
    share = np.where(table["target"] > 0, 0.8, np.where(table["noise"] < 0.15, 0.25, 0.06))
    table["weight"] /= share
    drawn = rng.random(len(found)) < share
    return {name: column[drawn] for name, column in table.items()}


def nucleus_table(rng: np.random.Generator, sample: Sample) -> Table:
    """Return the promising candidates in context, for the estimated diameter or for a given one."""
    search = start_search(sample)
    diameter = search.vote().diameter or 20
    truth = true_diameter(sample) or diameter
    if abs(np.log2(diameter / truth)) > 1 and rng.random() < 0.75:
        diameter = truth
    elif rng.random() < 0.2:
        diameter = truth * rng.lognormal(0.1, 0.25)
    found = in_context(search.candidates(diameter), diameter, search.image.steps)
    return labelled(found, sample, search.image.shape)


def fit_nucleus_judge(tables: list[Table]) -> None:
    """Fit and store the second judge."""
    trends = {"promise": 1, "noise": -1, "grain": -1, "twins": 1, "best_sharpness": 1}
    save_judge("nucleus", fit_judge(tables, trees=300, depth=6, trends=trends))


def print_check(data: Path) -> None:
    """Score the mode on the images that the judges have not seen."""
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
    """Fit both judges."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    data, rng = parser.parse_args().data, np.random.default_rng(1)
    samples = list(all_samples(data))

    # The first judge sees only some images, so that the second learns how it behaves on new ones.
    some = [sample for sample in samples if not sample.in_check and rng.random() < 0.6]
    tables = [promise_table(rng, sample) for sample in some]
    save_judge(
        "promise", fit_judge(tables, trees=60, depth=6, trends={"noise": -1, "grain": -1, "roundness": 1})
    )

    tables = [nucleus_table(rng, sample) for sample in samples]
    fit_nucleus_judge([table for table, sample in zip(tables, samples, strict=True) if not sample.in_check])
    print_check(data)
    fit_nucleus_judge(tables)


if __name__ == "__main__":
    main()
