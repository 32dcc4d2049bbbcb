"""Files as other programs write them, which a plain reading would get wrong in silence."""

import json
import logging
import os
import pickle
from pathlib import Path

import h5py
import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
import zarr

import floodmorse as fm
from floodmorse.chunked.tasks import _Sliced
from tests.files import forms
from tests.files.forms import noise

pytestmark = pytest.mark.usefixtures("run")


def test_bigdataviewer():
    volume = np.arange(4 * 8 * 8, dtype=np.uint16).reshape(4, 8, 8) * 250
    with h5py.File("a.h5", "w") as file:
        file["s00/resolutions"], file["s00/subdivisions"] = [[1.0, 1, 1], [2, 2, 1]], np.full((2, 3), 4)
        file["t00000/s00/0/cells"] = volume.view(np.int16)
        file["t00000/s00/1/cells"] = volume[:, ::2, ::2].astype(np.int16)
    assert fm.read_image("a.h5", series=0).spacing is None
    Path("a.xml").write_text(
        "<SpimData><ViewSetups><ViewSetup><id>0</id><voxelSize><unit>nm</unit><size>250 500 2000</size>"
        "</voxelSize></ViewSetup></ViewSetups></SpimData>"
    )
    fine, coarse = fm.read_image("a.h5", series=0), fm.read_image("a.h5", series="t00000/s00/1/cells")
    assert np.array_equal(fine, volume) and fine.spacing == {"Z": 2, "Y": 0.5, "X": 0.25}
    assert coarse.spacing == {"Z": 2, "Y": 1, "X": 0.5}
    with h5py.File("a.h5", "r+") as file:
        file["s00"].attrs["dataType"] = "int16"
    assert fm.read_image("a.h5", series=0).dtype == np.int16


@pytest.mark.parametrize(
    ("shape", "layout", "axes"),
    [((9, 8, 3), None, "YXC"), ((5, 9, 8, 3), None, "ZYXC"), ((5, 2, 9, 8), "ZCYX", "ZCYX")],
)
def test_fiji_s_colours_and_plantseg_s_layout(shape, layout, axes):
    told = {"plantseg_image_metadata_json": json.dumps({"image_layout": layout})} if layout else {}
    forms.hdf5(Path("a.h5"), pixels := noise(shape, np.uint8), element_size_um=[2, 1, 1], **told)
    image = fm.read_image("a.h5", colour=True)
    assert image.axes == axes and np.array_equal(image, pixels)


def test_a_leica_slide_has_only_its_scans():
    images = "".join(
        f'<image name="{ifd}"><pixels sizeX="{side}" sizeY="{side}"><dimension sizeX="{side}" sizeY="{side}" '
        f'r="0" ifd="{ifd}"/></pixels><view sizeX="{view}" sizeY="{view}"/></image>'
        for ifd, (side, view) in enumerate([(16, 900), (32, 50)])
    )
    xml = f'<scn xmlns="urn:leica"><collection sizeX="900" sizeY="900">{images}</collection></scn>'
    with tifffile.TiffWriter("a.scn") as file:
        for side, text in ((16, xml), (32, None)):
            file.write(noise((side, side)), tile=(16, 16), metadata=None, description=text)
    assert fm.read_image("a.scn").shape == (32, 32)


@pytest.mark.parametrize(("filters", "name"), [(("FITC", "DAPI"), "DAPI"), (("Cy5", "Cy5"), "CD1")])
def test_qptiff_channels(filters, name):
    with tifffile.TiffWriter("a.qptiff") as file:
        for at, own in enumerate(filters):
            text = f"<Image><Name>{own}</Name><Biomarker>CD{at}</Biomarker></Image>"
            file.write(noise((8, 8), seed=at), metadata=None, software="PerkinElmer-QPI", description=text)
    assert np.array_equal(fm.read_image("a.qptiff", channel=name), noise((8, 8), seed=1))


def test_philips_spacing_and_ventana_s_seams():
    size = '<Attribute Name="DICOM_PIXEL_SPACING">"{}" "{}"</Attribute>'.format
    xml = (
        f'<DataObject ObjectType="DPUfsImport">{size(0.001, 0.001)}'
        f'<DataObject ObjectType="PixelDataRepresentation">{size(0.0005, 0.00025)}</DataObject></DataObject>'
    )
    tifffile.imwrite("a.tif", noise((16, 16)), software="Philips DP v1.0", description=xml, metadata=None)
    assert fm.read_image("a.tif").spacing == {"Y": 0.5, "X": 0.25}
    tifffile.imwrite("a.bif", noise((16, 16)))
    with pytest.warns(UserWarning, match="not stitched"):
        fm.read_image("a.bif")


