import dask
import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import ndimage as ndi

import floodmorse as fm
from floodmorse.chunked import layout, seeds
from tests.oracles.cases import every_complex, generators


@pytest.fixture(autouse=True)
def _one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def relief(rng, shape, levels):
    smooth = ndi.gaussian_filter(rng.normal(size=shape), rng.choice([1, 4]))
    return np.round((smooth - smooth.min()) / np.ptp(smooth) * levels).astype(np.uint16)


@every_complex
@pytest.mark.parametrize(("shape", "examples"), [((70, 83), 16), ((43, 9, 45), 6)])
@pytest.mark.filterwarnings("ignore:.*outside the mask")
def test_seeds_give_the_labels_of_the_whole(complex, shape, examples, monkeypatch):
    monkeypatch.setitem(layout._GROUP_SIDE, len(shape), 24)

    @settings(max_examples=examples * settings.default.max_examples // 40)
    @given(generators, st.sampled_from([2, 9, 5000]), st.sampled_from(["points", "patches", "boolean"]))
    def check(rng, levels, kind):
        image = relief(rng, shape, levels)
        markers = rng.integers(-3, 40, shape) * (rng.random(shape) < rng.choice([0.002, 0.02]))
        if kind != "points":
            markers = ndi.grey_dilation(markers, 3) * rng.choice([1, 2**40])
        options = {
            "markers": markers != 0 if kind == "boolean" else markers,
            "mask": relief(rng, shape, 100) < 65 if rng.random() < 0.5 else None,
            "spacing": rng.choice([1, 2.5], len(shape)),
            "complex": complex,
        }
        labels = fm.segment_chunked(da.from_array(image, int(rng.choice([20, 26, 37]))), **options)
        assert_array_equal(labels.compute(), fm.segment(image, **options), strict=True)

    check()


def test_points_seed_as_their_image_does():
    image, markers = relief(np.random.default_rng(0), (60, 70), 200), np.zeros((60, 70), int)
    y, x, names = np.array([[3, 30, 31, 59, 3], [69, 24, 25, 0, 69], [7, 9, 4, 2, 5]])
    markers[y[:4], x[:4]] = names[:4]  # the last point repeats the first
    expected, lazy = fm.segment(image, markers=markers), da.from_array(image, 25)
    for table in ({"y": y + 0.3, "x": x - 0.3, "label": names}, fm.measure(markers, image)):
        assert_array_equal(fm.segment_chunked(lazy, markers=table), expected)
    assert_array_equal(np.append(0, names)[fm.segment_chunked(lazy, markers=np.c_[y, x])], expected)


def test_seeds_that_get_no_region_are_told_of_once():
    image, markers = da.zeros((50, 50), chunks=25), np.zeros((50, 50), int)
    with pytest.warns(UserWarning, match="has no seed"):
        assert not fm.segment_chunked(image, markers=markers).any()
    markers[5, [5, 45]], markers[45, [20, 30]] = 1, 2
    with pytest.warns(UserWarning, match="1 seed.* outside the mask.* label 2") as caught:
        fm.segment_chunked(image, markers=markers, mask=np.tri(50).T > 0)
    assert len(caught) == 1


def test_a_shared_basin_that_would_not_fit_is_refused(monkeypatch):
    monkeypatch.setattr(seeds, "LARGEST_BOX", 2000)
    with pytest.raises(ValueError, match="1 and 2 lie in one basin, whose 50 x 50 pixels"):
        fm.segment_chunked(da.zeros((50, 50), chunks=25), markers=[[1, 1], [40, 40]])


@pytest.mark.parametrize(
    ("shape", "dtype"), [((300, 330), np.float32), ((41, 47, 52), np.int16), ((2, 90), np.uint8)]
)
def test_the_automatic_threshold_is_the_whole_images(shape, dtype):
    rng = np.random.default_rng(1)
    image = (relief(rng, shape, 100) + rng.normal(20, np.linspace(1, 4, shape[-1]), shape)).astype(dtype)
    mask = np.indices(shape).sum(axis=0) % 50 < 40
    tree = fm.hierarchy(image, mask=mask)
    labels = fm.segment_chunked(da.from_array(image, shape[-1] // 2 - 3), persistence="auto", mask=mask)
    assert labels.settings["persistence"] == tree.auto_persistence > 0
    assert_array_equal(labels, tree.cut(persistence="auto"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"markers": {"x": [1]}}, "without the columns y, x"),
        ({"markers": {"y": [1], "x": [1], "label": [0]}}, "no label of 0"),
        ({"markers": [[1, 9]]}, r"point at \(1, 9\), outside"),
        ({"markers": [[1, np.nan]]}, "outside the image"),
        ({"markers": np.ones((4, 4))}, "markers has shape"),
        ({"markers": np.full((4, 5), 0.5)}, "whole numbers"),
        ({"markers": np.ones((4, 5)), "persistence": 1}, "Give only one"),
    ],
)
def test_bad_seeds(options, message):
    with pytest.raises(ValueError, match=message):
        fm.segment_chunked(da.zeros((4, 5)), **options)
