"""One frame of a file, read to be drawn or compared and not to be stored."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from floodmorse.files.writing.outputs import check_outputs
from floodmorse.pipeline.crops import Crop, Ranges
from floodmorse.pipeline.frames import Frame
from floodmorse.pipeline.job import Job
from floodmorse.pipeline.outcomes import Outcome
from floodmorse.pipeline.recipe import Recipe
from floodmorse.pipeline.seeds import Seeds

#: Bytes for each pixel that a persistence diagram needs, as a multiple of those for a flooding sequence.
_DIAGRAM_FACTOR = 3


@dataclass(frozen=True, eq=False)
class Study:
    """A frame, and the recipe to try on it."""

    path: Path
    crop: Crop | None
    frame: Frame
    recipe: Recipe
    markers: np.ndarray | None
    labels: np.ndarray | None  #: a label image that goes with it

    @classmethod
    def read(
        cls,
        path: Path,
        job: Job,
        outputs: list[Path | None],
        *,
        labels: Path | None = None,
        ranges: Ranges | None = None,
    ) -> "Study":
        """Check that the outputs can be written, and then read the frame, or the part within `ranges`."""
        with job.open(path) as source:
            crop = Crop.of(ranges, source.shape) if ranges else None
            companion = source.companion(labels) if labels else None
            seeds = Seeds(source, job.recipe.markers)
            check_outputs(outputs, [*source.inputs, *job.extra_inputs])
            work = _DIAGRAM_FACTOR * job.recipe.work_bytes(len(source.shape), sequence=True)
            frame = source.read(crop=crop, work=work)
            regions = source.pixels(other=companion, crop=crop) if companion else None
            return cls(path, crop, frame, job.recipe, seeds.at(source.times[0], crop), regions)

    @property
    def title(self) -> str:
        """What to write above a figure."""
        return f"{self.path.name} [{self.crop}]" if self.crop else self.path.name

    def run(self) -> Outcome:
        """Apply the recipe to the frame."""
        return self.recipe.run(self.frame, self.markers)
