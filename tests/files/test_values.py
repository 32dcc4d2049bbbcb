"""Values, units and intervals that a format stores in a way of its own."""

import struct

import numpy as np
import pytest
import tifffile

from floodmorse import read_image, segment_nuclei
from floodmorse.files.reading.companions import open_companion
from floodmorse.files.reading.lazy_image import LazyImage
from floodmorse.files.reading.opening import ImageFile
from floodmorse.files.reading.selection import Selection
from tests.files import forms
from tests.files.forms import noise

INSIDE = (noise((2, 6, 7)) % 2).astype(np.uint8)
PURPLE_AND_YELLOW = [[68, 1, 84], [253, 231, 37]]


def as_mask(path, shape):
    image = forms.imagej(path.with_name("image.tif"), noise(shape))
    mask = open_companion(ImageFile(path), LazyImage(ImageFile(image), Selection()), Selection())
    assert mask[...].dtype == mask.dtype
    return mask.read()


def interval(path):
    with ImageFile(path) as file:
        return file.series[0].interval


@pytest.mark.parametrize("name", ["mask.png", "mask.gif", "mask.bmp"])
def test_a_palette_mask_is_its_indices(tmp_path, name):
    path = forms.picture(tmp_path / name, INSIDE[0], PURPLE_AND_YELLOW)
    np.testing.assert_array_equal(as_mask(path, (6, 7)), INSIDE[0])


def test_a_folder_of_palette_masks_is_their_indices(tmp_path):
    (tmp_path / "mask").mkdir()
    for z, plane in enumerate(INSIDE):
        forms.picture(tmp_path / "mask" / f"z{z}.png", plane, PURPLE_AND_YELLOW)
    np.testing.assert_array_equal(as_mask(tmp_path / "mask", INSIDE.shape), INSIDE)


def test_slices_with_palettes_of_their_own_are_read_by_colour(tmp_path):
    for z, palette in enumerate([[[9] * 3, [5] * 3], [[5] * 3, [9] * 3]]):
        forms.picture(tmp_path / f"z{z}.png", np.uint8([[0, 1]]), palette)
    assert read_image(tmp_path).data.tolist() == [[[9, 5]], [[5, 9]]]


@pytest.mark.parametrize("stored", ["RGB", "RGBA", "planar", "palette", "stack"])
def test_colours_can_be_kept(tmp_path, stored):
    colours = np.uint8(PURPLE_AND_YELLOW)[INSIDE if stored == "stack" else INSIDE[0]]
    path = tmp_path / ("a.png" if stored in ("RGB", "RGBA", "palette") else "a.tif")
    if stored == "palette":
        forms.picture(path, INSIDE[0], PURPLE_AND_YELLOW)
    elif stored == "planar":
        forms.plain_tiff(path, np.moveaxis(colours, -1, 0), photometric="rgb", planarconfig="separate")
    elif stored == "stack":
        tifffile.imwrite(path, colours, photometric="rgb", metadata={"axes": "ZYXS"})
    else:
        forms.picture(path, np.dstack([colours, np.full_like(INSIDE[1], 255)])[..., : len(stored)])
    image = read_image(path, colour=True)
    assert image.axes == "ZYXC"[-colours.ndim :]
    np.testing.assert_array_equal(image.data, colours, strict=True)


def test_colours_bring_their_spacing_to_the_mode_for_stained_nuclei(tmp_path):
    y, x = np.indices((40, 80))
    nucleus = np.hypot(2 * (y - 20), x - 40) < 14
    colours = np.where(nucleus[..., None], [70, 50, 140], [230, 170, 200]).astype(np.uint8)
    sizes = {"axes": "YXS", "PhysicalSizeY": 1.0, "PhysicalSizeX": 0.5}
    tifffile.imwrite(tmp_path / "a.ome.tif", colours, photometric="rgb", metadata=sizes)
    image = read_image(tmp_path / "a.ome.tif", colour=True)
    found = segment_nuclei(image, objects="stained", full_output=True)
    assert tuple(found.settings["spacing"]) == (1, 0.5)
    assert np.count_nonzero(found.labels != nucleus) < nucleus.sum() / 5


def test_keeping_colours_leaves_grey_alone_and_excludes_a_channel(tmp_path):
    path = forms.picture(tmp_path / "a.png", INSIDE[0])
    assert read_image(path, colour=True).axes == "YX"
    with pytest.raises(ValueError, match="channel='red' picks one"):
        read_image(path, colour=True, channel="red")


