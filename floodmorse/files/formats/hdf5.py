"""HDF5: any array, with what ilastik, PlantSeg, Fiji or BigDataViewer say of it, and Imaris's images."""

import json
import re
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from floodmorse.files.series import SPACE, Key, Series, bare_axes, by_blocks, is_image, letters
from floodmorse.files.units import in_micrometres, known, micrometres, seconds, usual_step
from floodmorse.runtime.file_errors import FileError, damaged, require

_FINEST = "ResolutionLevel 0"
_BDV_VIEW = re.compile(r"t\d+/(?P<setup>s\d+)/(?P<level>\d+)/cells")


def read_hdf5(path: Path, stack: ExitStack) -> list[Series]:
    """Return each image of a file, named by its path there."""
    file = stack.enter_context(require("h5py", "h5py", path).File(path, "r"))
    imaris = [name for name in file if name.startswith("DataSet") and f"{name}/{_FINEST}" in file]
    if imaris:
        return [_imaris(path, file, name) for name in imaris]
    found = [
        _described(path, name, array) for name, array in _arrays(path, file, "", set()) if is_image(array)
    ]
    if any(re.fullmatch(r"s\d+/resolutions", one.name) for one in found):
        views = [(one, view) for one in found if (view := _BDV_VIEW.fullmatch(one.name))]
        found = [_big_data_viewer(path, file, one, view["setup"], int(view["level"])) for one, view in views]
    if not found:
        raise FileError(f"{path} is an HDF5 file with no image in it: no array of numbers with two axes.")
    return found


def _arrays(path: Path, group: Any, prefix: str, seen: set[Any]) -> Iterator[tuple[str, Any]]:
    """Yield the arrays below a group. Unlike h5py's own walk, this follows links to other files."""
    seen.add(group.id)
    for name, item in group.items():
        if item is None and hasattr(link := group.get(name, getlink=True), "filename"):
            raise damaged(path, f"its {prefix}{name} is in {link.filename}, which is missing")
        if hasattr(item, "shape"):
            yield f"{prefix}{name}", item
        elif hasattr(item, "items") and item.id not in seen:
            yield from _arrays(path, item, f"{prefix}{name}/", seen)


def _text(value: Any) -> str:
    """Return an attribute as text. Imaris writes its text and its numbers as arrays of single bytes."""
    if isinstance(value, np.ndarray):
        value = value.tobytes() if value.dtype.kind == "S" else "".join(map(_text, value.flat))
    if not isinstance(value, bytes):
        return str(value)
    try:
        return value.replace(b"\0", b"").decode()
    except UnicodeDecodeError:
        return value.replace(b"\0", b"").decode("latin-1")


def _files_of(path: Path, array: Any) -> tuple[Path, ...]:
    """Return the named file, and those that hold an array's values by a link or as its virtual sources."""
    holder = Path(array.file.filename)
    sources = [source.file_name for source in array.virtual_sources()] if array.is_virtual else []
    files = tuple(dict.fromkeys([path, holder, *(holder.parent / name for name in sources if name != ".")]))
    return files if len(files) > 1 else ()


def _read(path: Path, array: Any, key: Key) -> np.ndarray:
    h5py = require("h5py", "h5py", path)
    if array.is_virtual:  # HDF5 would fill in for a source that it cannot find
        absent = [file.name for file in _files_of(path, array) if not file.is_file()]
        if absent:
            raise damaged(path, f"some of its pixels are in {absent[0]}, which is missing")
    plan = array.id.get_create_plist()
    if not all(h5py.h5z.filter_avail(plan.get_filter(at)[0]) for at in range(plan.get_nfilters())):
        require("hdf5plugin", "hdf5plugin", path)  # importing it adds Blosc, LZ4, Zstandard and others
    return array[key]


def _described(path: Path, name: str, array: Any) -> Series:
    """Return an array as a series, with what its attributes say of it."""
    attributes = array.attrs
    tags = json.loads(_text(attributes["axistags"]))["axes"] if "axistags" in attributes else []
    voxel = np.ravel(attributes.get("element_size_um", ()))[-3:]
    stated = (
        letters(tag["key"] for tag in tags),
        letters(axis.label for axis in array.dims),
        letters(_text(attributes.get("axes", ""))),
        letters(
            json.loads(_text(attributes.get("plantseg_image_metadata_json", "{}"))).get("image_layout", "")
        ),
    )
    axes = next((one for one in stated if len(one) == array.ndim and "X" in one), None)
    if axes is None and len(voxel) == 3:  # a volume, or else the bytes of Fiji's RGB
        is_colour = array.ndim > 2 and array.shape[-1] == 3 and array.dtype == np.uint8
        axes = bare_axes(array.ndim, SPACE + "S" * is_colour)
    axes = axes or bare_axes(array.ndim)
    series = Series(
        axes,
        array.shape,
        array.dtype,
        lambda key: _read(path, array, key),
        name=name,
        third_axis="depth",
        members=_files_of(path, array),
        block_bytes=int(np.prod(array.chunks or 0)) * array.dtype.itemsize,
    )
    if spacing := known(dict(zip(SPACE[::-1], voxel[::-1], strict=False))):
        series = replace(series, spacing=spacing)
    return _with_resolutions(series, tags, attributes) if tags else series


