"""TIFF and its dialects: ImageJ, OME, Micro-Manager, LSM, MetaMorph and slides."""

import glob
import re
from contextlib import ExitStack
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from floodmorse.files.formats.ome import OmeImage, match_images, metadata_file, ome_images, open_described
from floodmorse.files.formats.tiff_metadata import describe, photographs_of_glass
from floodmorse.files.formats.tiff_pixels import (
    file_of,
    files_open,
    nothing_lost,
    page_axes,
    pixels_of,
    scanned_tiles,
)
from floodmorse.files.series import Key, Series, split
from floodmorse.imaging.colour import COLOURS, true_palette
from floodmorse.runtime.file_errors import FileError, damaged

#: tifffile logs these when it sets a description aside, as when a program has copied it to other pixels.
_MISFITS = re.compile(r"(ImageJ|shaped) series.* (corrupted|does not match)|OME series raised|missing files")
_STAGE_AXES = "RMP"  # tifffile's letters for tiles, mosaics and LSM positions
#: The kinds of series that tifffile finds in slides, and its names for the pictures that go with the scan.
_SLIDES = ("svs", "ndpi", "qpi", "bif", "philips")
_SLIDE_EXTRAS = ("Thumbnail", "Label", "Macro", "Map")


def read_tiff(path: Path, stack: ExitStack) -> list[Series]:
    """Return the series of a TIFF file, or of the set that it belongs to."""
    with nothing_lost(path) as complaints:
        file = stack.enter_context(tifffile.TiffFile(path))
        master = metadata_file(file) if file.is_ome else None
        if master is None:
            return _series(path, file, stack, complaints)
        if master.is_file():
            whole = _described_by(master, path, stack, complaints)
            if any(path.samefile(member) for series in whole for member in series.members):
                return whole
        problem = "does not list it" if master.is_file() else "is missing"
        note = (
            f"has its metadata in {master.name}, which {problem}. It is read alone, so check its axes and "
            "spacing."
        )
        return [_noted(series, note) for series in _series(path, file, stack, complaints)]


def read_companion(path: Path, stack: ExitStack) -> list[Series]:
    """Return the series of the set of TIFFs that a file of OME-XML describes."""
    with nothing_lost(path) as complaints:
        return _described_by(path, path, stack, complaints)


def _described_by(master: Path, path: Path, stack: ExitStack, complaints: list[str]) -> list[Series]:
    found = _series(path, open_described(master, stack), stack, complaints)
    return [replace(series, described_in=master) for series in found]


def _noted(series: Series, *notes: str) -> Series:
    return replace(series, notes=(*series.notes, *notes))


def _series(path: Path, file: Any, stack: ExitStack, complaints: list[str]) -> list[Series]:
    """Return the series that an open TIFF knows of. `complaints` grows as tifffile logs them."""
    folder, own = file.filehandle.dirname, file.filehandle.path
    if file.is_mmstack and file.is_ome and glob.escape(folder) != folder:
        # tifffile would look for Micro-Manager's other files by a pattern, which the brackets spoil.
        file = stack.enter_context(tifffile.TiffFile(own, is_mmstack=False))
    sources = [one for one in file.series if not _is_thumbnail(one)] or file.series[:1]
    if len(sources) > 1 and _written_page_by_page(sources):
        file = stack.enter_context(tifffile.TiffFile(own, is_shaped=False))
        sources = file.series
    images, found = ome_images(file) if file.is_ome else [], []
    for source, image in zip_longest(sources, match_images(images, sources) if images else []):
        with files_open([source.keyframe]):
            found += _positions(_header(path, file, source, image), source)
    notes = []
    if any("invalid value offset" in complaint for complaint in complaints):
        notes.append("has lost some of its metadata. Check its axes and spacing.")
    if any(map(_MISFITS.search, complaints)):
        # A large ImageJ stack lists only its first page, so a cut shows only as bytes that no page owns.
        if file.is_imagej and len(file.pages) == 1 and file.filehandle.size > _end(file.pages.first):
            raise damaged(path, "it has fewer planes than its header says")
        notes.append("does not hold what its description says. The pages that it does hold are used.")
    if file.is_bif or path.suffix.lower() == ".bif":
        notes.append(
            "is a Ventana slide, whose overlapping tiles are not stitched here: objects at their seams "
            "appear twice. Convert it with Bio-Formats first."
        )
    absent = [file for image in images if not image.is_present for file in image.files]
    if absent and len(sources) > 1:
        notes.append(f"is of a set that lacks {absent[0].name}. Only the series that are there are numbered.")
    return [_noted(series, *notes) for series in found]


def _is_thumbnail(source: Any) -> bool:
    if source.kind == "scn":
        return source.keyframe.index in photographs_of_glass(source.parent.scn_metadata)
    return source.keyframe.is_reduced or (source.kind in _SLIDES and source.name in _SLIDE_EXTRAS)


