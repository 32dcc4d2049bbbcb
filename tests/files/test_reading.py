import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import PIL.Image
import pytest
import tifffile

from floodmorse import read_image
from floodmorse.files.reading.lazy_image import LazyImage
from floodmorse.files.reading.opening import ImageFile
from floodmorse.files.reading.selection import Selection
from tests.files import forms
from tests.files.forms import CALIBRATED, PLAIN, SPACING, noise


@pytest.mark.parametrize("shape", [(20, 37), (5, 20, 37)])
@pytest.mark.parametrize("name", CALIBRATED)
def test_values_type_axes_and_spacing_are_kept(tmp_path, name, shape):
    data, axes = noise(shape), "ZYX"[-len(shape) :]
    image = read_image(CALIBRATED[name](tmp_path / name, data))
    assert image.axes == (axes[::-1] if ".nii" in name else axes)
    assert image.data.dtype == np.uint16
    np.testing.assert_array_equal(image.data.T if ".nii" in name else image.data, data)
    assert image.spacing == pytest.approx(dict(zip(axes, SPACING[-len(shape) :], strict=True)))
    assert "".join(image.spacing) == image.axes


@pytest.mark.parametrize("name", PLAIN)
def test_grey_in_any_wrapping_is_a_plane(tmp_path, name):
    data = noise((20, 37), np.uint8)
    image = read_image(PLAIN[name](tmp_path / name, data))
    assert (image.axes, image.spacing, image.data.dtype.kind in "iu") == ("YX", None, True)
    np.testing.assert_array_equal(image.data, data)


@pytest.mark.parametrize("name", CALIBRATED)
def test_a_lazy_image_slices_like_an_array(tmp_path, name):
    data = noise((5, 20, 37))
    image = LazyImage(ImageFile(CALIBRATED[name](tmp_path / name, data)), Selection()).for_segmenting()
    assert (image.shape, image.dtype) == (data.shape, data.dtype)
    keys = [
        np.s_[1],
        np.s_[1:4, 3:18, 15:35],
        np.s_[..., -1],
        np.s_[::2, 17, 1::7],
        np.s_[:0],
        np.s_[4, 19, 36],
    ]
    for lazy in (image, pickle.loads(pickle.dumps(image))):
        with ThreadPoolExecutor(3) as pool:
            for key, part in zip(keys, pool.map(lazy.__getitem__, keys), strict=True):
                np.testing.assert_array_equal(part, data[key], strict=True)


def test_a_window_decodes_only_its_own_tiles(tmp_path):
    data = noise((64, 64))
    path = forms.plain_tiff(tmp_path / "tiles.tif", data, tile=(16, 16), compression="zlib")
    with tifffile.TiffFile(path) as file, path.open("r+b") as raw:
        raw.seek(file.pages.first.dataoffsets[-1])
        raw.write(bytes(20))
    image = LazyImage(ImageFile(path), Selection())
    np.testing.assert_array_equal(image[:48], data[:48])
    with pytest.raises(ValueError, match="damaged"):
        image[48:]


@pytest.mark.parametrize("dtype", [bool, "i1", "i2", "u4", "i8", "f2", "f4", "f8"])
def test_every_type_of_tiff_pixel_is_kept(tmp_path, dtype):
    data = (noise((9, 11), int) - 120).astype(dtype)
    path = forms.plain_tiff(tmp_path / "a.tif", data, photometric="minisblack", byteorder=">")
    np.testing.assert_array_equal(read_image(path).data, data, strict=True)


def test_lossy_forms_come_close(tmp_path):
    data = np.add.outer(np.arange(32), np.arange(48)).astype(np.uint8) * 3
    for path in (
        forms.picture(tmp_path / "a.JPG", data, quality=95),
        forms.plain_tiff(tmp_path / "grey.tif", data, compression="jpeg"),
        forms.plain_tiff(tmp_path / "rgb.tif", np.dstack([data] * 3), compression="jpeg"),
    ):
        np.testing.assert_allclose(read_image(path).data, data, atol=3)


def test_the_content_decides_the_format(tmp_path):
    data = noise((6, 7))
    np.testing.assert_array_equal(
        read_image(forms.picture(tmp_path / "a.tif", data, format="png")).data, data
    )


def test_colour_becomes_luminance_with_a_notice(tmp_path):
    colours = np.array([[[100, 0, 0], [0, 100, 0], [0, 0, 100], [7, 7, 7]]], np.uint8)
    for path in (
        forms.picture(tmp_path / "rgb.png", colours),
        forms.deep_png(tmp_path / "deep.png", colours.astype(np.uint16)),
        forms.picture(tmp_path / "palette.png", np.uint8([[3, 2, 1, 0]]), colours[0, ::-1]),
        forms.picture(tmp_path / "palette.bmp", np.uint8([[3, 2, 1, 0]]), colours[0, ::-1]),
    ):
        with pytest.warns(UserWarning, match="luminance"):
            np.testing.assert_allclose(read_image(path).data, [[21.26, 71.52, 7.22, 7]], rtol=1e-5)
        assert read_image(path, channel="Blue").data.tolist() == [[0, 0, 100, 7]]


