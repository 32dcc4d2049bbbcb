from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from floodmorse import compare, segment_nuclei

IMAGES = Path(__file__).parents[2] / "images"


def ellipses(diameter, across=4, aspect=1.3):
    """Return the labels of a square grid of ellipses, each turned its own way."""
    pitch = int(1.7 * diameter * aspect**0.5)
    y, x = np.mgrid[: across * pitch, : across * pitch]
    names = y // pitch * across + x // pitch + 1
    place = ((x % pitch - pitch / 2) + 1j * (y % pitch - pitch / 2)) * np.exp(1j * names)
    return names * (place.real**2 / aspect + place.imag**2 * aspect < diameter**2 / 4)


def photograph(brightness, noise=0.04):
    return np.random.default_rng(0).normal(ndimage.gaussian_filter(brightness * 1.0, 0.8), noise)


def test_score_on_the_labelled_sample():
    scores = compare(
        segment_nuclei(tifffile.imread(IMAGES / "nuclei.tif")), tifffile.imread(IMAGES / "nuclei_labels.tif")
    )
    assert scores.f1 > 0.85
    assert scores.mean_f1 > 0.65


def test_the_sample_volume():
    labels = segment_nuclei(tifffile.imread(IMAGES / "nuclei_3d.tif"), spacing=(0.29, 0.52, 0.52))
    assert 18 <= labels.max() <= 26


@pytest.mark.parametrize("diameter", [8, 20, 60, 150])
@pytest.mark.parametrize("noise", [0.02, 0.25])
def test_every_size_is_estimated_and_found(diameter, noise):
    truth = ellipses(diameter, across=3)
    result = segment_nuclei(photograph(truth > 0, noise), full_output=True)
    assert result.settings["diameter"] == pytest.approx(diameter, rel=0.25)
    assert compare(result.labels, truth).at(0.7).f1 == 1


def hardships():
    truth = ellipses(40)
    nuclei, rng = truth > 0, np.random.default_rng(1)
    y, x = np.indices(truth.shape) / len(truth)
    depth = ndimage.distance_transform_edt(nuclei)
    spots = ndimage.gaussian_filter(1.0 * (rng.random(truth.shape) < 0.002), 1) * 2 * np.pi
    return {
        "slope": nuclei + 4 * x,
        "patch of light": nuclei + 3 * np.exp(-8 * ((x - 0.5) ** 2 + (y - 0.5) ** 2)),
        "dim beside bright": nuclei * np.where(truth % 2, 1, 0.25),
        "one very bright": nuclei * np.where(truth == 6, 6, 1),
        "foci": nuclei + 4 * spots * (depth > 4),
        "nucleoli": nuclei & (depth < 11),
        "debris": nuclei + 3 * spots * (ndimage.distance_transform_edt(~nuclei) > 8),
    }


@pytest.mark.parametrize("name", hardships())
def test_hard_fields(name):
    assert compare(segment_nuclei(photograph(hardships()[name])), ellipses(40)).at(0.8).f1 == 1


def test_hot_pixels():
    truth = ellipses(20)
    image = photograph(truth > 0)
    image[3::37, 5::41] = 300
    assert compare(segment_nuclei(image), truth).at(0.8).f1 == 1


def test_long_nuclei_stay_whole():
    truth = ellipses(24, aspect=3)
    assert compare(segment_nuclei(photograph(truth > 0)), truth).at(0.7).f1 == 1


def test_touching_nuclei_are_split_unless_told_not_to():
    y, x = np.mgrid[:90, :120]
    distances = np.array([np.hypot(y - 45, x - centre) for centre in (35, 60, 85)])
    truth = (distances.argmin(axis=0) + 1) * (distances.min(axis=0) < 15)
    result = segment_nuclei(truth > 0, full_output=True)
    assert compare(result.labels, truth).at(0.9).f1 == 1
    assert np.sort(result.persistence)[1] == pytest.approx(15 - np.sqrt(15**2 - 12.5**2), abs=2)
    assert segment_nuclei(truth > 0, split=0).max() == 1


def test_balls_in_an_anisotropic_volume():
    z, y, x = np.mgrid[:64:4, :70, :100]
    centres = [(20, 20, 20), (38, 20, 22), (30, 48, 50), (30, 48, 69), (44, 18, 80)]
    distances = np.array([np.sqrt((z - k) ** 2 + (y - j) ** 2 + (x - i) ** 2) for k, j, i in centres])
    truth = (distances.argmin(axis=0) + 1) * (distances.min(axis=0) < 11)
    result = segment_nuclei(
        np.random.default_rng(0).normal(truth > 0, 0.3), spacing=(2, 0.5, 0.5), full_output=True
    )
    assert result.settings["diameter"] == pytest.approx(22, rel=0.25)
    assert compare(result.labels, truth).at(0.75).f1 == 1


def empty_fields():
    rng = np.random.default_rng(2)
    white, (y, x) = rng.normal(size=(300, 300)), np.mgrid[:300, :300] / 300
    return {
        "white": white,
        "smooth": ndimage.gaussian_filter(white, 1.5),
        "few photons": rng.poisson(0.3, white.shape),
        "slope": white + 30 * x,
        "patch of light": white + 40 * np.exp(-5 * ((x - 0.5) ** 2 + (y - 0.5) ** 2)),
        "hot pixels": white + 200 * (rng.random(white.shape) < 2e-4),
        "volume": rng.normal(size=(30, 60, 60)),
    }


@pytest.mark.parametrize("name", empty_fields())
@pytest.mark.parametrize("diameter", [None, 10])
def test_an_empty_field_has_no_nuclei(name, diameter):
    assert not segment_nuclei(empty_fields()[name], diameter=diameter).any()
