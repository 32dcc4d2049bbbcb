"""The controls that the two modes share, and their full result."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from floodmorse.basins.forest import Forest
from floodmorse.basins.hierarchy import Hierarchy
from floodmorse.microscopy.stain import Stain
from floodmorse.runtime.checks import non_negative
from floodmorse.runtime.sorting import stable_order

SMALLEST_DIAMETER = 2


@dataclass(frozen=True, eq=False, repr=False)
class Segmentation:
    """What `segment_nuclei` and `segment_membranes` return with ``full_output=True``.

    Attributes
    ----------
    labels : ndarray of int32
        The label image.
    settings : dict
        The values that were given or chosen, ready for JSON. Passed back as keyword arguments, with the
        same image and mask, they repeat the run exactly. ``diameter`` is None if none was given and the
        image shows nothing to measure.
    hierarchy : Hierarchy
        The basins from which the regions were merged. Its relief is the one that the mode derived: for
        nuclei, minus the distance to the background in pixels along X, deepened by brightness; for
        membranes, the smoothed image, in units of its contrast.
    persistence : ndarray of float64
        At ``[label - 1]``, the persistence of that region's deepest basin. A nucleus that touches no deeper
        one has its whole depth. The deepest cell of an image has inf.

    Examples
    --------
    >>> from floodmorse import segment_nuclei
    >>> y, x = np.mgrid[:40, :60]
    >>> image = np.hypot(y - 20, x - 30) < 9
    >>> result = segment_nuclei(image, full_output=True)
    >>> np.array_equal(segment_nuclei(image, **result.settings), result.labels)
    True
    """

    labels: np.ndarray
    settings: dict[str, Any]
    hierarchy: Hierarchy
    persistence: np.ndarray

    def __repr__(self) -> str:
        size = " x ".join(map(str, self.labels.shape))
        return (
            f"<Segmentation of a {size} image into {len(self.persistence):,} regions, with {self.settings}>"
        )


@dataclass(frozen=True)
class Controls:
    """The checked arguments that steer a mode."""

    diameter: float | None
    split: float
    clear_border: bool

    @classmethod
    def of(cls, diameter: Any, split: Any, clear_border: Any) -> "Controls":
        """Check the arguments."""
        if diameter is not None:
            hint = "It counts pixels along X, whatever the spacing. Leave it out to have it estimated."
            diameter = non_negative("diameter", diameter, hint=hint)
            if not SMALLEST_DIAMETER <= diameter < math.inf:
                raise ValueError(
                    f"diameter must be finite and at least {SMALLEST_DIAMETER}, not {diameter:g}. {hint}"
                )
        hint = "The default is 0.5; more gives more regions."
        split = non_negative("split", split, hint=hint)
        if split > 1:
            raise ValueError(f"split must be from 0 to 1, not {split:g}. {hint}")
        if not isinstance(clear_border, bool | np.bool_):
            raise TypeError(f"clear_border must be True or False, not {clear_border!r}.")
        return cls(diameter, split, bool(clear_border))

    @property
    def eagerness(self) -> float:
        """What a wall's strength is multiplied by: the odds of `split`, so 1 by default."""
        return self.split / max(1 - self.split, 1e-12)

    def settings(self, field: Stain, diameter: float | None) -> dict[str, Any]:
        """Return the keyword arguments that repeat a run."""
        spacing = None if field.spacing is None else list(field.spacing)
        return {
            "diameter": diameter,
            "split": self.split,
            "clear_border": self.clear_border,
            "spacing": spacing,
        }


def on_border(labels: np.ndarray, count: int) -> np.ndarray:
    """By label, from 0 to `count`: whether it reaches a side of the image. An axis of one pixel has none."""
    touches = np.zeros(count + 1, bool)
    for axis, length in enumerate(labels.shape):
        if length > 1:
            touches[labels.take([0, -1], axis)] = True
    return touches


def number_regions(forest: Forest, region_of: np.ndarray, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the kept regions in the raster order of their minima, as every cut does.

    Return each region's label, which is 0 if it is not kept, and each label's deepest basin.
    """
    deepest_first = stable_order(forest.depths[1:]) + 1
    regions, first = np.unique(region_of[deepest_first], return_index=True)
    oldest = np.sort(deepest_first[first[kept[regions]]])
    label_of = np.zeros(len(kept), np.int32)
    label_of[region_of[oldest]] = np.arange(1, len(oldest) + 1)
    return label_of, oldest


def basin_persistence(forest: Forest) -> np.ndarray:
    """By basin: its persistence."""
    persistence = np.full(len(forest.minima) + 1, np.inf)
    persistence[forest.saddles.dying] = forest.persistence
    return persistence
