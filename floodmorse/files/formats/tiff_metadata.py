"""Where each dialect of TIFF keeps its spacing and the names of its channels."""

from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

from floodmorse.files.series import SPACE, Series
from floodmorse.files.units import (
    from_resolution,
    is_default_resolution,
    known,
    micrometres,
    seconds,
    without_unit,
)

_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}

#: No stack's slices are this many pixels apart.
_WIDEST_STEP = 1000


def ome_images(file: Any) -> list[Any]:
    """Return the Pixels element of each image in the OME-XML, or one None."""
    try:
        return ElementTree.fromstring(file.ome_metadata or "").findall("{*}Image/{*}Pixels") or [None]
    except ElementTree.ParseError:
        return [None]


def describe(file: Any, page: Any, series: Series, ome: Any) -> Series:
    """Add to a series what its file's metadata says."""
    if ome is not None:
        series = _ome(ome, series)
    elif file.is_lsm:
        series = _lsm(file.lsm_metadata, series)
    elif file.is_stk:
        series = _stk(file.stk_metadata, series)
    elif file.is_metaseries:
        series = _metaseries(file.metaseries_metadata.get("PlaneInfo", {}), series)
    elif file.is_fei:
        scan = file.fei_metadata.get("Scan", {})
        series = replace(
            series, spacing=known({"Y": scan.get("PixelHeight"), "X": scan.get("PixelWidth")}, 1e6)
        )
    if series.spacing:
        return series
    x, y = _resolution(page, "XResolution"), _resolution(page, "YResolution")
    unit = _RESOLUTION_UNITS.get(page.resolutionunit)
    if file.is_imagej:
        return _imagej(file.imagej_metadata, y, x, unit, series)
    return replace(series, spacing=from_resolution(y, x, micrometres(unit)))


def _resolution(page: Any, tag: str) -> float:
    pixels, units = page.tags.valueof(tag, (1, 1))[:2]
    return pixels / units if units else 0.0


def _ome(pixels: Any, series: Series) -> Series:
    spacing: dict[str, float] = {}
    for axis in SPACE:
        unit = micrometres(pixels.get(f"PhysicalSize{axis}Unit", "um"))
        spacing |= known({axis: pixels.get(f"PhysicalSize{axis}")}, unit)
    return replace(
        series,
        spacing=spacing,
        channels=tuple(channel.get("Name", "") for channel in pixels.findall("{*}Channel")),
        interval=seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s")),
    )


def _lsm(info: dict[str, Any], series: Series) -> Series:
    return replace(
        series,
        spacing=known({axis: info.get(f"VoxelSize{axis}") for axis in SPACE}, 1e6),
        channels=tuple((info.get("ChannelColors") or {}).get("ColorNames", ())),
        interval=seconds(info.get("TimeIntervall"), "s"),
    )


def _stk(info: dict[str, Any], series: Series) -> Series:
    if not info.get("SpatialCalibration"):
        return series
    sizes = {"Z": next(iter(info.get("ZDistance", ())), None)}
    sizes |= {axis: info.get(f"{axis}Calibration") for axis in "YX"}
    return replace(series, spacing=known(sizes, micrometres(info.get("CalibrationUnits"))))


def _metaseries(info: dict[str, Any], series: Series) -> Series:
    if not info.get("spatial-calibration-state"):
        return series
    sizes = {axis: info.get(f"spatial-calibration-{axis.lower()}") for axis in "YX"}
    return replace(series, spacing=known(sizes, micrometres(info.get("spatial-calibration-units"))))


def _imagej(info: dict[str, Any], y: float, x: float, tagged_unit: str | None, series: Series) -> Series:
    labels, count = info.get("Labels"), series.sizes.get("C", 0)
    if count and isinstance(labels, list) and not series.channels:
        names = tuple(str(label).partition("\n")[0] for label in labels[:count])
        # Bio-Formats labels a plane by its position ("c:1/2 z:1/45 - title"), which is no name.
        series = replace(series, channels=() if names[0].startswith("c:") else names)
    series = replace(series, interval=seconds(info.get("finterval"), info.get("tunit", "s")))
    sizes = {"Z": info.get("spacing", 1), "Y": y and 1 / y, "X": x and 1 / x}
    unit = micrometres(info.get("unit"))
    if unit is None:
        if bare := from_resolution(y, x, micrometres(tagged_unit)):
            return replace(series, spacing=bare)
        stated = {axis: size for axis, size in sizes.items() if axis in series.axes}
        spacing, notes = without_unit(stated if "spacing" in info or x != y else {})
        return replace(series, spacing=spacing, notes=notes)
    spacing = {}
    for axis, size in sizes.items():
        spacing |= known({axis: size}, micrometres(info.get(f"{axis.lower()}unit")) or unit)
    if "X" not in spacing or (unit >= 1e4 and is_default_resolution(spacing["X"])):
        return series
    # ImageJ leaves out a step of one unit, also when that is only its default.
    if "spacing" not in info and ("Z" not in series.axes or spacing["Z"] > _WIDEST_STEP * spacing["X"]):
        del spacing["Z"]
    return replace(series, spacing=spacing, unit=unit)
