import warnings
from itertools import pairwise
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from scipy import ndimage

from floodmorse import compare, segment_nuclei
from tests.modes.scenes import (
    balls,
    by_label,
    ellipses,
    errors,
    faulty_pixels,
    mosaic,
    photograph,
    within,
)

IMAGES = Path(__file__).parents[2] / "images"

may_be_doubtful = pytest.mark.filterwarnings("ignore:The result is doubtful")


def test_score_on_the_labelled_sample():
    scores = compare(
        segment_nuclei(tifffile.imread(IMAGES / "nuclei.tif")), tifffile.imread(IMAGES / "nuclei_labels.tif")
    )
    assert scores.f1 > 0.87
    assert scores.mean_f1 > 0.70


def test_the_sample_volume():
    labels = segment_nuclei(tifffile.imread(IMAGES / "nuclei_3d.tif"), spacing=(0.29, 0.52, 0.52))
    assert 18 <= labels.max() <= 28


@may_be_doubtful
@pytest.mark.parametrize("diameter", [8, 20, 60, 150])
@pytest.mark.parametrize("noise", [0.02, 0.25])
def test_every_size_is_estimated_and_found(diameter, noise):
    truth = ellipses(diameter, across=3)
    result = segment_nuclei(photograph(truth > 0, noise), full_output=True)
    assert result.settings["diameter"] == pytest.approx(diameter, rel=0.25)
    assert compare(result.labels, truth).at(0.7).f1 == 1


FIELDS = {
    "small": (ellipses(16, across=6), 16, None),
    "large": (ellipses(44), 44, None),
    "volume": (balls(20, (2, 3, 3), (2, 1, 1)), 20, (2, 1, 1)),
}
each_field = pytest.mark.parametrize(("truth", "diameter", "spacing"), FIELDS.values(), ids=FIELDS)


def hard_light(kind, truth, diameter, spacing):
    nuclei, rng = truth > 0, np.random.default_rng(1)
    *_, y, x = np.indices(truth.shape) / truth.shape[-1]
    depth = ndimage.distance_transform_edt(nuclei, spacing) / diameter
    dots = ndimage.gaussian_filter(1.0 * (rng.random(truth.shape) < 4 / diameter**truth.ndim), 0.9)
    dots *= (2.5 * 0.9) ** truth.ndim
    grain = ndimage.gaussian_filter(rng.normal(size=truth.shape), diameter / 20)
    return {
        "slope": nuclei + 4 * x,
        "patch of light": nuclei + 3 * np.exp(-8 * ((x - 0.5) ** 2 + (y - 0.5) ** 2)),
        "vignette": (nuclei + 2) * np.exp(-2 * ((x - 0.5) ** 2 + (y - 0.5) ** 2)),
        "brighter tile": nuclei + 0.7 * (x >= 1 / 2 + (truth.ndim == 3) / 6),
        "thirty-fold": by_label(truth, [1, 30, 3, 1, 10]),
        "saturated": np.minimum(by_label(truth, [1, 30]), 3),
        "texture": nuclei * np.exp(0.3 * grain / grain.std()),
        "foci": nuclei + 4 * dots * (depth > 0.1),
        "nucleoli": nuclei & (depth < 0.3),
        "rims": nuclei * np.where(depth < 0.14, 2, 0.6),
    }[kind]


@each_field
@pytest.mark.parametrize(
    "kind",
    [
        "slope",
        "patch of light",
        "vignette",
        "brighter tile",
        "thirty-fold",
        "saturated",
        "texture",
        "foci",
        "nucleoli",
        "rims",
    ],
)
def test_hard_fields(kind, truth, diameter, spacing):
    image = photograph(hard_light(kind, truth, diameter, spacing))
    if kind == "patch of light":  # it is bright, and no nucleus
        warnings.filterwarnings("ignore", "Something that is brighter")
    missed, extra = errors(segment_nuclei(image, spacing=spacing), truth, 0.6)
    assert missed == 0
    # The brightest part of a narrow patch or of a tile can pass for a nucleus.
    assert extra <= (kind in ("patch of light", "brighter tile"))


