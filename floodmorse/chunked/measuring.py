"""The table of `measure`, for labels that are never in memory whole."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from floodmorse.analysis.measurements import channel_ending, compartment_properties, compartments, tabulate
from floodmorse.analysis.region_sums import Regions, Sums
from floodmorse.analysis.relations import Overlaps
from floodmorse.chunked.layout import LARGEST_BOX, Box, Layout, group_boxes
from floodmorse.chunked.tasks import Arrays, Read, Runner
from floodmorse.runtime.checks import noting_warnings, warn
from floodmorse.runtime.errors import Message

_Columns = dict[str, dict[str, np.ndarray]]  # by compartment and name
_CHANNEL = "channel"  # what the names of the intensities start with, among the arrays


class Group(NamedTuple):
    """Regions that lie near one another, and a box that holds them whole."""

    rows: np.ndarray  #: of the table
    labels: np.ndarray
    box: Box

    def only(self, labels: np.ndarray) -> np.ndarray:
        """Erase the other regions from the labels in the box."""
        regions = Regions.of(labels)
        return (regions.names * np.isin(regions.names, self.labels)).astype(labels.dtype)[regions.rows]


class Measurer:
    """Adds up each chunk, and pools the sums. Arrays are read only where there are labels."""

    def __init__(
        self, labels: object, nuclei: object, channels: Mapping[str, object], layout: Layout, run: Runner
    ) -> None:
        named = {_CHANNEL + channel_ending(name): channel for name, channel in channels.items()}
        named |= {"labels": labels} if nuclei is None else {"labels": labels, "nuclei": nuclei}
        self._arrays, self._run = Arrays(named, layout.shape), run
        self.sums = Sums.pooled(run("table", [self._arrays.task(core, _add_up) for core in layout.cores]))

    def groups(self, what: str) -> list[Group]:
        """Return the regions in groups that fit in memory. Warn that the others go without something."""
        labels = self.sums.labels
        groups = [
            Group(rows, labels[rows], box) for rows, box in group_boxes(*self.sums.bounds, self._arrays.shape)
        ]
        if large := [group.labels[0] for group in groups if group.box.size > LARGEST_BOX]:
            warn(
                f"{len(large):,} region(s), such as label {large[0]}, span over {LARGEST_BOX:,} pixels. They "
                f"are in the labels and the table, but have no {what}."
            )
        return [group for group in groups if group.box.size <= LARGEST_BOX]

    def table(
        self, steps: tuple[float, ...] | None, persistence: np.ndarray | None, properties: tuple[str, ...]
    ) -> dict[str, np.ndarray]:
        """Return the table. The `properties` take another round, in which each region is seen whole."""
        columns = self._properties(properties, steps) if properties else {}
        return tabulate(self.sums, self._arrays.shape, steps, persistence, columns)

    def _properties(self, names: tuple[str, ...], steps: tuple[float, ...] | None) -> _Columns:
        shape, nothing = self._arrays.shape, np.empty(0, np.int64)
        # A group of no regions brings the columns' names, even if there is no other.
        groups = [
            Group(nothing, nothing, Box.clipped([0] * len(shape), 1, shape)),
            *self.groups("properties"),
        ]
        tasks = [
            self._arrays.task(group.box, _describe, group=group, names=names, steps=steps) for group in groups
        ]
        parts, heard = zip(*self._run("properties", tasks), strict=True)
        for warning in dict.fromkeys(warning for some in heard for warning in some):
            warn(warning)
        rows, count = np.concatenate([group.rows for group in groups]), len(self.sums.labels)

        def column(compartment: str, name: str) -> np.ndarray:
            values = np.concatenate([part[compartment][name] for part in parts])
            whole = np.empty_like(values) if len(rows) == count else np.full(count, np.nan)
            whole[rows] = values
            return whole

        return {start: {name: column(start, name) for name in own} for start, own in parts[0].items()}


def _pixels(read: Read, labels: np.ndarray) -> tuple[dict[str, Regions], dict[str, np.ndarray]]:
    """Return the compartments of some labels, and the channels by their endings."""
    if labels.any():
        arrays = {name: read(name) for name in read if name != "labels"}
    else:
        labels = np.zeros((1,) * labels.ndim, labels.dtype)
        arrays = dict.fromkeys(read, labels)
    channels = {name.removeprefix(_CHANNEL): arrays[name] for name in arrays if name.startswith(_CHANNEL)}
    return compartments(labels, arrays.get("nuclei")), channels


def _add_up(read: Read, box: Box) -> Sums:
    return Sums.of(*_pixels(read, read("labels"))).moved(box.low)


def _describe(
    read: Read, box: Box, group: Group, names: tuple[str, ...], steps: tuple[float, ...] | None
) -> tuple[_Columns, list[Message]]:
    parts, channels = _pixels(read, group.only(read("labels")))
    with noting_warnings(quietly=True) as heard:
        return compartment_properties(parts, channels, names, steps, box.low), heard


def find_overlaps_of(
    children: object, parents: object, nuclei: object, layout: Layout, run: Runner
) -> Overlaps:
    """Compare lazy label images."""
    named = {"children": children, "parents": parents} | ({} if nuclei is None else {"nuclei": nuclei})
    arrays = Arrays(named, layout.shape)
    parts = run("parents", [arrays.task(core, _overlaps) for core in layout.cores])
    return Overlaps(*map(np.concatenate, zip(*parts, strict=True)))


def _overlaps(read: Read, _box: Box) -> Overlaps:
    return Overlaps.of(*map(read, read))
