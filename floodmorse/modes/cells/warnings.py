"""Tell when the cells should not be trusted, and what to try instead."""

import numpy as np

from floodmorse.modes.cells.growth import Grown
from floodmorse.modes.cells.kinds import MEMBRANE_FROM
from floodmorse.modes.cells.nearest import Nearest
from floodmorse.runtime.errors import Message, argument

_UNCLEAR = 0.08  # a share of walls this near to the turning point could have gone either way


def warnings_of_growth(grown: Grown, stain: str, walls: float | None) -> tuple[str, ...]:
    """Return a warning about the stain, or none. `walls` is what chose its kind, unless that was given."""
    other = argument("stain", "membrane" if stain == "cytoplasm" else "cytoplasm")
    bare = np.count_nonzero(~grown.is_stained[1:])
    if 2 * bare > len(grown.is_stained) - 1:
        text = (
            f"Most nuclei have no clear {stain} stain around them, so their cells are only rims. Check "
            f"that the two channels are not swapped, and try {other}, or a larger {argument('reach')}."
        )
    elif walls is not None and abs(walls - MEMBRANE_FROM) < _UNCLEAR:
        text = (
            f"The stain shows both walls and bodies, and is taken as {stain}. Look at the outlines, and "
            f"try {other} too."
        )
    else:
        return ()
    return (Message(text),)


def warnings_of_reach(cells: np.ndarray, nearest: Nearest, reach: float) -> tuple[str, ...]:
    """Return a warning if the reach has cut many cells short."""
    cut = np.count_nonzero(np.unique(cells[nearest.distance > reach - 1]))
    if 4 * cut <= nearest.last:
        return ()
    return (
        Message(
            f"{cut:,} of {nearest.last:,} cells stop at {argument('reach', reach)}, and not at an edge. "
            "Raise it if they are larger than that, or lower it if they have run into the background."
        ),
    )
