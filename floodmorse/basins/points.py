"""Points as a label image that is drawn only where it is sliced."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.complexes.arrays import real_array, whole_labels
from floodmorse.complexes.image import ActsAsArray, AxisOrder
from floodmorse.runtime.errors import ArgumentError, argument

#: Seeds: a label image, an (n, ndim) array of points, or a table of them.
Markers: TypeAlias = ArrayLike | Mapping[str, ArrayLike]


class PointImage:
    """A lazy array that is 0 but at some flat pixels. Of points on the same pixel, the first counts."""

    def __init__(self, shape: tuple[int, ...], pixels: np.ndarray, labels: np.ndarray) -> None:
        pixels, first = np.unique(pixels, return_index=True)
        self.shape, self.ndim, self.dtype = shape, len(shape), labels.dtype
        self._places, self._labels = np.column_stack(np.unravel_index(pixels, shape)), labels[first]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[(slice(None),) * len(self.shape)], dtype)

    def __getitem__(self, window: tuple[slice, ...]) -> np.ndarray:
        low, high, _ = np.transpose(
            [part.indices(size) for part, size in zip(window, self.shape, strict=True)]
        )
        near = slice(*np.searchsorted(self._places[:, 0], [low[0], high[0]]))
        places = self._places[near]
        inside = ((low <= places) & (places < high)).all(axis=1)
        markers = np.zeros(high - low, self.dtype)
        markers[tuple((places[inside] - low).T)] = self._labels[near][inside]
        return markers


def _is_point_table(markers: Any, shape: tuple[int, ...]) -> bool:
    """Tell whether markers are named columns or rows of coordinates, and not an image of this shape."""
    if hasattr(markers, "keys"):
        return True
    own: tuple[int, ...] = (
        np.shape(markers) if isinstance(markers, list | tuple) else getattr(markers, "shape", ())
    )
    return not isinstance(markers, ActsAsArray) and own != shape and len(own) == 2 and own[1] == len(shape)


def as_image(markers: Any, shape: tuple[int, ...], order: AxisOrder) -> Any:
    """Return seeds as an image whose axes are in this order, if they are a table of points or an `Image`."""
    is_table = _is_point_table(markers, shape)
    return _point_image(markers, shape, order.names(len(shape))) if is_table else order.aligned(markers)


def _point_image(table: Any, shape: tuple[int, ...], axes: str) -> PointImage:
    """Check a table of points. Without a column ``label``, they are numbered from 1."""
    subject, names = argument("markers"), None
    if hasattr(table, "keys"):
        start = next((start for start in ("", "centroid_") if all(start + a in table for a in axes)), None)
        if start is None:
            raise ArgumentError(
                f"{subject} is a table without the columns {', '.join(axes)}. Give the points' places in "
                "pixels under those names, or as measure does."
            )
        names = whole_labels("markers", table["label"]) if "label" in table else None
        places = real_array("markers", [np.asarray(table[start + axis]) for axis in axes]).T
    else:
        places = real_array("markers", table)
    labels = np.arange(1, len(places) + 1, dtype=np.int32) if names is None else names
    if places.ndim != 2 or labels.shape != places.shape[:1] or not labels.all():
        raise ArgumentError(f"{subject} needs one number in each column for each point, and no label of 0.")
    nearest = nearest_pixels(places)
    if (outside := ~((nearest >= 0) & (nearest < shape)).all(axis=1)).any():
        raise ArgumentError(
            f"{subject} has a point at {tuple(places[outside][0].tolist())}, outside the image of shape "
            f"{shape}. Give {', '.join(axes)} in that order, in pixels."
        )
    return PointImage(
        shape, np.asarray(np.ravel_multi_index(tuple(nearest.astype(np.intp).T), shape)), labels
    )


def nearest_pixels(positions: np.ndarray) -> np.ndarray:
    """Round halves down: the middle of the first pixel is 0 to napari, and 0.5 in Fiji's centroids."""
    return np.where(positions == -0.5, 0, np.ceil(positions - 0.5))
