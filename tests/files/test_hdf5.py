import sys

import numpy as np
import pytest

from floodmorse import read_image
from floodmorse.files.reading.opening import ImageFile
from tests.files import forms
from tests.files.forms import noise

h5py = pytest.importorskip("h5py")


def test_each_array_that_could_be_an_image_is_a_series(tmp_path):
    path = forms.hdf5(tmp_path / "a.h5", noise((6, 7)), "raw")
    forms.hdf5(path, noise((6, 7), seed=1), "predictions/boundaries")
    with h5py.File(path, "a") as file:
        file["history"], file["losses"], file["names"] = "trained on Monday", noise(5), [[b"a"], [b"b"]]
        file["predictions/loop"], file["nothing"] = file["predictions"], h5py.Empty("f4")
    with pytest.raises(ValueError, match=r"2 series: 0 \(predictions/boundaries, YX 6 x 7\), 1 \(raw"):
        read_image(path)
    for choice in (0, "predictions/boundaries", "/predictions/boundaries"):
        np.testing.assert_array_equal(read_image(path, series=choice).data, noise((6, 7), seed=1))


def test_a_file_with_no_image(tmp_path):
    with pytest.raises(ValueError, match="HDF5 file with no image"):
        read_image(forms.hdf5(tmp_path / "a.h5", noise(5)))


@pytest.mark.parametrize("keys", ["tzyxc", "cxyzt"])
@pytest.mark.parametrize("text", [str, np.bytes_])
def test_ilastik_s_tags_name_the_axes(tmp_path, keys, text):
    data = noise((2, 3, 4, 5, 2), np.float32)
    path = forms.hdf5(tmp_path / "a_Probabilities.h5", data, axistags=text(forms.axistags(keys)))
    image = read_image(path, channel=1)
    assert (image.axes, image.spacing) == (keys.replace("c", "").upper(), None)
    np.testing.assert_array_equal(image.data, data.take(1, keys.index("c")))


def test_labelled_dimensions_name_the_axes(tmp_path):
    with h5py.File(forms.hdf5(tmp_path / "a.h5", noise((2, 6, 7))), "a") as file:
        for axis, label in zip(file["raw"].dims, "tyx", strict=True):
            axis.label = label
    assert read_image(tmp_path / "a.h5").axes == "TYX"


def test_plantseg_s_predictions_are_volumes_with_a_voxel_size(tmp_path):
    one = read_image(forms.plantseg(tmp_path / "one.h5", noise((1, 3, 6, 7))))
    assert (one.axes, one.spacing) == ("ZYX", {"Z": 2, "Y": 0.5, "X": 0.25})
    path = forms.plantseg(tmp_path / "two.h5", noise((2, 3, 6, 7)))
    with pytest.raises(ValueError, match="axes='CZYX' for channels"):
        read_image(path, channel=1)
    assert read_image(path, channel=1, axes="CZYX").spacing == one.spacing


def test_a_bare_array_is_a_volume_even_behind_a_user_block(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["stack"] = noise((5, 6, 7))
    with pytest.warns(UserWarning, match="taken as a volume"):
        np.testing.assert_array_equal(read_image(tmp_path / "a.mat").data, noise((5, 6, 7)))


def test_imaris_s_times_and_channels(tmp_path):
    data = noise((3, 2, 3, 9, 10))
    path = forms.imaris(tmp_path / "a.ims", data)
    np.testing.assert_array_equal(read_image(path, channel="dye 1").data, data[:, 1])
    with ImageFile(path) as file:
        assert [(series.axes, series.interval) for series in file.series] == [("TCZYX", 120)]
    with h5py.File(path, "a") as file:
        del file["DataSet/ResolutionLevel 0/TimePoint 2/Channel 1"]
    with pytest.raises(ValueError, match="time point 2 has no channel 1"):
        read_image(path)


@pytest.mark.parametrize("virtual", [False, True])
def test_pixels_in_another_file_make_it_a_member_that_must_be_there(tmp_path, virtual):
    data = noise((6, 7))
    pixels = forms.hdf5(tmp_path / "pixels.h5", data)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        if virtual:
            layout = h5py.VirtualLayout(data.shape, data.dtype)
            layout[:] = h5py.VirtualSource("pixels.h5", "raw", data.shape)
            file.create_virtual_dataset("raw", layout)
        else:
            file["raw"] = h5py.ExternalLink("pixels.h5", "raw")
    np.testing.assert_array_equal(read_image(tmp_path / "a.h5").data, data)
    with ImageFile(tmp_path / "a.h5") as file:
        assert file.paths == [tmp_path / "a.h5", pixels]
    pixels.unlink()
    with pytest.raises(ValueError, match=r"pixels\.h5, which is missing"):
        read_image(tmp_path / "a.h5")


def test_a_codec_that_h5py_lacks_gives_the_command_that_installs_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "hdf5plugin", None)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("raw", (6, 7), "u1", compression=400, allow_unknown_filter=True)
    with pytest.raises(ImportError, match=r"pip install.* hdf5plugin"):
        read_image(tmp_path / "a.h5")
