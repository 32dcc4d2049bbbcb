"""Merge basins into cells, across the walls that are least likely to be real."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from floodmorse.imaging.classifier import load_classifier
from floodmorse.imaging.region_graph import RegionGraph, merge_across
from floodmorse.modes.membranes.features import describe_walls, measure_regions
from floodmorse.modes.membranes.relief import Units
from floodmorse.runtime.sorting import stable_order
from floodmorse.runtime.threads import in_turns

#: Doubtful walls wait until the plain ones have gone, because larger regions say more about them.
_STAGES = (0.1, 0.25, 0.5, 0.75)
#: By default a wall needs a chance of 0.62 in a plane, since a cut through a large cell costs most. In a
#: volume it needs 0.55: a cell has more walls there, and any one that is lost joins two.
_LEAN_IN_PLANE, _LEAN_IN_VOLUME = 1.4, 1.15
_GIANT, _SURE = 2.5, 0.9  # a width in diameters, and a chance
_FINE_GIANT, _FINE_SURE = 1.5, 0.5
_BATCH = 4096  # walls whose features are in memory at once

#: Gives a chance to some rows of a graph's walls. It is also told the region of each basin.
WallChances: TypeAlias = Callable[[RegionGraph, np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class WallClassifier:
    """The `WallChances` that comes with the package."""

    units: Units
    workers: int = 1
    is_fine: bool = False  #: whether the cells are known to have so few pixels that no organelle shows

    def __call__(self, graph: RegionGraph, rows: np.ndarray, _region_of: np.ndarray) -> np.ndarray:
        """Return the chance that each of some walls is real."""
        classifier, regions = load_classifier(__package__, "wall"), measure_regions(graph, self.units)

        def classify_batch(some: np.ndarray) -> np.ndarray:
            return classifier.chances(describe_walls(graph, self.units, regions, some))

        batches = np.array_split(rows, -(-len(rows) // _BATCH))
        chances = np.concatenate(in_turns(classify_batch, batches, self.workers))
        # Beside a giant, a cell can pass for an organelle. Debris that has become one would then take in a
        # ring of cells in each round, and in the end the whole tissue. So there a sure wall stays sure.
        one, other, earlier = (graph.walls[name][rows] for name in ("one", "other", "earlier"))
        giant, sure = (_FINE_GIANT, _FINE_SURE) if self.is_fine else (_GIANT, _SURE)
        stays = (np.maximum(regions["width"][one], regions["width"][other]) > giant) & (earlier > sure)
        return np.maximum(chances, earlier * stays)


def merge_basins(
    graph: RegionGraph, split: float, units: Units, classifier: WallChances
) -> tuple[RegionGraph, np.ndarray]:
    """Remove walls of a chance under about ``1 - split``. Return the rest, and each basin's region."""
    region_of = np.arange(len(graph.sums))
    last = 1 - split ** (_LEAN_IN_VOLUME if units.is_volume else _LEAN_IN_PLANE) if split else np.inf
    for limit in (*(stage for stage in _STAGES if stage < last), last):
        while True:
            chance = graph.walls["chance"]
            if (rows := np.flatnonzero(np.isnan(chance))).size:
                chance[rows] = classifier(graph, rows, region_of)
            weak = np.flatnonzero(chance < limit)
            if not weak.size:
                break
            graph, number = merge_across(graph, weak[stable_order(chance[weak])])
            region_of = number[region_of]
    return graph, region_of
