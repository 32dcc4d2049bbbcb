import numpy as np
import pytest

from floodmorse.files.reading.lazy_image import LazyImage
from floodmorse.files.reading.opening import ImageFile
from floodmorse.files.reading.selection import Selection
from floodmorse.files.seed_tables.points import read_points
from tests.files import forms


@pytest.fixture
def seeds(tmp_path):
    """Read a table against an image, and return each seed's position with its label."""

    def read(content, axes="YX", shape=(20, 30), *, calibrated=False, time=0, spacing=None):
        save = forms.imagej if calibrated else lambda path, data, _: forms.npy(path, data)
        path = save(tmp_path / ("a.tif" if calibrated else "a.npy"), np.zeros(shape, np.uint8), axes)
        (tmp_path / "points.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        image = LazyImage(ImageFile(path), Selection(axes=axes))
        markers = np.asarray(read_points(tmp_path / "points.csv", image, spacing).at(time))
        return {tuple(at.tolist()): int(markers[tuple(at)]) for at in np.argwhere(markers)}

    return read


@pytest.mark.parametrize(
    "content",
    [
        "x,y\n12.2,3\n4,17.6\n",
        "Y , X\r\n3, 12.2\r\n\r\n,\r\n17.6, 4",
        "\ufeffx;y\n12,2;3\n4;17,6\n",
        "sep=;\nx;y;\n12,200;3,000;\n4,000;17,600;\n",
        'x,y\n"12,2",3\n4,"17,6"\n',
        'x,y\n"12,200",3\n4,"17,600"\n',
        "Seeds, Monday\n\nname\tX (px)\tY (px)\na\t1.22E+01\t3\nb\t4\t17.6\n",
        "x\ty\n12\t3\n4\t18\n".encode("utf-16"),
        "x,y\n12,3\n4,18\n".encode("utf-16-le"),
        "née,x,y\ré,12,3\rà,4,18\r".encode("cp1252"),
        "index,axis-0,axis-1\n0.0,3.1,11.8\n1.0,18.0,4.0\n",
        " ,Label,Area,Mean,X,Y,XM,YM\n1,a.tif,0,9,12.500,3.500,1,1\n2,a.tif,0,9,4.500,18.500,2,2\n",
        "Y,X, \n3,\uff11\uff12,1\n18,4,2\n",
        "row,col\n3,12\nrow,col\n18,4\n",
        "row,column,x,y\nB,2,12,3\nB,2,4,18\n",
        ",label,centroid-0,centroid-1,centroid_weighted-0,centroid_weighted-1\n0,1,3,12,1,1\n1,2,18,4,2,2\n",
        "centroid_weighted-1,centroid_weighted-0,bbox-0\n12,3,0\n4,18,0\n",
        "ImageNumber,ObjectNumber,AreaShape_Center_X,AreaShape_Center_Y,Location_Center_X,Location_Center_Y,"
        "Location_Center_Z\n4,1,1,1,12.2,3,0\n4,2,2,2,4,17.6,0\n",
        "Nuclei,Nuclei\nNuclei_AreaShape_Center_X,Nuclei_AreaShape_Center_Y\n12,3\n4,18\n",
        "unit,x,y\nA,12,3\nB,4,18\n",
        "x,y\n-,-\n12,3\n4,18\n",
        "x,y\n(px),(px)\n12,3\n4,18\n",
    ],
)
def test_the_same_points_however_they_are_saved(seeds, content):
    assert seeds(content) == {(3, 12): 1, (18, 4): 2}


def test_labels_and_our_own_table(seeds):
    table = "label,centroid_y,centroid_x,physical_centroid_y,physical_centroid_x\n7,3,12,1,1\n7.0,4,4,2,2\n"
    assert seeds(table) == {(3, 12): 7, (4, 4): 7}


def test_fiji_counts_slices_and_frames_from_one(seeds):
    assert seeds(" ,X,Y,Slice\n1,5,6,1\n", "ZYX", (3, 9, 9)) == {(0, 6, 5): 1}
    assert seeds("x,y,z\n5,6,1\n", "ZYX", (3, 9, 9)) == {(1, 6, 5): 1}
    assert seeds("X,Y,Slice\n5,6,1\n7,8,2\n", "TYX", (3, 9, 9), time=1) == {(8, 7): 2}
    assert seeds("X,Y,Slice,Frame\n5,6,3,2\n", "TZYX", (2, 3, 9, 9), time=1) == {(2, 6, 5): 1}


def test_napari_s_axes_are_the_image_s(seeds):
    assert seeds("index,axis-0,axis-1,axis-2\n0,1,2,3\n1,0,4,4\n", "TYX", (2, 9, 9), time=1) == {(2, 3): 1}
    assert seeds("index,axis-0,axis-1\n0,2,3\n", "TYX", (2, 9, 9), time=1) == {(2, 3): 1}


def test_lengths_are_converted_with_the_spacing(seeds):
    assert seeds("X (µm),y_nm\n3,1500\n", calibrated=True) == {(3, 12): 1}
    assert seeds("x,y\n3,2\n", calibrated=True) == {(2, 3): 1}
    with pytest.warns(UserWarning, match="image's unit, as Fiji measures"):
        assert seeds(" ,X,Y\n1,3.125,1.750\n", calibrated=True) == {(3, 12): 1}
    assert seeds(" ,X,Y\n1,12.500,3.500\n", calibrated=True) == {(3, 12): 1}  # too far out to be lengths
    with pytest.raises(ValueError, match=r"may be in pixels.*x_px"):
        seeds(" ,X,Y\n1,3,2\n", calibrated=True)


def test_lengths_follow_a_given_spacing_but_fiji_measured_with_the_file_s(seeds):
    for calibrated in (True, False):
        assert seeds("x_um,y_um\n3,2\n", calibrated=calibrated, spacing=(0.2, 1)) == {(10, 3): 1}
    with pytest.warns(UserWarning, match="as Fiji measures"):
        assert seeds(" ,X,Y\n1,3.125,1.750\n", calibrated=True, spacing=(0.2, 1)) == {(3, 12): 1}


def test_trackmate_s_spots_have_units_and_frames_from_zero(seeds):
    header = "LABEL,ID,TRACK_ID,QUALITY,POSITION_X,POSITION_Y,POSITION_Z,POSITION_T,FRAME\n"
    names = "Label,Spot ID,Track ID,Quality,X,Y,Z,T,Frame\n" * 2
    units = ",,,(quality),(micron),(micron),(micron),(sec),\n"
    spots = "ID7,7,0,1.5,3.0,2.0,4.0,30.0,1\nID9,9,,2.5,1.0,1.0,0.0,60.0,2\n"
    image = {"axes": "TZYX", "shape": (3, 5, 20, 30), "time": 1, "calibrated": True}
    assert seeds(header + names + units + spots, **image) == {(2, 4, 12): 1}
    assert seeds(header + names + units.replace("micron", "pixel") + spots, **image) == {(4, 2, 3): 1}
    with pytest.warns(UserWarning, match="as TrackMate measures"):
        assert seeds(header + spots, **image) == {(2, 4, 12): 1}


def test_where_frames_are_counted_from(seeds):
    def second_frame(table):
        return list(seeds(table, "TYX", (3, 9, 9), time=1))

    assert second_frame("frame,y,x,mass,size,ecc,frame\n1,2,3,9,1,0,1\n2,4,5,9,1,0,2\n") == [(2, 3)]
    assert second_frame("frame,y,x\n0,4,5\n1,2,3\n") == [(2, 3)]
    assert second_frame("time,centroid-0,centroid-1\n1,2,3\n2,4,5\n") == [(2, 3)]
    with pytest.warns(UserWarning, match="frames from 1"):
        assert second_frame("frame,y,x\n1,4,5\n2,2,3\n") == [(2, 3)]
    with pytest.warns(UserWarning, match="several time points"):
        assert len(seeds("frame,y,x\n1,4,5\n2,2,3\n")) == 2


def test_imaris_s_positions_are_on_the_stage_and_its_times_from_one(tmp_path):
    image = forms.imaris(tmp_path / "a.ims", np.zeros((2, 1, 3, 9, 9), np.uint8), corner=(10, -200, 3000))
    (tmp_path / "spots.csv").write_text(
        "\nPosition\n ====\nPosition X,Position Y,Position Z,Unit,Category,Time,ID,\n"
        "3001.2,-198.1,13.9,um,Spot,2,0,\n"
    )
    points = read_points(tmp_path / "spots.csv", LazyImage(ImageFile(image), Selection()))
    assert np.argwhere(np.asarray(points.at(1))).tolist() == [[1, 3, 4]]


def test_cellprofiler_s_object_numbers_are_labels(seeds):
    assert seeds("ObjectNumber,Location_Center_X,Location_Center_Y\n5,1,2\n") == {(2, 1): 5}


def test_thousands_separators(seeds):
    assert seeds('x,y\n"1,234.2",3\n', shape=(5, 2000)) == {(3, 1234): 1}
    assert seeds("x;y\n1.234;3,1\n1\u00a0300;2\n", shape=(5, 2000)) == {(3, 1234): 1, (2, 1300): 2}
    with pytest.raises(ValueError, match="line 2: 1,234 may have a decimal mark or a thousands separator"):
        seeds('x,y\n"1,234",3\n', shape=(5, 2000))


def test_fiji_s_summary_rows_are_no_points(seeds):
    with pytest.warns(UserWarning, match="statistics"):
        assert seeds(" ,Label,X,Y\n1,,2,3\n2,,4,5\n3,Mean,3,4\n4,SD,1,1\n") == {(3, 2): 1, (5, 4): 2}


def test_points_on_one_pixel_are_reported(seeds):
    with pytest.warns(UserWarning, match="same pixel"):
        assert seeds("x,y\n1,1\n1.2,1\n") == {(1, 1): 1}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no header"),
        ("3,4\n5,6\n", "no header"),
        ("x,y\n", "no points"),
        ("x,y,X\n1,2,3\n", "two columns for X: 'x' and 'X'"),
        ("x,y\n1,5,2,5\n", "line 2, has more cells"),
        ("x,y\n1,2\n3\n", "line 3: y is ''"),
        ("x,y\nnan,2\n", "line 2: x is 'nan'"),
        ("x;y\n1,5;2.5\n", "line 2: y is '2.5'"),
        ("x,y\n1,2\n\n30,2\n", "line 4: x = 30 is outside"),
        ("x,y\n1e999,2\n", "is outside"),
        ("x,y,label\n1,2,0\n", "line 2: the label is '0'"),
        ("x_um,y_um\n1,2\n", "has no spacing"),
        ("axis-0,axis-1,axis-2\n0,1,2\n", "3 axis columns"),
        ("ImageNumber,Location_Center_X,Location_Center_Y\n1,1,1\n2,3,3\n", "several images"),
        ("Position X,Position Y,Unit\n1,2,um\n1,2,nm\n", "positions in 'nm' and 'um'"),
        ("Position X,Position Y,Unit\n1,2,\n", "positions in ''"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_an_unclear_table_is_refused_with_its_cause(seeds, content, cause):
    with pytest.raises(ValueError, match=rf"points\.csv.*{cause}"):
        seeds(content)


def test_a_volume_needs_a_depth(seeds):
    with pytest.raises(ValueError, match="no column for Z"):
        seeds("x,y\n1,2\n", "ZYX", (3, 9, 9))
