"""Save a plane or a volume, with its spacing in micrometres, in each form that can be written."""

import json
import struct
import uuid
from functools import partial
from itertools import product

import imagecodecs
import numpy as np
import PIL.Image
import pytest
import tifffile

SPACING = (2.0, 0.5, 0.25)


def noise(shape, dtype=np.uint16, seed=0):
    return np.random.default_rng(seed).integers(0, 250, shape).astype(dtype)


def imagej(path, data, axes=None, metadata=None, **options):
    z, y, x = SPACING
    metadata = {"axes": axes or "ZYX"[-data.ndim :], "unit": "um", "spacing": z, **(metadata or {})}
    tifffile.imwrite(path, data, imagej=True, resolution=(1 / x, 1 / y), metadata=metadata, **options)
    return path


def ome(path, data, **options):
    metadata = {f"PhysicalSize{axis}": 1000 * size for axis, size in zip("ZYX", SPACING, strict=True)}
    metadata |= {f"PhysicalSize{axis}Unit": "nm" for axis in "ZYX"} | {"axes": "ZYX"[-data.ndim :]}
    tifffile.imwrite(path, data, ome=True, photometric="minisblack", metadata=metadata, **options)
    return path


def metamorph(path, data):
    """Write an STK file: one page, more planes behind it, and the UIC tags that count and calibrate them."""
    z, y, x = SPACING
    planes = data.astype("<u2").reshape(-1, *data.shape[-2:])
    at = 8 + planes.nbytes
    extra = struct.pack("<4I", int(x * 1000), 1000, int(y * 1000), 1000) + struct.pack("<I4s", 3, b"um")
    uic1 = struct.pack("<8I", 3, 1, 4, at, 5, at + 8, 6, at + 16)
    uic2 = struct.pack("<6I", int(z), 1, 2455000, 0, 2455000, 0) * len(planes)
    tags = [(256, 4, 1, data.shape[-1]), (257, 4, 1, data.shape[-2]), (258, 3, 1, 16), (259, 3, 1, 1)]
    tags += [(262, 3, 1, 1), (273, 4, 1, 8), (278, 4, 1, data.shape[-2]), (279, 4, 1, planes[0].nbytes)]
    tags += [(33628, 4, 4, at + len(extra)), (33629, 5, len(planes), at + len(extra + uic1))]
    page = struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", *tag) for tag in tags) + bytes(4)
    body = planes.tobytes() + extra + uic1 + uic2
    path.write_bytes(b"II*\0" + struct.pack("<I", 8 + len(body)) + body + page)
    return path


def slices(path, data):
    path.mkdir()
    for number, plane in enumerate(data.reshape(-1, *data.shape[-2:])):
        imagej(path / f"Slice {number + 8}.TIF", plane)
    return path


def ngff(path, data, version, axes=None):
    zarr = pytest.importorskip("zarr")
    axes = axes or "zyx"[-data.ndim :]
    kinds = {"t": {"type": "time", "unit": "minute"}, "c": {"type": "channel"}}
    steps = dict(zip("zyx", SPACING, strict=True))
    scale = {"type": "scale", "scale": [steps.get(axis, 1.0) for axis in axes]}
    scales = {
        "axes": [{"name": axis, **kinds.get(axis, {"type": "space", "unit": "micrometer"})} for axis in axes],
        "datasets": [{"path": "full", "coordinateTransformations": [scale]}],
    }
    group = zarr.open_group(path, mode="w", zarr_format=2 if version == "0.4" else 3)
    group.create_array("full", shape=data.shape, dtype=data.dtype, chunks=(16,) * data.ndim)[:] = data
    if version == "0.4":
        group.attrs["multiscales"] = [{**scales, "version": version}]
    else:
        group.attrs["ome"] = {"version": version, "multiscales": [scales]}
    return path


def mrc(path, data, **options):
    with pytest.importorskip("mrcfile").new(path, data, **options) as file:
        file.voxel_size = tuple(1e4 * size for size in SPACING[::-1])
    return path


def nifti(path, data):
    nibabel = pytest.importorskip("nibabel")
    image = nibabel.Nifti1Image(data.T, np.diag([*(size / 1000 for size in SPACING[::-1]), 1]))
    image.header.set_xyzt_units("mm")
    nibabel.save(image, path)
    return path


