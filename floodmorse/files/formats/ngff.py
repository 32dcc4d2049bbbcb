"""OME-Zarr 0.4 and 0.5, and plain Zarr arrays."""

from contextlib import ExitStack, suppress
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from floodmorse.files.errors import FileError, require
from floodmorse.files.formats.arrays import bare_axes
from floodmorse.files.series import SPACE, Fetch, Key, Series, positions
from floodmorse.files.units import known, micrometres, seconds, without_unit

_KINDS = {"time": "T", "channel": "C"}


def read_zarr(path: Path, stack: ExitStack) -> list[Series]:
    """Return each image of a store at its finest level: one, or the fields of a plate or a collection."""
    zarr = require("zarr", "zarr", path)
    node = zarr.open(zarr.storage.LocalStore(path, read_only=True), mode="r")
    if found := _images(node, ""):
        return found
    raise FileError(f"{path} is a Zarr group with no image in it. Name the folder of one of its arrays.")


def _images(node: Any, name: str) -> list[Series]:
    if hasattr(node, "shape"):
        names = getattr(node.metadata, "dimension_names", None) or node.attrs.get("_ARRAY_DIMENSIONS") or ()
        axes = "".join(_letter({"name": axis}) for axis in names)
        axes = axes if "X" in axes else bare_axes(node.ndim)
        return [Series(axes, node.shape, node.dtype, _pixels(node), name=name, third_axis="depth")]
    attributes = dict(node.attrs)
    ome = attributes.get("ome", attributes)
    if "multiscales" in ome:
        return [_multiscale(node, scales, ome, name) for scales in ome["multiscales"]]
    children = sorted((key for key in node if key not in ("labels", "OME")), key=lambda key: (len(key), key))
    return [image for key in children for image in _images(node[key], f"{name}/{key}".lstrip("/"))]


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


def _letter(axis: dict[str, Any]) -> str:
    name = str(axis.get("name")).upper()
    return _KINDS.get(axis.get("type", ""), name if name in tuple("TCZYX") else "Q")


def _multiscale(group: Any, scales: dict[str, Any], ome: dict[str, Any], name: str) -> Series:
    finest = scales["datasets"][0]
    array = group[finest["path"]]
    described = [axis if isinstance(axis, dict) else {"name": axis} for axis in scales.get("axes", "tczyx")]
    axes = "".join(map(_letter, described))
    steps = [1.0] * len(axes)
    for change in (
        *finest.get("coordinateTransformations", ()),
        *scales.get("coordinateTransformations", ()),
    ):
        if "scale" in change:
            steps = [step * factor for step, factor in zip(steps, change["scale"], strict=True)]
    sizes = dict(zip(axes, steps, strict=True))
    units = {letter: axis.get("unit") for letter, axis in zip(axes, described, strict=True)}
    spacing: dict[str, float] = {}
    for axis in SPACE:
        spacing |= known({axis: sizes.get(axis)}, micrometres(units.get(axis)))
    stated = {axis: size for axis, size in sizes.items() if axis in SPACE}
    spacing, notes = (spacing, ()) if spacing else without_unit(stated)
    return Series(
        axes,
        array.shape,
        array.dtype,
        _pixels(array),
        name=name or scales.get("name") or "",
        spacing=spacing,
        notes=notes,
        interval=seconds(sizes.get("T"), units.get("T")),
        channels=tuple(str(one.get("label", "")) for one in ome.get("omero", {}).get("channels", ())),
    )
