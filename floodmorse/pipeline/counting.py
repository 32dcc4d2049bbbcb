"""Count the spots of further channels in a frame's regions, and make the tables of both."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from floodmorse.analysis.measurements import measure
from floodmorse.analysis.relations import Overlaps
from floodmorse.files.writing.tables import stack_tables
from floodmorse.modes.base import Mode
from floodmorse.modes.frame import Frame
from floodmorse.modes.registry import COUNTED
from floodmorse.modes.segmentation import Segmentation
from floodmorse.runtime.checks import noting_warnings

_SETTING = re.compile(r"/([a-z_-]+)=([^/]*)$")


class Counting(NamedTuple):
    """One channel whose spots are counted."""

    channel: str  #: as it was typed
    mode: Mode

    @classmethod
    def of(cls, text: str, workers: int | None = None) -> "Counting":
        """Read a channel with any settings after it, as in FITC/diameter=4/sensitivity=0.7."""
        settings: dict[str, Any] = {}
        while found := _SETTING.search(text):
            name, text = found[1].replace("-", "_"), text[: found.start()]
            settings[name] = found[2]
            with suppress(ValueError):
                settings[name] = float(found[2])
        mode = COUNTED(settings, workers)
        mode.check(mode.values)
        return cls(text, mode)

    def frame_in(self, frame: Frame) -> Frame:
        """Return its channel of a frame as a frame."""
        return Frame({"image": frame.counted[self.channel]}, frame.mask, frame.spacing)

    def facts(self, count: int, chosen: Mapping[str, Any]) -> dict[str, Any]:
        """Return what the record says of its spots, with the text that repeats their rule."""
        defaults = COUNTED({}).values
        changed = {name: value for name, value in chosen.items() if value != defaults[name]}
        rule = "".join(f"/{name}={str(value).removesuffix('.0')}" for name, value in changed.items())
        return {"regions": count, "rule": self.channel + rule}


def find_spots(frame: Frame, countings: Mapping[str, Counting]) -> dict[str, Segmentation]:
    """Return the spots by the name of their channel. To find none is a result, and no cause for a warning."""
    with noting_warnings(quietly=True):
        return {name: one.mode.segment(one.frame_in(frame)) for name, one in countings.items()}


def table_of_regions(
    frame: Frame,
    found: Segmentation,
    spots: Mapping[str, Segmentation],
    properties: tuple[str, ...],
    *,
    own: bool = True,
) -> dict[str, np.ndarray]:
    """Measure a frame's regions. Without `own`, its first channel is only one of those that it measures."""
    table = measure(
        found.labels,
        {"": frame.image, **frame.measured} if own else frame.measured,
        spacing=frame.spacing,
        persistence=found.persistence,
        properties=properties,
        nuclei=found.nuclei,
        children={f"spots_{name}": one.labels for name, one in spots.items()},
    )
    return table | found.columns


def table_of_spots(
    frame: Frame, found: Segmentation, spots: Mapping[str, Segmentation], countings: Mapping[str, Counting]
) -> dict[str, np.ndarray]:
    """Measure each spot in its own channel."""
    tables = []
    for name, one in spots.items():
        table = table_of_regions(countings[name].frame_in(frame), one, {}, ())
        tables.append(
            with_parents(name, table, Overlaps.of(one.labels, found.labels, found.nuclei), found.nuclei)
        )
    return stack_tables(tables)


def with_parents(
    channel: str, table: dict[str, np.ndarray], overlaps: Overlaps, nuclei: object
) -> dict[str, np.ndarray]:
    """Add to a table of spots their channel, their parents and, if those have `nuclei`, their compartment."""
    own = overlaps.settled()
    inner = {} if nuclei is None else {"in_nucleus": own.in_nucleus}
    return (
        {"channel": np.full(len(own.child), channel), "label": own.child, "parent": own.parent}
        | inner
        | table
    )