def czi(path, data, scenes=1):
    z, y, x = (size * 1e-6 for size in SPACING)
    with pytest.importorskip("pylibCZIrw.czi").create_czi(str(path)) as file:
        for scene in range(scenes):
            for depth, plane in enumerate(data.reshape(-1, *data.shape[-2:])):
                file.write((plane + scene)[..., None], (100 * scene, 0), {"Z": depth, "C": 0}, scene=scene)
        file.write_metadata(channel_names={0: "DAPI"}, scale_x=x, scale_y=y, scale_z=z)
    return path


def lif(path, data):
    """Write the least of a LIF file: a block of XML, and a block of pixels."""
    pytest.importorskip("liffile")
    described = zip(data.shape[::-1], data.strides[::-1], SPACING[::-1], strict=False)
    axes = "".join(
        f'<DimensionDescription DimID="{number}" NumberOfElements="{count}" Origin="0" '
        f'Length="{(count - 1) * size * 1e-6}" Unit="m" BitInc="0" BytesInc="{stride}"/>'
        for number, (count, stride, size) in enumerate(described, 1)
    )
    channel = (
        '<ChannelDescription DataType="0" ChannelTag="0" Resolution="16" NameOfMeasuredQuantity="" Min="0" '
        'Max="65535" Unit="" LUTName="Green" IsLUTInverted="0" BytesInc="0" BitInc="0"/>'
    )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project"><Children>'
        '<Element Name="cells"><Data><Image>'
        f"<ImageDescription><Channels>{channel}</Channels><Dimensions>{axes}</Dimensions></ImageDescription>"
        f'</Image></Data><Memory Size="{data.nbytes}" MemoryBlockID="MemBlock_1"/>'
        "</Element></Children></Element></LMSDataContainerHeader>"
    )
    head = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    block = struct.pack("<IIBQBI", 0x70, 34, 0x2A, data.nbytes, 0x2A, 10) + "MemBlock_1".encode("utf-16-le")
    path.write_bytes(head + block + data.tobytes())
    return path


def hdf5(path, data, name="raw", **attributes):
    """Add an array to an HDF5 file."""
    with pytest.importorskip("h5py").File(path, "a") as file:
        file.create_dataset(name, data=data, compression="gzip").attrs.update(attributes)
    return path


def plantseg(path, data):
    return hdf5(path, data, element_size_um=SPACING)


def axistags(keys, resolutions=None):
    """Return the JSON in which ilastik names an array's axes."""
    tags = [
        {"key": key, "typeFlags": {"c": 1, "t": 8}.get(key, 2), "resolution": step, "description": ""}
        for key, step in zip(keys, resolutions or [0] * len(keys), strict=True)
    ]
    return json.dumps({"axes": tags})


def ilastik(path, data):
    keys = "zyx"[-data.ndim :]
    tags = axistags(f"{keys}c", [*(1000 * size for size in SPACING[-data.ndim :]), 0])
    units = json.dumps(dict.fromkeys(keys, "nm"))
    return hdf5(path, data[..., None], "exported_data", axistags=tags, axis_units=units)


def imaris(path, data, corner=(0, 0, 0)):
    """Write [[TC]Z]YX as Imaris does: in padded arrays, with every attribute as an array of letters."""
    data = data.reshape((1,) * (5 - data.ndim) + data.shape)

    def describe(group, **facts):
        for name, fact in facts.items():
            group.attrs[name] = np.frombuffer(str(fact).encode("latin-1"), "S1")

    with pytest.importorskip("h5py").File(path, "w") as file:
        sizes = dict(zip("ZYX", data.shape[2:], strict=True))
        for level, (time, channel) in product(range(2), np.ndindex(data.shape[:2])):
            volume = data[time, channel, :, :: level + 1, :: level + 1]
            group = file.create_group(f"DataSet/ResolutionLevel {level}/TimePoint {time}/Channel {channel}")
            group["Data"] = np.pad(volume, [(0, -size % 8) for size in volume.shape])
            describe(group, **{f"ImageSize{axis}": n for axis, n in zip("ZYX", volume.shape, strict=True)})
            describe(file.require_group(f"DataSetInfo/Channel {channel}"), Name=f"dye {channel}")
            describe(
                file.require_group("DataSetInfo/TimeInfo"),
                **{f"TimePoint{time + 1}": f"2024-03-01 10:{2 * time:02}:00.000"},
            )
        image = file.create_group("DataSetInfo/Image")
        describe(image, Unit="\u00b5m", **sizes)
        for number, low, step, size in zip((2, 1, 0), corner, SPACING, sizes.values(), strict=True):
            describe(image, **{f"ExtMin{number}": low, f"ExtMax{number}": low + step * size})
        file["Thumbnail/Data"] = np.zeros((8, 32), np.uint8)
    return path


