"""ImageJ's ROI sets: a ZIP archive with a .roi file for each outline."""

import re
import struct
from collections.abc import Iterable
from functools import cache
from typing import BinaryIO

import numpy as np

from floodmorse.analysis.outlines import Polygon, Ring
from floodmorse.files.outlines.archives import Archive
from floodmorse.files.outlines.regions import Region

# A .roi file, as ij.io.RoiDecoder reads it, is a header, the points, a second header, the name and the
# properties. The fields that are skipped here are 0.
#: The signature, version and type; top, left, bottom and right; the number of a polygon's points; the length
#: of a path; the position in a plain stack; and the offset of the second header.
_HEADER = struct.Struct(">4sHBx4HH18xI16xII")
#: The slice and the time, and the offset and the length of the name and then of the properties.
_SECOND_HEADER = struct.Struct(">8xIIII16xII16x")
_VERSION = 229
_COMPOSITE, _TRACED = 1, 8  # types of ROI; a composite is stored as a rectangle that has a path
#: A plain polygon keeps its coordinates, and their number, in signed 16-bit integers.
_SHORT = 2**15
#: The steps of a path, as java.awt.geom.PathIterator numbers them.
_MOVE_TO, _LINE_TO, _CLOSE = 0, 1, 4


class RoiSet:
    """Writes a ROI for each region, and another for a cell's nucleus."""

    def __init__(self, file: BinaryIO) -> None:
        self._archive = Archive(file)

    def add(self, regions: Iterable[Region]) -> None:
        """Write more regions."""
        for region in regions:
            properties = "".join([f"{_key(name)}: {value}\n" for name, value in region.measurements.items()])
            self._write(region, str(region.label), region.polygons, properties)
            if region.nucleus:
                self._write(region, f"{region.label}-nucleus", region.nucleus, "")

    def close(self) -> None:
        """End the archive, and leave the file open."""
        self._archive.close()

    def _write(self, region: Region, name: str, polygons: list[Polygon], properties: str) -> None:
        # ImageJ counts planes from 1, and takes 0 for any. The archive needs a different name for each.
        z = 0 if region.z is None else region.z + 1
        time = 0 if region.time is None else region.time + 1
        plane = (f"-t{time}" if time else "") + (f"-z{z}" if z else "")
        # The ROI Manager finds a frame of a plain stack only by its position.
        position, time = (0, time) if z else (time, 0)
        shape = _shape([ring for polygon in polygons for ring in polygon], position)
        name_at = len(shape) + _SECOND_HEADER.size
        properties_at = name_at + 2 * len(name) if properties else 0
        header = _SECOND_HEADER.pack(z, time, name_at, len(name), properties_at, len(properties))
        self._archive.add(f"{name}{plane}.roi", shape + header + (name + properties).encode("utf-16-be"))


def _shape(rings: list[Ring], position: int) -> bytes:
    """Return the header and the points of a traced polygon, like the wand's, or else of a composite.

    A composite is filled by the even-odd rule.
    """
    points = rings[0] if len(rings) == 1 else np.concatenate(rings)
    xs, ys = points[:-1].T.tolist()  # the last point repeats another
    top, left, bottom, right = min(ys), min(xs), max(ys), max(xs)
    if len(rings) == 1 and max(right, bottom, len(points)) < _SHORT:
        kind, bounds, count, steps = _TRACED, [top, left, bottom, right], len(xs), 0
        data = struct.pack(f">{2 * count}h", *[x - left for x in xs], *[y - top for y in ys])
    else:
        path = np.concatenate([_path(ring) for ring in rings])
        bounds = [edge & 0xFFFF for edge in (top, left, bottom, right)]  # the path has the true ones
        kind, count, steps, data = _COMPOSITE, 0, len(path), path.astype(">f4").tobytes()
    return (
        _HEADER.pack(b"Iout", _VERSION, kind, *bounds, count, steps, position, _HEADER.size + len(data))
        + data
    )


def _path(ring: Ring) -> np.ndarray:
    steps = np.empty((len(ring), 3), np.float32)
    steps[:, 0], steps[:, 1:] = _LINE_TO, ring
    steps[0, 0], steps[-1, 0] = _MOVE_TO, _CLOSE
    return steps.ravel()[:-2]  # closing takes no point


@cache
def _key(name: str) -> str:
    """Escape a name as java.util.Properties reads it, so that a channel may be called anything."""

    def escaped(found: re.Match[str]) -> str:
        return "\\u" + found[0].encode("utf-16-be", "surrogatepass").hex(" ", 2).replace(" ", "\\u")

    return re.sub(r"[^A-Za-z0-9_.-]", escaped, name)