@each_field
def test_faulty_pixels_and_columns(truth, diameter, spacing):
    image = faulty_pixels(photograph(truth > 0), np.random.default_rng(0))
    image[..., diameter] += 40
    image[..., 3 * diameter - 5, :] = -1
    assert errors(segment_nuclei(image, spacing=spacing), truth, 0.7) == (0, 0)


@each_field
@pytest.mark.parametrize("value", [0, 50])
def test_padding_and_a_missing_tile(truth, diameter, spacing, value):
    margins = [(2, 0), (25, 3), (0, 70)][-truth.ndim :]
    image, tile = photograph(5 + (truth > 0)), (..., *[slice(int(1.85 * diameter), int(3.7 * diameter))] * 2)
    shown = np.ones(truth.shape, bool)
    image[tile], shown[tile] = value, False
    labels = segment_nuclei(np.pad(image, margins, constant_values=value), spacing=spacing)
    assert errors(labels, np.pad(truth * shown, margins)) == (0, 0)


def test_the_corners_of_a_turned_image_are_padding():
    truth = ellipses(20, across=6)
    image = ndimage.rotate(photograph(5 - (truth > 0)), 25, order=0)
    assert errors(segment_nuclei(image, objects="dark"), ndimage.rotate(truth, 25, order=0)) == (0, 0)


@each_field
def test_a_ground_of_zeros_is_not_padding(truth, diameter, spacing):
    assert errors(segment_nuclei(photograph(truth > 0) * (truth > 0), spacing=spacing), truth) == (0, 0)


def after_a_mishap(kind, image, truth):
    rng, (y, x) = np.random.default_rng(3), np.indices(image.shape)
    if kind == "JPEG":
        stored = iio.imwrite(
            "<bytes>", (12 + 70 * image).clip(0, 255).astype(np.uint8), extension=".jpg", quality=45
        )
        return iio.imread(stored)
    grain = ndimage.gaussian_filter(rng.normal(size=image.shape), 2)
    away = ndimage.distance_transform_edt(truth == 0)
    return {
        "mottled ground": image + 0.1 * grain / grain.std(),
        "rows of different offsets": image + rng.normal(0, 0.2, (len(image), 1)),
        "waves": image + 0.2 * np.sin((x + 2 * y) / 4),
        "dust": image + 6 * ndimage.gaussian_filter(1.0 * ((rng.random(x.shape) < 0.003) & (away > 4)), 0.9),
        "cytoplasm": image
        + 0.35 * ndimage.gaussian_filter(1.0 * (away < 9 + 2 * np.sin(x / 9 + y / 7)), 1.5),
        "scale bar": np.where((y > len(y) - 9) & (y < len(y) - 3) & (x > 20) & (x < 90), 2, image),
    }[kind]


@pytest.mark.parametrize(
    "kind", ["JPEG", "mottled ground", "rows of different offsets", "waves", "dust", "cytoplasm", "scale bar"]
)
def test_a_sparse_field_after_a_mishap(kind):
    truth = balls(20, (7, 7))
    truth *= truth % 3 == 0
    assert errors(segment_nuclei(after_a_mishap(kind, photograph(truth > 0), truth)), truth, 0.6) == (0, 0)


def test_debris_is_no_nucleus():
    truth = ellipses(40)
    specks = (np.random.default_rng(1).random(truth.shape) < 0.002) & (
        ndimage.distance_transform_edt(truth == 0) > 8
    )
    image = photograph((truth > 0) + 20 * ndimage.gaussian_filter(1.0 * specks, 1))
    missed, extra = errors(segment_nuclei(image), truth, 0.8)
    assert missed == 0
    assert extra < specks.sum() / 40  # two that touch can pass for a small nucleus


