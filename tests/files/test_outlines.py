"""Outlines, read back by Shapely and roifile. tests/programs has ImageJ's own verdict."""

import errno
import json
import shutil

import numpy as np
import pytest
import roifile
import shapely
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from PIL import Image

import floodmorse as fm
from floodmorse.analysis.outlines import trace_outlines


def features(tmp_path, labels, **options):
    fm.write_outlines(tmp_path / "o.geojson", labels, **options)
    return json.loads((tmp_path / "o.geojson").read_text())["features"]


def assert_encloses(shape, pixels):
    rows, columns = np.indices(pixels.shape)
    assert shape.is_valid, shapely.is_valid_reason(shape)
    assert shape.area == pixels.sum()
    assert np.array_equal(shapely.contains_xy(shape, columns + 0.5, rows + 0.5), pixels)


@given(arrays(int, array_shapes(min_dims=2, max_dims=2, max_side=9), elements=st.integers(-1, 1)))
def test_polygons_are_valid_and_enclose_exactly_their_pixels(labels):
    outlines = trace_outlines(labels)
    assert list(outlines) == sorted(set(labels.ravel()) - {0})
    for label, polygons in outlines.items():
        assert_encloses(shapely.MultiPolygon([(one[0], one[1:]) for one in polygons]), labels == label)


@pytest.mark.parametrize("filled", [0.3, 0.6, 0.85])
def test_noise_has_every_kind_of_hole_and_contact(tmp_path, filled):
    pixels = np.random.default_rng(0).random((50, 60)) < filled
    (feature,) = features(tmp_path, pixels)
    shape = shapely.geometry.shape(feature["geometry"])
    assert_encloses(shape, pixels)
    for polygon in shapely.get_parts(shape):  # GeoJSON's right-hand rule
        assert polygon.exterior.is_ccw and not any(hole.is_ccw for hole in polygon.interiors)


def test_a_hole_that_meets_the_outside_at_a_corner_has_its_own_ring():
    ((outer, hole),) = trace_outlines(np.array([[1, 1, 0], [1, 0, 1], [1, 1, 1]]))[1]
    assert outer.tolist() == [[0, 0], [2, 0], [2, 1], [3, 1], [3, 3], [0, 3], [0, 0]]
    assert hole.tolist() == [[1, 2], [2, 2], [2, 1], [1, 1], [1, 2]]


def test_each_outline_has_its_plane_and_its_row(tmp_path):
    labels = np.zeros((2, 3, 4, 4), int)
    labels[0, 1:, 0, 0] = labels[1, 0, 2, 2] = 5
    table = {"time": [1, 0], "label": [5, 5], "size": [1, 2], "depth": [np.inf, 0.5], "file": ["a", "a"]}
    found = features(tmp_path, labels, table=table)
    assert [one["geometry"]["plane"] for one in found] == [
        {"c": -1, "z": z, "t": t} for t, z in [(0, 1), (0, 2), (1, 0)]
    ]
    assert found[1]["properties"]["measurements"] == {"time": 0, "label": 5, "size": 2, "depth": 0.5}
    assert found[2]["properties"]["measurements"] == {"time": 1, "label": 5, "size": 1}
    fm.write_outlines(tmp_path / "o.zip", labels, table=table)
    rois = roifile.roiread(tmp_path / "o.zip")
    assert [(roi.name, roi.t_position, roi.z_position, roi.properties["size"]) for roi in rois] == [
        ("5", 1, 2, 2),
        ("5", 1, 3, 2),
        ("5", 2, 1, 1),
    ]


def test_no_regions_give_an_empty_file(tmp_path):
    assert features(tmp_path, np.zeros((3, 3), int), table={"label": []}) == []
    fm.write_outlines(tmp_path / "o.zip", np.zeros((3, 3), int))
    assert roifile.roiread(tmp_path / "o.zip") == []


@pytest.mark.parametrize(
    ("name", "labels", "table", "cause"),
    [
        ("o.roi", [[1]], None, r"\.zip, \.geojson"),
        ("missing/o.zip", [[1]], None, "no folder"),
        ("o.zip", [[0.5]], None, "whole numbers"),
        ("o.zip", [1], None, "shape"),
        ("o.zip", [[1]], [1], "columns by name"),
        ("o.zip", [[1]], {"size": [1]}, "column 'label'"),
        ("o.zip", [[[[1]]]], {"label": [1]}, "column 'time'"),
        ("o.zip", [[1]], {"label": [1], "size": [1, 2]}, "'size' has shape"),
        ("o.zip", [[1]], {"label": [1, 1]}, "several rows"),
    ],
)
def test_bad_input_is_refused(tmp_path, name, labels, table, cause):
    with pytest.raises(ValueError, match=cause):
        fm.write_outlines(tmp_path / name, labels, table=table)
    assert not list(tmp_path.iterdir())


def test_a_full_disk_leaves_the_old_file(tmp_path, monkeypatch):
    def fill(_source, target):
        target.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "o.zip").write_text("old")
    monkeypatch.setattr(shutil, "copyfileobj", fill)
    with pytest.raises(OSError, match=r"o\.zip: No space"):
        fm.write_outlines(tmp_path / "o.zip", [[1]])
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("scale", [1, 70_000])
def test_coloured_labels_read_back_as_the_same_integers(tmp_path, scale):
    labels, path = np.arange(300).reshape(15, 20) * scale, tmp_path / "labels.tif"
    fm.write_labels(path, labels)
    with tifffile.TiffFile(path) as file, Image.open(path) as picture:
        assert file.pages.first.colormap.shape == (3, 256)
        for stored in (file.asarray(), np.asarray(picture), fm.read_image(path).data):
            assert np.array_equal(stored, labels)
