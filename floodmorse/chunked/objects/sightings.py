"""Run a mode on one window, and note the objects that reach into its core.

A *sighting* is an object as one window shows it. An object on a seam is sighted from both sides.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from floodmorse.analysis.region_sums import Regions
from floodmorse.chunked.layout import Box
from floodmorse.chunked.objects.shelf import Shelf, Ticket, fetch
from floodmorse.chunked.objects.windows import Window
from floodmorse.chunked.runs import Runs
from floodmorse.chunked.tasks import Read
from floodmorse.complexes.arrays import non_zero
from floodmorse.microscopy.cleaning.padding import find_padding
from floodmorse.microscopy.controls import Border, Controls
from floodmorse.microscopy.locality import LocalMode
from floodmorse.microscopy.regions import passing
from floodmorse.runtime.checks import noting_warnings
from floodmorse.runtime.errors import Message

#: A sighting: its label in the window, its size, how much of that is in the core, its persistence, whether
#: the window cuts it short, and whether ``clear_border`` drops it.
SIGHTING = np.dtype(
    [(name, np.int64) for name in ("label", "size", "in_core")]
    + [("persistence", np.float64), ("is_cut", bool), ("on_border", bool)]
)


class Report(NamedTuple):
    """What one window shows. A run's value is twice its row of `sightings`, plus 1 in a cell's nucleus."""

    window: Window
    sightings: np.ndarray  #: row 0 is none
    inner: Ticket  #: the runs of those that lie wholly in the core
    crossing: Ticket  #: the runs of the others
    warnings: list[Message]
    nans: int  #: how many pixels of the core are NaN


def stored_runs(ticket: Ticket) -> Runs:
    """Return the runs of a report."""
    gaps, lengths, values = fetch(ticket)
    return Runs(np.cumsum(gaps), lengths, values)


def earlier_report(window: Window, shelf: Shelf) -> Report | None:
    """Return the report that an interrupted run has left, if any."""
    table, inner, crossing = (shelf.find(f"{window.name}.{part}") for part in ("table", "inner", "crossing"))
    if table is None or inner is None or crossing is None:
        return None
    sightings, warnings, nans = fetch(table)
    return Report(window, sightings, inner, crossing, list(map(Message, warnings.tolist())), int(nans))


@dataclass(frozen=True)
class Finder:
    """A mode with its settings, but for the filters, which must see whole objects."""

    mode: LocalMode
    settings: dict[str, Any]

    def call(self, arrays: Mapping[str, np.ndarray], *, full: bool) -> tuple[Any, list[Message]]:
        """Run the mode on some pixels. Return its result, and its warnings in place of issuing them."""
        others = {name: array for name, array in arrays.items() if name != "image"}
        with noting_warnings(quietly=True) as heard:
            return self.mode.function(arrays.get("image"), **others, **self.settings, full_output=full), heard

    def find(
        self, arrays: Mapping[str, np.ndarray], window: Window, *, full: bool
    ) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None, list[Message]]:
        """Return a window's labels, with `full` their nuclei and persistence, and the warnings."""
        if "mask" in arrays and not non_zero(arrays["mask"][window.core.within(window.box)]).any():
            return np.zeros(window.box.shape, np.int32), None, None, []
        if full and self.mode.persistence is None:
            found, heard = self.call(arrays, full=True)
            return found.labels, found.nuclei, found.persistence, heard
        labels, heard = self.call(arrays, full=False)
        if not (full and self.mode.persistence):
            return labels, None, None, heard
        near = np.ascontiguousarray(labels[window.near.within(window.box)])
        needed = (self.settings[name] for name in ("diameter", "spacing", "workers"))
        return labels, None, self.mode.persistence(near, int(labels.max()), *needed)[1], heard


def read_window(read: Read, box: Box) -> tuple[dict[str, np.ndarray], np.ndarray | None]:
    """Return the arrays of a window, and where they are NaN. That is masked, so that no mode warns of it."""
    arrays = {name: read(name) for name in read}
    channels = [_grey(arrays[name], box) for name in ("image", "nuclei") if name in arrays]
    holes = [np.isnan(one) for one in channels if one.dtype.kind == "f" and np.isnan(one.min())]
    if not holes:
        return arrays, None
    inside, is_nan = non_zero(arrays.get("mask", np.ones((), bool))), np.logical_or.reduce(holes)
    return arrays | {"mask": inside & ~is_nan}, inside & is_nan


def sight(
    read: Read, box: Box, window: Window, finder: Finder, clear_border: Border, shelf: Shelf, full: bool
) -> Report:
    """Segment a window. Without `full`, neither persistence nor nuclei are noted."""
    arrays, is_nan = read_window(read, box)
    nans = 0 if is_nan is None else int(np.count_nonzero(is_nan[window.core.within(box)]))
    labels, nuclei, persistence, heard = finder.find(arrays, window, full=full)
    regions = Regions.of(labels)
    last, rows = len(regions.names) - 1, regions.rows.astype(np.int32, copy=False)
    runs = Runs.of(rows if nuclei is None else 2 * rows + (nuclei != 0), box)
    whole = runs if nuclei is None else runs._replace(values=runs.values // 2)

    sightings = np.zeros(last + 1, SIGHTING)
    sightings["label"], sightings["size"] = regions.names, whole.sizes(last)
    sightings["in_core"] = whole.within(window.core).sizes(last)
    sightings["is_cut"] = whole.within(box.grown(-1)).sizes(last) < sightings["size"]
    if persistence is not None:
        sightings["persistence"][sightings["size"] > 0] = persistence
    if clear_border:
        sightings["on_border"] = _on_border(rows, last, box, arrays, clear_border)

    is_kept = sightings["in_core"] > 0
    codes = 2 * np.cumsum(is_kept, dtype=np.int32)[whole.values] + (0 if nuclei is None else runs.values % 2)
    runs, is_inner = runs._replace(values=codes), sightings["in_core"] == sightings["size"]
    inner, crossing = (
        shelf.put(f"{window.name}.{part}", np.diff(some.starts, prepend=0), some.lengths, some.values)
        for part, some in (
            ("inner", runs.take(is_inner[whole.values])),
            ("crossing", runs.take((is_kept & ~is_inner)[whole.values])),
        )
    )
    sightings = np.concatenate([np.zeros(1, SIGHTING), sightings[is_kept]])
    shelf.put(f"{window.name}.table", sightings, np.array([one.marked for one in heard], str), np.array(nans))
    return Report(window, sightings, inner, crossing, heard, nans)


def _grey(values: np.ndarray, box: Box) -> np.ndarray:
    return values[..., 1] if values.ndim > len(box.shape) else values


def _on_border(
    rows: np.ndarray, last: int, box: Box, arrays: Mapping[str, np.ndarray], clear_border: Border
) -> np.ndarray:
    """By row: whether it touches padding, or a side of the window that is also one of the image."""
    padding = None
    if (channel := arrays.get("image", arrays.get("nuclei"))) is not None:
        values = _grey(channel, box).astype(np.float32, order="C")
        if "mask" in arrays:
            values[~non_zero(arrays["mask"])] = np.nan
        padding = find_padding(values.reshape((1, *box.shape)[-3:]))
    inner, part = np.zeros_like(rows), box.grown(-1).within(box)
    inner[part] = rows[part]
    return ~passing(inner, last, Controls.of(None, 0.5, 0, None, clear_border), padding)