@pytest.mark.parametrize("name", ["a.png", "a.tif", "sparse.tif"])
def test_transparent_pixels_and_missing_tiles_are_masked(run, name):
    grey, (y, x) = noise((64, 64), np.uint8), np.indices((64, 64))
    inside, colours = np.maximum(y, x) // 16 != 2, np.dstack([grey] * 3)
    if name == "sparse.tif":
        corners = [(y, x) for y in range(0, 64, 16) for x in range(0, 64, 16)]
        tiles = (colours[y : y + 16, x : x + 16] if inside[y, x] else None for y, x in corners)
        tifffile.imwrite(name, tiles, shape=colours.shape, dtype=np.uint8, tile=(16, 16), compression="zlib")
    else:
        iio.imwrite(name, np.dstack([colours, 255 * inside]).astype(np.uint8))
    np.save("mask.npy", y > 9)
    for output in ("l.npy", "l.ome.zarr --chunks 32"):
        assert "They are masked" in run(f"segment {name} --mask mask.npy -o {output}").err
        assert np.array_equal(fm.read_image(output.split()[0]), fm.segment(grey, mask=inside & (y > 9)))
    with pytest.warns(UserWarning, match="They are masked"):
        assert np.array_equal(fm.segment(fm.read_image(name)), fm.segment(grey, mask=inside))
        assert np.array_equal(fm.read_image(name, colour=True).data.mask[..., 1], ~inside)


def test_a_fourth_channel_or_an_unused_alpha_masks_nothing():
    tifffile.imwrite("a.tif", channels := noise((8, 8, 4)) % 2)
    iio.imwrite("a.png", np.uint8(channels[..., [0, 0, 0, 0]] * [1, 1, 1, 0]))
    assert type(fm.read_image("a.tif", channel=0).data) is np.ndarray
    assert type(fm.read_image("a.png").data) is np.ndarray


def test_a_cut_tiff_is_seen_while_nothing_is_logged():
    forms.imagej(Path("a.tif"), noise((10, 20, 20)))
    os.truncate("a.tif", 5000)
    logging.disable()
    try:
        with pytest.raises(ValueError, match="damaged"):
            fm.read_image("a.tif")
    finally:
        logging.disable(logging.NOTSET)


@pytest.mark.parametrize("white", [np.uint8(1), np.uint16(255), np.uint16(65535), np.float32(1), np.uint8(2)])
def test_a_mask_has_the_same_objects_whatever_its_white(run, white):
    np.save("a.npy", noise((40, 40)))
    np.save("mask.npy", white * (np.indices((40, 40)) % 20 < 3).all(axis=0))
    count = 1 if white == 2 else 4
    assert f"{count} region" in run("measure a.npy mask.npy -o t.csv").out
    for output in ("l.npy", "l.ome.zarr --chunks 32"):
        assert f", {count} region" in run(f"segment a.npy --markers mask.npy -o {output}").out


def test_a_mask_whose_index_0_is_white_gets_a_notice(run):
    np.save("a.npy", noise((8, 8)))
    forms.picture(Path("mask.png"), np.eye(8, dtype=np.uint8), palette=[255, 255, 255, 0, 0, 0])
    assert "index 0 is not black" in run("segment a.npy --mask mask.png -o l.npy").err
    assert np.array_equal(np.load("l.npy") == 0, np.eye(8))


def test_channels_that_are_named_by_numbers(run):
    metadata = {"axes": "CYX", "Channel": {"Name": ["1", "2"]}}
    tifffile.imwrite("a.ome.tif", noise((2, 8, 8)), metadata=metadata)
    said = run("segment a.ome.tif --channel 1 -o l.npy").err
    assert "it is the one named 2. For the one named 1, use --channel 0" in said
    assert not any(run(f"segment a.ome.tif --channel {name} -o l.npy --regions 2").err for name in "02")


def test_a_folder_that_napari_has_marked_is_no_store(run):
    Path("data/results").mkdir(parents=True)
    forms.plain_tiff(Path("data/a.tif"), noise((8, 8)))
    run("segment data/a.tif -o data/results/l.ome.zarr")
    for folder in ("data", "data/results"):
        zarr.open_group(folder)
    assert run("segment data -o out/").out.startswith("data/a.tif")
    zarr.open_group("plain").create_array("inner/raw", data=noise((8, 8)))
    assert fm.read_image("plain").shape == (8, 8)


@pytest.mark.parametrize("view", [np.s_[:], np.s_[5:, ::-2]])
def test_a_memory_map_travels_as_its_name(view):
    np.save("a.npy", pixels := noise((300, 400)))
    sent = pickle.dumps(_Sliced(np.load("a.npy", mmap_mode="r")[view].T))
    assert len(sent) < 1000 and np.array_equal(pickle.loads(sent)[3:9, 7:], pixels[view].T[3:9, 7:])
