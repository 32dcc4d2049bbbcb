"""A table of the position, size, brightness and shape of each region."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.analysis.properties import check_properties, property_columns
from floodmorse.analysis.region_sums import Regions
from floodmorse.complexes.arrays import (
    Spacing,
    check_image,
    check_spacing,
    non_zero,
    real_array,
    same_shape,
    unpack_image,
    whole_labels,
)
from floodmorse.microscopy.regions import on_border
from floodmorse.runtime.errors import ArgumentError, argument


def measure(
    labels: ArrayLike,
    image: ArrayLike | Mapping[str, ArrayLike],
    *,
    spacing: Spacing = None,
    persistence: ArrayLike | None = None,
    properties: Iterable[str] = (),
    nuclei: ArrayLike | None = None,
) -> dict[str, np.ndarray]:
    """Measure every region of a label image.

    Parameters
    ----------
    labels : (M, N) or (P, M, N) array_like of int
        0 is background. The other numbers are only names: they may be negative or have gaps.
    image : array_like, or mapping of str to array_like
        The intensities, in the shape of `labels`, or several channels by name. Pixels that are NaN, or hidden
        in a masked array, count towards a region's size and position but not its intensity.
    spacing : sequence of float or mapping, optional
        The size of a pixel along each axis, or ``Image.spacing``.
    persistence : array_like, optional
        One value for each label that is present, in rising order of labels.
    properties : iterable of str, optional
        More columns, by their names in `skimage.measure.regionprops`, such as "solidity".
    nuclei : array_like, optional
        The nuclei, if the regions are cells. A cell's nucleus is where this is not 0, and its cytoplasm is
        the rest of it.

    Returns
    -------
    dict of ndarray
        A table with a row for each label, in rising order. A value that does not exist is NaN.

        - ``label``;
        - ``centroid_y`` and ``centroid_x``, after ``centroid_z`` in a volume, and ``size``, in pixels;
        - with `spacing`, the same in its unit: ``physical_centroid_y`` and so on, from the centre of the
          first pixel, and ``physical_size``, an area or a volume;
        - ``min_intensity``, ``mean_intensity`` and ``max_intensity``, as float64;
        - ``persistence``, if it was given;
        - ``total_intensity`` and ``std_intensity``. A channel has the five with its name after them, as in
          ``mean_intensity_dna``, unless that is "";
        - ``touches_border``, and in a volume ``touches_border_xy``, which ignores the first and last slice;
        - the `properties` in pixels, named as `regionprops_table` names them, and with `spacing` those that
          it changes again, as in ``physical_perimeter``;
        - with `nuclei`, the sizes, intensities and properties again, after ``nucleus_`` and ``cytoplasm_``.

    Examples
    --------
    >>> table = measure([[7, 7, 0, 2]], [[10, 20, 0, 5]], spacing=(0.5, 0.5))
    >>> table["label"], table["centroid_x"], table["physical_size"], table["mean_intensity"]
    (array([2, 7]), array([3. , 0.5]), array([0.25, 0.5 ]), array([ 5., 15.]))
    >>> table = measure([[1, 1, 1, 2]], {"gfp": [[9, 2, 4, 5]]}, nuclei=[[1, 0, 0, 2]])
    >>> table["nucleus_mean_intensity_gfp"], table["cytoplasm_mean_intensity_gfp"]
    (array([9., 5.]), array([ 3., nan]))
    """
    channels, spacing = _channels(image, spacing)
    labels, spacing = unpack_image(labels, spacing, "labels")
    shape = next(iter(channels.values())).shape
    steps = check_spacing(spacing, len(shape))
    names = check_properties(properties, len(shape))
    regions = Regions.of(whole_labels("labels", labels, shape))
    in_nucleus = None if nuclei is None else non_zero(same_shape("nuclei", nuclei, shape))

    sizes, moments = regions.moments()
    present = np.flatnonzero(sizes)
    table = {"label": regions.names[present], **_geometry(sizes[present], moments[:, present], steps)}
    intensities = _intensities(regions, present, channels)
    if "" in channels:
        table |= {name: intensities[name] for name in ("min_intensity", "mean_intensity", "max_intensity")}
    if persistence is not None:
        table["persistence"] = _check_persistence(persistence, len(present))
    table |= intensities | _borders(regions, present) | _properties(regions, present, channels, names, steps)
    if in_nucleus is not None:
        for compartment, part in (("nucleus", in_nucleus), ("cytoplasm", ~in_nucleus)):
            parts = regions.within(part)
            columns = _sizes(parts.moments()[0][present], steps) | _intensities(parts, present, channels)
            columns |= _properties(parts, present, channels, names, steps)
            table |= {f"{compartment}_{name}": column for name, column in columns.items()}
    return table


def region_sizes(labels: np.ndarray) -> np.ndarray:
    """Return the number of pixels of each label that is present."""
    sizes, _ = Regions.of(labels).moments()
    return sizes[sizes > 0]


def _channels(image: Any, spacing: Spacing) -> tuple[dict[str, np.ndarray], Spacing]:
    """Return each channel under the ending of its columns' names, and the spacing, which one may bring."""
    named = image if isinstance(image, Mapping) else {"": image}
    if not named:
        raise ArgumentError(f"{argument('image')} has no channels. Name some, as in {{'dna': array}}.")
    channels: dict[str, np.ndarray] = {}
    for name, channel in named.items():
        if not isinstance(name, str):
            raise ArgumentError(f"The channels of {argument('image')} need text as names, not {name!r}.")
        pixels, spacing = unpack_image(channel, spacing)
        values = check_image(pixels)
        channels[name and f"_{name}"] = pixels if np.ma.is_masked(pixels) else values
    if len({values.shape for values in channels.values()}) > 1:
        shapes = ", ".join(
            f"{name!r} {one.shape}" for name, one in zip(named, channels.values(), strict=True)
        )
        raise ArgumentError(
            f"The channels of {argument('image')} differ in shape: {shapes}. Crop or resize them to match."
        )
    return channels, spacing


