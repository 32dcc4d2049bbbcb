"""ROI sets and GeoJSON in place of label images."""

import json
import pickle

import numpy as np
import pytest
import shapely
import tifffile
from roifile import ROI_TYPE, ImagejRoi, roiwrite

import floodmorse as fm
from floodmorse.files.reading.selection import Selection
from floodmorse.pipeline.sources import Reading, Source


@pytest.fixture
def read(tmp_path):
    def read(name, axes="YX", shape=(30, 40)):
        tifffile.imwrite(tmp_path / "a.tif", np.zeros(shape, np.uint8), ome=True, metadata={"axes": axes})
        with Source(tmp_path / "a.tif", Reading(Selection())) as source:
            return source.companion(tmp_path / name)

    return read


def polygon(points, **facts):
    roi = ImagejRoi.frompoints(np.array(points, float))
    roi.roitype = ROI_TYPE.POLYGON
    vars(roi).update(facts)
    return roi


@pytest.mark.parametrize("suffix", [".zip", ".geojson"])
@pytest.mark.parametrize("axes", ["YX", "ZYX", "TYX", "TZYX"])
def test_what_was_written_comes_back_exactly(read, tmp_path, axes, suffix):
    shape = (2, 3, 12, 15)[-len(axes) :]
    labels = 7 * np.random.default_rng(0).integers(0, 4, shape)  # with holes, and in many pieces
    fm.write_outlines(tmp_path / f"a{suffix}", labels, axes=axes)
    lazy = pickle.loads(pickle.dumps(read(f"a{suffix}", axes, shape)))
    assert np.array_equal(lazy, labels) and np.array_equal(lazy[..., 3:9, 4], labels[..., 3:9, 4])


def test_a_pixel_belongs_to_the_smallest_shape_around_its_middle(read, tmp_path):
    points = [(3.2, 2.7), (36.1, 5.3), (44.4, 27.9), (9.6, 24.2)]
    oval = ImagejRoi(roitype=ROI_TYPE.OVAL, left=15, top=8, right=27, bottom=20, name="cell")
    box = ImagejRoi(roitype=ROI_TYPE.RECT, left=0, top=26, right=4, bottom=30, name="9")
    line = ImagejRoi(roitype=ROI_TYPE.LINE, x2=9, y2=9)
    roiwrite(tmp_path / "a.zip", [oval, polygon(points, name="cell"), box, line], name=list("abcd"))
    with pytest.warns(UserWarning, match="has 1 lines or points, which are left out"):
        labels = np.asarray(read("a.zip"))
    y, x = np.indices(labels.shape) + 0.5
    wanted = np.where(shapely.contains_xy(shapely.Polygon(points), x, y), 11, 9 * ((x < 4) & (y > 26)))
    assert np.array_equal(labels, np.where(np.hypot(x - 21, y - 14) < 6, 10, wanted))


def test_qupath_s_annotations_are_objects_only_where_it_has_no_detections(read, tmp_path):
    def feature(kind, *box):
        return {"geometry": shapely.box(*box).__geo_interface__, "properties": {"objectType": kind}}

    area, cells = feature("annotation", 0, 0, 20, 20), [feature("cell", at, 2, at + 3, 4) for at in (1, 8)]
    for features, sizes in (([area, *cells], [6, 6]), ([area], [400])):
        (tmp_path / "a.geojson").write_text(json.dumps(features))
        assert np.bincount(np.ravel(read("a.geojson")))[1:].tolist() == sizes


def test_outlines_that_do_not_fit_their_image_are_told_of(read, tmp_path):
    square = [(1, 1), (5, 1), (5, 5), (1, 5)]
    roiwrite(tmp_path / "a.zip", [polygon(square, position=at, name=f"000{at}-3-3") for at in (1, 2)])
    with pytest.warns(UserWarning, match="has one slice. Give the outlines of one object one name"):
        assert np.asarray(read("a.zip", "ZYX", (3, 9, 9)))[:, 2, 2].tolist() == [1, 2, 0]
    polygon(np.add(square, 50)).tofile(tmp_path / "far.roi")
    with pytest.raises(ValueError, match="outside the image of 30 x 40"):
        read("far.roi")
    (tmp_path / "bad.zip").write_bytes(b"PK")
    with pytest.raises(ValueError, match=r"bad\.zip is damaged"):
        read("bad.zip")
