"""Data sets that are kept in several files."""

import numpy as np
import pytest
import tifffile

from floodmorse import read_image
from floodmorse.files.reading.opening import ImageFile
from tests.files import forms
from tests.files.forms import noise

VOLUMES = {name: noise((2, 6, 7), seed=seed) for seed, name in enumerate(["left", "middle", "right"])}
PIXELS = {"left": 0.5, "middle": 0.2, "right": 0.1}
LAYOUTS = [None, "left_z0.ome.tif", "all.companion.ome"]


@pytest.mark.parametrize("xml_in", LAYOUTS)
def test_any_file_of_a_set_opens_all_of_it(tmp_path, xml_in):
    folder = tmp_path / "run [1]"
    forms.ome_set(folder, VOLUMES, xml_in=xml_in, pixels=PIXELS)
    files = set(folder.iterdir())
    for path in (folder, *files):
        with ImageFile(path) as file:
            assert set(file.paths) == files | {path}
        for name, volume in VOLUMES.items():
            image = read_image(path, series=name)
            np.testing.assert_array_equal(image.data, volume)
            assert image.spacing == {"Z": 2, "Y": PIXELS[name], "X": PIXELS[name]}


@pytest.mark.parametrize("xml_in", LAYOUTS)
def test_a_series_that_lies_whole_in_another_file(tmp_path, xml_in):
    planes = {name: volume[:1] for name, volume in VOLUMES.items()}
    first, *_ = forms.ome_set(tmp_path, planes, xml_in=xml_in)
    np.testing.assert_array_equal(read_image(first, series=2).data, planes["right"][0])


@pytest.mark.parametrize("folder", ["run", "run [1]"])
def test_micro_manager_s_positions(tmp_path, folder):
    positions = noise((3, 2, 6, 7))
    files = forms.micromanager(tmp_path / folder, positions)
    for path in (tmp_path / folder, files[0]):
        image = read_image(path, series=2)
        assert (image.axes, image.spacing) == ("TYX", {"Y": 0.5, "X": 0.25})
        np.testing.assert_array_equal(image.data, positions[2])
    with pytest.warns(UserWarning, match="holds series 1 of the 3"):
        np.testing.assert_array_equal(read_image(files[1]).data, positions[1])


def test_a_file_stands_for_the_series_that_it_holds_but_a_folder_does_not(tmp_path):
    forms.ome_set(tmp_path, VOLUMES)
    with pytest.warns(UserWarning, match="holds series 1 of the 3 in its set"):
        np.testing.assert_array_equal(read_image(tmp_path / "middle_z1.ome.tif").data, VOLUMES["middle"])
    with pytest.raises(ValueError, match=r"has 3 series: 0 \(left"):
        read_image(tmp_path)


def test_an_absent_position_lends_no_spacing_to_the_next(tmp_path):
    files = forms.ome_set(tmp_path, VOLUMES, pixels=PIXELS)
    for file in files[:2]:
        file.unlink()
    for number, name in enumerate(["middle", "right"]):
        with pytest.warns(UserWarning, match="lacks left_z0.ome.tif"):
            assert read_image(files[-1], series=number).spacing["X"] == PIXELS[name]


def test_an_absent_plane_is_named(tmp_path):
    files = forms.ome_set(tmp_path, {"left": VOLUMES["left"]})
    files[1].unlink()
    with pytest.raises(ValueError, match=r"left_z1\.ome\.tif is missing"):
        read_image(files[0])


def test_a_member_that_its_master_does_not_vouch_for_is_read_alone(tmp_path):
    master, member = forms.ome_set(tmp_path, {"left": VOLUMES["left"]}, xml_in="left_z0.ome.tif")
    renamed = member.rename(tmp_path / "best.ome.tif")
    with pytest.warns(UserWarning, match="left_z0.ome.tif, which does not list it"):
        np.testing.assert_array_equal(read_image(renamed).data, VOLUMES["left"][1])
    master.unlink()
    with pytest.warns(UserWarning, match="left_z0.ome.tif, which is missing"):
        assert read_image(renamed).spacing is None


def test_a_companion_with_none_of_its_files(tmp_path):
    for file in forms.ome_set(tmp_path, VOLUMES, xml_in="all.companion.ome"):
        file.unlink()
    with pytest.raises(ValueError, match="none of their TIFFs is beside it"):
        read_image(tmp_path / "all.companion.ome")


def test_a_folder_with_more_than_its_set(tmp_path):
    forms.ome_set(tmp_path, {"left": VOLUMES["left"]})
    forms.picture(tmp_path / "overview.png", noise((6, 7)))
    with pytest.warns(UserWarning, match="not of its set, such as overview.png"):
        np.testing.assert_array_equal(read_image(tmp_path).data, VOLUMES["left"])
    forms.ome_set(tmp_path, {"right": VOLUMES["right"]})
    with pytest.raises(ValueError, match="belong to different sets"):
        read_image(tmp_path)


@pytest.mark.parametrize(
    ("name", "axes"),
    [("Series001_z{:02}_ch{:02}", "ZCYX"), ("a_T{}_Z{}", "TZYX"), ("c{}-t{}", "CTYX"), ("a_{}_w{}", "QCYX")],
)
def test_planes_that_are_numbered_twice(tmp_path, name, axes):
    data = noise((11, 2, 6, 7))
    for place in np.ndindex(11, 2):
        forms.plain_tiff(tmp_path / f"{name.format(*place)}.tif", data[place])
    image = read_image(tmp_path)
    assert image.axes == axes
    np.testing.assert_array_equal(image.data, data)


def test_numbered_positions_are_series_and_a_missing_plane_is_no_zeros(tmp_path):
    data = noise((2, 3, 6, 7))
    for position, z in list(np.ndindex(2, 3))[:-1]:
        forms.plain_tiff(tmp_path / f"pos{position + 1}_z{z}.tif", data[position, z])
    np.testing.assert_array_equal(read_image(tmp_path, series=0).data, data[0])
    with pytest.raises(ValueError, match="no file for pos2 z2"):
        read_image(tmp_path, series=1)


@pytest.mark.parametrize(("name", "save"), [("t{}.tif", tifffile.imwrite), ("stack{}.npy", np.save)])
def test_numbered_volumes_are_a_time_series(tmp_path, name, save):
    data = noise((2, 5, 6, 7))
    for time, volume in enumerate(data):
        save(tmp_path / name.format(time), volume)
    with pytest.warns(UserWarning, match="each is taken as a volume"):
        image = read_image(tmp_path)
    assert image.axes == "TZYX"
    np.testing.assert_array_equal(image.data, data)


def test_numbered_files_of_bare_pages_keep_their_unknown_axis(tmp_path):
    for time in range(2):
        forms.plain_tiff(tmp_path / f"t{time}.tif", noise((5, 6, 7)))
    assert read_image(tmp_path).axes == "TQYX"


def test_slices_whose_extension_is_their_number(tmp_path):
    data = noise((3, 6, 7))
    for z, plane in enumerate(data):
        forms.plain_tiff(tmp_path / f"scan.{z:03}", plane)
    np.testing.assert_array_equal(read_image(tmp_path).data, data)
