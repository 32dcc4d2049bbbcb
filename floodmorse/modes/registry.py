"""The modes that the command, batches, chunks and napari offer. The first is the default."""

from collections.abc import Mapping
from typing import Any

from floodmorse.modes.base import Mode
from floodmorse.modes.basins import BasinsMode
from floodmorse.modes.cells.mode import CellsMode
from floodmorse.modes.filaments.mode import FilamentsMode
from floodmorse.modes.learned.mode import LearnedMode
from floodmorse.modes.membranes.mode import MembranesMode
from floodmorse.modes.nuclei.mode import NucleiMode
from floodmorse.modes.spots.mode import SpotsMode
from floodmorse.runtime.checks import one_of

MODES: dict[str, type[Mode]] = {
    mode.name: mode
    for mode in (BasinsMode, NucleiMode, MembranesMode, CellsMode, LearnedMode, SpotsMode, FilamentsMode)
}
#: The mode that finds what is counted in the regions of another.
COUNTED = SpotsMode


def mode_for(name: str | None, settings: Mapping[str, Any]) -> type[Mode]:
    """Return the mode of this name. With none, it is the one that a setting implies, or else basins."""
    if name is not None:
        return MODES[one_of("mode", name, MODES)]
    return next((mode for mode in MODES.values() if settings.get(mode.implied_by) is not None), BasinsMode)
