"""OME-Zarr 0.1 to 0.6, and plain Zarr arrays."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from floodmorse.files.series import SPACE, Fetch, Key, Series, bare_axes, is_image, letters, positions
from floodmorse.files.units import in_micrometres, known, micrometres, seconds
from floodmorse.runtime.file_errors import FileError, require

_KINDS = {"time": "T", "channel": "C"}
#: Groups that go with a store's images, and are none of them.
_ANNEXES = ("labels", "tables", "OME")


def is_zarr(path: Path) -> bool:
    """Tell whether a folder is a Zarr group or array.

    napari-ome-zarr marks as a group a folder above what it opens. So a folder that nothing but its mark makes
    a store must hold an array or an image that is no store of its own.
    """
    marks = [
        path / name for name in ("zarr.json", ".zarray", ".zattrs", ".zgroup") if (path / name).is_file()
    ]
    if not marks or path.suffix.lower() == ".zarr":
        return bool(marks)
    if re.search(rb'"shape"|"multiscales"|"plate"|"well"|bioformats2raw', marks[0].read_bytes()):
        return True
    return any(is_zarr(one) for one in path.iterdir() if one.is_dir() and one.suffix.lower() != ".zarr")


def read_zarr(path: Path, stack: ExitStack) -> list[Series]:
    """Return each image of a store at its finest level: one, or the fields of a plate or a collection."""
    require("zarr", "zarr", path)
    if found := list(_images(path, "")):
        return found
    raise FileError(f"{path} is a Zarr group with no image in it. Name the folder of one of its arrays.")


def _open(folder: Path) -> Any:
    import zarr

    node = zarr.open(zarr.storage.LocalStore(folder, read_only=True), mode="r")
    if not isinstance(node, zarr.Array) or node.metadata.zarr_format != 2 or node.ndim < 2:
        return node
    # Early writers nested their chunks in folders without saying so. zarr would find none, and give zeros.
    chunk = next((entry for entry in folder.iterdir() if re.fullmatch(r"\d[\d.]*", entry.name)), None)
    if chunk is None:
        return node
    metadata = replace(node.metadata, dimension_separator="/" if chunk.is_dir() else ".")
    return zarr.Array(zarr.AsyncArray(metadata, node.store_path))


def _images(folder: Path, place: str) -> Iterator[Series]:
    """Yield the images in and below a folder, which lies at `place` in its store."""
    node = _open(folder) if is_zarr(folder) else None  # a plate's rows need not be groups
    if node is not None and hasattr(node, "shape"):
        if is_image(node) or not place:
            yield _plain(node, place)
        return
    attributes = {} if node is None else dict(node.attrs)
    ome = attributes.get("ome", attributes)
    if "multiscales" in ome:
        for scales in ome["multiscales"]:
            # In a collection the place is only a number. In a plate it names the well, and the name may not.
            name = place if place and not place.isdecimal() else scales.get("name") or place
            yield replace(_multiscale(folder, scales, ome), name=name)
        return
    for child in sorted(
        _children(folder, ome), key=lambda path: [(len(part), part) for part in path.split("/")]
    ):
        yield from _images(folder / child, f"{place}/{child}".lstrip("/"))


def _children(folder: Path, ome: dict[str, Any]) -> list[str]:
    """Return where a group's images are: where a plate or a well lists them, or else in any subfolder."""
    listed = ome.get("plate", {}).get("wells") or ome.get("well", {}).get("images") or ()
    paths = [one["path"] for one in listed] or [entry.name for entry in folder.iterdir()]
    return [path for path in paths if path not in _ANNEXES and path[0] != "." and (folder / path).is_dir()]


def _plain(array: Any, name: str) -> Series:
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS") or ()
    axes = letters(names) if "X" in letters(names) else bare_axes(array.ndim)
    return Series(axes, array.shape, array.dtype, _pixels(array), name=name, third_axis="depth")


def _pixels(array: Any) -> Fetch:
    if array.shards or not array.compressors or "Blosc" not in type(array.compressors[-1]).__name__:
        return array.__getitem__

    def fetch(key: Key) -> np.ndarray:
        # Blosc trusts the length in a chunk's header, and would decode whatever follows a cut one in memory.
        spans = zip(positions(array.shape, key), array.chunks, strict=True)
        for index in product(*(range(span[0] // size, span[-1] // size + 1) for span, size in spans)):
            chunk = Path(array.store.root, array.path, array.metadata.encode_chunk_key(index))
            with suppress(FileNotFoundError), chunk.open("rb") as file:  # a chunk may be left out
                if max(int.from_bytes(file.read(16)[12:], "little"), 16) > chunk.stat().st_size:
                    raise ValueError(f"its chunk {chunk.name} is cut short")
        return array[key]

    return fetch


def _multiscale(folder: Path, scales: dict[str, Any], ome: dict[str, Any]) -> Series:
    finest = scales["datasets"][0]
    if not is_zarr(folder / finest["path"]):
        raise ValueError(f"its finest level, {finest['path']}, is missing")
    array = _open(folder / finest["path"])
    described, changes = _coordinates(folder, scales, str(ome.get("version") or scales.get("version", "0.1")))
    axes = "".join(_KINDS.get(axis.get("type", "")) or letters([axis.get("name")]) for axis in described)
    units = {letter: axis.get("unit") for letter, axis in zip(axes, described, strict=True)}
    steps, shifts = (dict(zip(axes, values.tolist(), strict=True)) for values in _compose(changes, len(axes)))
    spacing, notes = in_micrometres(steps, units)
    space = [axis for axis in axes if axis in SPACE]
    return Series(
        axes,
        array.shape,
        array.dtype,
        _pixels(array),
        spacing=spacing,
        bare_steps={} if spacing else known({axis: steps[axis] for axis in space}),
        origin={axis: shifts[axis] * (micrometres(units[axis]) or 1) for axis in space},
        notes=notes,
        interval=seconds(steps.get("T"), units.get("T")),
        channels=tuple(str(one.get("label", "")) for one in ome.get("omero", {}).get("channels", ())),
    )


def _coordinates(folder: Path, scales: dict[str, Any], version: str) -> tuple[list[Any], list[Any]]:
    """Return an image's axes, and the transformations that lead to them from its finest array."""
    changes = scales["datasets"][0].get("coordinateTransformations", [])
    if systems := scales.get("coordinateSystems"):  # from 0.6, an array names the system that it maps to
        output = changes[-1].get("output") if changes else None
        name = output.get("name") if isinstance(output, dict) else output
        return next((system for system in systems if system["name"] == name), systems[0])["axes"], changes
    if "axes" not in scales and version not in ("0.1", "0.2", "0.3", "0.4"):
        raise FileError(
            f"{folder} is OME-Zarr {version} with no axes that can be read. Save it as 0.5 or 0.6."
        )
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in scales.get("axes", "tczyx")]
    return axes, [*changes, *scales.get("coordinateTransformations", ())]


def _compose(changes: list[dict[str, Any]], ndim: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the one scale and the one translation after it that do what these do in turn."""
    steps, shifts = np.ones(ndim), np.zeros(ndim)
    for change in changes:
        if "transformations" in change:
            scale, translation = _compose(change["transformations"], ndim)
        else:
            scale, translation = change.get("scale", 1), change.get("translation", 0)
        steps, shifts = steps * scale, shifts * scale + translation
    return steps, shifts
