"""What the commands that study one relief have in common."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

import floodmorse
from floodmorse.cli.recipe import Recipe
from floodmorse.cli.sources import Frame, Reading, Source
from floodmorse.files.writing.outputs import check_outputs
from floodmorse.microscopy.reliefs import make_relief

#: Bytes for each pixel that a persistence diagram needs, as a multiple of those for a flooding sequence.
_DIAGRAM_FACTOR = 3


@dataclass(frozen=True, eq=False)
class Ground:
    """One frame of a file, ready to flood."""

    frame: Frame
    relief: np.ndarray
    mask: np.ndarray | None
    labels: np.ndarray | None  #: a label image that goes with it
    recipe: Recipe

    @classmethod
    def read(
        cls,
        path: Path,
        reading: Reading,
        recipe: Recipe,
        outputs: list[Path | None],
        labels: Path | None = None,
    ) -> "Ground":
        """Check that the outputs can be written, and then read the image and make its relief."""
        with Source(path, reading) as source:
            companion = source.companion(labels, labels=True) if labels else None
            check_outputs(outputs, source.inputs)
            frame = source.read(work=_DIAGRAM_FACTOR * recipe.work(len(source.shape), sequence=True))
            regions = source.lazy(view=companion).read() if companion else None
        kind, smooth = recipe.settings["relief"], recipe.settings["smooth"]
        relief, mask = make_relief(frame.image, kind, smooth=smooth, mask=frame.mask, spacing=frame.spacing)
        return cls(frame, relief, mask, regions, recipe)

    @property
    def _options(self) -> dict[str, Any]:
        return {"mask": self.mask, "complex": self.recipe.settings["complex"], "spacing": self.frame.spacing}

    def flood(self) -> floodmorse.MorseSequence:
        """Return the relief's flooding sequence."""
        stack = floodmorse.Stack.from_image(self.relief, **self._options)
        return floodmorse.flood(stack, self.recipe.settings["scheme"], workers=self.recipe.workers)

    @cached_property
    def hierarchy(self) -> floodmorse.Hierarchy:
        """The hierarchy of the relief's basins."""
        scheme = self.recipe.settings["scheme"]
        return floodmorse.hierarchy(self.relief, **self._options, scheme=scheme, workers=self.recipe.workers)

    def regions(self) -> np.ndarray:
        """Return the labels that were given, or else the cut of the hierarchy."""
        return self.hierarchy.cut(persistence=self.threshold()) if self.labels is None else self.labels

    def threshold(self) -> float:
        """Return the number that --persistence stands for."""
        given = self.recipe.settings["persistence"]
        return self.hierarchy.auto_persistence if given == "auto" else given