def test_masks_whose_palette_has_black_or_only_greys(tmp_path):
    def mask(*palette):
        return as_mask(forms.picture(tmp_path / "mask.png", INSIDE[0], palette), (6, 7)) != 0

    np.testing.assert_array_equal(mask([90] * 3, [200] * 3), INSIDE[0])
    with pytest.warns(UserWarning, match="index 0 is not black"):
        np.testing.assert_array_equal(mask([255] * 3, [0] * 3), 1 - INSIDE[0])
    with pytest.warns(UserWarning, match="its black is not 0"):
        np.testing.assert_array_equal(mask([255, 0, 0], [0] * 3), INSIDE[0])


@pytest.mark.parametrize("colour", [np.uint8([0, 0, 1]), np.float32([0.5, 0, 0])])
def test_any_colour_but_black_is_inside_a_mask(tmp_path, colour):
    path = forms.plain_tiff(tmp_path / "mask.tif", INSIDE[0][..., None] * colour, photometric="rgb")
    np.testing.assert_array_equal(as_mask(path, (6, 7)) != 0, INSIDE[0])


@pytest.mark.parametrize("compression", [None, "gzip"])
@pytest.mark.parametrize(
    ("flags", "greatest", "dtype"),
    [(0, 0, "u1"), (8, 0, "u1"), (1, 249, "i1"), (None, 249, "u1"), (None, 99, "i1")],
)
def test_mrc_bytes_are_unsigned_where_the_header_says_so(tmp_path, compression, flags, greatest, dtype):
    data = noise((2, 6, 7), np.uint8)
    path = forms.mrc(tmp_path / "a.mrc", data.view(np.int8), compression=compression)
    with pytest.importorskip("mrcfile").open(path, "r+") as file:
        file.header.dmin, file.header.dmax = 0, greatest
        if flags is not None:
            file.header.extra2 = bytes(40) + b"IMOD" + struct.pack("<i", flags) + bytes(36)
    np.testing.assert_array_equal(read_image(path).data, data.view(dtype), strict=True)


@pytest.mark.parametrize("options", [{}, {"byteorder": ">"}, {"compression": "zlib"}])
def test_imagej_s_signed_values(tmp_path, options):
    data = np.int16([[[-32768, -1], [0, 32767]]] * 2)
    stored = (data.astype(int) + 32768).astype(np.uint16)
    path = forms.imagej(tmp_path / "a.tif", stored, metadata={"cf": 0, "c0": -32768.0, "c1": 1.0}, **options)
    np.testing.assert_array_equal(read_image(path).data, data, strict=True)


def test_another_calibration_of_values_is_told_of(tmp_path):
    path = forms.imagej(tmp_path / "a.tif", noise((6, 7)), metadata={"cf": 0, "c0": 3.0, "c1": 0.5})
    with pytest.warns(UserWarning, match="calibrates its values"):
        np.testing.assert_array_equal(read_image(path).data, noise((6, 7)))


def czi_of(path, places):
    """Write a tile at each time, depth, scene and left edge. It is filled with its depth plus 1."""
    with pytest.importorskip("pylibCZIrw.czi").create_czi(str(path)) as file:
        for time, z, scene, x in places:
            file.write(np.full((6, 7, 1), z + 1, np.uint8), (x, 0), {"T": time, "Z": z, "C": 0}, scene=scene)
    return path


@pytest.mark.parametrize("lost", [1, 2], ids=["tile", "plane"])
def test_what_an_interrupted_czi_lacks_is_no_zeros(tmp_path, lost):
    places = [(time, z, 0, 7 * column) for time, z, column in np.ndindex(2, 2, 2)]
    path = czi_of(tmp_path / "a.czi", places[:-lost])
    assert read_image(path, time=0).data.mean(axis=(1, 2)).tolist() == [1, 2]
    with pytest.raises(ValueError, match="the plane at T 1, Z 1 is missing"):
        read_image(path, time=1)


def test_each_czi_scene_has_its_own_depth(tmp_path):
    path = czi_of(tmp_path / "a.czi", [(0, z, scene, 0) for scene in (0, 1) for z in range(3 - scene)])
    assert read_image(path, series=0).data.shape == (3, 6, 7)
    with pytest.warns(UserWarning, match="fewer slices or frames"):
        assert read_image(path, series=1).data[:, 0, 0].tolist() == [1, 2]


