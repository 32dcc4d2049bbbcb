"""Flood a frame's relief once, and cut its basins again whenever a threshold or the seeds change."""

from typing import NamedTuple

import numpy as np

from floodmorse.pipeline.frames import Frame
from floodmorse.pipeline.modes import BASINS
from floodmorse.pipeline.recipe import Recipe
from floodmorse.pipeline.regions import Regions
from floodmorse.plots.cells import readable_persistence
from floodmorse.runtime.properties import cached_property

_MOST_CELLS = 5000  # on a plane: a viewer zooms in, but slows down with many more points


class Recut(NamedTuple):
    """One cut of a hierarchy."""

    regions: Regions
    persistence: float | None  #: the threshold, if one was given
    seeded: bool
    cells: dict[str, np.ndarray] | None = None  #: the table of critical cells, if it was asked for
    cells_above: float = 0  #: the persistence that those cells exceed


class Flooded:
    """The hierarchy of a frame's plain basins, kept to be cut many times."""

    def __init__(self, frame: Frame, recipe: Recipe) -> None:
        self.recipe, self._frame = recipe, frame
        outcome = Recipe.of(BASINS.name, recipe.settings | {"persistence": "auto"}, recipe.workers).run(frame)
        self._flooding = outcome.flooding
        #: The automatic threshold, and the greatest finite persistence.
        self.threshold, self.deepest = outcome.threshold, self._flooding.threshold_for(0)

    def cut(self, persistence: float | None, seeds: np.ndarray, *, cells: bool) -> Recut:
        """Cut by seeds (rows of a label and a pixel), or else by a threshold, or else automatically."""
        depth = self.threshold if persistence is None else persistence
        if len(seeds):
            markers = np.zeros(self._frame.image.shape, np.int32)
            markers[tuple(seeds[:, 1:].T)] = seeds[:, 0]
            labels = self._flooding.hierarchy.cut(markers=markers)
        else:
            labels = self._flooding.hierarchy.cut(persistence=depth)
        cut = Recut(Regions.of(self._frame, labels), persistence, bool(len(seeds)))
        if not cells:
            return cut
        above = max(depth, self._least_for_cells)
        return cut._replace(cells=self._flooding.sequence.critical_cells(above), cells_above=above)

    @property
    def has_cells(self) -> bool:
        """Whether the critical cells are at hand. The first cut that shows them takes much longer."""
        return "_least_for_cells" in vars(self)

    @cached_property
    def _least_for_cells(self) -> float:
        return readable_persistence(self._flooding.sequence, _MOST_CELLS)
