"""Cells with two nuclei or none, and stains that are faint or show in the wrong channel."""

import numpy as np
import pytest
import tifffile

import floodmorse as fm
from tests.modes.scenes import balls, errors, mosaic, photograph

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

GRIDS = [(44, (4, 4), None), (70, (3, 3), None), (44, (1, 3, 3), (2, 1, 1))]


def sheet(pitch, counts, steps, twice=(), never=()):
    """Return walls, nuclei and cells. Some cells have a nucleus on each side of their middle, some none."""
    cells, to_centre, to_wall = mosaic(pitch, counts, steps, 0.1)
    discs, shift = cells * (to_centre < pitch / 7), pitch // 5
    pairs = np.isin(discs, twice)
    nuclei = (
        (discs > 0) & ~np.isin(discs, [*twice, *never])
        | np.roll(pairs, shift, -1)
        | np.roll(pairs, -shift, -1)
    )
    return np.exp(-0.5 * (to_wall / 1.2) ** 2), nuclei, cells


def cells_of(stain, nuclei, **settings):
    return fm.segment_cells(
        photograph(stain, 0.03), nuclei=photograph(nuclei, 0.03, seed=1), full_output=True, **settings
    )


def counts_by_truth(found, cells):
    return [
        found.columns["n_nuclei"][np.bincount(found.labels[cells == one]).argmax() - 1]
        for one in np.unique(cells[cells > 0])
    ]


@pytest.mark.parametrize(("pitch", "counts", "steps"), GRIDS)
def test_two_nuclei_within_one_wall_are_one_cell_and_are_counted(pitch, counts, steps):
    walls, nuclei, cells = sheet(pitch, counts, steps, twice=[5, 7])
    found = cells_of(walls, nuclei, spacing=steps)
    assert errors(found.labels, cells, 0.8) == (0, 0)
    assert counts_by_truth(found, cells) == [1 + (one in (5, 7)) for one in np.unique(cells)]


def test_each_marker_keeps_a_cell_of_its_own():
    walls, nuclei, cells = sheet(44, (4, 4), None, twice=[6])
    assert fm.segment_cells(photograph(walls), markers=nuclei).max() == cells.max() + 1


@pytest.mark.parametrize(("pitch", "counts", "steps"), GRIDS)
def test_a_walled_cell_with_no_nucleus_is_labelled_on_request(pitch, counts, steps):
    walls, nuclei, cells = sheet(pitch, counts, steps, never=[5])
    assert errors(cells_of(walls, nuclei, spacing=steps).labels, cells, 0.7) == (1, 0)
    found = cells_of(walls, nuclei, spacing=steps, without_nuclei=True)
    assert errors(found.labels, cells, 0.7) == (0, 0)
    assert counts_by_truth(found, cells) == [one != 5 for one in np.unique(cells)]


@pytest.mark.parametrize(("pitch", "counts", "steps"), GRIDS)
def test_a_body_with_no_nucleus_does_not_go_to_those_that_it_touches(pitch, counts, steps):
    nearest, to_centre, _ = mosaic(pitch, counts, steps, 0)
    cells, nuclei = nearest * (to_centre < 0.5 * pitch), (to_centre < pitch / 6) & (nearest != 1)
    found = cells_of(cells > 0, nuclei, spacing=steps)
    assert (found.labels[cells == 1] > 0).mean() < 0.1 and errors(found.labels, cells) == (1, 0)
    found = cells_of(cells > 0, nuclei, spacing=steps, without_nuclei=True)
    assert errors(found.labels, cells, 0.7) == (0, 0) and found.columns["n_nuclei"].min() == 0
    assert found.settings["without_nuclei"]


def test_a_cell_with_no_marker_gets_a_number_after_theirs():
    walls, nuclei, cells = sheet(44, (4, 4), None, never=[6])
    labels = fm.segment_cells(photograph(walls), markers=10 * cells * nuclei, without_nuclei=True)
    assert np.median(labels[cells == 6]) == 161 and np.median(labels[cells == 7]) == 70


@pytest.mark.parametrize(("width", "photons"), [(36, 3), (70, 1.5)])
def test_a_cytoplasm_of_few_photons_is_outlined(width, photons):
    nearest, to_centre, _ = mosaic(int(1.6 * width), (3, 3), shake=0.1)
    cells = nearest * (to_centre < width / 2)
    counted = np.random.default_rng(1).poisson(0.03 + photons * (cells > 0))
    assert errors(fm.segment_cells(counted, nuclei=photograph(to_centre < width / 5)), cells, 0.7) == (0, 0)


@pytest.mark.parametrize(("into_walls", "into_nuclei"), [(0.5, 0), (0, 0.25)])
def test_bleed_through_does_no_harm(into_walls, into_nuclei):
    walls, nuclei, cells = sheet(50, (4, 4), None)
    found = cells_of(walls + into_walls * nuclei, nuclei + into_nuclei * walls)
    assert errors(found.labels, cells, 0.8) == (0, 0)


def test_one_channel_may_be_named_as_both(tmp_path):
    bodies, heads = balls(50, (2, 3)), mosaic(90, (2, 3), shake=0.1)[1] < 9
    tifffile.imwrite(tmp_path / "a.tif", photograph(0.1 * (bodies > 0) + heads, 0.01).astype(np.float32))
    settings = {"nuclei": 0, "channel": 0, "stain": "cytoplasm", "diameter": 18}
    table = fm.segment_files(
        tmp_path / "a.tif", tmp_path / "labels.tif", mode="cells", table=tmp_path / "a.csv", **settings
    )
    assert errors(tifffile.imread(tmp_path / "labels.tif"), bodies, 0.8) == (0, 0)
    assert table["n_nuclei"].tolist() == [1] * 6