@may_be_doubtful
@pytest.mark.parametrize(("small", "counts"), [(10, (9, 3)), (15, (9, 1))])
def test_nuclei_that_differ_five_fold_in_size(small, counts):
    large, little = balls(5 * small, (2, 3)), balls(small, counts)
    truth = np.pad(large, ((0, 0), (0, little.shape[1])))
    truth[: len(little), large.shape[1] :] = (little + 6) * (little > 0)
    assert errors(segment_nuclei(photograph(truth > 0)), truth) == (0, 0)


@pytest.mark.parametrize(("pitch", "counts"), [(14, (9, 9)), (40, (6, 6)), (18, (3, 4, 4))])
def test_a_confluent_field(pitch, counts):
    cells, to_centre, to_wall = mosaic(pitch, counts, shake=0.08)
    truth = cells * ((to_centre < 0.56 * pitch) & (to_wall > 0.8))
    assert errors(segment_nuclei(photograph(truth > 0)), truth) == (0, 0)


@pytest.mark.parametrize("side", [34, 600])
def test_one_nucleus_in_a_tight_crop_or_a_wide_field(side):
    truth = np.hypot(*(np.indices((side, side)) - side / 2)) < 12
    assert errors(segment_nuclei(photograph(truth)), truth, 0.8) == (0, 0)


@may_be_doubtful
def test_sensitivity_adds_dimmer_nuclei_and_keeps_the_others():
    truth = balls(20, (6, 6))
    brightness = np.geomspace(0.01, 1, 37)
    image = photograph(by_label(truth, brightness), 0.1)
    found = [
        np.unique(within(truth, segment_nuclei(image, sensitivity=value, diameter=20) > 0))[1:]
        for value in (0, 0.25, 0.5, 0.75, 1)
    ]
    assert all(set(fewer) <= set(more) for fewer, more in pairwise(found))
    assert found[0].min() > found[1].min() > found[2].min()
    assert set(range(28, 37)) <= set(found[0])
    assert brightness[found[2].min()] < 0.1  # the default reaches below the noise of a pixel


@pytest.mark.filterwarnings("ignore:The result is doubtful|Much clear signal|Something that is brighter")
def test_sensitivity_adds_pale_nuclei_to_a_section():
    section = iio.imread(IMAGES / "stained.png")
    counts = [segment_nuclei(section, objects="stained", sensitivity=one).max() for one in (0.3, 0.5, 0.7)]
    assert 1.2 * counts[0] < counts[1] < counts[2] and counts[2] > 1.3 * counts[0] and counts[1] > 105