@pytest.mark.parametrize("size", ["0.2527", "0,2527"])
def test_a_slide_has_its_spacing_and_no_other_series(tmp_path, size):
    data = noise((32, 32), np.uint8)
    with tifffile.TiffWriter(tmp_path / "a.svs") as file:
        options = {
            "description": f"Aperio Image Library v12\n32x32|AppMag = 40|MPP = {size}",
            "metadata": None,
        }
        file.write(data, tile=(16, 16), **options)
        for extra in (data[:8, :8], data[:5, :9]):
            file.write(extra, **options)
    image = read_image(tmp_path / "a.svs")
    np.testing.assert_array_equal(image.data, data)
    assert image.spacing == {"Y": 0.2527, "X": 0.2527}


@pytest.mark.parametrize(
    ("entries", "size"),
    [
        ("AP_PIXEL_SIZE\r\nPixel Size = 4.0 nm\r\nAP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = 8.5 nm", 0.0085),
        ("AP_PIXEL_SIZE\r\nPixel Size = 1.5 \u00b5m", 3),
    ],
)
def test_a_zeiss_sem_image_has_the_size_of_its_own_pixels(tmp_path, entries, size):
    tag = f"0\r\n0\r\n{entries}\r\n".encode("latin-1")
    path = forms.plain_tiff(
        tmp_path / "a.tif", noise((4, 512)), extratags=[(34118, "B", len(tag), tag, True)]
    )
    assert read_image(path).spacing == {"Y": size, "X": size}


def test_an_interval_that_ome_gives_only_as_the_times_of_planes(tmp_path):
    times = {"DeltaT": [0, 9, 500, 509, 1000, 1009, 9000, 9009], "DeltaTUnit": ["ms"] * 8}
    tifffile.imwrite(tmp_path / "a.ome.tif", noise((4, 2, 6, 7)), metadata={"axes": "TZYX", "Plane": times})
    assert interval(tmp_path / "a.ome.tif") == 0.5


@pytest.mark.parametrize(
    ("unit", "length"), [("sec", 1), ("minutes", 60), ("\\u00B5s", 1e-6), ("day", 86400)]
)
def test_imagej_s_units_of_time(tmp_path, unit, length):
    path = forms.imagej(tmp_path / "a.tif", noise((2, 6, 7)), "TYX", {"finterval": 3, "tunit": unit})
    assert interval(path) == pytest.approx(3 * length)


def test_a_lif_interval(tmp_path):
    path = forms.lif(tmp_path / "a.lif", noise((3, 6, 7)))
    content = path.read_bytes()
    for old, new in (('DimID="3"', 'DimID="4"'), ('"4e-06" Unit="m"', '"5.000" Unit="s"')):
        content = content.replace(old.encode("utf-16-le"), new.encode("utf-16-le"))
    path.write_bytes(content)
    assert (read_image(path).axes, interval(path)) == ("TYX", 2.5)


@pytest.mark.parametrize(
    "positions",
    [
        "<List><Offsets>0 2.5 5</Offsets></List>",
        "<Interval><Start>0</Start><Increment>2.5</Increment></Interval>",
    ],
)
def test_a_czi_interval(tmp_path, monkeypatch, positions):
    path = czi_of(tmp_path / "a.czi", [(time, 0, 0, 0) for time in range(3)])
    xml = f"<Positions>{positions}</Positions>"  # which the library cannot write
    for element in ("T", "Dimensions", "Image", "Information", "Metadata", "ImageDocument"):
        xml = f"<{element}>{xml}</{element}>"
    monkeypatch.setattr("pylibCZIrw.czi.CziReader.raw_metadata", xml)
    assert interval(path) == 2.5


@pytest.mark.parametrize(("shape", "axes"), [((3, 6, 7), "ZYX"), ((2, 4, 6, 7), "TZYX")])
def test_slices_that_were_stored_as_colours_can_be_had_back(tmp_path, shape, axes):
    tifffile.imwrite(tmp_path / "a.tif", noise(shape), photometric="rgb", planarconfig="separate")
    with pytest.warns(UserWarning) as notices:
        read_image(tmp_path / "a.tif")
    assert f"colours are slices, use axes='{axes}'" in str(notices[-1].message)
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif", axes=axes).data, noise(shape))
