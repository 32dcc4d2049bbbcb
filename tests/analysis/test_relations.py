from collections import Counter

import numpy as np
import pytest
from skimage.measure import marching_cubes, mesh_surface_area

import floodmorse as fm


@pytest.mark.parametrize("shape", [(9, 11), (3, 5, 6)])
def test_parents_children_and_neighbours_against_counting_by_hand(shape):
    rng = np.random.default_rng(0)
    parents, children, nuclei = (
        rng.integers(0, 12, shape) * -5,
        rng.integers(0, 9, shape) * 3,
        rng.random(shape) < 0.5,
    )
    table = fm.measure(parents, children={"foci": children}, nuclei=nuclei, properties=["neighbours"])
    own = fm.measure(children, parents=parents)
    for label, parent in zip(own["label"], own["parent"], strict=True):
        shares = Counter(parents[children == label].tolist())
        assert shares[parent] == max(shares.values())
    assert table["n_foci"].tolist() == [np.sum(own["parent"] == label) for label in table["label"]]
    assert np.array_equal(table["n_foci"], table["nucleus_n_foci"] + table["cytoplasm_n_foci"])
    pixels = np.argwhere(parents)
    touching = {(parents[*a], parents[*b]) for a in pixels for b in pixels if abs(a - b).sum() == 1}
    assert table["neighbours"].tolist() == [
        sum(a == label != b for a, b in touching) for label in table["label"]
    ]


def test_no_children_and_no_parents():
    table = fm.measure([[1, 2]], children={"foci": [[0, 0]]}, parents=[[0, 0]])
    assert table["n_foci"].tolist() == table["parent"].tolist() == [0, 0]
    assert not fm.measure([[0, 0]], children={"foci": [[1, 0]]}, parents=[[1, 1]])["n_foci"].size
    with pytest.raises(ValueError, match="children must name its labels"):
        fm.measure([[1]], children=np.ones((1, 1)))


def test_the_background_is_that_around_each_region():
    y, x = np.indices((40, 80))
    labels = (1 + x // 40) * (np.hypot(y - 20, x % 40 - 20) < 6)
    glow = np.hypot(y - 20, x % 40 - 20) < 8
    table = fm.measure(labels, {"a": 10 + 30 * (x >= 40) + 99 * glow}, properties=["background"])
    assert table["background_intensity_a"].tolist() == [10, 40]
    assert np.isnan(fm.measure([[1]], [[5]], properties=["background"])["background_intensity"]).all()


def test_surface_area_and_sphericity():
    z, y, x = np.mgrid[-7:8, -14:15, -14:15]
    ball, rod = np.sqrt(4 * z**2 + y**2 + x**2) < 12, (z == 7) & (y == 14)
    table = fm.measure(ball + 2 * rod, spacing=(2, 1, 1), properties=["surface_area", "sphericity"])
    assert table["surface_area"][0] == pytest.approx(mesh_surface_area(*marching_cubes(ball, 0.5)[:2]))
    assert table["physical_surface_area"][0] == pytest.approx(4 * np.pi * 144, rel=0.2)
    assert table["sphericity"][0] > 0.83 > 0.65 > table["sphericity"][1]
    with pytest.raises(ValueError, match="only in a volume"):
        fm.measure([[1]], properties=["sphericity"])
