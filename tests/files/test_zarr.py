import json

import numpy as np
import pytest

from floodmorse import read_image
from floodmorse.files.reading.opening import ImageFile
from tests.files import forms
from tests.files.forms import noise

zarr = pytest.importorskip("zarr")

AXES = [{"name": axis, "type": "space", "unit": "nanometer"} for axis in "yx"]
SCALE = {"type": "scale", "scale": [500, 250]}
SHIFT = {"type": "translation", "translation": [1000, -2000]}


def store(path, version, **scales):
    group = zarr.open_group(path, mode="w")
    group["0"] = noise((6, 7))
    group.attrs["ome"] = {"version": version, "multiscales": [scales]}
    return path


def levels(*changes):
    return [{"path": "0", "coordinateTransformations": list(changes)}]


@pytest.mark.parametrize("listed", [True, False])
def test_a_plate_s_images_are_its_fields_whatever_else_is_in_it(tmp_path, listed):
    plate = zarr.open_group(tmp_path / "plate.zarr", mode="w", zarr_format=2)
    wells = ["B/10", "B/9"]
    for number, well in enumerate(wells):
        plate.create_group(well).attrs["well"] = {"images": [{"path": "0"}]} if listed else {}
        forms.ngff(tmp_path / "plate.zarr" / well / "0", noise((6, 7), seed=number), "0.4")
    if listed:
        plate.attrs["plate"] = {"wells": [{"path": well} for well in [*wells, "C/1"]]}
        plate["B/9/illumination"] = noise((6, 7))
    plate["tables/conditions/X"], plate["notes/weights"] = noise((3, 6)), noise(3)
    for stray in (".DS_Store", "B/._9", "README.txt"):
        (tmp_path / "plate.zarr" / stray).write_bytes(b"\0\1")
    with ImageFile(tmp_path / "plate.zarr") as file:
        assert [series.name for series in file.series] == ["B/9/0", "B/10/0"]
    np.testing.assert_array_equal(read_image(tmp_path / "plate.zarr", series="B/10/0").data, noise((6, 7)))


def test_a_collection_s_images_are_picked_by_name_or_number(tmp_path):
    zarr.open_group(tmp_path / "all.zarr", mode="w")
    for number, name in enumerate(["control", "treated"]):
        store(tmp_path / "all.zarr" / str(number), "0.5", name=name, axes=AXES, datasets=levels(SCALE))
    zarr.open_array(tmp_path / "all.zarr" / "1" / "0", mode="r+")[:] = 7
    for choice in ("treated", 1):
        assert (read_image(tmp_path / "all.zarr", series=choice).data == 7).all()


@pytest.mark.parametrize("stored", ["/", "."])
@pytest.mark.parametrize("stated", [None, "/", "."])
def test_chunks_are_found_however_their_names_are_said_to_be_joined(tmp_path, stored, stated):
    data, path = noise((6, 7)), tmp_path / "a.zarr"
    encoding = {"name": "v2", "separator": stored}
    zarr.create_array(
        path, shape=(6, 7), chunks=(4, 4), dtype="u2", zarr_format=2, chunk_key_encoding=encoding
    )[:] = data
    header = json.loads((path / ".zarray").read_text())
    del header["dimension_separator"]
    (path / ".zarray").write_text(json.dumps(header | ({"dimension_separator": stated} if stated else {})))
    np.testing.assert_array_equal(read_image(path).data, data)


def test_scales_and_translations_of_the_level_and_of_the_image_add_up(tmp_path):
    twice = [{"type": "scale", "scale": [2, 2]}, SHIFT]
    path = store(
        tmp_path / "a.zarr", "0.5", axes=AXES, datasets=levels(SCALE, SHIFT), coordinateTransformations=twice
    )
    with ImageFile(path) as file:
        assert (file.series[0].spacing, file.series[0].origin) == ({"Y": 1, "X": 0.5}, {"Y": 3, "X": -6})


@pytest.mark.parametrize("output", [{"name": "physical"}, "physical"])
def test_version_0_6_has_the_axes_of_the_system_that_its_array_maps_to(tmp_path, output):
    systems = [{"name": "atlas", "axes": AXES[::-1]}, {"name": "physical", "axes": AXES}]
    sequence = {
        "type": "sequence",
        "transformations": [SCALE, SHIFT],
        "input": {"path": "0"},
        "output": output,
    }
    path = store(tmp_path / "a.zarr", "0.6", coordinateSystems=systems, datasets=levels(sequence))
    image = read_image(path)
    assert (image.axes, image.spacing) == ("YX", {"Y": 0.5, "X": 0.25})
    np.testing.assert_array_equal(image.data, noise((6, 7)))


def test_a_later_layout_is_refused_by_its_version(tmp_path):
    with pytest.raises(ValueError, match=r"is OME-Zarr 2\.0 with no axes"):
        read_image(store(tmp_path / "a.zarr", "2.0", datasets=levels(SCALE)))