def _with_resolutions(series: Series, tags: list[dict[str, Any]], attributes: Any) -> Series:
    """Add ilastik's resolutions, which are 0 where it knows none."""
    steps = {tag["key"].upper(): tag.get("resolution") for tag in tags}
    units = {key.upper(): unit for key, unit in json.loads(_text(attributes.get("axis_units", "{}"))).items()}
    series = replace(series, interval=seconds(steps.get("T"), units.get("T")))
    if series.spacing:
        return series
    spacing, notes = in_micrometres(steps, units)
    return replace(series, spacing=spacing, notes=notes)


def _big_data_viewer(path: Path, file: Any, series: Series, setup: str, level: int) -> Series:
    """Return one level of a view. Its voxel size is in the XML beside the file, in the order X, Y, Z."""
    series, stored = replace(series, axes=SPACE), series.fetch
    if series.dtype == np.int16 and _text(file[setup].attrs.get("dataType", "uint16")) == "uint16":
        series = replace(series, dtype=np.dtype(np.uint16), fetch=lambda key: stored(key).astype(np.uint16))
    with suppress(OSError, ElementTree.ParseError):
        voxel = ElementTree.parse(path.with_suffix(".xml")).find(
            f".//ViewSetup[id='{int(setup[1:])}']/voxelSize"
        )
        if voxel is not None:
            sizes = np.array(voxel.findtext("size", "").split(), float) * file[setup]["resolutions"][level]
            spacing = known(dict(zip("XYZ", sizes, strict=True)), micrometres(voxel.findtext("unit")))
            series = replace(series, spacing=spacing)
    return series


def _imaris(path: Path, file: Any, name: str) -> Series:
    """Return an Imaris image at its finest level. Each channel of each time point is an array of its own."""
    level, folder = file[name][_FINEST], name.replace("DataSet", "DataSetInfo")

    def facts(group: str) -> dict[str, str]:
        found = file.get(f"{folder}/{group}")
        return {} if found is None else {key: _text(value) for key, value in found.attrs.items()}

    image, first = facts("Image"), level["TimePoint 0/Channel 0"]
    # The arrays are padded to whole chunks, so their own shape is only the last resort.
    sizes = {
        axis: int(_text(first.attrs.get(f"ImageSize{axis}", image.get(axis, padded))))
        for axis, padded in zip(SPACE, first["Data"].shape, strict=True)
    }
    shape, dtype = (len(level), len(level["TimePoint 0"]), *sizes.values()), first["Data"].dtype

    def read(index: tuple[int, ...], window: Key) -> np.ndarray:
        array = level.get("TimePoint {}/Channel {}/Data".format(*index))
        if array is None:
            raise damaged(path, "time point {} has no channel {}".format(*index))
        inside = (
            slice(*part.indices(size)) if isinstance(part, slice) else part
            for part, size in zip(window, sizes.values(), strict=True)
        )
        return _read(path, array, tuple(inside))

    unit = micrometres(image.get("Unit")) or 1.0
    spacing, origin = dict[str, float](), dict[str, float]()
    for number, axis in enumerate("XYZ"):
        with suppress(KeyError, ValueError):
            low, high = float(image[f"ExtMin{number}"]), float(image[f"ExtMax{number}"])
            step = (high - low) / sizes[axis]
            spacing |= known({axis: step}, unit)
            origin[axis] = (low + step / 2) * unit
    return Series(
        "TCZYX",
        shape,
        dtype,
        by_blocks(shape, dtype, 2, read),
        name=name,
        spacing=spacing,
        origin=origin,
        interval=_imaris_interval(facts("TimeInfo"), shape[0]),
        channels=tuple(facts(f"Channel {number}").get("Name", "") for number in range(shape[1])),
        members=_files_of(path, first["Data"]),
    )


def _imaris_interval(facts: dict[str, str], count: int) -> float | None:
    try:
        times = [datetime.fromisoformat(facts[f"TimePoint{number}"]) for number in range(1, count + 1)]
    except (KeyError, ValueError):
        return None
    return seconds(usual_step([(time - times[0]).total_seconds() for time in times]), "s")
