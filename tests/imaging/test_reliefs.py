import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage as ndi

import floodmorse as fm
from floodmorse.imaging.reliefs import make_relief


@pytest.mark.parametrize("dtype", ["?", "u1", "i1", "f4"])
def test_inverting_never_wraps(dtype):
    low, high = (-128, 127) if dtype == "i1" else (0, 1)
    relief, _ = make_relief(np.array([[low, high]], dtype), "inverted")
    assert relief[0, 0] > relief[0, 1]


def test_smoothing_is_in_pixels_along_x():
    volume = np.random.default_rng(0).integers(255, size=(6, 9, 9)).astype(np.uint8)
    relief, _ = make_relief(volume, "intensity", smooth=2, spacing=(2, 0.5, 0.5))
    assert_allclose(relief, ndi.gaussian_filter(volume.astype(float), (0.5, 2, 2)), rtol=1e-5)


def test_the_gradient_of_a_ramp_is_its_slope():
    y, x = np.indices((7, 7))
    assert_allclose(make_relief(8 * y + 3 * x, "gradient", spacing=(2, 1))[0][1:-1, 1:-1], 5)


@pytest.mark.parametrize("kind", ["intensity", "gradient"])
def test_filters_do_not_spread_nan(kind):
    image = np.ones((9, 9))
    image[4, 4] = np.nan
    with pytest.warns(UserWarning, match="NaN"):
        relief, mask = make_relief(image, kind, smooth=1)
    assert_array_equal(mask, np.isfinite(image))
    assert np.ptp(relief[mask]) < 1e-12


def test_distance_splits_touching_discs_and_masks_the_ground():
    y, x = np.indices((40, 60))
    discs = (np.hypot(y - 20, x - 20) < 12) | (np.hypot(y - 20, x - 40) < 12)
    for image in (
        discs,
        1 + 1e-15 * discs,
        1e308 * (2 * discs - 1),
        50 + 100 * discs + np.random.default_rng(0).normal(size=y.shape),
    ):
        relief, mask = make_relief(image, "distance")
        assert_array_equal(mask, discs)
        assert fm.segment(relief, mask=mask, persistence=1, min_size=9)[20, [20, 40]].tolist() in (
            [1, 2],
            [2, 1],
        )
