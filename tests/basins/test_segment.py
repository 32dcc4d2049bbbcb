from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import ndimage as ndi
from skimage.morphology import local_minima
from skimage.segmentation import watershed

import floodmorse as fm
from floodmorse.complexes.height_map import HeightMap
from floodmorse.morse.descent import hollows, plateaus, roots
from floodmorse.morse.descent.steepest import descend, steepest_neighbours
from floodmorse.runtime import threads
from tests.oracles import basins, literal
from tests.oracles.cases import every_complex, generators, images, larger_images, sample, spiral


@every_complex
@given(case=larger_images(), spaced=st.booleans(), rng=generators)
def test_basins_follow_the_documented_rule_and_equal_the_full_floods(complex, case, spaced, rng):
    image, mask = case
    spacing = rng.choice([1, 2, 3.5], image.ndim).tolist() if spaced else None
    options = {"complex": complex, "mask": mask, "spacing": spacing}
    labels = fm.segment(image, **options)
    assert labels.dtype == np.int32
    assert_array_equal(labels, basins.descend(image, **options))
    assert_array_equal(labels, fm.flood(fm.Stack.from_image(image, **options)).basins())


@given(case=larger_images(kinds=["no ties"], masks=False))
def test_without_ties_basins_equal_scikit_images(case):
    image = case.image
    if image.size > 1:
        assert_array_equal(fm.segment(image), watershed(image))
    if min(image.shape) > 1:
        footprint = literal.adjacency(image.ndim, "freudenthal")
        markers = ndi.label(local_minima(image, footprint))[0]
        assert_array_equal(fm.segment(image, complex="freudenthal"), watershed(image, markers, footprint))


def tied_image(kind, shape):
    rng, index = np.random.default_rng(0), np.indices(shape).sum(axis=0)
    smooth = ndi.gaussian_filter(rng.normal(size=shape), 3)
    specks = rng.random(shape) < 0.003
    return {
        "terraces": np.round(9 + 1.5 * smooth / smooth.std()).astype(np.uint8),
        "checkerboard": (index % 2 * 200 + specks).astype(np.uint8),
        "16-bit checkerboard": (index % 2 * 65000 + specks).astype(np.uint16),
        "ramps": (abs(index % 40 - 20) + 0.1 * specks).astype(np.float32),
        "infinite specks": np.where(specks, np.inf, abs(index % 40 - 20)),
    }[kind]


TIED_KINDS = ["terraces", "checkerboard", "16-bit checkerboard", "ramps", "infinite specks"]


@pytest.mark.parametrize("kind", TIED_KINDS[:3])
def test_ties_that_are_broken_all_at_once_follow_the_documented_rule(kind):
    image = tied_image(kind, (44, 48))
    assert_array_equal(fm.segment(image), basins.descend(image))


@every_complex
@pytest.mark.parametrize("kind", TIED_KINDS)
@pytest.mark.parametrize("shape", [(150, 170), (42, 41, 43), (3000, 1), (40, 1, 60)])
def test_ties_are_broken_alike_all_at_once_and_one_at_a_time(monkeypatch, complex, kind, shape):
    """A mask, even a full one, sends every tie through the code that the oracle checks on small images."""
    height_map = partial(HeightMap.of, tied_image(kind, shape), complex, spacing=None, copy=False)
    expected = descend(height_map(np.ones(shape, bool)), workers=1)
    monkeypatch.setattr(hollows, "_PIECE", 20_001)
    monkeypatch.setattr(threads, "SMALLEST_SHARE", 1)
    assert_array_equal(descend(height_map(None), workers=5).choices, expected.choices)


@pytest.mark.parametrize("workers", [2, 5, 40])
@pytest.mark.parametrize("shape", [(50, 40), (2, 30, 31)])
def test_a_plateau_is_measured_alike_when_its_ways_cross_between_threads(monkeypatch, shape, workers):
    rng = np.random.default_rng(0)
    mask, image = rng.random(shape) < 0.7, (rng.random(shape) > 0.003).astype(np.uint8)
    height_map = HeightMap.of(image, "cubical", mask, None, copy=False)
    near = basins.graph(image.shape, "cubical", mask)
    exits = [p for p in near if any(image[q] < image[p] for q in near[p])]
    steps = basins.spread(exits, lambda p: [q for q in near[p] if image[q] == image[p]])
    monkeypatch.setattr(threads, "SMALLEST_SHARE", 1)
    choices = steepest_neighbours(height_map, workers)
    distance = plateaus.measure_plateaus(height_map.lattice, choices, workers)[0].reshape(image.shape)
    assert {p: distance[p] for p in near} == {p: steps.get(p, plateaus.UNREACHED) for p in near}


def test_a_flat_ridge_is_split_in_the_middle():
    assert fm.segment([[0, 7, 7, 7, 7, 7, 7, 3]]).tolist() == [[1, 1, 1, 1, 2, 2, 2, 2]]


