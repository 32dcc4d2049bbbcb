"""Read a window of a TIFF series, from whichever files hold it, decoding as little as possible."""

import logging
import math
import re
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from floodmorse.files.series import Fetch, Key, at_once, by_blocks, from_bytes, positions, sliced_shape
from floodmorse.runtime.file_errors import damaged

#: tifffile logs these and goes on, with zeros or with fewer planes than the file should have.
_LOSSES = re.compile(
    r"invalid page offset|invalid offset to (first )?page|corrupted tag list of page|circular reference"
    r"|missing data offset|expected \d+ segments|incompletely written|<asarray> failed"
)


_COMPLAINTS: ContextVar[list[str] | None] = ContextVar("complaints", default=None)


def _overheard(log: Callable[..., None], message: object, *arguments: Any, **options: Any) -> None:
    if (complaints := _COMPLAINTS.get()) is None:
        log(message, *arguments, **options)
    else:
        complaints.append(
            re.sub(r"^<tifffile.*?> ", "", str(message) % arguments if arguments else str(message))
        )


# A handler would hear nothing in a program that has silenced this logger, or all logging.
for _level in ("warning", "error"):
    _logger = logging.getLogger("tifffile")
    setattr(_logger, _level, partial(_overheard, getattr(_logger, _level)))


@contextmanager
def nothing_lost(path: Path) -> Iterator[list[str]]:
    """Collect tifffile's complaints, and raise an error if one of them means that pixels are lost."""
    token = _COMPLAINTS.set(complaints := list[str]())
    try:
        yield complaints
    finally:
        _COMPLAINTS.reset(token)
    if loss := next(filter(_LOSSES.search, complaints), None):
        raise damaged(path, loss)


@contextmanager
def files_open(pages: Iterable[Any]) -> Iterator[None]:
    """Keep open the files of these pages. tifffile closes all of a set's files but the first."""
    with ExitStack() as stack:
        for handle in (page.parent.filehandle for page in pages):
            if handle.closed:
                handle.open()
                stack.callback(handle.close)
        yield


def file_of(page: Any) -> Path:
    """Return the file that holds a page."""
    return Path(page.parent.filehandle.path)


def page_axes(source: Any) -> int | None:
    """Return how many of a series' first axes count its pages, or None if the pages cut across its axes."""
    shape = source.shape
    count = next((n for n in range(len(shape)) if math.prod(shape[n:]) == source.keyframe.size), None)
    return count if count is not None and math.prod(shape[:count]) == len(source) else None


def pixels_of(path: Path, source: Any, missing: str) -> tuple[Fetch, int]:
    """Return how to slice a series, and the bytes that the least slice decodes.

    `missing` says what is wrong when a page is not there.
    """
    shape, dtype, first = source.shape, source.dtype, source.keyframe
    if not source.is_multifile and source.transform is None and source.dataoffset is not None:
        stored = dtype.newbyteorder(first.parent.byteorder)
        holder = path if path.samefile(file_of(first)) else file_of(first)
        return from_bytes(holder, source.dataoffset, shape, stored), 0
    outer = page_axes(source)
    if outer is None or source.transform is not None:

        def decode() -> np.ndarray:
            if any(page is None for page in source):
                raise damaged(path, missing)
            with nothing_lost(path), files_open(source):
                return source.asarray()

        return at_once(shape, decode), math.prod(shape) * dtype.itemsize
    lock = threading.Lock()

    def read(index: tuple[int, ...], window: Key) -> np.ndarray:
        with lock, nothing_lost(path):
            page = source[int(np.ravel_multi_index(index, shape[:outer])) if outer else 0]
            if page is None or not any(page.dataoffsets):
                raise damaged(path, missing)
            with files_open([page]):
                return _window(page, shape[outer:], window)

    return by_blocks(shape, dtype, outer, read), math.prod(map(int, first.chunks)) * dtype.itemsize


def scanned_tiles(source: Any) -> Fetch | None:
    """Return how to slice the mask of a slide's stored tiles, unless it has them all."""
    page, shape = source.keyframe, source.shape
    rows = source.axes.find("YX")
    if (
        not page.is_tiled
        or page.tiledepth > 1
        or rows < 0
        or all(page.databytecounts)
        or "S" not in source.axes
    ):
        return None
    grid = -(-shape[rows] // page.tilelength), -(-shape[rows + 1] // page.tilewidth)
    if len(source) > 1 or len(page.databytecounts) < math.prod(grid):
        return None
    is_stored = np.reshape(page.databytecounts[: math.prod(grid)], grid) > 0

    def fetch(key: Key) -> np.ndarray:
        places = np.ix_(*positions(shape, key))
        found = is_stored[places[rows] // page.tilelength, places[rows + 1] // page.tilewidth]
        return np.broadcast_to(found, np.broadcast(*places).shape)

    return fetch


def _window(page: Any, shape: tuple[int, ...], window: Key) -> np.ndarray:
    """Return a window of a page that has the given shape in its series."""
    layout = page.keyframe
    if len(page.dataoffsets) < math.prod(layout.chunked):
        raise ValueError("it has fewer strips or tiles than its size needs")
    wanted = sliced_shape(shape, window)
    # tifffile gives every page five axes: separate samples, depth, rows, columns and interleaved samples.
    same_axes = [size for size in shape if size > 1] == [size for size in layout.shaped if size > 1]
    if len(page.dataoffsets) == 1 or not same_axes or math.prod(wanted) == layout.size:
        _check_stored(page, range(len(page.dataoffsets)))
        return page.asarray().reshape(shape)[window]
    long_spans = (span for span, size in zip(positions(shape, window), shape, strict=True) if size > 1)
    spans = [next(long_spans) if size > 1 else range(1) for size in layout.shaped]
    return _from_segments(page, spans).reshape(wanted)


def _from_segments(page: Any, spans: list[range]) -> np.ndarray:
    """Gather positions along a page's five axes from the strips or tiles that they touch."""
    layout, handle = page.keyframe, page.parent.filehandle
    if layout.is_tiled:
        sides = (1, layout.tiledepth, layout.tilelength, layout.tilewidth, layout.shaped[-1])
    else:
        sides = (1, 1, layout.rowsperstrip, layout.shaped[-2], layout.shaped[-1])
    grid = [math.ceil(size / side) for size, side in zip(layout.shaped, sides, strict=True)]
    values = np.zeros([len(span) for span in spans], layout.dtype)
    for pieces in product(*map(_pieces, spans, sides)):
        place, in_segment, in_values = zip(*pieces, strict=True)
        number = int(np.ravel_multi_index(place, grid))
        _check_stored(page, [number])
        handle.seek(page.dataoffsets[number])
        if data := handle.read(page.databytecounts[number]):  # a slide leaves out its empty tiles
            segment = layout.decode(data, number, jpegtables=page.jpegtables, jpegheader=layout.jpegheader)[0]
            values[in_values] = segment[np.newaxis][in_segment]
    return values


def _pieces(span: range, side: int) -> Iterator[tuple[int, slice, slice]]:
    """Yield each segment of length `side` that a span touches: its number, its part, and the span's part."""
    done = 0
    while done < len(span):
        number, start = divmod(span[done], side)
        part = range(start, side, span.step)[: len(span) - done]
        yield number, slice(part.start, part.stop, part.step), slice(done, done + len(part))
        done += len(part)


def _check_stored(page: Any, segments: Iterable[int]) -> None:
    size = page.parent.filehandle.size
    if any(page.dataoffsets[number] + page.databytecounts[number] > size for number in segments):
        raise ValueError(f"{file_of(page).name} ends before its pixels do")