def _check_persistence(persistence: ArrayLike, count: int) -> np.ndarray:
    values = real_array("persistence", persistence).astype(np.float64)
    if values.shape != (count,):
        raise ArgumentError(
            f"{argument('persistence')} has shape {values.shape}, but there are {count:,} regions. "
            "Give one value for each label that is present, in rising order."
        )
    return values


def _geometry(
    sizes: np.ndarray, moments: np.ndarray, steps: tuple[float, ...] | None
) -> dict[str, np.ndarray]:
    """Return the centroids and sizes in pixels, and then in the unit of the spacing."""
    centroid = dict(zip("zyx"[-len(moments) :], moments / sizes, strict=True))
    table = {f"centroid_{axis}": at for axis, at in centroid.items()} | {"size": sizes}
    if steps is not None:
        for (axis, at), step in zip(centroid.items(), steps, strict=True):
            table[f"physical_centroid_{axis}"] = at * step
    return table | _sizes(sizes, steps)


def _sizes(sizes: np.ndarray, steps: tuple[float, ...] | None) -> dict[str, np.ndarray]:
    return {"size": sizes} if steps is None else {"size": sizes, "physical_size": sizes * math.prod(steps)}


def _intensities(
    regions: Regions, present: np.ndarray, channels: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    return {
        f"{statistic}_intensity{ending}": values[present]
        for ending, image in channels.items()
        for statistic, values in regions.intensities(image).items()
    }


def _borders(regions: Regions, present: np.ndarray) -> dict[str, np.ndarray]:
    rows, last = regions.rows, len(regions.names) - 1
    table = {"touches_border": on_border(rows, last)[present]}
    if rows.ndim == 3:
        table["touches_border_xy"] = on_border(rows, last, ends=False)[present]
    return table


def _properties(
    regions: Regions,
    present: np.ndarray,
    channels: dict[str, np.ndarray],
    names: tuple[str, ...],
    steps: tuple[float, ...] | None,
) -> dict[str, np.ndarray]:
    if not names:
        return {}
    consecutive = np.zeros(len(regions.names), regions.rows.dtype)
    consecutive[present] = np.arange(1, len(present) + 1)
    return property_columns(consecutive[regions.rows], len(present), channels, names, steps)
