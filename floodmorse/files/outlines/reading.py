"""Read Fiji's ROI sets and QuPath's GeoJSON as label images."""

import json
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from floodmorse.files.memory import in_pixels
from floodmorse.files.reading.opening import ImageFile
from floodmorse.files.series import Key, Series, by_blocks, sliced_shape
from floodmorse.runtime.checks import warn
from floodmorse.runtime.file_errors import FileError

OUTLINE_SUFFIXES = (".zip", ".roi", ".geojson")

_LONGEST_NUMBER = 9  # digits of a name that is taken as a label


class _Outline(NamedTuple):
    """An object on one plane. Its rings are filled by the even-odd rule."""

    name: str
    rings: list[np.ndarray]  #: of (x, y), from the top left corner of the image
    plane: dict[str, int]  #: its place along T and Z, from 0, as far as the file gives it

    @property
    def corners(self) -> np.ndarray:
        """The (y, x) of the first pixel of its box, and of the one beyond the last."""
        points = np.concatenate(self.rings)[:, ::-1]
        return np.array([np.floor(points.min(axis=0)), np.ceil(points.max(axis=0))]).astype(int)


class OutlineFile(ImageFile):
    """Outlines, as the labels that they cover in an image of these axes, [T][Z]YX, and this shape.

    Those that have one name on several planes are one object, and a name that is a number is its label.
    """

    def __init__(self, path: Path, axes: str, shape: tuple[int, ...]) -> None:
        self._sizes = dict(zip(axes, shape, strict=True))
        super().__init__(path)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.path.absolute(), "".join(self._sizes), tuple(self._sizes.values()))

    def _read(self, stack: ExitStack) -> tuple[str, list[Series]]:
        is_geojson = self.path.suffix.lower() == ".geojson"
        found = list(_from_geojson(self.path) if is_geojson else _from_rois(self.path, self._sizes))
        outlines = [one for one in found if one.rings]
        if len(outlines) < len(found):
            warn(f"{self.path} has {len(found) - len(outlines):,} lines or points, which are left out.")
        self._check(outlines)
        is_timed = not outlines or any("T" in one.plane for one in outlines)
        sizes = {axis: size for axis, size in self._sizes.items() if is_timed or axis != "T"}
        axes, shape = "".join(sizes), tuple(sizes.values())
        labelled = zip(_labels(outlines), outlines, (one.corners for one in outlines), strict=True)
        # The small ones come last, so that no object is lost inside another.
        ordered = sorted(labelled, key=lambda one: -np.diff(one[2], axis=0).prod())

        def read(index: tuple[int, ...], window: Key) -> np.ndarray:
            place = dict(zip(axes, index, strict=False)).items()
            here = [one for one in ordered if all(one[1].plane.get(axis, at) == at for axis, at in place)]
            return _painted(here, shape[-2:], window)

        fetch = by_blocks(shape, np.dtype(np.int32), len(shape) - 2, read)
        return "outlines", [Series(axes, shape, np.dtype(np.int32), fetch)]

    def _check(self, outlines: list[_Outline]) -> None:
        sizes = self._sizes
        for one in outlines:
            low, high = one.corners
            beyond = any(at >= sizes.get(axis, np.inf) for axis, at in one.plane.items())
            if beyond or (low >= (sizes["Y"], sizes["X"])).any() or (high <= 0).any():
                raise FileError(
                    f"{self.path} has an outline that lies outside the image of "
                    f"{in_pixels(tuple(sizes.values()))} pixels. Check that they belong together."
                )
        if "Z" in sizes and len(outlines) > 1:
            if all("Z" not in one.plane for one in outlines):
                warn(f"{self.path} does not say which slice its outlines are on, so each is on all of them.")
            elif len(set(_labels(outlines))) == len(outlines):
                warn(f"Each object of {self.path} has one slice. Give the outlines of one object one name.")


def _from_rois(path: Path, sizes: dict[str, int]) -> Iterator[_Outline]:
    from roifile import ROI_TYPE, roiread

    areas = (ROI_TYPE.POLYGON, ROI_TYPE.RECT, ROI_TYPE.OVAL, ROI_TYPE.FREEHAND, ROI_TYPE.TRACED)
    stacked = [axis for axis in "TZ" if axis in sizes]
    for roi in rois if isinstance(rois := roiread(path), list) else [rois]:
        places = {"T": roi.t_position, "Z": roi.z_position}  # ImageJ counts from 1, and takes 0 for any
        if len(stacked) == 1 and not places[stacked[0]]:  # a plain stack has one position
            places = {stacked[0]: roi.position or max(places.values())}
        if not roi.name.endswith("-nucleus"):
            rings = list(roi.coordinates(multi=True)) if roi.roitype in areas else []
            yield _Outline(roi.name, rings, {axis: at - 1 for axis, at in places.items() if at})


def _from_geojson(path: Path) -> Iterator[_Outline]:
    """Where there are detections, an annotation is the area in which they were looked for, and no object."""
    whole = json.loads(path.read_bytes())
    features = whole if isinstance(whole, list) else whole.get("features", [whole])
    kinds = [(one.get("properties") or {}).get("objectType") for one in features]
    detections = [one for one, kind in zip(features, kinds, strict=True) if kind in ("detection", "cell")]
    for feature in detections or features:
        geometry, name = feature.get("geometry", feature), (feature.get("properties") or {}).get("name")
        pieces = {"Polygon": [geometry.get("coordinates")], "MultiPolygon": geometry.get("coordinates")}
        rings = [np.array(ring, float)[:, :2] for piece in pieces.get(geometry["type"], ()) for ring in piece]
        plane = geometry.get("plane", {})  # QuPath leaves out that of the first slice and time
        yield _Outline(str(name or ""), rings, {axis: int(plane.get(axis.lower(), 0)) for axis in "TZ"})


def _labels(outlines: list[_Outline]) -> list[int]:
    """Number the outlines. Two of one name on one plane are two objects, as are those without a name."""
    names = {one.name for one in outlines if one.name.isdecimal() and len(one.name) <= _LONGEST_NUMBER}
    numbers = {(name, 0): int(name) for name in names if name == str(int(name)) != "0"}
    fresh, seen, labels = count(max(numbers.values(), default=0) + 1), Counter[object](), []
    for one in outlines:
        place = (one.name, *one.plane.items()) if one.name else ""
        key = one.name, seen[place]
        seen[place] += 1
        labels.append(numbers[key] if key in numbers else numbers.setdefault(key, next(fresh)))
    return labels


def _painted(
    outlines: list[tuple[int, _Outline, np.ndarray]], shape: tuple[int, ...], key: Key
) -> np.ndarray:
    """Return a window of a plane, in which each pixel has the label of the outline around its middle."""
    from skimage.measure import grid_points_in_poly

    spans = [np.atleast_1d(np.arange(length)[part]) for length, part in zip(shape, key, strict=True)]
    start, stop = np.array([(span[0], span[-1] + 1) for span in spans]).T
    labels = np.zeros(stop - start, np.int32)
    for label, outline, corners in outlines:
        low, high = corners.clip(start, stop)
        if (low < high).all():
            rings = (grid_points_in_poly(high - low, ring[:, ::-1] - low - 0.5) for ring in outline.rings)
            labels[tuple(map(slice, low - start, high - start))][np.logical_xor.reduce(list(rings))] = label
    return labels[np.ix_(spans[0] - start[0], spans[1] - start[1])].reshape(sliced_shape(shape, key))
