"""Where each dialect of TIFF keeps its spacing and the names of its channels."""

import re
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

from floodmorse.files.formats.ome import OmeImage, with_ome
from floodmorse.files.series import SPACE, Series
from floodmorse.files.units import (
    from_resolution,
    in_micrometres,
    is_default_resolution,
    known,
    micrometres,
    seconds,
    usual_step,
)

_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}

#: No stack's slices are this many pixels apart.
_WIDEST_STEP = 1000


def describe(file: Any, source: Any, series: Series, ome: OmeImage | None) -> Series:
    """Add to a series what its file's metadata says."""
    page = source.keyframe
    if ome is not None:
        series = with_ome(series, ome)
    elif file.is_lsm:
        series = _lsm(file.lsm_metadata, series)
    elif file.is_stk and not file.is_ome:  # Prairie View adds MetaMorph's tags, with made-up values
        series = _stk(file.stk_metadata, series)
    elif file.is_svs:
        size = re.search(r"\|\s*MPP\s*=\s*([\d.,]+)", file.pages.first.description)
        series = replace(series, spacing=known(dict.fromkeys("YX", size and size[1].replace(",", "."))))
    elif file.is_qpi:
        series = replace(series, channels=_qpi_channels(source) if "C" in series.axes else ())
    elif file.is_philips:
        series = _philips(file.philips_metadata, series)
    elif file.is_sem:
        series = _zeiss_sem(file.sem_metadata, series)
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


def photographs_of_glass(xml: str) -> set[int]:
    """Return the pages of a Leica slide whose view is the whole collection's, unless there are no others."""
    pages: dict[bool, set[int]] = {True: set(), False: set()}
    for collection in ElementTree.fromstring(xml).iterfind("{*}collection"):
        for image in collection.iterfind("{*}image"):
            views = image.findall("{*}view")
            is_whole = any(
                all(one.get(size) == collection.get(size) for size in ("sizeX", "sizeY")) for one in views
            )
            pages[is_whole] |= {int(one.get("ifd", -1)) for one in image.iterfind("{*}pixels/{*}dimension")}
    return pages[True] if pages[False] else set()


def _qpi_channels(source: Any) -> tuple[str, ...]:
    """Each page names its filter. Where cycles of staining repeat one, the markers tell them apart."""
    pages = [ElementTree.fromstring(page.aspage().description) for page in source]
    filters = tuple(page.findtext("Name", "") for page in pages)
    markers = tuple((page.findtext("Biomarker") or "").strip() for page in pages)
    return markers if len(set(markers)) > len(set(filters)) else filters


def _philips(xml: str, series: Series) -> Series:
    """The finest level has the true size of a pixel, in millimetres. The slide's own entry is nominal."""
    root, entry = ElementTree.fromstring(xml), "Attribute[@Name='DICOM_PIXEL_SPACING']"
    text = root.findtext(f".//DataObject[@ObjectType='PixelDataRepresentation']/{entry}")
    sizes = re.findall(r"[\d.eE+-]+", text or root.findtext(f".//{entry}", ""))
    return replace(series, spacing=known(dict(zip("YX", sizes, strict=False)), 1000))


def _resolution(page: Any, tag: str) -> float:
    pixels, units = page.tags.valueof(tag, (1, 1))[:2]
    return pixels / units if units else 0.0


def _zeiss_sem(info: dict[str, Any], series: Series) -> Series:
    if "ap_image_pixel_size" in info:
        entry, factor = info["ap_image_pixel_size"], 1.0
    else:  # older files give only the size of a pixel on a screen that is 1024 wide
        entry, factor = info.get("ap_pixel_size", ()), 1024 / series.sizes["X"]
    if len(entry) != 3:
        return series
    _, size, unit = entry
    return replace(series, spacing=known(dict.fromkeys("YX", size), factor * (micrometres(unit) or 0)))


def _lsm(info: dict[str, Any], series: Series) -> Series:
    return replace(
        series,
        spacing=known({axis: info.get(f"VoxelSize{axis}") for axis in SPACE}, 1e6),
        channels=tuple((info.get("ChannelColors") or {}).get("ColorNames", ())),
        interval=seconds(info.get("TimeIntervall"), "s"),
    )


def _stk(info: dict[str, Any], series: Series) -> Series:
    series = replace(series, interval=seconds(usual_step(map(int, info.get("TimeCreated", ()))), "ms"))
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
    series = replace(
        series, interval=series.interval or seconds(info.get("finterval"), info.get("tunit", "s"))
    )
    sizes = {"Z": info.get("spacing", 1), "Y": y and 1 / y, "X": x and 1 / x}
    unit = micrometres(info.get("unit"))
    if unit is None:
        if bare := from_resolution(y, x, micrometres(tagged_unit)):
            return replace(series, spacing=bare)
        stated = {axis: size for axis, size in sizes.items() if axis in series.axes}
        spacing, notes = in_micrometres(stated if "spacing" in info or x != y else {}, {})
        return replace(series, spacing=spacing, notes=(*series.notes, *notes))
    spacing = {}
    for axis, size in sizes.items():
        spacing |= known({axis: size}, micrometres(info.get(f"{axis.lower()}unit")) or unit)
    if "X" not in spacing or (unit >= 1e4 and is_default_resolution(spacing["X"])):
        return series
    # ImageJ leaves out a step of one unit, also when that is only its default.
    if "spacing" not in info and ("Z" not in series.axes or spacing["Z"] > _WIDEST_STEP * spacing["X"]):
        del spacing["Z"]
    return replace(series, spacing=spacing, unit=unit)