def test_spacing_changes_which_way_is_steepest():
    image = [[9, 6], [0, 9]]
    assert fm.segment(image)[0, 0] == fm.segment(image, spacing=(3, 3))[0, 0] == 2
    assert (
        fm.segment(image, spacing=(4, 1))[0, 0]
        == fm.segment(image, spacing={"Z": 1, "Y": 4, "X": 1})[0, 0]
        == 1
    )


@pytest.mark.parametrize("name", ["cell.png", "nuclei.tif", "nuclei_3d.tif"])
def test_flipping_a_real_8_bit_image_moves_at_most_one_pixel_in_a_hundred(name):
    image = sample(name).astype(np.uint8)
    for complex, axis in [("freudenthal", None), *(("cubical", axis) for axis in range(image.ndim))]:
        flipped = np.flip(fm.segment(np.flip(image, axis), complex=complex), axis)
        assert fm.compare(flipped, fm.segment(image, complex=complex)).agreement >= 0.99


TERRACES = np.round(20 + 25 * ndi.gaussian_filter(np.random.default_rng(0).normal(size=(9, 30, 31)), 1.5))


@pytest.mark.parametrize("dtype", ["i1", "u1", ">i2", ">u2", "i4", "u4", "i8", ">u8", "f2", ">f4", "f8", "g"])
def test_every_type_gives_the_same_labels(dtype):
    for options in ({}, {"persistence": 2, "spacing": (2, 1, 1)}):
        assert_array_equal(
            fm.segment(TERRACES.astype(dtype), **options), fm.segment(TERRACES.astype("u1"), **options)
        )


@pytest.mark.parametrize(("scale", "shift"), [(1, -(2**63)), (1, 2**62), (2**13, -9), (2**30, -(2**40))])
def test_wide_integers_give_the_same_labels(scale, shift):
    wide = TERRACES.astype(np.int64) * scale + shift
    assert_array_equal(
        fm.segment(wide, persistence=2 * scale), fm.segment(TERRACES.astype("u1"), persistence=2)
    )


@pytest.mark.parametrize(
    ("dtype", "base"), [(np.uint64, 2**64 - 9), (np.int64, 2**63 - 9), (np.longdouble, 2**60)]
)
def test_values_that_float64_cannot_tell_apart_stay_apart(dtype, base):
    if dtype(base) + dtype(1) == dtype(base):
        pytest.skip("long double is double here")
    image = np.array([[1, 3, 2, 4, 0]], dtype) + dtype(base)
    image[0, -1] = 0
    assert fm.segment(image).tolist() == [[1, 1, 2, 3, 3]]
    assert fm.hierarchy(image).regions()["persistence"].tolist() == [3, 1, np.inf]


def test_booleans_and_lists():
    assert (
        fm.segment(np.array([[0, 1, 1, 0]], bool)).tolist()
        == fm.segment([[0, 1, 1, 0]]).tolist()
        == [[1, 1, 2, 2]]
    )


def test_memory_order_changes_nothing():
    image, mask = TERRACES.astype(np.float32), TERRACES > 17
    expected = fm.segment(image, mask=mask, persistence=1)
    unaligned = np.frombuffer(b"\0" + image.tobytes(), np.float32, offset=1).reshape(image.shape)
    for view in (
        np.asfortranarray(image),
        image[::-1].copy()[::-1],
        np.repeat(image, 2, 2)[..., ::2],
        unaligned,
    ):
        assert_array_equal(fm.segment(view, mask=np.asfortranarray(mask), persistence=1), expected)


@every_complex
def test_axes_of_length_one_change_nothing(complex):
    plane = TERRACES[0]
    for axis in range(3):
        assert_array_equal(
            fm.segment(np.expand_dims(plane, axis), complex=complex).squeeze(),
            fm.segment(plane, complex=complex),
        )


@every_complex
@given(case=larger_images())
def test_workers_change_nothing(complex, case):
    options = {"complex": complex, "mask": case.mask, "persistence": 1}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(threads, "SMALLEST_SHARE", 1)
        assert_array_equal(
            fm.segment(case.image, workers=7, **options), fm.segment(case.image, workers=1, **options)
        )


def test_the_wide_indices_of_huge_images_change_nothing(monkeypatch):
    image = TERRACES.astype(np.uint8)
    expected = fm.segment(image)
    for module in (plateaus, roots):
        monkeypatch.setattr(module, "index_type", lambda count: np.int64 if count >= image.size else np.int32)
    labels = fm.segment(image)
    assert labels.dtype == np.int32
    assert_array_equal(labels, expected)


def test_a_masked_margin_acts_as_a_cropped_one_whatever_it_holds():
    padded = np.pad(TERRACES, 2, constant_values=-1e300)
    mask = np.pad(np.ones(TERRACES.shape, bool), 2)
    assert_array_equal(fm.segment(padded, mask=mask), np.pad(fm.segment(TERRACES), 2))
    assert_array_equal(fm.segment(np.ma.array(padded, mask=~mask)), np.pad(fm.segment(TERRACES), 2))