def test_sixteen_bit_colour_keeps_its_low_bits(tmp_path):
    data = noise((4, 5, 3)) * 257 + 1
    image = read_image(forms.deep_png(tmp_path / "a.png", data), channel=1)
    np.testing.assert_array_equal(image.data, data[..., 1], strict=True)


def test_an_animation_is_a_time_series(tmp_path):
    data = noise((3, 8, 9), np.uint8)
    first, *rest = map(PIL.Image.fromarray, data)
    for name in ("a.gif", "a.png"):
        first.save(tmp_path / name, save_all=True, append_images=rest)
        image = read_image(tmp_path / name)
        assert image.axes == "TYX"
        np.testing.assert_array_equal(image.data, data, strict=True)


def test_channels_times_and_projections(tmp_path):
    data = noise((2, 3, 2, 6, 7))
    path = forms.imagej(tmp_path / "a.tif", data, "TZCYX", {"Labels": ["DAPI", "GFP"] * 6})
    assert read_image(path).axes == "TZCYX"
    for choice in (1, "1", "GFP", "gfp"):
        np.testing.assert_array_equal(read_image(path, channel=choice, time=1).data, data[1, :, 1])
    flat = read_image(path, channel=0, project="max")
    assert (flat.axes, flat.spacing) == ("TYX", {"Y": 0.5, "X": 0.25})
    np.testing.assert_array_equal(flat.data, data[:, :, 0].max(axis=1))
    with pytest.raises(ValueError, match=r"channel='RFP' is not in .* 0 \(DAPI\), 1 \(GFP\)"):
        read_image(path, channel="RFP")
    with pytest.raises(ValueError, match=r"time=2 is not in .* 0 to 1"):
        read_image(path, time=2)


def test_zarr_time_and_channel_are_not_depth(tmp_path):
    data = noise((2, 3, 1, 6, 7))
    image = read_image(forms.ngff(tmp_path / "a.zarr", data, "0.5", "tczyx"), channel=2)
    assert image.axes == "TYX"
    np.testing.assert_array_equal(image.data, data[:, 2, 0])


def test_the_fields_of_a_zarr_collection_are_series(tmp_path):
    pytest.importorskip("zarr").open_group(tmp_path / "plate.zarr", mode="w")
    for field in (2, 10):
        forms.ngff(tmp_path / "plate.zarr" / str(field), noise((6, 7), seed=field), "0.5")
    np.testing.assert_array_equal(read_image(tmp_path / "plate.zarr", series=1).data, noise((6, 7), seed=10))


