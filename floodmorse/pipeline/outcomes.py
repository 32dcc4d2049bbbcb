"""What a mode makes of one frame. Each part is computed when it is first used, and then kept."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from floodmorse.analysis.measurements import measure
from floodmorse.basins.hierarchy import forest_of
from floodmorse.basins.segment import hierarchy, segment
from floodmorse.microscopy.reliefs import make_relief
from floodmorse.microscopy.segmentation import Segmentation
from floodmorse.pipeline.frames import Flooding, Frame
from floodmorse.runtime.properties import cached_property

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MANY = 50  # regions: fewer than this are never called noise
_TINY = 8  # pixels across: regions that are narrower on average are not objects that anyone looks for
_SAMPLE_PIXELS = 1 << 18


class Outcome(ABC):
    """The regions of one frame, and what else can be told of them."""

    frame: Frame
    #: The values that were left to the program, by the names of their settings.
    chosen: dict[str, Any]
    #: The mode's doubts about its result. They have been issued as warnings already.
    warnings: tuple[str, ...] = ()
    #: If the regions are cells, the label image of their nuclei.
    nuclei: np.ndarray | None = None

    @property
    @abstractmethod
    def labels(self) -> np.ndarray:
        """The label image."""

    @property
    @abstractmethod
    def count(self) -> int:
        """The number of regions."""

    @property
    @abstractmethod
    def flooding(self) -> Flooding:
        """The relief whose basins make up the regions."""

    @property
    @abstractmethod
    def threshold(self) -> float:
        """The persistence at which a cut of that relief gives these regions, or about as many."""

    @property
    @abstractmethod
    def persistence(self) -> np.ndarray | None:
        """Each region's persistence, in rising order of labels, if it has one."""

    def table(self, properties: Sequence[str] = ()) -> dict[str, np.ndarray]:
        """Measure the regions, in the frame's own channel and in those that it brings."""
        frame = self.frame
        return measure(
            self.labels,
            {"": frame.image, **frame.measured},
            spacing=frame.spacing,
            persistence=self.persistence,
            properties=properties,
            nuclei=self.nuclei,
        )

    def is_over_segmented(self) -> bool:
        """Tell whether most regions are plainly noise, which other settings would remove."""
        return False

    def figure(self, title: str, *, cells: bool, labels: np.ndarray | None = None) -> "Figure":
        """Draw the regions, or other `labels`, and with `cells` the critical cells above the threshold."""
        from floodmorse.plots.figures import basins_figure

        return basins_figure(
            self.frame.image,
            self.labels if labels is None else labels,
            sequence=self.flooding.sequence if cells else None,
            persistence=self.threshold if cells else 0,
            nuclei=self.nuclei if labels is None else None,
            spacing=self.frame.spacing,
            title=title,
        )


class ObjectsOutcome(Outcome):
    """The outcome of a mode that has a function of its own."""

    def __init__(self, frame: Frame, found: Segmentation, workers: int | None) -> None:
        self.frame, self._found, self._workers = frame, found, workers
        self.chosen = {name: value for name, value in found.settings.items() if name != "spacing"}
        self.warnings, self.nuclei = found.warnings, found.nuclei

    @property
    def labels(self) -> np.ndarray:
        """The label image."""
        return self._found.labels

    @property
    def count(self) -> int:
        """The number of objects."""
        return len(self._found.persistence)

    @cached_property
    def flooding(self) -> Flooding:
        """The mode's relief within the objects."""
        relief = forest_of(self._found.hierarchy).height_map.image
        return Flooding(relief, self.labels != 0, self.frame.spacing, self._workers)

    @cached_property
    def threshold(self) -> float:
        """The persistence at which a plain cut has about as many regions."""
        return self.flooding.threshold_for(self.count)

    @property
    def persistence(self) -> np.ndarray:
        """The persistence of each object's deepest basin."""
        return self._found.persistence


class BasinsOutcome(Outcome):
    """The outcome of plain basins.

    Labels alone need no hierarchy. If one is going to be built anyway, `with_hierarchy` saves a second flood.
    """

    def __init__(
        self, frame: Frame, settings: Mapping[str, Any], workers: int | None, *, with_hierarchy: bool
    ) -> None:
        self.frame, self._settings, self._markers = frame, settings, settings["markers"]
        self._cut = {name: settings[name] for name in ("persistence", "n_regions", "min_size")}
        automatic = settings["persistence"] == "auto"
        self._from_hierarchy = self._markers is None and (with_hierarchy or automatic)
        relief, mask = make_relief(
            frame.image, settings["relief"], smooth=settings["smooth"], mask=frame.mask, spacing=frame.spacing
        )
        self._flooding = Flooding(
            relief, mask, frame.spacing, workers, settings["complex"], settings["scheme"]
        )
        self.chosen = {"persistence": self.threshold} if automatic else {}

    @property
    def flooding(self) -> Flooding:
        """The relief that the settings ask for."""
        return self._flooding

    @cached_property
    def labels(self) -> np.ndarray:
        """The label image."""
        flooding, lines = self.flooding, self._settings["lines"]
        if self._from_hierarchy:
            return flooding.hierarchy.cut(**self._cut, lines=lines)
        return segment(flooding.relief, **self._cut, markers=self._markers, lines=lines, **flooding.options)

    @cached_property
    def count(self) -> int:
        """The number of regions."""
        if self._markers is None:
            return int(self.labels.max())
        return int(np.count_nonzero(np.unique(self.labels[self._markers != 0])))

    @cached_property
    def threshold(self) -> float:
        """The persistence up to which basins were merged."""
        if self._cut["n_regions"]:
            return self.flooding.threshold_for(self._cut["n_regions"])
        given = self._cut["persistence"]
        return self.flooding.hierarchy.auto_persistence if given == "auto" else given

    @property
    def persistence(self) -> np.ndarray | None:
        """The persistence of each region that has pixels. Those that grew from seeds have none."""
        if self._markers is not None:
            return None
        depths = self.flooding.hierarchy.regions(**self._cut)["persistence"]
        return depths[np.unique(self.labels[self.labels > 0]) - 1] if self._settings["lines"] else depths

    def is_over_segmented(self) -> bool:
        """Tell whether the regions are many, and either tiny or mostly as shallow as the noise."""
        if self._markers is not None or self._cut["n_regions"] or self.count <= _MANY:
            return False
        if np.count_nonzero(self.labels) < self.count * _TINY**self.labels.ndim:
            return True
        merged = self._cut["persistence"] or self._cut["min_size"]
        return not merged and _mostly_noise(self.flooding.relief, self.flooding.mask)


def _mostly_noise(relief: np.ndarray, mask: np.ndarray | None) -> bool:
    """Tell whether the automatic threshold would remove most of the basins in the middle of the image."""
    half = round(_SAMPLE_PIXELS ** (1 / relief.ndim) / 2)
    middle = tuple(slice(max(size // 2 - half, 0), size // 2 + half) for size in relief.shape)
    tree = hierarchy(relief[middle], mask=None if mask is None else mask[middle])
    return 2 * int(tree.cut(persistence="auto").max()) < tree.n_basins