def _positions(series: Series, source: Any) -> list[Series]:
    """Make a series of each position of the stage, with the files that hold that position."""
    parts = split(series, "R")
    outer = page_axes(source) if source.is_multifile else None
    if not outer or series.axes.count("R") != 1 or series.axes.index("R") >= outer:
        return parts
    numbers = np.moveaxis(np.arange(len(source)).reshape(series.shape[:outer]), series.axes.index("R"), 0)
    return [
        replace(part, members=_files_of([source[number] for number in own.ravel().tolist()]))
        for part, own in zip(parts, numbers, strict=True)
    ]


def _files_of(pages: Any) -> tuple[Path, ...]:
    return tuple(dict.fromkeys(file_of(page) for page in pages if page is not None))


def _end(page: Any) -> int:
    """Return where in its file the last byte of a page is, allowing for padding."""
    pixels = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
    return max(*pixels, *(max(tag.offset, tag.valueoffset + tag.valuebytecount) for tag in page.tags)) + 32


def _written_page_by_page(found: list[Any]) -> bool:
    """Tell whether a loop appended equal planes, each of which then calls itself a series."""
    alike = len({(one.shape, one.dtype) for one in found}) == 1
    return alike and all(one.kind == "shaped" and len(one) == 1 and not one.name for one in found)


def _header(path: Path, file: Any, source: Any, ome: OmeImage | None) -> Series:
    page = source.keyframe
    if page.dtype is None:
        raise FileError(f"{path} has {page.bitspersample}-bit pixels of a kind that cannot be read.")
    axes = "".join(a if a in "TCZYXS" else "R" if a in _STAGE_AXES else "Q" for a in source.axes)
    absent = ome.absent if ome and source.kind == "ome" else []
    missing = f"{absent[0].name} is missing" if absent else "a plane is missing, or another file of its set"
    fetch, block_bytes = pixels_of(path, source, missing)
    series = Series(
        axes,
        source.shape,
        source.dtype,
        fetch,
        name=source.name,
        third_axis="depth" if source.kind == "shaped" else "unknown",
        members=_files_of(source if source.is_multifile else [page]),
        described_in=None if page.parent is file else metadata_file(page.parent),
        scanned=scanned_tiles(source),
        block_bytes=block_bytes,
    )
    series = _interpret(path, file, page, describe(file, source, series, ome))
    return _calibrated(file.imagej_metadata, series) if file.is_imagej else series


def _calibrated(info: dict[str, Any], series: Series) -> Series:
    """Undo the offset with which ImageJ stores signed 16-bit values, and tell of any other calibration."""
    if "cf" not in info:
        return series
    if (info["cf"], info.get("c0"), info.get("c1")) != (0, -32768, 1) or series.dtype.name != "uint16":
        return _noted(
            series, "has a function that calibrates its values in ImageJ. The stored values are used."
        )

    def fetch(key: Key) -> np.ndarray:
        # Subtracting wraps around, which leaves the bits of the signed value.
        return np.asarray(np.subtract(series.fetch(key), 32768, dtype=np.uint16)).view(np.int16)

    return replace(series, dtype=np.dtype(np.int16), fetch=fetch)


def _interpret(path: Path, file: Any, page: Any, series: Series) -> Series:
    """Apply what the photometric tags say of the values."""
    kinds, samples = tifffile.PHOTOMETRIC, series.sizes.get("S", 1)
    scientific = file.is_imagej or file.is_lsm or file.is_ome or file.is_stk
    if page.photometric == kinds.PALETTE and not scientific and page.colormap is not None:
        colours = page.colormap.T
        colours = colours >> 8 if colours.max() > 255 else colours
        return replace(series, palette=true_palette(colours.astype(np.uint8)))
    if page.photometric == kinds.MINISWHITE and not scientific:
        series = _noted(series, "shows 0 as white. The stored values are used.")
    if samples == 1:
        return series
    jpeg = page.photometric == kinds.YCBCR and page.compression in (6, 7)  # the codec gives RGB
    if page.photometric == kinds.RGB or jpeg:
        composite = file.is_imagej and file.imagej_metadata.get("channels") == samples
        separate = composite or samples > 4 or len(series.channels) == samples
        names = series.channels if len(series.channels) == samples else COLOURS
    elif page.photometric in (kinds.MINISBLACK, kinds.MINISWHITE):
        separate, names = samples > 2 or not any(page.extrasamples), series.channels
    else:
        kind = getattr(page.photometric, "name", "unknown")
        raise FileError(f"{path} is in {kind} colour. Save it as grey or RGB.")
    if separate and "C" not in series.axes:
        return replace(series, axes=series.axes.replace("S", "C"), channels=names)
    return series
