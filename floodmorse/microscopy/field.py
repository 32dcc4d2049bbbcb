"""The checked input of a mode: a field of view, with its units and polarity taken out."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.basins.forest import Forest, grow_forest
from floodmorse.complexes.arrays import Spacing, check_image, check_mask, check_spacing
from floodmorse.complexes.landscape import Landscape
from floodmorse.microscopy.filters import blur
from floodmorse.microscopy.reliefs import relative_spacing
from floodmorse.runtime.threads import count_workers

POLARITIES = ("bright", "dark")


@dataclass(frozen=True, eq=False)
class Field:
    """An image in which the stain is bright. Lengths are in pixels along X."""

    values: np.ndarray  #: float32 from 0 to 1, finite everywhere; axes of one pixel are dropped
    inside: np.ndarray | None
    steps: np.ndarray  #: the size of a pixel along each axis
    spacing: tuple[float, ...] | None
    workers: int

    @classmethod
    def of(
        cls, image: ArrayLike, polarity: str, mask: ArrayLike | None, spacing: Spacing, workers: int | None
    ) -> "Field":
        """Check the arguments."""
        values = check_image(image)
        sizes, threads = check_spacing(spacing, values.ndim), count_workers(workers)
        inside = check_mask(mask, image if np.ma.isMaskedArray(image) else values)
        steps = relative_spacing(sizes, values.ndim)
        return cls(_normalised(values, inside, polarity == "dark"), inside, steps, sizes, threads)

    def blur(self, values: np.ndarray, sigma: float) -> np.ndarray:
        return blur(values, sigma / self.steps)

    def flood(self, relief: np.ndarray, mask: np.ndarray | None) -> Forest:
        """Return the basins of a relief on this field's grid."""
        return grow_forest(
            Landscape.of(relief, "cubical", mask, self.spacing, copy=False), "maximal", self.workers
        )


def _normalised(values, inside, invert):
    from floodmorse.microscopy.reliefs import _filterable

    floats = _filterable(values).astype(np.float64)
    low, high = floats.min(), floats.max()
    return np.ascontiguousarray((high - floats if invert else floats - low) / ((high - low) or 1), np.float32)
