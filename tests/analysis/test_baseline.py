"""scikit-image's recipes must be set well enough to solve a textbook image, or comparing proves nothing."""

import numpy as np
import pytest

import floodmorse as fm
from floodmorse.analysis.baseline import membranes_baselines, nuclei_baselines


def balls(shape, spacing, centres, radius=10):
    """Return labelled balls, of which those that overlap are parted half-way."""
    places = np.indices(shape).T * spacing
    distances = np.array([np.linalg.norm(places - centre, axis=-1).T for centre in centres])
    return (distances.argmin(axis=0) + 1) * (distances.min(axis=0) < radius)


def noisy(values):
    return 100.0 * values + np.random.default_rng(0).normal(0, 5, values.shape)


PLANE = balls((60, 90), (1, 1), [(20, 20), (20, 37), (40, 70), (55, 30)])


@pytest.mark.parametrize(("objects", "sign"), [("bright", 1), ("dark", -1)])
def test_nuclei_that_touch_are_parted(objects, sign):
    first, *_ = nuclei_baselines(sign * noisy(PLANE > 0), None, None, {"diameter": 20, "objects": objects})
    assert fm.compare(first.run(), PLANE).at(0.8).f1 == 1


def test_nuclei_are_found_by_their_haematoxylin():
    eosin, haematoxylin = np.array([240, 130, 200], np.uint8), np.array([90, 70, 160], np.uint8)
    colours = np.where(PLANE[..., None], haematoxylin, eosin)
    first, *_ = nuclei_baselines(colours, None, (0.5, 0.5), {"diameter": 20, "objects": "stained"})
    assert fm.compare(first.run(), PLANE).f1 == 1 and "rgb2hed" in first.steps


@pytest.mark.parametrize(
    ("filters", "kept"),
    [
        ({}, 4),
        ({"clear_border": True}, 2),
        ({"clear_border": "xy"}, 3),
        ({"min_size": 2000}, 0),
        ({"max_size": 9}, 0),
    ],
)
def test_a_volume_gets_its_spacing_and_the_mode_s_filters(filters, kept):
    truth = balls((17, 50, 70), (3, 1, 1), [(15, 20, 20), (33, 20, 20), (3, 25, 50), (30, 46, 50)])
    first, *_ = nuclei_baselines(noisy(truth > 0), None, (3, 1, 1), {"diameter": 20} | filters)
    scores = fm.compare(first.run(), truth).at(0.6)
    assert (scores.matched, scores.extra) == (kept, 0)


@pytest.mark.parametrize(("boundaries", "sign"), [("bright", 1), ("dark", -1)])
def test_cells_are_found_within_a_mask(boundaries, sign):
    y, x = np.mgrid[:80, :100]
    truth, walls = (1 + y // 20 * 5 + x // 20) * (x < 60), (y % 20 == 0) | (x % 20 == 0)
    settings = {"diameter": 20, "boundaries": boundaries}
    first, *_ = membranes_baselines(sign * noisy(walls), x < 60, None, settings)
    assert fm.compare(first.run(), truth).at(0.8).f1 == 1
