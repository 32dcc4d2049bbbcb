"""A table of the position, size, brightness and shape of each region."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.analysis.properties import check_properties, needs_intensity, property_columns
from floodmorse.analysis.region_sums import Regions, Sums
from floodmorse.analysis.relations import Overlaps, count_neighbours, local_backgrounds
from floodmorse.complexes.arrays import (
    check_image,
    check_shape,
    non_zero,
    real_array,
    relative_spacing,
    same_shape,
    whole_labels,
)
from floodmorse.complexes.image import Spacing, check_spacing, in_order
from floodmorse.runtime.errors import ArgumentError, argument


def measure(
    labels: ArrayLike,
    image: ArrayLike | Mapping[str, ArrayLike] | None = None,
    *,
    spacing: Spacing = None,
    persistence: ArrayLike | None = None,
    properties: Iterable[str] = (),
    nuclei: ArrayLike | None = None,
    parents: ArrayLike | None = None,
    children: Mapping[str, ArrayLike] | None = None,
) -> dict[str, np.ndarray]:
    """Measure every region of a label image.

    Parameters
    ----------
    labels : (M, N) or (P, M, N) array_like of int, Image or Segmentation
        0 is background. The other numbers are only names: they may be negative or have gaps.
    image : array_like, or mapping of str to array_like, optional
        The intensities, in the shape of `labels`, or several channels by name. Pixels that are NaN, or hidden
        in a masked array, count towards a region's size and position but not its intensity. Without
        it, the table has no intensities.
    spacing : sequence of float or mapping, optional
        The size of a pixel along each axis, or ``Image.spacing``.
    persistence : array_like, optional
        One value for each label that is present, in rising order of labels.
    properties : iterable of str, optional
        More columns, by their names in `skimage.measure.regionprops`, such as "solidity". Further ones are
        "neighbours", "background" and, in a volume, "surface_area" and "sphericity".
    nuclei : array_like, optional
        The nuclei, if the regions are cells. A cell's nucleus is where this is not 0, and its cytoplasm is
        the rest of it.
    parents : array_like of int, optional
        Labels of larger regions. A region's parent is the one that holds most of it, which may be 0.
    children : mapping of str to array_like of int, optional
        Labels of smaller objects by name. Each is counted in its parent.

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
        - with `nuclei`, the sizes, intensities and properties again, after ``nucleus_`` and ``cytoplasm_``;
        - ``parent``, and for each kind of `children` a count such as ``n_foci``, in each compartment too.

    Examples
    --------
    >>> table = measure([[7, 7, 0, 2]], [[10, 20, 0, 5]], spacing=(0.5, 0.5))
    >>> table["label"], table["centroid_x"], table["physical_size"], table["mean_intensity"]
    (array([2, 7]), array([3. , 0.5]), array([0.25, 0.5 ]), array([ 5., 15.]))
    >>> table = measure([[1, 1, 1, 2]], {"gfp": [[9, 2, 4, 5]]}, nuclei=[[1, 0, 0, 2]])
    >>> table["nucleus_mean_intensity_gfp"], table["cytoplasm_mean_intensity_gfp"]
    (array([9., 5.]), array([ 3., nan]))
    >>> cells, foci = [[1, 1, 1, 2, 0]], [[5, 0, 6, 0, 7]]
    >>> measure(cells, children={"foci": foci})["n_foci"], measure(foci, parents=cells)["parent"]
    (array([2, 0]), array([1, 1, 0]))
    """
    if not isinstance(children := {} if children is None else children, Mapping):
        raise ArgumentError(f"{argument('children')} must name its labels, as in {{'foci': labels}}.")
    named, kinds = _named(image), {f"children:{name}": one for name, one in children.items()}
    arrays, spacing, _ = in_order(
        named | {"labels": labels, "nuclei": nuclei, "parents": parents} | kinds, spacing
    )
    channels = _channels({name.removeprefix("image:"): arrays[name] for name in named})
    shape = next((values.shape for values in channels.values()), None)
    regions = whole_labels("labels", arrays["labels"], shape)
    check_shape(shape := regions.shape, "labels")
    steps = check_spacing(spacing, len(shape))
    names = check_properties(properties, len(shape))
    if not channels and (weighted := [name for name in names if needs_intensity(name)]):
        raise ArgumentError(
            f"{argument('properties', weighted[0])} needs intensities. Give {argument('image')}."
        )
    inner = None if nuclei is None else non_zero(same_shape("nuclei", arrays["nuclei"], shape))
    parts = compartments(regions, inner)
    sums = Sums.of(parts, channels)
    depths = None if persistence is None else _check_persistence(persistence, len(sums.labels))
    table = tabulate(sums, shape, steps, depths, compartment_properties(parts, channels, names, steps))

    around = {"neighbours": count_neighbours(parts[""])} if "neighbours" in names else {}
    if "background" in names:
        around |= local_backgrounds(parts[""], channels, relative_spacing(steps, len(shape)))
    table |= {name: column[parts[""].sizes() > 0] for name, column in around.items()}
    if parents is not None:
        table["parent"] = (
            Overlaps.of(regions, whole_labels("parents", arrays["parents"], shape)).settled().parent
        )
    for name in children:
        overlaps = Overlaps.of(whole_labels("children", arrays[f"children:{name}"], shape), regions, inner)
        table |= overlaps.counts(sums.labels, name, compartments=inner is not None)
    return table


def compartments(labels: np.ndarray, nuclei: np.ndarray | None) -> dict[str, Regions]:
    """Return the regions and, if they are cells, their two parts, by what their columns' names start with."""
    regions = Regions.of(labels)
    if nuclei is None:
        return {"": regions}
    in_nucleus = non_zero(nuclei)
    return {"": regions, "nucleus_": regions.within(in_nucleus), "cytoplasm_": regions.within(~in_nucleus)}