def test_pairs_with_a_waist_and_no_seam_are_parted():
    turns = np.exp(1j * np.arange(12))
    middles = 40 + 40j + 70 * (np.arange(12) % 4 + 1j * (np.arange(12) // 4))
    y, x = np.mgrid[:220, :290]
    distances = np.abs((x + 1j * y)[..., None] - np.append(middles + 12 * turns, middles - 12 * turns))
    truth = (distances.argmin(axis=-1) + 1) * (distances.min(axis=-1) < 14)
    assert errors(segment_nuclei(truth > 0), truth, 0.8) == (0, 0)


def test_a_given_diameter_chooses_between_spots_and_what_holds_them():
    bodies, spots = balls(90, (2, 2)), balls(9, (21, 21))[:324, :324]
    spots = within(spots, ndimage.binary_erosion(bodies, iterations=9)) * (spots % 2)
    image = photograph(1.0 * (bodies > 0) + 2 * (spots > 0))
    assert errors(segment_nuclei(image, diameter=90), bodies) == (0, 0)
    assert compare(segment_nuclei(image, diameter=9), spots).f1 > 0.95


def section(truth, nuclear, counter):
    """Return a colour image by the law of Beer and Lambert, with round patches of the counterstain."""
    patches = np.roll(truth > 0, (17, 18), (0, 1))
    amounts = photograph(truth > 0, 0.05), photograph(0.3 + 0.9 * patches, 0.05, seed=1)
    absorbance = (
        amounts[0][..., None] * np.take(nuclear, truth, 0, mode="wrap") + amounts[1][..., None] * counter
    )
    return (245 * np.exp(-1.3 * absorbance)).clip(0, 255).astype(np.uint8)


HAEMATOXYLIN, EOSIN, DAB, AZURE = [0.65, 0.7, 0.29], [0.07, 0.99, 0.11], [0.4, 0.6, 0.8], [0.6, 0.75, 0.1]


@pytest.mark.parametrize(
    ("nuclear", "counter"),
    [([HAEMATOXYLIN], EOSIN), ([HAEMATOXYLIN, DAB], [0.0, 0.0, 0.0]), ([AZURE], [0.1, 0.5, 0.25])],
    ids=["H&E", "H-DAB", "Giemsa"],
)
def test_stained_sections(nuclear, counter):
    truth = balls(20, (5, 5))
    image = section(truth, nuclear, counter)
    result = segment_nuclei(image, objects="stained", full_output=True)
    assert errors(result.labels, truth, 0.7) == (0, 0)
    np.testing.assert_array_equal(segment_nuclei(image, **result.settings), result.labels)
    np.testing.assert_array_equal(segment_nuclei(image / 255, objects="stained"), result.labels)
    padded = segment_nuclei(np.pad(image, ((40, 0), (0, 40), (0, 0))), objects="stained")
    assert errors(padded[40:, :-40], truth) == (0, 0)


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((9, 9), {"objects": "stained"}, "objects='dark'"),
        ((9, 9), {"stain_weights": (1, 0, 0)}, "only with"),
        ((9, 9, 3), {"objects": "stained", "stain_weights": (1, 0)}, "three numbers"),
        ((9, 9), {"sensitivity": 1.5}, "sensitivity must be from 0 to 1"),
    ],
)
def test_bad_arguments(shape, options, message):
    with pytest.raises(ValueError, match=message):
        segment_nuclei(np.ones(shape), **options)


@pytest.mark.parametrize(("objects", "other", "sign"), [("bright", "dark", -1), ("dark", "bright", 1)])
def test_the_wrong_polarity_gets_a_warning(objects, other, sign):
    with pytest.warns(UserWarning, match=f"objects='{other}'") as caught:
        result = segment_nuclei(photograph(sign * (ellipses(24) > 0)), objects=objects, full_output=True)
    assert result.warnings == (str(caught[0].message),)


def test_clear_signal_without_a_label_gets_a_warning():
    truth = np.pad(ellipses(20, across=2), ((0, 0), (0, 400)))
    light = 1.0 * (truth > 0)
    light[8:28, 90:] = light[48:68, 90:] = 3  # two bars
    with pytest.warns(UserWarning, match="Much clear signal"):
        segment_nuclei(photograph(light))


@pytest.mark.parametrize("diameter", [14, 36])
def test_one_bright_object_that_is_no_nucleus_is_not_dropped_in_silence(diameter):
    truth = np.pad(ellipses(diameter, across=6), ((0, 3 * diameter), (0, 0)))
    light = 1.0 * (truth > 0)
    assert not segment_nuclei(photograph(light), full_output=True).warnings
    light[-2 * diameter : -2 * diameter + diameter // 3, diameter:-diameter] = 3  # a fibre
    with pytest.warns(UserWarning, match="Something that is brighter and larger"):
        assert errors(segment_nuclei(photograph(light)), truth)[0] == 0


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
        "clipped": np.maximum(white - 1.5, 0),
        "slope": white + 30 * x,
        "patch of light": white + 40 * np.exp(-5 * ((x - 0.5) ** 2 + (y - 0.5) ** 2)),
        "hot pixels": white + 200 * (rng.random(white.shape) < 2e-4),
        "volume": rng.normal(size=(30, 60, 60)),
    }


@pytest.mark.parametrize("name", empty_fields())
@pytest.mark.parametrize("diameter", [None, 10])
def test_an_empty_field_has_no_nuclei(name, diameter):
    with pytest.warns(UserWarning, match="No nuclei were found"):
        assert not segment_nuclei(empty_fields()[name], diameter=diameter).any()