@pytest.mark.parametrize("outlier", [np.inf, 1e300])
def test_an_outlier_does_not_spoil_the_ties_elsewhere(outlier):
    plane = np.hstack(list(TERRACES[:4]))
    spoiled = plane.copy()
    spoiled[0, 0] = outlier
    assert fm.compare(fm.segment(spoiled)[:, 40:], fm.segment(plane)[:, 40:]).agreement == 1


def test_infinities_are_ordinary_values():
    image = [[-np.inf, 0, np.inf, np.inf, 1, 5, 2]]
    assert fm.segment(image, spacing=(2, 1)).tolist() == [[1, 1, 1, 2, 2, 2, 3]]
    assert fm.segment(image, persistence=1e308).tolist() == [[1, 1, 1, 2, 2, 2, 2]]


def test_nan_is_masked_with_a_warning_at_the_callers_line():
    image = np.array([[0, 1, np.nan, 1, 0]])
    with pytest.warns(UserWarning, match="1 NaN") as caught:
        assert fm.segment(image).tolist() == [[1, 1, 0, 2, 2]]
    assert caught[0].filename == __file__
    assert fm.segment(image, mask=np.isfinite(image), persistence=9).tolist() == [[1, 1, 0, 2, 2]]


def test_a_long_spiral_is_one_basin_as_a_slope_and_as_a_plateau():
    steps = spiral(301)
    for corridor in (-steps, steps == steps.max(), steps < steps.max()):
        assert_array_equal(fm.segment(corridor, mask=steps >= 0), steps >= 0)


@pytest.mark.parametrize("scheme", ["minimal", "minmax"])
@every_complex
@given(case=images(side={2: 12, 3: 6}))
def test_the_other_schemes_find_the_same_minima_and_saddles(scheme, complex, case):
    ours, maximal = (
        fm.hierarchy(case.image, mask=case.mask, complex=complex, scheme=s) for s in (scheme, "maximal")
    )
    for name in ("minimum", "minimum_y", "minimum_x", "saddle"):
        assert_array_equal(ours.regions()[name], maximal.regions()[name])
    labels, footprint = ours.cut(), literal.adjacency(case.image.ndim, complex)
    assert_array_equal(labels > 0, maximal.cut() > 0)
    assert all(ndi.label(labels == label, footprint)[1] == 1 for label in range(1, labels.max() + 1))


PLANE = np.zeros((3, 4))


@pytest.mark.parametrize(
    ("image", "options", "error", "message"),
    [
        (np.zeros(5), {}, ValueError, r"2 or 3 dimensions.*\(5,\).*atleast_2d"),
        (np.zeros((2,) * 4), {}, ValueError, "2 or 3 dimensions.*one channel"),
        (np.zeros((0, 4)), {}, ValueError, "empty"),
        (PLANE + 1j, {}, TypeError, "complex.*np.abs"),
        ("cells.tif", {}, TypeError, "array of numbers, not a str"),
        ([[1, 2], [3]], {}, ValueError, "ragged"),
        (PLANE, {"mask": PLANE.T}, ValueError, r"mask has shape \(4, 3\).*\(3, 4\)"),
        (PLANE, {"persistence": -1}, ValueError, "persistence must be zero or a positive"),
        (PLANE, {"persistence": np.nan}, ValueError, "persistence"),
        (PLANE, {"persistence": "high"}, TypeError, '"auto"'),
        (PLANE, {"n_regions": 0}, ValueError, "n_regions.*at least 1"),
        (PLANE, {"n_regions": 2.5}, ValueError, "whole number"),
        (PLANE, {"min_size": -3}, ValueError, "min_size"),
        (PLANE, {"n_regions": 2, "persistence": "auto"}, ValueError, "persistence and n_regions"),
        (PLANE, {"n_regions": 2, "markers": PLANE}, ValueError, "n_regions and markers"),
        (PLANE, {"min_size": 2, "markers": PLANE}, ValueError, "min_size.*markers"),
        (PLANE, {"markers": PLANE + 0.5}, ValueError, "markers must hold whole numbers"),
        (PLANE, {"markers": PLANE[0]}, ValueError, "markers has shape"),
        (PLANE, {"scheme": "max"}, ValueError, "Unknown scheme 'max'. Choose one of: 'maximal'"),
        (PLANE, {"complex": "simplicial"}, ValueError, "Unknown complex.*'freudenthal'"),
        (PLANE, {"spacing": (1, 1, 1)}, ValueError, "spacing must be 2 numbers"),
        (PLANE, {"spacing": {"X": 1, "Y": 5}}, ValueError, r"axes as X, Y.*\(1, 5\).*\(5, 1\)"),
        (PLANE, {"spacing": (1, 0)}, ValueError, "spacing must be positive"),
        (PLANE, {"workers": 0}, ValueError, "workers"),
    ],
)
def test_bad_input(image, options, error, message):
    with pytest.raises(error, match=message):
        fm.segment(image, **options)