def _uuid(name):
    return uuid.uuid5(uuid.NAMESPACE_URL, name).urn


def ome_set(folder, volumes, *, xml_in=None, pixels=None):
    """Write volumes in a file for each plane, named NAME_zN.ome.tif, and return the files.

    Each file has all the XML, or else points to the file `xml_in`, which may be one of them.
    """
    folder.mkdir(parents=True, exist_ok=True)
    planes, images = {}, ""
    for number, (name, volume) in enumerate(volumes.items()):
        files = {f"{name}_z{z}.ome.tif": plane for z, plane in enumerate(volume)}
        planes |= files
        steps = (SPACING[0], *[pixels[name]] * 2) if pixels else SPACING
        sizes = zip("ZYX", volume.shape, steps, strict=True)
        images += f'<Image ID="Image:{number}" Name="{name}"><Pixels ID="Pixels:{number}" Type="uint16" '
        images += " ".join(f'Size{axis}="{size}" PhysicalSize{axis}="{step}"' for axis, size, step in sizes)
        images += ' SizeC="1" SizeT="1" DimensionOrder="XYZTC">'
        for z, file in enumerate(files):
            images += (
                f'<TiffData FirstZ="{z}" IFD="0"><UUID FileName="{file}">{_uuid(file)}</UUID></TiffData>'
            )
        images += "</Pixels></Image>"

    def xml(file):
        pointer = f'<BinaryOnly MetadataFile="{xml_in}" UUID="{_uuid(str(xml_in))}"/>'
        schema = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
        body = images if xml_in in (None, file) else pointer
        return f'<OME xmlns="{schema}" UUID="{_uuid(file)}">{body}</OME>'

    for file, plane in planes.items():
        plain_tiff(folder / file, plane, description=xml(file))
    if xml_in and xml_in not in planes:
        (folder / xml_in).write_text(f'<?xml version="1.0" encoding="UTF-8"?>\n{xml(xml_in)}')
    return [folder / file for file in planes]


def split_ome(path, data, **options):
    ome_set(path, {"cells": data.reshape(-1, *data.shape[-2:])}, **options)
    return path


def micromanager(folder, positions):
    """Write each position's frames in a file of its own, which has an index of them before its pages."""
    folder.mkdir()
    count, frames, height, width = positions.shape
    summary = {"MicroManagerVersion": "2.0", "Prefix": "run", "Positions": count, "Frames": frames}
    summary = json.dumps(summary).encode().ljust(200)
    names = [f"run_MMStack_Pos{number}.ome.tif" for number in range(count)]
    xml = "".join(
        f'<Image Name="Pos{number}"><Pixels DimensionOrder="XYCZT" SizeX="{width}" SizeY="{height}" '
        f'SizeZ="1" SizeC="1" SizeT="{frames}" PhysicalSizeX="0.25" PhysicalSizeY="0.5">'
        f'<TiffData PlaneCount="{frames}"><UUID FileName="{name}">{_uuid(name)}</UUID></TiffData>'
        "</Pixels></Image>"
        for number, name in enumerate(names)
    )
    xml = f"<OME>{xml}</OME>\0".encode()
    for number, name in enumerate(names):
        size, index_at = 2 * height * width, 40 + len(summary)
        pages = [index_at + 8 + 20 * frames + time * (162 + size) for time in range(frames + 1)]
        content = struct.pack("<2sH9I", b"II", 42, pages[0], 54773648, index_at, 0, 0, 0, 0, 2355492, 200)
        content += summary + struct.pack("<2I", 3453623, frames)
        content += b"".join(struct.pack("<5I", 0, 0, time, number, pages[time]) for time in range(frames))
        for time, plane in enumerate(positions[number]):
            tags = [(256, 4, 1, width), (257, 4, 1, height), (258, 3, 1, 16), (262, 3, 1, 1)]
            tags += [(270, 2, len(xml), pages[-1]), (273, 4, 1, pages[time] + 162), (278, 4, 1, height)]
            tags += [(279, 4, 1, size), (51123, 2, len(summary), 40)]
            page = struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", *tag) for tag in tags)
            following = pages[time + 1] if time + 1 < frames else 0
            content += (page + struct.pack("<I", following)).ljust(162, b"\0") + plane.astype("<u2").tobytes()
        (folder / name).write_bytes(content + xml)
    return [folder / name for name in names]


