"""An `Image` and a `Segmentation` act as arrays, in whatever order a file has its axes."""

import pickle

import nibabel
import numpy as np
import pytest
import skimage
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal, assert_equal

import floodmorse as fm
from floodmorse.modes.nuclei import mode
from tests.oracles.cases import sample

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # a mode may doubt its result

PLANE = sample("nuclei.tif")[:128, :160]
ZYX = fm.Image(sample("nuclei_3d.tif")[18:42, 10:70, 20:100], "ZYX", {"Z": 1.0, "Y": 0.5, "X": 0.25})
LABELS = fm.segment(ZYX, n_regions=5)


@pytest.fixture(scope="module")
def xyz(tmp_path_factory):
    path = tmp_path_factory.mktemp("nifti") / "a.nii"
    stored = nibabel.Nifti1Image(ZYX.data.T, np.diag([0.25, 0.5, 1, 1]))
    stored.header.set_xyzt_units("micron")
    nibabel.save(stored, path)
    image = fm.read_image(path)
    assert image.axes == "XYZ" and image.shape == ZYX.shape[::-1]
    return image


def test_measuring_names_the_axes_as_the_file_does(xyz):
    expected = fm.measure(LABELS, ZYX, properties=["bbox"])
    assert expected["centroid_x"].max() > ZYX.shape[0]
    for labels, image, spacing in (
        (LABELS.T, xyz, None),
        (LABELS.T, xyz, (0.25, 0.5, 1)),
        (LABELS.T, xyz, {"z": 1, "y": 0.5, "x": 0.25}),
        (LABELS.T, xyz.data, xyz.spacing),
        (fm.Image(LABELS, "ZYX", None), xyz, None),
        (fm.Image(LABELS.T, "XYZ", None), ZYX, None),
    ):
        assert_equal(fm.measure(labels, image, spacing=spacing, properties=["bbox"]), expected)


@pytest.mark.parametrize("name", ["nuclei", "membranes"])
def test_a_mode_sees_the_axes_in_order_and_gives_back_the_shape_that_it_got(xyz, name):
    function, mask = getattr(fm, f"segment_{name}"), np.indices(ZYX.shape)[2] < 70
    options = {"clear_border": "xy" if name == "membranes" else False, "diameter": 30}
    expected, found = (
        function(image, mask=own, **options, full_output=True) for image, own in ((ZYX, mask), (xyz, mask.T))
    )
    assert expected.labels.any() and found.settings["spacing"] == [0.25, 0.5, 1]
    assert_array_equal(found.labels, expected.labels.T)
    assert_array_equal(found.persistence, expected.persistence)
    assert found.hierarchy.cut().shape == xyz.shape
    assert_array_equal(function(xyz, mask=mask.T, **found.settings), found.labels)
    assert_array_equal(fm.segment_chunked(xyz, mode=name, mask=mask.T, **options).compute(), found.labels)


def test_reliefs_tables_seeds_and_figures_go_by_the_names_of_the_axes(xyz):
    assert_array_equal(
        fm.make_relief(xyz, "gradient", smooth=1)[0], fm.make_relief(ZYX, "gradient", smooth=1)[0].T
    )
    table = fm.hierarchy(xyz).regions()
    assert_array_equal(ZYX[table["minimum_z"], table["minimum_y"], table["minimum_x"]], table["minimum"])
    cells = fm.flood(fm.Stack.from_image(xyz)).critical_cells(20)
    assert_array_equal(ZYX[cells["z"], cells["y"], cells["x"]], cells["value"])
    points = {"z": [3, 20], "y": [5, 50], "x": [70, 9]}
    assert fm.segment(xyz, markers=points)[[70, 9], [5, 50], [3, 20]].tolist() == [1, 2]
    assert_array_equal(fm.segment_chunked(xyz, markers=points).compute(), fm.segment(xyz, markers=points))
    assert_array_equal(fm.segment_chunked(xyz, persistence=9).compute(), fm.segment(xyz, persistence=9))
    assert fm.compare(fm.Image(LABELS.T, "XYZ", None), fm.Image(LABELS, "ZYX", None)).f1 == 1
    drawn = (
        fm.plots.plot_slices(*given, ax=Figure().subplots(3)) for given in ((xyz, LABELS.T), (ZYX, LABELS))
    )
    assert_equal(*([ax.images[0].get_array() for ax in axes] for axes in drawn))


def test_scikit_image_takes_an_image():
    image = fm.Image(PLANE, "YX", None)
    assert (image.shape, image.dtype, image.ndim, len(image)) == (PLANE.shape, PLANE.dtype, 2, 128)
    assert_array_equal(image[5:9, 3], PLANE[5:9, 3])
    for function in (skimage.filters.gaussian, skimage.filters.sobel, skimage.filters.median, np.median):
        assert_array_equal(function(image), function(PLANE))


def test_a_segmentation_goes_wherever_labels_do(tmp_path):
    found = fm.segment_nuclei(PLANE, full_output=True)
    fm.write_labels(tmp_path / "a.tif", found)
    assert_array_equal(fm.read_image(tmp_path / "a.tif"), found.labels)
    for function in (
        lambda labels: fm.measure(labels, PLANE),
        lambda labels: fm.compare(labels, labels).as_dict(),
        lambda labels: fm.segment(PLANE, markers=labels, mask=labels),
        lambda labels: fm.watershed(PLANE, labels),
        lambda labels: fm.segment_cells(None, markers=labels),
        lambda labels: fm.segment_chunked(PLANE, markers=labels).compute(),
        lambda labels: fm.plots.plot_basins(PLANE, labels, ax=Figure().subplots()).images[0].get_array(),
        lambda labels: skimage.measure.regionprops_table(labels, PLANE, ["area", "intensity_mean"]),
    ):
        assert_equal(function(found), function(found.labels))


def test_the_hierarchy_waits_until_it_is_used_and_is_that_of_the_labels_as_they_were(monkeypatch):
    expected, calls, real = fm.segment_nuclei(PLANE, full_output=True).persistence, [], mode.depth_basins
    monkeypatch.setattr(mode, "depth_basins", lambda *given: calls.append(1) or real(*given))
    found = fm.segment_nuclei(PLANE, full_output=True)
    assert repr(found) and not calls
    found.labels[:] = 0
    copy = pickle.loads(pickle.dumps(found))
    assert_array_equal(copy.persistence, expected)
    assert copy.hierarchy.n_basins == found.hierarchy.n_basins and len(calls) == 1


def test_measuring_needs_no_image():
    with_image, alone = fm.measure(LABELS, ZYX.data, spacing=2), fm.measure(LABELS, spacing=2)
    assert_equal(alone, {name: column for name, column in with_image.items() if "intensity" not in name})
    assert alone["physical_size"].sum() == 8 * LABELS.size
    with pytest.raises(ValueError, match="'intensity_mean' needs intensities"):
        fm.measure(LABELS, properties=["intensity_mean"])


def test_a_spacing_may_have_keys_in_lower_case():
    assert_array_equal(fm.segment(ZYX.data, spacing={"z": 1, "y": 0.5, "x": 0.25}), fm.segment(ZYX))


@pytest.mark.parametrize("points", [[[5, 9], [100.2, 40]], {"y": [5, 100], "x": [9, 40]}])
def test_segment_takes_points(points):
    markers = np.zeros(PLANE.shape, int)
    markers[[5, 100], [9, 40]] = 1, 2
    for function in (
        fm.segment,
        fm.segment_membranes,
        lambda _, markers: fm.hierarchy(PLANE).cut(markers=markers),
    ):
        assert_array_equal(function(PLANE, markers=points), function(PLANE, markers=markers))
