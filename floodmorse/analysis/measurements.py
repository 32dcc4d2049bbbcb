"""A table of the position, size and brightness of each region."""

import math

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.complexes.arrays import (
    Spacing,
    check_image,
    check_spacing,
    real_array,
    unpack_image,
    whole_labels,
)
from floodmorse.runtime.compiled import kernel, read_only
from floodmorse.runtime.errors import ArgumentError, argument

_PIXELS_AT_A_TIME = 1 << 20
#: The columns of a region's sums: its pixels, their coordinates, those that have an intensity, and its total.
_SIZE, _Z, _Y, _X, _KNOWN, _TOTAL = range(6)


def measure(
    labels: ArrayLike, image: ArrayLike, *, spacing: Spacing = None, persistence: ArrayLike | None = None
) -> dict[str, np.ndarray]:
    """Measure every region of a label image.

    Parameters
    ----------
    labels : (M, N) or (P, M, N) array_like of int
        0 is background. The other numbers are only names: they may be negative or have gaps.
    image : array_like
        The intensities, in the shape of `labels`. Pixels that are NaN, or hidden in a masked array, count
        towards a region's size and position but not its intensity.
    spacing : sequence of float or mapping, optional
        The size of a pixel along each axis, or ``Image.spacing``.
    persistence : array_like, optional
        One value for each label that is present, in rising order of labels.

    Returns
    -------
    dict of ndarray
        A table with a row for each label, in rising order:

        - ``label``;
        - ``centroid_y`` and ``centroid_x``, after ``centroid_z`` in a volume, and ``size``, in pixels;
        - with `spacing`, the same in its unit: ``physical_centroid_y`` and so on, from the centre of the
          first pixel, and ``physical_size``, an area or a volume;
        - ``min_intensity``, ``mean_intensity`` and ``max_intensity``, as float64;
        - ``persistence``, if it was given.

    Examples
    --------
    >>> table = measure([[7, 7, 0, 2]], [[10, 20, 0, 5]], spacing=(0.5, 0.5))
    >>> table["label"], table["centroid_x"], table["physical_size"], table["mean_intensity"]
    (array([2, 7]), array([3. , 0.5]), array([0.25, 0.5 ]), array([ 5., 15.]))
    """
    image, spacing = unpack_image(image, spacing)
    labels, spacing = unpack_image(labels, spacing, "labels")
    values = check_image(image)
    sizes = check_spacing(spacing, values.ndim)
    names, rows = _rows(whole_labels("labels", labels, values.shape))
    sums = np.zeros((len(names), 6))
    extremes = np.tile([np.inf, -np.inf], (len(names), 1))
    hidden = np.ma.getmaskarray(np.ma.asarray(image)).ravel() if np.ma.is_masked(image) else None
    flat, shape = values.ravel(), (1, *values.shape)[-3:]
    for start in range(0, flat.size, _PIXELS_AT_A_TIME):
        span = slice(start, start + _PIXELS_AT_A_TIME)
        piece = flat[span].astype(np.float64)
        if hidden is not None:
            piece[hidden[span]] = np.nan
        _accumulate(read_only(rows[span]), piece, start, shape, sums, extremes)

    present = (names != 0) & (sums[:, _SIZE] > 0)
    size, *moments, known, total = sums[present].T
    lowest, highest = np.where(known > 0, extremes[present].T, np.nan)
    centroid = {
        axis: moment / size for axis, moment in list(zip("zyx", moments, strict=True))[-values.ndim :]
    }
    table = {"label": names[present], **{f"centroid_{axis}": at for axis, at in centroid.items()}}
    table["size"] = size.astype(np.int64)
    if sizes is not None:
        for (axis, at), step in zip(centroid.items(), sizes, strict=True):
            table[f"physical_centroid_{axis}"] = at * step
        table["physical_size"] = size * math.prod(sizes)
    table["min_intensity"] = lowest
    table["mean_intensity"] = np.where(known > 0, total / np.maximum(known, 1), np.nan)
    table["max_intensity"] = highest
    if persistence is not None:
        table["persistence"] = real_array("persistence", persistence).astype(np.float64)
        if table["persistence"].shape != size.shape:
            raise ArgumentError(
                f"{argument('persistence')} has shape {table['persistence'].shape}, but there are "
                f"{len(size):,} regions. Give one value for each label that is present, in rising order."
            )
    return table


def _rows(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return rising names, which include every label, and each pixel's place among them."""
    flat = labels.ravel()
    name_type = np.uint64 if flat.dtype.kind == "u" and flat.itemsize == 8 else np.int64
    if flat.min() >= 0 and flat.max() <= min(flat.size // 4 + 255, 2**31 - 1):
        return np.arange(int(flat.max()) + 1, dtype=name_type), flat.astype(np.int32, copy=False)
    starts = np.flatnonzero(np.append(True, flat[1:] != flat[:-1]))  # only one pixel of a run is sorted
    names, places = np.unique(flat[starts], return_inverse=True)
    return names.astype(name_type), np.repeat(places, np.diff(starts, append=flat.size))


@kernel
def _accumulate(
    rows: np.ndarray,
    values: np.ndarray,
    start: int,
    shape: tuple[int, ...],
    sums: np.ndarray,
    extremes: np.ndarray,
) -> None:
    """Add a run of pixels, from the flat index `start`, to the sums and extremes of their regions."""
    _, height, width = shape
    z, y, x = start // (height * width), start // width % height, start % width
    for i in range(rows.size):
        own, ends, value = sums[rows[i]], extremes[rows[i]], values[i]
        own[_SIZE] += 1
        own[_Z] += z
        own[_Y] += y
        own[_X] += x
        if not np.isnan(value):
            own[_KNOWN] += 1
            own[_TOTAL] += value
            ends[0], ends[1] = min(ends[0], value), max(ends[1], value)
        x += 1
        if x == width:
            x, y = 0, y + 1
            if y == height:
                y, z = 0, z + 1
