"""Run a mode on one window, and note the objects that reach into its core.

A *detection* is an object as one window shows it. An object on a seam is detected from both sides.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from floodmorse.analysis.region_sums import Regions
from floodmorse.chunked.layout import Box
from floodmorse.chunked.objects.scratch import Scratch, Stored, fetch
from floodmorse.chunked.objects.windows import Window
from floodmorse.chunked.runs import Runs
from floodmorse.chunked.tasks import Read
from floodmorse.complexes.arrays import non_zero
from floodmorse.imaging.padding import find_padding
from floodmorse.modes.base import Mode
from floodmorse.modes.frame import Frame
from floodmorse.modes.objects import Border, passing
from floodmorse.modes.segmentation import Segmentation
from floodmorse.runtime.checks import noting_warnings
from floodmorse.runtime.errors import Message

#: A detection: its label in the window, its size, how much of that is in the core, its persistence, whether
#: the window cuts it short, whether ``clear_border`` drops it, and the first of the mode's own columns.
DETECTION = np.dtype(
    [(name, np.int64) for name in ("label", "size", "in_core")]
    + [("persistence", np.float64), ("is_cut", bool), ("on_border", bool), ("columns", np.float64, 4)]
)


class WindowResult(NamedTuple):
    """What one window shows. A run's value is twice its row of `detections`, plus 1 in a cell's nucleus."""

    window: Window
    detections: np.ndarray  #: row 0 is none
    inner: Stored  #: the runs of those that lie wholly in the core
    crossing: Stored  #: the runs of the others
    warnings: list[Message]
    nans: int  #: how many pixels of the core are NaN


def stored_runs(stored: Stored) -> Runs:
    """Return the runs of a result."""
    gaps, lengths, values = fetch(stored)
    return Runs(np.cumsum(gaps), lengths, values)


def earlier_result(window: Window, scratch: Scratch) -> WindowResult | None:
    """Return the result that an interrupted run has left, if any."""
    table, inner, crossing = (
        scratch.find(f"{window.name}.{part}") for part in ("table", "inner", "crossing")
    )
    if table is None or inner is None or crossing is None:
        return None
    detections, warnings, nans = fetch(table)
    return WindowResult(window, detections, inner, crossing, list(map(Message, warnings.tolist())), int(nans))


def segment_quietly(
    mode: Mode, arrays: Mapping[str, np.ndarray], spacing: tuple[float, ...] | None, ndim: int
) -> tuple[Frame, Segmentation, list[Message]]:
    """Run a mode on some inputs and their "mask". Return its warnings in place of issuing them."""
    inputs = {name: array for name, array in arrays.items() if name != "mask"}
    frame = Frame(inputs, arrays.get("mask"), spacing, in_colour=next(iter(inputs.values())).ndim > ndim)
    with noting_warnings(quietly=True) as heard:
        return frame, mode.segment(frame), heard


def read_window(read: Read, box: Box) -> tuple[dict[str, np.ndarray], np.ndarray | None]:
    """Return the arrays of a window, and where they are NaN. That is masked, so that no mode warns of it."""
    arrays = {name: read(name) for name in read}
    holes = [np.isnan(one) for one in _channels(arrays, box) if one.dtype.kind == "f" and np.isnan(one.min())]
    if not holes:
        return arrays, None
    inside, is_nan = non_zero(arrays.get("mask", np.ones((), bool))), np.logical_or.reduce(holes)
    return arrays | {"mask": inside & ~is_nan}, inside & is_nan


def detect(
    read: Read,
    box: Box,
    window: Window,
    mode: Mode,
    spacing: tuple[float, ...] | None,
    clear_border: Border,
    scratch: Scratch,
    full: bool,
) -> WindowResult:
    """Segment a window. Without `full`, neither persistence nor nuclei are noted."""
    arrays, is_nan = read_window(read, box)
    nans = 0 if is_nan is None else int(np.count_nonzero(is_nan[window.core.within(box)]))
    labels, nuclei, persistence, heard = np.zeros(box.shape, np.int32), None, None, list[Message]()
    columns: Mapping[str, np.ndarray] = {}
    if "mask" not in arrays or non_zero(arrays["mask"][window.core.within(box)]).any():
        frame, found, heard = segment_quietly(mode, arrays, spacing, len(box.shape))
        labels, columns = found.labels, found.columns
        if full:
            nuclei, persistence = found.nuclei, mode.persistence_within(frame, found, window.near.within(box))
        del frame, found  # or the mode's relief would stay in memory
    regions = Regions.of(labels)
    last, rows = len(regions.names) - 1, regions.rows.astype(np.int32, copy=False)
    runs = Runs.of(rows if nuclei is None else 2 * rows + (nuclei != 0), box)
    whole = runs if nuclei is None else runs._replace(values=runs.values // 2)

    detections = np.zeros(last + 1, DETECTION)
    detections["label"], detections["size"] = regions.names, whole.sizes(last)
    detections["in_core"] = whole.within(window.core).sizes(last)
    detections["is_cut"] = whole.within(box.grown(-1)).sizes(last) < detections["size"]
    if persistence is not None:
        detections["persistence"][detections["size"] > 0] = persistence
    corner = {f"_{axis}": at for axis, at in zip("zyx"[-len(box.low) :], box.low, strict=True)}
    for place, (name, column) in enumerate(columns.items()):  # one whose name ends in an axis is a position
        detections["columns"][detections["size"] > 0, place] = column + corner.get(name[-2:], 0)
    if clear_border:
        detections["on_border"] = _on_border(rows, last, box, arrays, clear_border)

    is_kept = detections["in_core"] > 0
    codes = 2 * np.cumsum(is_kept, dtype=np.int32)[whole.values] + (0 if nuclei is None else runs.values % 2)
    runs, is_inner = runs._replace(values=codes), detections["in_core"] == detections["size"]
    inner, crossing = (
        scratch.put(f"{window.name}.{part}", np.diff(some.starts, prepend=0), some.lengths, some.values)
        for part, some in (
            ("inner", runs.take(is_inner[whole.values])),
            ("crossing", runs.take((is_kept & ~is_inner)[whole.values])),
        )
    )
    detections = np.concatenate([np.zeros(1, DETECTION), detections[is_kept]])
    scratch.put(
        f"{window.name}.table", detections, np.array([one.marked for one in heard], str), np.array(nans)
    )
    return WindowResult(window, detections, inner, crossing, heard, nans)


def _channels(arrays: Mapping[str, np.ndarray], box: Box) -> list[np.ndarray]:
    """Return the intensities among some arrays. Green stands for a colour image."""
    channels = [array for name, array in arrays.items() if name not in ("markers", "mask")]
    return [values[..., 1] if values.ndim > len(box.shape) else values for values in channels]


def _on_border(
    rows: np.ndarray, last: int, box: Box, arrays: Mapping[str, np.ndarray], clear_border: Border
) -> np.ndarray:
    """By row: whether it touches padding, or a side of the window that is also one of the image."""
    padding = None
    if channels := _channels(arrays, box):
        values = channels[0].astype(np.float32, order="C")
        if "mask" in arrays:
            values[~non_zero(arrays["mask"])] = np.nan
        padding = find_padding(values.reshape((1, *box.shape)[-3:]))
    inner, part = np.zeros_like(rows), box.grown(-1).within(box)
    inner[part] = rows[part]
    return ~passing(inner, last, {"clear_border": clear_border}, padding)
