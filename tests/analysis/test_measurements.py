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
    assert " ".join(table) == (
        "label centroid_y centroid_x size min_intensity mean_intensity max_intensity "
        "total_intensity std_intensity touches_border"
    )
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
        ([[1, 2]], {"nuclei": [[1]]}, "nuclei has shape"),
        ([[1, 2]], {"properties": ["roundness"]}, "'roundness'. Choose one of: 'area', .*'solidity'"),
        ([[1, 2]], {"properties": ["coords"]}, "'coords'"),
        ([[1, 2]], {"spacing": (1, 1, 1)}, "spacing"),
    ],
)
def test_bad_input(labels, options, message):
    with pytest.raises(ValueError, match=message):
        measure(labels, [[1, 2]], **options)


@pytest.mark.parametrize(
    ("channels", "message"),
    [({}, "no channels"), ({0: [[1]]}, "text"), ({"a": [[1]], "b": [[1, 2]]}, r"'a' \(1, 1\), 'b' \(1, 2\)")],
)
def test_bad_channels(channels, message):
    with pytest.raises(ValueError, match=message):
        measure([[1]], channels)


def blocks(shape):
    """Return ragged regions with gaps between their numbers, and two channels."""
    rng = np.random.default_rng(2)
    coarse = 5 * rng.permutation(2 ** len(shape)).reshape((2,) * len(shape))
    labels = np.kron(coarse, np.ones([side // 2 for side in shape], int)) * (rng.random(shape) < 0.8)
    return labels, {"dna": rng.integers(4096, size=shape, dtype=np.uint16), "gfp": 1e9 + rng.random(shape)}


@pytest.mark.parametrize("shape", [(300, 280), (8, 10, 12)])
def test_each_channel_in_each_compartment_matches_regionprops(shape):
    labels, channels = blocks(shape)
    nuclei = channels["dna"] > 2000
    table = measure(labels, channels, nuclei=nuclei)
    assert "mean_intensity" not in table
    for start, part in (("", labels), ("nucleus_", labels * nuclei), ("cytoplasm_", labels * ~nuclei)):
        for name, image in channels.items():
            kinds = ("min", "mean", "max", "std")
            expected = regionprops_table(part, image, ["area", *(f"intensity_{kind}" for kind in kinds)])
            expected["intensity_total"] = expected["area"] * expected["intensity_mean"]
            np.testing.assert_array_equal(table[f"{start}size"], expected["area"])
            for kind in (*kinds, "total"):
                np.testing.assert_allclose(
                    table[f"{start}{kind}_intensity_{name}"], expected[f"intensity_{kind}"]
                )


def test_an_empty_compartment_has_no_values():
    table = measure([[1, 1, 2, 2]], {"a": [[1, 2, 3, 4]]}, nuclei=[[9, 9, 0, 0]], properties="euler_number")
    assert table["nucleus_size"].tolist() == [2, 0]
    for name in ("min_intensity_a", "total_intensity_a", "std_intensity_a", "euler_number"):
        np.testing.assert_array_equal(table[f"nucleus_{name}"], [table[name][0], np.nan])
        np.testing.assert_array_equal(table[f"cytoplasm_{name}"], [np.nan, table[name][1]])


@pytest.mark.parametrize(
    ("shape", "spacing", "more"),
    [
        ((20, 30), (0.5, 0.5), ["perimeter"]),
        ((20, 30), (2, 0.5), ["eccentricity"]),
        ((8, 10, 12), (3, 0.2, 0.3), []),
    ],
)
def test_properties_match_regionprops_in_pixels_and_in_the_unit_of_the_spacing(shape, spacing, more):
    labels, channels = blocks(shape)
    lengths = ["area_convex", "axis_major_length", "feret_diameter_max", "inertia_tensor", *more]
    ratios, weighted = ["solidity", "bbox", "euler_number"], ["centroid_weighted"]
    table = measure(labels, channels, spacing=spacing, properties=["label", *lengths, *ratios, *weighted])
    for pattern, names, steps in (
        ("{}", ["label", *lengths, *ratios], None),
        ("physical_{}", lengths, spacing),
        ("{}_dna", weighted, None),
        ("physical_{}_dna", weighted, spacing),
    ):
        for name, column in regionprops_table(labels, channels["dna"], names, spacing=steps).items():
            np.testing.assert_allclose(table[pattern.format(name)], column, strict=True)
    assert "physical_solidity" not in table


@pytest.mark.parametrize("labels", [[[0, 0], [0, 0]], [[-4, 0], [2**40, 2**40]]])
def test_every_property_on_offer_can_be_had(labels):
    with pytest.raises(ValueError, match="Choose one of") as refusal:
        measure(labels, labels, properties="?")
    names = sorted(set(str(refusal.value).split("'")[3::2]) - {"sphericity", "surface_area"})  # of volumes
    table = measure(labels, np.ones((2, 2)), properties=names, spacing=(2, 2))
    assert (
        {name.split("-")[0].replace("background_intensity", "background") for name in table}
        >= set(names)
        > {"solidity"}
    )
    assert {len(column) for column in table.values()} == {len(set(np.ravel(labels)) - {0})}


def test_properties_that_an_image_does_not_have():
    volume = np.zeros((3, 4, 4), int)
    volume[0], volume[1:] = 1, 2
    with pytest.raises(ValueError, match=r"'perimeter' is defined only in a plane.*solidity"):
        measure(volume, volume, properties=["perimeter"])
    table = measure(volume, volume, properties=["solidity", "feret_diameter_max"])
    np.testing.assert_array_equal(table["solidity"], [np.nan, 1])
    with pytest.warns(UserWarning, match="square pixels"):
        table = measure(volume[0], volume[0], properties=["perimeter"], spacing=(1, 2))
    assert table["perimeter"] == 12 and np.isnan(table["physical_perimeter"])


def test_touching_the_border():
    volume = np.zeros((3, 4, 5), int)
    volume[1, 1, 1], volume[0, 2, 2], volume[1, 2, 4] = 1, 2, 3
    table = measure(volume, volume)
    assert table["touches_border"].tolist() == [False, True, True]
    assert table["touches_border_xy"].tolist() == [False, False, True]
    assert measure(volume[1], volume[1])["touches_border"].tolist() == [False, True]
