import numpy as np
import pytest

import floodmorse as fm

LABELS = np.arange(2 * 3 * 4 * 5).reshape(2, 3, 4, 5)


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.ome.zarr"])
def test_a_volume_reads_back_with_its_spacing(tmp_path, name):
    for labels in (LABELS[0], LABELS[1] * 1000 - 70_000):  # the second replaces the first
        fm.write_labels(str(tmp_path / name), labels, spacing=(2, 0.5, 0.25))
        stored = fm.read_image(tmp_path / name)
        assert (stored.axes, stored.spacing) == ("ZYX", {"Z": 2, "Y": 0.5, "X": 0.25})
        np.testing.assert_array_equal(stored.data, labels)


@pytest.mark.parametrize("name", ["a.png", "a.npy", "a.tif"])
@pytest.mark.parametrize("dtype", [bool, np.int8, ">u2", np.uint64, np.float32])
def test_any_whole_numbers_are_labels(tmp_path, name, dtype):
    labels = LABELS[0, 0].astype(dtype)
    fm.write_labels(tmp_path / name, labels)
    stored = fm.read_image(tmp_path / name).data
    assert stored.dtype.kind in "iu" and np.array_equal(stored, labels)


def test_axes_are_stored_in_the_usual_order(tmp_path):
    image = fm.Image(LABELS.transpose(3, 0, 2, 1), "XTYZ", {"X": 1.0, "Y": 1.0, "Z": 1.0})
    fm.write_labels(tmp_path / "a.tif", image, spacing=(0.25, 0.5, 2))
    stored = fm.read_image(tmp_path / "a.tif")
    assert (stored.axes, stored.spacing) == ("TZYX", {"Z": 2, "Y": 0.5, "X": 0.25})
    np.testing.assert_array_equal(stored.data, LABELS)
    fm.write_labels(tmp_path / "b.tif", stored)
    assert (tmp_path / "b.tif").read_bytes() == (tmp_path / "a.tif").read_bytes()


@pytest.mark.parametrize(
    ("name", "labels", "options", "cause"),
    [
        ("a.jpg", LABELS[0, 0], {}, "End the name with"),
        ("nowhere/a.tif", LABELS[0, 0], {}, "no folder"),
        ("a.png", LABELS[0], {}, "one plane"),
        ("a.png", LABELS[0, 0] * 10**4, {}, "65,535"),
        ("a.zarr", LABELS, {}, "one time point"),
        ("a.tif", LABELS[0, 0] / 2, {}, "whole numbers"),
        ("a.tif", LABELS[0, 0, 0], {}, "its shape is"),
        ("a.tif", LABELS[:0], {}, "its shape is"),
        ("a.tif", np.full((2, 2), 2**63, np.uint64), {}, "int64"),
        ("a.tif", LABELS[0], {"axes": "CYX"}, "axes must name"),
        ("a.tif", LABELS[0], {"axes": "YX"}, "axes must name"),
        ("a.tif", LABELS[0], {"axes": "TYX", "spacing": (1, 1, 1)}, "spacing must be 2 numbers"),
    ],
)
def test_a_refusal_leaves_no_file(tmp_path, name, labels, options, cause):
    with pytest.raises(ValueError, match=cause):
        fm.write_labels(tmp_path / name, labels, **options)
    assert not list(tmp_path.iterdir())


def test_a_batch_does_not_replace_labels_that_were_written_by_hand(tmp_path):
    np.save(tmp_path / "a.npy", LABELS[0, 0])
    fm.write_labels(tmp_path / "a_labels.tif", LABELS[1, 1])
    with pytest.warns(UserWarning, match="are named a_npy"):
        fm.segment_files(tmp_path / "a.npy", tmp_path)
    np.testing.assert_array_equal(fm.read_image(tmp_path / "a_labels.tif").data, LABELS[1, 1])
