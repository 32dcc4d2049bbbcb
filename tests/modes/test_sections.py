"""Stained sections: what is a nucleus by its colour, and how much of each stain it has."""

import imageio.v3 as iio
import numpy as np
import pytest

import floodmorse as fm
from tests.modes.scenes import balls, errors, mosaic, photograph
from tests.oracles.cases import ROOT

pytestmark = pytest.mark.filterwarnings("ignore:The result is doubtful")
has_other_signal = pytest.mark.filterwarnings("ignore:Much clear signal|Something that is brighter")


def test_compressed_glass_has_no_nuclei_but_pale_ones_on_it_are_found():
    truth = np.pad(balls(24, (3, 3)), [(0, 250), (0, 250)])
    light = 240 * np.exp(-0.12 * photograph(truth > 0, 0)[..., None] * [1, 1.2, 0.5])
    pixels = np.random.default_rng(0).normal(light, 2.5).astype(np.uint8)
    slide = iio.imread(iio.imwrite("<bytes>", pixels, extension=".jpg", quality=75))
    labels = fm.segment_nuclei(slide, objects="stained", diameter=24, stain_weights=(1, 0, 0))
    assert errors(labels, truth) == (0, 0)


BLUE, PINK, BROWN, RED = (0.6, 0.72, 0.3), (0.1, 0.97, 0.15), (0.27, 0.57, 0.78), (0.15, 0.8, 0.5)


def stained(*dyes):
    density = sum(photograph(amount, 0)[..., None] * colour for amount, colour in dyes)
    return np.random.default_rng(0).normal(245 * 10**-density, 2).clip(0, 255).astype(np.uint8)


def tissue_around(things):
    return (
        0.3 * (things == 0) * (1 + 3 * photograph(np.random.default_rng(1).normal(size=things.shape), 0, 4))
    )


@pytest.mark.parametrize("width", [14, 26])
def test_red_blood_cells_are_not_nuclei(width):
    things = balls(width, (6, 6))
    truth, blood = things * (things % 3 > 0), (things > 0) & (things % 3 == 0)
    slide = stained((0.6 * (truth > 0) + 0.03, BLUE), (tissue_around(things), PINK), (0.6 * blood, RED))
    labels = fm.segment_nuclei(slide, objects="stained")
    assert errors(labels, truth)[0] == 0 and (labels[blood] > 0).mean() < 0.01


@pytest.mark.parametrize("width", [12, 22])
def test_brown_cytoplasm_is_no_nucleus(width):
    cells, to_centre, _ = mosaic(3 * width, (4, 4), shake=0.1)
    truth, brown = cells * (to_centre < width / 2), (cells % 2 == 0) & (to_centre < width)
    slide = stained((0.5 * (truth > 0) + 0.03, BLUE), (0.6 * brown * (truth == 0), BROWN))
    assert errors(fm.segment_nuclei(slide, objects="stained"), truth) == (0, 0)


@pytest.mark.parametrize("ink", [(0.85, 0.2, 0.6), (0.6, 0.6, 0.6)])
@has_other_signal
def test_ink_on_the_glass_gets_no_label(ink):
    truth = np.pad(balls(18, (6, 4)), [(0, 0), (0, 120)])
    y, x = np.indices(truth.shape)
    section, stroke = x < 128, np.abs(x - 190 - y / 9) < 16
    slide = stained((0.6 * (truth > 0), BLUE), (tissue_around(truth) * section, PINK), (stroke, ink))
    assert errors(fm.segment_nuclei(slide, objects="stained"), truth) == (0, 0)


@has_other_signal
def test_glass_beside_a_real_section_changes_little():
    section = iio.imread(ROOT / "images" / "stained.png")[..., :3]
    glass = np.random.default_rng(0).normal(243, 2, (len(section), 3 * section.shape[1], 3)).astype(np.uint8)
    alone = fm.segment_nuclei(section, objects="stained")
    beside = fm.segment_nuclei(np.hstack([section, glass]), objects="stained")
    assert fm.compare(beside, np.pad(alone, [(0, 0), (0, glass.shape[1])])).f1 > 0.85


@pytest.mark.parametrize("chunks", [{}, {"chunks": 96}])
def test_the_amount_of_each_stain_tells_the_positive_nuclei(tmp_path, chunks):
    truth = balls(20, (4, 4))
    slide = stained((0.5 * (truth > 0), (0.65, 0.7, 0.29)), (0.4 * (truth > 10), BROWN))
    iio.imwrite(tmp_path / "a.png", slide)
    settings = {
        "mode": "nuclei",
        "objects": "stained",
        "measure": ["haematoxylin,DAB"],
        "table": tmp_path / "a.csv",
    }
    table = fm.segment_files(tmp_path / "a.png", tmp_path / "a.zarr", **settings, **chunks)
    is_positive = truth[table["centroid_y"].astype(int), table["centroid_x"].astype(int)] > 10
    assert (len(is_positive), is_positive.sum()) == (16, 6)
    np.testing.assert_allclose(table["mean_intensity_dab"], 0.4 * is_positive, atol=0.07)
    np.testing.assert_allclose(table["mean_intensity_haematoxylin"], 0.5, atol=0.07)
