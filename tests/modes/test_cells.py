"""The cells mode, on drawn fields whose cells are known."""

import warnings
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage.measure import label
from skimage.segmentation import expand_labels

from floodmorse import segment_cells
from tests.modes.scenes import (
    balls,
    by_label,
    errors,
    faulty_pixels,
    mosaic,
    photograph,
    spoil_corner,
    within,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

#: By name: the kind of stain, and a cell's radius as a share of the distance between centres.
SCENES = {
    "bodies apart": ("cytoplasm", 0.38),
    "bodies that touch": ("cytoplasm", 0.56),
    "bodies with dark nuclei": ("cytoplasm", 0.56),
    "rings apart": ("membrane", 0.36),
    "sheet": ("membrane", 9),
}


def draw(scene, pitch=48, counts=(5, 5), steps=None, brightness=(1,)):
    """Return the second channel, the nuclear channel, and the labels of the cells and of their nuclei."""
    kind, radius = SCENES[scene]
    nearest, to_centre, to_wall = mosaic(pitch, counts, steps, 0.1 if "apart" in scene else 0.2)
    cells, nuclei = nearest * (to_centre < radius * pitch), nearest * (to_centre < pitch / 6)
    if kind == "membrane":
        to_wall = np.abs(to_centre - radius * pitch) if scene == "rings apart" else to_wall
        light = np.exp(-0.5 * (to_wall / 1.2) ** 2) * by_label(nearest, brightness)
    else:
        light = by_label(cells, brightness) * (1 - to_centre / pitch) * (1 - 0.5 * np.exp(-to_wall / 2))
        light *= (nuclei == 0) | ("dark" not in scene)
    blur = 0.8 / np.array(steps or 1)
    return photograph(light, 0.03, blur), photograph(nuclei > 0, 0.03, blur, seed=1), cells, nuclei


def check_promises(found):
    """Each cell is connected, and holds the nucleus of its number."""
    labels, nuclei = found.labels, found.nuclei
    np.testing.assert_array_equal(labels[nuclei != 0], nuclei[nuclei != 0])
    assert set(np.unique(labels)) | {0} == set(np.unique(nuclei)) | {0}
    assert (
        label(labels, connectivity=1).max() == len(found.persistence) == len(np.unique(labels[labels != 0]))
    )


@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize(
    ("pitch", "counts", "steps"), [(30, (5, 5), None), (100, (3, 4), None), (36, (2, 3, 3), (2, 1, 1))]
)
def test_finds_the_cells_and_tells_the_stain(scene, pitch, counts, steps):
    image, dna, cells, nuclei = draw(scene, pitch, counts, steps)
    found = segment_cells(image, nuclei=dna, spacing=steps, full_output=True)
    assert found.settings["stain"] == SCENES[scene][0]
    assert errors(found.labels, cells, 0.75) == (0, 0)
    assert errors(found.nuclei, nuclei, 0.6) == (0, 0)
    assert not found.labels[ndimage.distance_transform_edt(cells == 0, steps) > 5].any()
    check_promises(found)
    np.testing.assert_array_equal(segment_cells(image, nuclei=dna, **found.settings, workers=2), found.labels)


def slope(image, rng):
    return image + np.linspace(0, 3, image.shape[1])


def speck(image, rng):
    dot = np.zeros(image.shape)
    dot[96, 96] = 700
    return image + ndimage.gaussian_filter(dot, 1.5)


def clipped(image, rng):
    return np.maximum(image, 0.06)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("scene", ["bodies that touch", "bodies apart", "sheet"])
@pytest.mark.parametrize("accident", [faulty_pixels, slope, speck, clipped])
def test_accidents_in_both_channels_do_no_harm(scene, accident):
    (image, dna, cells, _), rng = draw(scene), np.random.default_rng(0)
    missed, extra = errors(segment_cells(accident(image, rng), nuclei=accident(dna, rng)), cells, 0.7)
    assert missed <= (accident is speck) and extra <= 2 * (accident is speck)


@pytest.mark.parametrize("scene", ["bodies that touch", "sheet"])
def test_padding_is_background_and_a_border(scene):
    image, dna, cells, _ = (np.pad(array + 2 * (array.dtype == float), 30) for array in draw(scene))
    labels = segment_cells(image, nuclei=dna)
    assert errors(labels, cells, 0.75) == (0, 0) and not labels[image == 0].any()
    assert segment_cells(image, nuclei=dna, clear_border=True).max() < 15


@pytest.mark.parametrize("scene", ["bodies apart", "rings apart", "sheet"])
def test_dim_cells_beside_bright_ones(scene):
    image, dna, cells, _ = draw(scene, brightness=(1, 1, 10))
    assert errors(segment_cells(image, nuclei=dna), cells, 0.6) == (0, 0)


@settings(max_examples=4)
@given(st.sampled_from(["bodies that touch", "sheet"]), st.integers(0, 999))
def test_a_spoiled_corner_leaves_the_far_cells_alone(scene, seed):
    (image, dna, *_), rng = draw(scene, 30, (9, 9)), np.random.default_rng(seed)
    clean, far = segment_cells(image, nuclei=dna, full_output=True), np.indices(image.shape).max(axis=0) > 150
    image, dna = spoil_corner(image, rng, 50), spoil_corner(dna, rng, 50)
    for kept, overlap in ((clean.settings, 0.95), ({}, 0.7)):
        with warnings.catch_warnings(action="ignore"):
            spoiled = segment_cells(image, nuclei=dna, **kept)
        assert errors(spoiled, within(clean.labels, far), overlap)[0] == 0


@pytest.mark.parametrize("scene", ["bodies that touch", "sheet"])
def test_units_of_intensity_do_not_matter(scene):
    image, dna = (np.rint(1000 * channel) for channel in draw(scene)[:2])
    expected = segment_cells(image, nuclei=dna)
    np.testing.assert_array_equal(
        segment_cells(image / 64 - 7, nuclei=(3 * dna + 900).astype("u2")), expected
    )


@pytest.mark.parametrize("scene", ["bodies apart", "rings apart"])
@pytest.mark.parametrize("is_missing_tile", [False, True])
def test_a_cell_without_stain_gets_a_rim(scene, is_missing_tile):
    image, _, cells, nuclei = draw(scene)
    image[:48, :48] = -1 if is_missing_tile else photograph(np.zeros((48, 48)), 0.03)
    labels = segment_cells(image, markers=nuclei)
    np.testing.assert_array_equal(labels == 1, expand_labels(nuclei, 3.2) == 1)
    assert errors(labels, cells, 0.6) == (1, 1)


def test_walls_part_nuclei_that_touch():
    cells, _, to_wall = mosaic(20, (9, 9))
    cells *= ((cells - 1) // 9 % 3 > 0) & (
        (cells - 1) % 9 % 3 > 0
    )  # clumps of four, with no seam in their DNA
    dna = photograph(cells > 0)
    image = photograph(
        np.exp(-0.5 * (to_wall / 1.2) ** 2) * ndimage.binary_dilation(cells, iterations=3), seed=1
    )
    with warnings.catch_warnings(action="ignore"):
        alone, helped = segment_cells(None, nuclei=dna), segment_cells(image, nuclei=dna, stain="membrane")
    assert sum(errors(helped, cells)) <= 2 < sum(errors(alone, cells))


@pytest.mark.parametrize(("shape", "spacing"), [((40, 50), (1.3, 1)), ((9, 20, 30), (2.3, 0.7, 1))])
def test_growth_without_a_stain_is_euclidean(shape, spacing):
    markers = np.zeros(shape, int)
    markers.flat[np.random.default_rng(0).choice(markers.size, 12)] = np.arange(1, 13)
    labels = segment_cells(None, markers=markers, reach=8.55, spacing=spacing)
    distances = np.array([ndimage.distance_transform_edt(markers != one, spacing) for one in range(1, 13)])
    own, least = np.take_along_axis(distances, labels[None] - 1, 0)[0], distances.min(axis=0)
    np.testing.assert_allclose(own[labels > 0], least[labels > 0])
    assert least[labels > 0].max() < 8.55 and np.mean((labels > 0) == (least < 8.55)) > 0.999


@pytest.mark.parametrize("scene", ["bodies that touch", "sheet"])
def test_a_large_image_is_judged_by_samples(scene):
    image, dna, cells, _ = draw(scene, 30, (18, 18))
    found = segment_cells(image, nuclei=dna, full_output=True)
    assert found.settings["stain"] == SCENES[scene][0] and errors(found.labels, cells, 0.7) == (0, 0)


def test_without_a_second_channel_nuclei_grow_by_the_reach():
    _, dna, _, nuclei = draw("sheet", 36, (2, 2, 2), (2, 1, 1))
    labels = segment_cells(None, markers=nuclei, reach=5, spacing=(1, 0.5, 0.5))
    np.testing.assert_array_equal(labels, expand_labels(nuclei, 5, (2, 1, 1)))
    found = segment_cells(None, nuclei=dna, spacing=(2, 1, 1), full_output=True)
    np.testing.assert_array_equal(
        found.labels, expand_labels(found.nuclei, found.settings["reach"], (2, 1, 1))
    )
    np.testing.assert_array_equal(segment_cells(None, markers=nuclei, reach=0), nuclei)


@pytest.mark.parametrize("stain", ["cytoplasm", "membrane"])
def test_no_pixel_is_beyond_the_reach_of_its_own_nucleus(stain):
    image, _, _, nuclei = draw("sheet", 30)
    labels = segment_cells(1 - image if stain == "cytoplasm" else image, markers=nuclei, stain=stain, reach=9)
    farthest = [ndimage.distance_transform_edt(nuclei != one)[labels == one].max() for one in range(1, 26)]
    assert max(farthest) == 9


def test_a_longer_reach_that_still_cuts_the_cells_does_not_silence_the_warning():
    bodies = balls(90, (2, 2))
    nuclei = bodies * (ndimage.distance_transform_edt(bodies) > 41)
    grow = partial(segment_cells, photograph(bodies > 0), markers=nuclei, diameter=8, stain="cytoplasm")
    with pytest.warns(UserWarning, match="4 of 4 cells stop at reach=32"):
        grow()
    with pytest.warns(UserWarning, match="4 of 4 cells stop at reach=36"):
        grow(reach=36)
    assert errors(grow(reach=60), bodies, 0.9) == (0, 0)


def test_markers_keep_their_numbers_and_filters_take_nuclei_along():
    image, _, cells, nuclei = draw("sheet")
    markers = np.where(nuclei % 2, -nuclei, 2**40 * nuclei)
    sizes = np.unique(segment_cells(image, markers=nuclei), return_counts=True)[1]
    found = segment_cells(image, markers=markers, clear_border=True, full_output=True)
    assert set(np.unique(found.labels)) == {0, -7, -9, -13, -17, -19, *(2**40 * np.array([8, 12, 14, 18]))}
    check_promises(found)
    least, most = np.sort(sizes)[[-20, -6]]
    found = segment_cells(image, markers=nuclei > 0, min_size=least, max_size=most, full_output=True)
    assert errors(found.labels, cells) == (np.count_nonzero((sizes < least) | (sizes > most)), 0)
    check_promises(found)


@pytest.mark.parametrize("scene", SCENES)
def test_markers_may_be_points(scene):
    image, _, cells, nuclei = draw(scene)
    points, names = np.zeros_like(nuclei), np.arange(1, 26)
    points[tuple(np.rint(ndimage.center_of_mass(nuclei, nuclei, names)).astype(int).T)] = names
    assert errors(segment_cells(image, markers=points, stain=SCENES[scene][0]), cells, 0.6) == (0, 0)


def test_a_mask_and_nan_in_either_channel_get_no_label():
    image, dna, *_ = draw("bodies that touch")
    mask = np.indices(image.shape)[0] < 190
    image[:, 30:33], dna[:, 100:102] = np.nan, np.nan
    with pytest.warns(UserWarning, match="NaN"):
        found = segment_cells(image, nuclei=dna, mask=mask, full_output=True)
    assert found.labels.max() >= 20 and not found.labels[~mask | np.isnan(image + dna)].any()
    check_promises(found)


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (1, 8, 8), (5, 1, 6), (40, 40)])
@pytest.mark.parametrize("stain", ["auto", "membrane"])
def test_empty_and_tiny_images(shape, stain):
    blank, one = np.zeros(shape), np.zeros(shape, int)
    with pytest.warns(UserWarning, match="No nuclei"):
        found = segment_cells(blank, nuclei=blank, stain=stain, full_output=True)
    assert found.nuclei.shape == shape and not found.labels.any()
    one.flat[0] = 4
    with pytest.warns(UserWarning, match="only rims"):
        check_promises(segment_cells(blank, markers=one, stain=stain, full_output=True))