def picture(path, data, palette=None, **options):
    image = PIL.Image.fromarray(data)
    if palette is not None:
        image.putpalette(np.asarray(palette, np.uint8).tobytes())
    image.save(path, **options)
    return path


def plain_tiff(path, data, **options):
    tifffile.imwrite(path, data, metadata=None, **options)
    return path


def npy(path, data):
    np.save(path, data)
    return path


def deep_png(path, data):
    path.write_bytes(imagecodecs.png_encode(np.ascontiguousarray(data)))
    return path


def _with_alpha(data, samples):
    return np.dstack([data] * samples + [np.full_like(data, 255)])


_GREEN = np.arange(256)[:, None] * [0, 1, 0]
_SHUFFLE = np.random.default_rng(0).permutation(256).astype(np.uint8)

#: Forms that keep a uint16 volume or plane, and its spacing.
CALIBRATED = {
    "imagej.tif": imagej,
    "big-endian.tif": partial(imagej, byteorder=">"),
    "lzw.tif": partial(imagej, compression="lzw", predictor=True, rowsperstrip=5),
    "packbits.tif": partial(imagej, compression="packbits"),
    "one-page.tif": partial(imagej, truncate=True),
    "deflate.ome.tif": partial(ome, compression="zlib"),
    "tiled-big.ome.btf": partial(ome, bigtiff=True, tile=(16, 16), compression="zstd"),
    "metamorph.stk": metamorph,
    "slices": slices,
    "v4.ome.zarr": partial(ngff, version="0.4"),
    "v5.ome.zarr": partial(ngff, version="0.5"),
    "map.mrc": mrc,
    "map.mrc.gz": partial(mrc, compression="gzip"),
    "scan.nii": nifti,
    "scan.nii.gz": nifti,
    "zeiss.czi": czi,
    "leica.lif": lif,
    "plantseg.h5": plantseg,
    "ilastik.h5": ilastik,
    "imaris.ims": imaris,
    "ome-set": split_ome,
    "ome-set-with-companion": partial(split_ome, xml_in="cells.companion.ome"),
}

#: Forms that keep the values of a uint8 plane, and no spacing.
PLAIN = {
    "grey.png": picture,
    "grey.bmp": picture,
    "grey.gif": picture,
    "deep.png": lambda path, data: picture(path, data.astype(np.uint16)),
    "alpha.png": lambda path, data: picture(path, _with_alpha(data, 1)),
    "rgba.png": lambda path, data: picture(path, _with_alpha(data, 3)),
    "deep-alpha.png": lambda path, data: deep_png(path, _with_alpha(data.astype(np.uint16), 1)),
    "display-table.png": partial(picture, palette=_GREEN),
    "shuffled-palette.png": lambda path, data: picture(
        path, _SHUFFLE[data], np.argsort(_SHUFFLE)[:, None].repeat(3, 1)
    ),
    "rgb.tif": lambda path, data: plain_tiff(path, np.dstack([data] * 3), photometric="rgb"),
    "planar-rgb.tif": lambda path, data: plain_tiff(
        path, np.stack([data] * 3), photometric="rgb", planarconfig="separate"
    ),
    "display-table.tif": partial(plain_tiff, colormap=(_GREEN.T * 257).astype(np.uint16)),
    "screen.tif": partial(plain_tiff, resolution=(72, 72), resolutionunit="inch"),
    "array.npy": npy,
    "fortran.npy": lambda path, data: npy(path, np.asfortranarray(data.astype(">i4"))),
}
