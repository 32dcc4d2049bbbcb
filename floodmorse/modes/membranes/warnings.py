"""Tell when a result should not be trusted, and what to try instead."""

import numpy as np

from floodmorse.imaging.classifier import Features, load_classifier
from floodmorse.imaging.pyramid import CleanImage
from floodmorse.modes.membranes.survey import survey
from floodmorse.runtime.errors import Message, argument

_SURE, _DOUBTFUL = 0.75, 0.4  # the mean chance that a region is a whole cell
_GIANT, _CROWD = 0.25, 20  # a share of the tissue, among at least so many regions


def find_warnings(
    image: CleanImage, cells: Features, boundaries: str, diameter: float | None
) -> tuple[str, ...]:
    """Return a warning about the likeliest fault, or none. `cells` are the regions that are not space."""
    has_walls = diameter is not None and bool(np.any(cells["neighbours"]))
    chance = 0.0
    if has_walls:  # each counts by its width, so that neither slivers nor the space around a tissue decide
        chance = float(
            np.average(load_classifier(__package__, "cell").chances(cells), weights=cells["width"])
        )
    if chance < _SURE and survey(image.inverted()).cover > 1.3 * survey(image).cover + 0.1:
        other = "dark" if boundaries == "bright" else "bright"
        text = f"The walls look {other}, not {boundaries}. Try {argument('boundaries', other)}."
    elif not has_walls:
        text = (
            "No walls were found: little stands above the noise, or nothing encloses a cell. If there are "
            f"some, raise {argument('split')} or give {argument('diameter')}."
        )
    elif len(sizes := cells["width"] ** image.ndim) >= _CROWD and sizes.max() > _GIANT * sizes.sum():
        text = (
            f"One region covers {sizes.max() / sizes.sum():.0%} of the labelled area. If it is the space "
            f"around the cells, add {argument('background', True)}. If it is many cells, raise "
            f"{argument('split')}, and check that {argument('diameter', diameter)} is their width in pixels."
        )
    elif chance < _DOUBTFUL:
        text = (
            "The result is doubtful, as many regions look like fragments or clumps of cells. Look at the "
            f"outlines, try another {argument('split')}, and check that {argument('diameter', diameter)} is "
            "the width of a cell in pixels."
        )
    else:
        return ()
    return (Message(text),)