def channel_ending(name: str) -> str:
    """Return what the names of a channel's columns end with."""
    return name and f"_{name}"


def compartment_properties(
    parts: Mapping[str, Regions],
    channels: Mapping[str, np.ndarray],
    names: tuple[str, ...],
    steps: tuple[float, ...] | None,
    origin: tuple[int, ...] | None = None,
) -> dict[str, dict[str, np.ndarray]]:
    """Return scikit-image's properties by compartment. `origin` is where a crop starts in its image."""
    if not names:
        return {}
    is_present = parts[""].sizes() > 0
    consecutive = np.cumsum(is_present, dtype=parts[""].rows.dtype)
    return {
        start: property_columns(consecutive[part.rows], int(consecutive[-1]), channels, names, steps, origin)
        for start, part in parts.items()
    }


def tabulate(
    sums: Sums,
    shape: tuple[int, ...],
    steps: tuple[float, ...] | None,
    persistence: np.ndarray | None,
    properties: Mapping[str, Mapping[str, np.ndarray]],
) -> dict[str, np.ndarray]:
    """Lay out the table of `measure`, for regions of an image of this shape."""
    table = {"label": sums.labels, **_geometry(sums, steps)}
    intensities = _intensities(sums, "")
    if ("", "") in sums.light:
        table |= {name: intensities[name] for name in ("min_intensity", "mean_intensity", "max_intensity")}
    if persistence is not None:
        table["persistence"] = persistence
    table |= {**intensities, **_borders(sums, shape), **properties.get("", {})}
    for start in filter(None, sums.sizes):
        columns = _sizes(sums.sizes[start], steps) | _intensities(sums, start)
        table |= {start + name: column for name, column in {**columns, **properties.get(start, {})}.items()}
    return table


def _named(image: Any) -> dict[str, Any]:
    """Return each channel under "image:" and its name."""
    named = {} if image is None else image if isinstance(image, Mapping) else {"": image}
    if image is not None and not named:
        raise ArgumentError(f"{argument('image')} has no channels. Name some, as in {{'dna': array}}.")
    for name in named:
        if not isinstance(name, str):
            raise ArgumentError(f"The channels of {argument('image')} need text as names, not {name!r}.")
    return {f"image:{name}": channel for name, channel in named.items()}


def _channels(named: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Return each channel under the ending of its columns' names."""
    channels = {}
    for name, pixels in named.items():
        values = check_image(pixels)
        channels[channel_ending(name)] = pixels if np.ma.is_masked(pixels) else values
    if len({values.shape for values in channels.values()}) > 1:
        shapes = ", ".join(
            f"{name!r} {one.shape}" for name, one in zip(named, channels.values(), strict=True)
        )
        raise ArgumentError(
            f"The channels of {argument('image')} differ in shape: {shapes}. Crop or resize them to match."
        )
    return channels


def _check_persistence(persistence: ArrayLike, count: int) -> np.ndarray:
    values = real_array("persistence", persistence).astype(np.float64)
    if values.shape != (count,):
        raise ArgumentError(
            f"{argument('persistence')} has shape {values.shape}, but there are {count:,} regions. "
            "Give one value for each label that is present, in rising order."
        )
    return values


def _geometry(sums: Sums, steps: tuple[float, ...] | None) -> dict[str, np.ndarray]:
    """Return the centroids and sizes in pixels, and then in the unit of the spacing."""
    sizes, places = sums.sizes[""], np.ascontiguousarray(sums.centroids.T)
    centroid = dict(zip("zyx"[-len(places) :], places, strict=True))
    table = {f"centroid_{axis}": at for axis, at in centroid.items()} | {"size": sizes}
    if steps is not None:
        for (axis, at), step in zip(centroid.items(), steps, strict=True):
            table[f"physical_centroid_{axis}"] = at * step
    return table | _sizes(sizes, steps)


def _sizes(sizes: np.ndarray, steps: tuple[float, ...] | None) -> dict[str, np.ndarray]:
    return {"size": sizes} if steps is None else {"size": sizes, "physical_size": sizes * math.prod(steps)}


def _intensities(sums: Sums, compartment: str) -> dict[str, np.ndarray]:
    return {
        f"{statistic}_intensity{ending}": values
        for start, ending in sums.light
        if start == compartment
        for statistic, values in sums.intensities(start, ending).items()
    }


def _borders(sums: Sums, shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    """Tell which regions reach a side of the image. An axis of one pixel has none."""
    low, high = sums.bounds
    touches = ((low == 0) | (high == shape)) & (np.array(shape) > 1)
    table = {"touches_border": touches.any(axis=1)}
    if len(shape) == 3:
        table["touches_border_xy"] = touches[:, 1:].any(axis=1)
    return table
