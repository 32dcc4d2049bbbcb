"""A frame in memory, and the flooding of a relief that was derived from it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from floodmorse.basins.hierarchy import Hierarchy
from floodmorse.basins.segment import hierarchy
from floodmorse.complexes.stack import Stack
from floodmorse.morse.flood import flood
from floodmorse.morse.sequence import MorseSequence
from floodmorse.runtime.properties import cached_property


class Frame(NamedTuple):
    """A plane or a volume, with axes [Z]YX."""

    image: np.ndarray  #: one value for each pixel, which is what tables and figures show
    mask: np.ndarray | None = None
    spacing: tuple[float, ...] | None = None
    colours: np.ndarray | None = None  #: red, green and blue along a last axis, if `image` is their luminance
    measured: Mapping[str, np.ndarray] = {}  #: the other channels that its table is to hold, by name
    #: The nuclear channel, which is `image` itself if there is no second one.
    nuclear: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Flooding:
    """A relief, and how to flood it. Each result is computed when it is first used, and then kept."""

    relief: np.ndarray
    mask: np.ndarray | None
    spacing: tuple[float, ...] | None
    workers: int | None
    complex: str = "cubical"
    scheme: str = "maximal"

    @property
    def options(self) -> dict[str, Any]:
        """The keyword arguments that `segment` and `hierarchy` take with the relief."""
        return {name: getattr(self, name) for name in ("mask", "spacing", "workers", "complex", "scheme")}

    @cached_property
    def hierarchy(self) -> Hierarchy:
        """The hierarchy of the relief's basins."""
        return hierarchy(self.relief, **self.options)

    @cached_property
    def sequence(self) -> MorseSequence:
        """The relief's flooding sequence."""
        stack = Stack.from_image(self.relief, mask=self.mask, complex=self.complex, spacing=self.spacing)
        return flood(stack, self.scheme, workers=self.workers)

    def threshold_for(self, count: int) -> float:
        """Return the least persistence threshold that leaves `count` regions, or as few as there can be."""
        merged = np.sort(self.hierarchy.regions()["persistence"])[::-1][count:]
        return float(merged[np.isfinite(merged)].max(initial=0))
