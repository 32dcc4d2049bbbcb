"""Fit the three classifiers of the membranes mode, and store them in the package.

    python fitting/fit_membranes.py DATA

DATA holds the sets ``membranes-flyem-3d`` and ``membranes-ovule-3d``. It takes about ten minutes.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import skimage
from camera import ground_texture, log_uniform, photograph
from classifiers import Table, fit_classifier, save_classifier
from drawn_tissue import draw_fine_epithelium, draw_tissue
from samples import Sample
from scipy import sparse

import floodmorse
from floodmorse.imaging.moments import Shapes, moments
from floodmorse.imaging.pyramid import CleanImage, coarsened, full_size
from floodmorse.imaging.region_graph import RegionGraph
from floodmorse.modes.membranes import survey
from floodmorse.modes.membranes.features import describe_regions, describe_walls, measure_regions
from floodmorse.modes.membranes.merging import WallClassifier, merge_basins
from floodmorse.modes.membranes.relief import Basins, find_basins

#: How many volumes and how many sections are made from each set.
SETS = {"membranes-flyem-3d": (12, 50), "membranes-ovule-3d": (8, 12)}
DRAWN_PLANES, DRAWN_VOLUMES, DRAWN_FINE = 900, 90, 200


class Trial(NamedTuple):
    """The basins of a sample for some diameter, and how they overlap its cells."""

    basins: Basins
    overlaps: sparse.csr_array  #: pixels by basin and cell
    weight: float  #: for its walls; 0 if the cells are too small to be seen

    def by_region(self, region_of: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By region: the cell that it covers most, the share of the region that lies in it, and their IoU."""
        basins = np.arange(len(region_of))
        pooled = (sparse.csr_array((np.ones(len(basins)), (region_of, basins))) @ self.overlaps).tocoo()
        order = np.argsort(pooled.data)
        cell, shared = np.zeros(pooled.shape[0], int), np.zeros(pooled.shape[0])
        cell[pooled.row[order]], shared[pooled.row[order]] = pooled.col[order], pooled.data[order]
        sizes = np.maximum(pooled.sum(axis=1), 1)
        return cell, shared / sizes, shared / (sizes + pooled.sum(axis=0)[cell] - shared)


