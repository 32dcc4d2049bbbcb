import heapq
import inspect
from itertools import count

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import ndimage as ndi
from skimage import segmentation

from floodmorse import watershed
from tests.oracles.cases import generators, sample


def random_shape(rng, ndim):
    return tuple(rng.integers(1, {1: 60, 2: 20, 3: 8, 4: 5}[ndim] + 1, ndim).tolist())


def random_seeds(rng, shape, dtype=np.int32):
    return (rng.integers(-3, 9, shape) * (rng.random(shape) < rng.choice([0.02, 0.2]))).astype(dtype)


def touching(labels):
    highest = ndi.maximum_filter(
        labels, footprint=ndi.generate_binary_structure(labels.ndim, 1), mode="constant"
    )
    return np.any((labels > 0) & (labels != highest))


def test_the_signature_is_scikit_images():
    ours, theirs = (inspect.signature(f).parameters.values() for f in (watershed, segmentation.watershed))
    assert [(p.name, p.default, p.kind) for p in ours] == [(p.name, p.default, p.kind) for p in theirs]


@pytest.mark.parametrize("ndim", [1, 2, 3, 4])
@settings(max_examples=120)
@given(
    rng=generators,
    seeds=st.sampled_from(["minima", "count", "array", "array"]),
    neighbours=st.sampled_from(["number", "footprint", "wide footprint"]),
    masked=st.booleans(),
    extra=st.sampled_from([{}, {"compactness": 0.05}, {"compactness": 3}, {"watershed_line": True}]),
)
def test_without_ties_the_labels_are_scikit_images(ndim, rng, seeds, neighbours, masked, extra):
    shape = random_shape(rng, ndim)
    image = rng.random(shape) ** rng.choice([1, 9])
    options = {"connectivity": rng.integers(1, ndim + 1), **extra}
    if masked and (mask := rng.random(shape) < 0.85).any():
        options["mask"] = mask
    if seeds != "minima":
        options["markers"] = (
            int(rng.integers(1, 9))
            if seeds == "count"
            else random_seeds(rng, shape, rng.choice(["i2", "i8"]))
        )
    if seeds != "minima" and neighbours != "number":
        reach = 1 if neighbours == "footprint" or ndim > 2 else 2
        footprint = rng.random((2 * reach + 1,) * ndim) < 0.4
        footprint[(reach,) * ndim] = True
        options.update(connectivity=footprint, offset=[reach] * ndim if rng.random() < 0.5 else None)
    if "watershed_line" in extra and ndim > 2 and image.size > 20:
        # To draw lines scikit-image queues a pixel once for each path to it, which can fill any memory.
        options.update(connectivity=1, offset=None)
    ours, theirs = watershed(image, **options), segmentation.watershed(image, **options)
    assert ours.dtype == theirs.dtype
    assert_array_equal(ours, theirs)


def literal_flood(image, markers, steps, mask=None):
    labels, age = markers.copy(), count()
    queue = sorted((image[p].item(), next(age), p) for p in np.ndindex(*image.shape) if markers[p])
    while queue:
        level, _, p = heapq.heappop(queue)
        for q in map(tuple, p + steps):
            if min(q) >= 0 and np.less(q, image.shape).all() and not labels[q] and (mask is None or mask[q]):
                labels[q] = labels[p]
                heapq.heappush(queue, (max(level, image[q].item()), next(age), q))
    return labels


VALUES = {
    "bytes": np.arange(4, dtype=np.uint8),
    "words": np.array([0, 1, 2, 3, 60_000, 60_001], np.uint16),
    "clusters": np.concatenate([[-np.inf, -1e308, np.inf, 1e6, 1], 1e-9 * 2.0 ** -np.arange(80)]),
    "signed powers": np.concatenate([[0, -0.0, 1e30], *(sign * 10.0 ** -np.arange(30) for sign in (1, -1))]),
    "huge": np.array([0, 2**63, 2**63 + 1, 2**63 + 2], np.uint64),
}


@pytest.mark.parametrize("kind", VALUES)
@given(rng=generators, ndim=st.integers(1, 3))
def test_ties_go_first_in_first_out_under_any_footprint(kind, rng, ndim):
    shape = random_shape(rng, ndim)
    image, markers = rng.choice(VALUES[kind], shape), random_seeds(rng, shape)
    footprint = rng.random(rng.integers(2, 5, ndim)) < 0.6
    centre = rng.integers(footprint.shape)
    steps = np.array(sorted(np.argwhere(footprint) - centre, key=lambda step: step @ step), int).reshape(
        -1, ndim
    )
    assert_array_equal(watershed(image, markers, footprint, centre), literal_flood(image, markers, steps))


@pytest.mark.parametrize("shape", [(40, 256), (3, 9, 256), (70, 130)])
@pytest.mark.parametrize("kind", ["flat", "terraces", "float terraces", "close floats"])
def test_long_runs_and_wide_rows_keep_the_order_of_ties(shape, kind):
    rng = np.random.default_rng(0)
    smooth = ndi.gaussian_filter(rng.normal(size=shape), 1.5)
    image = {
        "flat": np.zeros(shape, np.uint8),
        "terraces": np.round(40 + 10 * smooth / smooth.std()).clip(0).astype(np.uint8),
        "float terraces": np.round(300 * smooth / smooth.std()).astype(np.float32),
        "close floats": np.round(2 * smooth / smooth.std()) + 1e-6 * rng.integers(9, size=shape),
    }[kind]
    mask = rng.random(shape) < 0.9
    markers = (rng.integers(1, 99, shape) * (rng.random(shape) < 0.003)).astype(np.int32)
    steps = np.argwhere(ndi.generate_binary_structure(len(shape), 1)) - 1
    expected = literal_flood(image, markers * mask, steps, mask)
    assert_array_equal(watershed(image, markers, mask=mask), expected)


