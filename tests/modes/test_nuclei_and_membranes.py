"""What the two modes promise alike."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage
from skimage.measure import label
from skimage.segmentation import expand_labels, find_boundaries

from floodmorse import compare, segment_membranes, segment_nuclei
from tests.modes.scenes import balls, errors, photograph, spoil_corner, tissue, within

# Many inputs here are meant to be hopeless. Each mode's own tests hold its warnings.
pytestmark = pytest.mark.filterwarnings(
    "ignore:No (nuclei|walls) were found|The result is doubtful|The (objects|walls) look|Much clear signal"
    "|Something that is brighter"
)

NUCLEI = tifffile.imread(Path(__file__).parents[2] / "images" / "nuclei.tif")[:200, :240].astype(np.int32)
_CENTRES = np.random.default_rng(0).random(NUCLEI.shape) < 0.001
_RIDGES = photograph(find_boundaries(expand_labels(label(_CENTRES), 300)), 0, 1.5)
WALLS = np.random.default_rng(1).poisson(20 + 3 * ndimage.distance_transform_edt(~_CENTRES) + 60 * _RIDGES)

each_mode = pytest.mark.parametrize("mode", [segment_nuclei, segment_membranes])
each_case = pytest.mark.parametrize(
    ("mode", "image"), [(segment_nuclei, NUCLEI), (segment_membranes, WALLS)], ids=["nuclei", "membranes"]
)


@each_case
def test_labels_are_whole_regions_numbered_from_one(mode, image):
    result = mode(image, full_output=True)
    count = result.labels.max()
    assert result.labels.dtype == np.int32
    assert count > 10
    assert np.unique(result.labels[result.labels > 0]).tolist() == list(range(1, count + 1))
    assert label(result.labels, connectivity=1).max() == count
    assert result.persistence.shape == (count,)
    assert (result.persistence >= 0).all()
    assert np.median(result.persistence) > 0
    assert f"{count} regions" in repr(result)


def test_cells_are_unions_of_the_hierarchy_s_basins():
    result = segment_membranes(WALLS, full_output=True)
    basins = result.hierarchy.cut()
    pairs = np.unique([basins[basins > 0], result.labels[basins > 0]], axis=1)
    assert pairs.shape[1] == result.hierarchy.n_basins


@each_case
@pytest.mark.parametrize(
    "options",
    [{}, {"diameter": np.int64(27), "split": 0.6, "clear_border": True, "spacing": {"Y": 0.3, "X": 0.2}}],
)
def test_settings_repeat_the_run(mode, image, options):
    result = mode(image, full_output=True, **options)
    again = mode(image, full_output=True, **json.loads(json.dumps(result.settings)))
    np.testing.assert_array_equal(again.labels, result.labels)
    assert again.settings == result.settings


@each_case
def test_units_polarity_layout_and_threads_change_nothing(mode, image):
    labels, before = mode(image, workers=1), image.copy()
    for same in (
        image * 3.7 - 500,
        image * 1e-30,
        image * 1e300,
        image.astype(">u2"),
        np.asfortranarray(image),
    ):
        np.testing.assert_array_equal(mode(same), labels)
    dark = {"objects" if mode is segment_nuclei else "boundaries": "dark"}
    np.testing.assert_array_equal(mode(1000 - image, **dark), labels)
    np.testing.assert_array_equal(mode(image, spacing=(0.3, 0.3), workers=3), labels)
    np.testing.assert_array_equal(image, before)


@each_case
@pytest.mark.parametrize("axis", range(3))
def test_a_volume_of_one_slice_is_a_plane(mode, image, axis):
    assert compare(mode(np.expand_dims(image, axis)).squeeze(), mode(image)).agreement > 0.999


@each_case
def test_split_sets_the_number_of_regions(mode, image):
    counts = [mode(image, split=split).max() for split in (0, 0.2, 0.5, 0.8, 1)]
    assert counts == sorted(counts)
    assert counts[0] < counts[2] < counts[4]


@each_case
def test_clear_border_drops_only_what_touches_it(mode, image):
    labels = mode(image)
    outer = np.isin(labels, np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]]))
    cleared = mode(image, clear_border=True)
    assert 0 < cleared.max() < labels.max()
    assert compare(cleared, labels * ~outer).agreement == 1


@each_case
def test_settings_of_the_first_release_still_run(mode, image):
    stored = {
        "diameter": 24.5 if mode is segment_nuclei else 37.2,
        "split": 0.5,
        "clear_border": False,
        "spacing": None,
    }
    stored["objects" if mode is segment_nuclei else "boundaries"] = "bright"
    result = mode(image, **stored, full_output=True)
    assert result.settings.items() >= stored.items()
    assert compare(result.labels, mode(image)).f1 > 0.75


@each_case
def test_the_size_filters_drop_only_what_they_name(mode, image):
    labels = mode(image)
    sizes = np.bincount(labels.ravel())
    least, most = np.percentile(sizes[1:], [25, 75]).astype(int)
    kept = labels * ((sizes >= least) & (sizes <= most))[labels]
    assert compare(mode(image, min_size=least, max_size=most), kept).agreement == 1


@each_mode
def test_clear_border_xy_spares_a_thin_stack(mode):
    plane = balls(20, (4, 4))[20:] > 0 if mode is segment_nuclei else tissue(24)[0]
    stack = photograph(np.stack([plane] * 4))
    assert (
        mode(stack, clear_border="xy", spacing=(3, 1, 1)).max() == mode(stack[0], clear_border=True).max() > 8
    )
    assert not mode(stack, clear_border=True, spacing=(3, 1, 1)).any()


@each_case
def test_clear_border_also_drops_what_padding_cuts(mode, image):
    padded = mode(np.pad(image + 100, 30), clear_border=True)
    assert compare(padded[30:-30, 30:-30], mode(image, clear_border=True)).f1 > 0.9


def scene(mode, seed):
    if mode is segment_nuclei:
        return photograph(balls(14 + 2 * seed, (9, 9), seed=seed) > 0, 0.1, seed=seed), 14 + 2 * seed
    return photograph(tissue(16 + 2 * seed, (14, 14), seed=seed)[0], 0.1, seed=seed), 16 + 2 * seed


@each_mode
@pytest.mark.parametrize("seed", range(8))
def test_a_spoiled_corner_does_not_decide_the_rest(mode, seed):
    image, diameter = scene(mode, seed)
    whole = mode(image, full_output=True)
    spoiled = spoil_corner(image, np.random.default_rng(seed), 3 * diameter)
    far = np.indices(image.shape).max(axis=0) > 8 * diameter
    expected = within(whole.labels, far)
    assert len(np.unique(expected)) > 40
    assert errors(within(mode(spoiled, **whole.settings), far), expected, 0.97) == (0, 0)
    estimated = mode(spoiled)
    assert compare(estimated, expected).at(0.7).missed == 0
    assert (
        abs(len(np.unique(within(estimated, far))) - len(np.unique(expected))) <= 1
    )  # one may lie on the edge


@pytest.mark.parametrize(("diameter", "grain"), [(12, 0), (12, 2), (18, 2)])
def test_debris_that_has_become_one_region_does_not_swallow_the_tissue(diameter, grain):
    light, cells = tissue(diameter, (12, 12))
    image, corner = photograph(light, 0.1), np.s_[: 3 * diameter, : 3 * diameter]
    debris = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=image[corner].shape), grain)
    image[corner] = 2 * debris / debris.std()
    far = within(cells, np.indices(image.shape).max(axis=0) > 6 * diameter)
    assert errors(segment_membranes(image, diameter=diameter), far)[0] == 0


@each_mode
@pytest.mark.parametrize("corner", [(64, 32), (37, 51)])
def test_a_crop_with_the_settings_of_the_whole_has_its_objects(mode, corner):
    image, _ = scene(mode, 3)
    whole, box = mode(image, full_output=True), np.s_[corner[0] :, corner[1] :]
    inner = np.indices(image[box].shape).min(axis=0) > 25
    assert compare(mode(image[box], **whole.settings), within(whole.labels[box], inner)).at(0.85).missed == 0


@each_case
def test_hidden_pixels_are_unlabelled_and_have_no_effect(mode, image):
    mask = np.broadcast_to(np.arange(240) < 170, image.shape)
    labels = mode(image, mask=mask)
    assert not labels[~mask].any()
    assert compare(labels, mode(image) * mask).f1 > 0.8
    np.testing.assert_array_equal(mode(np.where(mask, image, 10**6), mask=mask), labels)
    np.testing.assert_array_equal(mode(np.ma.array(image, mask=~mask)), labels)
    with pytest.warns(UserWarning, match="NaN") as caught:
        np.testing.assert_array_equal(mode(np.where(mask, image, np.nan)), labels)
    assert len(caught) == 1
    assert not mode(image, mask=np.zeros(image.shape)).any()


@each_case
@pytest.mark.parametrize("wild", [np.inf, -np.inf, 1e30])
def test_one_wild_pixel_does_little_harm(mode, image, wild):
    spoiled = image.astype(float)
    spoiled[100, 100] = wild
    assert compare(mode(spoiled), mode(image)).f1 > 0.85


@each_mode
@pytest.mark.parametrize("value", [0, 7.5, True, np.inf])
def test_a_constant_image_is_no_nucleus_and_one_cell(mode, value):
    result = mode(np.full((20, 30), value), full_output=True)
    assert (result.labels == (mode is segment_membranes)).all()
    assert result.settings["diameter"] is None


@each_mode
@pytest.mark.parametrize(
    "shape", [(1, 1), (1, 40), (40, 1), (2, 2), (5, 6), (1, 1, 1), (2, 3, 4), (30, 1, 2)]
)
@pytest.mark.parametrize("diameter", [None, 2, 1e12])
def test_tiny_images(mode, shape, diameter):
    image = np.zeros(shape)
    image.flat[image.size // 3 : image.size // 2] = 1
    result = mode(image, diameter=diameter, full_output=True)
    assert result.labels.shape == shape
    assert result.labels.max() == len(result.persistence)


@each_mode
@pytest.mark.parametrize(
    ("options", "argument", "message"),
    [
        ({"diameter": 0.5}, "diameter", "at least 2, not 0.5.*counts pixels"),
        ({"diameter": np.inf}, "diameter", "finite"),
        ({"diameter": "big"}, "diameter", "number, not 'big'"),
        ({"split": 2}, "split", "from 0 to 1"),
        ({"split": np.nan}, "split", "not nan"),
        ({"split": None}, "split", "not None"),
        ({"clear_border": "no"}, "clear_border", "True or False"),
        ({"min_size": -1}, "min_size", "at least 0, not -1"),
        ({"min_size": 9, "max_size": 5}, "max_size", "Swap them"),
        ({"mask": np.ones((2, 2))}, "mask", r"shape \(2, 2\)"),
        ({"spacing": (1, 0)}, "spacing", "positive"),
        ({"workers": 0}, "workers", "at least 1, not 0"),
    ],
)
def test_bad_arguments(mode, options, argument, message):
    with pytest.raises(ValueError, match=message) as raised:
        mode(np.zeros((8, 8)), **options)
    assert raised.value.argument == argument


def test_unknown_polarity():
    with pytest.raises(ValueError, match=r"objects 'white'.*'bright', 'dark'"):
        segment_nuclei(NUCLEI, objects="white")
    with pytest.raises(ValueError, match="boundaries 'white'"):
        segment_membranes(WALLS, boundaries="white")