def trials(rng: np.random.Generator, sample: Sample) -> list[Trial]:
    """Flood a sample as the mode does, with about the right diameter, and as the survey does."""
    image = CleanImage.of(sample.image, None, sample.spacing, 1, dark=False, mend_lines=False)
    labels = sample.labels.reshape(image.shape).astype(np.int32)
    shapes = Shapes.of(moments(labels, labels.max())[1:], image.steps, image.ndim == 3)
    widths = 1.15 * (shapes.size * image.steps[-image.ndim :].prod()) ** (1 / image.ndim)
    diameter = rng.uniform(10, 60)
    if widths.size:  # where sizes are mixed, an estimate may favour the small cells or the large
        diameter = survey.typical_width(
            widths / np.sqrt(shapes.elongation), widths ** (image.ndim - rng.uniform(0, 1))
        )
    unit, assumed = rng.choice(survey.trials(image))
    assumed *= rng.lognormal(0, 0.2)  # or else the classifiers would know a trial by its diameter
    found = []
    for level, guess, weight in (
        (full_size(image), diameter * rng.lognormal(-0.05, 0.3), sample.weight),
        (coarsened(full_size(image), unit), assumed, 0.4 * sample.weight * (diameter > 0.4 * assumed * unit)),
    ):
        basins = find_basins(level, guess)
        painted = basins.forest.labels.reshape(level.values.shape)
        for axis, factor in enumerate(level.factors):
            painted = painted.take(np.arange(image.shape[axis]) // factor, axis)
        overlaps = sparse.csr_array((np.ones(painted.size), (painted.ravel(), sample.labels.ravel())))
        found.append(Trial(basins, overlaps, weight))
    return found


def wall_table(rng: np.random.Generator, trial: Trial, *, guided: bool) -> Table:
    """Merge a trial's basins, and return a draw from the walls that were judged on the way.

    When `guided`, the truth does the judging. Otherwise the stored classifier does, and so meets its own
    mistakes.
    """
    tables, scale = [], trial.basins.units

    def classifier(graph: RegionGraph, rows: np.ndarray, region_of: np.ndarray) -> np.ndarray:
        features, walls = (
            describe_walls(graph, scale, measure_regions(graph, scale), rows),
            graph.walls[rows],
        )
        cell, purity, _ = trial.by_region(region_of)
        is_real = cell[walls["one"]] != cell[walls["other"]]
        smaller = np.where(
            graph.sums[walls["one"], 0] < graph.sums[walls["other"], 0], walls["one"], walls["other"]
        )
        # A mistake costs more between larger regions. A small region that straddles a wall teaches little.
        stake = np.minimum(features["small_width"], 1) ** 1.5 * purity[smaller] ** 3
        tables.append(features | {"target": is_real.astype(np.float32), "weight": stake})
        if guided:
            return np.where(
                is_real, 1, 0.4 * rng.random(len(rows)) ** 0.2 / (1 + np.exp(-features["height"]))
            )
        return WallClassifier(scale)(graph, rows, region_of)

    trial.basins.graph.walls["chance"] = np.nan
    merge_basins(trial.basins.graph, 0.5, scale, classifier)
    if not tables:
        return {}
    table = {name: np.concatenate([part[name] for part in tables]) for name in tables[0]}
    total = table["weight"].sum() + 1e-9
    share = np.minimum(table["weight"] * 350 / total, 1)
    drawn = rng.random(len(share)) < share
    table["weight"] = trial.weight * table["weight"] / np.maximum(share, 1e-9) / (total + 30) ** 0.8
    return {name: column[drawn].astype(np.float32) for name, column in table.items()}


def region_tables(trial: Trial) -> tuple[Table, Table]:
    """Return a trial's final regions, with targets for being a cell and for being space."""
    trial.basins.graph.walls["chance"] = np.nan
    units = trial.basins.units
    graph, region_of = merge_basins(trial.basins.graph, 0.5, units, WallClassifier(units))
    features = {
        name: column[1:].astype(np.float32) for name, column in describe_regions(graph, units).items()
    }
    cell, _, overlap = (column[1:] for column in trial.by_region(region_of))
    weight = np.full(len(cell), (10 + len(cell)) ** -0.5)
    is_cell = {"target": np.clip((overlap - 0.5) / 0.25, 0, 1) * (cell > 0), "weight": weight}
    is_space = {"target": 1.0 * (cell == 0), "weight": weight * trial.weight * features["width"].clip(0.5, 3)}
    return features | is_cell, features | is_space


def fit(samples: list[Sample]) -> None:
    """Fit the classifier of walls three times, on more and more of its own runs, and then the other two."""
    rng = np.random.default_rng(1)
    wrong_way = [
        sample._replace(image=-sample.image, weight=0) for sample in samples[::6]
    ]  # these hold no cells
    everything = [trial for sample in samples + wrong_way for trial in trials(rng, sample)]
    useful = [trial for trial in everything if trial.weight]
    tables: list[Table] = []
    for number, part in enumerate((useful[::5], useful[1::3], useful)):
        tables += filter(None, (wall_table(rng, trial, guided=number == 0) for trial in part))
        members, draws = (3, 8e6) if part is useful else (1, 1e6)
        save_classifier(
            "membranes", "wall", fit_classifier(tables, widths=(56, 24), members=members, draws=draws)
        )
    for name, some in zip(("cell", "space"), zip(*map(region_tables, everything), strict=True), strict=True):
        save_classifier("membranes", name, fit_classifier(some, widths=(32, 16), members=4, draws=1e6))


def real_samples(data: Path) -> Iterator[Sample]:
    """Yield altered boxes and sections from the first half along X of each labelled volume."""
    rng = np.random.default_rng(2)
    for name, (volumes, sections) in SETS.items():
        (path,) = (data / name / "images").iterdir()
        image, labels = (
            floodmorse.read_image(path),
            floodmorse.read_image(data / name / "labels" / path.name).data,
        )
        half = np.s_[..., : labels.shape[-1] // 2]
        light, labels = (
            skimage.exposure.rescale_intensity(image.data[half], out_range=(0.0, 1.0)),
            labels[half],
        )
        labels = skimage.segmentation.expand_labels(labels, 20)  # there, 0 stands for the walls
        spacing = np.array(list(image.spacing.values())) if image.spacing else np.ones(3)
        for number in range(volumes + sections):
            yield _altered(rng, light, labels, spacing, as_section=number >= volumes)


def _altered(
    rng: np.random.Generator, light: np.ndarray, labels: np.ndarray, spacing: np.ndarray, *, as_section: bool
) -> Sample:
    if as_section:  # with grain and faint walls, a section of a boundary map is much like a raw one
        z = rng.integers(len(light))
        light, labels, spacing, factors = light[z], labels[z], spacing[1:], rng.uniform(0.8, 3) * np.ones(2)
    else:
        factors = rng.uniform(0.6, 1.1) * np.array([rng.choice([1, 1, 0.5]), 1, 1])
    light = skimage.transform.rescale(light, factors, 1) ** log_uniform(rng, 0.7, 2)
    labels = skimage.measure.label(skimage.transform.resize(labels, light.shape, 0, anti_aliasing=False))
    if rng.random() < (0.7 if as_section else 0.4):
        light *= np.clip(0.85 + 0.15 * ground_texture(rng, light.shape, 6 * factors), 0.4, 1.2)
        light += rng.uniform(0, 0.2) * ground_texture(rng, light.shape, rng.uniform(0.5, 1.2) * factors)
        light = photograph(rng, light, log_uniform(rng, 0.02, 0.25))
    return Sample(light, labels, tuple(spacing / factors), weight=1 if as_section else 2)


def main() -> None:
    """Fit the classifiers."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    real, seeds = list(real_samples(parser.parse_args().data)), range(DRAWN_PLANES + DRAWN_VOLUMES)
    drawn = [draw_tissue(np.random.default_rng(seed), 2 if seed < DRAWN_PLANES else 3) for seed in seeds]
    drawn += [draw_fine_epithelium(np.random.default_rng([1, seed])) for seed in range(DRAWN_FINE)]
    fit(drawn + real)


if __name__ == "__main__":
    main()
