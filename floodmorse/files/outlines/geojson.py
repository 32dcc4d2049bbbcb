"""GeoJSON as QuPath imports it: detections or cells, in pixels from the top left corner of the image."""

import json
from collections.abc import Iterable
from typing import Any, BinaryIO

from floodmorse.analysis.outlines import Polygon
from floodmorse.files.outlines.traced import Region

_ENCODER = json.JSONEncoder(separators=(",", ":"), allow_nan=False, check_circular=False)


class FeatureCollection:
    """Writes a feature for each region, on a line of its own."""

    def __init__(self, file: BinaryIO, **_: bool) -> None:
        self._file, self._separator = file, b"\n"
        file.write(b'{"type":"FeatureCollection","features":[')

    def add(self, regions: Iterable[Region]) -> None:
        """Write more regions."""
        for region in regions:
            self._file.write(self._separator + _ENCODER.encode(_feature(region)).encode())
            self._separator = b",\n"

    def close(self) -> None:
        """End the collection, and leave the file open."""
        self._file.write(b"\n]}\n")


def _feature(region: Region) -> dict[str, Any]:
    feature: dict[str, Any] = {"type": "Feature", "geometry": _geometry(region.polygons, region)}
    if region.nucleus:
        feature["nucleusGeometry"] = _geometry(region.nucleus, region)
    feature["properties"] = {
        "objectType": "detection" if region.nucleus is None else "cell",
        "name": str(region.label),
        "measurements": region.measurements,
    }
    return feature


def _geometry(polygons: list[Polygon], region: Region) -> dict[str, Any]:
    pieces = [[ring.tolist() for ring in polygon] for polygon in polygons]
    geometry: dict[str, Any]
    if region.line is not None:
        geometry = {"type": "LineString", "coordinates": region.line.tolist()}
    elif len(pieces) == 1:
        geometry = {"type": "Polygon", "coordinates": pieces[0]}
    else:
        geometry = {"type": "MultiPolygon", "coordinates": pieces}
    if region.z is not None or region.time is not None:
        geometry["plane"] = {"c": -1, "z": region.z or 0, "t": region.time or 0}  # -1 is every channel
    return geometry