def test_several_series_are_listed_and_each_has_its_spacing(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        for size, name in ((1, "left"), (2, "right")):
            metadata = {"axes": "YX", "Name": name, "PhysicalSizeX": size, "PhysicalSizeY": size}
            file.write(noise((6, 7), seed=size), metadata=metadata)
    with pytest.raises(ValueError, match=r"2 series: 0 \(left, YX 6 x 7\), 1 \(right.*series=0"):
        read_image(tmp_path / "a.ome.tif")
    image = read_image(tmp_path / "a.ome.tif", series="right")
    assert image.spacing == {"Y": 2, "X": 2}
    np.testing.assert_array_equal(image.data, noise((6, 7), seed=2))


def test_czi_scenes(tmp_path):
    data = noise((2, 6, 7))
    image = read_image(forms.czi(tmp_path / "a.czi", data, scenes=2), series=1, channel="dapi")
    np.testing.assert_array_equal(image.data, data + 1)


def test_an_array_is_a_volume_but_bare_pages_are_unknown(tmp_path):
    data = noise((5, 6, 3))
    with pytest.warns(UserWarning, match="taken as a volume.*YXS"):
        assert read_image(forms.npy(tmp_path / "a.npy", data)).axes == "ZYX"
    np.testing.assert_array_equal(read_image(tmp_path / "a.npy", axes="yxc", channel=2).data, data[..., 2])
    pages = forms.plain_tiff(tmp_path / "a.tif", data, photometric="minisblack")
    assert read_image(pages).axes == "QYX"
    assert read_image(pages, axes="TYX").axes == "TYX"
    for choice in ({"time": 0}, {"channel": 0}, {"project": "max"}):
        with pytest.raises(ValueError, match=r"does not say what its 5 planes are.*axes='ZYX'"):
            read_image(pages, **choice)


@pytest.mark.parametrize("axes", ["YX", "ZZX", "ABC", "TCX", "TZYX", "SYX"])
def test_axes_that_do_not_fit_are_refused(tmp_path, axes):
    with pytest.raises(ValueError, match=f"axes='{axes}'"):
        read_image(forms.npy(tmp_path / "a.npy", noise((5, 6, 7))), axes=axes)


def test_planes_appended_one_by_one_are_one_stack(tmp_path):
    data = noise((3, 6, 7))
    for plane in data:
        tifffile.imwrite(tmp_path / "a.tif", plane, append=True)
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif", axes="ZYX").data, data)


def test_a_description_copied_from_a_stack_does_not_hide_a_plane(tmp_path):
    data = noise((6, 7))
    path = forms.plain_tiff(tmp_path / "a.tif", data, description="ImageJ=1.54f\nimages=90\nslices=90\n")
    with pytest.warns(UserWarning, match="does not hold what its description says"):
        np.testing.assert_array_equal(read_image(path).data, data)


@pytest.mark.parametrize(
    ("dots", "unit", "size"),
    [
        (72, "inch", None),
        (300, "inch", None),
        (37.8, "centimeter", None),
        (20000, "centimeter", 0.5),
        (5, "none", None),
    ],
)
def test_only_a_microscope_s_resolution_is_a_spacing(tmp_path, dots, unit, size):
    path = forms.plain_tiff(tmp_path / "a.tif", noise((6, 7)), resolution=(dots, dots), resolutionunit=unit)
    assert read_image(path).spacing == (size and {"Y": size, "X": size})


@pytest.mark.parametrize(
    ("unit", "size"),
    [
        ("micron", 1),
        ("\\u00B5m", 1),
        ("\\u03BCm", 1),
        ("\\u212B", 1e-4),
        ("nm", 1e-3),
        ("Microns", 1),
        ("mm", 1e3),
        ("inch", 25400),
    ],
)
def test_imagej_units(tmp_path, unit, size):
    path = forms.imagej(tmp_path / "a.tif", noise((2, 6, 7)), metadata={"unit": unit})
    assert list(read_image(path).spacing.values()) == pytest.approx([size * step for step in SPACING])


def test_a_step_that_the_file_leaves_out(tmp_path):
    def stack(unit, pixels):
        metadata = {"axes": "ZYX", "unit": unit}
        tifffile.imwrite(
            tmp_path / "a.tif", noise((2, 6, 7)), imagej=True, resolution=(pixels,) * 2, metadata=metadata
        )
        return read_image(tmp_path / "a.tif").spacing

    assert stack("um", 4) == {"Z": 1, "Y": 0.25, "X": 0.25}
    assert stack("inch", 72) is None
    with pytest.warns(UserWarning, match="no spacing along Z"):
        assert stack("cm", 40000) == {"Z": 0.25, "Y": 0.25, "X": 0.25}


def test_metaseries_calibration(tmp_path):
    fields = [("state", "bool", "on"), ("x", "float", 0.25), ("y", "float", 0.5), ("units", "string", "um")]
    text = "".join(f'<prop id="spatial-calibration-{n}" type="{kind}" value="{v}"/>' for n, kind, v in fields)
    description = f"<MetaData><PlaneInfo>{text}</PlaneInfo></MetaData>"
    path = forms.plain_tiff(tmp_path / "a.tif", noise((6, 7)), description=description, software="MetaSeries")
    assert read_image(path).spacing == {"Y": 0.5, "X": 0.25}


def test_an_mrc_header_may_permute_the_axes(tmp_path):
    path = forms.mrc(tmp_path / "a.mrc", noise((4, 5, 6)))
    with pytest.importorskip("mrcfile").open(path, "r+") as file:
        file.header.mapc, file.header.mapr, file.header.maps = 3, 1, 2
    image = read_image(path)
    assert (image.axes, list(image.spacing.values())) == ("YXZ", [0.5, 0.25, 2])


def test_slices_leave_out_strays_and_tell_of_gaps(tmp_path):
    data = noise((4, 6, 7))
    folder = forms.slices(tmp_path / "stack", data)
    (folder / "._Slice 8.TIF").write_bytes(b"resource fork")
    (folder / "notes 1.txt").write_text("stained on Monday")
    (folder / "Slice 10.TIF").unlink()
    with pytest.warns(UserWarning, match="gap in its numbers after Slice 9"):
        np.testing.assert_array_equal(read_image(folder).data, data[[0, 1, 3]])


@pytest.mark.parametrize(
    "names", [("z1_c0", "z2_c1", "z3_c2"), ("dapi1", "gfp1"), ("z1", "z01"), ("cell", "nuclei_3d")]
)
def test_a_folder_of_several_stacks_is_refused(tmp_path, names):
    for name in names:
        forms.picture(tmp_path / f"{name}.png", noise((6, 7)))
    with pytest.raises(ValueError, match="no stack of slices"):
        read_image(tmp_path)


@pytest.mark.parametrize(("name", "axes"), [("t5_z{}", "ZYX"), ("well2_T0{}", "TYX"), ("z3_ch{}", "CYX")])
def test_numbered_times_and_channels_are_not_depth(tmp_path, name, axes):
    for number in range(2):
        forms.picture(tmp_path / f"{name.format(number)}.png", noise((6, 7)))
    assert read_image(tmp_path).axes == axes


def test_a_slice_of_another_size_is_named(tmp_path):
    folder = forms.slices(tmp_path / "stack", noise((2, 6, 7)))
    forms.imagej(folder / "Slice 10.TIF", noise((7, 6)))
    with pytest.raises(ValueError, match=r"Slice 10.TIF \(7 x 6, uint16\) is not like"):
        read_image(folder)
