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

    def read(content, axes="YX", shape=(20, 30), *, calibrated=False, time=0):
        save = forms.imagej if calibrated else lambda path, data, _: forms.npy(path, data)
        path = save(tmp_path / ("a.tif" if calibrated else "a.npy"), np.zeros(shape, np.uint8), axes)
        (tmp_path / "points.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        markers = read_points(
            tmp_path / "points.csv", LazyImage(ImageFile(path), Selection(axes=axes))
        ).markers(time)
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
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_an_unclear_table_is_refused_with_its_cause(seeds, content, cause):
    with pytest.raises(ValueError, match=rf"points\.csv.*{cause}"):
        seeds(content)


def test_a_volume_needs_a_depth(seeds):
    with pytest.raises(ValueError, match="no column for Z"):
        seeds("x,y\n1,2\n", "ZYX", (3, 9, 9))