def test_doubtful_results_warn_with_a_remedy():
    image, dna, _, nuclei = draw("bodies apart")
    with pytest.warns(UserWarning, match="not swapped"):
        assert "only rims" in segment_cells(dna * 0 + image[0, 0], nuclei=dna, full_output=True).warnings[0]
    with pytest.warns(UserWarning, match="not swapped"):
        segment_cells(dna, nuclei=image)
    with pytest.warns(UserWarning, match="stop at reach=8.0"):
        segment_cells(
            ndimage.gaussian_filter(1.0 * (nuclei > 0), 8), markers=nuclei, diameter=2, stain="cytoplasm"
        )
    mixed = np.where(np.indices(image.shape)[0] < 96, draw("rings apart")[0], image)
    with pytest.warns(UserWarning, match="both walls and bodies"):
        segment_cells(mixed, markers=nuclei)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either nuclei"),
        ({"nuclei": np.ones((4, 4)), "markers": np.ones((4, 4))}, "either nuclei"),
        ({"nuclei": 0}, "nuclei must be an image"),
        ({"nuclei": np.ones((4, 5))}, r"nuclei has shape \(4, 5\)"),
        ({"markers": np.full((4, 4), 0.5)}, "whole numbers"),
        ({"nuclei": np.ones((4, 4)), "stain": "actin"}, "'cytoplasm', 'membrane'"),
        ({"nuclei": np.ones((4, 4)), "reach": -1}, "reach"),
        ({"nuclei": np.ones((4, 4)), "reach": np.inf}, "finite"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        segment_cells(np.ones((4, 4)), **options)
