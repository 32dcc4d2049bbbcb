"""The columns that scikit-image's `regionprops` gives."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from floodmorse.runtime.checks import one_of, warn
from floodmorse.runtime.errors import ArgumentError, argument

#: Lengths, areas and moments, which have a unit.
_WITH_UNIT = str.split(
    "area area_bbox area_convex area_filled axis_major_length axis_minor_length centroid centroid_local "
    "centroid_weighted centroid_weighted_local equivalent_diameter_area feret_diameter_max inertia_tensor "
    "inertia_tensor_eigvals moments moments_central moments_weighted moments_weighted_central perimeter "
    "perimeter_crofton"
)
#: These have no unit, but change if a pixel is longer along one axis than along another.
_WITH_ASPECT = ["eccentricity", "moments_normalized", "moments_weighted_normalized", "orientation"]
_WITHOUT_UNIT = str.split(
    "bbox euler_number extent intensity_max intensity_mean intensity_median intensity_min intensity_std "
    "label moments_hu moments_weighted_hu num_pixels solidity"
)
_OF_SURFACE = ("surface_area", "sphericity")
#: These depend on what lies around a region, and come from `relations`.
OF_SURROUNDINGS = ("neighbours", "background")
_ALL = sorted([*_WITH_UNIT, *_WITH_ASPECT, *_WITHOUT_UNIT, *_OF_SURFACE, *OF_SURROUNDINGS])

_OF_SQUARE_PIXELS = ("perimeter", "perimeter_crofton")
_OF_PLANES = (*_OF_SQUARE_PIXELS, "eccentricity", "orientation", "moments_hu", "moments_weighted_hu")
_OF_HULL = ("area_convex", "feret_diameter_max", "solidity")
_PLACES = ("bbox", "centroid", "centroid_weighted")
_WHOLE = ("bbox", "euler_number", "num_pixels")


def check_properties(properties: Any, ndim: int | None = None) -> tuple[str, ...]:
    """Return the names once each, if an image with `ndim` axes has them all. ``label`` is in every table."""
    several = isinstance(properties, Iterable) and not isinstance(properties, str)
    names = [one_of("properties", name, _ALL) for name in (properties if several else [properties])]
    if ndim == 3 and (refused := [name for name in names if name in _OF_PLANES]):
        choices = ", ".join(name for name in _ALL if name not in _OF_PLANES)
        raise ArgumentError(
            f"{argument('properties', refused[0])} is defined only in a plane. A volume has: {choices}."
        )
    if ndim == 2 and (refused := [name for name in names if name in _OF_SURFACE]):
        raise ArgumentError(
            f"{argument('properties', refused[0])} is defined only in a volume. A plane has a perimeter."
        )
    return tuple(name for name in dict.fromkeys(names) if name != "label")


def needs_intensity(name: str) -> bool:
    """Tell whether a property depends on a channel."""
    return "intensity" in name or "weighted" in name or name == "background"


def property_columns(
    rows: np.ndarray,
    count: int,
    channels: Mapping[str, np.ndarray],
    names: Sequence[str],
    spacing: tuple[float, ...] | None,
    origin: tuple[int, ...] | None = None,
) -> dict[str, np.ndarray]:
    """Return columns for the regions 1 to `count`: in pixels, and then ``physical_`` ones.

    A property that depends on intensity comes for each channel, whose key ends the column's name. Places
    count from the `origin`, if the regions are a crop that starts there.
    """
    surfaces = _surfaces(rows, count, [name for name in names if name in _OF_SURFACE], spacing)
    names = [name for name in names if name not in (*_OF_SURFACE, *OF_SURROUNDINGS)]
    of_intensity = [name for name in names if needs_intensity(name)]
    table = _in_both_units(rows, count, None, [name for name in names if name not in of_intensity], spacing)
    _move(table, origin, spacing)
    if of_intensity:
        for ending, image in channels.items():
            values = np.ma.filled(image.astype(np.float64), np.nan)
            columns = _in_both_units(rows, count, values, of_intensity, spacing)
            _move(columns, origin, spacing)
            table |= {name + ending: column for name, column in columns.items()}
    return table | surfaces


def _surfaces(
    rows: np.ndarray, count: int, names: Sequence[str], spacing: tuple[float, ...] | None
) -> dict[str, np.ndarray]:
    """Measure the mesh of marching cubes. Sphericity is that of the true proportions."""
    if not names:
        return {}
    from skimage.measure import marching_cubes, mesh_surface_area, regionprops

    sides, (areas, physical, sizes) = np.array(spacing or (1, 1, 1)), np.full((3, count), np.nan)
    for region in regionprops(rows):
        corners, faces, *_ = marching_cubes(np.pad(region.image, 1), 0.5)
        at = region.label - 1
        areas[at], physical[at] = mesh_surface_area(corners, faces), mesh_surface_area(corners * sides, faces)
        sizes[at] = region.num_pixels * sides.prod()
    table = {"surface_area": areas, "sphericity": np.minimum(np.cbrt(36 * np.pi * sizes**2) / physical, 1)}
    has_unit = spacing and "surface_area" in names
    return {name: table[name] for name in names} | ({"physical_surface_area": physical} if has_unit else {})


def _move(
    table: dict[str, np.ndarray], origin: tuple[int, ...] | None, spacing: tuple[float, ...] | None
) -> None:
    """Add the origin to the columns that are places in the image."""
    if origin is None:
        return
    for name in table:
        kind, _, index = name.removeprefix("physical_").partition("-")
        if kind in _PLACES:
            axis = int(index) % len(origin)
            table[name] += origin[axis] * (spacing[axis] if spacing and name.startswith("physical_") else 1)


def _in_both_units(
    rows: np.ndarray,
    count: int,
    image: np.ndarray | None,
    names: Sequence[str],
    spacing: tuple[float, ...] | None,
) -> dict[str, np.ndarray]:
    table = _columns(rows, count, image, names, None)
    if spacing is None:
        return table
    square = np.allclose(spacing, spacing[-1], rtol=1e-4, atol=0)  # files round the two sizes apart
    physical = {}
    for name in names:
        if name in _OF_SQUARE_PIXELS:
            physical[name] = table[name] * (spacing[-1] if square else np.nan)
            if not square:
                warn(f"physical_{name} is left empty, because scikit-image needs square pixels for it.")
    changed = _WITH_UNIT if square else _WITH_UNIT + _WITH_ASPECT
    physical |= _columns(
        rows, count, image, [n for n in names if n in changed and n not in physical], spacing
    )
    return table | {f"physical_{name}": column for name, column in physical.items()}


def _columns(
    rows: np.ndarray,
    count: int,
    image: np.ndarray | None,
    names: Sequence[str],
    spacing: tuple[float, ...] | None,
) -> dict[str, np.ndarray]:
    """Lay out the properties as `regionprops_table` does, but with NaN where a region has none."""
    if not names:
        return {}
    from skimage.measure import regionprops

    cube = np.ones((2,) * rows.ndim, np.uint8)
    (example,) = regionprops(cube, cube)
    values = {name: np.full((count, *np.shape(example[name])), np.nan) for name in names}
    regions = regionprops(rows, image, spacing=spacing)
    with warnings.catch_warnings(action="ignore"):  # of regions that are flat, or have no intensity
        while regions:
            region = regions.pop()  # each keeps what it has computed, so it must not outlive its turn
            for name in names:
                if name not in _OF_HULL or region.image_convex.any():  # a flat region of a volume has no hull
                    values[name][region.label - 1] = region[name]
    table = {}
    for name, array in values.items():
        whole = name in _WHOLE and not np.isnan(array).any()
        for index in np.ndindex(array.shape[1:]):
            table["-".join([name, *map(str, index)])] = array[:, *index].astype(np.int64 if whole else float)
    return table
