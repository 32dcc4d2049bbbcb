"""Zeiss CZI, Nikon ND2 and Leica LIF."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from floodmorse.files.errors import FileError, damaged, require
from floodmorse.files.series import SPACE, Key, Series, by_blocks, split
from floodmorse.files.units import known

_CZI_TYPES = {
    "Gray8": "u1",
    "Gray16": "u2",
    "Gray32Float": "f4",
    "Bgr24": "u1",
    "Bgr48": "u2",
    "Bgr96Float": "f4",
}


def _letters(names: Any, stage: str) -> str:
    """Return our letter for each of a library's axes. R stands for the stage's position."""
    return "".join("R" if name == stage else name if name in tuple("TCZYXS") else "Q" for name in names)


def read_czi(path: Path, stack: ExitStack) -> list[Series]:
    """Return each scene of a CZI file, with its tiles put together."""
    file = stack.enter_context(require("pylibCZIrw.czi", "pylibCZIrw", path).open_czi(str(path)))
    metadata = ElementTree.fromstring(file.raw_metadata)
    distances = metadata.iterfind("Metadata/Scaling/Items/Distance")
    spacing = known({one.get("Id", ""): one.findtext("Value") for one in distances}, 1e6)
    dimensions = "Metadata/Information/Image/Dimensions"
    channels = tuple(one.get("Name", "") for one in metadata.iterfind(f"{dimensions}/Channels/Channel"))
    names = {
        one.get("Index"): one.get("Name", "") for one in metadata.iterfind(f"{dimensions}/S/Scenes/Scene")
    }
    kinds = set(file.pixel_types.values())
    if not kinds <= _CZI_TYPES.keys() or len({kind[:3] for kind in kinds}) != 1:
        raise FileError(f"{path} has pixels of type {' and '.join(sorted(kinds))}. Export one channel of it.")
    dtype, colour = np.result_type(*(_CZI_TYPES[kind] for kind in kinds)), min(kinds).startswith("Bgr")
    bounds = file.total_bounding_box_no_pyramid
    spans = {axis: range(*ends) for axis, ends in bounds.items() if axis not in "YX"}
    outer = sorted((axis for axis in spans if len(spans[axis]) > 1), key="TCZ".find)
    axes = "".join(axis if axis in "TCZ" else "Q" for axis in outer) + "YX" + "S" * colour

    def scene(number: int | None, box: Any) -> Series:
        def read(index: tuple[int, ...], window: Key) -> np.ndarray:
            plane = {axis: span[0] for axis, span in spans.items()}
            plane |= {axis: spans[axis][at] for axis, at in zip(outer, index, strict=True)}
            pixels = file.read(roi=tuple(box), plane=plane, scene=number)
            return (pixels[..., ::-1] if colour else pixels[..., 0])[window].astype(dtype, copy=False)

        shape = (*(len(spans[axis]) for axis in outer), box.h, box.w, *[3] * colour)
        fetch = by_blocks(shape, dtype, len(outer), read)
        return Series(axes, shape, dtype, fetch, names.get(str(number), ""), spacing, channels=channels)

    boxes = file.scenes_bounding_rectangle_no_pyramid or {None: file.total_bounding_rectangle_no_pyramid}
    return [scene(number, box) for number, box in boxes.items()]


def read_nd2(path: Path, stack: ExitStack) -> list[Series]:
    """Return each stage position of an ND2 file."""
    file = stack.enter_context(require("nd2", "nd2", path).ND2File(path))
    shape, axes, dtype = tuple(file.shape), _letters(file.sizes, "P"), np.dtype(file.dtype)
    outer = sum(axis not in "CYXS" for axis in axes)
    described = [] if file.is_legacy else file.metadata.channels or []
    calibrated = described[0].volume.axesCalibrated if described else (True, True, False)
    sizes = {
        axis: size for axis, size, real in zip("XYZ", file.voxel_size(), calibrated, strict=True) if real
    }
    if "Z" in axes:
        sizes.setdefault(
            "Z", next(loop.parameters.stepUm for loop in file.experiment if loop.type == "ZStackLoop")
        )

    def read(index: tuple[int, ...], window: Key) -> np.ndarray:
        frame = file.read_frame(int(np.ravel_multi_index(index, shape[:outer])) if outer else 0)
        # A copy, because the frame is a view of the open file. Colours are stored as blue, green, red.
        frame = np.array(frame).reshape(shape[outer:])
        return (frame[..., 2::-1] if axes[-1] == "S" and shape[-1] == 3 else frame)[window]

    channels = tuple(one.channel.name for one in described)
    fetch = by_blocks(shape, dtype, outer, read)
    return split(Series(axes, shape, dtype, fetch, spacing=known(sizes), channels=channels), "R")


def read_lif(path: Path, stack: ExitStack) -> list[Series]:
    """Return each image of a LIF file, and each tile of a mosaic."""
    file = stack.enter_context(require("liffile", "liffile", path).LifFile(path))
    return [part for image in file.images if not image.is_flim for part in split(_lif(path, image), "R")]


def _lif(path: Path, image: Any) -> Series:
    def fetch(key: Key) -> np.ndarray:
        block = image.memory_block
        if block.offset + block.size > path.stat().st_size:
            raise damaged(path, "it ends before its pixels do")
        return np.array(image.asarray(out="memmap")[key])

    sizes = {}
    for axis in image.xml_element.iterfind("Data/Image/ImageDescription/Dimensions/DimensionDescription"):
        letter, count = (
            {"1": "X", "2": "Y", "3": "Z"}.get(axis.get("DimID")),
            int(axis.get("NumberOfElements")),
        )
        if letter in tuple(SPACE) and count > 1 and axis.get("Unit") == "m":
            sizes[str(letter)] = float(axis.get("Length")) / (count - 1)
    tables = image.xml_element.iterfind("Data/Image/ImageDescription/Channels/ChannelDescription")
    channels = tuple(channel.get("LUTName", "") for channel in tables)
    axes = _letters(image.dims, "M")
    return Series(axes, image.shape, image.dtype, fetch, image.path, known(sizes, 1e6), channels=channels)
