"""Zeiss CZI."""

from collections import Counter, defaultdict
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TypeAlias
from xml.etree import ElementTree

import numpy as np

from floodmorse.files.series import Key, Series, by_blocks, letters, positions, sliced_shape
from floodmorse.files.units import known, seconds, usual_step
from floodmorse.runtime.file_errors import FileError, damaged, require

_TYPES = {
    "Gray8": "u1",
    "Gray16": "u2",
    "Gray32Float": "f4",
    "Bgr24": "u1",
    "Bgr48": "u2",
    "Bgr96Float": "f4",
}
_DIMENSIONS = "Metadata/Information/Image/Dimensions"

#: How many tiles each plane of a scene has. A plane is its position along each axis but Y and X.
_Tiles: TypeAlias = Counter[tuple[int, ...]]


def read_czi(path: Path, stack: ExitStack) -> list[Series]:
    """Return each scene of a CZI file, with its tiles put together."""
    file = stack.enter_context(require("pylibCZIrw.czi", "pylibCZIrw", path).open_czi(str(path)))
    metadata = ElementTree.fromstring(file.raw_metadata)
    distances = metadata.iterfind("Metadata/Scaling/Items/Distance")
    described: dict[str, Any] = {
        "spacing": known({one.get("Id", ""): one.findtext("Value") for one in distances}, 1e6),
        "channels": tuple(
            one.get("Name", "") for one in metadata.iterfind(f"{_DIMENSIONS}/Channels/Channel")
        ),
        "interval": _interval(metadata),
    }
    names = {
        one.get("Index"): one.get("Name", "") for one in metadata.iterfind(f"{_DIMENSIONS}/S/Scenes/Scene")
    }
    bounds = file.total_bounding_box_no_pyramid
    spans = {axis: range(*bounds[axis]) for axis in sorted(bounds, key="TCZ".find) if axis not in "YX"}
    tiles = _count_tiles(file, spans)
    boxes = file.scenes_bounding_rectangle_no_pyramid or {None: file.total_bounding_rectangle_no_pyramid}
    return [
        _scene(path, file, number, box, spans, tiles[number], name=names.get(str(number), ""), **described)
        for number, box in boxes.items()
    ]


def _interval(metadata: ElementTree.Element) -> float | None:
    times = f"{_DIMENSIONS}/T/Positions"
    offsets = metadata.findtext(f"{times}/List/Offsets", "").split()
    return seconds(metadata.findtext(f"{times}/Interval/Increment") or usual_step(map(float, offsets)), "s")


def _count_tiles(file: Any, spans: dict[str, range]) -> dict[int | None, _Tiles]:
    """Count the tiles of each scene at full resolution. The library reads a plane that has none as zeros."""
    tiles: dict[int | None, _Tiles] = defaultdict(Counter)

    def count(_number: int, tile: Any) -> bool:
        place = tile.coordinate.to_dict()
        tiles[place.get("S")][tuple(place.get(axis, span[0]) for axis, span in spans.items())] += 1
        return True  # go on to the next tile

    file.enumerate_subblocks_subset(count, only_layer0=True)
    return tiles


def _scene(
    path: Path,
    file: Any,
    number: int | None,
    box: Any,
    spans: dict[str, range],
    tiles: _Tiles,
    **described: Any,
) -> Series:
    kinds = set(file.pixel_types.values())
    if not kinds <= _TYPES.keys() or len({kind[:3] for kind in kinds}) != 1:
        raise FileError(f"{path} has pixels of type {' and '.join(sorted(kinds))}. Export one channel of it.")
    dtype, colour = np.result_type(*(_TYPES[kind] for kind in kinds)), min(kinds).startswith("Bgr")
    # Each scene has its own depth and duration, while the channels' numbers are those of the whole file.
    own = {
        axis: range(min(used), max(used) + 1) if axis in "TZ" else span
        for (axis, span), used in zip(spans.items(), zip(*tiles, strict=True), strict=True)
    }
    notes = () if own == spans else ("has fewer slices or frames in this scene than in another.",)
    outer = [axis for axis, span in own.items() if len(span) > 1]
    shape = (*(len(own[axis]) for axis in outer), box.h, box.w, *[3] * colour)
    full = Counter[int | None]()  # the tiles of a whole plane, for each channel
    for place, count in tiles.items():
        channel = dict(zip(own, place, strict=True)).get("C")
        full[channel] = max(full[channel], count)

    def read(index: tuple[int, ...], window: Key) -> np.ndarray:
        plane = {axis: span[0] for axis, span in own.items()}
        plane |= {axis: own[axis][at] for axis, at in zip(outer, index, strict=True)}
        if tiles[tuple(plane.values())] < max(full[plane.get("C")], 1):
            where = ", ".join(f"{axis} {at}" for axis, at in zip(outer, index, strict=True))
            raise damaged(path, f"all or part of the plane at {where} is missing")
        rows, columns = positions((box.h, box.w), window[:2])
        region = (box.x + columns[0], box.y + rows[0], columns[-1] - columns[0] + 1, rows[-1] - rows[0] + 1)
        pixels = file.read(roi=region, plane=plane, scene=number)[:: rows.step, :: columns.step]
        pixels = pixels[..., ::-1][..., window[2]] if colour else pixels[..., 0]
        return pixels.astype(dtype, copy=False).reshape(sliced_shape(shape[len(outer) :], window))

    axes = letters(outer) + "YX" + "S" * colour
    return Series(axes, shape, dtype, by_blocks(shape, dtype, len(outer), read), notes=notes, **described)
