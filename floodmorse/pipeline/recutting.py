"""Segment a frame once, and cut it again whenever a threshold or the seeds change."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from floodmorse.pipeline.frames import Frame
from floodmorse.pipeline.modes import BASINS
from floodmorse.pipeline.recipe import Recipe
from floodmorse.plots.cells import readable_persistence

_MOST_CELLS = 5000  # on a plane: a viewer zooms in, but slows down with many more points


@dataclass(frozen=True, eq=False)
class Regions:
    """One cut of a hierarchy."""

    labels: np.ndarray
    count: int
    persistence: float | None = None  #: the threshold, if that decided
    seeded: bool = False
    cells: dict[str, np.ndarray] | None = None  #: the table of critical cells, if it was asked for
    cells_above: float = 0  #: the persistence that those cells exceed


class Flooded:
    """A frame's hierarchy, kept to be cut many times. Plain basins start from the automatic threshold."""

    def __init__(self, frame: Frame, recipe: Recipe) -> None:
        if recipe.mode is BASINS:
            recipe = Recipe.of(BASINS.name, recipe.settings | {"persistence": "auto"}, recipe.workers)
        outcome = recipe.run(frame)
        self.recipe, self.warnings, self._flooding = recipe, outcome.warnings, outcome.flooding
        self._automatic = Regions(outcome.labels, outcome.count)
        #: The persistence that goes with the automatic labels, and the greatest finite one.
        self.threshold, self.deepest = outcome.threshold, self._flooding.threshold_for(0)

    def cut(self, persistence: float | None, seeds: np.ndarray, *, cells: bool) -> Regions:
        """Cut by seeds (rows of a label and a pixel), or else by a threshold, or else automatically."""
        regions = self._regions(persistence, seeds)
        if not cells:
            return regions
        above = max(self.threshold if persistence is None else persistence, self._least_for_cells)
        return replace(regions, cells=self._flooding.sequence.critical_cells(above), cells_above=above)

    @property
    def has_cells(self) -> bool:
        """Whether the critical cells are at hand. The first cut that shows them takes much longer."""
        return "_least_for_cells" in vars(self)

    def _regions(self, persistence: float | None, seeds: np.ndarray) -> Regions:
        if len(seeds):
            markers, pixels = np.zeros(self._automatic.labels.shape, np.int32), tuple(seeds[:, 1:].T)
            markers[pixels] = seeds[:, 0]
            labels = self._flooding.hierarchy.cut(markers=markers)
            return Regions(labels, int(np.count_nonzero(np.unique(labels[pixels]))), seeded=True)
        if persistence is None:
            return replace(self._automatic, labels=self._automatic.labels.copy())  # the user may paint on it
        labels = self._flooding.hierarchy.cut(persistence=persistence)
        return Regions(labels, int(labels.max()), persistence)

    @cached_property
    def _least_for_cells(self) -> float:
        return readable_persistence(self._flooding.sequence, _MOST_CELLS)
