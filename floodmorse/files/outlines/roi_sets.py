"""ImageJ's ROI sets: a ZIP archive with a .roi file for each outline."""

import re
import zipfile
from collections.abc import Iterable
from functools import cache
from typing import BinaryIO

import numpy as np
from roifile import ROI_TYPE, ImagejRoi

from floodmorse.analysis.outlines import Polygon, Ring
from floodmorse.files.outlines.traced import Region

#: A plain polygon keeps its coordinates, and their number, in signed 16-bit integers.
_SHORT = 2**15
#: The steps of a path, as java.awt.geom.PathIterator numbers them.
_MOVE_TO, _LINE_TO, _CLOSE = 0, 1, 4


class RoiSet:
    """Writes a ROI for each region, and another for a cell's nucleus."""

    def __init__(self, file: BinaryIO, *, has_channels: bool) -> None:
        self._archive, self._has_channels = zipfile.ZipFile(file, "w"), has_channels

    def add(self, regions: Iterable[Region]) -> None:
        """Write more regions."""
        for region in regions:
            properties = "".join(f"{_key(name)}: {value}\n" for name, value in region.measurements.items())
            self._write(region, str(region.label), region.polygons, properties)
            if region.nucleus:
                self._write(region, f"{region.label}-nucleus", region.nucleus, "")

    def close(self) -> None:
        """End the archive, and leave the file open."""
        self._archive.close()

    def _write(self, region: Region, name: str, polygons: list[Polygon], properties: str) -> None:
        rings = [ring for polygon in polygons for ring in polygon]
        roi = _shape(rings) if region.line is None else _polyline(region.line)
        roi.name, roi.props = name, properties
        # ImageJ counts planes from 1, and takes 0 for any. It draws on a plain stack only by the flat
        # position, or by all three others.
        time, z = (0 if at is None else at + 1 for at in (region.time, region.z))
        if not time and not self._has_channels:
            roi.position = z
        elif z or self._has_channels:
            roi.z_position, roi.t_position = z, time
        else:
            roi.c_position, roi.z_position, roi.t_position = 1, 1, time
        name += f"-t{time}" * bool(time) + f"-z{z}" * bool(z)  # the archive needs a different name for each
        self._archive.writestr(zipfile.ZipInfo(f"{name}.roi"), roi.tobytes())


def _shape(rings: list[Ring]) -> ImagejRoi:
    """Return a traced polygon, like the wand's, or else a composite, which is filled by the even-odd rule."""
    points = rings[0] if len(rings) == 1 else np.concatenate(rings)
    least, (right, bottom) = points.min(axis=0), points.max(axis=0).tolist()
    roi = ImagejRoi(left=int(least[0]), top=int(least[1]), right=right, bottom=bottom)
    if len(rings) == 1 and max(right, bottom, len(points)) < _SHORT:
        roi.roitype, roi.n_coordinates = ROI_TYPE.TRACED, len(points) - 1
        roi.integer_coordinates = points[:-1] - least
    else:
        roi.roitype, roi.multi_coordinates = ROI_TYPE.RECT, np.concatenate([_path(ring) for ring in rings])
        roi.shape_roi_size = len(roi.multi_coordinates)
    return roi


def _polyline(points: np.ndarray) -> ImagejRoi:
    roi = ImagejRoi.frompoints(points - 0.5)  # ImageJ draws lines, unlike areas, from the pixels' middles
    roi.roitype = ROI_TYPE.POLYLINE
    return roi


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
