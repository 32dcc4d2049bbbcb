import numpy as np
import pytest
from skimage.measure import regionprops_table

from floodmorse.analysis.measurements import measure


@pytest.mark.parametrize(("shape", "spacing"), [((31, 17), (0.5, 2.0)), ((9, 350, 340), (3.0, 0.2, 0.3))])
def test_matches_regionprops(shape, spacing):
    rng = np.random.default_rng(0)
    labels, image = 3 * rng.integers(6, size=shape), rng.normal(size=shape)
    names = ("label", "num_pixels", "area", "centroid", "intensity_min", "intensity_mean", "intensity_max")
    expected = regionprops_table(labels, image, names, spacing=spacing)
    table = measure(labels, image, spacing=spacing)
    np.testing.assert_array_equal(table["label"], expected["label"])
    np.testing.assert_array_equal(table["size"], expected["num_pixels"])
    np.testing.assert_allclose(table["physical_size"], expected["area"])
    for i, axis in enumerate("zyx"[-len(shape) :]):
        np.testing.assert_allclose(table[f"physical_centroid_{axis}"], expected[f"centroid-{i}"])
        np.testing.assert_allclose(table[f"centroid_{axis}"] * spacing[i], expected[f"centroid-{i}"])
    for kind in ("min", "mean", "max"):
        np.testing.assert_allclose(table[f"{kind}_intensity"], expected[f"intensity_{kind}"])


def test_labels_are_only_names():
    table = measure([[2**40, -3, 0, 5, -3]], [[1, 2, 3, 4, 6]], persistence=[7, 8, np.inf])
    assert table["label"].tolist() == [-3, 5, 2**40]
    assert table["mean_intensity"].tolist() == [4, 4, 1]
    assert table["centroid_x"].tolist() == [2.5, 3, 0]
    assert table["persistence"].tolist() == [7, 8, np.inf]
    assert measure(np.array([[2**64 - 1]], np.uint64), [[1]])["label"].tolist() == [2**64 - 1]
    assert measure([[True, False, True]], [[True, True, False]])["mean_intensity"].tolist() == [0.5]


def test_memory_order_does_not_matter():
    labels, image = np.random.default_rng(1).integers(5, size=(2, 8, 11))
    table = measure(np.asfortranarray(labels), image.astype(">u2"))
    np.testing.assert_equal(table, measure(labels, image))


def test_no_regions_still_gives_the_columns():
    table = measure(np.zeros((2, 2), int), np.ones((2, 2)))
    assert " ".join(table) == "label centroid_y centroid_x size min_intensity mean_intensity max_intensity"
    assert not any(map(len, table.values()))


@pytest.mark.parametrize("image", [[[np.nan, 4, np.nan]], np.ma.masked_equal([[9, 4, 9]], 9)])
def test_missing_values_have_size_but_no_intensity(image):
    table = measure([[1, 1, 2]], image)
    assert table["size"].tolist() == [2, 1]
    for kind in ("min", "mean", "max"):
        np.testing.assert_array_equal(table[f"{kind}_intensity"], [4, np.nan])


def test_a_region_for_each_pixel():
    labels = np.arange(1, 250_001).reshape(500, 500)
    np.testing.assert_array_equal(measure(labels, -labels)["max_intensity"], -labels.ravel())


@pytest.mark.parametrize(
    ("labels", "options", "message"),
    [
        ([[1]], {}, "shape"),
        ([[1, 1.5]], {}, "whole numbers"),
        ([[1, 2]], {"persistence": [1]}, "2 regions"),
        ([[1, 2]], {"spacing": (1, 1, 1)}, "spacing"),
    ],
)
def test_bad_input(labels, options, message):
    with pytest.raises(ValueError, match=message):
        measure(labels, [[1, 2]], **options)
