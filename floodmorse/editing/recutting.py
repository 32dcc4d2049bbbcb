"""Flood a frame's relief once, and cut its basins again whenever a threshold or the seeds change."""

from dataclasses import replace

import numpy as np

from floodmorse.editing.labelled import LabelledFrame
from floodmorse.modes.base import Mode, threshold_for
from floodmorse.modes.frame import Frame
from floodmorse.plots.canvas import counted_regions
from floodmorse.plots.cells import readable_persistence
from floodmorse.runtime.threads import cached_property

_MOST_CELLS = 5000  # on a plane: a viewer zooms in, but slows down with many more points
_MARKS = {
    2: "discs are minima, crosses saddles, and triangles maxima",
    3: "discs are minima, crosses and triangles saddles, and squares maxima",
}


class Recutter:
    """The hierarchy of a mode that is a plain cut, kept to be cut many times."""

    def __init__(self, frame: Frame, mode: Mode) -> None:
        self.mode, self._frame = mode, frame
        automatic = mode.changed({"persistence": "auto"})
        self._relief = automatic.relief(frame, automatic.segment(frame))
        #: The automatic threshold, and the greatest finite persistence.
        self.threshold, self.deepest = self._relief.threshold, threshold_for(self._relief.hierarchy, 0)

    def cut(self, persistence: float | None, seeds: np.ndarray, *, cells: bool) -> LabelledFrame:
        """Cut by seeds (rows of a label and a pixel), or else by a threshold, or else automatically."""
        depth, tree = self.threshold if persistence is None else persistence, self._relief.hierarchy
        if len(seeds):
            points = dict(zip(["label", *"zyx"[-len(self._frame.shape) :]], seeds[::-1].T, strict=True))
            labels, how = tree.cut(markers=points), "from seeds"
        else:
            labels = tree.cut(persistence=depth)
            how = "deeper than the noise" if persistence is None else f"deeper than {depth:.3g}"
        shown = LabelledFrame.of(self._frame, labels)
        notes = [f"{counted_regions(shown.count)} {how}."]
        if persistence is None and not len(seeds) and self.mode.values["relief"] == "intensity":
            notes.append(
                "Basins are dark. For bright objects, choose the mode nuclei or the relief inverted."
            )
        if not cells:
            return replace(shown, notes=tuple(notes))
        above = max(depth, self._least_for_cells)
        table = self._relief.sequence.critical_cells(above)
        notes.append(
            f"{len(table['id']):,} critical cells of persistence above {above:.3g}: {_MARKS[labels.ndim]}."
        )
        return replace(shown, notes=tuple(notes), cells=table)

    @property
    def has_cells(self) -> bool:
        """Whether the critical cells are at hand. The first cut that shows them takes much longer."""
        return "_least_for_cells" in vars(self)

    @cached_property
    def _least_for_cells(self) -> float:
        return readable_persistence(self._relief.sequence, _MOST_CELLS)
