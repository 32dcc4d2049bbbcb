"""TIFF and its dialects: ImageJ, OME, Micro-Manager, LSM and MetaMorph."""

import logging
import math
import re
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from floodmorse.files.colour import true_palette
from floodmorse.files.errors import FileError, damaged
from floodmorse.files.formats.tiff_metadata import describe, ome_images
from floodmorse.files.series import (
    COLOURS,
    Fetch,
    Key,
    Series,
    at_once,
    by_blocks,
    from_bytes,
    positions,
    split,
)

#: tifffile logs these and goes on, with zeros or with fewer planes than the file should have.
_LOSSES = re.compile(
    r"invalid page offset|invalid offset to (first )?page|corrupted tag list of page|circular reference"
    r"|missing data offset|expected \d+ segments|incompletely written|<asarray> failed"
)
#: And these when it sets the description aside, as it must after a program has copied it to other pixels.
_MISFITS = re.compile(r"(ImageJ|shaped) series.* (corrupted|does not match)|OME series raised|missing files")
_MISSING = "a plane is missing, or another file of its set"
_STAGE_AXES = "RMP"  # tifffile's letters for tiles, mosaics and LSM positions


class _Log(logging.Handler):
    """Collects what tifffile logs in this thread."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.thread, self.messages = threading.get_ident(), list[str]()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self.thread:
            self.messages.append(re.sub(r"^<tifffile.*?> ", "", record.getMessage()))


@contextmanager
def _nothing_lost(path: Path) -> Iterator[list[str]]:
    log, logger = _Log(), logging.getLogger("tifffile")
    logger.addHandler(log)
    try:
        yield log.messages
    finally:
        logger.removeHandler(log)
    for loss in filter(_LOSSES.search, log.messages):
        raise damaged(path, loss)


def read_tiff(path: Path, stack: ExitStack) -> list[Series]:
    """Return the series of a TIFF file, without its thumbnails."""
    with _nothing_lost(path) as complaints:
        file = stack.enter_context(tifffile.TiffFile(path))
        found = [one for one in file.series if not one.keyframe.is_reduced] or file.series[:1]
        if len(found) > 1 and _written_page_by_page(found):
            file = stack.enter_context(tifffile.TiffFile(path, is_shaped=False))
            found = file.series
        images = ome_images(file)
        headers = [_header(path, file, one, images[min(at, len(images) - 1)]) for at, one in enumerate(found)]
    notes = []
    if any("invalid value offset" in complaint for complaint in complaints):
        notes.append("has lost some of its metadata. Check its axes and spacing.")
    if any(map(_MISFITS.search, complaints)):
        # A large ImageJ stack lists only its first page, so a cut shows only as bytes that no page owns.
        if file.is_imagej and len(file.pages) == 1 and file.filehandle.size > _end(file.pages.first):
            raise damaged(path, "it has fewer planes than its header says")
        notes.append("does not hold what its description says. The pages that it does hold are used.")
    headers = [replace(header, notes=(*header.notes, *notes)) for header in headers]
    return [part for header in headers for part in split(header, "R")]


def _end(page: Any) -> int:
    """Return where in its file the last byte of a page is, allowing for padding."""
    pixels = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
    return max(*pixels, *(max(tag.offset, tag.valueoffset + tag.valuebytecount) for tag in page.tags)) + 32


def _written_page_by_page(found: list[Any]) -> bool:
    """Tell whether a loop appended equal planes, each of which then calls itself a series."""
    alike = len({(one.shape, one.dtype) for one in found}) == 1
    return alike and all(one.kind == "shaped" and len(one) == 1 and not one.name for one in found)


def _header(path: Path, file: Any, source: Any, ome: Any) -> Series:
    page = source.keyframe
    if page.dtype is None:
        raise FileError(f"{path} has {page.bitspersample}-bit pixels of a kind that cannot be read.")
    axes = "".join(a if a in "TCZYXS" else "R" if a in _STAGE_AXES else "Q" for a in source.axes)
    series = Series(
        axes,
        source.shape,
        source.dtype,
        _pixels(path, file, source),
        name=source.name,
        third_axis="depth" if source.kind == "shaped" else "unknown",
        members=tuple({Path(one.parent.filehandle.path) for one in source if one is not None})
        if source.is_multifile
        else (),
    )
    return _interpret(path, file, page, describe(file, page, series, ome))


def _interpret(path: Path, file: Any, page: Any, series: Series) -> Series:
    """Apply what the photometric tags say of the values."""
    kinds, samples = tifffile.PHOTOMETRIC, series.sizes.get("S", 1)
    scientific = file.is_imagej or file.is_lsm or file.is_ome or file.is_stk
    if page.photometric == kinds.PALETTE and not scientific and page.colormap is not None:
        colours = page.colormap.T
        colours = colours >> 8 if colours.max() > 255 else colours
        return replace(series, palette=true_palette(colours.astype(np.uint8)))
    if page.photometric == kinds.MINISWHITE and not scientific:
        series = replace(series, notes=(*series.notes, "shows 0 as white. The stored values are used."))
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


def _pixels(path: Path, file: Any, source: Any) -> Fetch:
    shape, dtype, first = source.shape, source.dtype, source.keyframe
    if source.dataoffset is not None and source.transform is None and not source.is_multifile:
        return from_bytes(path, source.dataoffset, shape, dtype.newbyteorder(file.byteorder))
    outer = next((n for n in range(len(shape)) if math.prod(shape[n:]) == first.size), None)
    if outer is None or math.prod(shape[:outer]) != len(source) or source.transform is not None:

        def decode() -> np.ndarray:
            with _nothing_lost(path):
                if any(page is None for page in source):
                    raise damaged(path, _MISSING)
                return source.asarray()

        return at_once(path, shape, dtype, decode)
    lock = threading.Lock()

    def read(index: tuple[int, ...], window: Key) -> np.ndarray:
        with lock, _nothing_lost(path), ExitStack() as stack:
            page = source[int(np.ravel_multi_index(index, shape[:outer])) if outer else 0]
            if page is None:
                raise damaged(path, _MISSING)
            handle = page.parent.filehandle
            if handle.closed:  # another file of a set
                handle.open()
                stack.callback(handle.close)
            if len(page.dataoffsets) < math.prod(first.chunked):
                raise damaged(path, "it has fewer strips or tiles than its size needs")
            if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))) > handle.size:
                raise damaged(path, "it ends before its pixels do")
            if shape[outer:] == first.shape and first.axes == "YX" and len(page.dataoffsets) > 1:
                return _window(page, window)
            return page.asarray().reshape(shape[outer:])[window]

    return by_blocks(shape, dtype, outer, read)


def _window(page: Any, window: Key) -> np.ndarray:
    """Return part of a grey plane, decoding only the strips or tiles that it touches."""
    first, handle = page.keyframe, page.parent.filehandle
    spans = positions(first.shape, window)
    if tuple(map(len, spans)) == first.shape or not all(spans):
        return page.asarray()[window]
    (height, width), across = first.chunks, first.chunked[-1]
    rows, columns = (range(s[0] // n, s[-1] // n + 1) for s, n in zip(spans, first.chunks, strict=True))
    canvas = np.zeros((len(rows) * height, len(columns) * width), first.dtype)
    for row, column in product(rows, columns):
        number = row * across + column
        handle.seek(page.dataoffsets[number])
        if data := handle.read(page.databytecounts[number]):
            tile = first.decode(data, number, jpegtables=page.jpegtables, jpegheader=first.jpegheader)[0]
            y, x = (row - rows[0]) * height, (column - columns[0]) * width
            canvas[y : y + tile.shape[1], x : x + tile.shape[2]] = tile[0, :, :, 0]
    corner = rows[0] * height, columns[0] * width
    return canvas[
        tuple(
            slice(span[0] - start, span[-1] - start + 1, span.step) if isinstance(at, slice) else at - start
            for span, start, at in zip(spans, corner, window, strict=True)
        )
    ]
