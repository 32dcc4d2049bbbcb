import csv
import io
import json
import os

import numpy as np
import PIL.Image
import pytest
import tifffile

from floodmorse import read_image
from floodmorse.files.writing import labels as label_files
from floodmorse.files.writing.labels import LabelWriter
from floodmorse.files.writing.tables import combine_tables, write_table
from floodmorse.runtime.outputs import Outputs, check_outputs
from tests.files.forms import SPACING, noise


def save(path, labels, axes, **details):
    with LabelWriter(path, axes) as writer, Outputs() as outputs, outputs.open(path) as file:
        for frame in labels if "T" in axes else [labels]:
            writer.add(frame)
        writer.write(file, **details)
    return path


@pytest.mark.parametrize("name", ["a.tif", "a.OME.TIFF"])
@pytest.mark.parametrize("axes", ["YX", "ZYX", "TYX", "TZYX"])
@pytest.mark.parametrize(
    ("last", "dtype"), [(65535, "uint16"), (65536, "int32"), (-1, "int32"), (2**40, "int64")]
)
def test_a_tiff_keeps_labels_axes_and_spacing(tmp_path, name, axes, last, dtype):
    labels, space = noise((2, 3, 4, 3)[-len(axes) :], np.int64), axes.removeprefix("T")
    labels.flat[-1] = last
    image = read_image(save(tmp_path / name, labels, axes, spacing=SPACING[-len(space) :], record={"µ": 1}))
    assert (image.axes, image.data.dtype) == (axes, dtype)
    assert image.spacing == dict(zip(space, SPACING[-len(space) :], strict=True))
    np.testing.assert_array_equal(image.data, labels)


def test_a_tiff_has_the_fields_that_imagej_reads(tmp_path):
    path = save(
        tmp_path / "a.tif", noise((2, 3, 4, 5)), "TZYX", spacing=SPACING, interval=30, record={"a": 1}
    )
    with tifffile.TiffFile(path) as file:
        fields, resolution = file.imagej_metadata, file.pages.first.resolution
    assert [fields[name] for name in ("frames", "slices", "unit", "spacing", "finterval")] == [
        2,
        3,
        "um",
        2,
        30,
    ]
    assert (resolution, json.loads(fields["Info"])) == ((4, 2), {"a": 1})


def test_a_large_result_becomes_a_bigtiff(tmp_path, monkeypatch):
    monkeypatch.setattr(label_files, "_CLASSIC_TIFF", 100)
    with tifffile.TiffFile(save(tmp_path / "a.tif", noise((3, 4, 5)), "ZYX", spacing=SPACING)) as file:
        assert file.is_bigtiff and file.is_ome and file.series[0].axes == "ZYX"


def test_png_and_npy(tmp_path):
    labels = noise((2, 4, 5), np.int32) * 257
    np.testing.assert_array_equal(np.load(save(tmp_path / "a.npy", labels, "TYX")), labels, strict=True)
    path = save(tmp_path / "a.png", labels[0], "YX", spacing=(0.5, 0.25), record={"a": 1})
    with PIL.Image.open(path) as picture:
        np.testing.assert_array_equal(picture, labels[0])
        assert json.loads(picture.text["floodmorse"]) == {"a": 1}
    assert read_image(path).spacing == {"Y": 0.5, "X": 0.25}


@pytest.mark.parametrize(
    ("labels", "axes", "cause"),
    [([[65536]], "YX", "65,536"), ([[-3]], "YX", "-3"), ([[[1]]], "ZYX", "one plane")],
)
def test_a_png_that_is_too_narrow_is_refused(tmp_path, labels, axes, cause):
    with pytest.raises(ValueError, match=rf"{cause}.*\.tif"):
        save(tmp_path / "a.png", np.array(labels), axes)
    assert not list(tmp_path.iterdir())


def test_outputs_appear_together_or_not_at_all(tmp_path):
    (tmp_path / "old").write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), Outputs() as outputs:
        for name in ("old", "new"):
            with outputs.open(tmp_path / name) as file:
                file.write(b"new")
        raise KeyboardInterrupt
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"old": b"old"}


def test_an_output_may_have_the_longest_name_or_be_a_link(tmp_path):
    target, link = tmp_path / ("n" * 255), tmp_path / "link"
    link.symlink_to(target)
    with Outputs() as outputs, outputs.open(link) as file:
        file.write(b"new")
    assert link.is_symlink() and target.read_bytes() == b"new"


def test_no_other_name_of_an_input_is_written(tmp_path):
    image = tmp_path / "image.tif"
    image.touch()
    (tmp_path / "soft.tif").symlink_to(image)
    os.link(image, tmp_path / "hard.tif")
    for name in ("soft.tif", "hard.tif", f"../{tmp_path.name}/image.tif"):
        with pytest.raises(ValueError, match="is an input"):
            check_outputs([tmp_path / name], [image])


def rows(content):
    return list(csv.reader(io.StringIO(content.decode("utf-8-sig"), newline="")))


def test_numbers_keep_their_digits_and_text_stays_text():
    names = ["=1+1", "+a", "-b", "@c", " =d", 'é, "e"\n.tif']
    numbers = np.float32([0.1, -2, np.nan, np.inf, 1e-9, 3])
    write_table(file := io.BytesIO(), {"file": names, "value": numbers, "id": np.arange(6) + 2**60})
    assert file.getvalue().startswith(b"\xef\xbb\xbf")
    text, values, ids = zip(*rows(file.getvalue())[1:], strict=True)
    assert text == ("'=1+1", "'+a", "'-b", "'@c", "' =d", names[-1])
    assert values == ("0.1", "-2.0", "", "inf", "1e-09", "3.0")
    assert int(ids[1]) == 2**60 + 1


def test_tables_with_different_columns_are_combined(tmp_path):
    (tmp_path / "plane").write_text("label,y,x\n1,-2,3\n")
    (tmp_path / "volume").write_text("time,label,z,y,x\n0,1,4,5,6\n")
    combine_tables(
        file := io.BytesIO(), [({"file": "=a"}, tmp_path / "plane"), ({"file": "b"}, tmp_path / "volume")]
    )
    assert file.getvalue().split() == [b"file,time,label,z,y,x", b"'=a,,1,,-2,3", b"b,0,1,4,5,6"]
