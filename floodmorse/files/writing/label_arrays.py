"""Write a label array that is in memory, in any of the formats that the command writes."""

import os
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.complexes.arrays import whole_labels
from floodmorse.complexes.image import Spacing, check_spacing
from floodmorse.files.reading.image import Image
from floodmorse.files.writing.label_stores import LabelStore
from floodmorse.files.writing.labels import LABEL_SUFFIXES, LabelWriter
from floodmorse.runtime.errors import ArgumentError, argument
from floodmorse.runtime.outputs import Outputs, check_outputs, check_suffix, owning

_ORDER = "TZYX"


def write_labels(
    path: str | os.PathLike[str], labels: ArrayLike, *, spacing: Spacing = None, axes: str | None = None
) -> None:
    """Write a label image, whole or not at all, in the narrowest usual type that holds every label.

    Parameters
    ----------
    path : str or path
        A .tif for Fiji, an .ome.tif, a .png for a plane, a .npy, or an .ome.zarr for a plane or a volume.
    labels : array_like of int, or Image
        The labels.
    spacing : sequence of float or mapping, optional
        The size of a pixel in micrometres along each spatial axis of `labels`, or ``Image.spacing``.
    axes : str, optional
        A letter for each axis of `labels`, out of T, Z, Y and X. By default it is "YX", "ZYX" or "TZYX".
        They are stored in that order.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from floodmorse import read_image
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "labels.tif")
    ...     write_labels(path, np.ones((3, 8, 8), int), spacing=(0.5, 0.5), axes="TYX")
    ...     stored = read_image(path)
    >>> stored.axes, stored.data.dtype.name, stored.spacing
    ('TYX', 'uint16', {'Y': 0.5, 'X': 0.5})
    """
    target = Path(path)
    check_suffix(target, (*LABEL_SUFFIXES, ".zarr"), "labels")
    if isinstance(labels, Image) and spacing is None:
        spacing = labels.spacing
    values, stored, given = in_stored_order(labels, axes)
    space = given.replace("T", "")
    sizes = check_spacing(spacing, len(space))
    sizes = sizes and tuple(sizes[space.index(axis)] for axis in stored if axis != "T")
    if target.suffix.lower() == ".zarr":
        (store := LabelStore(target.absolute())).check([])
        with owning(store.path):
            _write_store(store, values, stored, sizes)
        return
    check_outputs([target])
    with LabelWriter(target, stored) as writer, Outputs() as outputs:
        for frame in values if "T" in stored else [values]:
            writer.add(frame)
        with outputs.open(target) as file:
            writer.write(file, spacing=sizes)


def in_stored_order(labels: ArrayLike, axes: str | None) -> tuple[np.ndarray, str, str]:
    """Check labels. Return them with their axes in the order [T][Z]YX, those axes, and the ones they had."""
    if isinstance(labels, Image):
        axes, labels = axes or labels.axes, labels.data
    values = whole_labels("labels", labels)
    _check_values(values)
    given = _check_axes(axes, values.ndim)
    stored = "".join(axis for axis in _ORDER if axis in given)
    return values.transpose([given.index(axis) for axis in stored]), stored, given


def _check_values(values: np.ndarray) -> None:
    if not 2 <= values.ndim <= len(_ORDER) or not values.size:
        raise ArgumentError(
            f"{argument('labels')} must be a plane, a volume or a time series, "
            f"but its shape is {values.shape}."
        )
    if int(values.max()) >= 2**63:
        raise ArgumentError(
            f"{argument('labels')} has {values.max()}, which does not fit in int64. Renumber them."
        )


def _check_axes(axes: str | None, ndim: int) -> str:
    if axes is None:
        return _ORDER[-ndim:]
    letters = str(axes).upper()
    if len(letters) != ndim or len(set(letters)) < ndim or not set("YX") <= set(letters) <= set(_ORDER):
        raise ArgumentError(
            f"{argument('axes')} must name each of the {ndim} axes of the labels once, with Y, X and "
            f"perhaps Z and T, as in {_ORDER[-ndim:]!r}, not {axes!r}."
        )
    return letters


def _write_store(store: LabelStore, values: np.ndarray, axes: str, sizes: tuple[float, ...] | None) -> None:
    if "T" in axes:
        raise ArgumentError(
            f"{store.path} can hold one time point, but the labels have axes {axes}. Write a .tif instead."
        )
    dtype = np.dtype(np.int32 if max(int(values.max()), -int(values.min())) < 2**31 else np.int64)
    store.begin({})
    store.allocate(values.shape, values.shape, dtype, sizes or (1.0,) * values.ndim)
    store.write(values.astype(dtype, copy=False), (slice(None),) * values.ndim, "all")
    for parts in store.reductions():
        for part in parts:
            store.reduce(part)
    store.finish({}, sizes)
