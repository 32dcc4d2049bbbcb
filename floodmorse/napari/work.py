"""The calls that the panel's controls stand for. They touch neither Qt nor a layer."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

import floodmorse
from floodmorse.microscopy.reliefs import make_relief
from floodmorse.plots.cells import readable_persistence

_MODES: dict[str, tuple[Callable[..., Any], str]] = {
    "nuclei": (floodmorse.segment_nuclei, "objects"),
    "membranes": (floodmorse.segment_membranes, "boundaries"),
}
_MARKS = {
    2: "discs are minima, crosses saddles, and triangles maxima",
    3: "discs are minima, crosses and triangles saddles, and squares maxima",
}
_MOST_CELLS = 5000  # on a plane: napari zooms in, but slows down with many more points


class Settings(NamedTuple):
    """A mode, and the options of all modes."""

    mode: str
    relief: str
    smooth: float
    diameter: float | None
    split: float
    polarity: str


class Regions(NamedTuple):
    """One cut of a hierarchy."""

    labels: np.ndarray
    cells: dict[str, np.ndarray] | None  #: the table of critical cells, if it was asked for
    summary: str


@dataclass(eq=False)
class Flooded:
    """An image's hierarchy, kept to be cut many times."""

    hierarchy: floodmorse.Hierarchy
    automatic: np.ndarray  #: the labels until a threshold or seeds are chosen
    rule: str  #: how they came about
    threshold: float  #: the persistence that goes with them
    deepest: float  #: the greatest finite persistence

    @classmethod
    def of(
        cls, image: np.ndarray, mask: np.ndarray | None, spacing: tuple[float, ...], settings: Settings
    ) -> "Flooded":
        """Segment an image."""
        mode, relief, smooth, diameter, split, polarity = settings
        if mode == "basins":
            heights, mask = make_relief(image, relief, smooth=smooth, mask=mask, spacing=spacing)
            tree = floodmorse.hierarchy(heights, mask=mask, spacing=spacing)
            labels, rule = tree.cut(persistence="auto"), "deeper than the noise."
            if relief == "intensity":
                rule += (
                    "\nBasins are dark. For bright objects, choose the mode nuclei or the relief inverted."
                )
        else:
            function, side = _MODES[mode]
            options = {side: polarity, "diameter": diameter, "split": split, "mask": mask, "spacing": spacing}
            found = function(image, **options, full_output=True)
            tree, labels, rule = found.hierarchy, found.labels, f"by the rules of the {mode} mode."
        if mode == "nuclei":  # its own hierarchy still has the specks that it dropped, and not its outlines
            tree = floodmorse.hierarchy(tree._forest.height_map.image, mask=labels, spacing=spacing)
        depths = np.sort(tree.regions()["persistence"])[::-1]
        # For a mode, the slider starts where a cut has about as many regions.
        threshold = tree.auto_persistence if mode == "basins" else _deepest(depths[labels.max() :])
        return cls(tree, labels, rule, threshold, _deepest(depths))

    def cut(self, persistence: float | None, seeds: np.ndarray, *, cells: bool) -> Regions:
        """Cut by seeds (rows of a label and a pixel), or else by a threshold, or else automatically."""
        if len(seeds):
            markers, pixels = np.zeros(self.automatic.shape, np.int32), tuple(seeds[:, 1:].T)
            markers[pixels] = seeds[:, 0]
            labels = self.hierarchy.cut(markers=markers)
            count, how = np.count_nonzero(np.unique(labels[pixels])), "from seeds."
        elif persistence is None:
            labels = self.automatic.copy()  # the user may paint on it
            count, how = labels.max(), self.rule
        else:
            labels = self.hierarchy.cut(persistence=persistence)
            count, how = labels.max(), f"deeper than {persistence:.3g}."
        summary = f"{count:,} region{'s' * int(count != 1)} {how}"
        if not cells:
            return Regions(labels, None, summary)
        sequence, least = self._sequence
        above = max(self.threshold if persistence is None else persistence, least)
        table = sequence.critical_cells(above)
        shown = f"{len(table['id']):,} critical cells of persistence above {above:.3g}"
        return Regions(labels, table, f"{summary}\n{shown}: {_MARKS[labels.ndim]}.")

    @property
    def has_cells(self) -> bool:
        """Whether the critical cells are at hand. The first cut that shows them takes much longer."""
        return "_sequence" in vars(self)

    @cached_property
    def _sequence(self) -> tuple[floodmorse.MorseSequence, float]:
        """The sequence behind the hierarchy, and the least persistence at which to show its cells."""
        ground = self.hierarchy._forest.height_map
        stack = floodmorse.Stack.from_image(ground.image, mask=ground.mask, spacing=ground.spacing)
        sequence = floodmorse.flood(stack)
        return sequence, readable_persistence(sequence, _MOST_CELLS)


def _deepest(depths: np.ndarray) -> float:
    return float(depths[np.isfinite(depths)].max(initial=0))
