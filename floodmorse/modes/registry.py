"""The modes that the command, batches, chunks and napari offer. The first is the default."""

from floodmorse.modes.base import Mode
from floodmorse.modes.basins import BasinsMode
from floodmorse.modes.cells.mode import CellsMode
from floodmorse.modes.membranes.mode import MembranesMode
from floodmorse.modes.nuclei.mode import NucleiMode

MODES: dict[str, type[Mode]] = {
    mode.name: mode for mode in (BasinsMode, NucleiMode, MembranesMode, CellsMode)
}
