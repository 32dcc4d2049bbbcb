"""One estimate for one experiment: what a mode finds in a few frames is given to it for all of them."""

from collections.abc import Iterable, Sequence
from statistics import median_low
from typing import TypeVar

import numpy as np

from floodmorse.modes.base import Mode
from floodmorse.modes.frame import Frame
from floodmorse.pipeline.job import Summary
from floodmorse.runtime.checks import noting_warnings, warn
from floodmorse.runtime.errors import argument

Item = TypeVar("Item")

_FAR_APART = 2  # the ratio of two diameters that one kind of specimen does not explain


def spread_over(items: Sequence[Item], count: int) -> list[Item]:
    """Return up to so many items, evenly spaced from the first to the last."""
    return [items[at] for at in np.unique(np.linspace(0, len(items) - 1, count).round().astype(int))]


def settled(mode: Mode, frames: Iterable[Frame]) -> Mode:
    """Return the mode with the median of each estimate that belongs to the specimen, and was not given."""
    defaults = {one.name: one.default for one in mode.settings}
    names = [name for name in mode.of_specimen if mode.values[name] == defaults[name]]
    if not names:
        return mode
    with noting_warnings(quietly=True):
        chosen = [found.settings for found in map(mode.segment, frames) if found.labels.any()]
    estimates = {name: [one[name] for one in chosen if one.get(name) is not None] for name in names}
    return mode.changed({name: median_low(values) for name, values in estimates.items() if values})


def warn_if_apart(images: Sequence[Summary]) -> None:
    """Say so if the diameters that were estimated for a batch's images differ widely."""
    diameters = [
        (frame["chosen"]["diameter"], str(image.path))
        for image in images
        for frame in image.frames
        if frame["regions"] and frame["chosen"].get("diameter")
    ]
    if diameters and max(diameters)[0] > _FAR_APART * min(diameters)[0]:
        (least, one), (most, other) = min(diameters), max(diameters)
        warn(
            f"The diameter is {least:g} pixels in {one}, and {most:g} in {other}. If the images are of one "
            f"experiment, add {argument('same_settings', True)} or give {argument('diameter')}."
        )