@pytest.mark.parametrize("extra", [{"compactness": 0.05}, {"watershed_line": True}, {"connectivity": 2}])
def test_wide_rows_give_scikit_images_labels(extra):
    rng = np.random.default_rng(0)
    image, mask = rng.random((9, 512)), rng.random((9, 512)) < 0.9
    for markers in (None, random_seeds(rng, image.shape, np.int64)):
        assert_array_equal(
            *(f(image, markers, mask=mask, **extra) for f in (watershed, segmentation.watershed))
        )


def test_a_crowded_bucket_keeps_its_order():
    rng = np.random.default_rng(0)
    image = rng.choice([1e3, 1e-3, 1e-9, 1e-9, 1e-9], (90, 90)) * (1 + rng.random((90, 90)))
    markers = rng.integers(1, 99, image.shape) * (rng.random(image.shape) < 0.2)
    assert_array_equal(watershed(image, markers), segmentation.watershed(image, markers))


def test_a_real_8_bit_image_nearly_agrees_with_scikit_image():
    image, rng = ndi.gaussian_filter(sample("nuclei.tif").astype(np.uint8), 1), np.random.default_rng(0)
    markers = np.zeros(image.shape, np.int32)
    markers.flat[rng.choice(image.size, 100, replace=False)] = np.arange(1, 101)
    assert np.mean(watershed(image, markers) == segmentation.watershed(image, markers)) > 0.99


@pytest.mark.parametrize("dtype", ["i1", "u1", "u2", ">i4", "u8"])
def test_markers_keep_their_type_and_are_not_changed(dtype):
    top = np.iinfo(dtype).max
    markers = np.array([top, 0, 0, 5, 0, top], dtype)
    labels = watershed([0, 1, 1, 0, 2, 1], markers)
    assert labels.dtype == np.dtype(dtype).newbyteorder("=") and labels.tolist() == [top, top, 5, 5, 5, top]
    assert markers[1] == 0


def test_the_conventions_that_are_kept():
    assert watershed([9, 7, 2, 4, 0], [0, 1, 0, 0, 2]).tolist() == [
        1,
        1,
        2,
        2,
        2,
    ]  # a seed on a slope is overrun
    assert watershed([0, 0, 0], [3, 0, 0], mask=[1, 0, 1]).tolist() == [3, 0, 0]
    assert not watershed(np.ones((3, 3))).any()  # a constant image has no minimum
    assert watershed([0, 1, 2], [1, 2, 0], watershed_line=True).tolist() == [1, 2, 2]
    assert watershed(np.zeros((0, 3))).shape == (0, 3)


class TestMendedFaults:
    @given(rng=generators, compactness=st.sampled_from([0, 0.1]))
    def test_memory_order_changes_nothing(self, rng, compactness):
        shape = random_shape(rng, 3)
        arrays = rng.random(shape), random_seeds(rng, shape), rng.random(shape) < 0.9
        image, markers, mask = map(np.asfortranarray, arrays)
        expected = watershed(*arrays[:2], mask=arrays[2], compactness=compactness)
        assert_array_equal(watershed(image, markers, mask=mask, compactness=compactness), expected)

    def test_default_markers_take_a_footprint(self):
        image = np.random.default_rng(0).integers(4, size=(12, 12))
        assert_array_equal(watershed(image, connectivity=np.ones((3, 3))), watershed(image, connectivity=2))

    def test_a_footprint_need_not_hold_its_centre(self):
        assert watershed([0, 0, 0], [0, 4, 0], connectivity=[1, 0, 1]).tolist() == [4, 4, 4]

    def test_whole_floats_and_booleans_are_markers(self):
        assert watershed([0, 1, 1, 0], [3.0, 0, 0, 2.0]).tolist() == [3, 3, 2, 2]
        assert watershed([0, 1, 1, 0], [True, False, False, True]).tolist() == [1, 1, 2, 2]

    @given(rng=generators)
    def test_lines_are_drawn_with_compactness(self, rng):
        image = rng.random((20, 21))
        lined = watershed(image, 6, compactness=0.3, watershed_line=True)
        assert not touching(lined) and lined.max() > 1
        assert_array_equal(lined[lined > 0], watershed(image, 6, compactness=0.3)[lined > 0])

    def test_lines_finish_on_a_flat_volume(self):
        markers = np.zeros((3, 90, 90), int)
        markers[0, 0, 0], markers[2, 0, 0] = 1, 2
        lined = watershed(np.zeros(markers.shape), markers, watershed_line=True)
        assert not touching(lined) and (lined[0] == 1).all() and (lined[2] == 2).all()

    def test_nan_is_masked(self):
        with pytest.warns(UserWarning, match="NaN"):
            assert watershed([0, 1, np.nan, 1, 0]).tolist() == [1, 1, 0, 2, 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"markers": [1, 0, 0, 2]}, r"markers has shape \(4,\)"),
        ({"markers": np.full((3, 4), 0.5)}, "whole numbers"),
        ({"markers": 0}, "at least 1"),
        ({"mask": np.ones(4)}, "mask has shape"),
        ({"connectivity": np.ones(3)}, "1 dimensions"),
        ({"connectivity": np.ones((2, 2))}, "no centre"),
        ({"connectivity": -1}, "connectivity"),
        ({"offset": (3, 0)}, "offset must be an index"),
        ({"compactness": -1}, "compactness"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        watershed(np.zeros((3, 4)), **options)
