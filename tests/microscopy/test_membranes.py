import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial import KDTree

from floodmorse import compare, segment_membranes


def tissue(diameter, across=6, steps=(1, 1)):
    """Return the walls and the labels of Voronoi cells around a shaken grid."""
    ndim, rng = len(steps), np.random.default_rng(0)
    centres = np.indices((across,) * ndim).reshape(ndim, -1).T
    centres = diameter * (centres + rng.uniform(0.25, 0.75, centres.shape))
    points = np.moveaxis(np.indices([across * diameter // step for step in steps]), 0, -1) * steps
    distances, nearest = KDTree(centres).query(points, 2)
    apart = np.linalg.norm(centres[nearest[..., 0]] - centres[nearest[..., 1]], axis=-1)
    to_wall = np.diff(distances**2)[..., 0] / (2 * apart)
    return np.exp(-0.5 * (to_wall / 1.2) ** 2), nearest[..., 0] + 1


def noisy(image, deviation):
    return np.random.default_rng(1).normal(image, deviation)


@pytest.mark.parametrize(("diameter", "noise"), [(12, 0), (12, 0.1), (30, 0.02), (30, 0.3), (90, 0.2)])
def test_every_size_is_estimated_and_found(diameter, noise):
    walls, truth = tissue(diameter)
    result = segment_membranes(noisy(walls, noise), full_output=True)
    assert result.settings["diameter"] == pytest.approx(1.13 * diameter, rel=0.15)
    assert compare(result.labels, truth).at(0.75).f1 == 1
    assert result.labels.all()


def test_uneven_lighting():
    walls, truth = tissue(30)
    light = np.linspace(0.3, 1, walls.shape[1])
    assert compare(segment_membranes(noisy(walls + 2, 0.05) * light), truth).f1 == 1


def test_dark_walls_around_granular_cells():
    walls, truth = tissue(50)
    grain = ndimage.gaussian_filter(noisy(0 * walls, 1), 1.5)
    image = 1 - np.maximum(walls, 0.25 + 0.12 * grain / grain.std())
    assert compare(segment_membranes(image, boundaries="dark"), truth).rand > 0.93


def test_a_wall_with_a_gap_still_stands():
    walls, truth = tissue(40)
    walls[57:63, 30:50] = walls[137:143, 150:170] = 0
    assert compare(segment_membranes(noisy(walls, 0.03)), truth).f1 == 1


def test_a_boolean_map():
    walls, truth = tissue(25)
    assert compare(segment_membranes(walls > 0.5), truth).at(0.8).f1 == 1


def test_an_anisotropic_volume():
    walls, truth = tissue(24, across=3, steps=(2, 1, 1))
    assert compare(segment_membranes(noisy(walls, 0.2), spacing=(1, 0.5, 0.5)), truth).at(0.75).f1 == 1


def test_white_noise_has_no_walls():
    assert segment_membranes(noisy(np.zeros((200, 200)), 1)).max() == 1
